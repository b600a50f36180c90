"""The drivers on code as people write it. Each right value is worked out by hand."""

import copy
import functools
import math
import pickle
import threading
import warnings
from collections import namedtuple
from fractions import Fraction
from math import sin

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import integrate, interpolate, optimize, special, stats

import hdsym as hd

each_way = pytest.mark.parametrize("way", ["paper", "adjoint", "compiled"])
each_method = pytest.mark.parametrize("method", ["paper", "adjoint"])


def gradient(way, f, x):
    return hd.compile(f, len(x)).gradient(x) if way == "compiled" else hd.gradient(f, x, method=way)


# Arguments of any form


@each_method
def test_a_matrix_and_a_scalar(method):
    a = np.array([[1.0, 2], [3, 4]])
    value, slopes = hd.value_and_gradient(np.linalg.det, a, method=method)
    assert value == pytest.approx(-2) and slopes == pytest.approx(np.array([[4, -3], [-2, 1]]))
    assert hd.hessian(np.linalg.det, a, method=method)[0, 0].tolist() == [[0, 0], [0, 1]]
    assert hd.jacobian(lambda a: a.sum(0), a.tolist(), method=method)[1].tolist() == [
        [0, 1],
        [0, 1],
    ]
    assert hd.gradient(lambda t: t**3, 2, method=method) == 12


@each_method
def test_trees(method):
    layer = namedtuple("Layer", "w b")
    p = {"layers": [layer(np.array([1.0, 2.0]), 3)], "off": None}

    def f(p):
        return np.sum(p["layers"][0].w ** 2) * p["layers"][0].b

    slopes = hd.gradient(f, p, method=method)
    assert (slopes["layers"][0].w.tolist(), slopes["layers"][0].b, slopes["off"]) == (
        [6, 12],
        5,
        None,
    )
    assert hd.hessian(f, p, method=method)["layers"][0].b["layers"][0].w.tolist() == [2, 4]
    assert hd.hvp(f, p, p, method=method)["layers"][0].w.tolist() == [12, 24]


def test_trees_on_exact_fields():
    s = sp.Symbol("s")
    assert hd.gradient(lambda p: p["a"] ** 2 * p["b"], {"a": s, "b": 3}) == {"a": 6 * s, "b": s**2}
    assert hd.gradient(lambda p: p["a"] / p["b"], {"a": Fraction(1), "b": 3})["b"] == Fraction(
        -1, 9
    )
    assert hd.gradient(np.linalg.det, sp.Matrix([[s, 2], [3, 4]])).tolist() == [[4, -3], [-2, s]]


@each_method
def test_the_hessian_of_a_vector_function(method):
    found = hd.hessian(lambda x: [x[0] * x[1], x[1] ** 3, 1], [1.0, 2.0], method=method)
    assert found.tolist() == [[[0, 1], [1, 0]], [[0, 0], [0, 12]], [[0, 0], [0, 0]]]


def test_vjp_and_jvp():
    a, v, calls = np.array([[1.0, 2], [3, 4]]), np.array([1.0, -1]), []

    def f(a, v):
        calls.append(1)
        return {"y": a @ v, "size": v @ v}

    y, backward = hd.vjp(f, a, v)
    by_a, by_v = backward({"y": [1, 0], "size": 2})
    assert (y["y"].tolist(), y["size"]) == ([-1, -1], 2)
    assert (by_a.tolist(), by_v.tolist()) == ([[1, -1], [0, 0]], [5, -2])
    assert backward({"y": [0, 1], "size": 0})[1].tolist() == [3, 4] and len(calls) == 1
    change = hd.jvp(lambda p: f(*p), (a, v), (np.eye(2), [0, 1]))[1]
    assert (change["y"].tolist(), change["size"]) == ([3, 3], -2)
    assert hd.jacobian(lambda x: hd.vjp(np.sin, x)[1](x)[0], [0.0]).tolist() == [[1]]


# Constants


@each_way
def test_pandas_columns_and_masks(way):
    table = pd.DataFrame({"t": [1, 2], "y": np.array([3, 5], "f4")}, index=[7, 5])

    def f(p):
        return np.sum((table.y - p[0] * table.t) ** 2) + np.sum(table.t * p) + (table @ p).sum()

    assert gradient(way, f, [1.0, 1.0]).tolist() == [-12, 10]
    for constant in (np.ma.masked_equal([1.0, -9], -9), np.ones((1, 2)).view(np.matrix)):
        for g in (lambda p, c=constant: np.sum(p * c), lambda p, c=constant: np.sum(p[0] - c)):
            with pytest.raises(hd.UnsupportedError, match="mask|matrix"):
                gradient(way, g, [1.0, 1.0])


# Stand-ins

WRITTEN = 0.0


