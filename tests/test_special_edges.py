"""Points at which SciPy's own values would mislead a driver."""

import mpmath
import pytest
import scipy.special as ss
import sympy as sp

import hdsym as hd


@pytest.mark.parametrize(("c", "x"), [(119.5, -0.013), (171, -30.0), (87, -0.00011), (300, -30.0)])
def test_hyp0f1_has_finite_slopes_for_a_large_parameter(c, x):
    for order in (1, 2):
        true = float(mpmath.diff(lambda t: mpmath.hyp0f1(c, t), x, order))
        assert hd.derivative(lambda t: ss.hyp0f1(c, t), x, order) == pytest.approx(true, rel=1e-9)
    compiled = hd.compile(lambda v: ss.hyp0f1(c, v[0]), 1)
    assert compiled.hessian([x])[0, 0] == pytest.approx(true, rel=1e-9)


@pytest.mark.parametrize("f", [lambda x: ss.zeta(1, x), lambda x: ss.hyp2f1(1, 1, 2, x)])
def test_an_infinity_outside_the_domain_is_no_pole(f):
    with pytest.raises(hd.DomainError):
        hd.derivative(f, 2.5)


def test_gammainc_of_order_zero_is_one_on_symbols_too():
    y = sp.Symbol("y", positive=True)
    assert hd.derivative(lambda x: x * ss.gammainc(0, x), y).subs(y, 1) == 1
