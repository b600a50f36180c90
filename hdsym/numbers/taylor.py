"""Power series in one variable, to any order, from the rules' first derivatives alone.

If y = g(x), then y′ = g′(x)·x′. So coefficient k of y needs those of g′(x) up to k - 1, and g′(x)
is the rule's own formula, run on series too. Its steps have slopes in turn, but a step that comes
again is the same series: sin needs cos, which needs sin. All are then filled in, order by order.
"""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Hashable, Sequence
from contextvars import ContextVar
from typing import Any, TypeAlias, cast

import numpy as np

from hdsym.fields import ZERO, Box, Formula, Num, dense, holds_anywhere, plain, together
from hdsym.numbers.matrices import change, product
from hdsym.numbers.number import Number
from hdsym.numbers.scope import domain_fault, report_caveat, report_fault
from hdsym.rules import Rule
from hdsym.rules.arithmetic import add, divide, multiply, negative, power, subtract
from hdsym.rules.linear import Linear, select
from hdsym.rules.matrices import MatrixRule, logabsdet, solve

Series: TypeAlias = list[Num]
"""Coefficients, from the value on. Those past the end are exactly zero."""
Recurrence: TypeAlias = Callable[[int], Num]
"""Coefficient k of a series, once its earlier ones are known."""


def _at(a: Series, k: int) -> Num:
    return a[k] if k < len(a) else ZERO


def _convolution(a: Series, b: Series, k: int, times: Any = operator.mul) -> Num:
    """Coefficient k of a product."""
    low, high = max(k + 1 - len(b), 0), min(k + 1, len(a))
    if low >= high:
        return ZERO
    terms = map(times, a[low:high], reversed(b[k + 1 - high : k + 1 - low]))
    return sum(terms, next(terms))


def _quotient(
    y: Series, a: Series, b: Series, times: Formula = operator.mul, over: Formula = divide
) -> Recurrence:
    def coefficient(k: int) -> Num:  # from b·y = a, in which y lacks just this one
        rest = _at(a, k) - _convolution(b, y, k, times)
        return rest if rest is ZERO else over(rest, b[0])

    return coefficient


def _left_divided(a: Num, b: Num) -> Num:
    """b⁻¹a, for matrices."""
    return solve(*together([b, dense(a)]))


def _integral(pairs: Sequence[tuple[Series, Series]]) -> Recurrence:
    """The series whose derivative is the sum of slope·x′."""
    rates: list[Series] = [[] for _ in pairs]

    def coefficient(k: int) -> Num:
        total: Num = ZERO
        for (slope, x), rate in zip(pairs, rates, strict=True):
            if k < len(x):
                rate.append(k * x[k])
            total = total + _convolution(slope, rate, k - 1)
        return total if total is ZERO else total / k

    return coefficient


_RING: dict[Rule, Callable[..., Recurrence]] = {
    add: lambda y, a, b: lambda k: _at(a, k) + _at(b, k),
    subtract: lambda y, a, b: lambda k: _at(a, k) - _at(b, k),
    negative: lambda y, a: lambda k: -_at(a, k),
    multiply: lambda y, a, b: lambda k: _convolution(a, b, k),
    divide: _quotient,
}
"""The arithmetic of series. Every other function is its rule."""


class _Step:
    """A series that is being filled in. `start` makes its recurrence, and may add further steps."""

    def __init__(self, y: Taylor, start: Callable[[], Recurrence], last: int) -> None:
        self.series, self.start, self.last = y._parts, start, last


class _System:
    """One operation, with all the steps that its slopes need."""

    def __init__(self, degree: int) -> None:
        self.steps: list[_Step] = []
        self.known: dict[Hashable, tuple[Taylor, Any]] = {}
        self.last = degree
        """The last coefficient that a new step needs: one less for each slope on the way to it."""

    def solve(self) -> None:
        recurrences = []
        for step in self.steps:  # which grows meanwhile
            if step.last > 0:
                self.last = step.last - 1
                recurrences.append((step.series, step.start(), step.last))
        for k in range(1, self.steps[0].last + 1):
            for series, recurrence, last in recurrences:
                if k <= last and (c := recurrence(k)) is not ZERO:
                    series += [*[ZERO] * (k - len(series)), c]


_SYSTEMS: ContextVar[dict[float, _System] | None] = ContextVar("systems", default=None)


def _key(x: Num) -> Hashable:
    if isinstance(x, np.ndarray) and not x.dtype.hasobject:
        return x.shape, x.dtype, x.tobytes()
    if isinstance(x, Box):
        return id(x)
    try:
        return cast(Hashable, (type(x), x, hash(x)))
    except (TypeError, ValueError):  # such as a ball
        return id(x)


def _small_whole_number(x: Num) -> int:
    """From 1 to 1024, in any field; else 0."""
    is_real = isinstance(x, numbers.Real) or getattr(x, "is_Integer", False)
    return int(x) if is_real and 0 < x <= 1024 and x == int(x) else 0


