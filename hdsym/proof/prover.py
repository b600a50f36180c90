"""Builds a certificate: try to close a case, and split it on whatever the kernel finds missing."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from hdsym.kernel import checker
from hdsym.kernel.case import Case, Layout, in_new_case
from hdsym.kernel.certificate import (
    ByConstancy,
    ByGoal,
    ByLaw,
    BySign,
    ByZero,
    Certificate,
    Claim,
    Empty,
    Equal,
    Facts,
    Kink,
    Node,
)
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.signs import Needs
from hdsym.kernel.table import Unknown, unfolded_subterms
from hdsym.kernel.terms import NEGATIVE, NIL, NONZERO, POSITIVE, ZERO, Signs, Term
from hdsym.proof.clock import Clock
from hdsym.proof.constancy import vanishing_factor
from hdsym.proof.emptiness import contradiction
from hdsym.proof.leaves import Failure, Leaves, Step, is_new
from hdsym.proof.points import Region, estimate_in
from hdsym.proof.relations import Law
from hdsym.proof.remedies import Remedies, pivot

MOST_CASES = 12_000
_MOST_AFTER_REFUTING = 40
"""Once a goal is refuted, the proof only serves to find other wrong ones."""
_MOST_IN_A_LEMMA = 80
_FEW_CASES = 12
"""While a proof is this short, it is made to read well rather than to be found fast."""
_MOST_GAPS, _MOST_LAWS, _MOST_SPLITS, _DEEPEST = 24, 30, 6, 90

Goals: TypeAlias = frozenset[int]
_OPEN = Empty(NIL)
"""Stands in a tree for a case that is still open. The kernel rejects it there."""


@dataclass(frozen=True)
class Gap:
    """A case that could not be closed."""

    goals: Goals
    region: Region
    reason: str
    left: Term | None = None


@dataclass(frozen=True)
class Path:
    """The goals of a case, and the remedies that were used on the way to it."""

    goals: Goals
    laws: frozenset[Law] = frozenset()
    conclusions: frozenset[Term] = frozenset()
    splits: int = 0
    plan: tuple[Law, ...] = ()
    """Identities that are still to be applied."""


class _Stuck(Exception):
    """No more gaps are worth collecting."""


class Prover:
    """`refuted(gap)` may look for counterexamples there, and returns the goals that have one.

    Without it, the prover tries its remedies on each gap, and stops at the first that stays open.
    """

    def __init__(
        self,
        claim: Claim,
        clock: Clock,
        refuted: Callable[[Gap], Goals] | None = None,
        most_cases: int = MOST_CASES,
        given: Facts | None = None,
        most_gaps: int = _MOST_GAPS,
    ) -> None:
        self.most_gaps = most_gaps
        self.given = given
        """The facts of a lemma, which gets no lemmas of its own."""
        self.claim, self.clock, self.refuted, self.most_cases = claim, clock, refuted, most_cases
        self.gaps: list[Gap] = []
        self.regions: list[tuple[Region, Node]] = []
        """The cases that were closed."""
        self.settled: Goals = frozenset()
        self.unreal: dict[str, None] = {}
        """The goals whose formulas are right, but pass through complex numbers."""

    def run(self) -> Certificate | None:
        def attempt(case: Case) -> Certificate:
            self.case, self.gaps, self.regions, self.cases = case, [], [], 0
            for fact in self.given or ():
                case.assume(*fact)
            tree = self._node(Path(frozenset(range(len(self.claim.goals)))))
            return Certificate(tree, frozenset(case.ring.used), layout)

        layout, parts = Layout(), list(unfolded_subterms(self.claim.value))
        names = len(self.claim.symbols) + 1.5 * sum(
            t.op in ("symbol", "call", "pow") for t in parts
        )
        names += 3 * sum(t.op == "pow" and bool(t.args[1].symbols) for t in parts)
        while layout.room < min(names, 64):
            layout.room *= 2
        with contextlib.suppress(_Stuck):
            certificate = in_new_case(attempt, layout, self.clock.tick)
            return None if self.gaps or self.settled else certificate
        return None

    def _region(self, path: Path) -> Region:
        solved: dict[Term, Term] = {}
        for s, solution in self.case.ring.solved.items():
            with contextlib.suppress(Unknown):
                solved |= {s: solution.term} if s.op == "symbol" else {}
        facts = (fact for fact in self.case.facts.items() if fact[0] not in path.conclusions)
        return Region(tuple(facts), solved)

    def _node(self, path: Path) -> Node:
        self.clock.tick()
        self.cases += 1
        most = min(self.most_cases, _MOST_AFTER_REFUTING) if self.settled else self.most_cases
        if self.cases > most or len(self.case.facts) > _DEEPEST:
            raise Unknown("there are too many cases")
        if path.goals <= self.settled:
            return _OPEN
        if (witness := self._contradiction(thorough=False)) is not None:
            return Empty(witness)
        *firsts, (_, tree) = [
            (goals, self._continue(step, dataclasses.replace(path, goals=goals)))
            for step, goals in self._grouped_steps(path)
        ]
        for chosen, first in reversed(firsts):
            tree = ByGoal(chosen, first, tree)
        return tree

    def _grouped_steps(self, path: Path) -> list[tuple[Step, Goals]]:
        """Goals that take the same next step share a node. The leaves come first."""
        leaves = Leaves(
            self.claim, self.case, kinks_first=self.cases < _FEW_CASES, identities=path.conclusions
        )
        groups: dict[Any, tuple[Step, set[int]]] = {}
        for k in sorted(path.goals - self.settled):
            step = leaves.step(goal := self.claim.goals[k])
            if isinstance(step, Equal) and not step.side and leaves.is_unreal(goal):
                self.unreal[goal.name] = None
            key = (
                (step.term, step.sign)
                if isinstance(step, Needs)
                else id(step)
                if isinstance(step, Kink)
                else step
            )
            groups.setdefault(key, (step, set()))[1].add(k)
        found = [(step, frozenset(chosen)) for step, chosen in groups.values()]
        return sorted(found, key=lambda group: isinstance(group[0], Needs | Failure))

    def _contradiction(self, *, thorough: bool) -> Term | None:
        with contextlib.suppress(Unknown, Undefined):
            return contradiction(self.case, thorough=thorough)
        return None

    def _continue(self, step: Step, path: Path) -> Node:
        if isinstance(step, Needs):
            if is_new(self.case, step):
                return self._split(step, path)
            step = Failure("a sign is needed that the case cannot settle")
        if isinstance(step, Failure):
            return self._mend(step, path)
        self.regions.append((self._region(path), step))
        return step

    def _split(self, need: Needs, path: Path) -> Node:
        zero = self._under(need.term, ZERO, path)
        if not need.sign:
            return ByZero(need.term, zero, self._under(need.term, NONZERO, path))
        negative, positive = (self._under(need.term, s, path) for s in (NEGATIVE, POSITIVE))
        return BySign(need.term, negative, zero, positive)

    def _under(self, term: Term, signs: Signs, path: Path, unknown: Term | None = None) -> Node:
        with self.case.scope():
            try:
                self.case.assume(term, signs, unknown)
            except Unknown as reason:
                return self._leave_open(Failure(str(reason)), path)
            return self._node(path)

    def _mend(self, failure: Failure, path: Path) -> Node:
        if not path.plan and (witness := self._contradiction(thorough=True)) is not None:
            return Empty(witness)
        if self.refuted:
            return self._leave_open(failure, path)
        while path.plan:
            law, rest = path.plan[0], dataclasses.replace(path, plan=path.plan[1:])
            try:
                found = pivot(self.case, law)
            except (Unknown, Undefined):  # in this part of the case, it does not apply
                pass
            else:
                if not isinstance(found, Needs):
                    return self._by_law(law, rest, found)
                if is_new(self.case, found):
                    return self._split(found, path)
            path = dataclasses.replace(rest, laws=path.laws | {law})
        return self._remedy(failure, path)

    def _remedy(self, failure: Failure, path: Path) -> Node:
        plan, found, need, lemma = list[Law](), None, None, None
        with contextlib.suppress(Unknown, Undefined):
            estimate = estimate_in(self.claim, self._region(path), self.clock)
            remedies = Remedies(self.case, failure.left, estimate)
            if len(path.laws) < _MOST_LAWS:
                plan = remedies.plan(path.laws)
                found = None if plan else remedies.law(path.laws)
            if not (plan or found) and failure.left and self.given is None:
                lemma = vanishing_factor(self.case, failure.left, estimate, self._lemma)
            need = None if plan or found or path.splits >= _MOST_SPLITS else remedies.split()
        if plan:
            return self._mend(failure, dataclasses.replace(path, plan=tuple(plan)))
        if found:
            return self._by_law(found, path)
        if lemma:
            further = dataclasses.replace(path, conclusions=path.conclusions | {lemma[0].term})
            return ByConstancy(*lemma, self._under(lemma[0].term, ZERO, further))
        if need:
            return self._split(need, dataclasses.replace(path, splits=path.splits + 1))
        return self._leave_open(failure, path)

    def _by_law(self, law: Law, path: Path, unknown: Term | None = None) -> Node:
        term, signs = checker.conclusion(self.case, law.name, law.args)
        conclusions = path.conclusions | {term} - set(self.case.facts)
        further = dataclasses.replace(path, laws=path.laws | {law}, conclusions=conclusions)
        return ByLaw(law.name, law.args, self._under(term, signs, further, unknown), unknown)

    def _lemma(self, claim: Claim, given: Facts) -> Certificate | None:
        return Prover(claim, self.clock, None, _MOST_IN_A_LEMMA, given).run()

    def _leave_open(self, failure: Failure, path: Path) -> Node:
        left = None
        with contextlib.suppress(Unknown):
            left = failure.left.term if failure.left else None
        self.gaps.append(Gap(path.goals, self._region(path), failure.reason, left))
        if self.refuted:
            self.settled |= self.refuted(self.gaps[-1])
        if not self.refuted or len(self.gaps) >= (_MOST_GAPS if self.settled else self.most_gaps):
            raise _Stuck
        return _OPEN
