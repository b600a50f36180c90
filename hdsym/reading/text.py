"""Formula text, parsed against a list of allowed syntax. It is never evaluated as Python."""

from __future__ import annotations

import difflib
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy as sp

from hdsym.kernel import table
from hdsym.kernel.terms import Term, make, number
from hdsym.reading import WITH_CUTS, LeavesTheReals, building, vocabulary
from hdsym.reading.expressions import Expressions
from hdsym.reading.field import Context, building_in
from hdsym.reading.vocabulary import (
    CONSTANTS,
    FUNCTIONS,
    MOST_DEPTH,
    MOST_LENGTH,
    ONLY_IF_CALLED,
    FormulaError,
)

_TYPED = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("·×⋅∗", "*")
    | {"÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
    | dict.fromkeys("\u200b\u2060\ufeff\u200e\u200f", "")
)
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)*)|(?P<sign>\*\*|[<>=!]=|[-+*/^%(),<>=&|~√])|(?P<other>\S))"
)
_PREFIX = re.compile(r"^(np|numpy|math|cmath|jnp|torch|sp|sympy|hd|scipy\.special|special)\.")
_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "=": "eq", "!=": "ne"}


def _style(c: str) -> str:
    """How Unicode says that a character differs from a plain one: "<super>", "<font>", …"""
    return "" if c in "ªº™℠" else unicodedata.decomposition(c).partition(" ")[0]


def cleaned(text: str) -> str:
    """Text in plain characters. Raised ones and fractions get the brackets that they imply."""
    pieces = []
    for style, run in itertools.groupby(unicodedata.normalize("NFC", text), _style):
        original = "".join(run)
        plain = unicodedata.normalize("NFKC", original)
        if style == "<super>":
            apart = re.sub(r"(?<=[^\W\d])(?=\w)", " ", plain)  # ˣ² is no name
            pieces.append(f"^({apart})")
        elif style == "<fraction>":
            pieces += [f"({unicodedata.normalize('NFKC', c).replace('⁄', '/')})" for c in original]
        elif style == "<sub>":  # which belongs to a name, as in x₁ or log₂
            pieces.append(plain if re.search(r"[^\W\d]\w*$", "".join(pieces)) else f"⁄{original}")
        else:
            harmless = (
                style in ("<font>", "<wide>", "<noBreak>") or plain.isalpha() or plain.isspace()
            )
            pieces.append(plain if style and harmless else original)
    whole = re.sub(r"(?<![\w.])([0-9]+)⁄([0-9]+)(?![\w.])", r"(\1/\2)", "".join(pieces))
    return whole.translate(_TYPED).strip()


def is_name(text: Any) -> bool:
    """Whether text can be the name of a variable."""
    return isinstance(text, str) and re.fullmatch(r"[^\W\d]\w{0,63}", cleaned(text)) is not None


