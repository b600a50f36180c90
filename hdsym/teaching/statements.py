"""An answer in text, taken apart: lists, labels, chains of = and ≈, and remarks.

No text is passed over unread. Each piece is the answer, a name for it, a condition on it, or a
further formula, which is handed on to be compared. Anything else is an error that asks.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from hdsym.reading.callables import flat
from hdsym.reading.vocabulary import MOST_DEPTH, MOST_LENGTH, FormulaError
from hdsym.teaching import typed
from hdsym.teaching.labels import is_label
from hdsym.teaching.spelling import LISTS, in_plain_characters

_OPENS, _CLOSES = r"[([{]|\\begin\{cases\}", r"[)\]}]|\\end\{cases\}"
_REMARK = r"\b(?:if|at|as|for|with|when|where(?!\()|otherwise|elsewhere|else)\b"
_DECIMAL = r"-? *(\d*\.\d+|\d+[eE]-?\d+|.*\b10 *(\^|\*\*)[-({ ]*\d+[)}]*|\d+\.\d*[eE]-?\d+)"
_LIST = rf"(?:(?:np|numpy|sp|sympy)\.)?(?:{'|'.join(LISTS)})"
CASES = "say where each case holds, as in “1 for x > 0, 0 otherwise”"
_IN_WORDS = r":|\b(?:is|gives|returns)\b"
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
    asides: tuple[Entry, ...] = dataclasses.field(default=(), repr=False)
    """What is said about other quantities, as in “at h = √u”."""


@dataclasses.dataclass(frozen=True)
class Vocabulary:
    """The words that an answer to a question may use."""

    names: Collection[str]
    units: Collection[str] = ()
    given: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The formulas of further quantities, which only the working may use."""

    def read(self, text: str, *, as_working: bool = False) -> str:
        """As the verifier's text, or "" if it is no formula."""
        try:
            return typed.worked_out(text, self.names, self.given if as_working else {}, real=True)
        except FormulaError:
            return ""

    def varies(self, text: str) -> bool:
        return not set(self.names).isdisjoint(re.findall(r"\w+", self.read(text)))

    def quantity(self, label: str) -> str:
        """The given quantity that a label names, as h* and h_opt name h, or else ""."""
        name = re.sub(r"(?<=.)(_\w+|\^?\*)$", "", label)
        return name if name in self.given else ""


def entries(text: str, vocabulary: Vocabulary, *, among_others: bool = False) -> Any:
    """An `Entry`, or lists of them. `among_others`, a list is a row, and may have no label.

    >>> from hdsym.teaching.statements import Vocabulary, entries
    >>> entries("E = h + u/h = 2√u ≈ 0.002", Vocabulary(["u"], given={"h": "sqrt(u)"}))
    Entry(formula='2√u', label='E', equals=('h + u/h',), rivals=('0.002', 'E'))
    """
    if len(text) > MOST_LENGTH:
        raise FormulaError(f"the formula is longer than {MOST_LENGTH} characters")
    text = in_plain_characters(text)
    for unit in map(re.escape, vocabulary.units):
        text = re.sub(rf"(?<=[\w)\]}}|]) +{unit}(?= *($|[,;]| \(?{_REMARK}))", "", text)
        text = re.sub(rf"(?i)(^|[=:] *|\bis ){unit} +(?!{_IN_WORDS})(?=[\w(\\])", r"\1", text)
    return _listed(text, vocabulary, 0, among_others)


def _changed(found: Any, change: Callable[[Entry], Entry]) -> Any:
    return [_changed(item, change) for item in found] if isinstance(found, list) else change(found)


def _outside_brackets(pattern: str, text: str) -> Iterator[re.Match[str]]:
    depth = 0
    for match in re.finditer(f"(?P<opens>{_OPENS})|(?P<closes>{_CLOSES})|{pattern}", text):
        depth += bool(match["opens"]) - bool(match["closes"])
        if not depth and not match["opens"] and not match["closes"]:
            yield match


def _groups(text: str) -> Iterator[tuple[int, int]]:
    """Where the outermost pairs of brackets start and end."""
    starts = []
    for match in re.finditer(f"(?P<opens>{_OPENS})|{_CLOSES}", text):
        if match["opens"]:
            starts.append(match.start())
        elif starts:
            start = starts.pop()
            yield from [(start, match.end())] * (not starts)


def _split(pattern: str, text: str) -> list[str]:
    """The pieces, in turn with the marks that part them."""
    cuts = [k for match in _outside_brackets(pattern, text) for k in match.span()]
    return [text[a:b].strip() for a, b in zip([0, *cuts], [*cuts, len(text)], strict=True)]


