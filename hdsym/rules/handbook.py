"""Incomplete Γ and B, integrals, and Airy, Bessel, elliptic and hypergeometric functions.

The arguments and the normalisation are SciPy's, whose functions of the same names lead here.
"""

from __future__ import annotations

from typing import Any

from hdsym.errors import warn
from hdsym.fields import Formula, Num, compare, field_of, holds_anywhere, order_of, value_of
from hdsym.rules.arithmetic import exp, log, power, sqrt, times
from hdsym.rules.branches import (
    below,
    beside_zero,
    for_accuracy,
    is_huge,
    like,
    pi,
    with_spare_digits,
)
from hdsym.rules.core import Caveat, Rule, entry, family
from hdsym.rules.elementary import cos, cosh, sin, sinc, sinh
from hdsym.rules.linear import select
from hdsym.rules.piecewise import floor, maximum, minimum
from hdsym.rules.special import gamma, gammaln, xlogy


def _is_no_pole(c: Num) -> Num:
    """Of the lower parameter. At a pole, the formulas for a series that ends may give NaN."""
    return compare("gt", c, 0) | compare("ne", c, floor(c))


def _is_a_pole(c: Num) -> Num:
    return compare("le", c, 0) & compare("eq", c, floor(c))


_NO_CONVENTION = "libraries disagree on {name} at this point, so its derivative may be wrong"

hyp0f1: Rule = family(
    "hyp0f1", lambda c, x: hyp0f1(c + 1, x) / c, lambda c, x: hyp0f1(c + 2, x) / (c * (c + 1))
)
hyp1f1: Rule = family(
    "hyp1f1",
    lambda a, c, x: times(a / c, hyp1f1(a + 1, c + 1, x)),
    lambda a, c, x: times(a / c * (a + 1) / (c + 1), hyp1f1(a + 2, c + 2, x)),
    where=lambda a, c, x: _is_no_pole(c),
    caveat=Caveat(lambda a, c, x: _is_a_pole(c), _NO_CONVENTION),
)
hyp2f1: Rule = family(
    "hyp2f1",
    lambda a, b, c, x: times(a * b / c, hyp2f1(a + 1, b + 1, c + 1, x)),
    lambda a, b, c, x: times(
        a * b / c * (a + 1) * (b + 1) / (c + 1), hyp2f1(a + 2, b + 2, c + 2, x)
    ),
    defined="x < 1",
    where=lambda a, b, c, x: _is_no_pole(c) & compare("lt", x, 1),
    caveat=Caveat(lambda a, b, c, x: _is_a_pole(c) | compare("eq", x, 1), _NO_CONVENTION),
)


def _gauss(a: int, b: int, c: int, x: Num) -> Num:
    """₂F₁ of the halves of these."""
    return hyp2f1(like(x, a, 2), like(x, b, 2), like(x, c, 2), x)


def _is_large(size: Num) -> Num:
    """Then the factors may overflow or underflow, though their product does not."""
    return compare("gt", value_of(size), 20)


def _gamma_weight(p: Num, a: Num, x: Num) -> Num:
    return for_accuracy(
        x,
        lambda: _is_large(a + x),
        lambda: exp(xlogy(p, x) - x - gammaln(a)),
        lambda: power(x, p) * exp(-x) / gamma(a),
    )


def _gamma_curvature(a: Num, x: Num) -> Num:
    return for_accuracy(
        x,
        lambda: _is_large(a),  # then the two terms are nearly equal
        lambda: (a - 1 - x) * _gamma_weight(a - 2, a, x),
        lambda: times(a - 1, _gamma_weight(a - 2, a, x)) - _gamma_weight(a - 1, a, x),
    )


def _by_logarithm(p: Num, x: Num) -> Num:
    """How much of a power goes into exp. None of a small one: log x has a pole that x² lacks."""
    return for_accuracy(x, lambda: _is_large(p), lambda: p, lambda: 0)


def _beta_weight(p: Num, q: Num, a: Num, b: Num, x: Num) -> Num:
    def by_logarithms() -> Num:
        r, s = _by_logarithm(p, x), _by_logarithm(q, x)
        scale = gammaln(a + b) - gammaln(a) - gammaln(b)
        return power(x, p - r) * power(1 - x, q - s) * exp(xlogy(r, x) + xlogy(s, 1 - x) + scale)

    return for_accuracy(
        x,
        lambda: _is_large(a + b),
        by_logarithms,
        lambda: power(x, p) * power(1 - x, q) * gamma(a + b) / gamma(a) / gamma(b),
    )


def _beta_curvature(a: Num, b: Num, x: Num) -> Num:
    return for_accuracy(
        x,
        lambda: _is_large(a) & _is_large(b),
        lambda: ((a - 1) * (1 - x) - (b - 1) * x) * _beta_weight(a - 2, b - 2, a, b, x),
        lambda: (
            times(a - 1, _beta_weight(a - 2, b - 1, a, b, x))
            - times(b - 1, _beta_weight(a - 1, b - 2, a, b, x))
        ),
    )


