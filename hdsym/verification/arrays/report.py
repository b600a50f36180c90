"""What was found about an array rule, as a verdict."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from hdsym.kernel.balls import Balls, precision
from hdsym.kernel.certificate import Claim
from hdsym.kernel.checker import Proved, Refuted
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.sizes.checker import ProvedInGeneral
from hdsym.kernel.sizes.conditions import EXTREMES, Knowledge, divisor
from hdsym.kernel.sizes.notation import arrays_in
from hdsym.kernel.table import Unknown, unfolded_subterms
from hdsym.kernel.terms import Term, subterms
from hdsym.proof.points import Values, in_balls
from hdsym.verification import summary
from hdsym.verification.arrays import slips
from hdsym.verification.arrays.claims import ArrayClaim, ArrayRule, Shape
from hdsym.verification.arrays.deciding import Outcome, Trial
from hdsym.verification.arrays.notation import shape_text, text
from hdsym.verification.numerals import told_apart
from hdsym.verification.verdict import Mistake, Verdict

_MOST_SHOWN = 3


def verdict(rule: ArrayRule, shapes: Sequence[Shape], outcome: Outcome) -> Verdict:
    arguments = ", ".join(f"{x}: {shape_text(s)}" for x, s in zip(rule.names, shapes, strict=True))
    sizes = list(dict.fromkeys(n for shape in shapes for n in shape if isinstance(n, str)))
    claim = (
        f"{rule.subject} of {rule.name}({arguments})"
        + f", for every {', '.join(sizes)}" * bool(sizes)
        + ", under `where`" * bool(rule.where)
    )
    notes = outcome.read.problem.expressions.notes() if outcome.read else []
    blank = Verdict("undecided", rule.name, "real", claim=claim, notes=notes)
    if outcome.refuted:
        return _refuted(blank, *outcome.refuted, named=bool(sizes))
    if outcome.proof:
        return _proved(
            dataclasses.replace(blank, assumptions=list(rule.assumptions)), outcome.proof
        )
    proved_at = [
        "; ".join(", ".join(f"{k} = {n}" for k, n in s.items()) for s in outcome.proved_at)
    ]
    return dataclasses.replace(
        blank,
        leftover=list(dict.fromkeys(outcome.obstacles))[:4] or ["no proof was found"],
        evidence=f"no counterexample at {outcome.agreeing} points" if outcome.agreeing else "",
        sizes=outcome.proved_at,
        notes=[f"proved at {text}" for text in proved_at if text] + notes,
    )


def _proved(blank: Verdict, proof: Proved | ProvedInGeneral) -> Verdict:
    claim = proof.claim
    excluded = [
        f"points with {text(u)} = 0, where the rule has no value though the function may be smooth"
        for u in _poles(claim)
    ][:_MOST_SHOWN]
    if isinstance(proof, Proved):
        steps = [
            "formula minus derivative reduces to 0 in every entry, in cases that cover every point"
        ]
        if any(t.op in ("where", "abs", "sign") for t in unfolded_subterms(claim.value)):
            excluded.append("points at which the function has no derivative")
    else:
        steps = [
            f"{goal.name}: formula and derivative both reduce to {text(form)}"
            for goal, form in list(zip(claim.goals, proof.forms, strict=True))[: 2 * _MOST_SHOWN]
        ]
        ties = [
            f"a tie for {text(u)}" if u.op in EXTREMES else f"{text(u)} = 0" for u in proof.ties
        ]
        excluded += [
            f"points with {tie}, where the function changes its form" for tie in ties[:_MOST_SHOWN]
        ]
        excluded += [f"and {len(ties) - _MOST_SHOWN} more such borders"] * (len(ties) > _MOST_SHOWN)
        blank = dataclasses.replace(
            blank, claim=blank.claim + ", away from its borders" * bool(ties)
        )
    return dataclasses.replace(
        blank, status="proved", steps=steps, excluded=excluded, axioms=summary.axioms(claim)
    )


def _poles(claim: Claim) -> Iterator[Term]:
    """What the formulas divide by, but the value does not."""

    def divisors(*terms: Term) -> dict[str, Term]:
        found = (u for t in unfolded_subterms(*terms) if (u := divisor(t)) is not None)
        return {text(u): u for u in found if arrays_in(u) and not Knowledge().is_positive(u)}

    own = divisors(claim.value)
    return (
        u
        for key, u in sorted(divisors(*(g.formula for g in claim.goals)).items())
        if key not in own
    )


def _refuted(
    blank: Verdict, trial: Trial, found: Sequence[Refuted], point: Values, *, named: bool
) -> Verdict:
    read = trial.read
    if found:
        found, point = slips.by_output(trial, found)
    exact = {s: read.problem.expressions.shown(t) for s, t in point.items()}
    everything = dict.fromkeys(
        (t for gs in read.groups.values() for g in gs for t in g.terms.flat), sp.S.One
    )
    names = [name for name in read.groups if name != "cotangent" or read.takes_cotangent]
    counterexample: dict[Any, Any] = {name: read.nested(name, everything | exact) for name in names}
    mistakes = [
        Mistake(
            wrong.name,
            f"an array of shape {shape_text(wrong.given)}",
            f"an array of shape {shape_text(wrong.right)}",
            counterexample,
            f"the shape {shape_text(wrong.given)}",
            shape_text(wrong.right),
            slips.of_shape(wrong),
        )
        for wrong in read.wrong_shapes
    ]
    firsts = (
        next(group) for _, group in itertools.groupby(found, lambda r: r.goal.name.split("[")[0])
    )
    mistakes += [_mistake(read, r, counterexample) for r in firsts]
    at = ", ".join(f"{name} = {n}" for name, n in trial.sizes.items())
    return dataclasses.replace(
        blank,
        status="refuted",
        counterexample=counterexample,
        mistakes=mistakes,
        notes=[f"the counterexample has {at}"] * named + blank.notes,
    )


def _is_about_one_entry(read: ArrayClaim, found: Refuted) -> bool:
    return read.takes_cotangent and found.goal.name.startswith("cotangent")


def _mistake(read: ArrayClaim, found: Refuted, counterexample: dict[Any, Any]) -> Mistake:
    claimed, true = "a wrong value", "another"
    with contextlib.suppress(Unknown, Undefined), precision(512):
        at = Balls(in_balls(found.point.values))
        claimed, true = told_apart(
            at(found.goal.formula) if found.has_value else None, at(found.truth)
        )

    def shown(t: Term) -> Any:
        short = sum(1 for _ in subterms(t)) < 40 and (
            _is_about_one_entry(read, found) or "cotangent" not in read.groups
        )
        return read.problem.expressions.shown(t) if short else ""

    entry = slips.entry_name(read, found)
    formulas = shown(found.goal.formula), shown(found.truth)
    return Mistake(entry, *formulas, counterexample, claimed, true, slips.of_values(read, found))
