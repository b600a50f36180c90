"""Running the user's function for a driver: again if the first run shows how, and with checks."""

from __future__ import annotations

import contextlib
import traceback
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hdsym.arrays import Array, unwrap
from hdsym.arrays.handle import NEW_ARRAYS
from hdsym.arrays.stand_ins import for_constructors, for_functions, leaving_plain_arrays
from hdsym.arrays.standing_in import Table, reachable, standing_in
from hdsym.derivatives.comparing import differ, differ_steadily, floats_near, is_same_point
from hdsym.derivatives.inputs import Function, are_finite_floats, narrowed
from hdsym.derivatives.plans import ALL, plan_for, remember_that_all_are_needed
from hdsym.derivatives.refusals import refusal
from hdsym.errors import NeedsFloats, OutOfRange, UnsupportedError, is_deliberate, warn
from hdsym.fields import FLOATS, Box, Num, field_of, plain, value_of
from hdsym.fields.floats import HAS_WIDE_FLOATS
from hdsym.numbers.number import NUMPY_TRUTHS
from hdsym.numbers.scope import CLOSE_CALLS
from hdsym.program.tape import Tape

_OTHERWISE_ON_FLOATS = (
    "the function gave different values on plain floats. It may test a type, catch an error about "
    "derivatives, keep something from call to call, add comparisons (use int or |), test one with "
    "`is True` (leave that out), let small integers wrap around (use .astype(float)), rely on a "
    "view that is 0-d or a .real or .imag (use .copy()), or rely on pandas, whose labels and "
    "defaults are lost beside a derivative: use .to_numpy()"
)
_ITERATOR = "the function had to be run again, and may have used up an iterator. Give it a list"
_ATTEMPTS: dict[tuple[Table, ...], list[tuple[Table, ...]]] = {
    (): [(), ALL],
    (for_functions,): [(for_functions,), ALL],
    # If stand-ins make things worse, as for a function that wants objects, do without.
    (for_functions, for_constructors): [(for_functions, for_constructors), ALL, (for_functions,)],
    ALL: [ALL],
}


