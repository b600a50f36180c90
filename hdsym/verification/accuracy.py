"""How many digits a rule's formulas keep in float64, measured against Arb."""

from __future__ import annotations

import contextlib
import math
import random
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb

from hdsym.display import COLOURS, GREY, Table, axes, plot_text
from hdsym.fields import Formula
from hdsym.kernel.balls import Ball, Balls, Imprecise, precision, to_flint
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.signs import is_solved_for
from hdsym.kernel.table import Unknown, derivative, unfolded_subterms
from hdsym.kernel.terms import NIL, Term
from hdsym.reading import Unreadable
from hdsym.rules import Rule
from hdsym.rules.core import parameter_names
from hdsym.verification.problem import Problem
from hdsym.verification.shipped import entries

_TINY, _HUGE = sys.float_info.min, sys.float_info.max
Entry = tuple[str, tuple[Term, ...], Formula]


@dataclass(frozen=True)
class Errors:
    """One derivative's error in ulps, divided by the condition number where that exceeds 1."""

    entry: str
    points: Any
    ulps: Any

    @property
    def worst(self) -> float:
        return float(self.ulps.max())

    @property
    def worst_point(self) -> tuple[float, ...]:
        return tuple(self.points[self.ulps.argmax()].tolist())


@dataclass(frozen=True, repr=False)
class Accuracy:
    """What `hd.accuracy` returns: `Errors` for each derivative, and the `worst` of all."""

    name: str
    variables: list[str]
    entries: list[Errors]

    @property
    def worst(self) -> float:
        """The largest error, in ulps; infinite if a NaN or ∞ stood for a finite number."""
        return max(e.worst for e in self.entries)

    @property
    def worst_point(self) -> tuple[float, ...]:
        return max(self.entries, key=lambda e: e.worst).worst_point

    def _table(self) -> Table:
        rows = [
            (
                e.entry,
                f"{e.worst:.3g}",
                ", ".join(
                    f"{s} = {x!r}" for s, x in zip(self.variables, e.worst_point, strict=True)
                ),
                len(e.ulps),
            )
            for e in self.entries
        ]
        return Table([self.name, "worst error (ulps)", "at", "points"], rows)

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()

    def plot(self, ax: Any = None, *, span: tuple[float, float] | None = None) -> Any:
        """Error against the first argument: over the whole range, or the `span` of it."""
        ax = axes(ax)
        for k, e in enumerate(self.entries):
            x, ulps = e.points[:, 0], np.clip(e.ulps, 0.01, 1e18)
            shown = np.full(len(x), True) if span is None else (span[0] <= x) & (x <= span[1])
            style = {"color": COLOURS[k % len(COLOURS)], "marker": "o^sxv+"[k % 6], "markersize": 3}
            ax.plot(
                (x if span else _squeezed(x))[shown],
                ulps[shown],
                linestyle="none",
                label=e.entry,
                **style,
            )
        if span is None:
            ticks = [-1e300, -1e20, -100, -1, 0, 1, 100, 1e20, 1e300]
            ax.set_xticks(_squeezed(np.array(ticks)), [f"{t:g}".replace("e+", "e") for t in ticks])
        ax.axhline(8, color=GREY, linestyle=":", label="8 ulps")
        ax.set(
            yscale="log",
            xlabel=plot_text(self.variables[0]),
            ylabel="error in ulps, per unit of condition",
            title=plot_text(self.name),
        )
        ax.legend(fontsize="small")
        return ax


def _squeezed(x: Any) -> Any:
    """A scale that has room for 1e300 and still shows what happens near 1."""
    return np.arcsinh(np.arcsinh(x))


def _line() -> list[float]:
    """Tiny, ordinary and huge numbers, and those near the usual zeros, poles and overflows."""
    sizes = [
        *np.geomspace(3e-308, 1e307, 70),
        *np.geomspace(1e-3, 1e3, 130),
        20.0,
        355.0,
        709.5,
        710.3,
        1.5e154,
    ]
    for centre in (0.5, 1, 2, 3, math.pi / 2, math.pi, 100 * math.pi):
        sizes += [centre * (1 + side * 10.0**-k) for k in (2, 5, 9, 13, 15) for side in (1, -1)]
    return [0.0, *(sign * float(x) for x in sizes for sign in (1, -1))]


