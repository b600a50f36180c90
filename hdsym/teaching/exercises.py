"""Exercises. Any answer that is proved equivalent is right; a wrong one gets a counterexample."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from contextvars import ContextVar
from typing import Any

import sympy as sp

from hdsym.display import Outline
from hdsym.teaching import judges, libraries, student_code, working
from hdsym.teaching.feedback import PROVED, UNANSWERED, Feedback, Told, from_verdict
from hdsym.teaching.formulas import Formulas, is_code
from hdsym.teaching.judges import Judge
from hdsym.teaching.labels import Labels, from_patterns
from hdsym.teaching.libraries import GRAPHS, OPERATORS, Programs, with_methods
from hdsym.teaching.working import Solution, show
from hdsym.verification import Verdict

CHECKS_SOLUTIONS = ContextVar("checks_solutions", default=True)
"""The course's own model answers are checked by its tests, and not on every import."""


def variant(seed: int | str, **choices: Iterable[Any]) -> dict[str, Any]:
    """One of each name's choices. A seed, such as a student's name, always gets the same.

    >>> from hdsym.teaching import variant
    >>> variant("ada", a=range(2, 9), f=["sin", "cos"])
    {'a': ..., 'f': ...}
    """
    found = {}
    for name, given in choices.items():
        if isinstance(given, str):
            raise TypeError(f"the choices for {name} must be a list, such as [{given!r}]")
        # The order of a set changes from one run of Python to the next.
        if not (options := sorted(given, key=repr) if isinstance(given, Set) else list(given)):
            raise ValueError(f"there is nothing to choose from for {name}")
        digest = hashlib.sha256(f"{seed}/{name}".encode()).digest()
        found[name] = options[int.from_bytes(digest) % len(options)]
    return found


