"""Points at which a special function's usual formula, or a library's value, loses its digits."""

import math

import mpmath as mp
import numpy as np
import pytest
import scipy.special as ss

import hdsym as hd


def betainc(a, b, x):
    return mp.betainc(a, b, 0, x, regularized=True)


def zeta(s, x):
    return mp.fsum((x + k) ** -s for k in range(40)) + mp.zeta(s, x + 40)


def polygamma(n, x):
    return (-1) ** (n + 1) * mp.factorial(n) * zeta(n + 1, x)


def airy_ai(x):
    return ss.airy(x)[0]


def sine_integral(x):
    return ss.sici(x)[0]


CASES = [
    (ss.beta, mp.beta, (1e-10,), 2.0, 1),
    (ss.beta, mp.beta, (-1e-10,), -8.3, 2),
    (ss.i0e, lambda x: mp.besseli(0, x) * mp.exp(-x), (), 30.0, 12),
    (ss.rgamma, mp.rgamma, (), 0.5, 12),
    (ss.betainc, betainc, (3, 25), 1e-7, 6),
    (ss.betainc, betainc, (25, 2), 1 - 1e-9, 5),
    (ss.betainc, betainc, (2, 30), 0.0, 5),
    (ss.zeta, zeta, (21,), -20.5, 2),
    (ss.polygamma, polygamma, (21,), -7.5, 1),
    (ss.gamma, mp.gamma, (), -2 + 1e-11, 1),
    (ss.jv, mp.besselj, (0,), 1e17, 1),
    (ss.yv, mp.bessely, (0.3,), 3e15, 2),
    (ss.jv, mp.besselj, (1e-10,), 1e-12, 1),
    (ss.iv, mp.besseli, (1e-10,), 1e-12, 2),
    (airy_ai, mp.airyai, (), -1e5 - 0.3, 2),
    (sine_integral, mp.si, (), 3e15, 2),
    (ss.spence, lambda x: mp.polylog(2, 1 - x).real, (), 0.2, 6),
    (ss.log_ndtr, lambda x: mp.log(mp.ncdf(x)), (), -1e5, 4),
    (ss.hyp1f1, mp.hyp1f1, (-0.5, -60.5), -19.1, 3),
    (ss.hyp2f1, mp.hyp2f1, (3, 60.5, -7.3), -1e-4, 1),
]


@pytest.mark.parametrize(("f", "exact", "constants", "x", "order"), CASES)
def test_a_derivative_keeps_its_digits(f, exact, constants, x, order):
    with mp.workdps(50):
        true = float(mp.diff(lambda t: exact(*constants, t), x, order, direction=1))
    found = [hd.derivative(lambda t: f(*constants, t), at, order) for at in (x, np.array([x, x]))]
    if order <= 2:
        code = hd.compile(lambda v: f(*constants, v[0]), 1)
        found.append((code.gradient, code.hessian)[order - 1]([x]).ravel())
    assert np.hstack(found) == pytest.approx(true, rel=1e-10, abs=0)


def test_the_curvature_of_gammainc_does_not_cancel_beside_its_zero():
    a, x = 1e4, 9999.0001
    with mp.workdps(50):
        true = mp.diff(lambda t: t ** (a - 1) * mp.exp(-t) * mp.rgamma(a), x)
    assert hd.derivative(lambda t: ss.gammainc(a, t), x, 2) == pytest.approx(float(true), 1e-10, 0)


def test_spence_keeps_a_tiny_argument():
    with mp.workdps(50):
        true = mp.diff(lambda t: mp.log(t) / (1 - t), 1e-12, 5)
    assert hd.derivative(ss.spence, 1e-12, 6) == pytest.approx(float(true), rel=1e-12)


def test_polygamma_far_to_the_left_takes_no_long_sum():
    # ψ′(x) + ψ′(1 - x) = π²/sin²πx
    assert hd.derivative(ss.digamma, -1e12 - 0.5) == pytest.approx(math.pi**2)


