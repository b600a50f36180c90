"""Looks for points: one at which the claim is about something, and ones at which it fails."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from flint import acb

from hdsym.kernel import checker
from hdsym.kernel.balls import Balls, Imprecise, precision
from hdsym.kernel.certificate import Claim, Goal, Point
from hdsym.kernel.checker import Refuted
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import Term, subterms
from hdsym.proof.clock import Clock
from hdsym.proof.lines import is_float
from hdsym.proof.points import (
    Region,
    Values,
    aimed_points,
    in_balls,
    ordered_symbols,
    points_in,
    simple_points,
    tidied,
)


@dataclass(frozen=True)
class Limits:
    """What rules out points and counterexamples, for reasons that a claim's terms do not hold."""

    admits: Callable[[Values], bool] = lambda point: True
    counts: Callable[[Refuted], bool] = lambda found: True


class Search:
    def __init__(self, claim: Claim, clock: Clock, limits: Limits) -> None:
        self.claim, self.clock, self.admits, self.counts = (
            claim,
            clock,
            limits.admits,
            limits.counts,
        )
        self.discounted = False
        """The kernel found an error that does not count."""
        self.refuted: dict[int, Refuted] = {}
        self.agreeing: list[Values] = []
        """Points at which the value is smooth, and each formula seems to be right."""
        self._simple = simple_points(ordered_symbols(claim))
        self._tried = 0

    @property
    def open(self) -> list[int]:
        return [k for k in range(len(self.claim.goals)) if k not in self.refuted]

    def suspects(self, point: Values, bits: int = 128) -> list[int] | None:
        """The goals that do not seem right at a point; None if it is outside the domain."""
        self.clock.tick()
        claim = self.claim
        try:
            with precision(bits):
                balls = in_balls(point)
                meanings = {real: Balls(balls, real) for real in (False, True)}
                if not meanings[claim.real_where].holds(claim.where) or not self.admits(point):
                    return None
                meanings[claim.real](claim.value)
                return [k for k in self.open if not self._agrees(claim.goals[k], meanings)]
        except Imprecise:
            return self.open if self.admits(point) else None
        except (Unknown, Undefined):
            return None

    def _agrees(self, goal: Goal, meanings: dict[bool, Balls]) -> bool:
        try:
            truth = checker.by_rules(self.claim, goal, meanings.__getitem__)
            left = meanings[goal.strictly_real](goal.formula) - truth
        except (Unknown, Undefined):
            return False
        try:
            return meanings[False].is_zero(left)
        except Imprecise:
            return True

    def try_point(self, point: Values, bits: int = 128) -> None:
        suspects = self.suspects(point, bits)
        if suspects == [] and not self.refuted:
            self.agreeing.append(point)
        for k in suspects or ():
            self._refute(k, point)

    def _refute(self, k: int, values: Values) -> None:
        for point in self.witnesses(values, self.claim.goals[k].order):
            with contextlib.suppress(Unknown):
                found = checker.refute(self.claim, self.claim.goals[k], point, self.clock.tick)
                if self.counts(found):
                    self.refuted[k] = found
                else:
                    self.discounted = True
                return

    def witnesses(self, values: Values, order: int) -> Iterator[Point]:
        """A point with each guess at how it may lie on a border."""
        variables = self.claim.variables
        with contextlib.suppress(Unknown, Undefined), precision(128):
            at = Balls(in_balls(values), self.claim.real)
            at(self.claim.value)
            if not order or at.is_smooth(self.claim.value, frozenset(variables)):
                yield from (Point(values, radius=Fraction(1, 2**bits)) for bits in (20, 70))
                return
        groups = [g for n in (1, 2) for g in itertools.combinations(variables, n)][:10]
        for across in dict.fromkeys([*groups, variables]):
            yield from (Point(values, across, depth) for depth in (order + 1, order + 5))

    def simply(self, count: int, until: Callable[[], bool]) -> None:
        """Try the first simple points, as far as they have not been tried."""
        while self._tried < count and not until():
            self._tried += 1
            self.try_point(next(self._simple))

    def within(self, region: Region, goals: Iterable[int], starts: int) -> None:
        """Try points of one case, with enough digits for the smallest error."""
        for point in points_in(self.claim, region, self.clock, starts):
            if not (wanted := [k for k in goals if k not in self.refuted]):
                return
            for k in self.suspects(point, 2400) or ():
                if k in wanted:
                    self._refute(k, point)

    def sharpen(self) -> None:
        """Trade a counterexample that floats cannot replay for one that they can, if it is near."""
        faint = [
            k
            for k, found in self.refuted.items()
            if not found.on_border and not self._shows(k, found.point.values)
        ]
        for k in faint[:3]:
            start = self.refuted[k].point.values
            scaled = (
                {s: t if s.data.integer else tidied(t * Fraction(2) ** e) for s, t in start.items()}
                for e in (-4, 4, -20, 20, -60, 60)
            )
            for point in itertools.chain(
                itertools.islice(simple_points(ordered_symbols(self.claim)), 24), scaled
            ):
                if self._shows(k, point) and self.admits(point):
                    self._refute(k, point)
                    if self.refuted[k].point.values is point:
                        break

    def _shows(self, k: int, point: Mapping[Term, Term]) -> bool:
        """Whether the point is made of floats, and the error there is well above their rounding."""
        self.clock.tick()
        if not all(
            is_float(t.data) if t.op == "number" else t.op in ("add", "mul", "i")
            for t in subterms(*point.values())
        ):
            return False
        goal = self.claim.goals[k]
        try:
            with precision(128):
                at = Balls(in_balls(point))
                claimed, true = acb(at(goal.formula)), acb(at(checker.truth(self.claim, goal)))
                return bool(
                    abs(claimed - true) > abs(true) * 1e-12 + 1e-200
                    and abs(claimed) + abs(true) < 1e200
                )
        except (Unknown, Undefined):
            return k in self.refuted and self.refuted[k].point.values is point

    def thoroughly(self, until: Callable[[], bool]) -> None:
        def merit(point: Values) -> int:
            return int(self.suspects(point) is not None)

        for point in aimed_points(self.claim, merit, self.clock):
            if until():
                return
            self.try_point(point, 512)
        self.simply(400, until)
