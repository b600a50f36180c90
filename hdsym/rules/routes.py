"""Speed: for each choice of argument types, the quickest function that applies a rule."""

from __future__ import annotations

from typing import Any

from hdsym.fields import ZERO, Box, Formula
from hdsym.fields.source import Printer, define
from hdsym.fields.steps import Listing


class Routes(dict[Any, Formula]):
    """The fastest way to apply one rule, by the types of its arguments."""

    def __init__(self, rule: Any) -> None:
        self.rule = rule

    def __missing__(self, key: Any) -> Formula:
        rule, types, shortcut = self.rule, key if isinstance(key, tuple) else (key,), None
        # A user's callables may have state, so only the shipped formulas are traced into code.
        if rule.is_shipped and len(types) == rule.arity:
            box = next((t for t in types if issubclass(t, Box)), None)
            shortcut = (
                box._shortcut(rule, types)
                if box
                else self._on_floats()
                if set(types) == {float}
                else None
            )
        self[key] = shortcut or rule.in_general
        return self[key]

    def _on_floats(self) -> Formula | None:
        listing, names = Listing(), [f"x{i}" for i in range(self.rule.arity)]
        result = self.rule.formula(*map(listing.input, names))
        if result is ZERO or getattr(result, "op", "") == "guard":
            return None  # a float cannot hold the exact zero
        printer = Printer([result], one_float=True)
        return define(
            names, [*printer.lines, f"return {printer.text(result)}"], self.rule.in_general
        )
