"""Rule files: TOML, JSON Lines and Python modules."""

from __future__ import annotations

import codecs
import contextlib
import dataclasses
import difflib
import json
import re
import sys
import tomllib
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hdsym.derivatives.array_rule import ArrayRule
from hdsym.reading import Unreadable
from hdsym.rules import Rule
from hdsym.verification.accuracy import Accuracy, accuracy
from hdsym.verification.define import COLLECTED
from hdsym.verification.problem import TIMEOUT
from hdsym.verification.text import TextRule
from hdsym.verification.verdict import Verdict
from hdsym.verification.verify import unreadable, verify

FORMAT = 1
_SHARED = "variables", "parameters", "integers", "domain", "where"


@dataclass(frozen=True)
class Item:
    """A rule and where it stands; or, with an `error`, what stood there in place of one."""

    name: str
    file: str | None = None
    line: int | None = None
    rule: dict[str, Any] | Rule | ArrayRule | None = None
    domain: str | None = None
    error: str | None = None


@dataclass(frozen=True)
class Outcome:
    """What became of an item."""

    item: Item
    verdict: Verdict | None = None
    error: str | None = None
    accuracy: Accuracy | None = None

    @property
    def status(self) -> str:
        return "error" if self.verdict is None else self.verdict.status


def check(item: Item, timeout: float | None = TIMEOUT, with_accuracy: bool = False) -> Outcome:
    """Verify one item. Whatever goes wrong with it becomes its outcome, and stops no other."""
    if item.rule is None:
        return Outcome(item, error=item.error)
    try:
        if isinstance(item.rule, ArrayRule):
            return Outcome(item, verify(item.rule, timeout=timeout))
        rule = item.rule if isinstance(item.rule, Rule) else TextRule(item.rule, timeout)
        verdict = (
            verify(rule, domain=item.domain, timeout=timeout)
            if isinstance(rule, Rule)
            else rule.verify()
        )
    except Unreadable as reason:
        declared = item.rule.get("domain") if isinstance(item.rule, dict) else item.domain
        verdict = unreadable(None, str(declared or "real").strip().lower(), reason)
        return Outcome(item, dataclasses.replace(verdict, subject="a formula", name=item.name))
    except Exception as error:
        plain = isinstance(error, ValueError | TypeError)
        return Outcome(item, error=str(error) if plain else f"{type(error).__name__}: {error}")
    verdict, measured = dataclasses.replace(verdict, name=item.name), None
    if with_accuracy and verdict.status != "refuted":
        try:
            measured = (
                accuracy(rule) if isinstance(rule, Rule) else rule.accuracy(item.name or "accuracy")
            )
        except (ValueError, TypeError) as error:
            verdict = dataclasses.replace(
                verdict, notes=[*verdict.notes, f"accuracy was not measured: {error}"]
            )
    return Outcome(item, verdict, accuracy=measured)


