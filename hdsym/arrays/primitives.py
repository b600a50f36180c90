"""The few operations that every array function is written on: linear maps, and one product."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.lib.stride_tricks import as_strided

from hdsym.fields import ZERO, Num, shape_of, together, top_box
from hdsym.rules.linear import Bundle, Linear, Shape

_LEAST_FOR_A_WINDOW = 1000
_RANGES: WeakValueDictionary[int, Any] = WeakValueDictionary()
"""The large arrays 0, 1, 2, … that `positions_of` has made."""


class _Window(NamedTuple):
    """Positions that are a view of a range, as for a slice or a transpose, need not be read."""

    start: int
    shape: Shape
    steps: Shape

    @staticmethod
    def of(positions: Any) -> _Window | None:
        if positions.size < _LEAST_FOR_A_WINDOW or id(positions.base) not in _RANGES:
            return None
        steps, span = tuple(s // positions.itemsize for s in positions.strides), 0
        for step, count in sorted(zip(map(abs, steps), positions.shape, strict=True)):
            if count > 1 and step <= span:  # a position may come twice
                return None
            span += step * (count - 1)
        return _Window(int(positions.flat[0]), positions.shape, steps)

    def onto(self, flat: Any) -> Any:
        """The same view of another array, whose further axes ride along."""
        strides = *(step * flat.strides[0] for step in self.steps), *flat.strides[1:]
        return as_strided(flat[self.start :], self.shape + flat.shape[1:], strides)


class Take(Linear):
    """The elements at some flat positions. Indexing, reshaping and reordering are all this."""

    name = "take"

    def __init__(self, shape: Shape, positions: Any) -> None:
        self.shapes, self.positions = [shape], positions
        self.result: Shape = () if isinstance(positions, int) else positions.shape
        self.window = None if isinstance(positions, int) else _Window.of(positions)
        self.key = positions if isinstance(positions, int) or self.window else _as_slice(positions)

    @property
    def is_reshape(self) -> bool:
        whole = self.window and self.positions.size == math.prod(self.shapes[0])
        return bool(whole and self.positions.flags.c_contiguous)

    def __call__(self, *args: Num) -> Num:
        if type(args[0]) is np.ndarray and type(self.key) is int:  # x[i], which loops do often
            return args[0].item(self.key)
        return super().__call__(*args)

    def forward(self, *arrays: Any) -> Any:
        (a,), (shape,) = arrays, self.shapes
        extra = a.shape[len(shape) :]
        if self.is_reshape:
            return a.reshape(self.result + extra)
        if self.window and 4 * self.positions.size > math.prod(shape):
            return self.window.onto(np.ascontiguousarray(a).reshape(-1, *extra))
        if len(shape) > 1 and not a.flags.c_contiguous:  # flattening would copy all of it
            return a[np.unravel_index(self.positions, shape)]
        taken = a.reshape(math.prod(shape), *extra)[self.key]
        return taken if isinstance(self.key, int) else taken.reshape(self.result + extra)

    def transposed(self, i: int) -> Linear:
        return Scatter([self])


def _as_slice(positions: Any) -> Any:
    """A slice if the positions rise in equal steps, since a slice needs no copy."""
    steps = np.diff(positions := positions.ravel())
    if len(positions) == 0 or len(steps) and (steps[0] <= 0 or (steps != steps[0]).any()):
        return positions
    return slice(positions[0], positions[-1] + 1, steps[0] if len(steps) else 1)


class Scatter(Linear):
    """Adds each argument, into an array of zeros, at the positions that a `Take` reads."""

    name = "scatter"

    def __init__(self, takes: Sequence[Take]) -> None:
        self.takes, self.shapes = takes, [take.result for take in takes]

    def forward(self, *arrays: Any) -> Any:
        (shape,), extra = self.takes[0].shapes, arrays[0].shape[len(self.shapes[0]) :]
        kind = np.result_type(float, *{a.dtype for a in arrays})
        size = (math.prod(shape), *extra)
        if self.takes[0].is_reshape and len(arrays) == 1 and arrays[0].dtype == kind:
            return arrays[0].reshape(shape + extra)
        total = np.full(size, ZERO) if kind.hasobject else np.zeros(size, kind)
        for take, a in zip(self.takes, arrays, strict=True):
            if isinstance(take.key, int):
                total[take.key] += a[()]
            elif take.window:
                take.window.onto(total)[...] += a
            elif isinstance(take.key, slice) or np.unique(take.key).size == take.key.size:
                total[take.key] += a.reshape(math.prod(take.result), *extra)
            else:
                np.add.at(total, take.key, a.reshape(-1, *extra))
        return total.reshape(shape + extra)

    def transposed(self, i: int) -> Linear:
        return self.takes[i]


class Broadcast(Linear):
    """Repeats an array, by NumPy's rules, to fill a larger shape."""

    name = "broadcast"

    def __init__(self, small: Shape, large: Shape) -> None:
        self.shapes, self.large = [small], large

    def forward(self, *arrays: Any) -> Any:
        return np.broadcast_to(arrays[0], self.large + arrays[0].shape[len(self.shapes[0]) :])

    def transposed(self, i: int) -> Linear:
        return Sum(self.large, self.shapes[0])


