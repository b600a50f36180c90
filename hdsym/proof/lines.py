"""Along a line: where terms change their signs, and simple numbers on and between those places."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from flint import fmpq, fmpq_poly

from hdsym.kernel.balls import Ball, Balls, precision, to_flint, to_fraction
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import Term

Span = tuple[Fraction, Fraction]

_MOST_DEGREE = 40
_GRID = sorted(
    {s * Fraction(10) ** k for s in (1, -1) for k in (-30, -9, -3, -1, 1, 2, 3, 6, 12, 30)}
    | {Fraction(k, 2) for k in range(-16, 17)}
)


def simplest_between(low: Fraction, high: Fraction) -> Fraction:
    """The fraction with the smallest denominator strictly between two others."""
    if low < 0 < high:
        return Fraction(0)
    if high <= 0:
        return -simplest_between(-high, -low)
    wholes = []
    while (whole := math.floor(low)) + 1 >= high:  # by continued fractions
        wholes.append(whole)
        above = 1 / (high - whole)
        low, high = above, 1 / (low - whole) if low > whole else above + 2
    return functools.reduce(lambda rest, k: k + 1 / rest, reversed(wholes), Fraction(whole + 1))


def real_roots(poly: fmpq_poly) -> list[Span]:
    """A narrow interval around each real root; a single point for a rational one."""
    found = []
    for factor, _ in poly.factor()[1]:
        if factor.degree() == 1:
            found.append((to_fraction(-factor[0] / factor[1]),) * 2)
        elif max(c.height_bits() for c in factor.coeffs()) < 2000:
            with precision(160):
                roots = [root.real for root, _ in factor.complex_roots() if root.imag == 0]
                found += [
                    (to_fraction(r.lower().fmpq()), to_fraction(r.upper().fmpq())) for r in roots
                ]
    return sorted(found)


def between_roots(polys: Sequence[fmpq_poly]) -> list[Fraction]:
    """Numbers that part the roots of some polynomials, and those of their derivatives."""
    marks = sorted({span for p in polys for q in (p, p.derivative()) for span in real_roots(q)})
    gaps = [(a[1], b[0]) for a, b in itertools.pairwise(marks) if a[1] < b[0]]
    return [
        *(low for low, high in marks if low == high),
        *itertools.starmap(simplest_between, gaps),
    ]


def _as_polynomial(t: Term, s: Term, at: Balls) -> fmpq_poly:
    @functools.cache
    def visit(u: Term) -> fmpq_poly:
        if u is s:
            return fmpq_poly([0, 1])
        if s not in u.symbols and isinstance(c := at(u), fmpq):
            return fmpq_poly([c])
        if u.op in ("add", "mul"):
            poly = functools.reduce(getattr(operator, u.op), map(visit, u.args))
            if poly.degree() <= _MOST_DEGREE:
                return poly
        if u.op == "pow" and u.args[1].op == "number" and u.args[1].data.denominator == 1:
            base, k = visit(u.args[0]), int(u.args[1].data)
            if 0 <= k and max(base.degree(), 1) * k <= _MOST_DEGREE:
                return base**k
        raise Unknown("no polynomial")

    return visit(t)


def _crossings(t: Term, point: Mapping[Term, Ball], s: Term, grid: list[Fraction]) -> list[Span]:
    """Narrow intervals in which `t` changes its sign as the symbol `s` moves."""
    with contextlib.suppress(Unknown, Undefined):
        poly = _as_polynomial(t, s, Balls(point))
        return real_roots(poly) if poly.degree() > 0 else []

    def sign(x: Fraction) -> int | None:
        with contextlib.suppress(Unknown, Undefined):
            at = Balls({**point, s: to_flint(x)})
            return at.sign(at.real_part(at(t)))
        return None

    found, signs = list[Span](), [sign(x) for x in grid]
    for low, high, start, end in zip(grid, grid[1:], signs, signs[1:], strict=False):
        if start == 0:
            found.append((low, low))
        elif start and end == -start and len(found) < 8:
            for _ in range(200):
                middle = (low + high) / 2
                low, high = (middle, high) if sign(middle) == start else (low, middle)
                if high - low < abs(high) / 2**70:
                    break
            guess = simplest_between(2 * low - high, 2 * high - low)
            found.append((guess, guess) if sign(guess) == 0 else (low, high))
    return found


def stops_along(
    point: Mapping[Term, Ball], s: Term, terms: Sequence[Term], tick: Callable[[], None]
) -> list[Fraction]:
    """Values of `s` on and between all the breakpoints of a line through a point, simplest first.

    Inner terms should go first: a narrow window around one of their zeros shows only from there.
    """
    marks: list[Span] = []
    for t in terms:
        if s in t.symbols:
            tick()
            with precision(160):
                marks += _crossings(t, point, s, sorted({*_GRID, *(low for low, _ in marks[:40])}))
    marks = sorted(set(marks))
    if not marks:
        return []
    stops = [Fraction(math.ceil(marks[0][0]) - 1), Fraction(math.floor(marks[-1][1]) + 1)]
    for (_, low), (high, _) in itertools.pairwise(marks):
        if low < high:
            margin = (high - low) / 64
            spans = (low, high), (low, low + margin), (high - margin, high)
            stops += itertools.starmap(simplest_between, spans)
            stops += (
                [x for x in [Fraction(float((low + high) / 2))] if low < x < high]
                if abs(low) + abs(high) < 2**1000
                else []
            )
    stops += [low for low, high in marks if low == high]
    return sorted(set(stops), key=lambda q: (not is_float(q), abs(q.numerator) + q.denominator))


def is_float(q: Fraction) -> bool:
    """Whether a float holds this number exactly."""
    return abs(q) < 2**1000 and float(q) == q
