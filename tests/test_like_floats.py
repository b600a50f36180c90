"""A program means the same on our numbers as on floats, or a driver says that it does not."""

import functools
import math
import operator
import pickle
import warnings
from collections import namedtuple
from fractions import Fraction

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import linalg, sparse, special, stats

import hdsym as hd
from hdsym.arrays.standing_in import reachable

each_method = pytest.mark.parametrize("method", ["paper", "adjoint"])
TURN = np.array([[0, -1.0], [1, 0.2]])
NARROW = np.array([300, 200], np.int16)
FACTOR = np.linalg.cholesky([[2, 1j], [-1j, 3]])


def huber(x):
    near = np.abs(x[1]) < 1
    return near * x[1] ** 2 + ~near * (2 * np.abs(x[1]) - 1)


def through_a_view(x):
    y = x * 1
    y.conj()[0] = 5 * x[1]
    np.broadcast_arrays(y, x)[0][1] = x[0] ** 2
    return y @ y


def through_a_copy(x):
    y = x[[0, 1, 0]]
    every_other = np.ascontiguousarray(y[::2])
    every_other *= 2
    return y @ y


def through_a_buffer(x):
    buffer = np.empty_like(x)
    return np.sum(np.apply_along_axis(lambda r: np.square(r, out=buffer), 1, np.outer(x, x)))


def into_complex_numbers(x):
    y, z = np.zeros(2, complex), np.zeros_like(x, complex)
    y[:], z[1] = x, x[1]
    return np.sqrt(y).imag.sum() + np.sqrt(z[1]).imag + np.sqrt(np.ones_like(y) * x).imag.sum()


def in_another_order(x):
    a = np.outer(x, x**2)
    np.asarray(a, order="F")[0, 1] = 0
    np.asarray(a, order="C")[1, 0] = 0
    return a.sum()


def zeroed(a):
    a.reshape(-1)[0] = 0
    return a.sum()


def clipped_in_place(x):
    np.clip(y := x * 1, 0, 1, y)
    return y @ x


@each_method
@pytest.mark.parametrize(
    "f",
    [
        through_a_buffer,
        into_complex_numbers,
        in_another_order,
        clipped_in_place,
        lambda x: zeroed(np.array(np.outer(x, x), order="F")),
        lambda x: np.hypot.reduce(x[1:]),
        lambda x: x[np.where(x)] @ x,
        lambda x: x[0] * operator.invert(x[1] > 5),
        lambda x: x[..., 0] * np.squeeze(x[1:]),
        lambda x: np.interp(x[0], np.array([-100, 100], np.int8), [0, 1]),
        huber,
        through_a_view,
        lambda x: np.where(~(x.sum() < 0), 0, x.sum() ** 2),
        lambda x: 2 * x[0] if ~np.isfinite(x[0]) else x[0],
        lambda x: int(x[0] > 0) * x[1] - int(x[0] < 0),
        lambda x: np.sum(np.exp(np.array([x[0], x[1]]) * np.linalg.eigvals(TURN)).imag ** 2),
        lambda x: np.linalg.norm([x[0] * 1j, x[1]]) * np.sum(np.imag([x[0] * 1j, x[1]])),
        lambda x: np.sort(np.array([x[0], np.nan, x[1]]))[0],
        lambda x: np.einsum("i,i,i", NARROW, NARROW, x),
        lambda x: np.sum(x * np.interp(x, [0, 0, 0.5, 0.5], [0, 1, 2, 3])),
        lambda x: np.sum(abs(linalg.cho_solve((FACTOR, True), x)) ** 2),
        lambda x: math.fsum([x[0], 1e17, -1e17]),
        lambda x: special.rgamma(x[0] - 2.7) + special.rgamma(x[1]),
        lambda x: stats.norm(x[0]).pdf(x=x[1]),
        lambda x: special.softmax(np.where([False, False], x, -1e30)) @ x,
        lambda x: special.log_softmax(np.where([False, False], x, np.finfo(float).min)) @ x,
        lambda x: np.sum(np.trapezoid(np.outer(x, [1, 2, 4]), dx=np.array([[1, 2, 3]]), axis=0)),
        lambda x: np.linalg.lstsq([[1, 1j], [1j, 2], [1, 3]], x[[0, 1, 1]])[1].sum(),
        lambda x: x[0] * np.interp(x[1] + 9, [0, 1, 1.5], [0, 1e20, 2]),
        through_a_copy,
    ],
)
def test_value_and_slopes_are_those_on_floats(f, method):
    x = np.array([0.7, -1.3])
    value, slopes = hd.value_and_gradient(f, x, method=method)
    assert value == pytest.approx(f(x), 1e-12)
    assert slopes == pytest.approx([(f(x + h) - f(x - h)) / 2e-6 for h in np.eye(2) / 1e6], 1e-6)


