"""The net under the readers: the user's real code must do, on floats, what was read from it."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import acb, arb, fmpq

from hdsym.kernel.balls import Ball, Balls, precision, to_flint
from hdsym.kernel.certificate import Claim, Empty, Node, Outside
from hdsym.kernel.checker import by_rules
from hdsym.kernel.meaning import Undefined, Unreal
from hdsym.kernel.table import Unknown, unfolded_subterms
from hdsym.kernel.terms import IMAGINARY, Term, subterms
from hdsym.proof.clock import Clock
from hdsym.proof.points import Region, Values, in_balls, ordered_symbols, points_in, simple_points
from hdsym.reading import NeedsShapes, building, first_line
from hdsym.reading.callables import Program, filled, flat, mapped
from hdsym.reading.expressions import Expressions

Floats = dict[Term, Any]
WHERE = "where"
"""The name of a program that tells which points the claim is about."""
BY_COLUMNS = "with its arrays stored by columns"
"""A kind of run, for a program that takes `order="F"`."""
_ELEMENTARY = "pi", "exp", "log", "sin", "cos", "atan"
_MOST_CASES, _MOST_BESIDE = 300, 12


def as_floats(point: Values) -> Floats | None:
    with contextlib.suppress(Unknown, Undefined, OverflowError), precision(80):
        found = {
            s: float(x) if s.data.real else complex(acb(x)) for s, x in in_balls(point).items()
        }
        return found if all(map(np.isfinite, found.values())) else None
    return None


def _moved(point: Values, factor: int, step: Fraction) -> Values:
    return {s: t if s.data.integer else t * factor + step for s, t in point.items()}


def beside(point: Values) -> list[Values]:
    """The point and a neighbour that is not whole: a misreading may have the right value at one."""
    return [point, _moved(point, 1, Fraction(3, 64))]


def points_of(
    claim: Claim, regions: Sequence[tuple[Region, Node]], clock: Clock
) -> Iterator[Values]:
    """Points of each case, far ones too where it has no value, and a few simple ones."""
    cases = {
        region.facts: (region, leaf) for region, leaf in regions if not isinstance(leaf, Empty)
    }
    for k, (region, leaf) in enumerate(itertools.islice(cases.values(), _MOST_CASES)):
        for point in itertools.islice(points_in(claim, region, clock, starts=4), 1):
            yield from beside(point) if k < _MOST_BESIDE else [point]
            if k < _MOST_BESIDE and isinstance(leaf, Outside):
                yield from (_moved(point, factor, Fraction(0)) for factor in (16, 1024))
    for point in itertools.islice(simple_points(ordered_symbols(claim)), 6):
        yield {s: t if s.data.integer else t * Fraction(11, 16) for s, t in point.items()}


class Rounding(Balls):
    """Each step widened by what rounding it to so many bits can do, several times over."""

    def __init__(self, point: Floats, real: bool, bits: int) -> None:
        exact = {
            s: acb(x) if isinstance(x, complex) and x.imag else to_flint(Fraction(x.real))
            for s, x in point.items()
        }
        super().__init__(exact, real)
        self.bits, self.overflows = bits, False

    def evaluate(self, t: Term) -> Ball:
        x = super().evaluate(t)
        size, most = abs(acb(x)), arb(2) ** {53: 1020, 24: 124}.get(self.bits, 14)
        self.overflows |= bool(t.symbols and size > most)
        short = isinstance(x, fmpq) and x.height_bits() < self.bits and x.q & (x.q - 1) == 0
        underflows = 0 < size * most < 1
        if short or t.op == "number" and not underflows:
            return x
        error = arb(0, (2 * size if underflows else size * arb(2) ** (6 - self.bits)).upper())
        return x + (acb(error, error) if isinstance(x, acb) else error)


class _Check(NamedTuple):
    program: Program
    point: Floats
    wanted: list[Any]


def _scale(checks: Iterable[_Check]) -> float:
    """How large the results get, if that is below 1: in SI units, 10⁻¹⁹ is no rounding error."""
    sizes = (float(abs(w).upper()) for c in checks for w in c.wanted if isinstance(w, acb))
    return min(max(sizes, default=0) or 1, 1)


class Net:
    def __init__(self, claim: Claim, expressions: Expressions) -> None:
        self.claim, self.expressions, self.bits = claim, expressions, expressions.floats.bits
        # Special functions are not always right to the last few bits.
        calls = {t.data for t in unfolded_subterms(*claim.terms) if t.op == "call"}
        is_elementary = all(f.definition or f.name in _ELEMENTARY for f in calls)
        self.tolerance = 2.0 ** -(self.bits * 7 // 10 if is_elementary else (self.bits + 1) // 2)

    def disagreement(self, programs: Sequence[Program], points: Sequence[Values]) -> str | None:
        """How a program departs from its reading at one of the points, if it does."""
        every = {tuple(x.values()): x for p in points if (x := as_floats(p))}.values()
        inside = list(filter(self._in_where, every))
        with warnings.catch_warnings(action="ignore"), precision(128):
            checks = [self._checks(p, every if p.name == WHERE else inside) for p in programs]
            self._scale = _scale(c for own in checks for c in own if c.program.name != WHERE)
            # Point by point, since a backward pass may use what its forward pass has kept.
            for check in filter(None, itertools.chain(*itertools.zip_longest(*checks))):
                if problem := self._at(check):
                    where = ", ".join(f"{s.data.name} = {x}" for s, x in check.point.items())
                    return f"{check.program.name} was not read for certain: at {where} {problem}"
            for program, own in zip(programs, checks, strict=True):
                if "array" in program.kinds and not self._is_elementwise(program, own):
                    return str(
                        NeedsShapes("something by which an array's entries affect each other")
                    )
        return None

    def _checks(self, program: Program, points: Collection[Floats]) -> list[_Check]:
        return [_Check(program, point, self._expected(program, point)) for point in points]

    def _in_where(self, point: Floats) -> bool:
        with contextlib.suppress(Unknown, Undefined), precision(128):
            return Rounding(point, self.claim.real_where, 53).holds(self.claim.where)
        return False

    def _expected(self, program: Program, point: Floats) -> list[Any]:
        """For each result a ball, or why it has no value, or None if rounding decides."""
        real = (
            self.claim.real
            and "sympy" not in program.kinds
            and IMAGINARY not in subterms(*program.results)
        )
        at, found = Rounding(point, real, self.bits), list[Any]()
        for t in program.results:
            try:
                ball = acb(at(building.as_number(t)))
                found.append(ball if ball.is_finite() else None)
            except Undefined as reason:
                found.append(reason)
            except Unknown:
                found.append(None)
        return [None] * len(found) if at.overflows else found

    def _at(self, check: _Check) -> str | None:
        program, point, wanted = check
        errors, kinds = [], [kind for kind in program.kinds if kind != "array"]
        if all(w is None for w in wanted):
            return None
        for kind in kinds:
            trouble: list[str] = []
            try:
                with np.errstate(
                    all="call", call=lambda kind, flag, seen=trouble: seen.append(kind)
                ):
                    got = self._run(program, point, kind)
            except Exception as error:
                errors.append(error)
                continue
            if len(got) != len(wanted) and not any(isinstance(w, Undefined) for w in wanted):
                return f"it gives {len(got)} results, not {len(wanted)}"
            for t, y, w in zip(program.results, got, wanted, strict=False):
                leaves_out = program.name == WHERE and isinstance(w, Undefined) and y == 0
                if leaves_out or self._matches(y, w):
                    continue
                # After a division by zero, floats may go on with ∞. At a pole that may end well.
                pole = isinstance(w, Undefined) and not isinstance(w, Unreal)
                if (
                    pole
                    and (trouble or kinds[0] in ("framework", "sympy"))
                    and self._is_isolated(program, point)
                    and self._matches(y, self._truth(t, point))
                ):
                    continue
                read = (
                    "no value" if isinstance(w, Undefined) else f"{_plain(complex(w.mid())):.12g}"
                )
                how = BY_COLUMNS if kind == BY_COLUMNS else "on floats"
                return f"it gives {_plain(y):.12g} {how}, but what was read gives {read}"
        if (
            len(errors) == len(kinds)
            and kinds != ["sympy"]
            and all(isinstance(w, acb) for w in wanted)
            and (program.name != WHERE or self._in_where(point))
        ):
            if not any(isinstance(error, OverflowError) for error in errors):
                return f"it raises {first_line(errors[0])}"
        return None

    def _truth(self, formula: Term, point: Floats) -> Ball | None:
        """What a formula should give, if it is a goal's and the value is smooth at the point."""
        for goal in (goal for goal in self.claim.goals if goal.formula is formula):
            with contextlib.suppress(Unknown, Undefined):
                at = Rounding(point, self.claim.real, self.bits)
                at(self.claim.value)
                return acb(by_rules(self.claim, goal, {False: at, True: at}.__getitem__))
        return None

    def _is_isolated(self, program: Program, point: Floats) -> bool:
        """Whether the reading has no more division by zero a little way off."""
        moved = {
            s: x + (k + 1) / 1021 * (not s.data.integer) for k, (s, x) in enumerate(point.items())
        }
        return all(
            not isinstance(w, Undefined) or isinstance(w, Unreal)
            for w in self._expected(program, moved)
        )

    def _run(self, program: Program, point: Floats, kind: str) -> list[complex]:
        def given(s: Term) -> Any:
            x = point.get(s, 1.0)
            if kind == "sympy":
                return sp.nsimplify(x, rational=True, rational_conversion="exact")
            return np.array(x)[()] if kind == "numpy" else x

        parameters = {self.expressions.shown(s): x for s, x in point.items()}
        options = {"order": "F"} if kind == BY_COLUMNS else {}
        results = flat(program.run(*mapped(given, tuple(program.arguments)), **options))
        results = [y.subs(parameters) if isinstance(y, sp.Basic) else y for y in results]
        return [
            np.nan
            if y is None
            else complex(bool(y) if isinstance(y, sp.logic.boolalg.BooleanAtom) else y)
            for y in results
        ]

    def _matches(self, y: complex, wanted: Any) -> bool:
        if wanted is None:
            return True
        if isinstance(wanted, Undefined):
            return not np.isfinite(y) or self.claim.real and y.imag != 0
        slack = (
            4 * wanted.rad() + abs(wanted) * self.tolerance + self._scale / 2 ** (self.bits - 10)
        )
        return bool(np.isfinite(y)) and not abs(acb(y) - wanted.mid()) > slack

    def _is_elementwise(self, program: Program, checks: list[_Check]) -> bool:
        """On arrays a callable may fail, as one with an `if` does, but not give something else."""
        rows = [c for c in checks if all(isinstance(w, acb) for w in c.wanted)]
        rows = (rows * 6)[: max(6, len(rows) // 2 * 2)]
        for shape in ((len(rows),), (2, len(rows) // 2)) if rows else ():
            try:
                with np.errstate(all="ignore"):
                    columns = filled(
                        program.arguments,
                        {
                            s: np.reshape([row.point.get(s, 1.0) for row in rows], shape)
                            for s in flat(program.arguments)
                        },
                    )
                    results = _entries(program.run(*columns), len(program.results), shape)
            except Exception:
                continue
            for k, result in enumerate(results):
                if result is None or not all(
                    self._matches(y, row.wanted[k]) for y, row in zip(result, rows, strict=True)
                ):
                    return False
        return True


def _entries(result: Any, count: int, shape: tuple[int, ...]) -> list[Any]:
    """Each of a callable's results, flat; None for one that has another shape."""

    def leaves(x: Any) -> list[Any]:
        nested = isinstance(x, list | tuple) or count > 1 and np.ndim(x) > len(shape)
        return [leaf for item in x for leaf in leaves(item)] if nested else [np.asarray(x, complex)]

    found = leaves(result)
    if len(found) != count:
        raise ValueError("the results were packed in a way that suits only scalars")
    return [np.broadcast_to(x, shape).ravel() if x.shape in ((), shape) else None for x in found]


def _plain(y: complex) -> complex:
    return y if y.imag else y.real
