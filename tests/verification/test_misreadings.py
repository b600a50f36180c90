"""Code whose trace is not what it does on floats. Each true derivative is worked out by hand."""

import cmath
import copy
import math
import sys
from decimal import Decimal

import numpy as np
import pytest
import scipy.special as ss
import sympy as sp

import hdsym as hd
from hdsym.cli import main

x, y = sp.symbols("x y")


def ramps(x):
    return np.maximum(x, 0) + np.maximum(x - 1, 0)


def either_step(x):
    return np.greater(x, 0) + np.greater(x, 1)  # NumPy's truth values add as `or`


def sinc_or_zero(x):
    try:
        return math.sin(x - 0.1) / (x - 0.1)
    except ZeroDivisionError:
        return 0.0


def sigmoid_or_zero(x):
    try:
        return math.exp(x) / (1 + math.exp(x))
    except (KeyError, OverflowError):
        return 0.0


def wrong_if(test):
    return lambda x: (0.0 if x > 20 else 2 * x) if test(x) else 2 * x


def penalised(x):
    def add_penalty(total):
        total += np.maximum(x - 30, 0) ** 2

    total = np.zeros_like(x)
    total += x * x
    add_penalty(total)
    return total


def doubled_by_another_name(x):
    y = other = np.array(x - 1)
    other *= 2
    return y


def matched(x):
    match x:
        case float() if x > 30:
            return 0.0
    return 2 * x


def looked_up(x):
    try:
        return {10.0: 0.0}[x]
    except (KeyError, TypeError):
        return 2 * x


WRONG = {
    "in place": (penalised, lambda x: 2 * x, None),
    "match": (lambda x: x * x, matched, None),
    "table": (lambda x: x * x, looked_up, None),
    "iterable": (lambda x: x * x, wrong_if(lambda x: not np.iterable(x)), None),
    "module": (lambda x: x * x, wrong_if(lambda x: type(x).__module__ == "builtins"), None),
    "far from the edge": (
        lambda x: np.exp((x + 5) / np.maximum(x, 0)),
        lambda x: -5 / x**2 * np.exp((x + 5) / x),
        None,
    ),
    "small": (lambda x: 1.6e-19 * ramps(x), lambda x: 1.6e-19 * either_step(x), None),
    "beside a large term": (lambda x: 1e9 * x + ramps(x), lambda x: 1e9 + either_step(x), None),
    "integers": (
        lambda x, y: x * y,
        lambda x, y: np.array([y, x], dtype=int),
        lambda x, y: x > 5 and y > 5,
    ),
    "fallback at a pole": (lambda x: ss.sici(x - 0.1)[0], sinc_or_zero, None),
    "fallback at an overflow": (lambda x: np.logaddexp(x, 0), sigmoid_or_zero, None),
    "ndarray": (lambda x: x * x, wrong_if(lambda x: isinstance(x, np.ndarray)), None),
    "floating": (lambda x: x * x, wrong_if(lambda x: isinstance(x, np.floating)), None),
    "type": (lambda x: x * x, wrong_if(lambda x: type(x) in (int, float)), None),
    "dtype": (lambda x: x * x, wrong_if(lambda x: hasattr(x, "dtype")), None),
    "True_": (lambda x: x * x, lambda x: 0 if (x > 10) is np.True_ else 2 * x, None),
    "cmath in where": (lambda x: abs(x), lambda x: 1, lambda x: abs(cmath.sqrt(x)) > 1),
    "infinity in where": (
        lambda x: x * x,
        lambda x: 2 * x if x > 0 else 1.0,
        lambda x: np.log(np.maximum(x, 0)) < 1,
    ),
    "names in where": (lambda x, y: abs(x) + y, lambda x, y: [1, 1], lambda y, x: y > 0),
}
RIGHT = {
    "in place": (doubled_by_another_name, lambda x: 2, None),
    "0 at the point": (
        lambda x: np.log(x) * (np.greater(x, 0) + np.greater(x, 0.5)),
        lambda x: 1 / x,
        None,
    ),
    "small": (lambda x: 1.6e-19 * np.maximum(x, 0), lambda x: 1.6e-19 * either_step(x), None),
    "complex": (lambda x: np.log(x + 0j).real, lambda x: 1 / x, lambda x: x < 0),
    "cmath": (lambda x: abs(cmath.sqrt(-1 - x * x)), lambda x: x / math.sqrt(1 + x * x), None),
    "infinity": (
        lambda x: np.maximum(np.log(np.maximum(x, 0)), -100) + x,
        lambda x: 1,
        lambda x: x < 0,
    ),
}


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_rule_is_not_proved(name):
    value, gradient, where = WRONG[name]
    assert hd.verify(value, gradient, where=where).status != "proved"


