"""A problem: what the user handed in, read part by part into one set of symbols."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from hdsym.derivatives.inputs import delta_symbols
from hdsym.kernel.certificate import Claim, Goal
from hdsym.kernel.terms import (
    IMAGINARY,
    NONZERO,
    ONE,
    TRUE,
    ZERO,
    Term,
    make,
    replace,
    subterms,
    symbol,
)
from hdsym.proof.clock import Clock, OutOfTime
from hdsym.proof.points import natural
from hdsym.reading import NeedsShapes, TooLarge, Unreadable, building, first_line
from hdsym.reading.callables import (
    KEEPS_STATE,
    Nested,
    Program,
    as_terms,
    filled,
    flat,
    mapped,
    read_callable,
)
from hdsym.reading.expressions import Expressions
from hdsym.reading.field import Context, building_in
from hdsym.reading.floats import Expr
from hdsym.rules import Rule
from hdsym.rules.core import parameter_names
from hdsym.verification.net import WHERE

TIMEOUT = 20.0
_SYMBOLS = sp.Symbol, sp.Indexed, MatrixElement


def is_function(x: Any) -> bool:
    """Whether `x` is to be called, as opposed to being a formula already."""
    return isinstance(x, sp.Lambda) or callable(x) and not isinstance(x, sp.Basic)


def checked_timeout(timeout: float | None) -> float:
    if timeout is not None and not timeout > 0:
        raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}")
    return timeout or float("inf")


class Problem:
    """`parts` are all that will be read: they hold the symbols, and may name the variables."""

    def __init__(
        self, domain: str, variables: Any, *parts: Any, timeout: float | None = TIMEOUT
    ) -> None:
        if domain not in ("real", "complex"):
            raise ValueError(f'domain must be "real" or "complex", not {domain!r}')
        self.domain, self.real = domain, domain == "real"
        self.clock = Clock(checked_timeout(timeout))
        self.expressions = Expressions(self.real)
        self.programs: list[Program] = []
        self.on_floats: set[Term] = set()
        """The formulas that come from code which runs in real arithmetic."""
        self.on_arrays = False
        """The callables will be given arrays, so they must act on each element alone."""
        self.only_scalars = False
        """They will never be, so what they do to arrays does not matter."""
        self.unread: list[str] = []
        """What was left out of the reading. It stands in the way of a proof only."""
        self.notes: list[str] = []
        self.assumptions: list[str] = []
        self.conjugated = self._keeps_state = False
        self._pieces = [p for p in flat(list(parts)) if p is not None]
        self._variables = variables
        self.symbols: list[Expr] = []
        if variables is not None or self._pieces and is_function(self._pieces[0]):
            self.use_variables(self._named_variables())

    def symbol(self, name: Any) -> Expr:
        """The user's symbol of this name, or else a new one."""
        if isinstance(name, _SYMBOLS):
            return name
        if not isinstance(name, str):
            raise TypeError(f"a variable must be a sympy.Symbol or a name, not {name!r}")
        return next(
            (s for s in self._given() if str(s) == name), sp.Symbol(name, real=self.real or None)
        )

    def _given(self) -> set[Expr]:
        """Their free symbols. SymPy's own walk would visit a shared part once for each use."""
        found, seen = set[Expr](), set[int]()
        waiting = [p for p in self._pieces if isinstance(p, sp.Basic)]
        while waiting:
            if id(e := waiting.pop()) not in seen:
                seen.add(id(e))
                if e.is_symbol or hasattr(e, "bound_symbols"):
                    found |= e.free_symbols
                else:
                    waiting += (a for a in e.args if isinstance(a, sp.Basic))
        return found

    def _named_variables(self) -> list[Expr]:
        if isinstance(self._variables, str):
            return [self.symbol(name) for name in self._variables.replace(",", " ").split()]
        if self._variables is not None:
            return [self.symbol(name) for name in flat(self._variables)]
        # The user's own names read better than those that we would make up for np.sin.
        functions = sorted(filter(is_function, self._pieces), key=lambda f: not _own_names(f))
        if isinstance(functions[0], sp.Lambda):
            return list(functions[0].variables)
        return [self.symbol(n) for n in next(filter(None, map(parameter_names, functions)), ["x"])]

    def use_variables(self, symbols: Sequence[Expr]) -> None:
        if len(set(symbols)) != len(symbols) or not symbols:
            raise ValueError(f"variables must be one or more different symbols, not {symbols}")
        self.symbols = list(symbols)

    @property
    def variables(self) -> tuple[Term, ...]:
        return tuple(map(self.expressions.read, self.symbols))

    def seed(self, x: Expr, parts: int) -> tuple[Term, ...]:
        """A variable with arbitrary perturbations."""
        deltas = delta_symbols(x, parts, real=self.real or None)
        return tuple(map(self.expressions.read, (x, *deltas)))

    def values(self, part: Any) -> list[Term]:
        """One value or more. If no variables were named, its symbols are, in alphabetical order."""
        entries = flat(self.read(part, "the value"))
        values = self.shaped(entries, len(entries) or 1, "the value")
        if not self.symbols:
            found = [self.expressions.shown(s) for s in make("add", *values).symbols]
            symbols = sorted(found or self._given(), key=natural) or [self.symbol("x")]
            if len(symbols) > 1 and len(self._pieces) == 2 and not is_function(self._pieces[1]):
                raise ValueError(
                    f"the value has the symbols {symbols}: say which "
                    "to differentiate by, with variables=[...]"
                )
            for names in map(
                _own_names, self._pieces[len(flat([part])) :][:1]
            ):  # or in the order of the gradient's
                if sorted(names) == sorted(map(str, symbols)):
                    symbols = [{str(s): s for s in symbols}[name] for name in names]
            self.use_variables(symbols)
        return values

    def read(self, part: Any, name: str, arguments: Sequence[Any] | None = None) -> Nested:
        """Terms, in nested lists if there are several."""
        if isinstance(part, list | tuple):
            return [self.read(item, name, arguments) for item in part]
        if isinstance(part, Term):  # from text
            return part
        if arguments is None:
            part, arguments = self._with_arguments(part)
        try:
            with self.clock.enforced():
                if not is_function(part):
                    self.expressions.remember(part)
                    with building_in(Context(self.expressions)):
                        return as_terms(part)
                if isinstance(part, sp.Lambda | sp.FunctionClass):
                    return self.read(part(*mapped(self.expressions.shown, tuple(arguments))), name)
                return self._read_callable(part, name, arguments)
        except OutOfTime as reason:
            raise TooLarge(f"{reason} while {name} was being read") from None
        except RecursionError:
            raise TooLarge(f"{name} is nested too deeply") from None

    def _known(self) -> dict[str, Expr]:
        """The variables and parameters by name, whichever part brings them in.

        A callable does so by an argument beyond the variables, or one that is another's default.
        """
        functions = [] if self.on_arrays else list(filter(is_function, self._pieces))
        variables, taken = set(map(str, self.symbols)), [set(_own_names(f)) for f in functions]
        defaults = {p.name for f in functions for p in _defaults(f)}
        further = {n for own in taken for n in own if variables < own or n in defaults}
        read = make("add", *(t for program in self.programs for t in program.results)).symbols
        found = *map(self.symbol, further), *map(self.expressions.shown, read)
        return {str(s): s for s in (*found, *self._given(), *self.symbols)}

    def _with_arguments(self, part: Any) -> tuple[Any, Sequence[Term]]:
        """The variables in turn, unless a callable's parameters all name symbols.

        A default gives way to the symbol of its name.
        """
        names, known = _own_names(part), self._known()
        variables, defaults = list(map(str, self.symbols)), _defaults(part)
        named = [p.name for p in defaults if p.name in known]
        room = len(names) + sum(p.kind <= p.POSITIONAL_OR_KEYWORD for p in defaults)
        is_in_turn = self.on_arrays or not named and names == variables[: len(names)]
        if is_in_turn and len(names) <= len(variables) <= room:  # as the drivers call it
            return part, self.variables
        if not names + named or not known.keys() >= set(names):
            return part, self.variables

        def with_keywords(*xs: Any) -> Any:
            return part(*xs[: len(names)], **dict(zip(named, xs[len(names) :], strict=True)))

        arguments = [self.expressions.read(known[name]) for name in names + named]
        return with_keywords if named else part, arguments

    def _read_callable(
        self, function: Callable[..., Any], name: str, arguments: Sequence[Any]
    ) -> Nested:
        if self._keeps_state:
            raise Unreadable(KEEPS_STATE)
        try:
            result, habits = read_callable(function, arguments, self.expressions, floats=self.real)
        except Unreadable:
            raise
        except Exception as error:
            raise _explained(error, function, arguments) from None
        terms, self._keeps_state = flat(result), habits.keeps_state
        if habits.asks_type and self.on_arrays:
            raise Unreadable(
                f"{name} asks for its argument's type, so it may not be the same on all numbers"
            )
        if habits.differs_by_type and not self.only_scalars:
            self.unread.append(f"{name} asks for its argument's type, and may differ on another")
        if self.real and not habits.uses_sympy:
            self.on_floats.update(t for t in terms if IMAGINARY not in subterms(t))
        if not isinstance(function, Rule) or not function.is_shipped:
            arrays = self.on_arrays or len(arguments) == 1 and not self.only_scalars
            kinds = ("sympy",) if habits.uses_sympy else ("float", "numpy", *["array"] * arrays)
            self.programs.append(Program(name, function, arguments, terms, kinds))
        return result

    def scalar(self, part: Any, name: str) -> Term:
        return self.shaped(self.read(part, name), 1, name)[0]

    @staticmethod
    def shaped(formulas: Any, count: int, name: str) -> list[Term]:
        entries = flat(formulas)
        if len(entries) != count:
            raise ValueError(
                f"{name} must have {count} {'entry' if count == 1 else 'entries'}, "
                f"but has {len(entries)}"
            )
        return [building.as_number(entry) for entry in entries]

    def goal(self, name: str, formula: Term, *parts: tuple[Term, tuple[Term, ...]]) -> Goal:
        return Goal(name, formula, parts, formula in self.on_floats)

    def derivatives(self, gradient: Any, hessian: Any) -> list[Goal]:
        xs, n, names = self.variables, len(self.symbols), ", ".join(map(str, self.symbols))
        slopes = self.shaped(self.read(gradient, "the gradient"), n, f"the gradient in ({names})")
        goals = [self.goal(f"gradient[{i}]", g, (ONE, (xs[i],))) for i, g in enumerate(slopes)]
        if hessian is not None:
            rows = self.read(hessian, "the Hessian")
            if isinstance(rows, list) and any(
                isinstance(row, list) and len(row) != n for row in rows
            ):
                raise ValueError(f"the Hessian in ({names}) must be {n} lists of {n} entries")
            for k, h in enumerate(self.shaped(rows, n * n, f"the Hessian in ({names})")):
                i, j = divmod(k, n)
                goals.append(
                    self.goal(f"hessian[{i},{j}]", h, (ONE, (xs[min(i, j)], xs[max(i, j)])))
                )
        return goals

    def condition(self, where: Any) -> Term:
        value = self.programs[:1] if self._pieces and is_function(self._pieces[0]) else []
        if any(isinstance(c, bool) for c in flat(where)):
            self.notes.append("where is a plain truth value: for == and != write sympy.Eq and Ne")
        conditions = [] if where is None else flat(self.read(where, WHERE))
        for c in conditions:
            if not building.is_condition(c):
                raise TypeError(
                    f"where must be a condition, such as x > 0, but is {self.expressions.shown(c)}"
                )
            for program in value:
                if stray := c.symbols - make("add", *self.variables, *program.results).symbols:
                    raise ValueError(
                        f"where is about {min(s.data.name for s in stray)}, "
                        f"but the function's variables are {self.symbols}"
                    )
        return _all(conditions)

    def claim(self, value: Term, goals: Sequence[Goal], where: Term) -> Claim:
        """The claim, with each float in its best reading and each symbol's own assumptions."""
        claim = Claim(value, self.variables, tuple(goals), where, self.real)
        assumed = [c for c in self.expressions.conditions if c.symbols <= claim.symbols]
        claim = dataclasses.replace(claim, where=_all([where, *assumed]))
        better = self.expressions.floats.settle(claim.terms) | self._ordered_symbols(claim)
        if not better:
            return claim

        def new(t: Any) -> Any:
            return mapped(lambda u: replace(u, better), t)

        self.programs = [
            dataclasses.replace(p, arguments=new(tuple(p.arguments)), results=new(tuple(p.results)))
            for p in self.programs
        ]
        goals = [dataclasses.replace(g, formula=new(g.formula), parts=new(g.parts)) for g in goals]
        return Claim(new(value), new(claim.variables), tuple(goals), new(claim.where), self.real)

    def _ordered_symbols(self, claim: Claim) -> dict[Term, Term]:
        """Only real numbers have an order, so `where` makes those symbols real that it orders."""
        found, todo = {}, [claim.where]
        for c in todo:
            todo += c.args if c.op == "and" else ()
            if c.op == "compare" and c.data not in (ZERO, NONZERO):
                for s, other in (c.args, c.args[::-1]):
                    if s.op == "symbol" and not s.data.real and other.op == "number":
                        found[s] = symbol(s.data.name)
                        self.expressions.alias(found[s], s)
        return found


