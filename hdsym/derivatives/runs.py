"""Running the user's function for a driver: again if the first run shows how, and with checks."""

from __future__ import annotations

import contextlib
import dis
import functools
import traceback
import warnings
from collections.abc import Callable
from types import CodeType, FunctionType, MethodType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hdsym.arrays import Array, scipy_functions, unwrap
from hdsym.arrays.handle import NEW_ARRAYS
from hdsym.arrays.stand_ins import for_constructors, for_functions, for_new_arrays
from hdsym.arrays.standing_in import Table, reachable, standing_in
from hdsym.derivatives.inputs import Function
from hdsym.derivatives.refusals import refusal
from hdsym.errors import NeedsFloats, OutOfRange, UnsupportedError, is_deliberate, is_users, warn
from hdsym.fields import FLOATS, INTEGERS, Box, Num, field_of, plain, value_of
from hdsym.numbers.perturbed import Perturbed

_ALL = for_functions, for_new_arrays
_COMPLEX = {"complex", "complex128", "fft", "cmath"}
_TYPE_TESTS, _TYPES = {"isinstance", "type"}, {"float", "floating", "ndarray", "Number", "Real"}


class _Plan(NamedTuple):
    tables: tuple[Table, ...]
    """The stand-ins to start with."""
    compares: bool
    """The code could tell our numbers from floats, so its value is compared with that on floats."""


_PLANS: WeakKeyDictionary[Any, _Plan] = WeakKeyDictionary()


@functools.lru_cache(maxsize=4096)
def _habits(code: CodeType) -> frozenset[str]:
    """Whether code has a complex literal, or catches exceptions."""
    found = [
        _habits(c) if isinstance(c, CodeType) else ["complex"] * (type(c) is complex)
        for c in code.co_consts
    ]
    catches = any(step.opname == "POP_EXCEPT" for step in dis.get_instructions(code))
    return frozenset(["except"] * catches).union(*found)


def _plan(f: Function, args: tuple[Any, ...] = ()) -> _Plan:
    """From what a function's code shows. That is kept only if it can reach no other code."""
    with contextlib.suppress(TypeError, KeyError):  # a ufunc can be no key
        if (known := _PLANS[getattr(f, "__func__", f)]).tables == _ALL or not args:
            return known
    _, objects, names = reachable([f, args])
    functions = [x for x in objects if type(x) is FunctionType and is_users(x.__globals__)]
    names = names.union(*(_habits(x.__code__) for x in functions))
    is_complex = bool(names & _COMPLEX) or any(
        type(x) is complex or type(x) is np.ndarray and x.dtype.kind == "c" for x in objects
    )
    named = names & {"math", "isscalar", *scipy_functions.NAMES} or any(map(for_functions, objects))
    # An array of objects has no imaginary part, and no conjugate in a norm.
    tables = (for_functions, for_constructors) if is_complex else (for_functions,) * bool(named)
    plan = _Plan(
        tables, bool(is_complex or "except" in names or names & _TYPE_TESTS and names & _TYPES)
    )
    if (
        functions == [f]
        and not args
        and not any(isinstance(x, type | dict | MethodType) for x in objects)
    ):
        _PLANS[f] = plan
    return plan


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
        plan = _plan(self.f, self.args)
        # If stand-ins make things worse, as for a function that wants objects, do without.
        choices = [plan.tables, _ALL, (for_functions,)][: 2 + (for_constructors in plan.tables)]
        failure = None
        for tables in dict.fromkeys(choices):
            try:
                result = self._with(tables, job, x)
            except Exception as error:
                blamed = self._needs_floats(error, x)
                if not blamed and not (
                    for_constructors in plan.tables and isinstance(error, UnsupportedError)
                ):
                    raise
                failure, self._first = (error, blamed), None
                continue
            if not (plan.compares or tables == _ALL) or self._agrees_with_floats(x):
                if tables == _ALL:
                    with contextlib.suppress(TypeError):
                        _PLANS[getattr(self.f, "__func__", self.f)] = _Plan(_ALL, True)
                return result
            if tables == _ALL or failure:
                warn(
                    "the function gave different values on plain floats. It may test a "
                    "type, catch an error about derivatives, or keep something from call to call"
                )
                return result
            self._first = None
        assert failure
        if failure[1]:
            raise refusal(failure[0]) from failure[0]
        raise failure[0]

    def _with(self, tables: tuple[Table, ...], job: Callable[[Num], Num], x: Num) -> Num:
        if not tables:
            return _in_range(job, x)
        token = NEW_ARRAYS.set(tables == _ALL or NEW_ARRAYS.get())
        try:
            with standing_in([self.f, self.args], *tables), standing_in(self.f) as self._call:
                return _in_range(job, x)
        finally:
            self._call = self.f
            NEW_ARRAYS.reset(token)

    def _agrees_with_floats(self, x: Num) -> bool:
        if not self._first or isinstance(x, Box) or field_of(x) is not FLOATS:
            return True
        y = self.on_floats(x)
        return y is None or not _differ(self._first, (x, y))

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
        with standing_in(f, *_plan(f).tables) as call:
            return job(call)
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
    if not {field_of(y), field_of(other_y)} <= {FLOATS, INTEGERS}:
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
