"""Straight-line code for a function and its derivatives: what the paper does from foo to bar."""

from __future__ import annotations

import math
import struct
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property, reduce
from operator import or_
from typing import Any

import numpy as np

from hdsym import derivatives
from hdsym.arrays import unwrap, wrap
from hdsym.arrays.stand_ins import for_conditions
from hdsym.arrays.standing_in import standing_in
from hdsym.derivatives import forward
from hdsym.derivatives.comparing import differ_steadily, floats_near
from hdsym.derivatives.inputs import scalar_result
from hdsym.derivatives.runs import Runs
from hdsym.errors import OutOfRange, warn
from hdsym.fields import FLOATS, INTEGERS, Condition, Formula, Num, field_of, shape_of
from hdsym.fields.floats import HAS_WIDE_FLOATS, PARTS, SCIPY_NAMES, WITH_A_DEGREE
from hdsym.fields.source import Printer, define
from hdsym.fields.steps import Listing
from hdsym.numbers.number import EQUAL
from hdsym.program.adjoint import Adjoint
from hdsym.rules.branches import UNDERFLOW

_FLOAT = np.dtype(float)
_MOST_WARNINGS = 20
_BLOCK = 16_000
"""Many points go through in blocks, so that the temporaries stay in the cache."""

_ENTRIES = '''\
def entries(y, rows):
    """The derivatives as an array, with points on the last axis. They are NaN where y is."""
    return array([entries(y, r) if type(r) is list else where(y == y, r, nan) for r in rows])
'''
_CAUTION = """\
def caution(met, message):
    if asarray(met).any():
        warn(message, RuntimeWarning)
"""


def _by_message(caveats: Iterable[tuple[Any, str]]) -> list[tuple[Any, str]]:
    """For each warning, the one condition under which it is given."""
    conditions: dict[str, list[Any]] = defaultdict(list)
    for met, message in caveats:
        conditions[message] += [c.truth for c in np.ravel(met) if isinstance(c, Condition)]
    return [(reduce(or_, dict.fromkeys(met)), text) for text, met in conditions.items() if met]


class _Routine:
    """One generated function, printed from the same steps for Python's floats and for arrays."""

    def __init__(
        self, name: str, n: int, y: Num, result: Any, caveats: list[tuple[Any, str]]
    ) -> None:
        self.name, self.n, self.shape = name, n, np.shape(result)
        self._y, self._result, self._caveats = y, result, caveats

    def body(self, *, one_float: bool) -> tuple[list[str], set[str]]:
        """The function's lines, and the names that they need."""
        flat = list(np.ravel(self._result)) if self.shape else []
        printer = Printer([self._y, *flat, *(met for met, _ in self._caveats)], one_float=one_float)
        inputs = ", ".join(f"x{i}" for i in range(self.n)) + "," * (self.n == 1)
        lines = [f"{inputs} = {'x' if one_float else 'asarray(x, float)'}", *printer.lines]
        for met, message in self._caveats:
            test = printer.text(met)
            lines.append(f"if {test}: raise Edge" if one_float else f"caution({test}, {message!r})")
        if not self.shape:
            return [*lines, f"return {printer.text(self._y)}"], printer.names
        if one_float:
            entries = ", ".join(map(printer.text, flat))
            return [*lines, f"return entries({printer.text(self._y)}, {entries})"], printer.names
        rows = [
            ", ".join(map(printer.text, row)) if np.ndim(row) else printer.text(row)
            for row in self._result
        ]
        lines += [f"y = {printer.text(self._y)}", "return entries(y, ["]
        lines += [f"    [{row}]," if self.shape[1:] else f"    {row}," for row in rows]
        return [*lines, "])"], printer.names

    @cached_property
    def source(self) -> str:
        return (
            f"def {self.name}(x):\n"
            + textwrap.indent("\n".join(self.body(one_float=False)[0]), "    ")
            + "\n"
        )

    @cached_property
    def on_floats(self) -> Formula:
        """The routine for a list of floats; at an edge it returns None."""
        shape, fill = self.shape, struct.Struct(f"{math.prod(self.shape)}d").pack_into

        def entries(y: float, *flat: float) -> Any:
            if not math.isfinite(sum(flat, y)):
                return None
            out: Any = np.empty(shape)
            fill(out, 0, *flat)  # which is quicker than np.array(rows)
            return out

        return define(["x"], self.body(one_float=True)[0], lambda x: None, entries=entries)

    def _for_arrays(self, kind: type) -> Formula:
        """`source`, computing in floats of this kind, and leaving its entries unassembled."""

        def caution(met: Any, message: str) -> None:
            if message == UNDERFLOW and HAS_WIDE_FLOATS:
                if kind is float and met.any():
                    raise OutOfRange
            elif met.any():
                warn(message)

        names = self.body(one_float=False)[1]
        namespace: dict[str, Any] = {name: getattr(np, name, None) for name in names | {"asarray"}}
        namespace |= {name: FLOATS.function(name) for name in names & {"sqrt", *SCIPY_NAMES}}
        namespace |= {"float": kind, "entries": lambda y, rows: (y, rows), "caution": caution}
        exec(self.source, namespace)
        function: Formula = namespace[self.name]
        return function

    @cached_property
    def _narrow(self) -> Formula:
        return self._for_arrays(float)

    @cached_property
    def _wide(self) -> Formula:
        return self._for_arrays(np.longdouble)

    @np.errstate(all="ignore")
    def on_arrays(self, x: Any) -> Any:
        """The result for each column of `x`."""
        out = np.empty((*self.shape, x.shape[1]))
        for start in range(0, x.shape[1], _BLOCK):
            block = slice(start, start + _BLOCK)
            try:
                self._fill(out[..., block], self._narrow(x[:, block]))
                if HAS_WIDE_FLOATS and self.shape and not np.isfinite(out[..., block].sum()):
                    raise OutOfRange
            except OutOfRange:
                self._fill(out[..., block], self._wide(x[:, block]))
        return out

    def _fill(self, out: Any, found: Any) -> None:
        if not self.shape:
            out[:] = found
            return
        y, rows = found
        for index in np.ndindex(self.shape):
            out[index] = rows[index[0]][index[1]] if index[1:] else rows[index[0]]
        if (undefined := np.isnan(y)).any():
            np.copyto(out, np.nan, where=undefined)


