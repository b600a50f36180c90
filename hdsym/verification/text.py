"""One rule whose formulas are text, with the fields that rule files have."""

from __future__ import annotations

import difflib
import re
from typing import Any

import sympy as sp

from hdsym.proof.points import natural
from hdsym.reading.callables import flat
from hdsym.reading.text import Parser, is_name
from hdsym.reading.vocabulary import FormulaError
from hdsym.verification.accuracy import Accuracy, measure
from hdsym.verification.interpret import interpret
from hdsym.verification.judge import judge
from hdsym.verification.problem import TIMEOUT, Problem
from hdsym.verification.verdict import Verdict

_LETTERS = {"I": "the imaginary unit", "E": "Euler's number", "e": "Euler's number"}
_FIELDS = (
    "id",
    "name",
    "value",
    "gradient",
    "hessian",
    "variables",
    "parameters",
    "integers",
    "domain",
    "where",
)


class TextRule:
    """The fields of one rule, parsed."""

    def __init__(self, fields: dict[str, Any], timeout: float | None = TIMEOUT) -> None:
        for key in ("value", "gradient"):
            if fields.get(key) is None:
                raise ValueError(f"the rule has no {key!r}")
        problem = self.problem = Problem(
            str(fields.get("domain") or "real").strip().lower(), None, timeout=timeout
        )
        variables, parameters = (
            _names(fields.get(key), key) for key in ("variables", "parameters")
        )
        if repeated := {n for n in variables + parameters if (variables + parameters).count(n) > 1}:
            raise ValueError(f"{', '.join(sorted(repeated))} is declared twice")
        declared = {name: problem.symbol(name) for name in variables + parameters}
        integers, notes = _integers(fields.get("integers"), variables)
        declared |= {name: sp.Symbol(name, integer=True) for name in integers}
        takes_new = not variables or fields.get("parameters") is None
        self._parser = Parser(problem.expressions, declared.values(), open=takes_new)
        self.value = self._read("value", fields["value"])
        found = sorted(set(self._parser.symbols.values()) - set(declared.values()), key=natural)
        problem.use_variables(
            [declared[name] for name in variables] or found or [problem.symbol("x")]
        )
        self._parser.declare(problem.symbols)
        self._parser.open = False  # a name that only a derivative has is a slip of the pen
        gradient, hessian = (self._read(key, fields.get(key)) for key in ("gradient", "hessian"))
        if not variables and len(found) > 1 and len(flat(gradient)) != len(found):
            raise ValueError(
                f"the value has the names {', '.join(map(str, found))}: say which are the variables"
            )
        self.goals = problem.derivatives(gradient, hessian)
        where = fields.get("where")
        self.where = problem.condition(self._read("where", [] if where in (None, "") else where))
        doubtful = {"I": problem.real, "E": "e" in self._parser.symbols}
        doubtful["e"] = "e" in re.findall(r"[^\W\d]\w*", str(where))
        notes += [
            f"{name} was read as {meaning}; declare it as a parameter if it is a quantity"
            for name, meaning in _LETTERS.items()
            if doubtful[name] and name in self._parser.constants
        ]
        problem.notes = notes + [
            f"the field {key!r} was ignored; did you mean {near[0]!r}?"
            for key in fields
            if key not in _FIELDS
            and (near := difflib.get_close_matches(key.lower().strip(), _FIELDS, 1, 0.8))
        ]

    def _read(self, key: str, text: Any, depth: int = 0) -> Any:
        if isinstance(text, list) and key != "value" and depth < 2:
            return [self._read(key, item, depth + 1) for item in text]
        try:
            parse = self._parser.condition if key == "where" else self._parser.formula
            return None if text is None and not depth else parse(text)
        except FormulaError as error:
            raise FormulaError(f"{key}: {error}") from None

    def verify(self) -> Verdict:
        return judge(self.problem, self.value, self.goals, self.where)

    def accuracy(self, name: str) -> Accuracy:
        expressions = self.problem.expressions
        symbols = list(dict.fromkeys([*self.problem.symbols, *self._parser.symbols.values()]))

        def code(formula: Any) -> Any:
            return lambda *x: interpret(formula, dict(zip(symbols, x, strict=True)))

        codes = [(g.name, g.parts[0][1], code(expressions.shown(g.formula))) for g in self.goals]
        return measure(name, self.value, list(map(expressions.read, symbols)), self.where, codes)


def _integers(given: Any, variables: list[str]) -> tuple[list[str], list[str]]:
    """The names, and notes. A file may have a field of this name that means something else."""
    try:
        names = _names(given, "integers")
    except ValueError as error:
        return [], [f"a field was ignored: {error}"]
    return (
        [name for name in names if name not in variables],
        [
            f"{name} is a variable, so it is not taken as whole"
            for name in names
            if name in variables
        ],
    )


def _names(given: Any, key: str) -> list[str]:
    names = given.replace(",", " ").split() if isinstance(given, str) else given or []
    if not isinstance(names, list) or not all(map(is_name, names)):
        raise ValueError(f'{key} must be a list of names, such as ["x", "y"], not {given!r}')
    return [name.strip() for name in names]
