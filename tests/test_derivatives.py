import math
import subprocess
import sys
import threading
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import hdsym as hd

METHODS = ["auto", "paper", "adjoint"]
INF = math.inf


def drivers(method, f, x):
    if method == "compiled":
        code = hd.compile(f, len(x))
        many = np.array([x, x]).T
        np.testing.assert_allclose(code.hessian(many)[..., 1], code.hessian(x), rtol=1e-14)
        return code.gradient(x), code.hessian(x)
    return hd.gradient(f, x, method=method), hd.hessian(f, x, method=method)


EDGES = {
    "array of exponents at zero": (lambda x: np.sum(x[0] ** np.arange(4)), [0.0], [1], [[2]]),
    "zero to a variable power": (lambda x: x[0] ** x[1], [0.0, 3.0], [0, 0], [[0, 0], [0, 0]]),
    "exponent zero, perturbed": (
        lambda x: x[0] ** x[1],
        [2.0, 0.0],
        [0, math.log(2)],
        [[0, 0.5], [0.5, math.log(2) ** 2]],
    ),
    "negative base": (lambda x: x[0] ** -3.0, [-2.0], [-3 / 16], [[-12 / 32]]),
    "large integers": (lambda x: x[0] ** 5, np.array([10**6]), [5e24], [[2e19]]),
    "small integers": (lambda x: x[0] * x[0] / 3, np.array([100], np.int8), [200 / 3], [[2 / 3]]),
    "one singular element": (
        lambda x: np.sqrt(x).sum(),
        [4.0, 0.0],
        [0.25, INF],
        [[-1 / 32, 0], [0, -INF]],
    ),
    "unused singular element": (lambda x: np.log(x)[0], [2.0, 0.0], [0.5, 0], [[-0.25, 0], [0, 0]]),
    "unused NaN": (lambda x: np.log(x)[0], [2.0, -1.0], [0.5, 0], [[-0.25, 0], [0, 0]]),
    "constant zero weight": (
        lambda x: np.array([1, 0]) @ np.sqrt(x),
        [4.0, 0.0],
        [0.25, 0],
        [[-1 / 32, 0], [0, 0]],
    ),
    "root of a negated zero": (lambda x: np.sqrt(-x[0]), [0.0], [-INF], [[-INF]]),
    "clamped root": (
        lambda x: np.sqrt(np.maximum(x, 0)).sum(),
        [-1.0, 4.0],
        [0, 0.25],
        [[0, 0], [0, -1 / 32]],
    ),
    "singular loser": (
        lambda x: np.maximum(np.sqrt(x[0]), x[1]),
        [0.0, 1.0],
        [0, 1],
        [[0, 0], [0, 0]],
    ),
    "singular loser of max": (
        lambda x: np.max(np.sqrt(x)),
        [0.0, 4.0],
        [0, 0.25],
        [[0, 0], [0, -1 / 32]],
    ),
    "overflow in the other branch": (
        lambda x: np.where(x > 30, x, np.log1p(np.exp(x))).sum(),
        [900.0],
        [1],
        [[0]],
    ),
    "scalar branch": (lambda x: np.where(x[0] > 0, np.log(x[0]), x[0] ** 2), [-1.0], [-2], [[2]]),
    "two zeros in a product": (
        np.prod,
        [0.0, 0.0, 3.0],
        [0, 0, 0],
        [[0, 3, 0], [3, 0, 0], [0, 0, 0]],
    ),
    "running product": (lambda x: np.cumprod(x)[-1], [0.0, 2.0], [2, 0], [[0, 1], [1, 0]]),
    "sinc at zero": (lambda x: np.sinc(x[0]), [0.0], [0], [[-(math.pi**2) / 3]]),
    "logistic tail": (lambda x: special.expit(x[0]), [50.0], [math.exp(-50)], [[-math.exp(-50)]]),
    "huge arcsinh": (lambda x: np.arcsinh(x[0]), [1e200], [1e-200], [[0]]),
    "huge quotient": (lambda x: x[0] / x[1], [1e200, 1e200], [1e-200, -1e-200], [[0, 0], [0, 0]]),
    "xlogy at zero": (lambda x: special.xlogy(0, x[0]), [0.0], [0], [[0]]),
    "minus infinity in logaddexp": (lambda x: np.logaddexp(x[0], -INF), [1.0], [1], [[0]]),
}


@pytest.mark.parametrize("method", [*METHODS, "compiled"])
@pytest.mark.parametrize("name", EDGES)
def test_edge_is_exact(name, method):
    f, x, *wanted = EDGES[name]
    for got, reference in zip(drivers(method, f, x), wanted, strict=True):
        np.testing.assert_allclose(got, reference, rtol=1e-13)