@pytest.mark.parametrize("zero", [0.0, mp.mpf(0)])
@pytest.mark.parametrize("f", [ss.jv, ss.iv])
def test_a_bessel_function_has_the_poles_of_a_root(f, zero):
    slopes = [hd.derivative(lambda x: f(0.5, x), zero, order) for order in (1, 2)]
    assert slopes == [math.inf, -math.inf]


@pytest.mark.parametrize("zero", [0.0, mp.mpf(0)])
@pytest.mark.parametrize(("f", "sign"), [(ss.sici, -1), (ss.shichi, 1)])
def test_the_pole_of_ci_does_not_touch_si(f, sign, zero):
    found = [float(hd.derivative(lambda x: f(x)[0], zero, order)) for order in (1, 2, 3, 5)]
    assert found == pytest.approx([1, 0, sign / 3, 1 / 5])


def test_mpmath_has_a_value_at_an_exact_root():
    assert hd.derivative(lambda x: ss.hyp1f1(-1, 2, x), mp.mpf(2)) == -0.5
    assert hd.derivative(lambda x: ss.hyp2f1(-1, 2, 1, x), mp.mpf(0.5)) == -2


@pytest.mark.parametrize("m", [0.0, 1e-9, 1.0])
def test_an_elliptic_integral_is_quiet_if_m_is_constant(m):
    for order in (1, 2, 3, 5):
        true = float(mp.diff(lambda t: mp.ellipf(t, m), 0.3, order))
        assert hd.derivative(lambda t: ss.ellipkinc(t, m), 0.3, order) == pytest.approx(true)
    slope = 1 / math.sqrt(1 - m * math.sin(0.3) ** 2)
    many = hd.gradient(lambda v: ss.ellipkinc(v, m).sum(), np.full(30, 0.3))
    assert many == pytest.approx(slope)
    assert hd.compile(lambda v: ss.ellipkinc(v[0], m), 1).gradient([0.3]) == pytest.approx(slope)


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (lambda m: ss.ellipkinc(0.3, m), 1e-9),
        (lambda m: ss.ellipeinc(1e-7, m), 0.5),
        (lambda m: ss.ellipkinc(0.011, m), 0.99),
        (lambda m: ss.ellipkinc(1e-6, m), -11000.0),
        (lambda x: ss.fresnel(x)[0], 1e8),
    ],
)
def test_what_still_loses_its_digits_is_loud(f, x):
    with pytest.warns(hd.DerivativeWarning, match="lose digits"):
        hd.derivative(f, x)


@pytest.mark.parametrize(
    ("ours", "theirs", "orders", "x"),
    [
        (ss.hyp1f1, mp.hyp1f1, (150, 2), -0.9),
        (ss.hyp1f1, mp.hyp1f1, (994.5, 2), -0.7),
        (ss.hyp0f1, mp.hyp0f1, (83,), -84449385.6),
        (ss.hyp2f1, mp.hyp2f1, (1, 1, 2), -1e12),
        (ss.jv, mp.besselj, (-3.9999999999999996,), 0.01),
        (ss.iv, mp.besseli, (-31.00000000000001,), 0.0017),
        (ss.hyp2f1, mp.hyp2f1, (3, -9, 1), 0.999),
        (ss.expn, mp.expint, (53,), 26.0),
    ],
)
def test_large_and_nearly_whole_parameters(ours, theirs, orders, x):
    with mp.workdps(150):
        true = float(mp.diff(lambda t: theirs(*orders, t), x))
    assert hd.derivative(lambda t: ours(*orders, t), x) == pytest.approx(true, rel=1e-11, abs=0)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize(
    ("f", "x"),
    [
        (ss.erfcx, 1e4),
        (ss.erfcx, 1e9),
        (ss.log_ndtr, -1e4),
        (ss.log_ndtr, -1e9),
        (ss.ndtri, 1e-12),
        (ss.ndtri, 1e-30),
        (ss.erfcinv, 1e-40),
        (ss.i0e, 1e9),
        (lambda x: ss.zeta(3, x), -40.3),
        (lambda x: ss.zeta(20, x), 100.0),
        (lambda x: ss.betaln(x, 0.5), 1e20),
        (lambda x: ss.expn(30, x), 100.0),
        (lambda x: ss.expn(148, x), 250.7),
    ],
)
def test_mpmath_keeps_its_digits_in_the_tails(f, x, order):
    """Floats take other formulas there, and SciPy's values."""
    with mp.workdps(15):
        found = float(hd.derivative(f, mp.mpf(x), order))
        assert mp.mp.dps == 15
    assert found == pytest.approx(hd.derivative(f, x, order), rel=1e-9, abs=0)


