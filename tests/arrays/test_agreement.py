"""Every covered function beside NumPy's own: in value, shape and errors, and in derivative.

Each line of `calls.txt` is a family of calls, with choices written as {this|that}.
"""

import contextlib
import math
import random
import re
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special, stats  # noqa: F401

import hdsym as hd
from hdsym.arrays.dispatch import FUNCTIONS, UFUNCS

CALLS = (Path(__file__).parent / "calls.txt").read_text().splitlines()
POOLS = {
    "AXES": "{None|None|AXIS|AXIS|(0,)|(0, -1)|(-1, 0)}",
    "AXIS": "{0|0|-1|-1|1|-2|2}",
    "BOOL": "{True|False}",
    "NARROW": 'np.array([[3, 1, 0.1], [1, 4, 2], [0.3, 2, 5]], "f4")',
}
VIEWS = """x x[:3] x[::-2] x[:1] x[0] x.reshape(2,3) x.reshape(2,3).T x.reshape(3,2)[::-1]
    x.reshape(3,1,2) np.outer(x[:3],x[3:])+np.diag(x[1:4]) x[:4].reshape(2,2) x[None,:3]""".split()
X = np.array([45, 83, -27, 121, 70, 17]) / 64


def written(a, key, value):
    y = np.atleast_2d(a * 1)
    before = y[...]
    y[key] = value
    return y * before


def in_place(y, view, factor):
    seen = view(y := np.atleast_1d(y))
    seen *= factor
    return y


def with_out(a, ufunc, mask):
    y = np.atleast_1d(2 * a)
    ufunc(a, out=y, where=mask)
    return y


def scattered(a, ufunc, key, value):
    ufunc.at(y := np.atleast_1d(a * 1), key, value)
    return y**2


def filled(a, fill, value):
    fill(y := np.atleast_2d(a * 1), value)
    return y


def chosen(family, chance):
    for name, pool in POOLS.items():
        family = family.replace(name, pool)
    while "{" in family:
        family = re.sub(r"\{([^{}]*)\}", lambda m: chance.choice(m[1].split("|")), family)
    return family


def program(family, seed):
    """A function of x with one call of the family, and its text."""
    chance = random.Random(seed)
    a, b, shaped = (chance.choice(VIEWS) for _ in range(3))
    kind = chance.choice(["f8", "f4", "i1", "u1", "i8", *["f2"] * ("linalg" not in family)])
    constants = {
        "c": np.asarray(
            eval(shaped, {"x": 3 * X[::-1] + 2.3, "np": np}), order=chance.choice("CF")
        ).astype(kind),
        "same": eval(a, {"x": np.roll(X, 2) + 0.031, "np": np}),
    }
    parts = f"a = {a}; b = np.square(x); b = {b.replace('x', 'b')}; v = x[[1, 0, 3]]"
    square = "square = np.outer(x[:3], x[3:]) + np.diag(x[1:4] ** 2 + 1)"
    text = f"def f(x): {parts}; {square}; return {chosen(family, chance)}"
    names = globals() | constants
    exec(text, names)
    return names["f"], f"{text}, with c of {kind}{constants['c'].shape}"


def differences(f, h=2e-4):
    steps = h * np.eye(6)
    columns = [8 * (f(X + s) - f(X - s)) - f(X + 2 * s) + f(X - 2 * s) for s in steps]
    return np.stack(columns, -1) / (12 * h)


def by_compiling(f):
    shape = np.shape(f(X))
    weights = np.cos(np.arange(math.prod(shape))).reshape(shape)
    code = hd.compile(lambda x: np.sum(f(x) * weights), 6)
    return weights, code.value(X), code.gradient(X)


def check(f):
    """Whether hdsym takes the call. If it does, it must agree with NumPy."""
    try:
        y = np.asarray(f(X.copy()))
    except Exception:
        for method in ("paper", "adjoint"):
            with pytest.raises(Exception):  # noqa: B017
                hd.jacobian(f, X, method=method)
        return False
    y = y.astype(complex)
    truth = differences(lambda x: np.asarray(f(x), complex))
    smooth = np.isfinite(truth) & np.isclose(
        truth, differences(lambda x: np.asarray(f(x), complex), 5e-5), 1e-6, 1e-7
    )

    def compare(slopes):
        assert np.shape(slopes) == truth.shape
        np.testing.assert_allclose(np.asarray(slopes, complex)[smooth], truth[smooth], 1e-5, 1e-6)

    try:
        value = hd.jvp(f, X, X)[0]
        slopes = [hd.jacobian(f, X, method=method) for method in ("paper", "adjoint")]
    except hd.UnsupportedError:
        return False
    except hd.DomainError:
        assert np.isnan(y).any()
        return False
    assert np.shape(value) == y.shape
    np.testing.assert_allclose(value, y, 1e-10, 1e-12)
    if (lost := np.isnan(slopes[1]) & smooth).any():  # as for the deviation of a single number
        with pytest.warns(hd.DerivativeWarning, match="NaN"):
            hd.jacobian(f, X)
    smooth &= ~lost
    for each in slopes:
        compare(each)
    if smooth.all() and np.isfinite(y).all():
        with contextlib.suppress(hd.UnsupportedError, hd.BranchError):
            weights, total, gradient = by_compiling(f)
            np.testing.assert_allclose(total, np.sum(weights * y), 1e-10, 1e-11)
            np.testing.assert_allclose(
                gradient, np.tensordot(weights, slopes[0], y.ndim), 1e-8, 1e-9
            )
        with contextlib.suppress(hd.UnsupportedError, hd.BranchError):
            compare(np.reshape(np.array(hd.jacobian(f, list(map(Fraction, X)))), truth.shape))
    return True


@pytest.mark.parametrize("family", CALLS, ids=lambda family: family[:36])
@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_a_family_of_calls(family, seed):
    f, text = program(family, seed)
    with warnings.catch_warnings(action="ignore"):
        try:
            check(f)
        except BaseException as error:
            error.add_note(text)
            raise


@pytest.mark.parametrize("family", CALLS, ids=lambda family: family[:36])
def test_no_family_is_always_refused(family):
    if (
        "unstack" in family
        and not hasattr(np, "unstack")
        or "initial" in family
        or "method" in family
    ):
        pytest.skip("this release of NumPy lacks it, or it has an option that is refused")
    with warnings.catch_warnings(action="ignore"):
        assert any(check(program(family, seed)[0]) for seed in range(60))


@pytest.mark.parametrize(
    "name",
    [n for n in UFUNCS if isinstance(getattr(np, n, None) or getattr(special, n, None), np.ufunc)],
)
def test_a_ufunc(name):
    home = "np" if isinstance(getattr(np, name, None), np.ufunc) else "special"
    ufunc = eval(f"{home}.{name}")
    arguments = "{a|a / 2.1|abs(a) + 1}" if ufunc.nin == 1 else "{a|2|c}, {abs(b)|abs(a) / 3}"
    if ufunc.nin > 2:
        arguments = "{2|3}, " + "{0.75|1.5}, " * (ufunc.nin - 2) + "abs(a) / 3"
    family = f"v.sum() * {home}.{name}({arguments})" + "[1]" * (ufunc.nout > 1)
    with warnings.catch_warnings(action="ignore"):
        assert sum(check(program(family, seed)[0]) for seed in range(8)) or ufunc.signature


def test_each_covered_function_has_a_family():
    words = set(re.findall(r"\w+", " ".join(CALLS)))
    assert not [f.__name__ for f in FUNCTIONS if f.__name__ not in words]
