"""Builds a certificate: try to close a case, and split it on whatever the kernel finds missing."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from hdsym.kernel import checker
from hdsym.kernel.case import Case, Layout, in_new_case
from hdsym.kernel.certificate import (
    ByGoal,
    ByLaw,
    BySign,
    ByZero,
    Certificate,
    Claim,
    Empty,
    Equal,
    Goal,
    Kink,
    Node,
    Outside,
    Pole,
)  # fmt: skip
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.ratios import Ratio
from hdsym.kernel.rays import Ray
from hdsym.kernel.signs import Needs
from hdsym.kernel.table import Unknown, unfolded_subterms
from hdsym.kernel.terms import ANY, NEGATIVE, NONZERO, POSITIVE, ZERO, Signs, Term, lift, subterms
from hdsym.proof.clock import Clock
from hdsym.proof.emptiness import contradiction
from hdsym.proof.points import Region, estimate_in, natural
from hdsym.proof.remedies import Remedies, multiplier
from hdsym.reading.building import is_condition

MOST_CASES, _MOST_AFTER_REFUTING = 12_000, 40
_MOST_GAPS, _MOST_LAWS, _MOST_SPLITS, _MOST_TRIES, _DEEPEST = 24, 30, 6, 150, 90

_FEW_CASES = 12
"""A short proof says that a point is a kink even if the formula would also pass as a slope."""

Goals: TypeAlias = frozenset[int]


@dataclass(frozen=True)
class Gap:
    """A case that could not be closed. It stands in the tree, and the kernel rejects it there."""

    goals: Goals
    region: Region
    reason: str
    left: Term | None = None


@dataclass(frozen=True)
class Failure:
    reason: str
    left: Ratio | None = None


@dataclass(frozen=True)
class Effort:
    """The remedies that have been tried on the way to a case."""

    laws: frozenset[object] = frozenset()
    splits: int = 0


Step: TypeAlias = Any
"""A leaf, a `Needs` or a `Failure`."""


class Prover:
    """`refuted(gap)` may look for counterexamples there, and returns the goals that have one.

    Without it, the prover tries its remedies on each gap.
    """

    def __init__(
        self,
        claim: Claim,
        clock: Clock,
        refuted: Callable[[Gap], Goals] | None = None,
        most_cases: int = MOST_CASES,
    ) -> None:
        self.claim, self.clock, self.refuted, self.most_cases = claim, clock, refuted, most_cases
        self.variables = frozenset(claim.variables)
        self.gaps: list[Gap] = []
        self.regions: list[tuple[Region, Node]] = []
        """The cases that were closed."""
        self.settled: Goals = frozenset()
        self.concluded: frozenset[Term] = frozenset()
        """The facts that laws have added, which do not narrow a case."""
        self.unreal: dict[str, None] = {}
        """The goals whose formulas are right, but pass through complex numbers."""

    def run(self) -> Certificate:
        def attempt(case: Case) -> Certificate:
            self.case, self.gaps, self.regions, self.cases = case, [], [], 0
            tree = self._node(frozenset(range(len(self.claim.goals))), Effort())
            return Certificate(tree, frozenset(case.ring.used), layout)

        layout = Layout()
        named = [
            t for t in unfolded_subterms(self.claim.value) if t.op in ("symbol", "call", "pow")
        ]
        while layout.room < min(len(self.claim.symbols) + 1.5 * len(named), 64):
            layout.room *= 2
        return in_new_case(attempt, layout, self.clock.tick)

    @property
    def values(self) -> Any:
        return self.case.meaning(self.claim.real)

    def _region(self) -> Region:
        solved = {}
        for s, solution in self.case.ring.solved.items():
            with contextlib.suppress(Unknown):
                solved[s] = solution.term
        return Region(
            tuple(f for f in self.case.facts.items() if f[0] not in self.concluded), solved
        )

    def _node(self, goals: Goals, effort: Effort) -> Any:
        self.clock.tick()
        self.cases += 1
        # Once a goal is refuted, the proof only serves to find other wrong ones.
        most = min(self.most_cases, _MOST_AFTER_REFUTING) if self.settled else self.most_cases
        if self.cases > most or len(self.case.facts) > _DEEPEST:
            raise Unknown("there are too many cases")
        if len(self.gaps) >= (_MOST_GAPS if self.refuted else 1) or goals <= self.settled:
            return Gap(goals, self._region(), "")
        if (witness := self._contradiction(thorough=False)) is not None:
            return Empty(witness)
        goals -= self.settled
        groups: dict[Any, tuple[Step, set[int]]] = {}
        for k, step in self._steps(goals):
            key = (step.term, step.sign) if isinstance(step, Needs) else repr_key(step, k)
            groups.setdefault(key, (step, set()))[1].add(k)
        *firsts, (_, tree) = [
            (frozenset(chosen), self._continue(step, frozenset(chosen), effort))
            for step, chosen in sorted(
                groups.values(), key=lambda g: isinstance(g[0], Needs | Failure)
            )
        ]
        for chosen, first in reversed(firsts):
            tree = ByGoal(chosen, first, tree)
        return tree

    def _contradiction(self, *, thorough: bool) -> Term | None:
        try:
            return contradiction(self.case, thorough=thorough)
        except (Unknown, Undefined):
            return None

    def _continue(self, step: Step, goals: Goals, effort: Effort) -> Any:
        if isinstance(step, Needs):
            if self._is_new(step):
                try:
                    return self._split(step, goals, effort)
                except _Unsplittable as reason:
                    step = Failure(str(reason))
            else:
                step = Failure("a sign is needed that the case cannot settle")
        if isinstance(step, Failure):
            return self._remedy(step, goals, effort)
        self.regions.append((self._region(), step))
        return step

    def _is_new(self, need: Needs) -> bool:
        """Whether a split would add to the facts."""
        known = self.case.facts.get(need.term, ANY)
        return len(known) > 1 and (need.sign or 0 in known)

    def _split(self, need: Needs, goals: Goals, effort: Effort) -> Node:
        if need.sign:
            zero, negative, positive = (
                self._under(need.term, s, goals, effort) for s in (ZERO, NEGATIVE, POSITIVE)
            )
            return BySign(need.term, negative, zero, positive)
        return ByZero(
            need.term, *(self._under(need.term, s, goals, effort) for s in (ZERO, NONZERO))
        )

    def _under(self, term: Term, signs: Signs, goals: Goals, effort: Effort) -> Any:
        with self.case.scope():
            try:
                self.case.assume(term, signs)
            except Unknown as reason:
                raise _Unsplittable(reason) from None
            return self._node(goals, effort)

    def _remedy(self, failure: Failure, goals: Goals, effort: Effort) -> Any:
        left = None
        with contextlib.suppress(Unknown):
            left = failure.left.term if failure.left else None
        gap, fresh = Gap(goals, self._region(), failure.reason, left), effort == Effort()
        if (witness := self._contradiction(thorough=True)) is not None:
            return Empty(witness)
        if self.refuted:
            self.settled |= self.refuted(gap)
            self.gaps.append(gap)
            return gap
        if fresh:
            self.tries, self.stuck = 0, False
        self.tries += 1
        if not self.stuck and self.tries < _MOST_TRIES:
            with contextlib.suppress(_Unsplittable, _NoRemedy):
                gaps = len(self.gaps)
                tree = self._apply_remedy(failure, gap, effort)
                if not fresh or len(self.gaps) == gaps:
                    return tree
        if fresh or not self.stuck:
            self.gaps.append(gap)
        self.stuck = True
        return gap

    def _apply_remedy(self, failure: Failure, gap: Gap, effort: Effort) -> Node:
        try:
            remedies = Remedies(
                self.case, failure.left, estimate_in(self.claim, gap.region, self.clock)
            )
            law = remedies.law(effort.laws) if len(effort.laws) < _MOST_LAWS else None
            need = None if law or effort.splits >= _MOST_SPLITS else remedies.split()
        except (Unknown, Undefined):
            raise _NoRemedy from None
        if law:
            fact = checker.conclusion(self.case, law.name, law.args)
            before, self.concluded = (
                self.concluded,
                self.concluded | {fact[0]} - set(self.case.facts),
            )
            try:
                then = self._under(*fact, gap.goals, Effort(effort.laws | {law}, effort.splits))
            finally:
                self.concluded = before
            return ByLaw(law.name, law.args, then)
        if need is None:
            raise _NoRemedy
        return self._split(need, gap.goals, Effort(effort.laws, effort.splits + 1))

    # One case

    def _steps(self, goals: Goals) -> Iterator[tuple[int, Step]]:
        shared = self._domain()
        border = Border(self.claim, self.case, kinks_first=self.cases < _FEW_CASES)
        for k in sorted(goals):
            yield k, self._step(self.claim.goals[k], shared, border)

    def _domain(self) -> Step | None:
        """None if the case lies in the domain. A `where` that is out of reach is passed over."""
        found: Step | None = None
        for by in ("where", "value"):
            try:
                if checker.is_outside(self.claim, self.case, by):
                    return Outside(by)
            except Needs as need:
                if by == "value" or self._is_new(need):
                    found = found or need
            except Unknown as reason:
                found = found or (Failure(str(reason)) if by == "value" else None)
        return found

    def _step(self, goal: Goal, pending: Step | None, border: Border) -> Step:
        thin = ZERO in self.case.facts.values()
        if isinstance(pending, Outside) or pending and not thin:
            return pending
        formula: Any
        try:
            formula = self.case.meaning(goal.strictly_real)(goal.formula)
        except Undefined as reason:
            formula = self._pole(goal, reason)
            if isinstance(formula, Pole) and not pending:
                return formula
        except Unknown as reason:
            formula = _as_step(reason)
        try:
            if pending:
                if isinstance(formula, Pole) and not (
                    isinstance(pending, Needs) and self._is_about_where(pending)
                ):
                    return formula
                return border.edge(goal.order) or pending
            if goal.order and not self.values.is_smooth(self.claim.value, self.variables):
                return border.step(goal, formula)
            if not isinstance(formula, Ratio):
                return formula
            self._note_unreal(goal)
            return _equal(
                self.case, formula - checker.by_rules(self.claim, goal, self.case.meaning), 0, 0
            )
        except Unknown as reason:
            return _as_step(reason)
        except Undefined:
            return Failure("the derivative has no formula here")

    def _note_unreal(self, goal: Goal) -> None:
        if self.claim.real and not all(name.real for name in self.case.ring.names):
            with contextlib.suppress(Unknown), self.case.scope():
                try:
                    self.case.real_form(goal.formula)
                except Undefined:
                    self.unreal[goal.name] = None

    def _is_about_where(self, need: Needs) -> bool:
        try:
            checker.is_outside(self.claim, self.case, "where")
        except Unknown as found:
            return found is need
        return False

    def _pole(self, goal: Goal, reason: Undefined) -> Step:
        """A witness that the case is thin: a derivative that is not 0, of something that is."""
        causes = [u for u in subterms(*reason.args) if u.symbols and self._is_constant(u)][:12]
        zeros = [t for t, signs in self.case.facts.items() if signs == ZERO]
        calls = [
            u
            for t in zeros
            for u in (t, *t.args, *(b for a in t.args for b in a.args))
            if u.op == "call"
        ]
        step: Step = Failure("the formula has no value, perhaps on a whole region")
        for u in dict.fromkeys([*causes, *reversed(zeros), *calls]) if zeros else ():
            movers = sorted(u.symbols if u in causes else u.symbols & self.variables, key=natural)
            orders = (itertools.combinations_with_replacement(movers, n) for n in range(1, 7))
            for by in itertools.islice(itertools.chain(*orders), 60):
                try:
                    checker.check_leaf(self.claim, self.case, Pole(u, by), [goal])
                    return Pole(u, by)
                except Needs as need:
                    if u not in zeros and not self._is_constant(u):
                        break
                    step = step if isinstance(step, Needs) else need
                except (Unknown, Undefined):
                    if u not in zeros and not self._is_constant(u):
                        break
        return step

    def _is_constant(self, u: Term) -> bool:
        with contextlib.suppress(Unknown, Undefined):
            return not is_condition(u) and self.case.form(u).constant() is not None
        return False


class _Unsplittable(Exception):
    pass


class _NoRemedy(Exception):
    pass


def repr_key(step: Step, k: int) -> Any:
    """Equal leaves share a node."""
    return k if isinstance(step, Failure) else id(step) if isinstance(step, Kink) else step


def _as_step(reason: Unknown) -> Step:
    return reason if isinstance(reason, Needs) else Failure(str(reason))


def _equal(case: Case, left: Ratio, side: Literal[-1, 0, 1], depth: int) -> Step:
    try:
        return Equal(side, depth, multiplier(case, left))
    except Needs as need:
        return need
    except Unknown as reason:
        return Failure(str(reason), left)


class Border:
    """The ways to close a case in which the value's branches meet."""

    def __init__(self, claim: Claim, case: Case, *, kinks_first: bool) -> None:
        self.kinks_first = kinks_first
        self.claim, self.case, self.values = claim, case, case.meaning(claim.real)
        pinned = [t.symbols for t, signs in reversed(case.facts.items()) if signs == ZERO]
        self.movers = list(
            dict.fromkeys(x for symbols in pinned for x in claim.variables if x in symbols)
        )
        self.kink = functools.cache(self._kink)
        self.ray = functools.cache(self._ray)

    def _ray(self, side: int, depth: int, *moved: Term) -> Ray:
        return Ray(self.values, dict.fromkeys(moved, lift(side)), depth)

    def _kink(self, steps: tuple[tuple[Term, int], ...], depth: int, order: int) -> Step | None:
        direction: Mapping[Term, Term] = {x: lift(d) for x, d in steps}
        try:
            kind: Any = checker.kink(self.claim, self.values, direction, depth, order)
        except Unknown as reason:
            return _as_step(reason)
        except Undefined:
            return None
        return Kink(direction, depth, kind) if kind else None

    def edge(self, order: int) -> Kink | None:
        """A kink that shows before the rest of the value is known."""
        found = self.kink(((self.movers[0], 1),), order, order) if self.movers and order else None
        return found if isinstance(found, Kink) else None

    def step(self, goal: Goal, formula: Any) -> Step:
        movers, order = self.movers or list(self.claim.variables), goal.order
        axes = [((x, 1),) for x in movers]
        slants: list[tuple[tuple[Term, int], ...]] = [
            ((x, 1), (y, s)) for x, y in itertools.combinations(movers[:5], 2) for s in (1, -1)
        ]
        slants += [tuple((x, 1) for x in movers)] * (len(movers) > 2)
        seen: list[Step] = []
        for depth in (order, order + 2, order + 5):
            sides = (self._side(goal, formula, side, depth) for side in (1, -1))
            upright, slanted = (
                (self.kink(steps, depth, order) for steps in group) for group in (axes, slants)
            )
            tries = (upright, sides, slanted) if self.kinks_first else (sides, upright, slanted)
            seen = []
            for step in itertools.chain(*tries):
                if isinstance(step, Kink | Equal):
                    return step
                seen.append(step)
            if not any(
                isinstance(step, Failure) and "series is too short" in step.reason for step in seen
            ):
                break
        if isinstance(formula, Needs):
            return formula
        needs = [step for step in seen if isinstance(step, Needs)]
        failures = [step for step in seen if isinstance(step, Failure)]
        return [
            *needs,
            *sorted(failures, key=lambda f: f.left is None),
            Failure("the value's branches meet here"),
        ][0]

    def _side(self, goal: Goal, formula: Any, side: Any, depth: int) -> Step:
        if not isinstance(formula, Ratio):
            return formula
        try:
            rays = functools.partial(self.ray, side, depth)
            truth = checker.by_series(self.claim, goal, self.values, rays, side)
            return _equal(self.case, formula - truth, side, depth)
        except Unknown as reason:
            return _as_step(reason)
        except Undefined:
            return None
