"""Judges for a student's own library: a number class, a reverse-mode engine, a Hessian loop."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import inspect
import itertools
import math
import operator
import random
import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from hdsym.arrays import where
from hdsym.derivatives import hessian as true_hessian
from hdsym.kernel.terms import ONE, Term
from hdsym.numbers import Dual
from hdsym.reading.callables import flat
from hdsym.rules import SHIPPED
from hdsym.teaching import student_code
from hdsym.teaching.feedback import PROVED, Feedback, Told, from_verdict
from hdsym.teaching.judges import Judge, despite_guards, graded, require_code
from hdsym.teaching.student_code import SAMPLES, Function, parts_of
from hdsym.verification.problem import Problem
from hdsym.verification.verify import overload_goals

Programs = Mapping[str, Function]
"""By name. A parameter that is called `c` gets a plain number, and the others the student's."""


def _in_place(update: Function) -> Function:
    """It works on a sum, since it may change its left operand."""
    return lambda a, b: None if (u := a + b) is None else update(u, b)


OPERATORS: dict[str, Function] = {
    "a + b": lambda a, b: a + b,
    "a * b": lambda a, b: a * b,
    "a ** 2": lambda a: a**2,
    "a ** 5": lambda a: a**5,
    "a ** 1": lambda a: a**1,
    "a ** 0": lambda a: a**0,
    "a ** -1": lambda a: a**-1,
    "a ** -2": lambda a: a**-2,
    "a ** -3": lambda a: a**-3,
    "a ** 0.5": lambda a: a**0.5,
    "a ** 1.5": lambda a: a**1.5,
    "a ** -0.5": lambda a: a**-0.5,
    "-a": lambda a: -a,
    "a - b": lambda a, b: a - b,
    "a / b": lambda a, b: a / b,
    "a + c": lambda a, c: a + c,
    "c + a": lambda a, c: c + a,
    "a * c": lambda a, c: a * c,
    "c * a": lambda a, c: c * a,
    "a - c": lambda a, c: a - c,
    "c - a": lambda a, c: c - a,
    "a / c": lambda a, c: a / c,
    "c / a": lambda a, c: c / a,
    "a * a - a": lambda a: a * a - a,
    "a - a + a / a": lambda a: a - a + a / a,
    "u += b for u = a + b": _in_place(operator.iadd),
    "u -= b for u = a + b": _in_place(operator.isub),
    "u *= b for u = a + b": _in_place(operator.imul),
    "u /= b for u = a + b": _in_place(operator.itruediv),
}


def _rejoining(a: Any, b: Any) -> Any:
    u = a * b
    v = (u + a) * b
    return u * (v * v) + (a + u)


def _iterating(a: Any, b: Any) -> Any:
    for _ in range(3):
        a = a * b + a
    return a


def _branching(a: Any, b: Any) -> Any:
    u = a * b
    return u * u + a if u.data > 1 else (u + b) * a


def _discarding(a: Any, b: Any) -> Any:
    u = a * a
    _ = u * b
    return u * a


def _tangled(a: Any, b: Any) -> Any:
    """A sweep in a wrong order is right for many graphs, but hardly for all of these.

    With sums alone the adjoints stay plain numbers, even in a sweep that follows every path.
    """
    chance, total = random.Random(0), a + b
    for _ in range(12):
        steps = [a + b]
        for _ in range(8):
            left, right = chance.sample([steps[-1], chance.choice(steps)], 2)
            steps.append(left + right)
        total = total + steps[-1]
    return total


def _sweeping_twice(a: Any, b: Any) -> Any:
    """As in training: nothing of the first sweep may be left over in the second."""
    at_first = student_code.stored(type(a))
    first = (u := a * b) + a
    built, links = student_code.stored(type(a)), student_code.links(u)
    is_taped = built > at_first
    with contextlib.suppress(AttributeError):  # plain numbers, or a .grad that cannot be set
        a.grad = 0
        first.backward()
        # An engine that records its steps on a tape leaves it to its user to reset them all.
        for node in (a, b, u, first) if is_taped else (a, b, u):
            node.grad = 0
    # A sweep may use up its tape or its graph. What it keeps, it must be able to meet again.
    is_remembered = student_code.stored(type(a)) > built
    is_intact = not is_taped and links.keys() <= student_code.links(u).keys()
    return (u if is_remembered or is_intact else a * b) * a + b


