"""Functions that only move elements. NumPy moves their positions, and we follow."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from hdsym.arrays.dispatch import from_numpy, implements, lift, shape, store
from hdsym.arrays.handle import Array, array, cast, laid_out_like, unwrap, user_asks, wrap
from hdsym.arrays.primitives import broadcast, join, positions_of, take
from hdsym.arrays.storage import kind_of
from hdsym.errors import UnsupportedError
from hdsym.fields import FLOATS, Box, Formula, Num, as_objects, field_of, shape_of
from hdsym.numbers.scope import CLOSE_CALLS

_WIDTHS = {"b": 0, "i": 1, "u": 1}


def moved(a: Num, function: Formula) -> Num:
    """What `function` makes of one array: a view or several, where NumPy would give views."""
    a = lift(a)
    if isinstance(a, Array):
        result, pick = function(a._positions), a._at
    else:
        result, pick = function(np.array(0)), lambda positions: wrap(take(a, positions))
    return type(result)(map(pick, result)) if isinstance(result, list | tuple) else pick(result)


def moving(name: str, function: Formula) -> Formula:
    """One of NumPy's functions or methods. We do not keep the order of an array in memory."""

    def ours(a: Num, *args: Any, **options: Any) -> Num:
        if name in ("reshape", "ravel", "flatten") and len(shape(a)) > 1:
            if any(isinstance(x, str) and x in "KAka" for x in (*args, *options.values())):
                raise UnsupportedError(f'{name} is covered for order="C" and order="F" only')
            if isinstance(a, Array) and a._storage.may_be_transposed and name != "flatten":
                result = moved(a, lambda p: function(p, *args, **options))
                for storage in (x._storage for x in (a, result) if isinstance(x, Array)):
                    storage.may_be_shared = True
                return result
        return moved(a, lambda p: function(p, *args, **options))

    return ours


for _name in (
    "reshape ravel transpose matrix_transpose linalg.matrix_transpose swapaxes moveaxis rollaxis "
    "squeeze expand_dims broadcast_to flip fliplr flipud rot90 roll tile repeat diagonal "
    "linalg.diagonal take take_along_axis delete resize split array_split hsplit vsplit dsplit "
    "unstack lib.stride_tricks.sliding_window_view"
).split():
    implements(_name)(moving(_name, from_numpy(_name)))


def _one_of_several(a: Num, function: Formula) -> Num:
    """A constant array beside ours stays the user's own, so that writes reach it."""
    is_constant = type(a) is np.ndarray and a.dtype.kind in "fc"
    return function(a) if is_constant and user_asks() else moved(a, function)


def _each(function: Formula) -> Formula:
    def each(*arrays: Num) -> Num:
        results = tuple(_one_of_several(a, function) for a in arrays)
        return results[0] if len(results) == 1 else results

    return each


for _name in ("atleast_1d", "atleast_2d", "atleast_3d"):
    implements(_name)(_each(getattr(np, _name)))


class _Pool:
    """Numbers the elements of several arrays in one run. Position 0 stands for a zero."""

    def __init__(self) -> None:
        self.pieces: list[Num] = [0]
        self.size, self.sources = 1, list[Num]()

    def add(self, x: Num) -> Any:
        self.sources.append(x)
        self.pieces.append(unwrap(x))
        positions = self.size + positions_of(shape_of(self.pieces[-1]))
        self.size += positions.size
        return positions

    def add_nested(self, x: Num) -> Any:
        return [self.add_nested(item) for item in x] if isinstance(x, list) else self.add(x)

    def gather(self, positions: Any) -> Num:
        if isinstance(positions, list | tuple):
            return tuple(map(self.gather, positions))
        first = int(np.min(positions, initial=1) > 0)
        result = wrap(take(join(self.pieces[first:]), positions - first))
        return laid_out_like([*self.sources, positions], result)


def _pooled(build: Formula) -> Formula:
    """`build(pool, ...)` calls NumPy's function on the positions that the pool gives out."""

    def function(*args: Any, **options: Any) -> Num:
        pool = _Pool()
        return pool.gather(build(pool, *args, **options))

    return function


def _of_several(function: Formula) -> Formula:
    return _pooled(lambda pool, xs, *args, **kw: function([pool.add(x) for x in xs], *args, **kw))


def _with_zeros(function: Formula) -> Formula:
    return _pooled(lambda pool, x, *args, **kw: function(pool.add(x), *args, **kw))


def _pad(
    pool: _Pool, array: Num, pad_width: Any, mode: str = "constant", constant_values: Num = 0
) -> Any:
    if mode == "constant":
        return np.pad(pool.add(array), pad_width, constant_values=pool.add(constant_values))
    if mode not in ("edge", "reflect", "symmetric", "wrap"):
        raise UnsupportedError(f"hdsym cannot differentiate numpy.pad with mode={mode!r}")
    return np.pad(pool.add(array), pad_width, mode)  # type: ignore[call-overload]


