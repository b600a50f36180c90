"""`hdsym theorem`"""

from __future__ import annotations

import argparse

from hdsym.cli.terminal import show
from hdsym.cli.verify import EXIT
from hdsym.theorem import verify_theorem


def run(options: argparse.Namespace) -> int:
    verdict = verify_theorem(options.n, options.k)
    show(verdict)
    return EXIT[verdict.status]
