"""Terms with indices. An index runs over 0 … size - 1, and each size is at least 1.

entry(i, j)              of an array, whose name is the term's data
origin(size)             the index 0
turn(i)                  ±i + k, modulo the size; its data is the sign and k
same(i, j), upto(i, j)   1 if i = j, or if i ≤ j; else 0
sum, product, largest, smallest, det, inverse   bind the indices that stand before their body
chosen(i, extreme)       1 if a largest or smallest is attained at i; else 0
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hdsym.kernel.table import Unknown, partial, unfolded
from hdsym.kernel.terms import BINDERS, NIL, ONE, Term, make, where

_COUNT = itertools.count()


class Index(NamedTuple):
    name: Any
    size: Term
    real: bool = True
    integer: bool = True


def index(size: Term, name: Any = None) -> Term:
    """Without a name, a new one."""
    return make("symbol", data=Index(next(_COUNT) if name is None else name, size))


def is_index(t: Term) -> bool:
    return isinstance(t.data, Index)


def unturned(i: Term) -> tuple[Term, int, int]:
    """An index or an origin, and the sign and the offset that make `i` from it."""
    return (i.args[0], i.data[0], i.data[1]) if i.op == "turn" else (i, 1, 0)


def turn(i: Term, sign: int, offset: int) -> Term:
    """This permutes an axis, so it does not change a sum."""
    base, s, k = unturned(i)
    data = sign * s if is_index(base) else 1, sign * k + offset
    return base if data == (1, 0) else make("turn", base, data=data)


def size_of(i: Term) -> Term:
    base = unturned(i)[0]
    return base.data.size if is_index(base) else base.args[0]


def solved(a: Term, b: Term) -> tuple[Term, Term]:
    """The equation a = b, with an index or an origin alone on its left."""
    base, sign, offset = unturned(a)
    return base, turn(b, sign, -sign * offset)


def upto(i: Term, j: Term) -> Term:
    if i.op == j.op == "turn" and i.data == j.data == (-1, -1):  # both count from the end
        i, j = j.args[0], i.args[0]
    return make("upto", i, j)


def renamed(t: Term, names: Mapping[Term, Term]) -> Term:
    """With other free indices, none of which may be one that `bind` has made."""

    @functools.cache
    def visit(u: Term) -> Term:
        if u in names or u.symbols.isdisjoint(names):
            return names.get(u, u)
        args = [visit(a) for a in u.args]
        if u.op in ("turn", "upto"):
            return turn(args[0], *u.data) if u.op == "turn" else upto(*args)
        return make(u.op, *args, data=u.data)

    return visit(t)


@functools.lru_cache(maxsize=1 << 16)
def _height(t: Term) -> int:
    return max(map(_height, t.args), default=0) + (t.op in BINDERS)


def bind(op: str, indices: Sequence[Term], body: Term, *free: Term) -> Term:
    """The bound indices get standard names, which nothing inside the body has."""
    height = _height(body)
    standard = {i: index(i.data.size, ("bound", height, k)) for k, i in enumerate(indices)}
    return make(op, *free, *standard.values(), renamed(body, standard), data=len(indices))


def opened(t: Term, indices: Sequence[Term] = ()) -> tuple[list[Term], Term]:
    """The body of a binder, at these indices or at new ones."""
    bound = t.args[-1 - t.data : -1]
    indices = indices or [index(i.data.size) for i in bound]
    return list(indices), renamed(t.args[-1], dict(zip(bound, indices, strict=True)))


def free_indices(t: Term) -> list[Term]:
    """In the order in which they first appear."""
    found: dict[Term, None] = {}
    seen, todo = set(), [t]
    while todo:
        if (u := todo.pop()) not in seen:
            seen.add(u)
            found |= {u: None} if is_index(u) and u in t.symbols else {}
            todo += reversed(u.args)
    return list(found)


@functools.lru_cache(maxsize=1 << 14)
def pattern(t: Term) -> Term:
    """What terms have in common that differ only in the names of their free indices."""
    return renamed(t, {i: index(i.data.size, ("free", k)) for k, i in enumerate(free_indices(t))})


def arrays_in(t: Term) -> frozenset[Term]:
    """The symbols of the arrays and of the single numbers in a term."""
    return frozenset(s for s in t.symbols if not s.data.integer)


def slope(t: Term, by: Term, constant: frozenset[Term] = frozenset()) -> Term:
    """The derivative by one entry. Extremes whose pattern is in `constant` are held so."""
    (array,) = arrays_in(by)

    @functools.cache
    def d(u: Term) -> Term:
        if array not in u.symbols or u.op in ("sign", "floor", "chosen"):
            return NIL
        if u.op in ("entry", "symbol"):
            return make(
                "mul", ONE, *(make("same", i, j) for i, j in zip(u.args, by.args, strict=True))
            )
        if u.op == "where":
            return where(u.args[0], d(u.args[1]), d(u.args[2]))
        if u.op == "call" and u.data.definition:
            return d(unfolded(u))
        if u.op in BINDERS:
            indices, body = opened(u)
            return (
                NIL
                if pattern(u) in constant
                else bind("sum", indices, _weight(u, indices, body) * d(body))
            )
        moving = [(k, d(a)) for k, a in enumerate(u.args) if d(a) is not NIL]
        return make("add", NIL, *(da if u.op == "add" else partial(u, k) * da for k, da in moving))

    return d(t)


def _weight(t: Term, indices: list[Term], body: Term) -> Term:
    """The derivative of a binder by its body at these indices."""

    def inverse(row: Term, column: Term) -> Term:
        return make("inverse", row, column, *t.args[-3:], data=2)

    if t.op == "sum":
        return ONE
    if t.op == "det":
        return t * inverse(indices[1], indices[0])
    if t.op == "inverse":
        return -inverse(t.args[0], indices[0]) * inverse(indices[1], t.args[1])
    if len(indices) > 1:
        raise Unknown(f"{t.op} is taken over one index at a time")
    return t / body if t.op == "product" else make("chosen", *indices, t)
