"""Floats in formulas, read as the exact numbers that they round from."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from hdsym.kernel import table
from hdsym.kernel.balls import Balls, precision
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.terms import Term, subterms

Expr: TypeAlias = Any
"""A SymPy expression."""


@functools.cache
def _known() -> list[tuple[Expr, float]]:
    pi, log, sqrt = sp.pi, sp.log, sp.sqrt
    base = [pi, sqrt(pi), sqrt(2 * pi), log(2), log(10), sp.E, pi**2, log(2) ** 2, log(10) ** 2]
    base += [log(2) / log(10), log(2 * pi), log(pi), log(3), sp.EulerGamma, pi ** sp.Rational(3, 2)]
    constants = [sp.S.One, *map(sqrt, (2, 3, 5, 6, 7, 10)), *base, *(1 / c for c in base)]
    return [(c, float(c.evalf(30))) for c in constants]


def _digits(x: float) -> int:
    return len(Decimal(repr(x)).normalize().as_tuple().digits)


def _candidates(x: float, digits: int) -> Iterator[tuple[Expr, Fraction, float]]:
    """Simple multiples of known constants. The simpler, the less likely a chance hit."""
    for constant, value in _known():
        fraction = Fraction(x / value).limit_denominator(10 ** (digits // 3))
        size = abs(fraction.numerator) * fraction.denominator
        if 0 < size < 10 ** (digits // 2 if constant == 1 or digits > 8 else 1.1):
            yield constant, fraction, value
    if digits > 8 and 1 < abs(1 / x) < 1e13:
        yield sp.S.One, Fraction(1, round(1 / x)), 1.0
    for constant, value in _known() if digits > 8 else ():
        yield constant, Fraction(f"{x / value:.{11 if constant == 1 else 7}g}"), value


def _shortest(number: Any) -> str:
    return str(np.format_float_scientific(number, unique=True))


def is_plain(number: Any) -> bool:
    """Whether a float is a short decimal or a short binary fraction, as people type them."""
    x, digits = float(number), int(np.finfo(type(number)).precision)
    short = _digits(float(_shortest(number))) <= digits - (3 if digits > 8 else 0)
    return short or x == int(x) and abs(x) < 2**53 or _is_dyadic(number)


def _is_dyadic(number: Any) -> bool:
    return math.ldexp(math.frexp(number)[0], np.finfo(type(number)).nmant // 5).is_integer()


def recognised(number: Any) -> Expr | None:
    """The exact number that a finite float stands for, if it is plain or has a name."""
    x, digits = float(number), int(np.finfo(type(number)).precision)
    if x == int(x) and abs(x) < 2**53 or _is_dyadic(number):
        return sp.Rational(Fraction(x))
    if is_plain(number):
        return sp.Rational(Fraction(_shortest(number)))
    for constant, fraction, value in _candidates(x, digits) if 1e-300 < abs(x) < 1e300 else ():
        # Two ulps allow for arithmetic such as 2/math.sqrt(math.pi). But 1 + 2e-16 is not 1:
        # a number that floats hold exactly would have been written exactly.
        held = constant == 1 and Fraction(float(fraction)) == fraction
        slack = 0 if held else 1 if digits <= 8 else 8 if constant == 1 else 2
        if abs(float(fraction) * value - x) <= slack * float(np.spacing(type(number)(abs(x)))):
            return constant * sp.Rational(fraction)
    return None


def exact(number: Any) -> Expr:
    """The number that a float is read as, on its own."""
    number = number if isinstance(number, np.floating) else np.float64(number)
    found = recognised(number)
    return sp.Rational(Fraction(_shortest(number))) if found is None else found


def margin(number: Any) -> Fraction:
    """How far a float may be from what was meant.

    Even 1.0 may be 1 + 1e-20. A long one has been through more: 1 - 0.99999 has lost 5 digits.
    """
    size, bits = abs(Fraction(float(number))), int(np.finfo(type(number)).nmant)
    if not _may_be_computed(number):
        return size * 4 / (1 << bits)
    if 2.0**-6 < size * 2**bits < 2**6:  # what rounding leaves of 0, as in sin(π)
        return 2 * size
    return min(max(size, Fraction(1)) / (2 << bits * 3 // 4), size / (1 << bits * 2 // 5))


def _may_be_computed(number: Any) -> bool:
    """Narrow floats have so few digits that a result can look typed: 1 - 0.99 is 0.00999999."""
    narrow = np.finfo(type(number)).nmant < 52 and not _is_dyadic(number)
    return not is_plain(number) or narrow and _digits(float(_shortest(number))) > 4


_UNARY: list[tuple[Callable[[float], float], Callable[[Term], Term]]] = [
    (lambda c: c, lambda c: c),
    (math.sqrt, table.sqrt),
    (lambda c: c * c, lambda c: c**2),
    (lambda c: c**3, lambda c: c**3),
    (lambda c: 1 - c, lambda c: 1 - c),
    (lambda c: 1 + c, lambda c: 1 + c),
    (lambda c: math.log(c) ** 2, lambda c: table.log(c) ** 2),
    (lambda c: math.exp(-c), lambda c: table.exp(-c)),
    (math.log1p, lambda c: table.log(1 + c)),
    *((getattr(math, name), table.TABLE[name]) for name in "log exp sin cos tanh gamma".split()),
]
_BINARY = [operator.mul, operator.truediv, operator.add, operator.sub, operator.pow]


def _combinations(constants: Mapping[Term, float]) -> Iterator[tuple[float, Callable[[], Term]]]:
    for (c, x), (on_float, on_term) in itertools.product(constants.items(), _UNARY):
        with contextlib.suppress(ArithmeticError, ValueError):
            if abs(y := on_float(x)) == 1:  # as tanh(1000) is, in floats
                continue
            yield y, functools.partial(on_term, c)
            for d, z in constants.items():
                yield y * z, lambda c=c, d=d, f=on_term: f(c) * d  # type: ignore[misc]
    for (a, x), (b, y) in itertools.permutations(constants.items(), 2):
        for combine in _BINARY:
            with contextlib.suppress(ArithmeticError):
                if isinstance(z := combine(x, y), float):
                    yield z, functools.partial(combine, a, b)


def made_from(x: float, constants: Mapping[Term, float]) -> Term | None:
    """How a float may have been computed from others, as math.log(1.5) is from 1.5."""
    found = [(y, term) for y, term in _combinations(constants) if y]
    for scale in map(Fraction, "1 -1 2 -2 1/2 -1/2 3 4 1/4".split()):
        for y, term in found:
            for k in (1, -1):
                if abs((y if k > 0 else 1 / y) * float(scale) - x) <= 2 * math.ulp(x):
                    whole = term() if k > 0 else 1 / term()
                    return whole if scale == 1 else scale * whole
    return None


class Floats:
    """The floats of one claim. `as_term` reads a SymPy constant."""

    def __init__(self, as_term: Callable[[Expr], Term]) -> None:
        self.as_term = as_term
        self.readings: dict[str, Term] = {}
        self.margins: dict[Term, Fraction] = {}
        self.long: set[Term] = set()
        """The readings of floats that were surely computed."""
        self.bits = 53
        """The precision of the narrowest floats in use."""
        self.casts: dict[str, str] = {}
        self._unnamed: dict[Term, float] = {}

    def read(self, x: Any, *, typed: bool = False) -> Term:
        """A finite float. One that was `typed` as text was not computed, and has no margin."""
        x = np.float64(x) if isinstance(x, float | np.longdouble) else x
        if str(x) not in self.readings:
            t = self.readings[str(x)] = self.as_term(exact(x))
            if recognised(x) is None:
                self._unnamed[t] = float(x)
        t, self.bits = self.readings[str(x)], min(self.bits, np.finfo(type(x)).nmant + 1)
        if x and not typed:
            self.margins[t] = max(margin(x), self.margins.get(t, Fraction(0)))
            self.long |= {t} if _may_be_computed(x) else set()
        return t

    def narrow(self, name: str, bits: int) -> None:
        """A program stores something in a narrower type."""
        self.bits = min(self.bits, bits)
        self.casts[name] = f"a cast to {name} only rounds, and was read as the identity"

    def read_precise(self, x: Expr) -> Term:
        """A SymPy Float with more digits, or a wider range, than float64 has."""
        t = self.readings[str(x)] = self.as_term(sp.Rational(str(x)))
        self.margins[t] = abs(t.data) * 2**12 / 2**x._prec
        self.long.add(t)
        return t

    def read_rounded(self, x: Expr) -> Term:
        """A SymPy Float with fewer digits than float64, all of whose arithmetic was as coarse."""
        t = self.read(float(str(x)))
        if _digits(float(str(x))) > x._prec * 0.3 - 3:
            self.margins[t] = max(
                self.margins.get(t, Fraction(0)), Fraction(abs(float(x))) * 16 / 2**x._prec
            )
        return t

    def settle(self, terms: Iterable[Term]) -> dict[Term, Term]:
        """Better readings for the floats that have no name, from the other constants of a claim."""
        found = [t for t in subterms(*terms) if not t.symbols]
        waiting = [t for t in self._unnamed if t in found][:12]
        constants, better = dict[Term, float](), dict[Term, Term]()
        for t in found if waiting else ():
            if t not in self._unnamed and (t.op in ("number", "call") or t in self.margins):
                with (
                    contextlib.suppress(table.Unknown, Undefined, TypeError, OverflowError),
                    precision(80),
                ):
                    if (
                        abs(x := float(Balls({})(t))) not in (0, 1, math.inf)
                        and len(constants) < 12
                    ):
                        constants[t] = x
        while waiting:
            readings = ((t, made_from(self._unnamed[t], constants)) for t in waiting)
            t, reading = next(
                ((t, r) for t, r in readings if r is not None), (waiting[0], waiting[0])
            )
            better[t], constants[reading] = reading, self._unnamed[t]
            waiting.remove(t)
            if t in self.long:
                self.margins[reading] = self.margins[t]
                self.long.add(reading)
        self.readings = {text: better.get(t, t) for text, t in self.readings.items()}
        return {t: reading for t, reading in better.items() if reading is not t}
