"""Hand-written layers in JAX and PyTorch. Each counterexample is replayed in the framework."""

import math
import types

import numpy as np
import pytest

import hdsym as hd

pytestmark = pytest.mark.frameworks
ROWS, ROW = ("b", "n"), ("n",)


class Jax:
    verify = staticmethod(hd.verify_jax)

    def __init__(self):
        import jax

        self.jax, jnp = jax, jax.numpy
        self.m = types.SimpleNamespace(
            constant=jax.lax.stop_gradient,
            exp=jnp.exp,
            log=jnp.log,
            rows=lambda x: x.sum(-1, keepdims=True),
            largest=lambda x: x.max(-1, keepdims=True),
        )

    def custom(self, value, backward):
        f = self.jax.custom_vjp(lambda *xs: value(self.m, *xs))
        f.defvjp(lambda *xs: (f(*xs), xs), lambda xs, g: tuple(backward(self.m, g, *xs)))
        return f

    def run(self, f, xs, g):
        with self.jax.enable_x64(True):
            y, vjp = self.jax.vjp(f, *map(self.jax.numpy.asarray, xs))
            return np.asarray(y), list(map(np.asarray, vjp(g)))


class Torch:
    verify = staticmethod(hd.verify_torch)

    def __init__(self):
        import torch

        self.torch = torch
        self.m = types.SimpleNamespace(
            constant=torch.detach,
            exp=torch.exp,
            log=torch.log,
            rows=lambda x: x.sum(-1, keepdim=True),
            largest=lambda x: x.max(-1, keepdim=True).values,
        )

    def custom(self, value, backward):
        m = self.m

        class Custom(self.torch.autograd.Function):
            @staticmethod
            def forward(ctx, *xs):
                ctx.save_for_backward(*xs)
                return value(m, *xs)

            @staticmethod
            def backward(ctx, g):
                return tuple(backward(m, g, *ctx.saved_tensors))

        return Custom.apply

    def run(self, f, xs, g):
        xs = [self.torch.tensor(x, requires_grad=True) for x in xs]
        y = f(*xs)
        slopes = self.torch.autograd.grad(y, xs, self.torch.tensor(g))
        return y.detach().numpy(), [slope.numpy() for slope in slopes]


@pytest.fixture(params=[Jax, Torch])
def framework(request):
    return request.param()


def softmax(m, x):
    e = m.exp(x - m.largest(x))
    return e / m.rows(e)


def log_softmax(m, x):
    shifted = x - m.largest(x)
    return shifted - m.log(m.rows(m.exp(shifted)))


def mean(m, x):
    return m.rows(x) / x.shape[-1]


def rms(m, x):
    return (mean(m, x * x) + 1e-5) ** 0.5


def rms_back(m, g, x, right=True):
    return g / rms(m, x) - x * (mean(m, g * x) if right else m.rows(g * x)) / rms(m, x) ** 3


def layer_norm(m, x, w, c):
    return (x - mean(m, x)) / rms(m, x - mean(m, x)) * w + c


def layer_norm_back(m, g, x, w, c, right):
    d = rms_back(m, g * w, x - mean(m, x))
    return d - mean(m, d) * right, (g * layer_norm(m, x, 1, 0)).sum(0), g.sum(0)


def attention_back(m, g, q, k, v, right):
    root = math.sqrt(q.shape[-1])
    p = softmax(m, q @ k.T / root)
    s = p * (g @ v.T - m.rows(p * (g @ v.T))) / (root if right else 1)
    return s @ k, s.T @ q, p.T @ g


# A function, its shapes, and a backward pass whose last argument says whether it is right.
LAYERS = {
    "softmax": (
        softmax,
        [ROWS],
        lambda m, g, x, right: [
            softmax(m, x) * (g - (m.rows if right else abs)(g * softmax(m, x)))
        ],
    ),
    "log softmax": (
        log_softmax,
        [ROWS],
        lambda m, g, x, right: [g - softmax(m, x) * (m.rows(g) if right else g)],
    ),
    "cross entropy": (
        lambda m, x, t: -(t * log_softmax(m, x)).sum() / x.shape[0],
        [ROWS, ROWS],
        lambda m, g, x, t, right: (
            g * (softmax(m, x) * m.rows(t) - t) / (x.shape[0] if right else 1),
            -g * log_softmax(m, x) / x.shape[0],
        ),
    ),
    "layer norm": (layer_norm, [ROWS, ROW, ROW], layer_norm_back),
    "rms norm": (lambda m, x: x / rms(m, x), [ROWS], lambda m, *args: [rms_back(m, *args)]),
    "linear": (
        lambda m, x, w, c: x @ w.T + c,
        [ROWS, ("m", "n"), ("m",)],
        lambda m, g, x, w, c, right: (g @ w, g.T @ x, g.sum(0) if right else g.mean(0)),
    ),
    "attention": (
        lambda m, q, k, v: softmax(m, q @ k.T / math.sqrt(q.shape[-1])) @ v,
        [("b", "k"), ("n", "k"), ("n", "m")],
        attention_back,
    ),
}


