"""What a case knows about signs: the facts that it was given, and intervals for its names."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from fractions import Fraction

from flint import arb

from hdsym.kernel import table
from hdsym.kernel.balls import BITS, Balls, Imprecise, precision, to_flint, to_fraction
from hdsym.kernel.intervals import Interval, product, raised
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.ratios import Name, Poly, Ratio, Ring
from hdsym.kernel.table import Function, Unknown
from hdsym.kernel.terms import ANY, NEGATIVE, NONZERO, POSITIVE, ZERO, Signs, Term


class Needs(Unknown):
    """The case would have to be split on the sign of `term`, or just on whether it is 0."""

    def __init__(self, term: Term, sign: bool) -> None:
        super().__init__("a sign is not known")
        self.term, self.sign = term, sign


def is_solved_for(kind: object) -> bool:
    """Whether an equation may replace a call. The rewrites need the elementary ones as they are."""
    elementary = table.pi.data, table.exp, table.log, table.sin, table.cos, table.atan
    return isinstance(kind, Function) and not kind.definition and kind not in elementary


class SignedRing(Ring):
    """A ring with facts. Of a number that may not be real, signs only say whether it can be 0."""

    def __init__(self, room: int, tick: Callable[[], None]) -> None:
        super().__init__(room, tick)
        self.known: dict[int, Signs] = {}
        self.bounds: dict[Name, Interval] = {}
        self.examined: dict[int, bool] = {}
        """The factors whose signs hold all that the present bounds tell."""
        self.solved: dict[Term, Ratio] = {}
        self.equations = 0
        self.absurd = False
        """The facts contradict each other, so the case holds no point."""

    def signs(self, x: Ratio) -> Signs:
        """The signs that x can have."""
        constant, powers = x.factored
        found = ZERO if x.vanishes else POSITIVE if constant.numerator > 0 else NEGATIVE
        for f, k in powers.items():
            found = product(found, raised(self.signs_of_factor(f), k))
        return found if found == ZERO or x.is_real else found | NONZERO

    def signs_of_factor(self, f: int) -> Signs:
        found, poly = self.known.get(f, ANY), self.factors[f]
        if len(found) > 1 and f not in self.examined:
            names = self.names_of_factor(f)
            if all(name.real for name in names) and len(poly) < 300:
                found &= self.interval(poly).signs()
            if len(found) > 1 and not any(name.term.symbols for name in names):
                found &= _signs_of_constant(self.term_of(poly))
            self.known[f], self.examined[f] = found, True
        return found

    def sign(self, x: Ratio) -> int:
        """The sign of a real ratio."""
        if len(found := self.signs(x)) == 1:
            return min(found)
        for f, k in x.factored[1].items():
            if len(raised(self.signs_of_factor(f), k)) != 1:
                raise Needs(self.term_of(self.factors[f]), sign=k % 2 == 1)
        raise Unknown("a number may not be real")

    def is_zero(self, x: Ratio) -> bool:
        if x.vanishes or any(self.known.get(f) == ZERO for f in x.factored[1]):
            return True
        for f, k in x.factored[1].items():
            if k > 0:
                self.require_nonzero(f)
        return False

    def require_nonzero(self, factor: int) -> None:
        if 0 in self.known.get(factor, ANY) and 0 in self.signs_of_factor(factor):
            raise Needs(self.term_of(self.factors[factor]), sign=False)

    def interval(self, poly: Poly) -> Interval:
        """Holds all values of a polynomial in real names."""
        if name := self.name_of(poly):
            return self.span(name)
        spans = {name.index: self.span(name) for name in self.names_in(poly)}
        total = Interval.beside(0, ZERO)
        for powers, c in poly.terms():
            term = Interval.beside(int(c) if c.q == 1 else to_fraction(c), ZERO)
            for index, span in spans.items():
                term = term.times(span.power(int(powers[index]))) if powers[index] else term
            total = total.plus(term)
        return total

    def span(self, name: Name) -> Interval:
        given = self.bounds.get(name, Interval())
        return given if name.term.op == "symbol" else given.meet(self.enclosure(name.term))

    def enclosure(self, t: Term) -> Interval:
        """Arb's bounds on a real term, if all the symbols in it are bounded."""
        box = [(n.term, self.bounds.get(n, Interval())) for n in self.names if n.term in t.symbols]
        unbounded = any(isinstance(x, float) for _, span in box for x, _ in span)
        return Interval() if unbounded else _enclosure(t, tuple(box))

    def record(self, x: Ratio, signs: Signs, unknowns: Sequence[Name] = ()) -> None:
        """Take in that x has one of these signs. An equation is solved for `unknowns` first."""
        signs &= self.signs(x)
        self.absurd |= not signs
        constant, powers = x.factored
        if signs == ZERO and powers:
            self._record_zero(
                [f for f, k in powers.items() if k > 0 and 0 in self.signs_of_factor(f)], unknowns
            )
        elif signs:
            for f in powers if 0 not in signs else ():
                self._narrow(f, NONZERO)
            strict = (NEGATIVE, POSITIVE)
            rest = {f: k for f, k in powers.items() if raised(self.signs_of_factor(f), k) in strict}
            left = [f for f in powers if f not in rest]
            if len(left) == 1 and powers[left[0]] % 2 and x.is_real:
                others = self.signs(Ratio(self, self.number(constant).poly, rest))
                self._narrow(left[0], product(signs, others))

    def _narrow(self, f: int, signs: Signs) -> None:
        poly = self.factors[f]
        self.known[f] = signs = signs & self.known.get(f, ANY)
        name, *others = self.names_of_factor(f)
        slope = poly.leading_coefficient()
        if not others and name.real and poly.total_degree() == 1 and slope > 0:
            root = to_fraction((name.poly - poly / slope).leading_coefficient())
            span = self.bounds.get(name, Interval()).meet(Interval.beside(root, signs))
            self.bounds[name] = span = span.integers() if name.integer else span
            self.examined = {}
            if name.integer and name.term.op == "symbol" and span.low == span.high:
                self._record_zero([self.numbered(name.poly - int(span.low[0]))], ())

    def _record_zero(self, factors: list[int], unknowns: Sequence[Name]) -> None:
        """The product of these is 0. That solves for a symbol or a call, or becomes a relation."""
        poly = self.reduced(
            functools.reduce(lambda p, f: p * self.factors[f], factors, self.number(1).poly)
        )
        if len(factors) == 1:
            self.known[factors[0]] = ZERO
        if poly.is_constant():
            self.absurd |= not poly.is_zero()
            return
        self.equations += 1
        names = self.names_in(poly)
        in_turn = sorted(names, key=lambda name: name in unknowns)[::-1]
        solved = next((name for name in in_turn if self._solve(poly, name)), names[-1])
        if solved is names[-1]:
            # The older relations that it touches are taken in anew: if cos = 1, then sin² = 0.
            older, self.relations = self.relations, []
            self.add_relation(poly)
            touched = [self.reduced(relation) for _, _, relation in older]
            for (_, _, relation), left in zip(older, touched, strict=True):
                if left == relation:
                    self.add_relation(relation)
            for (_, _, relation), left in zip(older, touched, strict=True):
                if left != relation:
                    self.record(self.of(left), ZERO)

    def _solve(self, poly: Poly, name: Name) -> bool:
        can_be = name.term.op == "symbol" or is_solved_for(name.kind)
        if not can_be or poly.degrees()[name.index] > 1 or name.term in self.solved:
            return False
        if any(
            n is not name and not n.integer and name.term in n.term.symbols
            for n in self.names_in(poly)
        ):
            return False
        slope = poly.derivative(name.index)
        with contextlib.suppress(Unknown):  # the slope may be 0
            solution = self.of(slope * name.poly - poly) / self.of(slope)
            if solution.is_integer if name.integer else solution.is_real or not name.real:
                self.solved[name.term] = solution
        return name.term in self.solved


@functools.lru_cache(maxsize=4096)
def _enclosure(t: Term, box: tuple[tuple[Term, Interval], ...]) -> Interval:
    with contextlib.suppress(Unknown, Undefined), precision(BITS[0]):
        ends = {s: [arb(to_flint(Fraction(x))) for x, _ in span] for s, span in box}
        value = Balls({s: low.union(high) for s, (low, high) in ends.items()})(t)
        ball = arb(getattr(value, "real", value))
        if all(
            end == 0 or arb(2) ** -2000 < abs(end) < arb(2) ** 2000
            for end in (ball.lower(), ball.upper())
        ):
            return Interval(*((to_fraction(end.fmpq()), 0) for end in (ball.lower(), ball.upper())))
    return Interval()


@functools.lru_cache(maxsize=4096)
def _signs_of_constant(t: Term) -> Signs:
    with contextlib.suppress(Unknown, Undefined):
        for bits in BITS:
            with contextlib.suppress(Imprecise), precision(bits):
                at = Balls({})
                real = at.is_real(at(t))
                return (
                    frozenset([at.sign(at(t))]) if real else ZERO if at.is_zero(at(t)) else NONZERO
                )
    return ANY
