"""Linear algebra by LAPACK. The references are closed forms, and the same call on fractions."""

from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from numpy.linalg import cholesky, det, inv, slogdet, solve
from scipy import linalg

import hdsym as hd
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
