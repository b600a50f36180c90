"""Whether the derivatives had converged when a loop stopped because its value had."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hdsym.arrays import unwrap, wrap
from hdsym.derivatives import forward
from hdsym.derivatives.comparing import uneven
from hdsym.derivatives.inputs import one_like
from hdsym.derivatives.runs import Runs
from hdsym.errors import warn
from hdsym.fields import Num, plain, value_of
from hdsym.numbers.loops import ROUNDS, Endless, Rounds

_MOST_TESTS = 8
_ERROR = 1e-4
"""The relative error of a derivative that is worth a warning."""
_LAG = 1000
"""How many times more than the value a derivative must change, to be said to lag behind it."""


class _Run(NamedTuple):
    rounds: Rounds
    values: Any
    derivatives: Any


def report_early_exit(runs: Runs, x: Num, order: int, *, by_entry: bool) -> bool:
    """Warn if a few more rounds of a loop change a derivative, but hardly the value.

    With `by_entry`, each entry of `x` is a point of its own. Returns whether it has warned.
    """
    x = value_of(x)  # an outer differentiation makes a check of its own
    if not (usual := _watched(runs, x, order, by_entry)):
        return False
    limit = 10 * (order + 1) * usual.rounds.comparisons
    for test, passes in usual.rounds.passes.most_common(_MOST_TESTS):
        longer = _watched(runs, x, order, by_entry, 0, test, order, limit)
        if longer and np.all(np.isfinite(longer.derivatives)):
            # A guard is overruled too, but it does not come up more often for that.
            is_early = longer.rounds.passes[test] > passes and _lags(usual, longer)
        else:  # the loop cannot go on, as when conjugate gradients divide 0 by 0
            is_early = _stands_out(usual, lambda shift: _watched(runs, x, order, by_entry, shift))
        if is_early:
            warn(
                f"the loop with the test at {test.code.co_filename}:{test.line} stops when its "
                "value has converged, but the derivatives have not. Let it run further steps (a "
                "few of Newton's, many of a slower method), or give it a derivative with hd.rule"
            )
            return True
    return False


def _watched(
    runs: Runs, x: Num, order: int, by_entry: bool, shift: int = 0, *options: Any
) -> _Run | None:
    """A run along one line, from `shift` small steps down it; None if that fails."""
    other = Runs(runs.f, runs.args, runs.argument, runs.result)

    def job(x: Num) -> Any:
        values, rounds = [], Rounds(*options)
        size = int(np.max(abs(np.array(x, complex)), initial=1))
        direction = 1 if by_entry else np.rint(64 * uneven(x.shape)).astype(int) * one_like(x) / 64

        def along(t: Num) -> Num:
            y = other(t if by_entry else wrap(x) + t * wrap(direction))
            values.append(np.array(value_of(unwrap(y)), complex).ravel())
            return y

        start = plain((x if by_entry else 0) + shift * size * one_like(x) / 1024)
        token = ROUNDS.set(rounds)
        try:
            if order > 2:
                found = forward.series(along, start, order, size)
            else:
                found = forward.derivative(along, start, order) * size**order
        finally:
            ROUNDS.reset(token)
        watched.append(_Run(rounds, np.concatenate(values), np.array(value_of(found), complex)))

    watched: list[_Run] = []
    with contextlib.suppress(Exception, Endless, SystemExit):
        with warnings.catch_warnings(action="ignore"):
            other.compute(job, x)
        return watched[-1]
    return None


@np.errstate(all="ignore")
def _lags(usual: _Run, longer: _Run) -> bool:
    if usual.derivatives.shape != longer.derivatives.shape:
        return False
    count = min(len(usual.values), len(longer.values))  # a NaN causes further calls
    values, later = usual.values[:count], longer.values[:count]
    moved = np.max(abs(values - later) + 1e-13 * abs(values), initial=0)
    return bool(np.any(abs(longer.derivatives - usual.derivatives) > _slack(longer) + _LAG * moved))


@np.errstate(all="ignore")
def _stands_out(usual: _Run, beside: Callable[[int], _Run | None]) -> bool:
    """Whether a derivative is off by one amount from those at four points around it."""
    around = [run.derivatives for run in map(beside, (-2, -1, 1, 2)) if run]
    if [d.shape for d in around] != [usual.derivatives.shape] * 4:
        return False
    gaps = np.array(around) - usual.derivatives
    gap = gaps.mean(0)
    is_steady = np.all(abs(gaps - gap) < abs(gap) / 3, axis=0)
    return bool(np.any(is_steady & (abs(gap) > _slack(usual))))


def _slack(run: _Run) -> Any:
    return _ERROR * abs(run.derivatives) + 1e-10 * np.max(abs(run.derivatives), initial=0)