class Model:
    def __init__(self):
        self.activation = math.tanh

    def rotation(self, angle):
        r = np.eye(2)
        r[0, 0] = r[1, 1] = math.cos(angle)
        r[1, 0] = sin(angle)
        r[0, 1] = -r[1, 0]
        return r

    def __call__(self, x):
        global WRITTEN
        WRITTEN = 3.0
        return (self.rotation(x[0]) @ np.ones(2))[1] * WRITTEN + self.activation(x[1])


@each_way
def test_math_and_new_arrays_in_methods(way):
    model, originals = Model(), (np.eye, math.cos, sin, math.tanh)
    assert gradient(way, model, [0.0, 0.0]).tolist() == [3, 1]
    assert WRITTEN == 3 and type(np) is type(math)
    now = np.eye, math.cos, sin, model.activation
    assert all(a is b for a, b in zip(now, originals, strict=True))


def test_other_threads_see_the_originals():
    seen, zeros = [], id(np.zeros)

    def look():
        seen.append((id(np.zeros) == zeros, type(np.zeros(2)), sin(0.0)))

    def f(x):
        y = np.zeros(1)
        y[0] = sin(x[0])
        (thread := threading.Thread(target=look)).start()
        thread.join()
        return y[0]

    assert hd.gradient(f, [0.0]) == [1] and set(seen) == {(True, np.ndarray, 0.0)}


def test_drivers_in_several_threads():
    found = []

    def work():
        found.extend(tuple(hd.gradient(Model(), [0.0, 0.0])) for _ in range(20))

    threads = [threading.Thread(target=work) for _ in range(3)]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert found == [(3, 1)] * 60 and type(sin) is type(len)


def test_a_new_array_of_constants_goes_anywhere():
    def f(x):
        y, a = np.zeros(2), np.eye(2) * 3
        y[0] = (
            x[0] * np.linalg.eigvals(a).sum() * np.linalg.matrix_rank(a) * integrate.simpson(a[0])
        )
        return y.sum()

    assert hd.gradient(f, [1.0]) == [18]


def test_math_in_traces_and_on_many_points():
    assert hd.trace(lambda t: math.exp(2 * t), 0.0).gradient == (2,)
    assert hd.derivative(math.exp, np.zeros(2)).tolist() == [1, 1]
    assert str(hd.sensitivities(lambda x: math.sin(x)).dx1) == "δx₁*cos(x)"
    with pytest.raises(ValueError, match="math domain error|expected a"):
        hd.derivative(lambda t: math.sqrt(t), -1.0)


def newton(p):
    return optimize.brentq(lambda t: t * t - p[0], 0, 9)


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda p: integrate.quad(lambda t: p[0] * t, 0, 1)[0], "scipy.integrate.quad.*leggauss"),
        (lambda p: integrate.odeint(lambda y, t: -y, p, [0, 1])[1, 0], "integrate.odeint.*Runge"),
        (lambda p: interpolate.CubicSpline([0, 1], p)(0.5), "CubicSpline.*np.interp"),
        (lambda p: stats.binom.logpmf(1, 3, p[0] / 9), "scipy.stats.binom.logpmf.*gammaln"),
        (newton, "scipy.optimize.brentq.*Newton"),
        (lambda p: float(p[0]), r"float at .*test_ordinary_code.py:\d+.*Leave out"),
    ],
)
def test_a_refusal_names_the_call_and_a_way_out(f, words):
    with pytest.raises(hd.UnsupportedError, match=words):
        hd.gradient(f, [4.0, 2.0])


def test_the_functions_own_errors_pass():
    def guarded(x):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        hd.gradient(guarded, [1.0])
    with pytest.raises(NameError):
        hd.gradient(lambda x: eval("missing"), [1.0])


# Loud


def test_runs_that_differ():
    weights = iter(range(1, 99))
    with pytest.warns(hd.DerivativeWarning, match="different values"):
        hd.gradient(lambda x: next(weights) * x.sum(), [1.0, 1.0])

    def filled(x):
        y = np.full(1, float(next(weights)))
        y[0] *= x[0]
        return y[0]

    with pytest.warns(hd.DerivativeWarning) as caught:
        hd.gradient(filled, [1.0], method="adjoint")
    assert "different values" in str(caught[-1].message)


@each_method
def test_a_number_that_outlives_its_call(method):
    kept = {}

    def f(x):
        return kept.setdefault("square", x[0] ** 2) * x[1]

    with pytest.raises(hd.UnsupportedError, match="earlier calls"):
        for _ in range(2):
            hd.gradient(f, [1.0, 2.0], method=method)


def forward_algorithm(x):
    impossible = np.logaddexp(x[0] - np.inf, -np.inf + x[1])
    return np.logaddexp(impossible, x[0] * x[1])


