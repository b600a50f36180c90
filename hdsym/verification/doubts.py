"""Reasons to drop a counterexample that the kernel has accepted. They lie outside its terms."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Collection

from flint import acb, arb

from hdsym.kernel.balls import Ball, Balls, precision, to_flint
from hdsym.kernel.checker import Refuted
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import Term, subterms
from hdsym.proof.points import in_balls
from hdsym.reading.floats import Floats


class _Widened(Balls):
    def __init__(self, found: Refuted, real: bool, floats: Floats, loose: Collection[Term]) -> None:
        super().__init__(in_balls(found.point.values), real)
        self.margins = {t: floats.margins[t] for t in loose}

    def evaluate(self, t: Term) -> Ball:
        x = super().evaluate(t)
        return x + arb(0, arb(to_flint(self.margins[t])).upper()) if t in self.margins else x


def _stands(found: Refuted, floats: Floats, loose: Collection[Term], slack: float) -> bool | None:
    """Whether the error remains as the `loose` constants move; None if a branch hangs on them."""
    with precision(512):
        try:
            if not found.on_border:
                _Widened(found, False, floats, loose).holds(found.claim.where)
                _Widened(found, False, floats, loose)(found.claim.value)
            true = acb(_Widened(found, False, floats, loose)(found.truth))
            claimed = acb(
                _Widened(found, found.goal.strictly_real, floats, loose)(found.goal.formula)
            )
        except Undefined:
            return True
        except Unknown:
            return None
        return bool(abs(claimed - true) > slack * (abs(true) + 1e-3))


def counts(found: Refuted, floats: Floats) -> bool:
    return _is_beyond_margins(found, floats) and _is_attained(found)


def survives_linear_algebra(found: Refuted, floats: Floats) -> bool:
    """A matrix of constants may have been inverted in floats, and so have lost half its digits."""
    long = [t for t in subterms(*found.claim.terms) if t in floats.long and t.op == "number"]
    if len(long) < 3 or _stands(found, floats, (), 1e-2):
        return True
    coarse = copy.copy(floats)
    coarse.margins = {t: max(floats.margins[t], abs(t.data) / 2**26) for t in long}
    return _stands(found, coarse, long, 0) is not False


def is_plain_to_see(found: Refuted, floats: Floats) -> bool:
    """Whether the error is large enough for finite differences to show it."""
    return bool(_stands(found, floats, (), 1e-4))


def _is_attained(found: Refuted) -> bool:
    """Whether the value and its derivative are continuous where the kernel takes them to be.

    For a complex variable, that is from one side of a cut. A real one must have both sides.
    """
    claim = found.claim
    foreign = any(t.op == "call" and t.data.assumption for t in subterms(claim.value))
    if not found.goal.order or found.on_border or claim.real and not foreign:
        return True

    def is_near(direction: complex) -> bool:
        with contextlib.suppress(Unknown, Undefined), precision(1024):
            here = in_balls(found.point.values)
            steps = {x: direction.real if x.data.real else acb(direction) for x in claim.variables}
            there = here | {
                x: here[x] + step * (k + 1) * arb(2) ** -200
                for k, (x, step) in enumerate(steps.items())
            }
            at, beside = Balls(here, claim.real), Balls(there, claim.real)
            pairs = ((acb(at(t)), acb(beside(t))) for t in (claim.value, found.truth))
            return not any(abs(a - b) > (1 + abs(a)) * 2.0**-60 for a, b in pairs)
        return False

    return (
        all(map(is_near, (1, -1)))
        if all(x.data.real for x in claim.variables)
        else any(map(is_near, (1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j)))
    )


def _is_beyond_margins(found: Refuted, floats: Floats) -> bool:
    """A float is only near what was meant, so an error within its margin refutes nothing.

    On a branch's border, short floats such as a threshold of 0.5 are taken as exact.
    """
    present = [t for t in subterms(*found.claim.terms) if t in floats.margins]
    long = [t for t in present if t in floats.long]
    if not present:
        return True
    if (stands := _stands(found, floats, present, 0)) is not None:
        return stands
    if (stands := _stands(found, floats, long, 2.0 ** (12 - floats.bits))) is not None:
        return stands
    return not long and _stands(found, floats, [], 0) is None  # too fine for balls in any case
