"""Intervals with exact ends, which may be open or infinite."""

from __future__ import annotations

import functools
import math
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from hdsym.kernel.terms import Signs

Bound: TypeAlias = Fraction | int | float
"""The only floats are ±∞."""

End: TypeAlias = tuple[Bound, int]
"""A bound, and 0 if it is reached; else 1 for a lower end and -1 for an upper one."""


@functools.cache
def product(a: Signs, b: Signs) -> Signs:
    return frozenset(s * t for s in a for t in b)


@functools.lru_cache
def raised(signs: Signs, k: int) -> Signs:
    """The signs of xᵏ, for k ≠ 0."""
    return frozenset(s if k % 2 else s * s for s in signs if s or k > 0)


class Interval(NamedTuple):
    low: End = (-math.inf, 1)
    high: End = (math.inf, -1)

    @classmethod
    def beside(cls, q: Bound, signs: Signs) -> Interval:
        """The smallest interval that holds each x for which x - q has one of these signs."""
        nudge = int(0 not in signs)
        return cls(
            cls().low if -1 in signs else (q, nudge), cls().high if 1 in signs else (q, -nudge)
        )

    def signs(self) -> Signs:
        tests = {-1: self.low < (0, 0), 0: self.low <= (0, 0) <= self.high, 1: self.high > (0, 0)}
        return frozenset(filter(tests.get, tests) if self.low <= self.high else ())

    def meet(self, other: Interval) -> Interval:
        return Interval(max(self.low, other.low), min(self.high, other.high))

    def plus(self, other: Interval) -> Interval:
        def end(a: End, b: End) -> End:
            infinite = [x for x in (a[0], b[0]) if isinstance(x, float)]
            return infinite[0] if infinite else a[0] + b[0], a[1] or b[1]

        return Interval(end(self.low, other.low), end(self.high, other.high))

    def times(self, other: Interval) -> Interval:
        return _hull([_times(a, b) for a in self for b in other])

    def power(self, k: int) -> Interval:
        finite = [n for x, _ in self if not isinstance(x, float) for n in x.as_integer_ratio()]
        if k > 1 and k * max([1, *(n.bit_length() for n in finite)]) > 4000:
            return Interval.beside(0, raised(self.signs(), k))
        return _hull(
            [(x**k, bool(nudge)) for x, nudge in self] + [(0, False)] * (0 in self.signs())
        )

    def floor(self) -> Interval:
        """Holds the floor of each number in this interval."""
        (low, _), (high, nudge) = self
        return Interval(
            self.low if isinstance(low, float) else (math.floor(low), 0),
            self.high
            if isinstance(high, float)
            else (math.ceil(high) - 1 if nudge else math.floor(high), 0),
        )

    def integers(self) -> Interval:
        """Holds the integers in this interval."""
        low, nudge = self.low
        first = (
            self.low
            if isinstance(low, float)
            else (math.floor(low) + 1 if nudge else math.ceil(low), 0)
        )
        return Interval(first, self.floor().high)


def _times(a: End, b: End) -> tuple[Bound, bool]:
    """The product of two ends, and whether it is never reached."""
    if a[0] == 0 or b[0] == 0:
        return 0, (0, 0) not in (a, b)
    if isinstance(a[0], float) or isinstance(b[0], float):
        return math.inf if (a[0] > 0) == (b[0] > 0) else -math.inf, True
    return a[0] * b[0], bool(a[1] or b[1])


def _hull(ends: list[tuple[Bound, bool]]) -> Interval:
    return Interval(min((x, int(o)) for x, o in ends), max((x, -int(o)) for x, o in ends))
