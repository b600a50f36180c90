"""Looks for a term that is 0 on an interval because it is flat there, and 0 at one point."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from fractions import Fraction

from hdsym.kernel import checker
from hdsym.kernel.case import Case
from hdsym.kernel.certificate import Certificate, Claim, Constancy, Facts
from hdsym.kernel.intervals import Bound
from hdsym.kernel.ratios import Ratio
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import Term
from hdsym.proof.remedies import Estimate

Prove = Callable[[Claim, Facts], Certificate | None]

_ANCHORS = [Fraction(q) for q in ("0", "1", "-1", "1/2", "-1/2", "2", "-2")]


def _intervals(low: Bound, high: Bound) -> Iterator[tuple[Bound, Bound, list[Fraction]]]:
    """The case's own, and then wider ones that take in an end."""
    if inside := [q for q in _ANCHORS if low < q < high]:
        yield low, high, inside
    if low in _ANCHORS:
        yield low - Fraction(1, 4), high, [Fraction(low)]
    if high in _ANCHORS:
        yield low, high + Fraction(1, 4), [Fraction(high)]


def vanishing_factor(
    case: Case, left: Ratio, estimate: Estimate, prove: Prove
) -> tuple[Constancy, Certificate, Certificate] | None:
    """A factor of `left` that seems to be 0, with the proofs that it is flat and starts at 0."""
    ring = case.ring

    def proved(claim: Claim, given: Facts) -> Certificate | None:
        with contextlib.suppress(Unknown):
            if certificate := prove(claim, given):
                checker.check_throughout(claim, given, certificate, ring.tick)
                return certificate
        return None

    for poly in (ring.factors[f] for f, k in left.factored[1].items() if k > 0):
        u: Term = ring.term_of(poly)
        if not 1 < len(poly) < 40 or u in case.facts or abs(estimate(u) or 0) > 1e-9:
            continue
        movers = (n for n in ring.names if n.term in u.symbols and n.real and not n.integer)
        for name in movers if estimate(u) is not None else ():
            span = ring.span(name)
            for low, high, anchors in _intervals(span.low[0], span.high[0]):
                at = functools.partial(Constancy, u, name.term, low, high)
                if flat := proved(*checker.lemmas(case, at(anchors[0]))[0]):
                    for step in map(at, anchors):
                        if start := proved(*checker.lemmas(case, step)[1]):
                            return step, flat, start
    return None
