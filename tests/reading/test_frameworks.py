"""Against the real libraries. Each rule is written once, on a framework's functions."""

import math
import types

import numpy as np
import pytest
import sympy as sp

import hdsym as hd

pytestmark = pytest.mark.frameworks

C, A = math.sqrt(2 / math.pi), 0.044715


def gelu_tanh_slope(m, x):
    t = m.tanh(C * (x + A * x**3))
    return 0.5 * (1 + t) + 0.5 * x * (1 - t * t) * C * (1 + 3 * A * x**2)


def mish_slope(m, x):
    t = m.tanh(m.log1p(m.exp(x)))
    return t + x * m.sigmoid(x) * (1 - t**2)


RIGHT = {
    "softplus": (lambda m, x: m.relu(x) + m.log1p(m.exp(-m.abs(x))), lambda m, x: m.sigmoid(x)),
    "swish": (
        lambda m, x: x * m.sigmoid(x),
        lambda m, x: m.sigmoid(x) * (1 + x * (1 - m.sigmoid(x))),
    ),
    "gelu": (
        lambda m, x: 0.5 * x * (1 + m.erf(x / math.sqrt(2))),
        lambda m, x: (
            0.5 * (1 + m.erf(x * 2**-0.5)) + x * m.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)
        ),
    ),
    "gelu by tanh": (lambda m, x: 0.5 * x * (1 + m.tanh(C * (x + A * x**3))), gelu_tanh_slope),
    "mish": (lambda m, x: x * m.tanh(m.log1p(m.exp(x))), mish_slope),
    "clamp": (lambda m, x: m.clip(x, -1, 1), lambda m, x: (x > -1) & (x < 1)),
}
WRONG = {
    "for negative input": (lambda m, x: m.log1p(m.abs(x)), lambda m, x: 1 / (1 + m.abs(x))),
    "beyond a clamp": (
        lambda m, x: m.exp(m.clip(x, -15, 15)),
        lambda m, x: m.exp(m.clip(x, -15, 15)),
    ),
    "rounded constant": (lambda m, x: m.erf(x), lambda m, x: 1.128379 * m.exp(-x * x)),
}


class Jax:
    def __init__(self, mode):
        import jax
        import jax.numpy as jnp

        self.jax, self.mode, self.verify = jax, mode, hd.verify_jax
        self.m = types.SimpleNamespace(
            **vars(jnp), sigmoid=jax.nn.sigmoid, erf=jax.scipy.special.erf, relu=jax.nn.relu
        )

    def custom(self, value, backward):
        """`backward(g, *xs)` returns one result for each argument."""
        if self.mode == "jvp":
            f = self.jax.custom_jvp(lambda *xs: value(*xs))
            f.defjvp(lambda xs, ts: (f(*xs), sum(backward(t, *xs)[i] for i, t in enumerate(ts))))
        else:
            f = self.jax.custom_vjp(lambda *xs: value(*xs))
            f.defvjp(lambda *xs: (f(*xs), xs), lambda xs, g: tuple(backward(g, *xs)))
        return f

    def sampled_check(self, f, x):
        from jax.test_util import check_grads

        with self.jax.enable_x64(True):
            check_grads(f, (x,), 1, modes=["rev"])
        return True

    def replay(self, f, x, cotangent):
        with self.jax.enable_x64(True):
            return float(self.jax.vjp(f, x)[1](np.float64(cotangent))[0]), lambda t: self._value(
                f, t
            )

    def _value(self, f, t):
        with self.jax.enable_x64(True):
            return float(f(t))


class Torch:
    def __init__(self):
        import torch

        self.m, self.verify = torch, hd.verify_torch

    def custom(self, value, slopes):
        class Custom(self.m.autograd.Function):
            @staticmethod
            def forward(ctx, *xs):
                ctx.save_for_backward(*xs)
                return value(*xs)

            @staticmethod
            def backward(ctx, g):
                return tuple(slopes(g, *ctx.saved_tensors))

        return Custom

    def _tensor(self, x):
        return self.m.tensor(x, dtype=self.m.float64, requires_grad=True)

    def sampled_check(self, f, x):
        return self.m.autograd.gradcheck(f.apply, self._tensor(x))

    def replay(self, f, x, cotangent):
        x = self._tensor(x)
        return self.m.autograd.grad(f.apply(x), x, self._tensor(cotangent))[
            0
        ].item(), lambda t: f.apply(self._tensor(t)).item()


@pytest.fixture(params=["jvp", "vjp", "torch"])
def framework(request):
    return Torch() if request.param == "torch" else Jax(request.param)


def made(framework, value, slope):
    return framework.custom(
        lambda x: value(framework.m, x), lambda g, x: [g * slope(framework.m, x)]
    )


@pytest.mark.parametrize("name", RIGHT)
def test_right_rule_is_proved(framework, name):
    verdict = framework.verify(made(framework, *RIGHT[name]), order=2)
    assert verdict, verdict


def test_two_arguments(framework):
    hypot = framework.m.hypot
    assert framework.verify(
        framework.custom(hypot, lambda g, x, y: [g * x / hypot(x, y), g * y / hypot(x, y)]),
        2,
        order=2,
    )
    swapped = framework.verify(
        framework.custom(hypot, lambda g, x, y: [g * y / hypot(x, y), g * x / hypot(x, y)]), 2
    )
    assert swapped.status == "refuted"


