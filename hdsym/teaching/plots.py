"""The course's pictures. Each takes an optional `ax`, and returns it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from flint import arb

from hdsym.derivatives import HD_Hessian_Call, HD_Jacobian_Call, derivative, gradient, hessian
from hdsym.derivatives.trace import trace
from hdsym.display import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, axes
from hdsym.fields import Formula
from hdsym.kernel.balls import precision
from hdsym.kernel.table import derivative as by_the_axioms
from hdsym.numbers import HyperDual
from hdsym.paper import count_calls
from hdsym.verification.interpret import interpret
from hdsym.verification.problem import Problem

Span = tuple[float, float]


def _labelled(ax: Any, xlabel: str, ylabel: str, **settings: Any) -> Any:
    ax.set(xlabel=xlabel, ylabel=ylabel, **settings)
    ax.legend(fontsize="small")
    return ax


def plot_step_errors(f: Formula, x: float, order: int = 1, ax: Any = None) -> Any:
    """The error of f′ or f″ against the step h: for differences, the complex step and hyper-duals.

    `f` must be written with hdsym's functions, since the reference is computed with 60 digits.
    """
    if order not in (1, 2):
        raise ValueError(f"order must be 1 or 2, not {order!r}")
    ax, h = axes(ax), np.geomspace(1e-20, 1e-1, 58)
    with mpmath.workdps(60):
        truth = float(mpmath.diff(f, mpmath.mpf(x), order))
    y, dual = f(x), f(HyperDual(x, h, h, 0))
    if order == 1:
        estimates = [
            (f(x + h) - y) / h,
            (f(x + h) - f(x - h)) / (2 * h),
            f(x + 1j * h).imag / h,
            dual.dx1 / h,
        ]
    else:
        forward, central = f(x + 2 * h) - 2 * f(x + h) + y, f(x + h) - 2 * y + f(x - h)
        estimates = [
            forward / h**2,
            central / h**2,
            2 * (y - f(x + 1j * h).real) / h**2,
            dual.ddx / h**2,
        ]
    styles = [
        ("forward difference", ORANGE, "v"),
        ("central difference", RED, "s"),
        ("complex step", GREEN, "^"),
        ("hyper-dual", BLUE, "o"),
    ]
    for estimate, (name, colour, marker) in zip(estimates, styles, strict=True):
        error = np.clip(abs(estimate - truth) / (abs(truth) or 1), 1e-16, 1)
        ax.loglog(h, error, color=colour, marker=marker, markersize=3, linewidth=1, label=name)
    return _labelled(ax, "step h", f"relative error of f{'′″'[order - 1]}, capped at 1")


def plot_expression_swell(step: Formula, rounds: int = 5, ax: Any = None) -> Any:
    """The size of f′ for y ← step(y), repeated: as one formula, and as a program."""
    ax, x, counts = axes(ax), sp.Symbol("x"), range(1, rounds + 1)

    def repeated(n: int) -> Formula:
        return lambda y: step(repeated(n - 1)(y)) if n else y

    sizes = [sp.count_ops(derivative(repeated(n), x)) for n in counts]
    ax.semilogy(counts, sizes, "s-", color=RED, label="operations in the formula for f′")
    ax.semilogy(
        counts,
        [len(trace(repeated(n), x).rows) - 1 for n in counts],
        "o-",
        color=BLUE,
        label="operations on dual numbers",
    )
    return _labelled(ax, "rounds", "operations", xticks=list(counts))


def plot_taylor(f: Formula, x: float, span: Span = (-3, 3), ax: Any = None) -> Any:
    """`f` with its tangent and osculating parabola at `x`, all from one hyper-dual call."""
    ax, t, (y, slope, _, curvature) = (
        axes(ax),
        np.linspace(*span, 400),
        f(HyperDual(float(x), 1, 1, 0)).parts,
    )
    curve, tangent = f(t), y + slope * (t - x)
    ax.plot(t, curve, color=BLUE, linewidth=2.5, label="f")
    ax.plot(t, tangent, "--", color=ORANGE, label=f"tangent, δy₁ = {slope:.3g}")
    ax.plot(
        t,
        tangent + curvature / 2 * (t - x) ** 2,
        "-.",
        color=GREEN,
        label=f"parabola, δδy = {curvature + 0:.3g}",
    )
    ax.plot(x, y, "o", color="black")
    low, high = np.nanmin(curve), np.nanmax(curve)
    margin = 0.4 * (high - low or 1)
    return _labelled(ax, "x", "y", xlim=span, ylim=(low - margin, high + margin))


def plot_enclosures(
    f: Formula, points: Sequence[float], bits: Sequence[int] = (53, 106), ax: Any = None
) -> Any:
    """The true error of f′ in floats, beside the bounds that balls give."""
    ax = axes(ax)

    def enclosure(x: float, working: int) -> Any:
        with precision(working):
            return derivative(f, arb(float(x)))

    truths = [enclosure(x, 2000) for x in points]
    errors = [
        float(abs((derivative(f, float(x)) - t) / t)) for x, t in zip(points, truths, strict=True)
    ]
    ax.loglog(points, errors, "o", color=RED, markersize=4, label="floats: the actual error")
    for k, working in enumerate(bits):
        radii = [
            float(enclosure(x, working).rad() / abs(t)) for x, t in zip(points, truths, strict=True)
        ]
        ax.loglog(
            points,
            radii,
            ("-", "--", "-.")[k % 3],
            color=(BLUE, GREEN, PURPLE)[k % 3],
            label=f"balls of {working} bits: the radius",
        )
    return _labelled(ax, "x", "relative error of f′")


def plot_second_derivative_terms(
    f: Formula, g: Formula, span: Span = (-2, 2), ax: Any = None
) -> Any:
    """(f∘g)″ and its two terms. Each is what is left when the other is dropped."""
    ax, x = axes(ax), np.linspace(*span, 400)
    ax.plot(x, derivative(lambda t: f(g(t)), x, 2), color=BLUE, linewidth=2.5, label="ψ″")
    ax.plot(
        x,
        derivative(f, g(x), 2) * derivative(g, x) ** 2,
        "--",
        color=ORANGE,
        label="f″(g)·g′² alone",
    )
    ax.plot(x, derivative(f, g(x)) * derivative(g, x, 2), "-.", color=GREEN, label="f′(g)·g″ alone")
    return _labelled(ax, "x", "second derivative of ψ = f∘g")


def plot_calls(largest: int = 12, ax: Any = None) -> Any:
    """How often each method calls a function of n variables, counted."""
    ax, sizes = axes(ax), range(1, largest + 1)
    drivers: list[tuple[str, Callable[..., Any], str, str]] = [
        ("Hessian, the paper's method", HD_Hessian_Call, RED, "s-"),
        ("gradient, the paper's method", HD_Jacobian_Call, ORANGE, "^-"),
        (
            "either, by the adjoint (one recorded call)",
            lambda f, x: hessian(f, x, method="adjoint"),
            BLUE,
            "o-",
        ),
    ]
    for label, driver, colour, style in drivers:
        ax.plot(
            sizes,
            [count_calls(driver, n) for n in sizes],
            style,
            color=colour,
            markersize=4,
            label=label,
        )
    ax.plot(sizes, [n * (n - 1) / 2 for n in sizes], ":", color=GREY, label="n(n−1)/2")
    return _labelled(ax, "variables n", "calls of f")


def plot_newton(
    f: Formula,
    start: Sequence[float],
    steps: int = 6,
    spans: tuple[Span, Span] = ((-2, 2), (-1, 3)),
    ax: Any = None,
) -> Any:
    """Newton's steps towards a minimum of a function of two variables, on its contours."""
    ax, path = axes(ax), [np.array(start, float)]
    for _ in range(steps):
        path.append(path[-1] - np.linalg.solve(hessian(f, path[-1]), gradient(f, path[-1])))
    grid = np.array(np.meshgrid(*(np.linspace(*span, 200) for span in spans)))
    heights = f(grid)
    ax.contour(
        *grid,
        heights,
        np.unique(np.quantile(heights, np.linspace(0.05, 0.95, 12) ** 2)),
        colors=GREY,
        linewidths=0.6,
    )
    ax.plot(*np.transpose(path), "o-", color=BLUE, markersize=4, label="Newton's steps")
    ax.plot(*path[0], "s", color=ORANGE, markersize=8, label="start")
    ax.plot(*path[-1], "*", color=RED, markersize=13, label=f"after {steps} steps")
    return _labelled(ax, "x₁", "x₂", xlim=spans[0], ylim=spans[1])


