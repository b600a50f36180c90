"""The table, continued: the functions of the handbooks, in the notation of NIST's DLMF.

Each derivative is in the last argument. It may lack a value at a removable point, as sin(x)/x does.
"""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from flint import acb, arb

from hdsym.kernel.table import (
    LAWS,
    TABLE,
    Formula,
    Function,
    axiom,
    bessely,
    cos,
    cosh,
    defined_as,
    exp,
    gamma,
    im,
    log,
    pi,
    polygamma,
    re,
    rgamma,
    sin,
    sinh,
    sqrt,
    whole,
)
from hdsym.kernel.terms import FALSE, NIL, ONE, POSITIVE, TRUE, Term, equal, lift, unequal, where

HALF = Fraction(1, 2)
_ODD: dict[str, Any] = {"values": {0: lambda: 0}, "odd": True}


def nonzero(x: Term) -> Term:
    return unequal(x, 0)


def at_a_pole(a: Term) -> Term:
    """That `a` is one of 0, -1, -2, …"""
    return whole(a) & (re(a) <= 0)


def _counts(a: Term) -> Term:
    return whole(a) & (re(a) > 0)


lower_w: Function = axiom(
    "lower_w",
    lambda x: lower_w(x) / (x * (1 + lower_w(x))),
    lambda x: x.lambertw(-1),
    defined=nonzero,
    real=lambda x: (x >= -exp(-1)) & (x < 0),
    real_only=True,
    smooth=lambda x: unequal(x, -exp(-1)),
    between=(-math.inf, 0),
)
"""The branch -1 of Lambert's W."""
LAWS["W₋₁ is below -1"] = lambda u: ((u > -exp(-1)) & (u < 0), -1 - lower_w(u), POSITIVE)
defined_as("erf2", lambda x, y: TABLE["erf"](y) - TABLE["erf"](x))

# Γ's relatives

euler_gamma = defined_as("EulerGamma", lambda: -polygamma(0, 1))()
defined_as("harmonic", lambda x: polygamma(0, x + 1) + euler_gamma)
defined_as(
    "binomial",
    lambda x, k: gamma(x + 1) * rgamma(k + 1) * rgamma(x - k + 1),
    known=lambda x, k: nonzero(rgamma(x + 1)),
)
rising = defined_as(
    "rf", lambda x, k: gamma(x + k) * rgamma(x), known=lambda x, k: nonzero(rgamma(x + k))
)
defined_as("ff", lambda x, k: rising(x - k + 1, k))
uppergamma = axiom(
    "uppergamma",
    lambda a, x: -(x ** (a - 1)) * exp(-x),
    "gamma_upper",
    defined=lambda a, x: nonzero(x) | (re(a) > 0),
    real=lambda a, x: (x >= 0) | _counts(a),
    smooth=lambda a, x: nonzero(x) | _counts(a),
    values={0: lambda a: gamma(a)},
)
lowergamma = defined_as("lowergamma", lambda a, x: gamma(a) - uppergamma(a, x))
incomplete_beta = axiom(
    "incomplete_beta",
    lambda a, b, x: x ** (a - 1) * (1 - x) ** (b - 1),
    "beta_lower",
    defined=lambda a, b, x: ~at_a_pole(a) & (nonzero(x) | (a > 0)) & (unequal(x, 1) | (b > 0)),
    real=lambda a, b, x: ((x >= 0) | whole(a)) & ((x <= 1) | _counts(b)),
    real_only=True,
    smooth=lambda a, b, x: nonzero(x) & unequal(x, 1),
    values={0: lambda a, b: 0},
)
betainc = defined_as(
    "betainc",
    lambda a, b, x0, x: (
        incomplete_beta(a, b, x) - where(equal(x0, 0), 0, incomplete_beta(a, b, x0))
    ),
    known=lambda a, b, x0, x: equal(x0, 0) | (a > 0) & ((x0 <= 1) | ~at_a_pole(b)),
)
defined_as("betainc_regularized", lambda a, b, x0, x: betainc(a, b, x0, x) / TABLE["beta"](a, b))

