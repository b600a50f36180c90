"""Claims on which a plausible shortcut gives a false verdict. Each label is worked out by hand."""

import pytest
import sympy as sp
from sympy import Abs, Derivative, Eq, I, Max, Min, Ne, exp, floor, log, pi, sign, sqrt
from sympy.physics.units import speed_of_light

import hdsym as hd

x, y, p, q = sp.symbols("x y p q")
t, n = sp.Symbol("t", real=True), sp.Symbol("n", integer=True)
COMPLEX = {"domain": "complex"}


def either(condition, a, b):
    return sp.Piecewise((a, condition), (b, True))


def case(value, gradient, variables=x, **options):
    return pytest.param(value, gradient, {"variables": variables} | options, id=str(value)[:40])


ODD = (-1) ** (n * (n + 1) / 2) + x * Abs(x)
LINE = Max(x, 0) + Min(x, 0)
PRECISE = (pi * x**7).evalf(30)

PROVED = [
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
WRONG = [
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
