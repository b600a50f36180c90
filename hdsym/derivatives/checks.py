"""Looks at a finished result: for a NaN, a slope hidden by a comparison, a change of meaning."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from hdsym.derivatives.layout import tree_map
from hdsym.derivatives.runs import Runs
from hdsym.errors import warn
from hdsym.fields import FLOATS, Box, Num, field_of, holds_anywhere, is_undefined, value_of
from hdsym.program.limits import explain_nan

_STEPS = 1e-6, 1e-4, 1e-2


def report_nan(runs: Runs, x: Num, result: Num) -> None:
    """A result that is part of an outer differentiation is left to that, which may discard it."""
    if not isinstance(result, Box) and holds_anywhere(is_undefined(result)):
        warn(runs.compute(lambda point: explain_nan(runs, point), x))


def report_hidden_slope(runs: Runs, x: Num, result: Num, order: int, *, by_entry: bool) -> None:
    """After a close comparison: warn if f changes on both sides where its derivative is 0.

    A guard that returns a constant near a point does that, as does a bisection, but no ReLU.
    With `by_entry`, each entry of `x` is a point of its own.
    """
    if isinstance(x, Box) or isinstance(result, Box) or field_of(x) is not FLOATS:
        return
    if field_of(result) is not FLOATS or (y := runs.on_floats(x)) is None:
        return
    flat = np.asarray(result) == 0
    flat = flat if by_entry else flat.reshape(-1, np.size(x)).all(0)
    if np.any(flat) and any(
        _changes(runs, x, y, flat * np.ones(np.shape(result) if by_entry else np.shape(x)), order)
    ):
        warn(
            "the derivative is 0 since the result depends on the input only through a comparison, "
            "but the function changes on both sides of this point. Let a guard return a few terms "
            "of the series, and not a constant; after a bisection, take a Newton step"
        )


def _changes(runs: Runs, x: Any, y: Any, flat: Any, order: int) -> Iterator[bool]:
    flat = flat.reshape(-1, *np.shape(x)).all(0)
    direction = (
        flat * np.maximum(abs(x), 1) / (1 + np.arange(np.size(x)).reshape(np.shape(x)) % 7 / 8)
    )
    for step in _STEPS:
        found = [runs.on_floats(x + k * step * direction) for k in (-2, -1, 1, 2)]
        if any(z is None or np.shape(z) != np.shape(y) for z in found):
            return
        with np.errstate(all="ignore"):
            far_left, left, right, far_right = (np.asarray(z - y) for z in found)
            # As a power of the step: 1 for a slope, 2 for a curvature, and more if both are 0.
            powers = [
                np.log2(abs(far / near)) for far, near in ((far_left, left), (far_right, right))
            ]
            seen = (abs(left) > 1e-11 * abs(y)) & (abs(right) > 1e-11 * abs(y))
            fits = (abs(powers[0] - order) < 0.4) & (abs(powers[1] - order) < 0.4)
            yield bool(np.any(seen & fits & (np.sign(np.real(left * right)) == (-1) ** order)))


def report_other_meaning(runs: Runs, given: Any) -> None:
    """f gets an array, on which `*`, `.std()` or an index may not mean what they do on `given`."""
    foreign: list[Any] = []

    def copy(x: Any) -> Any:
        foreign.extend([x] * (hasattr(x, "to_numpy") or bool(getattr(x, "is_Matrix", False))))
        return x.copy() if isinstance(x, np.ndarray) or foreign and x is foreign[-1] else x

    argument, differs = tree_map(copy, given), False
    if not foreign:
        return
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        theirs = np.ravel(np.array(runs.f(argument, *runs.args), object))
        ours = np.ravel(np.array(value_of(runs.value), object))
        differs = len(ours) != len(theirs) or any(map(_are_unequal, ours, theirs))
    if differs:
        warn(
            f"f was given an array in place of your {type(foreign[0]).__name__}, and has another "
            "value on that. Write f for NumPy's arrays, and pass np.array(x)"
        )


def _are_unequal(a: Any, b: Any) -> bool:
    if getattr(a - b, "free_symbols", None):
        return (a - b).equals(0) is False
    return not np.isclose(complex(a), complex(b), 1e-7, 1e-10, equal_nan=True)
