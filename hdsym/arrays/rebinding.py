"""A way in for the few functions that NumPy's dispatch does not reach.

`np.array([x[0], x[1]])` always gives NumPy's own object array, and `np.linalg` or `scipy.special`
refuse that without asking us. When a function fails so, a copy of it is run in which `np.array`
and its like are ours. Neither NumPy nor the function itself is altered. The verifier reads
callables in the same way, with further stand-ins for `math` and SymPy.
"""

from __future__ import annotations

import builtins
import contextlib
import functools
import os
import sys
from collections.abc import Callable
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from hdsym.arrays.handle import Array, array, unwrap
from hdsym.arrays.reductions import logsumexp
from hdsym.fields import Box, Num, is_objects
from hdsym.rules.special import polygamma

_WITH_STAND_INS = (
    "hdsym numpy scipy scipy.special scipy.linalg scipy.optimize math cmath sympy".split()
)
_LIBRARIES = ("hdsym", "numpy", "scipy", "sympy", "mpmath", "jax", "jaxlib", "torch")


def is_users(names: dict[str, Any]) -> bool:
    """Whether these globals are those of the user's code, as opposed to a library's."""
    package = str(names.get("__name__")).partition(".")[0]
    in_python = (
        str(names.get("__file__")).startswith(_PYTHON) and package in sys.stdlib_module_names
    )
    return package not in _LIBRARIES and not in_python


_PYTHON = os.path.dirname(os.__file__)


def _constructor(theirs: Callable[..., Any]) -> Callable[..., Any]:
    def construct(x: Any, *args: Any, **options: Any) -> Any:
        if isinstance(x, Array) and theirs is not np.array and not args and not options:
            return x
        result = theirs(x, *args, **options)
        return array(result) if is_objects(result) and isinstance(unwrap(result), Box) else result

    return construct


def _log_softmax(x: Num, axis: Any = None) -> Num:
    return array(x) - logsumexp(x, axis, keepdims=True)


def _stand_ins() -> dict[int, Any]:
    pairs: list[tuple[Any, Any]] = [
        (f, _constructor(f)) for f in (np.array, np.asarray, np.asanyarray)
    ]
    if special := sys.modules.get("scipy.special"):
        ours: dict[str, Any] = {
            "logsumexp": logsumexp,
            "log_softmax": _log_softmax,
            "polygamma": polygamma,
        }
        pairs += [
            (getattr(special, name), _if_needed(getattr(special, name), f))
            for name, f in ours.items()
        ]
    return {id(theirs): stand_in for theirs, stand_in in pairs}


def _if_needed(theirs: Callable[..., Any], ours: Callable[..., Any]) -> Callable[..., Any]:
    def function(*args: Any, **options: Any) -> Any:
        perturbed = any(isinstance(unwrap(a), Box) for a in args)
        return (ours if perturbed else theirs)(*args, **options)

    return function


class _Module:
    def __init__(self, module: ModuleType, swap: Callable[[Any], Any]) -> None:
        self.__module, self.__swap = module, swap

    def __getattr__(self, name: str) -> Any:
        return self.__swap(getattr(self.__module, name))


def rebound(
    f: Callable[..., Num], further: Callable[[Any], Any] = lambda x: None
) -> Callable[..., Num]:
    """A copy of `f`, and of the plain functions that it names, that sees the stand-ins.

    `further` gives another stand-in for an object, or None.
    """
    known = _stand_ins()

    def swap(x: Any) -> Any:
        if (stand_in := further(x) or known.get(id(x))) is not None:
            return stand_in
        if isinstance(x, ModuleType) and x.__name__ in _WITH_STAND_INS:
            return _Module(x, swap)
        if isinstance(x, MethodType):
            return MethodType(swap(x.__func__), x.__self__)
        if isinstance(x, functools.partial):
            return functools.partial(swap(x.func), *map(swap, x.args), **x.keywords)
        if isinstance(x, FunctionType) and (is_users(x.__globals__) or _is_our_wrapper(x)):
            return copied(x)
        return x

    def copied(function: FunctionType) -> FunctionType:
        names, cells = dict(function.__globals__), [CellType() for _ in function.__closure__ or ()]
        names["__builtins__"] = vars(builtins) | {"__import__": imported, "len": swap(len)}
        copy = known[id(function)] = FunctionType(
            function.__code__, names, None, None, tuple(cells)
        )
        copy.__defaults__ = tuple(map(swap, function.__defaults__ or ()))
        copy.__kwdefaults__ = function.__kwdefaults__
        vars(copy).update(vars(function))
        for name in _names_in(function.__code__) & names.keys() if is_users(names) else ():
            names[name] = swap(names[name])
        for cell, old in zip(cells, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # a cell that is still empty
                cell.cell_contents = swap(old.cell_contents)
        return copy

    def imported(*args: Any, **options: Any) -> Any:
        return swap(__import__(*args, **options))

    call = getattr(type(f), "__call__", None)  # noqa: B004
    own = isinstance(call, FunctionType) and is_users(call.__globals__)
    result: Callable[..., Num] = swap(MethodType(call, f) if own and call else f)
    return result


def _is_our_wrapper(function: FunctionType) -> bool:
    return bool(function.__closure__) and function.__globals__["__name__"].startswith("hdsym.")


def _names_in(code: Any) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if hasattr(constant, "co_names"))
    return set(code.co_names).union(*inner)
