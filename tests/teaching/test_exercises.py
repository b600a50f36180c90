import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from nbclient import NotebookClient

import hdsym as hd
from hdsym import teaching
from hdsym.paper import listings
from hdsym.teaching import EXERCISES, Exercise

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))

TYPICAL_MISTAKES = {
    "1.1": "3*h^2",
    "1.2": "sqrt(u)",
    "1.3": "exp(x)/sqrt(sin(x)) - exp(x)/(2*sin(x)^(3/2))",
    "2.1": listings.dual_quotient,
    "2.2": lambda a: (hd.log(a[0]), 1 / a[0]),
    "2.3": lambda a: (
        hd.sin(a[0] * hd.exp(a[0])),
        hd.cos(a[0] * hd.exp(a[0])) * a[0] * hd.exp(a[0]) * a[1],
    ),
    "3.1": lambda a: tuple(hd.exp(a[0]) * d for d in (1, a[1], a[2], a[1] * a[2])),
    "3.2": lambda a, b: (a[0] * b[0], *(a[k] * b[0] + a[0] * b[k] for k in (1, 2, 3))),
    "3.3": "(x - 1) - (x - 1)^2",
    "4.1": lambda x: x + (x**2 - 2) / (2 * x),
    "4.2": "(x + 2)*exp(x)",
    "4.3": "x",
    "5.1": "f2*g1 + f1*g2",
    "5.2": lambda g, x: (
        g.value,
        g.gradient(x[1]),
        g.gradient(x[2]),
        g.hessian(x[1], x[1]) + g.gradient(x[3]),
    ),
    "5.3": "2*cos(x^2)",
    "6.1": [["2*y + y^2*exp(x*y)", "2*x + x*y*exp(x*y)"], ["2*x + x*y*exp(x*y)", "x^2*exp(x*y)"]],
    "6.2": "n^2 - n",
    "6.3": "3*x/4",
    "7.1": "1/(x*sqrt(x^2 - 1))",
    "7.2": "1/sqrt(x^2 - 1)",
    "7.3": "1/(1 + exp(-x))^2",
    "8.1": listings.bar,
    "8.2": listings.hyperdual_sqrt,
    "8.3": "f2*g1",
    "8.4": "n*(n - 1)/2",
}


@pytest.mark.parametrize("number", EXERCISES)
def test_solution_passes_and_a_typical_mistake_fails(number):
    exercise = EXERCISES[number]
    solution = exercise.solution()
    assert exercise.check(getattr(solution, "answer", solution), raises=True)
    feedback = exercise.check(TYPICAL_MISTAKES[number])
    assert (feedback.status, feedback.hint) == ("wrong", exercise.hint)
    assert feedback.counterexample
    assert str(solution) not in str(feedback)
    assert exercise.check(...).status == "unanswered"
    with pytest.raises(AssertionError, match="wrong"):
        exercise.check(TYPICAL_MISTAKES[number], raises=True)


def test_any_form_of_an_answer_counts():
    exercise, x = EXERCISES["7.1"], sp.Symbol("x", positive=True)
    assert exercise.check("1/(abs(x)*√(x²−1))")
    assert exercise.check(lambda t: np.sign(t) / (t * np.sqrt(t * t - 1)))
    assert exercise.check(1 / sp.sqrt(x**4 - x**2))
    assert not exercise.check(
        1 / (x * sp.sqrt(x**2 - 1))
    )  # a student's own assumption narrows nothing


@pytest.mark.parametrize(
    ("answer", "status", "text"),
    [
        (lambda x: ..., "unanswered", "replace"),
        (None, "unanswered", "replace"),
        ("2x", "wrong", "2*x"),
        ("y", "wrong", "unknown name"),
        (lambda x: x + undefined, "wrong", "undefined"),  # noqa: F821
        (["x", "x"], "wrong", "1 entry"),
        (sp.Derivative(sp.Symbol("x") ** 2), "wrong", "not worked out"),
        ("__import__('os')", "wrong", "unknown function"),
    ],
)
def test_a_slip_lets_the_notebook_run_on(answer, status, text):
    feedback = Exercise.derivative("x^2").check(answer)
    assert feedback.status == status
    assert text in feedback.message
    with pytest.raises(AssertionError):
        Exercise.derivative("x^2").check(answer, raises=True)


