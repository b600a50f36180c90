"""One judge for each kind of question. It reads the teacher's part when it is made."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from hdsym.errors import is_deliberate
from hdsym.kernel.balls import Balls, to_flint
from hdsym.kernel.certificate import Goal
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import ONE, TRUE, Term, make, replace
from hdsym.reading import Unreadable
from hdsym.reading.callables import flat
from hdsym.reading.text import Parser
from hdsym.reading.vocabulary import FormulaError
from hdsym.teaching import student_code, typed
from hdsym.teaching.feedback import UNANSWERED, Feedback, Told, from_verdict, plainly
from hdsym.teaching.student_code import SAMPLES, Function, is_blank, tried, unreadable
from hdsym.theorem import verify_theorem
from hdsym.verification import Verdict, verify_jvp, verify_overload, verify_vjp
from hdsym.verification.arrays.verify import argument_names, checked_shapes
from hdsym.verification.judge import judge
from hdsym.verification.problem import Problem, is_function

_GUARD = Fraction(1, 10**5)
"""A student's guard may refuse numbers that are this close to 0."""


class Judge:
    count = 1
    """How many parts an answer has."""
    forbidden: Sequence[str] = (*student_code.DRIVERS, *student_code.NUMBERS)

    def __call__(self, answer: Any) -> list[Feedback]:
        """Feedback on each part."""
        raise NotImplementedError


def require_code(answer: Any, kind: str = "function") -> None:
    if not is_function(answer):
        raise Told("unreadable", f"this exercise wants a {kind}: give its name, without brackets.")


def graded(decide: Callable[[Function], Feedback], f: Function, points: Sequence[Any]) -> Feedback:
    """`decide(f)` for a student's code. `points` are plain arguments, which show its own errors."""
    failure, errors = tried([functools.partial(f, *p) for p in points]), list[Exception]()
    found = None
    for version in (f, student_code.without_floats(f)):
        try:
            found = decide(student_code.watching(version, errors))
        except Unreadable as reason:
            message = f"your code could not be followed for certain: {reason}."
            found = Feedback("undecided", plainly(message))
        except Exception as error:
            if cause := failure or next(iter(errors), None):
                raise unreadable(cause) from None
            raise Told("unreadable", f"{str(error).rpartition('parts, ')[2]}.") from None
        if found.status != "undecided":
            return found
    assert found is not None
    if failure:
        raise unreadable(failure)
    return found


def despite_guards(
    problem: Problem, value: Term, goals: Sequence[Goal], where: Term = TRUE
) -> Verdict:
    """An answer may refuse numbers that are nearly 0, if it is right wherever it has a value."""
    verdict = judge(problem, value, goals, where)
    if not verdict.mistakes or "no value" not in verdict.mistakes[0].diagnosis:
        return verdict
    away = [(x > _GUARD) | (x < -_GUARD) for x in problem.variables]
    answered = [make("defined", goal.formula, data=False) for goal in goals]
    with contextlib.suppress(ValueError):  # for an answer that has no value anywhere
        if not (verdict := judge(problem, value, goals, make("and", where, *away))):
            return verdict
        return judge(problem, value, goals, make("and", where, *answered))
    return verdict


@contextlib.contextmanager
def _unreadable_if_it_fails() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, Unreadable) as error:
        raise Told("unreadable", f"{error}.") from None


