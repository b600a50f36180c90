"""The callables of an elementwise rule, made to work on every field."""

from __future__ import annotations

import functools
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy as sp

from hdsym.arrays import unwrap, where
from hdsym.arrays.primitives import broadcast
from hdsym.errors import UnsupportedError, is_deliberate, warn
from hdsym.fields import (
    Box,
    Formula,
    Num,
    common_field,
    compare,
    elementwise,
    holds_anywhere,
    shape_of,
    top_box,
    value_of,
)
from hdsym.numbers import Dual
from hdsym.numbers.number import Number
from hdsym.numbers.scope import Scope
from hdsym.proof.clock import Clock, OutOfTime
from hdsym.reading import Unreadable
from hdsym.reading.callables import read_callable, run_inside, state_of
from hdsym.reading.expressions import Expressions
from hdsym.reading.field import TERMS
from hdsym.reading.traced import stop
from hdsym.rules import Rule
from hdsym.rules.branches import UNDERFLOW
from hdsym.rules.core import Caveat, parameter_names
from hdsym.verification.interpret import interpret

_SECONDS_TO_READ = 10
"""A loop that tests for convergence has a formula too, but no one can wait for it."""
_ONE_SIDED = "the gradient of {} has a branch at this point, so its Hessian is that of one side"
_NO_THIRD = "a derivative of {} has a branch or a kink here, so higher orders may be wrong"


def elementwise_rule(
    name: str, value: Formula, gradient: Any, hessian: Any, domain: str, where: Formula | None
) -> Rule:
    given = callables_in([value, gradient, hessian, where])
    n = len(next(filter(None, map(parameter_names, given)), "x"))
    new = Rule(name, value, (), (), arity=n, domain=domain, where=where)
    portable = functools.partial(_Portable, rule=new)
    own_value, slopes = portable(value, 0, 1), [portable(gradient, i, n) for i in range(n)]
    inside = [portable(_indicator(where), 0, 1)] if where else []
    new.source, new.formula, new.slopes = (
        (value, gradient, hessian),
        own_value,
        [*map(_given, slopes)],
    )
    new.curvatures = [
        [
            _derived(slopes[i], inside, j)
            if hessian is None
            else _given(portable(hessian, i * n + j, n * n))
            for j in range(n)
        ]
        for i in range(n)
    ]
    if hessian is None:
        new.hessian_caveat = Caveat(
            lambda *args: [t for tie in _ties(slopes + inside, args) for t in np.ravel(tie)],
            _ONE_SIDED.format(name),
        )
    if where is not None:
        new.caveat = Caveat(
            _outside(*inside),
            "{name} is used outside the region `where` that it was defined for",
        )
    return new


def callables_in(parts: Sequence[Any]) -> Iterator[Formula]:
    for part in parts:
        if isinstance(part, list | tuple):
            yield from callables_in(part)
        elif callable(part):
            yield part
        elif part is not None:
            raise TypeError(
                f"a rule is made of functions, such as lambda x: 2 * x, but got {part!r}"
            )


class _ForNumPy(Number):
    """Any field's number, in a form that NumPy's and SciPy's functions accept."""

    __slots__ = ("_value",)
    _value: Num

    def __init__(self, value: Num) -> None:
        self._value, self.tag = value, 0

    @staticmethod
    def plain(x: Num) -> Num:
        return x._value if isinstance(x, _ForNumPy) else x

    def _apply(self, rule: Rule, args: tuple[Num, ...]) -> Num:
        if self._meets_an_array(args):
            return self._arrays.apply_rule(rule, args)
        return _ForNumPy(rule(*map(self.plain, args)))

    def _apply_linear(self, op: Any, args: tuple[Num, ...]) -> Num:
        return _ForNumPy(op(*map(self.plain, args)))

    def _apply_bilinear(self, op: Any, a: Num, b: Num) -> Num:
        return self._apply_linear(op, (a, b))


