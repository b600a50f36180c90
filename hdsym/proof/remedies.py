"""What to try when a case does not close: laws to apply, further splits, and multipliers."""

from __future__ import annotations

import contextlib
import itertools
import math
import operator
from collections.abc import Callable, Iterator
from fractions import Fraction

from flint import fmpq_poly

from hdsym.kernel import table
from hdsym.kernel.case import Case
from hdsym.kernel.checker import conclusion
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.ratios import Name, Poly, Ratio
from hdsym.kernel.signs import Needs, is_solved_for
from hdsym.kernel.special import lower_w
from hdsym.kernel.table import Unknown, pi
from hdsym.kernel.terms import NIL, ONE, ZERO, Term, lift, replace
from hdsym.proof.lines import between_roots
from hdsym.proof.relations import Law, Relations

Estimate = Callable[[Term], float | None]
"""A term's value at one point of the case."""


def multiplier(case: Case, left: Ratio) -> Term:
    """An m ≠ 0 with m·left = 0: for a - √b it is a + √b. `Unknown` if there is none."""
    ring, need = case.ring, Unknown("formula minus derivative does not reduce to 0")
    if left.vanishes:
        return ONE
    for poly in [ring.factors[f] for f, k in left.factored[1].items() if k > 0]:
        for root in _square_roots(case, poly):
            a, b = map(ring.of, _linear_in(poly, root))
            if ring.times(poly, a.poly - b.poly * root.poly).is_zero():
                with contextlib.suppress(Unknown, Undefined):
                    other = _without_roots_below(case, a, b).term - root.term
                    if not case.form.is_zero(case.form.examined(other)):
                        return other
                try:
                    signs = [ring.sign(x) for x in (a, b, ring.of(root.poly)) if x.is_real]
                    mirrored = a.term - b.term * root.term
                    if math.prod(signs) < 0 or len(signs) < 3:
                        if not case.form.is_zero(case.form.examined(mirrored)):
                            return mirrored
                except Needs as found:
                    need = need if isinstance(need, Needs) else found
        for root in (n for n in ring.names_in(poly) if ring.degrees.get(n, 0) > 2 and n.real):
            if poly.degrees()[root.index] == 1:  # for a - ∛b it is a² + a·∛b + ∛b²
                (a, b), n = map(ring.of, _linear_in(poly, root)), ring.degrees[root]
                m = sum((-a) ** (n - 1 - k) * (b * ring.of(root.poly)) ** k for k in range(n))
                with contextlib.suppress(Unknown):
                    if isinstance(m, Ratio) and (m * left).vanishes and not ring.is_zero(m):
                        return m.term
    raise need


def _without_roots_below(case: Case, a: Ratio, b: Ratio) -> Ratio:
    """a/b, whose sign is often plain to see once b is rational. `Unknown` if it was already."""
    if not _square_roots(case, b.poly):
        raise Unknown
    while roots := _square_roots(case, b.poly):
        c, d = _linear_in(b.poly, roots[0])
        conjugate = case.ring.of(c - d * roots[0].poly)
        a, b = a * conjugate, b * conjugate
    return a / b


def _square_roots(case: Case, poly: Poly) -> list[Name]:
    """The names in a polynomial whose squares reduce."""
    names = case.ring.names_in(poly)
    return [n for n in reversed(names) if case.ring.degrees.get(n) == 2 or n.kind is table.sin]


def _linear_in(poly: Poly, name: Name) -> tuple[Poly, Poly]:
    """a and b, where the polynomial is a + b·name."""
    slope = poly.derivative(name.index)
    return poly - slope * name.poly, slope


def pivot(case: Case, law: Law) -> Term | Needs | None:
    """The call that an identity can be solved for, or what must be known before it can."""
    ring, needs = case.ring, list[Needs]()
    try:
        poly = case.form(conclusion(case, law.name, law.args)[0]).quotient[0]
    except Needs as need:
        return need
    if poly.is_zero():
        raise Unknown("it says nothing new")
    for name in reversed(ring.names_in(poly)):
        if is_solved_for(name.kind) and poly.degrees()[name.index] == 1:
            try:
                if not ring.is_zero(ring.of(_linear_in(poly, name)[1])):
                    return name.term
            except Needs as need:
                needs.append(need)
    return next(iter(needs), None)


