"""However a rule packs its derivatives, the drivers use the entries that were proved."""

import numpy as np
import pytest
import sympy as sp

import hdsym as hd
from hdsym.errors import DerivativeWarning

GRADIENTS = {
    "hstack": lambda x, y: np.hstack([y, x]),
    "column_stack": lambda x, y: np.column_stack([y, x]),
    "transposed": lambda x, y: np.array([y, x]).T,
    "flattened": lambda x, y: np.array([y, x]).flatten(),
    "row matrix": lambda x, y: sp.Matrix([[y, x]]),
    "one for each": [lambda x, y: y, lambda x, y: x],
}
HESSIANS = {
    "flat": lambda x, y: [2 * y, 2 * x, 2 * x, 0],
    "flat list": [lambda x, y: 2 * y, lambda x, y: 2 * x, lambda x, y: 2 * x, lambda x, y: 0],
    "rows": [lambda x, y: [2 * y, 2 * x], lambda x, y: [2 * x, 0]],
    "array": lambda x, y: np.array([[2 * y, 2 * x], [2 * x, 0 * x]]),
}


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("gradient", GRADIENTS.values(), ids=GRADIENTS)
def test_gradients(gradient, n):
    product, v = hd.rule("product", lambda x, y: x * y, gradient), np.arange(1.0, 2 * n + 1)
    assert list(hd.gradient(lambda v: product(v[:n], v[n:]).sum(), v)) == list(np.roll(v, n))
    assert list(hd.gradient(lambda v: product(v[0], v[1]), [2.0, 3.0])) == [3, 2]


@pytest.mark.parametrize("hessian", HESSIANS.values(), ids=HESSIANS)
def test_hessians(hessian):
    f = hd.rule("f", lambda x, y: x * x * y, lambda x, y: [2 * x * y, x * x], hessian)
    h = hd.hessian(lambda v: f(v[:2], v[2:]).sum(), [3.0, 2, 5, 7])
    assert h.tolist() == [[10, 0, 6, 0], [0, 14, 0, 4], [6, 0, 0, 0], [0, 4, 0, 0]]
    assert hd.hessian(lambda v: f(*v), [3.0, 5]).tolist() == [[10, 6], [6, 0]]


def test_a_hessian_derived_on_a_thin_region_warns():
    f = hd.rule("f", lambda x, y: x * y, lambda x, y: [x, y], where=lambda x, y: x == y)
    with pytest.warns(DerivativeWarning, match="one side"):
        hd.hessian(lambda v: f(*v), [1.0, 1.0])


def test_a_hessian_derived_from_a_special_case_warns_on_symbols():
    sinc = hd.rule(
        "sinc",
        lambda x: np.where(x == 0, 1, np.sin(x) / x),
        lambda x: np.where(x == 0, 0, np.cos(x) / x - np.sin(x) / x**2),
    )
    with pytest.warns(DerivativeWarning, match="branch"):
        hd.derivative(sinc, sp.Symbol("x", real=True), order=2)