@pytest.mark.parametrize("method", [*METHODS, "compiled"])
@pytest.mark.parametrize("f", [lambda x: np.sqrt(x[0] ** 4), lambda x: np.cbrt(x[0] ** 3)])
def test_a_computed_zero_is_not_exact(f, method):
    with pytest.warns(
        hd.DerivativeWarning, match=r"NaN, since (sqrt|cbrt) at .*test_derivatives.py:\d+"
    ):
        assert np.isnan(drivers(method, f, [0.0, 0.0])[1][0, 0])


@pytest.mark.parametrize("method", [*METHODS, "compiled"])
@pytest.mark.parametrize(
    ("f", "slope"),
    [
        (lambda x: abs(x[0] - 1), [0, 0]),
        (lambda x: np.maximum(*x), [0.5, 0.5]),
        (np.min, [0.5, 0.5]),
        (lambda x: x[0] % 1, [1, 0]),
    ],
)
def test_a_kink_warns_and_follows_the_convention(f, slope, method):
    with pytest.warns(hd.DerivativeWarning, match="kink|jump"):
        assert drivers(method, f, [1.0, 1.0])[0].tolist() == slope


def test_a_kink_that_does_not_reach_the_result_is_quiet():
    def f(x):
        return x**2 if abs(x - 2) < 1 else x

    assert hd.derivative(f, 2.0) == 4
    assert hd.gradient(lambda x: f(x[0]), [2.0]) == [4]


@pytest.mark.parametrize("method", METHODS)
def test_a_branch_on_equality_warns(method):
    for f in (
        lambda x: 1.0 if x[0] == 1 else x[0],
        lambda x: np.where(x != 1, x, 1).sum(),
        lambda x: x[0] if x[0] - 1 else 1.0,
    ):
        with pytest.warns(hd.DerivativeWarning, match="=="):
            hd.gradient(f, [1.0], method=method)
        assert hd.gradient(f, [2.0], method=method) == [1]


@pytest.mark.parametrize("method", [*METHODS, "compiled"])
@pytest.mark.parametrize(
    "f", [np.log, np.sqrt, lambda t: t**0.5, lambda t: np.arcsin(2 * t), lambda t: np.log1p(2 * t)]
)
def test_a_point_outside_the_domain_is_named(f, method):
    with pytest.raises(hd.DomainError, match="outside the domain of"):
        drivers(method, lambda x: f(x[0]) + x[1], [-1.0, 1.0])


@pytest.mark.parametrize("method", [*METHODS, "compiled"])
def test_a_nan_value_has_no_finite_derivative(method):
    with pytest.warns(hd.DerivativeWarning, match="the point has a NaN"):
        assert np.isnan(drivers(method, lambda x: x[0] + x[1], [np.nan, 1.0])[0]).all()


@pytest.mark.parametrize(
    "f", [abs, np.conj, np.real, np.imag, np.linalg.norm, lambda z: z.real, np.var]
)
def test_what_is_not_holomorphic_is_refused(f):
    with pytest.raises(hd.UnsupportedError, match="complex"):
        hd.gradient(lambda x: np.sum(f(x)), [1j, 2.0])


@given(st.integers(0, 6), st.floats(0.2, 2))
def test_any_order(order, x):
    with mp.workdps(40):
        wanted = float(mp.diff(lambda t: mp.exp(t) * mp.atan(t) / t, x, order))
    assert hd.derivative(lambda t: np.exp(t) * np.arctan(t) / t, x, order) == pytest.approx(
        wanted, rel=1e-7, abs=1e-7
    )


def test_many_points():
    x = np.array([[-1.0, 4.0]])
    assert hd.derivative(lambda t: np.sqrt(np.where(t > 0, t, 0)), x).tolist() == [[0, 0.25]]
    assert hd.derivative(lambda t: 3.0, x).tolist() == [[0, 0]]
    assert hd.derivative(lambda t: t**3, [1, 2], 3).tolist() == [6, 6]
    assert hd.derivative(lambda t: [t, t**2], 3).tolist() == [1, 6]
    with pytest.raises(ValueError, match="hd.gradient"):
        hd.derivative(np.sum, [1.0, 2.0])


