"""Running the user's function for a driver: again if the first run shows how, and with checks."""

from __future__ import annotations

import contextlib
import traceback
import warnings
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hdsym.arrays import Array, scipy_functions, unwrap
from hdsym.arrays.stand_ins import for_constructors, for_functions, for_new_arrays
from hdsym.arrays.standing_in import Table, reachable, standing_in
from hdsym.derivatives.inputs import Function
from hdsym.derivatives.refusals import refusal
from hdsym.errors import NeedsFloats, OutOfRange, is_deliberate, warn
from hdsym.fields import FLOATS, Box, Num, field_of, plain, value_of
from hdsym.numbers.perturbed import Perturbed

_ALL = for_functions, for_new_arrays
_TABLES: WeakKeyDictionary[Any, tuple[Table, ...]] = WeakKeyDictionary()
"""The stand-ins that each function starts with."""


def _first_tables(f: Function) -> tuple[Table, ...]:
    """Those without which a function would fail late, or not fail and be wrong."""
    _, objects, names = reachable(f)
    if not names.isdisjoint(["real", "imag", "angle", "iscomplexobj", "isrealobj"]):
        return for_functions, for_constructors  # an array of objects has no imaginary part
    named = not names.isdisjoint(["math", "isscalar", *scipy_functions.NAMES])
    return (for_functions,) if named or any(map(for_functions, objects)) else ()


class Runs:
    """A function with its further arguments. It notes its first value, and compares each later one.

    `argument` turns the point into what the function takes, and `result` is applied to its result.
    """

    __slots__ = ("_call", "_first", "_has_warned", "args", "argument", "f", "result")

    def __init__(
        self, f: Function, args: Any = (), argument: Any = None, result: Any = None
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
        self._has_warned = False

    def __call__(self, x: Num) -> Num:
        point = x._value if isinstance(x, Array) else x
        y = self._call(self.argument(x) if self.argument else x, *self.args)
        y = self.result(y) if self.result else y
        kept = y if y is None or isinstance(y, Box) and not isinstance(y, Array) else unwrap(y)
        if self._first is None:
            self._first = point, kept.copy() if isinstance(kept, np.ndarray) else kept
        elif not self._has_warned and _differ(self._first, (point, kept)):
            self._has_warned = True
            warn(
                "the function gave different values at the same point, so this result may mix "
                "several functions. Draw random numbers and batches outside it"
            )
        return y

    @property
    def value(self) -> Num:
        """The first result, without the driver's own perturbation."""
        assert self._first
        x, y = self._first
        return y._value if isinstance(y, Box) and y.tag == x.tag else y

    def on_floats(self, x: Num) -> Any:
        """The value at a plain point, quietly; None if the function fails there."""
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            y = self.f(self.argument(np.copy(x)) if self.argument else np.copy(x)[()], *self.args)
            return value_of(unwrap(self.result(y) if self.result else y))
        return None

    def compute(self, job: Callable[[Num], Num], x: Num) -> Num:
        """`job(x)`, which calls this function, with the stand-ins that it turns out to need."""
        key = getattr(self.f, "__func__", self.f)
        try:
            tables = _TABLES.get(key)
        except TypeError:  # such as a ufunc
            key, tables = lambda: None, None
        if tables is None:
            tables = _TABLES[key] = _first_tables([self.f, self.args])  # type: ignore[arg-type]
        try:
            return self._with(tables, job, x)
        except Exception as error:
            if not self._needs_floats(error, x):
                raise
            if tables == _ALL:
                raise refusal(error) from error
        result = self._after_failing(job, x)
        _TABLES[key] = _ALL
        return result

    def _with(self, tables: tuple[Table, ...], job: Callable[[Num], Num], x: Num) -> Num:
        if not tables:
            return _in_range(job, x)
        try:
            with standing_in([self.f, self.args], *tables), standing_in(self.f) as self._call:
                return _in_range(job, x)
        finally:
            self._call = self.f

    def _after_failing(self, job: Callable[[Num], Num], x: Num) -> Num:
        self._first = None
        try:
            result = self._with(_ALL, job, x)
        except Exception as error:
            raise refusal(error) if self._needs_floats(error, x) else error from error.__cause__
        # The run that failed may have used something up, which one more would show.
        if self._first and field_of(x) is FLOATS and not isinstance(x, Box):
            if (y := self.on_floats(x)) is not None and _differ(self._first, (x, y)):
                warn("the function had to run more than once, and gave different values")
        return result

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
        values = value_of(x)
        if field_of(values) is not FLOATS:
            values = np.linspace(0.3, 0.9, np.size(values)).reshape(np.shape(values))
        return self.on_floats(values) is not None


def with_stand_ins_if_needed(job: Callable[[Function], Any], f: Function) -> Any:
    """`job(f)`, for what shows a single run and so has no need of `Runs`."""
    try:
        return job(f)
    except (TypeError, ValueError) as error:
        if not any(isinstance(e, NeedsFloats) for e in (error, error.__cause__)):
            raise
    with standing_in(f, *_ALL) as call:
        return job(call)


def _differ(first: tuple[Num, Num], second: tuple[Num, Num]) -> bool:
    """Whether two runs, each a point and a result, had the same point but not the same value."""
    (x, y), (other_x, other_y) = ((value_of(a), value_of(b)) for a, b in (first, second))
    if type(y) is float and y == other_y or y is None or other_y is None:
        return False
    if x is not other_x and (
        np.result_type(np.asarray(x)) != np.asarray(other_x).dtype or not np.array_equal(x, other_x)
    ):
        return False
    if np.shape(y) != np.shape(other_y):
        return True
    if field_of(y) is not FLOATS or field_of(other_y) is not FLOATS:
        return (
            field_of(y).name in ("Fraction", "SymPy", "mpmath")
            and type(first[0]) is type(second[0])
            and not np.array_equal(y, other_y)
        )
    # Numbers of one kind take the same steps. Those of two may round differently.
    slack = 0 if isinstance(first[0], Perturbed) and type(first[0]) is type(second[0]) else 1e-7
    return not np.allclose(y, other_y, slack, slack * 1e-3, equal_nan=True)


def _in_range(job: Callable[[Num], Num], x: Num) -> Num:
    try:
        return job(x)
    except OutOfRange:
        # In `longdouble`, whose exponents have room for what float64 rounded to 0 or ∞.
        result = job(np.asarray(x, np.result_type(x, np.longdouble))[()])
    if not isinstance(result, np.ndarray | np.generic) or result.dtype.kind not in "fc":
        return result
    with np.errstate(all="ignore"):
        return plain(result.astype(complex if result.dtype.kind == "c" else float))
