"""Linear algebra by LAPACK. The references are closed forms, and the same call on fractions."""

from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from numpy.linalg import cholesky, det, inv, slogdet, solve
from scipy import linalg

import hdsym as hd
from hdsym.fields.floats import HAS_WIDE_FLOATS
from hdsym.rules.matrices import MATRIX_RULES, MatrixRule
from hdsym.verification.shipped import as_array_rule

RANDOM = np.random.default_rng(0)
FUNCTIONS = {
    "solve": lambda a: np.sum(solve(a, a[::-1, :2] ** 2) ** 2),
    "inverse": lambda a: np.sum(inv(a.T)[0] ** 3),
    "det": det,
    "slogdet": lambda a: slogdet(a)[0] * slogdet(a)[1],
    "cholesky": lambda a: np.sum(cholesky(a) ** 3) + cholesky(a, upper=True)[0, -1],
    "stack": lambda a: np.sum(det(np.stack([a, a @ a])) * solve(np.stack([a, a.T]), a[0])[:, 0]),
}


@pytest.mark.parametrize("rule", MATRIX_RULES, ids=lambda rule: rule.name)
def test_each_rule_is_proved_and_a_mutant_is_not(rule):
    assert hd.verify(as_array_rule(rule))
    transposed = MatrixRule(
        rule.name,
        rule.value,
        rule.jvp,
        lambda *args: (rule.vjp(*args)[0].mT, *rule.vjp(*args)[1:]),
        rule.shapes,
    )
    assert hd.verify(as_array_rule(transposed)).status == "refuted"


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("method", ["paper", "adjoint"])
def test_a_hessian_against_mpmath(name, method):
    start, ways = np.array([[5, 1, 2], [-1, 4, 1], [2, 0, 6]]), RANDOM.integers(-2, 3, (2, 3, 3))

    def f(x):
        return FUNCTIONS[name](start + x[0] * ways[0] + x[1] ** 2 * ways[1])

    exact = hd.hessian(f, [mp.mpf(0.25), mp.mpf(0.5)]).astype(float)
    assert hd.hessian(f, [0.25, 0.5], method=method) == pytest.approx(exact, 1e-10)
    third = hd.derivative(lambda t: f([t, t]), mp.mpf(0.25), 3)
    assert hd.derivative(lambda t: f([t, t]), 0.25, 3) == pytest.approx(float(third), 1e-9)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_large_matrix_against_differences(name):
    a, v = np.eye(40) + RANDOM.normal(size=(40, 40)) / 30, RANDOM.normal(size=(40, 40))
    f, h = FUNCTIONS[name], 1e-6
    value, slopes = hd.value_and_gradient(f, a)
    assert value == pytest.approx(f(a), 1e-11)
    assert np.sum(slopes * v) == pytest.approx((f(a + h * v) - f(a - h * v)) / (2 * h), 1e-6)
    change = (hd.gradient(f, a + h * v) - hd.gradient(f, a - h * v)) / (2 * h)
    assert hd.hvp(f, a, v) == pytest.approx(change, 1e-5, 1e-6)


def test_a_constant_matrix_that_changes_between_solves():
    def f(x):
        a = np.eye(40)
        y = solve(a, x)
        a *= 2
        return np.sum(y + solve(a, x))

    assert hd.gradient(f, np.ones(40)) == pytest.approx(np.full(40, 1.5))


@pytest.mark.parametrize("gap", [0, 1e-13, 1e-5])
def test_a_singular_determinant_is_right(gap):
    a = np.array([[1, 2, 3], [4, 5, 6], [7, 8, 9 + gap]])
    exact = np.array([[Fraction(x) for x in row] for row in a])
    assert hd.gradient(det, a) == pytest.approx(hd.gradient(det, exact).astype(float), abs=1e-9)
    assert hd.hessian(det, a) == pytest.approx(hd.hessian(det, exact).astype(float), abs=1e-8)


@pytest.mark.parametrize("n", [3, 40])
@pytest.mark.parametrize("f", [inv, cholesky, lambda a: solve(a, a[0])])
def test_a_singular_matrix_raises(f, n):
    with pytest.raises(np.linalg.LinAlgError):
        hd.gradient(lambda a: np.sum(f(a)), np.ones((n, n)))