@pytest.mark.parametrize("inner", METHODS)
@pytest.mark.parametrize("outer", METHODS)
def test_nested_perturbations_never_mix(inner, outer):
    def f(a):
        return (
            a[0] * hd.hessian(lambda x: (a[1] * x + a[0]) @ x**2, a, method=inner)[0, 0]
        )  # 6a₀²a₁ + 2a₀²

    assert hd.hessian(f, [2.0, 3.0], method=outer).tolist() == [[40, 24], [24, 0]]
    assert hd.derivative(lambda x: x * hd.derivative(lambda y: x + y, 1.0), 1.0) == 1
    assert (
        hd.derivative(
            lambda x: hd.derivative(lambda y: x, 1.0) + hd.derivative(lambda y: x * y, x), 5.0
        )
        == 1
    )


def test_a_number_made_by_hand_is_a_parameter_or_an_error():
    a = hd.Dual(2.0, 1)
    assert hd.hessian(lambda x: a**2 * (x @ x), np.ones(4))[0, 0] == hd.Dual(8.0, 8.0)
    with pytest.raises(hd.UnsupportedError, match=r"hd\.rule"):
        hd.derivative(lambda h: hd.Dual(h.x**2, 2 * h.x * h.dx), 1.0)


def test_threads_do_not_disturb_each_other():
    results = {}

    def work(k):
        results[k] = [
            hd.derivative(lambda x: hd.derivative(lambda y: k * x * y, x), 1.0) for _ in range(200)
        ]

    threads = [threading.Thread(target=work, args=(k,)) for k in range(4)]
    for action in ("start", "join"):
        for thread in threads:
            getattr(thread, action)()
    assert results == {k: [k] * 200 for k in range(4)}


@pytest.mark.parametrize("method", METHODS)
def test_symbols_give_matrices(method):
    x, y = sp.symbols("x y", real=True)

    def f(v, a):
        return a * v[0] ** 2 * np.sin(v[1]) / 3

    formula, close = 2 * x**2 * sp.sin(y) / 3, {"args": (2,), "method": method}
    assert hd.gradient(f, [x, y], **close) == sp.Matrix([formula]).jacobian([x, y]).T
    assert hd.jacobian(f, sp.Matrix([x, y]), **close) == sp.Matrix([formula]).jacobian([x, y])
    assert hd.hessian(f, (x, y), **close) == sp.hessian(formula, [x, y])
    assert hd.hvp(f, [x, y], [1, 2], **close).expand() == sp.hessian(formula, [x, y]) * sp.Matrix(
        [1, 2]
    )
    assert hd.jacobian(lambda v: [v[0] * v[1], 1, v[1]], [x, 2], method=method) == sp.Matrix(
        [[2, x], [0, 0], [0, 1]]
    )
    assert hd.jacobian(lambda v: [v[0], v[0] ** 2], [x], method=method) == sp.Matrix([1, 2 * x])
    assert hd.gradient(lambda v: np.where(v > 0, v**2, v).sum(), [x, y], method=method).subs(
        {x: 3, y: -1}
    ) == sp.Matrix([6, 1])
    with pytest.raises(hd.BranchError, match="where"):
        hd.gradient(lambda v: v[0] if v[0] > 0 else v[1], [x, y], method=method)


@pytest.mark.parametrize("method", METHODS)
def test_containers_and_fields(method):
    assert hd.jacobian(lambda x: np.outer(x, x), [1, 2, 3], method=method).shape == (3, 3, 3)
    assert hd.jacobian(lambda x: x[:2] ** 2, np.arange(40), method=method)[1, :3].tolist() == [
        0,
        2,
        0,
    ]
    assert hd.jacobian(lambda x: np.ones(2), [1.0], method=method).tolist() == [[0], [0]]
    assert hd.hessian(lambda x: x[0] / x[1], [Fraction(1, 3), 2], method=method)[1, 1] == Fraction(
        1, 12
    )
    assert hd.gradient(lambda x, a: a * x[0] ** 2, [1j], args=3, method=method) == [6j]
    assert hd.gradient(lambda x: hd.log(x[0]), [mp.mpf(4)], method=method)[0] == mp.mpf("0.25")
    assert hd.hvp(lambda x: np.sqrt(x).sum(), [4.0, 0.0], [1, 0], method=method).tolist() == [
        -1 / 32,
        0,
    ]
    assert hd.gradient(lambda x: 1, [1, 2], method=method).flags.writeable


def test_the_paper_method_makes_the_papers_calls():
    seeds = []

    def f(x):
        seeds.append((x.dx1.tolist(), x.dx2.tolist(), x.ddx.tolist()))
        return x[0] * x[1]

    hd.HD_Hessian_Call(f, [1.0, 2.0])
    assert seeds == [([1, 0], [1, 0], [0, 0]), ([0, 1], [1, 0], [0, 0]), ([0, 1], [0, 1], [0, 0])]