GRAPHS: dict[str, Function] = {
    "a + b": OPERATORS["a + b"],
    "a * b": OPERATORS["a * b"],
    "a * c": OPERATORS["a * c"],
    "a + a, with one input twice": lambda a: a + a,
    "a * b + a, with an input in two steps": lambda a, b: a * b + a,
    "u * u + u for u = a * b, with a step used thrice": lambda a, b: (u := a * b) * u + u,
    "u + u * u for u = a * b": lambda a, b: (u := a * b) + u * u,
    "a program whose paths of different lengths rejoin": _rejoining,
    "a loop of a = a * b + a": _iterating,
    "a program of many sums that share their steps": _tangled,
    "a program with a branch on .data": _branching,
    "a program with a step that the result does not use": _discarding,
    "a second sweep over the same inputs, after their .grad is set to 0": _sweeping_twice,
}
_ALIKE = (1.0, 2.0), (1, 2, 0)
"""Inputs at which many steps of these programs have equal values."""
_METHODS: dict[str, Function] = {"relu": lambda x: where(x > 0, x, 0), "sigmoid": SHIPPED["expit"]}
_SPECIAL = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "**": "pow"}


class _Plain:
    """A plain number with the interface of a student's, on which a program gives the truth."""

    def __init__(self, data: Any) -> None:
        self.data = data

    def __getattr__(self, name: str) -> Any:
        if (function := _METHODS.get(name) or SHIPPED.get(name)) is None:
            raise AttributeError(f"there is no function {name}")
        return lambda: _Plain(function(self.data))

    def __neg__(self) -> _Plain:
        return _Plain(-self.data)


def _on_data(operation: Function, is_reflected: bool) -> Function:
    def method(self: _Plain, other: Any) -> _Plain:
        pair = self.data, other.data if isinstance(other, _Plain) else other
        return _Plain(operation(*(pair[::-1] if is_reflected else pair)))

    return method


for _name, _rule in zip(
    _SPECIAL.values(), "add subtract multiply divide power".split(), strict=True
):
    setattr(_Plain, f"__{_name}__", _on_data(SHIPPED[_rule], False))
    setattr(_Plain, f"__r{_name}__", _on_data(SHIPPED[_rule], True))


def with_methods(programs: Programs, methods: Sequence[str]) -> dict[str, Function]:
    names = methods.split() if isinstance(methods, str) else methods
    return {**programs, **{f"a.{name}()": _calling(name) for name in names}}


def _calling(name: str) -> Function:
    return lambda a: getattr(a, name)()


_AMID = "between other steps that use its operands again"


def _amid(program: Function) -> Function:
    """Alone, an operation can get away with forgetting the chain rule, or changing an operand.

    Here its result is weighted by a further input, of either sign, and its constant is an int.
    """
    names = list(inspect.signature(program).parameters)
    inputs = [name for name in names if name != "c"]

    def longer(*xs: Any) -> Any:
        *own, weight = [x + x for x in xs]
        operands = dict(zip(inputs, own, strict=True))
        y = program(*(operands.get(name, 3) for name in names))
        if not set(dir(type(own[0]))) <= set(dir(type(y))):
            raise TypeError("its result must be of your class")
        return y * weight + own[0] * own[-1]

    kind = inspect.Parameter.POSITIONAL_ONLY
    places = [inspect.Parameter(n, kind) for n in (*inputs, "w" + "_" * ("w" in names))]
    longer.__signature__ = inspect.Signature(places)  # type: ignore[attr-defined]
    return longer