def _inside(text: str) -> str | None:
    """What stands in a pair of brackets, if they hold the whole text."""
    match = re.fullmatch(rf"(?s)(?:{_LIST} *)?([([{{])(.*)([)\]}}])", text)
    if not match or match[1] + match[3] not in ("()", "[]", "{}"):
        return None
    depth = 0
    for bracket in re.findall(r"[][(){}]", match[2]):
        if (depth := depth + (1 if bracket in "([{" else -1)) < 0:
            return None
    return None if depth else match[2].strip(",; \n")


def _bracketed(text: str, vocabulary: Vocabulary, depth: int) -> Any:
    """The entries in a pair of brackets that hold the whole text, or else None."""
    if depth > MOST_DEPTH // 2:
        raise FormulaError("the formula is nested too deeply")
    transposed = re.fullmatch(r"(?s)(.*[])])(?:\^[({]?(?:T|\\top)[)}]?|\.T)", text)
    if transposed and "T" not in vocabulary.names and _inside(transposed[1]):
        if (vector := _listed(transposed[1], vocabulary, depth + 1)) != flat(vector):
            raise FormulaError("write the matrix row by row, without a transpose")
        return vector
    if (inner := _inside(text)) is None:
        return None
    found = _listed(inner, vocabulary, depth + 1)
    if isinstance(found, Entry) and text.startswith("[") and "/" in inner:  # Gauss's bracket
        return dataclasses.replace(found, rivals=(*found.rivals, f"floor({found.formula})"))
    return found


def _multiple(text: str, vocabulary: Vocabulary, depth: int) -> Any:
    """The entries of a product with one list in it, as in 2(a, b) or (a, b)/2, or else None."""
    lists = [(a, b) for a, b in _groups(text) if len(_labels_in(text[a:b])) > 1]
    if len(lists) != 1 or len(_split(r"(?<=.)[-+]|\*\* *(?=[([])", text)) > 1:
        return None
    ((start, end),) = lists
    before, after = text[:start].rstrip("* "), text[end:].strip()
    if re.fullmatch(r"([([]\w[)\]]|\d+\.) +", text[:start]):
        raise FormulaError(f"is “{before}” a factor? Then write a *, and else leave it out")
    factor = {"": "1", "-": "-1"}.get(before, before)
    if not vocabulary.read(factor) or not re.match(r"$|[*/][^*/]", after):
        return None
    found = _bracketed(text[start:end], vocabulary, depth + 1)
    if any(entry != Entry(entry.formula) for entry in flat(found)):
        raise FormulaError(f"write the factor into each entry of “{text[start:end]}”")
    return _changed(found, lambda entry: Entry(f"({factor})*({entry.formula}){after}"))


def _listed(text: str, vocabulary: Vocabulary, depth: int, among_others: bool = False) -> Any:
    if (found := _bracketed(text, vocabulary, depth)) is not None:
        return found
    pieces = _items(text)
    parts = [_Statement(part, vocabulary) for part in pieces[::2]]
    if len({part.condition for part in parts} - {""}) > 1:
        return _in_cases(parts)
    rows: list[list[Any]] = [[]]
    for part, mark in zip(parts, [",", *pieces[1::2]], strict=True):
        if mark == ";":
            rows.append([])
        rows[-1].append(found := part.entries(depth))
        if part.label and isinstance(found, list) and (among_others or len(parts) > 1):
            raise FormulaError(f"leave out “{part.label} =”, and give the rows in their order")
    if len(parts) == 1:
        return found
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


def _under(condition: str, entry: Entry) -> Entry:
    """An entry that is claimed only where a condition holds, which may be the whole domain."""
    formula, rivals = f"{entry.formula} {condition}", (entry.formula, *entry.rivals)
    return dataclasses.replace(entry, formula=formula, rivals=rivals, condition=condition)


def _in_cases(parts: list[_Statement]) -> Entry:
    if not all(part.condition for part in parts):
        raise FormulaError(CASES)
    if any(len(part.sides) > 1 or part.earlier for part in parts):
        raise FormulaError("give one formula for each case")
    cases = [f"{part.formula} {part.condition}" for part in parts]
    last = [case for case in cases if case.endswith("otherwise")]
    cases = [case for case in cases if case not in last]
    ahead, back = ", ".join(cases + last), ", ".join(cases[::-1] + last)
    return Entry(ahead, parts[0].label, (back,) * (back != ahead))


