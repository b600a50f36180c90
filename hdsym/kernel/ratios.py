"""Exact rational functions in named subterms, on FLINT's polynomials.

In a case, each name stands for a number at every point, and so does each ratio.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

from flint import fmpq_mpoly_ctx

from hdsym.kernel.balls import to_flint, to_fraction
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import ONE, Term, make, number

Poly: TypeAlias = Any

# No FLINT call can be interrupted, so each is kept small enough to end soon, in little memory.
_MOST_TERMS, _MOST_PRODUCTS, _MOST_BITS = 100_000, 5_000_000, 200_000
_FACTOR_TERMS, _FACTOR_DEGREE = 1500, 120


class OutOfRoom(Exception):
    """More names are needed than the polynomials have variables."""


@dataclass(eq=False)
class Name:
    """A symbol or a non-polynomial subterm, which the polynomials treat as a variable."""

    kind: Any
    args: tuple[Ratio, ...]
    term: Term
    real: bool
    integer: bool
    index: int
    poly: Poly
    ratio: Ratio


def _limit(too_large: bool) -> None:
    if too_large:
        raise Unknown("the polynomials grow too large")


def _bits(poly: Poly) -> int:
    return int(poly.leading_coefficient().height_bits()) if len(poly) else 0


class Ring:
    """The names in use, and the relations among them: polynomials that are 0."""

    def __init__(self, room: int, tick: Callable[[], None]) -> None:
        self.context, self.room, self.tick = fmpq_mpoly_ctx.get(("v", room), "lex"), room, tick
        self.names: list[Name] = []
        self.relations: list[tuple[int, int, Poly]] = []
        self.factors: list[Poly] = []
        self.places: list[list[int]] = []
        """For each factor, the places in `names` of its variables."""
        self.numbers: dict[str, int] = {}
        self.constants: dict[tuple[int, int], Ratio] = {}
        self.factorings: dict[str, tuple[Any, dict[int, int]]] = {}

    def require_nonzero(self, factor: int) -> None:
        """Raise `Unknown` unless this factor is 0 at no point."""
        raise NotImplementedError

    def add_name(self, kind: Any, args: Any, term: Term, real: bool, integer: bool) -> Name:
        """Later names rank higher, so a relation rewrites the latest name in it."""
        index = self.room - 1 - len(self.names)
        if index < 0:
            raise OutOfRoom
        poly = self.context.gen(index)
        self.names.append(Name(kind, args, term, real, integer, index, poly, Ratio(self, poly, {})))
        return self.names[-1]

    def add_relation(self, poly: Poly) -> None:
        index, degree = next((i, int(k)) for i, k in enumerate(poly.monomial(0)) if k)
        self.relations = sorted([*self.relations, (index, degree, poly)], key=lambda r: r[:2])

    def of(self, poly: Poly) -> Ratio:
        return Ratio(self, self.reduced(poly), {})

    def named(self, name: Name) -> Ratio:
        is_rewritten = any(relation[:2] == (name.index, 1) for relation in self.relations)
        return self.of(name.poly) if is_rewritten else name.ratio

    def number(self, q: int | Fraction) -> Ratio:
        key = q.numerator, q.denominator
        if key not in self.constants:
            self.constants[key] = Ratio(self, self.context.constant(to_flint(q)), {})
        return self.constants[key]

    def names_in(self, poly: Poly) -> list[Name]:
        """Earliest first."""
        return [self.names[k] for k in self._places_in(poly)]

    def names_of_factor(self, f: int) -> list[Name]:
        return [self.names[k] for k in self.places[f]]

    def _places_in(self, poly: Poly) -> list[int]:
        if poly.is_constant():
            return []
        return list(itertools.compress(range(len(self.names)), reversed(poly.degrees())))

    def name_of(self, poly: Poly) -> Name | None:
        """The name that this polynomial is, if it is just one."""
        alone = len(poly) == 1 and poly.total_degree() == 1
        return next((name for name in self.names if poly == name.poly), None) if alone else None

    def reduced(self, poly: Poly) -> Poly:
        if not self.relations or poly.is_constant():
            return poly
        degrees = poly.degrees()
        for index, degree, relation in self.relations:
            if degrees[index] >= degree:
                rounds, width = int(degrees[index]) // degree, len(relation) - 1
                _limit(rounds * max(c.height_bits() - 1 for c in relation.coeffs()) > _MOST_BITS)
                _limit(width > 1 and rounds > 200 or rounds > 20_000)
                _limit(len(poly) * math.comb(rounds + width, width) > _MOST_PRODUCTS)
                poly %= relation
                degrees = poly.degrees()
        return poly

    def times(self, a: Poly, b: Poly) -> Poly:
        if a.is_one() or b.is_one():
            return b if a.is_one() else a
        self.tick()
        if len(a) * len(b) > _MOST_TERMS:
            used = sum(i > 0 or j > 0 for i, j in zip(a.degrees(), b.degrees(), strict=True))
            terms = math.comb(int(a.total_degree() + b.total_degree()) + used, used)
            _limit(len(a) * len(b) > _MOST_PRODUCTS or terms > 4 * _MOST_TERMS)
        product = self.reduced(a * b)
        _limit(len(product) > _MOST_TERMS or _bits(product) > _MOST_BITS)
        return product

    def power(self, poly: Poly, k: int) -> Poly:
        _limit(k > (2000 if len(poly) > 1 else 2**200))
        _limit(k > 9 and len(poly) > 1 and k * max(c.height_bits() for c in poly.coeffs()) > 50_000)
        if k < 2:
            return poly if k else self.context.constant(1)
        half = self.power(poly, k // 2)
        square = self.times(half, half)
        return self.times(square, poly) if k % 2 else square

    def factor(self, poly: Poly) -> tuple[Any, dict[int, int]]:
        """A constant, and the powers of numbered factors. A huge polynomial stays in one piece."""
        if poly.is_constant():
            return poly.leading_coefficient(), {}
        key = poly.str() if len(poly) < 30 else ""
        if not key or key not in self.factorings:
            self.factorings[key] = self._factor(poly)
        constant, powers = self.factorings[key]
        return constant, dict(powers)

    def _factor(self, poly: Poly) -> tuple[Any, dict[int, int]]:
        self.tick()
        monomial = poly.term_content()
        degrees = monomial.degrees()
        pairs = [(name.poly, degrees[name.index]) for name in self.names if degrees[name.index]]
        rest = poly / monomial
        if len(rest) <= _FACTOR_TERMS and 1 < rest.total_degree() <= _FACTOR_DEGREE:
            scale, more = rest.factor()
        else:  # with whole coefficients, as FLINT gives its factors
            scale = rest.leading_coefficient()
            scale /= math.lcm(*(int(c.q) for c in (rest / scale).coeffs()))
            more = [(rest / scale, 1)] * (len(rest) > 1)
        return scale, {self.numbered(f): int(k) for f, k in [*pairs, *more]}

    def numbered(self, poly: Poly) -> int:
        place = self.numbers.setdefault(poly.str(), len(self.factors))
        if place == len(self.factors):
            self.factors.append(poly)
            self.places.append(self._places_in(poly))
        return place

    def term_of(self, poly: Poly) -> Term:
        _limit(len(poly) > 5000)
        if name := self.name_of(poly):
            return name.term
        names = self.names_in(poly)
        monomials = [
            _product(to_fraction(c), [(n.term, int(powers[n.index])) for n in names])
            for powers, c in poly.terms()
        ]
        return make("add", *monomials) if len(monomials) > 1 else [*monomials, number(0)][0]


def _product(constant: Fraction, powers: list[tuple[Term, int]]) -> Term:
    factors = [number(constant)] * (constant != 1) + [t**k if k != 1 else t for t, k in powers if k]
    return make("mul", *factors) if len(factors) > 1 else [*factors, ONE][0]


class Ratio:
    """A polynomial times powers of numbered factors, which are nonzero if the power is negative."""

    def __init__(self, ring: Ring, poly: Poly, powers: dict[int, int]) -> None:
        self.ring, self.poly, self.powers = ring, poly, powers
        self.vanishes: bool = poly.is_zero()
        """Whether this has reduced to 0. If not, it may be 0 all the same."""

    def _lift(self, other: Ratio | int | Fraction) -> Ratio:
        return other if isinstance(other, Ratio) else self.ring.number(other)

    def __neg__(self) -> Ratio:
        return Ratio(self.ring, -self.poly, self.powers)

    def __mul__(self, other: Ratio | int | Fraction) -> Ratio:
        if not isinstance(other, Ratio):
            return Ratio(self.ring, self.poly * to_flint(other), self.powers)
        if self.vanishes or other.vanishes:
            return self if self.vanishes else other
        powers = self.powers or other.powers
        if self.powers and other.powers:
            both = self.powers | other.powers
            powers = {f: k for f in both if (k := self.powers.get(f, 0) + other.powers.get(f, 0))}
        return Ratio(self.ring, self.ring.times(self.poly, other.poly), powers)

    def __add__(self, other: Ratio | int | Fraction) -> Ratio:
        other = self._lift(other)
        if self.vanishes or other.vanishes:
            return other if self.vanishes else self
        if self.powers == other.powers:
            return Ratio(self.ring, self.poly + other.poly, self.powers)
        both = self.powers | other.powers
        common = {f: min(self.powers.get(f, 0), other.powers.get(f, 0)) for f in both}
        total = self._over(common) + other._over(common)
        return Ratio(self.ring, total, {f: k for f, k in common.items() if k})

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Ratio | int | Fraction) -> Ratio:
        return self + -self._lift(other)

    def __rsub__(self, other: int | Fraction) -> Ratio:
        return -self + other

    def __truediv__(self, other: Ratio | int | Fraction) -> Ratio:
        return self * (other**-1 if isinstance(other, Ratio) else 1 / Fraction(other))

    def __pow__(self, n: int) -> Ratio:
        if n in (0, 1) or self.vanishes and n > 0:
            return self if n else self.ring.number(1)
        if self.vanishes:
            raise Unknown("a rewrite would divide by zero")
        constant, powers = self.factored
        for f, k in powers.items():
            if k > 0 > n:
                self.ring.require_nonzero(f)
        _limit(
            (max(abs(constant.numerator), constant.denominator).bit_length() - 1) * abs(n)
            > _MOST_BITS
        )
        scale = self.ring.number(constant ** (n % 2 if abs(constant) == 1 else n))
        return Ratio(self.ring, scale.poly, {f: k * n for f, k in powers.items()})

    def _over(self, common: dict[int, int]) -> Poly:
        """The polynomial that is left once the common powers are taken out."""
        poly = self.poly
        for f, k in common.items():
            if extra := self.powers.get(f, 0) - k:
                poly = self.ring.times(poly, self.ring.power(self.ring.factors[f], extra))
        return poly

    @functools.cached_property
    def factored(self) -> tuple[Fraction, dict[int, int]]:
        """A constant, and the powers of irreducible factors."""
        if self.vanishes:
            return Fraction(0), {}
        constant, powers = self.ring.factor(self.poly)
        for f, k in self.powers.items():
            powers[f] = powers.get(f, 0) + k
        return to_fraction(constant), {f: k for f, k in sorted(powers.items()) if k}

    @functools.cached_property
    def quotient(self) -> tuple[Poly, Ratio]:
        """The numerator multiplied out, and the reciprocal of the denominator."""
        if not self.powers or self.vanishes:
            return self.poly, self.ring.number(1)
        constant, powers = self.factored
        below = {f: k for f, k in powers.items() if k < 0}
        whole = Ratio(self.ring, self.ring.number(constant).poly, powers)
        above = whole._over(dict.fromkeys(powers, 0) | below)
        return above, Ratio(self.ring, self.ring.number(1).poly, below)

    def constant(self) -> Fraction | None:
        """The rational number that this reduces to, if any."""
        if self.vanishes or not self.powers:
            return self.factored[0] if self.poly.is_constant() else None
        if not self.ring.relations or not self.factored[1]:
            return None if self.factored[1] else self.factored[0]
        # Under relations, factors can multiply out to a constant, as (√2 - 1)(√2 + 1) does.
        above, over = self.quotient
        below = self.ring.number(1)._over(over.powers)
        if above.is_zero() or len(above) != len(below):
            return Fraction(0) if above.is_zero() else None
        q = above.leading_coefficient() / below.leading_coefficient()
        return to_fraction(q) if above == below * q else None

    def terms(self) -> Iterator[tuple[Fraction, Ratio]]:
        """A sum of rational multiples of simple terms, which equal quotients share."""
        ring, (above, over) = self.ring, self.quotient
        if len(above) == 1 and not over.powers:
            yield to_fraction(c := above.leading_coefficient()), ring.of(above / c)
            return
        below = ring.number(1)._over(over.powers)
        small = len(below) > 0 and above.total_degree() < 50
        whole, rest = divmod(above, below) if small else (0 * above, above)
        for poly, powers in ((whole, {}), (rest, over.powers)):
            for exponents, c in poly.terms():
                yield (
                    to_fraction(c),
                    Ratio(ring, ring.reduced(ring.context.term(exp_vec=exponents)), powers),
                )

    def names(self) -> list[Name]:
        if not self.powers:
            return self.ring.names_in(self.poly)
        return list(
            dict.fromkeys(n for f in self.factored[1] for n in self.ring.names_of_factor(f))
        )

    @functools.cached_property
    def is_real(self) -> bool:
        return all(n.real for n in self.ring.names) or all(n.real for n in self.names())

    @property
    def is_integer(self) -> bool:
        """Whether this is a polynomial with integer coefficients in integer names."""
        if not all(name.integer for name in self.names()):
            return False
        above, over = self.quotient
        return not over.powers and all(c.q == 1 for c in above.coeffs())

    @functools.cached_property
    def term(self) -> Term:
        constant, powers = self.factored
        factors = [(self.ring.term_of(self.ring.factors[f]), k) for f, k in powers.items()]
        return _product(constant, factors)
