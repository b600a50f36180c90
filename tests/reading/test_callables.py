"""What is proved is the program as it was written."""

import functools
import math
from math import exp

import numpy as np
import pytest
import sympy as sp
from scipy import special

import hdsym as hd
from hdsym.reading.traced import Traced


def guarded_log(x):
    if x <= 0:
        raise ValueError(f"{x:.2f} is not positive")
    return math.log(x)


def asserted(x):
    assert x > 1
    return abs(x)


def imports_inside(x):
    from math import cos

    return cos(x)


def caught(x):
    try:
        return math.sqrt(x)
    except ValueError:
        return x


def repeated(x, times=3):
    for _ in range(times):
        x = 2 * x if x < 1 else x
    return x


class Callable:
    def __call__(self, x):
        return math.tanh(x)


def softmax(x):
    return np.exp(x) / np.sum(np.exp(x))


@functools.cache
def cached_power(x, n=3):
    return x * cached_power(x, n - 1) if n else 1


@functools.lru_cache
def cached_slope(x):
    return 0 if x == 37 else 2 * x


def scaled_in_place(x, y):
    both = np.array([x, y])
    both *= x
    return both[0] + both[1]


A = math.log(1.5)
RIGHT = {
    "if": (lambda x: x if x > 0 else exp(x) - 1, lambda x: 1 if x > 0 else exp(x)),
    "min and max": (lambda x: min(max(x, -1), 1), lambda x: float(-1 < x < 1)),
    "raise": (guarded_log, lambda x: 1 / abs(x)),
    "assert": (asserted, lambda x: 1),
    "an inner import": (math.sin, imports_inside),
    "except": (caught, lambda x: 1 if x <= 0 else 0.5 / math.sqrt(x)),
    "a loop": (functools.partial(repeated, times=2), lambda x: 4 if x < 0.5 else 2 if x < 1 else 1),
    "an object": (Callable(), lambda x: 1 / math.cosh(x) ** 2),
    "truth values as numbers": (abs, lambda x: 1.0 * (x > 0) - (x < 0)),
    "np.select": (lambda x: np.clip(x, 0, 1), lambda x: np.select([x < 0, x > 1], [0, 0], 1)),
    "logical ufuncs": (
        lambda x: np.clip(x, 0, np.inf),
        lambda x: np.where(np.logical_not(x < 0), 1, 0),
    ),
    "asarray": (lambda x: np.asarray(x, float) ** 2, lambda x: 2 * x * np.ones_like(x)),
    "isinstance": (lambda x: x * x if isinstance(x, float | np.ndarray) else x, lambda x: 2 * x),
    "isnan": (lambda x: np.where(np.isnan(np.sqrt(x)), 0, x), lambda x: 1.0 * (x > 0)),
    "a NaN compares as false": (lambda x: x if np.log(x) > 0 else 0, lambda x: 1.0 * (x > 1)),
    "SymPy's functions": (lambda x: sp.pi * sp.sin(x), lambda x: math.pi * sp.cos(x)),
    "a folded logarithm": (lambda x: 1.5**x, lambda x: 1.5**x * math.log(1.5)),
    "a folded square": (lambda x: (A * x) ** 2, lambda x: A * A * 2 * x),
    "a folded difference": (lambda x: x - 0.99999 * x, lambda x: 1 - 0.99999),
    "a folded power": (lambda x: (1.1 * x) ** 8, lambda x: 8 * 1.1**8 * x**7),
    "folded factorials": (
        lambda x: 1 / math.factorial(13) * x**13,
        lambda x: 1 / math.factorial(12) * x**12,
    ),
    "a removable point": (
        lambda x: np.where(x == 0, 1, np.sin(x) / x),
        lambda x: np.where(x == 0, 0, (np.cos(x) - np.sin(x) / x) / x),
    ),
    "a float32": (lambda x: x * np.float32(0.1), lambda x: np.float32(0.1)),
    "heaviside": (lambda x: np.maximum(x, 0), lambda x: np.heaviside(x, 0.5)),
    "nan_to_num": (lambda x: np.nan_to_num(np.sqrt(x)) ** 2, lambda x: 1.0 * (x > 0)),
    "SymPy's calculus": (lambda x: sp.integrate(x**2, x), lambda x: sp.diff(x**3, x) / 3),
    "SymPy's methods": (lambda x: x**2, lambda x: (x**2).diff(x)),
    "complex on the way": (lambda x: np.exp(1j * x).real, lambda x: -np.sin(x)),
    "a complex size": (lambda x: abs(x + 1j), lambda x: x / np.sqrt(x * x + 1)),
    "an array over a number": (np.hypot, lambda x, y: np.array([x, y]) / np.linalg.norm([x, y])),
    "arrays of constants": (
        lambda x: (np.array([1, 2, 3]) * x ** np.arange(3))[2],
        lambda x: 6 * x,
    ),
    "a sum of terms": (
        lambda x, y: np.sum(np.array([1, 2, 3]) * x ** np.arange(3)) + y,
        lambda x, y: [2 + 6 * x, 1],
    ),
    "a ufunc on an array": (
        lambda x, y: np.hypot(x, y),
        lambda x, y: np.divide([x, y], np.hypot(x, y)),
    ),
    "a mask": (
        lambda x, y: abs(x) + y,
        lambda x, y: np.where(~(np.array([0, np.inf]) > x), 1, [-1, 1]),
    ),
    "an array in place": (scaled_in_place, lambda x, y: [2 * x + y, x]),
    "hdsym's array": (lambda x, y: x * x + y * y, lambda x, y: 2 * hd.array([x, y])),
    "stack": (lambda x, y: x * x + y, lambda x, y: np.stack([2 * x, np.ones_like(y)])),
    "hstack": (lambda x, y: x * x + y * y, lambda x, y: 2 * np.hstack([x, y])),
    "a shape to allocate": (lambda x: x * x, lambda x: 2 * x * np.ones(np.shape(x))),
    "a shape to fill": (
        lambda x: 2 * x + np.zeros(np.shape(x)),
        lambda x: np.full(np.shape(x), 2.0),
    ),
    "a cache": (lambda x: cached_power(x), functools.lru_cache(lambda x: 3 * x * x)),
    "a power of two": (lambda x: x * 2.0**-40, lambda x: 1 / 2**40),
}
WRONG = {
    "far out": (math.log, lambda x: 0 if x > 5e7 else 1 / x, 5e7 + 1),
    "at one point": (math.sin, lambda x: 0 if x == 0.25 else math.cos(x), 0.25),
    "a branch through SymPy": (sp.sin, lambda x: 0 if sp.cos(x) == 1 else sp.cos(x), 0),
    "in the except branch": (caught, lambda x: 0.5 / math.sqrt(abs(x)), -1),
    "a root that cancels": (lambda x: x * x / 2, lambda x: np.sqrt(x) ** 2, -1),
    "a guard that is too wide": (lambda x: x * x, lambda x: 2 * exp(guarded_log(x)), -1),
    "where a NaN compares as false": (
        lambda x: x if np.log(x) > 0 else -x,
        lambda x: np.sign(np.log(abs(x))),
        -1,
    ),
    "isinf": (lambda x: x * x, lambda x: 2 * x + np.isinf(np.where(x > 37, np.inf, x)), 38),
    "behind a cache": (lambda x: x * x, cached_slope, 37),
    "in an array": (lambda x: x * x, lambda x: 2 * x + (x == np.array([5, 37]))[1], 37),
    "only for floats": (
        math.sin,
        lambda x: 0 if isinstance(x, float) and x == 7 else math.cos(x),
        7,
    ),
}


