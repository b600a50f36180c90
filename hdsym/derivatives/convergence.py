"""Whether the derivatives had converged when a loop stopped because its value had.

At points nearby the loop has work to do. Differences between those show the true derivatives.
"""

from __future__ import annotations

import contextlib
import copy
import functools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hdsym.arrays import unwrap, wrap
from hdsym.derivatives import forward
from hdsym.derivatives.comparing import uneven
from hdsym.derivatives.runs import Runs
from hdsym.errors import warn
from hdsym.fields import Num, field_of, plain, value_of
from hdsym.numbers.loops import ROUNDS, Endless, Rounds
from hdsym.numbers.scope import CLOSE_CALLS

_STEPS, _LONG_STEP = (2**-7, 2**-11), 2**-4
_ERROR, _TRACE = 1e-4, 1e-7
"""The relative errors that are worth a warning, and a look at each input by itself."""
_MARGIN = 20
"""How many times better the differences must agree with each other than with our derivative."""
_MOST_PARTS = 8


class _Run(NamedTuple):
    derivatives: Any
    """Along a line, from order 0, on the first axis."""
    rounds: Rounds


class _Gap(NamedTuple):
    """For each order from 1, and each output."""

    size: Any
    """How far our derivative is from the differences, relative to them."""
    is_sure: Any


def report_early_exit(runs: Runs, x: Num, order: int, *, by_entry: bool, along: Num = None) -> bool:
    """Warn if differences of the function agree with each other, but not with its derivatives.

    With `by_entry`, each entry of `x` is a point of its own. `along` is the only direction that
    matters, if there is one. Returns whether it has warned.
    """
    place, tolerance = CLOSE_CALLS.latest_test
    x = value_of(x)  # an outer differentiation makes a check of its own
    try:
        if not field_of(x).rounds:  # fractions would grow in each round
            x = plain(np.array(x, float))
        sizes = abs(np.array(x, complex))
        directions = _directions(sizes, None if along is None else np.array(value_of(along), float))
        steps = (_LONG_STEP, *_STEPS) if np.any(tolerance > 1e-4) else _STEPS
    except TypeError:  # a symbol has nothing nearby
        return False
    # Where a bisection has lost a slope, the higher derivatives agree with what is left of it.
    orders = (order, 1) if order > 1 and np.all(tolerance == 0) else (order,)
    each = [functools.partial(_run, runs, x, k, by_entry) for k in orders]
    by_parts = not by_entry and along is None
    with contextlib.suppress(Endless), np.errstate(all="ignore"):
        if any(_lags(run, direction, steps, by_parts) for direction in directions for run in each):
            warn(
                f"the loop with the test at {place} stops when its value has converged, but the "
                "derivatives have not. Let it run further steps (a few of Newton's, many of a "
                "slower method), or give it a derivative with hd.rule. A bisection depends on the "
                "input only through a comparison: end it with Newton's steps"
            )
            return True
    return False


def _directions(sizes: Any, along: Any) -> Iterator[Any]:
    """A small input may have a small scale, or may just happen to be near 0."""
    scales = [np.where(sizes == 0, 1, sizes)]
    if np.any((sizes > 0) & (sizes < 0.01)):
        scales.append(np.maximum(sizes, 1))
    for scale in scales:
        if along is None:
            yield scale * uneven(sizes.shape)
        elif np.any(along):
            yield along / (2 * np.max(abs(along) / scale))


def _lags(
    run: Callable[..., _Run | None], direction: Any, steps: tuple[float, ...], by_parts: bool
) -> bool:
    lines = [functools.cache(functools.partial(run, direction))]
    if by_parts:
        lines += [functools.cache(functools.partial(run, part)) for part in _parts(direction)]
    for step in steps:
        size, is_sure = _gap(lines[0], step)
        if np.any(is_sure & (size > _TRACE)) and any(_is_off(line, step) for line in lines):
            return True
        if np.all(size < _ERROR):
            break
    return False


def _is_off(line: Callable[..., _Run | None], step: float) -> bool:
    """At two steps, so that noise does not pass by chance. The highest order must be off too."""
    found: Any = True
    for h in (step, 0.618 * step):
        size, is_sure = _gap(line, h)
        if not np.any(found := found & is_sure & (size > _ERROR) & (size[-1] > _ERROR)):
            return False
    return True


def _parts(direction: Any) -> list[Any]:
    """Input by input, since a large slope by one can hide the error in another."""
    groups = np.arange(len(direction)) % _MOST_PARTS
    return [direction * (groups == k) for k in np.unique(groups)] if len(direction) > 1 else []


def _gap(line: Callable[..., _Run | None], step: float) -> _Gap:
    """Compare each derivative with the differences of the one before it."""
    here, slopes, is_other_path = line(), [], True
    for move in (-step, step, -2 * step, 2 * step):
        there = here and line(move, 10 * here.rounds.count + 10_000)
        if not here or not there or there.derivatives.shape != here.derivatives.shape:
            return _Gap(np.full(1, np.nan), False)
        slopes.append((there.derivatives - here.derivatives)[:-1] / move)
        # On one path, the function is one formula, and ours are the derivatives of that.
        is_other_path &= there.rounds != here.rounds
        if len(slopes) == 2 and _is_midway(here.derivatives[1:], *slopes):
            return _Gap(np.zeros(1), False)
    assert here
    left, right, far_left, far_right = slopes
    near, far = (left + right) / 2, (far_left + far_right) / 2
    # A curvature cancels in both terms. Noise, a kink and a jump do not.
    doubt = abs(near - far) + abs(far_right - far_left - 2 * (right - left))
    doubt = doubt + 1e-14 * abs(here.derivatives[:-1]) / step
    slope = (4 * near - far) / 3
    gap = abs(slope - here.derivatives[1:])
    is_sure = is_other_path & (_MARGIN * doubt < np.minimum(gap, abs(slope)))
    return _Gap(np.where(gap == 0, 0, gap / np.max(np.abs(slopes), axis=0)), is_sure)


def _is_midway(ours: Any, left: Any, right: Any) -> bool:
    """The usual case, which needs no further runs."""
    slack = _TRACE * abs(ours) + abs(right - left) / 100
    return bool(np.all(abs((left + right) / 2 - ours) <= slack))


def _run(
    runs: Runs,
    x: Num,
    order: int,
    by_entry: bool,
    direction: Any,
    move: float = 0,
    limit: float = math.inf,
) -> _Run | None:
    """The derivatives along a direction, at x + move·direction; None if the function fails there.

    Plain floats would be faster, but nothing could end a loop that does not converge on them.
    """
    other = Runs(runs.f, runs.args, runs.argument, copy.copy(runs.result))
    rounds = Rounds(limit)

    def job(x: Num) -> Num:
        rounds.count = rounds.path = 0
        if by_entry:
            return forward.series(other, x, order)
        if order == 1:
            slope = forward.directional(other, x, direction)
            return unwrap(np.array([value_of(other.value), value_of(slope)]))
        return forward.series(lambda t: other(wrap(x) + t * wrap(direction)), 0.0, order)

    token = ROUNDS.set(rounds)
    try:
        with warnings.catch_warnings(action="ignore"):
            series = np.array(value_of(other.compute(job, plain(x + move * direction))), complex)
        rate = direction if by_entry else 1
        terms = [c * rate**k * float(math.factorial(k)) for k, c in enumerate(series)]
        return _Run(np.array(terms), rounds)
    except (Exception, SystemExit):
        return None
    finally:
        ROUNDS.reset(token)
