"""Every shipped rule against mpmath's numerical derivatives of mpmath's own functions."""

import itertools
import pickle
import warnings

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from flint import arb

import hdsym as hd
from hdsym.rules import SHIPPED

REFERENCES = {
    "add": lambda x, y: x + y,
    "subtract": lambda x, y: x - y,
    "multiply": lambda x, y: x * y,
    "times": lambda x, y: x * y,
    "divide": lambda x, y: x / y,
    "negative": lambda x: -x,
    "real": lambda x: x,
    "hypot": lambda x, y: mp.sqrt(x * x + y * y),
    "exp2": lambda x: 2**x,
    "log2": lambda x: mp.log(x, 2),
    "abs": abs,
    "maximum": max,
    "minimum": min,
    "rint": mp.nint,
    "mod": lambda x, y: x % y,
    "cbrt": lambda x: mp.sign(x) * mp.cbrt(abs(x)),
    "sinc": mp.sincpi,
    "expit": mp.sigmoid,
    "logit": lambda x: mp.log(x / (1 - x)),
    "logaddexp": lambda x, y: mp.log(mp.exp(x) + mp.exp(y)),
    "xlogy": lambda x, y: x * mp.log(y),
    "erfcx": lambda x: mp.exp(x * x) * mp.erfc(x),
    "erfcinv": lambda x: mp.erfinv(1 - x),
    "ndtr": lambda x: mp.erfc(-x / mp.sqrt(2)) / 2,
    "ndtri": lambda x: mp.sqrt(2) * mp.erfinv(2 * x - 1),
    "log_ndtr": lambda x: mp.log(mp.ncdf(x)),
    "gammaln": lambda x: mp.log(abs(mp.gamma(x))),
    "jv": mp.besselj,
    "iv": mp.besseli,
    "yv": mp.bessely,
    "kv": mp.besselk,
    "gammainc": lambda a, x: x**a * mp.hyp1f1(a, a + 1, -x) / mp.gamma(a + 1),
    "gammaincc": lambda a, x: 1 - REFERENCES["gammainc"](a, x),
    "betainc": lambda a, b, x: x**a * mp.hyp2f1(a, 1 - b, a + 1, x) / a / mp.beta(a, b),
    "expn": mp.expint,
    "exp1": mp.e1,
    "expi": mp.ei,
    "sine_integral": mp.si,
    "sinh_integral": mp.shi,
    "cosine_integral": lambda x: mp.re(mp.ci(x)),
    "cosh_integral": lambda x: mp.re(mp.chi(x)),
    "fresnel_s": mp.fresnels,
    "fresnel_c": mp.fresnelc,
    "airy_ai": mp.airyai,
    "airy_bi": mp.airybi,
    "airy_ai_prime": lambda x: mp.airyai(x, 1),
    "airy_bi_prime": lambda x: mp.airybi(x, 1),
    "spherical_jn": lambda n, x: (3 / x**3 - 1 / x) * mp.sin(x) - 3 * mp.cos(x) / x**2,
    "spherical_yn": lambda n, x: (1 / x - 3 / x**3) * mp.cos(x) - 3 * mp.sin(x) / x**2,
    "ellipkinc": mp.ellipf,
    "ellipeinc": mp.ellipe,
    "spence": lambda x: mp.polylog(2, 1 - x) if x > 0 else mp.j,
    "hurwitz_zeta": mp.zeta,
    "eval_gegenbauer": mp.gegenbauer,
    "eval_legendre": mp.legendre,
    "eval_chebyt": mp.chebyt,
    "eval_chebyu": mp.chebyu,
    "eval_jacobi": mp.jacobi,
    "eval_genlaguerre": mp.laguerre,
    "eval_laguerre": lambda n, x: mp.laguerre(n, 0, x),
    "eval_hermite": mp.hermite,
    "eval_hermitenorm": lambda n, x: x**5 - 10 * x**3 + 15 * x,
}
CONSTANTS = {
    **dict.fromkeys(["polygamma", "jv", "iv", "yv", "kv", "expn"], (1,)),
    **dict.fromkeys(["spherical_jn", "spherical_yn"], (2,)),
    **dict.fromkeys(["gammainc", "gammaincc", "hyp0f1"], (2.5,)),
    **dict.fromkeys(["betainc", "hyp1f1"], (1.25, 2.5)),
    **{name: (5,) for name in SHIPPED if name.startswith("eval_")},
    **dict.fromkeys(["eval_gegenbauer", "eval_genlaguerre"], (4, 0.75)),
    "eval_jacobi": (4, 0.75, -0.25),
    "hyp2f1": (0.25, 1.5, 2.5),
    "hurwitz_zeta": (3,),
}
"""The arguments before the last one, where a rule has no derivative by them."""
ELEMENTARY = list(SHIPPED)[: list(SHIPPED).index("erf")]


