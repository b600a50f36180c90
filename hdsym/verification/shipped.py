"""Verifying a shipped `Rule`: the very formulas that it runs, through each of their branches."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import sympy as sp
from flint import arb

from hdsym.derivatives.array_rule import ArrayRule
from hdsym.fields import FLOATS, Formula, dense
from hdsym.kernel.balls import Balls, precision
from hdsym.kernel.certificate import Goal
from hdsym.kernel.terms import ONE
from hdsym.reading.expressions import Expressions
from hdsym.reading.field import Context, as_term, building_in
from hdsym.reading.floats import Expr
from hdsym.rules import Rule
from hdsym.rules.branches import survey
from hdsym.rules.core import DEFINITIONS, parameter_names
from hdsym.rules.matrices import MatrixRule
from hdsym.verification.judge import judge
from hdsym.verification.problem import Problem
from hdsym.verification.verdict import Verdict


def entries(rule: Rule) -> Iterator[tuple[str, tuple[int, ...], Formula]]:
    """Each derivative of a rule: its name, the arguments it is by, and the code that runs."""
    free = [i for i, entry in enumerate(rule.slopes or ()) if entry is not None]
    for i in free:
        yield f"gradient[{i}]", (i,), lambda *x, i=i: dense(rule.slope(i, x))
    for i in free:
        for j in free:
            yield f"hessian[{i},{j}]", (i, j), lambda *x, i=i, j=j: dense(rule.curvature(i, j, x))


def verify_shipped(rule: Rule, domain: str, where: Any, timeout: float | None) -> Verdict:
    if domain == "complex" and rule.domain == "real":
        raise ValueError(f"{rule.name} takes real numbers only")
    names: list[Any] = [*(rule.parameters or parameter_names(rule) or ())]
    names[: rule.has_degree] = [sp.Symbol("n", integer=True, nonnegative=True)] * rule.has_degree
    problem = Problem(domain, names, where, timeout=timeout)
    xs, goals, series = problem.variables, [], []
    with building_in(Context(problem.expressions)):
        value = as_term(rule(*xs))
        for special in (False, True):
            for name, by, code in entries(rule):
                with survey(special=special) as seen:
                    formula = as_term(code(*xs))
                if seen.branches or not special:
                    label = f"{name}, as rearranged for floats" if special else name
                    goals.append(
                        Goal(label, formula, ((ONE, tuple(xs[i] for i in by)),), problem.real)
                    )
                    series += [(name, *found) for found in seen.series]
        if (
            rule.name in DEFINITIONS
            and (spelt_out := as_term(DEFINITIONS[rule.name](*xs))) is not value
        ):
            goals.append(Goal("the value, as other fields compute it", spelt_out, ((ONE, ()),)))
    condition = problem.condition(where)
    problem.use_variables(
        [
            x
            for x, entry in zip(problem.symbols, rule.slopes or (), strict=True)
            if entry is not None
        ]
    )
    verdict = judge(problem, value, goals, condition)
    steps = [*verdict.steps, "this covers " + "; ".join(goal.name for goal in goals)]
    for name, closed, coefficient, radius in series:
        bound = series_error(closed, coefficient, radius, FLOATS.series_terms(0.0))
        if verdict and not bound < 2.0**-64:
            return dataclasses.replace(
                verdict,
                status="undecided",
                explanation=None,
                leftover=[f"{name}: its series is not that of its formula"],
            )
        steps.append(
            f"{name}: for |t| < {radius} its Taylor series "
            f"is summed, with an error below {bound:.1e}"
        )
    return dataclasses.replace(verdict, steps=steps) if verdict else verdict


def as_array_rule(rule: MatrixRule) -> ArrayRule:
    """A line of the table of linear algebra, in the form that the array verifier takes."""

    def jvp(t: Any, *x: Any) -> Any:
        return rule.jvp(t if len(x) > 1 else [t], rule.value(*x), *x)

    def vjp(g: Any, *x: Any) -> Any:
        return rule.vjp(g, rule.value(*x), *x)

    return ArrayRule(rule.name, rule.value, jvp, vjp, rule.shapes, None)


def series_error(
    closed: Formula, coefficient: Callable[[int], Fraction], radius: float, terms: int
) -> float:
    """A bound on |closed(t) - Σ coefficient(k)·tᵏ| for |t| ≤ radius; ∞ if there is none.

    `closed` must be a polynomial in sin t, cos t and 1/t whose negative powers cancel. It is then
    entire, and Cauchy's estimate on a larger circle bounds what the first terms leave over.
    """
    t, s, c, u = sp.symbols("t s c u")
    polynomial: Expr = sp.expand(closed(t).xreplace({sp.sin(t): s, sp.cos(t): c})).subs(t, 1 / u)
    if not polynomial.is_polynomial(s, c, u) or polynomial.free_symbols - {s, c, u}:
        return math.inf
    order = terms + sp.degree(polynomial, u)
    sine, cosine = (
        sum((-1) ** (k // 2) * t**k / sp.factorial(k) for k in range(first, order, 2))
        for first in (1, 0)
    )
    rest = sp.expand(
        polynomial.xreplace({s: sine, c: cosine, u: 1 / t})
        - sum(sp.Rational(coefficient(k)) * t**k for k in range(terms))
    )
    if rest != 0 and any(term.as_coeff_exponent(t)[1] < terms for term in sp.Add.make_args(rest)):
        return math.inf
    # On |t| = terms, both |sin t| and |cos t| are at most cosh(terms).
    majorant = sum(
        abs(a) * sp.cosh(terms) ** (i + j) / terms**k
        for (i, j, k), a in sp.Poly(polynomial, s, c, u).terms()
    )
    ratio = sp.Rational(radius) / terms
    with precision(64):
        return (
            float(
                arb(
                    Balls({})(Expressions(True).read(majorant * ratio**terms / (1 - ratio)))
                ).upper()
            )
            * 1.001
            if ratio < 1
            else math.inf
        )
