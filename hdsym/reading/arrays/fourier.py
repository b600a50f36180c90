"""Discrete Fourier transforms at given shapes, with exact roots of unity and without scaling."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from hdsym.kernel import table
from hdsym.kernel.terms import IMAGINARY, Term
from hdsym.reading.arrays.grid import Grid, Place, mapped, needs_numbers, over
from hdsym.reading.building import as_number
from hdsym.reading.field import part


def _root(turns: Fraction) -> Term:
    angle = 2 * (turns % 1) * table.pi
    if (4 * turns).denominator == 1:
        return [1, 0, -1, 0][k := int(4 * turns) % 4] + [0, 1, 0, -1][k] * IMAGINARY
    return table.cos(angle) + table.sin(angle) * IMAGINARY


def _along(g: Grid, axis: int, side: int, length: int, weights: Sequence[int]) -> Grid:
    """Entry j is Σ weights[k]·g[k]·exp(side·2πi·jk/length)."""

    def entry(place: Place) -> Term:
        def term(k: int) -> Term:
            x = as_number(g[(*place[:axis], k, *place[axis + 1 :])])
            return weights[k] * _root(Fraction(side * place[axis] * k, length)) * x

        return over("sum", len(weights), term)

    return Grid.of((*g.dims[:axis], length, *g.dims[axis + 1 :]), entry)


def transformed(g: Grid, axes: Sequence[int], side: int) -> Grid:
    """`side` is -1 for the forward transform, and 1 for the inverse."""
    for axis in axes:
        n = g.dims[axis]
        n = n if isinstance(n, int) else needs_numbers("a Fourier transform")
        g = _along(g, axis, side, n, [1] * n)
    return g


def from_half(g: Grid, axes: Sequence[int], length: int) -> Grid:
    """The real inverse, from the first half of the spectrum along the last of the axes."""
    weights = [1 if 2 * k in (0, length) else 2 for k in range(length // 2 + 1)]
    whole = _along(transformed(g, axes[:-1], 1), axes[-1], 1, length, weights)
    return mapped(lambda z: part("re", z), whole)
