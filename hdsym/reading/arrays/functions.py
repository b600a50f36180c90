"""NumPy's and SciPy's functions on tensors. An option that is not named here is not read."""

from __future__ import annotations

import functools
import inspect
import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from hdsym.kernel.terms import NEGATIVE, NIL, ONE, POSITIVE, Term, compare, lift
from hdsym.reading import Unreadable, building
from hdsym.reading.arrays import algebra, choices, grid, linear, slices
from hdsym.reading.arrays.grid import Grid, Place, common, indicator, needs_numbers
from hdsym.reading.arrays.tensor import FUNCTIONS, Tensor, as_dims, as_grid, from_objects, term_of
from hdsym.reading.traced import stop


def tensor(x: Any) -> Any:
    return x if isinstance(x, Tensor) else Tensor(as_grid(x)).typed_like(x)


def checked(name: str, ours: Callable[..., Any]) -> Callable[..., Any]:
    def function(*args: Any, **options: Any) -> Any:
        try:
            inspect.signature(ours).bind(*args, **options)
        except TypeError:
            stop(Unreadable(f"this use of {name} cannot be read"))
        return ours(*args, **options)

    return function


def means(*functions: Any) -> Callable[[Callable[..., Any]], Any]:
    def register(ours: Callable[..., Any]) -> Any:
        FUNCTIONS.update({f: checked(f"numpy.{f.__name__}", ours) for f in functions})
        return ours

    return register


# Reductions


def _axes(a: Tensor, axis: Any) -> tuple[int, ...]:
    return tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)


def _reduce(op: str, a: Any, axis: Any = None, *, dtype: Any = None, keepdims: bool = False) -> Any:
    g, axes = tensor(a).astype(dtype or float).grid, _axes(tensor(a), axis)
    for k in axes:
        g = grid.reduced(op, g, k)
    key = tuple(0 if k in axes and not keepdims else slice(None) for k in range(len(g.dims)))
    return Tensor(slices.sliced(g, key))


def running(op: str, a: Any, axis: int | None = None) -> Tensor:
    a = np.ravel(a) if axis is None else a
    return Tensor(grid.running(op, a.grid, normalize_axis_index(axis or 0, a.ndim)))


total = means(np.sum)(functools.partial(_reduce, "sum"))
means(np.prod)(functools.partial(_reduce, "product"))
means(np.max, np.amax)(functools.partial(_reduce, "largest"))
means(np.min, np.amin)(functools.partial(_reduce, "smallest"))
means(np.cumsum)(functools.partial(running, "sum"))
means(np.cumprod)(functools.partial(running, "product"))


def _count(a: Any, axis: Any) -> Any:
    return math.prod(a.shape[k] for k in _axes(a, axis))


@means(np.mean)
def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return total(a, axis, keepdims=keepdims) / _count(a, axis)


