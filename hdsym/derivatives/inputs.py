"""What goes into a driver and what comes out: checked, and in the caller's kind of number."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hdsym.arrays import unwrap, wrap
from hdsym.fields import (
    FLOATS,
    INTEGERS,
    Box,
    Num,
    field_of,
    is_objects,
    plain,
    shape_of,
    together,
    value_of,
)
from hdsym.numbers import HyperDual

Function = Callable[..., Num]
_FLOAT = np.dtype(float)


def scalar_result(name: str, y: Num) -> Num:
    if type(y) is not HyperDual and shape_of(unwrap(y)):
        raise ValueError(
            f"{name} needs a function with a scalar result, but f returned shape "
            f"{shape_of(unwrap(y))}. Sum it, pick one entry, or use hd.jacobian"
        )
    return y


def are_finite_floats(y: Num) -> bool:
    """A quick test for one float or a few, which then need no closer look."""
    if type(y) is float:
        return math.isfinite(y)
    is_few = type(y) is np.ndarray and y.size < 20 and y.dtype is _FLOAT
    return is_few and math.isfinite(sum(y.ravel().tolist()))


def is_complex(x: Num) -> bool:
    """Whether the values are complex floats."""
    return bool(np.iscomplexobj(value_of(x)))


def one_like(x: Num) -> Num:
    """1 in the field of `x`."""
    field = field_of(x)
    return 1.0 if field.rounds else field.convert(1)


def numbers(x: Num, like: Sequence[Num] = ()) -> Num:
    """A private copy of the input, all in one field, with integers as floats."""
    if not like and type(x) is np.ndarray and x.ndim and x.dtype.kind in "biuf":
        return x.astype(_FLOAT)
    if hasattr(x, "is_Matrix") and x.is_Matrix:
        x = list(x) if 1 in x.shape else x.tolist()
    elif isinstance(x, range) or hasattr(x, "__array__") and not isinstance(x, Box | np.ndarray):
        labels = np.asarray(x.index if hasattr(x, "to_numpy") and hasattr(x, "index") else ())
        if labels.dtype.kind == "i" and np.any(labels != np.arange(len(labels))):
            raise ValueError("x would be indexed by position, not by its labels: use x.to_numpy()")
        x = np.asarray(x)
    data = unwrap(x)
    if isinstance(data, Box):
        return data
    data = together([data, *like])[0]
    if field_of(data) not in (FLOATS, INTEGERS):
        return data
    values = np.array(data.tolist() if is_objects(data) else data)
    return plain(values.astype(complex if values.dtype.kind == "c" else float))


def narrowed(result: Num) -> Num:
    """In float64, if it was computed in wider floats."""
    if not isinstance(result, np.ndarray | np.generic) or result.dtype.char not in "gG":
        return result
    with np.errstate(all="ignore"):
        return plain(result.astype(complex if result.dtype.kind == "c" else float))


def delivered(result: Num, x: Num, *, as_matrix: bool = True) -> Num:
    """The result in the caller's kind of container and number."""
    if isinstance(result, Box):
        return wrap(result)
    values = value_of(x)
    if field_of(values) is FLOATS and field_of(result) in (FLOATS, INTEGERS):
        result = narrowed(result)
        return plain(np.array(result, np.result_type(result, values)))
    result = together([result, values])[0]
    if as_matrix and field_of(values).name == "SymPy" and len(shape_of(result)) in (1, 2):
        import sympy

        return sympy.Matrix(result.tolist())
    return result


def delta_symbols(x: Any, parts: int, **assumptions: Any) -> list[Any]:
    """The symbol δx for a dual number, or δx₁, δx₂ and δδx for a hyper-dual one."""
    from sympy import Symbol

    names = [f"δ{x}"] if parts == 2 else [f"δ{x}₁", f"δ{x}₂", f"δδ{x}"]
    return [Symbol(name, **assumptions) for name in names]