def _points(count: int, orders: Sequence[int]) -> list[tuple[float, ...]]:
    line, chance = _line(), random.Random(0)
    if count - len(orders) == 1:
        points = [[x] * count for x in line]
    else:
        points = [[chance.choice(line) for _ in range(count)] for _ in range(400)]
        points += [
            [x * chance.choice([1, 1 + 1e-9, -1, 0.3, 7]) for _ in range(count)]
            for x in line[::3]
            if abs(x) < 1e307
        ]
    return [
        tuple(float(1 + k // 3**i % 3) if i in orders else x for i, x in enumerate(p))
        for k, p in enumerate(points)
    ]


def _error(
    got: float, truth: Term, slopes: Sequence[Term], point: dict[Term, Ball]
) -> float | None:
    """None if the truth is beyond floats, or beyond reach."""
    for bits in (128, 700, 4500):
        with precision(bits):
            at = Balls(point)
            try:
                exact = at(truth)
                changes = [
                    arb(at(slope) * at(x))
                    for slope, x in zip(slopes, point, strict=True)
                    if point[x] != 0
                ]
                exact = arb(exact)
            except Imprecise:
                continue
            except (Unknown, Undefined, TypeError):
                return None
            if abs(exact) > _HUGE:
                return None
            if abs(exact) < _TINY:  # below the normal range, any tiny result will do
                return (
                    0.0 if abs(got) <= 2 * _TINY else abs(got) / _TINY if got == got else math.inf
                )
            if exact.rel_accuracy_bits() > 64 and all(
                c.rad() < (abs(c) + abs(exact)) / 100 for c in changes
            ):
                condition = max(1.0, float(sum(map(abs, changes), arb(0)) / abs(exact)))
                if not math.isfinite(got):
                    return math.inf
                return float(abs(got - exact) / math.ulp(float(exact)) / condition)
    return None


def measure(
    name: str,
    value: Term,
    symbols: Sequence[Term],
    where: Term,
    codes: Sequence[Entry],
    orders: Sequence[int] = (),
) -> Accuracy:
    """Compare code for the derivatives of `value` with those that the axioms give."""
    inside, moving = [], frozenset(s for _, by, _ in codes for s in by)
    kinds = {t.data for t in unfolded_subterms(value) if t.op == "call"}
    is_slow_far_out = any(is_solved_for(f) and not f.name.startswith("erf") for f in kinds)
    for floats in _points(len(symbols), orders):
        if is_slow_far_out and max(map(abs, floats)) >= 1e6:
            continue
        point = {s: to_flint(Fraction(x)) for s, x in zip(symbols, floats, strict=True)}
        at = Balls(point, real=True)
        with contextlib.suppress(Unknown, Undefined), precision(1200):
            if at.holds(where) and abs(arb(at(value))) < _HUGE and at.is_smooth(value, moving):
                inside.append((floats, point))
    found = []
    for entry, by, code in codes if inside else ():
        try:
            truth = derivative(value, *by)
            slopes = [NIL if i in orders else derivative(truth, s) for i, s in enumerate(symbols)]
        except Unknown as reason:
            raise ValueError(f"cannot measure {name}: {reason}") from None
        columns = np.array([floats for floats, _ in inside]).T
        with warnings.catch_warnings(action="ignore"):
            results = np.broadcast_to(code(*columns), len(inside))
        errors = [
            _error(float(got), truth, slopes, point)
            for got, (_, point) in zip(results, inside, strict=True)
        ]
        kept = [k for k, error in enumerate(errors) if error is not None]
        if kept:
            found.append(Errors(entry, columns.T[kept], np.array([errors[k] for k in kept])))
    if not found:
        raise ValueError(f"cannot measure {name}: Arb evaluates it at none of the trial points")
    return Accuracy(name, [s.data.name for s in symbols], found)


def accuracy(rule: Rule) -> Accuracy:
    """The floating-point error of a rule's derivatives, in ulps, over its real range.

    A rule can be proved and still lose every digit:

    >>> naive = hd.rule("naive_tanh", hd.tanh, lambda x: 1 - hd.tanh(x) ** 2)
    >>> hd.accuracy(naive).worst > 1e12, hd.accuracy(hd.tanh).worst < 8
    (True, True)
    """
    if not isinstance(rule, Rule):
        raise TypeError(f"accuracy takes a rule, such as hd.tanh or one from hd.rule, not {rule!r}")
    problem = Problem("real", parameter_names(rule))
    xs, orders = (
        problem.variables,
        [i for i, entry in enumerate(rule.slopes or ()) if entry is None],
    )
    codes = [
        (entry, tuple(xs[i] for i in by), code)
        for entry, by, code in entries(rule)
        if by == tuple(sorted(by))
    ]
    try:
        value = problem.scalar(rule.source[0] if rule.source else rule, "the value")
        return measure(rule.name, value, xs, problem.condition(rule.where), codes, orders)
    except Unreadable as reason:
        raise ValueError(
            f"cannot measure {rule.name}, since it has no exact reference: {reason}"
        ) from None