@pytest.mark.parametrize("x", [3, 14, 15, 1000])
def test_erfcx_has_all_of_a_hundred_digits(x):
    with mp.workdps(300):
        true = mp.diff(lambda t: mp.exp(t * t) * mp.erfc(t), x, 2)
    with mp.workdps(100):
        assert abs(hd.derivative(ss.erfcx, mp.mpf(x), 2) / true - 1) < 1e-95


@pytest.mark.parametrize("n", [0.0011, 0.995, 1 - 1e-12, 1 - 1e-16, 1.001, -0.97])
@pytest.mark.parametrize(("ours", "theirs"), [(ss.jv, mp.besselj), (ss.iv, mp.besseli)])
def test_the_curvature_of_a_nearly_whole_order(ours, theirs, n):
    with mp.workdps(80):
        true = float(mp.diff(lambda t: theirs(n, t), 1e-4, 2))
    assert hd.derivative(lambda t: ours(n, t), 1e-4, 2) == pytest.approx(true, rel=1e-14, abs=0)


def test_mpmath_keeps_the_phase_of_fresnel_and_the_slope_of_expn_at_zero():
    x = mp.mpf(1e12 + 0.3)
    with mp.workdps(60):
        true = mp.sinpi(x * x / 2)
    assert abs(hd.derivative(lambda t: ss.fresnel(t)[0], x) - true) < 1e-14
    assert hd.derivative(lambda t: ss.expn(3, t), mp.mpf(0)) == -1


@pytest.mark.parametrize("x", [0j, 1e-12 + 0j, -3 + 1e-14j, -2.3 + 0.2j, -2 + 4j])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_rgamma_is_entire(x, order):
    with mp.workdps(50):
        true = complex(mp.diff(mp.rgamma, x, order))
    assert hd.derivative(ss.rgamma, x, order) == pytest.approx(true, rel=1e-11)
    assert complex(hd.derivative(ss.rgamma, mp.mpc(x), order)) == pytest.approx(true, rel=1e-11)
    assert hd.derivative(ss.rgamma, np.array([x, 2j]), order)[0] == pytest.approx(true, rel=1e-11)


@pytest.mark.parametrize(
    ("ours", "theirs", "orders", "x"),
    [
        (ss.yv, lambda n, t: mp.besselj(-n, t), (-10.5,), 1e-20),
        (ss.yv, lambda n, t: mp.besselj(-n, t), (-100.5,), 1.0),
        (ss.eval_gegenbauer, mp.gegenbauer, (600, 300.0), 0.1),
    ],
)
def test_an_overflow_inside_scipy(ours, theirs, orders, x):
    with mp.workdps(150):
        true = float(mp.diff(lambda t: theirs(*orders, t), x))
    assert hd.derivative(lambda t: ours(*orders, t), x) == pytest.approx(true, rel=1e-11, abs=0)


def test_the_elliptic_integrals_at_a_right_angle():
    """E(x, 1) is sin x, and F(x, 1) has no value beyond π/2."""
    for x in (1.5707963, math.pi / 2):
        found = [hd.derivative(lambda t: ss.ellipeinc(t, 1.0), x, order) for order in (1, 2)]
        assert found == pytest.approx([math.cos(x), -1], rel=1e-12, abs=0)
    with pytest.raises(hd.DomainError):
        hd.derivative(lambda t: ss.ellipkinc(t, 1.0), 2.0)
