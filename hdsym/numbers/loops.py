"""Noticing tests for convergence. They look at values, and the derivatives may lag behind."""

from __future__ import annotations

import dis
import functools
import math
import sys
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import CodeType, FrameType
from typing import Any

import numpy as np

from hdsym.errors import is_users
from hdsym.fields import FLOATS, Box, Num, common_field, value_of
from hdsym.numbers.scope import CLOSE_CALLS

_SMALL, _TINY, _TIE = 0.01, 1e-6, 1e-5


class Endless(BaseException):
    """Ends a run of our own, at a point where a loop does not stop. No `except Exception` does."""


@dataclass
class Rounds:
    """The comparisons that a run has made, which show the path that it has taken."""

    limit: float = field(default=math.inf, compare=False)
    count: int = 0
    path: int = 0
    """A hash of their outcomes, in order."""


ROUNDS: ContextVar[Rounds | None] = ContextVar("rounds", default=None)


def after_comparing(a: Num, b: Num, truth: Any, *, is_close: bool) -> None:
    """After `a < b` or the like. A constant is never the distance."""
    _count(truth)
    if isinstance(a, Box) and _is_within(a, b):
        _note_convergence(b)
    elif isinstance(b, Box) and _is_within(b, a):
        _note_convergence(a)
    elif is_close and _nearly_tie(value_of(a), value_of(b)):
        _note_convergence(0.0)


def after_isclose(truth: Any) -> None:
    """After `isclose` or `allclose`."""
    _count(truth)
    if np.all(truth):
        _note_convergence(0.0)


def _count(truth: Any) -> None:
    if rounds := ROUNDS.get():
        rounds.count += 1
        rounds.path = hash((rounds.path, np.asarray(truth, bool).tobytes()))
        if rounds.count > rounds.limit:
            raise Endless


def _nearly_tie(a: Num, b: Num) -> bool:
    """As both sides do at the end of a bisection. An exact tie is far more often a kink."""
    if isinstance(a, float | int) and isinstance(b, float | int):
        return 0 < abs(a - b) <= (_TIE * abs(a) if a and b else _TINY)
    if common_field((a, b)) is not FLOATS:
        return False
    with np.errstate(all="ignore"):
        gap = abs(a - b)
        limit = _TIE * abs(a) if np.any(a != 0) and np.any(b != 0) else _TINY
        return bool(np.all(gap <= limit) and np.any(gap))


def _is_within(distance: Num, tolerance: Num) -> bool:
    """A relative tolerance may be 0, along with the solution."""
    if isinstance(tolerance, (float, int)):
        if not 0 <= tolerance <= 1:
            return False
        if type(size := value_of(distance)) is float and not 0 < tolerance <= _SMALL:
            # As in `error / tolerance < 1` and `error - tolerance < 0`; most such tests are none.
            return 0 <= size < _TINY if tolerance else -_TINY < size < 0
        if not 0 < tolerance <= _SMALL:
            return False
    distance, tolerance = value_of(distance), value_of(tolerance)
    if isinstance(distance, float) and isinstance(tolerance, float):
        return bool(abs(distance) <= tolerance <= _SMALL)
    try:
        return bool(np.all(tolerance <= _SMALL) and np.all(abs(distance) <= tolerance))
    except TypeError:  # a symbol has no size
        return False


def _note_convergence(tolerance: Num) -> None:
    """If the user's function that is running has a loop, or is called from one that has."""
    frame: FrameType | None = sys._getframe()
    place = ""
    while frame and not frame.f_globals.get("__name__", "").startswith("hdsym.derivatives"):
        if is_users(frame.f_globals):
            place = place or f"{frame.f_code.co_filename}:{frame.f_lineno}"
            if _repeats(frame.f_code):
                CLOSE_CALLS.count += 1
                CLOSE_CALLS.latest_convergence = CLOSE_CALLS.count
                CLOSE_CALLS.latest_test = place, value_of(tolerance)
                return
        frame = frame.f_back


@functools.lru_cache(maxsize=4096)
def _repeats(code: CodeType) -> bool:
    calls_itself = code.co_name in code.co_names or code.co_name in code.co_freevars
    return calls_itself or any("BACKWARD" in step.opname for step in dis.get_instructions(code))
