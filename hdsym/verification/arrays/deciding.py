"""The order in which an array rule is attacked. Proofs and counterexamples are the kernel's."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from hdsym.kernel.balls import Balls, precision
from hdsym.kernel.case import Layout
from hdsym.kernel.checker import Proved, Refuted
from hdsym.kernel.meaning import Undefined, Unreal
from hdsym.kernel.sizes import checker as in_general
from hdsym.kernel.sizes.checker import ProvedInGeneral
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import Term
from hdsym.proof.clock import Clock, OutOfTime
from hdsym.proof.decide import decide
from hdsym.proof.points import Values, in_balls, ordered_symbols, simple_points, tidied
from hdsym.proof.search import Limits, Search
from hdsym.reading import Unreadable
from hdsym.verification import doubts
from hdsym.verification.arrays import borders
from hdsym.verification.arrays.claims import ArrayClaim, BadClaim, Derivatives, Raises, Shape
from hdsym.verification.net import Net, points_of

MOST_UNKNOWNS, _BORDER_SECONDS = 150, 1.5
_ROUNDED = (
    "the formulas differ, but where they were tried only within the rounding of their constants. "
    "If one was computed from others, as an inverse or a product of matrices is, "
    "make those arguments and compute it inside"
)
Sizes = dict[str, int]


class Trial:
    """A rule at shapes that are all numbers, and the points that have been tried."""

    def __init__(self, read: ArrayClaim, sizes: Sizes, clock: Clock) -> None:
        self.read, self.sizes, self.switches = read, sizes, borders.switches(read.claim.value)
        self.search = Search(read.claim, clock, self.limits(0))
        self._probed: set[tuple[Term, ...]] = set()

    def probes(self) -> Iterator[Values]:
        """The points on borders that have not been tried to the end."""
        simple = simple_points(ordered_symbols(self.read.claim))
        for point in borders.probes(self.read, next(itertools.chain(self.search.agreeing, simple))):
            if (key := tuple(point.values())) not in self._probed:
                yield point
                self._probed.add(key)

    def limits(self, most_ties: int) -> Limits:
        """Kinks that meet can cancel by chance, as two relus with opposite inputs do."""

        def counts(found: Refuted) -> bool:
            floats = self.read.problem.expressions.floats
            if not (doubts.counts(found, floats) and doubts.survives_linear_algebra(found, floats)):
                return False
            return not found.on_border or borders.outputs_are_smooth(self.read, found)

        return Limits(lambda p: borders.count_ties(self.switches, p) <= most_ties, counts)

    @functools.cached_property
    def unreal_points(self) -> list[Values]:
        """There the function, as it was read, leaves the reals. So the real code has no value."""
        found = []
        for point in itertools.islice(simple_points(ordered_symbols(self.read.claim)), 3, 12):
            with contextlib.suppress(Unknown, Undefined), precision(128):
                try:
                    Balls(in_balls(point), True)(self.read.claim.value)
                except Unreal:
                    found.append(point)
        return found[:3]

    def is_inside(self, point: Values) -> bool:
        with contextlib.suppress(Unknown, Undefined), precision(128):
            at = Balls(in_balls(point), True)
            at(self.read.claim.value)
            return at.holds(self.read.claim.where)
        return False


@dataclass
class Outcome:
    """At most one of `refuted` and `proof` is set."""

    refuted: tuple[Trial, list[Refuted], Values] | None = None
    proof: Proved | ProvedInGeneral | None = None
    read: ArrayClaim | None = None
    proved_at: list[Sizes] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)
    agreeing: int = 0
    borders_left: bool = False
    """The search for a mistake on the borders ran out of time."""


class _Settled(BaseException):
    pass


def small_sizes(names: Sequence[str]) -> Iterator[Sizes]:
    """Equal, unequal and 1. The first are the least at which most mistakes show."""
    count = len(names)
    choices = [[2] * count, [1] * count, [3] * count]
    choices += [[2 + (k + shift) % 3 for k in range(count)] for shift in range(3)]
    choices += [
        [other if k == j else 2 for k in range(count)] for j in range(count) for other in (1, 3)
    ]
    return (dict(zip(names, sizes, strict=True)) for sizes in dict.fromkeys(map(tuple, choices)))


def _at(shapes: Sequence[Shape], sizes: Mapping[str, int]) -> list[Shape]:
    return [tuple(sizes[n] if isinstance(n, str) else n for n in shape) for shape in shapes]


class Decider:
    def __init__(self, rule: Derivatives, shapes: Sequence[Shape], clock: Clock) -> None:
        self.rule, self.shapes, self.clock, self.outcome = rule, shapes, clock, Outcome()
        self.names = list(dict.fromkeys(n for s in shapes for n in s if isinstance(n, str)))
        self.trials: list[Trial] = []
        self.fails = False
        """At some size the function has a value but its derivative raises, or the net objects."""

    def run(self) -> Outcome:
        with contextlib.suppress(_Settled), self._noting(), np.errstate(all="ignore"):
            self._every_size() if self.names else self._given_shapes()
        if any(trial.search.discounted for trial in self.trials):
            self.outcome.obstacles.insert(0, _ROUNDED)
        self.outcome.agreeing = sum(len(trial.search.agreeing) for trial in self.trials)
        return self.outcome

    @contextlib.contextmanager
    def _noting(self, context: str = "") -> Iterator[None]:
        try:
            yield
        except (Unknown, Unreadable, OutOfTime) as reason:
            self.outcome.obstacles.append(f"{context}{reason}")
        except (RecursionError, MemoryError):
            self.outcome.obstacles.append("the formulas are too large, or nested too deeply")

    def _every_size(self) -> None:
        for sizes in small_sizes(self.names):
            self._try(_at(self.shapes, sizes), sizes)
        self.trials.sort(key=lambda trial: len(trial.read.claim.symbols))
        if self.trials:
            self._in_index_notation(self.shapes)
        self._probe_borders()
        for trial in self.trials[:4]:
            if self._case_by_case(trial, self.clock.share(0.25), 200) or self._is_plain(trial):
                self.outcome.proved_at.append(trial.sizes)

    def _given_shapes(self) -> None:
        """A proof for every size covers these shapes too, and its cost does not grow with them."""
        self._try(self.shapes, {f"n{n}": n for shape in self.shapes for n in shape if n != 1})  # type: ignore[misc]
        for trial in self.trials[:1]:
            self._in_index_notation(
                [tuple(n if n == 1 else f"n{n}" for n in s) for s in self.shapes]
            )
            self.outcome.obstacles.clear()
            # With branches that proof can be slow, and the one by cases says more.
            hurried = self._without_cases(trial, 0.05 if trial.switches else 0.3)
            self._probe_borders(0.1)
            if proof := self._case_by_case(trial, self.clock.share(0.85), 400):
                self._settle(proof, trial.read)
            self._probe_borders()
            if hurried:
                self._without_cases(trial, 0.7)

    def _without_cases(self, trial: Trial, share: float) -> bool:
        """Try to prove the claim almost everywhere, and tell whether that ran out of time."""
        with self._noting(), contextlib.suppress(OutOfTime):
            self._accept(self._almost_everywhere(trial.read, share), trial.read)
            return False
        return True

    def _settle(self, proof: Proved | ProvedInGeneral, read: ArrayClaim) -> None:
        self.outcome.proof, self.outcome.read = proof, read
        raise _Settled

    # Counterexamples

    def _try(self, shapes: Sequence[Shape], sizes: Sizes) -> None:
        """Read the rule at these shapes, and look at a few points that are on no border."""
        at = ", ".join(f"{name} = {n}" for name, n in sizes.items())
        with self._noting(f"at {at}: " * bool(self.names)):
            if sum(map(math.prod, shapes)) > MOST_UNKNOWNS:  # type: ignore[arg-type]
                raise Unreadable(
                    f"the arguments have more than {MOST_UNKNOWNS} entries: "
                    'use smaller shapes, or names for the sizes, as in [("b", "n")]'
                )
            try:
                read = ArrayClaim(self.rule, shapes, self.clock.share(0.5))
            except Raises as reason:
                self.fails |= reason.is_derivative
                raise
            self.trials.append(trial := Trial(read, sizes, self.clock.share(0.2)))
            self.outcome.read, search = self.outcome.read or read, trial.search
            if read.wrong_shapes:
                self.fails = True
                self._refute_by_shape(trial)
            enough = 7 if trial.switches else 3  # the first three points are positive
            with contextlib.suppress(OutOfTime), search.clock.enforced():
                search.simply(60, lambda: len(search.agreeing) >= enough or bool(search.refuted))
            self._refute(trial, list(search.refuted.values()))

    def _probe_borders(self, share: float = 0.25) -> None:
        """This goes on from where it stopped the last time."""
        clock, self.outcome.borders_left = self.clock.share(share), False
        for trial in (trial for trial in self.trials if trial.switches):
            search = Search(trial.read.claim, clock, trial.limits(1))
            try:
                with clock.enforced():
                    for point in trial.probes():
                        if not search.refuted:
                            search.try_point(point)
                    more = 20 * (not trial.search.agreeing)
                    search.simply(more, lambda s=search: bool(s.refuted))  # type: ignore[misc]
            except OutOfTime:
                self.outcome.borders_left = True
            trial.search.agreeing = trial.search.agreeing or search.agreeing
            self._refute(trial, list(search.refuted.values()))

    def _refute_by_shape(self, trial: Trial) -> None:
        for point in itertools.islice(simple_points(ordered_symbols(trial.read.claim)), 60):
            if trial.is_inside(point) and self._holds_on_floats(trial, [point]):
                self.outcome.refuted = trial, [], point
                raise _Settled
        raise Unknown("a result has the wrong shape, but no point of the domain was found")

    def _refute(self, trial: Trial, found: list[Refuted]) -> None:
        found = found and self._plainer(trial, found)
        if found and self._holds_on_floats(trial, [dict(found[0].point.values)]):
            point = dict(found[0].point.values)
            self.outcome.refuted = trial, [r for r in found if r.point.values == point], point
            raise _Settled

    def _plainer(self, trial: Trial, found: list[Refuted]) -> list[Refuted]:
        """A faint error, such as a misplaced ε, is often a large one for small or large input."""
        floats, point = trial.read.problem.expressions.floats, dict(found[0].point.values)
        if doubts.is_plain_to_see(found[0], floats):
            return found
        variables, clock = set(trial.read.claim.variables), self.clock.share(0.3, 1)
        with contextlib.suppress(OutOfTime), clock.enforced():
            for scale in (Fraction(10) ** k for k in (-1, -2, -3, 1, -4, 2, -6, 4)):
                search = Search(trial.read.claim, clock, trial.limits(0))
                search.try_point(
                    {s: tidied(t * scale) if s in variables else t for s, t in point.items()}
                )
                others = [r for r in search.refuted.values() if doubts.is_plain_to_see(r, floats)]
                if others:
                    return others
        return found

    # Proofs

    def _case_by_case(self, trial: Trial, clock: Clock, most_cases: int) -> Proved | None:
        """The full claim, borders between branches included. It may turn up a counterexample."""
        if trial.read.wrong_shapes:
            return None
        claim = trial.read.claim
        found = decide(claim, clock, limits=trial.limits(1), most_cases=most_cases)
        self._refute(trial, found.refuted)
        if found.empty and not self.names:
            raise BadClaim(
                "the domain is empty: at every point a result is infinite, complex or NaN, "
                "or has no derivative"
            )
        self.outcome.obstacles += [*found.obstacles, *(gap.reason for gap in found.gaps[:1])]
        if not found.proved:
            return None
        points = itertools.islice(points_of(claim, found.regions, self.clock), 40)
        inside = [*filter(trial.is_inside, points), *trial.search.agreeing[:2]]
        return found.proved if self._holds_on_floats(trial, inside) else None

    def _almost_everywhere(self, read: ArrayClaim, share: float) -> ProvedInGeneral:
        if read.wrong_shapes or self.fails:
            raise Unknown("the derivative does not have the right shape, or raises")
        with (clock := self.clock.share(share)).enforced():
            return in_general.prove(read.claim, Layout(), clock.tick)

    def _is_plain(self, trial: Trial) -> bool:
        """Whether the claim at these sizes has a proof that needs no cases."""
        with contextlib.suppress(Unknown, OutOfTime):
            proof = self._almost_everywhere(trial.read, 0.2)
            return not proof.ties and bool(trial.search.agreeing) and self._holds_on_floats(trial)
        return False

    def _in_index_notation(self, shapes: Sequence[Shape]) -> None:
        with self._noting("for every size: "):
            read = ArrayClaim(self.rule, shapes, self.clock.share(0.5))
            self._accept(self._almost_everywhere(read, 0.5 if self.names else 0.25), read)

    def _accept(self, proof: ProvedInGeneral, read: ArrayClaim) -> None:
        """The borders that such a proof leaves out are looked into at the smallest sizes."""
        needs_cases = bool(proof.ties) and borders.has_thin_branch(proof.claim.value)
        if proof.ties:
            self._probe_borders(0.1 if needs_cases else 0.25)
            for trial in self.trials[:2]:
                if needs_cases:
                    full = self._case_by_case(
                        trial, self.clock.share(0.3 if self.names else 0.8), 400
                    )
                else:
                    full = self._case_by_case(trial, self.clock.share(0.2, _BORDER_SECONDS), 100)
                needs_cases &= not full
                if full and not self.names:
                    self._settle(full, trial.read)
            self._probe_borders()
        if needs_cases:
            raise Unknown("the function has a special case, and the rule was not proved there")
        if not any(trial.search.agreeing for trial in self.trials):
            raise Unknown("found no point of the domain")
        general = None if read.is_fixed else read
        if all(self._holds_on_floats(trial, general=general) for trial in self.trials):
            if not self.fails:
                self._settle(proof, read)

    def _holds_on_floats(
        self, trial: Trial, points: Sequence[Values] = (), general: ArrayClaim | None = None
    ) -> bool:
        """Whether the real code gives what was read: at these shapes, or in `general`."""
        read, programs = trial.read, trial.read.problem.programs
        if general:
            results = (general.written_out(program.name, trial.sizes) for program in programs)
            programs = [
                dataclasses.replace(p, results=r) for p, r in zip(programs, results, strict=True)
            ]
        net = Net(read.claim, read.problem.expressions)
        far = [p for x in trial.search.agreeing[:1] for p in borders.beyond_thresholds(read, x)]
        problem = net.disagreement(programs, points or trial.search.agreeing + far)
        if problem := problem or net.disagreement(programs[:1], trial.unreal_points):
            self.outcome.obstacles.insert(0, problem)
            self.fails = True
        return not problem
