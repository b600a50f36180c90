"""Claims on which a plausible shortcut gives a false verdict. Each label is worked out by hand."""

import functools
import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import optimize
from sympy import Abs, Derivative, Eq, I, Max, Min, Ne, exp, floor, log, pi, sign, sqrt
from sympy.physics.units import speed_of_light

import hdsym as hd

x, y, p, q = sp.symbols("x y p q")
t, n = sp.Symbol("t", real=True), sp.Symbol("n", integer=True)
COMPLEX = {"domain": "complex"}


def either(condition, a, b):
    return sp.Piecewise((a, condition), (b, True))


def case(value, gradient, variables=x, **options):
    name = "callable" if type(value) is type(case) else str(value)[:40]
    return pytest.param(value, gradient, {"variables": variables} | options, id=name)


ODD = (-1) ** (n * (n + 1) / 2) + x * Abs(x)
LINE = Max(x, 0) + Min(x, 0)
PRECISE = (pi * x**7).evalf(30)

PAIR = log(I * t - 1) + log(-I * t - 1)  # this is log(1 + t²), but for t = 0
GRAZING = t * sqrt(-1 - I * t**2)  # its slope at 0 is -i, though √-1 is i

PROVED = [
    case(sp.EulerGamma * x + sp.GoldenRatio * x, sp.EulerGamma + sp.GoldenRatio),
    case(x * sp.acoth(p), I * pi / 2, where=Eq(p, 0), **COMPLEX),
    case(log(1 + I * t), I / (1 + I * t), t, **COMPLEX),
    case(Derivative(sqrt(x), x), -sqrt(x) / (4 * x**2), where=x > 0),
    case(x**n / sp.factorial(n), x ** (n - 1) / sp.factorial(n - 1)),
    case(sp.real_root(x, 3), 1 / (3 * Abs(x) ** sp.Rational(2, 3))),
    case(Abs(exp(x**2)), 2 * x * exp(x**2)),
    case(t * sp.arg(t), sp.arg(t), t),
    case(x * sp.conjugate(x) + sp.re(x), 2 * x + 1),
    case(x * floor(y), [sp.ceiling(y) - 1, 0], [x, y]),
    case(x * (-1) ** floor(x), (-1) ** floor(x)),
    case(sqrt(x * y), y / (2 * sqrt(x * y))),
    case(sp.li(x), 1 / log(x)),
    case(sp.uppergamma(p, x), -(x ** (p - 1)) * exp(-x)),
    case(sp.elliptic_f(x, p), 1 / sqrt(1 - p * sp.sin(x) ** 2)),
    case(sp.LambertW(x, -1), sp.LambertW(x, -1) / (x * (1 + sp.LambertW(x, -1)))),
    case(Abs(sp.cos(x)), either(exp(I * x) + exp(-I * x) > 0, -sp.sin(x), sp.sin(x))),
]
REFUTED = [
    case(x**2, 2 * x + sp.im(sp.asin(x))),
    case(pi * x, either(x > 0, pi, pi + Abs(log(x) - log(-x) + I * pi))),
    case(x * sp.acoth(p), either(Eq(p, 0), 5, sp.acoth(p)), **COMPLEX),
    case(either(x < 0, sp.real_root(x, 3), x), 1),
    case(Abs(x * exp(x)), 1),
    case(x**2 + y**2 + x, either(x**2 + y**2 > 0, 2 * x + 1, 0)),
    case(either(Eq(floor(x), n), x, 0), 0),
    case(sqrt(p) + Max(x - 100, 0), 0, where=p <= 0),
    case((1 + sp.cos(p)) * Abs(x) + x, ((1 + sp.cos(p)) * sign(x) + 1) * sign(x) ** 2),
    case(
        either(Eq(y, 0), x, (exp(x * y) - 1) / y),
        [exp(x * y), either(Eq(y, 0), 0, (x * exp(x * y) - (exp(x * y) - 1) / y) / y)],
        [x, y],
    ),
]
RIGHT = [
    case(pi * x / 2, sp.re(sp.asin(x)), where=x > 1),
    case(log(Abs(1 - x**2)) / 2 + x * log(Abs((1 + x) / (1 - x))) / 2, sp.re(sp.atanh(x))),
    case(t * PAIR, log(1 + t**2) + 2 * t**2 / (1 + t**2), t, **COMPLEX),
    case(GRAZING, -I, t, where=Eq(t, 0), **COMPLEX),
    case(either(Eq(t, 0), t, PAIR), 2 * t / (1 + t**2), t, where=Eq(t, 0), **COMPLEX),
    case(Derivative(x**p, x), 2, where=Eq(p, 2) & Eq(x, 0)),
    case(sp.LambertW(x, p), sp.LambertW(x, p) / (x * (1 + sp.LambertW(x, p)))),
    case(exp(-sp.expand((x - 1e4) ** 2)), exp(-sp.expand((x - 1e4) ** 2)).diff(x)),
    case(lambda x: (x - 273.15) / (273.16 - 273.15), lambda x: 100),
    case(lambda x: x * math.sin(math.pi), lambda x: 0),
    case(lambda x: x * 0.01, lambda x: 1 - np.float32(0.99)),
    case(lambda x: x - x * 0.9999, lambda x: 1 - np.float32(0.9999)),
    case(PRECISE, PRECISE.diff(x)),
    case((pi * x**2).evalf(30), 2 * pi * x),
    case(sign(1 + I * t), I / sqrt(1 + t**2) - t * (1 + I * t) / sqrt(1 + t**2) ** 3, t, **COMPLEX),
    case(LINE, Derivative(LINE, x)),
    case(x**2, 2 * x * (speed_of_light + 1) - 2 * x * speed_of_light),
    case(speed_of_light * x**2, 2 * speed_of_light * x),
    case(
        either(Ne(x, 0), exp(-1 / x**2), 0),
        either(Ne(x, 0), 2 * exp(-1 / x**2) / x**3, 7),
        **COMPLEX,
    ),
    case(sqrt(x) / sqrt(1 / x), 1, **COMPLEX),
    case(sp.polylog(3, x), either(x < 1, sp.polylog(2, x) / x, 0)),
]
FLAT = sp.elliptic_f(0, x, evaluate=False)  # 0 for every x
WRONG = [
    case(GRAZING, GRAZING.diff(t), t, **COMPLEX),
    case(either(Eq(t, 0), t, PAIR), either(Eq(t, 0), 7, 2 * t / (1 + t**2)), t, **COMPLEX),
    case(x**2, either(x < 1, 2 * x, sp.Mul(2 * x, FLAT, 1 / FLAT, evaluate=False))),
    case(Derivative(x**n, x), either(Eq(x, 0), 7, 2), where=Eq(n, 2)),
    case(x * Derivative(sp.conjugate(x), x), 1, **COMPLEX),
    case(lambda x: 1e-300 + np.exp(np.where(x < 0, -np.inf, x)), np.exp),
    case(lambda x: np.log(np.sum([x * x]) + 1e-300), lambda x: 2 * x / (x * x + 1e-300)),
    case(1 / ODD, either(Eq(x, 0), 7, -2 * Abs(x) / ODD**2)),
    case(1 / ((-1) ** (p * q) + x * Abs(x)), 1, where=Eq(x, 0)),
    case(Abs(1 + I * t, evaluate=False), I, t, where=Eq(t, 0), **COMPLEX),
    case(Derivative(LINE, x) * y, either(Eq(x, 0), 2, 1), y),
    case(sp.erfinv(x), sqrt(pi) / 2 * exp(sp.erfinv(x) ** 2) + sp.im(x), **COMPLEX),
    case(sp.erfinv(x), 0, where=Eq(x, I / 2), **COMPLEX),
    case(x * sp.atan2(p, q), 0, where=Eq(q, I), **COMPLEX),
    case(x**2, x * (2 + 2 * (-1) ** n) / (1 + (-1) ** n)),
]


