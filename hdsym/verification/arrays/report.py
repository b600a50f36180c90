"""What was found about an array rule, as a verdict."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import acb

from hdsym.kernel.balls import Balls, precision
from hdsym.kernel.case import Layout, until_it_fits
from hdsym.kernel.certificate import Claim
from hdsym.kernel.checker import Proved, Refuted
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.sizes.checker import ProvedInGeneral, what_the_domain_gives
from hdsym.kernel.sizes.conditions import EXTREMES, Knowledge, divisor, radicand
from hdsym.kernel.sizes.normal import Normal
from hdsym.kernel.sizes.notation import arrays_in, pattern
from hdsym.kernel.table import Unknown, unfolded_subterms
from hdsym.kernel.terms import Term, subterms
from hdsym.proof.clock import Clock, OutOfTime
from hdsym.proof.points import Values, in_balls
from hdsym.verification import explain, summary
from hdsym.verification.arrays import slips
from hdsym.verification.arrays.claims import ArrayClaim, Derivatives, Shape
from hdsym.verification.arrays.deciding import Outcome, Trial
from hdsym.verification.arrays.notation import named_indices, shape_text, text
from hdsym.verification.numerals import told_apart
from hdsym.verification.verdict import Mistake, Verdict
from hdsym.verification.wording import Wording

_MOST_SHOWN = 3
_HASTY = "the search for a mistake on the borders ran out of time: try a larger timeout"
_AXIOMS = {
    "product": "d Π u = Π u · Σ du/u",
    "largest": "d max u = du, at the index of the maximum",
    "smallest": "d min u = du, at the index of the minimum",
    "det": "d det A = det A · trace(A⁻¹ dA)",
    "inverse": "d A⁻¹ = -A⁻¹ dA A⁻¹",
}


def verdict(rule: Derivatives, shapes: Sequence[Shape], outcome: Outcome) -> Verdict:
    arguments = ", ".join(f"{x}: {shape_text(s)}" for x, s in zip(rule.names, shapes, strict=True))
    sizes = list(dict.fromkeys(n for shape in shapes for n in shape if isinstance(n, str)))
    claim = (
        f"{rule.subject} of {rule.name}({arguments})"
        + f", for every {', '.join(sizes)}" * bool(sizes)
        + ", under `where`" * bool(rule.where)
    )
    notes = outcome.read.problem.expressions.notes()[: 2 * _MOST_SHOWN] if outcome.read else []
    blank = Verdict("undecided", rule.name, "real", claim=claim, notes=notes)
    if outcome.refuted:
        return _refuted(blank, *outcome.refuted, named=bool(sizes))
    if outcome.proof:
        assert outcome.read
        is_hasty = outcome.borders_left and not isinstance(outcome.proof, Proved)
        notes = notes + [_HASTY] * is_hasty
        return _proved(
            dataclasses.replace(blank, assumptions=list(rule.assumptions), notes=notes),
            outcome.proof,
            outcome.read,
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


def _proved(blank: Verdict, proof: Proved | ProvedInGeneral, read: ArrayClaim) -> Verdict:
    claim = proof.claim
    excluded = [
        f"points with {pole} = 0, where the rule has no value though the function may be smooth"
        for pole in sorted({text(u) for u in _poles(claim)})[:_MOST_SHOWN]
    ]
    operations = {t.op for t in unfolded_subterms(claim.value)}
    axioms = summary.axioms(dataclasses.replace(claim, variables=tuple(arrays_in(claim.value))))
    axioms += [axiom for op, axiom in _AXIOMS.items() if op in operations]
    proved = dataclasses.replace(blank, status="proved", axioms=axioms)
    if isinstance(proof, Proved):
        kinks = ["points at which the function has no derivative"]
        return dataclasses.replace(
            proved,
            steps=["formula minus derivative reduces to 0, in cases that cover every point"],
            excluded=excluded + kinks * bool(operations & {"where", "abs", "sign"}),
            explanation=lambda: dataclasses.replace(
                explain.proof(Wording(read.problem, claim), proof), text=f"Proved: {blank.claim}."
            ),
        )
    steps = ["differentiate the sum of the results, each times an arbitrary cotangent"] * (
        "cotangent" in read.groups
    )
    for goal, form in list(zip(claim.goals, proof.forms, strict=True))[:_MOST_SHOWN]:
        steps.append(
            f"{named_indices(goal.name)}: formula and derivative both reduce to {text(form, goal)}"
        )
    steps += ["and so on, for each entry"] * (len(claim.goals) > _MOST_SHOWN)
    ties = [f"a tie for {text(u)}" if u.op in EXTREMES else f"{text(u)} = 0" for u in proof.ties]
    excluded += [
        f"points with {t}, where the function changes its form" for t in ties[:_MOST_SHOWN]
    ]
    excluded += [f"and {len(ties) - _MOST_SHOWN} more such borders"] * (len(ties) > _MOST_SHOWN)
    headline = blank.claim + ", away from its borders" * bool(ties)
    return dataclasses.replace(proved, claim=headline, steps=steps, excluded=excluded)


def _poles(claim: Claim) -> list[Term]:
    """What the formulas divide by, unless the value has a pole or a root's end there."""

    def divisors(*terms: Term) -> list[Term]:
        found = (pattern(u) for t in unfolded_subterms(*terms) if (u := divisor(t)) is not None)
        return [u for u in dict.fromkeys(found) if arrays_in(u) and not known.is_positive(u)]

    def without_the_harmless() -> list[Term]:
        normal = Normal(known, layout, clock.tick)
        normal(claim.value)
        harmless = set[int]().union(*map(normal.zeros, own))
        return [u for u in extra if not normal.zeros(u) <= harmless]

    known, layout, clock = Knowledge(), Layout(), Clock(1)
    with contextlib.suppress(Unknown):
        known = what_the_domain_gives(claim)
    own = divisors(claim.value) + [
        r for t in unfolded_subterms(claim.value) if (r := radicand(t)) is not None
    ]
    extra = [u for u in divisors(*(g.formula for g in claim.goals)) if u not in own]
    with contextlib.suppress(Unknown, OutOfTime):
        return extra and until_it_fits(without_the_harmless, layout, clock.tick)
    return extra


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
    faint = ["the error is below float64's resolution"] * (
        bool(found) and all(map(_is_faint, found))
    )
    return dataclasses.replace(
        blank,
        status="refuted",
        counterexample=counterexample,
        mistakes=mistakes,
        notes=[f"the counterexample has {at}"] * named + faint + blank.notes,
    )