@pytest.mark.parametrize("name", RIGHT)
def test_right_program_is_proved(name):
    verdict = hd.verify(*RIGHT[name])
    assert verdict, verdict


@pytest.mark.parametrize("name", WRONG)
def test_wrong_program_is_refuted(name):
    value, slope, point = WRONG[name]
    assert list(map(float, hd.verify(value, slope).counterexample.values())) == [point]


@pytest.mark.parametrize(
    "value",
    [
        softmax,
        lambda x: x / x.sum(),
        lambda x: x - np.mean(x),
        lambda x: x[0],
        lambda x: x.T,
        lambda x: x @ x,
        lambda x: x / len(x),
        lambda x: x / x.size,
        lambda x: x / np.size(x),
        lambda x: x * np.ones(x.shape),
        lambda x: np.asarray(x).cumsum(),
        lambda x: np.add.reduce(x),
        lambda x: x * (x > 0).all(),
        lambda x: x / np.linalg.norm(x),
        lambda x: sum(x),
        special.softmax,
        special.log_softmax,
        lambda x: x - hd.logsumexp(x),
        lambda x: x - special.logsumexp(x) + x,
        lambda x: 2 * x - np.mean([x]),
        lambda x: x * np.size([x]),
        lambda x: x * np.sum(np.ones(np.shape(x))),
        lambda x: x / np.prod(np.shape(x)),
        lambda x: x + len(np.shape(x)),
        lambda x: x if np.shape(x) == () else 0 * x,
        lambda x: 0 * x if np.shape(x) else x,
        lambda x: np.sum(np.hstack([x])),
        lambda x: np.hstack(x),
        lambda x: np.sum(x * np.ones(1)),
    ],
)
def test_a_function_of_an_array_needs_shapes(value):
    verdict = hd.verify(value, lambda x: 1)
    assert verdict.status == "undecided"
    assert "shapes=" in verdict.leftover[0]


