"""What a judge is, and those of single rules. Each reads the teacher's part when it is made."""

from __future__ import annotations

import contextlib
import copy
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from hdsym.errors import is_deliberate
from hdsym.kernel.certificate import Goal
from hdsym.kernel.terms import TRUE, Term, make
from hdsym.reading import Unreadable
from hdsym.reading.callables import flat
from hdsym.rules.core import parameter_names
from hdsym.teaching import student_code
from hdsym.teaching.feedback import (
    NO_VALUE,
    PROVED,
    UNANSWERED,
    Feedback,
    Told,
    from_verdict,
    plainly,
)
from hdsym.teaching.student_code import SAMPLES, Function, is_blank, tried, unreadable
from hdsym.theorem import verify_theorem
from hdsym.verification import Verdict, verify_jvp, verify_overload, verify_vjp
from hdsym.verification.arrays.verify import argument_names, checked_shapes
from hdsym.verification.judge import judge
from hdsym.verification.problem import Problem, is_function

_GUARD = Fraction(1, 10**5)
"""A student's guard may refuse numbers that are this close to 0."""
_GUARDED = Feedback("correct", "proved, wherever your guard lets a number through.")
_SPANS = [(0.2, 1), (1, 4), (-1, -0.2), (-4, -1), (-3, 3), (10, 100), (-100, 100)]
"""Of the entries of the plain arrays on which a rule is tried."""


class Judge:
    count = 1
    """How many parts an answer has."""
    forbidden: Sequence[str] = (*student_code.DRIVERS, *student_code.NUMBERS)

    def __call__(self, answer: Any) -> list[Feedback]:
        """Feedback on each part."""
        raise NotImplementedError

    def in_order(self, answer: Any) -> Any:
        """A correct answer, in the form in which a notebook goes on to call it."""
        return answer


def require_code(answer: Any, kind: str = "function") -> None:
    if not is_function(answer):
        raise Told("unreadable", f"this exercise wants a {kind}: give its name, without brackets.")