def test_a_determinant_at_the_edges_of_its_formula():
    assert hd.gradient(det, 1e-110 * np.eye(3))[0, 0] == pytest.approx(1e-220, 1e-12, 0)
    turn, b = np.linalg.qr(RANDOM.normal(size=(4, 4)))[0], RANDOM.normal(size=(4, 4))
    a = turn @ np.diag([1, 1, 1, 1e-5]) @ turn.T
    assert hd.derivative(lambda t: det(a + t * b), 0.0, 4) == pytest.approx(24 * det(b))


@pytest.mark.parametrize("lower", [False, True])
def test_scipys_solvers_on_stacks_and_complex_matrices(lower):
    a = np.array([[[4, 1j], [-1j, 3]], [[5, 2], [2, 6]], [[2, 0], [0, 1]]])
    factor = cholesky(a, upper=not lower)
    half = np.tril(a) if lower else np.triu(a)
    unit = half * (1 - np.eye(2)) + np.eye(2)
    for f, truth in (
        (lambda x: linalg.solve(half, x, lower, assume_a="pos"), inv(a)),
        (lambda x: linalg.cho_solve((factor, lower), x), inv(a)),
        (lambda x: linalg.solve_triangular(a, x, lower=lower, unit_diagonal=True), inv(unit)),
    ):
        assert hd.jacobian(f, [1.0, 2.0]) == pytest.approx(truth)


HIDDEN_ZEROS = {
    "expanded": lambda t, m: [[1, t, 0], [t + 1, t * t + t, 1], [0, 1, 1]],
    "cancelled": lambda t, m: [[t + 1, t - 1, 1], [(t + 1) ** 2, t * t - 1, 0], [0, 1, t]],
    "circular": lambda t, m: [[m.sin(t) ** 2 + m.cos(t) ** 2 - 1, t, 0], [t, 1, 0], [0, 1, 1]],
    "rounded": lambda t, m: [[1, 0.1 * t, 0], [3, 0.3 * t, 1], [0, 1, t]],
    "one-sided": lambda t, m: [[m.sqrt(t * t) - t, t, 0], [t, 1, 0], [0, 1, 1]],
}


@pytest.mark.parametrize("name", HIDDEN_ZEROS)
@pytest.mark.parametrize("at", [sp.Symbol("t"), sp.pi, sp.sqrt(2)])
def test_a_zero_in_disguise_is_no_pivot(name, at):
    matrix = HIDDEN_ZEROS[name]
    found = hd.derivative(lambda t: solve(np.array(matrix(t, np)), np.array([1, 2, 3]))[0], at)
    point = {sp.Symbol("t"): sp.Rational(7, 10)}
    with mp.workdps(30):
        x = mp.mpf(at.subs(point).evalf(30))
        truth = mp.diff(lambda t: mp.lu_solve(matrix(t, mp), [1, 2, 3])[0], x)
    assert float(found.subs(point)) == pytest.approx(float(truth), 1e-12)


@pytest.mark.parametrize("f", [inv, cholesky])
@pytest.mark.parametrize("at", [sp.Symbol("t"), sp.Function("g")(sp.Symbol("t")), sp.pi])
def test_a_matrix_that_is_singular_in_disguise_raises(f, at):
    with pytest.raises(np.linalg.LinAlgError):
        hd.derivative(lambda t: f(np.array([[1, t + 1], [t + 1, t * t + 2 * t + 1]]))[1, 1], at)


def exact(a):
    return sp.Matrix(*a.shape, [sp.Rational(x) for x in a.flat])


NEARLY_SINGULAR = {
    "rank two": np.arange(1.0, 26).reshape(5, 5),
    "rank one": np.outer([0.1, 0.2, 0.3, 0.7], [0.3, 0.7, 1.1, 1.3]),
    "zero": np.zeros((4, 4)),
    "Hilbert": linalg.hilbert(8),
}


