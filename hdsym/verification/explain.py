"""`verdict.explain()`: the checked proof or counterexample, case by case."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

from hdsym.display import Outline
from hdsym.kernel import checker
from hdsym.kernel.case import Case, in_new_case
from hdsym.kernel.certificate import (
    ByConstancy,
    ByGoal,
    ByLaw,
    BySign,
    ByZero,
    Empty,
    Equal,
    Goal,
    Kink,
    Limit,
    Node,
    Outside,
    Pole,
)
from hdsym.kernel.checker import Proved, Refuted
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.rays import Ray
from hdsym.kernel.rewrites import REWRITES
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import ONE, ZERO, Signs, Term
from hdsym.verification import summary
from hdsym.verification.verdict import Mistake
from hdsym.verification.wording import Wording, listed, sentence

_MOST_CASES = 200
_KINKS = {
    "edge": "the value is not defined on both sides",
    "jump": "the value jumps",
    "cusp": "the value has an infinite slope or curvature",
    "corner": "the value has a corner",
}


def proof(words: Wording, proved: Proved) -> Outline:
    claim, certificate = proved.claim, proved.certificate
    rules = [Outline(line) for line in summary.axioms(claim)]
    for goal in claim.goals[:6]:
        if goal.order and (true := words.brief(checker.truth(claim, goal), "", 150)) != "":
            rules.append(
                Outline(sentence(f"so where the value is smooth, {goal.name} must be ", true))
            )
    rewrites = [Outline(text) for name, text in REWRITES.items() if name in certificate.rewrites]
    cases = in_new_case(
        lambda case: _Walk(words, case).lines(certificate.tree, claim.goals),
        certificate.layout,
        lambda: None,
    )
    example = listed(
        (sentence(s, " = ", x) for s, x in words.point(proved.example.values).items()), ", "
    )
    parts = [
        Outline("Differentiate the value, by:", rules)
        if any(goal.order for goal in claim.goals)
        else None,
        Outline("Put formulas into a normal form, by algebra and by:", rewrites)
        if rewrites
        else None,
        Outline(
            "Compare, in cases that cover every point:" if len(cases) > 1 else "Compare:", cases
        ),
        Outline(sentence("The claim is not empty: ", example, " is in the domain.")),
    ]
    return Outline(sentence("Proved: ", words.headline(), "."), [part for part in parts if part])


class _Walk:
    """Goes through a certificate as the checker did, to say what each step found."""

    def __init__(self, words: Wording, case: Case) -> None:
        self.words, self.claim, self.case, self.count = words, words.claim, case, 0
        self.values = case.meaning(self.claim.real)

    def lines(self, node: Node, goals: Sequence[Goal]) -> list[Outline]:
        self.count += 1
        if self.count > _MOST_CASES:
            return [Outline("the kernel checked this too; it is not shown, for length.")]
        if isinstance(node, BySign | ByZero):
            return [self._case(node.term, signs, child, goals) for signs, child in node.branches()]
        if isinstance(node, ByGoal):
            first = [g for g in goals if self.claim.goals.index(g) in node.chosen]
            groups = (node.first, first), (node.others, [g for g in goals if g not in first])
            found = [(child, group, self.lines(child, group)) for child, group in groups]
            return [
                line
                for child, group, lines in found
                for line in (
                    lines
                    if isinstance(child, ByGoal)
                    else [_under(f"For {listed(g.name for g in group)}", lines)]
                )
            ]
        if isinstance(node, ByLaw | ByConstancy):
            if isinstance(node, ByLaw):
                term, signs = checker.conclusion(self.case, node.law, node.args)
                reason = sentence(f"by the law “{node.law}”, ", self.words.fact(term, signs), ".")
            else:
                step, term, signs = node.step, node.step.term, ZERO
                x = self.words.shown(step.variable)
                reason = sentence(
                    *(self.words.fact(term, signs), ", since that holds at ", x),
                    *(f" = {step.anchor}, and a proof of its own shows that the derivative by ", x),
                    f" is 0 from {step.low} to {step.high}.".replace("inf", "∞"),
                )
            line = Outline(reason)
            with self.case.scope():
                self.case.assume(term, signs, getattr(node, "unknown", None))
                return [line, *self.lines(node.then, goals)]
        return [Outline(sentence(*self._leaf(node, goals), "."))]

    def _case(self, term: Term, signs: Signs, node: Node, goals: Sequence[Goal]) -> Outline:
        with self.case.scope():
            self.case.assume(term, signs)
            return _under(sentence("If ", self.words.fact(term, signs)), self.lines(node, goals))

    def _form(self, x: Any) -> Any:
        with contextlib.suppress(Unknown):
            return self.words.brief(x.term, "the same long formula", 80)
        return "the same long formula"

    def _leaf(self, leaf: Node, goals: Sequence[Goal]) -> list[Any]:
        words = self.words
        if isinstance(leaf, Empty):
            shown = "" if self.case.ring.absurd else words.brief(leaf.witness, "")
            reduced = shown != "" and self.case.form(leaf.witness).vanishes
            return [
                "there is no such point, since these conditions contradict each other"
                + ": they make a sum positive that is 0" * reduced
            ]
        if isinstance(leaf, Outside):
            return [
                "nothing is claimed, since "
                + (
                    "the condition excludes these points"
                    if leaf.by == "where"
                    else "the value is not defined"
                )
            ]
        if isinstance(leaf, Pole):
            return [
                "the formula has no value. These points are a thin set, which the claim leaves out"
            ]
        if isinstance(leaf, Limit):
            return [
                "value and formula are smooth here, and the claim holds at the points around "
                "this thin set. So it holds here too, by continuity"
            ]
        if isinstance(leaf, Kink):
            along = listed(words.shown(x) for x in leaf.direction)
            return [
                "nothing is claimed, since there is no derivative: as ",
                along,
                " moves, " if len(leaf.direction) == 1 else " move, ",
                _KINKS[leaf.kind],
                *self._slopes(leaf, goals),
            ]
        assert isinstance(leaf, Equal)
        opening = (
            "the value is smooth. Formula and derivative"
            if any(g.order for g in goals)
            else "the two formulas"
        )
        if leaf.side:
            side = "above" if leaf.side > 0 else "below"
            opening = (
                "the value changes its form here. If it has a derivative, "
                f"that is the one from {side}. This and the formula"
            )
        if leaf.factor is not ONE:
            return [
                opening,
                " are equal: their difference times ",
                words.brief(leaf.factor),
                ", which is not 0, reduces to 0",
            ]
        if len(goals) > 4:
            return [opening, f" reduce to the same, for each of the {len(goals)} entries"]
        forms = [self._form(self.case.meaning(g.strictly_real)(g.formula)) for g in goals]
        named = (
            sentence(form, f" for {g.name}" * (len(goals) > 1))
            for g, form in zip(goals, forms, strict=True)
        )
        return [opening, " both reduce to ", listed(named)]

    def _slopes(self, leaf: Kink, goals: Sequence[Goal]) -> list[Any]:
        order = min(goal.order for goal in goals)
        with contextlib.suppress(Unknown, Undefined):
            rays = [
                Ray(self.values, {x: s * d for x, d in leaf.direction.items()}, leaf.depth)
                for s in (-1, 1)
            ]
            left, right = (ray.expansion(self.claim.value, order)[0] for ray in rays)
            for k, name, scales in ((1, "slope", (-1, 1)), (2, "curvature", (2, 2)))[:order]:
                a, b = left[k] * scales[0], right[k] * scales[1]
                if leaf.kind == "corner" and not (a - b).vanishes:
                    return [
                        f", with the {name} ",
                        self._form(a),
                        " on one side and ",
                        self._form(b),
                        " on the other",
                    ]
        return []


def _under(opening: Any, lines: list[Outline]) -> Outline:
    """A heading and its lines; one line goes beside it."""
    if len(lines) == 1 and not lines[0].parts:
        return Outline(sentence(opening, ": ", lines[0].text))
    return Outline(sentence(opening, ":"), lines)


def refutation(words: Wording, refuted: Sequence[Refuted], mistakes: Sequence[Mistake]) -> Outline:
    def one(found: Refuted, mistake: Mistake) -> Outline:
        point = listed((sentence(s, " = ", x) for s, x in mistake.point.items()), ", ")
        smooth = (
            "The value's branches meet there, but its series show that it is differentiable."
            if found.on_border
            else "The value is smooth there."
        )
        lines = [
            f"The point is in the domain. {smooth * bool(found.goal.order)}".strip(),
            f"The truth there is {mistake.true}.",
            f"The formula gives {mistake.claimed}, and exact or "
            "ball arithmetic shows that the two differ."
            if found.has_value
            else "The formula has no value there, nor anywhere nearby.",
        ]
        return Outline(
            sentence(f"{mistake.entry} is wrong at ", point, ":"), list(map(Outline, lines))
        )

    return Outline(sentence("Refuted: ", words.headline(), "."), list(map(one, refuted, mistakes)))