class Taylor(Number):
    """A function of t, as its coefficients at t = 0 up to `_degree`."""

    __slots__ = ("_degree", "_parts")
    _parts: Series
    _degree: int

    def __init__(self, parts: Series, degree: int, tag: float) -> None:
        self._parts, self._degree, self.tag = parts, degree, tag

    @property
    def _value(self) -> Num:
        return self._parts[0]

    @property
    def _is_complete(self) -> bool:
        """Inside a rule's slope, the coefficients are yet to come."""
        return self.tag not in (_SYSTEMS.get() or {})

    def _parts_of(self, x: Num) -> Series:
        return x._parts if self._owns(x) else [x]

    def _new(self, parts: Series) -> Taylor:
        return Taylor(parts, self._degree, self.tag)

    def _defined(self, y: Taylor, start: Callable[[], Recurrence], key: Any = None) -> Taylor:
        """`y`, filled in; or, as a step of a slope, to be filled in along with that."""
        systems = _SYSTEMS.get() or {}
        system = systems.get(self.tag) or _System(self._degree)
        system.steps.append(_Step(y, start, system.last))
        if key:
            system.known[key[0]] = y, key[1]  # the arguments stay alive, and so keep their ids
        if self.tag not in systems:
            token = _SYSTEMS.set(systems | {self.tag: system})
            try:
                with np.errstate(all="ignore"):
                    system.solve()
            finally:
                _SYSTEMS.reset(token)
        return y

    def _apply(self, rule: Rule, args: tuple[Num, ...]) -> Num:
        if self._meets_an_array(args):
            return self._arrays.apply_rule(rule, args)
        if rule is power and (n := _small_whole_number(args[1])):
            return self._power(n)
        key = rule, *map(_key, args)
        if (system := (_SYSTEMS.get() or {}).get(self.tag)) and key in system.known:
            return system.known[key][0]
        x = together([a._value if self._owns(a) else a for a in args])
        y = self._new([plain(rule(*x))])
        outside, fault = domain_fault(rule, x, y._value)
        if fault and not system:
            report_fault(self.tag, fault)
        if rule.caveat and holds_anywhere(rule.meets_caveat(x)):
            report_caveat(self.tag, rule.warning)
        series = [a._parts if self._owns(a) else [v] for a, v in zip(args, x, strict=True)]

        def start() -> Recurrence:
            if rule in _RING:
                return _RING[rule](y._parts, *series)
            moving = [i for i, a in enumerate(args) if self._owns(a)]
            # log(-1.0) is NaN, but 1/x is not: a NaN must not come with a finite slope.
            slopes = (self._slope(rule, i, args) for i in moving)
            slopes = (s * select(outside, y._value, 1) if fault else s for s in slopes)
            return _integral(
                [(self._parts_of(s), series[i]) for s, i in zip(slopes, moving, strict=True)]
            )

        return self._defined(y, start, (key, args))

    def _slope(self, rule: Rule, i: int, args: Sequence[Num]) -> Num:
        """A user's gradient may have a special case at this point, so that goes by its Hessian."""
        formula = rule.slopes[i] if rule.slopes else None
        if not rule.is_shipped or not callable(formula):
            return rule.slope(i, args)
        return formula(*together(args))

    def _power(self, n: int) -> Num:
        """By products, so that a polynomial keeps its exact zeros."""
        if n == 1:
            return self
        half = self._power(n // 2)
        return half * half * self if n % 2 else half * half

    def _apply_linear(self, op: Linear, args: tuple[Num, ...]) -> Num:
        series = list(map(self._parts_of, args))

        def coefficient(k: int) -> Num:
            return op(*(_at(a, k) for a in series))

        value = coefficient(0)  # which may come from an exact array
        return self._defined(self._new([0 if value is ZERO else value]), lambda: coefficient)

    def _apply_bilinear(self, op: Any, a: Num, b: Num) -> Num:
        def coefficient(k: int) -> Num:
            return _convolution(self._parts_of(a), self._parts_of(b), k, op)

        return self._defined(self._new([coefficient(0)]), lambda: coefficient)

    def _apply_matrix(self, rule: MatrixRule, args: tuple[Num, ...]) -> Num:
        """Elimination on series has poles where a pivot is 0, and high orders magnify them.

        So a solution is a quotient, and log |det| the integral of its rule. A Cholesky factor does
        have those poles, and `det` keeps clear of them by itself.
        """
        if rule is solve:
            b, a = map(self._parts_of, args)
            y = self._new([_left_divided(a[0], b[0])])
            return self._defined(y, lambda: _quotient(y._parts, a, b, product, _left_divided))
        if rule is logabsdet and self._is_complete:
            start = rule(self._value)
            return self._integrated(start, change(rule, [self._rate(self)], start, args))
        return rule.exactly(*args)

    def _rate(self, x: Num) -> Num:
        """dx/dt, for a series that is complete."""
        parts = [k * c for k, c in enumerate(self._parts_of(x)) if k]
        return self._new(parts) if parts else ZERO

    def _integrated(self, start: Num, rate: Num) -> Taylor:
        parts = self._parts_of(rate)[: self._degree]
        return self._new([start, *(c if c is ZERO else c / k for k, c in enumerate(parts, 1))])

    def __repr__(self) -> str:
        return "⟨" + ", ".join(map(str, self._parts)) + ", …⟩"