def _is_faint(found: Refuted) -> bool:
    with contextlib.suppress(Unknown, Undefined), precision(128):
        at = Balls(in_balls(found.point.values))
        claimed, true = acb(at(found.goal.formula)), acb(at(found.truth))
        return not abs(claimed - true) > abs(true) * 2.0**-52 + 1e-300
    return False


def _is_about_one_entry(read: ArrayClaim, found: Refuted) -> bool:
    return read.takes_cotangent and found.goal.name.startswith("cotangent")


def _mistake(read: ArrayClaim, found: Refuted, counterexample: dict[Any, Any]) -> Mistake:
    claimed, true = "one number", "another"
    with contextlib.suppress(Unknown, Undefined), precision(512):
        at = Balls(in_balls(found.point.values))
        claimed, true = told_apart(
            at(found.goal.formula) if found.has_value else None, at(found.truth)
        )

    entry, terms = slips.entry_name(read, found), (found.goal.formula, found.truth)
    formulas: Sequence[Any] = ["", ""]
    plain = _is_about_one_entry(read, found) or "cotangent" not in read.groups
    if plain and sum(1 for _ in subterms(*terms)) < 80:
        shown = list(map(read.problem.expressions.shown, terms))
        formulas = shown if max(len(str(e)) for e in shown) < 120 else formulas
    return Mistake(
        entry, formulas[0], formulas[1], counterexample, claimed, true, slips.of_values(read, found)
    )
