"""What every number with derivatives shares: operators, comparisons, and refusing to be a float."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable
from contextvars import ContextVar
from fractions import Fraction
from typing import Any, ClassVar, NoReturn, Protocol

import numpy as np

from hdsym.errors import NeedsFloats, UnsupportedError, warn
from hdsym.fields import (
    Box,
    Num,
    Perturbation,
    compare,
    field_of,
    holds_anywhere,
    shape_of,
    value_of,
)
from hdsym.numbers.loops import after_comparing
from hdsym.numbers.scope import CLOSE_CALLS, has_real_inputs, is_running, note_comparison
from hdsym.rules import Rule
from hdsym.rules.arithmetic import add, divide, hypot, multiply, negative, power, subtract
from hdsym.rules.linear import RealPart
from hdsym.rules.piecewise import absolute, ceil, floor, floor_divide, mod, real, rint


class Arrays(Protocol):
    """What numbers need from `hdsym.arrays`, which is built on them and fills this in.

    It also gives every number NumPy's dispatch methods, and those of an ndarray.
    """

    def apply_rule(self, rule: Rule, args: tuple[Num, ...]) -> Num: ...
    def wrap(self, data: Num) -> Num: ...
    def unwrap(self, x: Num) -> Num: ...
    def by_hand(self, kind: Any, parts: tuple[Num, ...]) -> Num: ...


def _operator(rule: Rule) -> Callable[[Number, Num], Num]:
    routes = rule.routes

    def method(self: Number, other: Num) -> Num:
        if isinstance(other, Perturbation):
            return NotImplemented
        return routes[type(self), type(other)](self, other)

    return method


def _reflected(rule: Rule) -> Callable[[Number, Num], Num]:
    routes = rule.routes
    return lambda self, other: routes[type(other), type(self)](other, self)


NUMPY_TRUTHS = ContextVar("numpy_truths", default=False)
"""Whether a comparison of scalars gives NumPy's bool. Python's has no `~`, and NumPy's no `-`."""


def _truth(x: Any) -> Any:
    return np.bool_(x) if type(x) is bool and NUMPY_TRUTHS.get() else x


def ordered(relation: str, a: Num, b: Num) -> Any:
    """`a < b` for "lt" and so on, where the user's code asks."""
    truth = compare(relation, a, b)
    after_comparing(a, b, truth, is_close=note_comparison(a, b))
    return _truth(truth)


def _comparison(relation: str) -> Callable[[Number, Num], Any]:
    return lambda self, other: ordered(relation, self, self._arrays.unwrap(other))


EQUAL = (
    "== is true of a perturbed number here, but not beside this point; "
    "a branch that is taken only here has the wrong derivative"
)


