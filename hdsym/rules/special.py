"""The logistic, error, gamma and Bessel functions, under SciPy's names."""

from __future__ import annotations

import numpy as np

from hdsym.fields import Formula, Num, compare, field_of, order_of, value_of
from hdsym.rules.arithmetic import exp, hypot, log, sqrt, times
from hdsym.rules.branches import MAY_UNDERFLOW, below, for_accuracy, is_real, like, pi
from hdsym.rules.core import Rule, entry
from hdsym.rules.elementary import tanh
from hdsym.rules.piecewise import absolute, minimum, rint


def _logistic_slope(x: Num) -> Num:
    return expit(x) * expit(-x)  # since 1 - expit(x) cancels


expit: Rule = entry(
    "expit",
    _logistic_slope,
    lambda x: -_logistic_slope(x) * tanh(x / 2),
    lambda x: 1 / (1 + exp(-x)),
)
logit: Rule = entry(
    "logit",
    lambda x: 1 / (x * (1 - x)),
    lambda x: (2 * x - 1) / (x * (1 - x)) / (x * (1 - x)),
    lambda x: log(x / (1 - x)),
    domain="real",
    defined="0 < x < 1",
)
logaddexp: Rule = entry(
    "logaddexp",
    (lambda x, y: expit(x - y), lambda x, y: expit(y - x)),
    (
        lambda x, y: _logistic_slope(x - y),
        lambda x, y: -_logistic_slope(x - y),
        lambda x, y: _logistic_slope(x - y),
    ),
    lambda x, y: log(exp(x) + exp(y)),
    domain="real",
)
xlogy: Rule = entry(
    "xlogy",
    (lambda x, y: log(y), lambda x, y: times(x, 1 / y)),
    (0, lambda x, y: 1 / y, lambda x, y: -times(times(x, 1 / y), 1 / y)),
    lambda x, y: times(x, log(y)),
    defined="y > 0, or x = 0",
    caveat=MAY_UNDERFLOW,
)


def _bell(x: Num) -> Num:
    return 2 / sqrt(pi(x)) * exp(-(x**2))


def _density(x: Num) -> Num:
    return exp(-(x**2) / 2) / sqrt(2 * pi(x))


def _root_two(x: Num) -> Num:
    return sqrt(like(x, 2))


def _hazard(x: Num) -> Num:
    """density / ndtr, which stays finite far to the left, where both underflow."""
    return sqrt(2 / pi(x)) / erfcx(-x / _root_two(x))


def _ratios(x: Num) -> tuple[Num, Num]:
    """g₁/g₀ and g₂/g₁, where gₙ = exp(x²)·iⁿerfc x, so that g₀ = erfcx and gₙ′ = -2(n + 1)·gₙ₊₁.

    They follow from gₙ₋₁ = 2x·gₙ + 2(n + 1)·gₙ₊₁. For x > 3/2 that is stable downwards, and forgets
    where it began: so numbers begin with an estimate, and symbols with the true ratio.
    """
    terms = field_of(x).series_terms(x)
    depth = max(_DEPTH, terms) + 20 * max(order_of(x) - 2, 0)  # derivatives forget more slowly
    ratio = 1 / (x + hypot(x, sqrt(2 * depth + 3)))
    if not terms:
        before, g, depth = 2 / sqrt(pi(x)), erfcx(x), _EXACT_DEPTH
        for n in range(depth + 1):
            before, g = g, (before - 2 * x * g) / (2 * n + 2)
        ratio = g / before
    for n in range(depth, 1, -1):
        ratio = 1 / (2 * x + 2 * (n + 1) * ratio)
    return 1 / (2 * x + 4 * ratio), ratio


def _far_out(x: Num, by_ratios: Formula, usual: Formula) -> Num:
    """The usual formulas cancel as x grows."""
    if (own := field_of(x)).name == "mpmath" and value_of(x) > own.series_terms(x) ** 0.5:
        return by_ratios(*_ratios(x))
    return for_accuracy(
        x, lambda: compare("gt", value_of(x), 1.5), lambda: by_ratios(*_ratios(x)), usual
    )


def _erfcinv_slope(x: Num) -> Num:
    """Without exp(y²), which would magnify the last digit of y."""
    y = erfcinv(x)
    return for_accuracy(
        x, lambda: below(x, 1), lambda: -sqrt(pi(x)) / 2 * erfcx(y) / x, lambda: -1 / _bell(y)
    )


def _ndtri_slope(x: Num) -> Num:
    return -2 * _root_two(x) * _erfcinv_slope(2 * x)


_DEPTH, _EXACT_DEPTH = 60, 3

