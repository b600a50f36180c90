"""Callables, read by running them on traced numbers along every path."""

from __future__ import annotations

import contextlib
import dataclasses
import dis
import functools
import inspect
import itertools
import numbers
import re
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from hdsym.arrays import Array
from hdsym.arrays.standing_in import contents, reachable, users_code, with_stand_ins
from hdsym.errors import is_deliberate, is_users
from hdsym.fields import Condition
from hdsym.kernel.terms import FALSE, TRUE, UNDEFINED, Term
from hdsym.reading import Unreadable, building, first_line
from hdsym.reading.expressions import Expressions
from hdsym.reading.field import Context, Habits, as_term, building_in
from hdsym.reading.stand_ins import stand_in
from hdsym.reading.traced import Stop, Test, Traced

MOST_PATHS = 256
_OF_ARRAYS = {"dtype", "__len__", "__iter__", "__array__", "__getitem__", "astype"}
_REPORTS = {"print", "display", "write", "warn", "warning", "debug", "info", "error"}
KEEPS_STATE = (
    "a function keeps something that depends on the branch it takes, which another could read. "
    "Let each work from the arguments alone"
)

Nested: TypeAlias = "Term | list[Nested]"


def flat(x: Any) -> list[Any]:
    if isinstance(x, sp.MatrixBase | sp.NDimArray | np.ndarray | Array):
        x = x.tolist()
    return [e for item in x for e in flat(item)] if isinstance(x, list | tuple) else [x]


def mapped(function: Callable[[Any], Any], x: Any) -> Any:
    return (
        type(x)(mapped(function, item) for item in x) if type(x) in (list, tuple) else function(x)
    )


def filled(arguments: Sequence[Any], values: Mapping[Term, Any]) -> tuple[Any, ...]:
    """Arguments that are symbols, or tuples of them, with a value in place of each."""
    return tuple(mapped(values.__getitem__, argument) for argument in arguments)


def as_terms(result: Any) -> Nested:
    """A result as terms, in nested lists if it has several. Needs a `Context`."""
    if isinstance(result, Array | np.ndarray | sp.MatrixBase | sp.NDimArray):
        result = result.tolist()
    if isinstance(result, list | tuple | sp.Tuple):
        return [as_terms(item) for item in result]
    if isinstance(result, str):
        raise TypeError(
            f"expected a SymPy expression or a function but got the text {result!r}. "
            "Write it with sympy.Symbol, or give the text to `hdsym verify`"
        )
    if isinstance(result, bool | np.bool_):
        return TRUE if result else FALSE
    if not isinstance(result, Traced | Condition) and hasattr(result, "parts"):
        raise TypeError("expected a formula but got a number with derivatives")
    return result.truth if isinstance(result, Condition) else as_term(result)


@dataclass(frozen=True)
class Program:
    """A user's real code beside what was read from it, so that the two can be compared.

    `run(arguments)` gives numbers, or raises. It gets Python floats, NumPy's floats
    or arrays of them, as `kinds` lists.
    """

    name: str
    run: Callable[..., Any]
    arguments: Sequence[Any]
    results: Sequence[Term]
    kinds: tuple[str, ...]


class _Paths:
    """One run for each path: a run takes the branches that it is told to, and then `True`."""

    def __init__(
        self, function: Callable[..., Any], arguments: Sequence[Any], context: Context
    ) -> None:
        self.function, self.arguments, self.context = function, arguments, context
        self.count, self.states = 0, list[Any]()

    def follow(self, taken: dict[Term, bool]) -> Any:
        """The result of all the paths that start with these branches."""
        self.count += 1
        if self.count > MOST_PATHS:
            raise Unreadable(f"the function has more than {MOST_PATHS} paths")
        path = dict(taken)

        def branch(condition: Term) -> bool:
            if len(path) > MOST_PATHS:
                raise Stop(Unreadable(f"the function has more than {MOST_PATHS} paths"))
            return path.setdefault(condition, True)

        result = self._run(branch)
        if path and not isinstance(result, Exception):
            self.states.append(state_of(self.function))
            self.context.habits.keeps_state |= self.states[-1] != self.states[0]
        steps = list(path)
        for k in reversed(range(len(taken), len(steps))):
            other = self.follow({c: path[c] for c in steps[:k]} | {steps[k]: False})
            result = _joined(steps[k], result, other)
        return result

    def _run(self, branch: Callable[[Term], bool]) -> Any:
        with building_in(dataclasses.replace(self.context, branch=branch, test=Test)):
            spelt = self.context.habits.spells
            try:
                result = self.function(*mapped(Traced, tuple(self.arguments)))
            except Stop as stop:
                raise stop.args[0] from None
            except SystemExit:
                raise Unreadable(
                    "the function may end the program: let it raise an error"
                ) from None
            except Exception as error:
                if not is_deliberate(error):
                    raise
                self.context.habits.spells = spelt  # that was for the message
                return error
            return TypeError("the function returns None") if result is None else as_terms(result)


