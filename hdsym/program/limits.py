"""A derivative that came out as NaN: the rewrites that may give its value, and else its cause."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Any

import numpy as np

from hdsym.arrays import unwrap, where, wrap
from hdsym.arrays.primitives import Take, broadcast, matmul
from hdsym.errors import is_users
from hdsym.fields import FLOATS, Num, dense, field_of, shape_of, value_of
from hdsym.program.reach import needed_of, reaching
from hdsym.program.tape import Node, Tape
from hdsym.rules import Rule
from hdsym.rules.arithmetic import add, hypot, multiply, power, sqrt, subtract
from hdsym.rules.linear import select
from hdsym.rules.matrices import MatrixRule


def _squared(tape: Tape, x: Num, values: Sequence[Num]) -> Num:
    """x², if x is a root that has a value: its slope at 0 is infinite, but that of x² is not."""
    if not tape.owns(x):
        return None
    args = tape.arguments(x, values)
    if isinstance(x._op, Take):
        inner = _squared(tape, x._args[0], values)
        return None if inner is None else x._op(inner)
    if x._op is hypot:
        return unwrap(wrap(args[0]) ** 2 + wrap(args[1]) ** 2)
    return args[0] if x._op is sqrt and not np.isnan(value_of(x)).any() else None


def _rewritten(tape: Tape, node: Node, values: Sequence[Num]) -> Num:
    op, args, (first, last) = (
        node._op,
        tape.arguments(node, values),
        (node._args[0], node._args[-1]),
    )
    exponent = 2 if op is multiply and first is last else last if op is power else None
    if isinstance(exponent, int | float) and exponent >= 2 and exponent % 2 == 0:
        if (square := _squared(tape, first, values)) is not None:
            return power(square, exponent // 2)
    y = op(*args)
    if op in (add, subtract) and not all(map(tape.owns, node._args)):
        # -∞ + x is -∞ whatever x is, as for an event that has the probability 0.
        infinite = np.isinf(value_of(last if tape.owns(first) else first))
        if np.any(infinite):
            return unwrap(where(np.broadcast_to(infinite, shape_of(y)), value_of(y), wrap(y)))
    return y


def _recorded_again(tape: Tape, step: Callable[[Node, Sequence[Num]], Num]) -> Tape:
    """The same function, with `step(node, values so far)` in place of each operation."""

    def replay(x: Num) -> Num:
        values: list[Num] = [unwrap(x), *[None] * (len(tape.nodes) - 1)]
        for node in tape.live():
            values[node._index] = step(node, values)
        return values[tape.output._index]

    is_plain = tape.owns(tape.output) and field_of(tape.output) is FLOATS
    return Tape(replay, tape.inputs[0]._value) if is_plain else tape


def without_removable_poles(tape: Tape) -> Tape:
    """In steps whose slopes are finite at more points."""
    return _recorded_again(tape, functools.partial(_rewritten, tape))


def without_matrix_rules(tape: Tape) -> Tape:
    """With linear algebra spelt out, so that it can be replayed scalar by scalar."""

    def step(node: Node, values: Sequence[Num]) -> Num:
        return getattr(node._op, "exactly", node._op)(*tape.arguments(node, values))

    has_some = any(isinstance(node._op, MatrixRule) for node in tape.nodes)
    return _recorded_again(tape, step) if has_some else tape


def without_dead_entries(tape: Tape) -> Tape:
    """With each entry that has no say in the result as a constant, whose slopes are not asked."""
    live = reaching(tape, tape.live(), here=True)

    def held(x: Num, is_live: Any, rest: Num) -> Num:
        return x if np.all(is_live) else select(is_live, x, rest)

    def step(node: Node, values: Sequence[Num]) -> Num:
        op, args, mask = node._op, tape.arguments(node, values), live[node._index]
        if isinstance(op, Rule | MatrixRule) and not mask.any():
            return node._value
        if isinstance(op, Rule):
            args = [
                held(x, needed_of(tape, node, i, mask, here=True), value_of(x))
                if tape.owns(a)
                else x
                for i, (a, x) in enumerate(zip(node._args, args, strict=True))
            ]
            return held(op(*args), mask, value_of(node))
        if op is matmul:  # a NaN in a discarded row would get into the other factor's adjoint
            args = [
                held(x, needed_of(tape, node, i, mask, here=True) | np.isfinite(value_of(x)), 0.0)
                for i, x in enumerate(args)
            ]
            return held(op(*args), mask, value_of(node))
        return op(*args)

    return _recorded_again(tape, step)


class _TapeWithLines(Tape):
    def __init__(self, f: Callable[..., Num], x: Num) -> None:
        self.lines: list[str] = []
        super().__init__(f, x)

    def add(self, op: Any, args: Sequence[Num], value: Num) -> Node:
        frame: FrameType | None = sys._getframe()
        while frame and not is_users(frame.f_globals):
            frame = frame.f_back
        self.lines.append(f"{frame.f_code.co_filename}:{frame.f_lineno}" if frame else "")
        return super().add(op, args, value)


def _trouble(rule: Rule, moving: list[int], x: list[Num], y: Num) -> str:
    """What is not finite about one step, if anything."""
    if np.isnan(y).any():
        return "gives NaN"
    slopes = (rule.slope(i, x) for i in moving)
    curvatures = (rule.curvature(i, j, x) for i in moving for j in moving)
    if np.isinf(y).any():
        return "gives ∞"
    for name, found in (("slope", slopes), ("curvature", curvatures)):
        if not all(np.isfinite(np.asarray(dense(d), complex)).all() for d in found):
            return f"has no finite {name}"
    return ""


def explain_nan(f: Callable[[Num], Num], x: Num) -> str:
    """The warning for a derivative that is NaN."""
    if field_of(x) is not FLOATS or np.isnan(value_of(x)).any():
        cause = "the point has a NaN" if field_of(x) is FLOATS else "the point is singular"
        return f"the derivative is NaN, since {cause}. Check the input"
    tape = _TapeWithLines(f, broadcast(value_of(x), shape_of(x)))
    for node in (node for node in tape.live() if isinstance(node._op, Rule)):
        moving = [i for i, a in enumerate(node._args) if tape.owns(a)]
        with np.errstate(all="ignore"):
            trouble = _trouble(
                node._op, moving, list(map(value_of, tape.arguments(node))), value_of(node)
            )
        if trouble:
            return (
                f"the derivative is NaN, since {node._op.name} at {tape.lines[node._index]} "
                f"{trouble} here. If the function is smooth all the same, write it without that "
                "step, or give it a series near this point with np.where"
            )
    place = tape.lines[tape.output._index] if tape.owns(tape.output) else "its end"
    return (
        f"the derivative is NaN, since a sum or a product before {place} meets NaN or ∞. "
        "Check the function's constants, or rescale it"
    )
