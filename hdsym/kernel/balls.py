"""Terms at one point: exact while they are rational, and otherwise in Arb's ball arithmetic."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from flint import acb, arb, ctx, fmpq

from hdsym.kernel.meaning import Meaning, Unreal
from hdsym.kernel.table import Function, Unknown
from hdsym.kernel.terms import Term

Ball: TypeAlias = Any
"""An fmpq, an arb or an acb."""

BITS = (96, 512, 4096)
"""The precisions that are tried in turn."""

_MOST_BITS = 40_000
_fraction = functools.lru_cache(maxsize=256)(Fraction)
_PRECISION = threading.RLock()  # FLINT has one precision for all threads


class Imprecise(Unknown):
    """The balls are too wide to tell."""


@contextlib.contextmanager
def precision(bits: int) -> Iterator[None]:
    with _PRECISION, ctx.workprec(bits):
        yield


def to_flint(q: Fraction | int) -> fmpq:
    return fmpq(q.numerator, q.denominator)


def to_fraction(q: fmpq) -> Fraction:
    return _fraction(int(q.p), int(q.q))


def _by_arb(function: Callable[..., Ball], args: list[Ball]) -> Ball:
    """In real balls if those can do it, since only then is the imaginary part exactly 0."""
    for kind in (acb,) if any(isinstance(a, acb) for a in args) else (arb, acb):
        with contextlib.suppress(AttributeError):  # each kind lacks a few functions
            if (value := function(*map(kind, args))).is_finite():
                return value
    raise Imprecise("Arb gives no finite value")


class Balls(Meaning[Ball]):
    """The values of terms where the symbols are those of `point`."""

    def __init__(self, point: Mapping[Term, Ball], real: bool = False) -> None:
        super().__init__(real)
        self.known.update(point)

    def evaluate(self, t: Term) -> Ball:
        if t.op == "call" and t.data.definition and t.data.ball:  # the definition would cancel
            x = self.apply(t.data, [self(a) for a in t.args], False)
        else:
            x = super().evaluate(t)
        if isinstance(x, fmpq):
            return x if x.height_bits() < _MOST_BITS else arb(x)
        if not x.is_finite():
            raise Imprecise("a number is out of range")
        if isinstance(x, acb) and not x.imag.is_zero():
            if self.real and not self.is_zero(x.imag):
                raise Unreal
            return x
        x = x.real
        return x.fmpq() if x.is_integer() and abs(x) < 2**64 else x

    def leaf(self, t: Term) -> Ball:
        if t.op == "symbol":
            raise Unknown(f"{t.data.name} has no value")
        return acb(0, 1) if t.op == "i" else to_flint(t.data)

    def rational(self, x: Ball) -> Fraction | None:
        return to_fraction(x) if isinstance(x, fmpq) else None

    def is_real(self, x: Ball) -> bool:
        return not isinstance(x, acb)

    def is_zero(self, x: Ball) -> bool:
        if isinstance(x, fmpq) or x.is_zero():
            return bool(x == 0)
        if not x.is_finite() or x.contains(0):
            raise Imprecise("a ball holds 0")
        return False

    def sign(self, x: Ball) -> int:
        if isinstance(x, acb) and not self.is_zero(x.imag):
            raise Unknown("a number that is not real has no sign")
        x = self.real_part(x)
        return 0 if self.is_zero(x) else 1 if x > 0 else -1

    def floor(self, x: Ball) -> Ball:
        if isinstance(x, fmpq):
            return fmpq(x.floor())
        if isinstance(x, acb) or not abs(x) < 2**4000 or x.floor().unique_fmpz() is None:
            raise Imprecise("a ball holds an integer, or is not real")
        return fmpq(x.floor().unique_fmpz())

    def real_part(self, x: Ball) -> Ball:
        return x.real if isinstance(x, acb) else x

    def power(self, base: Ball, exponent: Ball) -> Ball:
        if isinstance(exponent, fmpq):
            p, q = int(exponent.p), int(exponent.q)
            if isinstance(base, fmpq) and base.height_bits() * abs(p) < _MOST_BITS:
                if q == 1:
                    return base**p
                if base > 0 and q < 100:
                    root = fmpq(base.p.root(q), base.q.root(q))
                    if root**q == base:
                        return root**p
            if q == 1 and abs(p) < 2**60:
                return (acb(base) ** p) if p else fmpq(1)
        return _by_arb(lambda a, b: a**b, [base, exponent])

    def apply(self, f: Function, args: list[Ball], real: bool) -> Ball:
        # No call of Arb can be interrupted, and for large arguments some take minutes.
        reach = 10**5 if f.assumption else 2**20_000
        if f.ball is None or not all(abs(a) < (reach if a is args[-1] else 1000) for a in args):
            raise Unknown(f"Arb cannot evaluate {f.name} here")
        value = _by_arb(f.ball, args)
        return value.real if real and not f.assumption else value
