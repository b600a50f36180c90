"""SymPy expressions, and the fractions that fall back on them to stay exact."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from hdsym.display import as_latex
from hdsym.errors import DomainError
from hdsym.fields.base import Condition, Field, Formula, Num, show_point
from hdsym.fields.floats import SCIPY_NAMES
from hdsym.fields.multiprecision import MPMATH
from hdsym.fields.zero import dense

_SAME_NAME = (
    "exp log sqrt sin cos tan cot sec csc sinh cosh tanh coth sech csch asin acos atan acot asec "
    "acsc asinh acosh atanh acoth asech acsch atan2 sign floor erf erfc erfi erfinv gamma "
    "loggamma digamma polygamma"
)
RENAMED = {
    "yv": "bessely", "kv": "besselk", "exp1": "E1", "expi": "Ei", "expn": "expint",
    "sine_integral": "Si", "sinh_integral": "Shi", "fresnel_s": "fresnels", "fresnel_c": "fresnelc",
    "airy_ai": "airyai", "airy_ai_prime": "airyaiprime",
    "airy_bi": "airybi", "airy_bi_prime": "airybiprime",
    "ellipk": "elliptic_k", "ellipe": "elliptic_e",
    "ellipkinc": "elliptic_f", "ellipeinc": "elliptic_e", "hurwitz_zeta": "zeta",
    "eval_legendre": "legendre", "eval_chebyt": "chebyshevt", "eval_chebyu": "chebyshevu",
    "eval_gegenbauer": "gegenbauer", "eval_jacobi": "jacobi",
    "eval_laguerre": "laguerre", "eval_genlaguerre": "assoc_laguerre",
    "eval_hermite": "hermite", "eval_hermitenorm": "hermite_prob",
}  # fmt: skip
"""SymPy's names for our rules."""


def _spherical(kind: Any, n: Num, x: Num, parity: Num) -> Num:
    """SymPy evaluates its own with the wrong sign for x < 0, until they are written out."""
    if n.is_Integer:
        return sp.expand_func(kind(n, x), deep=False)
    return sp.Piecewise((kind(n, x), x > 0), ((-1) ** parity * kind(n, -x), True))


def _jacobi(n: Num, a: Num, b: Num, x: Num) -> Num:
    """By its finite sum. For b = ±a, SymPy's own turns into another function, or divides by 0."""
    if not n.is_Integer:
        return sp.jacobi(n, a, b, x, evaluate=False)
    terms = (
        sp.binomial(n, k) * sp.rf(a + k + 1, n - k) * sp.rf(n + a + b + 1, k) * ((x - 1) / 2) ** k
        for k in range(n + 1)
    )
    return sp.expand(sp.Add(*terms) / sp.factorial(n), deep=False)


def hyper(above: Sequence[Num], below: Sequence[Num], x: Num, **how: Any) -> Num:
    """SymPy cancels equal parameters, which is wrong where they end the series."""
    return sp.hyper(above, below, x, **({"evaluate": False} if set(above) & set(below) else how))


FUNCTIONS: dict[str, Formula] = {name: getattr(sp, name) for name in _SAME_NAME.split()} | {
    "pi": lambda: sp.pi,
    "ceil": sp.ceiling,
    "mod": sp.Mod,
    "maximum": sp.Max,
    "minimum": sp.Min,
    "sinc": lambda x: sp.sinc(sp.pi * x),
    "jv": sp.besselj,
    "iv": sp.besseli,
    "gammainc": lambda a, x: sp.lowergamma(a, x) / sp.gamma(a) if a != 0 else sp.sign(x),
    "gammaincc": lambda a, x: sp.uppergamma(a, x) / sp.gamma(a),
    "betainc": lambda a, b, x: sp.betainc_regularized(a, b, 0, x),
    "cosine_integral": lambda x: sp.Ci(abs(x)),
    "cosh_integral": lambda x: sp.Chi(abs(x)),
    "spence": lambda x: sp.polylog(2, 1 - x),
    "hyp0f1": lambda c, x: sp.hyper([], [c], x),
    "hyp1f1": lambda a, c, x: hyper([a], [c], x),
    "hyp2f1": lambda a, b, c, x: hyper([a, b], [c], x),
    "spherical_jn": lambda n, x: _spherical(sp.jn, n, x, n) if x != 0 else 0**n,
    "spherical_yn": lambda n, x: _spherical(sp.yn, n, x, n + 1),
    **{ours: getattr(sp, theirs) for ours, theirs in RENAMED.items()},
    "eval_jacobi": _jacobi,
}


def _as_expression(x: Num) -> Num:
    if isinstance(x, sp.Basic):
        return x
    x = x.item() if isinstance(x, np.generic) else x
    return sp.Integer(x) if isinstance(x, int) else sp.sympify(x)


class Symbols(Field):
    """A comparison that SymPy cannot settle is a `Condition`; `where` makes it a `Piecewise`."""

    symbolic = True

    def evaluate(self, name: str, formula: Formula, args: Sequence[Num]) -> Num:
        """SymPy writes special functions out, and in a `Float`'s few digits the terms cancel."""
        if name in SCIPY_NAMES and name in MPMATH.functions:
            numbers = self.convert_all(args)
            bits = max((a._prec for a in numbers if a.is_Float), default=0)
            if bits and all(a.is_Float or a.is_Rational for a in numbers):
                with mp.workprec(bits), contextlib.suppress(ValueError, ZeroDivisionError):
                    y = MPMATH.functions[name](*(a._to_mpmath(bits) for a in numbers))
                    if isinstance(y, mp.mpf) and mp.isfinite(y):
                        return sp.Float(y, precision=bits)
        return super().evaluate(name, formula, args)

    def compare(self, relation: str, a: Num, b: Num) -> Any:
        truth = sp.Rel(a, b, relation)
        return bool(truth) if truth in (sp.true, sp.false) else Condition(self, truth)

    def select(self, truth: Any, a: Num, b: Num) -> Num:
        return sp.Piecewise((dense(a), truth), (dense(b), True))

    def is_undefined(self, x: Num) -> Any:
        return x is sp.nan or x is sp.zoo

    def is_complex(self, x: Num) -> bool:
        return bool(x.has(sp.I)) and not x.is_extended_real

    def latex(self, x: Num) -> str:
        return as_latex(x)


def _as_fraction(x: Num) -> Num:
    x = x.item() if isinstance(x, np.generic) else x
    return Fraction(x) if isinstance(x, int) else x


class Fractions(Field):
    """A result that is no fraction, such as sin(1/2), is the exact SymPy number."""

    def evaluate(self, name: str, formula: Formula, args: Sequence[Num]) -> Num:
        result = super().evaluate(name, formula, args)
        if result is sp.zoo or result is sp.nan:
            raise DomainError(f"{name} is not defined at {show_point(args)}")
        return _demoted(result)

    def latex(self, x: Num) -> str:
        return as_latex(sp.sympify(x))


def _demoted(x: Num) -> Num:
    return Fraction(x.p, x.q) if isinstance(x, sp.Rational) else x


def _exactly(function: Formula) -> Formula:
    return lambda *args: function(*map(sp.sympify, args))


SYMBOLS = Symbols("SymPy", _as_expression, FUNCTIONS, rank=40)
FRACTIONS = Fractions(
    "fraction", _as_fraction, {k: _exactly(f) for k, f in SYMBOLS.functions.items()}, rank=5
)
