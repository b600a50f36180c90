"""The array that a differentiated function sees. It assigns and aliases as NumPy's does."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from types import CodeType
from typing import Any

import numpy as np
from numpy.exceptions import ComplexWarning

from hdsym.arrays.primitives import broadcast, positions_of, take
from hdsym.arrays.storage import Storage, kind_of, pack
from hdsym.errors import BranchError, UnsupportedError, is_users, warn
from hdsym.fields import (
    FLOATS,
    SPARSE,
    ZERO,
    Box,
    Condition,
    Num,
    as_objects,
    common_field,
    dense,
    is_objects,
    shape_of,
    together,
)
from hdsym.numbers import Dual, HyperDual
from hdsym.numbers.number import Number
from hdsym.numbers.scope import CLOSE_CALLS, tag_by_hand
from hdsym.rules import Rule
from hdsym.rules.arithmetic import add

NEW_ARRAYS = ContextVar("new_arrays", default=False)
"""While `np.zeros` gives arrays of ours, one that holds constants passes for NumPy's."""


def _in_place(operator: str) -> Callable[[Array, Num], Array]:
    def method(self: Array, other: Num) -> Array:
        if shape_of(result := getattr(self, operator)(other)) != self.shape:
            raise ValueError(f"a result of shape {shape_of(result)} does not fit {self.shape}")
        if self._storage.kind == "f" and kind_of(result) == "c":
            raise TypeError("a complex result does not fit a real array: write y = y + z")
        self[...] = result
        return self

    return method


