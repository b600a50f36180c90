"""Eigenvalues, singular values and QR, and what is made of them."""

from __future__ import annotations

from collections import namedtuple
from typing import Any, NoReturn, cast

import numpy as np

from hdsym.arrays.dispatch import implements, lift
from hdsym.arrays.elimination import per_matrix, per_rectangle, symmetric
from hdsym.arrays.handle import array, unwrap
from hdsym.arrays.linalg import solve
from hdsym.arrays.moving import stack
from hdsym.arrays.reductions import total
from hdsym.arrays.ufuncs import concrete, where
from hdsym.errors import UnsupportedError
from hdsym.fields import FLOATS, Box, Num, compare, field_of, order_of, together, value_of
from hdsym.rules import Rule
from hdsym.rules.arithmetic import hypot, sqrt
from hdsym.rules.core import Caveat
from hdsym.rules.piecewise import real

EighResult = namedtuple("EighResult", "eigenvalues eigenvectors")
SVDResult = namedtuple("SVDResult", "U S Vh")
QRResult = namedtuple("QRResult", "Q R")

_close = Rule(
    "eigenvalues or singular values",
    lambda x, close: x,
    (1, None),
    ((0, 0), (0, 0)),
    arity=2,
    caveat=Caveat(
        lambda x, close: compare("gt", close, 0),
        "{name} (nearly) coincide here, or a singular value is 0: the derivatives are not reliable",
    ),
)
"""The identity, with a warning if it is told that values are close."""


def _floats(a: Num, name: str) -> Any:
    if field_of(a) is not FLOATS:
        raise UnsupportedError(f"numpy.linalg.{name} needs floats")
    return np.asarray(value_of(a), float)


def _refined(a: Num, values: Any, vectors: Any, wanted: int) -> tuple[Num, Num]:
    """NumPy's first eigenvalues and vectors, refined by T. Ogita and K. Aishima's iteration (2018).

    The values have converged already, so each round doubles the order of exact derivatives.
    """
    distances = abs(values - values[:, None]) / (np.max(abs(values)) or 1)
    apart, close = distances > 1e-14, int(np.sum(distances[:wanted] <= 1e-7) > wanted)
    vectors, identity = array(vectors), np.eye(len(a))
    for _ in range(order_of(unwrap(a)).bit_length()):
        slack, rotated = identity - vectors.T @ vectors, vectors.T @ a @ vectors
        values = np.diagonal(rotated) / (1 - np.diagonal(slack))
        gaps = where(apart, values - values[:, None], 1)
        vectors = vectors + vectors @ where(apart, (rotated + slack * values) / gaps, slack / 2)
    vectors = _close(vectors[:, :wanted], close)
    return total(vectors * (a @ vectors), 0) / total(vectors * vectors, 0), vectors


@implements("linalg.eigh")
@per_matrix
def _eigh(a: Num, UPLO: str = "L") -> Num:
    a = symmetric(a, UPLO)
    return EighResult(*_refined(a, *np.linalg.eigh(_floats(a, "eigh")), len(a)))


@implements("linalg.eigvalsh")
@per_matrix
def _eigvalsh(a: Num, UPLO: str = "L") -> Num:
    if field_of(a) is FLOATS or len(a) > 2:
        return _eigh(a, UPLO).eigenvalues
    a = symmetric(a, UPLO)
    if len(a) == 1:
        return a[0]
    middle, radius = (a[0, 0] + a[1, 1]) / 2, hypot((a[0, 0] - a[1, 1]) / 2, a[1, 0])
    return stack([middle - radius, middle + radius])


