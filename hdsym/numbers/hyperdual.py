"""Hyper-dual numbers ⟨x, δx₁, δx₂, δδx⟩: the paper's Definition."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hdsym.fields import ZERO, Num, shape_of
from hdsym.numbers.dual import Dual
from hdsym.numbers.perturbed import Parts, Perturbed, T
from hdsym.numbers.scope import Scope
from hdsym.rules import Rule
from hdsym.rules.matrices import MatrixRule


class HyperDual(Perturbed[T]):
    """A value `x`, two perturbations `dx1` and `dx2`, and a mixed one `ddx`, over any field.

    With dx1 = dx2 = 1, a function returns ⟨f, f′, f′, f″⟩:

    >>> hd.HyperDual(2.0, 1, 1, 0) ** 3
    ⟨8.0, 12.0, 12.0, 12.0⟩
    """

    __slots__ = ()
    order = 2

    def __new__(cls, x: T, dx1: Any = 0, dx2: Any = 0, ddx: Any = 0) -> HyperDual[T]:
        number: HyperDual[T] = cls._by_hand(x, dx1, dx2, ddx)
        return number

    x = property(lambda self: self.parts[0], doc="The value.")
    dx1 = property(lambda self: self.parts[1], doc="The first perturbation δx₁.")
    dx2 = property(lambda self: self.parts[2], doc="The second perturbation δx₂.")
    ddx = property(lambda self: self.parts[3], doc="The mixed perturbation δδx.")

    @staticmethod
    def _chain(rule: Rule, x: Sequence[Num], y: Num, perturbed: dict[int, Parts]) -> Parts:
        """δy₁ = ∇gᵀ δx₁,  δy₂ = ∇gᵀ δx₂,  δδy = δx₁ᵀ ∇²g δx₂ + ∇gᵀ δδx"""
        dy1: Num = ZERO
        dy2: Num = ZERO
        ddy: Num = ZERO
        for i, (_, dx1, dx2, ddx) in perturbed.items():
            slope = rule.slope(i, x)
            dy1 = dy1 + dx1 * slope
            dy2 = dy2 + dx2 * slope
            ddy = ddy + ddx * slope
            for j, (_, _, other_dx2, _) in perturbed.items():
                if dx1 is not ZERO and other_dx2 is not ZERO:
                    ddy = ddy + dx1 * rule.curvature(i, j, x) * other_dx2
        return y, dy1, dy2, ddy

    @staticmethod
    def _product(times: Callable[[Num, Num], Num], a: Parts, b: Parts) -> Parts:
        (u, du1, du2, ddu), (v, dv1, dv2, ddv) = a, b
        return (
            times(u, v),
            times(du1, v) + times(u, dv1),
            times(du2, v) + times(u, dv2),
            times(ddu, v) + times(du1, dv2) + times(du2, dv1) + times(u, ddv),
        )

    @staticmethod
    def _matrix_chain(rule: MatrixRule, x: Parts, *perturbations: Parts) -> Parts:
        """A hyper-dual number is a dual number of dual numbers: ⟨⟨x, δx₁⟩, ⟨δx₂, δδx⟩⟩."""
        dx1, dx2, ddx = perturbations
        with Scope() as scope:

            def along_first(a: Num, da: Num, like: Num) -> Num:
                if da is ZERO:
                    return a
                return Dual._make((np.zeros(shape_of(like)) if a is ZERO else a, da), scope.tag)

            inner = tuple(map(along_first, x, dx1, x))
            found = Dual._matrix_chain(rule, inner, tuple(map(along_first, dx2, ddx, x)))
        (y, dy1), (dy2, ddy) = map(Dual._make((0, 0), scope.tag)._parts_of, found)
        return y, dy1, dy2, ddy
