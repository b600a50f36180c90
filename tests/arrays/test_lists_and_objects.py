"""Lists, arrays of objects and mixed arguments mean what they do on floats, or a driver is loud."""

import numpy as np
import pytest
from scipy import sparse

import hdsym as hd

X = np.array([0.7, -1.3, 2.1])
PROGRAMS = """np.maximum(h, 0, out=h)
np.minimum(h, 0, out=(h,))
np.power(h, 2, h)
np.clip(h, 0, 1, out=h)
np.clip(h, 0, 1, h)
np.max([x, 2 * x], 0, h)
np.exp(h, out=h)
np.copyto(h, x * x)
np.real(h)[0] = 0
np.asarray(h)[0] = 0
np.add.at(h, [0, 0], x[:2])
np.maximum.at(h, [1], 0)
h = np.outer([x[0], x[1]], [1, 2]); np.fill_diagonal(h, x[2])
h = np.cov([x, x * x])
h = np.interp(0.3, [0, 1], [x[0], x[1]])
h = np.gradient([x[0], x[1], x[2] ** 2])
h = np.gradient([1, 2, 4], x[0])
h = np.exp([x[0], 0])
h = np.outer(x, x); h.flat[:] = x[:2]
h = np.outer(x, x); h.flat[:2] = x
h = np.outer(x, x).T; h.flat = x
h = np.outer(x, x); h.flat = 2""".splitlines()


def program(steps):
    names = {"np": np, "__name__": "user"}
    exec(f"def f(x):\n h = np.eye(3) @ [x[0], x[1], x[2]]; {steps}; return h", names)
    return names["f"]


@pytest.mark.parametrize("method", ["auto", "adjoint"])
@pytest.mark.parametrize("steps", PROGRAMS)
def test_as_on_floats(steps, method):
    f = program(steps)
    differences = np.stack([(f(X + h) - f(X - h)) / 2e-6 for h in 1e-6 * np.eye(3)], -1)
    assert hd.jacobian(f, X, method=method) == pytest.approx(differences, abs=1e-7)


@pytest.mark.parametrize(
    "steps",
    [
        "m = [v > 0 for v in x]; h = (m[0] + m[2]) * x",
        "m = x[0] > 0, x[2] > 0; h = (m[0] + m[1]) * x",
    ],
)
def test_another_meaning_is_loud(steps):
    with pytest.warns(hd.DerivativeWarning, match="different values on plain floats"):
        hd.jacobian(program(steps), X)


def test_the_advice_for_sparse_matrices_works():
    a, x = sparse.csr_array([[1.0, 2], [0, 3]]), np.array([[1.0, 2, 3], [4, 5, 6]])
    for f in (lambda x: a @ x, lambda x: x[0, 0] * a):
        with pytest.raises(hd.UnsupportedError, match=r"\(x.T @ A.T\).T for A @ x"):
            hd.jacobian(f, x)
    assert hd.jvp(lambda x: (x.T @ a.T).T, x, x)[1] == pytest.approx(a @ x)


def test_real_inputs_are_not_made_complex():
    with pytest.raises(hd.UnsupportedError, match=r"a \+ 0j"):
        hd.vjp(lambda a, z: a * z, 2.0, 1 + 3j)
    assert hd.vjp(lambda a, z: a * z, 2 + 0j, 1 + 3j)[1](1.0) == (1 + 3j, 2)


def test_real_outputs_are_not_made_complex():
    def f(x):
        return {"real": x * x, "complex": 1j * x}

    value, change = hd.jvp(f, 2.0, 1.0)
    assert (value, change) == ({"real": 4, "complex": 2j}, {"real": 4, "complex": 1j})
    assert type(value["real"]) is type(change["real"]) is type(hd.vjp(f, 2.0)[0]["real"]) is float
    assert hd.jvp(f, 2.0, 1j)[1] == {"real": 4j, "complex": -1}
