"""Linear algebra on floats, in which a matrix is factored once for its value and its derivatives.

These functions mean what NumPy's do, and leave to those whatever is not one large matrix of floats.
"""

from __future__ import annotations

import weakref
from typing import Any, NamedTuple

import numpy as np

from hdsym.fields.base import Num

_LEAST_ROWS = 32


class _Factors(NamedTuple):
    lu: Any
    pivots: Any
    is_transposed: bool


_FACTORS: dict[Any, _Factors] = {}
"""By a matrix's place in memory, for as long as it lives. No one writes to a number's parts."""


def _is_large(a: Num) -> bool:
    return type(a) is np.ndarray and a.ndim == 2 and len(a) >= _LEAST_ROWS and a.dtype == float


def _lapack() -> Any:
    from scipy.linalg import lapack

    return lapack


def _factors(a: Any) -> _Factors:
    # LAPACK reads by columns, so a matrix that is stored by rows is factored as its transpose.
    is_transposed = a.strides[0] > a.strides[1]
    a = a.T if is_transposed else a
    if (key := (a.ctypes.data, a.shape, a.strides)) not in _FACTORS:
        lu, pivots, _ = _lapack().dgetrf(a)
        _FACTORS[key] = _Factors(lu, pivots, False)
        weakref.finalize(a if a.base is None else a.base, _FACTORS.pop, key, None)
    return _FACTORS[key]._replace(is_transposed=is_transposed)


def solve(a: Num, b: Num) -> Num:
    """a⁻¹b for matrices. An extra first axis of `b` holds further right-hand sides."""
    if np.ndim(b) > np.ndim(a):
        count, columns = len(b), b.shape[-1]
        wide = solve(a, np.moveaxis(b, 0, -2).reshape(*b.shape[1:-1], count * columns))
        return np.moveaxis(wide.reshape(*wide.shape[:-1], count, columns), -2, 0)
    if not (_is_large(a) and type(b) is np.ndarray and b.dtype == float):
        return np.linalg.solve(a, b)
    lu, pivots, is_transposed = _factors(a)
    if not np.diagonal(lu).all():
        raise np.linalg.LinAlgError("Singular matrix")
    return _lapack().dgetrs(lu, pivots, b, trans=int(is_transposed))[0]


def inverse(a: Num) -> Num:
    return solve(a, np.eye(len(a)).T) if _is_large(a) else np.linalg.inv(a)


def slogdet(a: Num) -> tuple[Num, Num]:
    if not _is_large(a):
        return np.linalg.slogdet(a)
    lu, pivots, _ = _factors(a)
    exchanges, diagonal = np.count_nonzero(pivots != np.arange(len(a))), np.diagonal(lu)
    with np.errstate(divide="ignore"):
        return (-1) ** exchanges * np.sign(diagonal).prod(), np.log(abs(diagonal)).sum()


def det(a: Num) -> Num:
    if not _is_large(a):
        return np.linalg.det(a)
    sign, size = slogdet(a)
    return sign * np.exp(size)


def condition(a: Any) -> float:
    """An estimate of the worst condition number in a stack of matrices; ∞ if one is singular."""
    if not _is_large(a):
        return float(np.max(np.linalg.cond(a, 1).real))
    lu, _, is_transposed = _factors(a)
    reciprocal = _lapack().dgecon(lu, abs(a).sum(int(is_transposed)).max())[0]
    return float(1 / reciprocal) if reciprocal > 0 else np.inf