def test_a_sign_made_of_comparisons():
    assert hd.derivative(lambda t: ((t > 0) - (t < 0)) * t**2, -3.0) == 6


@functools.singledispatch
def doubled_if_a_float(t):
    return t


doubled_if_a_float.register(float, lambda t: 2 * t)


def by_match(x):
    match x[0]:
        case float():
            return 2 * x[0]
    return x[0]


T, Y = pd.Series([1.0, 2, 3]), pd.Series([2.0, 3, 7])


@pytest.mark.parametrize("x", [[1.0], [0.0], [Fraction(1)]])
@pytest.mark.parametrize(
    "f",
    [
        by_match,
        lambda x: doubled_if_a_float(x[0]),
        lambda x: x[0] * (2 if np.issubdtype(x.dtype, np.floating) else 1),
        lambda x: x[0] * (2 if isinstance(x, np.ndarray) else 1),
        lambda x: (Y - x[0] * T).var(),
        lambda x: ((x[0] * Y)[1:] - T[:-1]).sum(),
    ],
)
def test_another_meaning_on_floats_is_loud(f, x):
    with pytest.warns(hd.DerivativeWarning, match="different values on plain floats"):
        hd.gradient(f, x)
    with pytest.warns(hd.DerivativeWarning, match="different values on plain floats"):
        hd.compile(f, 1)


def test_a_tiny_value_on_the_way_leaves_the_curvature_finite():
    def f(x):
        return np.log(np.sum(np.exp(x)))

    x, p = [-400.0, -401.0], special.expit(1) * special.expit(-1)
    for found in (
        hd.hessian(f, x, method="paper"),
        hd.hessian(f, x, method="adjoint"),
        hd.compile(f, 2).hessian(x),
    ):
        assert found == pytest.approx(np.array([[p, -p], [-p, p]]))
    assert hd.derivative(lambda t: np.log(np.exp(t)), -400.0, 2) == pytest.approx(0, abs=1e-15)


def test_wide_floats_stay_inside():
    def f(x):
        return np.linalg.norm(x[:1]) ** 2 + np.log(1 + np.exp(x[1]))

    assert hd.jvp(f, [0.0, 200], [1, 1])[1] == 1
    assert hd.vjp(f, [1.0, 200])[1](1.0)[0].dtype == float


@each_method
def test_a_pickled_number_is_refused(method):
    with pytest.raises(hd.UnsupportedError, match="another process"):
        hd.gradient(lambda x: pickle.loads(pickle.dumps(x[0])), [1.0], method=method)


def test_a_tie_in_a_list_or_a_converted_array_warns():
    for f in (lambda x: np.max([x[0], x[1]]), lambda x: np.asarray(x).max()):
        with pytest.warns(hd.DerivativeWarning, match="tie"):
            assert hd.gradient(f, [1.0, 1.0]).tolist() == [0.5, 0.5]


def test_compiled_code_notices_that_its_function_has_changed():
    weights = [1]
    code = hd.compile(lambda x: weights[0] * (np.linalg.norm(x) ** 2 + x[0]), 2)
    assert code.gradient([0.0, 0.0]).tolist() == [1, 0]
    weights[0] = 3
    with pytest.warns(hd.DerivativeWarning, match="changed since it was compiled"):
        code.gradient([0.0, 0.0])


def test_a_cache_with_a_tolerance_warns():
    last = np.array([1.0, 2.0])
    with pytest.warns(hd.DerivativeWarning) as caught:
        hd.gradient(lambda x: (5.0 if np.allclose(x, last) else x @ x) + x.sum(), last)
    assert "== is true" in str(caught[0].message)


