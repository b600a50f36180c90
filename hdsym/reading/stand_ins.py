"""What a traced callable gets in place of the functions that take only floats or expressions."""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from hdsym.arrays import logsumexp, stand_ins
from hdsym.arrays.dispatch import UFUNCS
from hdsym.arrays.standing_in import with_stand_ins
from hdsym.errors import MathDomainError
from hdsym.fields import Condition, Num
from hdsym.kernel.terms import Term
from hdsym.reading import WITH_CUTS, LeavesTheReals, NeedsShapes, Unreadable
from hdsym.reading.field import CONTEXT, TERMS, as_term
from hdsym.reading.traced import Shape, Test, Traced, in_an_array, stop, traced
from hdsym.rules import SHIPPED


def _is_whole(x: Num) -> Any:
    return x == math.floor(x)


def _gamma_pole(x: Num) -> Any:
    return x <= 0 and _is_whole(x)


_RAISES: dict[str, Callable[..., Any]] = {
    "sqrt": lambda x: x < 0,
    **dict.fromkeys(["log", "log2", "log10"], lambda *xs: any(x <= 0 for x in xs)),
    "log1p": lambda x: x <= -1,
    **dict.fromkeys(["asin", "acos"], lambda x: x < -1 or x > 1),
    "acosh": lambda x: x < 1,
    "atanh": lambda x: x <= -1 or x >= 1,
    "pow": lambda x, y: y < 0 and x == 0 or not _is_whole(y) and x < 0,
    "fmod": lambda x, y: y == 0,
    **dict.fromkeys(["gamma", "lgamma"], _gamma_pole),
}
_OURS = {name: stand_ins.MATH[name] for name in ("log", "pow", "lgamma")}
_OURS["hypot"] = lambda *xs: SHIPPED["sqrt"](sum(x * x for x in xs))
_LIKE: dict[Any, Any] = {np.zeros: np.zeros_like, np.ones: np.ones_like, np.full: np.full_like}
_SEQUENCES: dict[str, Callable[..., Any]] = {"fsum": sum, "prod": math.prod}


def _holds_traced(x: Any) -> bool:
    return (
        any(map(_holds_traced, x))
        if isinstance(x, list | tuple)
        else type(x) is Traced or isinstance(x, Condition)
    )


def _if_traced(theirs: Callable[..., Any], ours: Callable[..., Any]) -> Callable[..., Any]:
    def function(*args: Any, **options: Any) -> Any:
        return (ours if _holds_traced([*args, *options.values()]) else theirs)(*args, **options)

    return function


def _math(name: str, checked: bool, *args: Num, **options: Any) -> Num:
    ours = _OURS.get(name) or SHIPPED.get(name) or UFUNCS.get(name)
    if ours is None or options or name == "remainder":
        stop(Unreadable(f"there is no formula for math.{name}"))
    if not checked and name in WITH_CUTS and CONTEXT.get().floats:
        if not any(TERMS.is_complex(as_term(x)) for x in args):
            stop(LeavesTheReals(name))
    if checked and name in _RAISES and _RAISES[name](*args):
        raise MathDomainError("math domain error")
    return traced(ours(*(Traced(as_term(x)) for x in args)))


def _sympy(theirs: Callable[..., Any], *args: Any, **options: Any) -> Num:
    """One step in SymPy, on placeholders, so that it has nothing to simplify."""
    expressions = CONTEXT.get().expressions

    def placed(x: Any) -> Any:
        if type(x) is Traced or isinstance(x, Test):
            expressions.bind(place := sp.Dummy(), as_term(x))
            return sp.Ne(place, 0) if isinstance(x, Test) else place
        return type(x)(map(placed, x)) if isinstance(x, list | tuple) else x

    if theirs in (sp.Max, sp.Min):  # which refuse a placeholder that may not be real
        rule = SHIPPED["maximum" if theirs is sp.Max else "minimum"]
        return functools.reduce(rule, [Traced(as_term(x)) for x in args])
    result = theirs(*placed(args), **options)
    if isinstance(result, sp.MatrixBase):
        return [[Traced(expressions.read(e)) for e in row] for row in result.tolist()]
    term: Term = expressions.read(result)
    return Traced(term) if isinstance(result, sp.Expr) else TERMS.condition(term)


def _as_array(theirs: Any, x: Any, dtype: Any = None, **options: Any) -> Num:
    if type(x) is Traced:
        x = x.astype(dtype or float, copy=False)
        keeps = x._is_an_array and not options.get("copy", theirs is np.array)
        return x if keeps else in_an_array(x)
    if isinstance(x, Test):
        return x.astype(dtype or bool)
    if np.dtype(dtype).kind not in "fcO":
        stop(Unreadable(f"a cast to {np.dtype(dtype)} cannot be read"))
    return np.array(x, object)


def _allocating(theirs: Any, like: Callable[..., Any]) -> Callable[..., Any]:
    """`np.ones(np.shape(x))` is `np.ones_like(x)`, and so on."""

    def function(shape: Any, *args: Any, **options: Any) -> Any:
        if type(shape) is not Shape:
            return theirs(shape, *args, **options)
        if theirs is np.full and not options and args and isinstance(args[0], int | np.integer):
            stop(Unreadable("numpy.full makes an array of integers here, which cannot be read"))
        return like(Traced(as_term(0)), *args, **options)

    return function


def stand_in(x: Any) -> Any:
    """What a traced callable sees in place of `x`, if not `x` itself."""
    if isinstance(x, functools._lru_cache_wrapper):  # a traced number cannot be a key
        return _if_traced(x, lambda *a, **k: with_stand_ins(x.__wrapped__, stand_in)(*a, **k))
    if any(x is f for f in _LIKE):
        return _allocating(x, _LIKE[x])
    module = getattr(x, "__module__", None) if callable(x) else None
    if module == "math" and x.__name__ in _SEQUENCES:
        return lambda xs, **options: _if_traced(x, _SEQUENCES[x.__name__])(list(xs), **options)
    if module in (math.__name__, cmath.__name__) and x.__name__ not in ("floor", "ceil"):
        return _if_traced(x, functools.partial(_math, x.__name__, module == "math"))
    if x is logsumexp or module == "scipy.special._logsumexp":
        return lambda a, *args, **options: (
            stop(NeedsShapes(x.__name__))
            if type(a) is Traced
            else (stand_ins.for_functions(x) or x)(a, *args, **options)
        )
    if x is np.array or x is np.asarray or x is np.asanyarray:
        return _if_traced(x, functools.partial(_as_array, x))
    if isinstance(x, sp.FunctionClass) or any(
        x is f for f in (sp.sqrt, sp.cbrt, sp.root, sp.Pow, sp.Eq, sp.Ne, sp.Matrix)
    ):
        return _if_traced(x, functools.partial(_sympy, x))
    return stand_ins.for_functions(x) if str(module).startswith("scipy.special") else None
