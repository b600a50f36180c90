"""The exact zero: "does not depend on", as opposed to a zero that was computed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


class Perturbation:
    """Something that can only be scaled and added. Numbers and arrays leave that to it."""

    __slots__ = ()
    __array_ufunc__ = None

    def __mul__(self, factor: Any) -> Any:
        raise NotImplementedError

    def __add__(self, other: Any) -> Any:
        raise NotImplementedError

    def mapped(self, function: Callable[[Any], Any]) -> Any:
        """With a linear function applied to each number that it holds."""
        raise NotImplementedError

    def __rmul__(self, factor: Any) -> Any:
        return self * factor

    def __radd__(self, other: Any) -> Any:
        return self + other

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other


class Zero(Perturbation):
    """Stays zero when multiplied by anything, an infinity or a NaN included."""

    __slots__ = ()

    def __mul__(self, factor: Any) -> Zero:
        return self

    def __add__(self, other: Any) -> Any:
        return other

    def mapped(self, function: Callable[[Any], Any]) -> Zero:
        return self

    def __sub__(self, other: Any) -> Any:
        return self if other is self else -other

    __rmul__, __truediv__, __radd__, __rsub__ = __mul__, __mul__, __add__, __add__

    def __repr__(self) -> str:
        return "0"


ZERO = Zero()


def dense(x: Any) -> Any:
    """`x` with an ordinary 0 for each exact zero."""
    if isinstance(x, np.ndarray) and x.dtype == object:
        return np.frompyfunc(dense, 1, 1)(x)
    return 0 if x is ZERO else x