_HUGE = Caveat(
    lambda *args: is_huge(sum(args[:-1]), 1e6),
    "the derivatives of {name} lose digits at such a large parameter",
)
_GAMMA: dict[str, Any] = {"defined": "a > 0 and x ≥ 0", "caveat": _HUGE}
family("gammainc", lambda a, x: _gamma_weight(a - 1, a, x), _gamma_curvature, **_GAMMA)
family(
    "gammaincc",
    lambda a, x: -_gamma_weight(a - 1, a, x),
    lambda a, x: -_gamma_curvature(a, x),
    **_GAMMA,
)
family(
    "betainc",
    lambda a, b, x: _beta_weight(a - 1, b - 1, a, b, x),
    _beta_curvature,
    defined="a > 0, b > 0 and 0 ≤ x ≤ 1",
    caveat=_HUGE,
)


def _if_large(x: Num, special: Formula, usual: Formula) -> Num:
    """There x/π would round away the phase."""
    return for_accuracy(x, lambda: is_huge(value_of(x), 1e3), special, usual)


def _over(y: Num, x: Num) -> Num:
    """y/x, but ∞ where mpmath would raise: `sici` computes Ci at 0 even if only Si is wanted."""
    return y / x if field_of(x).rounds else y * power(x, -1)


def _expn(n: Num, x: Num) -> Num:
    """For n ≥ -2. SciPy stops at 0."""
    closed = _over(exp(-x), x) * (1 - _over(n, x) * (1 - _over(n + 1, x)))
    return select(compare("ge", n, 0), expn(maximum(n, 0), x), closed)


expn: Rule = family(
    "expn",
    lambda n, x: -_expn(n - 1, x),
    lambda n, x: _expn(n - 2, x),
    degree=True,
    defined="x ≥ 0",
)
family("exp1", lambda x: -exp(-x) / x, lambda x: exp(-x) / x * (1 + 1 / x), defined="x > 0")
family("expi", lambda x: exp(x) / x, lambda x: exp(x) / x * (1 - 1 / x), defined="x ≠ 0")
family(
    "sine_integral",
    lambda x: _if_large(x, lambda: sin(x) / x, lambda: sinc(x / pi(x))),
    lambda x: _if_large(
        x, lambda: (cos(x) - sin(x) / x) / x, lambda: sinc.slope(0, [x / pi(x)]) / pi(x)
    ),
)
family(
    "cosine_integral", lambda x: _over(cos(x), x), lambda x: -_over(sin(x) + _over(cos(x), x), x)
)
family(
    "sinh_integral",
    lambda x: beside_zero(x, lambda: hyp0f1(like(x, 3, 2), x**2 / 4), lambda: sinh(x) / x),
    lambda x: beside_zero(
        x, lambda: x / 3 * hyp0f1(like(x, 5, 2), x**2 / 4), lambda: (cosh(x) - sinh(x) / x) / x
    ),
)
family(
    "cosh_integral", lambda x: _over(cosh(x), x), lambda x: _over(sinh(x) - _over(cosh(x), x), x)
)


def _wave(f: Formula, x: Num) -> Num:
    return with_spare_digits(x, lambda: f(pi(x) * x**2 / 2))


_FAST = Caveat(
    lambda x: is_huge(x, 2e3), "the derivatives of {name} lose digits where they swing so fast"
)
family("fresnel_s", lambda x: _wave(sin, x), lambda x: pi(x) * x * _wave(cos, x), caveat=_FAST)
family("fresnel_c", lambda x: _wave(cos, x), lambda x: -pi(x) * x * _wave(sin, x), caveat=_FAST)


def _airy(name: str) -> None:
    y: Rule = family(name, lambda x: slope(x), lambda x: x * y(x))
    slope: Rule = family(f"{name}_prime", lambda x: x * y(x), lambda x: y(x) + x * slope(x))


_airy("airy_ai")
_airy("airy_bi")

yv: Rule = family(
    "yv",
    lambda n, x: (yv(n - 1, x) - yv(n + 1, x)) / 2,
    lambda n, x: (yv(n - 2, x) - 2 * yv(n, x) + yv(n + 2, x)) / 4,
    defined="x > 0",
)
kv: Rule = family(
    "kv",
    lambda n, x: -(kv(n - 1, x) + kv(n + 1, x)) / 2,
    lambda n, x: (kv(n - 2, x) + 2 * kv(n, x) + kv(n + 2, x)) / 4,
    defined="x > 0",
)


def _spherical(name: str) -> None:
    def lowered_and_raised(z: Formula) -> Formula:
        return lambda n, x: (n * z(maximum(n - 1, 0), x) - (n + 1) * z(n + 1, x)) / (2 * n + 1)

    slope = lowered_and_raised(lambda n, x: rule(n, x))
    rule: Rule = family(name, slope, lowered_and_raised(slope), degree=True)


_spherical("spherical_jn")
_spherical("spherical_yn")


def _k_slope(m: Num) -> Num:
    return beside_zero(
        m,
        lambda: pi(m) / 8 * _gauss(3, 3, 4, m),
        lambda: (ellipe(m) / (1 - m) - ellipk(m)) / (2 * m),
    )


