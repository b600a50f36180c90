"""Taylor series, against mpmath's differences and series that are known."""

import math
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from flint import arb
from scipy import optimize, special

import hdsym as hd


def fike(m):
    return lambda x: m.exp(x) / m.sqrt(m.sin(x) ** 3 + m.cos(x) ** 3)


def test_order_fifty():
    with mp.workdps(30):
        truth = np.array(mp.taylor(fike(mp), mp.mpf(0.5), 50))
        assert max(abs(hd.taylor(fike(hd), mp.mpf(0.5), 50) / truth - 1)) < 1e-25
    assert hd.taylor(fike(np), 0.5, 50) == pytest.approx(truth.astype(float), 1e-11)
    assert hd.derivative(fike(math), 0.5, 50) == pytest.approx(float(truth[50] * mp.fac(50)), 1e-11)


def test_an_order_whose_factorial_overflows():
    assert hd.derivative(np.exp, 0.0, 300) == pytest.approx(1, 1e-12)


def test_exact_fields():
    catalan = hd.taylor(lambda x: 2 / (1 + hd.sqrt(1 - 4 * x)), Fraction(0), 6)
    assert catalan.tolist() == [1, 1, 2, 5, 14, 42, 132]
    assert {type(c) for c in catalan} == {Fraction}
    assert hd.derivative(lambda x: 1 / x, Fraction(2), 7) == Fraction(-math.factorial(7), 256)
    x, a = sp.symbols("x a")
    for k, c in enumerate(hd.taylor(lambda t: hd.exp(a * t) * hd.atan(t), x, 5)):
        truth = sp.diff(sp.exp(a * x) * sp.atan(x), x, k) / sp.factorial(k)
        assert not c.has(sp.Float) and abs((c - truth).subs({x: 0.3, a: 2})) < 1e-12
    assert hd.taylor(hd.exp, arb(1), 9)[9].overlaps(arb(1).exp() / math.factorial(9))


def test_many_points_and_many_results():
    x = np.array([-1.0, 2.0])
    assert hd.taylor(lambda t: np.where(t > 0, t**3, -t), x, 3).T.tolist() == [
        [1, -1, 0, 0],
        [8, 12, 6, 1],
    ]
    assert hd.taylor(lambda t: t**2 if t > 0 else 1, x, 2).T.tolist() == [[1, 0, 0], [4, 4, 1]]
    assert hd.taylor(lambda t: [t, t * t], 1.0, 2).tolist() == [[1, 1], [1, 2], [0, 1]]
    assert hd.taylor(np.sin, 0.0, 0).tolist() == [0]


def test_linear_algebra():
    a = np.array([[0.0, 1, 0], [1, 1, 2], [0, 2, -1]])
    series = hd.taylor(lambda t: np.linalg.inv(np.eye(3) - t * a), 0.0, 6)
    assert series[6] == pytest.approx(np.linalg.matrix_power(a, 6))
    root = hd.taylor(lambda t: np.linalg.eigvalsh(hd.array([[1, t], [t, -1]]))[1], 0.0, 8)
    assert root[::2] == pytest.approx([1, 1 / 2, -1 / 8, 1 / 16, -5 / 128])


def test_series_nest():
    assert hd.derivative(
        lambda a: hd.taylor(lambda t: np.exp(a * t), 0.0, 5)[5], 2.0
    ) == pytest.approx(2 / 3)
    slope = hd.taylor(lambda x: hd.derivative(lambda y: np.sin(x * y), 1.0), 0.0, 5)
    assert slope == pytest.approx([0, 1, 0, -1 / 2, 0, 1 / 24])
    both = hd.taylor(lambda a: hd.taylor(lambda t: 1 / (1 - a - t), 0.0, 5), 0.0, 5)
    assert both[5, 5] == pytest.approx(math.comb(10, 5))
    pulled = hd.taylor(lambda t: hd.gradient(lambda x: np.prod(x) ** 2, t * np.ones(4))[0], 1.0, 7)
    assert pulled == pytest.approx([2 * math.comb(7, k) for k in range(8)])


def test_a_users_rule():
    def slope(x):
        return lambert(x) / (x * (1 + lambert(x)))

    lambert = hd.rule("lambert", lambda x: sp.LambertW(x), slope, verify=False)
    softplus = hd.rule(
        "softplus", lambda x: math.log1p(math.exp(x)), lambda x: 1 / (1 + math.exp(-x))
    )
    truth = mp.taylor(lambda x: mp.log1p(mp.exp(x)), 0.5, 12)
    assert hd.taylor(softplus, 0.5, 12) == pytest.approx(np.array(truth, float), 1e-9)
    found = hd.taylor(lambert, sp.Integer(1), 5)
    assert np.array(list(found), float) == pytest.approx(
        np.array(mp.taylor(mp.lambertw, 1, 5), float)
    )


