"""Side conditions that a term's form shows, for every size and whichever indices coincide."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from fractions import Fraction

from hdsym.kernel import table
from hdsym.kernel.sizes.notation import arrays_in, is_index, opened, pattern
from hdsym.kernel.table import Unknown, unfolded
from hdsym.kernel.terms import BINDERS, NIL, Term, make

EXTREMES = ("largest", "smallest")
_ENTIRE = (table.exp, table.sin, table.cos, table.atan, table.erf, table.erfi, table.pi.data)


def steps(t: Term) -> Iterator[tuple[Term, bool]]:
    """Each step of a computation, and whether it is carried out whatever the branches are."""
    seen, todo = set(), [(t, True)]
    while todo:
        u, always = todo.pop()
        if (pattern(u), always) in seen:
            continue
        seen.add((pattern(u), always))
        if u.op == "call" and u.data.definition:
            todo.append((unfolded(u), always))
            continue
        known = u.op != "call" or u.data in (*_ENTIRE, table.log)
        if is_index(u) or u.op in ("turn", "origin"):
            raise Unknown("an index is used as a number")
        if not known or u.op in ("floor", "re", "im", "i", "undefined"):
            raise Unknown(f"{getattr(u.data, 'name', u.op)} is not covered in index notation")
        yield u, always
        if u.op in BINDERS:
            todo.append((opened(u)[1], always))
        elif u.op not in ("entry", "same", "upto", "chosen"):
            first = always and u.op not in ("and", "or", "defined")
            todo += [(a, first and (k == 0 or u.op != "where")) for k, a in enumerate(u.args)]


def radicand(t: Term) -> Term | None:
    """What a step needs to be positive, but for a thin set."""
    whole = t.op == "pow" and t.args[1].op == "number" and t.args[1].data.denominator == 1
    return t.args[0] if t.op == "pow" and not whole or t.data is table.log else None


def divisor(t: Term) -> Term | None:
    """What a step cannot do without being nonzero."""
    if t.op == "inverse":
        return make("det", *t.args[2:], data=2)
    falling = t.op == "pow" and t.args[1].op == "number" and t.args[1].data < 0
    return t.args[0] if falling or t.data is table.log else None


def least(t: Term) -> Fraction | float:
    """A lower bound for a sum or a product of numbers and sizes; -∞ for any other term."""
    if t.op == "number" or t.op == "symbol" and t.data.integer and not is_index(t):
        return Fraction(t.data if t.op == "number" else 1)
    if t.op not in ("add", "mul") or arrays_in(t):
        return -math.inf
    bounds = [least(a) for a in t.args]
    plain = min(bounds) >= 0 or all(a.op == "number" for a in t.args)
    return sum(bounds) if t.op == "add" else math.prod(bounds) if plain else -math.inf


def _is_whole(t: Term) -> bool:
    if t.op in ("sum", "where"):
        return all(map(_is_whole, t.args[1:] if t.op == "where" else t.args[-1:]))
    return t.op == "number" and t.data.denominator == 1


def is_test_of_a_count(t: Term) -> bool:
    """Whether t compares a whole number with a fraction, as `any` does. The two never meet."""
    if t.op != "compare":
        return False
    count, limit = t.args
    return _is_whole(count) and limit.op == "number" and limit.data.denominator > 1


class Knowledge:
    """Patterns of terms that are > 0, ≥ 0 or ≠ 0 at all indices, wherever anything is claimed."""

    def __init__(self) -> None:
        self.nonnegative: set[Term] = set()
        self.nonzero: set[Term] = set()

    def is_nonnegative(self, t: Term) -> bool:
        if pattern(t) in self.nonnegative or t.op in ("abs", "same", "upto", "chosen"):
            return True
        if least(t) >= 0:
            return True
        if t.op == "pow":
            even = t.args[1].op == "number" and t.args[1].data % 2 != 1
            return even or self.is_nonnegative(t.args[0])
        if t.op == "call":
            if t.data is table.maximum:
                return any(map(self.is_nonnegative, t.args))
            return self.is_nonnegative(unfolded(t)) if t.data.definition else t.data.between[0] >= 0
        if t.op in BINDERS:
            return t.op not in ("det", "inverse") and self.is_nonnegative(opened(t)[1])
        if t.op == "mul":
            return all(t.args.count(a) % 2 == 0 or self.is_nonnegative(a) for a in t.args)
        return t.op in ("add", "where") and all(map(self.is_nonnegative, t.args[t.op == "where" :]))

    def is_positive(self, t: Term) -> bool:
        """At every point, and not just at almost every one."""
        if least(t) > 0:
            return True
        if t.op == "call" and not t.data.definition:
            return bool(t.data.between[0] >= 0)
        if t.op in ("sum", "pow", "mul"):
            parts = t.args if t.op == "mul" else [opened(t)[1] if t.op == "sum" else t.args[0]]
            if all(map(self.is_positive, parts)):
                return True
        given = pattern(t) in self.nonzero or t.op == "add" and any(map(self.is_positive, t.args))
        return given and self.is_nonnegative(t)

    def is_thin(self, t: Term, *, or_zero: bool = False) -> bool:
        """Whether the points at which t is 0 have measure 0, at each size.

        With `or_zero`, it may also be a plain 0 on one side of a branch.
        """
        if t.op == "call" and t.data.definition:
            return self.is_thin(unfolded(t), or_zero=or_zero)
        if pattern(t) in self.nonzero or self.is_positive(t) or t.op == "entry":
            return True
        if t.op in ("number", "symbol", "same", "upto", "chosen"):
            return or_zero or t.op in ("number", "symbol") and t is not NIL and not is_index(t)
        if t.op in ("mul", "where"):
            return all(self.is_thin(a, or_zero=or_zero) for a in t.args[t.op == "where" :])
        if t.op in ("pow", "abs", "sign"):
            return self.is_thin(t.args[0], or_zero=or_zero and t.op != "pow")
        if t.op == "add":
            return self._is_thin_sum(t, or_zero)
        if t.op not in BINDERS or t.op == "inverse":
            return False
        indices, body = opened(t)
        if t.op == "det":
            return body.op == "entry" and set(indices) <= set(body.args)
        if t.op == "sum":
            return self.is_nonnegative(body) and self.is_thin(body) or _is_multilinear(t)
        return self.is_thin(body)

    def _is_thin_sum(self, t: Term, or_zero: bool) -> bool:
        if or_zero and _is_of_indices(t):
            return True
        if all(map(self.is_nonnegative, t.args)) and any(map(self.is_thin, t.args)):
            return True
        moving, fixed = [a for a in t.args if arrays_in(a)], [a for a in t.args if not arrays_in(a)]
        if len(moving) == len(fixed) == 1 and _degree(moving[0]) and self.is_thin(fixed[0]):
            return True  # scaling all arrays changes it
        for k, a in enumerate(t.args):
            others = frozenset[Term]().union(*map(arrays_in, t.args[:k] + t.args[k + 1 :]))
            if _is_multilinear(a) and arrays_in(a) - others:
                return True
        for a in (unfolded(a) if a.op == "call" and a.data.definition else a for a in moving):
            if a.op == "where" and len(moving) == 1:
                cases = [make("add", case, *fixed) for case in a.args[1:]]
                return all(
                    self.is_thin(c) or or_zero and not arrays_in(c) and not c.symbols for c in cases
                )
        return False

    def has_thin_ties(self, extreme: Term) -> bool:
        """Whether the extreme is attained at one index only, at almost every point."""
        (i,), body = opened(extreme)
        while body.op in EXTREMES:
            body = opened(body)[1]
        body = body.args[0] if body.op == "abs" else body
        return body.op == "entry" and any(i in a.symbols for a in body.args)


def _is_of_indices(t: Term) -> bool:
    """Whether a term is made of numbers and indicators alone."""
    if t.op in ("add", "mul"):
        return all(map(_is_of_indices, t.args))
    return t.op in ("number", "same", "upto", "chosen")


def _is_multilinear(t: Term) -> bool:
    """Whether t is a sum of products of entries from different arrays: no zero polynomial."""
    if t.op == "sum":
        return _is_multilinear(t.args[-1])
    if t.op == "mul":
        moving = [a for a in t.args if a.op != "number" or a is NIL]
        separate = sum(len(arrays_in(a)) for a in moving) == len(arrays_in(t))
        return separate and all(map(_is_multilinear, moving))
    return t.op == "entry" or t.op == "symbol" and not t.data.integer


@functools.lru_cache(maxsize=1 << 12)
def _degree(t: Term) -> Fraction | None:
    """The d for which scaling every array by s > 0 scales the term by sᵈ, if its form shows one."""
    if not arrays_in(t) or t.op in ("entry", "symbol"):
        return Fraction(bool(arrays_in(t)))
    if t.op in ("sum", "abs", *EXTREMES):
        return _degree(t.args[-1])
    degrees = [d for a in t.args if (d := _degree(a)) is not None]
    if len(degrees) < len(t.args):
        return None
    if t.op == "pow" and t.args[1].op == "number":
        return Fraction(degrees[0] * t.args[1].data)
    return (
        sum(degrees, Fraction(0))
        if t.op == "mul"
        else degrees[0]
        if t.op == "add" and len(set(degrees)) == 1
        else None
    )