def graded(decide: Callable[[Function], Feedback], f: Function, points: Sequence[Any]) -> Feedback:
    """`decide(f)` for a student's code. `points` are plain arguments, which show its own errors."""
    calls = [functools.partial(f, *p) for p in points]
    failure, errors = tried(calls), list[Exception]()
    found = None
    for version in (f, student_code.without_floats(f)):
        try:
            found = decide(student_code.watching(version, errors))
        except Unreadable as reason:
            message = f"your code could not be followed for certain: {reason}."
            found = Feedback("undecided", plainly(message))
        except Exception as error:
            if found is not None:  # the stand-ins may be to blame
                break
            if cause := failure or next(iter(errors), None):
                raise unreadable(cause) from None
            raise Told("unreadable", f"{str(error).rpartition('parts, ')[2]}.") from None
        if found and (slip := student_code.crash(calls)):
            raise unreadable(slip)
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
    inputs = dict.fromkeys((*problem.variables, *value.symbols))  # with the plain constants
    away = [(x > _GUARD) | (x < -_GUARD) for x in inputs]
    answered = [make("defined", goal.formula, data=False) for goal in goals]
    with contextlib.suppress(ValueError):  # for an answer that has no value anywhere
        if not (verdict := judge(problem, value, goals, make("and", where, *away))):
            return verdict
        return judge(problem, value, goals, make("and", where, *answered))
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
                return _GUARDED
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
    def __init__(self, kind: str, f: Function, shapes: Any, where: Any, solution: Any) -> None:
        self.kind, self.f, self.shapes, self.where = kind, f, checked_shapes(shapes), where
        self.solution = solution
        names = argument_names(f, len(self.shapes))
        usual = ("g", "cotangent") if kind == "vjp" else ("t", "tangent")
        self.names = [next(name for name in usual if name not in names), *names]
        if failure := tried([functools.partial(f, *xs) for xs in self._drawn()]):
            raise failure

    def _drawn(self) -> Iterator[list[Any]]:
        named = sorted({n for shape in self.shapes for n in shape if isinstance(n, str)})
        sizes: dict[Any, Any] = {name: 2 + k for k, name in enumerate(named)}
        draw = np.random.default_rng(0).uniform
        for low, high in _SPANS * 2:
            yield [draw(low, high, [sizes.get(n, n) for n in shape])[()] for shape in self.shapes]

    def _is_claimed(self, xs: list[Any]) -> bool:
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            conditions = flat(self.where(*xs)) if self.where else []
            return all(conditions) and all(np.isfinite(flat(self.f(*xs))))
        return False

    def _calls(self, rule: Function, points: Iterable[list[Any]]) -> list[Callable[[], Any]]:
        """The rule on plain arrays, at those of the points that the exercise is about."""

        def call(xs: list[Any]) -> Any:
            tangent = xs[0] if len(xs) == 1 else tuple(xs)
            return rule(copy.deepcopy(self.f(*xs) if self.kind == "vjp" else tangent), *xs)

        return [functools.partial(call, xs) for xs in points if self._is_claimed(xs)]

    def _verified(self, rule: Function) -> Verdict:
        verify = verify_vjp if self.kind == "vjp" else verify_jvp
        rule = student_code.watching(rule, [])
        return verify(self.f, rule, self.shapes, where=self.where, timeout=10)

    def _is_only_a_guard(self, rule: Function, verdict: Verdict) -> bool:
        """The rule refuses the counterexample, but no ordinary point, and none close by."""
        if not verdict.counterexample or verdict.mistakes[0].claimed != "no value":
            return False
        xs = [np.array(verdict.counterexample[name], float)[()] for name in self.names[1:]]
        if not is_deliberate(tried(self._calls(rule, [xs])) or Exception()):
            return False
        shake = np.random.default_rng(0).uniform
        near = [[x + shake(-0.05, 0.05, np.shape(x)) for x in xs] for _ in range(8)]
        return not any(tried([call]) for call in self._calls(rule, [*near, *self._drawn()]))

    def _gap(self, rule: Function) -> str:
        """A point with an array of zeros or ones at which the function has a value, but no rule.

        A proof may leave it out, if a step of the function has a kink there.
        """
        drawn = next(self._drawn())
        for (k, name), entry in itertools.product(enumerate(self.names[1:]), (0.0, 1.0)):
            xs = copy.deepcopy(drawn)
            xs[k] = np.full_like(drawn[k], entry)[()]
            for call in self._calls(rule, [xs]):
                y = student_code.first_result(call, [()])
                if y is None or not np.isfinite(np.array(flat(y), float)).all():
                    return f"{name} = {np.full_like(drawn[k], entry, int).tolist()}"
        return ""

    def _graded(self, rule: Function) -> Feedback:
        failure = tried(self._calls(rule, self._drawn()))
        if failure and not isinstance(failure, ValueError):
            return unreadable(failure).feedback
        found = from_verdict(verdict := self._verified(rule), on_arrays=True)
        if failure:  # which says more than a wrong number on square arrays does
            shapes = ", ".join(str(np.shape(x)) for x in next(self._drawn()))
            message = f"for the shapes {shapes}, {unreadable(failure).feedback.message}"
            return Feedback("wrong", message, counterexample=found.counterexample)
        if found.message == PROVED and (gap := self._gap(rule)):
            return Feedback("correct", f"proved, except for points such as {gap}, {NO_VALUE}.")
        if not self._is_only_a_guard(rule, verdict):
            return found
        if not self.solution:
            return Feedback("undecided", "your guard is in the way of a proof. Leave it out.")
        model = self.in_order(self.solution)
        verdict = self._verified(functools.partial(_or_else, rule, model))
        return _GUARDED if verdict else from_verdict(verdict, on_arrays=True)

    def in_order(self, answer: Any) -> Function:
        return student_code.by_name(answer, self.names, spare=0)

    def __call__(self, answer: Any) -> list[Feedback]:
        require_code(answer)
        question = student_code.other_parameters(parameter_names(answer) or [], self.names)
        places = student_code.named_places(answer, self.names)
        if (arguments := [k for k in places if k]) != sorted(arguments):
            raise question  # the order of the results would be in doubt too
        found = self._graded(rule := self.in_order(answer))
        if not found and 0 not in places:  # then the direction may be the first or the last
            for other in (answer, lambda direction, *xs: answer(*xs, direction)):
                with contextlib.suppress(Told, ValueError):
                    if other is not rule and self._graded(other):
                        return [question.feedback]
        return [found]