def _own_names(part: Any) -> list[str]:
    """The parameters of a function that the user wrote."""
    if isinstance(part, sp.Lambda):
        return list(map(str, part.variables))
    inner = part.func if isinstance(part, functools.partial) else part
    is_written = hasattr(inner, "__code__") or hasattr(type(inner).__call__, "__code__")
    return parameter_names(part) or [] if is_written and not isinstance(inner, Rule) else []


def _defaults(part: Any) -> list[inspect.Parameter]:
    parameters = inspect.signature(part).parameters if hasattr(part, "__code__") else {}
    return [p for p in parameters.values() if p.default is not p.empty]


def _all(conditions: Sequence[Term]) -> Term:
    conditions = [c for c in conditions if c is not TRUE]
    return conditions[0] if len(conditions) == 1 else make("and", *conditions)


def _explained(
    error: Exception, function: Callable[..., Any], arguments: Sequence[Any]
) -> Exception:
    """An error while tracing is the user's own only if the callable fails on numbers too."""
    on_floats = Unreadable(f"a function works on floats only ({first_line(error)})")
    trials = [(x, on_floats) for x in (0.5, 2.0, -0.5)]
    failures = []
    for x, reason in [
        *trials,
        (np.linspace(0.25, 0.75, 3), NeedsShapes("its argument as an array")),
    ]:
        try:
            with warnings.catch_warnings(action="ignore"):
                results = flat(function(*filled(arguments, dict.fromkeys(flat(arguments), x))))
            if all(hasattr(y, "__float__") or isinstance(y, complex) for y in results):
                return reason
        except Exception as failure:
            failures.append(failure)
    # These points may all lie outside its domain.
    is_outside = [
        isinstance(e, ValueError | ArithmeticError) and str(e) != str(error) for e in failures[:3]
    ]
    return on_floats if is_outside == [True] * 3 else error
