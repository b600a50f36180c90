"""One case, without splitting it: the leaf that closes it for a goal, or what is missing."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from hdsym.kernel import checker
from hdsym.kernel.case import Case
from hdsym.kernel.certificate import Claim, Equal, Goal, Kink, Limit, Outside, Pole
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.ratios import Ratio
from hdsym.kernel.rays import TooShort, axes
from hdsym.kernel.signs import Needs
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import ANY, ZERO, Term, lift, subterms
from hdsym.proof.points import natural
from hdsym.proof.remedies import multiplier
from hdsym.reading.building import is_condition


@dataclass(frozen=True, eq=False)
class Failure:
    reason: str
    left: Ratio | None = None
    """Formula minus derivative, if that is what did not vanish."""
    too_short: bool = False


Step: TypeAlias = Outside | Pole | Limit | Kink | Equal | Needs | Failure
Side: TypeAlias = Literal[-1, 0, 1]
Direction: TypeAlias = tuple[tuple[Term, int], ...]

_NO_SLOPE = "the derivative has no formula here"


def _orders(symbols: frozenset[Term], most: int) -> Iterator[tuple[Term, ...]]:
    """The first few derivatives that there are by these symbols."""
    movers = sorted(symbols, key=natural)
    orders = (itertools.combinations_with_replacement(movers, n) for n in range(1, 7))
    return itertools.islice(itertools.chain(*orders), most)


def _as_step(reason: Unknown) -> Needs | Failure:
    if isinstance(reason, Needs):
        return reason
    return Failure(str(reason), too_short=isinstance(reason, TooShort))


def is_new(case: Case, need: Needs) -> bool:
    """Whether a split would add to the facts."""
    known = case.facts.get(need.term, ANY)
    return len(known) > 1 and (need.sign or 0 in known)


class Leaves:
    """With `kinks_first`, a point is called a kink even if the formula would pass as a slope."""

    def __init__(
        self, claim: Claim, case: Case, *, kinks_first: bool, identities: Collection[Term] = ()
    ) -> None:
        self.claim, self.case, self.kinks_first = claim, case, kinks_first
        self.values, self.variables = case.meaning(claim.real), frozenset(claim.variables)
        self.zeros = [t for t, signs in reversed(case.facts.items()) if signs == ZERO]
        self.zeros = [t for t in self.zeros if t not in identities]
        self.movers = list(
            dict.fromkeys(x for t in self.zeros for x in claim.variables if x in t.symbols)
        )
        self.step = functools.cache(self._step)  # a Hessian has each mixed entry twice
        self._kinks: dict[int, Kink] = {}
        self._kink = functools.cache(self._find_kink)
        self._axes = functools.cache(functools.partial(axes, self.values))
        self._where, self._value = self._outside("where"), self._outside("value")

    def _outside(self, by: Literal["where", "value"]) -> Outside | Needs | Failure | None:
        try:
            return Outside(by) if checker.is_outside(self.claim, self.case, by) else None
        except Unknown as reason:
            return _as_step(reason)

    def _step(self, goal: Goal) -> Step:
        for order, kink in self._kinks.items():
            if order <= goal.order:  # without a gradient, there is no Hessian either
                return kink
        step = self._direct_step(goal)
        if isinstance(step, Kink):
            self._kinks[goal.order] = step
        return self._limit(goal) or step if isinstance(step, Needs | Failure) else step

    def _limit(self, goal: Goal) -> Limit | None:
        for u in self.zeros if self._where is self._value is None else ():
            for by in _orders(u.symbols & self.variables, 3):
                with contextlib.suppress(Unknown, Undefined):
                    checker.check_leaf(self.claim, self.case, Limit(u, by), [goal])
                    return Limit(u, by)
        return None

    def _direct_step(self, goal: Goal) -> Step:
        for found in (self._where, self._value):
            if isinstance(found, Outside):
                return found
        # A `where` that is out of reach is passed over, which only makes the claim harder.
        if isinstance(self._where, Needs) and is_new(self.case, self._where):
            return self._where
        if self._value and not self.zeros:
            return self._value
        formula = self._formula(goal)
        if isinstance(formula, Pole):
            return formula
        if self._value:  # an edge of the domain may show before the rest of the value is known
            edge = (
                self.movers
                and goal.order
                and self._kink(((self.movers[0], 1),), goal.order, goal.order)
            )
            return edge if isinstance(edge, Kink) else self._value
        try:
            if goal.order and not self.values.is_smooth(self.claim.value, self.variables):
                return self._on_border(goal, formula)
            if not isinstance(formula, Ratio):
                return formula
            return self._equal(
                formula - checker.by_rules(self.claim, goal, self.case.meaning), 0, 0
            )
        except Unknown as reason:
            return _as_step(reason)
        except Undefined:  # a slope of the table has a removable point here
            if not self.movers:
                return Failure(_NO_SLOPE)
            return self._limit(goal) or self._on_border(goal, formula)

    def is_unreal(self, goal: Goal) -> bool:
        """Whether a formula passes through complex numbers in this case."""
        if self.claim.real and not all(name.real for name in self.case.ring.names):
            with contextlib.suppress(Unknown), self.case.scope():
                try:
                    self.case.real_form(goal.formula)
                except Undefined:
                    return True
        return False

    def _formula(self, goal: Goal) -> Ratio | Pole | Needs | Failure:
        try:
            return self.case.meaning(goal.strictly_real)(goal.formula)
        except Undefined as reason:
            return self._pole(goal, reason)
        except Unknown as reason:
            return _as_step(reason)

    def _equal(self, left: Ratio, side: Side, depth: int) -> Equal | Needs | Failure:
        try:
            return Equal(side, depth, multiplier(self.case, left))
        except Unknown as reason:
            return reason if isinstance(reason, Needs) else Failure(str(reason), left)

    def _pole(self, goal: Goal, reason: Undefined) -> Pole | Needs | Failure:
        """A witness that the case is thin: a derivative that is not 0, of something constant."""
        step: Needs | Failure = Failure("the formula has no value, perhaps on a whole region")
        causes = list(itertools.islice(filter(self._is_constant, subterms(*reason.args)), 12))
        calls = (u for u in subterms(*self.zeros) if u.op == "call" and self._is_constant(u))
        for u in dict.fromkeys([*causes, *self.zeros, *calls]) if self.zeros else ():
            for by in _orders(u.symbols if u in causes else u.symbols & self.variables, 60):
                try:
                    for more in self._companions(by):
                        with contextlib.suppress(Unknown):
                            checker.check_leaf(self.claim, self.case, Pole(u, by + more), [goal])
                            return Pole(u, by + more)
                    checker.check_leaf(self.claim, self.case, Pole(u, by), [goal])
                    return Pole(u, by)
                except Needs as need:
                    step = step if isinstance(step, Needs) else need
                except (Unknown, Undefined):
                    pass
        return step

    def _companions(self, by: tuple[Term, ...]) -> Iterator[tuple[Term, ...]]:
        """Symbols that may move along with one, so that the equations of `where` keep holding."""
        others = sorted(self.claim.where.symbols - set(by), key=natural)
        if len(by) == 1 and checker.equations(self.claim, self.case, by):
            sets = (itertools.combinations(others, n) for n in (1, 2, 3))
            yield from itertools.islice(itertools.chain(*sets), 20)

    def _is_constant(self, u: Term) -> bool:
        with contextlib.suppress(Unknown, Undefined):
            if u.symbols and not is_condition(u):
                return self.case.form(u).constant() is not None
        return False

    # Where the value's branches meet

    def _on_border(self, goal: Goal, formula: Ratio | Needs | Failure) -> Step:
        missing: list[Needs | Failure] = []
        for depth in (goal.order, goal.order + 2, goal.order + 5):
            missing = []
            for step in filter(None, self._tries(goal, formula, depth)):
                if isinstance(step, Kink | Equal):
                    return step
                missing.append(step)
            if not any(isinstance(step, Failure) and step.too_short for step in missing):
                break
        if isinstance(formula, Needs):
            return formula
        missing.sort(key=lambda step: 0 if isinstance(step, Needs) else 1 if step.left else 2)
        return [*missing, Failure("the value's branches meet here")][0]

    def _tries(
        self, goal: Goal, formula: Ratio | Needs | Failure, depth: int
    ) -> Iterator[Kink | Equal | Needs | Failure | None]:
        movers = self.movers or list(self.claim.variables)
        pairs = itertools.combinations(movers[:5], 2)
        slants: list[Direction] = [((x, 1), (y, s)) for x, y in pairs for s in (1, -1)]
        slants += [tuple((x, 1) for x in movers)] * (len(movers) > 2)
        axes = (self._kink(((x, 1),), depth, goal.order) for x in movers)
        if self.kinks_first:
            yield from axes
        yield self._side(goal, formula, 1, depth)
        yield self._side(goal, formula, -1, depth)
        yield from axes
        yield from (self._kink(direction, depth, goal.order) for direction in slants)

    def _find_kink(self, steps: Direction, depth: int, order: int) -> Kink | Needs | Failure | None:
        direction = {x: lift(d) for x, d in steps}
        try:
            kind: Any = checker.kink(self.claim, self.values, direction, depth, order)
        except Unknown as reason:
            return _as_step(reason)
        except Undefined:
            return None
        return Kink(direction, depth, kind) if kind else None

    def _side(
        self, goal: Goal, formula: Ratio | Needs | Failure, side: Side, depth: int
    ) -> Equal | Needs | Failure | None:
        if not isinstance(formula, Ratio):
            return formula
        try:
            rays = self._axes(side, depth)
            return self._equal(
                formula - checker.by_series(self.claim, goal, self.values, rays, side), side, depth
            )
        except Unknown as reason:
            return _as_step(reason)
        except Undefined:
            return None