def test_sensitivities():
    h = hd.sensitivities(lambda u, v: u * v)
    u, v, du1, dv1, du2, dv2, ddu, ddv = sp.symbols("u v δu₁ δv₁ δu₂ δv₂ δδu δδv")
    assert h.ddx == ddu * v + u * ddv + du1 * dv2 + du2 * dv1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hd.hvp(lambda x: x, [1.0, 2.0], [1.0, 2.0]), "scalar result"),
        (lambda: hd.gradient(lambda x: [x[0], x[1]], np.ones(5)), "scalar result"),
        (lambda: hd.jvp(np.sum, {"a": 1.0}, {"b": 1.0}), "same keys"),
        (lambda: hd.gradient(np.sum, []), "at least one"),
        (lambda: hd.gradient(np.sum, ["1", "2"]), "text"),
        (lambda: hd.gradient(np.sum, [1, None]), "NoneType"),
        (lambda: hd.derivative(np.sin, "1"), "text"),
        (lambda: hd.derivative("x**2", 1.0), "must be a function"),
        (lambda: hd.derivative(np.sin, 1.0, -1), "order"),
        (lambda: hd.derivative(np.sin, 1.0, 1.5), "order"),
        (lambda: hd.derivative(lambda x: None, 1.0), "returned None"),
        (lambda: hd.derivative(lambda x: "a", 1.0), "text"),
        (lambda: hd.hvp(np.sum, [1.0, 2.0], [1.0]), "v has 1"),
        (lambda: hd.gradient(np.sum, [1.0], method="fast"), "method"),
        (lambda: hd.derivative(lambda x: 1 / x, Fraction(0)), "divides by zero"),
        (lambda: hd.derivative(lambda x: hd.jv(x, 1), 1.0), "must be a constant"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_importing_and_floats_load_no_heavy_library():
    heavy = "{'sympy', 'flint', 'matplotlib', 'scipy', 'mpmath', 'rich', 'jax', 'torch'}"
    code = (
        "import sys, hdsym as hd; hd.compile(sum, 5).hessian([1.0] * 5); "
        f"hd.derivative(hd.sin, 1.0); print({heavy} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "set()\n"
    )


HUGE_ON_THE_WAY = {
    "log-sum-exp": (
        lambda x: np.log(np.exp(x).sum()),
        [700.0, 700.0],
        [0.5, 0.5],
        [[0.25, -0.25], [-0.25, 0.25]],
    ),
    "sigmoid": (lambda x: 1 / (1 + np.exp(-x[0])), [-400.0], [math.exp(-400)], [[math.exp(-400)]]),
    "softplus": (lambda x: np.log1p(np.exp(x[0])), [800.0], [1], [[0]]),
    "norm": (lambda x: np.sqrt(x[0] ** 2), [1e200], [1], [[0]]),
}


@pytest.mark.skipif(np.finfo(np.longdouble).maxexp <= 1024, reason="longdouble is float64 here")
@pytest.mark.parametrize("method", [*METHODS, "compiled"])
@pytest.mark.parametrize("name", HUGE_ON_THE_WAY)
def test_a_slope_that_underflows_is_not_lost(name, method):
    f, x, *wanted = HUGE_ON_THE_WAY[name]
    for got, reference in zip(drivers(method, f, x), wanted, strict=True):
        assert got.dtype == float
        np.testing.assert_allclose(
            got, reference, rtol=1e-12, atol=0 if np.any(reference) else 1e-18
        )


def test_without_a_second_run_an_underflow_warns(monkeypatch):
    def softplus(x):
        return np.log1p(np.exp(x))

    with pytest.warns(hd.DerivativeWarning, match="underflows"):
        softplus(hd.HyperDual(500.0, 1, 1))
    assert np.log(hd.Dual(1e200, 1)).dx == 1e-200
    monkeypatch.setattr("hdsym.numbers.scope.HAS_WIDE_FLOATS", False)
    with pytest.warns(hd.DerivativeWarning, match="underflows"):
        hd.derivative(softplus, 500.0, 2)


def test_a_branching_function_at_many_points():
    assert hd.derivative(lambda t: t * t if t > 0 else -t, [3.0, -1.0]).tolist() == [6, -1]


def test_whole_numbers_stay_exact_beside_symbols():
    p = sp.Symbol("p")
    assert str(hd.derivative(lambda t: p * t**2 / 3, 2)) == "4*p/3"
    assert str(hd.gradient(lambda v: v[1] + p * v[0] * v[1], [1, 2]).tolist()) == "[2*p, p + 1]"
