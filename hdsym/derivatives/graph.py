"""The rows of a trace, and their graph, drawn from left to right."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdsym.display import BLUE, GREY, ORANGE, RED, as_text, axes, plot_text
from hdsym.fields import Num

_MOST_ROWS = 200


@dataclass(frozen=True)
class Row:
    """One step. `formulas` is its value and perturbations on symbols, if those were asked for."""

    name: str
    operation: str
    value: Num
    perturbations: tuple[Num, ...]
    arguments: tuple[int, ...] = ()
    """The rows that this one is computed from."""
    formulas: tuple[Num, ...] = ()
    slopes: tuple[Num, ...] = ()
    """The derivative by each of the arguments, for an operation on scalars."""


@dataclass(frozen=True)
class Flow:
    """A sweep, as far as it has come: a note for each row, and the row that it has just done."""

    notes: list[str]
    active: int | None
    is_reverse: bool


def _done(order: list[int], step: int | None) -> tuple[list[int], int | None]:
    if step is not None and not 0 <= step <= len(order):
        raise ValueError(f"step must be from 0 to {len(order)}, not {step!r}")
    return order[:step], order[step - 1] if step else None


def forward_flow(rows: Sequence[Row], columns: dict[int, str], step: int | None) -> Flow:
    done, active = _done([k for k, row in enumerate(rows) if row.arguments], step)

    def note(k: int) -> str:
        is_known = k in done or not rows[k].arguments
        texts = {c: as_text(rows[k].perturbations[c], 4) if is_known else "?" for c in columns}
        return "\n".join(_short(f"{name} = {texts[c]}") for c, name in columns.items())

    notes = list(map(note, range(len(rows))))
    return Flow(notes, active, False)


def reverse_flow(rows: Sequence[Row], output: int | None, step: int | None) -> Flow:
    """Each step adds its adjoint, times a slope, to that of each argument."""
    if any(len(row.slopes) != len(row.arguments) for row in rows):
        raise ValueError("adjoints are drawn for operations on scalars, and this trace has others")
    done, active = _done([k for k, row in enumerate(rows) if row.arguments][::-1], step)
    adjoints = [int(k == output) for k in range(len(rows))]
    for k in done:
        for a, slope in zip(rows[k].arguments, rows[k].slopes, strict=True):
            adjoints[a] = adjoints[a] + (adjoints[k] * slope if adjoints[k] != 0 else 0)
    return Flow([_short(f"adjoint {as_text(x, 4)}") for x in adjoints], active, True)


def _layout(rows: Sequence[Row]) -> list[tuple[int, float]]:
    """Each step one column after its latest argument, and near the height of its arguments."""
    depths: list[int] = []
    columns: dict[int, list[int]] = defaultdict(list)
    for k, row in enumerate(rows):
        depths.append(1 + max((depths[a] for a in row.arguments), default=-1))
        columns[depths[k]].append(k)
    heights: dict[int, float] = {}
    for depth in sorted(columns):
        members = sorted(
            columns[depth],
            key=lambda k: (
                -sum(heights[a] for a in rows[k].arguments) / max(1, len(rows[k].arguments))
            ),
        )
        heights |= {k: (len(members) - 1) / 2 - place for place, k in enumerate(members)}
    return [(depths[k], heights[k]) for k in range(len(rows))]


def _short(text: str) -> str:
    return text if len(text) <= 20 else text[:19] + "…"


def size_of(rows: Sequence[Row], lines: int = 3) -> tuple[float, float]:
    """The inches that a graph needs, for boxes of so many lines."""
    places = _layout(rows)
    width, height = max(x for x, _ in places) + 1, 2 * max(y for _, y in places) + 1
    return min(2 * width + 0.3, 60), min((0.55 + 0.2 * lines) * height + 1.3, 60)


def _arrows(ax: Any, rows: Sequence[Row], boxes: list[Any], flow: Flow | None, size: float) -> None:
    places = [np.array(box.get_position(), float) for box in boxes]
    for k, row in enumerate(rows):
        is_active = flow is not None and k == flow.active
        for a in dict.fromkeys(row.arguments):
            span = places[k][0] - places[a][0]
            # An arrow that skips a column bends outwards, around the boxes in between.
            bend = 0 if span == 1 else (-0.62 if places[a][1] + places[k][1] >= 0 else 0.62) / span
            arrow = {
                "arrowstyle": "<|-" if flow and flow.is_reverse else "-|>",
                "color": RED if is_active else GREY,
                "linewidth": 2 if is_active else 1,
                "connectionstyle": f"arc3,rad={bend}",
                "patchA": boxes[a].get_bbox_patch(),
                "patchB": boxes[k].get_bbox_patch(),
            }
            ax.annotate("", places[k], places[a], arrowprops=arrow, zorder=2)
            if flow and row.slopes:
                slopes = (s for b, s in zip(row.arguments, row.slopes, strict=True) if b == a)
                ax.annotate(
                    plot_text(_short("×" + ", ×".join(as_text(s, 3) for s in slopes))),
                    (0, 0),
                    xycoords=functools.partial(_middle, ax, places[a], places[k], bend),
                    color=RED if is_active else "black",
                    bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
                    ha="center",
                    va="center",
                    fontsize=size - 1,
                    zorder=4,
                )


def _middle(ax: Any, start: Any, end: Any, bend: float, renderer: Any) -> Any:
    """A bend is made on the screen, so an arrow's middle is known only when it is drawn."""
    from matplotlib.transforms import Affine2D

    a, b = ax.transData.transform([start, end])
    return Affine2D().translate(*((a + b) / 2 + bend / 2 * np.array([1, -1]) * (b - a)[::-1]))


def draw(rows: Sequence[Row], ax: Any = None, flow: Flow | None = None) -> Any:
    """A box for each row, and an arrow for each argument."""
    if len(rows) > _MOST_ROWS:
        raise ValueError(
            f"a graph of {len(rows)} steps would be unreadable; the limit is {_MOST_ROWS}"
        )
    places = _layout(rows)
    width, height = max(x for x, _ in places) + 1, 2 * max(y for _, y in places) + 1
    ax = axes(ax, size_of(rows, 3 + flow.notes[0].count("\n") if flow else 2))
    inches = ax.get_position().width * ax.figure.get_figwidth()
    size, boxes = min(9, 7 * inches / width), []  # so that the boxes fit into given axes
    for k, (row, place) in enumerate(zip(rows, places, strict=True)):
        title = f"{row.name} = {row.operation}" if row.arguments else row.name
        colour = RED if flow and k == flow.active else BLUE if row.arguments else ORANGE
        lines = (
            _short(title),
            _short(as_text(row.value, 5)),
            *(flow.notes[k : k + 1] if flow else ()),
        )
        label = plot_text("\n".join(lines))
        style = {
            "boxstyle": "round,pad=0.45",
            "facecolor": "white",
            "edgecolor": colour,
            "linewidth": 1.8,
        }
        text = {"ha": "center", "va": "center", "fontsize": size, "color": "black", "bbox": style}
        # One copy is placed before the arrows, which end at it; the other hides those that pass.
        boxes.append(ax.text(*place, label, zorder=1, **text))
        ax.text(*place, label, zorder=3, **text)
    _arrows(ax, rows, boxes, flow, size)
    ax.set(xlim=(-0.5, width - 0.5), ylim=(-height / 2 - 0.35, height / 2 + 0.35), yticks=[])
    ax.set(xticks=range(width), xlabel="operations since the inputs", ylabel="steps")
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax
