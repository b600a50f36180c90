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


def test_a_guarded_norm_is_wrong_at_the_origin(framework):
    def guarded(x, y):
        m, square = framework.m, x * x + y * y
        r = m.sqrt(m.where(square > 0, square, 1.0))
        return m.where(square > 0, x * m.sin(r) / r, 0.0)

    point = {str(s): v for s, v in framework.verify(guarded, 2).counterexample.items()}
    assert (point["x"], point["y"]) == (0, 0)


def test_a_nan_that_cancels_or_is_tested_for(framework):
    m = framework.m
    assert (
        framework.verify(
            made(framework, lambda m, x: x * x / 2, lambda m, x: m.sqrt(x) ** 2)
        ).status
        == "refuted"
    )
    patched = framework.custom(
        lambda x: m.where(m.isnan(m.log(x)), x, m.log(x)), lambda g, x: [g / x]
    )
    assert framework.verify(patched).status == "refuted"
    assert framework.verify(patched, where=lambda x: x > 0)


def test_constants_that_were_folded_in_floats(framework):
    a = 0.123456789
    assert framework.verify(
        made(framework, lambda m, x: 1.5**x, lambda m, x: 1.5**x * math.log(1.5))
    )
    assert framework.verify(made(framework, lambda m, x: x * 2.0**-12, lambda m, x: 1 / 4096))
    assert framework.verify(
        made(framework, lambda m, x: (a * x) ** 2, lambda m, x: 2 * (a * a) * x)
    )


@pytest.mark.parametrize(
    "value",
    [
        lambda x: (x**2).mean(),
        lambda x: x - x.sum(),
        lambda x: x / len(x),
        lambda x: x * (x.ndim != 7),
        lambda x: x[0],
        lambda x: x.T,
        lambda x: x.cumsum(0),
    ],
)
def test_a_function_of_an_array_needs_shapes(framework, value):
    assert "shapes=" in framework.verify(value).leftover[0]


def test_casts(framework):
    def cast(x, name):
        dtype = getattr(framework.m, name)
        return x.to(dtype) if hasattr(x, "to") else x.astype(dtype)

    rounding = framework.verify(lambda x: cast(cast(x, "float32"), "float64") ** 2)
    assert rounding
    assert "only rounds" in rounding.notes[0]
    assert "wrap" in framework.verify(lambda x: x * cast(x, "int8")).leftover[0]
    assert (
        "wrap"
        in framework.verify(lambda x: x * (cast(x > 0, "uint8") - cast(x < 0, "uint8"))).leftover[0]
    )


def test_an_unsupported_release(framework, monkeypatch):
    module = getattr(framework, "jax", framework.m)
    monkeypatch.setattr(module, "__version__", "0.4.30")
    assert "0.4.30 is not supported" in framework.verify(framework.m.sin).leftover[0]


def test_order_two_includes_the_cotangent():
    import jax

    for framework, detach in ((Torch(), lambda g: g.detach()), (Jax("vjp"), jax.lax.stop_gradient)):
        f = framework.custom(lambda x: x**3, lambda g, x, detach=detach: [3 * x * x * detach(g)])
        assert framework.verify(f)
        assert framework.verify(f, order=2).mistakes[0].entry.endswith("[x,cotangent]")


def test_what_a_graph_does_not_show_or_cannot_mean():
    import jax
    import torch

    def cubed_in_secret(x):
        out = x.clone()
        out.data = out.data**3
        return out

    assert ".data" in hd.verify_torch(cubed_in_secret).leftover[0]
    assert "bits" in hd.verify_torch(lambda x: x * x.view(torch.int64)).leftover[0]
    assert "rand" in hd.verify_torch(lambda x: x * torch.rand_like(x)).leftover[0]
    assert hd.verify_jax(lambda x: x * jax.random.normal(jax.random.key(0))).status == "undecided"


def test_an_update_under_a_mask():
    framework = Torch()

    def leaky(g, x, factor):
        out = g.clone()
        out[x < 0] *= factor
        return [out]

    for factor, status in ((0.1, "proved"), (0.2, "refuted")):
        f = framework.custom(
            lambda x: framework.m.where(x < 0, 0.1 * x, x), lambda g, x, c=factor: leaky(g, x, c)
        )
        assert hd.verify_torch(f).status == status


def test_a_complex_backward_pass_is_shown_as_it_was_written():
    framework = Torch()
    mistake = hd.verify_torch(
        framework.custom(lambda z: z * z, lambda g, z: [2 * g * z]), domain="complex"
    ).mistakes[0]
    z, g = sp.symbols("x cotangent")
    assert mistake.formula == 2 * g * z
    assert mistake.correct == 2 * g * sp.conjugate(z)
    assert "conjugate" in mistake.diagnosis
    assert hd.verify_torch(
        framework.custom(lambda z: z * z, lambda g, z: [2 * g * z.conj()]),
        domain="complex",
        order=2,
    )


def test_where_names_the_arguments_as_the_function_does():
    torch = pytest.importorskip("torch")

    class Product(torch.autograd.Function):
        """y·|x|, with a backward pass for x > 0."""

        @staticmethod
        def forward(ctx, y, x):
            ctx.save_for_backward(y, x)
            return y * x.abs()

        @staticmethod
        def backward(ctx, g):
            y, x = ctx.saved_tensors
            return g * x, g * y

    for f in (Product, lambda y, x: Product.apply(y, x)):
        assert hd.verify_torch(f, 2, where=lambda y, x: x > 0)
        assert hd.verify_torch(f, 2, where=lambda y, x: y > 0).status == "refuted"
    assert hd.verify_torch(lambda a, x: Product.apply(a, x), 2, where=lambda x: x > 0)