class Parser:
    """Parses formulas in one set of symbols. While `open`, a new name becomes a new symbol."""

    def __init__(
        self, expressions: Expressions, symbols: Iterable[Any], *, open: bool = False
    ) -> None:
        self.expressions, self.open = expressions, open
        self.symbols: dict[str, Any] = {}
        """SymPy's symbols, by their names in plain characters."""
        self.constants: set[str] = set()
        """The names that were read as constants."""
        self.declare(symbols)

    def declare(self, symbols: Iterable[Any]) -> None:
        self.symbols |= {cleaned(s.name): s for s in symbols}

    def formula(self, text: Any) -> Term:
        """A formula for a number."""
        return self._number(self._parse(text))

    def condition(self, text: Any) -> Term:
        """A condition, such as `0 < x < 1 and y != 0`."""
        return self._truth(self._parse(text))

    def _parse(self, text: Any) -> Any:
        if isinstance(text, bool) or not isinstance(text, str | int | float):
            raise FormulaError(f"a formula must be text or a number, not {type(text).__name__}")
        if len(str(text)) > MOST_LENGTH:
            raise FormulaError(f"the formula is longer than {MOST_LENGTH} characters")
        for raised in re.findall(r"(\S)\s*(?:\^|\*\*)", str(text)):
            if _style(raised) == "<super>":
                raise FormulaError(f"a power after {raised} needs brackets, as in (x²)^3")
        self._text, self._place, self._depth = cleaned(str(text)), 0, 0
        self._tokens = [
            (m.lastgroup, m.group(m.lastgroup or 0), m.start(m.lastgroup or 0))
            for m in _TOKEN.finditer(self._text)
        ]
        self._tokens.append(("end", "", len(self._text)))
        with building_in(Context(self.expressions)):
            result = self._either()
        self._expect("")
        return result

    def _error(self, message: str) -> FormulaError:
        place = self._tokens[self._place][2]
        start = max(0, place - 40)
        return FormulaError(
            f"{message} (column {place + 1} of "
            f"{'…' * bool(start)}{self._text[start : place + 40]!r})"
        )

    def _take(self, *words: str) -> str | None:
        word = self._tokens[self._place][1]
        if word not in words or word in self.symbols:
            return None
        self._place += 1
        return word

    def _expect(self, wanted: str) -> None:
        kind, word, place = self._tokens[self._place]
        if word == wanted:
            self._place += bool(word)
        elif kind in ("number", "name") or word in ("(", "√"):
            mended = f"{self._text[:place].rstrip()[-40:]}*{self._text[place : place + 40]}"
            raise self._error(f"an operator is missing; for a product, write {mended}")
        else:
            raise self._error(f"{word!r} is not allowed here" if word else f"{wanted!r} is missing")

    def _number(self, x: Any) -> Term:
        if not isinstance(x, Term) or building.is_condition(x):
            raise self._error("expected a number here, not a condition or a list")
        return x

    def _truth(self, x: Any) -> Term:
        if not isinstance(x, Term) or not building.is_condition(x):
            raise self._error("expected a condition here, such as x > 0")
        return x

    def _joined(self, op: str, sign: str, part: Callable[[], Any]) -> Any:
        parts = [part()]
        while self._take(op, sign):
            parts.append(part())
        return parts[0] if len(parts) == 1 else make(op, *map(self._truth, parts))

    def _either(self) -> Any:
        return self._joined("or", "|", lambda: self._joined("and", "&", self._comparison))

    def _deeper(self, part: Callable[[], Any]) -> Any:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise self._error(f"the formula is nested more than {MOST_DEPTH} deep")
        result = part()
        self._depth -= 1
        return result

    def _comparison(self) -> Any:
        if self._take("~", "not"):
            return building.negated(self._truth(self._deeper(self._comparison)))
        left, links = self._sum(), []
        while word := self._take(*_COMPARISONS):
            right = self._sum()
            links.append(
                building.relation(_COMPARISONS[word], self._number(left), self._number(right))
            )
            left = right
        return make("and", *links) if len(links) > 1 else [*links, left][0]

    def _chain(self, op: str, terms: list[Any]) -> Any:
        return (
            terms[0] if len(terms) == 1 else vocabulary.checked(make(op, *map(self._number, terms)))
        )

    def _sum(self) -> Any:
        terms = [self._product()]
        while word := self._take("+", "-"):
            term = self._number(self._product())
            terms.append(term if word == "+" else building.folded(-term))
        return self._chain("add", terms)

    def _product(self) -> Any:
        factors = [self._signed()]
        while word := self._take("*", "/", "%"):
            factor = self._number(self._signed())
            if word == "%":
                factors = [table.TABLE["mod"](self._number(self._chain("mul", factors)), factor)]
            else:
                factors.append(factor if word == "*" else building.folded(factor**-1))
        return self._chain("mul", factors)

    def _signed(self) -> Any:
        if word := self._take("-", "+", "√"):
            x = self._number(self._deeper(self._signed))
            return building.folded(-x) if word == "-" else x if word == "+" else table.sqrt(x)
        base = self._atom()
        if self._take("^", "**"):
            return vocabulary.power(self._number(base), self._number(self._deeper(self._signed)))
        return base

    def _list(self) -> tuple[list[Any], bool]:
        """The items up to a closing bracket, and whether they are a tuple, as (a,) and () are."""
        items, is_open = list[Any](), True
        while is_open and self._tokens[self._place][1] != ")":
            items.append(self._deeper(self._either))
            is_open = bool(self._take(","))
        self._expect(")")
        return items, is_open or len(items) > 1

    def _atom(self) -> Any:
        kind, word, _ = self._tokens[self._place]
        if self._take("("):
            items, is_tuple = self._list()
            return tuple(items) if is_tuple else items[0]
        if kind == "number":
            return self._literal(word)
        if kind != "name":
            hint = (
                "; write abs(x) for |x|"
                if word == "|"
                else "; use round brackets"
                if word in ("[", "{")
                else ""
            )
            raise self._error(
                f"{word!r} is not allowed here{hint}" if word else "a number or a name is missing"
            )
        name, called = _PREFIX.sub("", word), self._tokens[self._place + 1][1] == "("
        if called and name in FUNCTIONS:
            if word.startswith("cmath.") and name in WITH_CUTS and self.expressions.real:
                raise LeavesTheReals(name)
            self._place += 2
            return vocabulary.call(name, self._list()[0], word.rpartition(".")[0])
        if word not in self.symbols and name not in CONSTANTS:
            is_free = name in ONLY_IF_CALLED or self.open and name in ("beta", "gamma", "zeta")
            if name in FUNCTIONS and not is_free:
                raise self._error(
                    f"{name} is a function: write {name}(x), or declare it as a variable"
                )
            if called or not self.open or not is_name(word):
                raise self._error(self._unknown(word, called))
            self.symbols[word] = sp.Symbol(word, real=self.expressions.real or None)
        self._place += 1
        self.constants |= {word} - self.symbols.keys()
        return self.expressions.read(
            self.symbols[word] if word in self.symbols else CONSTANTS[name]
        )

    def _unknown(self, word: str, called: bool) -> str:
        if not called and len(word) > 1 and all(letter in self.symbols for letter in word):
            return f"unknown name {word!r}; for a product, write {'*'.join(word)}"
        if called and len(word) == 1:
            return f"unknown function {word!r}; for a product, write {word}*(…)"
        near = difflib.get_close_matches(word[:64], list(FUNCTIONS if called else self.symbols), 1)
        hint = (
            f"; did you mean {near[0]}?"
            if near
            else ""
            if called
            else f"; the names are {', '.join(self.symbols) or 'none'}"
        )
        return f"unknown {'function' if called else 'name'} {word[:64]!r}{hint}"

    def _literal(self, word: str) -> Term:
        readable = len(word) < 400 and not re.search(r"[eE][-+]?0*[1-9][0-9]{3}", word)
        if not readable or abs((x := Decimal(word)).adjusted()) > 400:
            raise self._error("this number has too many digits")
        self._place += 1
        # Only a decimal that a float would print as stands for that float.
        if word.isdigit() or not 1e-300 < x < 1e300 or Decimal(repr(float(x))) != x:
            return number(Fraction(x))
        return self.expressions.number(float(x), typed=True)