@pytest.mark.parametrize("name", NEARLY_SINGULAR)
@pytest.mark.parametrize("zero", [0.0, mp.mpf(0), Fraction(0)], ids=type)
def test_a_characteristic_polynomial(name, zero):
    a = NEARLY_SINGULAR[name]
    truth = [*map(float, exact(a).charpoly().all_coeffs()[::-1]), 0, 0]
    a = np.frompyfunc(type(zero), 1, 1)(a) if type(zero) is not float else a
    tolerances = (1e-6, 0) if name == "Hilbert" else (1e-12, 1e-11)

    def f(t):
        return det(t * np.eye(len(a), dtype=int) - a)

    assert hd.taylor(f, zero, len(a) + 2).astype(float) == pytest.approx(truth, *tolerances)
    for k, factorial in (3, 6), (4, 24):
        assert float(hd.derivative(f, zero, k)) / factorial == pytest.approx(truth[k], *tolerances)


def test_a_determinant_too_large_to_expand_warns():
    with pytest.warns(hd.DerivativeWarning, match="beyond order 12"):
        hd.taylor(lambda t: det(np.eye(13, dtype=int) * t), mp.mpf(0), 13)


@pytest.mark.parametrize("method", ["paper", "adjoint"])
@pytest.mark.parametrize("scale", [1e-110, 1e-150, 1e105])
@pytest.mark.parametrize(
    "a", [[[2, 1, 0], [1, 3, 1], [0, 1, 4]], [[1, 2, 3], [4, 5, 6], [7, 8, 9]]]
)
@pytest.mark.skipif(not HAS_WIDE_FLOATS, reason="there is only a warning")
def test_slopes_of_a_determinant_that_is_out_of_range(a, scale, method):
    slopes = hd.gradient(det, np.array(a) * scale, method=method) / scale**2
    assert slopes == pytest.approx(np.array(sp.Matrix(a).adjugate().T, float), 1e-12)


def rotation(t):
    return np.array([[np.cos(t), -np.sin(t), 0], [np.sin(t), np.cos(t), 0], [0, 0, 1]])


@pytest.mark.parametrize("x", [0.7, mp.mpf(0.7)], ids=type)
def test_a_pivots_zero_is_no_pole(x):
    assert hd.derivative(lambda t: inv(rotation(t))[0, 0], x, 20) == pytest.approx(np.cos(0.7))
    for f in det, lambda a: slogdet(a)[1]:
        assert abs(hd.derivative(lambda t, f=f: f(rotation(t)), x, 20)) < 1e-5


@pytest.mark.parametrize("zero", [0.0, mp.mpf(0)], ids=type)
def test_order_forty_of_a_pencil(zero):
    a, b, c = np.random.default_rng(1).normal(size=(3, 8, 8))
    with mp.workdps(50):
        inverse = mp.matrix(a.tolist()) ** -1
        power = (-inverse * mp.matrix(b.tolist())) ** 40
        solution = [float(y) for y in power * inverse * mp.matrix(c[0].tolist())]
        logarithm = -float(sum(power[i, i] for i in range(8))) / 40
    assert hd.taylor(lambda t: solve(a + t * b, c[0]), zero, 40)[40] == pytest.approx(solution)
    assert hd.taylor(lambda t: slogdet(a + t * b)[1], zero, 40)[40] == pytest.approx(logarithm)


def test_order_twenty_of_a_cholesky_factor():
    a, b = np.array([[4, 1, 2], [1, 3, 0], [2, 0, 5]]), np.array([[1, 2, 0], [2, -1, 1], [0, 1, 2]])
    with mp.workdps(30):
        truth = mp.taylor(lambda t: mp.cholesky(mp.matrix(a) + t * mp.matrix(b))[2, 1], 0, 20)
    series = hd.taylor(lambda t: cholesky(a + t * b)[2, 1], 0.0, 20)
    assert series == pytest.approx(np.array(truth, float), 1e-10)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_series_inside_and_outside_other_derivatives(name):
    def f(t):
        return FUNCTIONS[name](np.array([[5, 1, t], [-1, 4 + t * t, 1], [t, 0, 6]]))

    with mp.workdps(30):
        truth = float(mp.diff(lambda t: hd.derivative(f, t), 0.25, 5))
    assert hd.derivative(lambda t: hd.derivative(f, t, 5), 0.25) == pytest.approx(truth, 1e-9)
    assert hd.derivative(lambda t: hd.derivative(f, t), 0.25, 5) == pytest.approx(truth, 1e-9)
    assert hd.gradient(lambda x: hd.derivative(f, x[0], 5), [0.25], method="adjoint") == (
        pytest.approx([truth], 1e-9)
    )
    if name not in ("slogdet", "cholesky"):
        assert float(hd.derivative(f, Fraction(1, 4), 6)) == pytest.approx(truth, 1e-12)


