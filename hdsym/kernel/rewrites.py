"""The rewrite rules: a function of a `Ratio`, in as few names as possible.

Each rule holds at every point of the case. If its side condition is not known, asking for that
sign raises `Needs`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any, TypeAlias

from flint import fmpz_poly

from hdsym.kernel import table
from hdsym.kernel.intervals import Interval
from hdsym.kernel.ratios import Name, Poly, Ratio
from hdsym.kernel.signs import SignedRing
from hdsym.kernel.special import lower_w
from hdsym.kernel.table import Function, Unknown, sqrt
from hdsym.kernel.terms import IMAGINARY, NONZERO, POSITIVE, Term, lift

REWRITES = {
    "exp": "exp(a + b) = exp(a)·exp(b), and exp(log u) = u",
    "root": "exp(log(u)/n) is a root r with rⁿ = u, and r > 0 if u > 0",
    "log": "log(a·b) = log a + log b if a > 0, and log(-1) = iπ",
    "log of exp": "log(exp u) = u if u is real",
    "log of pair": "log(a·b) = log a + log b if a + b or b - a·b is a positive number",
    "euler": "exp(iu) = cos u + i·sin u",
    "angle": "the addition theorems, and sin² u + cos² u = 1",
    "turn": "the values of sin and cos at rational multiples of π",
    "atan": "cos(atan u) = 1/√(1 + u²), and sin(atan u) = u/√(1 + u²)",
    "complex atan": "atan u = i·(log(1 - iu) - log(1 + iu))/2",
    "odd": "atan, erf, erfi and erfinv are odd, and erf(erfinv u) = u",
    "lambert": "exp(W(u)) = u/W(u) if u ≠ 0",
    "gamma": "Γ(u + 1) = u·Γ(u) and its derivatives, and loggamma u = log Γ(u) if u > 0",
    "floor": "⌊u + n⌋ = ⌊u⌋ + n for whole n",
}

Pair: TypeAlias = tuple[Ratio, Ratio]
Units: TypeAlias = dict[tuple[str, Term], list[tuple[Fraction, Fraction]]]
"""For each term under exp, a root or an angle: units, and the largest multiple of each."""

_MOST_MULTIPLE, _MOST_ANGLES, _MOST_SHIFT = 24, 4, 12
_COSINES = {3: lift(Fraction(1, 2)), 4: sqrt(2) / 2, 5: (1 + sqrt(5)) / 4}
"""cos(π/n)"""


class FinerUnit(Exception):
    """exp(x/2) has turned up after exp(x) got a name, so the work starts again."""


class Algebra(SignedRing):
    """The functions of one case. `evaluate` turns a term into a ratio."""

    def __init__(
        self, room: int, units: Units, tick: Callable[[], None], evaluate: Callable[[Term], Ratio]
    ) -> None:
        super().__init__(room, tick)
        self.units, self.evaluate, self.used = units, evaluate, set[str]()
        self.degrees: dict[Name, int] = {}
        self.one, self.pi = self.number(1), self.atom("pi", (), lambda: table.pi, True)

    def find(self, kind: Any, *args: Ratio) -> Ratio | None:
        for name in self.names:
            if name.kind == kind and all(_same(a, b) for a, b in zip(name.args, args, strict=True)):
                return self.solved.get(name.term) or self.named(name)
        return None

    def atom(
        self,
        kind: Any,
        args: tuple[Ratio, ...],
        term: Callable[[], Term],
        real: bool,
        *,
        span: Interval | None = None,
        nonzero: bool = False,
        integer: bool = False,
        degree: int = 0,
    ) -> Ratio:
        """The name of this call. With a `degree`, that power of it is the first argument."""
        if (found := self.find(kind, *args)) is not None:
            return found
        name = self.add_name(kind, args, term(), real, integer)
        if real and span:
            self.bounds[name] = span
        if nonzero:
            self.known[self.numbered(name.poly)] = NONZERO
        if degree:
            self.degrees[name] = degree
            self.add_relation(name.poly**degree - self.reduced(args[0].quotient[0]))
        return self.named(name)

    @property
    def i(self) -> Ratio:
        return self.atom("i", (-self.one,), lambda: IMAGINARY, False, nonzero=True, degree=2)

    def _single(self, x: Ratio) -> Name | None:
        constant, powers = x.factored
        alone = constant == 1 and list(powers.values()) == [1]
        return self.name_of(self.factors[min(powers)]) if alone else None

    def _has_i(self, x: Ratio) -> bool:
        names = (self.name_of(self.factors[f]) for f in x.factored[1])
        return not x.is_real and any(name and name.kind == "i" for name in names)

    def _unit(self, kind: str, x: Term, q: Fraction, most: float = math.inf) -> Fraction:
        """A unit that divides q and the other multiples of x, at most `most` times."""
        entries = self.units.setdefault((kind, x), [])
        for k, (unit, largest) in enumerate(entries):
            finer, largest = unit / (q / unit).denominator, max(largest, abs(q))
            if largest / finer <= most:
                entries[k] = finer, largest
                if finer != unit:
                    raise FinerUnit
                return unit
        entries.append((abs(q), abs(q)))
        return abs(q)

    def call(self, f: Function, args: list[Ratio], real: bool) -> Ratio:
        """An axiom's function, where it is defined."""
        if f in (table.cos, table.sin):
            return self.cos_sin(args[0])[f is table.sin]
        if f in (table.exp, table.log):
            return self.exp(args[0]) if f is table.exp else self.log(args[0])
        if f is table.pi.data:
            return self.pi
        if args and (q := args[-1].constant()) in f.values:
            return self.evaluate(lift(f.values[q](*(a.term for a in args[:-1]))))
        settled = f is table.rgamma and q is not None  # then an older name would hide its value
        found = None if settled else self.find(f, *args)
        if found is None and (found := self._related(f, args, real)) is None:
            span = Interval((f.between[0], 1), (f.between[1], -1))
            return self.atom(f, tuple(args), lambda: f(*(a.term for a in args)), real, span=span)
        return found

    # Powers, exponentials and logarithms

    def raise_to(self, base: Ratio, exponent: Ratio) -> Ratio:
        q = exponent.constant()
        if q is None or q.denominator > 1:
            return self.exp(exponent * self.log(base))
        result = base ** int(q)
        for f in list(result.powers) if self.degrees else ():  # so that 1/√x and √x/x look alike
            name, k = self.name_of(self.factors[f]), result.powers.get(f, 0)
            if name in self.degrees and not 0 < k < self.degrees[name]:
                times, left = divmod(k, self.degrees[name])
                rest = {g: j for g, j in (result.powers | {f: left}).items() if j}
                result = Ratio(self, result.poly, rest) * name.args[0] ** times
        return result

    def log(self, x: Ratio) -> Ratio:
        """The principal logarithm of x ≠ 0. Real factors come out one by one."""
        constant, powers = x.factored
        total = self._log_of_integer(constant.numerator) - self._log_of_integer(
            constant.denominator
        )
        rest = self.one if constant > 0 else -self.one
        for f, k in powers.items():
            factor = Ratio(self, self.one.poly, {f: 1})
            if factor.is_real:
                sign = self.sign(factor)
                total += k * self._log_of_positive(sign * self.factors[f])
                rest *= sign ** abs(k)
            else:
                rest *= factor**k
        self.used |= {"log"} if len(powers) > 1 or constant != 1 else set()
        q = rest.constant()
        if q is None:
            return total + self._log_of_complex(rest)
        return (
            total + self.log(self.number(q))
            if abs(q) != 1
            else total
            if q > 0
            else total + self.i * self.pi
        )

    def _log_name(self, x: Ratio, real: bool) -> Ratio:
        return self.atom(table.log, (x,), lambda: table.log(x.term), real)

    def _log_of_integer(self, n: int) -> Ratio:
        n, total = abs(n), 0 * self.one
        if not n:
            raise Unknown("a rewrite would take the logarithm of 0")
        for p in range(2, min(n + 1, 1000)):
            while n % p == 0:
                n, total = n // p, total + self._log_name(self.number(p), True)
        return total if n == 1 else total + self._log_name(self.number(n), True)

    def _log_of_positive(self, poly: Poly) -> Ratio:
        name, x = self.name_of(poly), Ratio(self, poly, {})
        if name and name.kind is table.exp:
            self.used.add("log of exp")
            return name.args[0]
        if name in self.degrees and name.kind != "parity":
            return self.log(name.args[0]) / self.degrees[name]
        latest = self.names_in(poly)[-1]
        if self.degrees.get(latest) == 2 and self.find(table.log, x) is None:
            for other in self.names:  # as log(√(x² + 1) - x) = -log(√(x² + 1) + x)
                if other.kind is table.log and other.real and latest in other.args[0].names():
                    if latest not in (both := x * other.args[0]).names():
                        self.used.add("log")
                        return self.log(both) - self.of(other.poly)
        return self._log_name(x, True)

    def _log_of_complex(self, x: Ratio) -> Ratio:
        logs = [
            (n.args[0], self.of(n.poly)) for n in self.names if n.kind is table.log and not n.real
        ]
        for a, log_a in logs if self.find(table.log, x) is None else ():
            for b, log_b in logs:
                for p, q, r, result in ((a, b, x, log_a + log_b), (x, b, a, log_a - log_b)):
                    # p and q lie in opposite half-planes, or one of them in the same as r = pq.
                    if a is not b and _same(p * q, r):
                        if any((gap.constant() or 0) > 0 for gap in (p + q, q - r, p - r)):
                            self.used.add("log of pair")
                            return result
        return self._log_name(x, False)

    def exp(self, x: Ratio) -> Ratio:
        return math.prod((self._exp_of_term(q, term) for q, term in x.terms()), start=self.one)

    def _exp_of_term(self, q: Fraction, term: Ratio) -> Ratio:
        self.used.add("exp")
        if self._has_i(term):
            self.used.add("euler")
            cosine, sine = self.cos_sin(-q * term * self.i)
            return cosine + self.i * sine
        name = self._single(term)
        if name and name.kind is table.log:
            return self._root(name, q)
        if name and name.kind in (table.lambertw, lower_w) and q.denominator == 1:
            self.used.add("lambert")
            if self.is_zero(name.args[0]):
                return self.one
            self.record(term, NONZERO)
            return (name.args[0] / term) ** int(q)
        unit = self._unit("exp", term.term, q)
        x, span = unit * term, Interval.beside(0, POSITIVE)
        base = self.atom(
            table.exp, (x,), lambda: table.exp(x.term), x.is_real, span=span, nonzero=True
        )
        return base ** int(q / unit)

    def _root(self, log: Name, q: Fraction) -> Ratio:
        """exp(q·log u). The name is root·denominator, whose power is a polynomial."""
        (u,) = log.args
        if q.denominator == 1:
            return u ** int(q)
        self.used.add("root")
        degree = self._unit("root", log.term, Fraction(1, q.denominator)).denominator
        below = u.quotient[1] ** -1
        root = self.atom(
            ("root", log, degree),
            (u * below**degree,),
            lambda: (
                u.term ** Fraction(1, degree) * below.term
                if below.powers
                else u.term ** Fraction(1, degree)
            ),
            log.real and not below.powers,
            span=Interval.beside(0, POSITIVE),
            nonzero=True,
            degree=degree,
        )
        return u ** math.floor(q) * (root / below) ** int(q % 1 * degree)

    # Angles

    def cos_sin(self, x: Ratio) -> Pair:
        total, terms = (self.one, 0 * self.one), list(x.terms())
        if len(terms) > _MOST_ANGLES:  # each term doubles the size, so a long sum stays whole
            turns = [(q, term) for q, term in terms if (term / self.pi).is_integer]
            rest = x - sum(q * term for q, term in turns)
            lead = next((q for q, term in terms if not (term / self.pi).is_integer), None)
            terms = turns if lead is None else [*turns, (lead, rest / lead)]
        for q, term in terms:
            self.used.add("angle")
            total = _turned(total, self._cos_sin_of_term(q, term))
        return total

    def _cos_sin_of_term(self, q: Fraction, term: Ratio) -> Pair:
        turns, name = term / self.pi, self._single(term)
        if turns.constant() == 1 and 60 % q.denominator == 0:
            return self._simple_turn(q)
        if turns.is_integer and q.denominator == 1:
            self.used.add("turn")
            return self._parity(turns) if q % 2 else self.one, 0 * self.one
        if self._has_i(term):
            self.used.add("euler")
            up, down = self.exp(q * term * self.i), self.exp(-q * term * self.i)
            return (up + down) / 2, (down - up) * self.i / 2
        if name and name.kind is table.atan and q.denominator == 1 and abs(q) <= _MOST_MULTIPLE:
            self.used.add("atan")
            cosine, sine = _multiple((self.one, name.args[0]), int(q))
            scale = self.evaluate((1 + name.args[0].term ** 2) ** (-abs(q) / 2))
            return cosine * scale, sine * scale
        unit = self._unit("angle", term.term, q, _MOST_MULTIPLE)
        x, span = unit * term, Interval((-1, 0), (1, 0))
        cosine = self.atom(table.cos, (x,), lambda: table.cos(x.term), x.is_real, span=span)
        count = len(self.names)
        sine = self.atom(table.sin, (x,), lambda: table.sin(x.term), x.is_real, span=span)
        if len(self.names) > count:
            self.add_relation((sine * sine + cosine * cosine - 1).poly)
            if turns.constant() == 1 and (n := (unit / 2).denominator) <= 60:
                self.used.add("turn")
                minimal = enumerate(fmpz_poly.cos_minpoly(n).coeffs())  # that of 2·cos(2π/n)
                self.add_relation(sum(c * (2 * cosine.poly) ** k for k, c in minimal))
        return _multiple((cosine, sine), int(q / unit))

    def _simple_turn(self, q: Fraction) -> Pair:
        """cos and sin of qπ, where q = a/3 + b/4 + c/5 + a whole number."""
        self.used.add("turn")
        total = self.one, 0 * self.one
        for n, cosine in _COSINES.items():
            k = next(k for k in range(n) if (q - Fraction(k, n)).denominator % (2 if n == 4 else n))
            q -= Fraction(k, n)
            if (n, k) == (4, 2):
                total = -total[1], total[0]
            elif k:
                step = self.evaluate(cosine), self.evaluate(sqrt(1 - cosine**2))
                total = _turned(total, _multiple(step, k))
        return (-total[0], -total[1]) if q % 2 else total

    def _parity(self, n: Ratio) -> Ratio:
        """(-1)ⁿ"""
        span, term = Interval((-1, 0), (1, 0)), table.cos(table.pi * n.term)
        return self.atom(
            "parity",
            (self.one, n),
            lambda: term,
            True,
            span=span,
            nonzero=True,
            integer=True,
            degree=2,
        )

    # Parts of numbers

    def floor(self, x: Ratio) -> Ratio:
        if not x.is_real:
            raise Unknown("floor is applied to a number that may not be real")
        self.used.add("floor")
        whole = sum(
            (math.floor(q) * term for q, term in x.terms() if term.is_integer), 0 * self.one
        )
        x -= whole
        (above, over), span = x.quotient, self.enclosure(x.term)
        span = (span if over.powers else span.meet(self.interval(above))).floor()
        if span.low == span.high:
            return whole + Fraction(span.low[0])
        return whole + self.atom(
            "floor", (x,), lambda: table.floor(x.term), True, span=span, integer=True
        )

    def real_part(self, x: Ratio) -> Ratio:
        total = 0 * self.one
        for q, term in x.terms():
            if term.is_real:
                total += q * term
            elif not (self._has_i(term) and (term * self.i).is_real):
                total += q * self.atom("re", (term,), partial(table.re, term.term), True)
        return total

    # Symmetries and recurrences

    def _related(self, f: Function, args: list[Ratio], real: bool) -> Ratio | None:
        if not args:
            return None
        x = args[-1]
        if f is table.atan and not x.is_real:
            self.used.add("complex atan")
            sides = 1 - self.i * x, 1 + self.i * x
            for factor in sides:
                self.record(factor, NONZERO)  # since their product is, where atan is defined
            return self.i / 2 * (self.log(sides[0]) - self.log(sides[1]))
        for side in (1, -1) if f is table.erf else ():
            if (inner := self._single(side * x)) and inner.kind is table.erfinv:
                self.used.add("odd")
                return side * inner.args[0]
        if f.odd and (mirrored := self.find(f, -x)) is not None:
            self.used.add("odd")
            return -mirrored
        if f is table.loggamma and real:
            self.used.add("gamma")
            return self.evaluate(-table.log(table.rgamma(x.term)))
        if f in (table.rgamma, table.polygamma) and (shift := self._shift(f, args)):
            step, n = 1 if shift > 0 else -1, args[0].constant() if f is table.polygamma else 0
            if n is not None and n in range(50):
                self.used.add("gamma")
                nearer, lower = self.call(f, [*args[:-1], x - step], real), x - int(step > 0)
                if f is table.rgamma:
                    return nearer * lower**-step
                return nearer + step * math.factorial(int(n)) * (-lower) ** -int(n) / lower
        return None

    def _shift(self, f: Function, args: list[Ratio]) -> int:
        """The integer by which the last argument exceeds that of the first such call; else 0."""
        calls = [name.args for name in self.names if name.kind is f]
        for others in [(self.one,)] * (f is table.rgamma) + calls:
            gaps = [(a - b) * self.one for a, b in zip(args, others, strict=True)]
            shift = gaps.pop().constant()
            if all(gap.vanishes for gap in gaps) and shift is not None and shift.denominator == 1:
                return int(shift) if abs(shift) <= _MOST_SHIFT else 0
        return 0


def _same(a: Ratio, b: Ratio) -> bool:
    return a is b or bool(a.ring.reduced((a - b).poly).is_zero())


def _turned(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[1] * b[0] + a[0] * b[1]


def _multiple(angle: Pair, n: int) -> Pair:
    step, total = angle if n > 0 else (angle[0], -angle[1]), (angle[0] ** 0, 0 * angle[0])
    for _ in range(abs(n)):
        total = _turned(total, step)
    return total
