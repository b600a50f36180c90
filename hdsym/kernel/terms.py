"""Terms: an immutable, shared graph. Building one simplifies nothing."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Any, NamedTuple, NoReturn, TypeAlias

Signs: TypeAlias = frozenset[int]
NEGATIVE, ZERO, POSITIVE = frozenset([-1]), frozenset([0]), frozenset([1])
NONZERO, ANY = NEGATIVE | POSITIVE, frozenset([-1, 0, 1])


class Symbol(NamedTuple):
    name: str
    real: bool = True
    integer: bool = False


@dataclass(frozen=True, eq=False)
class Term:
    """A formula or a condition. Equal terms are one object, so `==` is identity: see `equal`.

    Formulas: number, i, undefined, symbol, add, mul, pow, abs, sign, floor, re, im, where
    and call. Conditions: compare, defined, and, or, not.
    """

    op: str
    args: tuple[Term, ...]
    data: Any
    """The Fraction of a number, the Symbol, the Function of a call, or a comparison's Signs."""
    symbols: frozenset[Term]

    def __add__(self, other: Operand) -> Term:
        return _arithmetic("add", self, other)

    def __radd__(self, other: Operand) -> Term:
        return make("add", other, self)

    def __mul__(self, other: Operand) -> Term:
        return _arithmetic("mul", self, other)

    def __rmul__(self, other: Operand) -> Term:
        return make("mul", other, self)

    def __pow__(self, other: Operand) -> Term:
        return _arithmetic("pow", self, other)

    def __neg__(self) -> Term:
        return -1 * self

    def __sub__(self, other: Operand) -> Term:
        return self + -other

    def __rsub__(self, other: Operand) -> Term:
        return other + -self

    def __truediv__(self, other: Operand) -> Term:
        return self * lift(other) ** -1 if isinstance(other, Term | Real) else NotImplemented

    def __rtruediv__(self, other: Operand) -> Term:
        return other * self**-1

    def __lt__(self, other: Operand) -> Term:
        return compare(self, other, NEGATIVE)

    def __le__(self, other: Operand) -> Term:
        return compare(self, other, NEGATIVE | ZERO)

    def __gt__(self, other: Operand) -> Term:
        return compare(self, other, POSITIVE)

    def __ge__(self, other: Operand) -> Term:
        return compare(self, other, POSITIVE | ZERO)

    def __and__(self, other: Term) -> Term:
        return make("and", self, other)

    def __or__(self, other: Term) -> Term:
        return make("or", self, other)

    def __invert__(self) -> Term:
        return make("not", self)

    def __bool__(self) -> NoReturn:
        raise TypeError("a term has no truth value outside a case")

    def __repr__(self) -> str:
        return f"<{self.op} term>"  # written out, a shared graph can be exponentially long


BINDERS = ("sum", "product", "largest", "smallest", "det", "inverse")
"""For index notation: see `sizes/`."""

Operand: TypeAlias = Term | int | Fraction
_SHARED: weakref.WeakValueDictionary[Any, Term] = weakref.WeakValueDictionary()


def make(op: str, *operands: Operand, data: Any = None) -> Term:
    args = tuple(map(lift, operands))
    term = _SHARED.get((op, args, data))
    if term is None:
        term = Term(op, args, data, frozenset().union(*(a.symbols for a in args)))
        if op in ("symbol", "entry"):  # an entry has the symbol of its whole array
            own = term if op == "symbol" else symbol(data)
            object.__setattr__(term, "symbols", term.symbols | {own})
        elif op in BINDERS:
            object.__setattr__(term, "symbols", term.symbols - set(args[-1 - data : -1]))
        term = _SHARED.setdefault((op, args, data), term)
    return term


def _arithmetic(op: str, a: Term, b: Operand) -> Term:
    """A kind of number that is built on terms gets its turn, as Python's operators provide."""
    return make(op, a, b) if isinstance(b, Term | Real) else NotImplemented


@functools.lru_cache(maxsize=1024)
def number(q: int | Fraction) -> Term:
    return make("number", data=Fraction(q))


def lift(x: Operand) -> Term:
    return x if isinstance(x, Term) else number(x)


def symbol(name: str, real: bool = True, integer: bool = False) -> Term:
    return make("symbol", data=Symbol(name, real or integer, integer))


def compare(a: Operand, b: Operand, signs: Signs) -> Term:
    """The condition that a - b has one of these signs."""
    return make("compare", a, b, data=signs)


def equal(a: Operand, b: Operand) -> Term:
    return compare(a, b, ZERO)


def unequal(a: Operand, b: Operand) -> Term:
    return compare(a, b, NONZERO)


def where(condition: Term, a: Operand, b: Operand) -> Term:
    """Only the branch that is taken needs a value."""
    return make("where", condition, a, b)


TRUE, FALSE, IMAGINARY, UNDEFINED = make("and"), make("or"), make("i"), make("undefined")
NIL, ONE = number(0), number(1)


def subterms(*terms: Term) -> Iterator[Term]:
    """Each distinct subterm once."""
    seen, todo = set(), list(terms)
    while todo:
        term = todo.pop()
        if term not in seen:
            seen.add(term)
            todo += term.args
            yield term


def replace(term: Term, replacements: Mapping[Term, Term]) -> Term:
    done = dict(replacements)

    def visit(t: Term) -> Term:
        if t not in done:
            done[t] = make(t.op, *map(visit, t.args), data=t.data) if t.args else t
        return done[t]

    return visit(term)
