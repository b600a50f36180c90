"""Showing things: as text, HTML and LaTeX, in which a user's text stays text, and as plots."""

from __future__ import annotations

import functools
import html
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from hdsym.latex import latex_text

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#777777",
)  # fmt: skip
"""From Okabe and Ito's palette, whose colours stay apart for colour-blind readers."""

CELL = "text-align:left;vertical-align:top;padding:2px 8px"


def axes(ax: Any = None, size: tuple[float, float] = (6.4, 3.8)) -> Any:
    """The given Matplotlib axes, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def plot_text(text: str) -> str:
    """Text that Matplotlib does not take for mathematics."""
    return text.replace("$", r"\$")


def card(status: str, body: str) -> str:
    """HTML with a coloured edge. The text keeps the theme's own colours."""
    colour = {"proved": GREEN, "refuted": RED}.get(status, GREY)
    return (
        f'<div style="border-left:4px solid {colour};padding:4px 10px;overflow-x:auto">{body}</div>'
    )


def printable(text: str) -> str:
    """Text without the control characters by which it could steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _digits(n: int, short: bool) -> str:
    """Python's own `str` refuses more than 4,300 digits."""
    return f"{Decimal(n):.5e}" if short and abs(n) > 10**60 else f"{Decimal(n):f}"


class _Text(StrPrinter):  # type: ignore[misc]
    short = True

    def _print_Rational(self, q: Any) -> str:
        return "/".join(_digits(n, self.short) for n in (q.p, q.q)[: 1 + (q.q != 1)])

    _print_Integer = _print_Rational


class _Data(_Text):
    short = False


_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_RELATIONS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}


class _Prose(_Text):
    """As one would write by hand: 2·√x, cosh² x, |x|."""

    def _print_Function(self, call: Any, power: str = "") -> str:
        name, (first, *others) = call.func.__name__, call.args
        if not others and first.is_Symbol and name.islower() and len(name) > 1 and name.isalpha():
            return f"{name}{power} {self._print(first)}"
        return f"{name}{power}({self.stringify(call.args, ', ')})"

    def _print_Pow(self, e: Any, rational: bool = False) -> str:
        base, k = e.args
        if k.is_Rational and k < 0:
            below = base if k == -1 else sp.Pow(base, -k, evaluate=False)
            return f"1/{self.parenthesize(below, PRECEDENCE['Mul'])}"
        plain = base.is_Function and not isinstance(
            base, sp.Abs | sp.Piecewise | sp.floor | sp.ceiling | sp.conjugate
        )
        inner = f"({self._print(base)})" if plain else self.parenthesize(base, PRECEDENCE["Pow"])
        if k is sp.S.Half:
            return f"√{inner}"
        if k.is_Integer and k < 10**6:
            raised = str(k).translate(_RAISED)
            return self._print_Function(base, raised) if plain else inner + raised
        return f"{inner}^{self._print(k) if k.is_Symbol else f'({self._print(k)})'}"

    def _print_Mul(self, e: Any) -> str:
        return str(super()._print_Mul(e)).replace("*", "·")

    def _print_Abs(self, e: Any) -> str:
        return f"|{self._print(e.args[0])}|"

    def _print_floor(self, e: Any) -> str:
        return f"⌊{self._print(e.args[0])}⌋"

    def _print_Pi(self, e: Any) -> str:
        return "π"

    def _print_Exp1(self, e: Any) -> str:
        return "e"

    def _print_ImaginaryUnit(self, e: Any) -> str:
        return "i"

    def _print_Relational(self, e: Any) -> str:
        return f"{self._print(e.lhs)} {_RELATIONS.get(e.rel_op, e.rel_op)} {self._print(e.rhs)}"

    def _print_And(self, e: Any) -> str:
        return " and ".join(
            f"({self._print(c)})" if isinstance(c, sp.Or) else self._print(c) for c in e.args
        )

    def _print_Or(self, e: Any) -> str:
        return " or ".join(map(self._print, e.args))

    def _print_Piecewise(self, e: Any) -> str:
        cases = (
            f"{self._print(x)} {'otherwise' if c is sp.true else f'if {self._print(c)}'}"
            for x, c in e.args
        )
        return "{" + "; ".join(cases) + "}"


def _is_printable(x: Any) -> bool:
    """Whether a formula is short enough to write out: sharing can make it exponentially long."""

    @functools.cache
    def size(part: Any) -> int:
        return 1 + sum(map(size, part.args))

    return not isinstance(x, sp.Basic) or size(x) <= 20_000


def _printed(printer: Any, x: Any) -> str:
    try:
        return (
            str(printer().doprint(x)) if _is_printable(x) else "a formula that is too long to print"
        )
    except RecursionError:
        return "a formula that is nested too deeply to print"