class Formulas(Judge):
    """Formulas against a reference, or against its derivatives."""

    def __init__(
        self, reference: Any, variables: Any, domain: str, where: Any, order: int, tolerance: float
    ) -> None:
        self.reference, self.where, self.order, self.tolerance = reference, where, order, tolerance
        self.counts, self.domain = domain == "counts", domain
        facts = {"counts": {"integer": True, "positive": True}, "integers": {"integer": True}}
        self.domain = "real" if domain in facts else domain
        self.symbols = Problem(self.domain, variables).symbols
        if domain in facts:
            self.symbols = [sp.Symbol(s.name, **facts[domain]) for s in self.symbols]
        self.names = [s.name for s in self.symbols]
        problem, values, _ = self._problem()
        self.values = list(map(problem.expressions.shown, values))
        self.count = len(values) * len(self.symbols) ** order
        is_matrix = len(self.symbols) > 1 and (order == 2) != (len(values) > 1) and order
        self.columns = len(self.symbols) if is_matrix else 0
        is_gradient = order == 1 and len(values) == 1 < len(self.names)
        self.labels = list(map(typed.by, self.names)) if is_gradient else []
        """For each entry, a pattern for what may stand before its = sign."""
        self.needed_at: list[int] = []
        """Values of the one variable at which a pole of the answer is not excused."""
        if not 0 <= tolerance < 1 or tolerance and (order or any(t.symbols for t in values)):
            raise ValueError("a tolerance is a number from 0 to 1, for a solution that is numeric")

    def _problem(self) -> tuple[Problem, list[Term], Term]:
        problem = Problem(self.domain, self.symbols)
        problem.only_scalars = True
        values = self._read(problem, self.reference)
        if self.where is None:
            return problem, values, TRUE
        return problem, values, problem.condition(self._read(problem, self.where, condition=True))

    def _read(self, problem: Problem, x: Any, *, condition: bool = False) -> list[Term]:
        """Flat terms in our symbols: the student's symbols count by name."""
        if isinstance(x, list | tuple | sp.MatrixBase | np.ndarray | sp.NDimArray):
            return [t for item in flat(x) for t in self._read(problem, item, condition=condition)]
        if isinstance(x, str):
            parser = Parser(problem.expressions, self.symbols)
            if condition:
                return [parser.condition(x)]
            with contextlib.suppress(FormulaError):
                return [parser.formula(x)]
            return list(map(parser.formula, typed.entries(x, self.names)))
        if isinstance(x, sp.Basic) and not is_function(x):
            if x.has(sp.Derivative):
                raise ValueError("it holds a derivative that is not worked out")
            known = {"e": sp.E} | dict(zip(self.names, self.symbols, strict=True))
            x = x.rhs if isinstance(x, sp.Eq) and not condition else x
            x = x.xreplace(
                {
                    s: known.get(s.name, known.get(s.name.replace("_", ""), s))
                    for s in x.free_symbols
                }
            )
        terms = flat(problem.read(x, "the function"))
        renamed = dict(zip(self.names, problem.variables, strict=True))
        if unknown := {s.data.name for t in terms for s in t.symbols} - set(renamed):
            raise ValueError(
                f"it uses {', '.join(sorted(unknown))}, but the names are {', '.join(self.names)}"
            )
        return [replace(t, {s: renamed[s.data.name] for s in t.symbols}) for t in terms]

    def __call__(self, answer: Any) -> list[Feedback]:
        if is_function(answer) and not isinstance(answer, sp.Basic):
            found: list[Feedback] = []

            def decide(f: Function) -> Feedback:
                found[:] = self._compared(f)
                return max(found, key=lambda part: part.status == "undecided")

            points = [
                [round(abs(x)) + k if self.counts else x + k for k in range(len(self.names))]
                for x in SAMPLES
            ]
            f = student_code.by_name(answer, self.names)
            whole = graded(decide, f, points)
            if self.columns and found and all(found):
                self._require_shape(student_code.first_result(f, points))
            return found or [whole] * self.count
        self._refuse_leftovers(answer)
        answer = typed.in_order(answer, self.labels) if self.labels else answer
        if self.columns and not is_blank(answer):
            self._require_shape(answer)
        entries = flat(answer)
        if len(entries) != self.count or self.count == 1:
            if is_blank(answer):
                raise Told(*UNANSWERED)
            with _unreadable_if_it_fails():
                return self._compared(answer)
        troubles = list(map(self._trouble_with, entries))  # one bad entry spoils no other
        with _unreadable_if_it_fails():
            parts = self._compared(
                [0 if t is not None else x for x, t in zip(entries, troubles, strict=True)]
            )
        return [part if t is None else t for part, t in zip(parts, troubles, strict=True)]

    def _trouble_with(self, entry: Any) -> Feedback | None:
        try:
            with _unreadable_if_it_fails():
                if not is_blank(entry):
                    self._read(self._problem()[0], entry)
                    return None
        except Told as told:
            return told.feedback
        return Feedback(*UNANSWERED)

    def _require_shape(self, answer: Any) -> None:
        """A flat list may hold the rows one after another. Rows must be the right ones."""
        rows = answer.tolist() if hasattr(answer, "tolist") else answer
        if isinstance(answer, str):
            with _unreadable_if_it_fails():
                rows = [row for row in typed.rows(answer, self.names) if len(row) > 1] or None
            rows = rows if len(flat(rows)) == self.count else None  # (y), (x) are no rows
        if not isinstance(rows, list | tuple) or len(rows) < 2:
            return
        lengths = {len(row) for row in rows if isinstance(row, list | tuple)}
        if lengths and lengths not in ({1}, {self.columns}):
            raise Told("wrong", "each row must have one entry for each variable.")

    def _refuse_leftovers(self, answer: Any) -> None:
        """h**2 without quotes is a number if some earlier cell has set h."""
        entries = flat(answer)
        numeric = all(isinstance(x, float | complex) for x in entries)
        is_computed = numeric and (
            len(entries) != self.count or any(x.real % 0.5 or abs(x) > 1e9 for x in entries)
        )
        if is_computed and any(value.free_symbols for value in self.values) and not self.order:
            raise Told(
                "unreadable",
                f"your answer is a plain number, so {self.names[-1]} may have a value from an "
                f'earlier cell. Put the formula in quotes, as in "2{self.names[-1]}".',
            )

    def _compared(self, answer: Any) -> list[Feedback]:
        problem, values, where = self._problem()
        orders = list(itertools.product(problem.variables, repeat=self.order))
        given = problem.shaped(self._read(problem, answer), self.count, "your answer")
        found = []
        for k, ((value, by), formula) in enumerate(
            zip(itertools.product(values, orders), given, strict=True)
        ):
            goal = problem.goal(self._name_of(k), formula, (ONE, by))
            verdict = despite_guards(problem, value, [goal], where)
            if self.counts and verdict.status == "undecided":
                verdict = _by_parity(problem, value, goal, where) or verdict
            part, shown = from_verdict(verdict), problem.expressions.shown(formula)
            if not part and self._is_close(shown, self.values[k % len(self.values)]):
                part = Feedback("correct", "close enough.")
            for q in self.needed_at if part else ():
                if not _has_value(formula, problem.variables[0], q):
                    part = Feedback("wrong", f"at {self.names[0]} = {q} your answer has no value.")
            found.append(dataclasses.replace(part, reading=() if is_function(answer) else (shown,)))
        return found

    def _name_of(self, k: int) -> str:
        if self.columns:
            return f"entry in row {k // self.columns + 1}, column {k % self.columns + 1},"
        return "answer" if self.count == 1 else f"entry {k + 1}"

    def _is_close(self, given: Any, true: Any) -> bool:
        if not self.tolerance or given.free_symbols or not given.is_finite:
            return False
        return abs(complex(given - true)) <= (1 + 1e-9) * self.tolerance * (abs(complex(true)) or 1)