def test_a_second_run_leaves_the_program_as_it_was():
    class Model:
        stiffness = None

        def energy(self, x, pairs=()):
            y, scale = np.zeros(2), 1 + sum(pairs)
            y[:] = x
            if self.stiffness is None:
                self.stiffness = 2 * np.eye(2)
            return scale * y @ self.stiffness @ y

    with pytest.warns(hd.DerivativeWarning, match="iterator"):
        hd.gradient((model := Model()).energy, [1.0, 2.0], args=(iter([1, 2]),))
    assert type(model.stiffness) is np.ndarray


def test_exact_inputs_stay_exact():
    x = [Fraction(0), Fraction(9)]
    assert hd.value_and_gradient(lambda x: np.percentile(x, 10), x)[0] == Fraction(9, 10)
    solved = hd.jacobian(lambda x: np.linalg.solve(np.array([[3, 1], [1, 7]]), x), x)
    assert solved[0, 0] == Fraction(7, 20)
    with mp.workdps(50):
        assert abs(hd.derivative(lambda t: math.log(t, 2), mp.mpf(1)) - 1 / mp.log(2)) < 1e-48


def test_labels_that_are_not_positions_are_refused():
    with pytest.raises(ValueError, match="labels"):
        hd.gradient(lambda x: x[0], pd.Series([1.0, 2.0], index=[1, 0]))


SCALARS = int, float


def into_a_cell(x):
    def add_to(total):
        total += x[1] ** 2

    add_to(cell := np.zeros_like(x[0]))
    return cell + x[0]


@pytest.mark.parametrize(
    "f",
    [
        lambda x: x[0] ** 2 if isinstance(x[0], SCALARS) else 0 * x[0],
        lambda x: x[0] ** 2 if isinstance(x[0], np.number) else 0 * x[0],
        lambda x: np.sum(x if x.dtype == np.float64 else x / 255),
        lambda x: pd.DataFrame({"a": x, "b": [1.0, 1]}).sum(numeric_only=True).sum(),
        into_a_cell,
    ],
)
def test_what_tells_our_numbers_from_floats_is_loud(f):
    with pytest.warns(hd.DerivativeWarning, match="plain floats"):
        hd.gradient(f, np.array([1.0, 2.0]))


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (lambda s: s.std(), pd.Series([1.0, 2, 4])),
        (lambda p: p["s"].var(), {"s": pd.Series([1.0, 2, 4])}),
        (lambda d: d[0][1] ** 2, pd.DataFrame([[1.0, 2], [3, 7]])),
        (lambda m: (m * m).trace(), sp.Matrix(2, 2, sp.symbols("a:d"))),
    ],
)
def test_an_argument_that_means_something_else_as_an_array_is_loud(f, x):
    with pytest.warns(hd.DerivativeWarning, match="in place of your"):
        hd.gradient(f, x)


def test_an_argument_that_means_the_same_as_an_array_is_quiet():
    a, b = sp.symbols("a b")
    assert hd.gradient(lambda s: (s**2).sum(), pd.Series([1.0, 2])).tolist() == [2, 4]
    assert list(hd.gradient(lambda v: v[0] / v[1], sp.Matrix([a, b]))) == [1 / b, -a / b**2]


@pytest.mark.parametrize("x", [1e-8, -2 + 1e-9, 0.3, -4.5])
def test_the_reciprocal_gamma_function_is_smooth_beside_the_poles(x):
    with mp.workdps(60):
        expected = [float(c) for c in mp.taylor(mp.rgamma, mp.mpf(x), 5)]
    assert hd.taylor(special.rgamma, x, 5) == pytest.approx(expected, 1e-10)