# Exponential, sine, cosine and Fresnel integrals

ei = axiom("Ei", lambda x: exp(x) / x, "ei", defined=nonzero, real_only=True)
expint = defined_as(
    "expint",
    lambda n, x: where(nonzero(x) | (re(n) <= 1), x ** (n - 1) * uppergamma(1 - n, x), 1 / (n - 1)),
)
li = defined_as("li", lambda x: where(equal(x, 0), 0, ei(log(x))))
defined_as("Li", lambda x: li(x) - li(2))
axiom("Si", lambda x: sin(x) / x, "si", between=(-2, 2), **_ODD)
axiom("Shi", lambda x: sinh(x) / x, "shi", increasing=True, **_ODD)
axiom("Ci", lambda x: cos(x) / x, "ci", defined=nonzero, real=lambda x: x > 0)
axiom("Chi", lambda x: cosh(x) / x, "chi", defined=nonzero, real=lambda x: x > 0)
axiom("fresnels", lambda x: sin(pi * x**2 / 2), "fresnel_s", between=(-1, 1), **_ODD)
axiom("fresnelc", lambda x: cos(pi * x**2 / 2), "fresnel_c", between=(-1, 1), **_ODD)


# Airy and spherical Bessel functions


def _airy(name: str, place: int, at_zero: Term, slope_at_zero: Term) -> tuple[Function, Function]:
    """y″ = x·y"""
    y = axiom(name, lambda x: slope(x), lambda x: x.airy()[place], values={0: lambda: at_zero})
    slope: Function = axiom(
        f"{name}prime",
        lambda x: x * y(x),
        lambda x: x.airy()[place + 1],
        values={0: lambda: slope_at_zero},
    )
    return y, slope


_AI = lift(3) ** Fraction(-2, 3) * rgamma(Fraction(2, 3))
_AI_SLOPE = -(lift(3) ** Fraction(-1, 3)) * rgamma(Fraction(1, 3))
ai, ai_slope = _airy("airyai", 0, _AI, _AI_SLOPE)
bi, bi_slope = _airy("airybi", 2, sqrt(3) * _AI, -sqrt(3) * _AI_SLOPE)


def _spherical_ball(n: Any, x: Any) -> Any:
    scale = arb.pi().sqrt() / 2 * (x / 2) ** n
    return scale * (-x * x / 4).hypgeom_0f1(n + 1.5, regularized=True)