@pytest.mark.parametrize("name", RIGHT)
def test_a_right_rule_is_not_refuted_and_its_domain_is_not_empty(name):
    value, gradient, where = RIGHT[name]
    assert hd.verify(value, gradient, where=where).status != "refuted"


def test_an_update_in_place_reaches_each_name():
    assert hd.verify(penalised, lambda x: 2 * x + 2 * np.maximum(x - 30, 0))


def test_a_test_of_the_type_that_changes_nothing_is_read():
    assert hd.verify(np.sin, lambda x: math.cos(x) if isinstance(x, float) else np.cos(x))


@pytest.mark.parametrize("where", [None, x > 0])
def test_parameters_that_name_the_variables_get_those(where):
    def status(gradient):
        return hd.verify(lambda x, y: x * y**2, gradient, variables=[y, x], where=where).status

    assert status(lambda x, y: [2 * x * y, y**2]) == "proved"
    assert status(lambda x, y: [y**2, 2 * x * y]) == "refuted"


def test_a_condition_on_a_symbol_that_the_function_lacks_is_refused():
    with pytest.raises(ValueError, match="where is about x"):
        hd.verify(lambda t: t * t, lambda x: 2 * x, where=x > 0)


def test_a_number_that_is_kept_from_the_reading_leaves_no_traceback():
    kept = []

    def gradient(x):
        kept.append(2 * x)
        return kept[0]

    assert hd.verify(lambda x: x * x, gradient).status == "undecided"


@pytest.mark.parametrize(
    ("value", "gradient", "more", "status"),
    [
        ("abs(x)", "1", ["--where", "x > 0", "--where", "x < 5"], 0),
        ("x²^3", "6*x^5", [], 2),
        ("abs(cmath.sqrt(x))", "0.5/sqrt(abs(x))", [], 3),
    ],
)
def test_text_is_not_read_as_something_else(value, gradient, more, status):
    assert main(["verify", "--value", value, "--gradient", gradient, *more]) == status


def test_the_edge_of_an_elliptic_integral_is_no_counterexample():
    m = sp.Symbol("m", real=True)
    e = sp.elliptic_e(x, m)
    by_x = sp.Piecewise((sp.cos(x), sp.Eq(m, 1)), (sp.sqrt(1 - m * sp.sin(x) ** 2), True))
    assert hd.verify(e, [by_x, e.diff(m)], variables=[x, m], timeout=5).status != "refuted"


# Arrays


def halved_inside(x):
    y = x.copy()
    y[2:-2] *= 0.5
    return y


def truncating(g, x):
    w = np.ones_like(x, dtype=int)
    w[2:-2] = 0.5
    return g * w


def writing_to_a_copy(g, x):
    d = g.T * 1.0
    d.reshape(-1)[x.reshape(-1) > 20] = 0
    return d


def doubling(g, x):
    m = np.append(x > 50, 0.0)
    return g * (m + m)[:-1]


def copying(g, x):
    d = copy.copy(g)
    d[x > 50] = 0
    return d + g