class Runs:
    """A function with its further arguments. It notes its first value, and compares each later one.

    `argument` turns the point into what the function takes, and `result` is applied to its result.
    `scalar` is the type that the caller gave a single point in.
    """

    __slots__ = (
        "_call",
        "_first",
        "_has_warned",
        "_other",
        "args",
        "argument",
        "f",
        "result",
        "scalar",
    )

    def __init__(
        self,
        f: Function,
        args: Any = (),
        argument: Any = None,
        result: Any = None,
        scalar: type | None = None,
    ) -> None:
        if not callable(f):
            raise TypeError(f"f must be a function, such as lambda x: x**2, but is {f!r}")
        self.f = self._call = f
        self.args, self.argument, self.result = (
            args if isinstance(args, tuple) else (args,),
            argument,
            result,
        )
        self._first: tuple[Num, Num] | None = None
        self._other: tuple[Num, Num] | None = None
        self._has_warned, self.scalar = False, scalar

    def __call__(self, x: Num) -> Num:
        point = x._value if isinstance(x, Array) else x
        x = self.argument(x) if self.argument else x
        y = self._call(x, *self.args) if self.args else self._call(x)
        y = self.result(y) if self.result else y
        if isinstance(y, Box):
            kept = y._value if isinstance(y, Array) else y
        else:
            kept = None if y is None else unwrap(y)
        if self._first is None:
            self._first = point, kept.copy() if type(kept) is np.ndarray else kept
        elif not self._has_warned and self._differs((point, kept)):
            self._has_warned = True
            warn(
                "the function gave different values at the same point, so this result may mix "
                "several functions. Draw random numbers and batches outside it"
            )
        return y

    def _differs(self, run: tuple[Num, Num]) -> bool:
        """From the first run; or from the latest of its own kind, which it must match exactly."""
        assert self._first
        if type(run[0]) is type(self._first[0]):
            return differ(self._first, run)
        other, self._other = self._other, run
        return differ(other if other and type(other[0]) is type(run[0]) else self._first, run)

    @property
    def value(self) -> Num:
        """The first result, without the driver's own perturbation."""
        assert self._first
        x, y = self._first
        return y._value if isinstance(y, Box) and y.tag == x.tag else y

    def on_floats(self, x: Num, *, as_python_float: bool = False) -> Any:
        """The value at a plain point, quietly; None if the function fails there."""
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            x = float(x) if as_python_float else np.copy(x)[()]
            y = self.f(self.argument(x) if self.argument else x, *self.args)
            return value_of(unwrap(self.result(y) if self.result else y))
        return self.on_floats(x) if as_python_float else None  # NumPy's can divide by 0

    def compute(self, job: Callable[[Num], Num], x: Num) -> Num:
        """`job(x)`, which calls this function, with the stand-ins that it turns out to need."""
        plan = plan_for(self.f, self.args)
        if plan.inverts and not NUMPY_TRUTHS.get():
            token = NUMPY_TRUTHS.set(True)
            try:
                return self.compute(job, x)
            finally:
                NUMPY_TRUTHS.reset(token)
        failure, oddities = None, CLOSE_CALLS.oddities
        for tables in _ATTEMPTS[plan.tables]:
            try:
                result = self._with(tables, job, x) if tables else _in_range(job, x)
            except Exception as error:
                blamed, constructs = self._needs_floats(error, x), for_constructors in plan.tables
                if not blamed and not (constructs and isinstance(error, UnsupportedError)):
                    raise
                failure, self._first, self._other = (error, blamed), None, None
                continue
            if failure and any(isinstance(y, Iterator) for y in reachable([self.f, self.args])[1]):
                warn(_ITERATOR)
            is_sure = not (plan.compares or tables == ALL) and CLOSE_CALLS.oddities == oddities
            if is_sure or self._agrees_with_floats(tables, x):
                if tables == ALL:
                    remember_that_all_are_needed(self.f)
                return result
            if tables == ALL or failure:
                warn(_OTHERWISE_ON_FLOATS)
                return result
            self._first = self._other = None
        assert failure
        if failure[1]:
            raise refusal(failure[0]) from failure[0]
        raise failure[0]

    def _with(self, tables: tuple[Table, ...], job: Callable[[Num], Num], x: Num) -> Num:
        with contextlib.ExitStack() as stack:
            if tables == ALL and not NEW_ARRAYS.get():
                stack.callback(NEW_ARRAYS.reset, NEW_ARRAYS.set(True))
                stack.enter_context(leaving_plain_arrays([self.f, self.args]))
            stack.callback(setattr, self, "_call", self.f)
            self._call = stack.enter_context(standing_in(self.f, *tables, beside=self.args))
            return _in_range(job, x)

    def _agrees_with_floats(self, tables: tuple[Table, ...], x: Num) -> bool:
        """At `x`. Zeros can hide a difference, and symbols have no value: then also nearby."""
        if not self._first:
            return True

        def ours(point: Any) -> Any:
            other = Runs(self.f, self.args, self.argument, self.result)
            with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                other._with(tables, lambda p: Tape(other, p), point)
                return value_of(other.value)
            return None

        def theirs(point: Any) -> Any:
            return self.on_floats(point, as_python_float=self.scalar in (float, int))

        def differs(point: Any, y: Any) -> bool:
            plain_y = theirs(point)
            return differ((point, y), (point, plain_y)) or differ_steadily(
                ours, theirs, point, y, plain_y
            )

        if not isinstance(x, Box) and field_of(x) is FLOATS:
            first_x, y = map(value_of, self._first)
            if is_same_point(first_x, x) and differs(x, y):
                return False
            if np.all(abs(x) > 1e-3) and np.any(y != 0):
                return True
        return not differs(point := floats_near(x), ours(point))

    def _needs_floats(self, error: Exception, x: Num) -> bool:
        """Whether our numbers are to blame, as opposed to the function, the point or the call."""
        if isinstance(error, NeedsFloats):
            return True
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        from_within = any(frame.f_code is Runs.__call__.__code__ for frame in frames)
        last = frames[-1]
        ours = (
            str(last.f_globals.get("__name__")).startswith("hdsym.")
            and last.f_code is not Runs.__call__.__code__
        )
        if (
            not from_within
            or ours
            or is_deliberate(error)
            or isinstance(error, Warning | StopIteration)
        ):
            return False
        return self.on_floats(value_of(x) if field_of(x) is FLOATS else floats_near(x)) is not None


def with_stand_ins_if_needed(job: Callable[[Function], Any], f: Function) -> Any:
    """`job(f)`, for what shows a single run and so has no need of `Runs`."""
    try:
        with standing_in(f, *plan_for(f).tables) as call:
            return job(call)
    except (TypeError, ValueError) as error:
        if not any(isinstance(e, NeedsFloats) for e in (error, error.__cause__)):
            raise
    with standing_in(f, *ALL) as call:
        return job(call)


def _in_range(job: Callable[[Num], Num], x: Num) -> Num:
    """`job(x)`; if need be in `longdouble`, which has room for what float64 rounds to 0 or ∞."""
    try:
        result = job(x)
    except OutOfRange:
        return _in_wide_floats(job, x)
    if are_finite_floats(result) or not _may_have_overflowed(result, x):
        return result
    with contextlib.suppress(TypeError, ValueError), warnings.catch_warnings(action="ignore"):
        wide = _in_wide_floats(job, x)
        return plain(np.where(np.isfinite(result) | np.isnan(wide), result, wide))
    return result


def _may_have_overflowed(result: Num, x: Num) -> bool:
    if not (_is_narrow(result) and _is_narrow(x) and HAS_WIDE_FLOATS):
        return False
    return bool(np.count_nonzero(np.isfinite(result)) < np.size(result))


def _is_narrow(x: Num) -> bool:
    return x.dtype.char in "dD" if type(x) is np.ndarray else isinstance(x, float | complex)


def _in_wide_floats(job: Callable[[Num], Num], x: Num) -> Num:
    return narrowed(job(np.asarray(x, np.result_type(x, np.longdouble))[()]))
