"""The numbers on which a user's callable is run, to write down what it computes."""

from __future__ import annotations

import functools
import numbers
import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from hdsym.arrays import Array, unwrap, where
from hdsym.arrays.dispatch import UFUNCS, call_function
from hdsym.errors import is_users
from hdsym.fields import Condition, Num, as_objects, compare, is_objects, shape_of, value_of
from hdsym.kernel import table
from hdsym.kernel.terms import Term
from hdsym.numbers.number import Number
from hdsym.reading import NeedsShapes, Unreadable, building
from hdsym.reading.field import CONTEXT, TERMS, as_term, part
from hdsym.reading.scipy_conventions import AS_A_WHOLE
from hdsym.rules import Rule

_ELEMENTWISE = {
    getattr(np, name)
    for name in "where select piecewise clip sinc i0 fix real imag round around".split()
}
_WITHOUT_FORMULA = {
    getattr(np, name)
    for name in """interp angle digitize searchsorted choose isin isclose isreal iscomplex isposinf
    isneginf real_if_close nan_to_num zeros_like ones_like full_like""".split()
}
_PACKING = (np.stack, np.hstack, np.vstack, np.column_stack)
_TESTS = {"isinf": building.is_infinite, "isfinite": building.is_finite}
_FILLED = {np.zeros_like: 0, np.ones_like: 1}
_LOGIC: dict[str, Callable[..., Any]] = {
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": lambda c: not c if isinstance(c, bool) else ~c,
}
_ABOUT_ARRAYS = """shape ndim size T mT sum prod mean var std max min cumsum cumprod trace dot
    any all argmax argmin argsort nonzero reshape ravel flatten transpose swapaxes squeeze repeat
    take diagonal item tolist"""


class Stop(BaseException):
    """Carries an `Unreadable` out through any `except Exception` in the user's code."""


def stop(reason: Unreadable) -> NoReturn:
    if (context := CONTEXT.get(None)) is None:  # the number was kept from a reading that is over
        raise reason
    context.habits.stopped = reason
    raise Stop(reason)


def _called_by_user() -> bool:
    """Whether the method that calls this was called from the user's code."""
    return is_users(sys._getframe(2).f_globals)


def traced(x: Num) -> Num:
    """A term as a `Traced`. Anything else stays as it is."""
    x = unwrap(x) if isinstance(x, Array) and not x.shape else x
    return Traced(x) if isinstance(x, Term) else x


def _to_sympy(t: Term) -> Any:
    context = CONTEXT.get()
    context.habits.uses_sympy = True
    return context.expressions.shown(t)


def _operand(x: Num) -> Num:
    """A scalar as a `Traced`, unless it is one, or has derivatives."""
    scalar = not isinstance(x, Number | Array | list | tuple) and not shape_of(x)
    return Traced(as_term(x)) if scalar else x


def _entry(x: Num) -> Num:
    """An array's entry as an operand that is traced, so that a ufunc on constants is read too."""
    return x if isinstance(x, Condition | bool | np.bool_) else _operand(x)


def _is_array(x: Num) -> bool:
    return isinstance(x, list | tuple) or isinstance(x, np.ndarray) and x.ndim > 0


def _as_array(x: Num) -> Any:
    return np.asarray(x) if isinstance(x, list | tuple | np.ndarray) else as_objects(x)


def _entry_by_entry(function: Callable[..., Num], args: Sequence[Num]) -> Any:
    """One of NumPy's own arrays, with a traced number in each entry, or with truth values."""
    entries = np.broadcast(*map(_as_array, args))
    results = np.fromiter((function(*entry) for entry in entries), object, entries.size)
    truths = all(isinstance(y, Condition | bool | np.bool_) for y in results)
    return results.reshape(entries.shape).astype(bool if truths else object)


def in_an_array(x: Num) -> Num:
    """Of a float, NumPy makes an array without axes, which `+=` changes under each name."""
    if type(x := traced(x)) is Traced:
        x = Traced(x._value)
        x._is_an_array = True
    return x


class Shape:
    """What `np.shape` gives for a traced number. It can size a new array, but not be looked at."""

    def _measured(self, *args: Any, **options: Any) -> NoReturn:
        stop(NeedsShapes("numpy.shape"))

    __len__ = __iter__ = __getitem__ = __index__ = __array__ = __getattr__ = _measured
    __eq__ = __lt__ = __le__ = __gt__ = __ge__ = __hash__ = __repr__ = _measured
    __add__ = __radd__ = __mul__ = __rmul__ = _measured