@pytest.mark.parametrize(
    ("f", "slope"),
    [
        (lambda x: stats.norm.logpdf(x, 1, 3), sp.Rational(-1, 9)),
        (lambda x: np.interp(x, [0, 3], [0, 1]), sp.Rational(1, 3)),
        (lambda x: math.hypot(1, 2, x), sp.Rational(2, 3)),
        (lambda x: math.ldexp(x, -2), sp.Rational(1, 4)),
        (lambda x: np.linalg.lstsq([[1], [2]], hd.array([x, x]))[0][0], sp.Rational(3, 5)),
        (lambda x: hd.beta(1, x), sp.Rational(-1, 4)),
    ],
)
def test_whole_numbers_stay_exact_beside_exact_input(f, slope):
    found = hd.derivative(f, sp.Integer(2))
    assert not found.has(sp.Float)
    assert sp.simplify(found - slope) == 0


def test_a_helper_that_is_defined_anew():
    def loss(x):
        return act(x[0]) * x[1]

    notebook = {"act": np.tanh, "acts": [np.tanh]}
    exec("def f(x): return act(x[0]) * x[1]\ndef g(x): return acts[-1](x[0]) * x[1]", notebook)
    functions, act = (loss, notebook["f"], notebook["g"]), np.tanh
    for f in functions:
        assert hd.gradient(f, [1.0, 2.0])[1] == pytest.approx(np.tanh(1))
    act = notebook["act"] = lambda v: v * ~(v < 0)
    notebook["acts"].append(act)
    for f in functions:
        assert hd.gradient(f, [1.0, 2.0]).tolist() == [2, 1]


def test_an_attribute_is_no_global():
    assert not any(x is T for x in reachable(lambda x: x.T)[1])
    assert any(x is T for x in reachable(lambda x: [T for _ in x])[1])


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (lambda c: np.polyval([1.0] + c, 2.0), [1.0, 3.0]),
        (lambda c: np.prod(c + (2.0,)), (1.0, 3.0)),
        (lambda p: np.polyval(p["c"] + [0.0], 2.0), {"c": [1.0, 3.0]}),
    ],
)
def test_lists_that_would_be_joined_are_loud(f, x):
    with pytest.warns(hd.DerivativeWarning, match="in place of your (list|tuple)"):
        hd.gradient(f, x)


def test_arithmetic_on_a_list_is_quiet():
    assert hd.gradient(lambda x: np.prod(2 * x), [1.0, 3.0]).tolist() == [12, 4]
    assert hd.gradient(lambda x: np.sum((x + [1, 2]) ** 2), [1.0, 3.0]).tolist() == [4, 10]


def test_a_named_tuple_of_scalars_is_a_vector():
    point = namedtuple("Point", "a b")
    assert hd.gradient(lambda p: p @ p, point(1.0, 2.0)).tolist() == [2, 4]


@pytest.mark.parametrize(
    "f",
    [
        lambda t: 0.0 if math.isclose(t, 0, abs_tol=1e-8) else math.sin(t),
        lambda t: np.where(np.isnan(y := np.expm1(t) / t), 1, y),
        lambda t: np.where(np.isfinite(y := np.expm1(t) / t), y, 1),
        lambda t: t + (1.0 if abs(t) < 1e-8 else np.expm1(t) / t),
        lambda t: t - math.trunc(t + 2),
    ],
)
def test_a_guard_or_a_jump_is_loud(f):
    with pytest.warns(hd.DerivativeWarning, match="both sides|jumps"):
        hd.derivative(f, 0.0)


NEARNESS = np.isclose, np.allclose, math.isclose, lambda a, b: np.linalg.norm(a - b) < 1e-12


@pytest.mark.parametrize("is_near", NEARNESS)
def test_a_cache_for_the_latest_point_is_loud(is_near):
    latest = [1.0, np.e]

    def f(t):
        if not is_near(t, latest[0]):
            latest[:] = t, np.exp(t)
        return latest[1] + t * t

    with pytest.warns(hd.DerivativeWarning, match="another slope"):
        hd.gradient(f, 1.0)


@pytest.mark.parametrize("is_near", NEARNESS)
@pytest.mark.parametrize("at", [0.0, 1.0])
def test_a_guard_with_a_series_is_quiet(is_near, at):
    def f(t):
        h = t - at
        return h / 2 if is_near(t, at) else (1 - np.cos(h)) / h

    assert hd.derivative(f, at) == 0.5