def _e_slope(m: Num) -> Num:
    return beside_zero(
        m, lambda: -pi(m) / 8 * _gauss(1, 3, 4, m), lambda: (ellipe(m) - ellipk(m)) / (2 * m)
    )


ellipk: Rule = family(
    "ellipk",
    _k_slope,
    lambda m: beside_zero(
        m,
        lambda: 9 * pi(m) / 64 * _gauss(5, 5, 6, m),
        lambda: (ellipk(m) / 4 - (1 - 2 * m) * _k_slope(m)) / m / (1 - m),
    ),
    defined="m < 1",
)
ellipe: Rule = family(
    "ellipe",
    _e_slope,
    lambda m: beside_zero(
        m,
        lambda: -3 * pi(m) / 64 * _gauss(3, 5, 6, m),
        lambda: -(ellipe(m) / (1 - m) / 4 + _e_slope(m)) / m,
    ),
    defined="m ≤ 1",
)


def _delta(x: Num, m: Num) -> Num:
    return for_accuracy(
        x * m,
        lambda: below(1 - m, 0.5),  # then 1 - m·sin² x cancels near π/2
        lambda: sqrt(1 - m + m * cos(x) ** 2),
        lambda: sqrt(1 - m * sin(x) ** 2),
    )


def _cancels(x: Num, m: Num, reach: float) -> Any:
    """The derivatives by m subtract integrals that differ by about m·x², and divide by 1 - m."""
    x, m = value_of(x), value_of(m)
    small_angle = below(m * x * x * minimum(1 - m, 1), reach) & compare("ne", x, 0)
    return below(m, reach) | below(1 - m, reach) | small_angle


def _reduced_e(x: Num, m: Num) -> Num:
    return (ellipeinc(x, m) - m * sin(x) * cos(x) / _delta(x, m)) / (1 - m)


def _over_twice(difference: Num, x: Num, m: Num) -> Num:
    """The poles at m = 0 and 1 cancel, and ever further out with each derivative."""
    if (order := order_of(m)) > 1 and field_of(m).rounds:
        reach = max(2 * 1e-12 ** (1 / (order + 2)), 0.01)
        angle = 1 if order_of(x) else x  # one that varies brings larger terms of its own
        if holds_anywhere(_cancels(angle, m, reach)):
            warn("high derivatives of ellipkinc and ellipeinc by m lose digits here: use mpmath")
    return difference / (2 * m)


def _f_by_m(x: Num, m: Num) -> Num:
    return _over_twice(_reduced_e(x, m) - ellipkinc(x, m), x, m)


def _e_by_m(x: Num, m: Num) -> Num:
    return _over_twice(ellipeinc(x, m) - ellipkinc(x, m), x, m)


def _f_twice_by_m(x: Num, m: Num) -> Num:
    edge = sin(x) * cos(x) / _delta(x, m) * (1 + m * sin(x) ** 2 / _delta(x, m) ** 2 / 2)
    return ((_e_by_m(x, m) - edge + _reduced_e(x, m)) / (1 - m) - 3 * _f_by_m(x, m)) / (2 * m)


_CANCELS = Caveat(
    lambda x, m: _cancels(x, m, 1e-4),
    "the derivatives of {name} by m lose digits where m is near 0 or 1, or the angle near 0",
    by=1,
)
ellipkinc: Rule = entry(
    "ellipkinc",
    (lambda x, m: 1 / _delta(x, m), _f_by_m),
    (
        lambda x, m: m * sin(x) * cos(x) / _delta(x, m) ** 3,
        lambda x, m: sin(x) ** 2 / _delta(x, m) ** 3 / 2,
        _f_twice_by_m,
    ),
    domain="real",
    defined="m < 1, or m = 1 and |x| < π/2",
    caveat=_CANCELS,
)
ellipeinc: Rule = entry(
    "ellipeinc",
    (_delta, _e_by_m),
    (
        lambda x, m: -m * sin(x) * cos(x) / _delta(x, m),
        lambda x, m: -(sin(x) ** 2) / _delta(x, m) / 2,
        lambda x, m: -(_e_by_m(x, m) + _f_by_m(x, m)) / (2 * m),
    ),
    domain="real",
    defined="m ≤ 1",
    caveat=_CANCELS,
)


def _beside_one(x: Num, series: Formula, closed: Formula) -> Num:
    """Not the series for a small x, whose digits 1 - x rounds away."""
    return for_accuracy(
        x, lambda: below(x, 0.25), closed, lambda: beside_zero(1 - x, series, closed)
    )


family(
    "spence",
    lambda x: _beside_one(x, lambda: -_gauss(2, 2, 4, 1 - x), lambda: log(x) / (1 - x)),
    lambda x: _beside_one(
        x, lambda: _gauss(4, 4, 6, 1 - x) / 2, lambda: (1 / x + log(x) / (1 - x)) / (1 - x)
    ),
    defined="x ≥ 0",
)
zeta: Rule = family(
    "hurwitz_zeta",
    lambda s, x: -s * zeta(s + 1, x),
    lambda s, x: s * (s + 1) * zeta(s + 2, x),
    defined="s > 1, and x > 0 or a whole s",
)