class Exercise:
    """A question with a checker. Make one with a class method, such as `derivative`.

    Each of those passes on the options of this constructor: `points`, for the whole or as a list
    for the parts; `refuse_drivers`, against answers that leave the work to hdsym; and `working`.

    >>> from hdsym.teaching import Exercise
    >>> exercise = Exercise.derivative("tan(x)", hint="Use the quotient rule.")
    >>> exercise.check("1/cos²x").status
    'correct'
    >>> exercise.check("1 + tan x")
    wrong: at x = 1 your answer gives 2.55741, but it should be 3.42552.
    read as: tan(x) + 1
    hint: Use the quotient rule.
    """

    def __init__(
        self,
        judge: Judge | Callable[[Any], Verdict],
        solution: Any = None,
        hint: str = "",
        *,
        points: float | Sequence[float] = 1,
        refuse_drivers: bool = False,
        working: str = "",
    ) -> None:
        self._judge, self._solution, self.hint = judge, solution, hint
        self._working, self.refuse_drivers = working, refuse_drivers
        count = judge.count if isinstance(judge, Judge) else 1
        self._shares = list(points) if isinstance(points, Iterable) else [points / count] * count
        if len(self._shares) != count or not all(share >= 0 for share in self._shares):
            raise ValueError(f"points must be a number, or a list of {count}, and not negative")
        self.points = round(sum(self._shares), 9)
        if isinstance(judge, Judge) and not isinstance(judge, Formulas) and solution is not None:
            if CHECKS_SOLUTIONS.get() and not (found := self._graded(solution)):
                if found.status != "undecided":
                    raise ValueError(f"the model solution is {found.status}: {found.message}")

    @classmethod
    def formula(
        cls,
        solution: Any,
        *,
        variables: Any = "x",
        domain: str = "real",
        where: Any = None,
        hint: str = "",
        tolerance: float = 0,
        labels: Sequence[str] | Labels = (),
        units: str | Sequence[str] = "",
        given: Mapping[str, str] | None = None,
        **options: Any,
    ) -> Exercise:
        """The answer must equal `solution`: a formula, a function, or a list of formulas.

        With `domain="counts"` the variables are 1, 2, 3, …, and with "integers" any whole numbers.
        For a solution that is a number, `tolerance` is the relative error that is let pass.
        `labels` has a regular expression for each entry, by which labelled answers are sorted.
        In a dict, the keys name the entries to a student whose labels do not fit.
        `units` has the words that may stand beside a formula, as in "calls passes".
        `given` has the formulas of further quantities, with which a student's working is checked.
        """
        judge = Formulas(solution, variables, domain, where, 0, tolerance)
        judge.allow(units.split() if isinstance(units, str) else units, given or {})
        judge.wants_code = is_code(solution)
        if len(labels) not in (0, judge.count):
            raise ValueError(f"labels must have a pattern for each of the {judge.count} entries")
        judge.labels, judge.has_own_labels = from_patterns(labels) or judge.labels, bool(labels)
        return cls(judge, solution, hint, **options)

    @classmethod
    def derivative(
        cls,
        value: Any,
        *,
        order: int = 1,
        variables: Any = "x",
        domain: str = "real",
        where: Any = None,
        hint: str = "",
        solution: Any = None,
        needed_at: Sequence[int] = (),
        **options: Any,
    ) -> Exercise:
        """The answer must be the gradient or Jacobian of `value`, or for order 2 its Hessian.

        It may lack a value at single points, except those in `needed_at`, for one variable.
        """
        if order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {order!r}")
        judge = Formulas(value, variables, domain, where, order, 0)
        if needed_at and len(judge.symbols) > 1:
            raise ValueError("needed_at is for a function of one variable")
        judge.needed_at, judge.wants_code = list(needed_at), is_code(solution)
        exercise = cls(judge, solution, hint, **options)
        if (
            solution is not None
            and CHECKS_SOLUTIONS.get()
            and not (found := exercise._graded(solution))
        ):
            raise ValueError(f"the model solution is {found.status}: {found.message}")
        return exercise

    @classmethod
    def overload(
        cls,
        value: Any,
        *,
        parts: int,
        solution: Any = None,
        where: Any = None,
        hint: str = "",
        **options: Any,
    ) -> Exercise:
        """The answer must overload the function `value` for tuples of 2 or 4 `parts`."""
        return cls(judges.Overload(value, parts, where, solution), solution, hint, **options)

    @classmethod
    def theorem(cls, *, solution: Any = None, hint: str = "", **options: Any) -> Exercise:
        """The answer must be an `overload` for which `hd.verify_theorem` holds."""
        return cls(judges.Theorem(), solution, hint, **options)

    @classmethod
    def number_class(
        cls,
        *,
        parts: int = 2,
        methods: Sequence[str] = (),
        programs: Programs = OPERATORS,
        **options: Any,
    ) -> Exercise:
        """The answer must be a class of dual or hyper-dual numbers, made from its 2 or 4 parts.

        It needs every operator, with a plain number on either side too, and the `methods`.
        """
        return cls(libraries.NumberClass(with_methods(programs, methods), parts), **options)

    @classmethod
    def engine(
        cls, *, methods: Sequence[str] = (), programs: Programs = OPERATORS | GRAPHS, **options: Any
    ) -> Exercise:
        """The answer must be a class for reverse mode, with `.data`, `.backward()` and `.grad`."""
        return cls(libraries.Engine(with_methods(programs, methods)), **options)

    @classmethod
    def hessian_loop(cls, **options: Any) -> Exercise:
        """The answer must be a function `hessian(f, x)`."""
        return cls(libraries.HessianLoop(), **options)

    @classmethod
    def vjp(cls, f: Any, shapes: Any, *, where: Any = None, **options: Any) -> Exercise:
        """The answer must be the backward pass of `f`, as for `hd.verify_vjp`."""
        judge = judges.ArrayDerivative("vjp", f, shapes, where, options.get("solution"))
        return cls(judge, **options)

    @classmethod
    def jvp(cls, f: Any, shapes: Any, *, where: Any = None, **options: Any) -> Exercise:
        """The answer must be the forward derivative of `f`, as for `hd.verify_jvp`."""
        judge = judges.ArrayDerivative("jvp", f, shapes, where, options.get("solution"))
        return cls(judge, **options)

    def check(self, answer: Any, *, raises: bool = False) -> Feedback:
        """Grade an answer. With `raises`, all but a correct one is an `AssertionError`."""
        __tracebackhide__ = True
        answer = answer.answer if isinstance(answer, Solution) else answer
        forbidden = (
            getattr(self._judge, "forbidden", Judge.forbidden) if self.refuse_drivers else ()
        )
        if name := student_code.uses(answer, forbidden):
            message = f"this leaves the work to hd.{name}. Here you are to do it yourself."
            feedback = Feedback("wrong", message, out_of=self.points)
        else:
            feedback = self._graded(answer)
        if raises and not feedback:
            raise AssertionError("FOR REVIEW, " * feedback.needs_review + str(feedback))
        return feedback

    def mark(self, answer: Any) -> float:
        """Print the feedback and return the points, which nbgrader takes as partial credit."""
        feedback = self.check(answer)
        print("FOR REVIEW, " * feedback.needs_review + str(feedback))
        return float(feedback.points)

    def accepted(self, answer: Any) -> Any:
        """The answer if it is correct, and else the model answer, so that a notebook can go on."""
        if self.check(answer):
            return self._judge.in_order(answer) if isinstance(self._judge, Judge) else answer
        print("Going on with the supplied solution, until yours is proved.")
        return self._model()

    def solution(self, *, working: bool = True) -> Any:
        """One right answer. The `working` that leads to it is shown first."""
        for step in self._steps() if working else ():
            show(step)
        if isinstance(found := self._model(), sp.Basic | sp.MatrixBase):
            return found
        return Solution("This exercise has no model solution." if found is None else found)

    def _model(self) -> Any:
        if self._solution is None and isinstance(judge := self._judge, Formulas) and judge.order:
            return working.derivatives(judge.values, judge.symbols, judge.order)
        return self._solution

    def _steps(self) -> list[Any]:
        if self._working or not isinstance(judge := self._judge, Formulas):
            return [Outline(line) for line in self._working.splitlines()]
        return working.steps(judge.values, judge.symbols, judge.order)

    def _parts(self, answer: Any) -> list[Feedback]:
        try:
            if student_code.is_blank(answer) and not isinstance(self._judge, Formulas):
                raise Told(*UNANSWERED)
            found = self._judge(answer)
        except Told as told:
            return [told.feedback] * len(self._shares)
        except Exception as error:  # a slip in a student's code must not stop the notebook
            return [student_code.unreadable(error).feedback] * len(self._shares)
        return found if isinstance(found, list) else [from_verdict(found)]

    def _graded(self, answer: Any) -> Feedback:
        """The first part that fails speaks for the whole."""
        parts = self._parts(answer)
        failed = [part for part in parts if part.status not in ("correct", "undecided")]
        first = next(iter(failed or [part for part in parts if not part] or parts))
        if first:
            provisos = dict.fromkeys(part.message for part in parts if part.message != PROVED)
            first = Feedback("correct", " ".join(provisos) or PROVED)
        if all(part.status == "unanswered" for part in parts):
            first = Feedback(*UNANSWERED)
        return dataclasses.replace(
            first,
            hint=self.hint * (first.status == "wrong"),
            reading=tuple(formula for part in parts for formula in part.reading),
            points=round(sum(s for s, part in zip(self._shares, parts, strict=True) if part), 9),
            out_of=self.points,
            needs_review=any(part.status == "undecided" for part in parts),
        )