class Remedies:
    """Suggestions for one case, in which `left` did not reduce to 0."""

    def __init__(self, case: Case, left: Ratio | None, estimate: Estimate) -> None:
        self.case, self.ring, self.estimate = case, case.ring, estimate
        self.facts: list[Poly] = []
        for t in case.facts:
            with contextlib.suppress(Unknown, Undefined):
                self.facts += self._factors(case.form(t))
        self.equations = [r for _, _, r in self.ring.relations if not self._is_built_in(r)]
        self.left = [] if left is None else self._factors(left)
        self.names = self._names_under([*self.facts, *self.equations, *self.left])
        self.splits: list[Needs] = []

    def _factors(self, x: Ratio) -> list[Poly]:
        return [self.ring.factors[f] for f in x.factored[1]]

    def _is_built_in(self, relation: Poly) -> bool:
        latest = self.ring.names_in(relation)[-1]
        degree = self.ring.degrees.get(latest, 2 if latest.kind is table.sin else None)
        return bool(relation.degrees()[latest.index] == degree)

    def _names_under(self, polys: list[Poly], *, only_real: bool = True) -> list[Name]:
        found = [name for poly in polys for name in self.ring.names_in(poly)]
        for name in found:
            found += [n for a in name.args for n in a.names() if n not in found]
        return [name for name in dict.fromkeys(found) if name.real or not only_real]

    def plan(self, tried: frozenset[Law]) -> list[Law]:
        """Identities that relate the special functions in what is left."""
        names = self._names_under(self.left, only_real=False)
        solved = {s: x.term for s, x in self.ring.solved.items() if s.op == "symbol"}
        calls = [replace(name.term, solved) for name in names if is_solved_for(name.kind)]
        symbols = (name for name in names if name.term.op == "symbol" and name.real)
        negative = [name.term for name in symbols if self.ring.span(name).high[0] <= 0]
        relations, banned = Relations(calls, negative, self.ring.tick), set[Law]()
        for _ in range(8 if calls else 0):
            plans = (p for p in relations.plans(banned) if not tried.issuperset(p))
            plan = [law for law in next(plans, []) if law not in tried]
            if not (failing := set(itertools.filterfalse(self._may_apply, plan))):
                return plan
            banned |= failing
        return []

    def _may_apply(self, law: Law) -> bool:
        with self.case.scope():
            try:
                conclusion(self.case, law.name, law.args)
            except (Unknown, Undefined) as reason:
                return isinstance(reason, Needs)
        return True

    def law(self, tried: frozenset[Law]) -> Law | None:
        """The first law that says something new. Those that lack a sign suggest splits."""
        for law in self._laws():
            if law not in tried:
                try:
                    term, signs = conclusion(self.case, law.name, law.args)
                    if not self.case.form.signs(term, 0) <= signs:
                        return law
                except Needs as need:
                    self.splits.append(need)
                except (Unknown, Undefined):
                    pass
        return None

    def split(self) -> Needs | None:
        """A term whose sign is open and may help."""
        early, late = self._integer_splits(), self._algebraic_splits()
        for need in itertools.chain(early, self.splits, late):
            with contextlib.suppress(Unknown, Undefined):
                x = self.case.form(need.term)
                if x.is_real and need.term not in self.case.facts and len(self.ring.signs(x)) > 1:
                    return need
        return None

    def _laws(self) -> Iterator[Law]:
        for name in self.names:
            u = name.args[-1].term if name.args else NIL
            if name.kind == "floor":
                yield from (Law("floor is below", (u,)), Law("floor is close", (u,)))
            elif name.kind is table.lambertw:
                yield Law("W is above -1", (u,))
                yield from self._orders("lambertw", u, NIL)
                for arg in (n.args[0].term for n in self.names if n.kind is table.exp):
                    yield from (Law("W undoes x·exp x", (s * arg,)) for s in (1, -1))
                for arg in (n.term for n in self.names if n.kind is table.log):
                    yield Law("W undoes x·exp x", (arg,))
            elif name.kind is lower_w:
                yield Law("W₋₁ is below -1", (u,))
            elif name.kind is table.rgamma:
                yield Law("gamma is positive", (u,))
            elif name.kind in (table.sin, table.cos):
                yield from self._arches(u + pi / 2 if name.kind is table.cos else u)
            elif getattr(name.kind, "increasing", False):
                for other in self._levels(name):
                    yield from self._orders(name.kind.name, u, other)
            elif name in self.ring.degrees and name.kind != "parity":
                degree = lift(self.ring.degrees[name])
                for level in self._crossings(name):
                    yield Law("powers increase", (name.term, level, degree))
                    yield Law("powers increase", (level, name.term, degree))
        for poly in self.facts:
            if self.ring.of(poly).is_integer:
                yield from (Law("whole steps", (self.ring.term_of(s * poly),)) for s in (1, -1))
        yield from self._angles()

    @staticmethod
    def _orders(function: str, a: Term, b: Term) -> Iterator[Law]:
        yield Law(f"{function} increases", (a, b))
        yield Law(f"{function} increases", (b, a))
        yield Law(f"{function} of equals", (a, b))

    def _crossings(self, name: Name) -> Iterator[Term]:
        """The values of a name at which a fact changes its sign."""
        for poly in [*self.facts, *self.equations]:
            if poly.degrees()[name.index] == 1:
                a, b = _linear_in(poly, name)
                if self.ring.names_in(poly)[-1] is name or b.is_constant() and len(poly) == 2:
                    yield -self.ring.term_of(a) / self.ring.term_of(b)

    def _levels(self, name: Name) -> Iterator[Term]:
        """What to compare an increasing function's argument with."""
        inverse = {table.exp: table.log, table.log: table.exp}.get(name.kind)
        yield from map(inverse, self._crossings(name)) if inverse else ()
        yield ONE if name.kind is table.log else NIL
        yield from (n.args[0].term for n in self.names if n.kind is name.kind and n is not name)

    def _arches(self, u: Term) -> Iterator[Law]:
        """The sign of sin u, if u stays between two of its zeros, or has a known distance."""
        near = self.estimate(u)
        if near is not None and abs(near) < 1e9 and self._is_confined(u):
            yield Law("first arch", (u - math.floor(near / math.pi) * pi,))
        for k in (0, -1, 1, -2, 2, -3, 3, -4, 4) if near is None and self._is_confined(u) else ():
            yield Law("first arch", (u - k * pi,))

    def _is_confined(self, u: Term) -> bool:
        names = [name for name in self.ring.names if name.term in u.symbols]
        return all(not isinstance(x, float) for n in names for x, _ in self.ring.span(n)) or any(
            t.symbols == u.symbols
            and t.op == "add"
            and not any(a.op == "call" and a.args for a in t.args)
            for t in self.case.facts
        )

    def _angles(self) -> Iterator[Law]:
        """Relations among arctangents and other angles, as one point of the case suggests them."""
        arcs = [n.term for n in self.names if n.kind is table.atan]
        angles = [n.args[0].term for n in self.ring.names if n.kind is table.cos and n.real]
        for arc in arcs:
            yield from (Law("atan is bounded", (s * arc.args[0],)) for s in (1, -1))
        for size in (1, 2, 3):
            for group in itertools.combinations([*arcs, *angles][:6], size):
                values = [x for t in group if (x := self.estimate(t)) is not None]
                if group[0] not in arcs or len(values) < size:
                    continue
                for weights in itertools.product((1, 2, 4), *[(1, -1, 2, -2, 4, -4)] * (size - 1)):
                    twelfths = sum(map(operator.mul, weights, values)) * 12 / math.pi
                    if abs(twelfths - round(twelfths)) < 1e-11:
                        u = sum(
                            (w * t for w, t in zip(weights, group, strict=True)),
                            -Fraction(round(twelfths), 12) * pi,
                        )
                        try:
                            yield Law(
                                "small angle",
                                (u, multiplier(self.case, self.case.form(table.sin(u)))),
                            )
                        except Needs as need:
                            self.splits.append(need)
                        except (Unknown, Undefined):
                            pass

    def _integer_splits(self) -> Iterator[Needs]:
        if any(name.integer for name in self.names):
            for poly in [*self.left, *self.facts]:
                if poly in self.facts or self.ring.of(poly).is_integer:
                    yield Needs(self.ring.term_of(poly), sign=True)
            whole = [name.term for name in self.names if name.integer]
            yield from (Needs(a - b, sign=True) for a, b in itertools.combinations(whole, 2))

    def _algebraic_splits(self) -> Iterator[Needs]:
        ring, polys = self.ring, [*self.facts, *self.equations]
        for poly in polys:  # the sign of a + b√c follows from those of a, b and a² - b²c
            for root in _square_roots(self.case, poly)[:1]:
                a, b = _linear_in(poly, root)
                for part in (a, b, ring.times(poly, a - b * root.poly)):
                    yield from (
                        Needs(ring.term_of(p), sign=True) for p in self._factors(ring.of(part))
                    )
        for name in self.names:  # polynomials in one name keep their signs between their roots
            alone = [p for p in polys if ring.names_in(p) == [name] and p.total_degree() <= 40]
            if any(p.total_degree() > 1 for p in alone):
                lines = [_univariate(p, name) for p in alone]
                yield from (Needs(name.term - q, sign=True) for q in between_roots(lines))
        yield from (
            Needs(name.term, sign=True) for p in self.equations for name in ring.names_in(p)
        )
        for t, signs in self.case.facts.items():
            if signs != ZERO and 0 not in signs and len(signs) == 2:
                yield Needs(1 * t, sign=True)


def _univariate(poly: Poly, name: Name) -> fmpq_poly:
    coefficients = {int(powers[name.index]): c for powers, c in poly.terms()}
    return fmpq_poly([coefficients.get(k, 0) for k in range(max(coefficients) + 1)])