class Traced(Number):
    """A term that NumPy's, SciPy's and hdsym's functions accept, as they would one float."""

    __slots__ = ("_is_an_array", "_value")
    _value: Term
    _op_priority = 100.0  # so that sympy.pi * x comes here, before SymPy can simplify it

    def __init__(self, value: Term) -> None:
        self._value, self.tag, self._is_an_array = value, 0, False

    def _apply(self, rule: Rule, args: tuple[Num, ...]) -> Num:
        if any(map(_is_array, args)) and not any(isinstance(a, Array) for a in args):
            if not shape_of(self):
                return _entry_by_entry(lambda *entry: self._apply(rule, entry), args)
        if self._meets_an_array(args):
            return self._arrays.apply_rule(rule, args)
        if shape_of(self):  # the contents of one of hdsym's arrays
            values = [value_of(a) for a in args]
            return Traced(_entry_by_entry(lambda *xs: as_term(rule(*map(as_term, xs))), values))
        return traced(rule(*map(as_term, args)))

    def _apply_linear(self, op: Any, args: tuple[Num, ...]) -> Num:
        plain = [x._value if type(x) is Traced else x for x in args]
        result = op(*plain)
        return Traced(result if shape_of(result) else as_term(result))

    def _apply_bilinear(self, op: Any, a: Num, b: Num) -> Num:
        return self._apply_linear(op, (a, b))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Num, **options: Any) -> Num:
        name = ufunc.__name__
        if method != "__call__" or ufunc.signature:
            stop(NeedsShapes(name if ufunc.signature else f"{name}.{method}"))
        if is_objects(out := options.get("out", [None])[0]) and len(options) == 1:  # as in y *= x
            out[...] = ufunc(*args)
            return out
        if options.keys() - {"dtype"} or np.dtype(options.get("dtype", float)).kind not in "fc":
            stop(Unreadable(f"{name} with {', '.join(options)}= cannot be read"))
        if any(map(_is_array, args)):
            return _entry_by_entry(
                lambda *entry: self.__array_ufunc__(ufunc, method, *map(_entry, entry)), args
            )
        family, _, logic = name.partition("_")
        if name == "invert" or family == "logical" or family == "bitwise" and logic in _LOGIC:
            if family != "logical" and not all(
                isinstance(a, Condition | bool | np.bool_) for a in args
            ):
                stop(Unreadable(f"{name} of a number cannot be read"))
            return _LOGIC[logic or "not"](*map(_truth, args))
        if name in _TESTS:
            return TERMS.condition(_TESTS[name](as_term(args[0])))
        if name in ("absolute", "conjugate"):
            return getattr(_operand(args[0]), "__abs__" if name == "absolute" else name)()
        if name in AS_A_WHOLE:
            return Traced(AS_A_WHOLE[name](*map(as_term, args)))
        if name not in UFUNCS:
            stop(Unreadable(f"there is no formula for {name}"))
        return traced(UFUNCS[name](*map(_operand, args)))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Num:
        if function in _FILLED or function is np.full_like:
            kind = np.dtype(options.get("dtype") or float).kind
            if (
                len(args) <= 2 - (function in _FILLED)
                and not options.keys() - {"dtype"}
                and kind == "f"
            ):
                return in_an_array(as_term(_FILLED[function] if function in _FILLED else args[1]))
        if function in (np.copy, np.atleast_1d) and len(args) == 1:
            return self if self._is_an_array and function is not np.copy else in_an_array(self)
        if function is np.nan_to_num and len(args) == 1 and not options:
            return traced(where(np.isnan(self), _operand(0), self))
        if function is np.polyval:
            return functools.reduce(lambda total, c: total * args[1] + c, args[0], 0)
        if function is np.shape:
            return Shape()
        if function in _PACKING and args and not options.keys() - {"axis"}:
            return function([_as_array(x) for x in args[0]], *args[1:], **options)
        if function in _WITHOUT_FORMULA or options.get("out") is not None:
            stop(Unreadable(f"this use of numpy.{function.__name__} cannot be read"))
        if function not in _ELEMENTWISE:
            stop(NeedsShapes(f"numpy.{function.__name__}"))
        result = traced(call_function(function, args, options))
        return in_an_array(result) if function in (np.where, np.select, np.piecewise) else result

    def __getitem__(self, key: Any) -> NoReturn:
        stop(NeedsShapes("an index"))

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        stop(NeedsShapes("an index"))

    def __len__(self) -> NoReturn:
        raise NeedsShapes("len")  # NumPy asks too, and takes an error to mean a scalar

    def __matmul__(self, other: Any) -> NoReturn:
        stop(NeedsShapes("@"))

    __rmatmul__ = __matmul__

    def __float__(self) -> NoReturn:
        stop(
            Unreadable(
                "a function works on floats only: it converts its argument to a plain number"
            )
        )

    __complex__ = __int__ = __index__ = __float__

    def astype(self, dtype: Any, copy: bool = True) -> Num:
        if np.dtype(dtype).kind not in "fO":
            stop(Unreadable(f"a cast to {np.dtype(dtype)} cannot be read"))
        return self.copy() if copy else self

    def copy(self) -> Num:
        return in_an_array(self) if self._is_an_array else self

    __copy__ = copy

    @property
    def real(self) -> Num:
        return Traced(part("re", self._value))

    @property
    def imag(self) -> Num:
        return Traced(part("im", self._value))

    def __abs__(self) -> Num:
        return Traced(part("abs", self._value))

    def conjugate(self) -> Num:
        return Traced(table.conjugate(self._value)) if TERMS.is_complex(self._value) else self

    conj = conjugate

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """To `isinstance` in the user's code, this is the kind of number that it stands for."""
        if user_asks_type():
            if context := CONTEXT.get(None):
                context.habits.asks_type = True
                if context.poses_as:
                    return context.poses_as
            return complex if TERMS.is_complex(self._value) else float
        return Traced

    def _sympy_(self) -> Any:
        return _to_sympy(self._value)

    def __repr__(self, spec: str = "") -> str:
        if (context := CONTEXT.get(None)) and _called_by_user():
            context.habits.spells = True
        return "⟨a number that is being traced⟩"

    __str__ = __format__ = __repr__


