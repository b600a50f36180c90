"""mpmath's numbers, at the working precision."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import mpmath as mp
import numpy as np

from hdsym.fields.base import Field, Formula, Num

_SAME_NAME = (
    "exp expm1 log log1p sqrt sin cos tan cot sec csc sinh cosh tanh coth sech csch asin acos atan "
    "acot asec acsc asinh acosh atanh acoth asech acsch atan2 sign floor ceil erf erfc erfi erfinv "
    "gamma loggamma digamma polygamma ellipk ellipe"
)
_RENAMED = {
    "exp1": "e1", "expi": "ei", "sine_integral": "si", "sinh_integral": "shi",
    "fresnel_s": "fresnels", "fresnel_c": "fresnelc", "airy_ai": "airyai", "airy_bi": "airybi",
    "ellipkinc": "ellipf", "ellipeinc": "ellipe",
}  # fmt: skip
_POLYNOMIALS = {name: name for name in "legendre chebyt chebyu gegenbauer jacobi hermite".split()}
_POLYNOMIALS["genlaguerre"] = "laguerre"
_CANCELLING = {"erfcx", "erfcinv"}
"""mpmath lacks these, and their definitions lose digits in the tails."""
_MOST_SPARE_BITS = 20_000


def _with_roots(function: Formula) -> Formula:
    """mpmath gives up at an exact root. It is told of one only then, or tiny values would be 0."""

    def value(*args: Num) -> Num:
        try:
            return function(*args)
        except ValueError:
            return function(*args, zeroprec=4 * mp.mp.prec + 1000)

    return value


def _polynomial(function: Formula) -> Formula:
    return lambda n, *args: _with_roots(function)(n, *args) if n else mp.mpf(1)


def _bessel(function: Formula, sign: int) -> Formula:
    """At a pole, mpmath gives +∞ whatever the sign of the first term, (x/2)ⁿ/Γ(n + 1)."""

    def value(n: Num, x: Num) -> Num:
        if mp.isint(n):
            n = int(n.real)
            return function(abs(n), x) * (sign if n < 0 and n % 2 else 1)
        is_pole = x == 0 and n.imag == 0 and n.real < 0
        return mp.inf * mp.rgamma(n.real + 1) if is_pole else function(n, x)

    return value


def _spherical(n: Num, x: Num) -> Num:
    return x ** int(n) / mp.fac2(2 * n + 1) * mp.hyp0f1(n + 1.5, -x * x / 4)


def _by_balls(name: str, usual: Formula) -> Formula:
    """By Arb for real arguments, since mpmath's own can lose every digit where they are large."""

    def value(*args: Num) -> Num:
        from flint import arb, ctx

        from hdsym.fields.balls import BALLS

        are_real = all(isinstance(a, mp.mpf) and mp.isnormal(a) for a in args)
        for factor in (2, 8, 32) if are_real and abs(args[-1]) > 1 else ():
            with ctx.workprec(factor * mp.mp.prec + 64), contextlib.suppress(ValueError):
                y = BALLS.function(name)(*map(arb, args))
                if isinstance(y, arb) and y.rel_accuracy_bits() > mp.mp.prec:
                    return mp.mpf(y.mid())
        return usual(*args)

    return value


_FUNCTIONS: dict[str, Formula] = {name: getattr(mp, name) for name in _SAME_NAME.split()} | {
    "pi": lambda: +mp.pi,
    "power": lambda x, y: mp.inf if x == 0 and mp.re(y) < 0 else x**y,
    "rint": mp.nint,
    "sinc": mp.sincpi,
    "jv": _bessel(mp.besselj, -1),
    "iv": _bessel(mp.besseli, 1),
    "expn": _by_balls("expn", mp.expint),
    "hurwitz_zeta": _by_balls("hurwitz_zeta", mp.zeta),
    "yv": mp.bessely,
    "kv": mp.besselk,
    "spherical_jn": _spherical,
    "spherical_yn": lambda n, x: (-1) ** int(n + 1) * _spherical(-n - 1, x),
    "gammainc": lambda a, x: mp.gammainc(a, 0, x, regularized=True) if x >= 0 else mp.nan,
    "gammaincc": lambda a, x: mp.gammainc(a, x, regularized=True) if x >= 0 else mp.nan,
    "betainc": lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True),
    "cosine_integral": lambda x: mp.ci(abs(x)),
    "cosh_integral": lambda x: mp.chi(abs(x)),
    "airy_ai_prime": lambda x: mp.airyai(x, 1),
    "airy_bi_prime": lambda x: mp.airybi(x, 1),
    "spence": lambda x: mp.re(mp.polylog(2, 1 - x)) if x >= 0 else mp.nan,
    "eval_laguerre": lambda n, x: _polynomial(mp.laguerre)(n, 0, x),
    "eval_hermitenorm": lambda n, x: _polynomial(mp.hermite)(n, x / mp.sqrt(2)) / mp.sqrt(2) ** n,
    **{name: _with_roots(getattr(mp, name)) for name in ("hyp0f1", "hyp1f1", "hyp2f1")},
    **{ours: getattr(mp, theirs) for ours, theirs in _RENAMED.items()},
    **{f"eval_{ours}": _polynomial(getattr(mp, theirs)) for ours, theirs in _POLYNOMIALS.items()},
}


def _convert(x: Num) -> Num:
    if isinstance(x, Fraction):
        return mp.mpf(x.numerator) / x.denominator
    return mp.mpmathify(x.item() if isinstance(x, np.generic) else x)


class Multiprecision(Field):
    """Real numbers turn complex outside a function's real domain, as they do in mpmath."""

    def is_complex(self, x: Num) -> bool:
        return isinstance(x, mp.mpc)

    def evaluate(self, name: str, formula: Formula, args: Sequence[Num]) -> Num:
        if name not in _CANCELLING:
            return super().evaluate(name, formula, args)
        with self.spare_digits(args[0], 1):
            y = super().evaluate(name, formula, args)
        return +y

    def spare_digits(self, x: Num, order: int) -> contextlib.AbstractContextManager[Any]:
        entries = map(_convert, x.flat if isinstance(x, np.ndarray) else [x])
        size = max((abs(mp.mag(t)) for t in entries if mp.isnormal(t)), default=0)
        return mp.extraprec(min(2 * (order + 2) * (size + 2), _MOST_SPARE_BITS))  # type: ignore[no-any-return]

    def series_terms(self, x: Num) -> int:
        return int(mp.mp.prec) // 2 + 10


MPMATH = Multiprecision("mpmath", _convert, _FUNCTIONS, rank=20)