@each_method
def test_a_real_array_discards_imaginary_parts(method):
    def f(x):
        y = np.zeros_like(x)
        y[:] = x * (2 + 1j)
        return y @ y

    with pytest.warns(np.exceptions.ComplexWarning):
        assert hd.gradient(f, [1.0, 2.0], method=method).tolist() == [8, 16]
    assert hd.gradient(f, [1j], method=method) == pytest.approx([2j * (2 + 1j) ** 2])
    with pytest.raises((TypeError, hd.UnsupportedError), match="complex"):
        hd.gradient(lambda x: operator.imul(x, 1j).sum(), [1.0], method=method)


def after_a_write(x):
    real = (z := np.fft.fft(x)).real
    z[0] = 0
    return real @ real


def doubled_through(view):
    return lambda x: (operator.imul(view(x), 2), x[0] * x[1])[1]


def by_type(x):
    return np.sum(x**2) if isinstance(x, np.ndarray) else np.sum(x)


@pytest.mark.parametrize(
    "f",
    [
        after_a_write,
        doubled_through(lambda x: np.squeeze(x[:1])),
        doubled_through(lambda x: x[0, ...]),
        doubled_through(lambda x: x[:1].reshape(())),
        lambda x: ((x[0] > 0) + (x[1] > 0)) * x[1],
        lambda x: 1e-12 * by_type(x),
        lambda x: 1e9 + by_type(x),
    ],
)
def test_views_sums_of_truths_and_any_scale_are_compared_with_floats(f):
    with pytest.warns(hd.DerivativeWarning, match="plain floats"):
        hd.gradient(f, np.array([1.0, 2.0]))


@pytest.mark.parametrize("scale", [1e-12, 1])
@pytest.mark.parametrize("seed", range(5))
def test_a_value_that_cancels_is_quiet(scale, seed):
    def f(x):
        assert not isinstance(x, float)
        a = np.outer(x, x) + np.eye(len(x))
        return scale * np.append(a @ np.linalg.solve(a, x) - x, x.var() + x.mean() ** 2 - x @ x / 9)

    assert abs(hd.jacobian(f, np.random.default_rng(seed).normal(size=9))).max() < 1e-12 * scale


def test_a_small_change_since_compiling_is_noticed():
    weights = [1e-14]
    code = hd.compile(lambda x: weights[0] * (np.linalg.norm(x) ** 2 + x[0]), 2)
    weights[0] *= 3
    with pytest.warns(hd.DerivativeWarning, match="changed since it was compiled"):
        code.gradient([0.0, 0.0])


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (zeroed, np.asfortranarray(TURN)),
        (lambda a: zeroed(np.zeros_like(a.T)), TURN),
        (lambda a: zeroed(np.where(a.T > 0, a.T, 0)), TURN),
        (lambda x: np.meshgrid(x, x, copy=False)[0].sum(), [1.0]),
        (lambda x: np.insert(np.array([1, 2]), 1, x[0]).sum(), [1.5]),
    ],
)
def test_what_depends_on_the_layout_or_type_of_an_array_is_refused(f, x):
    with pytest.raises(hd.UnsupportedError, match="order in memory|copy=False|would round"):
        hd.gradient(f, x)


def test_a_compiled_piece_must_not_mix_its_entries():
    with pytest.raises(TypeError, match="cannot branch"):
        hd.compile(lambda x: np.piecewise(x, [x > 0], [lambda v: v / v[-1], 0]).sum(), 3)


def test_many_points_must_not_mix():
    t = np.array([1.0, 2, 3])
    for f in (lambda t: t * np.max([t, 0 * t]), lambda t: 1e-12 * np.cumsum(t)):
        with pytest.warns(hd.DerivativeWarning, match="one point alone"):
            hd.derivative(f, t)
    with warnings.catch_warnings(action="error"):
        assert hd.derivative(lambda s: s * np.max([s, 0 * s], axis=0), t).tolist() == [2, 4, 6]
        assert hd.derivative(lambda s: t * s, t).tolist() == [1, 2, 3]


