"""`np.linalg`, by LAPACK on floats, and by textbook algorithms on every other field."""

from __future__ import annotations

import copy
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from hdsym.arrays import determinants, elimination
from hdsym.arrays.determinants import SlogdetResult
from hdsym.arrays.dispatch import implements, lift, ndim, shape
from hdsym.arrays.elimination import checked, per_matrix
from hdsym.arrays.handle import unwrap, wrap
from hdsym.arrays.primitives import broadcast
from hdsym.arrays.reductions import largest, smallest, squared_size, total
from hdsym.errors import UnsupportedError
from hdsym.fields import FLOATS, Num, field_of, order_of, together, top_box, value_of
from hdsym.numbers.taylor import Taylor
from hdsym.rules import matrices
from hdsym.rules.arithmetic import sqrt
from hdsym.rules.branches import like
from hdsym.rules.matrices import suits_lapack

_WORST_CONDITION = 1e6
"""Beyond this, a determinant's second derivatives would cancel in a formula with the inverse."""


def _for_lapack(*data: Num) -> bool:
    """NaN and ∞ are left to the textbook algorithms, in which they spread less."""
    return all(
        suits_lapack(x) and value_of(x).size and np.isfinite(value_of(x)).all() for x in data
    )


def _other_series(*data: Num) -> Taylor | None:
    """A series over numbers that LAPACK does not take. A pivot's poles would spoil that too."""
    top, field = top_box(data), field_of(data[0])
    if all(map(suits_lapack, data)) or field.symbolic and not field.rounds:
        return None
    return top if isinstance(top, Taylor) else None


def _in_one_field(a: Num, b: Num) -> Iterator[Num]:
    """Whole numbers stay exact beside exact ones."""
    data = [unwrap(a), unwrap(b)]
    kind = float if all(field_of(x).rounds for x in data) else object
    whole = [isinstance(x, np.ndarray) and x.dtype.kind in "biu" for x in data]
    data = [x.astype(kind) if is_whole else x for x, is_whole in zip(data, whole, strict=True)]
    return map(lift, together(data))


@implements("linalg.solve")
def solve(a: Num, b: Num) -> Num:
    a, b = _in_one_field(a, b)
    if (
        ndim(a) > 1
        and a.shape[-1] == a.shape[-2]
        and shape(b)[-min(2, ndim(b)) :][:1] != a.shape[-1:]
    ):
        raise ValueError(f"solve: the shapes {a.shape} and {shape(b)} do not fit")
    return _solve(a, b[:, None])[..., 0] if b.ndim == 1 else _solve(a, b)


def _solve(a: Num, b: Num) -> Num:
    outer = np.broadcast_shapes(checked(a).shape[:-2], b.shape[:-2])
    data = [broadcast(unwrap(m), outer + m.shape[-2:]) for m in (a, b)]
    if (series := _other_series(*data)) is not None:
        return wrap(series._apply_matrix(matrices.solve, tuple(data)))
    return wrap((matrices.solve if _for_lapack(*data) else matrices.solve.exactly)(*data))


@implements("linalg.inv")
def _inv(a: Num) -> Num:
    return solve(a, np.eye(checked(a).shape[-1], dtype=int))


def _is_far_from_singular(a: Any) -> bool:
    try:
        sizes = [np.linalg.matrix_norm(m, ord=1) for m in (a, matrices.inverse(a))]
    except np.linalg.LinAlgError:
        return False
    return bool(np.all(sizes[0] * sizes[1] < _WORST_CONDITION))


@implements("linalg.det")
def _det(a: Num) -> Num:
    data = unwrap(a := checked(a))
    if a.shape[-1] > 2 and order_of(data) <= 2 and _for_lapack(data):
        if _is_far_from_singular(value_of(data)):
            y = matrices.det(data)
            if np.all(abs(value_of(y)) > 1e-290):  # if it underflows, its slopes need not
                return wrap(y)[..., 0, 0]
    return determinants.det(a)


@implements("linalg.slogdet")
def _slogdet(a: Num) -> Num:
    data = unwrap(a := checked(a))
    if _for_lapack(data) and np.isrealobj(value_of(data)):
        if np.all(signs := matrices.slogdet(value_of(data))[0]):
            return SlogdetResult(copy.copy(signs), wrap(matrices.logabsdet(data))[..., 0, 0])
    elif (series := _other_series(data)) is not None:
        if np.all(value_of(signs := determinants.slogdet(wrap(value_of(data))).sign) != 0):
            y = series._apply_matrix(matrices.logabsdet, (data,))
            return SlogdetResult(signs, wrap(y)[..., 0, 0])
    return determinants.slogdet(a)


@implements("linalg.cholesky")
def _cholesky(a: Num, *, upper: bool = False) -> Num:
    if upper:
        return _cholesky(checked(a).mT).mT
    data = unwrap(a := checked(a))
    if _for_lapack(data) and np.isrealobj(value_of(data)):
        return wrap(matrices.cholesky(data))
    return elimination.cholesky(a)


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
