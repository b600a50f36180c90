"""NumPy's two dispatch protocols, and the tables that they look functions up in."""

from __future__ import annotations

import dis
import functools
import inspect
from collections.abc import Callable
from types import CodeType
from typing import Any, TypeVar

import numpy as np

from hdsym.arrays.handle import Array, unwrap, user_asks, wrap
from hdsym.arrays.storage import unpack
from hdsym.errors import NeedsFloats, UnsupportedError
from hdsym.fields import Box, Formula, Num, is_objects, shape_of
from hdsym.numbers.number import Number
from hdsym.numbers.scope import CLOSE_CALLS

F = TypeVar("F", bound=Formula)

FUNCTIONS: dict[Any, Formula] = {}
UFUNCS: dict[str, Formula] = {}
"""By name, so that SciPy's ufuncs are covered without importing SciPy."""
UFUNC_METHODS: dict[str, Formula] = {}
_GIVE_ARRAYS = {"numpy.where", "numpy.select", "numpy.piecewise", "numpy.tensordot", "numpy.copy"}
"""Where ours give a scalar, these give a 0-d array, which `+=` changes under all its names."""


def from_numpy(name: str) -> Any:
    """NumPy's function of a name such as "linalg.det"; None if this release lacks it."""
    found: Any = np
    for part in name.split("."):
        found = getattr(found, part, None)
    return found


def implements(*names: str) -> Callable[[F], F]:
    """Register a function under NumPy's names for it, such as "sum" or "linalg.det"."""

    def register(function: F) -> F:
        for name in names:
            theirs = from_numpy(name)
            if isinstance(theirs, np.ufunc):
                UFUNCS[theirs.__name__] = function
            elif theirs is not None:
                FUNCTIONS[theirs] = function
        return function

    return register


def lift(x: Num) -> Num:
    """Any array-like as an `Array`, so that one code path serves constants too."""
    if isinstance(x, Array):
        return x
    data = unwrap(x)
    return wrap(data.copy() if isinstance(data, np.ndarray) else data)


def _unsupported(name: str) -> UnsupportedError:
    return UnsupportedError(
        f"hdsym cannot differentiate {name}. Write it with the functions in docs/numpy.md or, "
        "if it acts elementwise, give it a derivative with hd.rule"
    )


def store(target: Any, key: Any, result: Num) -> Any:
    """`target[key] = result`, for a target that may be one of NumPy's own arrays."""
    if isinstance(target, Array):
        target[key] = result
    elif isinstance(data := unwrap(result), Box) and not is_objects(target):
        raise NeedsFloats(
            "a float array cannot hold derivatives. Make it with np.zeros_like(x) or "
            "np.zeros(n, dtype=x.dtype), or write y = y + z in place of y += z"
        )
    else:
        target[key] = unpack(data)[()] if is_objects(target) else data
    return target


def call_checked(name: str, function: Formula, args: Any, options: dict[str, Any]) -> Num:
    """A call that refuses the options which our function does not have."""
    try:
        return function(*args, **options)
    except TypeError:
        try:
            inspect.signature(function).bind(*args, **options)
        except TypeError as mismatch:
            raise _unsupported(f"{name} with these arguments ({mismatch})") from None
        raise


def _require_real(name: str, function: Formula, args: Any, options: dict[str, Any]) -> None:
    """After a refusal: say so in the user's terms, if a complex value on the way is to blame."""
    if not any(isinstance(a, Number) and a._has_parts for a in args):
        return
    try:
        function(*(a.real if np.iscomplexobj(a) else a for a in args), **options)
    except (TypeError, ValueError):
        return
    raise UnsupportedError(
        f"hdsym differentiates {name} for real arguments only, and here it has a complex one. "
        "Write the step with the real and imaginary parts; for a matrix A + iB, "
        "np.block([[A, -B], [B, A]]) is a real one that acts alike"
    ) from None


@functools.lru_cache(maxsize=4096)
def _updates_in_place(code: CodeType) -> bool:
    steps = dis.get_instructions(code)
    return any(step.opname == "BINARY_OP" and step.argrepr.endswith("=") for step in steps)


def _call(name: str, function: Formula, args: Any, options: dict[str, Any]) -> Num:
    out = options.pop("out", None)
    dtype = None if "like" in name else options.pop("dtype", None)
    if dtype is not None and np.dtype(dtype).char not in "dgO":
        raise _unsupported(f"{name} with dtype={dtype}")
    result = call_checked(name, function, args, options)
    if name in _GIVE_ARRAYS and not isinstance(result, Array) and (code := user_asks()):
        CLOSE_CALLS.oddities += _updates_in_place(code)
    return result if out is None else store(out[0] if isinstance(out, tuple) else out, ..., result)


def _on_constants(function: Any, args: Any, options: Any, name: str) -> Num:
    """Those of our arrays that hold no derivatives can go to any function, as plain ones."""

    def plain(x: Any) -> Any:
        if isinstance(x, list | tuple):
            return type(x)(map(plain, x))
        if isinstance(data := unwrap(x) if isinstance(x, Array) else x, Box) or "out" in options:
            raise _unsupported(name)
        return np.broadcast_to(data, x.shape) if isinstance(x, Array) else x  # which is read-only

    return function(*plain(args), **{key: plain(x) for key, x in options.items()})


def call_function(function: Any, args: Any, options: Any) -> Num:
    """`__array_function__`"""
    name = f"{function.__module__}.{function.__name__}"
    if function not in FUNCTIONS:
        return _on_constants(function, args, options, name)
    try:
        return _call(name, FUNCTIONS[function], args, dict(options))
    except UnsupportedError as error:
        try:
            return _on_constants(function, args, options, name)
        except UnsupportedError:
            if "linalg" in name or function is np.cov:
                _require_real(name, FUNCTIONS[function], args, options)
            raise error from error.__cause__


def call_ufunc(self: Num, ufunc: np.ufunc, method: str, *args: Num, **options: Any) -> Num:
    """`__array_ufunc__`"""
    function = UFUNCS.get(ufunc.__name__)
    if function and method == "__call__":
        if not options:
            try:
                return function(*args)
            except UnsupportedError:
                _require_real(ufunc.__name__, function, args, options)
                raise
        if "where" in options:
            from_mask = FUNCTIONS[np.where]
            old = options["out"][0] if "out" in options else 0
            mask, whole = options.pop("where"), function
            function = lambda *args: from_mask(mask, whole(*args), old)  # noqa: E731
        return _call(ufunc.__name__, function, args, options)
    if function is None or method not in UFUNC_METHODS:
        name = ufunc.__name__ + ("" if method == "__call__" else f".{method}")
        return _on_constants(getattr(ufunc, method), args, options, name)
    return _call(f"{ufunc.__name__}.{method}", UFUNC_METHODS[method], (function, *args), options)


def ndim(x: Num) -> int:
    """The number of axes, without reading the elements."""
    return len(shape(x))


def shape(x: Num) -> tuple[int, ...]:
    """The shape, without reading the elements."""
    return x.shape if isinstance(x, Array) else shape_of(unwrap(x))
