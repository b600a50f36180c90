"""What all readers build alike: literals, infinities, and comparisons as floats make them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from fractions import Fraction

from hdsym.kernel import table
from hdsym.kernel.terms import (
    FALSE,
    IMAGINARY,
    NEGATIVE,
    NIL,
    NONZERO,
    POSITIVE,
    TRUE,
    UNDEFINED,
    ZERO,
    Signs,
    Term,
    compare,
    make,
    number,
    subterms,
    unequal,
    where,
)
from hdsym.reading import Unreadable

RELATIONS: dict[str, Signs] = {
    "lt": NEGATIVE,
    "le": NEGATIVE | ZERO,
    "gt": POSITIVE,
    "ge": POSITIVE | ZERO,
    "eq": ZERO,
    "ne": NONZERO,
}
INFINITY = {side: make("undefined", data=side) for side in (1, -1)}
"""As a number these have no value, but they can be compared with."""

_MOST_BITS = 20_000
_TOTAL = {*"exp sin cos atan erf erfi erfc sinh cosh tanh max min ceiling sinc asinh pi".split()}


def is_condition(t: Term) -> bool:
    return t.op in ("compare", "defined", "and", "or", "not")


def as_number(t: Term) -> Term:
    """A truth value as 1 or 0."""
    return (
        number(int(t is TRUE)) if t in (TRUE, FALSE) else where(t, 1, 0) if is_condition(t) else t
    )


def as_condition(t: Term) -> Term:
    return t if is_condition(t) else relation("ne", t, NIL, floats=True)


def folded(t: Term) -> Term:
    """Arithmetic on rational literals carried out, so that x^(1/2) has a literal exponent."""
    if t.symbols or t.op not in ("add", "mul", "pow"):
        return t
    args = [folded(a) for a in t.args]
    if t.op == "mul" and len(args) == 2 and args[0] is number(-1) and args[1] in INFINITY.values():
        return INFINITY[-args[1].data]
    if not all(a.op == "number" for a in args):
        return t
    values = [a.data for a in args]
    if t.op != "pow":
        return number(sum(values) if t.op == "add" else math.prod(values))
    base, exponent = values
    bits = max(abs(base.numerator), base.denominator).bit_length() - 1
    if exponent.denominator > 1 or not base or max(bits, 1) * abs(exponent) > _MOST_BITS:
        return t
    return number(Fraction(base) ** int(exponent))


@functools.lru_cache(maxsize=1 << 14)
def is_total(t: Term) -> bool:
    """Whether a term plainly has a real value at every real point."""
    if t.op == "pow":
        base, exponent = t.args
        if base.op == "number" and base.data > 0:
            return is_total(exponent)
        return exponent.op == "number" and exponent.data in range(1000) and is_total(base)
    if t.op == "call" and t.data.name not in _TOTAL or t.op in ("undefined", "i", "inverse"):
        return False
    return all(map(is_total, t.args))


def is_number(t: Term, *, on_purpose: bool) -> Term:
    """The condition that a term is not NaN. `on_purpose` is for a program's own test of that."""
    return TRUE if is_total(t) else FALSE if t is UNDEFINED else make("defined", t, data=on_purpose)


def both(a: Term, b: Term) -> Term:
    return b if a is TRUE else a if b is TRUE else FALSE if FALSE in (a, b) else a & b


def either(a: Term, b: Term) -> Term:
    return negated(both(negated(a), negated(b)))


def negated(c: Term) -> Term:
    return FALSE if c is TRUE else TRUE if c is FALSE else c.args[0] if c.op == "not" else ~c


def select(condition: Term, a: Term, b: Term) -> Term:
    if condition in (TRUE, FALSE):
        return a if condition is TRUE else b
    if is_condition(a) and is_condition(b):
        return condition & a | negated(condition) & b
    return where(condition, as_number(a), as_number(b))


def relation(name: str, a: Term, b: Term, *, floats: bool = False) -> Term:
    """a < b for "lt", and so on. Among `floats`, a NaN makes all but "ne" false."""
    signs = RELATIONS[name]
    if floats and name == "ne":
        equal = relation("eq", a, b, floats=True)
        return unequal(a, b) if equal.op == "compare" else negated(equal)
    if name == "ne" and a.op == "where" and a.args[1:] == (number(1), NIL) and b is NIL:
        return a.args[0]  # a truth value that has been a number
    sides = [t.data if t in INFINITY.values() else 0 for t in (a, b)]
    finite = [t for t in (a, b) if t not in INFINITY.values()]
    if any(sides) or a is b and floats:
        truth = TRUE if (sides[0] > sides[1]) - (sides[0] < sides[1]) in signs else FALSE
        if floats or not finite or is_total(t := finite[0]):
            return _at_infinity(name, a, b, truth) if floats and finite else truth
        return compare(t, t, ZERO if truth is TRUE else NONZERO)  # which needs t to have a value
    if a.op == b.op == "number":
        return TRUE if (a.data > b.data) - (a.data < b.data) in signs else FALSE
    tests = [is_number(t, on_purpose=False) for t in (a, b) if floats]
    return both(functools.reduce(both, tests, TRUE), compare(a, b, signs))


