"""A typed formula as words: LaTeX's commands are translated, and `xe` is parted into x and e."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import NamedTuple

from hdsym.reading.text import cleaned
from hdsym.reading.vocabulary import CONSTANTS, FUNCTIONS, ONLY_IF_CALLED, FormulaError

BINOMIALS = ("binomial", "binom", "comb", "choose", "C")
LISTS = ("Matrix", "array", "matrix")
KEYWORDS = ("if", "else", "and", "or", "not", "otherwise", "for", "choose")
_SIGNS = ("\\sqrt", "\\over", "\\choose")
_FRACTION = "[¼-¾⅐-⅞]"

# Without an r before the quotes, Python has made one character of the \f in \frac.
_ESCAPES = {"\f": "f", "\b": "b", "\a": "a", "\v": "v"}
_AFTER_AN_ESCAPE = {"\t": "t(?=imes|frac|an|ext|heta)", "\r": "r(?=ight|vert)", "\n": r"n(?=eq?\b)"}
_LATEX = {
    r"\$|\\[][()]|\\(displaystyle|limits)": " ",
    r"\\(left|right)\.|\\(left|right|[bB]igg?[lr]?)(?![a-zA-Z])": "",
    r"\\(?:operatorname|mathrm|mathit|textrm|text)\s*\{([^{}]*)\}": r" \1 ",
    r"\\[,;:! ]|\\q?quad|\\(mathrm|mathit|rm)(?![a-zA-Z])": " ",
    r"\\(cdot(?!s\b)|times|ast)": "*",
    r"\\div": "/",
    r"\\([lr]?vert|mid)": "|",
    r"\\lfloor": " floor(",
    r"\\lceil": " ceil(",
    r"\\r(floor|ceil)": ")",
    r"\\leq?(?![a-z])": "<=",
    r"\\geq?(?![a-z])": ">=",
    r"\\neq?(?![a-z])": "!=",
    r"\\(leftarrow|gets)(?![a-z])|←|:=|<-(?= )": "=",
    r"\\(approx|simeq)(?![a-z])|[≃≅]|~=": "≈",
    r"\\(mapsto|to|[rR]ightarrow)(?![a-z])|[↦⇒]|-+>|=>": "→",
    r"(?<!\\) *choose(?![a-zA-Z]) *": " choose ",
    rf"(?<![\w.])(\d+)({_FRACTION})": r"(\1 + \2)",
    r"^ *#([\w ]*)=": "number =",
    r"(?m)(?<=\S) +# [a-zA-Z ,.']*$|\A# [a-zA-Z ,.':]*\n": "",  # a comment without a formula
    "⟨": "[",
    "⟩": "]",
    r"\\([{}])": r"\1",
    r"\\begin\{[pbB]?matrix\}|\\begin\{array\}\{[lcr|]*\}": "[",
    r"\\end\{([pbB]?matrix|array)\}": "]",
}
_DOUBTFUL_NUMBERS = {
    r"(?<=[)\]])\.(\d+)": r"is that a factor \1, or 0.\1? Write a *",
    r"\.\d+(\.\.\.|…)": "which digits follow? Write a fraction",
    r"(?m)^ *-{2,} *$": "is the line of hyphens a fraction bar? Write (above)/(below)",
    rf"(?<![\w.^])(?<!\*\*)(\d+) +({_FRACTION})": r"do you mean (\1 + \2) or \1*\2?",
    rf"(?:\^|\*\*) *-?(\d+)({_FRACTION})": r"is the exponent (\1 + \2), or is \2 a factor?",
    r"(\d*\.\d*)\((\d+)\)": r"does \2 recur in \g<0>, or is it a factor? Use a fraction, or a *",
}
_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<command>\\(?:begin|end)\{cases\}|\\[a-zA-Z]+)"
    r"|(?P<word>(?:[^\W\d]\w*\.(?=[^\W\d]))*[^\W\d_][^\W_]*(?:_[^\W_]+)*'*)|(?P<sign>\*\*|//|[<>=!]=|\S)"
)


class Word(NamedTuple):
    kind: str
    """number, name, function, sign or end."""
    text: str
    start: int
    is_apart: bool
    """A space stands before it."""


def error_at(text: str, place: int, message: str) -> FormulaError:
    start = max(0, place - 40)
    shown = "…" * bool(start) + text[start : place + 40]
    return FormulaError(f"{message} (column {place + 1} of “{shown}”)")


def in_plain_characters(text: str) -> str:
    for escape, letter in _ESCAPES.items():
        text = text.replace(escape, "\\" + letter)
    for escape, pattern in _AFTER_AN_ESCAPE.items():
        text = re.sub(escape + pattern[1:], "\\\\" + pattern[0], text)
    if "\\begin" in text:
        text = re.sub(r"\\\\(\[\w+\])?|\\(?=\s)", ";", text).replace("&", ",")
    for pattern, question in _DOUBTFUL_NUMBERS.items():
        if doubt := re.search(pattern, text):
            raise error_at(text, doubt.start(), doubt.expand(question))
    for pattern, plain in _LATEX.items():
        text = re.sub(pattern, plain, text)
    text = re.sub(
        r"_\{(\w+)\}", r"_\1", text.replace("″", "''").replace("′", "'").replace("’", "'")
    )
    text = re.sub(r"(?<=\]) +(?=\[)", ", ", text) if text.lstrip().startswith("[[") else text
    new_row = r"(?<=[\w)\]|])[ \t]*\r?\n\s*(?=[\w(\[|]|(∂|\\(frac|bar|partial)).*=)"
    text = re.sub(new_row, ";", text.strip())
    return cleaned(text).rstrip(".;, ")


def as_function(name: str) -> str | None:
    own = name.rpartition(".")[2]
    if len(own) <= 3 and {own, own.lower()} & ONLY_IF_CALLED:  # yn is more often a product
        return None
    if own in (*FUNCTIONS, *BINOMIALS, *LISTS):
        return name
    return name.lower() if own.lower() in FUNCTIONS and len(own) > 2 else None


def _meaning(word: str, names: Collection[str]) -> tuple[str, str] | None:
    """f_2, f₂ and f″ all mean the variable f2, if there is one."""
    stem = word.rstrip("'")
    for name in (word, word.replace("_", ""), f"{stem}{len(word) - len(stem)}" * (stem != word)):
        if name in names:
            return "name", name
    if word.rpartition(".")[2] in CONSTANTS:
        return "name", word
    function = as_function(word)
    return ("function", function) if function else None


def parted(word: str, names: Collection[str]) -> list[tuple[str, str, int]] | None:
    """Known names that spell the word, the longest first. Digits may follow a function."""
    found: dict[int, list[tuple[str, str, int]]] = {len(word): []}
    for start in reversed(range(len(word))):
        for end in sorted(found, reverse=True):
            piece, rest = word[start:end], found[end]
            meaning = ("number", piece) if piece.isdecimal() else _meaning(piece, names)
            if piece in (*BINOMIALS, "re", "im", "li", "Ei", "Si", "Ci") and piece != word:
                continue  # these are more often a slip than a function
            if meaning and meaning[0] == "function" and word[end:] == "e":
                continue  # and so are sine and loge
            if meaning and (not rest or rest[0][0] != "number" or meaning[0] == "function"):
                found[start] = [(*meaning, start), *rest]
                break
    return found.get(0)


def _greek(command: str) -> str:
    try:
        return unicodedata.lookup(f"GREEK SMALL LETTER {command.removeprefix('var').upper()}")
    except KeyError:
        return command


def words(text: str, names: Collection[str]) -> Iterator[Word]:
    """Those of a text in plain characters."""
    position = 0
    while match := _TOKEN.search(text, position):
        kind, word, start = match.lastgroup or "", match[0], match.start()
        is_apart, position = start > position or kind == "command", match.end()
        if kind == "command" and (word.endswith(("frac", "binom", "}")) or word in _SIGNS):
            yield Word("sign", re.sub(r"\\[dtc](?=frac|binom)", "\\\\", word), start, True)
        elif kind in ("number", "sign") or word in KEYWORDS:
            yield Word("number" if kind == "number" else "sign", word, start, is_apart)
        elif base := re.match(r"\\?log(?=_)", word if kind == "word" else word + text[position:]):
            position = start + base.end()
            yield Word("function", "log", start, is_apart)
        elif (infix := re.fullmatch(r"(\w?)C_?(\d)", word)) and not parted(word, names):  # nC2
            if infix[1] and infix[1] not in names:
                raise error_at(text, start, _unknown(word, names))
            yield from [Word("name", infix[1], start, is_apart)] * bool(infix[1])
            yield Word("sign", "C", start + infix.end(1), False)
            yield Word("number", infix[2], start + infix.start(2), False)
        else:
            word = word.removeprefix("\\")
            word = _greek(word) if kind == "command" and _greek(word) in names else word
            if len(word) > 64 or (pieces := parted(word, names)) is None:
                raise error_at(text, start, _unknown(word[:64], names))
            for own, name, offset in pieces:
                yield Word(own, name, start + offset, is_apart and not offset)
    yield Word("end", "", len(text), True)


def _unknown(word: str, names: Collection[str]) -> str:
    stem = word.rstrip("0123456789")
    if stem in names:
        return f"does {word} mean {stem}^{word[len(stem) :]} or {word[len(stem) :]}*{stem}?"
    use = f"use {', '.join(names)}" if names else "give a number"
    return f"unknown name “{word}”: {use}, and functions such as sin, exp, log and sqrt"