def test_the_value_alone_keeps_the_precision_of_its_field():
    with mp.workdps(40):
        x = mp.mpf(1) / 3
        assert hd.derivative(lambda t: t * math.sin(t), x, 0) == x * mp.sin(x)
        assert hd.derivative(mp.sin, x, 0) == mp.sin(x)
        assert hd.compile(lambda v: math.sin(v[0]) * v[1], 2).value([x, x]) == x * mp.sin(x)
    for f in abs, float, lambda t: t.numerator, lambda t: t if t == 1 else 0:
        assert hd.derivative(f, Fraction(1), 0) == 1
    assert hd.derivative(sp.sin, t := sp.Symbol("t"), 0) == sp.sin(t)


def test_a_function_that_names_a_class_of_an_extension():
    from flint import arb

    assert hd.derivative(lambda t: arb(3) * t, arb(1)) == 3


def by_identity(t):
    return t if (t > 0) is True else 3 * t


def by_named_truths(x):
    a, b = x[0] > 0, x[1] > 0
    return (a + b) * x[0]


SMALL = np.array([200, 100], np.uint8)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: by_identity(x[0]),
        lambda x: x[0] * (1 + isinstance(x[0] > 0, bool)),
        by_named_truths,
        lambda x: np.trapezoid(SMALL, x),
        lambda x: np.trapezoid(x, SMALL),
        lambda x: np.trapezoid(SMALL > 0, x),
        lambda x: np.linalg.multi_dot([np.ones((2, 2), bool)] * 2 + [x]).sum(),
        lambda x: stats.norm.logpdf(SMALL, SMALL[::-1], x).sum(),
        lambda x: stats.norm.logpdf(SMALL[1], SMALL[0], x[0]),
    ],
)
def test_truth_values_and_small_integers_that_mean_something_else_are_loud(f):
    with pytest.warns(hd.DerivativeWarning, match="on plain floats"):
        hd.gradient(f, np.array([1.0, 2.0]))


def test_a_single_point_is_compared_in_the_type_that_it_was_given_in():
    assert hd.derivative(by_identity, 2.0) == 1
    for f, x in (by_identity, np.float64(2)), (lambda t: by_identity(np.exp(t)), 2.0):
        with pytest.warns(hd.DerivativeWarning, match="is True"):
            hd.derivative(f, x)


def test_small_integers_that_do_not_wrap_are_quiet():
    assert hd.gradient(lambda x: x @ SMALL + SMALL[0] * x[0], [1.0, 2.0]).tolist() == [400, 100]


def through_flat(x):
    entries = np.outer(x, x).flat
    first, rest, none = next(entries), sum(entries), sum(entries)
    return first * rest + none + entries[1] * sum(entries)


@each_method
@pytest.mark.parametrize(
    "f",
    [
        through_flat,
        lambda x: linalg.cho_factor(np.diag(x) + TURN * x[0] / 9)[0].sum(),
        lambda x: linalg.cho_factor(np.diag(x) + TURN * x[0] / 9, lower=True)[0].sum(),
        lambda x: np.apply_along_axis(lambda v: max(0.0, v[0]), 1, np.outer([-1, 1], x)).sum(),
        lambda x: np.linalg.det([[x[0], 1], [2, x[1]]]),
        lambda x: np.linalg.solve(a=[[x[0], 1], [0, x[1]]], b=[x[0], 2]).sum(),
        lambda x: np.linalg.eigvalsh([[x[0], 1], [1, x[1]]])[0],
        lambda x: abs(np.fft.fft([x[0], 1, x[1]])).sum(),
        lambda x: np.sum((x @ sparse.csr_array([[1, 0, 2], [0, 0, 3]])) ** 2),
        lambda x: np.sum(np.sin(np.outer(x, x) @ sparse.csc_matrix(TURN))),
    ],
)
def test_iterators_lists_and_sparse_matrices_are_as_on_floats(f, method):
    x = np.array([1.3, 2.1])
    value, slopes = hd.value_and_gradient(f, x, method=method)
    assert value == pytest.approx(f(x))
    assert slopes == pytest.approx([(f(x + h) - f(x - h)) / 2e-6 for h in 1e-6 * np.eye(2)])


def test_results_that_numpy_would_round_to_the_first_are_refused():
    def f(x):
        return np.apply_along_axis(lambda v: max(0, v[0]), 1, np.outer([-1, 1], x)).sum()

    with pytest.raises(hd.UnsupportedError, match="apply_along_axis would round"):
        hd.gradient(f, [1.5, 2.0])


