"""Claims and cases in words and formulas, as plain text and typeset."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp

from hdsym.display import Sentence, as_prose
from hdsym.kernel.certificate import Claim, Goal
from hdsym.kernel.table import conjugate
from hdsym.kernel.terms import NIL, ONE, TRUE, Signs, Term, compare, make, number, subterms, where
from hdsym.proof.points import ordered_symbols
from hdsym.reading import building
from hdsym.reading.floats import Expr
from hdsym.verification.problem import Problem

_LONGEST = 60
"""A formula with more nodes than this is not written into a sentence."""


def written_size(t: Term) -> int:
    """The nodes of a term when it is written out, which sharing can make exponentially many."""

    @functools.cache
    def size(u: Term) -> int:
        return 1 if u.op == "defined" else 1 + sum(map(size, u.args))

    return size(t)


@functools.lru_cache(maxsize=256)
def _untangled(t: Term) -> Term:
    """A graph asks one condition again and again. This asks it once, if that is shorter."""
    wheres = [u for u in subterms(t) if u.op == "where"]
    conditions = Counter(u.args[0] for u in wheres)
    if building.is_condition(t) or not 0 < len(conditions) <= 4 or max(conditions.values()) < 2:
        return t
    condition = conditions.most_common(1)[0][0]

    def given(k: int) -> Term:
        @functools.cache
        def visit(u: Term) -> Term:
            if u.op == "where" and u.args[0] is condition:
                return visit(u.args[k])
            return make(u.op, *map(visit, u.args), data=u.data) if u.args else u

        return _untangled(visit(t))

    return min(t, where(condition, given(1), given(2)), key=written_size)


def sentence(*pieces: Any) -> Sentence:
    """Text, SymPy formulas and other sentences, in a row."""
    parts = [part for piece in pieces for part in getattr(piece, "pieces", [piece])]
    return Sentence("".join(map(as_prose, pieces))).typeset_as(*parts)


def listed(items: Iterable[Any], last: str = " and ") -> Sentence:
    items = list(items)
    marks = ["", *[", "] * (len(items) - 2), last][: len(items)]
    return sentence(*(piece for pair in zip(marks, items, strict=True) for piece in pair))


class Wording:
    def __init__(self, problem: Problem, claim: Claim) -> None:
        self.claim, self.domain, self.conjugated = claim, problem.domain, problem.conjugated
        self.expressions = problem.expressions

    def shown(self, t: Term) -> Expr:
        return self.expressions.shown(t if self.expressions.has_shown(t) else _untangled(t))

    def brief(self, t: Term, otherwise: str = "a long formula", most: int = _LONGEST) -> Any:
        return self.shown(t) if written_size(_untangled(t)) <= most else otherwise

    def text(self, t: Term) -> str:
        return as_prose(self.brief(t))

    def is_mirrored(self, goal: Goal) -> bool:
        """Whether the goal is the conjugate of what the user wrote, as for PyTorch over ℂ."""
        return self.conjugated and goal.formula.data is conjugate

    def fact(self, t: Term, signs: Signs) -> Any:
        """x - 3 > 0 as x > 3."""
        constants = [a for a in t.args if not a.symbols] if t.op == "add" else []
        rest = [a for a in t.args if a.symbols] if constants else [t]
        if not rest or written_size(t) > _LONGEST:
            return self.brief(compare(t, 0, signs), "a long formula has a given sign")
        left, right = make("add", *rest), -make("add", NIL, *constants)
        if len(rest) == 1 and rest[0].op == "mul" and rest[0].args[0].op == "number":
            scale = rest[0].args[0].data
            left, right = make("mul", *rest[0].args[1:]), right * number(1 / scale)
            signs = frozenset(s if scale > 0 else -s for s in signs)
        return self.shown(compare(left, right, signs))

    def facts(self, facts: Sequence[tuple[Term, Signs]]) -> Sentence:
        return listed(self.fact(t, signs) for t, signs in facts)

    def derivative(self, by: Sequence[Term]) -> Sentence:
        """d/dx, or ∂²/∂x∂y."""
        d, xs = "d" if len(self.claim.variables) == 1 else "∂", [self.shown(x) for x in by]
        below = (
            f"{d}{xs[0]}²" if len(by) == 2 and by[0] is by[1] else "".join(f"{d}{x}" for x in xs)
        )
        value = self.shown(self.claim.value)
        body = f"({as_prose(value)})" if value.is_Add else as_prose(value)
        typeset = (
            sp.Derivative(
                sp.UnevaluatedExpr(value) if not value.free_symbols else value, *xs, evaluate=False
            )
            if all(x.is_Symbol for x in xs)
            else None
        )
        text = f"{d}{'²' * (len(by) - 1)}/{below} {body}"
        return Sentence(text).typeset_as(text if typeset is None else typeset)

    def headline(self) -> Sentence:
        """The claim, as in: d/dx tanh x = 1/cosh² x, for all real x."""
        claim, value = self.claim, self.brief(self.claim.value, "the function")
        short = all(
            written_size(t) <= _LONGEST for t in (claim.value, *(g.formula for g in claim.goals))
        )
        plain = all(len(g.parts) == 1 and g.parts[0][0] is ONE for g in claim.goals)
        if short and plain and len(claim.goals) <= 2:
            equations = (
                sentence(
                    self.derivative(g.parts[0][1]) if g.order else value,
                    " = ",
                    self.shown(g.formula),
                )
                for g in claim.goals
            )
            statement = listed(equations)
        else:
            kinds = list(
                dict.fromkeys(_kind(goal) for goal in claim.goals if goal.order or goal.name == "y")
            )
            verb = "is" if len(kinds) < 2 else "are"
            what = (
                "an overload of "
                if kinds == ["overload"]
                else "the derivative of "
                if max(g.order for g in claim.goals) == 1
                else "the derivatives of "
                if kinds
                else "equal to "
            )
            statement = sentence(
                "this" if kinds in ([], ["overload"]) else sentence("the ", listed(kinds)),
                f" {verb} {what}",
                value,
            )
        return sentence(statement, ", ", self._scope())

    def _scope(self) -> Sentence:
        claim, groups = self.claim, dict[str, list[Any]]()
        weights = {s for goal in claim.goals for weight, _ in goal.parts for s in weight.symbols}
        for s in ordered_symbols(claim):
            if s not in weights:
                kind = "whole" if s.data.integer else "real" if s.data.real else "complex"
                groups.setdefault(kind, []).append(self.shown(s))
        symbols = listed(
            sentence(f"{kind} ", listed(names, ", ")) for kind, names in groups.items()
        )
        narrowed = (
            []
            if claim.where is TRUE
            else [" with ", self.brief(claim.where, "the given condition")]
        )
        inside = "" if building.is_total(claim.value) else " in its domain"
        return sentence("for all ", symbols, inside, *narrowed)

    def point(self, values: Any) -> dict[Expr, Expr]:
        return {self.shown(s): self.shown(values[s]) for s in ordered_symbols(self.claim)}


def _kind(goal: Goal) -> str:
    name = goal.name.partition("[")[0]
    return (
        "overload"
        if name.lstrip("δ").rstrip("₁₂") == "y"
        else {
            "hessian": "Hessian",
            "backward": "backward pass",
            "double backward": "double backward pass",
        }.get(name, name)
    )
