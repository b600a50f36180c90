"""Linear maps, whose derivative is the map itself, and `select`, which rules are written with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hdsym.fields import (
    ZERO,
    Box,
    Condition,
    Num,
    Perturbation,
    as_condition,
    as_objects,
    elementwise,
    is_objects,
    plain,
    shape_of,
    top_box,
)

Shape = tuple[int, ...]


class Bundle(Perturbation):
    """Many perturbations of one number or array at once, along an extra last axis."""

    __slots__ = ("array",)

    def __init__(self, array: Any) -> None:
        self.array = array

    def __mul__(self, factor: Any) -> Any:
        if isinstance(factor, np.ndarray):
            return Bundle(self.array * factor[..., None])
        return ZERO if factor is ZERO else self if factor == 1 else Bundle(self.array * factor)

    def __add__(self, other: Any) -> Any:
        return self if other is ZERO else Bundle(self.array + other.array)


class Linear:
    """A map that is linear in its arguments together, which have the given `shapes`.

    `forward` works on the leading axes of its arrays and lets any further axes ride along.
    """

    name = ""
    shapes: Sequence[Shape]

    def forward(self, *arrays: Any) -> Any:
        """Apply the map to NumPy arrays."""
        raise NotImplementedError

    def transposed(self, i: int) -> Linear:
        """The map that takes the result's adjoint to that of argument `i`."""
        raise NotImplementedError

    def __call__(self, *args: Num) -> Num:
        top = top_box(args)
        if top is not None:
            return top._apply_linear(self, args)
        live = [a for a in args if a is not ZERO]
        if not live:
            return ZERO
        if isinstance(live[0], Bundle):
            arrays = [a if a is ZERO else a.array for a in args]
            return Bundle(self._filled(arrays, 0.0, live[0].array.shape[-1:]))
        if not all(isinstance(a, int | float | complex | np.ndarray | np.generic) for a in live):
            return self.on_objects(*args)
        return plain(self._filled(args, ZERO if any(map(is_objects, live)) else 0.0, ()))

    def on_objects(self, *args: Num) -> Num:
        """Apply the map to scalars and arrays of scalars, without looking into them."""
        result = self._filled([a if a is ZERO else as_objects(a) for a in args], ZERO, ())
        return result[()] if isinstance(result, np.ndarray) else result

    def _filled(self, args: Sequence[Num], zero: Any, extra: Shape) -> Any:
        filler = as_objects(zero) if zero is ZERO else np.asarray(zero)
        return self.forward(
            *(
                np.broadcast_to(filler, shape + extra) if a is ZERO else np.asarray(a)
                for a, shape in zip(args, self.shapes, strict=True)
            )
        )


class Select(Linear):
    """The first argument where a fixed condition holds, and the second elsewhere."""

    name = "where"

    def __init__(self, condition: Any, shape: Shape, keep: int | None = None) -> None:
        self.condition, self.keep = condition, keep
        self.shapes = [shape] * (2 if keep is None else 1)

    def forward(self, *arrays: Any) -> Any:
        if self.keep is not None:
            zero = as_objects(ZERO) if is_objects(arrays[0]) else 0.0
            arrays = (arrays[0], zero) if self.keep == 0 else (zero, arrays[0])
        if isinstance(self.condition, Condition) or is_objects(self.condition):
            return elementwise(select, [self.condition, *arrays])
        extra = max(map(np.ndim, arrays)) - len(self.shapes[0])
        return np.where(self.condition[(..., *[None] * extra)], *arrays)

    def transposed(self, i: int) -> Linear:
        return Select(self.condition, self.shapes[0], keep=i if self.keep is None else self.keep)


class RealPart(Linear):
    """This is linear over the reals only, which is enough if the inputs are real."""

    name = "real"

    def __init__(self, shape: Shape) -> None:
        self.shapes = [shape]

    def forward(self, *arrays: Any) -> Any:
        return elementwise(_real_part, arrays) if is_objects(arrays[0]) else arrays[0].real

    def transposed(self, i: int) -> Linear:
        return self


def _real_part(x: Num) -> Num:
    if isinstance(x, Perturbation):
        return x.mapped(_real_part)
    return RealPart(())(x) if isinstance(x, Box) else x.real


def select(condition: Any, a: Num, b: Num) -> Num:
    """`where` for use inside rules: whatever carries derivatives has the full shape already."""
    if isinstance(condition, np.ndarray):
        shape = np.broadcast_shapes(condition.shape, shape_of(a), shape_of(b))
        return Select(np.broadcast_to(condition, shape), shape)(
            *(_spread(x, shape) for x in (a, b))
        )
    condition = as_condition(condition)
    if not isinstance(condition, Condition):
        return a if condition else b
    if top_box((a, b)) is not None:
        return Select(condition, ())(a, b)
    if (
        isinstance(a, Perturbation)
        and a is not ZERO
        or isinstance(b, Perturbation)
        and b is not ZERO
    ):
        return a * select(condition, 1, ZERO) + b * select(condition, ZERO, 1)
    return condition.field.select(condition.truth, a, b)


def _spread(x: Num, shape: Shape) -> Num:
    if x is ZERO or isinstance(x, Box):
        return x
    return np.broadcast_to(
        x if isinstance(x, int | float | complex | np.ndarray) else as_objects(x), shape
    )