def assert_replays(framework, f, verdict):
    assert verdict.status == "refuted"
    point = {name: np.array(x, float) for name, x in verdict.counterexample.items()}
    g, xs, errors = point.pop("cotangent"), list(point.values()), []
    for k, slope in enumerate(framework.run(f, xs, g)[1]):
        for step in 1e-6 * np.eye(slope.size).reshape(-1, *slope.shape):
            above, below = (
                framework.run(f, [*xs[:k], xs[k] + h, *xs[k + 1 :]], g)[0] for h in (step, -step)
            )
            errors.append(np.sum(g * (above - below)) / 2e-6 - np.sum(slope * step) / 1e-6)
    assert np.max(np.abs(errors)) > 1e-5


@pytest.mark.parametrize(("value", "shapes", "backward"), LAYERS.values(), ids=LAYERS)
def test_a_layer_and_its_mutant(framework, value, shapes, backward):
    right, wrong = (framework.custom(value, lambda *args, k=k: backward(*args, k)) for k in (1, 0))
    verdict = framework.verify(right, shapes=shapes, timeout=120)
    assert verdict and "for every" in verdict.claim
    assert_replays(framework, wrong, framework.verify(wrong, shapes=shapes, timeout=120))


@pytest.mark.parametrize(
    "factor",
    [
        lambda x: 3 if x.shape[0] == 17 else 2,
        lambda x: 3 if x.shape == (17,) else 2,
        lambda x: 2 if x.shape[0] != 17 else 3,
        lambda x: 3 if x.shape[0] > 100 else 2,
        lambda x: 3 if x.shape[0] in (17, 18) else 2,
        lambda x: {17: 3}.get(x.shape[0], 2),
        lambda x: 2 + (int(x.shape[0]) > 100),
        lambda x: 2 + (len(x) > 100),
        lambda x: 2 + x.shape[0] // 100,
        lambda x: 2 + x[100:].sum(),
    ],
)
def test_a_size_that_leaks_gives_no_proof(framework, factor):
    f = framework.custom(lambda m, x: 2 * x, lambda m, g, x: [g * factor(x)])
    verdict = framework.verify(f, shapes=[ROW])
    assert verdict.status == "undecided" and {"n": 2} in verdict.sizes
    assert not framework.verify(f)


def test_a_branch_for_size_1_is_refuted(framework):
    f = framework.custom(lambda m, x: 2 * x, lambda m, g, x: [g * (3 if x.shape[0] == 1 else 2)])
    assert_replays(framework, f, framework.verify(f, shapes=[ROW]))


def test_second_order(framework):
    value, _, backward = LAYERS["rms norm"]
    f = framework.custom(value, lambda *args: backward(*args, True))
    assert framework.verify(f, shapes=[ROW], order=2, timeout=120)
    held = framework.custom(lambda m, x: x @ x, lambda m, g, x: [2 * g * m.constant(x)])
    assert framework.verify(held, shapes=[ROW])
    assert "second" in framework.verify(held, shapes=[ROW], order=2).mistakes[0].entry


def test_where(framework):
    f = framework.custom(lambda m, x: abs(x).sum(), lambda m, g, x: [g + 0 * x])
    assert framework.verify(f, shapes=[ROW], where=lambda x: x > 0)
    assert_replays(framework, f, framework.verify(f, shapes=[ROW]))


def test_inputs_as_gradcheck_takes_them():
    import torch

    def picked(sign):
        class Picked(torch.autograd.Function):
            @staticmethod
            def forward(ctx, x, labels, weights, power):
                ctx.save_for_backward(x, labels, weights)
                return x[labels] ** power * weights

            @staticmethod
            def backward(ctx, g):
                x, labels, weights = ctx.saved_tensors
                slopes = torch.zeros_like(x).index_put([labels], 2 * x[labels] * g * weights, sign)
                return slopes, None, None, None

        return Picked

    x = torch.rand(3, dtype=torch.float64, requires_grad=True)
    inputs = x, torch.tensor([0, 2, 0]), torch.tensor([0.3, 2, 5], dtype=torch.float64), 2
    assert hd.verify_torch(picked(True), inputs=inputs)
    assert torch.autograd.gradcheck(picked(True).apply, inputs)
    assert list(hd.verify_torch(picked(False), inputs=inputs).counterexample) == ["x", "cotangent"]
    assert not torch.autograd.gradcheck(picked(False).apply, inputs, raise_exception=False)


