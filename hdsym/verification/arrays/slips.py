"""Which entry of an array rule is wrong, and a guess at the slip behind it. It decides nothing."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from hdsym.kernel import checker
from hdsym.kernel.balls import Balls, precision
from hdsym.kernel.certificate import Goal
from hdsym.kernel.checker import Refuted
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import NIL, ONE, Term, replace, subterms, symbol
from hdsym.proof.points import Values, in_balls
from hdsym.verification.arrays.claims import ArrayClaim, WrongShape
from hdsym.verification.arrays.deciding import Trial


def of_shape(wrong: WrongShape) -> str:
    given, right = wrong.given, wrong.right
    if given == right[::-1]:
        return "a transpose is missing"
    if [n for n in given if n != 1] == [n for n in right if n != 1]:
        return "an axis of length 1 is missing or left over"
    if len(given) >= len(right) and all(
        m in (1, n) for n, m in zip(given[::-1], right[::-1], strict=False)
    ):
        return "the axes that were broadcast are not summed over"
    return "a sum is over the wrong axis" if len(given) == len(right) else "the shape is wrong"


def _weights(read: ArrayClaim, found: Refuted) -> list[Term]:
    """The weights on the outputs, unless they are the user's own cotangent."""
    grids = [] if "cotangent of" in found.goal.name else read.groups.get("cotangent", [])
    return [t for g in grids for t in g.terms.flat]


def by_output(trial: Trial, found: Sequence[Refuted]) -> tuple[Sequence[Refuted], Values]:
    """The same counterexample for a single entry of the output, where the claim sums over those."""
    first, weights = found[0], _weights(trial.read, found[0])
    for chosen in weights:
        values = {**first.point.values, **dict.fromkeys(weights, NIL), chosen: ONE}
        with contextlib.suppress(Unknown):
            point = dataclasses.replace(first.point, values=values)
            single = checker.refute(first.claim, first.goal, point, lambda: None)
            if trial.search.counts(single):
                return [single], values
    return found, dict(first.point.values)


def entry_name(read: ArrayClaim, found: Refuted) -> str:
    chosen = [g for g in _weights(read, found) if found.point.values[g] is not NIL]
    if len(chosen) != 1:
        return found.goal.name
    return f"{found.goal.name}, for {chosen[0].data.name.replace('cotangent', 'output')}"


def _numbers(terms: Sequence[Term], point: Values) -> Any:
    with precision(128):
        at = Balls(in_balls(point))
        return np.array([complex(at(t)) if hasattr(at(t), "imag") else float(at(t)) for t in terms])


def of_values(read: ArrayClaim, found: Refuted) -> str:
    if not found.has_value:
        return "it has no value on a whole region"
    if found.on_border:
        return "the function is differentiable on this border between its branches"
    array = found.goal.name.split("[")[0]
    goals = [goal for goal in found.claim.goals if goal.name.split("[")[0] == array]
    with contextlib.suppress(Unknown, Undefined, OverflowError, TypeError):
        return next(_guesses(read, found, goals), "")
    return ""


def _guesses(read: ArrayClaim, found: Refuted, goals: Sequence[Goal]) -> Iterator[str]:
    """Each is tried at the counterexample, moved a little so that nothing agrees by chance."""
    claim = found.claim
    point = {
        s: t + Fraction(k * k % 23 + 1, 512) for k, (s, t) in enumerate(found.point.values.items())
    }
    formulas, truths = [g.formula for g in goals], [checker.truth(claim, g) for g in goals]

    def agree(a: Any, b: Any) -> bool:
        return bool(np.allclose(a, b, rtol=1e-9, atol=1e-12))

    claimed, true = _numbers(formulas, point), _numbers(truths, point)
    if agree(claimed, true):  # the move has left the branch that is wrong
        return
    if true.any() and agree(claimed, (ratio := (claimed @ true / (true @ true)).real) * true):
        factor = Fraction(ratio).limit_denominator(1000)
        if agree(float(factor), ratio):
            yield "the sign is flipped" if factor == -1 else f"it is {factor} times the truth"
        elif len(goals) > 1:
            yield f"it is {ratio:.6g} times the truth"
    for name, grids in read.groups.items():
        for g in (g.terms for g in grids if len(g.dims) > 1 and g.dims[-1] == g.dims[-2] != 1):
            lower = np.where(np.tri(g.shape[-1], dtype=bool), g, g.swapaxes(-1, -2))
            even = point | {s: point[t] for s, t in zip(g.flat, lower.flat, strict=True)}
            if agree(_numbers(formulas, even), _numbers(truths, even)):
                summed = name == "cotangent" and "," not in goals[0].name.partition("]")[0]
                slip = (
                    "a sum may be over the wrong axis" if summed else "a transpose may be missing"
                )
                yield f"it is right only if {name} is symmetric: {slip}"
    (y, *others), (g, *_) = read.outputs, read.weights
    if not others and y.terms.size == len(goals) > 1 and goals[0].order == 1:
        pairs = zip(g.terms.flat, y.terms.flat, goals, strict=True)
        diagonal = [
            checker.truth(dataclasses.replace(claim, value=w * t), goal) for w, t, goal in pairs
        ]
        if agree(claimed, _numbers(diagonal, point)):
            yield "it has only the diagonal of the Jacobian: each result depends on other entries"
    sums = [t for t in subterms(*(y for g in read.outputs for y in g.terms.flat)) if t.op == "add"]
    held = {
        t: symbol(f"\0{k}")
        for k, t in enumerate(sums)
        if len(t.symbols) > 1 and t not in _outputs(read)
    }
    if held:
        frozen = dataclasses.replace(claim, value=replace(claim.value, held))
        back = {s: t for t, s in held.items()}
        if agree(
            claimed, _numbers([replace(checker.truth(frozen, g), back) for g in goals], point)
        ):
            yield "a sum inside the function is held constant"


def _outputs(read: ArrayClaim) -> set[Term]:
    return {y for g in read.outputs for y in g.terms.flat}
