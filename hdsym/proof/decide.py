"""From a claim to what the kernel has shown about it."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

from hdsym.kernel import checker
from hdsym.kernel.certificate import Certificate, Claim, Equal, Goal, Node
from hdsym.kernel.checker import EmptyDomain, Proved, Refuted
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import NIL, ONE
from hdsym.proof.clock import Clock, OutOfTime
from hdsym.proof.points import Region, Values, ordered_symbols, points_in, simple_points
from hdsym.proof.prover import MOST_CASES, Gap, Prover
from hdsym.proof.search import Limits, Search

_FIRST_GAPS = 2
"""After these, the remedies get their turn before more gaps are searched for an error."""
_SIMPLE_POINTS = 30


@dataclass
class Findings:
    """Only `proved`, `refuted` and `empty` come from the kernel. The rest is commentary."""

    proved: Proved | None = None
    refuted: list[Refuted] = field(default_factory=list)
    empty: EmptyDomain | None = None
    gaps: list[Gap] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)
    regions: list[tuple[Region, Node]] = field(default_factory=list)
    agreeing: list[Values] = field(default_factory=list)
    discounted: bool = False
    unreal: list[str] = field(default_factory=list)


def decide(
    claim: Claim,
    clock: Clock,
    *,
    limits: Limits | None = None,
    sampling: bool = True,
    most_cases: int = MOST_CASES,
) -> Findings:
    """Without `sampling`, no counterexample is looked for, so that only the kernel can say no.

    With fewer `most_cases`, the long search for one is left out too.
    """
    found, search = Findings(), Search(claim, clock, limits or Limits())
    with _noting_obstacles(found), clock.enforced():
        checker.require_analytic(claim)
        _work(claim, search, found, sampling, most_cases)
    found.refuted = [search.refuted[k] for k in sorted(search.refuted)]
    found.agreeing, found.discounted = search.agreeing, search.discounted
    return found


@contextlib.contextmanager
def _noting_obstacles(found: Findings) -> Iterator[None]:
    try:
        yield
    except (Unknown, OutOfTime) as reason:
        found.obstacles.append(str(reason))
    except (RecursionError, MemoryError):
        found.obstacles.append("the formulas are too large, or nested too deeply")


def _work(claim: Claim, search: Search, found: Findings, sampling: bool, most_cases: int) -> None:
    """A quick look for a counterexample, then the proof, and a long look if that fails."""
    clock = search.clock

    @contextlib.contextmanager
    def step(part: float) -> Iterator[Clock]:
        """Whatever stops one step, the next still gets its time."""
        search.clock = clock.share(part)
        with _noting_obstacles(found):
            yield search.clock

    def refuted_in(gap: Gap) -> frozenset[int]:
        search.simply(_SIMPLE_POINTS, lambda: gap.goals <= set(search.refuted))
        search.within(gap.region, gap.goals, starts=12)
        return frozenset(search.refuted)

    def attempt(prover: Prover, part: float) -> Certificate | None:
        prover.settled, certificate = frozenset(search.refuted), None
        with step(part) as prover.clock:
            certificate = prover.run()
        found.gaps, found.regions, found.unreal = prover.gaps, prover.regions, list(prover.unreal)
        return certificate

    certificate = None
    if sampling:
        with step(0.25):
            search.simply(_SIMPLE_POINTS, lambda: bool(search.agreeing or search.refuted))
        certificate = attempt(
            Prover(claim, clock, refuted_in, most_cases, most_gaps=_FIRST_GAPS), 0.7
        )
    if not sampling or found.gaps and not search.refuted:
        first = found.gaps
        certificate = attempt(Prover(claim, clock, None, most_cases), 0.6)
        last = found.gaps
        if certificate is None and len(first) == _FIRST_GAPS:
            attempt(Prover(claim, clock, refuted_in, most_cases), 0.6)
            first = found.gaps
        found.gaps = [] if certificate else last + first
    if certificate:
        with step(0.9) as budget:
            _conclude(claim, certificate, search, found, budget)
    if not sampling or most_cases < MOST_CASES:
        return
    if not (found.proved or found.empty):
        with step(0.9):
            _look_further(search, found)
    with step(0.2):
        search.sharpen()
    if not (found.proved or found.empty or search.refuted or search.agreeing):
        with step(0.5) as budget:
            found.empty = _emptiness(claim, budget)


def _conclude(
    claim: Claim, certificate: Certificate, search: Search, found: Findings, clock: Clock
) -> None:
    """Hand a complete certificate to the kernel, with an example for it."""
    inhabited = [region for region, leaf in found.regions if isinstance(leaf, Equal)]
    if not inhabited:
        found.empty = checker.prove_empty(claim, certificate, clock.tick)
        return
    simple = itertools.islice(simple_points(ordered_symbols(claim)), _SIMPLE_POINTS)
    aimed = (
        p
        for region in sorted(inhabited, key=lambda r: r.is_thin)
        for p in points_in(claim, region, clock)
    )
    order = max(goal.order for goal in claim.goals)
    for values in itertools.chain(search.agreeing, simple, aimed):
        for example in search.witnesses(values, order) if search.admits(values) else ():
            with contextlib.suppress(checker.NoExample):
                try:
                    found.proved = checker.prove(claim, certificate, example, clock.tick)
                except checker.Unlisted as needed:  # the kernel went another way than the search
                    fuller = dataclasses.replace(certificate, rewrites=needed.rewrites)
                    found.proved = checker.prove(claim, fuller, example, clock.tick)
                return
    raise Unknown(
        "found no point of the domain at which the value is smooth and the formulas have values"
    )


def _look_further(search: Search, found: Findings) -> None:
    if search.refuted:
        search.simply(
            _SIMPLE_POINTS, lambda: not search.open or not found.gaps and not found.obstacles
        )
        return
    search.simply(_SIMPLE_POINTS, lambda: not search.open)
    for gap in found.gaps:
        if not search.refuted:
            search.within(gap.region, gap.goals, starts=40)
    search.thoroughly(lambda: bool(search.refuted))


def _emptiness(claim: Claim, clock: Clock) -> EmptyDomain | None:
    """The domain is empty if even a formula that is always wrong has no case to fail in."""
    order = min(goal.order for goal in claim.goals)
    absurd = dataclasses.replace(
        claim, goals=(Goal("", ONE, ((NIL, claim.variables[:1] * order),)),)
    )
    certificate = Prover(absurd, clock).run()
    return checker.prove_empty(absurd, certificate, clock.tick) if certificate else None
