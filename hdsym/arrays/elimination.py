"""Textbook algorithms on the primitives: the rules of linear algebra, for every field."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from hdsym.arrays.dispatch import lift, ndim
from hdsym.arrays.handle import unwrap, wrap
from hdsym.arrays.moving import concatenate, stack
from hdsym.arrays.pivots import are_zero, pivoted, vanishes
from hdsym.arrays.ufuncs import where
from hdsym.fields import STEPS, Formula, Num, compare, field_of, holds_anywhere
from hdsym.rules import matrices
from hdsym.rules.arithmetic import sqrt
from hdsym.rules.piecewise import real


def checked(a: Num, *, square: bool = True) -> Num:
    a = lift(a)
    if ndim(a) < 2 or square and a.shape[-1] != a.shape[-2]:
        kind = "square matrices" if square else "matrices"
        raise np.linalg.LinAlgError(f"expected {kind} but got shape {np.shape(a)}")
    return a


def per_matrix(function: Formula, *, square: bool = True) -> Formula:
    """Extend a function of one matrix to stacks of them."""

    @functools.wraps(function)
    def stacked(a: Num, *args: Any, **options: Any) -> Num:
        a = checked(a, square=square)
        if a.ndim == 2:
            return function(a, *args, **options)
        results = [stacked(matrix, *args, **options) for matrix in a]
        if isinstance(results[0], tuple):
            return type(results[0])(*map(stack, zip(*results, strict=True)))
        return stack(results)

    return stacked


def per_rectangle(function: Formula) -> Formula:
    return per_matrix(function, square=False)


def symmetric(a: Num, triangle: str) -> Num:
    """The symmetric matrix that one triangle stands for. NumPy reads no more than that."""
    lower = real(a) if triangle.upper() == "L" else real(a).mT
    return where(np.tri(a.shape[-1], dtype=bool), lower, lower.mT)


def eliminated(a: Num) -> Num:
    """What is left of the rows below the first, once the first column is cleared."""
    return a[1:, 1:] - a[1:, :1] / a[0, 0] * a[:1, 1:]


def solve(a: Num, b: Num) -> Num:
    """Gaussian elimination with row pivoting."""
    if a.ndim > 2:
        return stack(list(map(solve, a, b)))
    rest, upper = concatenate([a, b], 1), []
    for n in range(len(a), 0, -1):
        # A row with one unknown is solved as it stands, or a lower triangle could lose its digits.
        rest = rest if are_zero(rest[0, 1:n]) else pivoted(rest)[0]
        if vanishes(rest[0, 0]):
            raise np.linalg.LinAlgError("Singular matrix")
        upper.append(rest[0])
        rest = eliminated(rest)
    solved = (upper[-1][1:] / upper[-1][0])[None]
    for known, row in enumerate(reversed(upper[:-1]), 1):
        solved = concatenate(
            [((row[known + 1 :] - row[1 : known + 1] @ solved) / row[0])[None], solved]
        )
    return solved


@per_matrix
def cholesky(a: Num) -> Num:
    rest, columns, mark = symmetric(a, "L"), [], 1
    for k in range(len(a)):
        if vanishes(rest[0, 0]) or holds_anywhere(compare("le", rest[0, 0], 0)):
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        if field_of(a) is STEPS:  # generated code finds out when it runs, and then gives NaN
            mark = where(compare("gt", rest[0, 0], 0), mark, np.nan)
        root = sqrt(rest[0, 0])
        columns.append(concatenate([np.zeros(k, int), [root], rest[1:, 0] / root]))
        rest = eliminated(rest)
    return stack(columns, 1) * mark


matrices.solve.exactly = lambda a, b: unwrap(solve(wrap(a), wrap(b)))
matrices.cholesky.exactly = lambda a: unwrap(cholesky(wrap(a)))
