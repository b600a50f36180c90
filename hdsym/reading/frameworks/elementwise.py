"""A function without `shapes`: read on a matrix of every size, it must act on each entry alone."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from hdsym.kernel import table
from hdsym.kernel.certificate import Goal
from hdsym.kernel.terms import BINDERS, ONE, Term, make, replace, subterms, symbol
from hdsym.reading import NeedsNumbers, NeedsShapes, Unreadable, building
from hdsym.reading.arrays.calls import read_arrays
from hdsym.reading.arrays.grid import Dims, Grid
from hdsym.reading.callables import Program
from hdsym.reading.expressions import Expressions
from hdsym.reading.frameworks.framework import (
    Framework,
    Function,
    NeedsValues,
    TraceFailed,
    holding_the_rest,
)

_MATRIX = symbol("rows", integer=True), symbol("columns", integer=True)


class SeveralResults(ValueError):
    """The function does not return one array."""


@dataclass
class Reading:
    """`read` fills in the later fields, which hold what was read so far if it raises."""

    framework: Framework
    variables: Sequence[Term]
    expressions: Expressions
    value: Term | None = None
    goals: list[Goal] = field(default_factory=list)
    programs: list[Program] = field(default_factory=list)
    dims: Dims = _MATRIX

    def read(self, f: Callable[..., Any], order: int) -> None:
        """On a matrix if `f` takes one, else on a vector, else on one number."""
        function = self.framework.flattened(f)
        while True:
            try:
                return self._read(function, order)
            except NeedsNumbers as reason:
                raise NeedsShapes(reason.what.rstrip(",")) from None
            except NeedsValues as reason:
                if self.dims:  # on one number, each way through the code can be followed
                    self.dims, self.goals, self.programs = (), [], []
                    with contextlib.suppress(Unreadable):
                        self._read(function, order)
                raise reason from None
            except TraceFailed:
                if not self.dims or self.value is not None:  # a derivative must take what f does
                    raise
                self.dims, self.programs = self.dims[1:], []

    def _read(self, f: Function, order: int) -> None:
        framework, xs = self.framework, list(self.variables)
        results = self._terms("the function", lambda *args: framework.value(f, args), xs)
        if len(results) != 1:
            raise SeveralResults(f"the function must return one number, but returns {len(results)}")
        (self.value,) = results
        for wanted in framework.subsets(len(xs)):
            self._first_order(f, wanted)
        for k in range(len(xs)) if order == 2 else ():
            self._second_order(f, k)

    def _first_order(self, f: Function, wanted: Sequence[int]) -> None:
        framework, n, label = self.framework, len(self.variables), self.framework.labels[0]
        xs = [self.variables[k] for k in wanted]
        alone = f", if only {', '.join(x.data.name for x in xs)} needs it" * (len(xs) < n)

        def backward(*args: Any) -> list[Any]:
            return framework.vjp(*holding_the_rest(f, args[:n], wanted), args[n:], False)

        def forward(*args: Any) -> list[Any]:
            return framework.jvp(*holding_the_rest(f, args[:n], wanted), args[n:])

        if framework.has_forward_mode:
            ts = [self._symbol("tangent" if n == 1 else f"tangent_{x.data.name}") for x in xs]
            y, change = self._terms("the forward mode", forward, [*self.variables, *ts])
            self._claim(f"jvp{alone}", change, *((t, (x,)) for t, x in zip(ts, xs, strict=True)))
            self._same_value("the value that the jvp rule returns", y)
        g = self._symbol("cotangent")
        y, *slopes = self._terms("the backward pass", backward, [*self.variables, g])
        for x, slope in zip(xs, slopes, strict=True):
            self._claim(
                f"{label}[{x.data.name}]{alone}", self._mirrored(slope), (self._mirrored(g), (x,))
            )
        self._same_value("the value that the vjp's forward pass returns", y)

    def _second_order(self, f: Function, k: int) -> None:
        framework, xs, x = self.framework, list(self.variables), self.variables[k]
        g, again, label = (
            self._symbol("cotangent"),
            self._symbol("second_cotangent"),
            framework.labels[1],
        )

        def slope(*args: Any) -> list[Any]:
            found = framework.vjp(f, args[:-1], args[-1:], True)[1 + k]
            return [found.conj() if framework.conjugates and not framework.real else found]

        def twice(*args: Any) -> list[Any]:
            return framework.vjp(slope, args[:-1], args[-1:], False)[1:]

        *row, by_cotangent = self._terms("the double backward pass", twice, [*xs, g, again])
        for other, entry in zip(xs, row, strict=True):
            name = f"{label}[{x.data.name},{other.data.name}]"
            self._claim(name, self._mirrored(entry), (self._mirrored(again * g), (x, other)))
        self._claim(
            f"{label}[{x.data.name},cotangent]", by_cotangent, (self._mirrored(again), (x,))
        )

    def _mirrored(self, t: Term) -> Term:
        return table.conjugate(t) if self.framework.conjugates and not self.framework.real else t

    def _symbol(self, name: str) -> Term:
        """A tangent or cotangent, with a name that no variable has."""
        while name in (x.data.name for x in self.variables):
            name += "_"
        return self.expressions.read(sp.Symbol(name, real=self.framework.real or None))

    def _claim(self, name: str, formula: Term, *parts: tuple[Term, tuple[Term, ...]]) -> None:
        self.goals.append(Goal(name, formula, parts, self.framework.real))

    def _same_value(self, name: str, y: Term) -> None:
        if y is not self.value:
            self._claim(name, y, (ONE, ()))

    def _terms(self, name: str, function: Function, symbols: Sequence[Term]) -> list[Term]:
        graph = self.framework.trace(function, [self.dims] * len(symbols))
        for attribute in self.framework.seen.measures:
            raise NeedsShapes(f".{attribute}")
        grids = [Grid.of(self.dims, functools.partial(_entry, s)) for s in symbols]
        entries = {g.terms.item(): s for g, s in zip(grids, symbols, strict=True)}
        results = []
        for y in read_arrays(lambda *xs: graph(xs), grids, self.expressions, several=True):
            if y is None or y.dims != self.dims and (y.dims or y[()].symbols):
                raise NeedsShapes("a result of another shape")
            results.append(t := replace(building.as_number(y.terms.item()), entries))
            for u in subterms(t):
                if u.op in BINDERS or u.op == "symbol" and u.data.integer:
                    raise NeedsShapes(f"a {u.op} of entries" if u.args else "a size or an index")

        def run(*point: Any) -> list[Any]:
            arrays = [np.full([1] * len(self.dims), x) for x in point]
            return [y.astype(complex).item() for y in self.framework.run(function, arrays)]

        self.programs.append(Program(name, run, symbols, results, ("framework",)))
        return results


def _entry(s: Term, place: Sequence[Term]) -> Term:
    return make("entry", *place, data=s.data.name) if place else s
