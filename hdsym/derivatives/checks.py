"""Looks at a finished result: for a NaN, a slope hidden by a comparison, a change of meaning."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from hdsym.derivatives.comparing import rounding_error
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


def report_cancelling(result: Num) -> None:
    """SymPy multiplies a float into each term of an exact sum, however these cancel."""
    import sympy as sp

    for y in np.ravel(np.array(value_of(result), object)):
        for total in y.atoms(sp.Add) if isinstance(y, sp.Expr) and y.is_number else ():
            if total.has(sp.Float) and total.is_finite:
                bits = min(x._prec for x in total.atoms(sp.Float))
                largest = max(abs(term.evalf()) for term in total.args)
                if largest > abs(total.evalf()) * 2 ** (bits // 2):
                    warn(
                        "a float has met an exact sum whose terms cancel, and digits are lost. "
                        "Write the constants as fractions, or use floats or mpmath throughout"
                    )


def flat_inputs(x: Num, result: Num, *, by_entry: bool) -> Any:
    """1 for each input by which all the derivatives on floats are exactly 0, else 0."""
    if not _are_floats(x, result):
        return 0
    flat = np.asarray(result) == 0
    flat = flat if by_entry else flat.reshape(-1, np.size(x)).all(0)
    flat = flat * np.ones(np.shape(result) if by_entry else np.shape(x))
    return flat.reshape(-1, *np.shape(x)).all(0)


def report_hidden_slope(
    runs: Runs, x: Num, result: Num, order: int, *, by_entry: bool, first: Num = None
) -> bool:
    """After a close comparison: warn if f changes on both sides where its derivative is 0.

    A guard that returns a constant near a point does that, as does a bisection, but no ReLU.
    With `by_entry`, each entry of `x` is a point of its own. A curvature shows beside a slope only
    if the `first` derivatives are given. Returns whether it has warned.
    """
    flat = flat_inputs(x, result, by_entry=by_entry)
    if not np.any(flat) or (y := runs.on_floats(x)) is None:
        return False
    direction = flat * _direction(x)
    slope = 0 if first is None else first * direction if by_entry else first @ direction
    if any(_changes(runs, x, y, direction, order, slope)):
        warn(
            "the derivative is 0 since the result depends on the input only through a comparison, "
            "but the function changes on both sides of this point. Let a guard return a few terms "
            "of the series, and not a constant; after a bisection, take a Newton step"
        )
        return True
    return False


def report_other_slope(runs: Runs, x: Num, result: Num, *, by_entry: bool, loops: bool) -> bool:
    """After a test with a tolerance: warn if f has another slope than `result` on both sides.

    A cache for the latest point does that, and so does a guard, but not if it returns a series.
    """
    if not _are_floats(x, result) or (y := runs.on_floats(x)) is None:
        return False
    if np.shape(result) != np.shape(y) + (() if by_entry else np.shape(x)):
        return False
    direction = _direction(x)
    if loops:  # whose test may well meet a distance of 0, whatever the scale of the inputs
        direction = direction * np.where(x == 0, 1, np.minimum(abs(x), 1))
    slope = result * direction if by_entry else result @ direction
    # At one step alone, it may be that f cancels beside its guard.
    if sum(_changes(runs, x, y, direction, 1, slope)) > 1:
        warn(
            "the function has another slope on both sides of this point, where a test with a "
            "tolerance is true. Do without a cache for the latest point, and let a guard return "
            "a few terms of the series"
        )
        return True
    return False


def _are_floats(*xs: Num) -> bool:
    return all(not isinstance(x, Box) and field_of(x) is FLOATS for x in xs)


def _direction(x: Any) -> Any:
    return np.maximum(abs(x), 1) / (1 + np.arange(np.size(x)).reshape(np.shape(x)) % 7 / 8)


def _changes(
    runs: Runs, x: Any, y: Any, direction: Any, order: int, slope: Any = 0
) -> Iterator[bool]:
    """For each step: whether f leaves the line with this slope like that power of the step."""
    for step in _STEPS:
        moves = [k * step for k in (-2, -1, 1, 2)]
        found = [runs.on_floats(x + move * direction) for move in moves]
        if any(z is None or np.shape(z) != np.shape(y) for z in found):
            return
        with np.errstate(all="ignore"):
            far_left, left, right, far_right = (
                np.asarray(z - y - move * slope) for z, move in zip(found, moves, strict=True)
            )
            # As a power of the step: 1 for a slope, 2 for a curvature, and more if both are 0.
            powers = [
                np.log2(abs(far / near)) for far, near in ((far_left, left), (far_right, right))
            ]
            seen = np.minimum(abs(left), abs(right)) > 1e-11 * abs(y) + 1e-4 * abs(step * slope)
            fits = (abs(powers[0] - order) < 0.4) & (abs(powers[1] - order) < 0.4)
            yield bool(np.any(seen & fits & (np.sign(np.real(left * right)) == (-1) ** order)))


def report_mixed_points(runs: Runs, x: Num) -> None:
    """Each entry of `x` is a point of its own, so f must give the same for one of them alone."""
    if not _are_floats(x) or np.size(x) < 2:
        return

    def differs(whole: Any, end: int) -> bool:
        alone = runs.on_floats(np.full((1,) * x.ndim, x.flat[end]))
        if whole is None or alone is None or not _are_floats(whole, alone):
            return False
        outer = np.shape(whole)[: -x.ndim]
        if (np.shape(whole), np.shape(alone)) != (outer + x.shape, outer + (1,) * x.ndim):
            return False
        with np.errstate(all="ignore"):  # an iteration may stop sooner for one point than for all
            among, scale = (
                whole[(..., *[end] * x.ndim)],
                np.max(abs(whole), where=np.isfinite(whole), initial=0),
            )
            return bool(np.any(~np.isclose(alone.reshape(outer), among, 1e-4, 1e-6 * scale, True)))

    y = value_of(runs.value)
    if any(differs(y, end) and differs(runs.on_floats(x), end) for end in (0, -1)):
        warn(
            "f gives another value for one point alone than among the others, so it mixes them. "
            "Give its reductions an axis, or pass one point at a time; for a function of a vector, "
            "use hd.jacobian"
        )


def report_other_meaning(runs: Runs, given: Any, x: Num, *, has_joined: bool) -> None:
    """f gets an array, on which `*`, `.std()` or an index may not mean what they do on `given`.

    On a list, `2 * x` is taken to be meant for an array. But `[1] + x` may well be meant to join.
    """
    foreign: list[Any] = []

    def copy(x: Any) -> Any:
        if has_joined and isinstance(x, list | tuple):
            foreign.append(x)
            return deepcopy(x)
        foreign.extend([x] * (hasattr(x, "to_numpy") or bool(getattr(x, "is_Matrix", False))))
        return x.copy() if isinstance(x, np.ndarray) or foreign and x is foreign[-1] else x

    argument, differs = tree_map(copy, given), False
    if not foreign:
        return
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        theirs = np.ravel(np.array(runs.f(argument, *runs.args), object))
        ours = np.ravel(np.array(value_of(runs.value), object))
        differs = len(ours) != len(theirs) or any(map(_are_unequal, ours, theirs))
        if differs and len(ours) == len(theirs) and _are_floats(x):  # the value may have cancelled
            slack = np.minimum(np.ravel(rounding_error(runs.on_floats, x)), 1e-10)
            differs = any(map(_are_unequal, ours, theirs, np.broadcast_to(slack, len(ours))))
    if differs:
        warn(
            f"f was given an array in place of your {type(foreign[0]).__name__}, and has another "
            "value on that. Write f for NumPy's arrays, and pass np.array(x)"
        )


def _are_unequal(a: Any, b: Any, slack: float = 0) -> bool:
    if getattr(a - b, "free_symbols", None):
        return (a - b).equals(0) is False
    return not np.isclose(complex(a), complex(b), 1e-7, slack, equal_nan=True)
