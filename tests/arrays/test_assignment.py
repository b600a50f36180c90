"""Writes, views and aliases behave as they do in NumPy."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hdsym as hd

X = np.array([0.7, 1.3, 0.4, 1.9, 1.1, 0.25])

STATEMENTS = """
y[1:] += y[:-1]
v = y[::2]; v *= y[1]
v = y.reshape(2, 3).T; v[0] = v[1] ** 2
v = y.reshape(2, 3).T.ravel(); v[0] = 5
v = y[[0, 1]]; v *= 3
y[[0, 0, 3]] += y[3:]
y[np.array([True, False] * 3)] = y[1]
v = y[2:]; y[3] = y[0] * y[3]; y[0] = v[1]
s = y[0]; s *= 2; y[1] = s
y[0], y[1] = y[1], y[0] * 2
v = np.asarray(y); v[2] = v[0] * v[1]
v = np.asarray(y[1::2]); y[1] = y[0] ** 2; y[4] = v[0]
v = np.array(y); v[2] = 0
v = y.copy(); y[0] = 1; y += v
v = copy.deepcopy(y); v[0] = 1; y *= v
np.multiply(y, y[::-1], out=y)
np.sin(y, out=y, where=np.arange(6) > 3)
np.add.at(y, [1, 1, 2], y[:3])
np.fill_diagonal(y[:4].reshape(2, 2), y[5])
y.reshape(2, 3)[1][2] = y[0] * y[1]
y.flat[2] = y[4] ** 2
c = np.ones(6); v = y * c; c[:] = 2; y[:] = v + c * y
k = np.array([0, 1]); v = y[k]; k[0] = 5; y[:2] = v * y[k]
c = np.arange(6.0); v = np.zeros_like(y); v[:] = c; c += 1; y *= v
v = np.zeros(6, dtype=y.dtype); v[1:] = y[1:]; v += y; y[:] = v
v = +y; v[0] = 0; v = np.sum(y[None], 0); v[1] = 0
np.split(y, 2)[1][0] = y[0] ** 2
y[:] = [y[1], 2.0, y[0], y[3], y[3], y[5]]
""".strip().split("\n")


def program(statements):
    def f(x):
        names = {"y": 1 * x, "np": np, "copy": copy}
        exec("\n".join(statements), names)
        return np.sum(names["y"] ** 2 * np.arange(1, 7))

    return f


def check(statements):
    f = program(statements)
    wanted = [f(X + 1e-30j * step).imag / 1e-30 for step in np.eye(6)]  # NumPy's own complex step
    for method in ("paper", "adjoint"):
        np.testing.assert_allclose(hd.gradient(f, X, method=method), wanted, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("statement", STATEMENTS)
def test_one_write(statement):
    check([statement])


@given(st.lists(st.sampled_from(STATEMENTS), min_size=2, max_size=5))
def test_sequences_of_writes(statements):
    check(statements)


@pytest.mark.parametrize("method", ["paper", "adjoint"])
def test_the_callers_array_is_never_changed(method):
    def f(x):
        x *= x
        x[0] = x[1]
        return x.sum()

    point = np.array([1.0, 2.0])
    assert hd.hessian(f, point, method=method).tolist() == [[0, 0], [0, 4]]
    assert point.tolist() == [1, 2]


@pytest.mark.parametrize(
    "statement", ["np.arange(6.0)[0] = y[0]", "c = np.arange(6.0); c += y", "y.astype(int)"]
)
def test_a_float_array_that_is_not_new_refuses_derivatives(statement):
    with pytest.raises(hd.UnsupportedError, match="drop the derivative"):
        hd.gradient(program([statement]), X)


def test_a_read_only_view_stays_so():
    with pytest.raises(ValueError, match="read-only"):
        hd.gradient(program(["np.broadcast_to(y, (2, 6))[0, 0] = 1"]), X)


def test_numbers_made_by_hand_are_arrays_too():
    values = np.array([1, 2])
    h = hd.HyperDual(values, [1, 0], [0, 1])
    assert np.prod(h).parts == (2, 2, 1, 1)
    h[0] = h[1] ** -1
    assert isinstance(np.sin(h), hd.HyperDual)
    assert (h.x.tolist(), h.dx2.tolist(), values.tolist()) == ([0.5, 2], [-0.25, 1], [1, 2])
