"""The evaluation trace: a row for each input and operation, as courses write it."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
import sympy as sp

from hdsym.arrays import Array, unwrap, wrap
from hdsym.arrays.primitives import join, matmul
from hdsym.arrays.storage import unpack
from hdsym.derivatives.graph import Row, draw, forward_flow, reverse_flow
from hdsym.derivatives.inputs import delta_symbols, numbers
from hdsym.derivatives.runs import Runs, with_stand_ins_if_needed
from hdsym.display import Table, as_text
from hdsym.errors import warn
from hdsym.fields import (
    ZERO,
    Num,
    dense,
    holds_anywhere,
    is_undefined,
    shape_of,
    together,
    value_of,
)
from hdsym.numbers import Dual
from hdsym.numbers.perturbed import Perturbed
from hdsym.numbers.scope import Scope
from hdsym.program.tape import Node, Tape
from hdsym.rules import Rule
from hdsym.rules.core import parameter_names

_OPERATORS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "power": "**",
    "mod": "%",
}
_NOT_THE_USERS = (
    *(
        str(Path(__file__).parents[1] / part)
        for part in ("arrays", "fields", "numbers", "program", "rules", "derivatives")
    ),
    *(str(Path(module.__file__ or "").parent) for module in (np, sp)),
)
_PARTS = {2: ["δ"], 4: ["δ₁", "δ₂", "δδ"]}


@dataclass(frozen=True, repr=False)
class Trace:
    """What `hd.trace` returns. `columns` names each row's perturbations."""

    rows: list[Row]
    columns: list[str]
    value: Num
    perturbations: tuple[Num, ...]
    """The result's perturbations: its gradient, if the inputs were plain numbers."""
    output: int | None = None
    """The result's row, unless it is a constant."""

    @property
    def gradient(self) -> tuple[Num, ...]:
        """The result's derivatives by the inputs."""
        if not self.columns[0].startswith("∂"):
            raise AttributeError(
                "a trace on (hyper-)dual inputs has .perturbations, not a gradient"
            )
        return self.perturbations

    def _table(self) -> Table:
        titles = ["value", *self.columns]
        both = any(row.formulas for row in self.rows)
        header = [t for title in titles for t in ([title, "at the point"] if both else [title])]
        body = []
        for row in self.rows:
            columns = [row.formulas, (row.value, *row.perturbations)][not both :]
            body.append(
                [row.name, row.operation, *(c for pair in zip(*columns, strict=True) for c in pair)]
            )
        return Table(["name", "operation", *header], body)

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()

    def latex(self) -> str:
        """The table as a LaTeX `array`."""
        return self._table().latex()

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def plot(
        self, ax: Any = None, *, flow: str | None = "forward", by: int = 0, step: int | None = None
    ) -> Any:
        """Draw the computation graph, with each arrow's slope, and return the axes.

        `flow="forward"` shows the perturbations that come from input number `by`, and "reverse"
        the adjoints. `step` stops the sweep after so many operations.
        """
        if flow not in ("forward", "reverse", None):
            raise ValueError(f'flow must be "forward", "reverse" or None, not {flow!r}')
        if flow == "reverse":
            return draw(self.rows, ax, reverse_flow(self.rows, self.output, step))
        columns = {by: "δ"} if self.columns[0].startswith("∂") else dict(enumerate(self.columns))
        if not 0 <= by < len(self.columns):
            raise ValueError(f"by is the number of an input, from 0 to {len(self.columns) - 1}")
        return draw(self.rows, ax, forward_flow(self.rows, columns, step) if flow else None)


@contextlib.contextmanager
def _watching_names(names: dict[int, tuple[Node, str]]) -> Iterator[None]:
    """Note the local variable that holds each node, whenever the user's code calls or returns."""

    def look(frame: FrameType, event: str, arg: Any) -> None:
        user = frame.f_back if event == "call" else frame if event == "return" else None
        if user and not user.f_code.co_filename.startswith(_NOT_THE_USERS):
            for name, x in list(user.f_locals.items()):
                if isinstance(x, Array) and x._view is None:
                    x = x._storage.unchanged
                if isinstance(x, Node):
                    names.setdefault(id(x), (x, name))

    previous = sys.getprofile()
    if previous is None:  # a running profiler cannot be put back, so then there are no names
        sys.setprofile(look)
    try:
        yield
    finally:
        if previous is None:
            sys.setprofile(None)


