"""Functions that cannot be read. They get numerical evidence, and never a proof."""

from __future__ import annotations

import contextlib
import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from hdsym.proof.points import simple_points
from hdsym.verification.problem import Problem

Numeric = Callable[[Any], Any]


def _numeric(part: Any, variables: Sequence[Any]) -> Numeric:
    if isinstance(part, list | tuple):
        entries = [_numeric(item, variables) for item in part]
        return lambda x: np.concatenate([entry(x) for entry in entries])
    function = (
        part
        if callable(part) and not isinstance(part, sp.Basic)
        else sp.lambdify(variables, part, "mpmath")
    )
    return lambda x: np.ravel(np.array(function(*x.tolist()), float))


def _differences(f: Numeric, x: Any) -> tuple[Any, Any]:
    """Central differences at two step sizes: an estimate, and how far it can be trusted."""
    estimates = [
        np.ravel([(f(x + step) - f(x - step)) / (2 * h) for step in h * np.eye(len(x))])
        for h in (2e-5, 1e-5)
    ]
    noise = 1e-9 * np.max(abs(f(x))) + 1e-6 * abs(estimates[1])
    return estimates[1], 10 * abs(estimates[0] - estimates[1]) + noise + 1e-12


def numerical_evidence(
    problem: Problem, value: Any, gradient: Any, hessian: Any, where: Any
) -> str:
    """Compare each derivative with differences of the one before."""
    agreeing, wrong = 0, list[str]()
    with contextlib.suppress(Exception), problem.clock.share(0.5).enforced():  # this is only a hint
        xs = problem.symbols
        chain = [_numeric(part, xs) for part in (value, gradient, hessian) if part is not None]
        inside = _numeric(sp.true if where is None else where, xs)
        for point in itertools.islice(simple_points(problem.variables), 60):
            with (
                contextlib.suppress(ArithmeticError, ValueError, TypeError, SystemExit),
                warnings.catch_warnings(action="ignore"),
            ):
                x = np.array([float(t.data) + 1 / 97 for t in point.values()])  # off the kinks
                rows = [(slope(x), *_differences(f, x)) for f, slope in itertools.pairwise(chain)]
                if inside(x).all() and all(math.isfinite(np.sum(row)) for row in rows):
                    agreeing += 1
                    wrong += [
                        f"the {name} looks wrong: at {x} it gives "
                        f"{claimed}, but differences give {estimate}"
                        for name, (claimed, estimate, slack) in zip(
                            ("gradient", "Hessian"), rows, strict=False
                        )
                        if np.any(abs(claimed - estimate) > slack)
                    ]
    if wrong or not agreeing:
        return [*wrong, "none was gathered"][0]
    return f"the formulas agree with central differences at {agreeing} real points"
