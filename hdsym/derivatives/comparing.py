"""Whether two ways to compute a value differ by more than rounding."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hdsym.derivatives.inputs import Function
from hdsym.fields import FLOATS, INTEGERS, Num, field_of, plain, value_of
from hdsym.numbers.perturbed import Perturbed

_PROBES = 8


def uneven(shape: tuple[int, ...]) -> Any:
    return np.linspace(0.3, 0.9, math.prod(shape)).reshape(shape)


def floats_near(x: Num) -> Any:
    """A point without zeros or equal entries: close to `x` if that has a value."""
    values = np.asarray(value_of(x))
    offsets = uneven(values.shape)
    if field_of(x) is not FLOATS:
        try:
            values = values.astype(float)
        except TypeError:
            return plain(offsets)
    return plain(values + offsets / 64 * np.maximum(abs(values), 1))


def is_same_point(x: Num, other: Num) -> bool:
    """In wider floats it is another, at which a function may not overflow."""
    return x is other or np.asarray(x).dtype == np.asarray(other).dtype and np.array_equal(x, other)


def differ(first: tuple[Num, Num], second: tuple[Num, Num]) -> bool:
    """Whether two runs, each a point and a result, had the same point but not the same value."""
    (x, y), (other_x, other_y) = ((value_of(a), value_of(b)) for a, b in (first, second))
    if type(y) is float and y == other_y or y is None or other_y is None:
        return False
    if not is_same_point(x, other_x):
        return False
    if np.shape(y) != np.shape(other_y):
        return True
    if not {field_of(y), field_of(other_y)} <= {FLOATS, INTEGERS}:
        return (
            field_of(y).name in ("Fraction", "SymPy", "mpmath")
            and type(first[0]) is type(second[0])
            and not np.array_equal(y, other_y)
        )
    # Numbers of one kind take the same steps. Those of two may round differently.
    slack = 0 if isinstance(first[0], Perturbed) and type(first[0]) is type(second[0]) else 1e-7
    y, other_y = np.asarray(y, np.clongdouble), np.asarray(other_y, np.clongdouble)
    return not np.allclose(y, other_y, slack, slack * 1e-3, equal_nan=True)


@np.errstate(all="ignore")
def differ_steadily(ours: Function, theirs: Function, x: Any, y: Any, their_y: Any) -> bool:
    """Whether two functions, with these values at `x`, differ at whatever scale they have.

    The size of a gap does not tell, since a value may have cancelled. But rounding errors scatter
    as the point moves a little, and are far less than what a function changes by on the way.
    """

    def fits(z: Any) -> bool:
        return z is not None and field_of(z) in (FLOATS, INTEGERS) and np.shape(z) == np.shape(y)

    if not (fits(y) and fits(their_y)):
        return False
    y, their_y = y + 0.0, their_y + 0.0
    if not np.any(steady := abs(gap := y - their_y) > 1e-12 * abs(y)):
        return False
    step = 1e-6 * np.where(x == 0, 1, x) * uneven(np.shape(x))
    for point in (plain(x + k * step) for k in range(1, _PROBES + 1)):
        if not np.any(steady) or not fits(their_z := theirs(point)):
            return False
        steady = steady & (abs(their_z - their_y) < 100 * abs(gap))
        if not np.any(steady) or not fits(z := ours(point)):
            return False
        steady = steady & (abs(z + 0.0 - their_z - gap) < abs(gap) / 10)
    return bool(np.any(steady))


def rounding_error(f: Function, x: Any) -> Any:
    """How far rounding may move the value of `f` at `x`: it scatters as the last digits change."""
    found = [f(x * (1 + k * 1e-14 * uneven(np.shape(x)))) for k in range(_PROBES + 1)]
    if any(y is None or np.shape(y) != np.shape(found[0]) for y in found):
        return 0.0
    return 100 * np.max(abs(np.array(found, complex) - np.array(found[0], complex)), axis=0)
