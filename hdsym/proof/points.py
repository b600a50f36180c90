"""Points to try: simple ones, ones inside a given case, and ones aimed at every breakpoint."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import random
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import sympy as sp

from hdsym.kernel.balls import Ball, Balls, Imprecise, precision
from hdsym.kernel.certificate import Claim
from hdsym.kernel.meaning import Undefined, gap
from hdsym.kernel.table import Unknown, pi, unfolded_subterms
from hdsym.kernel.terms import IMAGINARY, ZERO, Signs, Term, compare, number, replace, subterms
from hdsym.proof.clock import Clock
from hdsym.proof.lines import stops_along
from hdsym.reading import Unreadable
from hdsym.reading.expressions import Expressions

Values: TypeAlias = dict[Term, Term]
"""A constant for each symbol."""


def _complex(real: Any, imaginary: Any) -> Term:
    return Fraction(real) + Fraction(imaginary) * IMAGINARY


# Those that floats hold exactly come first, so that a counterexample can be replayed.
_REALS = [
    number(Fraction(q))
    for q in "1 2 -1 -2 1/2 -1/2 3 -3 0 1/4 5 3/2 -3/2 -1/4 4 -5 3/4 7 1/8 -7 10 -10".split()
]
_COMPLEX = [
    _complex(*pair.split(","))
    for pair in "1,1 -1,1 -1,-1 1,-1 2,1 -2,1/2 -1/2,-2 1/2,1/4 -1/4,1/2 -3,3/2 1,4 -1,-7".split()
]
_PLANE = [*_COMPLEX[:4], *_REALS, *_COMPLEX[4:], *(q * IMAGINARY for q in _REALS if q.data)]


@dataclass(frozen=True)
class Region:
    """A case: its facts, and the symbols that its equations give in terms of the others."""

    facts: tuple[tuple[Term, Signs], ...]
    solved: Mapping[Term, Term]

    @property
    def is_thin(self) -> bool:
        return any(signs == ZERO for _, signs in self.facts)


def natural(s: Any) -> list[Any]:
    """The order in which people list names: x2 before x10."""
    pieces = re.split(r"([0-9]+)", str(s.data.name if isinstance(s, Term) else s))
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)]


def ordered_symbols(claim: Claim) -> list[Term]:
    """The variables, then the parameters."""
    return [*claim.variables, *sorted(claim.symbols - set(claim.variables), key=natural)]


def in_balls(values: Mapping[Term, Term]) -> dict[Term, Ball]:
    constants = Balls({})
    return {s: constants(t) for s, t in values.items()}


def _fits(s: Term, t: Term) -> bool:
    if t.op == "number":
        return not s.data.integer or t.data.denominator == 1
    with contextlib.suppress(Unknown, Undefined), precision(96):
        at = Balls({})
        return not s.data.integer and (at.is_real(at(t)) or not s.data.real)
    return False


def simple_points(symbols: Sequence[Term]) -> Iterator[Values]:
    """Small whole numbers and halves at first, then ever more varied points, without end."""
    pools = [[t for t in _REALS if _fits(s, t)] if s.data.real else _PLANE for s in symbols]
    positive = [[t for t in pool if t.op != "number" or t.data > 0] for pool in pools]
    chance = random.Random(1)
    if len(symbols) == 1:
        yield from ({symbols[0]: t} for t in pools[0])
    for shift in range(3 if len(symbols) > 1 else 0):
        yield {s: positive[k][(k + shift) % len(positive[k])] for k, s in enumerate(symbols)}
    for turn in itertools.count():
        point = {}
        for s, pool, small in zip(symbols, pools, positive, strict=True):
            t = point[s] = chance.choice((small if turn % 3 == 2 else pool)[: 6 + turn])
            if (turn > 40 or len(symbols) == 1) and turn % 2:
                scale = Fraction(chance.randint(1, 60), chance.choice([1, 8, 16, 128]))
                scaled = number(t.data * scale) if t.op == "number" else scale * t
                point[s] = scaled if _fits(s, scaled) else t
        yield point


def _inner_first(terms: Sequence[Term]) -> list[Term]:
    return sorted(dict.fromkeys(terms), key=lambda t: sum(1 for _ in subterms(t)))


def critical(claim: Claim) -> list[Term]:
    """Terms whose signs can change the form of a formula."""
    found: list[Term] = []
    for t in unfolded_subterms(*claim.terms):
        if t.op == "compare":
            found.append(gap(t))
        elif t.op == "pow" and not (t.args[1].op == "number" and t.args[1].data in range(1000)):
            found.append(t.args[0])
        elif t.op in ("abs", "sign", "floor", "call"):
            found += [*t.args, *(t.args[0] - k for k in (1, -1, 2) if t.op == "floor")]
    return _inner_first([t for t in found if t.symbols][:80])


def _line(point: Values, s: Term, terms: Sequence[Term], clock: Clock) -> list[Values]:
    try:
        with precision(160):
            balls = in_balls(point)
    except (Unknown, Undefined):
        return []
    stops = map(number, stops_along(balls, s, terms, clock.tick))
    return [point | {s: t} for t in stops if _fits(s, t)]


def aimed_points(claim: Claim, merit: Callable[[Values], int], clock: Clock) -> Iterator[Values]:
    """A walk that moves one symbol at a time, to points on and between the breakpoints."""
    symbols, terms, chance = ordered_symbols(claim), critical(claim), random.Random(2)
    for point in itertools.islice(simple_points(symbols), 1 if len(symbols) == 1 else 12):
        for s in symbols * min(3, len(symbols)):
            line = _line(point, s, terms, clock)
            yield from line
            for moved in () if s.data.real else line:
                for off in (1, -1, Fraction(1, 1024), Fraction(-1, 1024)):
                    yield moved | {s: moved[s] + off * IMAGINARY}
                yield moved | {s: moved[s] * IMAGINARY}
            point = max([point, *line], key=lambda p: (merit(p), chance.random()))


def _count_met(facts: Sequence[tuple[Term, Signs]], point: Values) -> int:
    """How many facts hold at a point. An equation holds if the balls allow it."""
    met = 0
    with contextlib.suppress(Unknown, Undefined), precision(200):
        at = Balls(in_balls(point))
        for t, signs in facts:
            try:
                met += at.holds(compare(t, 0, signs))
            except Imprecise:
                met += 0 in signs
            except (Unknown, Undefined):
                pass
    return met


def points_in(claim: Claim, region: Region, clock: Clock, starts: int = 24) -> Iterator[Values]:
    """Points of a case. The free symbols climb to meet its inequalities, then its equations."""
    symbols, chance = ordered_symbols(claim), random.Random(3)
    free = [s for s in symbols if s not in region.solved or s in region.solved[s].symbols]
    facts = [(replace(t, region.solved), signs) for t, signs in region.facts]
    # An equation that holds a floor can hold on a whole interval.
    inequalities = [(t, signs) for t, signs in facts if signs != ZERO or _floors(t)]
    terms, seen = _inner_first([u for t, _ in inequalities for u in _parts(t)]), []
    for turn, point in enumerate(itertools.islice(simple_points(symbols), starts if free else 1)):
        for s in free * min(2, len(free)) if turn < 6 or turn % 4 == 0 else ():
            if _count_met(inequalities, point) < len(inequalities):
                line = _line(point, s, terms, clock)
                point = _best(
                    [point, *(chance.sample(line, len(line)) if turn else line)], inequalities
                )
        for found in _on_equations(point, [fact for fact in facts if fact[1] == ZERO], free, clock):
            found = found | {s: tidied(replace(t, found)) for s, t in region.solved.items()}
            fitting = all(_fits(s, t) for s, t in found.items())
            if (
                fitting
                and found not in seen
                and _count_met(region.facts, found) == len(region.facts)
            ):
                seen.append(found)
                yield found


def _best(points: list[Values], facts: Sequence[tuple[Term, Signs]]) -> Values:
    """The point that meets the most facts; of equally good ones, the second or a later one."""
    best, most = points[0], _count_met(facts, points[0]) - 1
    for point in points[1:]:
        if most < len(facts) and (count := _count_met(facts, point)) > most:
            best, most = point, count
    return best


def _parts(t: Term) -> list[Term]:
    """A term, and those inside it whose zeros may be near its own."""
    inside = [u for u in subterms(t) if u.op in ("pow", "call", "floor") and u.args]
    steps = [replace(t, {u: u.args[0] - k}) for u in _floors(t)[:3] for k in (0, 1)]
    return [t, *steps, *(u.args[-1 if u.op == "call" else 0] for u in inside[:6])]


def _floors(t: Term) -> list[Term]:
    return [u for u in subterms(t) if u.op == "floor" and u.symbols]


def _on_equations(
    point: Values, equations: Sequence[tuple[Term, Signs]], free: Sequence[Term], clock: Clock
) -> Iterator[Values]:
    unmet = [t for t, signs in equations if not _count_met([(t, signs)], point)]
    if not unmet:
        yield point
        return
    for s in (s for s in free if s in unmet[0].symbols):
        clock.tick()
        others = {u: t for u, t in point.items() if u is not s}
        for root in _roots(replace(unmet[0], others), s):
            periodic = any(
                u.op == "call" and u.data.name in ("sin", "cos") for u in subterms(unmet[0])
            )
            turns = round(_rough(point[s] - root) / (2 * math.pi)) if periodic else 0
            for t in (
                [tidied(root + 2 * k * pi) for k in (turns, turns + 1, turns - 1)]
                if periodic
                else [root]
            ):
                if _fits(s, t) and _count_met([(unmet[0], ZERO)], point | {s: t}):
                    rest = [u for u in free if u is not s]
                    yield from _on_equations(point | {s: t}, equations, rest, clock)


@functools.lru_cache(maxsize=256)
def _roots(t: Term, s: Term) -> list[Term]:
    """Exact zeros of a term in one symbol, as far as SymPy finds them."""
    expressions, found = Expressions(s.data.real), []
    if sum(1 for _ in subterms(t)) < 40 and all(
        u.op != "number" or abs(u.data) < 2**300 for u in subterms(t)
    ):
        with contextlib.suppress(Exception):  # SymPy has many ways to give up
            e = expressions.shown(t)
            if all(abs(power.exp) < 9 for power in e.atoms(sp.Pow) if power.exp.is_Rational):
                for root in sp.solve(
                    e,
                    expressions.shown(s),
                    simplify=False,
                    check=False,
                    cubics=False,
                    quartics=False,
                ):
                    with contextlib.suppress(Unreadable):
                        found.append(expressions.read(root))
    return [root for root in found if not root.symbols]


def tidied(t: Term) -> Term:
    """A constant in a simpler form."""
    with contextlib.suppress(Unknown, Undefined), precision(96):
        at = Balls({})
        if (q := at.rational(at(t))) is not None:
            return number(q)
    return t


def _rough(t: Term) -> float:
    return value_at({}, t) or 0.0


def value_at(point: Values, t: Term) -> float | None:
    """A real term's value, as a float."""
    with contextlib.suppress(Unknown, Undefined, OverflowError), precision(200):
        at = Balls(in_balls(point))
        x = float(at.real_part(at(t)))
        return x if math.isfinite(x) else None
    return None


def estimate_in(claim: Claim, region: Region, clock: Clock) -> Callable[[Term], float | None]:
    """Values at a point of a case, which is looked for when the first one is wanted."""

    @functools.cache
    def point() -> Values | None:
        found = list(itertools.islice(points_in(claim, region, clock, starts=12), 4))
        # At 0 or 1, relations hold by chance.
        return max(
            found,
            key=lambda p: sum(t.op != "number" or abs(t.data) not in (0, 1) for t in p.values()),
            default=None,
        )

    return lambda t: None if (p := point()) is None else value_at(p, t)
