"""`hd.rule` for functions of arrays. The reference is SymPy's derivative of the same function."""

import functools
import json
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
import sympy as sp
from numpy.linalg import solve

import hdsym as hd
from hdsym.cli import main
from hdsym.testing import assert_proved

SYSTEM = [("n", "n"), ("n",)]


@functools.cache
def solver(kind):
    def jvp(t, a, b):
        return solve(a, t[1] - t[0] @ solved(a, b))

    def vjp(g, a, b):
        return -np.outer(solve(a.T, g), solved(a, b)), solve(a.T, g)

    def vjp_by_itself(g, a, b):
        return -np.outer(solved(a.T, g), solved(a, b)), solved(a.T, g)

    def jvp_by_itself(t, a, b):
        return solved(a, t[1] - t[0] @ solved(a, b))

    given = {f.__name__: f for f in (jvp, vjp, jvp_by_itself, vjp_by_itself)}[kind]
    solved = hd.rule("solved", lambda a, b: solve(a, b), **{kind[:3]: given}, shapes=SYSTEM)
    return solved


@pytest.fixture(params=["jvp", "vjp", "jvp_by_itself", "vjp_by_itself"])
def loss(request):
    def f(v):
        a = hd.array([[v[0], v[1] ** 2], [1, v[0] * v[2]]])
        y = solver(request.param)(a, v[1:])
        return y[0] * y[1]

    return f


V = sp.Matrix(sp.symbols("v0:3"))
Y = sp.Matrix([[V[0], V[1] ** 2], [1, V[0] * V[2]]]).solve(V[1:, :])
TRUTH, POINT = Y[0] * Y[1], [2, 1, 3]
AT = dict(zip(V, POINT, strict=True))
GRADIENT = np.array(TRUTH.diff(V).subs(AT), float).ravel()
HESSIAN = np.array(sp.hessian(TRUTH, V).subs(AT), float)


@pytest.mark.parametrize("method", ["paper", "adjoint"])
def test_the_drivers(loss, method):
    assert hd.gradient(loss, POINT, method=method) == pytest.approx(GRADIENT)
    assert hd.hessian(loss, POINT, method=method) == pytest.approx(HESSIAN)
    assert hd.hvp(loss, POINT, [1, 0, 2], method=method) == pytest.approx(HESSIAN @ [1, 0, 2])


def test_higher_orders(loss):
    for order in (3, 4):
        got = hd.derivative(lambda t: loss(hd.array([t, 1, 3])), 2.0, order)
        assert got == pytest.approx(float(TRUTH.diff(V[0], order).subs(AT)))


def test_compiled_and_traced(loss):
    compiled = hd.compile(loss, 3)
    assert compiled.hessian(np.array(POINT, float)) == pytest.approx(HESSIAN)
    assert hd.trace(lambda t: loss(hd.array([t, 1, 3])), 2.0).rows


def test_exact_fields(loss):
    exact = hd.gradient(loss, list(map(Fraction, POINT)))
    assert list(exact) == [Fraction(str(x)) for x in TRUTH.diff(V).subs(AT)]
    assert hd.gradient(loss, V).subs(AT) == TRUTH.diff(V).subs(AT)


def test_the_value_sees_only_floats():
    """y³ + y = x, by a solver that no driver can look into."""

    def by_newton(x):
        return scipy.optimize.fsolve(lambda y: y**3 + y - x, np.zeros(len(x)), xtol=1e-13)

    with pytest.warns(hd.UnprovedRuleWarning):
        root = hd.rule(
            "root", by_newton, jvp=lambda t, x: t / (3 * root(x) ** 2 + 1), shapes=[("n",)]
        )
    assert hd.hessian(lambda x: root(x).sum(), [2.0, 10.0]) == pytest.approx(
        np.diag([-6 / 4**3, -12 / 13**3])
    )


def test_two_results():
    moments = hd.rule(
        "moments", lambda x: (x.sum(), x * x), vjp=lambda g, x: g[0] + 2 * x * g[1], shapes=[("n",)]
    )
    assert hd.jacobian(lambda x: moments(x)[0] * moments(x)[1], [1.0, 2.0]).tolist() == [
        [7, 1],
        [4, 16],
    ]


def test_a_wrong_rule_is_refused():
    with pytest.raises(hd.RefutedRuleError, match="symmetric"):
        hd.rule("square", lambda a: a @ a, vjp=lambda g, a: g @ a + a @ g, shapes=[("n", "n")])


