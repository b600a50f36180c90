"""What a number field has to offer, and the two kinds of thing that are not in one."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, TypeAlias

from hdsym.errors import BranchError, DomainError, UnsupportedError
from hdsym.latex import latex_text

Num: TypeAlias = Any
"""A number of any field, an array of them, or a (hyper-)dual number over them."""

Formula: TypeAlias = Callable[..., Num]


class Field:
    """The adapter for one kind of number, whose own `+ - * /` and `<` are used as they are.

    `convert` turns an int (or a number of a plainer field) into the field's kind. `functions`
    maps names such as "sqrt", "exp" or "power" to the field's implementations; "pi" takes no
    argument. Where numbers of two fields meet, the field with the higher `rank` converts.

    >>> from decimal import Decimal
    >>> hd.register_field(Decimal, hd.Field("decimal", Decimal, {"sqrt": Decimal.sqrt}))
    >>> hd.derivative(hd.sqrt, Decimal(4))
    Decimal('0.25')
    """

    rounds: ClassVar[bool] = False
    """Machine floats: rules take the branches that avoid overflow and cancellation."""

    symbolic: ClassVar[bool] = False
    """Values are not known, so nothing may branch on them."""

    def __init__(
        self,
        name: str,
        convert: Callable[[Any], Num],
        functions: Mapping[str, Formula],
        *,
        rank: int = 25,
    ) -> None:
        self.name, self.convert, self.rank = name, convert, rank
        self.functions: Mapping[str, Formula] = {**_FROM_OPERATORS, **functions}

    def __repr__(self) -> str:
        return f"Field({self.name!r})"

    def function(self, name: str) -> Formula:
        """The field's own implementation of a named function."""
        if name not in self.functions:
            raise UnsupportedError(f"the {self.name} field has no function {name!r}")
        return self.functions[name]

    def convert_all(self, args: Sequence[Num]) -> list[Num]:
        """The arguments of one call, all in this field."""
        return [self.convert(a) for a in args]

    def evaluate(self, name: str, formula: Formula, args: Sequence[Num]) -> Num:
        """Run a formula on numbers of this field."""
        try:
            return formula(*self.convert_all(args))
        except ZeroDivisionError:
            raise DomainError(f"{name} divides by zero at {show_point(args)}") from None

    def compare(self, relation: str, a: Num, b: Num) -> Any:
        """`a < b` for the relation "lt", and likewise le, gt, ge, eq, ne."""
        return getattr(operator, relation)(a, b)

    def select(self, truth: Any, a: Num, b: Num) -> Num:
        """`a` where a symbolic condition holds, else `b`."""
        raise BranchError

    def is_undefined(self, x: Num) -> Any:
        """Whether `x` is the field's NaN."""
        return x != x

    def is_complex(self, x: Num) -> bool:
        """Whether `x` is known to lie outside the real line's type."""
        return False

    def spare_digits(self, x: Num, order: int) -> AbstractContextManager[Any]:
        """More digits, if the field has them, for a formula that cancels like a power of x."""
        return nullcontext()

    def series_terms(self, x: Num) -> int:
        """How many terms of a factorial series to sum near 0; with none, only 0 is special."""
        return 0

    def latex(self, x: Num) -> str:
        """`x` as LaTeX."""
        return latex_text(str(x))


_FROM_OPERATORS: dict[str, Formula] = {
    "power": lambda x, y: x + 1 if x == 0 and y == 0 else x**y,
    "abs": abs,
    "sign": lambda x: int(x > 0) - int(x < 0),
    "times": lambda a, b: a if a == 0 else a * b,
}


def show_point(args: Sequence[Num]) -> str:
    """The arguments of a call, for a message."""
    text = ", ".join(str(a) for a in args)
    return text if len(args) == 1 else f"({text})"


class Box:
    """A number that carries derivatives. Of several in one call, the highest tag acts first."""

    __slots__ = ("tag",)
    tag: float
    order: ClassVar[int] = 1
    """How many derivatives of a rule this kind of number consumes."""

    @property
    def _degree(self) -> int:
        """The highest derivative that it may give. A recorded number is replayed on duals."""
        return 2

    @property
    def _value(self) -> Num:
        """The number without this box's own perturbation."""
        raise NotImplementedError

    @classmethod
    def _shortcut(cls, rule: Any, types: tuple[type, ...]) -> Formula | None:
        """A faster function that applies a rule to arguments of these types, if there is one."""
        return None

    def _apply(self, rule: Any, args: tuple[Num, ...]) -> Num:
        """Apply an elementwise rule."""
        raise NotImplementedError

    def _apply_linear(self, op: Any, args: tuple[Num, ...]) -> Num:
        """Apply a map that is linear in all its arguments together."""
        raise NotImplementedError

    def _apply_bilinear(self, op: Any, a: Num, b: Num) -> Num:
        """Apply a product."""
        raise NotImplementedError

    def _apply_matrix(self, rule: Any, args: tuple[Num, ...]) -> Num:
        """Apply a function of matrices; by default, as the algorithm that serves every field."""
        return rule.exactly(*args)


def top_box(args: Sequence[Num]) -> Box | None:
    """The argument with the highest tag, if any carries derivatives."""
    top = None
    for a in args:
        if isinstance(a, Box) and (top is None or a.tag > top.tag):
            top = a
    return top


def order_of(x: Num) -> int:
    """How many times `x` may yet be differentiated."""
    return x._degree + order_of(x._value) if isinstance(x, Box) else 0


def value_of(x: Num) -> Num:
    """`x` without any perturbation."""
    while isinstance(x, Box):
        x = x._value
    return x


class Condition:
    """A comparison of symbols. It combines with `& | ~` and feeds `where`, but has no truth."""

    __array_priority__ = -1.0

    def __init__(self, field: Field, truth: Any) -> None:
        self.field, self.truth = field, truth

    def __bool__(self) -> bool:
        raise BranchError

    def __and__(self, other: Any) -> Any:
        if isinstance(other, Condition):
            return type(self)(self.field, self.truth & other.truth)
        return self if other else False

    def __or__(self, other: Any) -> Any:
        if isinstance(other, Condition):
            return type(self)(self.field, self.truth | other.truth)
        return True if other else self

    __rand__, __ror__ = __and__, __or__

    def __invert__(self) -> Condition:
        return type(self)(self.field, ~self.truth)

    def __xor__(self, other: Any) -> Any:
        if isinstance(other, Condition):
            return self & ~other | ~self & other
        return ~self if other else self

    __rxor__ = __ne__ = __xor__

    def __eq__(self, other: object) -> Any:
        if not isinstance(other, Condition) and other not in (0, 1):
            return NotImplemented
        return ~(self ^ other)

    __hash__ = None  # type: ignore[assignment]

    def indicator(self) -> Num:
        """1 where the condition holds, else 0."""
        return self.field.select(self.truth, 1, 0)

    def __mul__(self, other: Num) -> Num:
        return self.indicator() * other

    __rmul__ = __mul__

    def __rsub__(self, other: Num) -> Num:
        return other - self.indicator()

    def _sympy_(self) -> Any:
        return self.truth

    def __repr__(self) -> str:
        return repr(self.truth)
