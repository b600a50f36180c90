"""Text that has a usual reading, but that its writer may have meant in another way."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Iterator

from hdsym.teaching.spelling import as_function, parted

_MOST_SPELLINGS = 24
_GROUP = r"[({](?:[^(){}]|[({][^(){}]*[)}])*[)}]"
_POWER = rf"(?:(?:\^|\*\*)(?:-?\w+|{_GROUP}|\\[dt]?frac{_GROUP}{_GROUP}))"
_POWER_OR_DECIMAL = rf"\^-?\d*\.\d+|{_POWER}"
_TRIGONOMETRIC = "(?:sin|cos|tan|sec|csc|cot)h?"
_PIECE = rf"(?:/?(?:\\?[^\W\d]+|[\d.]+|{_GROUP})|{_POWER})"
"""Of a run without spaces, signs and *, which may all be meant to stand in an exponent."""
_NO_PART_OF_IT = (
    r"^(?:[([](?:[a-z]+|[\d.]+)[)\]] *|\d+\.\d? +)(?=\S)"  # a list's marker, as in (a)
    rf"|(?<=[\w)]) +(?:{_GROUP}|\[[^][]*\])$|!+$"  # a remark, as in 2√u (2e-8)
)
_FUNCTION = rf"([a-z]{{2,}})(?:_?\d+)?{_POWER}?"


def _other_spellings(text: str, names: Collection[str]) -> Iterator[tuple[int, int, str]]:
    """Places at which the usual reading may not be the writer's, each with another."""
    for m in re.finditer(r"(?:\^|\*\*) *(-?([\w.]+)/(\d+))(?![\d.])", text):  # x^1/2
        if not m[2].isdecimal() or math.gcd(int(m[2]), int(m[3])) == 1:
            yield *m.span(1), f"({m[1]})"
    for m in re.finditer(rf"(?<=e\^)(?=(-?(?:\(\d+/\d+\)|[\w.]){_PIECE}{{1,12}}))", text):
        for end in {m.end(1), *(k for k in range(*m.span(1)) if text[k] == "/")}:  # e^-x^2/2
            yield m.start(1), end, f"({text[m.start(1) : end]})"
    for m in re.finditer(rf"(e(?:\^|\*\*)(?:-?\w|{_GROUP}))({_POWER})", text):  # e^x^2
        yield *m.span(), f" ({m[1]}){m[2]}"
    for m in re.finditer(r"(?<=e)[a-z]{2,3}\b", text):  # exy, pasted flat
        if set(m[0]) <= set(names):
            yield *m.span(), f"^({m[0]})"
    for m in re.finditer(_NO_PART_OF_IT, text):
        yield *m.span(), ""
    for m in re.finditer(r"(?<=\))(?=\d)|(?<=e)(?=x(?!p))", text):  # (x+1)2 and ex, pasted flat
        yield *m.span(), "^"
    for m in re.finditer(r"(?<=\d)e(?=[-+]\d)", text):  # 2e-1
        yield *m.span(), "*e "
    for m in re.finditer(r"(exp|log|atan)(2|10)(?![\d.])", text):  # log2x
        yield *m.span(), f"{m[1]} {m[2]}"
        yield *m.span(), f"{m[1]}({m[2]})"
    for m in re.finditer(rf"{_FUNCTION} *(\(\d+/\d+\) *[^\W\d]\w*{_POWER}?)", text):  # cos² ½x
        if as_function(m[1]):
            yield *m.span(2), f"({m[2]})"
    for m in re.finditer(r"(\w+|\([^()]*\)) +choose +\d", text):  # n + n choose 2
        yield *m.span(), f"({m[0]})"
    for m in re.finditer(r"\[([^][]*/[^][]*)\]", text):  # [n/2]
        yield *m.span(), f" floor({m[1]})"
    for m in re.finditer(r"([a-z]{2,})(?: *\{(\w+)\}| +\((\w+)\))(\^\w+)", text):  # \sin{x}^2
        if as_function(m[1]):
            yield *m.span(), f"{m[1]}({m[2] or m[3]}{m[4]})"
    call = rf"(\\?(?:arc)?(?:{_TRIGONOMETRIC}|ln|log) *\d*[^\W\d])"
    for m in re.finditer(rf"{call}({_POWER_OR_DECIMAL})", text):  # sin x^1.5
        yield *m.span(), f"{'*' * text[: m.start()][-1:].isalnum()}({m[1]}){m[2]}"
    for m in re.finditer(rf"(\\?{_TRIGONOMETRIC})\^[({{]?-1[)}}]? *(\([^()]*\)|[^\W\d])", text):
        yield *m.span(), f"(1/{m[1]} {m[2]})"  # sin^-1 x
    for m in re.finditer(r"(?<![\\\w.])\d*([^\W\d_]{2,})", text):  # asinx, if a is a variable
        known = [(name, k) for kind, name, k in parted(m[1][:64], names) or () if name not in names]
        for name, k in known:
            for cut in range(1, len(name)):
                left, right = name[:cut], name[cut:]
                if {left, right} & set(names) and parted(left, names) and parted(right, names):
                    yield m.start(1) + k, m.start(1) + k + len(name), f"{left} {right}"


def respelled(text: str, names: Collection[str]) -> Iterator[str]:
    """What a formula may also have been meant to say.

    >>> from hdsym.teaching.respelling import respelled
    >>> list(respelled("x^3/2", ["x"]))
    ['x^(3/2)']
    """
    places = sorted(_other_spellings(text, names), reverse=True)
    sizes = dict.fromkeys([len(places), *range(1, len(places))] if places else [])
    choices = (chosen for n in sizes for chosen in itertools.combinations(places, n))
    for chosen in itertools.islice(choices, _MOST_SPELLINGS):
        changed, limit = text, len(text)
        for start, end, other in chosen:
            if end <= limit:
                changed, limit = changed[:start] + other + changed[end:], start
        yield changed
