"""From a problem to its verdict: "proved" and "refuted" are made here, from the kernel's word."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Sequence

from hdsym.arrays.standing_in import users_code
from hdsym.kernel.certificate import Claim, Goal, Outside, Pole
from hdsym.kernel.checker import Proved, Refuted
from hdsym.kernel.table import unfolded_subterms
from hdsym.kernel.terms import TRUE, Term
from hdsym.proof.clock import Clock, OutOfTime
from hdsym.proof.decide import Findings, decide
from hdsym.proof.points import Values
from hdsym.proof.prover import Gap
from hdsym.proof.search import Limits
from hdsym.reading import first_line
from hdsym.reading.blind_spots import caught_by
from hdsym.verification import doubts, explain, summary
from hdsym.verification.diagnosis import Diagnosis
from hdsym.verification.net import Net, beside, points_of
from hdsym.verification.problem import Problem
from hdsym.verification.verdict import Verdict
from hdsym.verification.wording import Wording

_ALIKE_WHEN_TRACED = {"ImportError", "ModuleNotFoundError", "ValueError", "AssertionError"}
_CATCH_DIVISIONS = {"ZeroDivisionError", "ArithmeticError", "Exception", "BaseException"}
_OVERTIME = 2.0
"""Seconds beyond the time limit for putting a verdict into words."""


def judge(problem: Problem, value: Term, goals: Sequence[Goal], where: Term = TRUE) -> Verdict:
    """Prove or refute every goal, within about the problem's time limit."""
    blank = Verdict("undecided", "a formula", problem.domain)
    try:
        claim = problem.claim(value, goals, where)
        counts = functools.partial(doubts.counts, floats=problem.expressions.floats)
        found = decide(claim, problem.clock, limits=Limits(problem.expressions.admits, counts))
        words, late = Wording(problem, claim), Clock(problem.clock.left + _OVERTIME)
        with (
            contextlib.suppress(OutOfTime, RecursionError),
            Clock(_OVERTIME / 4 + problem.clock.left / 4).enforced(),
        ):
            shown = words.shown(where) if where is not TRUE else None
            blank = dataclasses.replace(
                blank, subject=words.shown(claim.value), where=shown, claim=words.headline()
            )
        notes = problem.notes + problem.expressions.notes()
        assumptions = _assumptions(claim) + problem.assumptions
        blank = dataclasses.replace(blank, notes=notes, assumptions=assumptions)
        with late.enforced():
            if (verdict := _verdict(blank, problem, words, found, late)) is not None:
                return verdict
    except (OutOfTime, RecursionError) as reason:
        return dataclasses.replace(
            blank,
            leftover=[
                str(reason)
                if isinstance(reason, OutOfTime)
                else "the formulas are nested too deeply"
            ],
        )
    except Exception as error:  # which decides nothing, and must not look like a refutation
        return dataclasses.replace(
            blank, leftover=[f"the verifier failed with {first_line(error)}"]
        )
    raise ValueError(
        f"the domain is empty: there is no {problem.domain} point"
        + ("" if blank.where is None else f" with {words.text(where)}")
        + f" at which {words.text(value)} can be evaluated and differentiated"
        + "".join(f" ({note})" for note in problem.notes)
    )


def _assumptions(claim: Claim) -> list[str]:
    calls = (t.data for t in unfolded_subterms(*claim.terms) if t.op == "call" and t.args)
    return sorted({f.assumption for f in calls if f.assumption})


def _verdict(
    blank: Verdict, problem: Problem, words: Wording, found: Findings, clock: Clock
) -> Verdict | None:
    """None if the domain is empty."""
    claim = words.claim

    def caught(points: Iterable[Values]) -> str | None:
        net = Net(claim, problem.expressions)
        return net.disagreement(problem.programs, list(points)) if problem.programs else None

    if found.empty:
        if not (mismatch := caught(points_of(claim, found.regions, clock))):
            return None
    elif found.refuted:
        if not (mismatch := caught(p for r in found.refuted for p in beside(dict(r.point.values)))):
            return _refuted(blank, problem, words, found.refuted, clock)
    elif found.proved:
        unread = [*problem.unread, _unread_fallback(problem, found)][0]
        if not (mismatch := caught(points_of(claim, found.regions, clock)) or unread):
            return _proved(blank, words, found.proved, found.unreal)
    else:
        return _undecided(blank, words, found)
    return dataclasses.replace(blank, leftover=[mismatch])


def _unread_fallback(problem: Problem, found: Findings) -> str | None:
    """Traced numbers raise other errors than floats do, so an `except` may hide a branch.

    An exercise asks less: only that no fallback stands in where the reading has no value.
    """
    has_holes = any(leaf == Outside("value") or isinstance(leaf, Pole) for _, leaf in found.regions)
    for program in problem.programs:
        errors = {name for code in users_code(program.run) for name in caught_by(code)}
        if problem.only_scalars:
            errors &= _CATCH_DIVISIONS if has_holes else set()
        if errors := errors - _ALIKE_WHEN_TRACED:
            return (
                f"{program.name} catches {min(errors)}, and its fallback cannot be read. "
                "Use a condition for that case"
            )
    return None


def _proved(blank: Verdict, words: Wording, proof: Proved, unreal: Sequence[str]) -> Verdict:
    notes = [
        f"{name} passes through complex numbers on a region, where floats give NaN"
        for name in unreal
    ]
    return dataclasses.replace(
        blank,
        status="proved",
        steps=summary.steps(words, proof),
        axioms=summary.axioms(proof.claim),
        excluded=summary.excluded(words, proof),
        notes=blank.notes + notes,
        is_axiom=summary.restates_an_axiom(proof.claim),
        explanation=functools.partial(explain.proof, words, proof),
    )


def _refuted(
    blank: Verdict, problem: Problem, words: Wording, refuted: Sequence[Refuted], clock: Clock
) -> Verdict:
    budget = clock.share(0.6, 3)
    diagnoses = [Diagnosis(problem, words, entry, budget) for entry in refuted]
    mistakes = [diagnosis.mistake() for diagnosis in diagnoses]
    return dataclasses.replace(
        blank,
        status="refuted",
        counterexample=dict(mistakes[0].point),
        mistakes=mistakes,
        notes=[note for diagnosis in diagnoses for note in diagnosis.notes()] + blank.notes,
        explanation=functools.partial(explain.refutation, words, refuted, mistakes),
    )


def _undecided(blank: Verdict, words: Wording, found: Findings) -> Verdict:
    def text(gap: Gap) -> str:
        names = ", ".join(words.claim.goals[k].name for k in sorted(gap.goals)[:3])
        left = "" if gap.left is None else f": {words.text(gap.left)} is left"
        return f"{names}: {gap.reason}{left}" + (
            f" (where {words.facts(gap.region.facts[:6])})" if gap.region.facts else ""
        )

    leftover = list(dict.fromkeys([*found.obstacles, *map(text, found.gaps[:6])]))
    if found.discounted:
        leftover.insert(0, "the formulas differ only within the rounding of floats, or at a jump")
    count = len(found.agreeing)
    evidence = (
        f"the formulas agree with the derivatives at {count} "
        "points, and no counterexample was found"
    )
    return dataclasses.replace(
        blank, leftover=leftover, evidence=evidence if count else "no point could be evaluated"
    )