@means(np.var)
def _var(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    count = _count(a, axis) - ddof
    count = count if ddof in (0, 1) else np.maximum(count, 0)
    return total((a - _mean(a, axis, keepdims=True)) ** 2, axis, keepdims=keepdims) / count


@means(np.std)
def _std(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    return np.sqrt(_var(a, axis, ddof=ddof, keepdims=keepdims))


@means(np.linalg.vector_norm)
def vector_norm(x: Any, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    if isinstance(ord, str) or ord < 1:
        stop(Unreadable(f"the norm with ord={ord} cannot be read"))
    if ord == 2:
        return np.sqrt(total(x**2, axis, keepdims=keepdims))
    if ord in (1, math.inf):
        return _reduce("sum" if ord == 1 else "largest", abs(x), axis, keepdims=keepdims)
    return total(abs(x) ** ord, axis, keepdims=keepdims) ** (1 / tensor(ord))


@means(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if len(_axes(x, axis)) != 1 and ord not in (None, "fro"):
        stop(Unreadable(f"the matrix norm with ord={ord} cannot be read"))
    return vector_norm(x, axis=axis, keepdims=keepdims, ord=2 if ord in (None, "fro") else ord)


def _logic(every: bool, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    if not a.grid.is_fixed:  # a count is never 1/2, so this comparison has no border
        odd_ones = total(np.where(a, int(not every), int(every)), axis, keepdims=keepdims)
        signs = NEGATIVE if every else POSITIVE
        return Tensor(grid.mapped(lambda t: compare(t, Fraction(1, 2), signs), odd_ones.grid))
    fold = np.frompyfunc(building.both if every else building.either, 2, 1, identity=term_of(every))
    truths = grid.mapped(building.as_condition, a.grid).terms
    return from_objects(fold.reduce(truths, axis, keepdims=keepdims, initial=term_of(every)))


means(np.all)(functools.partial(_logic, True))
means(np.any)(functools.partial(_logic, False))


def _along(function: Callable[[list[Term]], Any], a: Any, axis: int | None) -> Any:
    """A function from a row of terms to a list of positions, applied along an axis."""
    if not a.grid.is_fixed:
        needs_numbers("the order of entries")
    terms = grid.mapped(building.as_number, as_grid(np.ravel(a) if axis is None else a)).terms
    return from_objects(
        np.apply_along_axis(lambda row: np.array(function(list(row)), object), axis or 0, terms)
    )


def _position(side: int, a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    found = _along(lambda row: [choices.position_of_extreme(side, row)], a, axis)
    kept = [1 if k in _axes(a, axis) else n for k, n in enumerate(a.shape)]
    return found.reshape(kept) if keepdims else np.squeeze(found, axis or 0)


means(np.argmax)(functools.partial(_position, 1))
means(np.argmin)(functools.partial(_position, -1))
means(np.argsort)(lambda a, axis=-1, kind=None: _along(choices.order, a, axis))


@means(np.take_along_axis)
def _take_along_axis(arr: Any, indices: Any, axis: int = -1) -> Any:
    return _rearrange(np.take_along_axis, tensor(arr), indices, axis)


@means(np.sort)
def _sort(a: Any, axis: int | None = -1, kind: Any = None) -> Any:
    return _rearrange(
        np.take_along_axis, a if axis is not None else a.ravel(), np.argsort(a, axis), axis
    )


def logsumexp(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.log(total(np.exp(a), axis, keepdims=keepdims))


def logcumsumexp(a: Any, axis: int) -> Any:
    return np.log(np.cumsum(np.exp(a), axis))


def softmax(x: Any, axis: Any = None) -> Any:
    return np.exp(x) / total(np.exp(x), axis, keepdims=True)


def log_softmax(x: Any, axis: Any = None) -> Any:
    return x - logsumexp(x, axis, keepdims=True)


# Entry by entry


@means(np.where)
def _where(condition: Any, x: Any, y: Any) -> Tensor:
    def entry(c: Term, a: Term, b: Term) -> Term:
        return building.select(building.as_condition(c), a, b)

    return Tensor(grid.mapped(entry, *map(as_grid, (condition, x, y))))


@means(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    a = np.copy(tensor(a)) if a_min is None else np.maximum(a, a_min)
    return a if a_max is None else np.minimum(a, a_max)


def full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    spread: Any = np.broadcast_to(tensor(fill_value), shape)
    return spread.copy().typed_like(fill_value) if dtype is None else spread.astype(dtype)


def _like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    return full(a.shape, fill_value, dtype or a.dtype)


means(np.full_like)(_like)
means(np.zeros_like)(lambda a, dtype=None: _like(a, 0, dtype))
means(np.ones_like)(lambda a, dtype=None: _like(a, 1, dtype))
means(np.empty_like)(lambda a, dtype=None: _like(a, math.nan, dtype))
means(np.copy)(lambda a: Tensor(Grid(a.grid.terms.copy(), a.grid.dims)))
means(np.shape)(lambda a: a.shape)
means(np.ndim)(lambda a: a.ndim)
means(np.size)(lambda a, axis=None: a.size if axis is None else a.shape[axis])

# Moving entries


@means(np.transpose)
def _transpose(a: Any, axes: Any = None) -> Any:
    order = range(a.ndim)[::-1] if axes is None else normalize_axis_tuple(axes, a.ndim)
    return a.view(lambda g: grid.permuted(g, order))


def _by_axes(function: Callable[..., Any], a: Any, *args: Any, **options: Any) -> Any:
    """A function that permutes axes shows how on an empty array whose sizes are their numbers."""
    return _transpose(a, function(np.empty(range(a.ndim)), *args, **options).shape)


@means(np.reshape)
def _reshape(a: Any, shape: Any) -> Any:
    if a.grid.is_fixed and all(isinstance(n, int) for n in as_dims(shape)):
        return a.rearranged(lambda terms: terms.reshape(as_dims(shape)))
    return a.view(lambda g: grid.reshaped(g, as_dims(shape)), surely=False)


@means(np.expand_dims)
def _expand_dims(a: Any, axis: Any) -> Any:
    ndim = a.ndim + np.size(axis)
    new = normalize_axis_tuple(axis, int(ndim))
    return a[tuple(None if k in new else slice(None) for k in range(ndim))]


@means(np.squeeze)
def _squeeze(a: Any, axis: Any = None) -> Any:
    if axis is None or a.grid.is_fixed:
        return a.rearranged(lambda terms: terms.squeeze(axis))
    return _reshape(a, [n for k, n in enumerate(a.shape) if k not in _axes(a, axis)])


@means(np.flip)
def _flip(m: Any, axis: Any = None) -> Any:
    return m[tuple(slice(None, None, -1 if k in _axes(m, axis) else None) for k in range(m.ndim))]


@means(np.broadcast_to)
def _broadcast_to(array: Any, shape: Any) -> Tensor:
    dims = as_dims(shape)
    if grid.broadcast(array.grid.dims, dims) != dims:
        raise ValueError("the array cannot be broadcast to that shape")
    spread = functools.partial(Grid.of, dims)
    return array.view(lambda g: spread(g.__getitem__))  # type: ignore[no-any-return]


def _rearrange(function: Callable[..., Any], a: Any, *args: Any, **options: Any) -> Any:
    """NumPy moves the terms itself."""
    several = isinstance(a, list | tuple)
    grids = [as_grid(x) for x in (a if several else [a])]
    if not all(g.is_fixed for g in grids):
        needs_numbers(f"numpy.{function.__name__}")
    if options.keys() & {"out", "dtype"}:
        stop(Unreadable(f"this use of numpy.{function.__name__} cannot be read"))
    args = tuple(x.known() if isinstance(x, Tensor) else x for x in args)
    result = function([g.terms for g in grids] if several else grids[0].terms, *args, **options)
    return list(map(from_objects, result)) if isinstance(result, list) else from_objects(result)


for _f in (np.swapaxes, np.moveaxis):
    FUNCTIONS[_f] = functools.partial(_by_axes, _f)
for _name in "hstack vstack column_stack diagflat split repeat tile take delete".split():
    FUNCTIONS[getattr(np, _name)] = functools.partial(_rearrange, getattr(np, _name))
means(np.atleast_1d)(lambda a: a if a.ndim else a[None])
means(np.atleast_2d)(lambda a: a[(None,) * (2 - a.ndim)] if a.ndim < 2 else a)
means(np.ravel)(lambda a: _rearrange(np.ravel, a) if a.grid.is_fixed else _reshape(a, -1))
means(np.append)(lambda arr, values: np.concatenate([np.ravel(tensor(x)) for x in (arr, values)]))


@means(np.concatenate)
def _concatenate(arrays: Any, axis: int = 0) -> Any:
    grids = list(map(as_grid, arrays))
    if all(g.is_fixed for g in grids):
        return _rearrange(np.concatenate, list(arrays), axis)
    return Tensor(slices.concatenated(grids, normalize_axis_index(axis, len(grids[0].dims))))


@means(np.stack)
def _stack(arrays: Any, axis: int = 0) -> Any:
    return np.copy(np.moveaxis(tensor(list(arrays)), 0, axis))


@means(np.roll)
def _roll(a: Any, shift: Any, axis: Any = None) -> Any:
    if a.grid.is_fixed or np.ndim(shift) or np.ndim(axis) or axis is None and a.ndim > 1:
        return _rearrange(np.roll, a, shift, axis)
    return Tensor(slices.rolled(a.grid, shift.__index__(), normalize_axis_index(axis or 0, a.ndim)))


def _slab(a: Any, axis: int, value: Any) -> Any:
    """One layer across an axis."""
    sizes = [1 if k == axis % a.ndim else n for k, n in enumerate(a.shape)]
    return value if np.ndim(value) else full(sizes, value)


@means(np.pad)
def _pad(array: Any, pad_width: Any) -> Any:
    widths = np.broadcast_to(pad_width, (array.ndim, 2)).tolist()
    for axis, (before, after) in enumerate(widths):
        zero = _slab(array, axis, 0)
        array = np.concatenate([*[zero] * before, array, *[zero] * after], axis)
    return array


@means(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    a = tensor(a)
    if not a.holds_numbers or n < 1:
        stop(Unreadable("this use of numpy.diff cannot be read"))
    if prepend is None and append is None or a.grid.is_fixed or n > 1:
        layers = [x if x is a else _slab(a, axis, x) for x in (prepend, a, append) if x is not None]
        a = np.moveaxis(np.concatenate(layers, axis), axis, 0)
        return np.moveaxis(functools.reduce(lambda x, _: x[1:] - x[:-1], range(n), a), 0, axis)
    first, last = ((slice(None),) * (axis % a.ndim) + (key,) for key in (slice(-1), slice(1, None)))
    if append is None:
        return a - np.concatenate([_slab(a, axis, prepend), a[first]], axis)
    if prepend is not None:
        needs_numbers("an axis that is longer than a named one")
    return np.concatenate([a[last], _slab(a, axis, append)], axis) - a


def positions(shape: Any, axis: int) -> Tensor:
    """Each entry is its own place along an axis."""
    return Tensor(Grid.of(as_dims(shape), lambda place: lift(grid.single(place[axis]))))


def eye(N: Any, dtype: Any = float) -> Tensor:  # noqa: N803
    return Tensor(Grid.of(as_dims([N, N]), lambda place: indicator("same", *place))).astype(dtype)


def _triangle(function: Any, m: Any, k: int = 0) -> Any:
    if m.grid.is_fixed:
        return _rearrange(function, m, k)
    lower, size = function is np.tril, common(*m.grid.dims[-2:])
    if k not in (0, -1 if lower else 1):
        needs_numbers("a triangle further from the diagonal")

    def entry(place: Place) -> Term:
        i, j = place[::-1] if lower else place
        return indicator("upto", i, j) - (indicator("same", i, j) if k else NIL)

    return np.where(Tensor(Grid.of((size, size), entry)) > 0, m, 0)


means(np.tril)(functools.partial(_triangle, np.tril))
means(np.triu)(functools.partial(_triangle, np.triu))


@means(np.diagonal)
def _diagonal(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    if a.grid.is_fixed or offset:
        return _rearrange(np.diagonal, a, offset, axis1, axis2)
    return np.moveaxis(a, (axis1, axis2), (-2, -1)).view(
        lambda g: Grid.of((*g.dims[:-2], common(*g.dims[-2:])), lambda p: g[(*p, p[-1])])
    )


@means(np.diag)
def _diag(v: Any, k: int = 0) -> Any:
    if v.grid.is_fixed or k or v.ndim > 2:
        return _rearrange(np.diag, v, k)
    return _diagonal(v) if v.ndim == 2 else eye(v.shape[0]) * v


@means(np.trace)
def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return total(_diagonal(a, offset, axis1, axis2), -1)


# Products and linear algebra


@means(np.einsum)
def _einsum(subscripts: Any, *operands: Any, optimize: Any = False) -> Tensor:
    if not isinstance(subscripts, str):
        stop(Unreadable("numpy.einsum is read with its subscripts as text"))
    grids = list(map(as_grid, operands))
    given, arrow, wanted = subscripts.replace(" ", "").replace("...", ".").partition("->")

    def labels(text: str, ndim: int) -> list[Any]:
        stack = list(range(len(text) - 1 - ndim, 0))
        return [label for letter in text for label in (stack if letter == "." else [letter])]

    names = [labels(text, len(g.dims)) for text, g in zip(given.split(","), grids, strict=True)]
    once = "." + "".join(sorted(k for k in given if k.isalpha() and given.count(k) == 1))
    wanted = wanted if arrow else once
    depth = len({k for k in itertools.chain(*names) if isinstance(k, int)})
    kept = labels(wanted, len(wanted) - 1 + depth)
    if len(grids) > 1 or set(kept) != set(names[0]):
        return Tensor(algebra.contracted(grids, names, kept))
    if grids[0].is_fixed:  # NumPy gives a view
        return tensor(operands[0]).rearranged(lambda terms: np.einsum(subscripts, terms))  # type: ignore[no-any-return]
    return tensor(operands[0]).view(lambda g: algebra.contracted([g], names, kept))  # type: ignore[no-any-return]


@means(np.dot)
def _dot(a: Any, b: Any) -> Any:
    a, b = tensor(a), tensor(b)
    if b.ndim > 2:
        stop(Unreadable("numpy.dot with more than two axes cannot be read: use @ or einsum"))
    return a @ b if a.ndim and b.ndim else a * b


@means(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Tensor:
    a, b = tensor(a), tensor(b)
    pair = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    own, other = (normalize_axis_tuple(k, x.ndim) for k, x in zip(pair, (a, b), strict=True))
    same = dict(zip(other, own, strict=True))
    for j, i in same.items():
        common(a.grid.dims[i], b.grid.dims[j])
    labels = [list(range(a.ndim)), [same.get(k, a.ndim + k) for k in range(b.ndim)]]
    kept = [k for k in itertools.chain(*labels) if k not in own]
    return Tensor(algebra.contracted([a.grid, b.grid], labels, kept))


@means(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Any:
    factors = [np.linalg.inv(a) if n < 0 else a] * abs(n.__index__())
    return functools.reduce(np.matmul, factors) if n else np.zeros_like(a) + eye(a.shape[-1])


@means(np.convolve)
def _convolve(a: Any, v: Any, mode: Any = "full") -> Tensor:
    return linear.convolved(lambda x, w: np.convolve(x, w, mode), tensor(a), tensor(v))


means(np.correlate)(
    lambda a, v, mode="valid": linear.convolved(
        lambda x, w: np.correlate(x, w, mode), tensor(a), tensor(v)
    )
)
means(np.kron)(lambda a, b: linear.convolved(np.kron, tensor(a), tensor(b)))
means(np.inner)(lambda a, b: _tensordot(a, b, (-1, -1)))
means(np.outer)(lambda a, b: np.ravel(tensor(a))[:, None] * np.ravel(tensor(b)))
means(np.vdot)(lambda a, b: np.ravel(tensor(a)) @ np.ravel(tensor(b)))
means(np.linalg.det)(lambda a: Tensor(algebra.determinant(a.grid)))
means(np.linalg.inv)(lambda a: Tensor(algebra.inverse(a.grid)))
means(np.linalg.cholesky)(lambda a: Tensor(algebra.cholesky(a.grid)))
means(np.linalg.solve)(lambda a, b: np.linalg.inv(tensor(a)) @ b)


def lu(a: Any) -> tuple[Any, Any, Any]:
    """As LAPACK does it: both factors in one matrix, each step's pivot, and the rows' new order."""
    if a.ndim > 2:
        return tuple(map(tensor, zip(*map(lu, a), strict=True)))
    a, pivots, order = np.copy(a), [], np.arange(len(a))
    for k in range(min(a.shape)):
        pivots.append(p := k + int(np.argmax(abs(a[k:, k]))))
        a[[k, p]], order[[k, p]] = a[[p, k]], order[[p, k]]
        a[k + 1 :, k] /= a[k, k]
        a[k + 1 :, k + 1 :] -= np.outer(a[k + 1 :, k], a[k, k + 1 :])
    return a, tensor(pivots), tensor(order)


@means(np.cross)
def _cross(a: Any, b: Any) -> Any:
    a, b = tensor(a), tensor(b)
    if a.grid.dims[-1:] != (3,) or b.grid.dims[-1:] != (3,):
        stop(Unreadable("numpy.cross is read for vectors of length 3"))

    def epsilon(place: Place) -> Term:
        i, j, k = place
        return ONE * ((j - i) * (k - i) * (k - j) // 2)  # type: ignore[no-any-return]

    return _einsum("ijk,...j,...k->...i", Tensor(Grid.of((3, 3, 3), epsilon)), a, b)


class _SignAndLog(NamedTuple):
    sign: Any
    logabsdet: Any


@means(np.linalg.slogdet)
def _slogdet(a: Any) -> _SignAndLog:
    return _SignAndLog(np.sign(d := np.linalg.det(a)), np.log(abs(d)))
