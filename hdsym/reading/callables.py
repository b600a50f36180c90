"""Callables, read by running them on traced numbers along every path."""

from __future__ import annotations

import dis
import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from hdsym.arrays import Array
from hdsym.arrays.rebinding import is_users, rebound
from hdsym.fields import Condition
from hdsym.kernel.terms import FALSE, TRUE, UNDEFINED, Term
from hdsym.reading import Unreadable, building, first_line
from hdsym.reading.expressions import Expressions
from hdsym.reading.field import Context, as_term, building_in
from hdsym.reading.stand_ins import MathDomainError, stand_in
from hdsym.reading.traced import Stop, Test, Traced

MOST_PATHS = 256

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

    `run(arguments)` gives a flat list of numbers, or raises. It gets Python floats, NumPy's floats
    or arrays of them, as `kinds` lists.
    """

    name: str
    run: Callable[..., Sequence[Any]]
    arguments: Sequence[Any]
    results: Sequence[Term]
    kinds: tuple[str, ...]


class _Paths:
    """One run for each path: a run takes the branches that it is told to, and then `True`."""

    def __init__(
        self, function: Callable[..., Any], arguments: Sequence[Any], context: Context
    ) -> None:
        self.function, self.arguments, self.context = function, arguments, context
        self.count, self.through_sympy = 0, False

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
        steps = list(path)
        for k in reversed(range(len(taken), len(steps))):
            other = self.follow({c: path[c] for c in steps[:k]} | {steps[k]: False})
            result = _joined(steps[k], result, other)
        return result

    def _run(self, branch: Callable[[Term], bool]) -> Any:
        with building_in(Context(self.context.expressions, self.context.floats, branch, Test)):
            try:
                result = self.function(*mapped(Traced, tuple(self.arguments)))
            except Stop as stop:
                raise stop.args[0] from None
            except Exception as error:
                if not _is_deliberate(error):
                    raise
                return error
            self.through_sympy |= any(
                isinstance(e, sp.Basic) and e.free_symbols for e in flat(result)
            )
            return TypeError("the function returns None") if result is None else as_terms(result)


def _is_deliberate(error: Exception) -> bool:
    """Whether an exception comes from a `raise` or an `assert` in the user's own code."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or isinstance(error, MathDomainError):
        return last is not None
    raises = last.tb_frame.f_code.co_code[last.tb_lasti] == dis.opmap["RAISE_VARARGS"]
    ours = error.__context__ is None or _is_deliberate(error.__context__)  # type: ignore[arg-type]
    return raises and ours and is_users(last.tb_frame.f_globals)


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


def has_branches(function: Any) -> bool:
    """Whether a function, or one of the user's that it names, has an `if` or a loop in it."""
    todo, seen = [inspect.unwrap(getattr(function, "func", function))], set()
    for f in todo:
        code = f if inspect.iscode(f) else getattr(f, "__code__", None)
        if code and code not in seen and (f is code or is_users(f.__globals__)):
            seen.add(code)
            if any(
                "JUMP" in step.opname and "IF" in step.opname for step in dis.get_instructions(code)
            ):
                return True
            todo += code.co_consts
            if f is not code:
                named = inspect.getclosurevars(f)
                todo += [*named.nonlocals.values(), *named.globals.values()]
    return False


def read_callable(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    expressions: Expressions,
    *,
    floats: bool,
) -> tuple[Nested, bool]:
    """The terms that a callable computes, and whether SymPy had a hand in them.

    `arguments` are symbols, or tuples of them. With `floats`, a NaN compares as false.
    """
    paths = _Paths(rebound(function, stand_in), arguments, Context(expressions, floats))
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            result: Any = paths.follow({})
    except Unreadable:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        try:  # it may use the methods of SymPy's own expressions
            with building_in(Context(expressions)):
                result = as_terms(function(*mapped(expressions.shown, tuple(arguments))))
        except Exception:
            raise error from None
        paths.through_sympy = True
    if isinstance(result, Exception):
        raise result
    if paths.through_sympy and has_branches(function):
        raise Unreadable(
            "the function may branch on a SymPy expression, where == compares only how two "
            "formulas are written. Use NumPy's or hdsym's functions, or sympy.Piecewise"
        )
    return result, paths.through_sympy


def run_inside(function: Callable[..., Any], *args: Term) -> Nested:
    """Run a callable as a step of one that is being read."""
    try:
        return as_terms(rebound(function, stand_in)(*map(Traced, args)))
    except RecursionError as error:
        raise Stop(Unreadable(first_line(error))) from None