def through_ravel(g, x):
    out = np.zeros_like(x)
    out.ravel()[::3] = g  # which is lost if x is stored by columns
    return out


def matching(g, x):
    match x.shape[0]:
        case int(n) if n > 7:
            return 3 * x * g
    return 2 * x * g


@pytest.mark.parametrize(
    ("f", "vjp", "shape"),
    [
        (halved_inside, truncating, ("n",)),
        (lambda x: np.minimum(x, 20.0).T, writing_to_a_copy, (2, 2)),
        (lambda x: np.maximum(x - 50, 0), doubling, (8,)),
        (lambda x: 2 * np.minimum(x, 50.0), copying, (8,)),
        (lambda x: x * x, matching, ("n",)),
        (np.trace, through_ravel, (2, 2)),
        (np.square, lambda g, x: g * x * (3 if getattr(x, "nbytes", 0) > 999 else 2), ("n",)),
    ],
)
def test_a_wrong_backward_pass_is_not_proved(f, vjp, shape):
    assert hd.verify_vjp(f, vjp, [shape], timeout=10).status != "proved"


def test_a_layer_may_keep_its_result_for_its_backward_pass():
    class Tanh:
        def forward(self, x):
            self.y = np.tanh(x)
            return self.y

        def backward(self, g, x):
            return g * (1 - self.y**2)

    layer = Tanh()
    assert hd.verify_vjp(layer.forward, layer.backward, [(3,)])


def test_a_jvp_may_write_to_its_arguments():
    def jvp(t, x):
        t *= 2 * x
        t[x < 0] = 0
        return t

    square = hd.rule("square", lambda x: np.maximum(x, 0) ** 2, jvp=jvp, shapes=[("n",)])
    assert hd.gradient(lambda x: square(x).sum(), [0.0, 2.0]).tolist() == [0, 4]


@pytest.mark.frameworks
def test_inputs_in_float32_are_traced_as_such():
    import torch

    class Relu(torch.autograd.Function):
        @staticmethod
        def forward(ctx, x):
            ctx.save_for_backward(x)
            return x.clamp(min=0)

        @staticmethod
        def backward(ctx, g):
            g = g.clone()
            g.float().masked_fill_(ctx.saved_tensors[0] < 0, 0)  # no copy in float32
            return g

    inputs = (torch.tensor([-1.0, 2.0, 3.0], requires_grad=True),)
    assert hd.verify_torch(Relu, inputs=inputs)
    assert hd.verify_torch(torch.nn.LayerNorm(3), inputs=inputs)


@pytest.mark.frameworks
@pytest.mark.parametrize("name", ["jax", "torch"])
@pytest.mark.parametrize(
    "is_large",
    [lambda n: np.isscalar(n) and n > 7, lambda n: f"n{n}" in {"n8"}, lambda n: str(n) == "8"],
)
def test_a_size_does_not_leak_into_a_framework_rule(name, is_large):
    def backward(x, g):
        return (3 if is_large(x.shape[0]) else 2) * x * g

    framework = __import__(name)
    if name == "jax":
        square = framework.custom_vjp(lambda x: x * x)
        square.defvjp(lambda x: (x * x, x), lambda x, g: (backward(x, g),))
    else:

        class square(framework.autograd.Function):  # noqa: N801
            forward = staticmethod(lambda ctx, x: ctx.save_for_backward(x) or x * x)

        square.backward = staticmethod(lambda ctx, g: backward(*ctx.saved_tensors, g))

    assert getattr(hd, f"verify_{name}")(square, shapes=[("n",)]).status == "undecided"


