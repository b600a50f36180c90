"""The borders between an array function's branches: where to look, and which errors count there."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator
from fractions import Fraction

from hdsym.kernel import checker
from hdsym.kernel.balls import Balls, precision
from hdsym.kernel.certificate import Claim, Goal
from hdsym.kernel.checker import Refuted
from hdsym.kernel.meaning import Undefined, gap
from hdsym.kernel.sizes.conditions import Knowledge, radicand, steps
from hdsym.kernel.sizes.notation import arrays_in
from hdsym.kernel.table import Unknown, pi, unfolded_subterms
from hdsym.kernel.terms import NIL, NONZERO, ONE, ZERO, Term, make, number, replace, subterms
from hdsym.proof.points import Values, in_balls, tidied
from hdsym.verification.arrays.claims import ArrayClaim

_MOST_SWITCHES = 12


def switches(value: Term) -> list[Term]:
    """The terms at whose zeros the value may change its form."""
    found = (
        gap(t) if t.op == "compare" else t.args[0] if t.op in ("abs", "sign") else radicand(t)
        for t in unfolded_subterms(value)
    )
    return [t for t in dict.fromkeys(found) if t is not None and t.symbols]


def count_ties(terms: list[Term], point: Values) -> int:
    """How many of these are 0 at a point. Those with the same symbols count as one."""
    ties = set()
    with precision(256):
        at = Balls(in_balls(point), True)
        for t in terms:
            with contextlib.suppress(Undefined):
                try:
                    tied = at.is_zero(at(t))
                except Unknown:
                    tied = True
                ties |= {t.symbols} if tied else set()
    return len(ties)


def probes(read: ArrayClaim, example: Values) -> Iterator[Values]:
    """Points at which guards tend to apply: an entry, a row or a whole argument is 0 or 1."""
    for t in unfolded_subterms(read.claim.value):  # and the special cases, such as alpha == -1
        if t.op == "compare" and t.args[0].op == "symbol" and t.args[1].op == "number":
            yield from [{**example, t.args[0]: t.args[1]}] * (t.data in (ZERO, NONZERO))
    for x in read.inputs:
        for depth, fill in itertools.product(range(len(x.dims), -1, -1), (NIL, ONE)):
            yield {**example, **dict.fromkeys(x.terms[(*[0] * depth, ...)].flat, fill)}
    for switch in switches(read.claim.value)[:_MOST_SWITCHES]:
        yield from itertools.islice(_on_border(switch, example), 1)


def _on_border(switch: Term, example: Values) -> Iterator[Values]:
    """The example with one entry moved, so that a switch that is linear in it is 0."""
    for x in sorted(switch.symbols & example.keys(), key=lambda s: s.data.name):
        here, there = (tidied(replace(switch, {**example, x: t})) for t in (NIL, ONE))
        if here.op == there.op == "number" and here is not there:
            point = {**example, x: number(here.data / (here.data - there.data))}
            if tidied(replace(switch, point)) is NIL:
                yield point


def beyond_thresholds(read: ArrayClaim, example: Values) -> Iterator[Values]:
    """Points on the far side of the constants that the code compares with, which are not simple."""
    results = (t for program in read.problem.programs for t in program.results)
    found = subterms(*switches(make("add", *results)))
    sizes = sorted({abs(t.data) for t in found if t.op == "number" and t.data})
    large, small = [2 * c for c in sizes[-1:] if c > 2], [c / 4 for c in sizes[:1] if 8 * c < 1]
    for size, side in itertools.product(large + small, (1, -1)):
        entries = enumerate(read.claim.variables)
        yield {**example, **{x: number(side * size * Fraction(8 + k % 7, 8)) for k, x in entries}}


def has_thin_branch(value: Term) -> bool:
    """Whether some branch is taken only on a border, as a guard for a norm of 0 is."""
    known = Knowledge()
    for t, _ in steps(value):
        if t.op == "defined" and t.data:
            return True
        if t.op == "compare" and arrays_in(t):
            at_its_least = any(
                a is NIL and known.is_nonnegative(b) for a, b in (t.args, t.args[::-1])
            )
            if t.data in (ZERO, NONZERO) or at_its_least:
                return True
    return False


def outputs_are_smooth(read: ArrayClaim, found: Refuted) -> bool:
    """The weighted sum can have a derivative where an output has none, as when its weight is 0."""
    variables = found.claim.variables
    absurd = Goal("", 10**9 * pi, ((ONE, variables[:1] * found.goal.order),))
    point = dataclasses.replace(found.point, values={x: found.point.values[x] for x in variables})
    try:
        for y in (y for g in read.outputs for y in g.terms.flat):
            checker.refute(Claim(y, variables, (absurd,)), absurd, point, lambda: None)
    except Unknown:
        return False
    return True