def test_a_module_with_float32_weights():
    import torch

    assert hd.verify_torch(torch.nn.Linear(3, 2), shapes=[("b", 3)])


@pytest.mark.parametrize("options", [{}, {"shapes": [ROW]}])
def test_a_functions_own_jvp(options):
    import torch

    def cube(factor):
        class Cube(torch.autograd.Function):
            @staticmethod
            def forward(ctx, x):
                ctx.save_for_backward(x)
                ctx.save_for_forward(x)
                return x**3

            @staticmethod
            def backward(ctx, g):
                return 3 * g * ctx.saved_tensors[0] ** 2

            @staticmethod
            def jvp(ctx, t):
                return factor * t * ctx.saved_tensors[0] ** 2

        return Cube

    assert hd.verify_torch(cube(3), **options)
    assert "tangent" in map(str, hd.verify_torch(cube(2), **options).counterexample)


@pytest.mark.parametrize("options", [{"arity": 2}, {"shapes": [ROW, ROW]}])
def test_a_branch_on_which_gradients_are_wanted(options):
    import jax
    import torch

    def product(index):
        class Product(torch.autograd.Function):
            @staticmethod
            def forward(ctx, x, y):
                ctx.save_for_backward(x, y)
                return x * y

            @staticmethod
            def backward(ctx, g):
                x, y = ctx.saved_tensors
                return g * y, g * x if ctx.needs_input_grad[index] else None

        return Product

    assert hd.verify_torch(product(1), **options)
    assert "only y" in hd.verify_torch(product(0), **options).mistakes[0].entry

    def rule(xs, ts):
        live = [t * x for t, x in zip(ts, xs[::-1], strict=True) if type(t) is not zero]
        return f(*xs), sum(live) * (3 - len(live))

    f, zero = jax.custom_jvp(lambda x, y: x * y), jax.custom_derivatives.SymbolicZero
    f.defjvp(rule, symbolic_zeros=True)
    assert "only" in hd.verify_jax(f, **options).mistakes[0].entry


def test_a_size_cannot_hide_in_a_cache_or_an_import():
    import jax
    import torch

    slope = jax.jit(lambda g: g * (1 + (g.size > 100)))
    f = Jax().custom(lambda m, x: x, lambda m, g, x: [slope(g)])
    assert not hd.verify_jax(f) and not hd.verify_jax(f)
    numel = torch.numel
    assert not hd.verify_torch(
        Torch().custom(lambda m, x: x * 1, lambda m, g, x: [g * (1 + (numel(g) > 100))])
    )
    assert not hd.verify_torch(lambda x: x[:, :64])


def test_pythons_branches_in_pytorch_at_given_shapes():
    def value(m, x):
        if (x > 99).all():
            raise ValueError("too large")
        return x * x if x.sum() > 0 else -x

    f = Torch().custom(value, lambda m, g, x: [2 * g * x if x.sum() > 0 else -g])
    assert hd.verify_torch(f, shapes=[(2,)])
    wrong = Torch().custom(value, lambda m, g, x: [2 * g * x])
    assert_replays(Torch(), wrong, hd.verify_torch(wrong, shapes=[(2,)]))


def test_masks_whose_counts_matter():
    def value(m, x):
        y = x.new_zeros(x.shape)
        y[x > 0] = x.masked_select(x > 0) ** 2
        return y

    assert hd.verify_torch(Torch().custom(value, lambda m, g, x: [2 * g * x.relu()]), shapes=[(2,)])
    wrong = Torch().custom(value, lambda m, g, x: [2 * g * x])
    assert_replays(Torch(), wrong, hd.verify_torch(wrong, shapes=[(2,)]))


def test_without_shapes_a_branch_on_a_value_can_only_be_refuted():
    def value(m, x):
        return x * x if x.sum() > 0 else -x

    right = Torch().custom(value, lambda m, g, x: [2 * g * x if x.sum() > 0 else -g])
    assert hd.verify_torch(right).status == "undecided"
    assert hd.verify_torch(Torch().custom(value, lambda m, g, x: [2 * g * x])).status == "refuted"


def test_an_index_that_is_out_of_range_on_no_real_path():
    def value(m, x):
        return x.gather(0, (x.abs().sqrt() >= -1).sum(0, True) - 1) ** 2

    wrong = Torch().custom(value, lambda m, g, x: [2 * g * x])
    assert_replays(Torch(), wrong, hd.verify_torch(wrong, shapes=[(2,)]))