def _at_infinity(name: str, a: Term, b: Term, truth: Term) -> Term:
    """A comparison that is `truth` for every finite number, and so a test for ∞ or NaN."""
    t = b if a in INFINITY.values() else a
    if t.op == "where":
        cases = (
            relation(name, *(case if u is t else u for u in (a, b)), floats=True)
            for case in t.args[1:]
        )
        return select(t.args[0], *cases)
    test = is_number(t, on_purpose=True)
    # Even if the answer is no, the question has to be put: the kernel may not be able to tell.
    return test if truth is TRUE else FALSE if test in (TRUE, FALSE) else where(test, 0, 0) > 0


def is_infinite(t: Term) -> Term:
    above, below = (relation("eq", t, infinity, floats=True) for infinity in INFINITY.values())
    return negated(both(negated(above), negated(below)))


def is_finite(t: Term) -> Term:
    return both(
        relation("lt", t, INFINITY[1], floats=True), relation("gt", t, INFINITY[-1], floats=True)
    )


def part_of(name: str, z: Term) -> Term:
    """re, im or abs in real terms, where all symbols are real."""
    if name == "abs" and IMAGINARY not in subterms(z):
        return table.absolute(z)
    a, b = _components(z)
    return a if name == "re" else b if name == "im" else table.sqrt(a**2 + b**2)


@functools.lru_cache(maxsize=1 << 12)
def _components(z: Term) -> tuple[Term, Term]:
    if z is IMAGINARY:
        return NIL, number(1)
    if IMAGINARY not in subterms(z):  # which is still complex, if it is like asin(2)
        plain = is_total(z) or table.is_plainly_real(z)
        return (z, NIL if is_total(z) else NIL * z) if plain else (table.re(z), table.im(z))
    if z.op == "where":
        (a, b), (c, d) = map(_components, z.args[1:])
        return where(z.args[0], a, c), where(z.args[0], b, d)
    a, b = _components(z.args[0])
    if z.op in ("add", "mul"):
        for c, d in map(_components, z.args[1:]):
            a, b = (a + c, b + d) if z.op == "add" else (a * c - b * d, a * d + b * c)
        return a, b
    if z.op == "pow" and z.args[1].op == "number" and z.args[1].data in range(-16, 17):
        k, step = int(z.args[1].data), a + IMAGINARY * b
        return _components(
            make("mul", 1, *[step if k > 0 else (a - IMAGINARY * b) / (a**2 + b**2)] * abs(k))
        )
    if z.data is table.exp:
        return table.exp(a) * table.cos(b), table.exp(a) * table.sin(b)
    if z.data is table.conjugate:
        return a, -b
    raise Unreadable(f"the real part of a complex {getattr(z.data, 'name', z.op)} cannot be read")


def _can_be_infinite(t: Term) -> bool:
    return t in INFINITY.values() or t.op == "where" and any(map(_can_be_infinite, t.args[1:]))


_LIMITS = {
    "exp": (NIL, INFINITY[1]),
    "tanh": (number(-1), number(1)),
    **dict.fromkeys(("expit", "sigmoid", "logistic"), (NIL, number(1))),
}


def applied(name: str, formula: Callable[..., Term], operands: Iterable[Term]) -> Term:
    """A step of a program. The -∞ of a mask passes through a sum, and its exponential is 0."""
    args = list(operands)
    is_sum = name in ("add", "sub", "subtract")
    for k, t in enumerate(args) if is_sum or name in _LIMITS else ():
        if t.op == "where" and _can_be_infinite(t):
            cases = (applied(name, formula, [*args[:k], u, *args[k + 1 :]]) for u in t.args[1:])
            return select(t.args[0], *cases)
        if t in INFINITY.values() and not is_sum:
            return _LIMITS[name][t.data > 0]
        if t in INFINITY.values() and not _can_be_infinite(other := args[1 - k]):
            side = -t.data if k and name != "add" else t.data
            return select(is_number(other, on_purpose=False), INFINITY[side], UNDEFINED)
    result = formula(*args)
    return folded(result) if isinstance(result, Term) else result


def extreme(side: int, a: Term, b: Term) -> Term:
    """The maximum for side 1, and the minimum for -1."""
    if INFINITY[-side] in (a, b):
        return b if a is INFINITY[-side] else a
    return (table.maximum if side > 0 else table.minimum)(a, b)