def as_prose(x: Any) -> str:
    """A formula for a sentence."""
    return _printed(_Prose, x) if _is_formula(x) else str(x)


def as_data(x: Any) -> str:
    """A formula in SymPy's syntax, with every digit."""
    return _printed(_Data, x) if _is_formula(x) else str(x)


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _print_Rational(self, q: Any) -> str:
        if max(abs(q.p), q.q) > 10**60:
            return latex_text(_Text().doprint(q))
        return str(super()._print_Rational(q))

    def _deal_with_super_sub(self, string: str, style: str = "plain") -> str:
        """Perturbations such as δx₁ and δδx are typeset as in the paper."""
        if string.endswith("′"):
            stem = string.rstrip("′")
            return (
                "{" + self._deal_with_super_sub(stem, style) + "'" * (len(string) - len(stem)) + "}"
            )
        found = re.fullmatch("(δ+)(.+?)([₁₂]?)", string)
        body = str(super()._deal_with_super_sub(_name(found[2] if found else string), style))
        if not found:
            return body
        return (
            "{" + r"\delta " * len(found[1]) + body + "}" + {"₁": "_1", "₂": "_2", "": ""}[found[3]]
        )

    def _hprint_Function(self, func: str) -> str:
        return str(super()._hprint_Function(_name(func)))


def _name(text: str) -> str:
    return re.sub(r"[^\w′]", "", text) or "?"


def _is_formula(x: Any) -> bool:
    return isinstance(x, sp.Basic | sp.MatrixBase)


def as_latex(x: Any) -> str:
    """A formula or a text, for LaTeX's mathematics mode."""
    return _printed(_Latex, x) if _is_formula(x) else latex_text(as_text(x))


class Sentence(str):
    """Text that has a typeset form too: `pieces` of text and formulas."""

    pieces: tuple[Any, ...]

    def typeset_as(self, *pieces: Any) -> Sentence:
        self.pieces = pieces
        return self


def as_html(*pieces: Any) -> str:
    """Formulas typeset, and text as text: neither HTML nor MathJax reads anything into it."""
    return "".join(
        f"$\\displaystyle {html.escape(as_latex(piece))}$"
        if _is_formula(piece)
        else re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(as_text(piece)))
        for given in pieces
        for piece in getattr(given, "pieces", [given])
    )


def as_text(x: Any, digits: int = 6) -> str:
    """One line of text, with floats rounded."""
    if isinstance(x, float | complex):
        number = x + 0.0  # no minus sign on a zero
        return f"{number.real if number.imag == 0 else number:.{digits}g}".replace("j", "i")
    if isinstance(x, np.ndarray):
        return " ".join(np.array2string(x, precision=4, threshold=6).split())
    return printable(_printed(_Text, x) if isinstance(x, sp.Basic) else str(x))


@dataclass(frozen=True, repr=False)
class Outline:
    """A sentence, and the outlines that stand under it."""

    text: str
    parts: Sequence[Outline] = ()

    def __repr__(self) -> str:
        lines = [line for part in self.parts for line in repr(part).split("\n")]
        return "\n".join([printable(self.text), *("  " + line for line in lines)])

    def _repr_html_(self) -> str:
        items = "".join(
            f'<li style="margin:4px 0">{part._repr_html_()}</li>' for part in self.parts
        )
        return as_html(self.text) + f'<ul style="margin:0">{items}</ul>' * bool(items)


@dataclass(frozen=True, repr=False)
class Table:
    """Rows of text, numbers and formulas."""

    header: Sequence[Any]
    rows: Sequence[Sequence[Any]]

    def __repr__(self) -> str:
        lines = [[as_text(cell) for cell in row] for row in [self.header, *self.rows]]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["─" * width for width in widths])
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)

    def _repr_html_(self) -> str:
        def row(cells: Sequence[Any], tag: str) -> str:
            return (
                "<tr>"
                + "".join(f'<{tag} style="{CELL}">{as_html(c)}</{tag}>' for c in cells)
                + "</tr>"
            )

        body = "".join(row(cells, "td") for cells in self.rows)
        return (
            '<table style="margin:0;table-layout:auto"><thead>'
            f"{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
        )

    def latex(self) -> str:
        """An `array` environment, for mathematics mode."""
        header, *body = (
            " & ".join(map(as_latex, row)) + r" \\" for row in [self.header, *self.rows]
        )
        return "\n".join(
            [
                rf"\begin{{array}}{{{'l' * len(self.header)}}}",
                header,
                r"\hline",
                *body,
                r"\end{array}",
            ]
        )
