"""The paper's computations, in its order: each on symbols and on numbers, side by side."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import sympy as sp

from hdsym.derivatives import HD_Hessian_Call, HD_Jacobian_Call, derivative
from hdsym.derivatives.inputs import delta_symbols
from hdsym.derivatives.trace import Trace, trace
from hdsym.display import Table, as_text
from hdsym.numbers import Dual, HyperDual
from hdsym.paper import listings
from hdsym.rules.elementary import sin
from hdsym.theorem import verify_theorem
from hdsym.verification import verify

Section = tuple[str, list[Any]]
"""A title, and texts, tables and verdicts."""

_X = 4.0
_MARKS = {2: ["{}", "δ{}"], 4: ["{}", "δ{}₁", "δ{}₂", "δδ{}"]}


def _lines(steps: Trace) -> Table:
    rows = []
    for row in steps.rows[1:]:
        numbers = row.value, *row.perturbations
        for k, mark in enumerate(_MARKS[len(numbers)]):
            step = f"{row.name} = {row.operation}" if k == 0 else ""
            rows.append([step, mark.format(row.name), sp.expand(row.formulas[k]), numbers[k]])
    return Table(["line", "part", "on symbols", "on numbers"], rows)


def _bar() -> Table:
    x = sp.Symbol("x")
    formulas, numbers = listings.bar_lines(x, *delta_symbols(x, 2)), listings.bar_lines(_X, 1.0)
    overloaded = {
        row.name: (row.value, *row.perturbations) for row in trace(listings.foo, Dual(_X, 1)).rows
    }
    rows = [
        [mark.format(name), sp.expand(formulas[name][k]), numbers[name][k], overloaded[name][k]]
        for name in formulas
        for k, mark in enumerate(_MARKS[2])
    ]
    return Table(["part", "bar on symbols", "bar on numbers", "foo on duals"], rows)


def _foo_derivatives() -> Table:
    x = sp.Symbol("x")
    rows = [
        [name, sp.expand(derivative(listings.foo, x, k)), derivative(listings.foo, _X, k)]
        for k, name in ((1, "foo′"), (2, "foo″"))
    ]
    return Table(["", "on symbols", f"at x = {_X:g}"], rows)


def _matlab_example() -> Table:
    xs, index = sp.symbols("x1:4"), "₁₂₃"
    sides = [
        (listings.f(x), HD_Jacobian_Call(listings.f, x), HD_Hessian_Call(listings.f, x))
        for x in (xs, listings.POINT)
    ]
    rows = [["f", *(side[0] for side in sides)]]
    rows += [[f"∂f/∂x{index[i]}", *(side[1][i] for side in sides)] for i in range(3)]
    for i, j in itertools.combinations_with_replacement(range(3), 2):
        rows.append([f"∂²f/∂x{index[i]}∂x{index[j]}", *(side[2][i, j] for side in sides)])
    return Table(
        ["", "on symbols", "at (1+i, 2.3, π)"],
        [[name, e, as_text(complex(z), 15)] for name, e, z in rows],
    )


def walkthrough() -> Iterator[Section]:
    """Each computation of the paper, as it is made."""
    yield (
        f"foo on the dual number ⟨{_X:g}, 1⟩",
        [_lines(trace(listings.foo, Dual(_X, 1), symbols=True))],
    )
    yield "bar, as printed", [_bar(), "The last line differs in sign; see erratum 1."]
    yield (
        f"foo on the hyper-dual number ⟨{_X:g}, 1, 1, 0⟩",
        [_lines(trace(listings.foo, HyperDual(_X, 1, 1, 0), symbols=True)), _foo_derivatives()],
    )
    rule = _lines(trace(lambda x: (y := sin(x)), HyperDual(1.0, 1, 1, 0), symbols=True))  # noqa: F841
    yield "The rule for sin, at ⟨1, 1, 1, 0⟩", [rule, verify(sin)]
    yield "The recursion theorem", [verify_theorem()]
    yield (
        "f = x₁ + x₂²x₃ − x₁/x₃ + x₂^x₁, by HD_Jacobian_Call and HD_Hessian_Call",
        [_matlab_example()],
    )
