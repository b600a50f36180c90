"""The table of linear algebra: functions of stacks of matrices, whose values LAPACK computes.

A line gives the value y, its change for a tangent t, and the arguments' adjoints for its adjoint g.
A determinant is a 1×1 matrix here, so that each formula holds for stacks too.
"""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hdsym.fields import Formula, Num, top_box, value_of


@dataclass(eq=False)
class MatrixRule:
    name: str
    value: Formula
    jvp: Formula
    vjp: Formula
    shapes: Sequence[tuple[int | str, ...]]
    """Those at which the verifier proves both derivatives."""
    exactly: Formula = field(init=False)
    """The same function by a textbook algorithm, for other fields. `hdsym.arrays` has those."""

    def __call__(self, *args: Num) -> Num:
        if not all(map(suits_lapack, args)):
            return self.exactly(*args)
        if (top := top_box(args)) is not None:
            return top._apply_matrix(self, args)
        with np.errstate(all="ignore"):
            return self.value(*args)


def suits_lapack(x: Num) -> bool:
    values = value_of(x)
    return type(values) is np.ndarray and values.dtype.char in "dD"


# Only NumPy's LAPACK is used. SciPy's could keep the factors, but it has threads of its own, and
# the two sets of threads slow each other down by more than that would save.


def _lower_ones(a: Num) -> Num:
    """Which matrices are lower triangles, if any. To exchange their rows can cost every digit."""
    if type(a) is not np.ndarray or a[..., :1, -1:].all():
        return None
    lower = ~np.triu(a, 1).any((-2, -1), keepdims=True)
    return lower if lower.any() else None


def _turned(a: Num, lower: Num, axes: tuple[int, ...] = (-2, -1)) -> Num:
    """Upside down and mirrored, they are upper triangles, in which LAPACK exchanges nothing."""
    return a if lower is None else np.where(lower, np.flip(a, axes), a)


def _solution(a: Num, b: Num) -> Num:
    lower = _lower_ones(a)
    return _turned(np.linalg.solve(_turned(a, lower), _turned(b, lower, (-2,))), lower, (-2,))


def _inverse(a: Num) -> Num:
    lower = _lower_ones(a)
    return _turned(np.linalg.inv(_turned(a, lower)), lower)


def _remembered(compute: Formula) -> Formula:
    """A result is kept for as long as its matrix lives. No one writes to a number's parts."""
    known: dict[int, Num] = {}

    def function(a: Num) -> Num:
        if type(a) is not np.ndarray:
            return compute(a)
        if id(a) not in known:
            known[id(a)] = compute(a)
            weakref.finalize(a, known.pop, id(a), None)
        return known[id(a)]

    return function


inverse = _remembered(_inverse)
slogdet = _remembered(lambda a: np.linalg.slogdet(_turned(a, _lower_ones(a))))


def _solve(a: Num, b: Num) -> Num:
    """An extra first axis of `b` holds further right-hand sides, for the same factors."""
    if b.ndim == a.ndim:
        return _solution(a, b)
    count, columns = len(b), b.shape[-1]
    wide = _solution(a, np.moveaxis(b, 0, -2).reshape(*b.shape[1:-1], count * columns))
    return np.moveaxis(wide.reshape(*wide.shape[:-1], count, columns), -2, 0)


def _solve_adjoints(g: Num, y: Num, a: Num, b: Num) -> tuple[Num, Num]:
    adjoint = _solution(a.mT, g)
    # For a single column, `dot` is three times as fast as `@`.
    return (np.dot if type(y) is np.ndarray and y.ndim == 2 else np.matmul)(-adjoint, y.mT), adjoint


def _relative_change(t: Num, a: Num) -> Num:
    """Jacobi's formula: the trace of a⁻¹t."""
    return np.sum(inverse(a).mT * t, (-2, -1), keepdims=True)


def _lower_half(m: Num) -> Num:
    """The lower triangle, with half the diagonal."""
    return (np.tril(m) + np.tril(m, -1)) / 2


# After I. Murray, "Differentiation of the Cholesky decomposition" (2016). Only the lower
# triangle of the argument is read, so only that has a tangent and an adjoint.


def _cholesky_change(t: Num, y: Num, a: Num) -> Num:
    w = inverse(y)
    return y @ _lower_half(w @ (np.tril(t) + np.tril(t, -1).mT) @ w.mT)


def _cholesky_adjoint(g: Num, y: Num, a: Num) -> tuple[Num]:
    w = inverse(y)
    both = w.mT @ _lower_half(y.mT @ np.tril(g)) @ w
    return (_lower_half(both + both.mT),)


solve = MatrixRule(
    "solve",
    _solution,
    lambda t, y, a, b: _solve(a, t[1] - t[0] @ y),
    _solve_adjoints,
    [("n", "n"), ("n", "k")],
)
det = MatrixRule(
    "det",
    lambda a: np.linalg.det(a)[..., None, None],
    lambda t, y, a: y * _relative_change(t[0], a),
    lambda g, y, a: (g * y * inverse(a).mT,),
    [("n", "n")],
)
logabsdet = MatrixRule(
    "logabsdet",
    lambda a: slogdet(a)[1][..., None, None],
    lambda t, y, a: _relative_change(t[0], a),
    lambda g, y, a: (g * inverse(a).mT,),
    [("n", "n")],
)
cholesky = MatrixRule(
    "cholesky",
    lambda a: np.linalg.cholesky(a),
    lambda t, y, a: _cholesky_change(t[0], y, a),
    _cholesky_adjoint,
    [(3, 3)],
)
MATRIX_RULES = solve, det, logabsdet, cholesky