def test_use_beyond_what_was_proved():
    mean = hd.rule("mean", np.mean, vjp=lambda g, x: g / 2 + 0 * x, shapes=[(2,)])
    with pytest.raises(ValueError, match="has a derivative for"):
        hd.gradient(mean, [1.0, 2.0, 3.0])
    size = hd.rule(
        "size",
        lambda x: abs(x).sum(),
        jvp=lambda t, x: t.sum(),
        shapes=[("n",)],
        where=lambda x: x > 0,
    )
    with pytest.warns(hd.DerivativeWarning, match="outside"):
        hd.gradient(size, [1.0, -2.0])


@pytest.mark.parametrize("options", [{}, {"vjp": np.multiply}, {"shapes": [(2,)]}])
def test_a_rule_without_a_derivative_or_shapes(options):
    with pytest.raises(TypeError, match="needs a gradient"):
        hd.rule("f", np.sin, **options)


def test_assert_proved():
    assert_proved(solver("vjp"))
    assert_proved(np.sum, vjp=lambda g, x: g + 0 * x, shapes=[("n",)])
    with pytest.raises(AssertionError, match="refuted"):
        assert_proved(np.sum, jvp=lambda t, x: t.mean(), shapes=[("n",)])


def test_a_rule_file(tmp_path, capsys):
    (path := tmp_path / "rules.py").write_text(
        "import hdsym as hd\n"
        "hd.rule('right', lambda x: x @ x, vjp=lambda g, x: 2 * g * x, shapes=[('n',)])\n"
        "hd.rule('wrong', lambda x: x @ x, vjp=lambda g, x: g * x, shapes=[('n',)])\n"
    )
    assert main(["verify", str(path), "--json", "--jobs", "2"]) == 1
    right, wrong = json.loads(capsys.readouterr().out)["results"]
    assert (right["name"], right["status"], wrong["line"]) == ("right", "proved", 3)
    assert isinstance(wrong["counterexample"]["x"], list)


@pytest.mark.parametrize("point", [[1.0, 2.0], [Fraction(1), Fraction(2)]])
def test_a_jvp_that_skips_a_tangent_of_zero(point):
    def jvp(t, x):
        return 3 * x * x * t if (t * t).sum() > 0 else 0 * x

    cube = hd.rule("cube", lambda x: x**3, jvp=jvp, shapes=[(2,)], verify=False)
    assert hd.gradient(lambda x: cube(x).sum(), point).tolist() == [3, 12]
    assert hd.hessian(lambda x: cube(x).sum(), point).tolist() == [[6, 0], [0, 12]]


def test_a_hessian_on_a_thin_region_warns():
    on_sphere = hd.rule(
        "on_sphere",
        lambda x: np.linalg.norm(x),
        vjp=lambda g, x: g * x,
        shapes=[(2,)],
        where=lambda x: x @ x == 1,
    )
    assert hd.gradient(on_sphere, [0.0, 1.0], method="adjoint").tolist() == [0, 1]
    for method in ("paper", "adjoint"):
        with pytest.warns(hd.DerivativeWarning, match="border of its region"):
            hd.hessian(on_sphere, [0.0, 1.0], method=method)


def test_a_solver_whose_loop_is_differentiated_says_so():
    def by_heron(a):
        y = np.ones(a.shape)
        while np.max(abs(y * y - a)) > 1e-14:
            y = (y + a / y) / 2
        return y

    def defined(jvp):
        return hd.rule("heron", by_heron, jvp=jvp, shapes=[("n",)], verify=False)

    direct = defined(lambda t, a: t / (2 * direct(a)))
    through_a_copy = defined(lambda t, a: t / (2 * through_a_copy(1.0 * a)))
    assert hd.hessian(lambda v: direct(v).sum(), np.ones(4)) == pytest.approx(-np.eye(4) / 4)
    with pytest.warns(hd.DerivativeWarning) as said:
        hd.hessian(lambda v: through_a_copy(v).sum(), np.ones(4))
    assert "may stop before" in str(said[0].message)
    outer = hd.rule(
        "outer",
        lambda x: x * direct(np.array([x]))[0],
        lambda x: 1.5 * direct(np.array([x]))[0],
        verify=False,
    )
    with pytest.warns(hd.DerivativeWarning, match="may stop before"):
        hd.taylor(outer, 1.0, 4)


def test_complex_arguments_are_refused():
    square = hd.rule("square", lambda x: abs(x) ** 2, vjp=lambda g, x: 2 * g * x, shapes=[("n",)])
    with pytest.raises(hd.UnsupportedError, match="real arrays only"):
        hd.gradient(lambda x: square(x * np.array([1j, 1])).sum(), [3.0, 4.0])
