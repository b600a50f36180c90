"""The normal form of a term in index notation, at almost every point.

There are no cases here. A branch becomes an indicator, which is its own square, and whatever is
divided by is taken to be nonzero. `checker` shows first that this loses only a thin set.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

from hdsym.kernel import table
from hdsym.kernel.balls import to_fraction
from hdsym.kernel.case import Layout
from hdsym.kernel.meaning import gap
from hdsym.kernel.ratios import Name, Ratio
from hdsym.kernel.rewrites import Algebra
from hdsym.kernel.sizes.conditions import Knowledge, divisor, radicand, steps
from hdsym.kernel.sizes.notation import (
    arrays_in,
    bind,
    index,
    is_index,
    opened,
    pattern,
    renamed,
    size_of,
    solved,
    unturned,
)
from hdsym.kernel.sizes.squares import is_positive_everywhere
from hdsym.kernel.table import Unknown, unfolded
from hdsym.kernel.terms import BINDERS, NEGATIVE, POSITIVE, Signs, Term, make, subterms

_MOST_ORDERS, _MOST_BRANCHES = 720, 2


class Normal(Algebra):
    def __init__(self, knowledge: Knowledge, layout: Layout, tick: Callable[[], None]) -> None:
        super().__init__(layout.room, layout.units, tick, self.__call__)
        self.knowledge = knowledge
        self.forms: dict[Term, Ratio] = {}
        self.indicators: set[Name] = set()
        self.definite: dict[int, bool] = {}

    def __call__(self, t: Term) -> Ratio:
        if t not in self.forms:
            self.forms[t] = self._evaluate(t)
        return self.forms[t]

    def require_nonzero(self, factor: int) -> None:
        pass

    def signs_of_factor(self, f: int) -> Signs:
        return POSITIVE if self._is_definite(f) else super().signs_of_factor(f)

    def _is_definite(self, f: int) -> bool:
        if f not in self.definite:
            real = all(name.real for name in self.names_in(self.factors[f]))
            self.definite[f] = real and is_positive_everywhere(self.factors[f])
        return self.definite[f]

    def is_positive(self, t: Term) -> bool:
        """At every point at which t has a value. Without branches, a normal form loses none."""
        if self.knowledge.is_positive(t):
            return True
        if any(u.op not in ("number", "symbol", "add", "mul", "pow") for u in subterms(t)):
            return False
        if radicand(t) is not None:
            return self.is_positive(t.args[0])
        if not all(self.is_positive(x) for u in subterms(t) if (x := radicand(u)) is not None):
            return False
        constant, powers = self(t).factored
        return constant > 0 and all(map(self._is_definite, powers))

    def has_value(self, t: Term) -> bool:
        """At every point."""
        needed = (x for u, _ in steps(t) for x in (radicand(u), divisor(u)) if x is not None)
        return all(map(self.is_positive, needed))

    def _evaluate(self, t: Term) -> Ratio:
        if t.op == "number":
            return self.number(t.data)
        if t.op in ("symbol", "entry"):
            return self._named(t)
        if t.op in ("same", "upto", "chosen"):
            return self._of_indices(t)
        if t.op in BINDERS:
            return self._binder(t)
        if t.op == "where":
            truth = self._truth(t.args[0])
            weights = zip((truth, 1 - truth), t.args[1:], strict=True)
            return sum((w * self(branch) for w, branch in weights if not w.vanishes), 0 * self.one)
        if t.op == "call" and t.data.definition:
            return self(unfolded(t))
        if t.op in ("abs", "sign") or radicand(t) is not None:
            self._examine(t.args[0])
        elif (x := divisor(t)) is not None and not arrays_in(x):  # such as n - 1
            self._examine(x)
        args = [self(a) for a in t.args]
        if t.op in ("add", "mul"):
            return sum(args[1:], args[0]) if t.op == "add" else math.prod(args[1:], start=args[0])
        if t.op in ("abs", "sign"):
            return self._signum(args[0]) * (args[0] if t.op == "abs" else 1)
        if t.op == "pow" and t.args[1].op == "number" and t.args[1].data in range(1000):
            return self.raise_to(*args)
        if t.op not in ("pow", "call"):
            raise Unknown(f"{t.op} has no normal form in index notation")
        return self._branch_by_branch(t, args)

    def _branch_by_branch(self, t: Term, args: list[Ratio]) -> Ratio:
        """f(u) is f(u where a branch is taken) there, and f(u where it is not) elsewhere."""
        inside = list(dict.fromkeys(n for x in args for n in x.names() if n in self.indicators))
        if not 0 < len(inside) <= _MOST_BRANCHES:
            return self.raise_to(*args) if t.op == "pow" else self.call(t.data, args, True)
        on, off = (
            self._branch_by_branch(t, [self._given(x, inside[0], k) for x in args]) for k in (1, 0)
        )
        return self.of(inside[0].poly) * on + self.of(1 - inside[0].poly) * off

    def _given(self, x: Ratio, indicator: Name, value: int) -> Ratio:
        factors = [(x.poly, 1), *((self.factors[f], k) for f, k in x.powers.items())]
        parts = (self.of(poly.subs({indicator.index: value})) ** k for poly, k in factors)
        return math.prod(parts, start=self.one)

    def is_nothing(self, x: Ratio) -> bool:
        """Whether x reduces to 0, both where two of its indices are the same and where not."""
        for name in () if x.vanishes else self.names_in(x.poly):
            for i, value in _solutions(name.term):
                off = self._given(x, name, 0)
                extra = renamed((self._given(x, name, 1) - off).term, {i: value})
                return self.is_nothing(off) and self.is_nothing(self(extra))
        return x.vanishes

    def zeros(self, t: Term) -> set[int]:
        """Factors, one of which is 0 wherever t is, unless t is 0 on a whole branch."""

        def of(x: Ratio) -> Iterator[int]:
            for name in self.indicators.intersection(x.names()):
                yield from (f for k in (1, 0) for f in of(self._given(x, name, k)))
                return
            for f in x.factored[1]:
                root, u = self.name_of(self.factors[f]), self.term_of(self.factors[f])
                if root and root.term.op == "pow":
                    yield from of(self(root.term.args[0]))
                elif arrays_in(u) and not (self.knowledge.is_positive(u) or self._is_definite(f)):
                    yield f

        return set(of(self(pattern(t))))

    def is_thin(self, t: Term, *, or_zero: bool = False) -> bool:
        """As `Knowledge.is_thin`, from a term's own form or else from its normal form."""

        def check(x: Ratio) -> bool:
            for name in self.indicators.intersection(x.names()):
                return all(check(self._given(x, name, k)) for k in (1, 0))
            return or_zero if x.vanishes else all(map(is_thin_factor, x.factored[1]))

        def is_thin_factor(f: int) -> bool:
            names = [name.term for name in self.names_in(self.factors[f])]
            plain = all(u.op == "symbol" and not u.data.integer for u in names)
            signed = self.signs_of_factor(f) in (POSITIVE, NEGATIVE)
            return plain or signed or self.knowledge.is_thin(self.term_of(self.factors[f]))

        return self.knowledge.is_thin(t, or_zero=or_zero) or check(self(t))

    def _named(self, t: Term) -> Ratio:
        """The name of a term that is in its standard form."""
        x = self.atom(t, (), lambda: t, True)
        if self.knowledge.is_nonnegative(t) and self.knowledge.is_thin(t):
            self.record(x, POSITIVE)
        return x

    def _indicator(self, kind: Any, args: tuple[Ratio, ...], t: Callable[[], Term]) -> Ratio:
        count, x = len(self.names), self.atom(kind, args, t, True)
        if len(self.names) > count:
            self.indicators.add(self.names[-1])
            self.add_relation(x.poly * x.poly - x.poly)
        return x

    # Signs

    def _examine(self, t: Term) -> None:
        if self.knowledge.is_nonnegative(t) and self.is_thin(t) and not self(t).vanishes:
            self.record(self(t), POSITIVE)

    def _signum(self, x: Ratio) -> Ratio:
        constant, powers = x.factored
        signs = (self._signum_of_factor(f) ** (2 - k % 2) for f, k in powers.items())
        return math.prod(signs, start=self.number((constant > 0) - (constant < 0)))

    def _signum_of_factor(self, f: int) -> Ratio:
        poly = self.factors[f]
        for name in self.indicators.intersection(self.names_in(poly)):
            on, off = (self._signum(self._given(self.of(poly), name, k)) for k in (1, 0))
            return self.of(name.poly) * on + self.of(1 - name.poly) * off
        if (signs := self.signs_of_factor(f) - {0}) in (POSITIVE, NEGATIVE):
            return self.number(min(signs))
        x = self.of(poly)
        if not any(arrays_in(name.term) for name in x.names()):
            raise Unknown("the sign of a constant is not known")
        count = len(self.names)
        positive = self._indicator("positive", (x,), lambda: (1 + table.sign(x.term)) / 2)
        for other in self.names[:count] if len(self.names) > count else ():
            if other.kind == "positive" and (lead := _lead(x, other.args[0])):  # x > 1 gives x > 0
                self.add_relation(
                    positive.poly * other.poly - (other if lead > 0 else positive).poly
                )
        return 2 * positive - 1

    def _truth(self, c: Term) -> Ratio:
        """1 where a condition holds, and 0 elsewhere."""
        if c.op == "compare":
            self._examine(gap(c))
            s = self._signum(self(gap(c)))
            parts = {1: (s * s + s) / 2, 0: 1 - s * s, -1: (s * s - s) / 2}
            return sum((parts[sign] for sign in c.data), 0 * self.one)
        if c.op == "defined":
            return self.one
        truths = [self._truth(a) if c.op == "and" else 1 - self._truth(a) for a in c.args]
        return (
            1 - math.prod(truths, start=self.one)
            if c.op == "or"
            else math.prod(truths, start=self.one)
        )

    def log(self, x: Ratio) -> Ratio:
        """log |x|, which is the logarithm wherever that counts."""
        constant, powers = x.factored
        total = self._log_of_integer(constant.numerator) - self._log_of_integer(
            constant.denominator
        )
        for f, k in powers.items():
            size = (self._signum_of_factor(f) * self.of(self.factors[f])).quotient[0]
            if size.is_constant():
                total += k * self.log(self.of(size))
            elif self.indicators.isdisjoint(self.names_in(self.factors[f])):
                total += k * self._log_of_positive(size)
            else:
                raise Unknown("a root or logarithm of a branch is not covered in index notation")
        return total

    # Indices

    def _of_indices(self, t: Term) -> Ratio:
        if t.op == "chosen":
            i, extreme = t.args[0], self(t.args[1])
            return self._indicator(
                ("chosen", i), (extreme,), lambda: make("chosen", i, extreme.term)
            )
        i, j = t.args
        if i is j:
            return self.one
        if t.op == "same":
            t = make("same", *solved(*sorted((i, j), key=_rank)))
        return self._indicator(t, (), lambda: t)

    def _unused(self, sizes: Sequence[Term], taken: frozenset[Term]) -> list[Term]:
        """Indices that are not taken. The same ones serve again, so that names do too."""
        found: list[Term] = []
        for size in sizes:
            spare = (index(size, ("spare", k)) for k in itertools.count())
            found.append(next(i for i in spare if i not in taken and i not in found))
        return found

    def _opened(self, t: Term, taken: frozenset[Term] = frozenset()) -> tuple[list[Term], Term]:
        sizes = [i.data.size for i in t.args[-1 - t.data : -1]]
        return opened(t, self._unused(sizes, taken | t.symbols))

    def _binder(self, t: Term) -> Ratio:
        indices, body = self._opened(t)
        if t.op == "sum":
            return self._sum(indices, self(body))
        free = t.args[: -1 - t.data]
        matrices = [(free, body)]
        if t.op in ("det", "inverse"):  # those of the transpose need no name of their own
            matrices.append((free[::-1], opened(t, indices[::-1])[1]))
        for args, entry in matrices:
            for name in self.names:
                if (
                    name.term.op == t.op
                    and name.term.args[: len(args)] == args
                    and name.term.symbols == t.symbols
                ):
                    sizes = [i.data.size for i in name.term.args[-1 - t.data : -1]]
                    if sizes == [i.data.size for i in indices] and self._is_same(
                        opened(name.term, indices)[1], entry
                    ):
                        return self.of(name.poly)
        return self._named(t)

    def _is_same(self, a: Term, b: Term) -> bool:
        return a is b or (self(a) - self(b)).vanishes

    def _sum(self, indices: list[Term], x: Ratio) -> Ratio:
        """A sum is linear, so it is taken term by term, with what is constant in front."""
        total = 0 * self.one
        for q, term in self._terms(x, indices):
            total += q * self._sum_of_term(indices, term)
        return total

    def _depends(self, f: int, indices: Sequence[Term]) -> bool:
        return any(
            not name.term.symbols.isdisjoint(indices) for name in self.names_in(self.factors[f])
        )

    def _apart(self, x: Ratio, indices: Sequence[Term]) -> tuple[Ratio, Ratio]:
        """The factors that do not hold the indices, and those that do."""
        constant, powers = x.factored
        inside = {f: k for f, k in powers.items() if self._depends(f, indices)}
        outside = {f: k for f, k in powers.items() if f not in inside}
        return Ratio(self, self.number(constant).poly, outside), Ratio(self, self.one.poly, inside)

    def _terms(self, x: Ratio, indices: list[Term]) -> Iterator[tuple[Ratio, Ratio]]:
        outside, inside = self._apart(x, indices)
        gathered: dict[tuple[Any, ...], tuple[Ratio, Ratio]] = {}
        for q, term in inside.terms():
            factor, rest = self._apart(term, indices)
            key = tuple(rest.factored[1].items())
            gathered[key] = (gathered[key][0] if key in gathered else 0) + q * factor, rest
        return ((outside * factor, rest) for factor, rest in gathered.values())

    def _factors(self, x: Ratio) -> list[tuple[Term, int]]:
        return [(self.term_of(self.factors[f]), k) for f, k in x.factored[1].items()]

    def _sum_of_term(self, indices: list[Term], x: Ratio) -> Ratio:
        """The sum of a product of factors, each of which holds one of the indices."""
        self.tick()
        factors = self._factors(x)
        held = frozenset[Term]().union(*(u.symbols for u, _ in factors))
        for i in (i for i in indices if i not in held):
            return self(i.data.size) * self._sum([j for j in indices if j is not i], x)
        for u, k in factors:
            for i, value in _solutions(u) if k > 0 else ():
                if i in indices:
                    rest = [j for j in indices if j is not i]
                    return self._sum(rest, self(renamed(x.term, {i: value})))
            if u.op == "sum" and k > 0:
                more, body = self._opened(u, held)
                return self._sum([*indices, *more], x / self(u) * self(body))
        return self._closed(indices, x, factors) if indices else x

    def _closed(self, indices: list[Term], x: Ratio, factors: list[tuple[Term, int]]) -> Ratio:
        """A sum with no sum among its factors, and no index that an equation gives."""
        for part in (p for n in range(1, len(indices)) for p in itertools.combinations(indices, n)):
            rest, (outside, inside) = [i for i in indices if i not in part], self._apart(x, part)
            separate = inside.term.symbols.isdisjoint(rest)
            # An inner sum is worth taking first if it cancels, as in Σ eˣ / Σ eˣ.
            if separate or any(u.op == "chosen" or u.op == "sum" and k < 0 for u, k in factors):
                inner = self._sum(list(part), inside) * outside
                if separate or not any(
                    u.op == "sum" and k > 0 and not u.symbols.isdisjoint(rest)
                    for u, k in self._factors(inner)
                ):
                    return self._sum(rest, inner)
        (first, k), *others = factors
        if (
            not others
            and first.op == "chosen"
            and k > 0
            and [first.args[0]] == indices
            and indices[0] not in first.args[1].symbols
        ):
            return self.one
        return self._sum_name(indices, x)

    def _sum_name(self, indices: list[Term], x: Ratio) -> Ratio:
        """An earlier name if that is the same sum with its indices in another order."""
        t = bind("sum", indices, x.term)
        key = _signature(t)
        for name in self.names:
            if (
                name.term.op == "sum"
                and name.term.symbols == t.symbols
                and _signature(name.term) == key
            ):
                sizes = [i.data.size for i in name.term.args[:-1]]
                for order in itertools.islice(itertools.permutations(indices), _MOST_ORDERS):
                    if [i.data.size for i in order] == sizes and (
                        self(opened(name.term, order)[1]) - x
                    ).vanishes:
                        return self.of(name.poly)
        return self._named(t)


def _lead(a: Ratio, b: Ratio) -> Fraction | None:
    """By how much one polynomial exceeds another, each scaled to start with 1, if by a constant."""
    p, q = a.poly.leading_coefficient(), b.poly.leading_coefficient()
    return (a / to_fraction(p) - b / to_fraction(q)).constant() if p > 0 and q > 0 else None


def _rank(i: Term) -> tuple[bool, int]:
    return not is_index(base := unturned(i)[0]), id(base)


def _solutions(t: Term) -> Iterator[tuple[Term, Term]]:
    """If a term is an equation between indices: each index that it gives, and its value."""
    for i, value in (solved(*t.args), solved(*t.args[::-1])) if t.op == "same" else ():
        if is_index(i) and i not in value.symbols and size_of(i) is size_of(value):
            yield i, value


def _signature(t: Term) -> Any:
    """Equal sums agree in this, so others need not be compared."""
    body = t.args[-1]
    factors = body.args if body.op == "mul" else (body,)
    return t.data, sorted(str(u.data) for u in factors if u.op == "entry"), len(factors)
