"""Guards, bisections and tests of a type, wherever they are: a result is right, or it is loud."""

import dataclasses
import functools
from collections import OrderedDict, deque, namedtuple

import numpy as np
import pytest
from numpy.polynomial import chebyshev, legendre, polynomial

import hdsym as hd

pytestmark = pytest.mark.filterwarnings("error")
X = np.array([0.1, 0.2, 0.3])


def differences(f, x, h=1e-6):
    return np.stack([(f(x + h * e) - f(x - h * e)) / (2 * h) for e in np.eye(len(x))], -1)


def guarded(series):
    return lambda t: series(t) if abs(t) < 1e-8 else np.expm1(t) / t


def root(a, high=4.0):
    low = 0.0
    while high - low > 1e-12:
        middle = (low + high) / 2
        low, high = (middle, high) if middle * middle < a else (low, middle)
    return low


def roots(a):
    low, high = np.zeros(np.shape(a)), np.full(np.shape(a), 4.0)
    for _ in range(50):
        middle = (low + high) / 2
        is_above = middle**2 - a > 0
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return low


@pytest.mark.parametrize(
    "f",
    [
        guarded(lambda t: 1.0),
        guarded(lambda t: 1 + t / 2),
        lambda t: guarded(lambda t: 1.0)(t) + np.exp(t),
        lambda t: np.log(3) if np.isclose(t, 0) else (3**t - 1) / t,
        lambda t: root(2 + t),
        lambda t: root(2 + t) + np.exp(t),
    ],
)
def test_second_derivatives_notice_a_guard_or_a_bisection(f):
    with pytest.warns(hd.DerivativeWarning):
        hd.derivative(f, 0.0, 2)
    for n in (1, 5):
        with pytest.warns(hd.DerivativeWarning):
            hd.hessian(lambda x: f(x[0]) + np.sum(x[1:] ** 2), np.zeros(n))


def test_a_long_enough_series_and_a_relu_are_quiet():
    assert hd.derivative(guarded(lambda t: 1 + t / 2 + t * t / 6), 0.0, 2) == pytest.approx(1 / 3)
    assert hd.derivative(lambda t: t if abs(t) < 1e-8 else np.sin(t), 0.0, 2) == 0
    assert hd.derivative(lambda t: t if t > 0 else 0.0, 0.001, 2) == 0
    data = np.linspace(-1, 1, 2000)
    assert hd.derivative(lambda t: np.sum(np.where(data > t, data - t, 0)), 0.3, 2) == 0


@pytest.mark.parametrize("a", [1.7, 2.0, 2.25, 3.0, 4.0, 7.3])
@pytest.mark.parametrize(
    "f",
    [lambda a: a * root(a), lambda a: root(a, a), lambda a: [a, root(a)], lambda a: a * roots(a)],
)
def test_a_bisection_inside_an_expression_warns(f, a):
    with pytest.warns(hd.DerivativeWarning, match="bisection"):
        hd.jacobian(lambda x: f(x[0]), [a])


def test_a_bisection_of_arrays_warns():
    with pytest.warns(hd.DerivativeWarning, match="bisection"):
        hd.gradient(lambda x: x @ roots(x), X + 2)


def test_a_polished_bisection_and_a_near_tie_are_quiet():
    def polished(a):
        y = root(a)
        for _ in range(2):
            y = (y + a / y) / 2
        return a * y

    def ranked(x):
        total = 0
        for k, entry in enumerate(sorted(x)):
            total = total + k * entry**2
        return total

    assert hd.derivative(polished, 2.0) == pytest.approx(1.5 * 2**0.5)
    assert hd.derivative(polished, 2.0, 2) == pytest.approx(0.75 / 2**0.5)
    assert hd.gradient(ranked, [1, 1 + 1e-7, 3]) == pytest.approx([0, 2, 12])


@pytest.mark.parametrize(
    "f",
    [
        lambda x: legendre.legval(x, np.eye(3)),
        lambda x: chebyshev.chebval(x, np.eye(4)),
        lambda x: polynomial.polyval(x, np.eye(3)),
        lambda x: polynomial.polyvalfromroots(x, np.eye(3)),
        lambda x: legendre.leggrid2d(x, x, np.eye(3)),
    ],
)
def test_numpys_polynomials_take_tables_of_coefficients(f):
    np.testing.assert_allclose(hd.jacobian(f, X), differences(f, X), atol=1e-8)


def test_a_test_of_the_type_is_noticed_in_code_that_cannot_be_found():
    library = {"__name__": "scipy.elsewhere", "np": np}
    exec("def act(x): return x**3 if isinstance(x, np.ndarray) else x", library)
    act = library["act"]
    with pytest.warns(hd.DerivativeWarning, match="plain floats"):
        hd.gradient(lambda x: act(x).sum(), X)


