"""`Rule`: a function together with its derivatives, written once for every field."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hdsym.errors import UnsupportedError
from hdsym.fields import (
    ZERO,
    Box,
    Condition,
    Formula,
    Num,
    as_objects,
    common_field,
    dense,
    elementwise,
    field_of,
    is_objects,
    together,
    top_box,
    value_of,
)
from hdsym.fields.floats import require_a_degree
from hdsym.rules.routes import Routes

Entry: TypeAlias = Formula | int | None
"""A partial derivative: a formula, a constant, or None where the argument must be a constant."""


class Caveat(NamedTuple):
    """Where a rule's derivative is only a convention, and what to tell the user there."""

    when: Formula
    message: str
    by: int | None = None
    """The argument whose derivatives it concerns, if not all."""


class Rule:
    """An overloaded function. Call it on any field's numbers or on (hyper-)dual numbers.

    `hd.rule` makes a new one. `domain` is "complex" if it takes complex numbers, else "real".

    >>> hd.sin(hd.Dual(0.0, 1))
    ⟨0.0, 1.0⟩
    >>> hd.atan2.name, hd.atan2.arity, hd.atan2.domain
    ('atan2', 2, 'real')
    """

    def __init__(
        self,
        name: str,
        value: Formula,
        gradient: Sequence[Entry] | None,
        hessian: Sequence[Sequence[Entry]] | None,
        *,
        arity: int,
        domain: str = "complex",
        defined: str = "",
        where: Formula | None = None,
        caveat: Caveat | None = None,
        shipped: bool = False,
        elementary: bool = False,
        degree: bool = False,
    ) -> None:
        self.name, self.arity, self.domain, self.where = name, arity, domain, where
        self.__name__ = name
        self.verdict: Any = None
        """What `hd.rule` found when it verified this rule."""
        self.formula, self.slopes, self.curvatures = value, gradient, hessian
        self.order = 0 if gradient is None else 1 if hessian is None else 2
        self.defined, self.caveat, self.is_shipped = defined, caveat, shipped
        # Partial derivatives that are sums and products of the arguments need no table.
        self.is_elementary = elementary
        self.has_degree = degree
        """Its first argument is a whole number from 0."""
        self.parameters: list[str] = []  # if x, y, z will not do
        self.source: tuple[Any, ...] = ()  # a user's own callables, as `hd.rule` got them
        self.hessian_caveat: Caveat | None = None  # for compiled code, in which no formula runs
        self._partials: dict[int, Rule] = {}
        self.routes = Routes(self)

    def __repr__(self) -> str:
        return f"<rule {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return find, (self.name, self.is_shipped)

    def __call__(self, *args: Num) -> Num:
        return self.routes[type(args[0]) if len(args) == 1 else tuple(map(type, args))](*args)

    def in_general(self, *args: Num) -> Num:
        """What a call means. For single floats, `routes` has shortcuts that are made from this."""
        if len(args) != self.arity:
            raise TypeError(f"{self.name} takes {self.arity} argument(s) but got {len(args)}")
        top = top_box(args)
        if top is None:
            return self._evaluate(args)
        if top.order <= self.order:
            return top._apply(self._as_needed(args) if self.caveat else self, args)
        if not field_of(top).rounds:  # or 1/y would turn an array of integers into floats
            args = tuple(together([as_objects(a) if type(a) is np.ndarray else a for a in args]))
        return self.formula(*args)

    def _as_needed(self, args: tuple[Num, ...]) -> Rule:
        """This rule, but without a caveat about an argument that is constant here."""
        by = self.caveat.by if self.caveat else None
        return self if by is None or isinstance(args[by], Box) else self._without_caveat

    @cached_property
    def _without_caveat(self) -> Rule:
        quiet = object.__new__(Rule)
        quiet.__dict__.update(self.__dict__, caveat=None)
        return quiet

    def _evaluate(self, args: tuple[Num, ...]) -> Num:
        numbers = [_operand(a) for a in args]
        field = common_field(numbers)
        arrays = any(isinstance(a, np.ndarray) for a in numbers)
        if arrays and (field.symbolic or not field.rounds or any(map(is_objects, numbers))):
            return elementwise(self, together(numbers))
        if self.domain == "real" and any(map(field.is_complex, field.convert_all(numbers))):
            raise UnsupportedError(
                f"{self.name} has no complex derivative in hdsym: it takes real numbers only. "
                "Write it in the real and imaginary parts, as two real numbers"
            )
        if self.has_degree and not field.rounds:
            require_a_degree(self.name, _may_be_a_degree(numbers[0]))
        result = field.evaluate(self.name, self.formula, numbers)
        if arrays and self.order and result is not ZERO:
            # A formula may leave out an argument, but a number's parts must share one shape.
            shape = np.broadcast(*numbers).shape
            return (
                result if getattr(result, "shape", ()) == shape else np.broadcast_to(result, shape)
            )
        return result

    def _partial(self, i: int) -> Rule:
        """∂/∂xᵢ as a rule, whose own gradient is a row of this rule's Hessian."""
        if i not in self._partials:
            entry = self.slopes[i] if self.slopes else None
            if entry is None:
                raise UnsupportedError(f"argument {i + 1} of {self.name} must be a constant")
            self._partials[i] = Rule(
                f"{self.name}'",
                entry if callable(entry) else _constant(entry),
                self.curvatures[i] if self.curvatures and not self.is_elementary else None,
                None,
                arity=self.arity,
                shipped=self.is_shipped,
            )
        return self._partials[i]

    def slope(self, i: int, args: Sequence[Num]) -> Num:
        """∂/∂xᵢ at a point."""
        entry = self.slopes[i] if self.slopes else None
        return (entry or ZERO) if isinstance(entry, int) else self._partial(i)(*args)

    def curvature(self, i: int, j: int, args: Sequence[Num]) -> Num:
        """∂²/∂xᵢ∂xⱼ at a point."""
        entry = self.curvatures[i][j] if self.curvatures else None
        return (entry or ZERO) if isinstance(entry, int) else self._partial(i).slope(j, args)

    @property
    def warning(self) -> str:
        """What to tell the user where `meets_caveat` holds."""
        return self.caveat.message.replace("{name}", self.name) if self.caveat else ""

    def meets_caveat(self, args: Sequence[Num]) -> Any:
        """Where the derivative at these points is only a convention."""
        with np.errstate(all="ignore"):
            return self.caveat is not None and self.caveat.when(*map(value_of, args))