def exp_of_an_array(a):
    a = np.array(a)
    e = np.exp(a[0])
    y = e * a
    y[0] = e
    y[3] += e * a[1] * a[2]
    return y


@pytest.mark.parametrize(
    ("number", "answer", "status", "text"),
    [
        ("2.2", lambda a: hd.log(hd.Dual(*a)), "correct", ""),
        ("3.1", exp_of_an_array, "correct", ""),
        ("6.2", lambda n: n * (n - 1) // 2, "correct", ""),
        ("8.4", lambda n: n * (n + 1) // 2, "correct", ""),
        ("8.4", lambda n: n // 2 * (n + 1), "wrong", "n = 1 "),
        ("2.2", lambda a: (np.log(a[0]), float(a[1]) / a[0]), "undecided", "plain number"),
        ("5.2", lambda g, x: x if g.value == 0 else x[::-1], "undecided", "branch"),
        ("7.1", lambda x: 1 / (x * np.sqrt(x * x - 1)) if x > 0 else None, "wrong", "no value"),
        ("3.1", lambda a: (..., ..., ..., ...), "unanswered", ""),
        ("5.2", lambda g, x: ..., "unanswered", ""),
    ],
)
def test_feedback_on_a_function(number, answer, status, text):
    feedback = EXERCISES[number].check(answer)
    assert feedback.status == status, feedback
    assert text in feedback.message


def test_feedback_keeps_the_solution_back_and_text_as_text():
    assert "exp(x)" not in str(Exercise.derivative("x*exp(x)").check("exp(x)"))
    assert "42" not in str(Exercise.formula("42").check("41"))
    assert "<b>x" not in Exercise.formula("x", hint="<b>x").check("<b>x")._repr_html_()


PLOTS = {
    "step errors": lambda ax: teaching.plot_step_errors(hd.exp, 1.0, 2, ax=ax),
    "swell": lambda ax: teaching.plot_expression_swell(hd.sin, 3, ax=ax),
    "taylor": lambda ax: teaching.plot_taylor(hd.sin, 1, ax=ax),
    "enclosures": lambda ax: teaching.plot_enclosures(hd.sin, [0.1, 1], ax=ax),
    "terms": lambda ax: teaching.plot_second_derivative_terms(hd.sin, hd.exp, ax=ax),
    "calls": lambda ax: teaching.plot_calls(3, ax=ax),
    "newton": lambda ax: teaching.plot_newton(lambda x: x[0] ** 2 + x[1] ** 4, [1, 1], ax=ax),
    "line": lambda ax: teaching.plot_rule(abs, lambda x: 1, ax=ax),
    "plane": lambda ax: teaching.plot_rule_in_plane(hd.log, lambda x: 1 / x, ax=ax),
    "graph": lambda ax: hd.trace(listings.foo, 1.0).plot(ax),
    "accuracy": lambda ax: hd.accuracy(hd.exp).plot(ax),
}


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_takes_and_returns_labelled_axes(name):
    ax = Figure().subplots()
    assert PLOTS[name](ax) is ax
    assert ax.get_xlabel() and ax.get_ylabel()


def test_the_step_plot_shows_its_point():
    best = {
        line.get_label(): line.get_ydata().min()
        for line in teaching.plot_step_errors(hd.exp, 1.0, 2).lines
    }
    assert best["hyper-dual"] < 1e-15 < 1e-12 < best["central difference"]


def test_a_slider_redraws():
    control, picture = teaching.slider(
        lambda x, ax: teaching.plot_taylor(hd.sin, x, ax=ax), -1, 1
    ).children
    before = bytes(picture.value)
    control.value = 0.5
    assert bytes(picture.value) != before


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_has_its_outputs_and_runs(path):
    notebook = nbformat.read(path, as_version=4)
    stored = outputs(notebook)
    assert any("image/png" in output.get("data", {}) for output in stored)
    numbers = re.findall(
        r'EXERCISES\["(.*?)"\]\.check', "".join(cell.source for cell in notebook.cells)
    )
    assert numbers == [number for number in EXERCISES if number[0] == path.name[0]]
    NotebookClient(notebook, timeout=300).execute()
    assert not [
        output
        for output in outputs(notebook)
        if output.get("name") == "stderr" and "font cache" not in output.text
    ]
