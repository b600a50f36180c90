"""Number fields: one small adapter each. Nothing else asks what type a number has."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from hdsym.errors import UnsupportedError
from hdsym.fields.base import Box, Condition, Field, Formula, Num, order_of, top_box, value_of
from hdsym.fields.floats import FLOATS, INTEGERS, plain
from hdsym.fields.steps import STEPS, Step
from hdsym.fields.zero import ZERO, Perturbation, dense

__all__ = [
    "Box", "Condition", "FLOATS", "Field", "Formula", "INTEGERS", "Num", "Perturbation",
    "SPARSE", "STEPS", "ZERO", "as_condition", "as_objects", "common_field", "compare", "dense",
    "elementwise", "field_of", "holds_anywhere", "is_objects", "is_undefined", "order_of",
    "plain", "register_field", "shape_of", "together", "top_box", "value_of",
]  # fmt: skip

_FIELDS: dict[type, Field] = {
    int: INTEGERS,
    np.integer: INTEGERS,
    np.bool_: INTEGERS,
    float: FLOATS,
    complex: FLOATS,
    np.inexact: FLOATS,
    Step: STEPS,
}

# Keyed by the module that a number's class comes from, so that no library is imported before the
# user has made one of its numbers.
_ON_FIRST_USE = {
    "sympy.core.basic": ("symbols", "SYMBOLS"),
    "fractions": ("symbols", "FRACTIONS"),
    "mpmath.ctx_mp_python": ("multiprecision", "MPMATH"),
    "flint.types.arb": ("balls", "BALLS"),
    "flint.types.acb": ("balls", "BALLS"),
}


SPARSE = (
    "a sparse matrix A works as x @ A only. Write c * (x @ A) for x @ (c * A) and (x.T @ A.T).T "
    "for A @ x, or use A.toarray()"
)


def register_field(kind: type, field: Field) -> None:
    """Let numbers of class `kind` be used everywhere; `Field` has an example."""
    _FIELDS[kind] = field


def field_of(x: Num) -> Field:
    """The field of a number, of an array's elements, or under a (hyper-)dual number."""
    known = _FIELDS.get(type(x))
    if known:
        return known
    if type(x) is np.ndarray and x.dtype.kind in "biufc":
        return FLOATS
    if isinstance(x, Box):
        return field_of(value_of(x))
    if isinstance(x, Condition):
        return x.field
    if isinstance(x, np.ndarray) and x.dtype.kind in "biufcO":
        return common_field(x.ravel()) if x.dtype == object and x.size else FLOATS
    for kind in type(x).__mro__:
        if kind in _FIELDS:
            return _FIELDS.setdefault(type(x), _FIELDS[kind])
        if kind.__module__ in _ON_FIRST_USE:
            module, name = _ON_FIRST_USE[kind.__module__]
            found: Field = getattr(importlib.import_module(f"hdsym.fields.{module}"), name)
            return _FIELDS.setdefault(type(x), found)
    if isinstance(x, str | bytes | np.ndarray):
        raise TypeError(f"expected numbers but got text: {x!r}. Use a float or a sympy.Symbol")
    if hasattr(x, "tocoo"):
        raise UnsupportedError(SPARSE)
    raise TypeError(
        f"expected a number but got {type(x).__name__}; hd.register_field adds a kind of number"
    )


def common_field(numbers: Any) -> Field:
    """The field in which these numbers meet."""
    best: Field = INTEGERS
    for x in numbers:
        if x is not ZERO and (field := field_of(x)).rank > best.rank:
            best = field
    return best


def together(args: Sequence[Num]) -> list[Num]:
    """The arguments, with constants converted to the common field: so that 1/3 stays exact."""
    field = common_field(args)
    if field is FLOATS or field is INTEGERS:
        return list(args)
    return [a if isinstance(a, Box) else elementwise(_converter(field), [a]) for a in args]


def _converter(field: Field) -> Formula:
    def convert(x: Num) -> Num:
        if isinstance(x, Box | Perturbation):
            return x
        return x.indicator() if isinstance(x, Condition) else field.convert(x)

    return convert


def shape_of(x: Num) -> tuple[int, ...]:
    """The shape of an array, with or without derivatives; () for a scalar."""
    while isinstance(x, Box):
        x = x._value
    return x.shape if isinstance(x, np.ndarray) else ()


def is_objects(x: Num) -> bool:
    """Whether `x` is an array of Python objects, which NumPy's kernels cannot work on."""
    return isinstance(x, np.ndarray) and x.dtype == object


def as_objects(x: Num) -> Any:
    """`x` as an object array; 0-dimensional for a scalar."""
    if isinstance(x, np.ndarray):
        return x.astype(object, copy=False)
    holder = np.empty((), object)
    holder[()] = x
    return holder


def elementwise(function: Formula, args: Sequence[Num]) -> Num:
    """Call a scalar function once for each element of the broadcast arguments."""
    if not any(isinstance(a, np.ndarray) for a in args):
        return function(*args)
    with np.errstate(all="ignore"):
        return np.frompyfunc(function, len(args), 1)(*map(as_objects, args))


def is_undefined(x: Num) -> Any:
    """Where the value of `x` is NaN: a bool, or an array of them."""
    x = value_of(x)
    if is_objects(x):
        return np.asarray(elementwise(is_undefined, [x]), bool)
    return x is not ZERO and field_of(x).is_undefined(x)


def compare(relation: str, a: Num, b: Num) -> Any:
    """Compare values: a bool, an array of them, or a `Condition` for symbols."""
    a, b = value_of(a), value_of(b)
    field = common_field((a, b))
    if field is FLOATS and not (is_objects(a) or is_objects(b)):
        return field.compare(relation, a, b)
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        truths = elementwise(lambda p, q: compare(relation, p, q), [a, b])
        settled = not any(isinstance(t, Condition) for t in np.ravel(truths))
        return np.asarray(truths, bool) if settled else truths
    return field.compare(relation, *field.convert_all((a, b)))


def as_condition(truth: Any) -> Any:
    """A bool, or a `Condition` for a relation among symbols."""
    if isinstance(truth, bool | np.bool_ | Condition):
        return truth
    if getattr(truth, "is_Relational", False) or getattr(truth, "is_Boolean", False):
        return Condition(field_of(truth), truth) if truth.free_symbols else bool(truth)
    return compare("ne", truth, 0)


def holds_anywhere(truth: Any) -> bool:
    """Whether a comparison is known to be true at some point; one among symbols is not."""
    if isinstance(truth, np.ndarray):
        return (
            any(map(holds_anywhere, truth.flat))
            if truth.dtype == object
            else bool(np.count_nonzero(truth))
        )
    return truth is True or truth is np.True_