class _Portable:
    """One entry of a user's callable, made to work on every field.

    The callable itself runs wherever it can. One that is written with NumPy's functions gets
    numbers that they accept; one written with SymPy's has its formula run instead.
    """

    def __init__(self, function: Any, place: int, count: int, rule: Rule) -> None:
        if isinstance(function, list | tuple):  # a callable for each entry, or for each row
            functions = list(callables_in(function))
            share = max(count // len(functions), 1)
            function, (place, count) = (
                functions[min(place // share, len(functions) - 1)],
                (place % share, share),
            )
        self.function, self.place, self.count, self.rule = function, place, count, rule
        self.symbols = [sp.Dummy(real=rule.domain == "real" or None) for _ in range(rule.arity)]

    def _pick(self, result: Num, ndim: int = 0) -> Num:
        """This entry, however the entries are packed, for arguments with so many axes."""

        def entries(x: Num) -> list[Num]:
            x = _ForNumPy.plain(x)
            packed = isinstance(x, list | tuple | sp.MatrixBase) or len(shape_of(x)) > ndim
            return [e for k in range(len(x)) for e in entries(x[k])] if packed else [x]

        found = (
            entries(result)
            if self.count > 1 or isinstance(result, list | tuple) or not ndim
            else [result]
        )
        if len(found) != self.count:
            raise ValueError(
                f"a function of {self.rule.name} gives {len(found)} entries, not {self.count}"
            )
        return unwrap(found[self.place])

    is_opaque = False
    _read: tuple[list[Any], Any] | None = None

    @property
    def formula(self) -> Any:
        """None if there is none. It is read again when a variable that it uses has changed."""
        if self.is_opaque:
            return None
        if not self._read or self._read[0] != state_of(self.function):
            found = self._formula()
            self._read = state_of(self.function), found
        return self._read[1]

    def _formula(self) -> Any:
        expressions = Expressions(self.rule.domain == "real")
        try:
            with Clock(_SECONDS_TO_READ).enforced():
                symbols = list(map(expressions.read, self.symbols))
                results = read_callable(self.function, symbols, expressions, floats=False)[0]
                return expressions.shown(self._pick(results))
        except (Unreadable, TypeError, ValueError, OutOfTime, SystemError):  # the last from C code
            return None

    @functools.cached_property
    def suits_arrays(self) -> bool:
        """False for the like of `np.array([x, y]) * [2, 4]`, which suits a few shapes by chance."""
        try:
            with warnings.catch_warnings(action="ignore"):
                entry = self._pick(self.function(*np.full((self.rule.arity, 37), 0.5)), 1)
        except Exception as error:
            return is_deliberate(error) or not isinstance(error, ValueError)
        return shape_of(entry) in ((), (37,))

    def __call__(self, *args: Num) -> Num:
        field, boxed = common_field(args), top_box(args) is not None
        if field is TERMS and not boxed:  # inside a callable that is being read
            if self.is_opaque or self._read and self._read[1] is None:
                stop(Unreadable(f"{self.rule.name} works on floats only"))
            return self._pick(run_inside(self.function, *args))
        if field.name == "SymPy" and not boxed:
            if self.formula is None:
                raise UnsupportedError(f"{self.rule.name} works on floats only, not on symbols")
            return self.formula.xreplace(dict(zip(self.symbols, args, strict=True)))
        if any(map(shape_of, args)) and not self.suits_arrays:
            if self.formula is not None or not boxed:
                return self._without_the_callable(args)
        try:
            as_they_are = boxed or field.rounds and not field.symbolic or self.formula is None
            # The function may write to its arguments, which the driver still needs.
            own = [a.copy() if isinstance(a, np.ndarray) else a for a in args]
            results = self.function(*(own if as_they_are else map(_ForNumPy, own)))
            result = _ForNumPy.plain(self._pick(results, max(len(shape_of(a)) for a in args)))
            if field.name == "SymPy" or common_field([result]).name != "SymPy":
                return result
        except (TypeError, AttributeError, ValueError) as error:
            if is_deliberate(error) and not any(map(shape_of, args)):
                raise
            if self.formula is None and (boxed or not any(map(shape_of, args))):
                raise
        return self._without_the_callable(args)

    def _without_the_callable(self, args: Sequence[Num]) -> Num:
        """By its formula; or, if there is none, by calls on single entries."""
        if self.formula is None:
            return np.array(elementwise(self, args).tolist())
        values = dict(zip(self.symbols, args, strict=True))
        return unwrap(
            interpret(self.formula, values, self._own() if top_box(args) is not None else None)
        )

    def ties(self, args: Sequence[Num], *, kinks: bool = False) -> Iterator[Any]:
        """For each comparison that the callable makes: where its two sides are equal."""
        values = dict(zip(self.symbols, map(value_of, args), strict=True))
        kinds = sp.Rel, *(sp.Abs, sp.sign, sp.Max, sp.Min) * kinks
        for test in () if self.formula is None else self.formula.atoms(*kinds):
            sides = test.args if test.args[1:] else (*test.args, sp.S.Zero)
            for pair in itertools.combinations(dict.fromkeys(sides), 2):
                with np.errstate(all="ignore"):
                    tie = compare("eq", *(unwrap(interpret(e, values)) for e in pair))
                yield tie

    def _own(self) -> dict[Any, Formula]:
        """If the rule is about a SymPy function, its derivatives may call that function again."""
        value: Any = self.rule.formula
        whole = value.formula is not None and list(value.formula.args) == value.symbols
        return {value.formula.func: self.rule} if whole and value.formula.is_Function else {}


def _ties(parts: Sequence[_Portable], args: Sequence[Num], kinks: bool = False) -> list[Any]:
    return [tie for part in parts for tie in part.ties(args, kinks=kinks)]


def _is_on_a_border(parts: Sequence[_Portable], args: Sequence[Num], kinks: bool = False) -> bool:
    """A formula for all points is taken to be on one if it has a special case."""
    field = common_field(args)
    if field.symbolic and not field.rounds:
        if any(p.formula is not None and p.formula.has(sp.Eq, sp.Ne) for p in parts):
            return True
    return any(map(holds_anywhere, _ties(parts, args, kinks)))


def _given(derivative: _Portable) -> Formula:
    """Only higher orders run it on perturbed numbers, and on a border no proof covers them."""

    def watched(*args: Num) -> Num:
        if top_box(args) is not None and _is_on_a_border([derivative], args, kinks=True):
            warn(_NO_THIRD.format(derivative.rule.name))
        return derivative(*args)

    return watched


def _derived(slope: _Portable, inside: Sequence[_Portable], j: int) -> Formula:
    """A second derivative, from the first one run on a dual number."""

    def curvature(*args: Num) -> Num:
        shape = np.broadcast_shapes(*map(shape_of, args))
        with Scope() as scope:
            seed = Dual._make((broadcast(args[j], shape), broadcast(1, shape)), scope.tag)
            try:
                y = slope(*args[:j], seed, *args[j + 1 :])
            except UnsupportedError as error:
                raise UnsupportedError(
                    f"cannot derive this rule's Hessian, so give it one: {error}"
                ) from None
        for message in set(scope.caveats) - {UNDERFLOW}:
            warn(message)
        if _is_on_a_border([slope, *inside], args):
            warn(_ONE_SIDED.format(slope.rule.name))
        return seed._parts_of(y)[1] if isinstance(y, Box) else 0

    return curvature


def _indicator(region: Formula) -> Formula:
    return lambda *args: where(region(*args), 1, 0)


def _outside(inside: _Portable) -> Formula:
    return lambda *args: compare(
        "eq", elementwise(inside, args) if common_field(args).symbolic else inside(*args), 0
    )
