"""Speed for a few floats: all of the paper's calls at once, sharing each value and slope.

A jet holds a value, its gradient and a triangle of its Hessian. It has kernels, made from the
hyper-dual chain rule, and nothing else: any other operation makes its perturbations NaN, and if
those reach the result, the driver makes the calls one by one.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from hdsym.fields import Formula, Num, dense, plain
from hdsym.numbers.hyperdual import HyperDual
from hdsym.numbers.kernels import kernel
from hdsym.numbers.number import Number
from hdsym.numbers.perturbed import Parts
from hdsym.rules import Rule


class Jet(Number):
    __slots__ = ("_parts",)
    _parts: Parts
    order = 2
    n: ClassVar[int]
    width: ClassVar[int]
    places: ClassVar[Any]
    """For each entry of the Hessian, its place among the parts."""
    units: ClassVar[list[Parts]]
    """The perturbations of each input."""

    def __init__(self, parts: Parts, tag: float) -> None:
        self._parts, self.tag = parts, tag

    @property
    def _value(self) -> Num:
        return self._parts[0]

    @classmethod
    def _shortcut(cls, rule: Rule, types: tuple[type, ...]) -> Formula | None:
        return kernel(cls, rule, types, cls.width)

    @classmethod
    def _chain(cls, rule: Rule, x: Sequence[Num], y: Num, perturbed: dict[int, Parts]) -> Parts:
        parts = [y] * cls.width
        for j, k in zip(*np.tril_indices(cls.n), strict=True):
            places = 0, 1 + j, 1 + k, cls.places[j, k]
            seeds = {i: tuple(p[place] for place in places) for i, p in perturbed.items()}
            _, parts[1 + j], _, parts[places[3]] = HyperDual._chain(rule, x, y, seeds)
        return tuple(map(dense, parts))

    def _apply_linear(self, op: Any, args: tuple[Num, ...]) -> Num:
        value = plain(op(*(a._value if self._owns(a) else a for a in args)))
        return type(self)((value, *[math.nan] * (self.width - 1)), self.tag)

    def _apply_matrix(self, rule: Any, args: tuple[Num, ...]) -> Num:
        return self._apply_linear(rule, args)

    def _apply_bilinear(self, op: Any, a: Num, b: Num) -> Num:
        return self._apply_linear(op, (a, b))

    def _apply(self, rule: Rule, args: tuple[Num, ...]) -> Num:
        if self._meets_an_array(args):
            return self._arrays.apply_rule(rule, args)
        return self._apply_linear(rule, args)

    def __format__(self, spec: str) -> str:
        return "⟨" + ", ".join(format(part, spec) for part in self._parts) + "⟩"

    def __repr__(self) -> str:
        return format(self)


@functools.cache
def jet_class(n: int) -> type[Jet]:
    width, places, lower = 1 + n + n * (n + 1) // 2, np.zeros((n, n), int), np.tril_indices(n)
    places[lower] = places.T[lower] = range(1 + n, width)
    units = list(map(tuple, np.eye(n, width - 1).tolist()))
    return type(
        "Jet", (Jet,), {"__slots__": (), "n": n, "width": width, "places": places, "units": units}
    )