def _spherical_coefficient(k: int, n: Term) -> Term:
    """jₙ has the powers n + 2j of x. For n < 0 it has no value at 0."""
    total = NIL
    for j in range(k // 2 + 1):
        size = 2**j * math.factorial(j) * math.prod(range(1, 2 * (k - j) + 2, 2))
        total = where(equal(n, k - 2 * j), Fraction((-1) ** j, size), total)
    return total


jn: Function = axiom(
    "jn",
    lambda n, x: n / x * jn(n, x) - jn(n + 1, x),
    _spherical_ball,
    defined=lambda n, x: nonzero(x) | (re(n) > 0) | equal(n, 0),
    real=lambda n, x: (x >= 0) | whole(n),
    smooth=lambda n, x: nonzero(x) | whole(n),
    values={0: lambda n: where(equal(n, 0), 1, 0)},
    maclaurin=_spherical_coefficient,
)
defined_as(
    "yn",
    lambda n, x: where(
        whole(n), -cos(pi * n) * jn(-n - 1, x), sqrt(pi / 2) / sqrt(x) * bessely(n + HALF, x)
    ),
)

# Elliptic integrals, of the parameter m = k²


def _k_coefficient(k: int) -> Term:
    return pi / 2 * Fraction(math.comb(2 * k, k), 4**k) ** 2


complete_k: Function = axiom(
    "elliptic_k",
    lambda m: (complete_e(m) - (1 - m) * complete_k(m)) / (2 * m * (1 - m)),
    defined=lambda m: unequal(m, 1),
    real=lambda m: m < 1,
    between=(0, math.inf),
    values={0: lambda: pi / 2},
    maclaurin=_k_coefficient,
)
complete_e: Function = axiom(
    "elliptic_e",
    lambda m: (complete_e(m) - complete_k(m)) / (2 * m),
    real=lambda m: m <= 1,
    smooth=lambda m: unequal(m, 1),
    between=(0, math.inf),
    values={0: lambda: pi / 2, 1: lambda: 1},
    maclaurin=lambda k: _k_coefficient(k) / (1 - 2 * k),
)


def _delta(m: Term, x: Term) -> Term:
    return sqrt(1 - m * sin(x) ** 2)


def _in_the_first_arch(x: Term) -> Term:
    return (x > -pi / 2) & (x < pi / 2)


def _f_by_m(m: Term, x: Term) -> Term:
    rest = incomplete_e(m, x) - m * sin(x) * cos(x) / _delta(m, x)
    return (rest / (1 - m) - incomplete_f(m, x)) / (2 * m)


_INCOMPLETE: dict[str, Any] = {
    "real": lambda m, x: (m <= 1) | _in_the_first_arch(x) & (m * sin(x) ** 2 <= 1),
    "real_only": True,
    "smooth": lambda m, x: unequal(m * sin(x) ** 2, 1),
    "values": {0: lambda m: 0},
}
incomplete_f: Function = axiom(
    "incomplete_f",
    lambda m, x: 1 / _delta(m, x),
    lambda m, x: acb.elliptic_f(acb(x), acb(m)),
    by_first=_f_by_m,
    defined=lambda m, x: unequal(m, 1) | _in_the_first_arch(x),
    **_INCOMPLETE,
)
incomplete_e: Function = axiom(
    "incomplete_e",
    _delta,
    lambda m, x: acb.elliptic_e_inc(acb(x), acb(m)),
    by_first=lambda m, x: (incomplete_e(m, x) - incomplete_f(m, x)) / (2 * m),
    **_INCOMPLETE,
)

# Polylogarithm and Hurwitz zeta

hurwitz: Function = axiom(
    "zeta",
    lambda s, x: where(equal(s, 0), -1, -s * hurwitz(s + 1, x)),
    lambda s, x: acb(s).zeta(acb(x)),
    defined=lambda s, x: unequal(s, 1) & (~at_a_pole(x) | (re(s) < 0) | equal(s, 0)),
    real=lambda s, x: (x >= 0) | whole(s),
    smooth=lambda s, x: ~at_a_pole(x) | whole(s),
    varies_in=None,
)
polylog: Function = axiom(
    "polylog",
    lambda s, x: polylog(s - 1, x) / x,
    defined=lambda s, x: unequal(x, 1) | (re(s) > 1),
    real=lambda s, x: (x <= 1) | at_a_pole(s),
    smooth=lambda s, x: unequal(x, 1),
    values={0: lambda s: 0, 1: lambda s: hurwitz(s, 1)},
    maclaurin=lambda k, s: lift(k) ** -s if k else 0,
)


# Orthogonal polynomials. Those of a negative degree are 0, as in their generating functions.


def _polynomials(name: str, slope: Formula, method: str) -> Function:
    def ball(n: Any, *args: Any) -> Any:
        return 0 * n if n.real < 0 else getattr(args[-1], method)(n, *args[:-1])

    return axiom(name, slope, ball, known=lambda n, *args: whole(n), varies_in=None)


gegenbauer: Function = _polynomials(
    "gegenbauer", lambda n, a, x: 2 * a * gegenbauer(n - 1, a + 1, x), "gegenbauer_c"
)
jacobi: Function = _polynomials(
    "jacobi", lambda n, a, b, x: (n + a + b + 1) / 2 * jacobi(n - 1, a + 1, b + 1, x), "jacobi_p"
)
laguerre: Function = _polynomials(
    "assoc_laguerre", lambda n, a, x: -laguerre(n - 1, a + 1, x), "laguerre_l"
)
hermite: Function = _polynomials("hermite", lambda n, x: 2 * n * hermite(n - 1, x), "hermite_h")
defined_as("hermite_prob", lambda n, x: hermite(n, x / sqrt(2)) / sqrt(2) ** n)
# These four go on to negative degrees by their symmetries.
defined_as("legendre", lambda n, x: gegenbauer(where(n < 0, -n - 1, n), HALF, x))
chebyshevu = defined_as(
    "chebyshevu", lambda n, x: where(n < -1, -gegenbauer(-n - 2, 1, x), gegenbauer(n, 1, x))
)
defined_as("chebyshevt", lambda n, x: chebyshevu(n, x) - x * chebyshevu(n - 1, x))
defined_as(
    "laguerre", lambda n, x: where(n < 0, exp(x) * laguerre(-n - 1, 0, -x), laguerre(n, 0, x))
)


# Hypergeometric functions


@functools.cache
def hypergeometric(p: int, q: int) -> Function:
    """pFq(a₁, …, aₚ, b₁, …, b_q, x), where its series converges, ends, or goes on to the left."""

    def slope(*args: Term) -> Term:
        factor = math.prod(args[:p], start=ONE) / math.prod(args[p:-1], start=ONE)
        return factor * hypergeometric(p, q)(*(a + 1 for a in args[:-1]), args[-1])

    def ends(args: tuple[Term, ...], test: Callable[[Term], Term]) -> Term:
        return functools.reduce(Term.__or__, (at_a_pole(a) & test(a) for a in args[:p]), FALSE)

    def known(*args: Term) -> Term:
        off_the_cut = (re(args[-1]) < 1) | nonzero(im(args[-1]))
        return (
            TRUE if p <= q else ends(args, lambda a: TRUE) | (off_the_cut if p == q + 1 else FALSE)
        )

    def defined(*args: Term) -> Term:
        """The series must end before it would divide by 0."""
        each = (~at_a_pole(b) | ends(args, lambda a, b=b: a >= b) for b in args[p:-1])  # type: ignore[misc]
        return functools.reduce(Term.__and__, each, TRUE)

    def ball(*args: Any) -> Any:
        *orders, x = map(acb, args)
        last = [-int(a.real.unique_fmpz()) for a in orders[:p] if _is_a_pole(a)]
        if last:
            return _finite_sum(orders[:p], orders[p:], x, min(last))
        return x.hypgeom_2f1(*orders) if (p, q) == (2, 1) else x.hypgeom(orders[:p], orders[p:])

    names = [*(f"a{k + 1}" for k in range(p)), *(f"b{k + 1}" for k in range(q)), "x"]
    places = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in names]
    slope.__signature__ = inspect.Signature(places)  # type: ignore[attr-defined]
    at_zero = {0: lambda *orders: 1}
    options: dict[str, Any] = {"known": known, "defined": defined, "values": at_zero}
    return axiom(f"hyper{p}f{q}", slope, ball, varies_in=None, **options)


def _is_a_pole(a: Any) -> bool:
    return bool(a.imag.is_zero() and a.real.is_integer() and a.real <= 0)


def _finite_sum(above: list[Any], below: list[Any], x: Any, degree: int) -> Any:
    total = acb(1)
    for k in reversed(range(degree)):
        step = math.prod(a + k for a in above) / math.prod(b + k for b in [*below, acb(1)])
        total = 1 + total * step * x
    return total


f01, f11, f21 = hypergeometric(0, 1), hypergeometric(1, 1), hypergeometric(2, 1)