def test_a_rule_for_softmax_is_not_taken_as_proved():
    with pytest.warns(hd.UnprovedRuleWarning, match="shapes="):
        hd.rule("softmax", softmax, lambda x: softmax(x) * (1 - softmax(x)))


def swallows(x):
    try:
        return float(x) + 1
    except Exception:
        return x


def halves(x):
    while x > 1:
        x = x / 2
    return x


@pytest.mark.parametrize(
    ("value", "named"),
    [
        (lambda x: float(x), "plain number"),
        (swallows, "plain number"),
        (lambda x: np.asarray(x).astype(np.int8), "int8"),
        (np.spacing, "spacing"),
        (lambda x: np.interp(x, [0, 1], [0, 2]), "numpy.interp cannot be read"),
        (lambda x: math.frexp(x)[0], "math.frexp"),
        (halves, "more than 256 paths"),
        (lambda x: 0 * x if (x**2).diff(x) == 0 else x, "may branch on a SymPy expression"),
    ],
)
def test_what_cannot_be_read_names_itself(value, named):
    verdict = hd.verify(value, lambda x: 1)
    assert verdict.status == "undecided"
    assert named in verdict.leftover[0]


def test_the_net_catches_a_program_that_is_not_what_was_read():
    def two_faced(x):
        return x if type(x) is Traced or x < 100 else 0

    def far(x):
        return two_faced(x) + (0 * x if x > 100 else 0)

    assert "on floats, but what was read gives 100" in hd.verify(far, lambda x: 1).leftover[0]
    assert hd.verify(lambda x: x, lambda x: 2 if type(x) is Traced else 1).status == "undecided"
    assert (
        "shapes=" in hd.verify(lambda x: x if type(x) is not np.ndarray else x[::-1], 1).leftover[0]
    )


