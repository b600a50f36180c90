"""The `hdsym` command."""

from __future__ import annotations

import argparse
import importlib
import io
import math
import os
import sys
from collections.abc import Sequence

from hdsym import __version__
from hdsym.cli import spelling

BAD_INPUT = 2
_FORMULA_OPTIONS = ("--value", "--gradient", "--hessian", "--where")


def _seconds(text: str) -> float:
    if not 0 < (seconds := float(text)) < math.inf:
        raise argparse.ArgumentTypeError("must be a positive number of seconds")
    return seconds


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("must be a whole number, 1 or more")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hdsym",
        description="Automatic differentiation that you can see and prove.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hdsym {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, text: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=text, description=text, epilog=epilog, allow_abbrev=False
        )

    command("paper", "reproduce the paper's computations, and check its formulas")

    theorem = command("theorem", "check the recursion theorem")
    theorem.add_argument("-n", "--n", type=_count, help="the number of variables (default: any)")
    theorem.add_argument(
        "-k", "--k", type=_count, help="the number of inner functions (default: any)"
    )

    derive = command("derive", "print a formula's sensitivity equations")
    derive.add_argument("formula", help='such as "x*sin(y)"')
    derive.add_argument("--at", metavar="x=1,y=2", help="put numbers beside the formulas")
    style = derive.add_mutually_exclusive_group()
    style.add_argument("--latex", action="store_true", help="print LaTeX")
    style.add_argument(
        "--code", action="store_true", help="print Python code for the value, gradient and Hessian"
    )

    verify = command(
        "verify",
        "prove or refute derivative rules",
        "Exit status: 0 all proved, 1 any refuted, 2 bad input, 3 undecided.",
    )
    verify.add_argument("files", nargs="*", metavar="FILE", help="rules in .toml, .jsonl or .py")
    verify.add_argument("--builtin", action="store_true", help="verify the shipped rules")
    verify.add_argument("--value", action="append", help="a function's formula")
    verify.add_argument(
        "--gradient",
        action="append",
        help="its derivative; repeat for each variable, or separate by commas",
    )
    verify.add_argument("--hessian", action="append", help="its second derivatives, row by row")
    verify.add_argument(
        "--integers", action="append", help="the parameters that are whole numbers, as in n,k"
    )
    verify.add_argument(
        "--variables",
        action="append",
        help="such as x,y (default: the names in the value); other names are parameters",
    )
    verify.add_argument("--domain", choices=["real", "complex"])
    verify.add_argument(
        "--where", action="append", help='a condition, such as "x > 1"; may be repeated'
    )
    verify.add_argument("--accuracy", action="store_true", help="also measure the error in float64")
    verify.add_argument("--json", action="store_true", help="print a report as JSON")
    verify.add_argument("--jobs", type=_count, default=1, help="processes to use (default: 1)")
    verify.add_argument(
        "--timeout", type=_seconds, default=20.0, help="seconds for each rule (default: 20)"
    )

    course = command("course", "copy the course's notebooks into a folder")
    course.add_argument("folder", metavar="DIR")
    course.add_argument(
        "--homework", action="store_true", help="also write them as nbgrader assignments"
    )
    return parser


def _with_formulas_kept(words: Sequence[str]) -> list[str]:
    """A formula such as -sin(x) is no option. A leading space tells argparse so."""
    kept = list(words)
    for k, word in enumerate(words):
        is_value = (
            k > 0 and words[k - 1] in _FORMULA_OPTIONS or words[0] == "derive" and word != "-h"
        )
        if is_value and word.startswith("-") and not word.startswith("--"):
            kept[k] = " " + word
    return kept


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=spelling.HANDLER)
    parser = _parser()
    options = parser.parse_args(
        _with_formulas_kept(sys.argv[1:] if arguments is None else arguments)
    )
    if options.command is None:
        parser.print_help()
        return 0
    try:
        status: int = importlib.import_module(f"hdsym.cli.{options.command}").run(options)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    except Exception as error:  # Python's own exit status would be 1, which means "refuted"
        from hdsym.display import printable

        plain = isinstance(
            error, ValueError | TypeError | ArithmeticError | OSError | RecursionError
        )
        message = str(error) if plain else f"failed with {type(error).__name__}: {error}"
        print(f"hdsym {options.command}: {printable(message)}", file=sys.stderr)
        return BAD_INPUT
    return status
