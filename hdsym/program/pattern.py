"""Which derivatives can be other than 0, read from the operations of a recording.

Each value gets a matrix of truths, with a row for each entry and a column for each input that the
entry depends on. No number is looked at, so an entry that happens to be 0 here is kept.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from hdsym.arrays.primitives import (
    Broadcast,
    Cumsum,
    Fourier,
    Join,
    Scatter,
    Sum,
    Take,
    matmul,
    positions_of,
)
from hdsym.fields import ZERO, shape_of
from hdsym.program.reach import reaching
from hdsym.program.tape import Node, Tape
from hdsym.rules import Rule
from hdsym.rules.linear import Linear, Shape
from hdsym.rules.matrices import MatrixRule

Matrix: TypeAlias = Any
"""One of SciPy's CSR arrays, of truth values."""
Inputs: TypeAlias = "Matrix | frozenset[int]"
"""A scalar has a set, which is far quicker in a loop."""


class TooDense(Exception):
    """A pattern has more entries than are worth finding."""


def _size(x: Any) -> int:
    return math.prod(shape_of(x))


def _pairs(rows: Any, columns: Any, shape: tuple[int, int]) -> Matrix:
    rows, columns = (k.ravel() for k in np.broadcast_arrays(rows, columns))
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape)


def _groups(shape: Shape, axes: Sequence[int]) -> Any:
    """A number for each entry, which is the same along these axes."""
    kept = [1 if k - len(shape) in axes else n for k, n in enumerate(shape)]
    return np.broadcast_to(positions_of(tuple(kept)), shape)