@implements("linalg.svd")
@per_rectangle
def svd(
    a: Num, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False
) -> Num:
    """The eigenvalues of [[0, A], [Aᵀ, 0]] are ±σ, with the vectors (u, ±v)/√2, and else 0."""
    a = symmetric(a, "L") if hermitian else real(a)
    (m, n), k = a.shape, min(a.shape)
    if compute_uv and (hermitian or full_matrices and m != n):
        raise UnsupportedError(
            "the spare vectors of numpy.linalg.svd have no derivative: "
            "pass full_matrices=False, and not hermitian=True"
        )
    plain = _floats(a, "svd")
    (u, s, vh), (all_u, _, all_vh) = np.linalg.svd(plain, False), np.linalg.svd(plain)
    vectors = np.block(
        [
            [u / 2**0.5, u / 2**0.5, all_u[:, k:], np.zeros((m, n - k))],
            [vh.T / 2**0.5, -vh.T / 2**0.5, np.zeros((n, m - k)), all_vh[k:].T],
        ]
    )
    joint = np.block([[np.zeros((m, m)), a], [a.T, np.zeros((n, n))]])
    s, both = _refined(joint, np.concatenate([s, -s, np.zeros(m + n - 2 * k)]), vectors, k)
    return SVDResult(both[:m] * 2**0.5, s, both[m:].T * 2**0.5) if compute_uv else s


implements("linalg.svdvals")(lambda x: svd(x, compute_uv=False))


def _require_full_rank(a: Num, name: str, rcond: float | None = None) -> None:
    if field_of(a) is FLOATS and np.linalg.matrix_rank(value_of(a), rtol=rcond) < min(a.shape):
        raise UnsupportedError(
            f"numpy.linalg.{name} has no derivative at a matrix without full rank: "
            "regularise it, as with np.linalg.solve(a.T @ a + r * np.eye(n), ...)"
        )


@implements("linalg.qr")
@per_rectangle
def _qr(a: Num, mode: str = "reduced") -> Num:
    """By Gram and Schmidt's method, twice over for accuracy, with the signs that NumPy chooses."""
    k = min(real(a).shape)
    if mode not in ("reduced", "r") and (mode != "complete" or len(a) > k):
        raise UnsupportedError(f"numpy.linalg.qr with mode={mode!r} has no derivative here")
    _require_full_rank(a[:, :k], "qr")
    signs = np.sign(np.diagonal(np.linalg.qr(np.asarray(concrete(a), float), "r"))).astype(int)
    columns: list[Num] = []
    for column, sign in zip(a.T, signs.tolist(), strict=False):
        for q in [stack(columns)] * 2 if columns else ():
            column = column - (q @ column) @ q
        columns.append(sign * column / sqrt(column @ column))
    r = np.triu(stack(columns) @ a)
    return r if mode == "r" else QRResult(stack(columns, 1), r)


@implements("linalg.pinv")
@per_rectangle
def _pinv(a: Num, rcond: float | None = None, *, rtol: float | None = None) -> Num:
    if not isinstance(unwrap(a), Box) and field_of(a) is FLOATS:
        return array(np.linalg.pinv(unwrap(a), rcond or rtol))
    _require_full_rank(real(a), "pinv", rcond or rtol or 1e-15)
    if len(a) < a.shape[1]:
        return _pinv(a.T).T
    if field_of(a) is not FLOATS:
        return solve(a.T @ a, a.T)
    q, r = _qr(a)
    return solve(r, q.T)


class _OnlyOnFloats:
    def __array__(self, *args: Any, **options: Any) -> NoReturn:
        raise UnsupportedError("the singular values of numpy.linalg.lstsq need floats")

    __getitem__ = to_numpy = __array__


@implements("linalg.lstsq")
def _lstsq(a: Num, b: Num, rcond: float | None = None) -> Num:
    a, b = map(lift, together([unwrap(a), unwrap(real(lift(b)))]))
    if a.ndim != 2 or len(a) != len(b):
        raise np.linalg.LinAlgError("Incompatible dimensions")
    eps = np.finfo(float).eps
    rcond = eps * max(a.shape) if rcond is None else rcond if rcond >= 0 else eps
    x, rank, s = _pinv(a, rcond) @ b, min(a.shape), cast(Any, _OnlyOnFloats())
    if field_of(a) is FLOATS:
        rank = int(np.linalg.matrix_rank(value_of(a), rtol=rcond))
        s = svd(a, compute_uv=False) if isinstance(unwrap(a), Box) else np.linalg.svdvals(unwrap(a))
    rest = b - a @ x
    squares = np.atleast_1d(total((abs(rest) if np.iscomplexobj(rest) else rest) ** 2, 0))
    return x, squares if len(a) > rank == a.shape[1] else np.zeros(0), rank, s