@dataclasses.dataclass(slots=True)
class Slotted:
    f: object


@pytest.mark.parametrize(
    ("hold", "get"),
    [
        (lambda f: functools.partial(lambda t, g: g(t), g=f), lambda held: held),
        (namedtuple("Named", "f"), lambda held: held.f),
        (Slotted, lambda held: held.f),
        (lambda f: OrderedDict(f=f), lambda held: held["f"]),
        (lambda f: deque([f]), lambda held: held[0]),
        (lambda f: [abs] * 300 + [f], lambda held: held[-1]),
        (np.vectorize, lambda held: held),
        (np.errstate(all="ignore"), lambda held: held),
    ],
)
def test_helpers_are_found_wherever_they_are_held(hold, get):
    held = hold(lambda t: t * t * ~(t > 1))
    assert hd.gradient(lambda x: get(held)(x[0]), [0.5]) == [1.0]


@pytest.mark.parametrize("endpoint", [True, False])
def test_linspace_has_numpys_own_points(endpoint):
    for ends in np.random.default_rng(0).normal(size=(20, 2)):
        y, change = hd.jvp(lambda x: np.linspace(x[0], x[1], 7, endpoint), ends, [2.0, 3.0])
        np.testing.assert_array_equal(y, np.linspace(*ends, 7, endpoint))
        np.testing.assert_allclose(change, np.linspace(2, 3, 7, endpoint))


def test_an_update_of_a_0d_result_under_two_names_warns():
    def f(x):
        y = z = np.where(x[0] > 0, x[0], 0)
        y += 1
        return z * x[0]

    with pytest.warns(hd.DerivativeWarning, match="0-d"):
        hd.gradient(f, [2.0])


@pytest.mark.parametrize("function", [np.atleast_1d, np.atleast_2d, np.broadcast_arrays])
def test_a_constant_beside_our_array_is_not_copied(function):
    def f(x):
        b = np.ones(3)
        function(x, b)[1][...] *= 2
        return x @ b

    np.testing.assert_allclose(hd.gradient(f, X), differences(f, X))


@pytest.mark.parametrize("x", [np.array([0.4, -0.7]), np.array([0.4, -0.7, 1.3, -0.2, 0.9])])
@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.sum(np.abs(x[:, None] - x) * x),
        lambda x: np.sum(np.abs(np.sin(x[0] * np.arange(4.0)))),
        lambda x: np.sum(np.maximum(np.maximum(x, 0), 0) ** 3),
        lambda x: np.sum(np.clip(np.clip(x, -0.5, 0.5), -0.5, 0.5) * x),
    ],
)
def test_a_tie_that_lasts_is_no_kink(f, x):
    np.testing.assert_allclose(hd.gradient(f, x), differences(f, x), atol=1e-7)
    expected = differences(lambda x: differences(f, x, 1e-4), x, 1e-4)
    np.testing.assert_allclose(hd.hessian(f, x), expected, atol=1e-5)


@pytest.mark.parametrize(
    "call",
    [
        lambda: hd.derivative(lambda t: abs(t * t), 0.0, 2),
        lambda: hd.derivative(lambda t: abs(np.cos(t) - 1), 0.0, 2),
        lambda: hd.derivative(lambda t: abs(1e12 + t - 1e12), 0.0),
        lambda: hd.derivative(lambda t: np.maximum(t + t**5, t), 0.0, 5),
        lambda: hd.derivative(lambda t: np.maximum(t + t**3, t), 0.0, 3),
        lambda: hd.taylor(lambda t: np.maximum(t + t**5, t), 0.0, 5),
        lambda: hd.gradient(lambda x: np.abs(x[:, None] - x).sum(), [1.0, 2.0, 1.0, 3.0]),
        lambda: hd.gradient(lambda x: abs(x[0] - 2 * x[1] + x[2]), np.ones(4)),
        lambda: hd.derivative(lambda a: hd.derivative(lambda t: t * abs(a * t), 1.0), 0.0),
    ],
)
def test_a_tie_that_breaks_still_warns(call):
    with pytest.warns(hd.DerivativeWarning, match="kink"):
        call()


def test_piecewise_of_data_takes_pieces_with_parameters():
    def f(p):
        return np.piecewise(X, [X < 0.15, X > 0.25], [p[0], lambda t: p[1] * t, np.sin])

    np.testing.assert_allclose(hd.jacobian(f, X), differences(f, X), atol=1e-8)


def test_where_between_constants_compiles():
    def f(x):
        return np.sum(np.where(x > 0, 1, -1) * x) + np.where(x[0] > 1, 2.0, 3.0) * x[1]

    for x in np.array([[2.0, -1.0], [-1.0, 0.5]]):
        np.testing.assert_allclose(hd.compile(f, 2).gradient(x), differences(f, x))