@pytest.mark.parametrize("lower", [True, False])
def test_a_triangle_is_solved_by_substitution(lower):
    a, b = np.tril(np.random.default_rng(0).normal(size=(80, 80))), np.ones(80)
    a = a if lower else a.T

    def solved(b, **options):
        return linalg.solve_triangular(a, b, lower=lower, **options)

    assert hd.jvp(solved, b, b)[1] == pytest.approx(solved(b), rel=1e-8)
    assert hd.gradient(lambda b: solved(b).sum(), b) == pytest.approx(solved(b, trans=1), rel=1e-8)


def test_a_matrix_that_is_not_positive_definite_raises_everywhere():
    def matrix(x):
        return np.array([[x[0], x[1]], [x[1], x[2]]])

    def solved(x):
        return linalg.solve(matrix(x), np.ones(2), assume_a="pos").sum()

    for k, x in (0, [1.0, 2.0, 1.0]), (1, [-1.0, 0.5, 1.0]):
        with pytest.raises(np.linalg.LinAlgError):
            hd.compile(lambda x, k=k: np.linalg.cholesky(matrix(x))[k, k], 3).gradient(x)
        with pytest.raises(np.linalg.LinAlgError):
            hd.gradient(solved, x)


def test_a_constant_pivot_among_fractions():
    def rows(t):
        return [[t, 1, t * t, 0], [1, t, 2, 1], [0, 2, t, 1 + t], [t, 1, 0, 3]]

    s = sp.Symbol("s")
    true = sp.Matrix(rows(s)).det().diff(s, 3).subs(s, sp.S.Half)
    assert hd.derivative(lambda t: np.linalg.det(np.array(rows(t))), Fraction(1, 2), 3) == true


@pytest.mark.parametrize("zero", [0.0, mp.mpf(0)])
def test_a_triangle_keeps_its_digits_without_lapack(zero):
    eye = np.eye(8)
    upper = eye + np.triu(1e3 * np.random.default_rng(0).normal(size=(8, 8)), 1)

    def first(t):  # 1/(1 + t)
        return linalg.solve_triangular(upper.T + t * eye, np.ones(8), lower=True)[0]

    assert hd.derivative(first, zero) == pytest.approx(-1)
    assert hd.compile(lambda x: first(x[0]), 1).gradient([0.0]) == pytest.approx([-1])


@pytest.mark.parametrize("zero", [0.0, mp.mpf(0)])
def test_a_small_diagonal_is_not_divided_by(zero):
    a = np.triu(np.ones((5, 5)), 1) + 1e-6 * np.eye(5)
    slope = float(sp.Matrix(a + 1).det() - sp.Matrix(a).det())  # it is linear in s
    for triangle in (a, a.T):
        found = [hd.derivative(lambda s, m=triangle: det(m + s), zero, k) for k in (1, 2, 3)]
        assert found == pytest.approx([slope, 0, 0], abs=1e-9)


def test_a_triangle_in_a_stack_keeps_its_digits():
    eye = np.eye(6)
    lower = np.tril(np.cos(np.arange(36) ** 2.0).reshape(6, 6), -1) + np.diag([1e-9] * 3 + [1] * 3)
    both = np.stack([lower, eye + 1])
    assert hd.derivative(lambda s: inv(both + s * eye)[0, 0, 0], 0.0) == pytest.approx(-1e18)
    assert hd.derivative(lambda s: slogdet(both + s * eye)[1][0], 0.0) == pytest.approx(3e9 + 3)
