"""A list or a matrix of values, whose derivative is a Jacobian. Each row is a claim of its own."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

from hdsym.display import Outline, as_text
from hdsym.kernel.terms import NIL, ONE, Term, make
from hdsym.reading.building import is_total
from hdsym.verification.judge import judge
from hdsym.verification.problem import Problem
from hdsym.verification.verdict import Verdict

_LISTS = ("mistakes", "steps", "axioms", "assumptions", "excluded", "leftover", "notes")


def judge_rows(
    problem: Problem, values: Sequence[Term], jacobian: Any, hessians: Any, where: Any
) -> Verdict:
    xs, m, n = problem.variables, len(values), len(problem.variables)
    rows = problem.read(jacobian, "the Jacobian")
    if isinstance(rows, list) and n > 1 and any(isinstance(r, list) and len(r) != n for r in rows):
        raise ValueError(f"the Jacobian must have a row of {n} entries for each of the {m} values")
    slopes = iter(problem.shaped(rows, m * n, "the Jacobian"))
    goals = [
        [problem.goal(f"jacobian[{k},{i}]", next(slopes), (ONE, (x,))) for i, x in enumerate(xs)]
        for k in range(m)
    ]
    if hessians is not None:
        entries = problem.shaped(problem.read(hessians, "the Hessians"), m * n * n, "the Hessians")
        for place, h in enumerate(entries):
            k, i, j = place // n**2, place // n % n, place % n
            goals[k].append(
                problem.goal(f"hessian[{k},{i},{j}]", h, (ONE, (xs[min(i, j)], xs[max(i, j)])))
            )
    condition, verdicts = problem.condition(where), []
    for value, row in zip(values, goals, strict=True):
        # A row is claimed only where the other values can be evaluated too.
        others = [NIL * y for y in values if y is not value and not is_total(y)]
        whole = make("add", value, *others) if others else value
        try:
            verdicts.append(judge(copy.copy(problem), whole, row, condition))
        except ValueError as empty:
            raise ValueError(f"{empty}{', and the other values too' * bool(others)}") from None
    return _merged(verdicts, values, problem)


def _merged(verdicts: Sequence[Verdict], terms: Sequence[Term], problem: Problem) -> Verdict:
    values = list(map(problem.expressions.shown, terms))
    worst = min(verdicts, key=lambda v: ("refuted", "undecided", "proved").index(v.status))
    alike = [v for v in verdicts if v.status == worst.status]
    lists: dict[str, Any] = {key: [] for key in _LISTS}
    for key, merged in lists.items():
        merged += (item for v in alike for item in getattr(v, key) if item not in merged)
    claim = (
        f"the Jacobian of [{', '.join(map(as_text, values))}] "
        f"in {', '.join(map(str, problem.symbols))}, over {'ℝ' if problem.real else 'ℂ'}"
        + ("" if all(map(is_total, terms)) else ", in their common domain")
        + ("" if worst.where is None else f", where {as_text(worst.where)}")
    )
    explanation = functools.partial(_explained, f"{worst.status.title()}: {claim}.", alike)
    return dataclasses.replace(
        worst, subject=values, claim=claim, is_axiom=False, explanation=explanation, **lists
    )


def _explained(headline: str, rows: Sequence[Verdict]) -> Outline:
    return Outline(headline, [row.explain() for row in rows])
