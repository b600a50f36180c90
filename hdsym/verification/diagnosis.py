"""For a refuted entry: the right formula in a readable form, and what seems to have gone wrong."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator
from fractions import Fraction

import sympy as sp
from flint import acb, arb, fmpq

from hdsym.kernel import checker
from hdsym.kernel.balls import BITS, Ball, Balls, precision
from hdsym.kernel.case import Case, Layout, in_new_case
from hdsym.kernel.certificate import Claim
from hdsym.kernel.checker import Refuted
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.table import Unknown, unfolded_subterms
from hdsym.kernel.terms import NIL, TRUE, Term, make, number, replace, subterms
from hdsym.proof.clock import Clock
from hdsym.proof.decide import decide
from hdsym.proof.points import Values, in_balls, ordered_symbols, simple_points
from hdsym.proof.search import Limits, Search
from hdsym.reading.floats import Expr, exact
from hdsym.verification.numerals import is_below_resolution, is_nonzero, told_apart
from hdsym.verification.problem import Problem
from hdsym.verification.verdict import Mistake
from hdsym.verification.wording import Wording, written_size

_SMALL, _LONGEST = 150, 20_000
"""Formulas with more subterms are shown as they are, and much longer ones not at all."""
_MOST_CASES, _POINTS, _MOST_POINTS_MENDED = 24, 40, 3
"""What is spent on one guess at the right formula, or at the mistake."""


def _has(t: Term, *ops: str) -> bool:
    return any(u.op in ops for u in unfolded_subterms(t))


def _is_a_root(t: Term) -> bool:
    return t.op == "pow" and (t.args[1].op != "number" or t.args[1].data.denominator > 1)


class Diagnosis:
    """The right formula for a refuted goal, and a hint, which may rest on points."""

    def __init__(self, problem: Problem, words: Wording, refuted: Refuted, clock: Clock) -> None:
        self.expressions, self.words, self.refuted, self.clock = (
            problem.expressions,
            words,
            refuted,
            clock,
        )
        self.claim, self.goal, self.point = refuted.claim, refuted.goal, dict(refuted.point.values)
        self.claimed, self.true = self._numbers()
        self.has_branches = _has(self.claim.value, "where", "abs", "sign", "floor")
        self.is_sure = not self.has_branches and not any(
            map(_is_a_root, unfolded_subterms(self.claim.value))
        )
        """The right formula is proved, or the rules of differentiation hold everywhere."""

    def _numbers(self) -> tuple[Ball, Ball]:
        """The formula and the truth at the point, with as many digits as they need."""
        terms = [self.goal.formula if self.refuted.has_value else NIL, self.refuted.truth]

        def exactly(case: Case) -> list[Term]:
            return [checker.pinned(case, self.refuted.point).form(t).term for t in terms]

        found: list[Ball] = [acb("nan")] * 2
        for attempt in range(2):
            for bits in BITS:
                with contextlib.suppress(Unknown, Undefined), precision(2 * bits):
                    found = [self._at(self.point, t) for t in terms]
                    sharp = all(
                        isinstance(x, fmpq)
                        or acb(x).rel_accuracy_bits() > 60
                        or abs(x) < 2.0**-1000
                        for x in found
                    )
                    if sharp and (is_nonzero(found[0] - found[1]) or not self.refuted.has_value):
                        return found[0] if self.refuted.has_value else None, found[1]
            with contextlib.suppress(Unknown, Undefined):
                terms = terms if attempt else in_new_case(exactly, Layout(), lambda: None)
        return found[0] if self.refuted.has_value else None, found[1]

    def _at(self, point: Values, t: Term) -> Ball:
        """In real steps if it can be, since only those let a test for NaN come out as on floats."""
        with contextlib.suppress(Undefined):
            return Balls(in_balls(point), self.claim.real)(t)
        return Balls(in_balls(point))(t)

    def notes(self) -> list[str]:
        """To be asked for after the `mistake`."""
        name, found = self.goal.name, []
        if self.claimed is not None and is_below_resolution(self.claimed, self.true):
            found.append(
                f"the error in {name} at this point is below "
                "float64's resolution, so floats do not show it"
            )
        if not self.is_sure:
            nan = ", or where a step gives NaN" * _has(self.claim.value, "defined")
            where = "branches meet" if self.has_branches else "the base of a power is 0"
            found.append(f"the right formula for {name} may not hold where {where}{nan}")
        return found

    def mistake(self) -> Mistake:
        correct, reason, shown = None, "", self.words.shown
        with contextlib.suppress(Exception), self.clock.enforced():  # a hint is not worth a verdict
            if written_size(truth := checker.truth(self.claim, self.goal)) <= _LONGEST:
                correct = shown(truth)
                correct = self._correct(truth)
                reason = self._reason(correct)
                correct = self._with_special_case(correct, self.refuted)
                if self.has_branches and not self.is_sure:
                    correct = self._mended(correct)
        formula, numbers = self.goal.formula, [self.claimed, self.true]
        correct = self._unevaluated() if correct is None else correct
        if self.words.is_mirrored(self.goal):
            formula, correct = formula.args[0], sp.conjugate(correct)
            with precision(2 * BITS[-1]):
                numbers = [x.conjugate() if isinstance(x, acb) else x for x in numbers]
        point = self.words.point(self.point)
        return Mistake(
            self.goal.name, shown(formula), correct, point, *told_apart(*numbers), reason
        )

    def _is_right(
        self, formula: Expr | Term, where: Term = TRUE, *, certainly: bool = False
    ) -> bool:
        """Whether it is proved; for a hint, also if the proof is long and no case of it failed."""
        claim = self._claim_of(formula, where)
        search = Search(claim, self.clock, Limits(self.expressions.admits))
        search.try_point(self.point)
        search.simply(0 if certainly else _POINTS, lambda: bool(search.refuted))
        if search.refuted:
            return False
        found = decide(claim, self.clock.share(0.5), most_cases=_MOST_CASES)
        return bool(
            found.proved
            or not certainly
            and search.agreeing
            and found.obstacles
            and not found.gaps
            and not found.refuted
        )

    def _claim_of(self, formula: Expr | Term, where: Term = TRUE) -> Claim:
        term = formula if isinstance(formula, Term) else self._read(formula)
        goals = (dataclasses.replace(self.goal, formula=term),)
        return dataclasses.replace(self.claim, goals=goals, where=self.claim.where & where)

    def _read(self, e: Expr) -> Term:
        """In the claim's own symbols, which `where` may have made real."""
        own = {self.expressions.read(self.words.shown(s)): s for s in self.claim.symbols}
        return replace(self.expressions.read(e), own)

    def _forms(self, truth: Term) -> Iterator[Expr]:
        """Other ways to write the derivative. They are only candidates, whoever suggests them."""
        shown = self.words.shown
        reals = {
            shown(s): sp.Dummy(real=True)
            for s in self.claim.symbols
            if s.data.real and not shown(s).is_real
        }
        back, value = (
            {new: old for old, new in reals.items()},
            shown(self.claim.value).xreplace(reals),
        )
        with contextlib.suppress(ValueError, TypeError):
            slopes = (
                value.diff(*(reals.get(shown(x), shown(x)) for x in by)) if by else value
                for _, by in self.goal.parts
            )
            theirs = sp.Add(
                *(
                    shown(w) * slope.xreplace(back)
                    for (w, _), slope in zip(self.goal.parts, slopes, strict=True)
                )
            )
            yield from (theirs, sp.factor_terms(sp.together(theirs)))
        with contextlib.suppress(Unknown, Undefined):
            yield shown(in_new_case(lambda case: case.form(truth).term, Layout(), self.clock.tick))

    def _unevaluated(self) -> Expr:
        """The right formula, for when it is too long to write out."""
        shown, f = (
            self.words.shown,
            sp.Function("value")(*map(self.words.shown, self.claim.variables)),
        )
        return sp.Add(
            *(
                shown(w) * (sp.Derivative(f, *map(shown, by)) if by else f)
                for w, by in self.goal.parts
            )
        )

    def _correct(self, truth: Term) -> Expr:
        forms = [sp.S.Zero] * _has(self.claim.value, "where", "sign", "floor")  # as for steps
        if len(list(subterms(self.claim.value))) <= _SMALL // 2:
            forms += sorted(dict.fromkeys(self._forms(truth)), key=sp.count_ops)
        for e in forms:
            if not e.has(sp.Derivative, sp.DiracDelta) and self._is_right(e, certainly=True):
                self.is_sure = True
                return e
        return self.words.shown(truth)

    def _with_special_case(self, correct: Expr, found: Refuted) -> Expr:
        """On a border, the rules of differentiation may give something else than the truth."""
        point = dict(found.point.values)
        with contextlib.suppress(Unknown, Undefined), precision(160):
            if is_nonzero(self._at(point, self._read(correct)) - self._at(point, found.truth)):
                weights = make("add", *(weight for weight, _ in self.goal.parts)).symbols
                place = {s: point[s] for s in point if s not in weights - self.claim.value.symbols}
                at = dataclasses.replace(found.point, values=place)
                slope = checker.slope_at(self.claim, self.goal, at, self.clock.tick)
                here = sp.And(*(sp.Eq(*map(self.words.shown, pair)) for pair in place.items()))
                return sp.Piecewise(
                    (self.words.shown(slope), here), (correct, True), evaluate=False
                )
        return correct

    def _mended(self, correct: Expr) -> Expr:
        """With a case for each point at which it is wrong, if a few of them give a proof."""
        mended = correct
        for _ in range(_MOST_POINTS_MENDED + 1):
            found = decide(self._claim_of(mended), self.clock.share(0.5), most_cases=_MOST_CASES)
            self.is_sure = bool(found.proved)
            if not found.refuted or len(self.claim.value.symbols) > 1:
                break
            mended = self._with_special_case(mended, found.refuted[0])
        return mended if self.is_sure else correct

    def _reason(self, correct: Expr) -> str:
        formula = self.goal.formula
        if self.claimed is None:
            return "the formula has no value on a whole region"
        if len(list(subterms(formula, self._read(correct)))) > 2 * _SMALL:
            return ""
        if reason := self._about_perturbation(correct):
            return reason
        if self._is_special_case():
            return "the value is smooth at this point, and the formula's special case is off"
        if self._is_right(-formula):
            return "the sign is flipped"
        if self.words.is_mirrored(self.goal):
            return (
                "over ℂ, a backward pass must multiply by the conjugate of the derivative"
                if self._lacks_conjugate()
                else ""
            )
        if reason := self._constant_factor() or self._rounded_constant():
            return reason
        others = (g for g in self.claim.goals if g is not self.goal and g.order == self.goal.order)
        for other in itertools.islice(others, 6):
            if self._is_right(other.formula):
                if checker.truth(self.claim, other) is checker.truth(self.claim, self.goal):
                    return f"it is right in {other.name}, which must be the same"
                return f"it is swapped with {other.name}"
        if reason := self._region():
            return reason
        if isinstance(self.claimed, acb) and self.claim.real and is_nonzero(self.claimed.imag):
            return "the formula leaves the real numbers"
        return self._term(correct) or self._factor(correct)

    def _lacks_conjugate(self) -> bool:
        """Whether what the user wrote is the cotangent times the derivative itself."""
        cotangents = {s: weight for weight, _ in self.goal.parts for s in weight.symbols}
        return len(cotangents) == 1 and self._is_right(
            replace(self.goal.formula.args[0], cotangents)
        )

    def _is_special_case(self) -> bool:
        """Whether the formula seems right beside the point."""
        claim = dataclasses.replace(self.claim, goals=(self.goal,))
        search, step = Search(claim, self.clock, Limits()), Fraction(1, 2**200)
        moved = [
            {
                s: t if s.data.integer else t + side * step * (k + 1)
                for k, (s, t) in enumerate(self.point.items())
            }
            for side in (1, -1)
        ]
        beside = [search.suspects(point, BITS[-1]) for point in moved]
        return [] in beside and not any(beside)

    def _about_perturbation(self, correct: Expr) -> str:
        """Mistakes with the tangent or cotangent that a rule is handed."""
        formula, weights = (
            self.words.shown(self.goal.formula),
            [w for w, _ in self.goal.parts if w.op == "symbol"],
        )
        steps = (
            correct == 0
            and self.goal.order == 1
            and _has(self.claim.value, "where", "sign", "floor")
        )
        if (
            steps
            or list(map(self.words.shown, weights)) == [formula]
            and _has(self.claim.value, "where", "abs", "sign", "floor")
        ):
            flat = (
                "is constant between its jumps, so its derivative is 0"
                if steps
                else "has another slope here"
            )
            return (
                f"the value {flat}, but the rule lets the gradient through. If this is a "
                "straight-through estimator, it is a surrogate by design, not a derivative"
            )
        if len(weights) == 1 and formula != 0 and weights[0] not in self.goal.formula.symbols:
            return f"it does not multiply by the incoming {weights[0].data.name}"
        return ""

    def _constant_factor(self) -> str:
        if not is_nonzero(self.true) or not is_nonzero(self.claimed):
            return ""
        with precision(160):
            ratio = self.claimed / self.true
            if isinstance(ratio, acb) or not 1e-300 < abs(arb(ratio)) < 1e300:
                return ""
            if 100 * abs(ratio - 1) < 1 and self._ratio_is_constant(ratio):
                return (
                    "a constant is rounded: the formula is "
                    f"{told_apart(ratio, fmpq(1))[0]} times the truth"
                )
        factor = (
            sp.Rational(int(ratio.p), int(ratio.q))
            if isinstance(ratio, fmpq)
            else exact(float(ratio))
        )
        right = self._is_right(self.goal.formula / self._read(factor))
        return f"a constant factor is off: the formula is {factor} times the truth" * right

    def _ratio_is_constant(self, ratio: Ball) -> bool:
        """Judged on a few points: the ratio need not be a number that has a name."""
        seen, truth = 0, checker.truth(self.claim, self.goal)
        for point in itertools.islice(simple_points(ordered_symbols(self.claim)), 30):
            with contextlib.suppress(Unknown, Undefined):
                at = Balls(in_balls(point), self.claim.real)
                if at.holds(self.claim.where) and at(self.claim.value) is not None:
                    if is_nonzero(
                        self._at(point, self.goal.formula) - ratio * self._at(point, truth)
                    ):
                        return False
                    seen += 1
        return seen > 2

    def _rounded_constant(self) -> str:
        """Long decimals in the formula, and a result that is nearly right."""
        terms = list(subterms(self.goal.formula))
        thresholds = set(subterms(*(t for t in terms if t.op == "compare")))
        numbers = [t.data for t in terms if t.op == "number" and t not in thresholds]
        long = any(q.denominator >= 1000 and abs(q.numerator) >= 100 for q in numbers)
        with precision(160):
            near = abs(acb(self.claimed - self.true)) < abs(acb(self.true)) / 1000 + 1e-5
        return "a constant seems to be rounded: the formula is nearly right" * (long and near)

    def _region(self) -> str:
        for s in [s for s in ordered_symbols(self.claim)[:4] if s.data.real]:
            for region, opposite in ((s > 0, s < 0), (s < 0, s > 0)):
                with precision(160):
                    outside = not Balls(in_balls(self.point)).holds(region)
                if outside and self._is_right(self.goal.formula, region):
                    shown = self.words.shown(region)
                    elsewhere = self._agrees_somewhere(s, opposite)
                    return (
                        f"it is right for {shown}, but not everywhere"
                        if elsewhere
                        else f"it is right only for {shown}"
                    )
        return ""

    def _agrees_somewhere(self, s: Term, side: Term) -> bool:
        """Whether the formula seems right somewhere on one side of s = 0, near it or far out."""
        claim = dataclasses.replace(self.claim, goals=(self.goal,), where=self.claim.where & side)
        search = Search(claim, self.clock, Limits(self.expressions.admits))
        scales = [Fraction(5, 3) * Fraction(2) ** k for k in (-60, -12, -5, -2, -1, 0, 1, 3, 9, 30)]
        points = (self.point | {s: number(sign * q)} for q in scales for sign in (1, -1))
        return any(search.suspects(point, 512) == [] for point in points)

    def _term(self, correct: Expr) -> str:
        formula = self.words.shown(self.goal.formula)
        given, right = (sp.Add.make_args(sp.expand_mul(e)) for e in (formula, correct))
        for term in given[:8] if len(given) > 1 else ():
            if self._is_right(formula - 2 * term):
                return f"the sign of the term {term} is flipped"
            if self._is_right(formula - term):
                return f"the term {term} is too much"
        missing = [t for t in right if t not in given]
        for term in [sp.Add(*missing), *missing[:8]] if len(right) > 1 else ():
            if term != sp.Add(*right) and self._is_right(formula + term):
                return f"a term is missing: {term}"
        return ""

    def _factor(self, correct: Expr) -> str:
        formula = self.words.shown(self.goal.formula)
        for factor in [correct / formula] if formula != 0 else ():
            if factor.free_symbols and sp.count_ops(factor) < min(sp.count_ops(correct), 4):
                return f"a factor is missing: {factor}"
        return ""
