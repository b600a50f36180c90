"""Points at which SciPy's own values would mislead a driver."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.special as ss
import sympy as sp

import hdsym as hd


@pytest.mark.parametrize(
    ("c", "x"),
    [(119.5, -0.013), (171, -30.0), (87, -0.00011), (300, -30.0), (170, -9000.0), (500, -2e4)],
)
def test_hyp0f1_has_finite_slopes_for_a_large_parameter(c, x):
    for order in (1, 2):
        true = float(mpmath.diff(lambda t: mpmath.hyp0f1(c, t), x, order))
        assert hd.derivative(lambda t: ss.hyp0f1(c, t), x, order) == pytest.approx(
            true, rel=1e-9, abs=0
        )
    compiled = hd.compile(lambda v: ss.hyp0f1(c, v[0]), 1)
    assert compiled.hessian([x])[0, 0] == pytest.approx(true, rel=1e-9, abs=0)


@pytest.mark.parametrize("f", [lambda x: ss.zeta(1, x), lambda x: ss.hyp2f1(1, 1, 2, x)])
def test_an_infinity_outside_the_domain_is_no_pole(f):
    with pytest.raises(hd.DomainError):
        hd.derivative(f, 2.5)


def test_gammainc_of_order_zero_is_one_on_symbols_too():
    y = sp.Symbol("y", positive=True)
    assert hd.derivative(lambda x: x * ss.gammainc(0, x), y).subs(y, 1) == 1


@pytest.mark.parametrize("b", [0.5, -0.5, 0.0])
@pytest.mark.parametrize("a", [0.5, -0.5, 0.0])
def test_jacobi_on_exact_numbers_where_sympy_has_special_cases(a, b):
    def f(x):
        return x * ss.eval_jacobi(3, a, b, x)

    y = sp.Symbol("y", real=True)
    for x in (-2, -1, 0.25):
        true = (f(x + 1e-6) - f(x - 1e-6)) / 2e-6
        assert complex(hd.derivative(f, y).subs(y, x)) == pytest.approx(true, abs=1e-6)


def test_k0_keeps_its_value_to_the_end_of_the_floats():
    true = float(mpmath.diff(lambda t: mpmath.besselk(0, t) * mpmath.exp(t), 700))
    assert hd.derivative(lambda x: ss.k0(x) * np.exp(x), 700.0) == pytest.approx(true, rel=1e-8)


def test_equal_parameters_that_end_a_series_do_not_cancel():
    verdict = hd.verify(lambda x: ss.hyp1f1(-2, -2, x), lambda x: np.exp(x))
    assert verdict.status == "refuted"
    assert "(-2,), (-2,)" in verdict.claim


def test_a_polynomial_of_degree_zero_is_one_on_mpmath():
    assert hd.derivative(lambda x: x * ss.eval_gegenbauer(0, 0, x), mpmath.mpf(0.5)) == 1


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (lambda x: 1.5 * ss.spherical_jn(5, x), Fraction(1, 100)),
        (lambda x: 0.3 * ss.spherical_jn(20, x), Fraction(3)),
        (lambda x: 0.3 * ss.polygamma(10, x), Fraction(50)),
        (lambda x: ss.zeta(20, x) / 0.3, Fraction(10)),
        (lambda x: 0.3 * x * ss.gammainc(20, x), Fraction(1, 2)),
    ],
)
def test_a_float_beside_an_exact_value_that_cancels_is_loud(f, x):
    with pytest.warns(hd.DerivativeWarning, match="terms cancel"):
        hd.derivative(f, x)


def test_a_fraction_beside_it_loses_nothing():
    slope = hd.derivative(lambda x: Fraction(3, 2) * ss.spherical_jn(5, x), Fraction(1, 100))
    assert float(slope) == pytest.approx(1.5 * ss.spherical_jn(5, 0.01, derivative=True), 1e-9, 0)


@pytest.mark.parametrize(
    ("a", "b", "c", "x"),
    [
        (0.3, 0.5, 1.8, 0.999),
        (0.3, 1, 1.3, 0.999),
        (0.7, 0.4, 1.1, 0.999),
        (0.1, 1, 2.1, 0.999),
        (0.3, 1.3, 1.5, -1000.0),
        (0.9, 2.9, 1, -1000.0),
        (2, 10.5, 100, -2.5),
        (5.5, 8.2, 30.1, -2.5),
        (-40.5, 41.5, 1, 0.85),
    ],
)
def test_hyp2f1_where_scipys_own_cancels(a, b, c, x):
    compiled = hd.compile(lambda v: ss.hyp2f1(a, b, c, v[0]), 1)
    for order, code in (1, compiled.gradient), (2, compiled.hessian):
        true = float(mpmath.diff(lambda t: mpmath.hyp2f1(a, b, c, t), x, order))
        found = hd.derivative(lambda t: ss.hyp2f1(a, b, c, t), x, order), code([x]).item()
        assert found == pytest.approx((true, true), rel=1e-9, abs=0)


@pytest.mark.parametrize("x", [0.1 + 0.2 - 0.3, -1 + 1e-9, -2.0, 2.5])
def test_rgamma_is_smooth_compiled_and_on_mpmath(x):
    true = float(mpmath.diff(mpmath.rgamma, x, 2))
    assert hd.compile(lambda v: ss.rgamma(v[0]), 1).hessian([x]).item() == pytest.approx(true)
    assert hd.derivative(ss.rgamma, mpmath.mpf(x), 2) == pytest.approx(true)


def test_beta_warns_where_two_poles_cancel():
    assert hd.derivative(lambda x: ss.beta(x, 2.0), -2.5) == pytest.approx(4 / 3.75**2)
    with pytest.warns(hd.DerivativeWarning, match="few digits"):
        hd.derivative(lambda x: ss.beta(x, 2.0), -2 + 1e-9)


@pytest.mark.parametrize(
    ("a", "b"),
    [(-2.3, 0.3), (-2.2, 1.2), (-2.7, 0.7), (-200.25, 0.3), (1e10, -0.5), (-0.3, 2.5), (0.1, 0.2)],
)
def test_beta_with_a_negative_argument(a, b):
    compiled = hd.compile(lambda v: ss.beta(v[0], b), 1)
    for order, code in (1, compiled.gradient), (2, compiled.hessian):
        with mpmath.workdps(50):
            true = float(mpmath.diff(lambda x: mpmath.beta(x, b), a, order))
        points = hd.derivative(lambda x: ss.beta(x, b), np.array([a, 3.0]), order)
        found = hd.derivative(lambda x: ss.beta(x, b), a, order), points[0], code([a]).item()
        assert found == pytest.approx([true] * 3, rel=1e-8, abs=0)
