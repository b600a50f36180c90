"""Trigonometric and hyperbolic functions, and their inverses.

Quotients are taken one factor at a time, since a product in a denominator overflows first.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

from hdsym.fields import Formula, Num, compare, value_of
from hdsym.fields.floats import beside_cut
from hdsym.rules.arithmetic import cosine_sine_over, exp, hypot, sqrt
from hdsym.rules.branches import MAY_UNDERFLOW, for_accuracy, is_real, near_zero, pi
from hdsym.rules.core import Caveat, Rule, entry
from hdsym.rules.piecewise import absolute, floor

sin: Rule = entry("sin", lambda x: cos(x), lambda x: -sin(x))
cos: Rule = entry("cos", lambda x: -sin(x), lambda x: -cos(x))
tan: Rule = entry(
    "tan", lambda x: sec(x) ** 2, lambda x: 2 * tan(x) * sec(x) ** 2, lambda x: sin(x) / cos(x)
)
cot: Rule = entry(
    "cot", lambda x: -(csc(x) ** 2), lambda x: 2 * cot(x) * csc(x) ** 2, lambda x: 1 / tan(x)
)
sec: Rule = entry(
    "sec", lambda x: sec(x) * tan(x), lambda x: sec(x) * (1 + 2 * tan(x) ** 2), lambda x: 1 / cos(x)
)
csc: Rule = entry(
    "csc",
    lambda x: -csc(x) * cot(x),
    lambda x: csc(x) * (1 + 2 * cot(x) ** 2),
    lambda x: 1 / sin(x),
)

sinh: Rule = entry("sinh", lambda x: cosh(x), lambda x: sinh(x), lambda x: (exp(x) - exp(-x)) / 2)
cosh: Rule = entry("cosh", lambda x: sinh(x), lambda x: cosh(x), lambda x: (exp(x) + exp(-x)) / 2)
# sech², since 1 - tanh² cancels for large x
tanh: Rule = entry(
    "tanh",
    lambda x: (1 / cosh(x)) ** 2,
    lambda x: -2 * tanh(x) * (1 / cosh(x)) ** 2,
    lambda x: sinh(x) / cosh(x),
)
coth: Rule = entry(
    "coth", lambda x: -(csch(x) ** 2), lambda x: 2 * coth(x) * csch(x) ** 2, lambda x: 1 / tanh(x)
)
sech: Rule = entry(
    "sech",
    lambda x: -sech(x) * tanh(x),
    lambda x: sech(x) * (2 * tanh(x) ** 2 - 1),
    lambda x: 1 / cosh(x),
)
csch: Rule = entry(
    "csch",
    lambda x: -csch(x) * coth(x),
    lambda x: csch(x) * (2 * coth(x) ** 2 - 1),
    lambda x: 1 / sinh(x),
)


def _one_minus_square(x: Num) -> Num:
    """1 - x², in the form that does not cancel near ±1."""
    return for_accuracy(x, lambda: True, lambda: (1 - x) * (1 + x), lambda: 1 - x**2)


def _arcsine_slope(x: Num) -> Num:
    return 1 / sqrt(_one_minus_square(x))


def _acosh_slope(x: Num) -> Num:
    # Two roots, since √(x² - 1) has the wrong sign in the left half-plane.
    return 1 / (sqrt(x - 1) * sqrt(x + 1))


def _arcsecant_slope(x: Num) -> Num:
    return 1 / x / x / sqrt((x - 1) / x * ((x + 1) / x))


def _asech_slope(x: Num) -> Num:
    return -1 / x / (x * sqrt((1 - x) / x) * sqrt((1 + x) / x))


def _acsch_slope(x: Num) -> Num:
    return -1 / x / (x * hypot(1, 1 / x))


def _atanh_slope(x: Num) -> Num:
    return 1 / _one_minus_square(x)


def _atan_slope(x: Num) -> Num:
    return 1 / (1 + x**2)


asin: Rule = entry(
    "asin",
    _arcsine_slope,
    lambda x: x * _arcsine_slope(x) ** 3,
    defined="|x| ≤ 1",
    adapt=beside_cut,
)
acos: Rule = entry(
    "acos",
    lambda x: -_arcsine_slope(x),
    lambda x: -x * _arcsine_slope(x) ** 3,
    defined="|x| ≤ 1",
    adapt=beside_cut,
)
atan: Rule = entry(
    "atan", _atan_slope, lambda x: -2 * (x * _atan_slope(x)) * _atan_slope(x), caveat=MAY_UNDERFLOW
)
acot: Rule = entry(
    "acot",
    lambda x: -_atan_slope(x),
    lambda x: 2 * (x * _atan_slope(x)) * _atan_slope(x),
    lambda x: atan(1 / x),
    caveat=Caveat(
        lambda x: compare("eq", x, 0), "{name} jumps at 0; the slope beside the jump is used"
    ),
)
asec: Rule = entry(
    "asec",
    _arcsecant_slope,
    lambda x: -_arcsecant_slope(x) * (1 / x + x / (x - 1) / (x + 1)),
    lambda x: acos(1 / x),
    defined="|x| ≥ 1",
    adapt=beside_cut,
)
acsc: Rule = entry(
    "acsc",
    lambda x: -_arcsecant_slope(x),
    lambda x: _arcsecant_slope(x) * (1 / x + x / (x - 1) / (x + 1)),
    lambda x: asin(1 / x),
    defined="|x| ≥ 1",
    adapt=beside_cut,
)
asinh: Rule = entry(
    "asinh",
    lambda x: 1 / hypot(1, x),
    lambda x: -x / hypot(1, x) / hypot(1, x) / hypot(1, x),
    adapt=beside_cut,
    caveat=MAY_UNDERFLOW,
)
acosh: Rule = entry(
    "acosh",
    _acosh_slope,
    lambda x: -x / (x + 1) / (x - 1) * _acosh_slope(x),
    defined="x ≥ 1",
    adapt=beside_cut,
    caveat=MAY_UNDERFLOW,
)
atanh: Rule = entry(
    "atanh", _atanh_slope, lambda x: 2 * (x * _atanh_slope(x)) * _atanh_slope(x), defined="|x| < 1"
)
acoth: Rule = entry(
    "acoth",
    _atanh_slope,
    lambda x: 2 * (x * _atanh_slope(x)) * _atanh_slope(x),
    lambda x: atanh(1 / x),
    defined="|x| > 1",
)
asech: Rule = entry(
    "asech",
    _asech_slope,
    lambda x: -_asech_slope(x) * (1 / x - x * _atanh_slope(x)),
    lambda x: acosh(1 / x),
    defined="0 < x ≤ 1",
    adapt=beside_cut,
)
acsch: Rule = entry(
    "acsch",
    _acsch_slope,
    lambda x: -_acsch_slope(x) * (1 / x + x * _atan_slope(x)),
    lambda x: asinh(1 / x),
    defined="x ≠ 0",
    adapt=beside_cut,
)


def _squares_over(y: Num, x: Num) -> Num:
    r = hypot(x, y)
    return ((y - x) / r / r) * ((y + x) / r / r)


atan2: Rule = entry(
    "atan2",
    (lambda y, x: x / hypot(x, y) / hypot(x, y), lambda y, x: -y / hypot(x, y) / hypot(x, y)),
    (
        lambda y, x: -2 * cosine_sine_over(x, y, 2),
        _squares_over,
        lambda y, x: 2 * cosine_sine_over(x, y, 2),
    ),
    domain="real",
)


def _sine_over_t(order: int) -> Callable[[int], Fraction]:
    """The Taylor coefficients of a derivative of sin(t)/t."""

    def coefficient(k: int) -> Fraction:
        n = k + order
        return Fraction(0 if n % 2 else (-1) ** (n // 2), (n + 1) * math.factorial(k))

    return coefficient


def _sinc_derivative(order: int, closed: Formula) -> Formula:
    """`closed(t, sin t, cos t)` is a derivative of sin(t)/t. This is that of sinc, with t = πx."""
    usual = near_zero(lambda t: closed(t, sin(t), cos(t)), _sine_over_t(order), 1.5)

    def far_out(x: Num) -> Num:
        turn = pi(x) * (x - 2 * floor(value_of(x) / 2))  # since πx would round away the phase
        return closed(pi(x) * x, sin(turn), cos(turn))

    def derivative(x: Num) -> Num:
        t = pi(x) * x
        if not is_real(x):
            return pi(x) ** order * usual(t)
        return pi(x) ** order * for_accuracy(
            x,
            lambda: compare("gt", absolute(value_of(x)), 1024),
            lambda: far_out(x),
            lambda: usual(t),
        )

    return derivative


sinc: Rule = entry(
    "sinc",
    _sinc_derivative(1, lambda t, sine, cosine: (cosine - sine / t) / t),
    _sinc_derivative(2, lambda t, sine, cosine: (-sine - 2 * (cosine - sine / t) / t) / t),
)
"""NumPy's normalised sinc: sin(πx)/(πx)."""