@pytest.mark.parametrize("kind", ["jvp", "vjp"])
def test_a_users_array_rule(kind):
    def change(t, x):
        return t * grown(x)

    grown = hd.rule("grown", lambda x: np.exp(x), shapes=[("n",)], verify=False, **{kind: change})
    found = hd.taylor(lambda t: grown(t * np.array([1.0, 2.0])), 0.0, 6)
    assert found[6] == pytest.approx([1 / 720, 64 / 720])


@pytest.mark.parametrize("x", [0.0, 0.1, 0.7, 5.0])
def test_sinc_far_beyond_the_terms_that_it_usually_sums(x):
    with mp.workdps(30):
        truth = float(mp.diff(mp.sincpi, x, 30))
    assert hd.derivative(np.sinc, x, 30) == pytest.approx(truth, 1e-9)


def test_the_edges_are_loud():
    with pytest.raises(hd.DomainError, match="log"):
        hd.taylor(np.log, -1.0, 6)
    with pytest.warns(hd.DerivativeWarning, match="kink"):
        hd.taylor(abs, 0.0, 6)
    with pytest.warns(hd.DerivativeWarning, match="NaN"):
        hd.taylor(lambda t: np.sqrt(t**4), 0.0, 6)
    with pytest.raises(ValueError, match="order"):
        hd.taylor(np.sin, 0.0, -1)


def test_a_guard_that_hides_the_series_warns():
    for driver in (hd.taylor, hd.derivative):
        with pytest.warns(hd.DerivativeWarning, match="only through a comparison"):
            driver(lambda t: 0.0 if abs(t) < 1e-8 else np.sin(t), 0.0, 5)


def test_an_array_rule_inside_a_scalar_rules_slope():
    inner = hd.rule("inner", lambda x: np.exp(x), jvp=lambda t, x: np.exp(x) * t, shapes=[()])
    outer = hd.rule("outer", np.exp, lambda x: inner(x), verify=False)
    assert hd.derivative(outer, 0.0, 6) == pytest.approx(1)


@pytest.mark.parametrize("order", [3, 4, 5])
def test_on_a_cut_each_order_takes_the_side_of_the_value(order):
    truth = complex(mp.diff(mp.asin, mp.mpc(2, 1e-12), order))
    assert hd.derivative(hd.asin, 2 + 0j, order) == pytest.approx(truth)


def test_a_whole_power_at_zero():
    assert hd.taylor(lambda x: x ** Fraction(2), Fraction(0), 4).tolist() == [0, 0, 1, 0, 0]


@pytest.mark.parametrize("zero", [0.0, Fraction(0), mp.mpf(0), sp.Integer(0), arb(0)], ids=type)
@pytest.mark.parametrize(
    "f",
    [
        lambda x: sum((k + 1) * x**k for k in range(4)),
        lambda x: np.arange(1, 5) @ x ** np.arange(4),
    ],
)
def test_whole_powers_have_no_pole_at_zero(f, zero):
    assert list(hd.taylor(f, zero, 5)) == [1, 2, 3, 4, 0, 0]
    assert [hd.derivative(f, zero, k) for k in range(1, 6)] == [2, 6, 24, 0, 0]


def test_an_exponent_that_moves_through_zero():
    assert hd.hessian(lambda v: v[0] ** v[1], [mp.mpf(2), mp.mpf(0)])[0, 1] == 0.5
    assert hd.derivative(lambda y: hd.taylor(lambda x: x**y, 2.0, 3)[3], 0.0) == 1 / 24


@pytest.mark.parametrize(
    ("ours", "theirs", "points"),
    [
        (lambda x: special.shichi(x)[0], mp.shi, [0.5, -1, 3, 40]),
        (special.ellipk, mp.ellipk, [-30, -0.6, 0.6, 0.99]),
        (special.ellipe, mp.ellipe, [-30, -0.6, 0.6, 0.99]),
        (special.spence, lambda x: mp.polylog(2, 1 - x), [0.4, 1.6]),
        (special.erfcx, lambda x: mp.exp(x * x) * mp.erfc(x), [1.51, 2, 5]),
    ],
)
@pytest.mark.parametrize("order", [4, 20])
def test_high_orders_of_slopes_that_have_branches(ours, theirs, points, order):
    with mp.workdps(20):
        truth = [float(mp.diff(theirs, x, order)) for x in points]
    assert hd.derivative(ours, np.array(points), order) == pytest.approx(truth, 1e-10, 0)


