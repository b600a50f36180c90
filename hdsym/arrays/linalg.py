"""`np.linalg`, as textbook algorithms on the primitives, so that they serve every field."""

from __future__ import annotations

import functools
import operator
from collections import namedtuple
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from hdsym.arrays.dispatch import implements, lift, ndim, shape
from hdsym.arrays.handle import unwrap
from hdsym.arrays.moving import concatenate, stack
from hdsym.arrays.reductions import largest, product, smallest, squared_size, total
from hdsym.arrays.ufuncs import where
from hdsym.errors import UnsupportedError
from hdsym.fields import (
    FLOATS,
    STEPS,
    Formula,
    Num,
    compare,
    field_of,
    holds_anywhere,
    together,
    value_of,
)
from hdsym.rules.arithmetic import log, sqrt
from hdsym.rules.branches import like
from hdsym.rules.piecewise import absolute, maximum, real, sign

SlogdetResult = namedtuple("SlogdetResult", "sign logabsdet")


def per_matrix(function: Formula, *, square: bool = True) -> Formula:
    """Extend a function of one matrix to stacks of them."""

    @functools.wraps(function)
    def stacked(a: Num, *args: Any, **options: Any) -> Num:
        a = lift(a)
        if ndim(a) < 2 or square and a.shape[-1] != a.shape[-2]:
            kind = "square matrices" if square else "matrices"
            raise np.linalg.LinAlgError(f"expected {kind} but got shape {np.shape(a)}")
        if a.ndim == 2:
            return function(a, *args, **options)
        results = [stacked(matrix, *args, **options) for matrix in a]
        if isinstance(results[0], tuple):
            return type(results[0])(*map(stack, zip(*results, strict=True)))
        return stack(results)

    return stacked


def per_rectangle(function: Formula) -> Formula:
    return per_matrix(function, square=False)


def _pivoted(a: Num, columns: Any = slice(1)) -> tuple[Num, Num]:
    """The rows, with the one on top that is largest in these columns, and the exchange's sign."""
    field = field_of(a)

    def size(row: Num) -> Num:
        entries = np.ravel(value_of(row[columns]))
        if field.symbolic and field is not STEPS:
            return any(v != 0 for v in entries)
        return (
            functools.reduce(maximum, map(absolute, entries))
            if field is STEPS
            else max(abs(entries))
        )

    if field is STEPS:  # generated code chooses when it runs
        rows, parity = list(a), 1
        for k in range(1, len(rows)):
            better = compare("gt", size(rows[k]), size(rows[0]))
            rows[0], rows[k] = where(better, rows[k], rows[0]), where(better, rows[0], rows[k])
            parity = where(better, -parity, parity)
        return stack(rows), parity
    sizes = np.max(abs(value_of(a)[:, columns]), 1) if field is FLOATS else list(map(size, a))
    best = max(range(len(a)), key=sizes.__getitem__)
    order = np.arange(len(a))
    order[[0, best]] = best, 0
    return a[order], -1 if best else 1


def _eliminated(a: Num) -> Num:
    """What is left of the rows below the first, once the first column is cleared."""
    return a[1:, 1:] - a[1:, :1] / a[0, 0] * a[:1, 1:]


def _is_zero(x: Num) -> bool:
    return holds_anywhere(compare("eq", x, 0))


@per_matrix
def _solve(a: Num, b: Num) -> Num:
    rest, upper = concatenate([a, b], 1), []
    for _ in range(len(a)):
        rest, _ = _pivoted(rest)
        if _is_zero(rest[0, 0]):
            raise np.linalg.LinAlgError("Singular matrix")
        upper.append(rest[0])
        rest = _eliminated(rest)
    solved = (upper[-1][1:] / upper[-1][0])[None]
    for known, row in enumerate(reversed(upper[:-1]), 1):
        solved = concatenate(
            [((row[known + 1 :] - row[1 : known + 1] @ solved) / row[0])[None], solved]
        )
    return solved


def _in_one_field(a: Num, b: Num) -> Iterator[Num]:
    """Whole numbers stay exact beside exact ones."""
    data = [unwrap(a), unwrap(b)]
    if not all(field_of(x).rounds for x in data):
        data = [x.astype(object) if isinstance(x, np.ndarray) else x for x in data]
    return map(lift, together(data))


@implements("linalg.solve")
def solve(a: Num, b: Num) -> Num:
    """Gaussian elimination with row pivoting."""
    a, b = _in_one_field(a, b)
    if (
        ndim(a) > 1
        and a.shape[-1] == a.shape[-2]
        and shape(b)[-min(2, ndim(b)) :][:1] != a.shape[-1:]
    ):
        raise ValueError(f"solve: the shapes {a.shape} and {shape(b)} do not fit")
    if b.ndim == 1:
        return solve(a, b[:, None])[..., 0]
    if b.ndim == 2:
        return _solve(a, b)
    outer = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    a, b = (np.broadcast_to(m, outer + m.shape[-2:]) for m in (a, b))
    return stack([solve(*pair) for pair in zip(a, b, strict=True)])


@implements("linalg.inv")
@per_matrix
def _inv(a: Num) -> Num:
    return _solve(a, np.eye(len(a), dtype=int))