@pytest.mark.parametrize(
    "second", [hd.hessian, lambda f, x: hd.taylor(lambda t: f(t + np.array(x)), 0.0, 2)]
)
def test_what_a_rule_keeps_serves_only_its_first_derivative(second):
    kept = {}

    def value(x):
        kept["y"] = np.exp(x)
        return kept["y"]

    exp = hd.rule("kept", value, vjp=lambda g, x: g * kept["y"], shapes=[("n",)])
    assert hd.gradient(lambda x: exp(x).sum(), np.ones(4)) == pytest.approx([math.e] * 4)
    with pytest.warns(hd.DerivativeWarning, match="keeps numbers"):
        second(lambda x: exp(x).sum(), [0.0, 2.0])


def torch_function(value, backward, **more):
    import torch

    methods = {
        "forward": lambda ctx, *xs: ctx.save_for_backward(*xs) or value(*xs),
        "backward": lambda ctx, g: backward(g, *ctx.saved_tensors),
    }
    body = {name: staticmethod(f) for name, f in (methods | more).items()}
    return type("Mine", (torch.autograd.Function,), body).apply


def reshaping(g, x):
    out = g.clone()
    out.reshape(-1).mul_(2 * x.reshape(-1))
    return out


@pytest.mark.frameworks
@pytest.mark.parametrize(
    "backward", [reshaping, lambda g, x: x.mul_(2) * g, lambda g, x: x.data.mul_(2) * g]
)
def test_a_backward_pass_whose_writes_may_go_astray_is_not_proved(backward):
    square = torch_function(lambda x: x * x, backward)
    assert hd.verify_torch(square, shapes=[(2, 2)]).status == "undecided"


@pytest.mark.frameworks
def test_a_tensor_that_is_kept_outside_the_context_is_not_proved():
    kept = {}
    square = torch_function(lambda x: kept.update(x=x) or x * x, lambda g, x: 2 * g * kept["x"])
    assert hd.verify_torch(square, shapes=[(2,)]).status == "undecided"


@pytest.mark.frameworks
@pytest.mark.parametrize("side", [1, -1])
def test_each_path_in_torch_is_checked_in_full(side):
    double = torch_function(lambda x: 2 * x, lambda g, x: 2 * g, jvp=lambda ctx, t: 3 * t)
    wrong = torch_function(lambda x: x * x, lambda g, x: g)
    for f in (
        lambda x: double(x) if side * x.sum() > 0 else 2 * x,
        lambda x: (2 * x, wrong(x)) if side * x.sum() > 0 else (2 * x,),
    ):
        assert hd.verify_torch(f, shapes=[(2,)]).status != "proved"


@pytest.mark.frameworks
def test_a_complex_input_does_not_pass_for_a_constant():
    import torch

    inputs = torch.ones(2, requires_grad=True), (1j * torch.ones(2)).requires_grad_()
    with pytest.raises(ValueError, match="z needs a gradient"):
        hd.verify_torch(lambda x, z: x * z.abs(), inputs=inputs)


@pytest.mark.parametrize(
    "slope",
    [
        lambda x: 0 if str(x) == "7.25" else 2 * x,
        lambda x: 0 if f"{x:.3f}".endswith("777") else 2 * x,
        lambda x: 0 if "e-30" in repr(x) else 2 * x,
    ],
)
def test_a_branch_on_the_digits_of_a_number_is_not_read(slope):
    verdict = hd.verify(lambda x: x * x, slope)
    assert verdict.status == "undecided" and "as text" in verdict.leftover[0]


def test_a_number_may_be_printed_or_named_in_an_error():
    def value(x):
        print(f"at {x}")
        return x * x

    def slope(x):
        if x < 0:
            raise ValueError(f"{x} is negative")
        return 2 * x

    assert hd.verify(value, slope, where=lambda x: x > 0)


def test_a_guard_that_exits_ends_no_program():
    def slope(x):
        if x > 5:
            sys.exit("too large")
        return 2 * x

    assert hd.verify(lambda x: x * x, slope, where=lambda x: x < 1).status == "undecided"


def test_a_comparison_with_a_decimal_is_not_taken_for_false():
    assert not hd.verify(lambda x: x * x, lambda x: 0 if x == Decimal(7) else 2 * x)