class Number(Box):
    """The operators. None holds a formula: each calls its rule."""

    __slots__ = ()
    _arrays: ClassVar[Arrays]
    __pandas_priority__ = 5000  # so that a column leaves its operators to ours

    __add__, __radd__ = _operator(add), _reflected(add)
    __sub__, __rsub__ = _operator(subtract), _reflected(subtract)
    __mul__, __rmul__ = _operator(multiply), _reflected(multiply)
    __truediv__, __rtruediv__ = _operator(divide), _reflected(divide)
    __mod__, __rmod__ = _operator(mod), _reflected(mod)
    __pow__ = _operator(power)
    __lt__, __le__ = _comparison("lt"), _comparison("le")
    __gt__, __ge__ = _comparison("gt"), _comparison("ge")

    def __rpow__(self, base: Num) -> Num:
        caller = sys._getframe(1)
        if caller.f_code is Fraction.__pow__.__code__:
            # Fraction.__pow__ rounds its base to a float before it asks the exponent.
            base = caller.f_locals[caller.f_code.co_varnames[0]]
        return power(base, self)

    def __floordiv__(self, other: Num) -> Num:
        return floor_divide(self, other)

    def __rfloordiv__(self, other: Num) -> Num:
        return floor_divide(other, self)

    def __divmod__(self, other: Num) -> tuple[Num, Num]:
        return self // other, self % other

    def __rdivmod__(self, other: Num) -> tuple[Num, Num]:
        return other // self, other % self

    def __neg__(self) -> Num:
        return negative(self)

    def __pos__(self) -> Num:
        return multiply(self, 1)

    def __abs__(self) -> Num:
        return hypot(self.real, self.imag) if self._has_parts else absolute(self)

    def __floor__(self) -> Num:
        return floor(self)

    def __ceil__(self) -> Num:
        return ceil(self)

    def __round__(self, digits: int = 0) -> Num:
        return (
            rint(self * 10**digits) / 10**digits
            if digits >= 0
            else rint(self / 10**-digits) * 10**-digits
        )

    def __eq__(self, other: object) -> Any:
        """Compares values, and warns if they are equal: the perturbation would break the tie."""
        try:
            equal = compare("eq", self, self._arrays.unwrap(other))
        except UnsupportedError:
            raise
        except TypeError:
            if isinstance(other, numbers.Number):  # such as a Decimal, which a float can equal
                raise
            return NotImplemented
        if other is not self:
            self._note_tie(equal)
        return _truth(equal)

    def __ne__(self, other: object) -> Any:
        equal = self.__eq__(other)
        if equal is NotImplemented:
            return equal
        return not equal if isinstance(equal, bool) else ~equal

    def __bool__(self) -> bool:
        return bool(self != 0)

    __hash__ = None  # type: ignore[assignment]  # a cache keyed by value would drop perturbations

    def __float__(self) -> NoReturn:
        raise NeedsFloats(
            "converting to a plain number would drop the derivative. Use np.exp or hd.exp in "
            "place of math.exp, np.zeros_like(x) in place of a float array, and no float()"
        )

    __complex__ = __int__ = __float__

    def _sympy_(self) -> NoReturn:
        import sympy

        hint = TypeError(
            "SymPy's functions would drop the derivative. Use hd.sin for sympy.sin, and so on"
        )
        raise sympy.SympifyError(type(self).__name__, hint)

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def _has_parts(self) -> bool:
        """Whether this is a complex function of real inputs. `real` refuses other complex ones."""
        values = value_of(self)
        is_complex = (
            type(values) is not float and field_of(values).rounds and np.iscomplexobj(values)
        )
        return bool(is_complex) and has_real_inputs(self)

    @property
    def real(self) -> Num:
        if not self._has_parts:
            return real(self)
        return self._arrays.wrap(RealPart(self.shape)(self._arrays.unwrap(self)))

    @property
    def imag(self) -> Num:
        return (-1j * self).real if self._has_parts else 0 * self.real + 0

    def conjugate(self) -> Num:
        return self.real - 1j * self.imag if self._has_parts else real(self)

    def _note_tie(self, equal: Any) -> None:
        if holds_anywhere(equal):
            CLOSE_CALLS.ties += 1
            warn(EQUAL)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if is_running(self):
            raise UnsupportedError(
                "a number that is pickled, as for another process, would lose its derivative. "
                "Use a loop or threads inside the function, or call the driver in each process"
            )
        return super().__reduce_ex__(protocol)

    def __copy__(self) -> Num:
        return self

    def __deepcopy__(self, memo: Any) -> Num:
        return self.__copy__()

    def _meets_an_array(self, args: tuple[Num, ...]) -> bool:
        """Whether this is a scalar that has to be broadcast first."""
        if any(isinstance(value_of(a), complex) for a in args):
            CLOSE_CALLS.oddities += 1
        return not shape_of(self) and any(
            not isinstance(a, Box | np.generic)
            and hasattr(a, "__array__")
            or isinstance(a, list | tuple)
            or shape_of(a)
            for a in args
        )

    def _owns(self, x: Num) -> bool:
        return isinstance(x, Box) and x.tag == self.tag