def state_of(function: Any) -> list[Any]:
    """What the variables that a function can reach hold now."""
    return [_summary(contents(*place)) for place in reachable(function)[0]]


def _summary(x: Any) -> Any:
    """What a variable holds, in a form that can be compared from run to run."""
    if type(x) is tuple:
        return list(map(_summary, x))
    if type(x) is Traced or isinstance(x, Condition):
        return [x.truth if isinstance(x, Condition) else x._value]
    if type(x).__name__ in ("Tensor", "_View") and hasattr(x, "grid"):
        return list(x.grid.terms.flat)
    if isinstance(x, np.ndarray | np.generic):
        return x.tobytes()
    return repr(x) if isinstance(x, numbers.Number | str) else getattr(x, "__code__", type(x))


def _joined(condition: Term, a: Any, b: Any) -> Any:
    """One result for two branches. A branch that raises has no value."""
    if isinstance(a, Exception) and isinstance(b, Exception):
        return a
    if isinstance(a, Exception) or isinstance(b, Exception):
        nothing = mapped(
            lambda t: FALSE if building.is_condition(t) else UNDEFINED,
            b if isinstance(a, Exception) else a,
        )
        a, b = (nothing if isinstance(x, Exception) else x for x in (a, b))
    if isinstance(a, Term) and isinstance(b, Term):
        return a if a is b else building.select(condition, a, b)
    if isinstance(a, Term) or isinstance(b, Term) or len(a) != len(b):
        raise Unreadable("the function's branches return results of different lengths")
    return [_joined(condition, p, q) for p, q in zip(a, b, strict=True)]


def _instructions(function: Any) -> Iterator[list[dis.Instruction]]:
    """The code of a function, and of those of the user's that it names."""
    todo, seen = [inspect.unwrap(getattr(function, "func", function))], set()
    for f in todo:
        f = f.__wrapped__ if isinstance(f, functools._lru_cache_wrapper) else f
        own = isinstance(f, type) or inspect.isroutine(f) or not callable(f)
        f = f if own else type(f).__call__
        code = f if inspect.iscode(f) else getattr(f, "__code__", None)
        if inspect.iscode(code) and code not in seen:
            seen.add(code)
            users = f is code or is_users(f.__globals__)
            if users:
                yield list(dis.get_instructions(code))
                todo += code.co_consts
            if f is not code:
                with contextlib.suppress(ValueError):  # a variable that has no value yet
                    todo += [cell.cell_contents for cell in f.__closure__ or ()]
                todo += [f.__globals__.get(name) for name in code.co_names] * users


_TEST = re.compile(r"JUMP\w*_IF|CONTAINS_OP|COMPARE_OP:[=!]=|_(ATTR|METHOD):(is_|equals)")
_TEST_OF_A_LENGTH = re.compile(  # such as `assert len(x) == 4`, which no value has a say in
    r"LOAD_GLOBAL:len LOAD_(FAST|DEREF)\w* (PRECALL )?CALL LOAD_(CONST|SMALL_INT) "
    r"COMPARE_OP:\S+( POP_JUMP\w+)?"
)
_TEST_OF_A_TYPE = re.compile(  # but not the type's name in a message
    r"MATCH_CLASS|:iterable\b|LOAD_GLOBAL:type \w+ (PRECALL )?CALL "
    r"(?!(LOAD_ATTR:__name__ )?(FORMAT|CONVERT))"
)