@pytest.mark.parametrize("name", WRONG)
def test_wrong_rule_passes_a_sampled_check_but_is_refuted(framework, name):
    f = made(framework, *WRONG[name])
    assert framework.sampled_check(f, 0.7)
    verdict = framework.verify(f)
    assert verdict.status == "refuted"
    point = {s.name: float(number) for s, number in verdict.counterexample.items()}
    (x, weight), h = (point["x"], point.get("tangent", point["cotangent"])), 1e-5
    claimed, value = framework.replay(f, x, weight)
    assert claimed != pytest.approx(
        weight * (value(x + h) - value(x - h)) / (2 * h), rel=1e-8, abs=1e-12
    )


def test_where_narrows_the_claim(framework):
    f = made(framework, *WRONG["for negative input"])
    assert framework.verify(f, where=lambda x: x > 0)
    assert framework.verify(f, where=sp.Symbol("x") > 0)


def test_forgetting_the_cotangent(framework):
    verdict = framework.verify(framework.custom(framework.m.sin, lambda g, x: [framework.m.cos(x)]))
    assert "does not multiply by the incoming" in verdict.mistakes[0].diagnosis


def test_straight_through_estimators(framework):
    for value in (framework.m.round, framework.m.sign, lambda x: framework.m.clip(x, -1, 1)):
        verdict = framework.verify(framework.custom(value, lambda g, x: [g]))
        assert "straight-through" in verdict.mistakes[0].diagnosis


def test_rounding_half_to_even_is_known_to_be_flat(framework):
    verdict = framework.verify(framework.custom(framework.m.round, lambda g, x: [g]))
    assert "constant between its jumps" in verdict.mistakes[0].diagnosis
    assert verdict.mistakes[0].correct == 0


def test_a_nan_from_the_branch_not_taken(framework):
    m = framework.m
    assert framework.verify(lambda x: m.where(x > 0, m.sqrt(x), 0.0)).status == "refuted"
    assert framework.verify(lambda x: m.where(x > 0, m.sqrt(m.where(x > 0, x, 1.0)), 0.0))


def test_what_cannot_be_read_is_undecided(framework):
    m = framework.m
    assert (
        "branches on a value" in framework.verify(lambda x: x if (x > 0).all() else -x).leftover[0]
    )
    assert (
        "nextafter"
        in framework.verify(
            framework.custom(lambda x: m.nextafter(x, x), lambda g, x: [g])
        ).leftover[0]
    )
    assert framework.verify(lambda x: x * m.asarray([1.0, 2.0, 3.0])).status == "undecided"
    assert (
        framework.verify(
            framework.custom(lambda x: m.asarray(np.sin(np.asarray(x))), lambda g, x: [0 * g])
        ).status
        == "undecided"
    )


def test_complex_domain(framework):
    assert framework.verify(
        lambda z: framework.m.sin(z) * framework.m.exp(z), domain="complex", order=2
    )


def test_jaxs_own_functions():
    import jax
    import jax.numpy as jnp

    assert hd.verify_jax(jax.nn.relu, order=2)
    assert hd.verify_jax(jax.nn.softplus, order=2)
    assert hd.verify_jax(jnp.logaddexp, 2)
    assert hd.verify_jax(jax.scipy.special.logit)
    assert hd.verify_jax(lambda x: jax.lax.cond(x > 0, jnp.sin, jnp.tanh, x))
    assert "straight-through" in str(
        hd.verify_jax(lambda x: x + jax.lax.stop_gradient(jnp.round(x) - x))
    )


@pytest.mark.parametrize("x64", [False, True])
def test_constants_whatever_the_precision_setting(x64):
    import jax

    framework = Jax("jvp")
    with jax.enable_x64(x64):
        constant = 2 / framework.m.sqrt(framework.m.pi)
        for factor in (constant, 2 / math.sqrt(math.pi), np.float32(2 / math.sqrt(math.pi))):
            assert hd.verify_jax(
                made(framework, lambda m, x: m.erf(x), lambda m, x, c=factor: c * m.exp(-x * x))
            )
        assert not hd.verify_jax(made(framework, *WRONG["rounded constant"]))
        assert jax.config.jax_enable_x64 == x64


def test_torch_code_that_works_in_place():
    framework = Torch()

    def backward(g, x):
        result = g.clone()
        result[x < 0] = 0
        return [result.mul_(x).mul_(2)]

    assert hd.verify_torch(framework.custom(lambda x: x.clamp(min=0) ** 2, backward))
    assert (
        hd.verify_torch(framework.custom(lambda x: x.clamp(min=0) ** 3, backward)).status
        == "refuted"
    )
    assert hd.verify_torch(framework.m.nn.SiLU(inplace=True))
    assert hd.verify_torch(lambda x: x * framework.m.tensor(math.pi))


def test_a_second_derivative_that_is_cut_off():
    framework = Torch()
    f = framework.custom(framework.m.sin, lambda g, x: [g * x.detach().cos()])
    assert hd.verify_torch(f)
    assert hd.verify_torch(f, order=2).mistakes[0].entry == "double backward[x,x]"
