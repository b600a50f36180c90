"""Each covered function against differences of NumPy's own, by every method."""

import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, special, stats

import hdsym as hd
from hdsym.arrays.stand_ins import for_functions, for_new_arrays
from hdsym.arrays.standing_in import with_stand_ins

X = np.array([0.7, 1.3, 0.4, 1.9, 1.1, 0.25])
A = np.cos(np.arange(36.0) ** 2).reshape(6, 6)


def m(x):
    return x.reshape(2, 3)


def square(x):
    return A + np.outer(x, np.sin(x)) + 2 * np.eye(6)


def spd(x):
    return square(x) @ square(x).T


# One expression in x to a line.
EXPRESSIONS = (Path(__file__).parent / "expressions.txt").read_text().splitlines()
SLOW_ON_SCALARS = ("eigh", "eigvalsh(square(x))")
NOT_COMPILED = (
    "x > 1]",
    "sort",
    "interp",
    "np.vectorize",
    "np.max(np.array",
    "softmax",
    *SLOW_ON_SCALARS,
)


def function(text):
    inner = eval("lambda x: " + text)

    def f(x):
        y = inner(x)
        return np.sum(y * np.cos(np.arange(np.size(y))).reshape(np.shape(y)))

    return f


def differences(f, x, h=1e-3):
    steps = h * np.eye(len(x))
    return np.array(
        [(8 * (f(x + s) - f(x - s)) - f(x + 2 * s) + f(x - 2 * s)) / (12 * h) for s in steps]
    )


@pytest.mark.parametrize("text", EXPRESSIONS, ids=lambda text: text[:40])
def test_every_method_agrees_with_differences_of_numpy(text):
    f = function(text)
    slope, curvature = differences(f, X), differences(lambda y: differences(f, y), X)
    np.testing.assert_allclose(hd.gradient(f, X), slope, rtol=1e-6, atol=1e-6)
    hessian = hd.hessian(f, X)
    np.testing.assert_allclose(hessian, curvature, rtol=1e-5, atol=1e-5)
    close = {"rtol": 1e-9, "atol": 1e-9}
    np.testing.assert_allclose(hd.hvp(f, X, A[1]), hessian @ A[1], **close)
    np.testing.assert_allclose(hd.hessian(f, X, method="paper"), hessian, **close)
    np.testing.assert_allclose(hd.jacobian(lambda x: hd.gradient(f, x), X), hessian, **close)
    np.testing.assert_allclose(
        with_stand_ins(f, for_functions, for_new_arrays)(hd.Dual(X, A[1])).parts,
        (f(X), slope @ A[1]),
        rtol=1e-6,
        atol=1e-6,
    )
    if not any(word in text for word in NOT_COMPILED):
        code = hd.compile(f, 6)
        np.testing.assert_allclose(code.value(X), f(X), **close)
        np.testing.assert_allclose(code.hessian(X), hessian, **close)
        np.testing.assert_allclose(code.hessian(np.stack([X, X], 1))[..., 1], hessian, **close)


@pytest.mark.parametrize(
    "text",
    [t for t in EXPRESSIONS if not any(w in t for w in SLOW_ON_SCALARS)],
    ids=lambda text: text[:40],
)
def test_a_singular_input_leaves_the_other_entries_exact(text):
    f = function(text)
    result = hd.hessian(lambda x: f(x[:6]) + np.sqrt(x[6:]).sum(), [*X, 0.0, 1.0])
    np.testing.assert_allclose(result[:6, :6], hd.hessian(f, X), rtol=1e-9, atol=1e-9)
    assert result[6].tolist() == [0] * 6 + [-np.inf, 0]


def test_linear_algebra_is_exact_on_fractions_and_symbols():
    def f(v):
        matrix = np.diag(v) + np.arange(16).reshape(4, 4) % 3
        return np.linalg.det(matrix) + np.linalg.solve(matrix, v).sum() + v.mean() + v.var()

    xs = sp.symbols("a:d")
    matrix = sp.diag(*xs) + sp.Matrix(4, 4, lambda i, j: (4 * i + j) % 3)
    mean = sum(xs) / 4
    formula = (
        matrix.det()
        + sum(matrix.LUsolve(sp.Matrix(xs)))
        + mean
        + sum((s - mean) ** 2 for s in xs) / 4
    )
    point = [Fraction(1, 2), 3, 5, Fraction(-7, 3)]
    at = dict(zip(xs, point, strict=True))
    wanted = [formula.diff(s).subs(at) for s in xs]
    for method in ("paper", "adjoint"):
        exact = hd.gradient(f, point, method=method)
        assert all(type(entry) is Fraction for entry in exact)
        assert list(exact) == wanted
        assert list(hd.gradient(f, xs, method=method).subs(at)) == wanted


