"""Dual numbers ⟨x, δx⟩."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from hdsym.fields import ZERO, Num
from hdsym.numbers.matrices import change
from hdsym.numbers.perturbed import Parts, Perturbed, T
from hdsym.rules import Rule
from hdsym.rules.matrices import MatrixRule


class Dual(Perturbed[T]):
    """A value `x` and a perturbation `dx`, over any field.

    >>> x = hd.Dual(3.0, 1)
    >>> x * x + 1
    ⟨10.0, 6.0⟩
    """

    __slots__ = ()

    def __new__(cls, x: T, dx: Any = 0) -> Dual[T]:
        number: Dual[T] = cls._by_hand(x, dx)
        return number

    x = property(lambda self: self.parts[0], doc="The value.")
    dx = property(lambda self: self.parts[1], doc="The perturbation δx.")

    @staticmethod
    def _chain(rule: Rule, x: Sequence[Num], y: Num, perturbed: dict[int, Parts]) -> Parts:
        """δy = ∇g(x)ᵀ δx"""
        dy: Num = ZERO
        for i, (_, dx) in perturbed.items():
            dy = dy + dx * rule.slope(i, x)
        return y, dy

    @staticmethod
    def _product(times: Callable[[Num, Num], Num], a: Parts, b: Parts) -> Parts:
        (u, du), (v, dv) = a, b
        return times(u, v), times(du, v) + times(u, dv)

    @staticmethod
    def _matrix_chain(rule: MatrixRule, x: Parts, *perturbations: Parts) -> Parts:
        y = rule(*x)
        return y, change(rule, perturbations[0], y, x)