class _Statement:
    """`label = working = formula ≈ estimate`, and then a remark such as `for x > 0`."""

    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        self.vocabulary, self.read = vocabulary, vocabulary.read
        chain, remark = self._parted(text)
        pieces = _split(rf"(?<![<>=!])=(?!=)|[≈→]|{_IN_WORDS}", chain)
        self.sides, self.signs = pieces[::2], pieces[1::2]
        self.earlier: list[str] = []
        """The formulas of a step before this one, as in f = x³ → f' = 3x²."""
        self.label, *self.aliases = self._take_labels(chain) or [""]
        if len(self.sides) > 1 and not self.sides[-1]:
            raise FormulaError(f"a formula is missing at the end of “{chain}”")
        self.chosen = len(self.sides) - 1
        while self.chosen and self._is_an_estimate(self.chosen, remark):
            self.chosen -= 1
        self.formula, self.condition, self.aside = self.sides[self.chosen], "", ""
        if remark.startswith("if") and len(_split(r"\belse\b", remark)) > 1:
            self.formula += " " + re.sub(r"[,;] *(?=else\b)", " ", remark)
        elif remark:
            self._take_remark(remark)

    def _parted(self, text: str) -> list[str]:
        """The chain and the remark, which may stand in brackets."""
        bracket = re.search(rf"\(({_REMARK}) | \((?=[^\W\d][\w*]* *=[^=])", text)
        if bracket and not self.read(bracket[1] or ""):
            if inner := _inside(text[bracket.start() :].strip()):
                text = f"{text[: bracket.start()]} {'' if bracket[1] else 'at '}{inner}"
        keywords = (m for m in _outside_brackets(_REMARK, text) if not self.read(m[0]))
        end = next((match.start() for match in keywords), len(text))
        if text and not text[:end].strip(",; "):
            raise FormulaError(f"begin with the formula, and not with “{text[end:]}”")
        return [text[:end].rstrip(",; "), text[end:]]

    def _is_a_name(self, k: int) -> bool:
        """At the start of a step, x is a name too, as in x = 2x/3."""
        side, is_first = self.sides[k], not k or self.signs[k - 1] == "→"
        is_compound = re.search(r"[-+]|\w \w", side) and self.vocabulary.varies(side)
        if self.read(side, as_working=True) and (is_compound or not is_first):
            return False
        return all(is_label(label, self.vocabulary.units) for label in _labels_in(side))

    def _take_labels(self, chain: str) -> list[str]:
        first = self.sides[0]
        if chain.strip().startswith(f"{first}=") and first.endswith(tuple("+-*/")):
            if (name := first[:-1].strip()) in self.vocabulary.names:  # x -= a means x = x - (a)
                self.sides = [name, *(f"{first} ({side})" for side in self.sides[1:])]
        named = list(filter(self._is_a_name, range(len(self.signs))))
        for k, (side, sign) in enumerate(zip(self.sides, self.signs, strict=False)):
            if re.fullmatch(_IN_WORDS, sign) and (k not in named or self.vocabulary.varies(side)):
                raise FormulaError(f"what does “{side} {sign}” mean? Give the formula alone")
        start = max((k for k in named if k and self.signs[k - 1] == "→"), default=0)
        labels = [self.sides[k] for k in named if k >= start]
        self.earlier = [side for k, side in enumerate(self.sides[:start]) if k not in named]
        kept = [k for k in range(start, len(self.sides)) if k not in named]
        self.sides, self.signs = [self.sides[k] for k in kept], [self.signs[k] for k in kept[:-1]]
        return labels

    def _is_an_estimate(self, k: int, remark: str) -> bool:
        """Whether this side only approximates the one before it, or evaluates it."""
        exact, sign, side = self.sides[k - 1], self.signs[k - 1], self.sides[k]
        is_a_number = bool(self.read(side)) and not self.vocabulary.varies(side)
        if sign == "≈":  # but in sin x ≈ x, the left side says what the answer is about
            is_the_topic = re.fullmatch(_OF_A_VARIABLE, self.read(exact)) and not is_a_number
            return bool(self.read(exact)) and not is_the_topic
        at_a_point = not set(self.vocabulary.names).isdisjoint(re.findall(r"[^\W\d]\w*", remark))
        is_a_value = sign == "→" or at_a_point or bool(re.fullmatch(_DECIMAL, side))
        return is_a_number and is_a_value and self.vocabulary.varies(exact)

    def _take_remark(self, remark: str) -> None:
        _, keyword, rest, *more = _split(_REMARK, remark)
        name, *setting = _split("[=≈→]", rest)
        if keyword in ("otherwise", "elsewhere", "else") and not rest and not more:
            self.condition = "otherwise"
        elif not more and self._changes_nothing(rest):
            return
        elif not more and setting and self.vocabulary.quantity(name):
            self.aside = rest
        elif not more and keyword != "as" and self.read(rest) and re.search("[<>=]", rest):
            self.condition = f"for {rest}"
        else:
            raise FormulaError(
                f"what does “{remark}” mean for the formula? Leave it out, "
                "or write cases as in “1 for x > 0, 0 otherwise”"
            )

    def _changes_nothing(self, remark: str) -> bool:
        """It says “all x”, or gives the point to which a number at the chain's end belongs."""
        if everywhere := re.fullmatch(r"(?:all|any|every) (\w+)", remark):
            return everywhere[1] in self.vocabulary.names
        name, *setting = _split("[=≈→]", remark)
        if len(setting) != 2 or name not in self.vocabulary.names:
            return False
        is_evaluated = self.sides[self.chosen + 1 :] and not self.vocabulary.varies(self.sides[-1])
        return bool(is_evaluated and (self.read(setting[1]) or setting[1] in ("∞", "\\infty")))

    def entries(self, depth: int) -> Any:
        found = self._list(self.formula, depth)
        if isinstance(found, list):
            found = self._with_labels(self._with_equals(found, depth))
        elif found is None or self.label or len(self.sides) > 1:
            found = self._entry()
        asides = tuple(flat(_listed(self.aside, self.vocabulary, depth + 1))) if self.aside else ()
        found = _changed(found, lambda e: dataclasses.replace(e, asides=e.asides + asides))
        return _changed(found, lambda e: _under(self.condition, e)) if self.condition else found

    def _list(self, side: str, depth: int) -> Any:
        return _bracketed(side, self.vocabulary, depth) or _multiple(side, self.vocabulary, depth)

    def _entry(self) -> Entry:
        first = self.chosen
        while first and self.signs[first - 1] != "≈":
            first -= 1
        equals = self.sides[first : self.chosen]
        rivals = [*self.earlier, *self.sides[:first], *self.sides[self.chosen + 1 :]]
        for side in (*equals, *rivals):
            if not self.read(side, as_working=True):
                raise FormulaError(
                    f"“{side}” is neither a name for the answer nor a formula that can be checked. "
                    "Solve for what is asked, and give that formula alone"
                )
        rivals += filter(self.read, [self.label])
        return Entry(self.formula, self.label, tuple(equals), tuple(rivals), tuple(self.aliases))

    def _with_equals(self, found: list[Any], depth: int) -> Any:
        """In (a, b) = (c, d), a is said to equal c."""
        sides = [side for k, side in enumerate(self.sides) if k != self.chosen]
        lists = [flat(self._list(side, depth)) for side in sides]
        is_plain = all(e and e == Entry(e.formula) for other in lists for e in other)
        if self.earlier or not is_plain or any(len(other) != len(flat(found)) for other in lists):
            others = ", ".join([*self.earlier, *sides])
            raise FormulaError(f"give the list that is asked for alone, without “{others}”")

        def with_equals(entry: Entry) -> Entry:
            equals = (other.pop(0).formula for other in lists)
            return dataclasses.replace(entry, equals=(*entry.equals, *equals))

        return _changed(found, with_equals)

    def _with_labels(self, found: list[Any]) -> list[Any]:
        """In (a, b) = (1, 2), each entry has a label. In v = (1, 2), none has."""
        names = self.vocabulary.names
        lists = [label for label in (self.label, *self.aliases) if len(_labels_in(label)) > 1]
        if not lists:
            for group in re.findall(r"\w+(?: *, *\w+)+", self.label):  # as in ∂f/∂(y, x)
                named = [name for name in re.findall(r"\w+", group) if name in names]
                if named != [name for name in names if name in named]:
                    raise FormulaError(f"leave out “{self.label} =”, and keep the question's order")
            return found
        labels = [label for names in lists for label in _labels_in(names)]
        if len(labels) != len(flat(found)) or any(entry.label for entry in flat(found)):
            raise FormulaError(f"“{' = '.join(lists)}” must have one name for each entry")
        pairs = zip(flat(found), labels, strict=True)
        return [dataclasses.replace(entry, label=label) for entry, label in pairs]


def _labels_in(text: str) -> list[str]:
    if len(parts := _split("[,;]", text)[::2]) > 1:
        return [label for part in parts for label in _labels_in(part)]
    return _labels_in(inner) if (inner := _inside(text)) else [text]
