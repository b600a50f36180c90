"""The drivers' stand-ins. Given plain numbers, each function calls its original."""

from __future__ import annotations

import cmath
import contextlib
import functools
import inspect
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hdsym.arrays import scipy_functions
from hdsym.arrays.dispatch import FUNCTIONS, UFUNCS, from_numpy
from hdsym.arrays.handle import Array, array, laid_out_like, unwrap, wrap
from hdsym.arrays.standing_in import contents, reachable, store_at, without_stand_ins
from hdsym.arrays.ufuncs import where
from hdsym.errors import UnsupportedError, warn
from hdsym.fields import (
    FLOATS,
    INTEGERS,
    Box,
    Condition,
    Num,
    field_of,
    is_objects,
    shape_of,
    together,
    value_of,
)
from hdsym.numbers.loops import after_isclose
from hdsym.numbers.scope import CLOSE_CALLS, note_closeness
from hdsym.rules import SHIPPED


def carries_derivatives(x: Any) -> bool:
    if isinstance(x, list | tuple) or is_objects(x):
        return any(map(carries_derivatives, x.flat if is_objects(x) else x))
    return isinstance(x, Box)


def _if_needed(theirs: Callable[..., Any], ours: Callable[..., Any]) -> Callable[..., Any]:
    def function(*args: Any, **options: Any) -> Any:
        needed = carries_derivatives([*args, *options.values()])
        return (ours if needed else theirs)(*args, **options)

    return function


def _hypot(*xs: Num) -> Num:
    return functools.reduce(SHIPPED["hypot"], together(xs)) if len(xs) > 1 else abs(xs[0])


def _log_to_base(x: Num, base: Num) -> Num:
    x, base = together([x, base])
    return SHIPPED["log"](x) / SHIPPED["log"](base)


MATH: dict[str, Callable[..., Num]] = {
    "log": lambda x, *base: _log_to_base(x, *base) if base else np.log(x),
    "pow": SHIPPED["power"],
    "lgamma": SHIPPED["gammaln"],
    "hypot": _hypot,
    "dist": lambda p, q: _hypot(*(a - b for a, b in zip(p, q, strict=True))),
    "remainder": lambda x, y: x - y * np.rint(x / y),
    "ldexp": lambda x, k: x * together([x, 2])[1] ** k,
    "modf": lambda x: (x - np.trunc(x), np.trunc(x)),
    "phase": lambda z: np.angle(z),
    "polar": lambda z: (abs(z), np.angle(z)),
    "rect": lambda r, angle: r * np.exp(1j * angle),
}
"""Those of the functions of `math` and `cmath` that NumPy does not have under the same name."""


def _math(theirs: Any, *args: Num, **options: Any) -> Num:
    name, values = theirs.__name__, [value_of(unwrap(a)) for a in args]
    ours = MATH.get(name) or SHIPPED.get(name) or UFUNCS.get(name)
    if all(field_of(x) in (FLOATS, INTEGERS) for x in values):
        plain = theirs(*values, **options)  # which raises as it would have
        if name == "isclose":
            note_closeness(values[0], values[1], plain)
            after_isclose(plain)
            return plain
        if name == "trunc":  # an int, which can be an index, but cannot carry the warning
            if plain == values[0] != 0:
                warn("math.trunc jumps at this point; this is the slope beside the jump")
            return plain
    if ours is None:
        raise UnsupportedError(f"hdsym cannot differentiate {theirs.__module__}.{name}")
    return ours(*(a + 0j if theirs.__module__ == "cmath" and name != "rect" else a for a in args))


def _fsum(terms: Any) -> Num:
    terms = list(terms)
    if not carries_derivatives(terms):
        return math.fsum(terms)
    total = sum(terms)
    if field_of(total) is not FLOATS or not math.isfinite(value_of(total)):
        return total
    return total - value_of(total) + math.fsum(map(value_of, terms))


def for_functions(x: Any) -> Any:
    """These change nothing in a program that worked without them."""
    module = getattr(x, "__module__", None) if callable(x) else None
    if x is math.fsum:
        return _fsum
    if module in (math.__name__, cmath.__name__) and x.__name__ not in ("prod", "floor", "ceil"):
        return _if_needed(x, functools.partial(_math, x))
    if x is np.isscalar:
        return _if_needed(x, lambda a: isinstance(a, Box) and not shape_of(a))
    if (normal := scipy_functions.normal_distribution(x, _if_needed)) is not None:
        return normal
    ours = scipy_functions.stand_in(str(module), getattr(x, "__name__", "") if module else "")
    return ours and _if_needed(x, ours)


def _constructor(theirs: Any, x: Any, dtype: Any = None, **options: Any) -> Num:
    if dtype is not None and np.dtype(dtype).kind not in "fc":
        return theirs(x, dtype, **options)
    order = "C" if theirs is np.ascontiguousarray else options.get("order") or "K"
    keeps = isinstance(x, Array) and not options.get("copy", theirs is np.array)
    if keeps and order in "CF":
        CLOSE_CALLS.oddities += x._storage.may_be_transposed  # then NumPy may decide otherwise
        keeps = x._positions.flags[order]
    CLOSE_CALLS.oddities += not shape_of(unwrap(x))  # NumPy's 0-d array could be written to
    if is_objects(x) and not options.get("copy", theirs is np.array):
        CLOSE_CALLS.oddities += 1  # NumPy's result is `x` itself, and follows writes
    result = x if keeps else FUNCTIONS[np.copy](x, order)
    if dtype is not None and np.dtype(dtype).kind == "c" and not np.iscomplexobj(result):
        result = result + 0j
    if dtype is not None and np.dtype(dtype).kind == "f" and np.iscomplexobj(result):
        result = array(result.real)
    missing = options.get("ndmin", 0) - len(shape_of(result))
    return np.reshape(result, (1,) * missing + shape_of(result)) if missing > 0 else result


