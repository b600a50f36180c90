"""Sparse Jacobians and Hessians. The reference is the paper's method, which knows no pattern."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

import hdsym as hd
from hdsym.program.adjoint import Adjoint
from hdsym.program.colouring import Colouring
from hdsym.teaching import plot_sparsity

N = 6
BAND = np.eye(N) - 2 * np.eye(N, k=1)


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def in_a_loop(x):
    y = np.zeros_like(x)
    for i in range(1, len(x)):
        y[i] = x[i] * np.sin(x[i - 1])
    return y


def scattered(x):
    y = np.zeros_like(x)
    np.add.at(y, [0, 0, 3], x[1:4] ** 2)
    return y


STEPS = [
    np.sin,
    in_a_loop,
    scattered,
    np.cumsum,
    np.sort,
    lambda x: x * np.roll(x, 1),
    lambda x: x / (2 + x[0] ** 2),
    lambda x: BAND @ x,
    lambda x: x @ BAND,
    lambda x: np.append(x[1:], x @ x),
    lambda x: np.where(x > 0.5, x**2, x[::-1]),
    lambda x: np.maximum(x, np.roll(x, 2) + 0.1),
    lambda x: np.repeat(x.reshape(3, 2).prod(1), 2),
    lambda x: np.tile(x.reshape(2, 3).sum(0), 2),
    lambda x: (x.reshape(3, 1, 2) @ np.stack([x[:4].reshape(2, 2)] * 3)).ravel(),
    lambda x: np.linalg.solve(x.reshape(3, 2, 1) ** 2 * np.ones(2) + np.eye(2), x[:2]).ravel(),
    lambda x: np.fft.fft(x.reshape(2, 3)).real.ravel(),
]


@given(st.lists(st.sampled_from(STEPS), min_size=1, max_size=3), st.integers(0, 99))
def test_entries_are_those_of_the_dense_matrix(steps, seed):
    def f(x):
        for step in steps:
            x = step(x)
        return x

    def total(x):
        return np.sum(f(x)[::2] * [1, 2, 3])

    x = np.random.default_rng(seed).uniform(0, 1, N)
    with warnings.catch_warnings(action="ignore"):  # of ties, which both treat alike
        for driver, g in ((hd.jacobian, f), (hd.jacobian, total), (hd.hessian, total)):
            found, dense = driver(g, x, sparse=True), driver(g, x, method="paper")
            assert isinstance(found, sparse.csr_array)
            assert found.toarray() == pytest.approx(np.atleast_2d(dense), abs=1e-9)


@given(st.integers(0, 999), st.booleans())
def test_a_colouring_recovers_any_matrix(seed, symmetric):
    random = np.random.default_rng(seed)
    a = random.normal(size=(30, 30)) * (random.random((30, 30)) < 0.05)
    a[random.integers(30, size=seed % 3)] = random.normal(size=30)
    a = a + a.T if symmetric else a
    colouring = Colouring(sparse.csr_array(a != 0), symmetric=symmetric)
    product = a @ (colouring.colours[:, None] == np.arange(colouring.count))
    shared = symmetric | ~colouring.is_alone[colouring.rows]
    found = product[colouring.places()]
    assert found[shared] == pytest.approx(a[colouring.rows, colouring.columns][shared])


def test_an_entry_that_is_zero_here_is_kept():
    assert hd.hessian(rosenbrock, np.zeros(50), sparse=True).nnz == 148
    relu = hd.jacobian(
        lambda x: np.where(x > 0, x, 0) + (x > 0) * x[::-1], -np.ones(4), sparse=True
    )
    assert (relu.nnz, relu.count_nonzero()) == (8, 0)


def test_what_is_always_zero_is_left_out():
    x = np.ones(N)
    assert hd.jacobian(lambda x: BAND @ x, x, sparse=True).nnz == 2 * N - 1
    assert hd.hessian(lambda x: np.sum((x**2)[::2]) + x.sum(), x, sparse=True).nnz == 3
    assert hd.hessian(lambda x: sum(t * t for t in x), x, sparse=True).nnz == N
    assert hd.hessian(lambda x: 1.0, x, sparse=True).nnz == 0
    assert hd.jacobian(lambda x: np.ones(2), x, sparse=True).shape == (2, N)


def test_a_full_row_costs_one_more_direction():
    x = np.linspace(1, 2, 20_000)
    arrow = hd.hessian(lambda x: np.sum(x[0] * x[1:] ** 2), x, sparse=True)
    assert arrow[[0]].toarray()[0, 1:] == pytest.approx(2 * x[1:])
    assert arrow[:, [0]].toarray()[1:, 0] == pytest.approx(2 * x[1:])
    bordered = hd.jacobian(lambda x: np.append(x * x[0], x @ x), x, sparse=True)
    assert bordered[[-1]].toarray()[0] == pytest.approx(2 * x)


def test_the_dense_drivers_use_the_pattern(monkeypatch):
    monkeypatch.delattr(Adjoint, "_in_all_directions")
    x = np.linspace(-1, 1, 300)
    assert hd.hessian(rosenbrock, x) == pytest.approx(optimize.rosen_hess(x))
    found = hd.jacobian(lambda a: a.T**2, x.reshape(20, 15))
    assert found.shape == (15, 20, 20, 15) and found[3, 2, 2, 3] == 2 * x[33]
    assert np.count_nonzero(found) == 300


def test_scipys_solvers_take_the_result():
    def residuals(x):
        return np.concatenate([10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]])

    start = np.full(20, 0.5)
    fit = optimize.least_squares(residuals, start, lambda x: hd.jacobian(residuals, x, sparse=True))
    best = optimize.minimize(
        rosenbrock,
        start,
        method="trust-constr",
        jac=lambda x: hd.gradient(rosenbrock, x),
        hess=lambda x: hd.hessian(rosenbrock, x, sparse=True),
        constraints=optimize.NonlinearConstraint(
            np.diff,
            0,
            0,
            lambda x: hd.jacobian(np.diff, x, sparse=True),
            lambda x, v: hd.hessian(lambda y: v @ np.diff(y), x, sparse=True),
        ),
    )
    assert fit.x == pytest.approx(1, abs=1e-5) and best.x == pytest.approx(1, abs=1e-5)


def test_an_infinite_slope_stays_in_its_entry():
    found = hd.jacobian(lambda x: np.sqrt(x) + x[::-1], [0.0, 4.0], sparse=True)
    assert found.toarray().tolist() == [[np.inf, 1], [1, 0.25]]


def test_what_cannot_be_sparse_is_refused():
    with pytest.raises(hd.UnsupportedError, match="needs floats"):
        hd.jacobian(np.square, [Fraction(1)], sparse=True)
    with pytest.raises(ValueError, match="scalar result"):
        hd.hessian(np.square, [1.0, 2.0], sparse=True)
    with pytest.raises(ValueError, match="recording"):
        hd.hessian(rosenbrock, [1.0, 2.0], sparse=True, method="paper")


@pytest.mark.parametrize(
    "guarded",
    [
        lambda z: np.where(z > 0, np.sqrt(z), 0),
        lambda z: np.maximum(np.sqrt(z * (z > 0)), 1e-9),
        lambda z: np.where(z > 0, np.exp(np.log(z) / 2), 0),
    ],
)
def test_a_discarded_nan_stays_on_arrays(guarded, monkeypatch):
    monkeypatch.delattr(Adjoint, "_replayed_on_scalars")
    a, x = np.random.default_rng(0).normal(size=(8, 5)), np.linspace(1, 2, 5)
    z = a @ x
    slope, curvature = (
        np.where(z > 0, c * abs(z) ** p, 0) for c, p in [(0.5, -0.5), (-0.25, -1.5)]
    )

    def f(x):
        return np.sum(guarded(a @ x))

    assert hd.gradient(f, x) == pytest.approx(slope @ a)
    assert hd.hessian(f, x) == pytest.approx(a.T * curvature @ a)
    assert hd.hessian(f, x, sparse=True).toarray() == pytest.approx(a.T * curvature @ a)


def test_rows_of_missing_data_stay_on_arrays(monkeypatch):
    monkeypatch.delattr(Adjoint, "_replayed_on_scalars")
    a = np.vstack([np.eye(4), [1, np.nan, 0, 0]])
    found = hd.gradient(lambda x: np.sum(np.where(np.isnan(a).any(1), 0, (a @ x) ** 2)), np.ones(4))
    assert found.tolist() == [2, 2, 2, 2]


def test_the_plot_shows_each_entry_in_its_colour():
    ax = plot_sparsity(rosenbrock, np.ones(9))
    assert "3 directions" in ax.get_title()
    assert len(ax.collections[0].get_paths()) == 25
    assert len(np.unique(ax.collections[0].get_facecolors(), axis=0)) == 3


def test_a_second_run_keeps_the_pattern():
    def f(x):
        return np.append(x[np.argmax(np.tanh(x[:2]))] * 5, np.sqrt(x[2]))

    found = hd.jacobian(f, [19.5, 20.5, 0, 1], sparse=True)
    assert found.toarray().tolist() == [[5, 0, 0, 0], [0, 0, np.inf, 0]]