class Patterns:
    def __init__(self, tape: Tape, nodes: Sequence[Node], most: float = math.inf) -> None:
        self.tape, self.nodes, self.most = tape, nodes, most
        self.n = _size(tape.inputs[0])
        self._inputs: dict[int, Inputs] = {0: sparse.eye_array(self.n, dtype=bool, format="csr")}

    def jacobian(self) -> Matrix:
        self._find([self.tape.output])
        return self._matrix(self.tape.output)

    def hessian(self) -> Matrix:
        """Each operation with a curvature ties the inputs of one argument to those of another."""
        curved = [(node, *pair) for node in self.nodes for pair in self._curved(node)]
        self._find([node._args[k] for node, i, j in curved for k in (i, j)])
        live = reaching(self.tape, self.nodes, here=False)
        total, of_scalars = sparse.csr_array((self.n, self.n), dtype=bool), set()
        for node, i, j in curved:
            a, b, mask = node._args[i], node._args[j], live[node._index]
            if not shape_of(node):
                of_scalars.update([(self._set(a), self._set(b))] * bool(mask))
            elif isinstance(node._op, Rule):
                rows = slice(None) if mask.all() else np.flatnonzero(mask)
                total += self._product(self._matrix(a)[rows].T, self._matrix(b)[rows])
            else:
                left, right = ((-2,), (-1,)) if node._op is matmul else ((-2, -1), (-2, -1))
                total += self._product(self._merged(a, left).T, self._merged(b, right))
        if of_scalars:
            left, right = map(self._stacked, zip(*of_scalars, strict=True))
            total += self._product(left.T, right)
        return total + total.T

    def _curved(self, node: Node) -> Iterator[tuple[int, int]]:
        if isinstance(node._op, Linear):
            return
        op, moving = node._op, [i for i, a in enumerate(node._args) if self.tape.owns(a)]
        for i, j in ((i, j) for i in moving for j in moving if i <= j):
            if isinstance(op, Rule):
                is_curved = not op.curvatures or op.curvatures[i][j] != 0
            else:  # a solution is linear in the right-hand side
                is_curved = i != j if op is matmul else isinstance(op, MatrixRule) and i == 0
            if is_curved:
                yield i, j

    def _find(self, wanted: Sequence[Any]) -> None:
        """Only what is needed: the partial sums of a long loop would cost n² entries."""
        needed = {x._index for x in wanted if self.tape.owns(x)}
        for node in reversed(self.nodes):
            if node._index in needed:
                needed.update(a._index for a in node._args if self.tape.owns(a))
        for node in (node for node in self.nodes if node._index in needed):
            self._inputs[node._index] = (self._of_array if shape_of(node) else self._of_scalar)(
                node
            )

    def _moving(self, node: Node) -> list[Any]:
        slopes = getattr(node._op, "slopes", None) or [1] * len(node._args)
        return [a for a, s in zip(node._args, slopes, strict=True) if s != 0 and self.tape.owns(a)]

    def _of_scalar(self, node: Node) -> frozenset[int]:
        place = node._op.positions if isinstance(node._op, Take) else None
        return frozenset().union(*(self._set(a, place) for a in self._moving(node)))

    def _of_array(self, node: Node) -> Matrix:
        op, args, shape = node._op, node._args, shape_of(node)
        if isinstance(op, Take):
            return self._rows(self._matrix(args[0]), op.positions)
        if isinstance(op, Broadcast):
            places = np.broadcast_to(positions_of(op.shapes[0]), shape)
            return self._rows(self._matrix(args[0]), places)
        if isinstance(op, Join):
            if not any(op.shapes):
                return self._stacked(list(map(self._set, args)))
            return sparse.vstack(list(map(self._matrix, args)), format="csr")
        parts = [
            self._through(node, i)
            for i, a in enumerate(args)
            if any(a is b for b in self._moving(node))
        ]
        return functools.reduce(operator.add, parts) if parts else self._nothing(node)

    def _through(self, node: Node, i: int) -> Matrix:
        """The inputs that reach an array by way of one of its arguments."""
        op, a, shape = node._op, node._args[i], shape_of(node)
        own, places = self._matrix(a), positions_of(shape_of(a))
        if isinstance(op, Sum):
            pairs = np.broadcast_to(positions_of(shape), places.shape), places
        elif isinstance(op, Scatter):
            pairs = op.takes[i].positions, places
        elif isinstance(op, Cumsum):
            lines, length = np.moveaxis(places, op.axis, -1), shape[op.axis]
            self._afford(places.size * length / 2)
            later, earlier = (np.triu_indices if op.backwards else np.tril_indices)(length)
            pairs = lines[..., later], lines[..., earlier]
        elif op is matmul and _has_zeros(constant := node._args[1 - i]):
            results = positions_of(shape)
            if i == 0:
                constant, results, places = constant.mT, results.mT, places.mT
            *stack, row, column = np.nonzero(constant)
            pairs = results[*stack, row], places[*stack, column]
        elif op is matmul or isinstance(op, MatrixRule | Fourier):
            axes = (-2, -1) if isinstance(op, MatrixRule) else (-2,) if i else (-1,)
            return self._rows(self._merged(a, axes), _groups(shape, axes))
        else:
            return own  # entry by entry; `where` counts both of its branches
        return self._product(_pairs(*pairs, (_size(node), _size(a))), own)

    # The two forms, and sums and products within the budget

    def _nothing(self, x: Any) -> Matrix:
        return sparse.csr_array((_size(x), self.n), dtype=bool)

    def _matrix(self, x: Any) -> Matrix:
        if not self.tape.owns(x):
            return self._nothing(x)
        own = self._inputs[x._index]
        return self._stacked([own]) if isinstance(own, frozenset) else own

    def _set(self, x: Any, place: int | None = None) -> frozenset[int]:
        """The inputs of one entry, or of all."""
        own = self._inputs[x._index] if self.tape.owns(x) else frozenset()
        if isinstance(own, frozenset):
            return own
        part = slice(None) if place is None else slice(*own.indptr[place : place + 2])
        return frozenset(own.indices[part].tolist())

    def _stacked(self, sets: Sequence[frozenset[int]]) -> Matrix:
        self._afford(sum(counts := list(map(len, sets))))
        columns = np.array([k for own in sets for k in own], int)
        return _pairs(np.repeat(np.arange(len(sets)), counts), columns, (len(sets), self.n))

    def _rows(self, matrix: Matrix, places: Any) -> Matrix:
        self._afford(np.diff(matrix.indptr)[places := np.ravel(places)].sum())
        return matrix[places]

    def _merged(self, x: Any, axes: Sequence[int]) -> Matrix:
        """The inputs of each line or matrix of a stack."""
        groups = _groups(shape_of(x), axes).ravel()
        merge = _pairs(groups, np.arange(groups.size), (groups.max(initial=-1) + 1, groups.size))
        return merge @ self._matrix(x)

    def _product(self, a: Matrix, b: Matrix) -> Matrix:
        a = a.tocsr()
        self._afford(np.diff(b.indptr)[a.indices].sum())
        return a @ b

    def _afford(self, entries: float) -> None:
        if entries > self.most:
            raise TooDense


def _has_zeros(x: Any) -> bool:
    """Whether this is a constant matrix whose zeros are structure, as in a band."""
    return x is not ZERO and isinstance(x, np.ndarray) and not x.all()
