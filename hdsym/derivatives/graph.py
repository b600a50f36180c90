"""The rows of a trace, and their graph, drawn from left to right."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hdsym.display import BLUE, GREY, ORANGE, as_text, axes, plot_text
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


def draw(rows: Sequence[Row], ax: Any = None) -> Any:
    """A box for each row, and an arrow for each argument."""
    if len(rows) > _MOST_ROWS:
        raise ValueError(
            f"a graph of {len(rows)} steps would be unreadable; the limit is {_MOST_ROWS}"
        )
    places = _layout(rows)
    width, height = max(x for x, _ in places) + 1, 2 * max(y for _, y in places) + 1
    ax = axes(ax, (min(1.9 * width + 0.3, 60), min(0.85 * height + 1.1, 60)))
    inches = ax.get_position().width * ax.figure.get_figwidth()
    size, boxes = min(9, 7 * inches / width), []  # so that the boxes fit into given axes
    for row, place in zip(rows, places, strict=True):
        title = f"{row.name} = {row.operation}" if row.arguments else row.name
        colour = BLUE if row.arguments else ORANGE
        label = plot_text(f"{_short(title)}\n{_short(as_text(row.value, 5))}")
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
    for k, row in enumerate(rows):
        for a in dict.fromkeys(row.arguments):
            span = places[k][0] - places[a][0]
            # An arrow that skips a column bends outwards, around the boxes in between.
            bend = 0 if span == 1 else (-0.55 if places[a][1] + places[k][1] >= 0 else 0.55) / span
            arrow = {
                "arrowstyle": "-|>",
                "color": GREY,
                "connectionstyle": f"arc3,rad={bend}",
                "shrinkB": 3,
            }
            patches = {"patchA": boxes[a].get_bbox_patch(), "patchB": boxes[k].get_bbox_patch()}
            ax.annotate("", places[k], places[a], arrowprops=arrow | patches, zorder=2)
    ax.set(xlim=(-0.5, width - 0.5), ylim=(-height / 2 - 0.35, height / 2 + 0.35), yticks=[])
    ax.set(xticks=range(width), xlabel="operations since the inputs", ylabel="steps")
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax
