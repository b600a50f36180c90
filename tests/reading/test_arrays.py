"""What is read from array code must be what NumPy computes, at given shapes and at named ones."""

import math

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import cholesky, det, inv, norm, slogdet, solve

from hdsym.kernel.balls import Balls, precision, to_flint
from hdsym.kernel.terms import symbol
from hdsym.proof.clock import Clock
from hdsym.reading import Unreadable
from hdsym.verification.arrays.claims import FUNCTION, ArrayClaim, Derivatives, Pass


def written_through_a_slice(x):
    y = np.zeros_like(x)
    y[1:] += x[:-1]
    y[:, :-1] -= x[:, 1:]
    y[0] = 7
    y[..., -1] *= 2
    return y


def view_sees_a_write(x):
    y = x.copy()
    t, row = y.T, y[0]
    y *= 2
    row += 1
    return t + 0


def entry_is_a_copy(x):
    y = x.copy()
    corner = y[0, 0]
    y[0] = 0
    return y + corner


def broadcast_sees_a_write(x):
    y = x.sum(0)
    wide = np.broadcast_to(y, x.shape)
    y += 1
    return wide * x


def masked(x):
    y = x.copy()
    y[x > 0] = 0
    return y


def scattered(x):
    y = np.zeros(3)
    np.add.at(y, [0, 2, 0], x[0, 0])
    y[[1, 1]] += x[-1, -1]
    return y


def loop(x):
    total = 0
    for row in x:
        total = total * row + 1
    return total


def gram(x):
    return x @ x.T + np.eye(len(x))


EVERY_SIZE = [
    lambda x: x.sum(0) / abs(x).mean(1, keepdims=True),
    lambda x: x.var(-1) + x.std() + np.sum(x, (1, 0)),
    lambda x: x.max(0) - x.min() + np.prod(x, 0),
    lambda x: np.cumsum(x[:, ::-1], 1)[:, ::-1] * np.cumprod(x, axis=0),
    lambda x: np.einsum("ij,kj->ki", x, x**2) + np.trace(x.T @ x),
    lambda x: np.einsum("...j,...j", x, x),
    lambda x: np.tril(gram(x), -1) + np.triu(gram(x)) * np.diag(np.diag(gram(x))),
    lambda x: solve(gram(x), x) * det(gram(x)) + inv(gram(x)) @ x + slogdet(gram(x))[1],
    lambda x: norm(x, axis=0) + norm(x) + norm(x, 1, 0) + norm(x, np.inf, 0) + norm(x, 3, 0),
    lambda x: np.outer(x[0], x[:, -1]).T / math.sqrt(x.shape[1]) + x.size,
    lambda x: np.where(x > 0, x, np.exp(x)).clip(-1, 1) * (x < 1),
    lambda x: scipy.special.softmax(x, 1) + scipy.special.logsumexp(x, axis=0),
    lambda x: scipy.special.softmax(np.where(x == x.max(), x, -np.inf)),
    lambda x: np.roll(x, 1, 0) - np.roll(x, -2, 1),
    lambda x: (x[1:] - x[:-1]).sum(0) + x[1:-1].sum() + np.prod(x[2:], 0),
    lambda x: np.diff(x, axis=0, prepend=0) * np.diff(x, append=1),
    lambda x: np.pad(np.diff(x), ((0, 0), (1, 0))) + np.concatenate([x[1:], x[:1]]),
    lambda x: np.cumsum(x[1:][::-1], 0),
    lambda x: np.stack([x, 2 * x], 1).sum(1) + np.concatenate([x[None], x[None]]).prod(0),
    lambda x: (x.reshape(-1) ** 2).reshape(x.shape) + x.ravel() @ x.ravel(),
    lambda x: np.moveaxis(x[None, :, None], 1, -1).squeeze((0, 1)).swapaxes(0, 1),
    written_through_a_slice,
    view_sees_a_write,
    entry_is_a_copy,
    broadcast_sees_a_write,
    masked,
    scattered,
]
GIVEN_SHAPES = [
    lambda x: x.reshape(x.shape[::-1]) @ x,
    lambda x: np.tile(x, 2)[:, ::2] + np.repeat(x, 2, 1)[:, 1::2],
    lambda x: x[np.arange(len(x)), x.argmax(1)] + np.argmin(x),
    lambda x: np.sort(x[0])[::-1] + np.take_along_axis(x[-1], np.argsort(x[0]), 0),
    lambda x: x[0][x[0] > 0].sum() + (x > 0).any(0) * x[0] + np.all(x > 0),
    lambda x: cholesky(gram(x)),
    lambda x: scipy.linalg.solve_triangular(scipy.linalg.cholesky(gram(x)), x, trans="T"),
    loop,
]


def read(f, shape):
    nothing = Pass("vjp", "zero", lambda g, x: 0 * x)
    return ArrayClaim(Derivatives("f", "", f, lambda: [nothing], None, ["x"]), [shape], Clock(20))


def evaluated(terms, x):
    point = {symbol(f"x[{i},{j}]"): to_flint(int(16 * v)) / 16 for (i, j), v in np.ndenumerate(x)}
    with precision(100):
        at = Balls(point, True)
        return [float(at(t)) for t in terms]


@st.composite
def matrices(draw):
    rows, columns = draw(st.integers(1, 3)), draw(st.integers(1, 3))
    numbers = draw(st.permutations([-21, -13, -6, -3, 2, 5, 11, 19, 27]))
    return np.reshape(numbers[: rows * columns], (rows, columns)) / 16


@pytest.mark.parametrize("f", EVERY_SIZE + GIVEN_SHAPES)
@settings(max_examples=8, derandomize=True, deadline=None)
@given(matrices())
def test_at_given_shapes(f, x):
    (y,) = read(f, x.shape).outputs
    assert y.dims == np.shape(f(x))
    assert evaluated(y.terms.flat, x) == pytest.approx(np.ravel(f(x)))


@pytest.mark.parametrize("f", EVERY_SIZE)
@settings(max_examples=8, derandomize=True, deadline=None)
@given(matrices())
def test_in_index_notation(f, x):
    terms = read(f, ("m", "n")).written_out(FUNCTION, dict(zip("mn", x.shape, strict=True)))
    assert evaluated(terms, x) == pytest.approx(np.ravel(f(x)))


@pytest.mark.parametrize(
    "f",
    [
        *GIVEN_SHAPES,
        lambda x: x * int(x.shape[0]),
        lambda x: x * sum(1 for _ in range(len(x))),
        lambda x: x if x.shape[0] < 100 else 2 * x,
        lambda x: x if x.shape == (17, 17) else 2 * x,
        lambda x: x[:64],
        lambda x: x[1],
        lambda x: x.squeeze(),
        lambda x: x + x.T,
    ],
)
def test_code_that_needs_the_sizes_is_not_read_for_every_size(f):
    with pytest.raises(Unreadable):
        read(f, ("m", "n"))
