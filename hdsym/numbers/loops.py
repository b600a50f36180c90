"""Tests for convergence: noticing them, and making a loop go on for a few more rounds.

Such a test looks at values, and the derivatives may lag behind. Further rounds show if they do.
"""

from __future__ import annotations

import dis
import functools
import math
import sys
from collections import Counter
from contextvars import ContextVar
from types import CodeType, FrameType
from typing import Any, NamedTuple

import numpy as np

from hdsym.errors import is_users
from hdsym.fields import Box, Num, value_of
from hdsym.numbers.scope import CLOSE_CALLS

_LARGEST_TOLERANCE = 0.01


class Test(NamedTuple):
    """Where a distance is compared with a tolerance."""

    code: CodeType
    line: int
    distance_is_first: bool


class Endless(BaseException):
    """Ends a loop that was made to go on and has lost its way. No `except Exception` stops it."""


class Rounds:
    """One watched run, in which `test` fails `extra` times before each time that it may pass."""

    def __init__(self, test: Test | None = None, extra: int = 0, limit: float = math.inf) -> None:
        self.test, self.extra, self.limit = test, extra, limit
        self.comparisons, self.passes = 0, Counter[Test]()

    def overrules(self, passed: Test | None) -> bool:
        self.comparisons += 1
        if self.comparisons > self.limit:
            raise Endless
        if passed is None:
            return False
        self.passes[passed] += 1
        return passed == self.test and self.passes[passed] % (self.extra + 1) != 0


ROUNDS: ContextVar[Rounds | None] = ContextVar("rounds", default=None)


def after_comparing(a: Num, b: Num, truth: Any) -> Any:
    """The answer to `a < b` or the like. A constant is never the distance."""
    if isinstance(a, Box) and _is_within(a, b):
        return _answer(truth, _test_in_a_loop(distance_is_first=True))
    if isinstance(b, Box) and _is_within(b, a):
        return _answer(truth, _test_in_a_loop(distance_is_first=False))
    return _answer(truth, None)


def after_isclose(truth: Any) -> Any:
    """The answer to `isclose` or `allclose`."""
    return _answer(truth, _test_in_a_loop(distance_is_first=True) if np.all(truth) else None)


def _is_within(distance: Num, tolerance: Num) -> bool:
    """A relative tolerance may be 0, along with the solution. A constant 0 tests a sign."""
    if isinstance(tolerance, (float, int)) and not 0 < tolerance <= _LARGEST_TOLERANCE:
        return False
    distance, tolerance = value_of(distance), value_of(tolerance)
    if isinstance(distance, float) and isinstance(tolerance, float):
        return bool(0 <= distance <= tolerance <= _LARGEST_TOLERANCE)
    try:
        steps = (tolerance, _LARGEST_TOLERANCE), (distance, tolerance), (0, distance)
        return all(np.all(low <= high) for low, high in steps)
    except TypeError:  # a symbol has no size
        return False


def _answer(truth: Any, passed: Test | None) -> Any:
    if passed:
        CLOSE_CALLS.count += 1
        CLOSE_CALLS.latest_convergence = CLOSE_CALLS.count
    rounds = ROUNDS.get()
    return truth ^ True if rounds and rounds.overrules(passed) else truth


def _test_in_a_loop(*, distance_is_first: bool) -> Test | None:
    """The user's line that is running, if it is in a loop or is called from one."""
    frame: FrameType | None = sys._getframe()
    test = None
    while frame and not frame.f_globals.get("__name__", "").startswith("hdsym.derivatives"):
        if is_users(frame.f_globals):
            test = test or Test(frame.f_code, frame.f_lineno, distance_is_first)
            if frame.f_lineno in _lines_in_loops(frame.f_code) or _calls_itself(frame.f_code):
                return test
        frame = frame.f_back
    return None


def _calls_itself(code: CodeType) -> bool:
    return code.co_name in code.co_names or code.co_name in code.co_freevars


@functools.lru_cache(maxsize=4096)
def _lines_in_loops(code: CodeType) -> frozenset[int | None]:
    jumps = [(s.argval, s.offset) for s in dis.get_instructions(code) if "BACKWARD" in s.opname]
    return frozenset(
        line for at, _, line in code.co_lines() if any(start <= at <= end for start, end in jumps)
    )
