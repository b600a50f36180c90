"""Which of the kernel's identities to use, on a difference that did not reduce to 0.

At one random point, each call of a special function is an unknown, and each instance of an identity
is an equation. Elimination then shows which instances tie the calls in the difference together.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
import random
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

from hdsym.kernel import table
from hdsym.kernel.balls import Balls, to_flint
from hdsym.kernel.identities import IDENTITIES
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.signs import is_solved_for
from hdsym.kernel.table import Unknown, derivative
from hdsym.kernel.terms import NIL, Term, replace, subterms, symbol
from hdsym.reading.building import folded

Call: TypeAlias = tuple[Any, ...]
"""A function, and the values of its arguments."""
Row: TypeAlias = dict[Any, Fraction]

_ROUNDS, _MOST_INSTANCES = 3, 700
_BY_RECURRENCE = table.rgamma, table.polygamma  # which the kernel's rewrites know


@dataclass(frozen=True)
class Law:
    name: str
    args: tuple[Term, ...]


class _Nonlinear(Exception):
    """Two unknowns are multiplied."""


def _is_unknown(t: Term) -> bool:
    return t.op == "call" and is_solved_for(t.data)


@functools.cache
def _patterns(name: str) -> tuple[tuple[Term, ...], Term, Term, list[Term]]:
    """An identity on placeholders: those, its premise, its term, and the unknowns in that."""
    count = len(inspect.signature(IDENTITIES[name]).parameters)
    places = tuple(symbol(f"\0{k}") for k in range(count))
    premise, term = IDENTITIES[name](*places)
    return places, premise, term, list(filter(_is_unknown, subterms(term)))


class _Point:
    """Terms as rational numbers. Whatever is not rational gets a random one."""

    def __init__(self, values: dict[Term, Fraction], drawn: dict[Any, Fraction]) -> None:
        self.values, self.drawn = values, drawn

    def __call__(self, t: Term) -> Fraction:
        if t not in self.values:
            self.values[t] = self._value(t)
        return self.values[t]

    def _value(self, t: Term) -> Fraction:
        if t.op == "number":
            return Fraction(t.data)
        args = list(map(self, t.args))
        if t.op in ("add", "mul"):
            return Fraction(sum(args) if t.op == "add" else math.prod(args))
        if t.op == "pow" and args[1].denominator == 1 and abs(args[1]) < 20 and args[0]:
            return args[0] ** int(args[1])
        if t.data in (table.cos, table.sin) and (2 * args[0] / self(table.pi)).denominator == 1:
            quarters = int(2 * args[0] / self(table.pi)) - (t.data is table.sin)
            return Fraction((1, 0, -1, 0)[quarters % 4])
        if (key := (t.op, t.data, *args)) not in self.drawn:
            top = random.Random(len(self.drawn)).randrange(1000, 9000)
            self.drawn[key] = Fraction(top, 1 if t.op == "symbol" and t.data.integer else 10_007)
        return self.drawn[key]

    def call(self, t: Term) -> Call:
        *orders, x = map(self, t.args)
        return t.data, *orders, x % 1 if t.data in _BY_RECURRENCE else x

    def row(self, t: Term) -> Row:
        """The coefficient of each unknown."""
        if _is_unknown(t):
            return {self.call(t): Fraction(1)}
        rows = [self.row(a) for a in t.args] if t.op in ("add", "mul") else []
        total: Row = {}
        if t.op == "mul" and sum(map(bool, rows)) > 1:
            raise _Nonlinear
        others = (self(a) for a, row in zip(t.args, rows, strict=False) if not row)
        factor = Fraction(math.prod(others) if t.op == "mul" else 1)
        for row in rows:
            _add(total, row, factor)
        return total


def _add(row: Row, other: Row, factor: Fraction) -> None:
    for key, c in other.items():
        row[key] = row.get(key, 0) + factor * c
        if not row[key]:
            del row[key]


@functools.cache
def _as_a_line(t: Term) -> tuple[Term, Fraction, Fraction] | None:
    """p, a and b, where the term is a·p + b for a placeholder p."""
    if len(t.symbols) != 1 or any(
        u.op == "pow" and u.symbols or u.op == "call" for u in subterms(t)
    ):
        return None
    (p,) = t.symbols
    slope, offset = folded(derivative(t, p)), folded(replace(t, {p: NIL}))
    return (p, slope.data, offset.data) if slope.op == offset.op == "number" else None


class Relations:
    """The instances of identities that lie within a few steps of some calls."""

    def __init__(
        self, calls: Sequence[Term], negative: Collection[Term], tick: Callable[[], None]
    ) -> None:
        self.at, self.tick, self.rounds = _Point({}, {}), tick, 0
        self.at.values.update({s: -self.at(s) for s in negative})
        self.wanted = {self.at.call(t): t for t in calls}
        self.reached, self.frontier = set(self.wanted), list(self.wanted.values())
        kinds = {t.data for t in calls}
        self.names = [n for n in IDENTITIES if {t.data for t in _patterns(n)[3]} <= kinds]
        self.seen: set[Any] = set()
        self.linear: list[tuple[Law, Row]] = []
        self.nonlinear: list[tuple[Law, list[Call]]] = []

    def plans(self, banned: Collection[Law]) -> Iterator[list[Law]]:
        """The laws that relate the calls, as found in wider and wider circles."""
        yield from self._eliminate(banned)
        while self.rounds < _ROUNDS:
            self.rounds += 1
            self._widen()
            yield from self._eliminate(banned)

    def _widen(self) -> None:
        frontier, self.frontier = self.frontier, []
        for call in frontier:
            for name in self.names if len(self.seen) < _MOST_INSTANCES else ():
                for pattern in _patterns(name)[3]:
                    if pattern.data is call.data and (args := self._match(name, pattern, call)):
                        self._take(name, args[1:])

    def _match(self, name: str, pattern: Term, call: Term) -> list[Term] | None:
        """The call, and the arguments with which the identity has it in the pattern's place."""
        places, found = _patterns(name)[0], dict[Term, Term]()
        for own, given in zip(pattern.args, call.args, strict=True):
            if line := _as_a_line(own):
                moved = folded(given - line[2]) if line[2] else given
                found.setdefault(line[0], moved if line[1] == 1 else folded(moved / line[1]))
        if len(call.args[-1].symbols) == 1:  # as for x²/4
            found.setdefault(places[-1] if places else NIL, *call.args[-1].symbols)
        if not found.keys() >= set(places):
            return None
        inner = _Point({p: self.at(t) for p, t in found.items()}, self.at.drawn)
        return (
            [call, *map(found.__getitem__, places)]
            if inner.call(pattern) == self.at.call(call)
            else None
        )

    def _take(self, name: str, args: list[Term]) -> None:
        self.tick()
        places, premise, term, patterns = _patterns(name)
        values = list(map(self.at, args))
        if (name, *values) in self.seen:
            return
        self.seen.add((name, *values))
        inner, law = (
            _Point(dict(zip(places, values, strict=True)), self.at.drawn),
            Law(name, tuple(args)),
        )
        if not self._may_hold(replace(premise, dict(zip(places, args, strict=True)))):
            return
        try:
            self.linear.append((law, inner.row(term)))
        except _Nonlinear:
            self.nonlinear.append((law, list(map(inner.call, patterns))))
        for pattern in patterns:
            if (call := inner.call(pattern)) not in self.reached:
                self.reached.add(call)
                self.frontier.append(replace(pattern, dict(zip(places, args, strict=True))))

    def _may_hold(self, premise: Term) -> bool:
        """False if constants make it false, or degrees of the size that most have."""
        if premise.op == "and":
            return all(map(self._may_hold, premise.args))
        with contextlib.suppress(Unknown, Undefined):
            if all(s.data.integer for s in premise.symbols):
                return Balls({s: to_flint(self.at(s)) for s in premise.symbols}).holds(premise)
        return True

    def _eliminate(self, banned: Collection[Law]) -> Iterator[list[Law]]:
        """Each row also records, under their own keys, the laws that it is made of."""
        pivots: dict[Call, Row] = {}
        chosen: set[Law] = set()

        def reduced(row: Row) -> tuple[Row, list[Call]]:
            self.tick()
            while (key := next((k for k in row if k in pivots), None)) is not None:
                _add(row, pivots[key], -row[key])
            calls = [k for k in row if not isinstance(k, Law)]
            return row, [k for k in calls if k not in self.wanted] or calls

        for law, equation in self.linear:
            row, free = reduced({**equation, law: Fraction(1)} if law not in banned else {})
            if free:
                pivots[free[-1]] = {k: c / row[free[-1]] for k, c in row.items()}
                if free[0] in self.wanted:
                    chosen.update(k for k in row if isinstance(k, Law))
        yield [law for law, _ in self.linear if law in chosen]
        for product, calls in self.nonlinear:
            rows = [reduced({call: Fraction(1)}) for call in calls]
            if product not in banned and all(k in self.wanted for _, free in rows for k in free):
                yield [*(law for law, _ in self.linear if any(law in r for r, _ in rows)), product]