@each_way
@pytest.mark.parametrize(
    ("f", "x", "slopes", "curvatures"),
    [
        (lambda x: np.linalg.norm(x) ** 2, [0.0, 0.0], [0, 0], [[2, 0], [0, 2]]),
        (lambda x: (r := np.hypot(*x)) * r + x[0], [0.0, 0.0], [1, 0], [[2, 0], [0, 2]]),
        (lambda x: np.sqrt((x[:, None] - x) ** 2).sum(), [0.0, 1.0], [-2, 2], [[0, 0], [0, 0]]),
        (forward_algorithm, [1.0, 2.0], [2, 1], [[0, 1], [1, 0]]),
        (lambda x: 1 / (1 + np.exp(-x[0])) + x[1], [-800.0, 0.0], [0, 1], [[0, 0], [0, 0]]),
    ],
)
def test_a_removable_nan_gives_way_to_the_value(way, f, x, slopes, curvatures):
    assert gradient(way, f, x).tolist() == slopes
    second = hd.compile(f, 2).hessian(x) if way == "compiled" else hd.hessian(f, x, method=way)
    assert second == pytest.approx(np.array(curvatures))


def test_a_singular_determinant_in_compiled_code():
    code = hd.compile(lambda x: np.linalg.det(np.diag(x)), 5)
    point = [0.0, 1.0, 2.0, 3.0, 4.0]
    assert (code.value(point), code.gradient(point).tolist()) == (0, [24, 0, 0, 0, 0])
    assert hd.compile(lambda x: np.arctan2(0 - x[0], -1), 1).value([0.0]) == np.pi


def test_a_nan_by_hand_warns():
    with pytest.warns(hd.DerivativeWarning, match="sqrt"):
        hd.sqrt(hd.Dual(0.0, 1) ** 4)


def bisected(y):
    low, high = 0.0, 4.0
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if middle**3 < y else (low, middle)
    return low


@pytest.mark.parametrize(
    "call",
    [
        lambda: hd.derivative(bisected, 8.0),
        lambda: hd.gradient(lambda x: bisected(x[0]) + x[1] ** 2, [5.0, 1.0], method="adjoint"),
        lambda: hd.derivative(lambda t: 0.0 if abs(t) < 1e-4 else np.sin(t), 0.0),
        lambda: hd.gradient(lambda x: np.where(x * x < 1e-16, 0, np.sin(x)).sum(), [0.0, 1.0]),
        lambda: hd.derivative(lambda t: 1.0 if t * t < 1e-12 else np.cos(t), 0.0, order=2),
        lambda: hd.derivative(lambda t: 0.0 if np.isclose(t, 0) else t, 0.0),
    ],
)
def test_a_slope_that_a_comparison_hides(call):
    with pytest.warns(hd.DerivativeWarning, match="through a comparison"):
        call()


@pytest.mark.parametrize("t", [-1.0, -1e-9, 0.0])
def test_an_ordinary_branch_is_no_noise(t):
    assert hd.derivative(lambda t: t if t > 0 else 0.0, t) == 0
    assert hd.derivative(lambda t: 1.0 if t * t < 1e-12 else np.cos(t), 0.0) == 0
    assert hd.gradient(lambda x: np.where(x > 0, x, 0).sum(), [t, 1.0]).tolist() == [0, 1]


def test_tests_for_zero_warn_as_equality_does():
    for f in (lambda x: x.sum() if np.any(x) else 0.0, lambda x: x[np.nonzero(x)].sum()):
        with pytest.warns(hd.DerivativeWarning) as caught:
            hd.gradient(f, [0.0, 0.0])
        assert "==" in str(caught[0].message)
    code = hd.compile(lambda x: np.where(x[0] == 0, 0, x[0]), 1)
    assert code.gradient([1.0]) == [1]
    with pytest.warns(hd.DerivativeWarning, match="=="):
        code.gradient([0.0])


@each_method
def test_scipys_logsumexp_at_a_tie(method):
    with warnings.catch_warnings(action="error"):
        for f in (
            special.logsumexp,
            functools.partial(special.logsumexp, axis=0),
            lambda x: special.logsumexp(x),
        ):
            assert hd.gradient(f, [1.0, 1.0], method=method).tolist() == [0.5, 0.5]


@each_method
def test_second_derivatives_through_complex_values(method):
    def f(x):
        return np.sum(abs(np.fft.fft(x)) ** 2) + np.imag(np.array([x[0] * x[1]]) * 3j)[0]

    assert hd.hessian(f, [1.0, 1.0], method=method) == pytest.approx(np.array([[4, 3], [3, 4]]))
    assert hd.gradient(lambda x: np.conj(x[0] * (1 + 2j)), [1.0], method=method) == [1 - 2j]