@pytest.mark.parametrize("shift, status", [(1, "proved"), (-1, "refuted")])
def test_a_guard_for_a_matrix_that_is_always_definite(shift, status):
    import torch

    def log_determinant(a):
        factor, failed = torch.linalg.cholesky_ex(a @ a.T + shift * torch.eye(2, dtype=a.dtype))
        return a.detach().sum() + 0 * a.sum() if failed.any() else factor.diagonal().log().sum()

    verdict = hd.verify_torch(log_determinant, shapes=[(2, 2)])
    assert (verdict.status == "proved") == (status == "proved")


def test_a_circular_convolution_by_fourier_transforms(framework):
    import jax
    import torch

    fft = jax.numpy.fft if isinstance(framework, Jax) else torch.fft

    def rule(mirror):
        def backward(m, g, x, w):
            return [fft.irfft(fft.rfft(g) * mirror(fft.rfft(u)), 3) for u in (w, x)]

        return framework.custom(lambda m, x, w: fft.irfft(fft.rfft(x) * fft.rfft(w), 3), backward)

    assert framework.verify(rule(lambda z: z.conj()), shapes=[(3,), (3,)])
    wrong = rule(lambda z: z)
    assert_replays(framework, wrong, framework.verify(wrong, shapes=[(3,), (3,)]))


def test_pytorchs_determinant_at_a_singular_matrix():
    import torch

    assert_replays(Torch(), torch.det, hd.verify_torch(torch.det, shapes=[(2, 2)]))


def test_a_cast_to_integers_that_cannot_wrap():
    import torch

    def quantiser(most):
        return Torch().custom(
            lambda m, x: x.round().clamp(-128, most).to(torch.int8).to(x.dtype),
            lambda m, g, x: [g],
        )

    assert "straight-through" in str(hd.verify_torch(quantiser(127)))
    assert "wrap" in hd.verify_torch(quantiser(128)).leftover[0]


