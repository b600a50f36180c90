"""Formulas as students type them, rewritten as the verifier's formula text.

Where people would disagree on what is meant, as for 1/2x, the error asks.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from hdsym.reading.vocabulary import FUNCTIONS, MOST_DEPTH, FormulaError
from hdsym.teaching.spelling import BINOMIALS, Word, error_at, words

T = TypeVar("T")
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_STARTS = (*_CLOSING, "√", "\\frac", "\\sqrt", "\\binom", "\\begin{cases}")
_RELATIONS = ("<", "<=", ">", ">=", "==", "!=", "=", "and", "or", "&")
_ITEM = r"(\w+|\([^()]*\))"
_WITH_DOTS = (
    rf"(?:^|(?<=\()){_ITEM}(?: *\+ *{_ITEM})?(?: *\+ *{_ITEM})*"
    rf" *\+ *(?:\.\.\.|[…⋯]|\\[lc]?dots)(?: *\+ *{_ITEM})+(?= *(?:$|[-)]))"
)


def _closed_form(dotted: re.Match[str]) -> str:
    first, second, _, last = dotted.groups()
    step = f"({second} - {first})" if second else "1" if first.isdecimal() else "(-1)"
    return f"(({first} + {last})*(({last} - {first})/{step} + 1)/2)"


def formula(text: str, names: Collection[str], *, real: bool = True) -> str:
    r"""One formula, from text in plain characters. Odd roots of `real` numbers are real.

    >>> from hdsym.teaching.typed import formula
    >>> formula(r"xe^x + \frac{1}{2}|x|", ["x"])
    '(x)*(e)^(x) + (((1))/((2)))*abs((x))'
    """
    return _Reader(text, names, real, {}).whole()


def worked_out(text: str, names: Collection[str], given: Mapping[str, str], real: bool) -> str:
    """As `formula`, for text that may also use the names of some `given` formulas.

    A sum with dots is taken to go in equal steps.
    """
    text = re.sub(_WITH_DOTS, _closed_form, text)
    return _Reader(text, [*names, *given], real, given).whole()


class _Reader:
    """Each method reads one kind of phrase, and returns it with all operators and brackets."""

    def __init__(
        self, text: str, names: Collection[str], real: bool, given: Mapping[str, str]
    ) -> None:
        self.text, self.place, self.depth, self.in_bars = text, 0, 0, False
        self.words, self.real, self.given = list(words(text, names)), real, given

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

    def whole(self) -> str:
        found = self.choice()
        if self.next.text in ("for", "otherwise"):
            self.place = 0
            found = self.cases()
        if self.next.kind != "end":
            is_closing = self.next.text in _CLOSING.values()
            trouble = "has no opening bracket" if is_closing else "is not expected here"
            raise self.error(f"“{self.next.text}” {trouble}")
        return found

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
        text = self.stacked()
        while sign := self.take(*_RELATIONS):
            text += f" {sign} {self.stacked()}"
        return text

    def stacked(self) -> str:
        """As in TeX, \\over and \\choose part the whole group that they stand in."""
        above = self.sum()
        if self.take("\\over"):
            return f"(({above})/({self.sum()}))"
        return self.binomial(above, self.sum()) if self.take("choose", "\\choose") else above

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
                self.refuse_a_number_as_a_suffix()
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

    def refuse_a_number_as_a_suffix(self) -> None:
        """In 2\\frac12 or x 2, a number beside another word is hardly a factor."""
        last, here = self.words[self.place - 1], self.place
        if last.kind == "number" and self.next.text == "\\frac":
            is_mixed = re.fullmatch(r"\(+\d+\)+/\(+\d+\)+", self.atom())
            a, b, self.place = last.text, self.since(here), here
            if is_mixed and self.words[here - 2].text not in ("^", "**"):
                raise self.error(f"do you mean ({a} + {b}) or {a}*{b}? Write one of these")
        elif last.kind == "name" and self.next.kind == "number":
            a, b = last.text, self.next.text
            if self.words[here + 1].text not in ("^", "**", "/"):
                raise self.error(f"do you mean {a}^{b} or {b}*{a}? Write one of these")

    def signed(self) -> str:
        if sign := self.take("-", "+"):
            return f"({sign}{self.deeper(self.signed, in_bars=self.in_bars)})"
        return self.power()

    def power(self) -> str:
        start, base = self.place, self.atom()
        if self.take("C"):  # but n + 1C2 and 2nC2 may mean (n + 1)C2 and (2n)C2
            is_a_factor = start and self.words[start - 1].kind != "sign"
            if is_a_factor or self.words[start].kind == "number":
                raise self.error("what belongs before the C? Write it as in C(n, 2)")
            base = self.binomial(base, self.atom())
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
            return f"({self.given.get(word.text, word.text)})"
        if word.kind == "function" or word.text == "choose":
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
            return self.root(text, degree[0])
        if self.take("\\begin{cases}"):
            text = self.deeper(self.cases)
            self.expect("\\end{cases}")
            return text
        raise self.error(
            f"“{word.text}” is not expected here" if word.text else "the formula ends too soon"
        )

    def root(self, text: str, degree: str) -> str:
        if name := {"(2)": "sqrt", "(3)": "cbrt"}.get(degree):
            return f"{name}({text})"
        if self.real and re.fullmatch(r"\(\d*[13579]\)", degree):
            return f"(sign({text})*abs({text})^(1/{degree}))"
        return f"({text}^(1/({degree})))"

    def cases(self) -> str:
        pairs = []
        while self.next.text not in ("\\end{cases}", ""):
            value = self.stacked()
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
        while self.starts_a_factor() and self.next.kind != "function":
            so_far = self.words[start : self.place]
            is_constant = all(w.kind != "name" or w.text in ("pi", "π") for w in so_far)
            is_a_name = self.next.kind == "name" and self.next.text != "e"
            is_apart = self.next.is_apart or name == self.next.text == "√"
            if is_apart and not is_constant and not is_a_name:
                break  # as in cos x e^x
            is_one_word = not is_apart or is_constant and name not in ("ln", "log")
            if name == "√" or not is_a_name or not is_one_word:
                raise self.error(f"where does the argument of {name} end? Put it in brackets")
            text += f"*{self.power()}"
        following = self.words[min(self.place + 1, len(self.words) - 1)]
        if self.next.text == "/" and not self.next.is_apart and name != "√":
            if "number" in (following.kind, self.words[self.place - 1].kind):
                raise self.error(f"is the fraction part of the argument of {name}? Put in brackets")
        return text
