"""Whether the derivatives had converged when a loop stopped because its value had."""

from __future__ import annotations

import contextlib
import warnings
from typing import Any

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


def report_early_exit(runs: Runs, x: Num, order: int, *, by_entry: bool) -> bool:
    """Warn if a few more rounds of a loop change a derivative, but hardly the value.

    With `by_entry`, each entry of `x` is a point of its own. Returns whether it has warned.
    """
    x = value_of(x)  # an outer differentiation makes a check of its own
    if not (usual := _watched(runs, x, order, by_entry)):
        return False
    rounds, values, derivatives = usual
    limit = 10 * (order + 1) * rounds.comparisons
    for test, passes in rounds.passes.most_common(_MOST_TESTS):
        longer = _watched(runs, x, order, by_entry, test, order, limit)
        # A guard is overruled too, but it does not come up more often for that.
        if longer and longer[0].passes[test] > passes and _lags(values, derivatives, *longer[1:]):
            warn(
                f"the loop with the test at {test.code.co_filename}:{test.line} stops when its "
                "value has converged, but the derivatives have not. Let it run further steps (a "
                "few of Newton's, many of a slower method), or give it a derivative with hd.rule"
            )
            return True
    return False


def _watched(
    runs: Runs, x: Num, order: int, by_entry: bool, *options: Any
) -> tuple[Rounds, Any, Any] | None:
    """The tests that pass, the values, and the derivatives along one line; None on failure."""
    other = Runs(runs.f, runs.args, runs.argument, runs.result)

    def job(x: Num) -> Any:
        values, rounds = [], Rounds(*options)
        size = int(np.max(abs(np.array(x, complex)), initial=1))
        direction = 1 if by_entry else np.rint(64 * uneven(x.shape)).astype(int) * one_like(x) / 64

        def along(t: Num) -> Num:
            y = other(t if by_entry else wrap(x) + t * wrap(direction))
            values.append(np.array(value_of(unwrap(y)), complex).ravel())
            return y

        start, token = x if by_entry else plain(0 * one_like(x)), ROUNDS.set(rounds)
        try:
            if order > 2:
                found = forward.series(along, start, order, size)
            else:
                found = forward.derivative(along, start, order) * size**order
        finally:
            ROUNDS.reset(token)
        watched[:] = rounds, np.concatenate(values), np.array(value_of(found), complex)

    watched: list[Any] = []
    with contextlib.suppress(Exception, Endless, SystemExit):
        with warnings.catch_warnings(action="ignore"):
            other.compute(job, x)
        return watched[0], watched[1], watched[2]
    return None


@np.errstate(all="ignore")
def _lags(values: Any, derivatives: Any, later_values: Any, later: Any) -> bool:
    if derivatives.shape != later.shape:
        return False
    count = min(len(values), len(later_values))  # a NaN causes further calls
    values, later_values = values[:count], later_values[:count]
    moved = np.max(abs(values - later_values) + 1e-13 * abs(values), initial=0)
    rounding = 1e-10 * np.max(abs(derivatives), initial=0)
    return bool(np.any(abs(later - derivatives) > _ERROR * abs(later) + _LAG * moved + rounding))