def _require_room(name: str, model: Num, values: list[Num], what: str) -> None:
    """Refuse where NumPy would cast the values to a narrower type, that of the model."""

    def width(x: Num) -> int:
        kind = kind_of(data := unwrap(x))
        return 3 if kind == "c" else 2 if isinstance(data, Box) else _WIDTHS.get(kind, 2)

    if any(width(x) > width(model) for x in values):
        raise UnsupportedError(
            f"numpy.{name} would round the values to the type of {what}: let that be of "
            "floats (0.0 in place of 0), or of complex numbers"
        )


def _insert(pool: _Pool, arr: Num, obj: Any, values: Num, axis: int | None = None) -> Any:
    _require_room("insert", arr, [values], "the array")
    return np.insert(pool.add(arr), obj, pool.add(values), axis)


def _meshgrid(pool: _Pool, *xs: Num, copy: bool = True, **options: Any) -> Any:
    if not copy:
        raise UnsupportedError("hdsym's numpy.meshgrid makes no views: leave out copy=False")
    return np.meshgrid(*map(pool.add, xs), **options)


for _name in ("concatenate", "stack", "vstack", "hstack", "dstack", "column_stack"):
    implements(_name)(_of_several(getattr(np, _name)))
for _name in ("diagflat", "tril", "triu"):
    implements(_name)(_with_zeros(getattr(np, _name)))
for _name, _build in {
    "pad": _pad,
    "block": lambda pool, arrays: np.block(pool.add_nested(arrays)),
    "append": lambda pool, arr, values, axis=None: np.append(pool.add(arr), pool.add(values), axis),
    "insert": _insert,
    "meshgrid": _meshgrid,
}.items():
    implements(_name)(_pooled(_build))  # type: ignore[arg-type]

concatenate, stack = _of_several(np.concatenate), _of_several(np.stack)


@implements("broadcast_arrays")
def _broadcast_arrays(*xs: Num) -> tuple[Num, ...]:
    full = np.broadcast_shapes(*map(shape, xs))

    def spread(a: Any) -> Any:
        return a if a.shape == full else np.broadcast_to(a, full)

    return tuple(_one_of_several(x, spread) for x in xs)


@implements("diag")
def _diag(v: Num, k: int = 0) -> Num:
    return moved(v, lambda p: np.diag(p, k)) if len(shape(v)) == 2 else _with_zeros(np.diag)(v, k)


@implements("copy")
def _copy(a: Num, order: str | None = "K") -> Num:
    result = array(a)
    if isinstance(result, Array) and order not in (None, "K", "A"):
        result._storage.may_be_transposed = order != "C"
    return result


@implements("full_like")
def full_like(a: Num, fill_value: Num, dtype: Any = None, *, shape: Any = None) -> Num:
    """A new array that can be assigned numbers with derivatives."""
    size = a.shape if shape is None else np.broadcast_shapes(shape)
    if dtype is not None and np.dtype(dtype).kind in "biu":
        return np.full(size, fill_value, dtype)
    CLOSE_CALLS.oddities += not size  # NumPy's 0-d array could be written to
    fill, field = unwrap(fill_value), field_of(a)
    if not isinstance(fill, Box):
        exact = field is not FLOATS and not field.rounds and not shape_of(fill)
        fill = as_objects(field.convert(fill))[()] if exact else FLOATS.convert(np.array(fill))[()]
    kind = kind_of(a) if dtype is None or np.dtype(dtype).hasobject else np.dtype(dtype).kind
    return laid_out_like([a], wrap(broadcast(cast(fill, kind), size)))


implements("zeros_like", "empty_like")(
    lambda a, dtype=None, shape=None: full_like(a, 0, dtype, shape=shape)
)
implements("ones_like")(lambda a, dtype=None, shape=None: full_like(a, 1, dtype, shape=shape))


@implements("copyto")
def _copyto(dst: Any, src: Num, casting: str = "same_kind") -> None:
    store(dst, ..., src)


@implements("fill_diagonal")
def _fill_diagonal(a: Any, val: Num) -> None:
    if a.ndim < 2 or a.ndim > 2 and len(set(a.shape)) > 1:
        raise ValueError("fill_diagonal takes a matrix, or an array whose axes have one length")
    count = min(a.shape)
    values = val if math.prod(shape(val)) == 1 else moved(val, lambda p: np.resize(p, count))
    store(a, (np.arange(count),) * a.ndim, values)


@implements("apply_along_axis")
def _apply_along_axis(func1d: Formula, axis: int, arr: Num, *args: Any, **options: Any) -> Num:
    rows = np.moveaxis(arr, axis, -1)
    # Each result is copied at once, since the next call may write to the same buffer.
    each = [copy.copy(func1d(rows[i], *args, **options)) for i in np.ndindex(rows.shape[:-1])]
    results = stack(each)
    _require_room("apply_along_axis", each[0], each[1:], "the first result")
    results = results.reshape(rows.shape[:-1] + results.shape[1:])
    inner = np.arange(len(shape(results)) - arr.ndim + 1)
    return np.moveaxis(results, (inner + arr.ndim - 1).tolist(), (inner + axis % arr.ndim).tolist())
