"""Assignment and views, on top of numbers that never change.

A write changes no number. It notes, for each element that it covers, which number now holds that
element and where; a read gathers from there. Both cost only as much as the elements they touch.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from hdsym.arrays.primitives import join, positions_of, take
from hdsym.errors import UnsupportedError
from hdsym.fields import Box, Num, as_objects, shape_of, value_of
from hdsym.numbers.scope import CLOSE_CALLS


def pack(objects: Any) -> Num:
    """One number with array parts, from an object array of scalars."""
    if objects.ndim == 0:
        return objects[()]
    if all(isinstance(x, int | float | complex | np.number) for x in objects.flat):
        return np.array(objects.tolist()).reshape(objects.shape)
    if not any(isinstance(x, Box) for x in objects.flat):
        return objects.copy()
    flat = join(list(objects.flat))
    return flat if objects.ndim == 1 else take(flat, positions_of(objects.shape))


def unpack(data: Num) -> Any:
    """An object array of scalars, from one number with array parts."""
    if not isinstance(data, Box) or not shape_of(data):
        return as_objects(data).copy()
    objects = np.empty(shape_of(data), object)
    for position in range(objects.size):
        objects.flat[position] = take(data, position)
    return objects


def kind_of(data: Num) -> str:
    """NumPy's letter for the values: "f" if they are real floats, "c" if complex, "O" if exact."""
    values = value_of(data)
    return "f" if type(values) is float else np.asarray(values).dtype.kind


class Storage:
    """The elements that an array shares with its views."""

    may_be_transposed = False
    """NumPy's own array may lie in memory in another order."""
    may_be_shared = False
    """NumPy's reshape may have made a view where ours has made a copy, or the other way round."""
    has_lent_parts = False
    """A copy of the real or imaginary part is about, where NumPy's view would follow a write."""

    def __init__(self, data: Num, scalars: dict[int, Num] | None = None) -> None:
        self.shape, self.version = shape_of(data), 0
        self._sources = [data]
        self._places: Any = None  # for each element: its source, and its position there
        self._scalars = scalars or {}
        self._exported: Any = None

    @cached_property
    def positions(self) -> Any:
        """The array's positions. NumPy's views of this array stand for its views."""
        return positions_of(self.shape)

    @cached_property
    def kind(self) -> str:
        """What the array was made of, and so what a write is cast to."""
        return kind_of(self._sources[0])

    @property
    def is_exported(self) -> bool:
        return self._exported is not None

    @property
    def unchanged(self) -> Num:
        """The number that the array was made from, if nothing has been written since."""
        return self._sources[0] if self.version == 0 else None

    def export(self) -> Any:
        """The elements as a flat object array. It can be written to, so it stays the master."""
        if self._exported is None:
            self._exported = unpack(self.whole()).ravel()
        return self._exported

    def whole(self) -> Num:
        if self.is_exported:
            return self.read(self.positions)
        if self._places is not None:
            self._sources, self._places = [self.read(self.positions)], None
        return self._sources[0]

    def scalar(self, position: int) -> Num:
        if self._exported is not None:
            return self._exported[position]
        if (number := self._scalars.get(position)) is None:
            owner, place = (0, position) if self._places is None else self._places[position]
            source = self._sources[owner]
            number = self._scalars[position] = take(source, place) if shape_of(source) else source
        return np.float64(number) if type(number) is float else number

    def read(self, positions: Any) -> Num:
        if self.is_exported:
            return pack(self._exported[positions])
        if self._places is None or not positions.size:
            return take(self._sources[0], positions)
        owners, places = self._places[positions.ravel()].T
        order = np.argsort(owners, kind="stable")
        pieces = []
        for group in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            source = self._sources[owners[group[0]]]
            alone = len(group) == 1 and not shape_of(source)
            pieces.append(source if alone else take(source, places[group]))
        return take(join(pieces), np.argsort(order).reshape(positions.shape))

    def write(self, positions: Any, data: Num) -> None:
        """Store `data`, which broadcasts to the shape of `positions`."""
        if self.may_be_shared:
            raise UnsupportedError(
                "whether this write reaches a reshaped array depends on the order in memory: "
                "call .copy() before reshape or ravel"
            )
        shape = shape_of(data)
        places = np.broadcast_to(positions_of(shape), positions.shape) if shape else 0
        self.version += 1
        if self.has_lent_parts:
            CLOSE_CALLS.oddities += 1
        if self.is_exported:
            self._exported[positions] = unpack(data).ravel()[places]
            return
        if self._places is None:
            every = self.positions.ravel()
            self._places = np.stack([np.zeros_like(every), every], axis=1)
        self._places[positions, 0], self._places[positions, 1] = len(self._sources), places
        self._sources.append(data)
        if not positions.shape:
            self._scalars[int(positions)] = data
        elif positions.size < len(self._scalars):
            for position in positions.ravel().tolist():
                self._scalars.pop(position, None)
        else:
            self._scalars.clear()