def _claim_and_truth(value: Any, slope: Any, domain: str, x: Any) -> tuple[Any, Any]:
    problem = Problem(domain, None, value, slope)
    formula, claim = (
        problem.shaped(problem.values(value), 1, "the value")[0],
        problem.scalar(slope, "the gradient"),
    )
    if len(problem.variables) != 1:
        raise ValueError("only a rule of one variable can be plotted")
    with warnings.catch_warnings(action="ignore"):
        y, claimed, truth = (
            interpret(problem.expressions.shown(t), {problem.symbols[0]: x}) + 0 * x
            for t in (formula, claim, by_the_axioms(formula, *problem.variables))
        )
    return np.where(np.isfinite(y), claimed, np.nan), np.where(np.isfinite(y), truth, np.nan)


def _fails(claimed: Any, truth: Any) -> Any:
    return np.isfinite(truth) & ~np.isclose(claimed, truth, rtol=1e-8, atol=1e-12)


def plot_rule(value: Any, gradient: Any, span: Span = (-3, 3), ax: Any = None) -> Any:
    """A claimed derivative beside the true one, on the real line, shaded where they differ."""
    ax, x = axes(ax), np.linspace(*span, 800)
    claimed, truth = _claim_and_truth(value, gradient, "real", x)
    if not np.isfinite(truth).any():
        raise ValueError(f"the value is not real anywhere in {span}")
    ax.plot(x, truth, color=BLUE, linewidth=3, label="the derivative")
    ax.plot(x, claimed, "--", color=ORANGE, linewidth=2, label="the rule")
    if (wrong := _fails(claimed, truth)).any():
        ax.fill_between(
            x,
            0,
            1,
            where=wrong,
            color=RED,
            alpha=0.12,
            linewidth=0,
            transform=ax.get_xaxis_transform(),
            label="the rule fails",
        )
    both = np.concatenate([claimed, truth])
    low, high = np.quantile(
        both[np.isfinite(both)], [0.02, 0.98]
    )  # so that a pole does not set the scale
    margin = 0.2 * (high - low or 1)
    return _labelled(ax, "x", "slope", xlim=span, ylim=(low - margin, high + margin))


def plot_rule_in_plane(value: Any, gradient: Any, radius: float = 3, ax: Any = None) -> Any:
    """The part of the complex plane in which a claimed derivative is wrong, off the axes."""
    ax, t = axes(ax, (5.2, 4.2)), np.linspace(-radius, radius, 300)
    wrong = _fails(*_claim_and_truth(value, gradient, "complex", t + 1j * t[:, None]))
    ax.contourf(t, t, wrong, [-0.5, 0.5, 1.5], colors=[BLUE, RED], hatches=["", "//"], alpha=0.35)
    ax.fill([], [], color=BLUE, alpha=0.35, label="the rule holds")
    ax.fill([], [], facecolor=RED, alpha=0.35, hatch="//", label="the rule fails")
    return _labelled(ax, "Re x", "Im x", aspect="equal")
