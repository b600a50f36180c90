"""Reductions, scans and sorting."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from hdsym.arrays.dispatch import UFUNC_METHODS, implements, lift, ndim, shape, store
from hdsym.arrays.handle import unwrap, wrap
from hdsym.arrays.moving import concatenate, moved
from hdsym.arrays.primitives import Cumsum, Sum, Take, broadcast, positions_of
from hdsym.arrays.storage import kind_of
from hdsym.arrays.ufuncs import concrete, where
from hdsym.errors import UnsupportedError
from hdsym.fields import (
    FLOATS,
    Box,
    Formula,
    Num,
    compare,
    dense,
    field_of,
    holds_anywhere,
    is_undefined,
    value_of,
)
from hdsym.numbers.scope import CLOSE_CALLS
from hdsym.rules import Rule
from hdsym.rules.arithmetic import add, exp, hypot, log, multiply, sqrt, subtract
from hdsym.rules.core import Caveat
from hdsym.rules.piecewise import maximum, minimum, real

tied = Rule(
    "max, min, sort or interp",
    lambda x, count: x,
    (1, None),
    ((0, 0), (0, 0)),
    arity=2,
    caveat=Caveat(
        lambda x, count: compare("gt", count, 1), "{name} has a kink at a tie; see docs/numpy.md"
    ),
)
"""The identity, with a warning where `count` elements tie for a place."""


def _axes(a: Num, axis: Any) -> tuple[int, ...]:
    return tuple(range(ndim(a))) if axis is None else normalize_axis_tuple(axis, ndim(a))


def _count(a: Num, axis: Any) -> int:
    return math.prod(shape(a)[k] for k in _axes(a, axis))


def _reduction(reduce: Formula) -> Formula:
    """Give `axis` and `keepdims` to a function that reduces the first axis."""

    def function(a: Num, axis: Any = None, *, keepdims: bool = False) -> Num:
        axes, old = _axes(a, axis), shape(a)
        rest = tuple(n for k, n in enumerate(old) if k not in axes)
        rows = moved(
            a, lambda p: np.moveaxis(p, axes, range(len(axes))).reshape(_count(a, axis), *rest)
        )
        kept = [1 if k in axes else n for k, n in enumerate(old)]
        return moved(reduce(rows), lambda p: p.reshape(kept if keepdims else rest).copy())

    return function


def fold(function: Formula, rows: Num) -> Num:
    """Reduce the first axis with an associative function, in halves."""
    if not len(rows):
        raise ValueError("cannot reduce an empty array")
    while len(rows) > 1:
        half = len(rows) // 2
        paired = function(rows[:half], rows[half : 2 * half])
        rows = concatenate([paired, rows[2 * half :]]) if len(rows) % 2 else paired
    return rows[0]


def _scan(function: Formula, a: Num, axis: int | None) -> Num:
    """All partial results of an associative function, in log₂ n rounds."""
    rows = moved(a, lambda p: p.flatten() if axis is None else np.moveaxis(p, axis, 0).copy())
    reach = 1
    while reach < len(rows):
        rows = concatenate([rows[:reach], function(rows[:-reach], rows[reach:])])
        reach *= 2
    return np.moveaxis(rows, 0, axis or 0)


@implements("sum")
def total(a: Num, axis: Any = None, *, keepdims: bool = False, where: Any = None) -> Num:
    """`np.sum`"""
    a = a if where is None else np.where(where, a, 0)
    axes, old = _axes(a, axis), shape(a)
    kept = tuple(1 if k in axes else n for k, n in enumerate(old))
    if not keepdims and len(axes) == len(old):
        return Sum(old, ())(unwrap(a))
    result = wrap(Sum(old, kept)(unwrap(a)))
    return result if keepdims else moved(result, lambda p: p.squeeze(axes))


def _extreme(rule: Rule) -> Formula:
    def reduce(rows: Num) -> Num:
        field, values = field_of(rows), value_of(rows)
        if field.symbolic and not field.rounds:
            return fold(rule, rows)
        wins = compare("eq", values, fold(rule, wrap(values))) | is_undefined(values)
        count = np.sum(where(wins, 1, 0), axis=0)
        return tied(total(where(wins, rows, 0), 0) / count, count)

    return _reduction(reduce)


# No division by an element, so a product with a zero in it keeps its derivatives.
product = implements("prod")(
    _reduction(lambda a: fold(multiply, a) if len(a) else np.ones(a.shape[1:]))
)
largest = implements("max", "amax")(_extreme(maximum))
smallest = implements("min", "amin")(_extreme(minimum))


@implements("ptp")
def _ptp(a: Num, axis: Any = None, *, keepdims: bool = False) -> Num:
    return largest(a, axis, keepdims=keepdims) - smallest(a, axis, keepdims=keepdims)


@implements("mean")
def _mean(a: Num, axis: Any = None, *, keepdims: bool = False) -> Num:
    return total(a, axis, keepdims=keepdims) / _count(a, axis)


@implements("average")
def _average(a: Num, axis: Any = None, weights: Num = None, *, keepdims: bool = False) -> Num:
    if weights is None:
        return _mean(a, axis, keepdims=keepdims)
    if shape(weights) != shape(a):
        if axis is None:
            raise TypeError("Axis must be specified when shapes of a and weights differ.")
        axes = _axes(a, axis)
        if shape(weights) != tuple(shape(a)[k] for k in axes):
            raise ValueError("Shape of weights must be consistent with shape of a along the axis.")
        others = [k for k in range(ndim(a)) if k not in axes]
        weights = moved(weights, lambda p: np.expand_dims(p.transpose(np.argsort(axes)), others))
    if holds_anywhere(compare("eq", total(weights, axis), 0)):
        raise ZeroDivisionError("Weights sum to zero, can't be normalized")
    return total(lift(a) * weights, axis, keepdims=keepdims) / total(
        weights, axis, keepdims=keepdims
    )


def squared_size(z: Num) -> Num:
    """|z|², without the root that `abs` takes."""
    return z.real**2 + z.imag**2 if np.iscomplexobj(z) and field_of(z).rounds else real(z) ** 2


@implements("var")
def _var(a: Num, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Num:
    squares = squared_size(a - _mean(a, axis, keepdims=True))
    return total(squares, axis, keepdims=keepdims) / max(_count(a, axis) - ddof, 0)


@implements("std")
def _std(a: Num, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Num:
    return sqrt(_var(a, axis, ddof=ddof, keepdims=keepdims))


@implements("cov")
def _cov(m: Num, *, rowvar: bool = True, bias: bool = False, ddof: int | None = None) -> Num:
    if m.ndim > 2:
        raise ValueError("m has more than 2 dimensions")
    if m.shape[:-1] == (1,) and not np.cov(np.ones((1, 2)), rowvar=False, ddof=0).ndim:
        rowvar = True  # older releases of NumPy never transpose a single row
    rows = np.atleast_2d(real(m) if rowvar or m.ndim == 1 else real(m).T)
    centred = rows - _mean(rows, 1, keepdims=True)
    count = max(rows.shape[1] - (1 - bias if ddof is None else ddof), 0)
    return np.squeeze(centred @ centred.T) / count


def logsumexp(a: Num, axis: Any = None, *, b: Num = None, keepdims: bool = False) -> Num:
    """log Σ b·exp(a) without overflow, as SciPy's.

    >>> hd.gradient(hd.logsumexp, [1000.0, 1000.0])
    array([0.5, 0.5])
    """
    rows = lift(a) if b is None else lift(a) + 0 * value_of(unwrap(b))
    rows = rows if ndim(rows) else lift([rows])
    values = value_of(rows)
    is_float = field_of(rows) is FLOATS
    if is_float and b is not None:  # a term with the weight 0 has no say in the shift
        unused = np.broadcast_to(value_of(unwrap(b)) == 0, shape(rows))
        values = np.where(unused, -np.inf, values)
        rows = rows if isinstance(unwrap(b), Box) else where(unused, -np.inf, rows)
    # The shift cancels, so it may be a constant, and then a tie is no kink.
    shift = value_of(unwrap(_reduction(lambda r: fold(maximum, r))(values, axis, keepdims=True)))
    shift = np.where(np.isfinite(shift), shift, 0)[()] if is_float else shift
    terms = exp(rows - shift) if b is None else exp(rows - shift) * b
    result = log(total(terms, axis, keepdims=True)) + shift
    result = result if keepdims else moved(result, lambda p: p.squeeze(_axes(rows, axis)))
    return result if isinstance(unwrap(result), Box) else unwrap(result)


@implements("cumsum")
def _cumsum(a: Num, axis: int | None = None) -> Num:
    a = moved(a, np.ravel) if axis is None else a
    return wrap(Cumsum(a.shape, normalize_axis_index(axis or 0, a.ndim))(unwrap(a)))


@implements("cumprod")
def _cumprod(a: Num, axis: int | None = None) -> Num:
    return _scan(multiply, a, axis)


@implements("trace")
def _trace(a: Num, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Num:
    return total(np.diagonal(a, offset, axis1, axis2), -1)


implements("linalg.trace")(lambda x, offset=0: _trace(x, offset, -2, -1))


@implements("diff")
def _diff(a: Num, n: int = 1, axis: int = -1, prepend: Num = None, append: Num = None) -> Num:
    if not n:
        return a
    if n < 0 or not ndim(a):
        raise ValueError("diff needs an array, and an order that is not negative")
    edge = list(shape(a))
    edge[axis] = 1
    pieces = [p for p in (prepend, a, append) if p is not None]
    a = concatenate([p if ndim(p) else moved(p, lambda q: np.full(edge, q)) for p in pieces], axis)
    a = np.moveaxis(a, axis, 0)
    for _ in range(n):
        a = a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


@implements("trapezoid")
def _trapezoid(y: Num, x: Num = None, dx: Num = 1, axis: int = -1) -> Num:
    y = np.moveaxis(lift(y), axis, -1)
    CLOSE_CALLS.oddities += kind_of(y) == "b"  # NumPy's sum of two neighbours is a logical or
    if x is not None:
        dx = _diff(x if ndim(x) == 1 else np.moveaxis(x, axis, -1))
        return total((y[..., 1:] + y[..., :-1]) * dx, -1) / 2
    return total(np.moveaxis(y[..., 1:] + y[..., :-1], -1, axis) * dx, axis) / 2


@implements("gradient")
def _central_differences(f: Num, spacing: Num = 1, *, axis: int | None = None) -> Num:
    if ndim(spacing):
        raise UnsupportedError("hdsym differentiates numpy.gradient for even spacing only")
    f = lift(f)
    if axis is None and f.ndim > 1:
        return tuple(_central_differences(f, spacing, axis=k) for k in range(f.ndim))
    if len(f := np.moveaxis(f, axis or 0, 0)) < 2:
        raise ValueError("numpy.gradient needs at least 2 elements along the axis")
    steps = concatenate([f[1:2] - f[:1], (f[2:] - f[:-2]) / 2, f[-1:] - f[-2:-1]])
    return np.moveaxis(steps / spacing, 0, axis or 0)


def _sorted(a: Num, axis: int) -> Num:
    return np.take_along_axis(a, np.argsort(concrete(a), axis, kind="stable"), axis)


@implements("sort")
def _sort(a: Num, axis: int | None = -1, kind: str | None = None, *, stable: Any = None) -> Num:
    a, axis = (np.ravel(a), 0) if axis is None else (a, axis)
    values = np.moveaxis(concrete(result := _sorted(a, axis)), axis, 0)
    return tied(result, 2) if np.any(values[1:] == values[:-1]) else result


@implements("quantile")
def _quantile(a: Num, q: Any, axis: Any = None, *, keepdims: bool = False) -> Num:
    if np.ndim(q):
        return np.stack([_quantile(a, each, axis, keepdims=keepdims) for each in q])
    if not 0 <= q <= 1:
        raise ValueError("Quantiles must be in the range [0, 1]")

    def reduce(rows: Num) -> Num:
        rows, place = _sorted(rows, 0), q * (len(rows) - 1)
        k, values, moves = (
            int(value_of(place)),
            concrete(rows),
            isinstance(q, Box) and len(rows) > 1,
        )
        k = min(k, len(rows) - 2) if moves else k
        share = place - k if field_of(rows).rounds or moves else Fraction(place - k)
        share = tied(share, 1 + compare("eq", share, 0)) if moves and k else share
        last = k + bool(moves or compare("gt", share, 0))
        # A tie matters only if an entry that is used could trade places with one that is not alike.
        around = values[max(k - 1, 0) : last + 2]
        ties = around[1:] == around[:-1]
        if last > k and compare("eq", 2 * share, 1):
            ties = np.delete(ties, min(k, 1), 0)
        y = rows[k] + share * (rows[last] - rows[k]) if last > k else rows[k]
        return where(is_undefined(values[-1]), rows[-1], tied(y, 1 + ties.any(0)))

    return _reduction(reduce)(a, axis, keepdims=keepdims)


implements("median")(
    lambda a, axis=None, keepdims=False: _quantile(a, 0.5, axis, keepdims=keepdims)
)


@implements("percentile")
def _percentile(a: Num, q: Any, axis: Any = None, *, keepdims: bool = False) -> Num:
    exact = not field_of(a).rounds and not isinstance(q, Box)
    share = np.array(q, object) * np.array(Fraction(1, 100)) if exact else np.divide(q, 100)
    return _quantile(a, share, axis, keepdims=keepdims)


_ASSOCIATIVE = ("add", "multiply", "maximum", "minimum", "logaddexp", "hypot")


def _associative(function: Formula) -> Formula:
    name = getattr(function, "name", "this ufunc")
    if name not in _ASSOCIATIVE:
        raise UnsupportedError(f"hdsym reduces with {', '.join(_ASSOCIATIVE)}, but not with {name}")
    return function


def _reduce(
    function: Formula, a: Num, axis: Any = 0, keepdims: bool = False, dtype: Any = None
) -> Num:
    known: dict[Any, Formula] = {add: total, multiply: product, maximum: largest, minimum: smallest}

    def folded(rows: Num) -> Num:
        result = fold(_associative(function), rows)
        return abs(result) if function is hypot and len(rows) == 1 else result

    return (known.get(function) or _reduction(folded))(a, axis, keepdims=keepdims)


def _accumulate(function: Formula, a: Num, axis: int = 0, dtype: Any = None) -> Num:
    return _scan(_associative(function), a, axis)


def _outer(function: Formula, a: Num, b: Num) -> Num:
    return function(moved(a, lambda p: p.reshape(p.shape + (1,) * ndim(b))), lift(b))


def scattered(terms: Num, size: tuple[int, ...], indices: Any) -> Num:
    """An array of zeros, with the terms added at these indices."""
    taken = Take(size, positions_of(size)[indices])
    return wrap(dense(taken.transposed(0)(broadcast(unwrap(terms), taken.result))))


def _at(function: Formula, a: Any, indices: Any, b: Num) -> None:
    if function not in (add, subtract):
        raise UnsupportedError("hdsym has ufunc.at for np.add and np.subtract only")
    store(a, ..., function(lift(a), scattered(b, a.shape, indices)))


UFUNC_METHODS.update(reduce=_reduce, accumulate=_accumulate, outer=_outer, at=_at)
