"""A graph's constants, and the types that its results are stored in."""

from __future__ import annotations

import functools
import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from hdsym.kernel import table
from hdsym.kernel.terms import FALSE, TRUE, Term, subterms
from hdsym.reading import Unreadable, building, floats
from hdsym.reading.arrays.choices import exact, is_discrete
from hdsym.reading.arrays.grid import Grid
from hdsym.reading.arrays.tensor import Tensor
from hdsym.reading.field import CONTEXT, part
from hdsym.reading.frameworks.operations import truncated

_PRODUCTS = ("mul", "pow", "integer_pow", "square", "prod", "reduce_prod", "cumprod")
_EXTREMES = {table.maximum: max, table.minimum: min}


class Type(NamedTuple):
    name: str
    kind: str
    """As NumPy calls it: b, i, u, f or c."""
    bits: int
    """Of an integer, or of a float's significand."""


def constant(x: Any) -> Tensor:
    try:
        values = np.asarray(x)
    except TypeError:
        raise Unreadable(
            f"a constant of the type {getattr(x, 'dtype', x)} cannot be read"
        ) from None
    if values.dtype.kind not in "biufc":  # such as bfloat16
        raise Unreadable(f"a constant of the type {values.dtype} cannot be read")
    return Tensor(Grid.of(values.shape, lambda place: _number(values[place])))


def _number(x: Any) -> Term:
    if x.dtype.kind == "b":
        return TRUE if x else FALSE
    if x.dtype == float and np.isfinite(x) and not floats.is_plain(x):
        with np.errstate(over="ignore"):  # a float32 that has been widened has only its digits
            x = np.float32(x) if np.float32(x) == x else x
    return CONTEXT.get().expressions.number(x)


def _grows_with_sizes(x: Term) -> bool:
    """Whether this is a product or a power of sums over a named axis, or a product over one."""
    counts = [a for a in x.args if any(u.op == "sum" for u in subterms(a))]
    return x.op == "product" or len(counts) > (x.op != "pow")


Bounds = tuple[Fraction | float, Fraction | float]


@functools.lru_cache(maxsize=1 << 12)
def _bounds(t: Term) -> Bounds:
    """The least and the largest value that a term's form allows."""
    if (t := exact(t)).op == "number":
        return t.data, t.data
    if t.op == "sign":
        return -1, 1
    if t.op not in ("where", "add", "mul", "abs", "floor") and t.data not in _EXTREMES:
        return -math.inf, math.inf
    parts = [_bounds(a) for a in t.args[t.op == "where" :]]
    lows, highs = zip(*parts, strict=True)
    if t.data in _EXTREMES:
        return _EXTREMES[t.data](lows), _EXTREMES[t.data](highs)
    if not all(map(math.isfinite, lows + highs)):
        return -math.inf, math.inf
    if t.op == "mul":
        return functools.reduce(_product, parts)
    return {
        "where": (min(lows), max(highs)),
        "add": (sum(lows), sum(highs)),
        "abs": (0, max(-lows[0], highs[0])),
        "floor": (math.floor(lows[0]), math.floor(highs[0])),
    }[t.op]


def _product(a: Bounds, b: Bounds) -> Bounds:
    corners = [p * q for p in a for q in b]
    return min(corners), max(corners)


@functools.lru_cache(maxsize=1 << 12)
def _is_whole(t: Term) -> bool:
    if t.op in ("where", "add", "mul", "abs") or t.data in _EXTREMES:
        return all(map(_is_whole, t.args[t.op == "where" :]))
    return t.op in ("sign", "floor") or t.op == "number" and t.data.denominator == 1


def _fits(x: Term, kind: Type) -> bool:
    (low, high), size = _bounds(x), 2 ** (kind.bits - (kind.kind == "i"))
    return bool(-size * (kind.kind == "i") <= low and high <= size - 1)


def stored(x: Term, new: Type, old_kind: str, operation: str) -> Term:
    """A result of the kind `old_kind`, as an array of the type `new` holds it."""
    if new.kind == "b":
        return exact(building.as_condition(x))
    if new.kind in "iu":
        x = exact(building.as_number(x))
        if old_kind != "c" and _fits(x, new) and (old_kind == "f" or _is_whole(x)):
            return x if _is_whole(x) else exact(truncated(x))
        if old_kind in "fc" or not is_discrete(x) or x.op == "number" and x.data.denominator > 1:
            raise Unreadable(f"a cast to {new.name} cannot be read, since it may wrap around")
        # Sums of truth values, sizes and small constants cannot overflow 32 signed bits.
        sizes = [[s for s in a.symbols if s.data.integer] for a in x.args if x.op in ("mul", "pow")]
        repeated = x.op == "pow" or len(set().union(*sizes)) < sum(map(len, sizes))
        if any(sizes) and (new.bits < 64 or repeated and operation in _PRODUCTS):
            raise Unreadable(f"{operation} of sizes cannot be read, since it may wrap around")
        if operation in _PRODUCTS and _grows_with_sizes(x):
            raise Unreadable(f"{operation} of counts cannot be read, since it may wrap around")
        is_large = new.bits < 64 and any(t.op == "number" and abs(t.data) > 2**16 for t in x.args)
        if is_large or (new.kind == "u" or new.bits < 32 or x.op == "number") and old_kind != "b":
            raise Unreadable(f"{operation} in {new.name} cannot be read, since it may wrap around")
        return x
    if new.bits < 53 and x.symbols and not building.is_condition(x):
        CONTEXT.get().expressions.floats.narrow(new.name, new.bits)
    x = building.as_number(x)
    return part("re", x) if old_kind == "c" != new.kind else x