def _may_be_a_degree(n: Num) -> bool:
    if hasattr(n, "is_nonnegative"):  # SymPy's
        return bool(n.is_integer and n.is_nonnegative)
    return field_of(n).symbolic or bool(n >= 0 and n == round(float(n)))


def _constant(entry: int) -> Formula:
    return lambda *args: entry or ZERO


def _operand(x: Num) -> Num:
    if isinstance(x, list | tuple):
        return np.asarray(x)
    return x.indicator() if isinstance(x, Condition) else 0 if x is ZERO else x


SHIPPED: dict[str, Rule] = {}
DEFINED: dict[str, Rule] = {}
"""The rules that `hd.rule` has accepted. They never replace a shipped one."""

DEFINITIONS: dict[str, Formula] = {}
"""Values written with other rules, for the fields that have no function of that name."""


def find(name: str, shipped: bool) -> Rule:
    """The registered rule of this name."""
    return (SHIPPED if shipped else DEFINED)[name]


def native(name: str, definition: Formula | None = None) -> Formula:
    """The value that each field computes with its own function, or else by `definition`."""
    if definition:
        DEFINITIONS[name] = definition

    def value(*args: Num) -> Num:
        field = common_field(args)
        if definition and name not in field.functions:
            return definition(*args)
        return field.function(name)(*field.convert_all([dense(a) for a in args]))

    return value


def entry(
    name: str,
    gradient: Entry | Sequence[Entry],
    hessian: Entry | Sequence[Entry],
    value: Formula | None = None,
    *,
    adapt: Callable[[Formula, Formula], Formula] | None = None,
    **options: Any,
) -> Rule:
    """One line of a table. `hessian` lists the upper triangle: (∂xx, ∂xy, ∂yy) for two arguments.

    `value` defines the function for fields that do not have it themselves.
    """
    function = native(name, value)
    slopes = list(gradient) if isinstance(gradient, Sequence) else [gradient]
    upper = list(hessian) if isinstance(hessian, Sequence) else [hessian] * (2 * len(slopes) - 1)
    if adapt:
        slopes = [adapt(function, f) if callable(f) else f for f in slopes]
        upper = [adapt(function, f) if callable(f) else f for f in upper]
    rows = [upper[i : i + len(slopes)] for i in range(len(slopes))]
    SHIPPED[name] = Rule(name, function, slopes, rows, arity=len(slopes), shipped=True, **options)
    return SHIPPED[name]


def family(name: str, slope: Formula, curvature: Formula, **options: Any) -> Rule:
    """A line for a real function of its last argument. Those before it must be constants."""
    names = list(inspect.signature(slope).parameters)
    others: list[Entry] = [None] * (len(names) - 1)
    rows = [*[[*others, None]] * len(others), [*others, curvature]]
    options |= {"arity": len(rows), "domain": "real", "shipped": True}
    SHIPPED[name] = Rule(name, native(name), [*others, slope], rows, **options)
    SHIPPED[name].parameters = names
    return SHIPPED[name]


def parameter_names(function: Callable[..., Any]) -> list[str] | None:
    """The names of a callable's required positional parameters; None if it does not say."""
    if isinstance(function, Rule | np.ufunc):
        count = function.arity if isinstance(function, Rule) else function.nin
    elif getattr(counts := getattr(function, "nargs", None), "is_finite_set", False):
        count = int(min(counts or ()))  # a SymPy function
    else:
        try:
            parameters = inspect.signature(function).parameters.values()
        except ValueError:
            return None
        positional = [p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
        return [p.name for p in positional if p.default is p.empty] or None
    return list("xyz"[:count]) if count <= 3 else [f"x{i + 1}" for i in range(count)]
