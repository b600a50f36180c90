"""The elementwise operations that both frameworks have, on terms."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from fractions import Fraction

from hdsym.kernel import table
from hdsym.kernel.table import absolute, floor, sign
from hdsym.kernel.terms import Term, equal, where
from hdsym.reading import building
from hdsym.reading.field import CONTEXT, part
from hdsym.rules import SHIPPED

HALF = Fraction(1, 2)


def relation(name: str, a: Term, b: Term) -> Term:
    return building.relation(name, a, b, floats=CONTEXT.get().floats)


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
    "or": lambda a, b: building.negated(building.both(building.negated(a), building.negated(b))),
    "not": building.negated,
    "xor": exclusive_or,
}
