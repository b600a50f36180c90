import numpy as np
import pytest
from matplotlib.figure import Figure

import hdsym as hd
from hdsym import teaching
from hdsym.paper import listings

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
    "work": lambda ax: teaching.plot_work(4, ax=ax),
    "sparsity": lambda ax: teaching.plot_sparsity(np.diff, np.ones(4), ax=ax),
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


def test_the_work_of_each_method_grows_as_it_should():
    growth = {
        line.get_label(): np.log2(line.get_ydata()[-1] / line.get_ydata()[-2])
        / np.log2(line.get_xdata()[-1] / line.get_xdata()[-2])
        for line in teaching.plot_work().lines
    }
    assert {name: round(power) for name, power in growth.items()} == {
        "Hessian, hyper-dual calls": 2,
        "Hessian, adjoint": 1,
        "gradient, hyper-dual calls": 1,
        "gradient, adjoint": 0,
    }


@pytest.mark.parametrize(
    ("options", "notes"),
    [
        ({}, ["δ = 1", "δ = 0", "δ = 5", "δ = 6"]),
        ({"by": 1, "step": 1}, ["δ = 0", "δ = 1", "δ = 2", "δ = ?"]),
        ({"flow": "reverse"}, ["adjoint 6", "adjoint 2", "adjoint 1", "adjoint 1"]),
        ({"flow": "reverse", "step": 1}, ["adjoint 1", "adjoint 0", "adjoint 1", "adjoint 1"]),
    ],
)
def test_a_graph_shows_its_sweep(options, notes):
    ax = hd.trace(lambda x, y: x * y + x, 2, 5).plot(Figure().subplots(), **options)
    boxes = [text.get_text() for text in ax.texts if text.get_zorder() == 1]
    assert [box.splitlines()[-1] for box in boxes] == notes


def test_a_sweep_has_a_step_for_each_operation():
    control, picture = teaching.sweep(hd.trace(listings.foo, 4.0), "reverse").children
    before = bytes(picture.value)
    control.value = control.max
    assert control.max == 3
    assert bytes(picture.value) != before
