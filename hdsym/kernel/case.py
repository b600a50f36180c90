"""A case: the points at which some terms have given signs, and the values of terms there."""

from __future__ import annotations

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeVar

from hdsym.kernel.intervals import Interval, product, raised
from hdsym.kernel.meaning import Meaning, Undefined
from hdsym.kernel.ratios import OutOfRoom, Ratio
from hdsym.kernel.rewrites import Algebra, FinerUnit, Units
from hdsym.kernel.table import Function, Unknown
from hdsym.kernel.terms import ANY, NONZERO, ZERO, Signs, Term

R = TypeVar("R")


@dataclass
class Layout:
    """How names are chosen. Any layout is sound; a poor one only makes the work start again."""

    room: int = 16
    units: Units = field(default_factory=dict)


class Form(Meaning[Ratio]):
    """Terms as ratios. A term gets one only if it has a value at every point of the case."""

    def __init__(self, case: Case, real: bool) -> None:
        super().__init__(real)
        self.case, self.ring = case, case.ring

    def leaf(self, t: Term) -> Ratio:
        ring = self.ring
        if t.op == "symbol":
            return ring.solved.get(t) or ring.atom(
                t, (), lambda: t, t.data.real, integer=t.data.integer
            )
        return ring.i if t.op == "i" else ring.number(t.data)

    def rational(self, x: Ratio) -> Fraction | None:
        return x.constant()

    def is_real(self, x: Ratio) -> bool:
        return x.is_real

    def is_zero(self, x: Ratio) -> bool:
        return self.ring.is_zero(x)

    def sign(self, x: Ratio) -> int:
        if not x.is_real and not self.is_zero(self.real_part(x * self.ring.i)):
            raise Unknown("a number that is not real has no sign")
        return self.ring.sign(self.real_part(x))

    def floor(self, x: Ratio) -> Ratio:
        return self.ring.floor(x)

    def real_part(self, x: Ratio) -> Ratio:
        return x if x.is_real else self.ring.real_part(x)

    def power(self, base: Ratio, exponent: Ratio) -> Ratio:
        return self.ring.raise_to(base, exponent)

    def apply(self, f: Function, args: list[Ratio], real: bool) -> Ratio:
        return self.ring.call(f, args, real)

    def examined(self, t: Term) -> Ratio:
        """Multiplied out, 1 + (x - y)² no longer shows that it is positive."""
        x = self(t)
        if len(before := self.ring.signs(x)) > 1 and t.op in ("add", "mul", "pow"):
            if (evident := self.signs(t, 3)) not in (before, ZERO):
                self.ring.record(x, evident)
                self.case.forget_failures()
        return x

    def signs(self, t: Term, depth: int) -> Signs:
        """The signs that a term can have: by its ratio, by the facts, and by how it is written."""
        found = self.ring.signs(self(t)) & self.case.facts.get(t, ANY)
        if (
            not depth
            or t.op not in ("add", "mul", "pow")
            or not all(self(a).is_real for a in t.args)
        ):
            return found
        parts = [self.signs(a, depth - 1) for a in t.args]
        if t.op == "mul":
            return found & functools.reduce(product, parts)
        if t.op == "add":
            total = functools.reduce(Interval.plus, (Interval.beside(0, s) for s in parts))
            return found & total.signs() if all(parts) else frozenset()
        k = self(t.args[1]).constant()
        return found & raised(parts[0], int(k)) if k and k.denominator == 1 else found


class Case:
    """At first, every point."""

    def __init__(self, layout: Layout, tick: Callable[[], None]) -> None:
        self.ring = Algebra(layout.room, layout.units, tick, self.total)
        self.form, self.real_form = Form(self, False), Form(self, True)
        self.facts: dict[Term, Signs] = {}

    def meaning(self, real: bool) -> Form:
        return self.real_form if real else self.form

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        """Whatever is assumed or named inside is gone afterwards."""
        lasting = ("units", "used", "factors", "places", "numbers", "constants", "factorings")
        saved = [(part, dict(vars(part))) for part in (self, self.ring, self.form, self.real_form)]
        for part, state in saved:
            for key, x in state.items():
                if isinstance(x, dict | list) and key not in lasting:
                    setattr(part, key, copy.copy(x))
        try:
            yield
        finally:
            for part, state in saved:
                vars(part).update(state)

    def forget_failures(self) -> None:
        self.form.failed, self.real_form.failed = {}, {}

    def total(self, t: Term) -> Ratio:
        """The ratio of a term that a proof has made up. If it has no value, that shows nothing."""
        try:
            return self.form(t)
        except Undefined:
            raise Unknown("a step of the proof has no value") from None

    def assume(self, t: Term, signs: Signs, unknown: Term | None = None) -> None:
        """Keep only the points at which `t`, which must have a value at all of them, has a sign."""
        x = self.total(t)
        if signs not in (ZERO, NONZERO) and not x.is_real:
            raise Unknown("a fact is about the sign of a term that may not be real")
        self.facts[t] = signs & self.facts.get(t, ANY)
        # An equation changes the ratio of each term, and so may a bound under a floor.
        equations = self.ring.equations - any(name.kind == "floor" for name in self.ring.names)
        self.ring.record(x, self.facts[t], [] if unknown is None else self.total(unknown).names())
        self.forget_failures()
        for again in range(3):
            if equations != self.ring.equations and not self.ring.absurd:
                equations = self.ring.equations
                is_local = not again and all(name.term.symbols for name in x.names())
                self._refresh(self._tied_to(t) if is_local else frozenset())

    def _tied_to(self, t: Term) -> frozenset[Term]:
        """The symbols that the facts connect with those of a term."""
        tied = t.symbols
        while more := [u.symbols for u in self.facts if u.symbols & tied and u.symbols - tied]:
            tied = tied.union(*more)
        return tied

    def _refresh(self, changed: frozenset[Term]) -> None:
        """Old ratios stay right, but those of these symbols, or else all, may reduce further."""

        def forget() -> None:
            for form in (self.form, self.real_form):
                kept = form.known.items() if changed else ()
                form.known = {t: x for t, x in kept if changed.isdisjoint(t.symbols)}
            self.forget_failures()

        for s, solution in list(self.ring.solved.items()):
            forget()
            with contextlib.suppress(Unknown, Undefined):
                self.ring.solved[s] = self.form(solution.term)
        forget()
        for t, signs in self.facts.items():
            with contextlib.suppress(Unknown, Undefined):
                x = self.form(t)
                if x.is_real or signs in (ZERO, NONZERO):
                    self.ring.record(x, signs)
            self.forget_failures()
        forget()


def in_new_case(job: Callable[[Case], R], layout: Layout, tick: Callable[[], None]) -> R:
    return until_it_fits(lambda: job(Case(layout, tick)), layout, tick)


def until_it_fits(job: Callable[[], R], layout: Layout, tick: Callable[[], None]) -> R:
    """Run a job, again and again until the layout suits it."""
    while layout.room <= 1024:
        try:
            return job()
        except FinerUnit:
            tick()
        except OutOfRoom:
            layout.room *= 2
    raise Unknown("there are too many different subterms")