def _has_value(formula: Term, x: Term, q: int) -> bool:
    try:
        with contextlib.suppress(Unknown):
            Balls({x: to_flint(q)})(formula)
    except Undefined:
        return False
    return True


def _by_parity(problem: Problem, value: Term, goal: Goal, where: Term) -> Verdict | None:
    """A proof for even and odd counts apart, which settles a rounding such as n(n − 1) // 2."""
    for counts in itertools.product(*((2 * n, 2 * n - 1) for n in problem.variables)):
        new = dict(zip(problem.variables, counts, strict=True))
        case = dataclasses.replace(goal, formula=replace(goal.formula, new))
        if not (verdict := judge(problem, replace(value, new), [case], replace(where, new))):
            return None
    return verdict


class Overload(Judge):
    def __init__(self, value: Any, parts: int, where: Any, solution: Any = None) -> None:
        if parts not in (2, 4):
            raise ValueError(f"parts must be 2 or 4, not {parts!r}")
        self.value, self.parts, self.where, self.solution = value, parts, where, solution
        problem = Problem("real", None, value, where)
        term = problem.scalar(value, "the value")
        self.arity = len(problem.symbols) or len(term.symbols)
        problem.condition(where if problem.symbols else None)

    def __call__(self, answer: Any) -> list[Feedback]:
        require_code(answer)
        if isinstance(answer, type) and is_function(self.value):  # a class that has the operator
            kind = answer
            answer = lambda *args: self.value(*(kind(*a) for a in args))  # noqa: E731
        return [self.of_tuples(student_code.as_overload(answer, self.parts, self.arity))]

    def of_tuples(self, f: Function) -> Feedback:
        points = [[(x + j,) * self.parts for j in range(self.arity)] for x in SAMPLES]
        return graded(self._decide, f, points)

    def _verified(self, f: Function, *more: Any) -> Verdict:
        where = [c for c in (self.where, *more) if c is not None] or None
        return verify_overload(f, self.value, parts=self.parts, where=where)

    def _decide(self, f: Function) -> Feedback:
        verdict = self._verified(f)
        if (
            verdict.mistakes
            and "no value" in verdict.mistakes[0].diagnosis
            and is_function(self.value)
        ):
            away = self._verified(f, lambda *xs: [abs(x) > float(_GUARD) for x in xs])
            if not away or not self.solution:
                return from_verdict(away if away.mistakes else verdict)
            if verdict := self._verified(functools.partial(_or_else, f, self.solution)):
                return Feedback("correct", "proved, wherever your guard lets a number through.")
        return from_verdict(verdict)


