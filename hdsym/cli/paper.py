"""`hdsym paper`"""

from __future__ import annotations

import argparse

from hdsym.cli.terminal import show
from hdsym.paper import errata
from hdsym.paper.walkthrough import walkthrough
from hdsym.verification import Verdict


def run(options: argparse.Namespace) -> int:
    show(
        "M. Neuenhofen, Review of theory and implementation of hyper-dual numbers for first and",
        "bold",
    )
    show("second order automatic differentiation, arXiv:1801.03614", "bold")
    sound = True
    for title, items in walkthrough():
        show(f"\n{title}", "bold underline")
        for item in items:
            show("")
            show(item)
            sound &= bool(item) if isinstance(item, Verdict) else True
    show("\nErrata", "bold underline")
    show("\nThese are slips in the presentation. The method and its theorem are not affected.")
    for number, erratum in enumerate(errata(), 1):
        show(
            f"\n{number}. {erratum.title}" + ("" if erratum.confirmed else " (NOT CONFIRMED)"),
            "bold",
        )
        show(f"   printed    {erratum.printed}\n   corrected  {erratum.corrected}")
        show("   evidence   " + "\n              ".join(erratum.evidence))
        sound &= erratum.confirmed
    return 0 if sound else 1
