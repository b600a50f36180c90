"""Tags. Each differentiation has its own, so nested perturbations never mix."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from hdsym.errors import OutOfRange, warn
from hdsym.fields import (
    Box,
    Num,
    as_objects,
    common_field,
    field_of,
    holds_anywhere,
    is_undefined,
    value_of,
)
from hdsym.fields.base import show_point
from hdsym.fields.floats import HAS_WIDE_FLOATS
from hdsym.rules import Rule
from hdsym.rules.branches import UNDERFLOW

# The gaps leave room for the numbers that users nest by hand.
_GAP, _NEAR, _TOLERANCE = 1024, 0.01, 1e-5
_TAGS = itertools.count(_GAP, _GAP)
_RUNNING: set[int] = set()
_CURRENT: ContextVar[Scope | None] = ContextVar("scope", default=None)


class Scope:
    """One running differentiation. It collects the trouble that its numbers run into.

    Whether a NaN or a kink matters is known only at the end: `where` may discard it.
    """

    __slots__ = ("_outer", "_token", "caveats", "faults", "order", "point", "tag")

    def __init__(self, point: Num = None, order: int = 2) -> None:
        """With `order` 1, the second derivatives that its numbers may carry are not read."""
        self.tag, self.point, self.order = next(_TAGS), point, order
        self.faults: list[str] = []
        self.caveats: list[str] = []

    def __enter__(self) -> Scope:
        self._outer = _CURRENT.get()
        self._token = _CURRENT.set(self)
        _RUNNING.add(self.tag)
        return self

    def __exit__(self, *error: object) -> None:
        _RUNNING.discard(self.tag)
        _CURRENT.reset(self._token)

    def renew(self) -> None:
        """Take a new tag for another call, so that older numbers cannot pass for its own."""
        _RUNNING.discard(self.tag)
        self.tag = next(_TAGS)
        _RUNNING.add(self.tag)


def has_outlived_its_call(x: Num) -> bool:
    while isinstance(x, Box):
        if not x.tag % _GAP and x.tag and x.tag not in _RUNNING:
            return True
        x = x._value
    return False


def is_drivers(tag: float) -> bool:
    """Whether a tag is that of a driver that is at work, in any thread."""
    return tag in _RUNNING


def is_running(x: Num) -> bool:
    return isinstance(x, Box) and (is_drivers(x.tag) or is_running(x._value))


def has_real_inputs(x: Num) -> bool:
    """Whether all the derivatives that a number carries are known to be by real variables."""
    while isinstance(x, Box):
        if x.tag != math.inf:
            if (scope := scope_of(x.tag)) is None or scope.point is None:
                return False
            if np.iscomplexobj(value_of(scope.point)):
                return False
        x = x._value
    return True


class _CloseCalls(threading.local):
    """How often numbers with derivatives have met something that calls for a check afterwards."""

    count = 0
    """`<` or the like was nearly a tie, or a test such as `isnan` was true."""
    latest_convergence = 0
    """What `count` was when a distance in a loop was last found to be within its tolerance."""
    latest_test: tuple[str, Num] = "", 0.0
    """The file and line of that test, and its tolerance."""
    tolerances = 0
    """A test such as `isclose` or `distance < 1e-12` met a distance of exactly 0."""
    ties = 0
    """`==` was true."""
    oddities = 0
    """What floats may treat otherwise: pandas, small integers, a copied view, a test of a type."""
    joins = 0
    """An array and a list were added, where two lists would be joined."""


CLOSE_CALLS = _CloseCalls()


def note_comparison(a: Num, b: Num) -> bool:
    """Returns whether it was a close one."""
    a, b, is_close = value_of(a), value_of(b), False
    if isinstance(a, float | int) and isinstance(b, float | int):
        if is_close := bool(abs(a - b) <= _NEAR * max(1, abs(a))):
            CLOSE_CALLS.tolerances += (a == 0) != (b == 0) and abs(a - b) <= _TOLERANCE
    elif field_of(a).rounds and field_of(b).rounds and not common_field((a, b)).symbolic:
        with np.errstate(all="ignore"):
            is_close = bool(np.any(abs(a - b) <= _NEAR * np.maximum(1, abs(a))))
    elif not common_field((a, b)).symbolic:
        is_close = bool(np.any(a == b))
    if is_close:
        CLOSE_CALLS.count += 1
    return is_close


def note_closeness(a: Any, b: Any, is_close: Any) -> None:
    """After `isclose` on these plain values."""
    CLOSE_CALLS.count += bool(np.any(is_close))
    CLOSE_CALLS.tolerances += bool(np.any(is_close & np.equal(a, b)))


def scope_of(tag: float) -> Scope | None:
    """The running differentiation that owns a tag; None for numbers made by hand."""
    scope = _CURRENT.get()
    while scope and scope.tag != tag:
        scope = scope._outer
    return scope


def tag_by_hand(parts: Sequence[Num]) -> float:
    """The tag of a number made by hand: just above its own parts and whatever is running."""
    scope = _CURRENT.get()
    return 1 + max([scope.tag if scope else 0, *(p.tag for p in parts if isinstance(p, Box))])


def report_caveat(tag: float, message: str) -> None:
    """Note that a derivative rests on a convention."""
    if scope := scope_of(tag):
        scope.caveats.append(message)
    else:
        warn(message)


def report_fault(tag: float, message: str) -> None:
    """Note that a function was called outside its domain."""
    if scope := scope_of(tag):
        scope.faults.append(message)
    else:
        warn(message)


def settle_range(caveats: set[str], x: Num) -> set[str]:
    """Ask for wider floats if a slope may have underflowed. Returns the caveats left to warn of."""
    if UNDERFLOW not in caveats:
        return caveats
    if isinstance(x, Box) or np.asarray(x).dtype not in (float, complex):
        return caveats - {
            UNDERFLOW
        }  # an outer differentiation sees to it, or they are wide already
    if HAS_WIDE_FLOATS:
        raise OutOfRange
    return caveats


def domain_fault(rule: Rule, args: Sequence[Num], y: Num) -> tuple[Any, str]:
    """Where a rule made a NaN out of proper numbers, and a message about the first such point."""
    outside = is_undefined(y)
    if not holds_anywhere(outside):
        return False, ""
    for a in args:
        outside = outside & np.logical_not(is_undefined(a))
    if not holds_anywhere(outside):
        return False, ""
    first = np.unravel_index(np.argmax(outside), np.shape(outside))
    point = [np.broadcast_to(as_objects(value_of(a)), np.shape(outside))[first] for a in args]
    needs = f": it needs {rule.defined}" if rule.defined else ""
    return outside, f"{show_point(point)} is outside the domain of {rule.name}{needs}"
