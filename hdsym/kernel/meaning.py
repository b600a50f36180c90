"""The value of a term, written once for the kernel's three kinds of arithmetic."""

from __future__ import annotations

import contextlib
import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, Generic, TypeVar

from hdsym.kernel import table
from hdsym.kernel.table import Function, Unknown, absolute, floor, im, re, sqrt, unfolded
from hdsym.kernel.terms import IMAGINARY, NIL, NONZERO, ONE, ZERO, Term

N = TypeVar("N", bound=Any)
R = TypeVar("R")


class Undefined(Exception):
    """The term certainly has no value: it divides by zero, or no branch applies."""


class Unreal(Undefined):
    """A step that has to be real certainly is not. Floats give NaN."""


def _each(function: Callable[[Term], R], terms: Iterable[Term], stop: bool | None) -> list[R]:
    """The results, or just the first that is `stop`. What is certain wins over what is unknown."""
    results: list[R] = []
    problems: list[Exception] = []
    for term in terms:
        try:
            results.append(function(term))
        except (Unknown, Undefined) as problem:
            if stop is None and isinstance(problem, Undefined):
                raise
            problems.append(problem)
        else:
            if results[-1] is stop:
                return results[-1:]
    if problems:
        raise next((p for p in problems if isinstance(p, Unknown)), problems[0])
    return results


def _finite(function: Callable[..., R], *args: Any) -> R:
    """∞ is no value, but a function of it may have one, as exp(-∞) has."""
    try:
        return function(*args)
    except Undefined as reason:
        if any(t.op == "undefined" and t.data for t in reason.args):
            raise Unknown("a function is applied to ∞") from None
        raise


def gap(comparison: Term) -> Term:
    a, b = comparison.args
    return a if b is NIL else a - b


