"""A picture of a sparse matrix of derivatives, and of the directions that find it."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from hdsym.derivatives.calls import Call
from hdsym.derivatives.sparsity import colouring_of
from hdsym.display import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, axes
from hdsym.fields import Formula
from hdsym.program.adjoint import Adjoint

_PALETTE = BLUE, ORANGE, GREEN, PURPLE, RED
_CORNERS = 0.46 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def plot_sparsity(f: Formula, x: Any, ax: Any = None, *, args: Any = ()) -> Any:
    """The pattern of the Jacobian of `f`; or, if its result is a scalar, of its Hessian.

    Entries of one colour are found together, by one direction. A grey row takes a reverse sweep.
    """
    call = Call(f, x, args, "adjoint")
    adjoint = call.runs.compute(lambda point: Adjoint(call.runs, point), call.point)
    found = colouring_of(adjoint, second=not adjoint.shape)
    assert found
    many = colormaps["turbo"](np.arange(found.count) * 0.618 % 0.9 + 0.05)
    palette = _PALETTE if found.count <= len(_PALETTE) else list(many)
    swept = found.is_alone[found.rows] & (not found.symmetric)
    colours = found.colours[found.columns]
    if found.symmetric:  # a full row is the mirror image of its column
        colours = np.where(found.is_alone[found.rows], found.places()[1], colours)
    faces = [GREY if alone else palette[c] for alone, c in zip(swept, colours, strict=True)]
    ax, (m, n) = axes(ax, (4.8, 4.4)), found.pattern.shape
    squares = np.stack([found.columns, found.rows], 1)[:, None] + _CORNERS
    edges = {"edgecolors": faces, "linewidths": 0.8 * (max(m, n) > 100)}  # or they would vanish
    ax.add_collection(PolyCollection(squares, facecolors=faces, **edges))
    work = _counted(found.count, "direction")
    if swept.any():
        work += f" and {_counted(len(found.alone), 'sweep')}"
    ax.set(xlim=(-0.5, n - 0.5), ylim=(m - 0.5, -0.5), xlabel="input")
    ax.set(
        ylabel="input" if found.symmetric else "output",
        aspect="equal" if n < 5 * m < 25 * n else "auto",
    )
    ax.set_title(
        f"{'Hessian' if found.symmetric else 'Jacobian'}: {work} for {_counted(n, 'column')}",
        fontsize="medium",
    )
    ax.grid(False)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    return ax
