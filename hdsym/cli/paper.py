"""`hdsym paper`"""

from __future__ import annotations

import argparse
import functools

from hdsym.cli.terminal import show_fitted
from hdsym.paper import errata
from hdsym.paper.walkthrough import walkthrough
from hdsym.verification import Verdict

WIDTH = 79


def run(options: argparse.Namespace) -> int:
    say, verdicts, found = functools.partial(show_fitted, width=WIDTH), [], errata()
    say(
        "M. Neuenhofen, Review of theory and implementation of hyper-dual numbers for first and "
        "second order automatic differentiation, arXiv:1801.03614",
        "bold",
    )
    sections = list(walkthrough())
    for title, items in sections:
        say(f"\n{title}", "bold underline")
        for item in items:
            say("")
            say(item)
            verdicts += [bool(item)] * isinstance(item, Verdict)
    say("\nErrata", "bold underline")
    say("\nThese are slips in the presentation. The method and its theorem are not affected.")
    for number, erratum in enumerate(found, 1):
        say(f"\n{number}. {erratum.title}" + " (NOT CONFIRMED)" * (not erratum.confirmed), "bold")
        say(f"   printed    {erratum.printed}\n   corrected  {erratum.corrected}")
        say("   evidence   " + "\n              ".join(erratum.evidence))
    confirmed = sum(erratum.confirmed for erratum in found)
    say("\nSummary", "bold underline")
    say(f"\nReproduced: {len(sections)} computations, on symbols and on numbers.")
    say(f"Proved: {sum(verdicts)} of {len(verdicts)} claims, the rule for sin and the theorem.")
    say(f"Confirmed: {confirmed} of {len(found)} errata, each with a correction that passes.")
    return 0 if all(verdicts) and confirmed == len(found) else 1
