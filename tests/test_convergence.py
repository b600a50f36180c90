"""A loop that stops when its value has converged has the right derivatives, or a driver warns."""

import math
import warnings
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import hdsym as hd


def newton(a):
    y, step = 1, 1
    while abs(step) > 1e-12:
        step = (y * y - a) / (2 * y)
        y = y - step
    return y


def by_residual(a):
    y = np.ones((2, *np.shape(a)))
    for _ in range(50):
        if np.all(1e-10 > abs(y * y - a)):
            break
        y = (y + a / y) / 2
    return y[0]


def fixed_point(a):
    y = 1.0
    while True:
        new = y - 0.2 * (y * y - a)
        if np.isclose(new, y, rtol=1e-10, atol=0):
            return new
        y = new


def is_done(y, old):
    return abs(y - old) <= 1e-12 * abs(y)


def with_a_helper(a):
    old, y = 1, (1 + a) / 2
    while not is_done(y, old):
        old, y = y, (y + a / y) / 2
    return y


def recursive(a, y=1.0):
    return y if math.isclose(y * y, a, rel_tol=1e-13) else recursive(a, (y + a / y) / 2)


def binomial_series(a):
    total, term, k = 1, (a - 1) / 2, 1
    while abs(term) > 1e-15:
        total, term, k = total + term, term * (0.5 - k) / (k + 1) * (a - 1), k + 1
    return total


def secant(a):
    old, y = 0.5, 2.0
    while abs(y - old) > 1e-11:
        old, y = y, y - (y * y - a) * (y - old) / (y * y - old * old)
    return y


ROOTS = newton, by_residual, fixed_point, with_a_helper, recursive, binomial_series, secant
DRIVERS = {
    "derivative": (2, lambda f, a: hd.derivative(f, a, 2)),
    "points": (2, lambda f, a: hd.derivative(f, np.array([a]), 2)[0]),
    "fifth": (5, lambda f, a: hd.derivative(f, a, 5)),
    "taylor": (3, lambda f, a: 6 * hd.taylor(f, a, 3)[3]),
    "gradient": (1, lambda f, a: hd.gradient(lambda x: f(x[0]), [a, 1.0])[0]),
    "hessian": (2, lambda f, a: hd.hessian(lambda x: f(x[0]), [a, 1.0])[0, 0]),
    "adjoint": (2, lambda f, a: hd.hessian(lambda x: f(x[0]), [a], method="adjoint")[0, 0]),
    "hvp": (2, lambda f, a: hd.hvp(lambda p: f(p["a"]), {"a": a}, {"a": 1.0})["a"]),
    "jvp": (1, lambda f, a: hd.jvp(f, a, 1.0)[1]),
    "vjp": (1, lambda f, a: hd.vjp(f, a)[1](1.0)[0]),
    "nested": (2, lambda f, a: hd.derivative(lambda t: hd.derivative(f, t), a)),
}
A = sp.Symbol("a")


@pytest.mark.parametrize("at", [1.0, 1 + 1e-13, 1 + 1e-7, 1.3])
@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("f", ROOTS)
def test_a_loop_is_right_or_loud(f, driver, at):
    order, differentiate = DRIVERS[driver]
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = differentiate(f, at)
    error = abs(found / float(sp.sqrt(A).diff(A, order).subs(A, at)) - 1)
    said = [w for w in caught if "stops when its value has converged" in str(w.message)]
    assert said or error < 1e-3
    assert not said or error > 1e-6


@pytest.mark.parametrize("one", [Fraction(1), mp.mpf(1)])
def test_in_other_fields(one):
    with pytest.warns(hd.DerivativeWarning, match=r"test_convergence.py:\d+ stops when"):
        hd.derivative(newton, one, 2)


def test_a_relative_tolerance_at_a_solution_of_zero():
    def sine(x):
        total, term, k = x, -(x**3) / 6, 3
        while abs(term) > 1e-16 * abs(total):
            total, term, k = total + term, -term * x * x / (k + 1) / (k + 2), k + 2
        return total

    assert hd.derivative(sine, 0.0) == 1
    with pytest.warns(hd.DerivativeWarning, match="stops when"):
        hd.derivative(sine, 0.0, 3)


def test_conjugate_gradients():
    matrix, b = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 5]]), np.array([1.0, 2, 4])

    def by_conjugate_gradients(p):
        a, y, r, d = np.eye(3) + p * matrix, np.zeros(3), b, b
        while r @ r > 1e-20:
            step = (r @ r) / (d @ a @ d)
            y, new = y + step * d, r - step * (a @ d)
            d, r = new + (new @ new) / (r @ r) * d, new
        return y[0]

    slope = np.linalg.solve(np.eye(3) + matrix, -matrix @ np.linalg.solve(np.eye(3) + matrix, b))
    assert hd.derivative(by_conjugate_gradients, 1.0) == pytest.approx(slope[0])
    with pytest.warns(hd.DerivativeWarning, match="stops when"):
        hd.derivative(by_conjugate_gradients, 0.0)