@each_way
def test_determinants_keep_their_digits(way):
    def nearly_singular(p):
        return np.linalg.slogdet(p[0] * np.ones((3, 3)) + 1e-9 * np.eye(3))[1]

    scaled = (
        np.diag([1, 1e6, 1e-3])
        @ np.array([[2, 1, 0], [1, 2, 1], [0, 1, 2]])
        @ np.diag([1, 1e6, 1e-3])
    )
    assert gradient(way, nearly_singular, [1.25]) == pytest.approx([0.8], 1e-5)
    assert gradient(way, lambda p: np.linalg.det(p[0] * scaled), [1.0]) == pytest.approx([12e6])


@each_method
def test_a_broad_except_hides_no_refusal(method):
    def guarded(step):
        def f(x):
            try:
                return step(x)
            except Exception:
                return 1e10

        return f

    filled = guarded(lambda x: np.linalg.det(np.array([[x[0], 1], [2, x[1]]])))
    assert hd.gradient(filled, [3.0, 4.0], method=method) == pytest.approx([4, 3])
    with pytest.warns(hd.DerivativeWarning, match="on plain floats"):
        hd.gradient(guarded(lambda x: float(x[0])), [1.0], method=method)
    with pytest.warns(hd.DerivativeWarning, match="on plain floats"):
        hd.gradient(lambda x: x[0] if isinstance(x[0], float) else 0, [1.0], method=method)


def test_complex_entries_in_arrays_of_objects():
    def imaginary(x):
        return np.array([1j * x[0], 1j * x[1]]).imag.sum()

    def loss(x, g):
        return g(x)

    assert hd.gradient(loss, [0.0, 0.0], args=np.sum).tolist() == [1, 1]
    assert hd.gradient(loss, [0.0, 0.0], args=imaginary).tolist() == [1, 1]
    assert hd.trace(lambda a, b: imaginary([a, b]), 0.0, 0.0).gradient == (1, 1)
    size = hd.gradient(lambda x: np.linalg.norm(np.array([x[0], 1j * x[1]])), [3.0, 4.0])
    assert size == pytest.approx([0.6, 0.8])
    slope = hd.gradient(lambda x: np.exp([1j * x[0]]).imag.sum(), [1.0])
    assert slope == pytest.approx([math.cos(1)])


def test_writes_reach_what_they_reach_in_numpy():
    def f(x):
        w = np.ones_like(x)
        np.asarray(w)[0] = 0
        some = x.flat[::2]
        some *= 2
        return np.sum(w * x)

    def through_a_part(x):
        (z := x * 1j).imag[:] = 0
        return abs(z).sum()

    assert hd.gradient(f, [1.0, 2.0, 3.0]).tolist() == [0, 1, 1]
    with pytest.raises(ValueError, match="read-only"):
        hd.gradient(through_a_part, [1.0])


def test_stand_ins_leave_constants_as_they_are():
    prior, kept = stats.norm(0, 1), {}
    matrix = functools.cache(lambda: np.zeros((2, 2)))

    def f(x):
        kept["copy"] = copy.deepcopy([math.tanh, prior]), math.tanh
        y = np.full(2, x[0], dtype=float) + matrix()[0] + np.max(np.ones(2), initial=0)
        assert isinstance(stats.norm, stats.rv_continuous) and np.ones(1).dtype == float
        return y[0] * stats.norm.ppf(q=0.5) + prior.logpdf(x[0]) + stats.norm().dist.mean()

    assert hd.gradient(f, [2.0]) == [-2]
    assert kept["copy"][0][0] is pickle.loads(pickle.dumps(kept["copy"][1])) is math.tanh
    assert type(matrix()) is np.ndarray


def test_weights_and_quantiles_that_move():
    weighted = hd.gradient(lambda b: special.logsumexp([9.0, 0], b=b), [0.0, 1.0])
    assert weighted == pytest.approx([math.exp(9), 1])
    assert hd.gradient(lambda q: np.quantile([1, 2, 5], q[0]), [1.0]) == [6]
    with pytest.warns(hd.DerivativeWarning, match="kink"):
        assert hd.gradient(lambda q: np.quantile([1, 2, 5], q[0]), [0.5]) == [6]


def test_a_nan_in_a_trace_or_a_later_column_is_loud():
    with pytest.warns(hd.DerivativeWarning, match="NaN.*sqrt"):
        hd.trace(lambda a: np.sqrt(a**4), 0.0)
    code = hd.compile(lambda x: np.sqrt(x[0] ** 4) + np.log(x[1]), 2)
    with pytest.warns(hd.DerivativeWarning), pytest.raises(hd.DomainError):
        code.gradient(np.array([[0, 1.0], [1, -1.0]]))
