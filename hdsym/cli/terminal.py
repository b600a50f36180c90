"""Printing with Rich. Everything goes in as `Text`, so nothing is read as markup."""

from __future__ import annotations

import sys
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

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
