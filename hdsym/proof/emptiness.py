"""Witnesses that a case is empty: a sum of things that are ≥ 0, not all 0, which reduces to 0.

Each monomial counts as an unknown of its own, so finding the multipliers is a linear program.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from hdsym.kernel.balls import to_fraction
from hdsym.kernel.case import Case
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.ratios import Poly, Ratio
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import NIL, ONE, Term, make

_MOST_ROWS, _MOST_FACTORS = 250, 16


@dataclass(frozen=True)
class Bound:
    """A term that is ≥ 0 in the case, or > 0 if `strict`, and its ratio."""

    term: Term
    strict: bool
    ratio: Ratio

    @functools.cached_property
    def monomials(self) -> dict[Any, fmpq]:
        """The coefficients by exponents; for a quotient, by those and the denominator."""
        found: dict[Any, fmpq] = {}
        above, over = self.ratio.quotient
        parts = (
            [(q * x).quotient for q, x in self.ratio.terms()] if over.powers else [(above, over)]
        )
        for poly, below in parts:
            found |= {(m, tuple(below.powers.items())): c for m, c in poly.terms()}
        return found


def contradiction(case: Case, *, thorough: bool) -> Term | None:
    """A witness for `Empty`. The thorough search multiplies the facts with each other too."""
    ring = case.ring
    if ring.absurd:
        return next(reversed(case.facts))
    if not thorough and not _entangled(case):
        return None
    bounds = list(_bounds(case, _candidates(case)))
    if thorough and (witness := _witness(case, bounds)) is not None:
        return witness
    factors = [b for b in bounds if thorough and len(b.monomials) < 12][:_MOST_FACTORS]
    pairs = itertools.combinations_with_replacement(factors, 2)
    products = [Bound(a.term * b.term, a.strict and b.strict, a.ratio * b.ratio) for a, b in pairs]
    return _witness(case, bounds + products)


def _witness(case: Case, bounds: list[Bound]) -> Term | None:
    ring = case.ring
    monomials = sorted({m for b in bounds for m, below in b.monomials if not below and sum(m) > 1})
    signed = _bounds(case, (ring.term_of(ring.context.term(exp_vec=m)) for m in monomials[:60]))
    bounds = _usable([*bounds, *signed, Bound(ONE, True, ring.one)])
    if not any(b.strict for b in bounds) or len(bounds) > _MOST_ROWS:
        return None
    weights = _combination(bounds, ring.tick)
    witness = make("add", NIL, *(to_fraction(w) * bounds[k].term for k, w in weights.items()))
    return witness if weights and not case.form.signs(witness, 4) else None


def _entangled(case: Case) -> bool:
    """Whether the facts say more than intervals can see."""
    mixed = [t for t in case.facts if len(t.symbols) > 1 or len(t.args) > 2 or _is_curved(t)]
    return any(t.symbols & u.symbols for t in mixed for u in case.facts if u is not t)


def _is_curved(t: Term) -> bool:
    return t.op not in ("symbol", "number", "add", "mul") or any(map(_is_curved, t.args))


def _candidates(case: Case) -> Iterator[Term]:
    ring = case.ring
    for t in case.facts:
        yield t
        with contextlib.suppress(Unknown, Undefined):
            polys = [ring.factors[f] for f in case.form(t).factored[1]]
            yield from map(ring.term_of, polys)
            yield from (square for poly in polys for square in _squares(case, poly))
    for _, _, relation in ring.relations:
        yield from _squares(case, relation)
    for name in ring.names:
        if name.real and any(name.term.symbols <= t.symbols for t in case.facts):
            yield name.term
            span = ring.span(name)
            yield from (name.term - x for x, _ in span if x and not isinstance(x, float))


def _squares(case: Case, poly: Poly) -> Iterator[Term]:
    """The squares that a polynomial shows, and those that completing them one by one gives."""
    ring = case.ring
    for monomial in poly.monoms()[:12]:
        if any(monomial) and not any(k % 2 for k in monomial):
            yield ring.term_of(ring.context.term(exp_vec=[k // 2 for k in monomial])) ** 2
    for name in reversed(ring.names_in(poly)):
        slope = poly.derivative(name.index)
        curvature = slope.derivative(name.index)
        if curvature.is_constant() and not curvature.is_zero():
            yield ring.term_of(slope) ** 2
            poly = poly - slope * slope / (2 * curvature.leading_coefficient())


def _bounds(case: Case, terms: Iterator[Term]) -> Iterator[Bound]:
    for t in dict.fromkeys(terms):
        with contextlib.suppress(Unknown, Undefined):
            x, signs = case.form(t), case.form.signs(t, 1)
            if x.is_real and len(x.quotient[0]) < 60:
                if -1 not in signs:
                    yield Bound(t, 0 not in signs, x)
                if 1 not in signs:
                    yield Bound(-t, 0 not in signs, -x)


def _usable(bounds: list[Bound]) -> list[Bound]:
    """Without those that hold a monomial which no other can cancel."""
    rows = [(b, {(m, c > 0) for m, c in b.monomials.items()}) for b in bounds]
    while True:
        present = set().union(*(keys for _, keys in rows))
        kept = [row for row in rows if all((m, not up) in present for m, up in row[1])]
        if len(kept) == len(rows):
            return [b for b, _ in rows]
        rows = kept


def _combination(bounds: Sequence[Bound], tick: Any) -> dict[int, fmpq]:
    """Weights ≥ 0 that cancel every monomial and sum to 1 on the strict bounds, if there are any.

    This is the first phase of the simplex method, with Bland's rule, on sparse rows.
    """
    by_monomial: dict[Any, dict[int, fmpq]] = {}
    for k, bound in enumerate(bounds):
        for monomial, c in bound.monomials.items():
            by_monomial.setdefault(monomial, {})[k] = c
    right = len(bounds)  # the column of the right-hand side
    rows = [*by_monomial.values(), {k: fmpq(1) for k, b in enumerate(bounds) if b.strict}]
    rows[-1][right] = fmpq(1)
    basis, cost = [right + 1 + i for i in range(len(rows))], dict[int, fmpq]()
    for row in rows:
        _add(cost, row, fmpq(1))
    while columns := [k for k, c in cost.items() if c > 0 and k != right]:
        tick()
        k = min(columns)
        _, _, i = min(
            (r.get(right, 0) / r[k], basis[i], i) for i, r in enumerate(rows) if r.get(k, 0) > 0
        )
        pivot = rows[i] = {j: c / rows[i][k] for j, c in rows[i].items()}
        basis[i] = k
        for row in [*rows, cost]:
            if row is not pivot and k in row:
                _add(row, pivot, -row[k])
    if right in cost:
        return {}
    return {k: row[right] for k, row in zip(basis, rows, strict=True) if right in row}


def _add(row: dict[int, fmpq], other: dict[int, fmpq], factor: fmpq) -> None:
    for j, c in other.items():
        row[j] = row.get(j, 0) + factor * c
        if row[j] == 0:
            del row[j]
