"""Textbook algorithms on the primitives: the rules of linear algebra, for every field."""

from __future__ import annotations

import functools
from collections import namedtuple
from typing import Any

import numpy as np

from hdsym.arrays.dispatch import lift, ndim
from hdsym.arrays.handle import unwrap, wrap
from hdsym.arrays.moving import concatenate, moved, stack
from hdsym.arrays.reductions import product, total
from hdsym.arrays.ufuncs import where
from hdsym.fields import FLOATS, STEPS, Formula, Num, compare, field_of, holds_anywhere, value_of
from hdsym.rules import matrices
from hdsym.rules.arithmetic import log, sqrt
from hdsym.rules.piecewise import absolute, maximum, real, sign

SlogdetResult = namedtuple("SlogdetResult", "sign logabsdet")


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


def _pivoted(a: Num, columns: Any = slice(1)) -> tuple[Num, Num]:
    """The rows, with the one on top that is largest in these columns, and the exchange's sign."""
    field = field_of(a)

    def size(row: Num) -> Num:
        entries = np.ravel(value_of(row[columns]))
        if field.symbolic and field is not STEPS:
            return any(v != 0 for v in entries)
        return (
            functools.reduce(maximum, map(absolute, entries))
            if field is STEPS
            else max(abs(entries))
        )

    if field is STEPS:  # generated code chooses when it runs
        rows, parity = list(a), 1
        for k in range(1, len(rows)):
            better = compare("gt", size(rows[k]), size(rows[0]))
            rows[0], rows[k] = where(better, rows[k], rows[0]), where(better, rows[0], rows[k])
            parity = where(better, -parity, parity)
        return stack(rows), parity
    sizes = np.max(abs(value_of(a)[:, columns]), 1) if field is FLOATS else list(map(size, a))
    best = max(range(len(a)), key=sizes.__getitem__)
    order = np.arange(len(a))
    order[[0, best]] = best, 0
    return a[order], -1 if best else 1


def _eliminated(a: Num) -> Num:
    """What is left of the rows below the first, once the first column is cleared."""
    return a[1:, 1:] - a[1:, :1] / a[0, 0] * a[:1, 1:]


def _is_zero(x: Num) -> bool:
    return holds_anywhere(compare("eq", x, 0))


def solve(a: Num, b: Num) -> Num:
    """Gaussian elimination with row pivoting."""
    if a.ndim > 2:
        return stack(list(map(solve, a, b)))
    rest, upper = concatenate([a, b], 1), []
    for _ in range(len(a)):
        rest, _ = _pivoted(rest)
        if _is_zero(rest[0, 0]):
            raise np.linalg.LinAlgError("Singular matrix")
        upper.append(rest[0])
        rest = _eliminated(rest)
    solved = (upper[-1][1:] / upper[-1][0])[None]
    for known, row in enumerate(reversed(upper[:-1]), 1):
        solved = concatenate(
            [((row[known + 1 :] - row[1 : known + 1] @ solved) / row[0])[None], solved]
        )
    return solved


def _without_division(a: Num) -> Num:
    """The determinant by R. S. Bird's algorithm (2011), which a singular matrix does not upset."""
    if len(a) == 2:
        return a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    x = a
    for _ in range(len(a) - 1):
        below = concatenate([np.cumsum(np.diagonal(x)[:0:-1])[::-1], [0]])
        x = (np.diag(below) - np.triu(x, 1)) @ a
    return x[0, 0]


def _determinant_factors(a: Num) -> Num:
    """Numbers whose product is the determinant."""
    factors, field = [], field_of(a)
    while len(a) > 2 and (field.rounds or not field.symbolic):
        # The largest entry of all is the pivot, so that a zero one comes last.
        transposed, exchange = _pivoted(a.T, slice(None))
        a, parity = _pivoted(transposed.T)
        factors.append(exchange * parity)
        if _is_zero(a[0, 0]):
            break
        factors.append(a[0, 0])
        a = _eliminated(a)
    return stack([*factors, _without_division(a)])


@per_matrix
def det(a: Num) -> Num:
    return product(_determinant_factors(a))


@per_matrix
def slogdet(a: Num) -> Num:
    # Each row is scaled by a constant first, or the last factor could overflow.
    values = value_of(a)
    scales = np.max(abs(values), axis=1) if field_of(a) is FLOATS else np.ones(len(a), int)
    scales = np.where(scales > 0, scales, 1)
    factors = _determinant_factors(a / scales[:, None])
    shift = np.log(scales).sum() if field_of(a) is FLOATS else 0
    return SlogdetResult(product(sign(value_of(factors))), total(log(absolute(factors))) + shift)


@per_matrix
def cholesky(a: Num) -> Num:
    rest, columns = symmetric(a, "L"), []
    for k in range(len(a)):
        if holds_anywhere(compare("le", rest[0, 0], 0)):
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        root = sqrt(rest[0, 0])
        columns.append(concatenate([np.zeros(k, int), [root], rest[1:, 0] / root]))
        rest = _eliminated(rest)
    return stack(columns, 1)


def _as_matrices(y: Num) -> Num:
    return unwrap(moved(y, lambda p: p[..., None, None]))


matrices.solve.exactly = lambda a, b: unwrap(solve(wrap(a), wrap(b)))
matrices.det.exactly = lambda a: _as_matrices(det(wrap(a)))
matrices.logabsdet.exactly = lambda a: _as_matrices(slogdet(wrap(a)).logabsdet)
matrices.cholesky.exactly = lambda a: unwrap(cholesky(wrap(a)))
