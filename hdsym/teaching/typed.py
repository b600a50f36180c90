"""Formulas as students type them, rewritten as the verifier's formula text.

Where people would disagree on what is meant, as for 1/2x, the error asks.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

from hdsym.reading.vocabulary import FUNCTIONS, MOST_DEPTH, MOST_LENGTH, FormulaError
from hdsym.teaching.spelling import BINOMIALS, LISTS, Word, error_at, in_plain_characters, words

T = TypeVar("T")
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_STARTS = (*_CLOSING, "√", "\\frac", "\\sqrt", "\\binom", "\\begin{cases}")
_AN_ESTIMATE = r"(≈|\\approx|=(?= *[\d.]+ *(e-?\d|[*·×] *10))|→(?= *0 +as\b))[^,;]*$"
"""What may follow a formula, as in 2√u ≈ 2·10⁻⁸."""
_RELATIONS = ("<", "<=", ">", ">=", "==", "!=", "=", "and", "or", "&")


def entries(text: str, names: Collection[str]) -> list[str]:
    r"""The formula, or those of a list or a matrix, row by row.

    >>> from hdsym.teaching.typed import entries
    >>> entries(r"y = [xe^x, \frac{1}{2}|x|]", ["x"])
    ['(x)*(e)^(x)', '(((1))/((2)))*abs((x))']
    """
    if len(text) > MOST_LENGTH:
        raise FormulaError(f"the formula is longer than {MOST_LENGTH} characters")
    if (exact := re.sub(_AN_ESTIMATE, "", text)) != text:
        with contextlib.suppress(FormulaError):  # then it was a label, as in E ≈ 2√u
            found = entries(exact, names)
            if found[-1].strip("()") not in names and any(f"({n})" in found[-1] for n in names):
                return found
    text = in_plain_characters(text)
    return _Reader(text, names, _only_the_answer(text, names)).whole()


def rows(text: str, names: Collection[str]) -> list[list[str]]:
    """Those of a matrix, as inner brackets or semicolons part them."""
    found: list[list[str]] = [[]]
    text = in_plain_characters(text)
    reader = _Reader(text, names, _only_the_answer(text, names))
    for entry, place in zip(reader.whole(), reader.places, strict=True):
        before = "".join(word.text for word in reader.words[max(place - 3, 0) : place])
        if found[-1] and re.search(r";[([{]?$|[)\]}],[([{]$", before):
            found.append([])
        found[-1].append(entry)
    return found


def in_order(answer: Any, labels: Sequence[str]) -> Any:
    """Entries that all have labels, as in ["dy/db = 1", "dy/da = y"], go by those patterns."""
    parts = answer
    if isinstance(answer, str):
        inner = re.sub(r"(?s)^\s*\[(.*)\]\s*$", r"\1", answer)
        parts = re.split(r"[,;\n](?=[^,;\n=]*=)", inner)
    if not isinstance(parts, list | tuple) or not all(isinstance(p, str) for p in parts):
        return answer
    written = [in_plain_characters(part).rpartition("=")[0].partition("=")[0] for part in parts]
    places = [[k for k, p in enumerate(labels) if re.search(p, text)] for text in written]
    if sorted(places) != [[k] for k in range(len(labels))]:
        return answer
    return [part for _, part in sorted(zip(places, parts, strict=True))]


def by(name: str) -> str:
    """The label of a derivative by this variable: df/dx, ∂f/∂x or f_x."""
    return rf"(/ *\(? *|\}}\{{ *)(d|∂|\\partial) *{name}\b|^\s*\w_{name}\b"


def _only_the_answer(text: str, names: Collection[str]) -> str:
    """With spaces for the rest. In each entry `y = a = b at h = c`, the answer is b."""
    kept, depth, start = text, 0, 0
    marks = r"[([{]|[)\]}]|[,;]|(?<![<>=!])=(?!=)|\b(if|at|when|where|with|for)\b(?!\()|\\begin"
    for match in re.finditer(marks, text):
        mark, left = match[0], text[start : match.start()]
        depth += (mark in "([{") - (mark in ")]}")
        if mark in ("if", "\\begin"):  # the = in a condition does not count
            break
        if depth > 0 or mark in "()[]{}":
            continue
        if mark.isalpha():
            rest = text[match.end() :]
            if re.search(r"\b(otherwise|else|for)\b", rest) or not re.search("[^<>=!]=[^=]", rest):
                break
            return kept[: match.start()].rstrip(", ").ljust(len(text))
        if mark == "=":
            multiple = re.fullmatch(r"\s*\d+\s*\*?\s*([^\W\d][\w']*)\s*", left)
            if multiple and not re.fullmatch(f"({'|'.join([*names, 'e', 'pi'])})+", multiple[1]):
                raise error_at(text, match.start(), f"solve this for {multiple[1]}")
            kept = kept[:start] + " " * (match.end() - start) + kept[match.end() :]
        start = match.end()
    return kept


class _Reader:
    """Each method reads one kind of phrase, and returns it with all operators and brackets."""

    def __init__(self, text: str, names: Collection[str], answer: str) -> None:
        self.text, self.place, self.depth, self.in_bars = text, 0, 0, False
        self.words, self.places = list(words(answer, names)), list[int]()

    @property
    def next(self) -> Word:
        return self.words[self.place]

    def take(self, *signs: str) -> str:
        if self.next.kind != "sign" or (sign := self.next.text) not in signs:
            return ""
        self.place += 1
        return sign

    def error(self, message: str) -> FormulaError:
        return error_at(self.text, self.next.start, message)

    def expect(self, sign: str) -> None:
        if not self.take(sign):
            raise self.error(f"a closing “{sign}” is missing")

    def since(self, place: int, end: int | None = None) -> str:
        last = self.words[self.place if end is None else end]
        return self.text[self.words[place].start : last.start].strip()

    def whole(self) -> list[str]:
        found = self.listing()
        if self.next.kind != "end":
            is_closing = self.next.text in _CLOSING.values()
            trouble = "has no opening bracket" if is_closing else "is not expected here"
            raise self.error(f"“{self.next.text}” {trouble}")
        return found

    def listing(self) -> list[str]:
        found = self.item()
        while self.take(",", ";") and self.next.text not in ("]", ")", "}", ""):
            found += self.item()
        return found

    def item(self) -> list[str]:
        """Brackets around several entries make a list."""
        start = self.place
        self.place += self.next.text.rpartition(".")[2] in LISTS
        if opening := self.take(*_CLOSING):
            depth, end, is_list = 1, self.place, start < self.place - 1
            while depth and (word := self.words[end]).kind != "end":
                depth += (word.text in _CLOSING) - (word.text in _CLOSING.values())
                end += 1
            if is_list or self.words[end].text in (",", ";", "", *_CLOSING.values()):
                found = self.deeper(self.listing)
                self.expect(_CLOSING[opening])
                return found
        self.place = start
        self.places.append(start)
        return [self.choice()]

    def deeper(self, read: Callable[[], T], *, in_bars: bool = False) -> T:
        if self.depth > MOST_DEPTH // 2:
            raise self.error("the formula is nested too deeply")
        outer, self.in_bars, self.depth = self.in_bars, in_bars, self.depth + 1
        found = read()
        self.in_bars, self.depth = outer, self.depth - 1
        return found

    def choice(self) -> str:
        value = self.condition()
        if not self.take("if"):
            return value
        test = self.condition()
        if not self.take("else"):
            raise self.error("an “else” is missing")
        return f"where({test}, {value}, {self.deeper(self.choice)})"

    def condition(self) -> str:
        text = self.sum()
        while sign := self.take(*_RELATIONS):
            text += f" {sign} {self.sum()}"
        return text

    def sum(self) -> str:
        text = self.product()
        while sign := self.take("+", "-"):
            text += f" {sign} {self.product()}"
        return text

    def starts_a_factor(self) -> bool:
        if self.next.kind != "sign":
            return self.next.kind != "end"
        return self.next.text in _STARTS or self.next.text == "|" and not self.in_bars

    def product(self) -> str:
        start, text, slash = self.place, self.signed(), 0
        while True:
            if sign := self.take("*", "/", "//", "%"):
                slash, factor = self.place * (sign != "*"), self.signed()
                text = f"floor(({text})/{factor})" if sign == "//" else f"{text}{sign}{factor}"
            elif not self.starts_a_factor():
                return text
            elif self.next.kind == self.words[self.place - 1].kind == "number":
                raise self.error("an operator is missing between two numbers")
            else:
                here, factor = self.place, self.power()
                if slash:
                    a, b, c = (
                        self.since(start, slash - 1),
                        self.since(slash, here),
                        self.since(here),
                    )
                    self.place = here
                    raise self.error(
                        f"do you mean ({a}/{b})*{c} or {a}/({b}*{c})? Write one of these"
                    )
                text += f"*{factor}"

    def signed(self) -> str:
        if sign := self.take("-", "+"):
            return f"({sign}{self.deeper(self.signed, in_bars=self.in_bars)})"
        return self.power()

    def power(self) -> str:
        start, base = self.place, self.atom()
        while self.take("!"):
            base = f"factorial({base})"
        if not self.take("^", "**"):
            return base
        above, is_exponential = self.place, base == "(e)" or self.words[start].kind == "number"
        exponent, last = self.deeper(self.signed, in_bars=self.in_bars), self.words[self.place - 1]
        goes_on = self.next.kind == "name" and self.next.text != "e"
        goes_on |= last.kind == "number" and self.next.text == "("
        if goes_on and not self.next.is_apart and last.kind != "sign":
            if is_exponential or last.kind == "name":
                here, _ = self.place, self.atom()
                a, b, c = self.since(start, above - 1), self.since(above, here), self.since(here)
                self.place = here
                raise self.error(f"do you mean {a}^({b}*{c}) or {a}^{b}*{c}? Write one of these")
        return f"{base}^{exponent}"

    def group(self) -> list[str]:
        """What stands in brackets, or an empty list if there are none."""
        if not (opening := self.take(*_CLOSING)):
            return []
        found = [self.deeper(self.choice)]
        while self.take(","):
            found.append(self.deeper(self.choice))
        self.expect(_CLOSING[opening])
        return found

    def latex_argument(self) -> str:
        """In \\frac12, each digit is an argument."""
        if (word := self.next).kind == "number" and len(word.text) > 1 and word.text.isdecimal():
            self.words[self.place] = word._replace(text=word.text[1:], start=word.start + 1)
            return f"({word.text[0]})"
        return self.deeper(self.atom)

    def atom(self) -> str:
        word = self.next
        if word.kind in ("number", "name"):
            self.place += 1
            return f"({word.text})"
        if word.kind == "function":
            self.place += 1
            return self.call(word.text)
        if inside := self.group():
            return f"({', '.join(inside)})"
        if self.take("|"):
            text = self.deeper(self.sum, in_bars=True)
            self.expect("|")
            return f"abs({text})"
        if self.take("√"):
            return f"sqrt({self.bare_argument('√')})"
        if self.take("\\frac"):
            return f"({self.latex_argument()}/{self.latex_argument()})"
        if self.take("\\binom"):
            return self.binomial(self.latex_argument(), self.latex_argument())
        if self.take("\\sqrt"):
            degree, text = self.group() if self.next.text == "[" else ["(2)"], self.latex_argument()
            root = {"(2)": "sqrt", "(3)": "cbrt"}.get(degree[0])
            return f"{root}({text})" if root else f"({text}^(1/({degree[0]})))"
        if self.take("\\begin{cases}"):
            return self.deeper(self.cases)
        raise self.error(
            f"“{word.text}” is not expected here" if word.text else "the formula ends too soon"
        )

    def cases(self) -> str:
        pairs = []
        while not self.take("\\end{cases}"):
            value = self.sum()
            while self.take(",", "if", "for"):
                pass
            pairs.append(
                f"({value}, {'True' if self.take('otherwise', 'else') else self.condition()})"
            )
            while self.take(",", ";", "."):
                pass
        return f"Piecewise({', '.join(pairs)})"

    def binomial(self, n: str, k: str) -> str:
        if not re.fullmatch(r"\(+\d\)+", k):
            raise self.error("write this binomial coefficient as a product")
        factors = (f"*(({n}) - {j})/{j + 1}" for j in range(int(k.strip("()"))))
        return f"(1{''.join(factors)})"

    def call(self, name: str) -> str:
        """As in sin(x), sin 2x, sin²x and log₂ x."""
        base = [self.latex_argument()] if name == "log" and self.take("_") else []
        exponent = ""
        if self.take("^", "**"):
            exponent = f"({self.take('-')}{self.deeper(self.atom)})"
        if re.sub(r"[()]", "", exponent) == "-1" and "a" + name in FUNCTIONS:
            name, exponent = "a" + name, ""
        arguments = self.group() or [self.bare_argument(name)]
        if name.rpartition(".")[2] in BINOMIALS and len(arguments) == 2:
            return self.binomial(*arguments)
        text = f"{name}({', '.join(arguments + base)})"
        return f"({text}^{exponent})" if exponent else text

    def bare_argument(self, name: str) -> str:
        """Without brackets, an argument is one word, such as 2x, or another function."""
        start, text = self.place, self.deeper(self.signed, in_bars=self.in_bars)
        if self.words[start].text in (*_CLOSING, "|"):
            return text
        while self.next.kind == "name" or self.next.text == "(":
            after_a_number = self.place == start + 1 and self.words[start].kind == "number"
            if not after_a_number and self.next.text in ("(", "e"):
                break
            if name == "√" or self.next.is_apart and not after_a_number:
                raise self.error(f"where does the argument of {name} end? Put it in brackets")
            text += f"*{self.power()}"
        following = self.words[min(self.place + 1, len(self.words) - 1)]
        if self.next.text == "/" and not self.next.is_apart and name != "√":
            if "number" in (following.kind, self.words[self.place - 1].kind):
                raise self.error(f"is the fraction part of the argument of {name}? Put in brackets")
        return text
