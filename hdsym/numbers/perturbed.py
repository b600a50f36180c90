"""What `Dual` and `HyperDual` share: their parts, and everything around the chain rule."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from hdsym.errors import warn
from hdsym.fields import (
    FLOATS,
    INTEGERS,
    ZERO,
    Box,
    Formula,
    Num,
    Perturbation,
    common_field,
    compare,
    dense,
    field_of,
    holds_anywhere,
    is_objects,
    is_undefined,
    plain,
    together,
    value_of,
)
from hdsym.numbers.kernels import kernel
from hdsym.numbers.number import Number
from hdsym.numbers.scope import (
    domain_fault,
    is_drivers,
    report_caveat,
    report_fault,
    scope_of,
    tag_by_hand,
)
from hdsym.rules import Rule
from hdsym.rules.branches import UNDERFLOW, is_huge
from hdsym.rules.linear import Linear, select
from hdsym.rules.matrices import MatrixRule

T = TypeVar("T")
Parts = tuple[Num, ...]


def _has_nan(parts: Iterable[Num]) -> bool:
    return any(not isinstance(d, Perturbation) and holds_anywhere(is_undefined(d)) for d in parts)


class Perturbed(Number, Generic[T]):
    """A value followed by its perturbations."""

    __slots__ = ("_parts",)
    _parts: Parts

    @staticmethod
    def _chain(rule: Rule, x: Sequence[Num], y: Num, perturbed: dict[int, Parts]) -> Parts:
        """The parts of y = rule(x), given those of the perturbed arguments."""
        raise NotImplementedError

    @staticmethod
    def _product(times: Callable[[Num, Num], Num], a: Parts, b: Parts) -> Parts:
        """The parts of a product that need not commute, such as that of matrices."""
        raise NotImplementedError

    @staticmethod
    def _matrix_chain(rule: MatrixRule, x: Parts, *perturbations: Parts) -> Parts:
        """The parts of a function of matrices, given each part of all its arguments."""
        raise NotImplementedError

    @classmethod
    def _shortcut(cls, rule: Rule, types: tuple[type, ...]) -> Formula | None:
        return kernel(cls, rule, types, 2**cls.order)

    @classmethod
    def _by_hand(cls, *parts: Num) -> Any:
        if any(isinstance(p, list | tuple) or getattr(p, "ndim", 0) for p in parts):
            return cls._arrays.by_hand(cls, parts)
        x, *rest = (plain(p) for p in parts)
        rest = [ZERO if type(p) is int and p == 0 else p for p in rest]
        if common_field([x, *rest]) is not FLOATS and field_of(x) is INTEGERS:
            x = together([x, *rest])[0]
        return cls._make((x, *rest), tag_by_hand(parts))

    @classmethod
    def _make(cls, parts: Parts, tag: float) -> Any:
        number = object.__new__(cls)
        number._parts, number.tag = parts, tag
        return number

    @property
    def _value(self) -> Num:
        return self._parts[0]

    @property
    def parts(self) -> tuple[T, ...]:
        """The value and the perturbations."""
        return tuple(map(dense, self._parts))

    def _parts_of(self, x: Num) -> Parts:
        """The parts of an argument; what lacks this number's tag is a constant."""
        if not self._owns(x):
            return (x, *[ZERO] * (len(self._parts) - 1))
        if len(x._parts) != len(self._parts):
            raise TypeError("cannot mix a Dual with a HyperDual; make both the same kind")
        return x._parts  # type: ignore[no-any-return]

    def _apply(self, rule: Rule, args: tuple[Num, ...]) -> Num:
        if self._meets_an_array(args):
            return self._arrays.apply_rule(rule, args)
        perturbed = {i: self._parts_of(a) for i, a in enumerate(args) if self._owns(a)}
        x = together([perturbed[i][0] if i in perturbed else a for i, a in enumerate(args)])
        perturbed = {i: p for i, p in perturbed.items() if any(d is not ZERO for d in p[1:])}
        y = rule(*x)
        with np.errstate(all="ignore"):
            y, *rest = self._chain(rule, x, y, perturbed)
            outside, fault = domain_fault(rule, x, y)
            if fault:
                # log(-1.0) is NaN, but 1/x is not: a NaN must not come with a finite slope.
                rest = [d * select(outside, y, 1) for d in rest]
                report_fault(self.tag, fault)
            elif not scope_of(self.tag) and not holds_anywhere(is_undefined(y)):
                given = (d for p in perturbed.values() for d in p[1:])
                if _has_nan(rest) and not _has_nan(given):
                    warn(f"{rule.name} makes a perturbation NaN here. A driver may find its limit")
        if perturbed and rule.caveat and holds_anywhere(rule.meets_caveat(x)):
            # By hand there is no second run, and an underflow matters only beside a huge factor.
            factors = (is_huge(value_of(dense(d)), 1e20) for p in perturbed.values() for d in p[1:])
            if rule.warning != UNDERFLOW or scope_of(self.tag) or any(map(holds_anywhere, factors)):
                report_caveat(self.tag, rule.warning)
        return self._make(tuple(map(plain, (y, *rest))), self.tag)

    def _apply_linear(self, op: Linear, args: tuple[Num, ...]) -> Num:
        columns = zip(*map(self._parts_of, args), strict=True)
        value, *rest = (op(*column) for column in columns)
        return self._make((0 if value is ZERO else value, *rest), self.tag)  # from an exact array

    def _apply_bilinear(self, op: Callable[[Num, Num], Num], a: Num, b: Num) -> Num:
        return self._make(self._product(op, self._parts_of(a), self._parts_of(b)), self.tag)

    def _apply_matrix(self, rule: MatrixRule, args: tuple[Num, ...]) -> Num:
        parts = list(map(self._parts_of, args))
        if any(is_objects(value_of(d)) for p in parts for d in p):
            return rule.exactly(*args)
        return self._make(self._matrix_chain(rule, *zip(*parts, strict=True)), self.tag)

    def __eq__(self, other: object) -> Any:
        """Numbers made by hand are equal if all their parts are."""
        if any(isinstance(x, Box) and is_drivers(x.tag) for x in (self, other)):
            return super().__eq__(other)
        if isinstance(other, Box) and other.tag > self.tag:
            return other == self
        try:
            pairs = zip(self._parts, self._parts_of(other), strict=True)
            common_field([other])
        except TypeError:
            return NotImplemented
        equal: Any = True
        for a, b in pairs:
            a, b = dense(a), dense(b)
            symbolic = isinstance(a, Box) or isinstance(b, Box) or field_of(a).symbolic
            equal = equal & (a == b if symbolic else compare("eq", a, b))
        return equal

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.parts

    def __repr__(self) -> str:
        return "⟨" + ", ".join(map(str, self.parts)) + "⟩"

    def __format__(self, spec: str) -> str:
        return "⟨" + ", ".join(format(p, spec) for p in self.parts) + "⟩" if spec else repr(self)

    def _latex_body(self) -> str:
        texts = (
            p._latex_body() if isinstance(p, Perturbed) else field_of(p).latex(p)
            for p in self.parts
        )
        return r"\left\langle " + r",\; ".join(texts) + r" \right\rangle"

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self._latex_body()}$"

    def _latex(self, printer: Any) -> str:
        return self._latex_body()
