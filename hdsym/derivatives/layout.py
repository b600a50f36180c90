"""An argument of any form, as one vector; and derivatives by that vector, in the same form."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hdsym.arrays import Array, unwrap, wrap
from hdsym.arrays.moving import moved
from hdsym.arrays.primitives import join
from hdsym.derivatives.inputs import is_complex, numbers
from hdsym.fields import Num, field_of, shape_of


def _nested_shape(x: Any) -> tuple[int, ...] | None:
    """The shape of a scalar, or of rectangular lists of scalars; None for anything else."""
    if not isinstance(x, list | tuple):
        is_array = isinstance(x, Mapping) or x is None or getattr(x, "shape", ()) != ()
        return None if is_array else ()
    shapes = {_nested_shape(item) for item in x} or {()}
    return None if len(shapes) > 1 or None in shapes else (len(x), *shapes.pop())  # type: ignore[misc]


def is_tree(x: Any) -> bool:
    """A dict, or a list or tuple that holds arrays, as opposed to being one."""
    return isinstance(x, Mapping) or isinstance(x, list | tuple) and _nested_shape(x) is None


def tree_map(function: Callable[[Any], Any], x: Any) -> Any:
    """As in JAX, `None` is no leaf."""
    if not is_tree(x):
        return None if x is None else function(x)
    if isinstance(x, Mapping):
        return {key: tree_map(function, item) for key, item in x.items()}
    items = [tree_map(function, item) for item in x]
    return type(x)(*items) if hasattr(x, "_fields") else type(x)(items)


def _leaves(x: Any, like: Any, name: str) -> Iterator[Any]:
    """Those of `x`, in the order of those of `like`."""
    if not is_tree(like):
        yield from [x] * (like is not None)
        return
    keys = list(like) if isinstance(like, Mapping) else range(len(like))
    fits = isinstance(x, Mapping if isinstance(like, Mapping) else list | tuple)
    if not fits or len(x) != len(like) or isinstance(x, Mapping) and set(x) != set(keys):
        raise ValueError(f"{name} must have the same keys and lengths as what it belongs to")
    for key in keys:
        yield from _leaves(x[key], like[key], name)


class Layout:
    form: Any
    shapes: list[tuple[int, ...]]
    vector: Num
    real_among_complex: Sequence[bool] = ()
    """For each leaf, if some are complex and some are not. The vector makes them all complex."""

    def __init__(self, x: Any, read: Callable[[Any], Num] = numbers) -> None:
        if type(x) is np.ndarray and x.ndim == 1:  # the usual case, quickly
            self.form, self.shapes, self.ends = x, [x.shape], [0, len(x)]
            self.is_vector, self.vector = True, read(x)
            return
        self.form, given = x, list(_leaves(x, x, ""))
        leaves = list(map(read, given))
        if read is numbers and len(leaves) > 1:  # whole numbers stay exact beside exact ones
            exact = [leaf for leaf in leaves if not field_of(leaf).rounds][:1]
            leaves = [numbers(leaf, exact) for leaf in given] if exact else leaves
        if len(leaves) > 1 and len(set(kinds := list(map(is_complex, leaves)))) > 1:
            self.real_among_complex = [not kind for kind in kinds]
        self.shapes = [shape_of(leaf) for leaf in leaves]
        self.ends = list(itertools.accumulate(map(math.prod, self.shapes), initial=0))
        self.is_vector = not is_tree(x) and len(self.shapes[0]) == 1
        is_plain = len(leaves) == 1 and type(leaves[0]) is np.ndarray
        self.vector = (
            leaves[0].ravel()
            if is_plain
            else leaves[0]
            if self.is_vector
            else join(leaves or [np.zeros(0)])
        )

    def flattened(self, x: Any, name: str, read: Callable[[Any], Num] = numbers) -> Num:
        """Something of the same form, as a vector."""
        leaves = [read(leaf) for leaf in _leaves(x, self.form, name)]
        for leaf, shape in zip(leaves, self.shapes, strict=True):
            if shape_of(leaf) != shape:
                raise ValueError(f"{name} has {_size(shape_of(leaf))} but needs {_size(shape)}")
        return leaves[0] if self.is_vector else join(leaves)

    def given(self) -> list[Any]:
        """The entries as the user wrote them."""
        return [
            e for leaf in _leaves(self.form, self.form, "") for e in np.array(leaf, object).flat
        ]

    def spread(self, data: Num, axis: int = -1, finish: Callable[[Num], Any] = lambda x: x) -> Any:
        """An array with one axis like `vector`, as a tree of arrays with each leaf's axes there."""
        places = zip(self.ends, self.ends[1:], self.shapes, strict=False)

        def leaf(given: Any) -> Any:
            start, end, shape = next(places)

            def cut(a: Any) -> Any:
                k = axis % a.ndim
                part = a[(slice(None),) * k + (slice(start, end),)]
                return part.reshape(a.shape[:k] + shape + a.shape[k + 1 :])[()]

            if isinstance(data, np.ndarray):
                return finish(cut(data))
            part = moved(data if isinstance(data, Array) else wrap(unwrap(data)), cut)
            if isinstance(given, np.ndarray) and given.ndim > 1 and not given.flags.c_contiguous:
                part._storage.may_be_transposed = True
            return finish(part)

        return tree_map(leaf, self.form)


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[0]} entries" if len(shape) == 1 else f"shape {shape}"
