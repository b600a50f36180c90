"""`hdsym derive`"""

from __future__ import annotations

import argparse
import itertools
import warnings
from typing import Any

import numpy as np
import sympy as sp

from hdsym.cli.terminal import show
from hdsym.cli.verify import split_entries
from hdsym.derivatives import gradient, hessian
from hdsym.derivatives.compiled import compile
from hdsym.derivatives.inputs import delta_symbols
from hdsym.display import Table, as_latex, as_text
from hdsym.errors import DomainError
from hdsym.fields import Num
from hdsym.numbers import HyperDual
from hdsym.proof.points import natural
from hdsym.reading.expressions import Expressions
from hdsym.reading.text import Parser, is_name
from hdsym.verification.interpret import interpret


def _point(text: str) -> dict[str, Any]:
    point = {}
    for piece in split_entries(text):
        name, equals, number = (part.strip() for part in piece.partition("="))
        if not equals or not is_name(name) or name in point:
            raise ValueError(f"--at takes each name once, as in x=1,y=2, but got {piece!r}")
        expressions = Expressions(False)
        value = complex(expressions.shown(Parser(expressions, []).formula(number)))
        point[name] = value if value.imag else value.real
    return point


def run(options: argparse.Namespace) -> int:
    point = _point(options.at) if options.at is not None else {}
    real = not any(isinstance(number, complex) for number in point.values())
    parser = Parser(
        Expressions(real), (sp.Symbol(name, real=real or None) for name in point), open=True
    )
    formula = parser.expressions.shown(parser.formula(options.formula))
    xs = sorted(parser.symbols.values(), key=natural)
    if not xs or formula.has(sp.nan, sp.zoo):
        raise ValueError(
            "the formula has no value"
            if formula.has(sp.nan, sp.zoo)
            else "the formula has no variable"
        )

    def f(x: Num) -> Num:
        return interpret(formula, dict(zip(xs, x, strict=True)))

    if options.code:
        if point:
            raise ValueError("--code prints code for every point, so it does not go with --at")
        print(f"# x = ({', '.join(map(str, xs))})\n{compile(f, len(xs)).source}", end="")
        return 0
    deltas = [delta_symbols(x, 4) for x in xs]
    parts = (
        f([HyperDual(x, *d) for x, d in zip(xs, deltas, strict=True)]) + HyperDual(sp.S.Zero)
    ).parts
    name = next((letter for letter in "yfzw" if letter not in parser.symbols), "out")
    rows = [
        list(row) for row in zip([sp.Symbol(name), *delta_symbols(name, 4)], parts, strict=True)
    ]
    if point:
        if missing := [x.name for x in xs if x.name not in point]:
            raise ValueError(f"--at gives no value for {', '.join(missing)}")
        with warnings.catch_warnings(record=True, action="always") as caught:
            numbers = _numbers(f, [point[x.name] for x in xs], deltas)
        rows = [[*row, number] for row, number in zip(rows, numbers, strict=True)]
    if options.latex:
        lines = (f"{as_latex(row[0])} &= " + " &&= ".join(map(as_latex, row[1:])) for row in rows)
        print("\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}")
    elif point:
        show(
            Table(
                ["", "formula", "at " + ", ".join(f"{k} = {as_text(v)}" for k, v in point.items())],
                rows,
            )
        )
    else:
        show("\n".join(f"{str(row[0]):<3} = {row[1]}" for row in rows))
    for message in dict.fromkeys(str(w.message) for w in caught or ()) if point else ():
        show(f"{'% ' * options.latex}warning: {message}", "yellow")
    return 0


def _numbers(f: Any, x: list[Any], deltas: list[list[Any]]) -> list[Any]:
    """The four parts at a point, with the perturbations left as symbols."""
    slopes, curvatures, value = gradient(f, x), hessian(f, x), f(np.array(x))
    if np.isnan(value):
        raise DomainError("the formula has no value at this point")

    def rounded(z: Any) -> Any:
        return sp.sympify(z).evalf(10) if z else 0

    parts = [sum(rounded(g) * d[m] for g, d in zip(slopes, deltas, strict=True)) for m in range(3)]
    pairs = itertools.product(enumerate(deltas), repeat=2)
    parts[2] += sum(rounded(curvatures[i, j]) * a[0] * b[1] for (i, a), (j, b) in pairs)
    return [sp.sympify(part) for part in (rounded(value), *parts)]
