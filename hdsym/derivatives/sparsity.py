"""Jacobians and Hessians that are mostly zero: only their entries go through a driver's checks."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from hdsym.errors import UnsupportedError
from hdsym.fields import FLOATS, Box, Num, field_of, value_of
from hdsym.program.adjoint import Adjoint

if TYPE_CHECKING:
    from hdsym.program.colouring import Colouring

_LEAST_INPUTS = 200
"""With fewer, all directions cost less than the pattern."""


def colouring_of(adjoint: Adjoint, *, second: bool, most: float = math.inf) -> Colouring | None:
    """None if the pattern has more than `most` entries."""
    from hdsym.program.colouring import Colouring
    from hdsym.program.pattern import Patterns, TooDense

    patterns = Patterns(adjoint.tape, adjoint.nodes, most)
    try:
        return Colouring(patterns.hessian() if second else patterns.jacobian(), symmetric=second)
    except TooDense:
        return None


class Sparsity:
    """One call of a driver. If `colouring` is set, the result was a list of entries."""

    def __init__(self, *, second: bool, wanted: bool) -> None:
        self.second, self.wanted = second, wanted
        self.colouring: Colouring | None = None
        self.shape: tuple[int, ...] = ()

    def entries(self, adjoint: Adjoint) -> Num:
        """The entries of the pattern; None if that was not asked for, and does not pay."""
        if self.shape and np.asarray(value_of(adjoint.x)).dtype.char in "gG":
            # A second run, in wider floats, must give the same entries as the first.
            return adjoint.compressed(self.colouring) if self.colouring else None
        n, outputs, self.colouring = adjoint.n, math.prod(adjoint.shape), None
        plain = all(
            field_of(a) is FLOATS and not isinstance(a, Box) for a in (adjoint.x, adjoint.value)
        )
        if (
            self.wanted
            and not plain
            and (
                isinstance(adjoint.x, Box)
                or adjoint.tape.owns(adjoint.y)
                or field_of(adjoint.x) is not FLOATS
            )
        ):
            raise UnsupportedError(
                "sparse=True needs floats, which are all that SciPy's arrays hold"
            )
        if self.wanted and self.second and adjoint.shape:
            raise ValueError(
                f"a sparse Hessian needs a scalar result, but f returned shape {adjoint.shape}. "
                "For constraints, take the Hessian of their sum with the multipliers as weights"
            )
        self.shape = (n, n) if self.second else (*adjoint.shape, n)
        if self.wanted:
            self.colouring = colouring_of(adjoint, second=self.second)
        elif plain and n >= _LEAST_INPUTS and (not adjoint.shape if self.second else outputs > 16):
            found = colouring_of(adjoint, second=self.second, most=math.prod(self.shape) / 8)
            self.colouring = (
                found if found and found.cost < min(n, math.prod(self.shape) / n) / 4 else None
            )
        return adjoint.compressed(self.colouring) if self.colouring else None

    def by_columns(self, result: Num) -> Num:
        """Something that is 0 just where a whole column of the result is."""
        if self.colouring is None:
            return result
        return np.bincount(self.colouring.columns, result != 0, self.shape[-1])

    def as_sparse(self, entries: Any) -> Any:
        assert self.colouring
        pattern = self.colouring.pattern
        # SciPy's solvers want the narrow indices that it would choose itself.
        kind = np.int32 if max(pattern.nnz, *pattern.shape) < 2**31 else np.int64
        structure = pattern.indices.astype(kind), pattern.indptr.astype(kind)
        return type(pattern)((entries, *structure), pattern.shape)

    def as_dense(self, result: Num) -> Num:
        if self.colouring is None:
            return result
        matrix = np.zeros(self.shape, result.dtype)
        matrix.reshape(-1, self.shape[-1])[self.colouring.rows, self.colouring.columns] = result
        return matrix