def _or_else(f: Function, other: Function, *args: Any) -> Any:
    try:
        if (y := f(*args)) is not None and not any(type(x) is float and x != x for x in flat(y)):
            return y
    except Exception as error:
        if not is_deliberate(error):
            raise
    return other(*args)


class Theorem(Judge):
    def __call__(self, answer: Any) -> list[Feedback]:
        require_code(answer)
        results, errors = list[Any](), list[Exception]()

        def overload(g: Any, x: Any) -> Any:
            results.append(y := student_code.by_name(answer, ["g", "x"])(g, x))
            return getattr(y, "parts", y)

        try:
            found = from_verdict(verify_theorem(overload=student_code.watching(overload, errors)))
        except Told:
            raise
        except Exception as error:
            found = Feedback("unreadable", "your rule must return four parts, each a number.")
            if isinstance(error, Unreadable):
                found = Feedback("undecided", f"your rule could not be followed: {error}.")
        if (
            all(map(is_blank, results))
            and (results or not errors)
            and found.status != "undecided"
            or results
            and all(map(is_blank, results))
        ):
            raise Told(*UNANSWERED)
        if errors and not results and not isinstance(errors[0], Unreadable):
            raise unreadable(errors[0])
        return [found]


class ArrayDerivative(Judge):
    def __init__(self, kind: str, f: Function, shapes: Any, where: Any) -> None:
        self.kind, self.f, self.shapes, self.where = kind, f, checked_shapes(shapes), where
        self.names = argument_names(f, len(self.shapes))
        if failure := tried([functools.partial(f, *xs) for xs in self._points()]):
            raise failure

    def _points(self) -> Iterator[list[Any]]:
        named = sorted({n for shape in self.shapes for n in shape if isinstance(n, str)})
        sizes: dict[Any, int] = {name: 2 + k for k, name in enumerate(named)}
        for seed in range(3):
            draw = np.random.default_rng(seed).uniform
            yield [draw(0.2, 1, [sizes.get(n, n) for n in shape])[()] for shape in self.shapes]  # type: ignore[arg-type]

    def _direction(self, xs: list[Any]) -> Any:
        return self.f(*xs) if self.kind == "vjp" else xs[0] if len(xs) == 1 else tuple(xs)

    def __call__(self, answer: Any) -> list[Feedback]:
        require_code(answer)
        f = student_code.by_name(answer, ["g" if self.kind == "vjp" else "t", *self.names], spare=0)
        failure = tried([functools.partial(f, self._direction(xs), *xs) for xs in self._points()])
        if failure and not isinstance(failure, ValueError):
            raise unreadable(failure)
        verify = verify_vjp if self.kind == "vjp" else verify_jvp
        verdict = verify(
            self.f, student_code.watching(f, []), self.shapes, where=self.where, timeout=10
        )
        found = from_verdict(verdict, on_arrays=True)
        if failure:  # which says more than a wrong number on square arrays does
            shapes = ", ".join(str(np.shape(x)) for x in next(self._points()))
            message = f"for the shapes {shapes}, {unreadable(failure).feedback.message}"
            return [Feedback("wrong", message, counterexample=found.counterexample)]
        return [found]