def decode(data: bytes) -> str:
    """A file's text, in the Unicode encoding that it marks or shows, with plain line ends."""
    marks = {
        codecs.BOM_UTF32_LE: "utf-32",
        codecs.BOM_UTF32_BE: "utf-32",
        codecs.BOM_UTF16_LE: "utf-16",
        codecs.BOM_UTF16_BE: "utf-16",
    }
    unmarked = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8"
    if declared := re.match(rb"(?:#.*\n)?#.*coding[:=] *([-\w.]+)", data):  # as Python files may
        unmarked = declared[1].decode()
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), unmarked)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ValueError(
            f"line {line} is not {encoding.upper()} text; save the file as UTF-8"
        ) from None
    return re.sub(r"\r\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def load(path: str) -> list[Item]:
    """The rules of a file, by its ending. There is always at least one item, if only an error."""
    readers = {
        ".toml": _from_toml,
        ".jsonl": _from_json,
        ".ndjson": _from_json,
        ".json": _from_json,
        ".py": _from_python,
    }
    try:
        text = decode(Path(path).read_bytes())
        if Path(path).suffix.lower() not in readers:
            raise ValueError("a rule file must end in .toml, .jsonl or .py")
        items = list(readers[Path(path).suffix.lower()](text, path))
    except (OSError, ValueError, LookupError) as error:
        return [Item("", path, error=getattr(error, "strerror", None) or str(error))]
    return items or [Item("", path, error="the file holds no rule")]


def _item(fields: Any, path: str, line: int, name: str = "") -> Item:
    if not isinstance(fields, dict):
        return Item(name, path, line, error="a rule must be a table with a value and a gradient")
    return Item(str(fields.get("id", fields.get("name", name))), path, line, fields)


def _from_lines(text: str, path: str) -> Iterator[Item]:
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.lstrip().startswith(("#", "//")):
            try:
                yield _item(json.loads(line.strip()), path, number)
            except (ValueError, RecursionError) as error:
                where = (
                    f" at column {error.colno}" if isinstance(error, json.JSONDecodeError) else ""
                )
                yield Item(
                    "",
                    path,
                    number,
                    error=f"this is not JSON: {getattr(error, 'msg', error)}{where}",
                )


def _from_json(text: str, path: str) -> Iterator[Item]:
    """One JSON document, or else one to a line."""
    try:
        whole = json.loads(text)
    except (ValueError, RecursionError):
        yield from _from_lines(text, path)
        return
    rules = whole if isinstance(whole, list) else [whole]
    for fields, line in zip(rules, _lines_of(r'"value"\s*:', text, len(rules)), strict=True):
        yield _item(fields, path, line)


def _lines_of(pattern: str, text: str, count: int) -> list[int]:
    lines = [text.count("\n", 0, m.start()) + 1 for m in re.finditer(pattern, text)]
    return lines if len(lines) == count else [1] * count


_HEADER = re.compile(r"""^[ \t]*\[\[?[^][,\n]+\]\]?[ \t]*(?:#.*)?$""", re.MULTILINE)


def _from_toml(text: str, path: str) -> Iterator[Item]:
    """Table by table, so that one that does not parse leaves the others readable."""
    # A line such as [0] after a comma or a bracket is a row of a Hessian, not a header.
    code = re.sub(r"#[^\n]*", lambda comment: " " * len(comment.group()), text)
    starts = [
        m.start()
        for m in _HEADER.finditer(text)
        if not code[: m.start()].rstrip().endswith((",", "["))
    ]
    shared: dict[str, Any] = {}
    for start, end in zip([0, *starts], [*starts, len(text)], strict=True):
        line = text.count("\n", 0, start) + 1
        try:
            table = tomllib.loads("\n" * (line - 1) + text[start:end])
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            at = re.search(r"at line (\d+)", str(error))
            yield Item(
                "", path, int(at.group(1)) if at else line, error=f"this is not TOML: {error}"
            )
            continue
        if str(table.get("format", FORMAT)) != str(FORMAT):
            raise ValueError(
                f"this file has format {table['format']!r}, but this hdsym reads format {FORMAT}"
            )
        if start == 0 and "value" not in table:
            shared = _shared(table)
        for name, fields in _tables(table, ""):
            yield _item(shared | fields, path, line, name)


def _shared(table: dict[str, Any]) -> dict[str, Any]:
    """What a file or a group says of all its rules. A misspelt field goes along, to be noted."""
    return {
        key: x
        for key, x in table.items()
        if difflib.get_close_matches(key.lower(), _SHARED, 1, 0.8) and not isinstance(x, dict)
    }


def _tables(table: dict[str, Any], name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    inner = [
        (key, t)
        for key, value in table.items()
        for t in (value if isinstance(value, list) else [value])
        if isinstance(t, dict)
    ]
    if {"value", "gradient", "hessian"} & set(table) or name and table and not inner:
        yield "" if name in ("rule", "rules") else name, table
    else:
        for key, fields in inner:
            yield from ((own, _shared(table) | rule) for own, rule in _tables(fields, key))


def _from_python(text: str, path: str) -> Iterator[Item]:
    """Runs the module. Its rules are verified afterwards, so that a wrong one does not stop it."""
    found: list[tuple[Rule | ArrayRule, str, int]] = []
    token, folder = COLLECTED.set(found), str(Path(path).resolve().parent)
    sys.path.insert(0, folder)
    failure = None
    try:
        with contextlib.redirect_stdout(sys.stderr):  # its prints must not end up in a report
            exec(
                compile(text, path, "exec", dont_inherit=True),
                {"__name__": Path(path).stem, "__file__": path},
            )
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == path
        ]
        failure = Item(
            "",
            path,
            lines[-1] if lines else getattr(error, "lineno", None),
            error=f"{type(error).__name__}: {error}",
        )
    finally:
        COLLECTED.reset(token)
        sys.path.remove(folder)
    yield from (Item(rule.name, file, line, rule) for rule, file, line in found)
    yield from [failure] if failure else []