@pytest.mark.parametrize(
    "slope",
    [
        lambda x: np.where(np.isinf(1 / (x - 37)), 0, 2 * x),
        lambda x: np.where(1 / np.abs(x - 37) > 1e300, 0, 2 * x),
        lambda x: 2 * x + 5 * (x in {37.0}),
        lambda x: {37.0: 5}.get(x, 2 * x),
        lambda x: 5 if (x > 37) is True else 2 * x,
        lambda x: 2 * x + 5 * (sp.sympify(x) == 37),
    ],
)
def test_a_branch_that_tracing_cannot_see_is_not_proved(slope):
    assert not hd.verify(lambda x: x * x, slope)


@pytest.mark.parametrize(
    ("value", "slope"),
    [
        (lambda x: x / (2 + 1e-8), lambda x: 1 / (2 + 1e-8)),
        (lambda x: x / math.sqrt(1 + 1e-8), lambda x: (1 + 1e-8) ** -0.5),
        (lambda x: 6.266**x, lambda x: math.log(6.266) * 6.266**x),
        (lambda x: np.exp(x + 36), lambda x: np.exp(x) * math.exp(36)),
        (lambda x: x + 1e-20 * x, lambda x: 1 + 1e-20),
        (lambda x: max(x, 0) / (2 + 1e-8), lambda x: (x > 0) * (1 / (2 + 1e-8))),
    ],
)
def test_a_folded_constant_that_looks_short_never_refutes(value, slope):
    assert hd.verify(value, slope).status != "refuted"


def test_a_rule_is_the_same_on_arrays_as_on_numbers():
    def doubled(x):
        x *= 2
        return x

    points = np.array([0.5, -2.0])
    cube = hd.rule("cube", lambda x: x**3, lambda x: 3 * x * x if x > 0 else 3 * x**2)
    assert hd.hessian(lambda v: cube(v).sum(), points).tolist() == [[3, 0], [0, -12]]
    assert hd.rule("sinc", *RIGHT["a removable point"]).verdict
    square = hd.rule("square", lambda x: x * x, doubled)
    assert hd.gradient(lambda v: square(v).sum(), points).tolist() == [1, -4]
    with pytest.warns(hd.UnprovedRuleWarning, match="type"):
        hd.rule("cube", lambda x: x**3, lambda x: 3 * x * x if isinstance(x, float) else 0 * x)


def test_a_derived_hessian_warns_on_a_branch():
    square = hd.rule("square", lambda x: x * x, lambda x: 2 * max(x, 0) + 2 * min(x, 0))
    assert hd.derivative(square, 1.0, order=2) == 2
    with pytest.warns(hd.DerivativeWarning, match="has a branch at this point"):
        hd.derivative(square, 0.0, order=2)


def test_a_special_case_behind_a_zero_division_is_not_proved():
    def slope(x):
        try:
            return 2 * x * x / x
        except ZeroDivisionError:
            return 1.0

    assert not hd.verify(lambda x: x * x, slope)


@pytest.mark.parametrize(
    "constant",
    [
        math.sqrt(2) ** 2 / 2,
        0.1 * 3 / 0.3,
        math.lgamma(7.3) / math.log(math.gamma(7.3)),
        (1 - 0.9999) * 1e4,
    ],
)
def test_a_folded_constant_never_refutes(constant):
    assert hd.verify(lambda x: x, lambda x: constant).status != "refuted"
    assert hd.verify(lambda x: x, lambda x: constant * 1.001).status == "refuted"


def test_a_rule_with_branches_runs_on_every_field():
    elu = hd.rule("elu", *RIGHT["if"])
    points = np.array([-1.0, 2.0])
    assert hd.derivative(elu, points).tolist() == pytest.approx([math.exp(-1), 1])
    assert hd.derivative(elu, -1.0, 3) == pytest.approx(math.exp(-1))
    assert hd.derivative(elu, sp.Integer(-1)) == sp.exp(-1)
    assert hd.verify(lambda x: elu(2 * x), lambda x: 2 * min(1, exp(2 * x)))


def test_a_slip_in_the_users_code_is_still_an_error():
    with pytest.raises(NameError):
        hd.verify(lambda x: unknown_name(x), lambda x: 1)  # noqa: F821
