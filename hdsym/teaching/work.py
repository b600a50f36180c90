"""The arithmetic that each method does, counted."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from hdsym.derivatives import gradient, hessian
from hdsym.display import BLUE, GREEN, ORANGE, RED, axes
from hdsym.fields import Box, Field, Num, Perturbation, register_field


class _Counted:
    """A float that counts the sums and the products that it takes part in."""

    operations = 0

    def __init__(self, x: Any) -> None:
        self.x: float = x.x if isinstance(x, _Counted) else x

    def _with(self, operation: Callable[..., float], other: Any) -> Any:
        if isinstance(other, Box | Perturbation | np.ndarray):
            return NotImplemented
        _Counted.operations += 1
        return _Counted(operation(self.x, _Counted(other).x))

    def __add__(self, other: Any) -> Any:
        return self._with(operator.add, other)

    def __mul__(self, other: Any) -> Any:
        return self._with(operator.mul, other)

    __radd__, __rmul__ = __add__, __mul__


register_field(_Counted, Field("counted", _Counted, {}))


def _program(x: Num) -> Num:
    """Each second derivative but the diagonal ones is other than 0, so no method can skip any."""
    y = x[0]
    for t in x:
        y = y * t + t
    return y


def _operations(work: Callable[[Num], Any], n: int) -> int:
    before = _Counted.operations
    work(np.array([_Counted(0.5) for _ in range(n)]))
    return _Counted.operations - before


def plot_work(largest: int = 32, ax: Any = None) -> Any:
    """The sums and products in a gradient and in a Hessian, as a multiple of those in f."""
    ax, sizes = axes(ax), sorted({round(n) for n in np.geomspace(2, largest, 8)})
    for label, driver, method, colour, style in (
        ("Hessian, hyper-dual calls", hessian, "paper", RED, "s-"),
        ("Hessian, adjoint", hessian, "adjoint", BLUE, "o-"),
        ("gradient, hyper-dual calls", gradient, "paper", ORANGE, "^--"),
        ("gradient, adjoint", gradient, "adjoint", GREEN, "v--"),
    ):
        counts = [_operations(lambda x: driver(_program, x, method=method), n) for n in sizes]  # noqa: B023
        ratios = [count / _operations(_program, n) for count, n in zip(counts, sizes, strict=True)]
        ax.loglog(sizes, ratios, style, color=colour, markersize=4, label=label)
    ax.set_xticks(sizes, map(str, sizes))
    ax.set_xticks([], minor=True)
    ax.set(xlabel="variables n", ylabel="operations ÷ those of f")
    ax.legend(fontsize="small")
    return ax