def user_asks_type() -> bool:
    """For a `__class__` property: whether it is read for the user's `isinstance` or `isscalar`."""
    frame = sys._getframe(2)
    asker = (frame.f_back if frame.f_code.co_name == "__instancecheck__" else frame) or frame
    # NumPy's dispatch asks too, from C, while the user's frame is the latest.
    by_name = not {"isinstance", "__class__"}.isdisjoint(asker.f_code.co_names)
    return by_name and (is_users(asker.f_globals) or asker.f_code.co_name == "isscalar")


def _about_arrays(name: str) -> property:
    def get(self: Traced) -> Any:
        if _called_by_user():
            stop(NeedsShapes(f".{name}"))
        return getattr(super(Traced, self), name)

    return property(get)


for _name in _ABOUT_ARRAYS.split():
    setattr(Traced, _name, _about_arrays(_name))


def _giving_way(name: str) -> Callable[[Traced, Any], Any]:
    """As a float does, a traced number leaves an operator to a class of the user's that has it."""
    own = getattr(Number, f"__{name}__")

    def method(self: Traced, other: Any) -> Any:
        is_theirs = hasattr(type(other), f"__r{name}__") and not isinstance(other, _OPERANDS)
        if is_theirs and type(other).__module__.partition(".")[0] not in ("sympy", "mpmath"):
            return NotImplemented
        return own(self, other)

    return method


_OPERANDS = Number, Condition, Term, numbers.Number, np.generic, np.ndarray, list, tuple
for _name in ("add", "sub", "mul", "truediv", "pow"):
    setattr(Traced, f"__{_name}__", _giving_way(_name))


def _in_place(name: str) -> Callable[[Traced, Any], Any]:
    def method(self: Traced, other: Any) -> Any:
        result = getattr(operator, name)(self, other)
        if not self._is_an_array or type(result) is not Traced:
            return result
        self._value = result._value
        return self

    return method


for _name in ("add", "sub", "mul", "truediv", "pow", "mod", "floordiv"):
    setattr(Traced, f"__i{_name}__", _in_place(_name))


def _truth(x: Any) -> Any:
    return x if isinstance(x, Condition) else compare("ne", x, 0) if type(x) is Traced else bool(x)


class Test(Condition):
    """A comparison of traced numbers. `if` follows it both ways, and arithmetic takes 1 or 0."""

    _op_priority = Traced._op_priority

    def __bool__(self) -> bool:
        return CONTEXT.get().branch(self.truth)

    def indicator(self) -> Num:
        return Traced(building.as_number(self.truth))

    def __invert__(self) -> Test:
        return Test(self.field, building.negated(self.truth))

    def __xor__(self, other: Any) -> Any:
        return (
            self & ~other | ~self & other if isinstance(other, Test) else ~self if other else self
        )

    __rxor__ = __xor__

    def __int__(self) -> int:
        return int(bool(self))

    __index__ = __int__

    def __float__(self) -> float:
        return float(bool(self))

    def astype(self, dtype: Any) -> Any:
        kind = np.dtype(dtype)
        if kind.kind != "b" and (kind.kind not in "if" or kind.kind == "i" and kind.itemsize < 4):
            stop(Unreadable(f"arithmetic in {kind} may wrap around"))
        return self if kind.kind == "b" else self.indicator()

    def __array_ufunc__(self, *call: Any, **options: Any) -> Num:
        return self.indicator().__array_ufunc__(*call, **options)

    def __array_function__(self, *call: Any) -> Num:
        if call[0] is np.where and len(call[2]) == 3 and call[2][0] is self:
            return in_an_array(where(self, *map(_operand, call[2][1:])))
        return self.indicator().__array_function__(*call)

    def __getattr__(self, name: str) -> Any:
        if name in _ABOUT_ARRAYS.split():
            stop(NeedsShapes(f".{name}"))
        raise AttributeError(name)

    def _sympy_(self) -> Any:
        return _to_sympy(self.truth)


def _on_indicator(name: str) -> Callable[..., Any]:
    return lambda self, *others: getattr(self.indicator(), name)(*others)


for (
    _name
) in "add radd sub rsub mul rmul truediv rtruediv pow rpow neg abs eq ne lt le gt ge".split():
    setattr(Test, f"__{_name}__", _on_indicator(f"__{_name}__"))
