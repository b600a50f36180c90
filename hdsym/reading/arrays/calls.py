"""A callable of arrays, run on tensors along every path."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from hdsym.arrays.standing_in import with_stand_ins
from hdsym.derivatives.array_rule import ArrayRule
from hdsym.kernel.terms import subterms
from hdsym.reading import Unreadable, stand_ins
from hdsym.reading.arrays import algebra, functions
from hdsym.reading.arrays.grid import Dims, Grid
from hdsym.reading.arrays.tensor import IS_NUMPYS, Tensor, as_grid, elementwise
from hdsym.reading.callables import KEEPS_STATE, flat, mapped, read_callable
from hdsym.reading.expressions import Expressions
from hdsym.rules import Rule

_MAKERS: dict[Any, Callable[..., Any]] = {
    np.zeros: lambda shape, dtype=float: functions.full(shape, 0, dtype),
    np.ones: lambda shape, dtype=float: functions.full(shape, 1, dtype),
    np.empty: lambda shape, dtype=float: functions.full(shape, math.nan, dtype),
    np.eye: functions.eye,
    np.identity: functions.eye,
}


def _solve_triangular(a: Any, b: Any, trans: Any = 0, lower: bool = False) -> Any:
    inverse = Tensor(algebra.triangular_inverse(as_grid(a), lower=lower, unit=False))
    return (inverse if trans in (0, "N") else inverse.mT) @ b


_SCIPY_LINALG: dict[Any, Callable[..., Any]] = {
    "solve": lambda a, b: np.linalg.solve(a, b),
    "inv": lambda a: np.linalg.inv(a),
    "det": lambda a: np.linalg.det(a),
    "cholesky": lambda a, lower=False: (
        np.linalg.cholesky(a) if lower else np.linalg.cholesky(a.mT).mT
    ),
    "solve_triangular": _solve_triangular,
}


def _holds_tensor(x: Any) -> bool:
    return any(map(_holds_tensor, x)) if isinstance(x, list | tuple) else isinstance(x, Tensor)


def _has_rows(x: Any) -> bool:
    """Whether this is a tensor that Python cannot loop over, since its length is a name."""
    return isinstance(x, Tensor) and x.ndim > 0 and not isinstance(x.grid.dims[0], int)


def _on_tensors(theirs: Callable[..., Any], ours: Callable[..., Any]) -> Callable[..., Any]:
    ours = functions.checked(theirs.__name__, ours)
    return lambda *args, **options: (ours if _holds_tensor(args) else theirs)(*args, **options)


def _as_array(x: Any, dtype: Any = None) -> Any:
    x = functions.tensor(x)
    return x if dtype is None or np.dtype(dtype) == float and x.holds_numbers else x.astype(dtype)


class _Namespace:
    """NumPy with its stand-ins, and the helpers that SciPy adds to any array library."""

    def __getattr__(self, name: str) -> Any:
        return stand_in(x := getattr(np, name)) or x

    def create_diagonal(self, x: Any, offset: int = 0, xp: Any = None) -> Any:
        return np.diag(x, offset)

    class at:  # noqa: N801
        def __init__(self, x: Any) -> None:
            self.x = np.copy(x)

        def __getitem__(self, key: Any) -> Any:
            return SimpleNamespace(set=lambda value: self.x.__setitem__(key, value) or self.x)


def _with_our_namespace(f: FunctionType) -> FunctionType:
    """A function of SciPy's, such as `rosen`, that asks which library its argument is from."""
    ours = _Namespace()
    helpers = {
        "np": ours,
        "xpx": ours,
        "asarray": ours.asarray,
        "array_namespace": lambda *xs: ours,
    }
    names = f.__globals__ | helpers | {"xp_promote": lambda x, **options: _as_array(x, float)}
    return FunctionType(f.__code__, names, None, f.__defaults__, f.__closure__)


def stand_in(x: Any) -> Any:
    """What a callable sees in place of a function that NumPy does not hand over to a tensor."""
    module, name = (
        getattr(x, key, None) if callable(x) else None for key in ("__module__", "__name__")
    )
    for theirs, ours in _MAKERS.items():
        if x is theirs:  # the code may go on to write to it
            return functions.checked(f"numpy.{name}", ours)
    if x is np.asarray or x is np.asanyarray:
        return _on_tensors(x, _as_array)
    if x is np.array:
        return _on_tensors(x, lambda x, dtype=None: np.copy(_as_array(x, dtype)))
    if x is np.full:
        return _on_tensors(x, functions.full)
    if isinstance(x, ArrayRule):
        return lambda *args: with_stand_ins(x.value, stand_in)(*args)
    if x is sum:
        return lambda a, /, start=0: start + a.sum(0) if _has_rows(a) else sum(a, start)
    if x is any or x is all:
        return lambda a: bool(getattr(np, x.__name__)(a)) if _has_rows(a) and a.ndim == 1 else x(a)
    if x is len:
        return lambda a: a.shape[0] if isinstance(a, Tensor) and a.ndim else len(a)
    if name in ("logsumexp", "softmax", "log_softmax") and str(module).startswith(
        ("scipy.", "hdsym.")
    ):
        return _on_tensors(x, getattr(functions, name))
    if name in _SCIPY_LINALG and str(module).startswith("scipy.linalg."):
        return _on_tensors(x, _SCIPY_LINALG[name])
    if isinstance(x, FunctionType) and str(module).startswith("scipy.optimize."):
        return _on_tensors(x, _with_our_namespace(x))
    scalar = x if isinstance(x, Rule) else stand_ins.stand_in(x) if module == "math" else None
    return scalar and _on_tensors(x, functools.partial(elementwise, scalar))


def read_arrays(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    expressions: Expressions,
    *,
    several: bool,
) -> list[Grid | None]:
    """What a callable returns for these grids, or tuples of them: one result, or a tuple's.

    If `several` results are expected, they may come in a list too.
    """
    shapes: set[tuple[Dims | None, ...]] = set()

    def run() -> list[Any]:
        own = mapped(lambda g: np.copy(Tensor(g)), tuple(arguments))
        result = with_stand_ins(function, stand_in)(*own)
        grids = [
            None if y is None else as_grid(y)
            for y in (
                result if isinstance(result, tuple | list if several else tuple) else [result]
            )
        ]
        shapes.add(tuple(g.dims if g else None for g in grids))
        return [t for g in grids if g for t in g.terms.flat]

    result, habits = read_callable(run, [], expressions, floats=True)
    if habits.keeps_state:
        raise Unreadable(KEEPS_STATE)
    found = flat(result)
    if IS_NUMPYS in subterms(*found):
        raise Unreadable("the result depends on a test of an array's type")
    terms = iter(found)
    if len(shapes) > 1:
        raise Unreadable("the function's branches return results of different shapes")
    return [None if d is None else Grid.of(d, lambda place: next(terms)) for d in shapes.pop()]