def test_another_meaning_is_loud_at_any_scale():
    with pytest.warns(hd.DerivativeWarning, match="in place of your Series"):
        hd.gradient(lambda x: 1e-14 * x.std(), pd.Series([1.0, 2, 4]))
    with pytest.warns(hd.DerivativeWarning, match="in place of your list"):
        hd.gradient(lambda x: 1e-14 * np.sum([1.0] + x), [1.0, 2])
    for seed in range(20):
        x = pd.Series(np.random.default_rng(seed).normal(size=20))
        hd.gradient(lambda x: sum(x / 3) - x.sum() / 3, x)


def test_random_numbers_are_loud_at_any_scale():
    random = np.random.default_rng(0)
    with pytest.warns(hd.DerivativeWarning, match="at the same point"):
        hd.gradient(lambda x: 1e-14 * x @ random.normal(size=2), [1.0, 2.0])


def test_complex_cotangents_and_directions():
    x, w = np.array([1.0, 2.0]), np.array([1j, 2 - 1j])
    back = hd.vjp(lambda x: np.exp(1j * x), x)[1](w)[0]
    assert back.dtype == float and back == pytest.approx((1j * np.exp(1j * x) * w).real)
    assert hd.vjp(lambda z: z * z, x + 1j)[1](w)[0] == pytest.approx(2 * (x + 1j) * w)
    with pytest.raises(ValueError, match="result of f is real"):
        hd.vjp(np.sin, x)[1](w)
    size = np.hypot(x, 1)
    assert hd.jvp(lambda x: abs(x + 1j), x, w)[1] == pytest.approx(x / size * w)
    assert hd.hvp(lambda x: abs(x + 1j).sum(), x, w) == pytest.approx(w / size**3)


@pytest.mark.parametrize("method", ["auto", "paper", "adjoint"])
@pytest.mark.parametrize("key", [str, repr, "{:.9f}".format])
def test_a_cache_that_is_keyed_by_text(key, method):
    def f(x):
        cache = {}
        return sum(k * cache.setdefault(key(t), t**3) for k, t in enumerate(x, 1))

    assert hd.gradient(f, [1.0, 1.0], method=method).tolist() == [3, 6]
    assert hd.hessian(f, [1.0, 1.0], method=method).tolist() == [[6, 0], [0, 12]]


@pytest.mark.parametrize("f", [np.linalg.cholesky, np.linalg.slogdet, special.sici, special.exp1])
def test_a_complex_value_on_the_way_is_refused_by_the_name_of_the_call(f):
    with pytest.raises(hd.UnsupportedError, match=f"{f.__name__} for real arguments only"):
        hd.gradient(lambda x: f(x[0] * np.array([[2, 1j], [-1j, 3]]))[1].real.sum(), [1.0])


def cubes_with_a_cache():
    kept = {}

    def value(x):
        kept["squares"] = x * x
        return x**3

    def vjp(g, x):
        return 3 * g * kept["squares"]

    return hd.rule("cubes", value, vjp=vjp, shapes=[("n",)], verify=False)


@pytest.mark.parametrize("method", ["auto", "paper", "adjoint"])
def test_an_array_rule_that_keeps_numbers_warns_for_second_derivatives_only(method):
    cubes = cubes_with_a_cache()
    assert hd.gradient(lambda x: cubes(x).sum(), [1.0, 2], method=method).tolist() == [3, 12]
    for rule in cubes, cubes_with_a_cache():
        with pytest.warns(hd.DerivativeWarning, match="keeps numbers"):
            hd.hessian(lambda x, rule=rule: rule(x).sum(), [1.0, 2], method=method)


@pytest.mark.parametrize("x", [1.0, Fraction(1)])
def test_a_series_of_the_hessian_of_an_array_rule(x):
    total = hd.rule(
        "total",
        lambda v: np.sum(v**3),
        vjp=lambda g, v: 3 * g * v * v,
        shapes=[("n",)],
        verify=False,
    )
    series = hd.taylor(lambda s: hd.hessian(total, [s**3, 1, s, 2])[0, 0], x, 3)
    assert series.tolist() == [6, 18, 18, 6]