def _word(step: dis.Instruction) -> str:
    named = step.opname in ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD", "COMPARE_OP")
    return f"{step.opname}:{step.argval}" if named else step.opname


def has_branches(function: Any) -> bool:
    """Whether a function tests anything. On SymPy's expressions, `==` compares only their form."""
    listings = (" ".join(map(_word, steps)) for steps in _instructions(function))
    return any(_TEST.search(_TEST_OF_A_LENGTH.sub("", listing)) for listing in listings)


def _asks_is_true(function: Any) -> bool:
    return any(
        str(a.argval) in ("True", "False", "True_", "False_") and b.opname == "IS_OP"
        for steps in _instructions(function)
        for a, b in itertools.pairwise(steps)
    )


def _wants_sympy(error: Exception) -> bool:
    """Whether an error is from one of SymPy's methods on a traced number, or from inside SymPy."""
    if (
        isinstance(error, AttributeError)
        and type(error.obj) is Traced
        and hasattr(sp.Expr, error.name or "")
    ):
        return True
    frames = traceback.walk_tb(error.__traceback__)
    return any(str(frame.f_globals.get("__name__")).startswith("sympy.") for frame, _ in frames)


def _along_every_path(
    function: Callable[..., Any], arguments: Sequence[Any], context: Context
) -> Any:
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return _Paths(with_stand_ins(function, stand_in), arguments, context).follow({})


def read_callable(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    expressions: Expressions,
    *,
    floats: bool,
) -> tuple[Nested, Habits]:
    """The terms that a callable computes from symbols, or from tuples of them.

    With `floats`, a NaN compares as false.
    """
    context = Context(expressions, floats)
    try:
        result = _along_every_path(function, arguments, context)
    except (AttributeError, TypeError, ValueError) as error:
        if not _wants_sympy(error):
            raise
        with building_in(context):
            context.habits.uses_sympy = True
            result = as_terms(function(*mapped(expressions.shown, tuple(arguments))))
    if context.habits.stopped or isinstance(result, Exception):
        raise context.habits.stopped or result
    if context.habits.uses_sympy and has_branches(function):
        raise Unreadable(
            "the function may branch on a SymPy expression, where == compares only how two "
            "formulas are written. Use NumPy's or hdsym's functions, or sympy.Piecewise"
        )
    if context.habits.compares and _asks_is_true(function):
        raise Unreadable("`is True` and `is False` cannot be followed: write the condition alone")
    if context.habits.spells and not any(_REPORTS & set(c.co_names) for c in users_code(function)):
        raise Unreadable("the function writes a number as text, whose digits cannot be followed")
    context.habits.differs_by_type = _differs_by_type(function, arguments, context, result)
    return result, context.habits


def _differs_by_type(
    function: Callable[..., Any], arguments: Sequence[Any], context: Context, result: Nested
) -> bool:
    """`isinstance` can be answered each way in turn; `type` and `hasattr` cannot."""
    listings = (" ".join(map(_word, steps)) for steps in _instructions(function))
    if any(map(_TEST_OF_A_TYPE.search, listings)):
        return True
    if any(hasattr(x, "dispatch") for x in reachable(function)[1] if inspect.isfunction(x)):
        return True  # from functools.singledispatch
    for code in users_code(function):
        if {"hasattr", "getattr"} & set(code.co_names) and _OF_ARRAYS & set(code.co_consts):
            return True
    for kind in (np.float64, np.ndarray) if context.habits.asks_type else ():
        posing = dataclasses.replace(context, habits=Habits(), poses_as=kind)
        try:
            other = _along_every_path(function, arguments, posing)
        except Exception:
            return True
        if other != result and not isinstance(other, Exception):
            return True
    return False


def run_inside(function: Callable[..., Any], *args: Term) -> Nested:
    """Run a callable as a step of one that is being read."""
    try:
        return as_terms(with_stand_ins(function, stand_in)(*map(Traced, args)))
    except RecursionError as error:
        raise Stop(Unreadable(first_line(error))) from None
