"""An answer in text, taken apart: lists, labels, chains of = and ≈, and remarks.

Words around a formula are left out only if they cannot change what it means.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Collection, Iterator
from typing import Any

from hdsym.reading.callables import flat
from hdsym.reading.vocabulary import MOST_DEPTH, MOST_LENGTH, FormulaError
from hdsym.teaching import typed
from hdsym.teaching.labels import is_label
from hdsym.teaching.spelling import LISTS, in_plain_characters, words

_OPENS, _CLOSES = r"[([{]|\\begin\{cases\}", r"[)\]}]|\\end\{cases\}"
_REMARK = r"\b(?:if|at|as|for|with|when|where(?!\()|otherwise|elsewhere|else)\b"
_DECIMAL = r"-? *(\d*\.\d+|\d+[eE]-?\d+|.*\b10 *(\^|\*\*)[-({ ]*\d+[)}]*|\d+\.\d*[eE]-?\d+)"
_DOTS = r"\.\.\.|[…⋯]|\\[lc]?dots"
CASES = "say where each case holds, as in “1 for x > 0, 0 otherwise”"
_OF_A_VARIABLE = r"(\w+\(+|\(e\)\^\(+)[^\W\d]\w*\)+"


@dataclasses.dataclass(frozen=True)
class Entry:
    """One formula of an answer, with what the student wrote beside it."""

    formula: Any
    label: str = ""
    equals: tuple[str, ...] = ()
    """Formulas that are said to be the same."""
    rivals: tuple[str, ...] = ()
    """Formulas that may have been meant as the answer instead."""
    aliases: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    """Further labels, as in f_xy = f_yx = 1."""
    condition: str = dataclasses.field(default="", repr=False)
    """With which the formula ends, as in “for x > 0”."""


def entries(text: str, names: Collection[str], units: Collection[str] = ()) -> Any:
    """An `Entry`, or lists of them.

    >>> from hdsym.teaching.statements import entries
    >>> entries("E = h + u/h = 2√u ≈ 0.002 at h = √u", ["u"])
    Entry(formula='2√u', label='E', equals=(), rivals=('0.002', 'E'))
    """
    if len(text) > MOST_LENGTH:
        raise FormulaError(f"the formula is longer than {MOST_LENGTH} characters")
    text = in_plain_characters(text)
    for unit in map(re.escape, units):
        text = re.sub(rf"(?<=[\w)\]}}|]) +{unit}(?= *($|[,;]| \(?{_REMARK}))", "", text)
    return _listed(text, names, 0)


def _outside_brackets(pattern: str, text: str) -> Iterator[re.Match[str]]:
    depth = 0
    for match in re.finditer(f"(?P<opens>{_OPENS})|(?P<closes>{_CLOSES})|{pattern}", text):
        depth += bool(match["opens"]) - bool(match["closes"])
        if not depth and not match["opens"] and not match["closes"]:
            yield match


def _split(pattern: str, text: str) -> list[str]:
    """The pieces, in turn with the marks that part them."""
    cuts = [k for match in _outside_brackets(pattern, text) for k in match.span()]
    return [text[a:b].strip() for a, b in zip([0, *cuts], [*cuts, len(text)], strict=True)]


def _inside(text: str) -> str | None:
    """What stands in a pair of brackets, if they hold the whole text."""
    match = re.fullmatch(rf"(?s)(?:[\w.]*(?:{'|'.join(LISTS)}) *)?([([{{])(.*)([)\]}}])", text)
    if not match or match[1] + match[3] not in ("()", "[]", "{}"):
        return None
    depth = 0
    for bracket in re.findall(r"[][(){}]", match[2]):
        if (depth := depth + (1 if bracket in "([{" else -1)) < 0:
            return None
    return None if depth else match[2].strip(",; \n")


def _listed(text: str, names: Collection[str], depth: int) -> Any:
    if depth > MOST_DEPTH // 2:
        raise FormulaError("the formula is nested too deeply")
    transposed = re.fullmatch(r"(?s)(.*[])])(?:\^[({]?(?:T|\\top)[)}]?|\.T)", text)
    if transposed and "T" not in names and _inside(transposed[1]):
        if (vector := _listed(transposed[1], names, depth + 1)) != flat(vector):
            raise FormulaError("write the matrix row by row, without a transpose")
        return vector
    if (inner := _inside(text)) is not None:
        found = _listed(inner, names, depth + 1)
        if isinstance(found, Entry) and text.startswith("[") and "/" in inner:  # Gauss's bracket
            return dataclasses.replace(found, rivals=(*found.rivals, f"floor({found.formula})"))
        return found
    pieces = _items(text)
    parts = [_Statement(part, names) for part in pieces[::2]]
    if len({part.condition for part in parts} - {""}) > 1:
        return _in_cases(parts)
    if len(parts) == 1:
        return parts[0].entries(depth)
    rows: list[list[Any]] = [[]]
    for part, mark in zip(parts, [",", *pieces[1::2]], strict=True):
        if mark == ";":
            rows.append([])
        rows[-1].append(found := part.entries(depth))
        if part.label and isinstance(found, list):
            raise FormulaError(f"leave out “{part.label} =”, and give the rows in their order")
    return [row[0] if len(row) == 1 else row for row in rows] if len(rows) > 1 else rows[0]


def _items(text: str) -> list[str]:
    """The items of a list, in turn with the marks that part them."""
    has_conditions = len(_split(rf"{_REMARK}|[<>]|!=", text)) > 1
    pieces = _split(r",? *\band\b|" * (not has_conditions) + rf"[,;](?! *{_REMARK})", text)
    # An inequality is no item: it says where the formula before it holds.
    is_an_inequality = len(_split("[<>]|!=", pieces[-1])) > 1 == len(_split(_REMARK, pieces[-1]))
    if len(pieces) > 1 and is_an_inequality:
        pieces[-3:] = [f"{pieces[-3]} for {pieces[-1]}"]
    return pieces


def _under(condition: str, found: Any) -> Any:
    """Entries that are claimed only where a condition holds, which may be the whole domain."""
    if isinstance(found, list):
        return [_under(condition, item) for item in found]
    formula, rivals = f"{found.formula} {condition}", (found.formula, *found.rivals)
    return dataclasses.replace(found, formula=formula, rivals=rivals, condition=condition)


def _in_cases(parts: list[_Statement]) -> Entry:
    if not all(part.condition for part in parts):
        raise FormulaError(CASES)
    cases = [f"{part.formula} {part.condition}" for part in parts]
    last = [case for case in cases if case.endswith("otherwise")]
    cases = [case for case in cases if case not in last]
    ahead, back = ", ".join(cases + last), ", ".join(cases[::-1] + last)
    return Entry(ahead, parts[0].label, (back,) * (back != ahead))


class _Statement:
    """`label = working = formula ≈ estimate`, and then a remark such as `for x > 0`."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        self.names = names
        aside = re.search(rf"\(({_REMARK}) ", text)
        if aside and not self.read(aside[1]) and (inner := _inside(text[aside.start() :])):
            text = f"{text[: aside.start()]} {inner}"
        keywords = (m for m in _outside_brackets(_REMARK, text) if not self.read(m[0]))
        end = next((match.start() for match in keywords), len(text))
        chain, remark = text[:end].rstrip(",; "), text[end:]
        if remark and not chain:
            raise FormulaError(f"begin with the formula, and not with “{remark}”")
        pieces = _split(r"(?<![<>=!])=(?!=)|[≈→]", chain)
        self.sides, self.signs = pieces[::2], pieces[1::2]
        self.label, *self.aliases = self._take_labels() or [""]
        self.chosen = len(self.sides) - 1
        while self.chosen and self._is_an_estimate(self.chosen, remark):
            self.chosen -= 1
        self.formula, self.condition = self.sides[self.chosen], ""
        if remark.startswith("if") and len(_split(r"\belse\b", remark)) > 1:
            self.formula += " " + re.sub(r"[,;] *(?=else\b)", " ", remark)
            self.sides, self.chosen = [self.formula], 0
        elif remark and not self._is_an_aside(remark):
            self.condition = self._condition(remark)

    def read(self, text: str) -> str:
        """As the verifier's text, or "" if it is no formula in the question's names."""
        try:
            return typed.formula(text, self.names)
        except FormulaError:
            return ""

    def _varies(self, text: str) -> bool:
        return bool(self.read(text)) and any(w.text in self.names for w in words(text, self.names))

    def _take_labels(self) -> list[str]:
        if not self.signs:
            return []
        first = self.sides[0]
        if self.signs[0] == "=" and first.endswith(tuple("+-*/")):
            if (name := first[:-1].strip()) in self.names:  # x -= a means x = x - (a)
                self.sides = [name, *(f"{first} ({side})" for side in self.sides[1:])]
                first = name
        if not all(map(is_label, _labels_in(first))) and not self.read(re.sub(_DOTS, "0", first)):
            raise FormulaError(
                f"“{first}” is not just a name for the answer. Solve for what is asked, "
                "and give that formula alone"
            )
        named = [
            k
            for k, side in enumerate(self.sides[:-1])
            if all(map(is_label, _labels_in(side))) and not (k and self.read(side))
        ]
        if not named:
            return []
        labels = [self.sides[k] for k in named]
        del self.sides[: named[-1] + 1], self.signs[: named[-1] + 1]
        return labels

    def _is_an_estimate(self, k: int, remark: str) -> bool:
        """Whether this side only approximates the one before it, or evaluates it."""
        exact, sign, side = self.sides[k - 1], self.signs[k - 1], self.sides[k]
        is_a_number = bool(self.read(side)) and not self._varies(side)
        if sign == "≈":  # but in sin x ≈ x, the left side says what the answer is about
            is_the_topic = re.fullmatch(_OF_A_VARIABLE, self.read(exact)) and not is_a_number
            return bool(self.read(exact)) and not is_the_topic
        at_a_point = not set(self.names).isdisjoint(re.findall(r"[^\W\d]\w*", remark))
        is_a_value = sign == "→" or at_a_point or bool(re.fullmatch(_DECIMAL, side))
        return is_a_number and is_a_value and self._varies(exact)

    def _is_an_aside(self, remark: str) -> bool:
        """It is about an estimate, a limit, or a quantity that the question has no name for."""
        _, keyword, rest, *more = _split(_REMARK, remark)
        if more:
            return False
        if keyword == "as" or re.fullmatch(r"(all|any|every) \w+", rest):
            return True
        if not (setting := re.fullmatch(r"([^\W\d][\w*]*) *[=≈→][^=].*", rest)):
            return False
        is_evaluated = self.chosen < len(self.sides) - 1 and not self._varies(self.sides[-1])
        return is_evaluated or not self.read(setting[1])

    def _condition(self, remark: str) -> str:
        _, keyword, rest, *more = _split(_REMARK, remark)
        if keyword in ("otherwise", "elsewhere", "else") and not rest and not more:
            return "otherwise"
        if more or not self.read(rest) or not re.search("[<>=]", rest):
            raise FormulaError(
                f"what does “{remark}” mean for the formula? Leave it out, "
                "or write cases as in “1 for x > 0, 0 otherwise”"
            )
        return f"for {rest}"

    def entries(self, depth: int) -> Any:
        found = self._without_condition(depth)
        return _under(self.condition, found) if self.condition else found

    def _without_condition(self, depth: int) -> Any:
        if self.label or len(self.sides) > 1:
            if isinstance(found := _listed(self.formula, self.names, depth + 1), list):
                if sum(len(_labels_in(side)) > 1 for side in self.sides) > 1:
                    raise FormulaError("give one list, and leave out the others that equal it")
                return self._with_labels(found)
        elif _inside(self.formula) is not None:
            return _listed(self.formula, self.names, depth + 1)
        first = self.chosen
        while first and self.signs[first - 1] != "≈":
            first -= 1
        equals = filter(self.read, self.sides[first : self.chosen])
        rivals = filter(
            self.read, [*self.sides[:first], *self.sides[self.chosen + 1 :], self.label]
        )
        return Entry(self.formula, self.label, tuple(equals), tuple(rivals), tuple(self.aliases))

    def _with_labels(self, found: list[Any]) -> list[Any]:
        """In (a, b) = (1, 2), each entry has a label. In v = (1, 2), none has."""
        labels = _labels_in(self.label)
        if len(labels) == 1:
            for group in re.findall(r"\w+(?: *, *\w+)+", self.label):  # as in ∂f/∂(y, x)
                named = [name for name in re.findall(r"\w+", group) if name in self.names]
                if named != [name for name in self.names if name in named]:
                    raise FormulaError(f"leave out “{self.label} =”, and keep the question's order")
            return found
        if len(labels) != len(flat(found)):
            raise FormulaError(f"“{self.label}” must have one name for each entry")
        pairs = zip(flat(found), labels, strict=True)
        return [dataclasses.replace(entry, label=label) for entry, label in pairs]


def _labels_in(text: str) -> list[str]:
    if len(parts := _split("[,;]", text)[::2]) > 1:
        return [label for part in parts for label in _labels_in(part)]
    return _labels_in(inner) if (inner := _inside(text)) else [text]
