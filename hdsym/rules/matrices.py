"""The table of linear algebra: functions of stacks of matrices, whose values LAPACK computes.

A line gives the value y, its change for a tangent t, and the arguments' adjoints for its adjoint g.
A determinant is a 1×1 matrix here, so that each formula holds for stacks too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hdsym.fields import Formula, Num, lapack, top_box, value_of
from hdsym.fields.lapack import inverse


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


def _solve_adjoints(g: Num, y: Num, a: Num, b: Num) -> tuple[Num, Num]:
    adjoint = lapack.solve(a.mT, g)
    return -adjoint @ y.mT, adjoint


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
    lapack.solve,
    lambda t, y, a, b: lapack.solve(a, t[1] - t[0] @ y),
    _solve_adjoints,
    [("n", "n"), ("n", "k")],
)
det = MatrixRule(
    "det",
    lambda a: lapack.det(a)[..., None, None],
    lambda t, y, a: y * _relative_change(t[0], a),
    lambda g, y, a: (g * y * inverse(a).mT,),
    [("n", "n")],
)
logabsdet = MatrixRule(
    "logabsdet",
    lambda a: lapack.slogdet(a)[1][..., None, None],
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
