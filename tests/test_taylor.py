"""Taylor series, against mpmath's differences and series that are known."""

import math
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from flint import arb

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
