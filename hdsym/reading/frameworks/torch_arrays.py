"""PyTorch's operations on whole arrays. Parameters have the names that PyTorch gives them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hdsym.kernel.terms import IMAGINARY
from hdsym.reading import Unreadable
from hdsym.reading.arrays import algebra, fourier, functions, grid
from hdsym.reading.arrays.functions import tensor
from hdsym.reading.arrays.grid import needs_numbers
from hdsym.reading.arrays.tensor import Tensor
from hdsym.reading.building import is_number
from hdsym.reading.field import part


def _axes(x: Any, dim: Any) -> tuple[int, ...] | None:
    """No axis at all means every axis, and a scalar takes any."""
    return None if dim is None or not x.ndim else tuple(np.ravel(dim).tolist()) or None


def _reducing(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, dim=None, keepdim=False: function(x, _axes(x, dim), keepdims=keepdim)


def _position(function: Any, x: Any, dim: int | None = None, keepdim: bool = False) -> Any:
    return function(x, dim, keepdims=keepdim)


def _extreme(
    value: Any, position: Any, x: Any, dim: int | None = None, keepdim: bool = False
) -> Any:
    found = _reducing(value)(x, dim, keepdim)
    return found if dim is None else [found, lambda: _position(position, x, dim, keepdim)]


def _var(x: Any, dim: Any = None, *, correction: Any = None, keepdim: bool = False) -> Any:
    return np.var(x, _axes(x, dim), ddof=1 if correction is None else correction, keepdims=keepdim)


def _var_mean(x: Any, dim: Any = None, *, correction: Any = None, keepdim: bool = False) -> Any:
    return [
        _var(x, dim, correction=correction, keepdim=keepdim),
        _reducing(np.mean)(x, dim, keepdim),
    ]


def _norm(x: Any, ord: Any = 2, dim: Any = None, keepdim: bool = False) -> Any:
    return functions.vector_norm(x, ord=ord, axis=_axes(x, dim), keepdims=keepdim)


def _sort(x: Any, dim: int = -1, descending: bool = False, *, stable: Any = None) -> list[Any]:
    order = np.argsort(-x if descending else x, dim)
    return [np.take_along_axis(x, order, dim), order]


def _top(x: Any, k: int, dim: int = -1, largest: bool = True, sorted: bool = True) -> list[Any]:
    if not sorted and k > 1:
        raise Unreadable("topk with sorted=False promises no order, and cannot be read")
    return [np.take(y, np.arange(k), dim) for y in _sort(x, dim, largest)]


def _along(x: Any, dim: int, key: Any) -> Any:
    return x[(slice(None),) * (dim % x.ndim) + (key,)]


def _slice(x: Any, dim: int = 0, start: Any = None, end: Any = None, step: Any = 1) -> Any:
    whole = isinstance(end, int | None) and (end is None or end >= 2**63 - 1)
    whole = whole or isinstance(end, Tensor) and end.grid[()] is x.grid.dims[dim]
    return _along(x, dim, slice(start or None, None if whole else end, None if step == 1 else step))


def _squeeze(x: Any, dim: Any = None) -> Any:
    axes = [k % x.ndim for k in _axes(x, dim) or range(x.ndim) if dim != []]
    if not all(isinstance(x.grid.dims[k], int) for k in axes):
        needs_numbers("squeezing an axis whose size may be 1")
    return np.squeeze(x, tuple(k for k in axes if x.grid.dims[k] == 1))


def _expand(x: Any, size: Any, *, implicit: bool = False) -> Any:
    kept = (isinstance(n, int) and n == -1 for n in size)
    return np.broadcast_to(
        x, [x.shape[k - len(size)] if own else size[k] for k, own in enumerate(kept)]
    )


def _arange(*bounds: Any) -> Any:
    start, end, step = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1)[:3]
    if isinstance(end, Tensor) and (start, step) == (0, 1):
        return functions.positions([end], 0)
    return tensor(start) + step * functions.positions([math.ceil((end - start) / step)], 0)


def _eye(n: Any, m: Any = None) -> Any:
    same = m is None or tensor(n).grid[()] is tensor(m).grid[()]
    return functions.eye(n) if same else tensor(np.eye(n, m, dtype=int))


def _diag_embed(x: Any, offset: int = 0, dim1: int = -2, dim2: int = -1) -> Any:
    if offset:
        raise Unreadable("diag_embed with an offset cannot be read")
    square = np.where(functions.eye(x.shape[-1]) > 0, x[..., None], 0)
    return np.moveaxis(square, (-2, -1), (dim1, dim2))


def _add_product(x: Any, a: Any, b: Any, *, beta: Any = 1, alpha: Any = 1) -> Any:
    product = a @ b if alpha == 1 else alpha * (a @ b)
    return product if beta == 0 else product + (x if beta == 1 else beta * x)


def _filled(value: Any) -> Callable[..., Any]:
    return lambda size, *layout: functions.full(size, value)


# Linear algebra


def _error_code(result: Any) -> Callable[[], Any]:
    """0 for each matrix of a result that has a value."""

    def code() -> Any:
        has_value = Tensor(grid.mapped(lambda t: is_number(t, on_purpose=False), result.grid))
        return np.where(np.all(has_value, (-2, -1)), 0, 1)

    return code


class Factors(NamedTuple):
    """The LU factors of a matrix. A solve does without them, since each pivot is a branch."""

    matrix: Any


class Pivots(NamedTuple):
    matrix: Any


def worked_out(x: Any) -> Any:
    if isinstance(x, Pivots):
        raise Unreadable("the pivots of an LU factorisation can be read only in a solve")
    return functions.lu(x.matrix)[0] if isinstance(x, Factors) else x


def _solve(a: Any, b: Any, *, left: bool = True, check_errors: bool = False) -> list[Any]:
    inverse, is_vector = np.linalg.inv(a), b.ndim == 1 or b.grid.dims == a.grid.dims[:-1]
    if b.ndim > 1 and b.ndim == a.ndim - 1 and not b.grid.is_fixed:
        needs_numbers("a solve whose right side may be a stack of vectors or a matrix")
    b = b[..., None] if is_vector else b
    x = inverse @ b if left else b @ inverse
    return [x[..., 0] if is_vector else x, Factors(a), Pivots(a), _error_code(inverse)]


def _lu_solve(lu: Any, pivots: Any, b: Any, *, left: bool = True, adjoint: bool = False) -> Any:
    if not isinstance(pivots, Pivots):
        raise Unreadable("LU pivots can be read only as they come from a factorisation")
    if isinstance(lu, Factors) and lu.matrix is pivots.matrix:
        inverse = np.linalg.inv(lu.matrix.mT if adjoint else lu.matrix)
    else:
        lu, order = worked_out(lu), functions.lu(pivots.matrix)[2]
        inverse = _triangular_inverse(lu, True) @ _triangular_inverse(lu, False, unit=True)
        inverse = inverse @ tensor(np.eye(lu.shape[-1])[order.known()])
        inverse = inverse.mT if adjoint else inverse
    return inverse @ b if left else b @ inverse


def _triangular_inverse(a: Any, upper: bool, unit: bool = False) -> Any:
    return Tensor(algebra.triangular_inverse(a.grid, lower=not upper, unit=unit))


def _solve_triangular(
    a: Any, b: Any, *, upper: bool, left: bool = True, unitriangular: bool = False
) -> Any:
    inverse = _triangular_inverse(a, upper, unitriangular)
    return inverse @ b if left else b @ inverse


def _cholesky(a: Any, *, upper: bool = False, check_errors: bool = False) -> list[Any]:
    factor = np.linalg.cholesky(a.mT).mT if upper else np.linalg.cholesky(a)
    return [factor, _error_code(factor)]


def _cholesky_inverse(factor: Any, upper: bool = False) -> Any:
    inverse = _triangular_inverse(factor, upper)
    return inverse @ inverse.mT if upper else inverse.mT @ inverse


def _distances(a: Any, b: Any, p: float, compute_mode: Any = None) -> Any:
    return _norm(a[..., None, :] - b[..., None, :, :], p, -1)


# Fourier transforms


def _scaled(y: Any, dim: list[int], normalization: int) -> Any:
    """Divided by nothing, by the root of the number of entries, or by that number."""
    count = tensor(math.prod(y.shape[k] for k in dim))
    return y / (np.sqrt(count) if normalization == 1 else count) if normalization else y


def _fft(x: Any, dim: list[int], normalization: int, forward: bool = True) -> Any:
    y = Tensor(fourier.transformed(x.grid, [k % x.ndim for k in dim], -1 if forward else 1))
    return _scaled(y, dim, normalization)


def _real_fft(x: Any, dim: list[int], normalization: int, onesided: bool) -> Any:
    y = _fft(x, dim, normalization)
    return _along(y, dim[-1], slice(x.shape[dim[-1]] // 2 + 1)) if onesided else y


def _inverse_real_fft(x: Any, dim: list[int], normalization: int, last_dim_size: Any) -> Any:
    y = Tensor(fourier.from_half(x.grid, [k % x.ndim for k in dim], int(last_dim_size)))
    return _scaled(y, dim, normalization)


def as_complex(pairs: Any) -> Any:
    real, imaginary = pairs[..., 0].grid, pairs[..., 1].grid
    return Tensor(grid.mapped(lambda a, b: a + IMAGINARY * b, real, imaginary))


def as_pairs(z: Any) -> Any:
    parts = (grid.mapped(functools.partial(part, name), z.grid) for name in ("re", "im"))
    return np.stack(list(map(Tensor, parts)), -1)


ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("detach", "alias", "lift_fresh", "resolve_conj", "resolve_neg"), lambda x: x),
    **dict.fromkeys(("view", "_unsafe_view"), np.reshape),
    **dict.fromkeys(("mm", "bmm", "mv", "dot"), np.matmul),
    **dict.fromkeys(("empty", "empty_permuted", "empty_strided"), _filled(math.nan)),
    "new_empty_strided": lambda x, size, stride: functions.full(size, math.nan),
    "zeros": _filled(0),
    "ones": _filled(1),
    "_efficientzerotensor": _filled(0),
    "full": functions.full,
    "scalar_tensor": tensor,
    "arange": _arange,
    "eye": _eye,
    "expand": _expand,
    "permute": np.transpose,
    "transpose": lambda x, i, j: np.swapaxes(x, i, j) if x.ndim else x,
    "t": np.transpose,
    "unsqueeze": np.expand_dims,
    "squeeze": _squeeze,
    "select": _along,
    "slice": _slice,
    "flip": lambda x, dims: np.flip(x, tuple(dims)) if x.ndim else x,
    "cat": lambda xs, dim=0: np.concatenate([x for x in xs if x.grid.dims != (0,)], dim),
    "diagonal": np.diagonal,
    "diag_embed": _diag_embed,
    "tril": np.tril,
    "triu": np.triu,
    **{name: _reducing(getattr(np, name)) for name in "sum mean prod amax amin any all".split()},
    "_is_all_true": np.all,
    "_is_any_true": np.any,
    "logsumexp": _reducing(functions.logsumexp),
    "max": functools.partial(_extreme, np.max, np.argmax),
    "min": functools.partial(_extreme, np.min, np.argmin),
    "argmax": functools.partial(_position, np.argmax),
    "argmin": functools.partial(_position, np.argmin),
    "var": _var,
    "var_mean": _var_mean,
    "linalg_vector_norm": _norm,
    "_softmax": lambda x, dim, widen: functions.softmax(x, _axes(x, dim)),
    "_log_softmax": lambda x, dim, widen: functions.log_softmax(x, _axes(x, dim)),
    "cumsum": np.cumsum,
    "cumprod": np.cumprod,
    "logcumsumexp": functions.logcumsumexp,
    "sort": _sort,
    "topk": _top,
    "addmm": _add_product,
    "_fft_c2c": _fft,
    "_fft_r2c": _real_fft,
    "_fft_c2r": _inverse_real_fft,
    "view_as_real": as_pairs,
    "view_as_complex": as_complex,
    "_cdist_forward": _distances,
    "linalg_inv_ex": lambda a, check_errors=False: [b := np.linalg.inv(a), _error_code(b)],
    "_linalg_det": lambda a, lu: [np.linalg.det(a), Factors(lu), Pivots(lu)],
    "_linalg_slogdet": lambda a, lu: [*np.linalg.slogdet(a), Factors(lu), Pivots(lu)],
    "linalg_lu_factor_ex": lambda a, **_: [Factors(a), Pivots(a), _error_code(np.linalg.inv(a))],
    "_linalg_solve_ex": _solve,
    "linalg_lu_solve": _lu_solve,
    "linalg_solve_triangular": _solve_triangular,
    "linalg_cholesky_ex": _cholesky,
    "cholesky_inverse": _cholesky_inverse,
    "cholesky_solve": lambda b, factor, upper=False: _cholesky_inverse(factor, upper) @ b,
}
