"""Exercises. Any answer that is proved equivalent is right; a wrong one gets a counterexample."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import itertools
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from hdsym.derivatives import gradient, hessian
from hdsym.display import as_html, card, printable
from hdsym.kernel.certificate import Goal
from hdsym.kernel.terms import ONE, TRUE, Term, replace
from hdsym.reading import Unreadable
from hdsym.reading.callables import flat
from hdsym.reading.floats import Expr
from hdsym.reading.text import Parser
from hdsym.theorem import verify_theorem
from hdsym.verification import Verdict, verify_overload
from hdsym.verification.interpret import interpret
from hdsym.verification.judge import judge
from hdsym.verification.problem import Problem, is_function

_SAFE_TO_TELL = (
    "the sign is flipped",
    "it is right",
    "it is swapped",
    "the formula leaves",
    "the formula has no value",
)
_WITHOUT_DETAIL = (
    "a constant factor is off",
    "a constant is rounded",
    "a term is missing",
    "a factor is missing",
)


@dataclass(frozen=True, repr=False)
class Feedback:
    """`status` is "correct", "wrong", "undecided" or "unanswered". Only "correct" is true."""

    status: str
    message: str
    hint: str = ""
    counterexample: dict[Expr, Expr] | None = None

    def __bool__(self) -> bool:
        return self.status == "correct"

    def __repr__(self) -> str:
        return printable(f"{self.status}: {self.message}") + (
            f"\nhint: {printable(self.hint)}" if self.hint else ""
        )

    def _repr_html_(self) -> str:
        hint = f"<br><i>Hint:</i> {as_html(self.hint)}" if self.hint else ""
        colour = {"correct": "proved", "wrong": "refuted"}.get(self.status, "")
        return card(colour, f"<b>{self.status}:</b> {as_html(self.message)}{hint}")


@dataclass(frozen=True, repr=False)
class _Solution:
    answer: Any

    def __repr__(self) -> str:
        try:
            return textwrap.dedent(inspect.getsource(self.answer)).strip()
        except (OSError, TypeError):
            return str(self.answer)


def _is_blank(x: Any) -> bool:
    if isinstance(x, list | tuple):
        return any(map(_is_blank, x))
    return x is None or x is ... or isinstance(x, str) and x.strip() in ("", "...")


def _noting_blanks(function: Callable[..., Any], blanks: list[bool]) -> Callable[..., Any]:
    """The student's function, which may still be the stub that it was handed out as.

    Each call adds to `blanks` whether it left the answer out. Such a call has no value.
    """

    @functools.wraps(function, assigned=(), updated=())
    def filled(*args: Any) -> Any:
        try:
            result = function(*args)
        except NotImplementedError:
            result = None
        blanks.append(_is_blank(result))
        return None if blanks[-1] else result

    return filled


class Exercise:
    """A question with a checker. Make one with `formula`, `derivative`, `overload` or `theorem`.

    >>> from hdsym.teaching import Exercise
    >>> exercise = Exercise.derivative("tan(x)", hint="Use the quotient rule.")
    >>> exercise.check("1/cos(x)^2").status
    'correct'
    >>> exercise.check("1 + tan(x)")
    wrong: at x = 1 your answer gives 2.55741, but it should be 3.42552.
    hint: Use the quotient rule.
    """

    def __init__(
        self, judge: Callable[[Any], Verdict], solution: Any = None, hint: str = ""
    ) -> None:
        self._judge, self._solution, self.hint = judge, solution, hint

    @classmethod
    def formula(
        cls,
        solution: Any,
        *,
        variables: Any = "x",
        domain: str = "real",
        where: Any = None,
        hint: str = "",
    ) -> Exercise:
        """The answer must equal `solution`: a formula, a function, or a list of formulas.

        With `domain="counts"`, the variables are 1, 2, 3, … only.
        """
        return cls(_Formulas(solution, variables, domain, where, order=0), solution, hint)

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
    ) -> Exercise:
        """The answer must be the gradient of `value`, or for order 2 its Hessian."""
        if order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {order!r}")
        judge = _Formulas(value, variables, domain, where, order)
        return cls(judge, judge.derivatives, hint)

    @classmethod
    def overload(
        cls, value: Any, *, parts: int, solution: Any = None, where: Any = None, hint: str = ""
    ) -> Exercise:
        """The answer must overload the function `value` for tuples of 2 or 4 `parts`."""
        return cls(
            lambda answer: verify_overload(answer, value, parts=parts, where=where), solution, hint
        )

    @classmethod
    def theorem(cls, *, solution: Any = None, hint: str = "") -> Exercise:
        """The answer must be an `overload` for which `hd.verify_theorem` holds."""
        return cls(lambda answer: verify_theorem(overload=answer), solution, hint)

    def check(self, answer: Any, *, raises: bool = False) -> Feedback:
        """Grade an answer. With `raises`, all but a correct one is an `AssertionError`."""
        __tracebackhide__ = True
        blanks: list[bool] = []
        feedback = self._grade(_noting_blanks(answer, blanks) if is_function(answer) else answer)
        if _is_blank(answer) or blanks and all(blanks):
            feedback = Feedback(
                "unanswered", "replace the ... with your answer, and run the cell again."
            )
        if raises and not feedback:
            raise AssertionError(str(feedback))
        return feedback

    def solution(self) -> Any:
        """One right answer."""
        found = self._solution() if inspect.ismethod(self._solution) else self._solution
        return (
            found
            if isinstance(found, sp.Basic | sp.MatrixBase)
            else _Solution("This exercise has no model solution." if found is None else found)
        )

    def _grade(self, answer: Any) -> Feedback:
        try:
            verdict = self._judge(answer)
        except Unreadable as reason:
            return Feedback("undecided", f"your function could not be read for certain: {reason}")
        except Exception as error:  # a slip in a student's code must not stop the notebook
            return Feedback(
                "wrong",
                f"your answer could not be read: {error or type(error).__name__}",
                self.hint,
            )
        if verdict:
            return Feedback("correct", "proved.")
        if verdict.status == "undecided":
            # Once the formulas have been compared, what is left over may give the solution away.
            cause = (
                ". Try to write it more simply." if verdict.evidence else f": {verdict.leftover[0]}"
            )
            return Feedback("undecided", f"found neither a proof nor a counterexample{cause}")
        m = verdict.mistakes[0]
        point = ", ".join(f"{s} = {x}" for s, x in m.point.items())
        subject = "your answer" if m.entry == "answer" else f"your {m.entry}"
        # A diagnosis may hold the missing term, which would give the solution away.
        told = (
            m.diagnosis
            if m.diagnosis.startswith(_SAFE_TO_TELL)
            else next((d for d in _WITHOUT_DETAIL if m.diagnosis.startswith(d)), "")
        )
        if not m.correct.free_symbols:
            message = (
                f"{subject} gives {m.claimed}, which is not it."  # the true number is the solution
            )
        else:
            message = f"at {point} {subject} gives {m.claimed}, but it should be {m.true}."
        return Feedback(
            "wrong",
            message + (f" {told[0].upper()}{told[1:]}." if told else ""),
            self.hint,
            m.point,
        )


class _Formulas:
    """Judges formulas against a reference, or against its derivatives."""

    def __init__(self, reference: Any, variables: Any, domain: str, where: Any, order: int) -> None:
        self.reference, self.where, self.order = reference, where, order
        self.counts = domain == "counts"
        self.domain = "real" if self.counts else domain
        self.symbols = Problem(self.domain, variables).symbols
        if self.counts:
            self.symbols = [sp.Symbol(s.name, integer=True, positive=True) for s in self.symbols]

    def _read(self, problem: Problem, x: Any, *, condition: bool = False) -> list[Term]:
        """Flat terms in our symbols: the student's symbols count by name."""
        symbols = {s.name: s for s in self.symbols}
        if isinstance(x, list | tuple | sp.MatrixBase):
            return [t for item in x for t in self._read(problem, item, condition=condition)]
        if isinstance(x, str):
            parser = Parser(problem.expressions, self.symbols)
            return [parser.condition(x) if condition else parser.formula(x)]
        if isinstance(x, sp.Basic):
            if x.has(sp.Derivative):
                raise ValueError("it holds a derivative that is not worked out")
            x = x.xreplace({s: symbols.get(s.name, s) for s in x.free_symbols})
        terms = flat(problem.read(x, "the function"))
        if unknown := {s.data.name for t in terms for s in t.symbols} - set(symbols):
            raise ValueError(
                f"it uses {', '.join(sorted(unknown))}, but the names are {', '.join(symbols)}"
            )
        return terms

    def derivatives(self) -> Any:
        """The model solution."""
        xs, problem = self.symbols, Problem(self.domain, self.symbols)
        (value,) = map(problem.expressions.shown, self._read(problem, self.reference))
        result = (gradient, hessian)[self.order - 1](
            lambda v: interpret(value, dict(zip(xs, v, strict=True))), xs
        )
        return result[0] if len(xs) == 1 else result

    def __call__(self, answer: Any) -> Verdict:
        problem = Problem(self.domain, self.symbols)
        references = self._read(problem, self.reference)
        where = (
            TRUE
            if self.where is None
            else problem.condition(self._read(problem, self.where, condition=True))
        )
        wanted = [
            (value, by)
            for value in references
            for by in itertools.product(problem.variables, repeat=self.order)
        ]
        answers, verdicts = problem.shaped(self._read(problem, answer), len(wanted), "it"), []
        for k, ((value, by), formula) in enumerate(zip(wanted, answers, strict=True)):
            goal = problem.goal(
                "answer" if len(wanted) == 1 else f"entry {k + 1}", formula, (ONE, by)
            )
            verdict = judge(problem, value, [goal], where)
            if self.counts and verdict.status == "undecided":
                verdict = _by_parity(problem, value, goal, where) or verdict
            verdicts.append(verdict)
        return min(verdicts, key=lambda v: ("refuted", "undecided", "proved").index(v.status))


def _by_parity(problem: Problem, value: Term, goal: Goal, where: Term) -> Verdict | None:
    """A proof for even and odd counts apart, which settles a rounding such as n(n − 1) // 2."""
    for counts in itertools.product(*((2 * n, 2 * n - 1) for n in problem.variables)):
        new = dict(zip(problem.variables, counts, strict=True))
        case = dataclasses.replace(goal, formula=replace(goal.formula, new))
        if not (verdict := judge(problem, replace(value, new), [case], replace(where, new))):
            return None
    return verdict