def _imports(names: set[str]) -> str:
    special = names & set(SCIPY_NAMES)
    text = f"from numpy import {', '.join(sorted(names - special | {'asarray'}))}\n"
    adapted = sorted(special & {*PARTS, *WITH_A_DEGREE})
    if plain := sorted(special.difference(adapted)):
        text += f"from scipy.special import {', '.join(plain)}\n"
    text += "from scipy import special\n" * bool(adapted)
    for name in adapted:
        theirs, part = PARTS.get(name, (name, None))
        first = "int(first)" if name in WITH_A_DEGREE else "first"
        text += f"\n\ndef {name}(first, *rest):\n    return special.{theirs}({first}, *rest)"
        text += "\n" if part is None else f"[{part}]\n"
    return text


class Compiled:
    """What `hd.compile` returns. `x` has shape (n,) for one point, or (n, m) for m points."""

    def __init__(self, f: Callable[[Num], Num], n: int) -> None:
        if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
            raise ValueError(f"n is the number of inputs, so it must be 1 or more, not {n!r}")
        self.n, self._shape, listing = int(n), (n,), Listing()
        self._f = Runs(f, result=lambda y: scalar_result("compile", y if n > 1 else _only(y)))
        inputs = np.array([listing.input(f"x{i}") for i in range(n)])
        with standing_in(f, for_conditions):
            self._adjoint: Adjoint = self._f.compute(lambda x: Adjoint(self._f, x), inputs)
        tape, nodes = self._adjoint.tape, self._adjoint.nodes
        self._caveats = _by_message([*tape.caveats(nodes), *((tie, EQUAL) for tie in tape.ties)])
        self._all_caveats = self._caveats + _by_message(tape.hessian_caveats(nodes))

    @cached_property
    def _value(self) -> _Routine:
        return _Routine("value", self.n, self._adjoint.value, 0, [])

    @cached_property
    def _gradient(self) -> _Routine:
        return _Routine(
            "gradient", self.n, self._adjoint.value, self._adjoint.gradient(), self._caveats
        )

    @cached_property
    def _hessian(self) -> _Routine:
        return _Routine(
            "hessian", self.n, self._adjoint.value, self._adjoint.hessian(), self._all_caveats
        )

    def value(self, x: Any) -> Any:
        """f(x)"""
        return self._run(self._value, x)

    def gradient(self, x: Any) -> Any:
        """∇f(x), of shape (n,) or (n, m)."""
        return self._run(self._gradient, x)

    def hessian(self, x: Any) -> Any:
        """∇²f(x), of shape (n, n) or (n, n, m)."""
        return self._run(self._hessian, x)

    def _run(self, routine: _Routine, x: Any) -> Any:
        if type(x) is np.ndarray:
            point = x.tolist() if x.shape == self._shape and x.dtype is _FLOAT else None
        else:
            point = (
                x if type(x) is list and len(x) == self.n and set(map(type, x)) == {float} else None
            )
        if point and (result := routine.on_floats(point)) is not None:
            return result
        data = unwrap(x if self.n > 1 or np.ndim(x) else [x])
        field, shape = field_of(data), shape_of(data)
        if len(shape) not in (1, 2) or shape[0] != self.n:
            raise ValueError(
                f"x must have shape ({self.n},) or ({self.n}, m), but has shape {shape}"
            )
        if (
            field not in (FLOATS, INTEGERS)
            or not isinstance(data, np.ndarray)
            or field.is_complex(data)
        ):
            self._check_unchanged(wrap(data)[:, 0] if shape[1:] else data)
            return self._uncompiled(routine, data)
        columns = np.asarray(data, float).reshape(self.n, -1)
        result, left = routine.on_arrays(columns), _MOST_WARNINGS
        for k in np.flatnonzero(np.isnan(result).reshape(-1, columns.shape[1]).any(0)):
            # The drivers find the limit, or else say what is wrong.
            self._check_unchanged(columns[:, k])
            result[..., k] = self._uncompiled(routine, columns[:, k])
            if (
                left := left - np.isnan(result[..., k]).any()
            ) == 0:  # it has been said often enough
                break
        if not routine.shape and left < _MOST_WARNINGS:
            warn("the value is NaN at a point; .gradient names the step that makes it so")
        return result if shape[1:] else result[..., 0][()]

    def _check_unchanged(self, x: Num) -> None:
        """Before `f` itself is called again: it may have captured a variable that has moved on."""

        def then(point: Any) -> Any:
            with warnings.catch_warnings(action="ignore"):
                return self._value.on_arrays(point[:, None])[0]

        point, now = np.real(floats_near(x)), self._f.on_floats
        if differ_steadily(then, now, point, then(point), now(point)):
            warn(
                "this point needs the function itself, which has changed since it was compiled. "
                "Bind what it captures, as with functools.partial, or compile it again"
            )

    def _uncompiled(self, routine: _Routine, x: Num) -> Num:
        """The generated code is for real floats. Other numbers go the usual way."""
        if shape_of(x)[1:]:
            return np.stack([self._uncompiled(routine, unwrap(column)) for column in wrap(x).T], -1)
        f = self._f.f if self.n > 1 else lambda v: _only(self._f.f(v))
        if routine.shape:
            return getattr(derivatives, routine.name)(f, wrap(x))
        runs = Runs(f)
        return runs.compute(lambda point: forward.value(lambda v: runs(wrap(unwrap(v))), point), x)

    @cached_property
    def source(self) -> str:
        """A module with `value`, `gradient` and `hessian`, which needs only NumPy and SciPy."""
        routines = self._value, self._gradient, self._hessian
        names = {"array", "nan", "where"}.union(*(r.body(one_float=False)[1] for r in routines))
        header = "from warnings import warn\n\n" * bool(self._all_caveats) + _imports(names)
        return "\n\n".join(
            [header, *(r.source for r in routines), _ENTRIES, *[_CAUTION] * bool(self._all_caveats)]
        )

    def __repr__(self) -> str:
        return f"<compiled function of {self.n} input(s); see .source>"


def _only(y: Num) -> Num:
    """A function of one number, given a vector of one, returns a vector of one."""
    return y[0] if shape_of(unwrap(y)) == (1,) else y


def compile(f: Callable[[Num], Num], n: int) -> Compiled:
    """Generate code for `f`, a scalar function of a vector of length `n`, and its derivatives.

    >>> code = hd.compile(lambda x: x[0] * hd.sin(x[1]), 2)
    >>> code.gradient([2.0, 0.0])
    array([0., 2.])
    >>> print(code.source)
    from numpy import ...
    def value(x):
        x0, x1 = asarray(x, float)
        return x0 * sin(x1)
    ...
    """
    return Compiled(f, n)