class _Library(Judge):
    """Each program is a part, and is run on symbols."""

    wants = "class"

    def __init__(self, programs: Programs) -> None:
        self.programs, self.count = dict(programs), len(programs)
        for program in programs.values():
            self._problem(program)

    def _problem(self, program: Function) -> tuple[Problem, Term]:
        names = list(inspect.signature(program).parameters)
        problem = Problem("real", names)
        value = problem.scalar(lambda *xs: self._truth(program, names, xs), "the program")
        return problem, value

    def _truth(self, program: Function, names: Sequence[str], xs: Sequence[Any]) -> Any:
        return program(*(x if n == "c" else _Plain(x) for n, x in zip(names, xs, strict=True))).data

    def _check(self, answer: Any, program: Function) -> Feedback:
        raise NotImplementedError

    def __call__(self, answer: Any) -> list[Feedback]:
        require_code(answer, self.wants)
        alone = {name: self._part(answer, name, f) for name, f in self.programs.items()}
        basics = {"a + b", "a * b", *(GRAPHS.keys() & alone.keys())}
        if not all(map(alone.get, basics)):
            return list(alone.values())
        amid = {
            name: self._part(answer, f"{name} is right alone, but not {_AMID}", _amid(f))
            for name, f in self.programs.items()
            if alone[name] and (name in OPERATORS or name not in GRAPHS)
        }
        return [part if amid.get(name, True) else amid[name] for name, part in alone.items()]

    def _part(self, answer: Any, name: str, program: Function) -> Feedback:
        try:
            found = self._check(answer, program)
        except Told as told:
            found = told.feedback
        if found.status == "unreadable" and (missing := _missing(answer, name)):
            found = Feedback("unanswered", f"your class has no method {missing}.")
        elif found.status == "unanswered":
            found = Feedback("unanswered", "this is not written yet, or returns nothing.")
        constant = ", where c is a plain number" * bool(re.search(r"\bc\b", name))
        return (
            found
            if found.message == PROVED
            else dataclasses.replace(found, message=f"{name}{constant}: {found.message}")
        )


def _missing(kind: Any, operation: str) -> str | None:
    """The method that Python looks for in an operation, if a class lacks it."""
    if match := re.fullmatch(r"(\w) (\S+) \S+", operation):
        name = f"__{'r' * (match[1] == 'c')}{_SPECIAL.get(match[2])}__"
    else:
        name = "__neg__" if operation == "-a" else "".join(re.findall(r"^a\.(\w+)\(\)$", operation))
    return name if name and isinstance(kind, type) and not hasattr(kind, name) else None


def _judged(
    problem: Problem,
    value: Term,
    goals: Callable[[list[Term]], Any],
    f: Function,
    arguments: Any,
    count: int,
) -> Feedback:
    problem.only_scalars = True
    results = problem.shaped(problem.read(f, "your code", arguments), count, "its result")
    return from_verdict(despite_guards(problem, value, goals(results)), is_secret=False)


def _refuted_by_a_run(
    f: Function, point: Mapping[str, Any], truth: Mapping[str, Any]
) -> Feedback | None:
    """For what symbols cannot show: the first result on plain numbers that is far off."""
    results = flat(student_code.first_result(f, [list(point.values())]))
    for (name, true), y in zip(truth.items(), results, strict=False):
        if isinstance(y, Real) and not math.isclose(y, true, rel_tol=1e-4, abs_tol=1e-4):
            at = ", ".join(f"{variable} = {x}" for variable, x in point.items())
            message = f"at {at} your {name} gives {y:g}, but it should be {true:g}."
            exact = {sp.Symbol(s, real=True): sp.Rational(x) for s, x in point.items()}
            return Feedback("wrong", message, counterexample=exact)
    return None


class NumberClass(_Library):
    def __init__(self, programs: Programs, parts: int) -> None:
        if parts not in (2, 4):
            raise ValueError(f"parts must be 2 or 4, not {parts!r}")
        self.parts = parts
        super().__init__(programs)

    def _check(self, answer: Any, program: Function) -> Feedback:
        names = list(inspect.signature(program).parameters)

        def overload(*args: Any) -> Any:
            y = program(*(answer(*a) if isinstance(a, tuple) else a for a in args))
            if type(y) in (int, float):
                raise TypeError("its result must be of your class, even if it is a constant")
            return None if y is None or y is NotImplemented else parts_of(y, self.parts)

        def decide(f: Function) -> Feedback:
            problem, value = self._problem(program)
            seeds = {x: problem.seed(x, self.parts) for x in problem.symbols if x.name != "c"}
            arguments = [seeds.get(x) or problem.expressions.read(x) for x in problem.symbols]
            problem.use_variables(list(seeds))
            goals = functools.partial(overload_goals, problem, list(seeds.values()))
            return _judged(problem, value, goals, f, arguments, self.parts)

        points = [[x if n == "c" else (x,) * self.parts for n in names] for x in SAMPLES]
        return graded(decide, overload, points)


