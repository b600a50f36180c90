"""A slider for any plot."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from hdsym.derivatives.graph import size_of
from hdsym.derivatives.trace import Trace


def slider(
    plot: Callable[[float, Any], Any],
    low: float,
    high: float,
    *,
    start: float | None = None,
    label: str = "x",
    whole: bool = False,
    size: tuple[float, float] = (6.4, 3.8),
) -> Any:
    """A Jupyter widget that calls `plot(value, ax)` whenever its slider moves.

    With `whole`, the value is an int. `size` is the picture's, in inches.
    """
    try:
        import ipywidgets
    except ImportError as error:
        raise ImportError(
            'sliders need the extra hdsym[notebooks]: in a checkout, pip install ".[notebooks]"'
        ) from error
    if not low < high:
        raise ValueError(f"a slider needs low < high, but got {low} and {high}")
    first = (low + high) / 2 if start is None else start
    kind, step = (
        (ipywidgets.IntSlider, 1) if whole else (ipywidgets.FloatSlider, (high - low) / 200)
    )
    control = kind(first, min=low, max=high, step=step, description=label)
    width = f"{size[0] * 100:.0f}px"
    picture = ipywidgets.Image(format="png", layout={"width": width, "max_width": "100%"})

    def redraw(change: Any = None) -> None:
        figure, data = Figure(figsize=size, layout="constrained"), io.BytesIO()
        plot(control.value, figure.subplots())
        figure.savefig(data, format="png", dpi=100)
        picture.value = data.getvalue()

    control.observe(redraw, "value")
    redraw()
    return ipywidgets.VBox([control, picture])


def sweep(steps: Trace, flow: str = "forward", *, by: int = 0) -> Any:
    """A trace's graph, with a slider that steps through the "forward" or the "reverse" sweep."""
    count = sum(bool(row.arguments) for row in steps.rows)
    return slider(
        lambda step, ax: steps.plot(ax, flow=flow, by=by, step=int(step)),
        0,
        count,
        start=0,
        label="step",
        whole=True,
        size=size_of(steps.rows),
    )