def status(value, gradient, options):
    verdict = hd.verify(value, gradient, **options)
    assert "failed with" not in str(verdict)
    return verdict.status


@pytest.mark.parametrize(("value", "gradient", "options"), PROVED)
def test_is_proved(value, gradient, options):
    assert status(value, gradient, options) == "proved"


@pytest.mark.parametrize(("value", "gradient", "options"), REFUTED)
def test_is_refuted(value, gradient, options):
    assert status(value, gradient, options) == "refuted"


@pytest.mark.parametrize(("value", "gradient", "options"), RIGHT)
def test_is_not_refuted(value, gradient, options):
    assert status(value, gradient, options | {"timeout": 3}) != "refuted"


@pytest.mark.parametrize(("value", "gradient", "options"), WRONG)
def test_is_not_proved(value, gradient, options):
    assert status(value, gradient, options | {"timeout": 3}) != "proved"


@pytest.mark.parametrize("value", [(x**7 / 3).n(10), (sp.pi * x**7).n(8)])
def test_coarse_sympy_floats_cause_no_refutation(value):
    assert hd.verify(value, value.diff(x)).status != "refuted"
    assert hd.verify(value, 2 * value.diff(x)).status == "refuted"


def test_entries_that_may_be_the_same():
    a, n = sp.IndexedBase("a"), sp.Symbol("n", integer=True)
    assert hd.verify(a[n] ** 2, 2 * a[0], variables=[a[0]], where=sp.Eq(n, 0)).status == "undecided"
    assert "different entries" in hd.verify(a[n] ** 2, 0, variables=[a[0]]).notes[0]
    assert not hd.verify(a[n] * a[n + 1], a[n + 1], variables=[a[n]]).notes


def test_an_overload_takes_its_arguments_by_name():
    def angle(y, x):
        return np.arctan2(y[0], x[0]), (x[0] * y[1] - y[0] * x[1]) / (x[0] ** 2 + y[0] ** 2)

    assert hd.verify_overload(angle, sp.atan2(sp.Symbol("y"), sp.Symbol("x")))


def test_the_argument_of_a_complex_term():
    assert hd.verify(sp.arg(1 + sp.I * x), 1 / (1 + x**2))


@pytest.mark.parametrize(
    ("value", "gradient", "options", "status"),
    [
        (p * Abs(x), p, {"variables": x, "where": lambda p: p > 0}, "refuted"),
        (x * Abs(p), p, {"variables": x, "where": lambda p: p > 0}, "proved"),
        (x * p**2, lambda x, p: [p**2, 2 * x * p], {}, "proved"),
        (x * p**2, lambda x, p: [2 * x * p, x**2], {}, "refuted"),
        (x * p**2, lambda x, p: [2 * x * p, p**2], {"variables": [p, x]}, "proved"),
        (lambda x, y: x * abs(y), lambda x, y: [y, x], {"where": lambda y: y > 0}, "proved"),
    ],
)
def test_a_parameter_that_names_a_symbol_gets_that_symbol(value, gradient, options, status):
    assert hd.verify(value, gradient, **options).status == status


def test_a_computed_threshold_refutes_nothing_at_its_own_kink():
    verdict = hd.verify(
        lambda x: np.where(x > np.cbrt(3), x**3, 3), lambda x: np.where(x**3 > 3, 3 * x * x, 0)
    )
    assert verdict.status != "refuted"


@pytest.mark.parametrize(
    "value",
    [lambda x: mpmath.besselj(0, x), lambda x: optimize.brentq(lambda u: u - x, 200, 400)],
)
def test_code_that_needs_numbers_is_undecided(value):
    assert hd.verify(value, lambda x: 1, where=lambda x: x > 300).status == "undecided"


def on_a_curve(slope, curve):
    x, y = sp.symbols("x y", real=True)
    gradient = [slope(x, y), 2 * y]
    return hd.verify(x * x + y * y, gradient, variables=[x, y], where=sp.Eq(curve(x, y), 0))


@pytest.mark.parametrize(
    "slope",
    [
        lambda x, y: sp.Piecewise((2 * x, x > 0)),
        lambda x, y: 4 * x**2 / (x + abs(x)),
        lambda x, y: sp.Piecewise((2 * x, sp.Ne(y, x**3) | sp.Eq(x, 1))),
    ],
)
def test_an_equation_in_where_excuses_no_gap_along_its_curve(slope):
    assert not on_a_curve(slope, lambda x, y: y - x**3)


def test_a_pole_at_single_points_of_a_curve_is_thin():
    assert on_a_curve(lambda x, y: 2 * y / x**2, lambda x, y: y - x**3).excluded
    assert on_a_curve(lambda x, y: 2 * (1 - y * y) / x, lambda x, y: x * x + y * y - 1).excluded


def test_a_hint_is_not_taken_from_the_first_cases_alone():
    x, y, p, q = sp.symbols("x y p q", real=True)
    slope = p * x ** sp.Max(0, p - 1) * y**q
    verdict = hd.verify(x**p * y**q, [slope, q * x**p * y ** (q - 1)], variables=[x, y])
    assert verdict.status == "refuted" and " q " not in verdict.mistakes[0].diagnosis


def test_a_default_gives_way_to_the_variable_of_its_name():
    def scaled(x, eps=0, *, b=1.0):
        return b * x + eps

    assert hd.verify(scaled, lambda x, b=1.0: [b, x], variables="x b")
    assert hd.verify(scaled, lambda x, b=1.0: [1, 0], variables="x b").status == "refuted"
    assert hd.verify(scaled, lambda x: 1)
    assert hd.verify(lambda x, k=1.0: k * x, lambda x, k=1.0: [k, x], variables="x b")
    x, p = sp.symbols("x p", positive=True)
    assert hd.verify(x**p, lambda x, p=2: p * x ** (p - 1), variables=x)
    with pytest.raises(hd.RefutedRuleError):
        hd.rule("shifted", lambda x, b: x + b, lambda x, b=1.0: [b, 1])


def test_arguments_beyond_the_variables_are_parameters():
    assert hd.verify(lambda x, a: a * x * x, lambda a, x: 2 * a * x, variables="x")
    assert not hd.verify(lambda x, a: a * x * x, lambda x, a: 2 * x, variables="x")


def test_a_hessian_beside_a_rule_is_not_ignored():
    with pytest.raises(TypeError, match="give the gradient too"):
        hd.verify(hd.sin, hessian=lambda x: 5)


def test_a_rules_name_hides_nothing_that_it_does_not_replace():
    with pytest.raises(hd.RefutedRuleError):
        hd.rule("abs", lambda x: hd.sqrt(x * x + 1), lambda x: x / abs(x))
    assert hd.rule("pow", lambda x: pow(x, 3), lambda x: 3 * pow(x, 2)).verdict
    wave = hd.rule("wave", lambda x: hd.sin(x), lambda x: hd.cos(x))
    with pytest.raises(hd.RefutedRuleError):
        _other = hd.rule("wave", lambda x: hd.exp(x), lambda x: wave(x))
    wave = hd.rule("wave", lambda x: hd.exp(x), lambda x: wave(x))
    assert wave.verdict


def test_both_forms_of_an_overload_are_checked():
    def both(a):
        if len(a) == 2:
            return a[0] ** 2, a[0] * a[1]
        x, u, v, w = a
        return x * x, 2 * x * u, 2 * x * v, 2 * x * w + 2 * u * v

    assert hd.verify_overload(both, lambda x: x * x, parts=4)
    assert hd.verify_overload(both, lambda x: x * x).status == "refuted"


@pytest.mark.parametrize("angle", [lambda y, x: np.arctan2(y, x), lambda y, x: math.atan2(y, x)])
def test_the_textbook_rule_for_atan2(angle):
    assert hd.verify(angle, lambda y, x: [x / (x * x + y * y), -y / (x * x + y * y)])
    assert not hd.verify(angle, lambda y, x: [x / (x * x + y * y), y / (x * x + y * y)])


def test_a_parameter_is_known_to_every_callable():
    def slope(x, p):
        return p * abs(x) ** (p - 1)

    verdict = hd.verify(lambda x, p: x**p, slope, variables="x", where=lambda p: p > 1)
    assert verdict.status == "refuted"
    assert hd.verify(lambda x, a: abs(a) * x, lambda a: a, variables="x", where=lambda a: a > 0)
    assert hd.verify(lambda x, a: a * x * x / 2, lambda x, a: a * x, lambda a: a, variables="x")
    assert hd.verify(lambda x, a: a * x, lambda x, a=2: a, variables="x")
    assert hd.verify(lambda x, a=2: a * x, lambda x, a: a)
    assert not hd.verify(lambda x, a=2: a * x, lambda x, a: 2)
    p = sp.Symbol("p", real=True)
    assert hd.verify(lambda x: x * abs(p), lambda x, p: p, where=lambda p: p > 0)


def test_a_sympy_lambda_has_its_own_variables():
    t, x, y = sp.symbols("t x y")
    assert hd.verify(sp.Lambda(t, x * t), sp.Lambda(t, x))
    assert not hd.verify(sp.Lambda(t, x * t), sp.Lambda(t, 2 * t))
    assert hd.verify(sp.Lambda(t, t**2), 2 * t)
    assert hd.verify(sp.Lambda((y, x), x * y * y), sp.Lambda((y, x), (2 * x * y, y * y)))


def test_partials_and_objects_have_names_too():
    class Slope:
        def __call__(self, y, x):
            return [y * y, 2 * x * y]

    assert hd.verify(functools.partial(lambda k, x, y: k * x * y * y, 1), Slope())


def test_a_condition_that_python_has_decided_is_named():
    x = sp.Symbol("x")
    assert "sympy.Eq and Ne" in hd.verify(x * x, 2 * x, where=x != 0).notes[0]
