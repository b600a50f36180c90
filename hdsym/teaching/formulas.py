"""The judge of answers that are formulas: as text, as SymPy expressions or as code."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from hdsym.kernel.balls import Balls, to_flint
from hdsym.kernel.certificate import Goal
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import ONE, TRUE, Term, replace
from hdsym.reading import Unreadable
from hdsym.reading.callables import flat, mapped
from hdsym.reading.text import Parser
from hdsym.reading.vocabulary import FormulaError
from hdsym.rules.core import parameter_names
from hdsym.teaching import labels, statements, student_code, typed
from hdsym.teaching.feedback import UNANSWERED, Feedback, Told, about_an_error, from_verdict
from hdsym.teaching.judges import Judge, despite_guards, graded
from hdsym.teaching.respelling import respelled
from hdsym.teaching.statements import Entry, Vocabulary
from hdsym.teaching.student_code import SAMPLES, Function, is_blank
from hdsym.verification import Verdict
from hdsym.verification.judge import judge
from hdsym.verification.problem import Problem, is_function

_MOST_REORDERED = 4


@contextlib.contextmanager
def _unreadable_if_it_fails() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, Unreadable) as error:
        raise Told("unreadable", f"{error}.") from None


def is_code(x: Any) -> bool:
    return is_function(x) and not isinstance(x, sp.Basic)


class Formulas(Judge):
    """Formulas against a reference, or against its derivatives."""

    def __init__(
        self, reference: Any, variables: Any, domain: str, where: Any, order: int, tolerance: float
    ) -> None:
        self.where, self.order, self.tolerance = where, order, tolerance
        self.counts, self.domain = domain == "counts", domain
        facts = {"counts": {"integer": True, "positive": True}, "integers": {"integer": True}}
        self.domain = "real" if domain in facts else domain
        self.symbols = Problem(self.domain, variables).symbols
        if domain in facts:
            self.symbols = [sp.Symbol(s.name, **facts[domain]) for s in self.symbols]
        self.names = [s.name for s in self.symbols]
        self.vocabulary = Vocabulary(self.names)
        self.reference = mapped(self._formulas_in, reference)
        problem, values, _ = self._problem()
        self.values = list(map(problem.expressions.shown, values))
        self.count = len(values) * len(self.symbols) ** order
        is_matrix = len(self.symbols) > 1 and (order == 2) != (len(values) > 1) and order
        self.columns = len(self.symbols) if is_matrix else 0
        self.labels = labels.of_entries(len(values), self.names, order)
        self.has_own_labels = False
        """The teacher gave the labels, so a formula with another label is not the answer."""
        self.given: dict[str, Formulas] = {}
        """The judges of what is said about further quantities."""
        self.wants_code = False
        """The question is for code that runs on floats, so a function for SymPy will not do."""
        self.needed_at: list[int] = []
        """Values of the one variable at which a pole of the answer is not excused."""
        if not 0 <= tolerance < 1 or tolerance and (order or any(t.symbols for t in values)):
            raise ValueError("a tolerance is a number from 0 to 1, for a solution that is numeric")

    def allow(self, units: Sequence[str], given: Mapping[str, str]) -> None:
        """Let an answer have these words beside it, and these quantities in its working."""
        if taken := given.keys() & self.names:
            raise ValueError(f"{min(taken)} is a variable, so it cannot be given")
        real, domain = self.domain == "real", "counts" if self.counts else self.domain
        texts = {name: typed.formula(text, self.names, real=real) for name, text in given.items()}
        self.vocabulary = Vocabulary(self.names, units, texts)
        for name, text in texts.items():
            self.given[name] = Formulas(text, self.names, domain, self.where, 0, 0)

    def _formulas_in(self, x: Any) -> Any:
        if not isinstance(x, str):
            return x
        return [entry.formula for entry in flat(statements.entries(x, self.vocabulary))]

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
            return [parser.condition(x) if condition else self._parsed(parser, x)]
        if isinstance(x, FormulaError):
            raise x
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

    def _parsed(self, parser: Parser, text: str) -> Term:
        with contextlib.suppress(FormulaError):
            return parser.formula(text)
        return parser.formula(typed.formula(text, self.names, real=self.domain == "real"))

    def __call__(self, answer: Any) -> list[Feedback]:
        if is_code(answer):
            found = self._of_code(student_code.by_name(answer, self.names))
            if any(part.status == "wrong" for part in found) and self._may_be_reordered(answer):
                raise student_code.other_parameters(parameter_names(answer) or [], self.names)
            return found
        self._refuse_leftovers(answer)
        if is_blank(answer) and len(flat(answer)) != self.count:
            raise Told(*UNANSWERED)
        with _unreadable_if_it_fails():
            written = self._written(answer)
            entries = self._asked_for(flat(written))
            errors = [e.formula for e in entries if isinstance(e.formula, FormulaError)]
            if errors and len(entries) != self.count:
                raise errors[0]
            # If entries are missing, some of them may stand together in one text.
            texts = [x for x in flat(answer) if isinstance(x, str)]
            is_parted = not isinstance(answer, str) and not any(" " in text for text in texts)
            if self.columns and (len(entries) == self.count or is_parted):
                self._require_shape(None if entries and entries[0].label else written)
            if len(entries) != self.count:
                return self._compared([entry.formula for entry in entries])
        for q in self.needed_at if isinstance(answer, str) else ():
            at_it = re.compile(rf"\b{re.escape(self.names[0])} *(=|→|->|\\to) *{q}\b")
            if at_it.search(answer) and not any(at_it.search(str(e.formula)) for e in entries):
                raise Told("unreadable", f"{statements.CASES}.")  # it was left out, as an aside
        if self.has_own_labels and self.count == 1 and (label := entries[0].label):
            if not labels.fitting(label, self.labels):
                raise Told("unreadable", f"the question asks for {min(self.labels)}, not {label}.")
        if self.order and self.count == 1:
            if labels.primes(label := entries[0].label) not in (0, self.order):
                raise Told("unreadable", f"{label} is another derivative than the one asked for.")
        order = labels.order([entry.label for entry in entries], self.labels)
        return [self._weighed(k, entries[place]) for k, place in enumerate(order)]

    def _may_be_reordered(self, f: Function) -> bool:
        """Whether a function with names of its own may be right with its arguments exchanged."""
        places = student_code.named_places(f, self.names)
        if None not in places or len(places) != len(self.names):
            return False
        if len(places) > _MOST_REORDERED:
            return True
        for order in list(itertools.permutations(range(len(places))))[1:]:
            with contextlib.suppress(Told):
                if all(self._of_code(lambda *xs, order=order: f(*(xs[k] for k in order)))):
                    return True
        return False

    def _of_code(self, f: Function) -> list[Feedback]:
        found: list[Feedback] = []

        def decide(version: Function) -> Feedback:
            found[:] = self._compared(version)
            return max(found, key=lambda part: (part.status == "undecided", bool(part)))

        f = functools.partial(_on_integers, f) if self.counts else f
        points: list[Any] = [
            [round(abs(x)) + k if self.counts else x + k for k in range(len(self.names))]
            for x in SAMPLES
        ]
        is_for_sympy = (
            not self.wants_code
            and student_code.crash([functools.partial(f, *p) for p in points])
            and not student_code.error_of(functools.partial(f, *self.symbols))
        )
        points = [self.symbols] if is_for_sympy else points
        whole = graded(decide, f, points)
        if self.columns and found and all(found):
            self._require_shape(student_code.first_result(f, points))
        for q in self.needed_at if whole.status != "wrong" and not is_for_sympy else ():
            if error := student_code.error_of(functools.partial(f, float(q))):
                raise Told("wrong", f"at {self.names[0]} = {q} {about_an_error(error)}")
            if isinstance(y := student_code.first_result(f, [[float(q)]]), float) and y != y:
                raise Told("wrong", f"at {self.names[0]} = {q} your answer has no value.")
        if self.needed_at and whole.status == "undecided" and not is_for_sympy:
            with contextlib.suppress(Told):
                whole = graded(decide, functools.partial(_on_floats_at, self.needed_at, f), points)
        return found or [whole] * self.count

    def _asked_for(self, entries: list[Entry]) -> list[Entry]:
        """With a = b = c as two entries, and with what is said of other quantities set aside."""
        if len(self.labels) > 1:
            entries = [
                dataclasses.replace(entry, label=label)
                for entry in entries
                for label in labels.distinct([entry.label, *entry.aliases], self.labels)
            ]
        asides = tuple(entry for entry in entries if self.vocabulary.quantity(entry.label))
        if asides and len(entries) == self.count + len(asides):
            # Without a label, it is less sure which of the formulas is meant as the answer.
            rivals = tuple(aside.formula for aside in asides)
            return [
                dataclasses.replace(
                    e, asides=e.asides + asides, rivals=e.rivals + rivals * (not e.label)
                )
                for e in entries
                if e not in asides
            ]
        if len(entries) > self.count and any(entry.condition for entry in entries):
            raise FormulaError(statements.CASES)
        return entries

    def _written(self, answer: Any, *, among_others: bool = False) -> Any:
        """The answer's lists, with an `Entry` for each formula."""
        if isinstance(answer, sp.MatrixBase | np.ndarray | sp.NDimArray):
            answer = answer.tolist()
        if isinstance(answer, list | tuple):
            found = []
            for item in answer:
                try:
                    found.append(self._written(item, among_others=len(answer) > 1))
                except FormulaError as error:  # one bad entry spoils no other
                    found.append(Entry(error))
            is_one_text = len(found) == 1 and isinstance(answer[0], str)  # as in ["y, x"]
            return found[0] if is_one_text and isinstance(found[0], list) else found
        if isinstance(answer, str) and not is_blank(answer):
            return statements.entries(answer, self.vocabulary, among_others=among_others)
        if isinstance(answer, sp.Eq) and isinstance(answer.lhs, sp.Add | sp.Mul | sp.Pow):
            raise Told("unreadable", f"{answer.lhs} is no name. Solve for what is asked.")
        return Entry(answer, str(answer.lhs) if isinstance(answer, sp.Eq) else "")

    def _weighed(self, k: int, entry: Entry) -> Feedback:
        """The verdict on an entry, if all else that the student wrote agrees with it."""
        found = self._entry(k, entry.formula)
        if found.status not in ("correct", "wrong"):
            return found
        for other in entry.equals:
            if self._entry(k, self._worked_out(other)).status != found.status:
                return self._question(k, other, entry.formula)
        if found:
            doubtful = (aside for aside in entry.asides if not self._holds(aside))
            if aside := next(doubtful, None):
                message = f"what does “{aside.label} = {aside.formula}” mean for your answer?"
                return Feedback("unreadable", f"{message} Check it, or leave it out.")
        elif isinstance(entry.formula, str):
            others: dict[str, Any] = dict.fromkeys(entry.rivals, entry.formula)
            others |= dict.fromkeys(respelled(entry.formula, self.names), found.reading[0])
            for other, taken in others.items():
                if self._entry(k, self._worked_out(other)).status in ("correct", "undecided"):
                    return self._question(k, other, taken)
        return found

    def _question(self, k: int, one: Any, other: Any) -> Feedback:
        question = f"is your {self._name_of(k).rstrip(',')} “{one}” or “{other}”?"
        return Feedback("unreadable", f"{question} Write one of these alone.")

    def _worked_out(self, text: str) -> str:
        with contextlib.suppress(FormulaError):
            return typed.worked_out(text, self.names, self.vocabulary.given, self.domain == "real")
        return text

    def _holds(self, aside: Entry) -> bool:
        judge = self.given.get(self.vocabulary.quantity(aside.label))
        sides = map(self._worked_out, (aside.formula, *aside.equals))
        return judge is not None and all(judge._entry(0, side) for side in sides)

    def _entry(self, k: int, formula: Any) -> Feedback:
        if is_blank(formula):
            return Feedback(*UNANSWERED)
        try:
            with _unreadable_if_it_fails():
                return self._compared(formula, [k])[0]
        except Told as told:
            return told.feedback

    def _require_shape(self, answer: Any) -> None:
        """A flat list may hold the rows one after another. Rows must be the right ones."""
        rows = answer.tolist() if hasattr(answer, "tolist") else answer
        if not isinstance(rows, list | tuple):
            return
        if len(rows) == 1 and isinstance(rows[0], list) and len(rows[0]) < len(flat(rows)):
            self._require_shape(rows[0])  # in one list too many
            return
        lengths = {len(flat(row)) for row in rows if isinstance(row, list | tuple)}
        if lengths - {self.columns}:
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

    def _compared(self, answer: Any, places: Sequence[int] = ()) -> list[Feedback]:
        """Feedback on the entries at these places, or on all."""
        problem, values, where = self._problem()
        orders = itertools.product(problem.variables, repeat=self.order)
        wanted, places = list(itertools.product(values, orders)), places or range(self.count)
        given = problem.shaped(self._read(problem, answer), len(places), "your answer")
        found = []
        for k, formula in zip(places, given, strict=True):
            value, by = wanted[k]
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


def _on_integers(f: Function, *xs: Any) -> Any:
    """A count is an int, though the verifier tries code on floats."""
    return f(*(int(x) if isinstance(x, float) and x.is_integer() else x for x in xs))


def _on_floats_at(points: Sequence[int], f: Function, x: Any) -> Any:
    """A symbol raises no error, so only on a float does `f` reach its `except`."""
    for q in points:
        y = f(float(q))
        # A number that has been rounded would pass for a mistake.
        if float(Fraction(y).limit_denominator(1000)) == y and x == q:
            return y
    return f(x)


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