erf: Rule = entry("erf", _bell, lambda x: -2 * (x * _bell(x)))
erfc: Rule = entry("erfc", lambda x: -_bell(x), lambda x: 2 * (x * _bell(x)), lambda x: 1 - erf(x))
erfi: Rule = entry(
    "erfi", lambda x: 2 / sqrt(pi(x)) * exp(x**2), lambda x: 4 / sqrt(pi(x)) * x * exp(x**2)
)
erfcx: Rule = entry(
    "erfcx",
    lambda x: _far_out(
        x, lambda r, _: -2 * r * erfcx(x), lambda: 2 * (x * erfcx(x)) - 2 / sqrt(pi(x))
    ),
    lambda x: _far_out(
        x,
        lambda r, s: 8 * r * s * erfcx(x),
        lambda: 2 * erfcx(x) + 4 * (x * (x * erfcx(x) - 1 / sqrt(pi(x)))),
    ),
    lambda x: exp(x**2) * erfc(x),
    domain="real",
)
erfinv: Rule = entry(
    "erfinv",
    lambda x: 1 / _bell(erfinv(x)),
    lambda x: 2 * erfinv(x) / _bell(erfinv(x)) / _bell(erfinv(x)),
    domain="real",
    defined="|x| < 1",
)
erfcinv: Rule = entry(
    "erfcinv",
    _erfcinv_slope,
    lambda x: 2 * erfcinv(x) * _erfcinv_slope(x) * _erfcinv_slope(x),
    lambda x: erfinv(1 - x),
    domain="real",
    defined="0 < x < 2",
)
ndtr: Rule = entry(
    "ndtr", _density, lambda x: -x * _density(x), lambda x: erfc(-x / _root_two(x)) / 2
)
ndtri: Rule = entry(
    "ndtri",
    _ndtri_slope,
    lambda x: ndtri(x) * _ndtri_slope(x) * _ndtri_slope(x),
    lambda x: -_root_two(x) * erfcinv(2 * x),
    domain="real",
    defined="0 < x < 1",
)
log_ndtr: Rule = entry(
    "log_ndtr",
    lambda x: _far_out(-x / _root_two(x), lambda r, _: _root_two(x) * r - x, lambda: _hazard(x)),
    lambda x: _far_out(
        -x / _root_two(x),
        lambda r, s: 2 * r * (2 * s - r) - 1,
        lambda: -_hazard(x) * (x + _hazard(x)),
    ),
    lambda x: log(ndtr(x)),
    domain="real",
)

_POLES = "x ≠ 0, -1, -2, …"
polygamma: Rule = entry(
    "polygamma",
    (None, lambda n, x: polygamma(n + 1, x)),
    (None, None, lambda n, x: polygamma(n + 2, x)),
    defined=_POLES,
)
digamma: Rule = entry(
    "digamma", lambda x: polygamma(1, x), lambda x: polygamma(2, x), defined=_POLES
)
gamma: Rule = entry(
    "gamma",
    lambda x: gamma(x) * digamma(x),
    lambda x: gamma(x) * (digamma(x) ** 2 + polygamma(1, x)),
    defined=_POLES,
)
gammaln: Rule = entry(
    "gammaln",
    digamma,
    lambda x: polygamma(1, x),
    lambda x: log(absolute(gamma(x))),
    domain="real",
    defined=_POLES,
)
loggamma: Rule = entry("loggamma", digamma, lambda x: polygamma(1, x), defined="x > 0")


def _by_order(tiny: Formula, usual: Formula) -> Formula:
    """n - 2 would round the distance of n from 1, 0, -1, …, which counts near x = 0."""

    def is_tiny(n: Num, x: Num) -> Num:
        gap = n - minimum(rint(n), 1) if is_real(n) else n
        small = below(gap, 0.1) & compare("ne", gap, 0)
        return small if small is False or small is np.False_ else small & compare("ne", x, 0)

    return lambda n, x: for_accuracy(
        x, lambda: is_tiny(n, x), lambda: tiny(n, x), lambda: usual(n, x)
    )


jv: Rule = entry(
    "jv",
    (
        None,
        _by_order(
            lambda n, x: n / x * jv(n, x) - jv(n + 1, x),
            lambda n, x: (jv(n - 1, x) - jv(n + 1, x)) / 2,
        ),
    ),
    (
        None,
        None,
        _by_order(
            lambda n, x: (n * (n - 1) / x / x - 1) * jv(n, x) + jv(n + 1, x) / x,
            lambda n, x: (jv(n - 2, x) - 2 * jv(n, x) + jv(n + 2, x)) / 4,
        ),
    ),
    defined="x ≥ 0, or an integer order",
)
iv: Rule = entry(
    "iv",
    (
        None,
        _by_order(
            lambda n, x: n / x * iv(n, x) + iv(n + 1, x),
            lambda n, x: (iv(n - 1, x) + iv(n + 1, x)) / 2,
        ),
    ),
    (
        None,
        None,
        _by_order(
            lambda n, x: (n * (n - 1) / x / x + 1) * iv(n, x) - iv(n + 1, x) / x,
            lambda n, x: (iv(n - 2, x) + 2 * iv(n, x) + iv(n + 2, x)) / 4,
        ),
    ),
    defined="x ≥ 0, or an integer order",
)