class Meaning(ABC, Generic[N]):
    """Evaluates terms to numbers of the type N. With `real`, every step must be real.

    Each method answers for all the points that the numbers stand for, or raises `Unknown`.
    """

    def __init__(self, real: bool) -> None:
        self.real = real
        self.known: dict[Term, N] = {}
        self.failed: dict[Term, Exception] = {}
        self._smooth: dict[tuple[Term, frozenset[Term]], bool] = {}

    @abstractmethod
    def leaf(self, t: Term) -> N:
        """A number, i or a symbol."""

    @abstractmethod
    def rational(self, x: N) -> Fraction | None:
        """The rational number that x is known to be."""

    @abstractmethod
    def is_real(self, x: N) -> bool:
        """Whether x is known to be real."""

    @abstractmethod
    def is_zero(self, x: N) -> bool: ...

    @abstractmethod
    def sign(self, x: N) -> int: ...

    @abstractmethod
    def floor(self, x: N) -> N: ...

    @abstractmethod
    def real_part(self, x: N) -> N: ...

    @abstractmethod
    def power(self, base: N, exponent: N) -> N:
        """On the principal branch. The base is 0 only if the exponent is a natural number."""

    @abstractmethod
    def apply(self, f: Function, args: list[N], real: bool) -> N:
        """An axiom's function, where it is defined. `real` says that the result is."""

    def examined(self, t: Term) -> N:
        """The value of a term whose sign is about to be asked for."""
        return self(t)

    def __call__(self, t: Term) -> N:
        if (x := self.known.get(t)) is None:
            if t in self.failed:
                raise self.failed[t].with_traceback(None)
            try:
                x = self.known[t] = self.evaluate(t)
            except (Unknown, Undefined) as problem:
                self.failed[t] = problem
                raise
        return x

    def evaluate(self, t: Term) -> N:
        if t.op == "undefined" or t.op == "i" and self.real:
            raise Undefined(t) if t.op == "undefined" else Unreal(t)
        if t.op in ("number", "i", "symbol"):
            return self.leaf(t)
        if t.op == "where":
            return self(t.args[1] if self.holds(t.args[0]) else t.args[2])
        if t.op in ("add", "mul"):
            return functools.reduce(getattr(operator, t.op), _each(self, t.args, None))
        args = _finite(_each, self, t.args, None)
        if t.op == "pow":
            return self._power(t, *args)
        if t.op == "call":
            return self._call(t, args)
        if t.op == "floor":
            return self.floor(args[0])
        if t.op == "re":
            return self.real_part(args[0])
        (u,) = t.args
        if t.op == "im":
            return self(NIL if self.is_real(args[0]) else re(-IMAGINARY * u))
        if self.is_real(args[0]):
            side = self.sign(self.examined(u))
            return self(side * u if t.op == "abs" else side + NIL)
        if t.op == "abs":
            return self(sqrt(re(u) ** 2 + im(u) ** 2))
        return self(NIL if self.is_zero(args[0]) else u / absolute(u))

    def _power(self, t: Term, base: N, exponent: N) -> N:
        q = self.rational(exponent)
        if q is not None and q.denominator == 1:
            if q < 0 and self.is_zero(self.examined(t.args[0])):
                raise Undefined(t)
            return self.power(base, exponent)
        self.examined(t.args[0])
        if self.real and self.sign(base) < 0 and not self.is_zero(exponent - self.floor(exponent)):
            raise Unreal(t)
        if not self.is_zero(base):
            return self.power(base, exponent)
        if self.sign(self(re(t.args[1]))) > 0:
            return self(NIL)
        if not self.is_zero(exponent):
            raise Undefined(t)
        return self(ONE)

    def _call(self, t: Term, args: list[N]) -> N:
        f = t.data
        if not self.holds(f.known(*t.args)):
            raise Unknown(f"{f.name} is not in the table for all of these arguments")
        if f.definition:
            return self(unfolded(t))
        real_args = self.real or all(map(self.is_real, args))
        real = real_args and self.holds(f.real(*t.args)) and (self.real or not f.assumption)
        if not self.holds(f.defined(*t.args)):
            raise Undefined(t)
        if self.real and not real:
            raise Unreal(t)
        if f.real_only and not real:
            raise Unknown(f"{f.name} is known only where it is real")
        return self.apply(f, args, real)

    def holds(self, c: Term) -> bool:
        """The truth of a condition. One false part settles `and`, and one true part `or`."""
        if c.op == "compare":
            x = _finite(self.examined, gap(c))
            return (
                int(not self.is_zero(x)) if c.data in (ZERO, NONZERO) else self.sign(x)
            ) in c.data
        if c.op == "not":
            return not self.holds(c.args[0])
        if c.op == "defined":
            return self._is_not_nan(c)
        stop = c.op == "or"
        return stop if stop in _each(self.holds, c.args, stop) else not stop

    def _is_not_nan(self, test: Term) -> bool:
        try:
            self(test.args[0])
        except Unreal:
            return False
        except Undefined:
            if test.data:  # the program looks for trouble, and floats may give ∞ or NaN here
                raise Unknown("a NaN test is applied to a division by zero") from None
            raise
        return True

    def is_smooth(self, t: Term, variables: frozenset[Term]) -> bool:
        """Whether `t`, which has a value, takes the same analytic branches at all points nearby.

        Whatever is under abs, sign, floor or < must be real nearby too.
        """
        if variables.isdisjoint(t.symbols):
            return True
        if (t, variables) not in self._smooth:
            for k, slope in enumerate(t.data.slopes if t.op == "call" else ()):
                if slope is None and not variables.isdisjoint(t.args[k].symbols):
                    raise Unknown(f"{t.data.name} has no formula for its slope in argument {k + 1}")
            stays = self._stays(t, lambda a: self.is_smooth(a, variables))
            if stays and not self.real and (u := table.under_a_cut(t, variables)) is not None:
                stays = self.holds(table.off_the_cut(t, u))
            self._smooth[t, variables] = stays
        return self._smooth[t, variables]

    def _stays(self, t: Term, smooth: Callable[[Term], bool]) -> bool:
        if t.op == "where":
            return smooth(t.args[0]) and smooth(t.args[1 if self.holds(t.args[0]) else 2])
        if t.op in ("and", "or") and (truth := self.holds(t)) == (t.op == "or"):
            with contextlib.suppress(Undefined):  # of a part that did not decide
                return True in _each(lambda c: self.holds(c) == truth and smooth(c), t.args, True)
            return False
        if t.op == "defined" and not self.holds(t):
            return False
        if t.op == "call" and t.data.definition:
            return smooth(unfolded(t))
        if not all(map(smooth, t.args)):
            return False
        if t.op == "call":
            f = t.data  # one that is known only where it is real must stay so
            return self.holds(f.smooth(*t.args)) and (not f.real_only or smooth(f.real(*t.args)))
        if t.op == "compare":
            return not self.is_zero(self(gap(t)))
        if t.op == "pow":
            base, exponent = t.args
            if exponent.op == "number" and exponent.data.denominator == 1:
                return True
            if self.real and self.sign(self(base)) < 0:  # real only while the exponent stays whole
                return smooth(exponent) and smooth(floor(exponent))
            return not self.is_zero(self(base))
        if t.op in ("abs", "sign", "floor"):
            return not self.is_zero(self(t.args[0] - t if t.op == "floor" else t.args[0]))
        return True
