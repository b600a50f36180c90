"""Terms as a number field, so that the shipped rules, and NumPy by way of them, build terms."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from hdsym.errors import BranchError
from hdsym.fields import Condition, Field, Formula, Num, dense, register_field, value_of
from hdsym.kernel import table
from hdsym.kernel.table import TABLE
from hdsym.kernel.terms import FALSE, IMAGINARY, NIL, TRUE, Term, make, subterms
from hdsym.reading import building
from hdsym.reading.expressions import Expressions
from hdsym.reading.scipy_conventions import ANGLE, MEANINGS


def _no_branching(condition: Term) -> NoReturn:
    raise BranchError


@dataclass
class Habits:
    """What a callable has done that the terms do not show."""

    uses_sympy: bool = False
    """SymPy has had more than one step at a time, and may have simplified."""
    asks_type: bool = False
    differs_by_type: bool = False
    """It may compute something else for NumPy's numbers than for Python's."""
    compares: bool = False
    spells: bool = False
    """It has turned a traced number into text, on a path that raises no error."""
    keeps_state: bool = False
    reorders: bool = False
    """It has computed with an array that is not in C's order."""
    perhaps_shared: list[Any] = field(default_factory=list)
    """Arrays of terms that it has reshaped since, which NumPy may or may not have copied."""
    stopped: Exception | None = None
    """Why the reading was stopped, even if a bare `except` has swallowed that."""


@dataclass(frozen=True)
class Context:
    """How terms are being built: `floats` says that they stand for a program's real floats."""

    expressions: Expressions
    floats: bool = False
    branch: Callable[[Term], bool] = _no_branching
    test: type[Condition] = Condition
    habits: Habits = field(default_factory=Habits)
    poses_as: type | None = None
    """What a traced number is to `isinstance`, if not one of Python's."""


CONTEXT: ContextVar[Context] = ContextVar("context")


@contextlib.contextmanager
def building_in(context: Context) -> Iterator[None]:
    token = CONTEXT.set(context)
    try:
        yield
    finally:
        CONTEXT.reset(token)


def as_term(x: Num) -> Term:
    x = value_of(x.item() if isinstance(x, np.ndarray) and not x.shape else dense(x))
    if isinstance(x, Condition):
        return building.as_number(x.truth)
    return x if isinstance(x, Term) else CONTEXT.get().expressions.number(x)


class Terms(Field):
    symbolic = True

    def evaluate(self, name: str, formula: Formula, args: Sequence[Num]) -> Num:
        return building.applied(name, formula, self.convert_all(args))

    def condition(self, truth: Term) -> Any:
        CONTEXT.get().habits.compares = True
        return truth is TRUE if truth in (TRUE, FALSE) else CONTEXT.get().test(self, truth)

    def compare(self, relation: str, a: Num, b: Num) -> Any:
        return self.condition(building.relation(relation, a, b, floats=CONTEXT.get().floats))

    def select(self, truth: Any, a: Num, b: Num) -> Num:
        return building.select(truth, as_term(a), as_term(b))

    def is_undefined(self, x: Num) -> Any:
        return self.condition(building.negated(building.is_number(x, on_purpose=True)))

    def is_complex(self, x: Num) -> bool:
        return any(t is IMAGINARY or t.op == "symbol" and not t.data.real for t in subterms(x))


def part(name: str, z: Term) -> Term:
    """re, im or abs."""
    if CONTEXT.get().expressions.real:
        return building.part_of(name, z)
    return table.im(z) if name == "im" else make(name, z)


def _times(a: Term, b: Term) -> Term:
    return building.select(building.relation("eq", a, NIL), NIL, a * b)


_SAME_NAME = (
    "exp log sin cos tan cot sec csc sinh cosh tanh coth sech csch asin acos atan acot asec acsc "
    "asinh acosh atanh acoth asech acsch erf erfc erfi erfinv gamma loggamma polygamma mod"
)
TERMS = Terms(
    "term",
    as_term,
    {name: TABLE[name] for name in _SAME_NAME.split()}
    | {
        "pi": lambda: table.pi,
        "atan2": ANGLE,
        "power": Term.__pow__,
        "sqrt": table.sqrt,
        "times": _times,
        "abs": functools.partial(part, "abs"),
        "sign": table.sign,
        "floor": table.floor,
        "ceil": TABLE["ceiling"],
        "maximum": functools.partial(building.extreme, 1),
        "minimum": functools.partial(building.extreme, -1),
        "sinc": lambda x: TABLE["sinc"](table.pi * x),
        "digamma": lambda x: table.polygamma(0, x),
        "jv": table.besselj,
        "iv": table.besseli,
        **MEANINGS,
    },
    rank=45,
)
register_field(Term, TERMS)
