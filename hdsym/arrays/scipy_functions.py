"""SciPy's functions that convert their arguments to floats, written with ours."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hdsym.arrays import linalg
from hdsym.arrays.dispatch import call_checked, lift
from hdsym.arrays.handle import array
from hdsym.arrays.reductions import logsumexp
from hdsym.arrays.ufuncs import concrete, where
from hdsym.errors import UnsupportedError
from hdsym.fields import Num
from hdsym.rules.arithmetic import exp, log, sqrt
from hdsym.rules.branches import pi
from hdsym.rules.special import log_ndtr, ndtr, ndtri, polygamma

_HINTS = ("check_finite", "overwrite_a", "overwrite_b")
"""Options that say how to compute, and not what."""


def _log_softmax(x: Num, axis: Any = None) -> Num:
    return lift(x) - logsumexp(x, axis, keepdims=True)


def _triangle(a: Num, lower: bool) -> Num:
    return np.tril(lift(a)) if lower else np.triu(lift(a))


def _solve(
    a: Num, b: Num, lower: bool = False, *, assume_a: Any = None, transposed: bool = False
) -> Num:
    if assume_a in ("sym", "symmetric", "her", "hermitian", "pos", "positive definite"):
        a = linalg.symmetric(lift(a), "L" if lower else "U")
    elif assume_a not in (None, "gen", "general"):
        raise UnsupportedError(f"hdsym cannot differentiate solve with assume_a={assume_a!r}")
    return linalg.solve(lift(a).mT if transposed else a, b)


def _solve_triangular(
    a: Num, b: Num, trans: Any = 0, lower: bool = False, unit_diagonal: bool = False
) -> Num:
    a = _triangle(a, lower)
    a = where(np.eye(len(a), dtype=bool), 1, a) if unit_diagonal else a
    return linalg.solve(a if trans in (0, "N") else a.mT if trans in (1, "T") else a.mT.conj(), b)


def _cholesky(a: Num, lower: bool = False) -> Num:
    return np.linalg.cholesky(lift(a), upper=not lower)


def _cho_solve(c_and_lower: tuple[Num, bool], b: Num) -> Num:
    factor, lower = _triangle(*c_and_lower), c_and_lower[1]
    factor = factor if lower else factor.mT
    return linalg.solve(factor.mT, linalg.solve(factor, b))


@linalg.per_matrix
def _expm(a: Num) -> Num:
    """Taylor's series of a matrix that has been halved until it is small, and then squared."""
    size = float(np.abs(np.asarray(concrete(a), complex)).sum(0).max())
    halvings = max(math.frexp(size)[1] + 1, 0)
    if not isinstance(concrete(a).flat[0], np.inexact):
        raise UnsupportedError("scipy.linalg.expm needs floats")
    result, small = array(np.eye(len(a))), a / 2.0**halvings
    for k in range(24, 0, -1):
        result = np.eye(len(a)) + small @ result / k
    return functools.reduce(lambda m, _: m @ m, range(halvings), result)


_FUNCTIONS: dict[str, dict[str, Callable[..., Num]]] = {
    "scipy.special": {
        "logsumexp": lambda a, axis=None, b=None, keepdims=False: logsumexp(
            a, axis, b=b, keepdims=keepdims
        ),
        "log_softmax": _log_softmax,
        "softmax": lambda x, axis=None: exp(_log_softmax(x, axis)),
        "polygamma": polygamma,
    },
    "scipy.linalg": {
        "solve": _solve,
        "inv": lambda a: np.linalg.inv(lift(a)),
        "det": lambda a: np.linalg.det(lift(a)),
        "norm": lambda a, *args, **options: np.linalg.norm(lift(a), *args, **options),
        "cholesky": _cholesky,
        "cho_factor": lambda a, lower=False: (_cholesky(a, lower), lower),
        "cho_solve": _cho_solve,
        "solve_triangular": _solve_triangular,
        "expm": _expm,
    },
}
NAMES = {"norm", *(name for table in _FUNCTIONS.values() for name in table)}


def stand_in(module: str, name: str) -> Callable[..., Num] | None:
    package = ".".join(module.split(".")[:2])
    if (ours := _FUNCTIONS.get(package, {}).get(name)) is None:
        return None

    def function(*args: Any, **options: Any) -> Num:
        kept = {key: x for key, x in options.items() if key not in _HINTS}
        return call_checked(f"{package}.{name}", ours, args, kept)

    return function


def _log_density(z: Num, scale: Num) -> Num:
    return -(z**2) / 2 - log(scale * sqrt(2 * pi(z)))


_OF_A_POINT: dict[str, Callable[[Num, Num], Num]] = {
    "logpdf": _log_density,
    "pdf": lambda z, scale: exp(_log_density(z, scale)),
    "cdf": lambda z, scale: ndtr(z),
    "sf": lambda z, scale: ndtr(-z),
    "logcdf": lambda z, scale: log_ndtr(z),
    "logsf": lambda z, scale: log_ndtr(-z),
}


def _normal(name: str, x: Num, loc: Num = 0, scale: Num = 1) -> Num:
    x, loc, scale = map(lift, (x, loc, scale))
    scale = scale + 0 * sqrt(scale)  # as in SciPy, a negative scale has no value
    if name in ("ppf", "isf"):
        return loc + scale * (ndtri(x) if name == "ppf" else -ndtri(x))
    return _OF_A_POINT[name]((x - loc) / scale, scale)


class _Normal:
    """`scipy.stats.norm`, or one that has been frozen with these parameters."""

    def __init__(self, theirs: Any, choose: Any, *args: Num, **options: Num) -> None:
        self._theirs, self._choose, self._args, self._options = theirs, choose, args, options

    def __call__(self, *args: Num, **options: Num) -> _Normal:
        return _Normal(self._theirs, self._choose, *args, **options)

    def __getattr__(self, name: str) -> Any:
        if name not in (*_OF_A_POINT, "ppf", "isf"):
            frozen = self._args or self._options
            return getattr(
                self._theirs(*self._args, **self._options) if frozen else self._theirs, name
            )
        method = self._choose(getattr(self._theirs, name), functools.partial(_normal, name))
        return lambda x, *args, **options: method(x, *self._args, *args, **self._options, **options)


def normal_distribution(x: Any, choose: Any) -> Any:
    """A stand-in for the distribution, a frozen one, or a method of either; else None."""
    if type(x).__name__ == "method":
        owner = normal_distribution(x.__self__, choose)
        return (
            owner and getattr(owner, x.__name__)
            if x.__name__ in (*_OF_A_POINT, "ppf", "isf")
            else None
        )
    if not type(x).__module__.startswith("scipy.stats"):
        return None
    if type(x).__name__ == "norm_gen":
        return _Normal(x, choose)
    frozen = type(getattr(x, "dist", None)).__name__ == "norm_gen"
    return _Normal(x.dist, choose, *x.args, **x.kwds) if frozen else None
