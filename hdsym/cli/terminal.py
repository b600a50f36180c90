"""Printing with Rich. Everything goes in as `Text`, so nothing is read as markup."""

from __future__ import annotations

import re
import sys
import textwrap
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from hdsym.cli import spelling
from hdsym.display import Table, as_text
from hdsym.verification import Verdict

STYLES = {
    "proved": "bold green",
    "refuted": "bold red",
    "undecided": "bold yellow",
    "error": "bold magenta",
}


def show(item: Any, style: str = "", *, status: str = "") -> None:
    """Print a text, a table or a verdict. The word for its `status` is coloured."""
    # In a pipe, a formula or a number stays on its line, however long.
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 10_000)
    if isinstance(item, Table):
        table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for title in item.header:
            table.add_column(Text(as_text(title)), overflow="fold")
        for row in item.rows:
            table.add_row(*(Text(as_text(cell)) for cell in row))
        console.print(table)
        return
    text = Text(str(item), style)
    if status := item.status if isinstance(item, Verdict) else status:
        start = text.plain.find(f"{status}: ")
        text.stylize(STYLES[status], start, start + len(status))
    console.print(text, soft_wrap=True)


def show_fitted(item: Any, style: str = "", *, width: int) -> None:
    """Like `show`, in so many columns. A line is broken only at a space, so no number is."""
    lines = _table_lines(item, width) if isinstance(item, Table) else _spelt(str(item)).split("\n")
    pieces = []
    for line in lines:
        label = re.match(r" *(\S+( \S+)?  +)?", line)
        indent = " " * (min(label.end() if label else 0, 16) + 2 * line.startswith(" "))
        options: Any = {"break_long_words": False, "break_on_hyphens": False}
        pieces += textwrap.wrap(line, width, subsequent_indent=indent, **options) or [""]
    show("\n".join(pieces), style, status=item.status if isinstance(item, Verdict) else "")


def _spelt(text: str) -> str:
    """As the terminal will show it, which may take more columns."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, spelling.HANDLER).decode(encoding)


def _table_lines(table: Table, width: int) -> list[str]:
    """If the table is too wide, its last column goes on lines of its own."""
    header, *rows = ([_spelt(as_text(cell)) for cell in row] for row in [table.header, *table.rows])
    lines = _spelt(str(Table(header, rows))).split("\n")
    if max(map(len, lines)) <= width:
        return lines
    first, rule, *rest = _spelt(str(Table(header[:-1], [row[:-1] for row in rows]))).split("\n")
    margin = " " * first.index(header[-2])
    below = [f"{margin}= {row[-1]}" for row in rows]
    pairs = (line for pair in zip(rest, below, strict=True) for line in pair)
    return [f"{first} = {header[-1]}", rule, *pairs]