def _without_division(a: Num) -> Num:
    """The determinant by R. S. Bird's algorithm (2011), which a singular matrix does not upset."""
    if len(a) == 2:
        return a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    x = a
    for _ in range(len(a) - 1):
        below = concatenate([np.cumsum(np.diagonal(x)[:0:-1])[::-1], [0]])
        x = (np.diag(below) - np.triu(x, 1)) @ a
    return x[0, 0]


def _determinant_factors(a: Num) -> Num:
    """Numbers whose product is the determinant."""
    factors, field = [], field_of(a)
    while len(a) > 2 and (field.rounds or not field.symbolic):
        # The largest entry of all is the pivot, so that a zero one comes last.
        transposed, exchange = _pivoted(a.T, slice(None))
        a, parity = _pivoted(transposed.T)
        factors.append(exchange * parity)
        if _is_zero(a[0, 0]):
            break
        factors.append(a[0, 0])
        a = _eliminated(a)
    return stack([*factors, _without_division(a)])


@implements("linalg.det")
@per_matrix
def _det(a: Num) -> Num:
    return product(_determinant_factors(a))


@implements("linalg.slogdet")
@per_matrix
def _slogdet(a: Num) -> Num:
    # Each row is scaled by a constant first, or the last factor could overflow.
    values = value_of(a)
    scales = np.max(abs(values), axis=1) if field_of(a) is FLOATS else np.ones(len(a), int)
    scales = np.where(scales > 0, scales, 1)
    factors = _determinant_factors(a / scales[:, None])
    shift = np.log(scales).sum() if field_of(a) is FLOATS else 0
    return SlogdetResult(product(sign(value_of(factors))), total(log(absolute(factors))) + shift)


def symmetric(a: Num, triangle: str) -> Num:
    """The symmetric matrix that one triangle stands for. NumPy reads no more than that."""
    lower = real(a) if triangle.upper() == "L" else real(a).T
    return where(np.tri(len(a), dtype=bool), lower, lower.T)


@implements("linalg.cholesky")
@per_matrix
def _cholesky(a: Num, *, upper: bool = False) -> Num:
    rest, columns = symmetric(a, "U" if upper else "L"), []
    for k in range(len(a)):
        if holds_anywhere(compare("le", rest[0, 0], 0)):
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        root = sqrt(rest[0, 0])
        columns.append(concatenate([np.zeros(k, int), [root], rest[1:, 0] / root]))
        rest = _eliminated(rest)
    return stack(columns, 0 if upper else 1)


@implements("linalg.matrix_power")
@per_matrix
def _matrix_power(a: Num, n: int) -> Num:
    if operator.index(n) < 0:
        return _matrix_power(_inv(a), -n)
    if n < 2:
        return a if n else np.zeros_like(a) + np.eye(len(a), dtype=int)
    half = _matrix_power(a @ a, n // 2)
    return half @ a if n % 2 else half


def _euclidean(x: Num, axis: Any) -> Num:
    scale: Any = 1
    if field_of(x) is FLOATS:  # a constant power of two keeps the squares in range
        exponent = np.frexp(
            np.max(abs(np.asarray(value_of(x), complex)), axis, keepdims=True, initial=0)
        )[1]
        if np.any(abs(exponent) > 100):
            scale = np.ldexp(1.0, exponent - 1)
            return scale * sqrt(total(squared_size(x / scale), axis, keepdims=True))
    return sqrt(total(squared_size(x), axis, keepdims=True))


@implements("linalg.vector_norm")
def _vector_norm(x: Num, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Num:
    axes = tuple(range(ndim(x))) if axis is None else normalize_axis_tuple(axis, ndim(x))
    if isinstance(ord, str):
        raise ValueError(f"Invalid norm order {ord!r} for vectors")
    if ord in (None, 2):
        result = _euclidean(x, axes)
    elif ord in (np.inf, -np.inf):
        result = (largest if ord > 0 else smallest)(abs(x), axes, keepdims=True)
    elif ord:
        result = total(abs(x) ** ord, axes, keepdims=True) ** (like(x, 1) / ord)
    else:
        raise UnsupportedError("the norm with ord=0 counts, and has no derivative")
    return result if keepdims or not axes else np.squeeze(result, axes)


@implements("linalg.norm")
def _norm(x: Num, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Num:
    axes = tuple(range(ndim(x))) if axis is None else normalize_axis_tuple(axis, ndim(x))
    if len(axes) == 1 or ord is None and axis is None:
        return _vector_norm(x, axis=axes, keepdims=keepdims, ord=ord)
    if len(axes) != 2 or ord not in (None, "fro", "f", "nuc", 1, -1, 2, -2, np.inf, -np.inf):
        raise ValueError(f"no norm has ord={ord!r} for {len(axes)} axes")
    if ord in (None, "fro", "f"):
        return _vector_norm(x, axis=axes, keepdims=keepdims)
    x = np.moveaxis(x, axes, (-2, -1))
    if ord in ("nuc", 2, -2):
        values = np.linalg.svd(x, compute_uv=False)
        result = total(values, -1) if ord == "nuc" else values[..., 0 if ord == 2 else -1]
    else:
        result = (largest if ord > 0 else smallest)(total(abs(x), -2 if abs(ord) == 1 else -1), -1)
    return np.expand_dims(result, axes) if keepdims else result


implements("linalg.matrix_norm")(
    lambda x, keepdims=False, ord="fro": _norm(x, ord, (-2, -1), keepdims)
)