def trace(f: Callable[..., Num], *x: Num, symbols: bool = False) -> Trace:
    """Run `f(*x)` and show every step.

    For plain numbers or symbols, each row has its derivative by every input; for (hyper-)dual
    inputs, it has their perturbations. `symbols=True` puts each formula beside its number.

    >>> def f(x):
    ...     u = hd.sqrt(x)
    ...     return x + u
    >>> hd.trace(f, 4.0)
    name  operation  value  ∂/∂x
    ────  ─────────  ─────  ────
    x     input      4      1
    u     sqrt(x)    2      0.25
    v1    x + u      6      1.25
    """
    labels = parameter_names(Runs(f).f) or []
    if not x or len(labels) > len(x):
        raise TypeError(
            f"trace needs a value for each argument of f, as in trace(f, 2.0, 5.0); it got {len(x)}"
        )
    labels += [f"x{k + 1}" for k in range(len(labels), len(x))]
    data = [numbers(item, like=[unwrap(other) for other in x]) for item in x]
    if any(len(shape_of(item)) > 1 for item in data):
        raise ValueError(
            "trace takes numbers and vectors; flatten a matrix, and reshape it inside f"
        )
    inputs, input_names = [], []
    for label, item in zip(labels, data, strict=True):
        inputs += list(unpack(item).flat)
        input_names += (
            [f"{label}[{i}]" for i in range(len(unpack(item)))] if shape_of(item) else [label]
        )
    bundles: list[Node] = []

    def call(g: Callable[..., Num], *nodes: Node) -> Num:
        rest, args = list(nodes), []
        for item in data:
            mine = [rest.pop(0) for _ in range(unpack(item).size)]
            bundles.extend([join(mine)] if shape_of(item) else [])
            args.append(wrap(bundles[-1], dict(enumerate(mine))) if shape_of(item) else mine[0])
        return g(*args)

    found: dict[int, tuple[Node, str]] = {}
    with _watching_names(found):
        tape = with_stand_ins_if_needed(lambda g: Tape(functools.partial(call, g), *inputs), f)
    tape.report(tape.live(), may_widen=False)
    used = {id(a) for node in tape.nodes for a in node._args} | {id(tape.output)}
    nodes = [node for node in tape.nodes if id(node) in used or not any(node is b for b in bundles)]
    names = _unique(
        input_names + [found.get(id(node), (node, ""))[1] for node in nodes[len(inputs) :]]
    )
    table = _tabulate(tape, nodes, names, symbols)
    if _has_nan(table.perturbations):
        row = next((r for r in table.rows if _has_nan(r.perturbations)), table.rows[-1])
        warn(f"the derivative is NaN from {row.name} = {row.operation} on; try hd.gradient")
    return table


def _has_nan(numbers: Sequence[Num]) -> bool:
    return any(holds_anywhere(is_undefined(x)) for x in numbers)


def _unique(names: Sequence[str]) -> list[str]:
    """v1, v2, … for steps without a name; y, y_2, … for a variable that is assigned again."""
    seen: Counter[str] = Counter()
    result, taken = [], set(names)
    for name in names:
        new = name if not seen[name] else ""
        seen[name] += bool(new)
        while not new or new != name and new in taken:
            seen[name] += 1
            new = f"{name}_{seen[name]}" if name else f"v{seen[name]}"
        result.append(new)
        taken.add(new)
    return result


def _parts(tape: Tape, inputs: Sequence[Num]) -> list[tuple[Num, ...]]:
    """Each node's value and perturbations, for these inputs."""
    steps = tape.nodes[len(inputs) :]
    model = next((x for x in inputs if isinstance(x, Perturbed)), None)
    if model is not None:
        return [tuple(map(dense, model._parts_of(y))) for y in tape.replay(steps, *inputs)]
    columns = [tape.replay(steps, *inputs)]
    for j in range(len(inputs)):
        with Scope() as scope:
            seeds = [
                Dual._make((y, together([y, 1])[1] if i == j else ZERO), scope.tag)
                for i, y in enumerate(inputs)
            ]
            columns.append([dense(seeds[0]._parts_of(y)[1]) for y in tape.replay(steps, *seeds)])
    return list(zip(*columns, strict=True))


def _tabulate(tape: Tape, nodes: Sequence[Node], names: Sequence[str], symbols: bool) -> Trace:
    inputs = [node._value for node in tape.inputs]
    parts = _parts(tape, inputs)
    formulas: list[tuple[Num, ...]] = [()] * len(parts)
    model = next((x for x in inputs if isinstance(x, Perturbed)), None)
    if symbols:
        letters = [
            sp.Symbol(name.replace("[", "").replace("]", "")) for name in names[: len(inputs)]
        ]
        pairs = zip(inputs, letters, strict=True)
        seeds = [
            x._by_hand(s, *delta_symbols(s, len(x.parts))) if isinstance(x, Perturbed) else s
            for x, s in pairs
        ]
        formulas = _parts(tape, seeds)
    places = {id(node): k for k, node in enumerate(nodes)}
    rows = []
    for node, name in zip(nodes, names, strict=True):
        texts = [names[places[id(a)]] if tape.owns(a) else as_text(dense(a)) for a in node._args]
        value, *perturbations = parts[node._index]
        arguments = tuple(places[id(a)] for a in node._args if tape.owns(a))
        rows.append(
            Row(
                name,
                _operation(node._op, texts),
                value,
                tuple(perturbations),
                arguments,
                formulas[node._index],
                _slopes(tape, node),
            )
        )
    columns = (
        [f"∂/∂{name}" for name in names[: len(inputs)]]
        if model is None
        else _PARTS[len(model.parts)]
    )
    y = parts[tape.output._index] if tape.owns(tape.output) else (tape.output, *[0] * len(columns))
    return Trace(rows, columns, y[0], tuple(y[1:]), places.get(id(tape.output)))


def _slopes(tape: Tape, node: Node) -> tuple[Num, ...]:
    if not isinstance(node._op, Rule) or shape_of(node):
        return ()
    x = [value_of(a) for a in node._args]
    with np.errstate(all="ignore"):
        return tuple(dense(node._op.slope(i, x)) for i, a in enumerate(node._args) if tape.owns(a))


def _operation(op: Any, args: Sequence[str]) -> str:
    name = "input" if op is None else "matmul" if op is matmul else op.name
    if name in _OPERATORS:
        return f" {_OPERATORS[name]} ".join(
            f"({a})" if a[0] == "-" or "/" in a else a for a in args
        )
    return (
        name
        if op is None
        else f"-{args[0]}"
        if name == "negative"
        else f"{name}({', '.join(args)})"
    )