class Array(Number):
    """A mutable handle on numbers with array parts. `hd.array` makes one."""

    tag = math.inf  # it acts first, to hand the numbers inside to the rule

    def __new__(cls, *args: Any) -> Any:
        return object.__new__(cls)

    def __init__(self, *args: Any) -> None:
        """See `over`."""

    @classmethod
    def over(cls, storage: Storage, view: Any = None) -> Array:
        """The whole storage, or the view of it that has these positions."""
        array = object.__new__(cls)
        array._storage, array._view, array._read = storage, view, None
        return array

    _storage: Storage
    _view: Any
    _read: tuple[int, Num] | None

    @property
    def _positions(self) -> Any:
        return self._storage.positions if self._view is None else self._view

    @property
    def _value(self) -> Num:
        """The present contents, as a number that later writes do not change."""
        storage = self._storage
        if self._view is None:
            return storage.whole()
        if self._read is None or self._read[0] != storage.version or storage.is_exported:
            self._read = storage.version, storage.read(self._view)
        return self._read[1]

    @property
    def shape(self) -> tuple[int, ...]:
        return self._storage.shape if self._view is None else self._view.shape

    @shape.setter
    def shape(self, shape: Any) -> None:
        self._view, self._read = self._positions.reshape(shape), None

    @property
    def _holds_constants(self) -> bool:
        return type(data := self._value) is np.ndarray and not data.dtype.hasobject

    @property
    def dtype(self) -> Any:
        return self._value.dtype if NEW_ARRAYS.get() and self._holds_constants else np.dtype(object)

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """`isinstance` reads this before it says no, where it might say yes to NumPy's array."""
        asker = sys._getframe(1)
        if "ndarray" in (names := asker.f_code.co_names) and "isinstance" in names:
            module = asker.f_globals.get("__name__", "")
            if module.startswith("numpy.polynomial."):  # which asks only whether there are axes
                return np.ndarray
            CLOSE_CALLS.oddities += not module.startswith("hdsym.")
        return type(self)

    @classmethod
    def _shortcut(cls, rule: Rule, types: tuple[type, ...]) -> None:
        """Kernels are for scalars, even if this is a `Dual` too."""

    def _apply(self, rule: Rule, args: tuple[Num, ...]) -> Num:
        if rule is add and not {list, tuple}.isdisjoint(map(type, args)):
            CLOSE_CALLS.joins += 1
        return apply_rule(rule, args)

    def _at(self, positions: Any) -> Num:
        """The elements at these positions: a view just when NumPy made the positions one."""
        if np.ndim(positions) == 0:
            if type(positions) is np.ndarray and user_asks():
                CLOSE_CALLS.oddities += 1  # NumPy's 0-d view would follow writes, and take them
            return self._storage.scalar(int(positions))
        if np.may_share_memory(positions, self._storage.positions):
            return type(self).over(self._storage, positions)
        return laid_out_like([positions], wrap(self._storage.read(positions)))

    def __getitem__(self, key: Any) -> Num:
        if type(key) is int and self._view is None:
            storage = self._storage
            if len(shape := storage.shape) == 1 and -shape[0] <= key < shape[0]:
                return storage.scalar(key % shape[0])
        return self._at(self._positions[_checked(key)])

    def __setitem__(self, key: Any, value: Num) -> None:
        if not self._positions.flags.writeable:
            raise ValueError("assignment destination is read-only")
        positions, data = self._positions[_checked(key)], cast(unwrap(value), self._storage.kind)
        while len(shape_of(data)) > positions.ndim and shape_of(data)[0] == 1:
            data = unwrap(wrap(data)[0])
        self._storage.write(positions, data.copy() if isinstance(data, np.ndarray) else data)

    __iadd__, __isub__ = _in_place("__add__"), _in_place("__sub__")
    __imul__, __itruediv__ = _in_place("__mul__"), _in_place("__truediv__")
    __imod__, __ifloordiv__ = _in_place("__mod__"), _in_place("__floordiv__")
    __ipow__, __imatmul__ = _in_place("__pow__"), _in_place("__matmul__")

    def __matmul__(self, other: Num) -> Num:
        return np.matmul(self, other)

    def __rmatmul__(self, other: Num) -> Num:
        return np.matmul(other, self)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Num]:
        return (self[i] for i in range(len(self)))

    def tolist(self) -> Any:
        return np.array(self).tolist()

    def fill(self, value: Num) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = np.sort(self, axis)

    def __copy__(self) -> Num:
        return wrap(self._value)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        wants_floats = dtype is not None and not np.dtype(dtype).hasobject
        if (wants_floats or NEW_ARRAYS.get()) and self._holds_constants:
            return np.array(self._value, dtype)
        if wants_floats:
            self.__float__()
        if copy or not self.size:
            scalars = [self._storage.scalar(p) for p in self._positions.ravel().tolist()]
            return np.fromiter(scalars, object, self.size).reshape(self.shape)
        # np.asarray(x) is x itself for an ndarray, so writes to either must show in both.
        positions, objects = self._positions, self._storage.export()
        strides = [s // positions.itemsize * objects.itemsize for s in positions.strides]
        return np.lib.stride_tricks.as_strided(objects[positions.flat[0] :], self.shape, strides)

    @property
    def real(self) -> Num:
        part = super().real
        return self._as_part(part) if self._has_parts else self

    @property
    def imag(self) -> Num:
        return self._as_part(super().imag)

    def _as_part(self, part: Array) -> Array:
        """NumPy's `real` and `imag` are views, and ours are copies."""
        part._storage.positions.flags.writeable = False
        self._storage.has_lent_parts |= self._has_parts
        return part

    def conjugate(self) -> Num:
        return super().conjugate() if self._has_parts else self.real

    def _note_tie(self, equal: Any) -> None:
        if isinstance(data := self._value, Number):
            data._note_tie(equal)

    def __float__(self) -> Any:
        return super().__float__() if isinstance(self._value, Box) else float(self._value)

    @property
    def flat(self) -> Num:
        flat = self._positions.reshape(-1)
        return _Flat.over(self._storage, flat)

    @flat.setter
    def flat(self, value: Num) -> None:
        self.flat[:] = value

    def __repr__(self) -> str:
        return f"hd.array({self._value})"


class _Flat(Array):
    """As NumPy's `flat`: a write goes to the array, but what is read is a copy."""

    index = 0
    """It is also an iterator, which is used up, and which an index sets back to the start."""

    def __getitem__(self, key: Any) -> Num:
        self.index = 0
        return array(super().__getitem__(key))

    def __setitem__(self, key: Any, value: Num) -> None:
        """Values are repeated, or left over, in place of being broadcast."""
        self.index = 0
        shape, data = np.shape(self._positions[_checked(key)]), unwrap(value)
        if shape and (given := shape_of(data)) not in ((), shape):
            if not math.prod(given):
                return
            value = wrap(take(data, np.resize(positions_of(given), shape)))
        super().__setitem__(key, value)

    def __iter__(self) -> Iterator[Num]:
        return self

    def __next__(self) -> Num:
        if self.index == len(self):
            raise StopIteration
        self.index += 1
        return super().__getitem__(self.index - 1)


def user_asks() -> CodeType | None:
    """The user's code that a result goes to; None if it goes to one of our own functions."""
    frame, on_the_way = sys._getframe(), ("handle", "moving", "dispatch", "methods")
    while (
        frame.f_back
        and frame.f_globals.get("__name__", "").removeprefix("hdsym.arrays.") in on_the_way
    ):
        frame = frame.f_back
    return frame.f_code if is_users(frame.f_globals) else None


def _checked(key: Any) -> Any:
    for part in key if isinstance(key, tuple) else [key]:
        if isinstance(part, Box):
            raise IndexError("an index must be a plain integer, not a number with derivatives")
        if is_objects(part) and any(isinstance(p, Condition) for p in part.flat):
            raise BranchError
    return key


class _WithParts(Array):
    """An array of (hyper-)dual numbers, which is itself one with arrays for parts."""

    @property
    def parts(self) -> tuple[Num, ...]:
        data = self._value
        kind = Dual if isinstance(self, Dual) else HyperDual
        parts = data._parts if isinstance(data, kind) else (data, *[ZERO] * (2**kind.order - 1))
        # broadcast_to gives read-only arrays: a write to a part could not reach the number.
        return tuple(
            wrap(p) if isinstance(p, Box) else np.broadcast_to(dense(p), self.shape) for p in parts
        )

    def __eq__(self, other: object) -> Any:
        data = self._value
        return data == unwrap(other) if isinstance(data, Box) else super().__eq__(other)

    def __reduce__(self) -> tuple[Any, ...]:
        return Dual if isinstance(self, Dual) else HyperDual, self.parts

    def __repr__(self) -> str:
        return "⟨" + ", ".join(map(str, self.parts)) + "⟩"


class DualArray(_WithParts, Dual[Any]):
    """What `Dual` gives for array parts."""


class HyperDualArray(_WithParts, HyperDual[Any]):
    """What `HyperDual` gives for array parts."""


_KINDS: dict[type, type[Array]] = {Dual: DualArray, HyperDual: HyperDualArray}


def wrap(data: Num, scalars: dict[int, Num] | None = None) -> Num:
    """A new array that holds `data`; a scalar stays as it is."""
    if not shape_of(data):
        return data
    return _KINDS.get(type(data), Array).over(Storage(data, scalars))


def unwrap(x: Num) -> Num:
    """The gate for operands: one number, with array parts or without, or a plain array."""
    if isinstance(x, Box):
        return x._value if isinstance(x, Array) else x
    if type(x) is not np.ndarray:
        if isinstance(x, np.matrix):
            raise UnsupportedError("np.matrix gives * another meaning: use np.asarray(m), and @")
        if np.ma.is_masked(x) if hasattr(x, "mask") and isinstance(x, np.ndarray) else False:
            raise UnsupportedError(
                "a masked array would lose its mask: use m.compressed(), or np.where(m.mask, ...)"
            )
        if isinstance(x, list | tuple):
            x = np.array(x)
        elif isinstance(x, np.integer) and not isinstance(x, np.int64):
            x = np.asarray(x)
        elif isinstance(x, np.ndarray) or hasattr(x, "to_numpy"):  # a subclass, or from pandas
            CLOSE_CALLS.oddities += not isinstance(x, np.ndarray)
            x = np.asarray(x)
        elif hasattr(x, "tocoo"):
            raise UnsupportedError(SPARSE)
        else:
            return float(x) if isinstance(x, np.float32 | np.float16) else x
    if x.dtype.hasobject:
        x = pack(x)
    if isinstance(x, np.ndarray) and x.dtype.char in "efF":  # whose arithmetic would be narrow too
        x = x.astype(np.result_type(x, float))
    elif isinstance(x, np.ndarray) and x.dtype.kind in "iu" and x.dtype != np.int64:
        CLOSE_CALLS.oddities += 1  # they may wrap around in NumPy's own functions
        x = x.astype(np.result_type(x, np.int64))
    return x[()] if isinstance(x, np.ndarray) and x.ndim == 0 else x


def array(x: Num) -> Num:
    """Like `np.array`, for scalars that carry derivatives. The result works with all of NumPy
    that hdsym covers, whereas `np.array` gives an object array that `np.linalg` refuses.

    >>> hd.gradient(lambda x: np.linalg.det(hd.array([[x[0], 1], [2, x[1]]])), [3.0, 4.0])
    array([4., 3.])
    """
    data = unwrap(x)
    if isinstance(data, np.ndarray):
        data = data.astype(float if data.dtype.kind in "biu" else data.dtype)
    return laid_out_like([x], wrap(data))


def cast(data: Num, kind: str) -> Num:
    """`data`, as an array of real ("f") or complex ("c") floats stores it."""
    if (given := kind_of(data)) == "c" and kind == "f":
        warn("Casting complex values to real discards the imaginary part", ComplexWarning)
        return unwrap(wrap(data).real)
    return unwrap(wrap(data) + 0j) if kind == "c" and given in "biuf" else data


def is_transposed(a: Any) -> bool:
    """Whether the axes of one of NumPy's arrays lie in memory in another order than C's."""
    strides = [abs(s) for s, n in zip(a.strides, a.shape, strict=True) if s and n > 1]
    return strides != sorted(strides, reverse=True)


def laid_out_like(sources: Sequence[Num], result: Num) -> Num:
    """NumPy stores a result in the order of its operands."""
    for x in sources if isinstance(result, Array) and len(result.shape) > 1 else ():
        layout = x._view if isinstance(x, Array) else x
        result._storage.may_be_transposed |= isinstance(x, Array) and x._storage.may_be_transposed
        if isinstance(layout, np.ndarray):
            result._storage.may_be_transposed |= is_transposed(layout)
    return result


def apply_rule(rule: Rule, args: tuple[Num, ...]) -> Num:
    """A rule on arrays: whatever carries derivatives is first broadcast to the result's shape."""
    data = [unwrap(a) for a in args]
    shape = np.broadcast_shapes(*map(shape_of, data))
    result = rule(*(broadcast(d, shape) if isinstance(d, Box) else d for d in data))
    # Some results are an argument itself, and the caller may write to that later.
    return laid_out_like(args, wrap(result.copy() if isinstance(result, np.ndarray) else result))


def by_hand(kind: Any, parts: tuple[Num, ...]) -> Num:
    """`Dual(...)` or `HyperDual(...)` with an array among the parts."""
    data = [unwrap(p) for p in parts]
    shape = np.broadcast_shapes(*map(shape_of, data))
    exact = common_field(data) is not FLOATS

    def own(part: Num) -> Num:
        if isinstance(part, Box):
            return broadcast(part, shape)
        copy = as_objects(part).copy() if exact else FLOATS.convert(np.array(part))
        return np.broadcast_to(copy, shape)

    rest = [ZERO if type(p) is int and p == 0 else own(p) for p in data[1:]]
    return wrap(kind._make((own(together(data)[0]), *rest), tag_by_hand(data)))
