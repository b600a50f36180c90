"""What the drivers share: arguments and results of any form, and the checks on a result."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from hdsym.arrays import unwrap, wrap
from hdsym.derivatives import checks, forward
from hdsym.derivatives.convergence import report_early_exit
from hdsym.derivatives.inputs import Function, are_finite_floats, delivered, is_complex, numbers
from hdsym.derivatives.layout import Layout
from hdsym.derivatives.runs import Runs
from hdsym.errors import UnsupportedError
from hdsym.fields import FLOATS, INTEGERS, Box, Num, common_field, field_of, together
from hdsym.numbers.scope import CLOSE_CALLS
from hdsym.program.adjoint import Adjoint


class Results:
    """A function's results of any form, as one vector."""

    layout: Layout

    def __call__(self, y: Num) -> Num:
        if y is None:
            return y
        self.layout = Layout(y, unwrap)
        return wrap(self.layout.vector)

    def spread(self, vector: Num, finish: Callable[[Num], Num], *, as_given: bool = True) -> Num:
        """`as_given` makes real again what was real before it was joined to complex results."""
        are_real = iter(self.layout.real_among_complex if as_given else ())
        return self.layout.spread(
            vector, finish=lambda y: finish(y.real if next(are_real, False) else y)
        )


def no_columns(result: Num) -> None:
    """For a product with a derivative, in which no entry belongs to one input."""


class Call:
    """A function and an argument of any form, as a function of one vector and a point."""

    def __init__(self, f: Function, x: Num, args: Any, method: str, result: Any = None) -> None:
        if method not in ("auto", "paper", "adjoint"):
            raise ValueError(f'method must be "auto", "paper" or "adjoint", not {method!r}')
        self.layout, self.method, self._joins = Layout(x), method, CLOSE_CALLS.joins
        if not self.layout.ends[-1]:
            raise ValueError("x must have at least one entry")
        if self.layout.real_among_complex:
            raise UnsupportedError(
                "some inputs are real and some complex, and f would get all as complex. Make them "
                "so yourself, as in a + 0j; or pass the real and imaginary parts as real inputs; "
                "or pass those that need no derivative through args="
            )
        self.point = (
            self.layout.vector
            if len(self.layout.shapes) == 1 and self.layout.shapes[0]
            else numbers(self.layout.vector)
        )
        self.runs = Runs(f, args, None if self.layout.is_vector else self.layout.spread, result)

    def along(self, v: Num) -> Num:
        """A direction as a vector, in one field with the point."""
        direction = self.layout.flattened(v, "v")
        if (exact := _exactly(self.layout.given, direction)) is not None:
            self.point = exact
        self.point = numbers(self.point, [direction])
        return self.layout.flattened(v, "v", lambda leaf: numbers(leaf, [self.point]))

    def run_along(self, product: Function, v: Num, order: int) -> Num:
        """`product(f, x, method, direction)`. Real inputs move only in real directions."""
        direction = self.along(v)

        def compute(f: Function, x: Num, method: str) -> Num:
            if not is_complex(direction) or is_complex(x):
                return product(f, x, method, direction)
            parts = unwrap(wrap(direction).real), unwrap(wrap(direction).imag)
            real, imaginary = (wrap(product(f, x, method, part)) for part in parts)
            return unwrap(real + 1j * imaginary)

        along = direction if order == 1 and not is_complex(direction) else None
        return self.run(compute, order, no_columns, along)

    def run(
        self, compute: Function, order: int, by_columns: Function = lambda y: y, along: Num = None
    ) -> Num:
        runs, layout, method = self.runs, self.layout, self.method
        result = computed(
            runs,
            lambda x: compute(runs, x, method),
            self.point,
            layout.given,
            order,
            by_columns,
            False,
            along,
        )
        if type(layout.form) is not np.ndarray:
            has_joined = CLOSE_CALLS.joins != self._joins
            checks.report_other_meaning(runs, layout.form, self.point, has_joined=has_joined)
        return result

    def finished(self, result: Num) -> Num:
        return delivered(unwrap(result), self.point)

    def derivatives(self, result: Num) -> Num:
        """Like `finished`. Derivatives are no part of a recording, so they need no copy."""
        is_ready = (
            type(result) is type(self.point) is np.ndarray
            and result.dtype.char == self.point.dtype.char == "d"
        )
        return (
            result
            if is_ready and result.flags.carray and result.ndim > 1
            else self.finished(result)
        )

    def by_input(self, result: Num) -> Num:
        """A result whose last axis is that of the vector, in the form of the argument."""
        if self.layout.is_vector:
            return self.derivatives(result)
        return self.layout.spread(result, finish=self.derivatives)