@pytest.mark.parametrize("rank", [0, 2, 3, 4])
def test_determinant_of_a_singular_matrix(rank):
    base = np.round(3 * A[:5, :rank]) @ np.round(3 * A[:rank, 1:])
    xs = sp.symbols("a:e")
    formula = (sp.Matrix(base.astype(int)) + sp.diag(*xs)).det()
    wanted = np.array(sp.hessian(formula, xs).subs(dict.fromkeys(xs, 0)), float)
    result = hd.hessian(lambda x: np.linalg.det(base + np.diag(x)), np.zeros(5))
    np.testing.assert_allclose(result, wanted, atol=1e-8)


def test_norm_and_slogdet_do_not_overflow():
    np.testing.assert_allclose(hd.gradient(np.linalg.norm, [3e200, 4e200]), [0.6, 0.8])
    np.testing.assert_allclose(hd.gradient(np.linalg.norm, [3e-200, 4e-200]), [0.6, 0.8])
    np.testing.assert_allclose(
        hd.gradient(lambda x: np.linalg.slogdet(np.diag(x))[1], [1e200] * 3), 1e-200
    )


def test_repeated_eigenvalues_warn():
    with pytest.warns(hd.DerivativeWarning, match="eigenvalues"):
        hd.gradient(lambda x: np.linalg.eigvalsh(np.diag(x))[0], [1.0, 1.0])


@pytest.mark.parametrize(
    ("f", "name"),
    [
        (lambda x: np.linalg.svd(m(x))[1][0], "svd"),
        (lambda x: np.fft.hfft(x)[0], "hfft"),
        (lambda x: special.struve(0, x[0]), "struve"),
        (lambda x: np.sum(x, initial=1), "sum"),
        (lambda x: np.subtract.reduce(x), "subtract"),
        (lambda x: stats.gamma.logpdf(x, 2).sum(), "scipy.stats.gamma.logpdf"),
    ],
)
def test_what_is_not_covered_is_named(f, name):
    with pytest.raises(hd.UnsupportedError, match=name):
        hd.gradient(f, X)


def test_the_second_run_alters_neither_numpy_nor_the_input():
    def matrix(x):
        return np.array([[x[0], 1], [1, x[1]]])

    def f(x):
        x *= 2
        return np.linalg.det(matrix(x))

    before = np.array
    assert hd.gradient(f, [1.0, 3.0]).tolist() == [12, 4]
    assert np.array is before
    assert matrix([hd.Dual(1.0, 1)] * 2).dtype == object and f.__globals__["np"] is np


def test_logsumexp_is_smooth_at_a_tie():
    np.testing.assert_allclose(hd.hessian(hd.logsumexp, [800.0] * 4), np.eye(4) / 4 - 1 / 16)
    np.testing.assert_allclose(hd.logsumexp(A, 1), special.logsumexp(A, 1))


@pytest.mark.parametrize("method", ["trust-exact", "Newton-CG"])
def test_scipy_minimizes_with_our_derivatives(method):
    def rosenbrock(x):
        return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    np.testing.assert_allclose(hd.gradient(rosenbrock, X), optimize.rosen_der(X))
    np.testing.assert_allclose(hd.hessian(rosenbrock, X), optimize.rosen_hess(X))
    second = (
        {"hess": lambda x: hd.hessian(rosenbrock, x)}
        if method == "trust-exact"
        else {"hessp": lambda x, v: hd.hvp(rosenbrock, x, v)}
    )
    with warnings.catch_warnings(action="error"):
        result = optimize.minimize(
            rosenbrock,
            X,
            method=method,
            jac=lambda x: hd.gradient(rosenbrock, x),
            tol=1e-9,
            **second,
        )
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
