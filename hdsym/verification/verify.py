"""`verify` and `verify_overload`."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from hdsym.derivatives.array_rule import ArrayRule
from hdsym.kernel.certificate import Goal
from hdsym.kernel.terms import ONE, Term
from hdsym.numbers.perturbed import Perturbed
from hdsym.proof.points import natural
from hdsym.reading import NeedsShapes, TooLarge, Unreadable
from hdsym.rules import Rule
from hdsym.rules.core import parameter_names
from hdsym.verification.arrays.verify import verify_array_rule, verify_arrays
from hdsym.verification.jacobians import judge_rows
from hdsym.verification.judge import judge
from hdsym.verification.opaque import numerical_evidence
from hdsym.verification.problem import TIMEOUT, Problem
from hdsym.verification.shipped import verify_shipped
from hdsym.verification.verdict import Verdict


def verify(
    value: Any,
    gradient: Any = None,
    hessian: Any = None,
    *,
    variables: Any = None,
    domain: str | None = None,
    where: Any = None,
    shapes: Sequence[Any] | None = None,
    timeout: float | None = TIMEOUT,
) -> Verdict:
    """Prove or refute that `gradient` and `hessian` are the derivatives of `value`.

    Each is a SymPy expression (a list, a nested list) or a callable; `verify(a_rule)` checks a
    `Rule`. Symbols not in `variables` are parameters. `domain` is "real" (the default, except
    that a rule brings its own) or "complex", and `where` narrows it. A list of values takes a
    Jacobian. With `shapes`, as for `verify_vjp`, each part is a function of arrays.

    >>> x = sympy.Symbol("x")
    >>> hd.verify(sympy.asec(x), 1 / (x * sympy.sqrt(x**2 - 1))).counterexample
    {x: -2}
    >>> hd.verify(sympy.asec(x), 1 / (x * sympy.sqrt(x**2 - 1)), where=x > 1).status
    'proved'
    """
    if isinstance(value, Rule | ArrayRule) and gradient is None and hessian is not None:
        raise TypeError("to check a Hessian, give the gradient too: verify(f, gradient, hessian)")
    if isinstance(value, ArrayRule) and gradient is None:
        return verify_array_rule(value, shapes, where, timeout)
    if shapes is not None:
        if variables is not None or domain not in (None, "real"):
            raise ValueError(
                "with shapes, the variables are the function's arguments, and are real"
            )
        return verify_arrays(
            value,
            {"gradient": gradient} | ({} if hessian is None else {"hessian": hessian}),
            shapes,
            where,
            timeout,
        )
    if gradient is not None:
        problem = Problem(
            domain or "real", variables, value, gradient, hessian, where, timeout=timeout
        )
        return verify_parts(problem, value, gradient, hessian, where)
    if not isinstance(value, Rule):
        raise TypeError("verify needs a gradient to check, or a single hd.Rule")
    conditions = [c for c in (value.where, where) if c is not None] or None
    if value.is_shipped:
        verdict = verify_shipped(value, domain or value.domain, conditions, timeout)
    else:
        problem = Problem(
            domain or value.domain, variables, *value.source, conditions, timeout=timeout
        )
        problem.on_arrays = True
        verdict = verify_parts(problem, *value.source, conditions)  # type: ignore[call-arg]
    return dataclasses.replace(verdict, name=value.name)


def verify_parts(problem: Problem, value: Any, gradient: Any, hessian: Any, where: Any) -> Verdict:
    try:
        term, *more = problem.values(value)
        if more and not problem.on_arrays:
            return judge_rows(problem, [term, *more], gradient, hessian, where)
        problem.shaped([term, *more], 1, "the value")
        goals, condition = problem.derivatives(gradient, hessian), problem.condition(where)
    except Unreadable as reason:
        evidence = (
            ""
            if isinstance(reason, NeedsShapes | TooLarge)
            else numerical_evidence(problem, value, gradient, hessian, where)
        )
        return unreadable(value, problem.domain, reason, evidence)
    return judge(problem, term, goals, condition)


def unreadable(value: Any, domain: str, reason: Unreadable, evidence: str = "") -> Verdict:
    subject = getattr(value, "__name__", "<lambda>").replace("<lambda>", "a function")
    if isinstance(value, sp.Basic):
        subject = "a formula" if isinstance(reason, TooLarge) else value
    return Verdict("undecided", subject, domain, leftover=[str(reason)], evidence=evidence)


_PARTS = {2: ("y", "δy"), 4: ("y", "δy₁", "δy₂", "δδy")}


def verify_overload(
    overload: Callable[..., Any],
    value: Any,
    *,
    parts: int | None = None,
    variables: Any = None,
    domain: str = "real",
    where: Any = None,
    timeout: float | None = TIMEOUT,
) -> Verdict:
    """Check a hand-written overload against the paper's Definition, for arbitrary perturbations.

    `overload` takes one tuple for each argument of `value`, (x, δx) or (x, δx₁, δx₂, δδx), and
    returns such a tuple. `parts` is 2 or 4; by default, whichever the overload works with.

    >>> def quotient(a, b):
    ...     return a[0] / b[0], (a[1] * b[0] - a[0] * b[1]) / b[0] ** 2
    >>> hd.verify_overload(quotient, lambda a, b: a / b).status
    'proved'
    """
    if parts not in (None, 2, 4):
        raise ValueError(f"parts must be 2 or 4, not {parts!r}")
    problem = Problem(domain, variables, value, where, timeout=timeout)
    try:
        term = problem.scalar(value, "the value")
        if (
            not problem.symbols
        ):  # the value's symbols, by name or else alphabetically, are the arguments
            symbols = sorted(map(problem.expressions.shown, term.symbols), key=natural)
            if len(symbols) != len(parameter_names(overload) or symbols):
                raise ValueError(
                    f"the value has the symbols {symbols}: say which "
                    "are arguments, with variables=[...]"
                )
            if sorted(names := parameter_names(overload) or []) == sorted(map(str, symbols)):
                symbols.sort(key=lambda s: names.index(str(s)))
            problem.use_variables(symbols)
        condition = problem.condition(where)
        seeds, results = _read_overload(overload, problem, [parts] if parts else [4, 2])
    except Unreadable as reason:
        return unreadable(overload, domain, reason)
    goals = overload_goals(problem, seeds, results)
    verdict = dataclasses.replace(judge(problem, term, goals, condition), is_axiom=False)
    if verdict and not parts and len(results) == 4:  # it may have a form for 2 parts as well
        options = {"variables": variables, "domain": domain, "where": where, "timeout": timeout}
        with contextlib.suppress(ValueError):
            if (dual := verify_overload(overload, value, parts=2, **options)).status == "refuted":
                return dual
    return verdict


def overload_goals(
    problem: Problem, seeds: Sequence[tuple[Term, ...]], results: Sequence[Term]
) -> list[Goal]:
    """That each of the results is what the Definition makes of the seeds."""

    def along(k: int) -> list[tuple[Term, tuple[Term, ...]]]:
        return [(seed[k], (seed[0],)) for seed in seeds]

    sums: list[list[tuple[Term, tuple[Term, ...]]]] = [
        [(ONE, ())],
        *map(along, range(1, len(results))),
    ]
    if len(results) == 4:
        sums[3] += [(a * b, x + y) for a, x in along(1) for b, y in along(2)]
    return [
        problem.goal(name, y, *s)
        for name, y, s in zip(_PARTS[len(results)], results, sums, strict=True)
    ]


def _read_overload(
    overload: Callable[..., Any], problem: Problem, counts: Sequence[int]
) -> tuple[list[tuple[Term, ...]], list[Term]]:
    @functools.wraps(overload, assigned=(), updated=())
    def as_tuple(*args: Any) -> Any:
        result = overload(*args)
        return result.parts if isinstance(result, Perturbed) else result

    problems, programs = [], list(problem.programs)
    for count in counts:
        seeds = [problem.seed(x, count) for x in problem.symbols]
        try:
            return seeds, problem.shaped(
                problem.read(as_tuple, "the overload", seeds), count, "its result"
            )
        except Unreadable:
            raise
        except (ValueError, IndexError, TypeError, AssertionError) as error:
            problems.append(f"with {count} parts, {error}")
            problem.programs = list(programs)
    raise ValueError(
        "the overload must map tuples of 2 or 4 parts to such a tuple: " + "; ".join(problems)
    )