def _full(shape: Any, fill_value: Num, dtype: Any = None) -> Num:
    return _constructor(np.array, np.broadcast_to(fill_value, shape), dtype)


CONSTRUCTORS = {"array", "asarray", "asanyarray", "ascontiguousarray", "full"}
FLOATS_MATTER = set(
    """max min amax amin maximum minimum clip sort argsort argmax argmin median quantile percentile
    ptp nan_to_num real imag angle conj conjugate vdot var std norm power logical_or logical_and
    """.split()
)
"""The functions that treat ties, NaN or complex numbers otherwise in an array of objects."""
_TAKE_LISTS = {id(from_numpy(name) or np.linalg.norm) for name in FLOATS_MATTER} | {
    id(f)
    for f in (*vars(np.linalg).values(), *vars(np.fft).values())
    if callable(f) and f in FUNCTIONS and f is not np.linalg.multi_dot
}


def _on_arrays(theirs: Callable[..., Any], *args: Any, **options: Any) -> Num:
    def ours(a: Any) -> Any:
        return array(a) if not isinstance(a, Box) and carries_derivatives(a) else a

    if len(args) == (place := _place_of_out(theirs)) + 1:
        args, options = args[:place], {"out": args[place], **options}
    if theirs in (np.real, np.imag) and any(map(is_objects, args)):
        CLOSE_CALLS.oddities += 1  # NumPy's result is a view
    options = {key: a if key == "out" else ours(a) for key, a in options.items()}
    return theirs(*map(ours, args[:place]), *args[place:], **options)


@functools.cache
def _place_of_out(function: Any) -> int:
    """Among the arguments. That one is written to, so a copy cannot take its place."""
    if isinstance(function, np.ufunc):
        return function.nin if function.nout == 1 else sys.maxsize
    with contextlib.suppress(ValueError):
        return list(inspect.signature(function).parameters).index("out")
    return sys.maxsize


def for_constructors(x: Any) -> Any:
    """`np.array([x, y])` is one of our arrays, and not one of objects."""
    if x is np.full:
        return _if_needed(x, _full)
    if any(x is getattr(np, name) for name in CONSTRUCTORS):
        return _if_needed(x, functools.partial(_constructor, x))
    return functools.partial(_on_arrays, x) if id(x) in _TAKE_LISTS else None


@contextlib.contextmanager
def leaving_plain_arrays(f: Any) -> Iterator[None]:
    """The arrays of constants that `f` has made and kept are NumPy's own afterwards."""
    before = [x for x in reachable(f)[1] if isinstance(x, Array)]
    try:
        yield
    finally:
        for holder, key in reachable(f)[0]:
            x = contents(holder, key)
            if type(x) is Array and x._holds_constants and not any(x is old for old in before):
                store_at(holder, key, np.require(x._value, requirements="W"))


def _piecewise(x: Any, *args: Any, **options: Any) -> Num:
    """NumPy's makes its result like `x`, though the pieces may carry derivatives."""
    are_floats = type(x) is np.ndarray and x.dtype == float
    return np.piecewise(array(x) if are_floats else x, *args, **options)


def _where(condition: Any, *branches: Num) -> Num:
    entries = condition.flat if is_objects(condition) else [condition]
    is_open = branches and any(isinstance(entry, Condition) for entry in entries)
    return where(condition, *branches) if is_open else np.where(condition, *branches)


def for_conditions(x: Any) -> Any:
    """Between two constants, NumPy's `where` would ask a comparison of symbols for its truth."""
    return _where if x is np.where else None


def for_new_arrays(x: Any) -> Any:
    """A new array of floats is one of ours, which can be filled with anything."""
    if type(x) is functools._lru_cache_wrapper:  # what it keeps must be what it always was
        return functools.partial(without_stand_ins, x)
    if x is np.piecewise:
        return _piecewise
    is_ufunc = type(x) is np.ufunc and x.__name__ in UFUNCS and x.nout == 1
    if is_ufunc or any(x is f for f in (np.cov, np.interp, np.gradient)):  # these fail on lists
        return functools.partial(_on_arrays, x)
    makers = np.zeros, np.ones, np.empty, np.eye, np.identity, np.full, np.array, np.copy
    if not any(x is f for f in (*makers, np.zeros_like, np.ones_like, np.empty_like, np.full_like)):
        return for_constructors(x)

    def make(*args: Any, **options: Any) -> Num:
        if x is np.full_like and carries_derivatives([*args[1:], *options.values()]):
            args = array(args[0]), *args[1:]
        made = (for_constructors(x) or x)(*args, **options)
        plain = type(made) is np.ndarray and made.dtype in (float, complex) and made.ndim
        if not plain:
            return made
        return laid_out_like([made], wrap(np.zeros_like(made) if "empty" in x.__name__ else made))

    return make
