"""A model answer, and the steps that lead to it."""

from __future__ import annotations

import inspect
import re
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from hdsym.derivatives import hessian, jacobian
from hdsym.derivatives.trace import trace
from hdsym.display import Outline, Sentence, Table, as_text
from hdsym.reading.floats import Expr
from hdsym.verification.interpret import interpret


@dataclass(frozen=True, repr=False)
class Solution:
    """A model answer that prints as its source, and that `check` accepts."""

    answer: Any

    def __repr__(self) -> str:
        try:
            return source_of(self.answer)
        except (OSError, TypeError):
            return str(self.answer)


def source_of(code: Any) -> str:
    """Without the annotations that say nothing, so that it can be pasted into a notebook."""
    text = textwrap.dedent(inspect.getsource(code)).strip()
    text = re.sub(r"(\w): Any = (?=\S+[,)])", r"\1=", text)
    return re.sub(r": Any\b| -> (Any|None|str)(?=:)", "", text)


def show(item: Any) -> None:
    """Typeset in a notebook, and else as text."""
    ipython = sys.modules.get("IPython")
    (ipython.display.display if ipython and ipython.get_ipython() else print)(item)


def _as_function(value: Expr, xs: Sequence[Expr]) -> Any:
    return lambda *v: interpret(value, dict(zip(xs, v, strict=True)))


def derivatives(values: Sequence[Expr], xs: Sequence[Expr], order: int) -> Expr:
    """The gradient or the Hessian; for several values, theirs one below the other."""
    try:
        driver = (jacobian, hessian)[order - 1]
        blocks = [driver(lambda v, y=y: _as_function(y, xs)(*v), xs) for y in values]
    except TypeError:  # a function that the drivers have no rule for
        rows = [sp.Matrix([y]).jacobian(xs) for y in values]
        blocks = rows if order == 1 else [row.jacobian(xs) for row in rows]
    whole = sp.Matrix.vstack(*blocks)
    return whole[0] if len(whole) == 1 else whole.T if whole.rows == 1 else whole


def steps(values: Sequence[Expr], xs: Sequence[Expr], order: int) -> list[Any]:
    """The chain rule, one operation at a time, for each function that has to be differentiated."""
    found: list[Any] = []
    for level in range(order):
        for y in values:
            text = "Differentiate " if level == 0 else "Now differentiate "
            found.append(Outline(Sentence(f"{text}{as_text(y)}:").typeset_as(text, y, ":")))
            try:
                rows = trace(_as_function(y, xs), *xs).rows[len(xs) :]
            except TypeError:
                continue
            header = ["step", *(f"its derivative by {x}" for x in xs)]
            found += [Table(header, [[row.value, *row.perturbations] for row in rows])] * bool(rows)
        values = list(sp.Matrix([derivatives(values, xs, 1)])) if level + 1 < order else values
    return found
