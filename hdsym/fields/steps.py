"""The field of numbers not yet known: computing with them writes down a straight-line program."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hdsym.errors import BranchError, UnsupportedError
from hdsym.fields.base import Box, Condition, Field, Formula, Num
from hdsym.fields.floats import FLOATS, NUMPY_NAMES, SCIPY_NAMES, small_power
from hdsym.fields.zero import ZERO, Perturbation

RELATIONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_EVERYWHERE = frozenset("input + - * neg sin cos tanh atan abs exp".split())


class Listing:
    """The steps of one program. A step that is asked for twice is made once."""

    def __init__(self) -> None:
        self._steps: dict[tuple[Any, ...], Step] = {}

    def input(self, name: str) -> Step:
        """A number that the program will be given."""
        return self.step("input", name)

    def step(self, op: str, *args: Any) -> Step:
        """The step that applies `op` to steps and constants."""
        names = [str(a.index) if isinstance(a, Step) else f"={a!r}" for a in args]
        key = (op, *(sorted(names) if op in ("+", "*") else names))
        if key not in self._steps:
            self._steps[key] = Step(self, len(self._steps), op, args)
        return self._steps[key]


def _constant(x: Any) -> Any:
    if isinstance(x, Step):
        return x
    if isinstance(x, Condition):
        return x.indicator()
    if isinstance(x, complex):
        raise UnsupportedError("generated code is for real numbers; use hd.gradient or hd.hessian")
    return float(x)


def _operator(function: Formula, *, reflected: bool = False) -> Formula:
    def method(self: Step, other: Any) -> Any:
        if isinstance(other, Box | Perturbation | np.ndarray):
            return NotImplemented
        other = _constant(other)
        return function(other, self) if reflected else function(self, other)

    return method


def _made(op: str, *args: Any) -> Step:
    return next(a for a in args if isinstance(a, Step)).listing.step(op, *args)


def _is(op: str, x: Any) -> bool:
    return isinstance(x, Step) and x.op == op


def _equals(x: Any, number: float) -> bool:
    return not isinstance(x, Step) and bool(x == number)


def _guarded(live: Step, x: Any) -> Step:
    """`x` where `live` holds and the exact zero elsewhere. Products go inside, to keep it so."""
    if _is("guard", x):
        live, x = live & x.args[0], x.args[1]
    return live.listing.step("guard", live, x)


def _add(a: Any, b: Any) -> Any:
    if _equals(a, 0) or _equals(b, 0):
        return b if _equals(a, 0) else a
    if _is("guard", a) and _is("guard", b):
        if a.args[0] is b.args[0]:
            return _guarded(a.args[0], a.args[1] + b.args[1])
        return _guarded(a.args[0] | b.args[0], _made("+", a, b))
    if _is("neg", b):
        return _made("-", a, b.args[0])
    return _made("-", b, a.args[0]) if _is("neg", a) else _made("+", a, b)


def _multiply(a: Any, b: Any) -> Any:
    for one, other in ((a, b), (b, a)):
        if _equals(one, 1) or _equals(one, -1):
            return other if _equals(one, 1) else -other
        if _equals(one, 0) and other.has_no_pole:
            return 0.0
        if _is("guard", one):
            return _guarded(one.args[0], one.args[1] * other)
        if _is("neg", one):
            return -(one.args[0] * other)
    return _made("*", a, b) if isinstance(b, Step) else _made("*", b, a)


def _subtract(a: Any, b: Any) -> Any:
    if _equals(a, 0):  # which is not -b: the sign of a zero decides atan2 and 1/x
        return _made("-", a, b)
    return a + -b if isinstance(b, Step) or b <= 0 else _made("-", a, b)


def _divide(a: Any, b: Any) -> Any:
    if _is("neg", a):
        return -(a.args[0] / b)
    return a if _equals(b, 1) else _made("/", a, b)


def _power(x: Any, y: Any) -> Any:
    if _equals(y, 0):
        return 1.0
    result = None if isinstance(y, Step) else small_power(x, y)
    return _made("power", x, y) if result is None else result


def _times(a: Any, b: Any) -> Any:
    if not isinstance(a, Step):
        return a * b if a else 0.0
    return (
        a * b
        if isinstance(b, float) and math.isfinite(b)
        else _made("where", _made("==", a, 0.0), 0.0, a * b)
    )


class Step:
    """One operation on earlier steps and constants."""

    __slots__ = ("args", "has_no_pole", "index", "listing", "op")

    def __init__(self, listing: Listing, index: int, op: str, args: tuple[Any, ...]) -> None:
        self.listing, self.index, self.op, self.args = listing, index, op, args
        # 0 times such a step is 0. Any other step may be NaN or ∞, which must not get lost.
        self.has_no_pole: bool = op in _EVERYWHERE and all(
            getattr(a, "has_no_pole", True) for a in args
        )

    __add__ = __radd__ = _operator(_add)
    __mul__ = __rmul__ = _operator(_multiply)
    __sub__, __rsub__ = _operator(_subtract), _operator(_subtract, reflected=True)
    __truediv__, __rtruediv__ = _operator(_divide), _operator(_divide, reflected=True)
    __pow__, __rpow__ = _operator(_power), _operator(_power, reflected=True)

    def __neg__(self) -> Any:
        if self.op == "guard":
            return _guarded(self.args[0], -self.args[1])
        return self.args[0] if self.op == "neg" else _made("neg", self)

    def __and__(self, other: Step) -> Step:
        return self if self is other else _made("&", self, other)

    def __or__(self, other: Step) -> Step:
        return self if self is other else _made("|", self, other)

    def __invert__(self) -> Any:
        return self.args[0] if self.op == "logical_not" else _made("logical_not", self)

    def __bool__(self) -> bool:
        raise BranchError

    def _no_order(self, other: Any) -> Any:
        raise BranchError

    __lt__ = __le__ = __gt__ = __ge__ = _no_order


class Steps(Field):
    """Follows the float field, branch for branch, so that generated code gives its results."""

    rounds = symbolic = True

    def compare(self, relation: str, a: Num, b: Num) -> Any:
        return Condition(self, _made(RELATIONS[relation], a, b))

    def select(self, truth: Any, a: Num, b: Num) -> Num:
        if a is ZERO or b is ZERO:
            return (
                a
                if a is b
                else _guarded(truth, _constant(a))
                if b is ZERO
                else _guarded(~truth, _constant(b))
            )
        a, b = _constant(a), _constant(b)
        if _is("guard", a) or _is("guard", b):
            live_a = truth & a.args[0] if _is("guard", a) else truth
            live_b = ~truth & b.args[0] if _is("guard", b) else ~truth
            return _guarded(live_a | live_b, _made("where", truth, a, b))
        return a if a is b else _made("where", truth, a, b)

    def is_undefined(self, x: Num) -> Any:
        return False

    def series_terms(self, x: Num) -> int:
        return FLOATS.series_terms(x)


def _call(name: str) -> Formula:
    return lambda *args: _made(name, *args)


STEPS = Steps(
    "generated code",
    _constant,
    {name: _call(name) for name in (*NUMPY_NAMES, *SCIPY_NAMES)}
    | {"pi": lambda: math.pi, "power": _power, "times": _times},
    rank=50,
)
