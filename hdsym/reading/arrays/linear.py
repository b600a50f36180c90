"""Operations that only move entries or add them up, at given shapes.

A library's own routine, run on plain numbers, shows which entry goes where. So its rules for
padding, strides and indices out of range need no second copy here.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from hdsym.kernel.terms import NIL, UNDEFINED, Term, make
from hdsym.reading import Unreadable
from hdsym.reading.arrays.grid import Grid, needs_numbers
from hdsym.reading.arrays.tensor import Tensor
from hdsym.reading.building import as_number
from hdsym.reading.field import as_term

Routine = Callable[..., Any]
"""From plain arrays of floats to one such array."""


def _terms(tensors: Sequence[Tensor]) -> list[Term]:
    if not all(x.grid.is_fixed for x in tensors):
        needs_numbers("a rearrangement of entries")
    return [t for x in tensors for t in x.grid.terms.flat]


def _run(routine: Routine, numbers: Any, tensors: Sequence[Tensor]) -> Any:
    pieces = np.split(
        np.array(numbers, float), np.cumsum([x.size for x in tensors[:-1]], dtype=int)
    )
    arrays = (piece.reshape(x.shape) for piece, x in zip(pieces, tensors, strict=True))
    return np.asarray(routine(*arrays), float)


def _sum(terms: Sequence[Term]) -> Term:
    return make("add", *map(as_number, terms)) if len(terms) > 1 else terms[0] if terms else NIL


def moved(routine: Routine, *tensors: Tensor) -> Tensor:
    """Each result is one of the entries, or 0, or NaN. The routine is run on 1, 2, 3, …."""
    terms = [NIL, *_terms(tensors)]
    sources = _run(routine, range(1, len(terms)), tensors)
    if np.isinf(sources).any():
        raise Unreadable("an index out of range, with a value to fill in, cannot be read")

    def entry(place: Any) -> Term:
        return UNDEFINED if math.isnan(k := sources[place]) else terms[round(k)]

    return Tensor(Grid.of(sources.shape, entry))


def _unit_vectors(count: int) -> Iterator[Any]:
    return (np.arange(count) == k for k in range(count))


def combined(routine: Routine, *tensors: Tensor) -> Tensor:
    """Each result is a sum of multiples of entries. The routine is run on each unit vector."""
    terms = _terms(tensors)
    columns = [_run(routine, unit, tensors) for unit in _unit_vectors(len(terms))]

    def entry(place: Any) -> Term:
        weighted = ((column[place], t) for column, t in zip(columns, terms, strict=True))
        return _sum([t if w == 1 else as_term(w) * as_number(t) for w, t in weighted if w])

    return Tensor(Grid.of(_run(routine, [0] * len(terms), tensors).shape, entry))


def convolved(routine: Routine, signal: Tensor, weights: Tensor) -> Tensor:
    """With a single weight of 1, the routine only moves the signal."""
    terms = _terms([weights])
    shifted = [
        moved(lambda x, unit=unit: routine(x, 1.0 * unit.reshape(weights.shape)), signal).grid
        for unit in _unit_vectors(len(terms))
    ]

    def entry(place: Any) -> Term:
        pairs = zip(terms, shifted, strict=True)
        return _sum([as_number(w) * as_number(x[place]) for w, x in pairs if x[place] is not NIL])

    return Tensor(Grid.of(shifted[0].dims, entry))
