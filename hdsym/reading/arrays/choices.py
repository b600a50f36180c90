"""Masks, positions and orders that depend on the entries. Each choice is a branch."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from fractions import Fraction

from flint import fmpq

from hdsym.kernel.balls import Balls, precision
from hdsym.kernel.case import Layout, until_it_fits
from hdsym.kernel.meaning import Undefined, gap
from hdsym.kernel.sizes.conditions import Knowledge
from hdsym.kernel.sizes.normal import Normal
from hdsym.kernel.sizes.notation import arrays_in, is_index
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import BINDERS, FALSE, TRUE, Term, make, number, replace, subterms, symbol
from hdsym.reading import Unreadable, building
from hdsym.reading.arrays.grid import needs_numbers
from hdsym.reading.field import CONTEXT
from hdsym.reading.traced import stop


def exact(t: Term) -> Term:
    """A constant as a literal, if it is rational; any other term as it is."""
    if not t.symbols and t.args:
        with contextlib.suppress(Unknown, Undefined), precision(64):
            if building.is_condition(t):
                return TRUE if Balls({}).holds(t) else FALSE
            if isinstance(x := Balls({})(t), fmpq):
                return number(Fraction(int(x.p), int(x.q)))
    return t


@functools.lru_cache(maxsize=1 << 12)
def is_discrete(t: Term) -> bool:
    """Whether a term depends on its real symbols only through its branches."""
    if t.op in ("symbol", "entry"):
        return not arrays_in(t)
    return all(map(is_discrete, t.args[t.op == "where" :]))


def _on_this_path(t: Term) -> Term:
    if t.op == "where":
        return _on_this_path(t.args[1 if holds(t.args[0]) else 2])
    return exact(make(t.op, *map(_on_this_path, t.args), data=t.data) if t.symbols else t)


def _in_normal_form(question: Callable[[Normal], Term | None]) -> Term | None:
    layout = Layout()
    with contextlib.suppress(Unknown):
        return until_it_fits(
            lambda: question(Normal(Knowledge(), layout, lambda: None)), layout, lambda: None
        )
    return None


@functools.lru_cache(maxsize=1 << 12)
def _unless_certain(c: Term) -> Term:
    """x > x - 1 is no branch, and neither is whether AAᵀ + I has a Cholesky factor."""

    def sign(normal: Normal) -> Term | None:
        steps = (t for t in subterms(*c.args) if t.op not in ("symbol", "number", "add", "mul"))
        q = normal(replace(gap(c), {t: symbol(f"\0{k}") for k, t in enumerate(steps)})).constant()
        return None if q is None else TRUE if (q > 0) - (q < 0) in c.data else FALSE

    def has_value(normal: Normal) -> Term | None:
        return TRUE if normal.has_value(c.args[0]) else None

    if c.op == "and" and all(_unless_certain(part) is TRUE for part in c.args):
        return TRUE
    is_plain = c.op == "compare" and all(map(building.is_total, c.args))
    answer = (
        _in_normal_form(sign if is_plain else has_value) if is_plain or c.op == "defined" else None
    )
    return c if answer is None else answer


def holds(condition: Term) -> bool:
    if any(map(is_index, condition.symbols)) or condition.symbols and not arrays_in(condition):
        needs_numbers("a branch on a size")
    if condition.op == "not":
        return not holds(condition.args[0])
    if any(t.op in BINDERS for t in subterms(condition)):
        return CONTEXT.get().branch(condition)
    c = _on_this_path(condition) if is_discrete(condition) else _unless_certain(condition)
    return c is TRUE if c in (TRUE, FALSE) else CONTEXT.get().branch(c)


def whole_number(t: Term) -> int:
    if any(s.data.integer for s in t.symbols):
        needs_numbers("a size that is used as a Python number")
    t = building.as_number(t)
    if not is_discrete(t) or (t := _on_this_path(t)).op != "number" or t.data.denominator > 1:
        stop(Unreadable("the function converts an entry to a plain number, or to an index"))
    return int(t.data)


def _before(a: Term, b: Term) -> Term:
    return building.relation("lt", a, b, floats=True)


def position_of_extreme(side: int, row: Sequence[Term]) -> Term:
    """The first place of the largest entry for side 1, and of the smallest for -1."""

    @functools.cache
    def from_here(best: int, k: int) -> Term:
        if k == len(row):
            return number(best)
        better = _before(*(row[best], row[k])[::side])
        return building.select(better, from_here(k, k + 1), from_here(best, k + 1))

    return from_here(0, 1)


def order(row: Sequence[Term]) -> list[Term]:
    """The positions that sort a row. Equal entries keep their order."""
    found: list[int] = []
    for k, t in enumerate(row):
        place = len(found)
        while place and holds(_before(t, row[found[place - 1]])):
            place -= 1
        found.insert(place, k)
    return list(map(number, found))