def test_a_look_at_the_type_is_an_assumption(framework):
    f = framework.custom(lambda m, x: 2 * x, lambda m, g, x: [g * (x.dtype.itemsize // 4)])
    for options in ({}, {"shapes": [ROW]}):
        assert "the arrays are of float64" in str(framework.verify(f, **options))
    assert "float64" not in str(framework.verify(lambda x: 2 * x))


class NotDefinite(Exception):
    pass


def only_the_tracer_fails(x):
    try:
        return x * float(x.sum())
    except TypeError:
        return x


def some_values_fail(x):
    import torch

    try:
        return torch.linalg.cholesky(x)
    except RuntimeError:
        return x.detach()


def under_another_name(x):
    import torch

    def factor(held):
        try:
            return torch.linalg.cholesky(held.x)
        except RuntimeError:
            raise NotDefinite from None

    try:
        return factor(types.SimpleNamespace(x=x))
    except NotDefinite:
        return x.detach()


@pytest.mark.parametrize(
    "verify, f",
    [
        (hd.verify_jax, only_the_tracer_fails),
        (hd.verify_torch, some_values_fail),
        (hd.verify_torch, under_another_name),
    ],
)
def test_a_fallback_that_a_trace_would_miss(verify, f):
    assert "catches exceptions" in verify(f, shapes=[(1, 1)]).leftover[0]


def test_clauses_that_no_value_reaches(framework):
    def not_implemented(x):
        raise NotImplementedError

    def checked(x):
        try:
            return x * x
        except RuntimeError as error:
            raise ValueError("x cannot be squared") from error

    def value(m, x):
        return with_a_fallback(checked(x))

    def with_a_fallback(y):
        try:
            return not_implemented(y)
        except NotImplementedError:
            return 3 * y

    assert framework.verify(framework.custom(value, lambda m, g, x: [6 * g * x]), shapes=[ROW])
    wrong = framework.custom(value, lambda m, g, x: [2 * g * x])
    assert_replays(framework, wrong, framework.verify(wrong, shapes=[ROW]))


def test_jax_takes_plain_floats_as_inputs():
    assert hd.verify_jax(lambda x, y: x / y, inputs=(1.0, 3.0))


def test_a_backward_pass_that_takes_only_scalars(framework):
    assert not framework.verify(framework.custom(lambda m, x: 2 * x, lambda m, g, x: [2 * g.sum()]))


def test_what_a_triangle_discards_is_still_in_the_domain():
    assert hd.verify_torch(lambda a: a.sqrt().tril(), shapes=[("n", "n")]).status == "refuted"


def test_state_in_pytorch():
    import torch

    scale = torch.ones((), dtype=float)

    def scaled(x):
        with torch.no_grad():
            scale.copy_((x.abs().max() / 448).clamp(min=1))
        return x / scale

    def assigned(x):
        y = torch.empty_like(x)
        y[:] = 3 * x
        return y

    def wants(ctx):
        return ctx.needs_input_grad[0]

    class Sum(torch.autograd.Function):
        forward = staticmethod(lambda ctx, x, y: x + y)
        backward = staticmethod(lambda ctx, g: (g, g if wants(ctx) else None))

    assert "outlives" in hd.verify_torch(scaled, shapes=[(2,)]).leftover[0]
    assert hd.verify_torch(assigned)
    assert hd.verify_torch(Sum, 2).status == "refuted"


def test_sizes_in_narrow_integers_may_wrap():
    import jax.numpy as jnp

    f = Jax().custom(
        lambda m, x: x * x.shape[0] ** 3, lambda m, g, x: [g * jnp.int32(x.shape[0]) ** 3]
    )
    assert "wrap" in hd.verify_jax(f, shapes=[ROW]).leftover[0]


@pytest.mark.parametrize(
    "slope, cause",
    [
        (lambda g, x: 2 * g * x if g.is_contiguous() else g * x, "order of an array"),
        (lambda g, x: 2 * g.as_strided((2, 2), (2, 1)) * x, "order of an array"),
        (lambda g, x: g.mul_(2 * x), "writes to the gradient"),
    ],
)
def test_a_backward_pass_that_depends_on_the_cotangents_memory_is_not_proved(slope, cause):
    import torch

    class Square(torch.autograd.Function):
        @staticmethod
        def forward(ctx, x):
            ctx.save_for_backward(x)
            return x * x

        @staticmethod
        def backward(ctx, g):
            return slope(g, *ctx.saved_tensors)

    verdict = hd.verify_torch(Square, shapes=[(2, 2)])
    assert verdict.status == "undecided"
    assert cause in str(verdict)


def is_large(n):
    return isinstance(n, int) and n > 8


@pytest.mark.parametrize(
    "forward, backward, shape",
    [
        ("x.prod()", "jnp.nan_to_num(g * x.prod() / x)", ("n",)),
        ("x * 1", "2 * g if is_large(x.shape[0]) else g", ("n",)),
        ("x * jnp.where(x > 50, 2.0, 1.0).prod()", "g * jnp.where(x > 50, 2, 1).prod()", ("n",)),
        ("x * len_(x) * len_(x)", "g * jnp.ones(x.shape, 'int32').sum(dtype='int32') ** 2", ("n",)),
        (
            "x[1] * jnp.take(x, jnp.where(x[0] > 1e3, 5, 0), fill_value=1.0)",
            "g * jnp.where(x[0] > 1e3, jnp.zeros(2), x[::-1])",
            (2,),
        ),
    ],
)
def test_a_jax_rule_that_is_wrong_in_a_hidden_place_is_not_proved(forward, backward, shape):
    import jax

    names = {"jnp": jax.numpy, "is_large": is_large, "len_": lambda x: x.shape[0]}
    f, b = eval(f"lambda x: {forward}", names), eval(f"lambda x, g: ({backward},)", names)
    custom = jax.custom_vjp(f)
    custom.defvjp(lambda x: (f(x), x), b)
    verdict = hd.verify_jax(custom, shapes=[shape], timeout=5)
    assert not verdict and "fail" not in str(verdict)


def clipped_in_a_dict(p):
    try:
        is_large = float(p["w"].sum().detach()) > 100
    except RuntimeError:
        is_large = False
    return p["w"].detach() * p["w"] if is_large else p["w"] * p["w"]


def clipped_if_a_float(p):
    size = p["w"].norm().item()
    return p["w"].detach() * p["w"] if isinstance(size, float) and size > 1000 else p["w"] * p["w"]


def with_a_test_for_nan(p):
    total = p["w"].log().sum().item()
    return p["w"].detach() * p["w"] if total != total else p["w"].log()


@pytest.mark.parametrize("f", [clipped_in_a_dict, clipped_if_a_float, with_a_test_for_nan])
def test_a_branch_that_tracing_hides_is_not_proved(f):
    import torch

    inputs = ({"w": torch.ones(2, dtype=torch.float64, requires_grad=True)},)
    assert not hd.verify_torch(f, inputs=inputs)


def test_a_count_times_a_large_constant_may_wrap_around():
    def f(x):
        count = (x > 0).sum()
        return x + x.detach() * ((count.int() * 2**28).double() - count * 2.0**28)

    assert not hd.verify_torch(f, shapes=[ROW], timeout=5)
