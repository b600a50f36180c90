"""SciPy's functions that convert their arguments to floats, written with ours."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from types import MethodType
from typing import Any

import numpy as np

from hdsym.arrays import linalg
from hdsym.arrays.dispatch import call_checked, lift
from hdsym.arrays.elimination import per_matrix
from hdsym.arrays.handle import array, unwrap
from hdsym.arrays.reductions import logsumexp
from hdsym.arrays.standing_in import switch
from hdsym.arrays.ufuncs import concrete, conjugate, where
from hdsym.errors import UnsupportedError
from hdsym.fields import FLOATS, Num, field_of, order_of, together, value_of
from hdsym.rules import SHIPPED, Rule
from hdsym.rules.arithmetic import exp, log, sqrt
from hdsym.rules.branches import pi
from hdsym.rules.special import log_ndtr, ndtr, ndtri, polygamma

_HINTS = ("check_finite", "overwrite_a", "overwrite_b")
"""Options that say how to compute, and not what."""


def _log_softmax(x: Num, axis: Any = None) -> Num:
    # Twice, since the first sum is rounded to the size of the largest entry, however large.
    x = lift(x)
    near_zero = x - logsumexp(value_of(x), axis, keepdims=True) if field_of(x).rounds else x
    return near_zero - logsumexp(near_zero, axis, keepdims=True)


def _zeta(x: Num, q: Num = None) -> Num:
    if q is None:
        raise UnsupportedError("Riemann's zeta has no derivative in closed form")
    return SHIPPED["hurwitz_zeta"](x, q)


def _spherical(rule: Rule, n: Num, z: Num, derivative: bool = False) -> Num:
    return rule.slope(1, [n, z]) if derivative else rule(n, z)


def _triangle(a: Num, lower: bool) -> Num:
    return np.tril(lift(a)) if lower else np.triu(lift(a))


def _triangle_mask(a: Num, lower: bool) -> Any:
    return (np.tril if lower else np.triu)(np.ones(a.shape[-2:], bool))


def _solve(
    a: Num, b: Num, lower: bool = False, *, assume_a: Any = None, transposed: bool = False
) -> Num:
    if assume_a in ("sym", "symmetric", "her", "hermitian", "pos", "positive definite"):
        half = _triangle(a, lower).mT
        mirrored = half if assume_a.startswith("sym") else conjugate(half)
        a = where(_triangle_mask(half, lower), lift(a), mirrored)
        if assume_a.startswith("pos") and field_of(a) is FLOATS:
            np.linalg.cholesky(concrete(a))  # which raises unless it is positive definite
    elif assume_a not in (None, "gen", "general"):
        raise UnsupportedError(f"hdsym cannot differentiate solve with assume_a={assume_a!r}")
    return linalg.solve(lift(a).mT if transposed else a, b)


def _solve_triangular(
    a: Num, b: Num, trans: Any = 0, lower: bool = False, unit_diagonal: bool = False
) -> Num:
    a = _triangle(a, lower)
    a = where(np.eye(a.shape[-1], dtype=bool), 1, a) if unit_diagonal else a
    return linalg.solve(a if trans in (0, "N") else a.mT if trans in (1, "T") else a.mT.conj(), b)


def _cholesky(a: Num, lower: bool = False) -> Num:
    return np.linalg.cholesky(lift(a), upper=not lower)


@functools.cache
def _keeps_other_triangle() -> bool:
    """SciPy promises nothing about it. Ours is as in the release at hand."""
    from scipy.linalg import cho_factor

    return bool(cho_factor([[2, 1], [1, 2]])[0][1, 0])


def _cho_factor(a: Num, lower: bool = False) -> tuple[Num, bool]:
    factor = _cholesky(a, lower)
    if _keeps_other_triangle():
        factor = where(_triangle_mask(factor, lower), factor, lift(a))
    return factor, lower


def _cho_solve(c_and_lower: tuple[Num, bool], b: Num) -> Num:
    if np.ndim(b) == 1:
        return _cho_solve(c_and_lower, lift(b)[:, None])[..., 0]
    factor, lower = _triangle(*c_and_lower), c_and_lower[1]
    factor = factor if lower else conjugate(factor.mT)
    return linalg.solve(conjugate(factor.mT), linalg.solve(factor, b))


@per_matrix
def _expm(a: Num) -> Num:
    """Taylor's series of a matrix that has been halved until it is small, and then squared."""
    size = float(np.abs(np.asarray(concrete(a), complex)).sum(0).max())
    halvings = max(math.frexp(size)[1] + 1, 0)
    if not isinstance(concrete(a).flat[0], np.inexact):
        raise UnsupportedError("scipy.linalg.expm needs floats")
    result, small = array(np.eye(len(a))), a / 2.0**halvings
    for k in range(22 + order_of(unwrap(a)), 0, -1):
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
        "zeta": _zeta,
        "spherical_jn": functools.partial(_spherical, SHIPPED["spherical_jn"]),
        "spherical_yn": functools.partial(_spherical, SHIPPED["spherical_yn"]),
    },
    "scipy.linalg": {
        "solve": _solve,
        "inv": lambda a: np.linalg.inv(lift(a)),
        "det": lambda a: np.linalg.det(lift(a)),
        "norm": lambda a, *args, **options: np.linalg.norm(lift(a), *args, **options),
        "cholesky": _cholesky,
        "cho_factor": _cho_factor,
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


_METHODS = (*_OF_A_POINT, "ppf", "isf")


def _normal(name: str, x: Num = None, loc: Num = 0, scale: Num = 1, *, q: Num = None) -> Num:
    x, loc, scale = map(lift, together([unwrap(v) for v in (q if x is None else x, loc, scale)]))
    scale = scale + 0 * sqrt(scale)  # as in SciPy, a negative scale has no value
    if name in ("ppf", "isf"):
        return loc + scale * (ndtri(x) if name == "ppf" else -ndtri(x))
    return _OF_A_POINT[name]((x - loc) / scale, scale)


class _Frozen:
    """A normal distribution whose parameters have derivatives."""

    def __init__(self, *args: Num, **options: Num) -> None:
        self.args, self.kwds = args, options

    def __getattr__(self, name: str) -> Any:
        if name not in _METHODS:
            raise UnsupportedError(f"hdsym cannot differentiate scipy.stats.norm.{name}")
        return functools.partial(_of_frozen, self, name)


def _of_frozen(frozen: Any, name: str, *args: Num, **options: Num) -> Num:
    return _normal(name, *args, *options.values(), *frozen.args, **frozen.kwds)


def normal_distribution(x: Any, if_needed: Any) -> Any:
    """A stand-in for the distribution, a frozen one, or a method of either; else None."""
    owner, name = (x.__self__, x.__name__) if type(x) is MethodType else (x, "")
    if not str(type(owner).__module__).startswith("scipy.stats") or name and name not in _METHODS:
        return None
    if type(getattr(owner, "dist", owner)).__name__ != "norm_gen":
        return None
    if not name:  # only its methods change, and those of what it freezes
        return if_needed(lambda *args, **options: switch(x(*args, **options)), _Frozen)
    if hasattr(owner, "dist"):
        return if_needed(x, functools.partial(_of_frozen, owner, name))
    return if_needed(x, functools.partial(_normal, name))
