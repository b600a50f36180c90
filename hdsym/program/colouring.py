"""A sparse matrix of derivatives from a few directions, after Curtis, Powell and Reid (1974).

Columns that share no row get one colour, and are found together. A full row would need a colour
for each column. So such a row is found on its own: by a sweep, or in a Hessian as its column.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from hdsym.program.pattern import Matrix

_SWEEP = 4
"""A sweep costs about as much as this many directions of a bundle."""


class Colouring:
    """`rows` and `columns` list the entries; `alone` the rows that are found on their own."""

    def __init__(self, pattern: Matrix, *, symmetric: bool) -> None:
        self.pattern, self.symmetric = pattern, symmetric
        pattern.sort_indices()
        counts = np.diff(pattern.indptr)
        self.rows, self.columns = np.repeat(np.arange(len(counts)), counts), pattern.indices
        longest = np.argsort(-counts, kind="stable")
        costs = np.append(counts[longest], 0) + np.arange(len(counts) + 1) * (symmetric or _SWEEP)
        self.alone = longest[: np.argmin(costs)]
        self.is_alone = np.zeros(len(counts), bool)
        self.is_alone[self.alone] = True
        shared = ~self.is_alone[self.rows]
        if symmetric:
            shared &= ~self.is_alone[self.columns]
        self.colours = _greedy(self.rows[shared], self.columns[shared], pattern.shape)
        """For each column, its colour; -1 if it needs none."""
        if symmetric:
            self.colours[self.alone] = self.colours.max() + 1 + np.arange(len(self.alone))
        self.count = int(self.colours.max()) + 1
        self.cost = self.count + (0 if symmetric else _SWEEP * len(self.alone))

    def places(self) -> tuple[Any, Any]:
        """For each entry, its row and its colour in the product of the matrix and the colours."""
        rows, columns = self.rows, self.columns
        if self.symmetric:  # one triangle serves for both, with the columns of their own in it
            rank = np.arange(len(self.colours)) - len(self.colours) * self.is_alone
            mirrored = rank[rows] < rank[columns]
            rows, columns = np.where(mirrored, columns, rows), np.where(mirrored, rows, columns)
        return rows, self.colours[columns]


def _greedy(rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    """Each column in turn takes the first colour that none of its rows has. A bit is a colour."""
    order = np.argsort(columns, kind="stable")
    ends = np.searchsorted(columns[order], np.arange(shape[1] + 1)).tolist()
    rows, taken, colours = rows[order].tolist(), [0] * shape[0], []
    for start, end in itertools.pairwise(ends):
        own, forbidden = rows[start:end], 0
        for row in own:
            forbidden |= taken[row]
        bit = ~forbidden & (forbidden + 1)
        for row in own:
            taken[row] |= bit
        colours.append(bit.bit_length() - 1 if own else -1)
    return np.array(colours)
