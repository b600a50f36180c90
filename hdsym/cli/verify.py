"""`hdsym verify`"""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import multiprocessing
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from rich.console import Console
from rich.progress import track

from hdsym import __version__
from hdsym.cli.terminal import STYLES, show
from hdsym.display import printable
from hdsym.rules import SHIPPED
from hdsym.rules.matrices import MATRIX_RULES
from hdsym.verification.files import Item, Outcome, check, load
from hdsym.verification.shipped import as_array_rule

REPORT_VERSION = 1
EXIT = {"error": 2, "refuted": 1, "undecided": 3, "proved": 0}
"""In order of precedence."""

Report = tuple[dict[str, Any], str]
"""An outcome as data and as text, in which form it can leave a worker process."""


def split_entries(text: str) -> list[str]:
    """The pieces between the commas or semicolons that are outside round brackets."""
    pieces, depth = [""], 0
    for c in text:
        depth += (c == "(") - (c == ")")
        if c in ",;" and depth == 0:
            pieces.append("")
        elif c not in "[]" or depth or not text.lstrip().startswith("["):
            pieces[-1] += c
    return pieces


def _items(options: argparse.Namespace) -> list[Item]:
    items = [item for path in options.files for item in load(path)]
    for name, rule in SHIPPED.items() if options.builtin else ():
        items += [
            Item(name, rule=rule, domain=domain) for domain in dict.fromkeys(["real", rule.domain])
        ]
    items += [Item(r.name, rule=as_array_rule(r)) for r in MATRIX_RULES if options.builtin]
    fields = {
        key: getattr(options, key)
        for key in ("value", "gradient", "hessian", "variables", "integers", "domain", "where")
    }
    if any(given is not None for given in fields.values()):
        if options.value is None or options.gradient is None:
            raise ValueError("a rule on the command line needs both --value and --gradient")
        if len(options.value) > 1:
            raise ValueError("--value is given twice: put several rules into a file")
        for key in ("value", "variables", "integers"):
            fields[key] = fields[key] and ",".join(fields[key])
        for key in ("gradient", "hessian"):
            fields[key] = fields[key] and [
                entry for text in fields[key] for entry in split_entries(text)
            ]
        items.append(Item("", rule=fields))
    if not items:
        raise ValueError('give rule files, --builtin, or --value "x^2" --gradient "2*x"')
    return items


def _record(outcome: Outcome) -> dict[str, Any]:
    item = outcome.item
    record = {"name": item.name, "file": item.file, "line": item.line, "status": outcome.status}
    record |= {"error": outcome.error} if outcome.verdict is None else outcome.verdict.to_dict()
    record["name"] = item.name
    if outcome.accuracy:
        record["accuracy"] = [  # type: ignore[assignment]
            {
                "entry": e.entry,
                "ulps": e.worst if math.isfinite(e.worst) else "inf",
                "at": e.worst_point,
            }
            for e in outcome.accuracy.entries
        ]
    return record


def _report(item: Item, timeout: float, with_accuracy: bool, in_full: bool) -> Report:
    outcome = check(item, timeout, with_accuracy and item.domain != "complex")
    verdict = outcome.verdict
    if verdict is None:
        lines = [printable(f"error: {item.name}{', ' * bool(item.name)}{outcome.error}")]
    else:
        lines = str(verdict).split("\n")
        if verdict and not in_full:
            lines[1:] = [
                printable(f"  note: {n}")
                for n in verdict.assumptions + verdict.notes
                if _matters(n)
            ]
    if item.file:
        lines[0] = printable(f"{item.file}{f':{item.line}' if item.line else ''}: ") + lines[0]
    if outcome.accuracy:
        lines += ["  " + line for line in str(outcome.accuracy).split("\n")]
    return _record(outcome), "\n".join(lines)


def _matters(note: str) -> bool:
    """In a long list, that 0.5 was read as 1/2 is not worth a line."""
    text, found, _ = note.partition(" was read as ")
    return not found or len(text) > 12


def _reports(items: Sequence[Item], options: argparse.Namespace) -> Iterator[Report]:
    settings = options.timeout, options.accuracy, len(items) == 1
    # A rule from a Python module is made of closures, which cannot be sent to a worker.
    sent = [
        k
        for k, item in enumerate(items)
        if getattr(item.rule, "is_shipped", isinstance(item.rule, dict))
    ]
    with contextlib.ExitStack() as stack:
        futures = {}
        if min(options.jobs, len(sent)) > 1:
            pool = ProcessPoolExecutor(
                min(options.jobs, len(sent)), multiprocessing.get_context("spawn")
            )
            stack.callback(pool.shutdown, cancel_futures=True)
            futures = {k: pool.submit(_report, items[k], *settings) for k in sent}
        for k, item in enumerate(items):
            yield futures[k].result() if k in futures else _report(item, *settings)


def run(options: argparse.Namespace) -> int:
    items = _items(options)
    pending = _reports(items, options)
    if len(items) >= 5 and sys.stderr.isatty():
        console = Console(stderr=True)
        pending = iter(track(pending, "verifying", len(items), console=console, transient=True))
    reports = list(pending)
    counts = Counter(record["status"] for record, _ in reports)
    if options.json:
        summary = {status: counts[status] for status in STYLES}
        results = [record for record, _ in reports]
        print(
            json.dumps(
                {
                    "version": REPORT_VERSION,
                    "hdsym": __version__,
                    "summary": summary,
                    "results": results,
                },
                indent=2,
            )
        )
    else:
        for record, text in reports:
            if record["status"] == "error":
                print(text, file=sys.stderr)
            else:
                show(text, status=record["status"])
        if len(items) > 1:
            show(
                ", ".join(
                    f"{counts[status]} {status.replace('error', 'bad input')}" for status in STYLES
                ),
                "bold",
            )
    return next(code for status, code in EXIT.items() if counts[status])
