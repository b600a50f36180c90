"""Terms along a ray, point + ε·direction, as series for small ε > 0.

On the border between two cases the rules of differentiation say nothing. But if the value is
differentiable there, its derivatives are coefficients of these series.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from hdsym.kernel import table
from hdsym.kernel.case import Form
from hdsym.kernel.meaning import Meaning, Undefined
from hdsym.kernel.ratios import Ratio
from hdsym.kernel.table import Function, Unknown, derivative
from hdsym.kernel.terms import NIL, ONE, Term, lift, make, replace

Scale: TypeAlias = tuple[Fraction | int, int]
"""(e, -m) stands for εᵉ·|log ε|ᵐ, so that the largest scale sorts first."""

Rays: TypeAlias = Callable[..., "Ray"]

_MOST_TERMS, _FLAT = 12, 50
_PLACE = make("symbol", data=None)


class TooShort(Unknown):
    def __init__(self) -> None:
        super().__init__("a series is too short")


class _NoTaylorSeries(Unknown):
    pass


class Series:
    """A sum of terms, and a rest that is O(ε^(order + δ)) for some δ > 0.

    With `cusp`, the rest holds a power of ε that is not whole, and at most order + 1.
    """

    def __init__(
        self, terms: Mapping[Scale, Ratio], order: Fraction | float = math.inf, cusp: bool = False
    ) -> None:
        scales = sorted(s for s, c in terms.items() if not c.vanishes)
        self.order = min(order, scales[_MOST_TERMS][0]) if len(scales) > _MOST_TERMS else order
        self.terms = {s: terms[s] for s in scales if s[0] <= self.order}
        self.lowest = next(iter(self.terms), (self.order,))[0]
        self.cusp = cusp and self.order == order

    @property
    def vanishes(self) -> bool:
        return self.lowest == math.inf

    def is_plain(self, order: Fraction | float) -> bool:
        """Whether this is known to the given order, and has only whole powers."""
        return self.order >= order and all(e % 1 == 0 == m for e, m in self.terms)

    def __add__(self, other: Series) -> Series:
        total = self.terms | {s: c + self.terms.get(s, 0) for s, c in other.terms.items()}
        cusp = any(a.cusp and b.is_plain(a.order + 1) for a, b in ((self, other), (other, self)))
        return Series(total, min(self.order, other.order), cusp)

    def __sub__(self, other: Series) -> Series:
        return self + Series({s: -c for s, c in other.terms.items()}, other.order, other.cusp)

    def __mul__(self, other: Series) -> Series:
        order = min(self.order + other.lowest, other.order + self.lowest)
        total: dict[Scale, Ratio] = {}
        for (e, m), a in self.terms.items():
            for (f, n), b in other.terms.items():
                if e + f <= order:
                    scale = e + f, m + n
                    total[scale] = a * b + total[scale] if scale in total else a * b
        return Series(total, order, self._keeps_cusp(other) or other._keeps_cusp(self))

    def _keeps_cusp(self, factor: Series) -> bool:
        if not self.cusp or self.terms or not factor.terms or not factor.is_plain(factor.lowest):
            return False
        leading = factor.terms[min(factor.terms)]
        return 0 not in leading.ring.signs(leading)  # type: ignore[attr-defined]


def _constant(c: Ratio) -> Series:
    return Series({(0, 0): c})


class Ray(Meaning[Series]):
    """`depth` is the number of Taylor terms of each function.

    With `guesses`, a sign that the case does not settle is taken from that list, which grows.
    """

    def __init__(
        self,
        form: Form,
        direction: Mapping[Term, Term],
        depth: int,
        guesses: list[int] | None = None,
    ) -> None:
        super().__init__(form.real)
        self.form, self.direction, self.depth, self.guesses = form, direction, depth, guesses
        self.guessed: list[Series] = []
        self.nesting, self.branched = 0, False
        """The point may be a branch point or an essential singularity."""

    def evaluate(self, t: Term) -> Series:
        if t.symbols.isdisjoint(self.direction):
            return _constant(self.form(t))
        u = None if self.real else table.under_a_cut(t, self.direction)
        if u is not None and not self.is_real(self(u)):
            if not self.form.holds(table.off_the_cut(t, self._leading(self(u))[1].term)):
                raise Unknown("the ray may cross a branch cut")
        try:
            return super().evaluate(t)
        except _NoTaylorSeries:
            if t.op != "call" or t.data.definition or t.data.assumption:
                raise
            if not self.real or self.guesses is not None:
                raise
            return self._integrated(t)

    def _integrated(self, call: Term) -> Series:
        """From its slope. Each axiom's function is Hölder continuous where it has a real value."""
        start, moving = self._limit(self(call.args[-1]))[0], frozenset(self.direction)
        if any(a.symbols & moving for a in call.args[:-1]):
            raise Unknown(f"{call.data.name} has no series here")
        try:
            value = self.form(call.data(*call.args[:-1], start.term))
            if self.nesting > self.depth:  # its slope may hold itself
                return Series({(0, 0): value}, 0)
            inner = Ray(self.form, self.direction, self.depth)
            inner.nesting = self.nesting + 1
            if not inner.is_smooth(call, moving):
                raise Unknown(f"{call.data.name} may not be smooth along a ray")
            slope = inner(
                make("add", *(d * derivative(call, x) for x, d in self.direction.items()))
            )
        except Undefined:
            raise Unknown(f"{call.data.name} has no series here") from None
        if slope.order < -1 or any(logs or e <= -1 for e, logs in slope.terms):
            raise Unknown(f"the slope of {call.data.name} cannot be integrated")
        terms = {(e + 1, 0): c / (e + 1) for (e, _), c in slope.terms.items()}
        return _constant(value) + Series(terms, slope.order + 1)

    def leaf(self, t: Term) -> Series:
        return Series({(0, 0): self.form(t), (1, 0): self.form(self.direction[t])})

    def expansion(self, t: Term, order: int) -> tuple[list[Ratio], list[Ratio]]:
        """The coefficients of 1, ε, … ε^order, and those of any other terms that are as large."""
        x, whole = self(t), [(k, 0) for k in range(order + 1)]
        if x.order < order:
            raise TooShort
        others = [c for s, c in x.terms.items() if s[0] <= order and s not in whole]
        return [x.terms.get(s, self.form(NIL)) for s in whole], others

    def _leading(self, x: Series) -> tuple[Scale, Ratio, Series]:
        """The first term that is not 0, and what comes after it."""
        for scale, c in x.terms.items():
            if not self.form.is_zero(c):
                return scale, c, Series({s: d for s, d in x.terms.items() if s > scale}, x.order)
        raise TooShort

    def _limit(self, x: Series) -> tuple[Ratio, Series]:
        """The limit for ε → 0, and the rest."""
        if x.order < 0 or not all(self.form.is_zero(c) for s, c in x.terms.items() if s < (0, 0)):
            raise Unknown("a function is applied to something that has no finite limit")
        rest = Series({s: c for s, c in x.terms.items() if s > (0, 0)}, x.order)
        return x.terms.get((0, 0), self.form(NIL)), rest

    def _taylor(self, coefficient: Callable[[int], Ratio], h: Series) -> Series:
        """Σ coefficient(k)·hᵏ, for an h that tends to 0."""
        total, power = _constant(coefficient(0)), self(ONE)
        for k in range(1, 1 if h.vanishes else self.depth + 1):
            power *= h
            total += _constant(coefficient(k)) * power
        return total + Series({}, (self.depth + Fraction(1, 2)) * h.lowest)

    def rational(self, x: Series) -> Fraction | None:
        fixed = x.order == math.inf and set(x.terms) <= {(0, 0)}
        return x.terms.get((0, 0), self.form(NIL)).constant() if fixed else None

    def is_real(self, x: Series) -> bool:
        return self.real or x.order == math.inf and all(c.is_real for c in x.terms.values())

    def is_zero(self, x: Series) -> bool:
        if self.guesses is not None or x.vanishes:
            return self.sign(x) == 0
        return not self._leading(x)

    def sign(self, x: Series) -> int:
        if x.vanishes:
            return 0
        if not self.is_real(x):
            raise Unknown("a number may not be real")
        try:
            if sign := next(filter(None, map(self.form.sign, x.terms.values())), 0):
                return sign
            raise TooShort
        except Unknown:
            if self.guesses is None:
                raise
        for y, guess in zip(self.guessed, self.guesses, strict=False):
            if x is y or (x - y).vanishes or (x + y).vanishes:
                return -guess if x is not y and (x + y).vanishes else guess
        self.guessed.append(x)
        self.guesses += [-1] * (len(self.guessed) - len(self.guesses))
        return self.guesses[len(self.guessed) - 1]

    def floor(self, x: Series) -> Series:
        start, rest = self._limit(x)
        whole = self.form.floor(start)
        return _constant(whole - int(self.form.is_zero(start - whole) and self.sign(rest) < 0))

    def real_part(self, x: Series) -> Series:
        return Series({s: self.form.real_part(c) for s, c in x.terms.items()}, x.order)

    def _factored(self, x: Series) -> tuple[Ratio, Fraction | int, Series]:
        """c, v and h, where x = c·εᵛ·(1 + h) and h tends to 0."""
        (v, logs), c, rest = self._leading(x)
        if logs or any(e == v for e, _ in rest.terms):
            raise Unknown("a series starts with a logarithm")
        return c, v, rest if rest.vanishes else rest * Series({(-v, 0): c**-1})

    def _log(self, x: Series) -> Series:
        (c, v, h), ring = self._factored(x), self.form.ring
        self.branched |= v != 0
        series = self._taylor(
            lambda k: ring.number(Fraction(-((-1) ** k), k)) if k else ring.log(c), h
        )
        return series + Series({(0, -1): ring.number(-v)})

    def power(self, base: Series, exponent: Series) -> Series:
        q = self.rational(exponent)
        if q is not None and q.denominator == 1 and q >= 0:
            half = self.power(base, self(q // 2 + NIL)) if q > 1 else self(ONE)
            return half * half * base if q % 2 else half * half
        (c, v, h), (e, change) = self._factored(base), self._limit(exponent)
        self.branched |= v != 0 and not e.is_integer
        if (
            shift := (e * v).constant()
        ) is None:  # all that is known of εᵉᵛ is between which powers
            for k in range(self.depth, -1, -1):
                if self.form.sign(self.form.real_part(e) * v - k) > 0:
                    cusp = (
                        k < self.depth and change.vanishes and not self.form.is_zero(e * v - k - 1)
                    )
                    return Series({}, k, cusp)
            raise Unknown("a power of a vanishing base may be large")
        binomial = self._taylor(
            lambda k: math.prod(((e - j) / (j + 1) for j in range(k)), start=e**0), h
        )
        result = Series({(shift, 0): self.form.case.total(c.term**e.term)}) * binomial
        if q == Fraction(1, 2) and ((root := Series(result.terms)) * root - base).vanishes:
            return root  # of a perfect square, whose series ends
        return (
            result
            if change.vanishes
            else result * self.apply(table.exp, [change * self._log(base)], True)
        )

    def apply(self, f: Function, args: list[Series], real: bool) -> Series:
        *orders, x = args
        if f is table.log:
            return self._log(x)
        if f in (table.exp, table.atan) and x.terms and x.lowest < 0:
            (e, _), c, _ = self._leading(x)
            self.branched = True
            if e < 0 and c.is_real and f is table.atan:
                inverse = self.apply(f, [self.power(x, self(-ONE))], real)
                return self(self.form.sign(c) * table.pi / 2) - inverse
            if e < 0 and c.is_real and self.form.sign(c) < 0:
                return Series({}, _FLAT)
        (start, h), fixed = self._limit(x), [self._limit(n) for n in orders]
        call, at = f(*(n.term for n, _ in fixed), _PLACE), {_PLACE: start.term}
        try:
            smooth = h.vanishes or self.form.holds(replace(f.smooth(*call.args), at))
            if smooth and all(rest.vanishes for _, rest in fixed):
                if (series := f.maclaurin) and start.vanishes and not h.vanishes:
                    self.form(replace(call, at))  # a pole has no such series
                    return self._taylor(lambda k: self.form(lift(series(k, *call.args[:-1]))), h)
                return self._taylor(
                    lambda k: (
                        self.form(replace(derivative(call, *[_PLACE] * k), at)) / math.factorial(k)
                    ),
                    h,
                )
        except Undefined:  # at the ray's start, which says nothing about the ray
            smooth = True
        if not smooth and f in (table.besselj, table.besseli):  # at 0 they are as small as xⁿ
            size = self.power(x, orders[0])
            return Series({}, size.lowest - Fraction(bool(size.terms), 64))
        raise _NoTaylorSeries(f"{f.name} has no series here")


def all_guesses(form: Form, direction: Mapping[Term, Term], depth: int, t: Term) -> Sequence[Ray]:
    """Rays that have evaluated `t`, one for each way in which the unsettled signs can fall."""
    rays: list[Ray] = []
    guesses: list[int] = []
    while guesses or not rays:
        if len(rays) > 200:
            raise Unknown("too many signs are unsettled")
        rays.append(Ray(form, direction, depth, guesses))
        rays[-1](t)
        guesses = list(guesses)
        while guesses and guesses[-1] == 1:
            guesses.pop()
        if guesses:
            guesses[-1] += 1
    return rays


class Axes(Ray):
    """A ray that moves variables by side·ε. It asks `along` for a term that holds only some."""

    def __init__(
        self, form: Form, moved: Sequence[Term], side: int, depth: int, along: Rays
    ) -> None:
        super().__init__(form, dict.fromkeys(moved, lift(side)), depth)
        self.along = along

    def evaluate(self, t: Term) -> Series:
        moved = [x for x in self.direction if x in t.symbols]
        return (
            self.along(*moved)(t) if 0 < len(moved) < len(self.direction) else super().evaluate(t)
        )


def axes(form: Form, side: int, depth: int) -> Rays:
    """The rays that move one variable or more by side·ε. They share their work."""
    along: Rays = functools.cache(lambda *moved: Axes(form, moved, side, depth, along))
    return along