class Sum(Linear):
    """Sums an array down to a shape that broadcasts to its own."""

    name = "sum"

    def __init__(self, large: Shape, small: Shape) -> None:
        self.shapes, self.small = [large], small

    def forward(self, *arrays: Any) -> Any:
        (a,), (large,) = arrays, self.shapes
        padded = (1,) * (len(large) - len(self.small)) + self.small
        axes = tuple(k for k, size in enumerate(padded) if size != large[k])
        return (a.sum(axes, keepdims=True) if axes else a).reshape(
            self.small + a.shape[len(large) :]
        )

    def transposed(self, i: int) -> Linear:
        return Broadcast(self.small, self.shapes[0])


class Cumsum(Linear):
    """Running sums along an axis, from its start or from its end."""

    name = "cumsum"

    def __init__(self, shape: Shape, axis: int, *, backwards: bool = False) -> None:
        self.shapes, self.axis, self.backwards = [shape], axis, backwards

    def forward(self, *arrays: Any) -> Any:
        if self.backwards:
            return np.flip(np.cumsum(np.flip(arrays[0], self.axis), self.axis), self.axis)
        return np.cumsum(arrays[0], self.axis)

    def transposed(self, i: int) -> Linear:
        return Cumsum(self.shapes[0], self.axis, backwards=not self.backwards)


class Join(Linear):
    """The elements of all its arguments, one after another."""

    name = "join"

    def __init__(self, shapes: Sequence[Shape]) -> None:
        self.shapes = shapes
        self.starts = np.cumsum([0, *map(math.prod, shapes)])

    def forward(self, *arrays: Any) -> Any:
        extra = arrays[0].shape[len(self.shapes[0]) :]
        pairs = zip(arrays, self.shapes, strict=True)
        return np.concatenate([a.reshape(math.prod(shape), *extra) for a, shape in pairs])

    def transposed(self, i: int) -> Linear:
        start, shape = int(self.starts[i]), self.shapes[i]
        positions = np.arange(start, self.starts[i + 1]).reshape(shape) if shape else start
        return Take((int(self.starts[-1]),), positions)


class Fourier(Linear):
    """The discrete Fourier transform along the last axis. Its matrix is symmetric."""

    name = "fft"

    def __init__(self, shape: Shape) -> None:
        self.shapes = [shape]

    def forward(self, *arrays: Any) -> Any:
        (a,), (shape,) = arrays, self.shapes
        if not a.dtype.hasobject:
            return np.fft.fft(a, axis=len(shape) - 1)
        return a @ np.fft.fft(np.eye(shape[-1])).astype(object)

    def transposed(self, i: int) -> Linear:
        return self


def matmul(a: Num, b: Num) -> Num:
    """The product of two stacks of matrices with the same leading axes."""
    if a is ZERO or b is ZERO:
        return ZERO
    if (top := top_box((a, b))) is not None:
        return top._apply_bilinear(matmul, a, b)
    if isinstance(a, Bundle):
        return Bundle(np.swapaxes(b, -1, -2)[..., None, :, :] @ a.array)
    if isinstance(b, Bundle):
        *stack, rows, columns, count = b.array.shape
        product = a @ b.array.reshape(*stack, rows, columns * count)
        return Bundle(product.reshape(*product.shape[:-1], columns, count))
    with np.errstate(all="ignore"):
        return a @ b


def positions_of(shape: Shape) -> Any:
    """An array of this shape that holds each element's flat position."""
    size = math.prod(shape)
    if size < _LEAST_FOR_A_WINDOW:
        return np.arange(size).reshape(shape)
    return (_recent_range if size < 2**20 else _range)(size).reshape(shape)


def _range(size: int) -> Any:
    flat = np.arange(size)
    _RANGES[id(flat)] = flat
    return flat


_recent_range = functools.lru_cache(4)(_range)


def take(data: Num, positions: Any) -> Num:
    """The elements of `data` at flat positions, in their shape."""
    return Take(shape_of(data), positions if getattr(positions, "ndim", 0) else int(positions))(
        data
    )


def join(pieces: Sequence[Num]) -> Num:
    """All elements of the pieces, as one vector."""
    return Join([shape_of(piece) for piece in pieces])(*together(pieces))


def broadcast(data: Num, shape: Shape) -> Num:
    """`data`, repeated to fill `shape`."""
    own = shape_of(data)
    if own == shape:
        return data
    if np.broadcast_shapes(own, shape) != shape:
        raise ValueError(f"could not broadcast shape {own} into shape {shape}")
    return Broadcast(own, shape)(data)


def swap_last(shape: Shape) -> Take:
    """The map that transposes each matrix of a stack."""
    return Take(shape, np.swapaxes(positions_of(shape), -1, -2))
