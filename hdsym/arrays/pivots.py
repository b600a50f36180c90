"""The choice of a pivot: by its size on numbers, and by its size at trial points on symbols."""

from __future__ import annotations

import functools
import random
from collections.abc import Sequence
from typing import Any

import numpy as np

from hdsym.arrays.moving import stack
from hdsym.arrays.ufuncs import where
from hdsym.fields import STEPS, Num, compare, field_of, holds_anywhere, is_objects, value_of
from hdsym.rules.piecewise import absolute, maximum

_TRIALS = 4


def size(a: Num) -> Num:
    """The largest absolute value of the entries."""
    values = value_of(a)
    if field_of(values) is STEPS:
        return functools.reduce(maximum, map(absolute, np.ravel(values)))
    return np.max(abs(values))


def pivoted(a: Num, columns: slice = slice(1)) -> tuple[Num, Num]:
    """The rows, with the one on top that is largest in these columns, and the exchange's sign."""
    field = field_of(a)
    if field is STEPS:  # generated code chooses when it runs
        rows, parity = list(a), 1
        for k in range(1, len(rows)):
            better = compare("gt", size(rows[k][columns]), size(rows[0][columns]))
            rows[0], rows[k] = where(better, rows[k], rows[0]), where(better, rows[0], rows[k])
            parity = where(better, -parity, parity)
        return stack(rows), parity
    values = value_of(a)[:, columns]
    merits = _merits(values[:, 0]) if field.symbolic else np.max(abs(values), 1)
    best = max(range(len(a)), key=merits.__getitem__)
    order = np.arange(len(a))
    order[[0, best]] = best, 0
    return a[order], -1 if best else 1


def are_zero(a: Num) -> bool:
    """Whether all the values are plainly 0."""
    values = np.ravel(value_of(a))
    if not is_objects(values):
        return not values.any()
    return all(holds_anywhere(compare("eq", x, 0)) for x in values)


def vanishes(x: Num) -> bool:
    """Whether `x` is 0, if only in disguise, as sin²t + cos²t - 1 is."""
    field = field_of(x)
    if field.symbolic and field is not STEPS:
        return not _merits([value_of(x)])[0]
    return holds_anywhere(compare("eq", x, 0))


def _merits(entries: Sequence[Num]) -> list[int]:
    """At how many trial points each expression is surely not 0, nor tiny beside the others.

    Rounding noise changes with the precision, and a true value does not.
    """
    if not any(hasattr(x, "evalf") for x in entries):
        return [int(bool(x != 0)) for x in entries]
    merits = [0] * len(entries)
    for trial in range(_TRIALS):
        pairs = zip(_sizes_at(entries, trial, 50), _sizes_at(entries, trial, 100), strict=True)
        sizes = [fine if abs(rough - fine) < fine / 10**6 else 0 for rough, fine in pairs]
        merits = [m + bool(s > max(sizes) / 10**8) for m, s in zip(merits, sizes, strict=True)]
    return merits


def _sizes_at(entries: Sequence[Num], trial: int, digits: int) -> list[Any]:
    """The absolute values of SymPy expressions at a trial point; 0 where they have none."""
    import sympy as sp

    draw, unknown = random.Random(trial).uniform, (sp.core.function.AppliedUndef, sp.Derivative)

    @functools.cache  # since elimination uses each expression many times over
    def at(e: Any) -> Any:
        if e.is_symbol or isinstance(e, unknown):
            x = sp.Float(draw(0.1, 1) * (1 if trial < 2 else 10), digits)
            x = sp.ceiling(20 * x) if e.is_integer else x
            x = 2 * x + int(e.is_odd) if e.is_odd is not None else x
            return -x if e.is_nonpositive or trial % 2 and not e.is_nonnegative else x
        if e.is_Add or e.is_Mul or e.is_Pow:
            return e.func(*map(at, e.args)).evalf(digits)
        inside = sp.ordered(e.free_symbols | e.atoms(*unknown))
        return e.xreplace({u: at(u) for u in inside}).evalf(digits)

    def size_of(e: Any) -> Any:
        try:
            found = abs(at(sp.sympify(e))).evalf(digits)
        except (TypeError, ValueError):  # the point is outside a function's domain
            return 0
        return found if found.is_Float else 0

    return list(map(size_of, entries))