class Engine(_Library):
    def _check(self, answer: Any, program: Function) -> Feedback:
        names = list(inspect.signature(program).parameters)

        def swept(*xs: Any) -> Any:
            with student_code.keeping_lists(answer):
                inputs = [x if n == "c" else answer(x) for n, x in zip(names, xs, strict=True)]
                if (y := program(*inputs)) is None:
                    return None
                y.backward()
            found = [x.grad for n, x in zip(names, inputs, strict=True) if n != "c"]
            return [y.data, *(0 if g is None else g for g in found)]

        def decide(f: Function) -> Feedback:
            problem, value = self._problem(program)
            arguments = problem.variables
            problem.use_variables([x for x in problem.symbols if x.name != "c"])
            wanted = {"result": ()} | {f"{x.data.name}.grad": (x,) for x in problem.variables}

            def goals(results: list[Term]) -> Any:
                pairs = zip(wanted.items(), results, strict=True)
                return [problem.goal(name, y, (ONE, by)) for (name, by), y in pairs]

            return _judged(problem, value, goals, f, arguments, len(wanted))

        if student_code.is_still_a_stub(getattr(answer, "backward", None)):
            raise Told("unanswered", "")
        found = graded(decide, swept, [[x + k for k in range(len(names))] for x in SAMPLES])
        if found.status != "wrong" and program in GRAPHS.values():
            # Symbols are all distinct, but different nodes may hold the very same number.
            for xs in itertools.chain(*(itertools.product(v, repeat=len(names)) for v in _ALIKE)):
                point = dict(zip(names, xs, strict=True))
                if (
                    wrong := _refuted_by_a_run(swept, point, self._expected(program, point))
                ) is not None:
                    return wrong
        return found

    def _expected(self, program: Function, point: Mapping[str, Any]) -> dict[str, Any]:
        """The result and the adjoints that an engine should give."""
        found = {}
        for name in (name for name in point if name != "c"):
            seeds = [Dual(x, int(variable == name)) for variable, x in point.items()]
            found["result"], found[f"{name}.grad"] = self._truth(program, list(point), seeds).parts
        return found


FUNCTIONS: dict[str, Function] = {
    "f(x) = x[0] ** 3": lambda x: x[0] ** 3,
    "a function of two variables": lambda x: x[0] ** 2 * np.sin(x[1]),
    "a function of four variables": lambda x: (
        np.exp(x[0] + 2 * x[1] + 3 * x[2] + 5 * x[3]) + x[0] * x[3] ** 2
    ),
}


class HessianLoop(Judge):
    forbidden, count = student_code.DRIVERS, len(FUNCTIONS)

    def in_order(self, answer: Any) -> Function:
        return student_code.by_name(answer, ["f", "x"])

    def __call__(self, answer: Any) -> list[Feedback]:
        require_code(answer)
        hessian = self.in_order(answer)
        return [
            self._part(hessian, *item, n)
            for item, n in zip(FUNCTIONS.items(), (1, 2, 4), strict=True)
        ]

    def _part(self, hessian: Function, name: str, f: Function, n: int) -> Feedback:
        def entries(*xs: Any) -> Any:
            found = hessian(
                f, np.array(xs, float if type(xs[0]) in (float, np.float64) else object)
            )
            return None if student_code.is_blank(flat(found)) else flat(found)

        def decide(g: Function) -> Feedback:
            problem = Problem("real", [f"x{k}" for k in range(n)])
            value, xs = problem.scalar(lambda *xs: f(xs), "f"), problem.variables

            def goals(results: list[Term]) -> Any:
                places = (divmod(k, n) for k in range(n * n))
                pairs = zip(places, results, strict=True)
                return [
                    problem.goal(f"entry [{j}, {k}]", y, (ONE, (xs[j], xs[k])))
                    for (j, k), y in pairs
                ]

            return _judged(problem, value, goals, g, xs, n * n)

        points = [[x / 4] * n for x in SAMPLES]
        found = graded(decide, entries, points)
        if found.status == "undecided":  # as with an array of integers, which cuts entries short
            point = {f"x{k}": (k + 1) / 8 for k in range(n)}
            true = np.ndenumerate(true_hessian(f, list(point.values())))
            wrong = _refuted_by_a_run(entries, point, {f"entry {list(k)}": y for k, y in true})
            found = found if wrong is None else wrong
        if found and n > 1:
            result = student_code.first_result(hessian, [(f, np.array(x)) for x in points])
            if result is not None and (shape := np.shape(result)) != (n, n):
                found = Feedback("wrong", f"your result has the shape {shape}, not {(n, n)}.")
        return (
            found if found else dataclasses.replace(found, message=f"for {name}, {found.message}")
        )