def sections(name):
    """The rule and its reference as functions of one variable, which moves every free argument."""
    pair = SHIPPED[name], REFERENCES.get(name) or getattr(mp, name)
    if name in CONSTANTS:
        return [lambda t, f=f: f(*CONSTANTS[name], t) for f in pair]
    if name in ("ellipkinc", "ellipeinc"):
        return [lambda t, f=f: f(t, 0.75 - t * t) for f in pair]
    return pair if pair[0].arity == 1 else [lambda t, f=f: f(t, t * t + 1) for f in pair]


def real_points(reference):
    for x in (0.3, -0.6, 1.7, -2.4):
        try:
            if mp.im(reference(mp.mpf(x))) == 0:
                yield x
        except ValueError:
            pass


@pytest.mark.parametrize("name", SHIPPED)
def test_rule_on_every_real_field(name):
    f, reference = sections(name)
    points = list(real_points(reference))
    assert points
    for x, order in itertools.product(points, (0, 1, 2, 3)):
        with mp.workdps(30):
            wanted = float(mp.diff(reference, mp.mpf(x), order))
        got = [hd.derivative(f, kind(x), order) for kind in (float, mp.mpf, arb, sp.Float)]
        got.append(hd.derivative(f, np.array([x]), order)[0])
        if order in (1, 2):
            driver = (hd.gradient, hd.hessian)[order - 1]
            got.append(driver(lambda v: f(v[0]), [x], method="adjoint").item())
            got.append(getattr(hd.compile(lambda v: f(v[0]), 1), driver.__name__)([x]).item())
        np.testing.assert_allclose([float(g) for g in got], wanted, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("name", SHIPPED)
def test_the_taylor_series_of_a_rule(name):
    f, reference = sections(name)
    x = next(real_points(reference))
    with mp.workdps(20):
        wanted = np.array(mp.taylor(reference, mp.mpf(x), 9), float)
    got = [hd.taylor(f, kind(x), 9) for kind in (float, mp.mpf, arb)]
    for series in (*got, hd.taylor(f, np.array([x]), 9)[:, 0]):
        np.testing.assert_allclose([float(c) for c in series], wanted, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    "name", [name for name, rule in SHIPPED.items() if rule.domain == "complex"]
)
def test_rule_on_complex_numbers(name):
    f, reference = sections(name)
    for z, order in itertools.product((0.3 + 0.8j, -1.6 + 0.4j, -0.5 - 2j), (1, 2, 5)):
        with mp.workdps(30):
            wanted = complex(mp.diff(reference, mp.mpc(z), order))
        np.testing.assert_allclose(hd.derivative(f, z, order), wanted, rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize(
    "name", "sqrt log asin acos atan asinh acosh atanh asec acsc acot asech acsch acoth".split()
)
def test_on_a_cut_the_derivative_goes_with_the_value(name):
    f = SHIPPED[name]
    for size, zero, turned in itertools.product((2.0, 0.5, -0.5, -2.0), (0.0, -0.0), (False, True)):
        # Along the axis the value is differentiable, and NumPy keeps the side by the zero's sign.
        def on_axis(t, zero=zero, turned=turned):
            return complex(zero, t) if turned else complex(t, zero)

        slope = (f(on_axis(size + 1e-6)) - f(on_axis(size - 1e-6))) / (2e-6j if turned else 2e-6)
        np.testing.assert_allclose(hd.derivative(f, on_axis(size)), slope, rtol=1e-7)
        np.testing.assert_allclose(hd.taylor(f, on_axis(size), 3)[1], slope, rtol=1e-7)


@pytest.mark.parametrize("name", [name for name, rule in SHIPPED.items() if rule.domain == "real"])
def test_a_real_rule_refuses_complex_numbers(name):
    with pytest.raises(hd.UnsupportedError, match="no complex derivative"):
        hd.derivative(sections(name)[0], 1 + 1j)


@pytest.mark.parametrize("name", [name for name, rule in SHIPPED.items() if rule.arity == 1])
def test_a_float_alone_is_as_inside_an_array(name):
    def outcome(x, order):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                return np.ravel(hd.derivative(SHIPPED[name], x, order))[0], {
                    w.category for w in caught
                }
            except hd.DomainError as error:
                return np.nan, str(error)

    for x, order in itertools.product(
        (0.0, -0.0, 1.0, -1.0, 0.7, 1e-320, 800.0, -800.0, 1e200, np.inf, np.nan), (1, 2)
    ):
        alone, inside = outcome(x, order), outcome(np.array([x, x]), order)
        np.testing.assert_allclose(alone[0], inside[0], rtol=1e-15)
        assert alone[1] == inside[1]


@pytest.mark.parametrize("name", SHIPPED)
def test_rule_is_proved(name):
    rule = SHIPPED[name]
    assert all(hd.verify(rule, domain=domain, timeout=90) for domain in {"real", rule.domain})


@pytest.mark.parametrize("name", ELEMENTARY)
def test_elementary_rule_is_within_8_ulps(name):
    assert hd.accuracy(SHIPPED[name]).worst <= 8


@pytest.mark.parametrize("name", ["erfcx", "erfcinv", "ndtri", "log_ndtr", "jv", "iv"])
def test_special_rule_is_within_64_ulps(name):
    assert hd.accuracy(SHIPPED[name]).worst <= 64


@pytest.mark.parametrize(("name", "x"), [("erfcx", 30), ("erfcx", 1e5), ("log_ndtr", -400)])
def test_a_series_far_out_in_the_tail(name, x):
    with mp.workdps(120):
        wanted = np.array(mp.taylor(REFERENCES[name], mp.mpf(x), 6), float)
    np.testing.assert_allclose(hd.taylor(SHIPPED[name], float(x), 6), wanted, rtol=1e-10)


@pytest.mark.parametrize("kind", [int, float, mp.mpf, arb, sp.Integer])
def test_a_removable_point_of_a_slope(kind):
    slopes = {"sinh_integral": 1, "sine_integral": 1, "ellipk": np.pi / 8, "ellipe": -np.pi / 8}
    for name, slope in slopes.items():
        assert float(hd.derivative(SHIPPED[name], kind(0))) == pytest.approx(slope)
    assert float(hd.derivative(SHIPPED["spence"], kind(1))) == pytest.approx(-1)


@pytest.mark.parametrize("kind", [float, mp.mpf, arb, sp.Rational])
@pytest.mark.parametrize("name", ["eval_legendre", "eval_laguerre", "expn", "spherical_jn"])
def test_a_degree_must_be_whole_in_every_field(name, kind):
    for n in (-3, 1.5):
        with pytest.raises(hd.UnsupportedError, match="whole orders"):
            hd.derivative(lambda x, n=n: SHIPPED[name](n, x), kind(0.25))


def test_a_symbolic_degree_must_be_declared_whole():
    x, n = sp.Symbol("x", real=True), sp.Symbol("n", integer=True, positive=True)
    slope = hd.derivative(lambda t: SHIPPED["eval_hermite"](n, t), x)
    assert sp.expand(slope.subs(n, 3)) == 24 * x**2 - 12
    with pytest.raises(hd.UnsupportedError, match="whole orders"):
        hd.derivative(lambda t: SHIPPED["eval_hermite"](sp.Symbol("v", real=True), t), x)


@pytest.mark.parametrize(
    ("name", "first", "x"),
    [
        *(("eval_gegenbauer", (1, -2), kind(0.25)) for kind in (mp.mpf, sp.Rational)),
        *(("hyp1f1", (-1, -2), kind(0.25)) for kind in (float, mp.mpf, arb, sp.Rational)),
        ("hyp2f1", (1, -2, -2), sp.Rational(1, 4)),
        ("hyp2f1", (-1.5, 2, 1), 1.0),
        ("gammainc", (1e15,), 1e15),
        ("betainc", (2, 1e15), 1e-15),
    ],
)
def test_parameters_at_which_a_slope_cannot_be_trusted_warn(name, first, x):
    with pytest.warns(hd.DerivativeWarning, match=name):
        hd.derivative(lambda t: SHIPPED[name](*first, t), x)


def test_a_density_whose_factors_underflow():
    slope = hd.derivative(lambda x: np.log(SHIPPED["betainc"](50, 50, x)), 2e-7)
    assert slope == pytest.approx(50 / 2e-7, 1e-6)


@pytest.mark.parametrize(
    ("name", "n", "x"),
    [("eval_legendre", 60, 0.9), ("spherical_jn", 5, 0.01), ("gammainc", 20, 0.5)],
)
def test_a_sympy_float_keeps_its_digits(name, n, x):
    def f(t):
        return hd.log(abs(SHIPPED[name](n, t)))

    assert float(hd.derivative(f, sp.Float(x))) == pytest.approx(hd.derivative(f, x), 1e-10)


@pytest.mark.parametrize("name", ["spherical_jn", "spherical_yn"])
def test_a_spherical_function_of_a_symbolic_order_left_of_0(name):
    n = sp.Symbol("n", integer=True, positive=True)
    slope = hd.derivative(lambda t: SHIPPED[name](n, t), sp.Integer(-2)).subs(n, 2)
    assert float(slope.evalf()) == pytest.approx(float(mp.diff(sections(name)[1], -2)))


def test_a_users_rule_on_sympys_special_functions():
    a = sp.Rational(10, 3)
    lower = hd.rule("lower", lambda t: sp.lowergamma(a, t), lambda t: t ** (a - 1) * sp.exp(-t))
    assert lower(1e-5) == pytest.approx(float(mp.gammainc(10 / 3, 0, 1e-5)), 1e-12, 0)
    j = hd.rule(
        "j",
        lambda t: sp.jn(2, t),
        lambda t: sp.jn(1, t) - 3 * sp.jn(2, t) / t,
        where=lambda t: t > 0,
    )
    assert j(2.0) == pytest.approx(float(REFERENCES["spherical_jn"](2, 2)))


def test_a_restated_axiom_says_so():
    assert hd.verify(hd.sin).is_axiom
    assert not hd.verify(hd.tan).is_axiom


def test_rules_pickle_by_name():
    assert pickle.loads(pickle.dumps(hd.sin)) is hd.sin
