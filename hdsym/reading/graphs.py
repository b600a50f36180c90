"""What the readers of JAX's and PyTorch's graphs share."""

from __future__ import annotations

import contextlib
import dis
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from types import CodeType, FrameType
from typing import Any

import numpy as np
import sympy as sp

from hdsym.arrays.rebinding import is_users
from hdsym.kernel.certificate import Goal
from hdsym.kernel.terms import FALSE, TRUE, Term
from hdsym.reading import NeedsShapes, Unreadable, building, floats
from hdsym.reading.callables import Program
from hdsym.reading.expressions import Expressions
from hdsym.reading.field import part

SHAPE = (5, 7)
"""Functions are traced on a matrix, so that any sum, index or transpose shows in the graph."""

_MEASURES = ("shape", "size", "ndim", "numel", "dim", "nelement", "ndimension", "nbytes", "stride")


class TraceFailed(Unreadable):
    """The framework itself could not run the function."""


class SeveralResults(ValueError):
    """The function does not return one array."""


@dataclass
class Reading:
    """What is read from one function. A framework's reader fills in the later fields."""

    variables: Sequence[Term]
    order: int
    expressions: Expressions
    value: Term | None = None
    goals: list[Goal] = field(default_factory=list)
    programs: list[Program] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    names_used: set[str] = field(default_factory=set)

    @property
    def real(self) -> bool:
        return self.expressions.real

    def symbol(self, name: str) -> Term:
        """A tangent or cotangent, with a name that no variable has."""
        while name in (x.data.name for x in self.variables):
            name += "_"
        return self.expressions.read(sp.Symbol(name, real=self.real or None))

    def claim(self, name: str, formula: Term, *parts: tuple[Term, tuple[Term, ...]]) -> None:
        self.goals.append(Goal(name, building.as_number(formula), parts, self.real))

    def add_program(
        self,
        name: str,
        run: Callable[..., list[Any]],
        symbols: Sequence[Term],
        results: Sequence[Term],
    ) -> None:
        """`run` is the real pass on single numbers, which have no `len`."""
        try:
            if "len" in self.names_used:
                run(*[1] * len(symbols))
        except TypeError:
            raise NeedsShapes("len") from None
        self.programs.append(Program(name, run, symbols, results, ("framework",)))

    def check_version(self, name: str, version: str, tested: tuple[int, int]) -> None:
        found = tuple(map(int, re.findall(r"\d+", version)[:2]))
        wanted = ".".join(map(str, tested))
        if found < tested or found[0] > tested[0]:
            raise Unreadable(
                f"{name} {version} is not supported: its graphs are read as those of {wanted}"
            )
        if found > tested:
            self.assumptions.append(
                f"the operations of {name} {version} mean what those of {wanted} do"
            )

    def constant(self, x: Any) -> Term:
        """A constant of a graph."""
        try:
            values = np.ravel(x)
        except TypeError:
            raise Unreadable(
                f"a constant of the type {getattr(x, 'dtype', type(x))} cannot be read"
            ) from None
        if values.dtype.kind not in "biufc":  # such as bfloat16
            raise Unreadable(f"a constant of the type {values.dtype} cannot be read")
        if not values.size or not np.array_equal(
            values, np.full_like(values, values[0]), equal_nan=values.dtype.kind in "fc"
        ):
            raise NeedsShapes("a constant that is an array")
        first = values[0]
        if values.dtype.kind == "b":
            return TRUE if first else FALSE
        if values.dtype == float and np.isfinite(first) and not floats.is_plain(first):
            with np.errstate(over="ignore"):  # a float32 that has been widened has only its digits
                first = np.float32(first) if np.float32(first) == first else first
        return self.expressions.number(first)

    def cast(self, x: Term, kind: str, name: str, bits: int, old_kind: str) -> Term:
        """A conversion to the type `name`, of NumPy's `kind`, with so many bits of precision."""
        if kind == "b":
            return building.as_condition(x)
        if kind in "iu" and old_kind in "fc":
            raise Unreadable(f"a cast to {name} cannot be read, since it may wrap around")
        if kind in "fc" and bits < 53 and x.symbols and not building.is_condition(x):
            self.expressions.floats.bits = min(self.expressions.floats.bits, bits)
            if (
                note := f"a cast to {name} only rounds, and was read as the identity"
            ) not in self.notes:
                self.notes.append(note)
        x = building.as_number(x)
        return part("re", x) if old_kind == "c" != kind else x


def require_wide(operation: str, kind: str, name: str, size: int) -> None:
    """Arithmetic on truth values and small constants cannot overflow 32 signed bits."""
    if kind == "u" or kind == "i" and size < 4:
        raise Unreadable(f"{operation} in {name} cannot be read, since it may wrap around")


@contextlib.contextmanager
def watched(is_array: Callable[[Any], bool], names: set[str]) -> Iterator[None]:
    """Refuse what a graph does not show: the user's code measuring an array, or setting `.data`.

    The names that such code uses go into `names`.
    """
    codes: set[CodeType] = set()

    def holds_array(x: Any) -> bool:
        return any(map(is_array, x)) if type(x) in (list, tuple) else is_array(x)

    def note(frame: FrameType, event: str, arg: Any) -> None:
        if event == "call" and is_users(frame.f_globals):
            if any(map(holds_array, frame.f_locals.values())):
                codes.add(frame.f_code)

    before = sys.getprofile()
    sys.setprofile(note)
    try:
        yield
    finally:
        sys.setprofile(before if callable(before) else None)
        if hasattr(before, "enable"):  # cProfile's own, which is no function
            before.enable()  # type: ignore[union-attr]
    for step in (step for code in codes for step in dis.get_instructions(code)):
        if step.opname == "STORE_ATTR" and step.argval == "data":
            raise Unreadable(
                "an assignment to .data cannot be read: it leaves no trace in the graph"
            )
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _MEASURES:
            raise NeedsShapes(f".{step.argval}")
    names.update(*(code.co_names for code in codes))