def guarded(x):
    total = 0
    for t in x:
        total += 0.5 - t * t / 24 if abs(t) < 1e-4 else (1 - np.cos(t)) / t**2
        total += t if t > 0.001 else 0
        assert abs(np.sin(t) ** 2 + np.cos(t) ** 2 - 1) < 1e-9
    return total


def until_small(x):
    height, total = x[0], 0
    while height > 0.001:
        height, total = height * x[1], total + height
    return total


def test_guards_and_thresholds_in_loops_are_quiet():
    assert np.diag(hd.hessian(guarded, [1e-7, 1e-9])) == pytest.approx([-1 / 12] * 2)
    assert hd.gradient(until_small, [1.0, 0.5])[0] == 2 - 0.5**9


def test_a_loop_that_is_exact_in_one_round_is_quiet():
    def f(a):
        y = 0 * a
        while not abs(y - a) < 1e-9:
            y = y + (a - y) ** 2 / (a - y)
        return y

    assert hd.derivative(f, 2.0) == 1


def two_tests(a):
    y = 1.0
    for _ in range(50):
        if abs(residual := y * y - a) < 1e-12:
            break
        y = y - (step := residual / (2 * y))
        if abs(step) < 1e-12:
            break
    return y


def returns_before_its_loop(a):
    y = 1.0
    if abs(y * y - a) < 1e-10:
        return y
    for _ in range(8):
        y = (y + a / y) / 2
    return y


def scaled_error(a):
    y = 1.0
    while abs(y * y - a) / 1e-10 > 1:
        y = (y + a / y) / 2
    return y


@pytest.mark.parametrize("driver", ["gradient", "hessian", "jvp", "vjp", "taylor"])
@pytest.mark.parametrize("f", [two_tests, returns_before_its_loop, scaled_error])
def test_other_ways_to_stop(f, driver):
    order, differentiate = DRIVERS[driver]
    with pytest.warns(hd.DerivativeWarning) as caught:
        differentiate(f, 1.0)
    assert "stops when" in str(caught[0].message)
    assert differentiate(f, 9.0) == pytest.approx(float(sp.sqrt(A).diff(A, order).subs(A, 9)))


def rod(end):
    u = np.array([end, *[300.0] * 3])
    for count in range(500):
        old, u = u, np.concatenate([u[:1], (u[2:] + u[:-2]) / 2, u[-1:]])
        if np.max(abs(u - old)) < 1e-9:
            return u[1], count
    raise RuntimeError("no convergence")


def test_a_direction_that_does_not_lag_is_quiet():
    assert hd.jvp(lambda p: two_tests(p[0]) * p[1], [1.0, 2.0], [0.0, 1.0])[1] == 1


def test_neither_another_output_nor_another_input_hides_the_lag():
    with pytest.warns(hd.DerivativeWarning, match="stops when"):
        hd.jvp(rod, 300.0, 1.0)
    for f in (lambda p: two_tests(p[0]) * p[1] / 1e-6, lambda p: two_tests(p[0]) + 1e11 * p[1]):
        with pytest.warns(hd.DerivativeWarning, match="stops when"):
            hd.gradient(f, [1.0, 1e-6])


def test_no_branch_is_taken_that_the_program_does_not_take():
    lost = []

    def f(x):
        for _ in range(3):
            if abs(x + (1 - x) - 1) > 1e-9:
                lost.append(x)
        return x * x

    assert hd.derivative(f, 0.5) == 1
    assert not lost


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("off", [0, 1e-9, 1e-5, 1e-2])
def test_the_optimum_of_a_fit_is_quiet(tolerance, off):
    mean = np.linspace(0.3, 2.8, 8)

    def kepler(e):
        old, new = mean, mean + e * np.sin(mean)
        while np.max(abs(new - old)) > tolerance:
            old, new = new, mean + e * np.sin(new)
        return new

    data = kepler(0.3)
    slopes = np.sin(data) / (1 - 0.3 * np.cos(data))
    found = hd.derivative(lambda e: np.sum((kepler(e) - data) ** 2), 0.3 + off)
    assert found == pytest.approx(2 * off * slopes @ slopes, rel=0.05, abs=1e-14)


def test_a_loop_that_never_ends_nearby_does_not_hang():
    def f(x):
        height = 0.00101
        while abs(height) > 0.001:
            height = height * x
        return height

    assert hd.derivative(f, 0.999) == pytest.approx(10 * 0.00101 * 0.999**9)


def test_an_input_on_a_small_scale_is_quiet():
    found = hd.gradient(lambda p: newton(2 + p[0] / (1e-6 + p[0])), [1e-6])
    assert found[0] == pytest.approx(0.25e6 / (2 * 2.5**0.5))
