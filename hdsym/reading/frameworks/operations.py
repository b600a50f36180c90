"""The elementwise operations that both frameworks have, on terms."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from fractions import Fraction

from hdsym.kernel import table
from hdsym.kernel.sizes.conditions import least
from hdsym.kernel.sizes.notation import is_index
from hdsym.kernel.table import absolute, floor, sign
from hdsym.kernel.terms import FALSE, TRUE, Term, equal, where
from hdsym.reading import building
from hdsym.reading.arrays.grid import common, indicator, needs_numbers
from hdsym.reading.field import CONTEXT, part
from hdsym.rules import SHIPPED

HALF = Fraction(1, 2)


def relation(name: str, a: Term, b: Term) -> Term:
    if a.symbols and b.op == "number" and least(a) > b.data:
        return TRUE if 1 in building.RELATIONS[name] else FALSE
    (i, m), (j, n) = _as_position(a), _as_position(b)
    if i is None or j is None:
        return building.relation(name, a, b, floats=CONTEXT.get().floats)
    if name in ("gt", "ge"):
        return relation("lt" if name == "gt" else "le", b, a)
    common(i.data.size, j.data.size)
    if name in ("eq", "ne") and m == n:
        return indicator("same", i, j) > 0 if name == "eq" else indicator("same", i, j) <= 0
    if name in ("eq", "ne") or (lead := n - m - (name == "lt")) not in (0, -1):
        needs_numbers("a band away from the diagonal")
    return indicator("upto", j, i) <= 0 if lead else indicator("upto", i, j) > 0


def _as_position(t: Term) -> tuple[Term | None, Fraction]:
    """An index and a number whose sum the term is, as in the masks of `eye` and `tril`."""
    if t.op == "add" and len(t.args) == 2 and t.args[1].op == "number":
        i, offset = _as_position(t.args[0])
        return i, offset + t.args[1].data
    return t if is_index(t) else None, Fraction(0)


def truncated(x: Term) -> Term:
    return sign(x) * floor(absolute(x))


def rounded(x: Term) -> Term:
    """To the nearest integer, and from a tie to the even one."""
    up = floor(x + HALF)
    return where(equal(up, x + HALF), 2 * floor(up / 2), up)


def remainder(x: Term, y: Term) -> Term:
    """With the sign of x, as in C."""
    return x - y * truncated(x / y)


def scaled_bessel(order: int, x: Term) -> Term:
    return table.besseli(order, x) * table.exp(-absolute(x))


def exclusive_or(a: Term, b: Term) -> Term:
    return building.select(a, building.negated(b), b)


_SHARED = """exp exp2 expm1 log log2 log10 log1p sqrt cbrt sin cos tan sinh cosh tanh asin acos atan
    asinh acosh atanh atan2 hypot floor ceil erf erfc erfinv digamma polygamma maximum minimum
    logaddexp"""
ON_NUMBERS: dict[str, Callable[..., Term]] = {
    **{name: SHIPPED[name] for name in _SHARED.split()},
    **{name: functools.partial(relation, name) for name in building.RELATIONS},
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "abs": functools.partial(part, "abs"),
    "sign": sign,
    "square": lambda x: x**2,
    "rsqrt": lambda x: x**-HALF,
    "lgamma": SHIPPED["gammaln"],
    "real": functools.partial(part, "re"),
    "imag": functools.partial(part, "im"),
    "conj": table.conjugate,
}
ON_TRUTHS: dict[str, Callable[..., Term]] = {
    "and": building.both,
    "or": building.either,
    "not": building.negated,
    "xor": exclusive_or,
}