def _exactly(given: Callable[[], Any], other: Num) -> Num:
    """If whole numbers were given, but meet an exact field: the point without floats."""
    if field_of(other).rounds:
        return None
    exact = np.array(given(), object)
    return together([exact[()], other])[0] if common_field(exact.ravel()) is INTEGERS else None


def computed(
    runs: Runs,
    job: Function,
    x: Num,
    given: Callable[[], Any],
    order: int,
    by_columns: Function | None = None,
    is_series: bool = False,
    along: Num = None,
) -> Num:
    """`job(x)`, and the checks. `order` is that of the highest derivative.

    `by_columns` gives a result's last axis to the inputs. Without it, each entry is its own point.
    `along` is the direction of a directional derivative.
    """
    close_calls, tolerances = CLOSE_CALLS.count, CLOSE_CALLS.tolerances
    result = runs.compute(job, x)
    if not are_finite_floats(result):
        if field_of(result).symbolic and not field_of(x).symbolic:  # `f` has symbols of its own
            if (exact := _exactly(given, result)) is not None:
                return job(exact)
        checks.report_nan(runs, x, result)
        if field_of(result).name == "SymPy":
            checks.report_cancelling(result)
    if not by_columns and type(x) is not float:
        checks.report_mixed_points(runs, x)
    if CLOSE_CALLS.count != close_calls and order:
        by_entry, loops = not by_columns, CLOSE_CALLS.latest_convergence > close_calls
        if loops and report_early_exit(runs, x, order, by_entry=by_entry, along=along):
            return result
        shown = by_columns(result) if by_columns else result
        if shown is not None and not is_series and order <= 2:
            guards = CLOSE_CALLS.tolerances != tolerances and (order == 2 or shown is result)
            check = _check_slopes if order == 1 else _check_curvatures
            check(runs, x, shown, by_entry, loops, guards)
    return result


def _check_slopes(
    runs: Runs, x: Num, first: Num, by_entry: bool, loops: bool, guards: bool
) -> bool:
    """After a close comparison. `guards` is whether a test with a tolerance met a distance of 0."""
    if checks.report_hidden_slope(runs, x, first, 1, by_entry=by_entry):
        return True
    return guards and checks.report_other_slope(runs, x, first, by_entry=by_entry, loops=loops)


def _check_curvatures(
    runs: Runs, x: Num, second: Num, by_entry: bool, loops: bool, guards: bool
) -> None:
    """The same for second derivatives. What hides a slope hides its changes too."""
    first, is_flat = None, np.any(checks.flat_inputs(x, second, by_entry=by_entry))
    if (guards or is_flat) and (first := _slopes(runs, x, by_entry)) is not None:
        if _check_slopes(runs, x, first, by_entry, loops, guards):
            return
    # Without a guard, many kinks beside a slope could pass for a curvature.
    checks.report_hidden_slope(
        runs, x, second, 2, by_entry=by_entry, first=first if guards else None
    )


def _slopes(runs: Runs, x: Num, by_entry: bool) -> Num:
    """The first derivatives on floats, quietly; None if there are none."""
    other = Runs(runs.f, runs.args, runs.argument, runs.result, runs.scalar)

    def job(x: Num) -> Num:
        if by_entry:
            return forward.derivative(other, x, 1)
        adjoint = Adjoint(other, x)
        return adjoint.jacobian(by_rows=not adjoint.shape)

    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        if not isinstance(x, Box) and field_of(x) is FLOATS:
            first = other.compute(job, x)
            return first if not isinstance(first, Box) and field_of(first) is FLOATS else None
    return None