@pytest.mark.parametrize("f", [special.ellipkinc, special.ellipeinc])
def test_high_orders_that_cancel_warn(f):
    with pytest.warns(hd.DerivativeWarning, match="use mpmath"):
        hd.derivative(lambda m: f(1.0, m), 0.01, 8)


def test_mpmath_is_the_way_out_where_factors_cancel():
    with mp.workdps(40):
        truth = mp.diff(lambda x: mp.besseli(0, x) * mp.exp(-x), 30, 16)
        assert abs(hd.derivative(special.i0e, mp.mpf(30), 16) / truth - 1) < 1e-15
        truth = mp.diff(mp.rgamma, 0.5, 18)
        assert abs(hd.derivative(special.rgamma, mp.mpf(0.5), 18) / truth - 1) < 1e-15


def test_a_rule_follows_a_variable_that_it_captures():
    k = 1.0
    grow = hd.rule("grow", lambda x: math.exp(k * x), lambda x: k * math.exp(k * x))
    for k in (1.0, 3.0):
        assert hd.taylor(grow, 0.0, 3) == pytest.approx([1, k, k**2 / 2, k**3 / 6])
        assert hd.gradient(lambda x: grow(x).sum(), np.zeros(4)) == pytest.approx([k] * 4)


def test_a_rules_special_case_is_loud_on_arrays_too():
    sinc = hd.rule(
        "my_sinc",
        lambda x: 1.0 if x == 0 else np.sin(x) / x,
        lambda x: 0.0 if x == 0 else (x * np.cos(x) - np.sin(x)) / x**2,
        lambda x: -1 / 3 if x == 0 else ((2 - x * x) * np.sin(x) - 2 * x * np.cos(x)) / x**3,
    )
    assert hd.derivative(sinc, np.array([0.0, 1.0]), 2)[0] == pytest.approx(-1 / 3)
    with pytest.warns(hd.DerivativeWarning, match="higher orders"):
        hd.derivative(sinc, np.array([0.0, 1.0]), 4)


def test_an_exact_array_may_hold_a_constant():
    found = hd.taylor(lambda t: np.exp(np.array([t, 2])), sp.Integer(0), 2)
    assert sp.Matrix(found) == sp.Matrix([[1, sp.exp(2)], [1, 0], [sp.S.Half, 0]])


@pytest.mark.parametrize("order", [4, 6])
def test_a_kink_in_a_given_hessian_is_loud_beyond_the_second_order(order):
    softplus = hd.rule(
        "safe_softplus",
        lambda x: np.logaddexp(0, x),
        special.expit,
        lambda x: np.exp(-abs(x)) / (1 + np.exp(-abs(x))) ** 2,
    )
    true = float(mp.diff(lambda x: mp.log1p(mp.exp(x)), 1, order))
    assert hd.derivative(softplus, 1.0, order) == pytest.approx(true)
    with pytest.warns(hd.DerivativeWarning) as heard:
        hd.derivative(softplus, 0.0, order)
    assert any("higher orders" in str(w.message) for w in heard)


def test_a_rule_without_a_third_derivative_says_so():
    cube = hd.rule("cube", lambda x: x * x * abs(x), lambda x: 3 * x * abs(x), lambda x: 6 * abs(x))
    assert hd.derivative(cube, 0.0, 2) == 0
    with pytest.warns(hd.DerivativeWarning, match="higher orders"):
        hd.derivative(cube, 0.0, 3)


def test_fractions_stay_exact_beside_an_array_of_integers():
    def f(x):
        return np.sum(np.array([x**5, x**6]) / np.array([3, 7]))

    assert hd.derivative(f, Fraction(1, 2), 3) == Fraction(50, 7)


def test_a_rule_for_a_root_finder_may_call_itself():
    def root(x):
        return optimize.brentq(lambda y: y**3 + y - x, -9, 9, xtol=1e-15)

    cubic = hd.rule("cubic", root, lambda x: 1 / (3 * cubic(x) ** 2 + 1), verify=False)
    assert hd.taylor(cubic, 0.0, 5) == pytest.approx([0, 1, 0, -1, 0, 3], abs=1e-12)
    assert hd.derivative(cubic, 2.0, 2) == pytest.approx(-6 / 4**3)
