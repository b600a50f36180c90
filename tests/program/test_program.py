import cProfile
import math
import re

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, special

import hdsym as hd
from hdsym.paper.listings import f as paper_f
from hdsym.paper.listings import foo


def textbook(x1, x2):
    return np.log(x1) + x1 * x2 - np.sin(x2)


def test_trace_of_the_textbook_example():
    steps = hd.trace(textbook, 2, 5)
    assert [row.operation for row in steps.rows] == [
        "input",
        "input",
        "log(x1)",
        "x1 * x2",
        "v1 + v2",
        "sin(x2)",
        "v3 - v4",
    ]
    assert steps.rows[-1].value == steps.value == pytest.approx(11.652, abs=1e-3)
    assert steps.gradient == pytest.approx((5.5, 2 - math.cos(5)))


def test_trace_has_the_programs_names():
    def loop(y):
        for _ in range(2):
            y = y * y
        return y

    assert [row.name for row in hd.trace(foo, 4.0).rows] == ["x", "u", "v", "y"]
    assert [row.name for row in hd.trace(loop, 2.0).rows] == ["y", "y_2", "y_3"]
    assert [row.name for row in hd.trace(lambda x: x[0] * x[1], [1, 2]).rows] == [
        "x[0]",
        "x[1]",
        "v1",
    ]


def test_trace_leaves_a_profiler_running():
    with cProfile.Profile():
        assert hd.trace(foo, 4.0).value == 3


def test_trace_on_duals_symbols_and_both():
    x = sp.Symbol("x")
    assert hd.trace(foo, hd.HyperDual(4.0, 1, 1)).rows[1].perturbations == (0.25, 0.25, -1 / 32)
    assert hd.trace(foo, x).rows[1].perturbations == (1 / (2 * sp.sqrt(x)),)
    both = hd.trace(foo, 4.0, symbols=True)
    assert (both.rows[1].value, both.rows[1].formulas[0]) == (2, sp.sqrt(x))
    assert r"\sqrt{x}" in both.latex()
    assert r"\sqrt{x}" in both._repr_html_()
    assert hd.trace(lambda v: np.sum(v**2), [1.0, 3.0], symbols=True).gradient == (2, 6)


def test_graph_has_a_box_for_each_row_and_an_arrow_for_each_use():
    ax = hd.trace(foo, 4.0).plot()
    texts = [t.get_text() for t in ax.texts]
    assert len({text for text in texts if "δ" in text}) == 4
    slopes = sorted(float(text[1:]) for text in texts if text.startswith("×"))
    assert slopes == [-1.5, 0.25, 0.5, 1, 1]
    assert sum(not t.get_text() for t in ax.texts) == 5


def test_names_stay_text():
    steps = hd.trace(foo, sp.Symbol(r"<b>$\input{x}"))
    assert "<b>" not in steps._repr_html_()
    assert r"\input" not in steps.latex()
    steps.plot().figure.canvas.draw()


def test_generated_source_stands_alone():
    def f(x):
        return np.where(x[0] > 0, np.sqrt(x[0]), 0) + special.erf(x[1]) * abs(x[0])

    names = {}
    exec(hd.compile(f, 2).source, names)
    assert "hdsym" not in hd.compile(f, 2).source
    with np.errstate(all="ignore"):
        slope = names["gradient"](np.array([[4.0, -1.0], [0.0, 0.0]]))
    np.testing.assert_allclose(slope, [[0.25, 0], [8 / math.sqrt(math.pi), 2 / math.sqrt(math.pi)]])


def test_generated_code_shares_subexpressions_and_has_no_zero_terms():
    source = hd.compile(lambda x: np.exp(x[0] * x[1]) + np.eye(3)[2] @ x, 3).source
    body = source[source.index("def hessian") : source.index("def entries")]
    assert body.count("exp(") == 1
    assert not re.search(r"[-+*] [01]\.0\b|\b[01]\.0 \*", body)


def test_compiled_for_many_points_and_other_fields():
    points = np.random.default_rng(0).uniform(0.5, 2, (3, 20_000))
    code = hd.compile(optimize.rosen, 3)
    np.testing.assert_allclose(code.value(points), optimize.rosen(points))
    np.testing.assert_allclose(code.gradient(points), optimize.rosen_der(points), atol=1e-11)
    np.testing.assert_allclose(code.hessian(points)[..., -1], optimize.rosen_hess(points[:, -1]))
    assert hd.compile(paper_f, 3).gradient([1 + 1j, 2.3, math.pi])[0] == pytest.approx(
        1.9704255797630122 + 1.4174035558736862j
    )
    assert hd.compile(foo, 1).hessian(4)[0, 0] == -1 / 32
    assert hd.compile(lambda x: 2.0, 1).hessian(np.ones((1, 3))).tolist() == [[[0, 0, 0]]]


@pytest.mark.parametrize(
    "f",
    [
        lambda x: x[0] if x[0] > 0 else x[1],
        max,
        lambda x: x[x > 0].sum(),
        lambda x: np.sort(x)[0],
        lambda x: x[0] if x[1] == 0 else 1,
        lambda x: x[np.argmax(x)],
    ],
)
def test_a_branch_is_never_frozen_in(f):
    with pytest.raises(hd.BranchError, match=r"hd\.where"):
        hd.compile(f, 2)


def test_compile_names_bad_input():
    with pytest.raises(ValueError, match=r"shape \(2,\) or \(2, m\)"):
        hd.compile(sum, 2).gradient([1.0, 2.0, 3.0])
    with pytest.raises(ValueError, match="1 or more"):
        hd.compile(sum, 0)


def test_the_adjoint_calls_the_function_once():
    calls = []
    hd.hessian(lambda x: calls.append(x) or np.sum(x**3), np.ones(20), method="adjoint")
    assert len(calls) == 1


def test_long_programs_do_not_recurse():
    def chain(x):
        y = x[0]
        for _ in range(5000):
            y = y + x[1] * np.sin(0 * y) + x[1]
        return y

    assert hd.gradient(chain, [1.0, 2.0], method="adjoint").tolist() == [1, 5000]
    assert hd.compile(chain, 2).gradient([1.0, 2.0]).tolist() == [1, 5000]


def test_directions_in_several_bundles():
    x = np.linspace(-1, 1, 400)
    np.testing.assert_allclose(
        hd.hessian(lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2), x),
        optimize.rosen_hess(x),
        atol=1e-10,
    )
