import concurrent.futures
import json
import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import special

import hdsym as hd
from hdsym.paper import listings
from hdsym.reading.floats import exact
from hdsym.rules import DEFINED, Rule
from hdsym.rules.branches import for_accuracy, near_zero
from hdsym.testing import assert_proved
from hdsym.verification.shipped import series_error

x, y, p = sp.symbols("x y p")


def test_formulas_come_in_many_forms():
    slopes, rows = [y, x], [[0, 1], [1, 0]]
    assert hd.verify(x * y, slopes, rows)
    assert hd.verify(x * y, sp.Matrix(slopes), sp.Matrix(rows), variables=(x, y))
    assert hd.verify(x * y, np.array(slopes), np.array(rows), variables="x, y")
    assert hd.verify(x * p, p, variables=x)
    assert hd.verify(lambda a, b: a * b, lambda a, b: (b, a), lambda a, b: rows)
    assert hd.verify(lambda a, b: a * b, [lambda a, b: b, lambda a, b: a])
    assert hd.verify(np.sin, sp.cos, lambda t: -hd.sin(t))
    assert hd.verify(special.expit, lambda t: np.exp(-t) / (1 + sp.exp(-t)) ** 2)
    assert hd.verify(lambda t: np.where(t > 0, t**2, 0), lambda t: 2 * t * (t > 0))
    assert hd.verify(lambda t: sp.Piecewise((t**2, t > 0), (0, True)), lambda t: 2 * sp.Max(t, 0))
    assert hd.verify(lambda t: (t**3).expand(), sp.Lambda(y, 3 * y**2))
    assert hd.verify(lambda x: p * x, p)
    assert hd.verify(abs, lambda t: 1, where=lambda t: (t > 0) & (t < 5))
    assert hd.verify(sp.S.One, 0)


def test_assumptions_narrow_the_domain():
    for assumption, slope in (("positive", 1), ("negative", -1), ("nonnegative", 1)):
        s = sp.Symbol("s", **{assumption: True})
        assert hd.verify(sp.sqrt(s**2 + 2 * slope * s + 1), slope)
    n = sp.Symbol("n", integer=True)
    assert hd.verify(sp.sin(x + 2 * sp.pi * n), sp.cos(x), variables=x)
    assert hd.verify(x * n, n**2, variables=x).counterexample[n].is_Integer
    s = sp.Symbol("s", positive=True)
    assert hd.verify(sp.sqrt(s * x), sp.sqrt(s) / (2 * sp.sqrt(x)), variables=x, domain="complex")


@pytest.mark.parametrize(
    ("value", "where"),
    [
        (x, (x > 1) & (x < 0)),
        (x, sp.false),
        (sp.log(x), x < -1),
        (sp.sqrt(-1 - x**2), None),
        (sp.asin(x**2 + 2), None),
        (x + sp.I, None),
        (sp.sqrt(-(x**2) + 2 * x - 1), None),
        (x, sp.exp(x) < -1),
    ],
)
def test_an_empty_domain_is_an_error(value, where):
    with pytest.raises(ValueError, match="empty"):
        hd.verify(value, 12345, where=where)


def test_a_domain_without_a_smooth_point_is_never_proved():
    assert hd.verify(sp.Abs(x), sp.sign(x), domain="complex").status == "undecided"
    assert hd.verify(x, sp.nan).status == "refuted"


def test_a_removable_point_of_the_value_is_no_counterexample():
    slope = sp.cos(x) / x - sp.sin(x) / x**2
    curvature = sp.Piecewise((sp.Rational(-1, 3), sp.Eq(x, 0)), (slope.diff(x), True))
    assert hd.verify(
        sp.sinc(x), sp.Piecewise((0, sp.Eq(x, 0)), (slope, True)), curvature, where=x**2 < 0.01
    )


@pytest.mark.parametrize("domain", ["real", "complex"])
def test_an_error_cannot_hide_where_a_radicand_vanishes(domain):
    r = sp.sqrt(x**2)
    s = sp.sqrt(r + x)  # 0 for all x < 0
    assert hd.verify(s, s / (2 * r), -s / (4 * x**2) + (r - x), domain=domain).status != "proved"


def test_the_time_limit_holds_inside_sympy():
    class Slow(sp.Function):
        def fdiff(self, argindex=1):
            while True:
                pass

    with concurrent.futures.ThreadPoolExecutor() as pool:
        verdict = pool.submit(hd.verify, Slow(x), 1, timeout=0.2).result()
    assert "time limit" in verdict.leftover[0]


def test_sympys_own_mistake_is_caught():
    assert (
        hd.verify(sp.asech(x), -1 / (x * sp.sqrt(1 - x**2)), domain="complex").counterexample[x]
        < -1
    )


@pytest.mark.parametrize(
    ("value", "gradient", "reason"),
    [
        (sp.cos(x), sp.sin(x), "the sign is flipped"),
        (
            sp.sin(3 * x),
            sp.cos(3 * x),
            "a constant factor is off: the formula is 1/3 times the truth",
        ),
        (2**x, 2**x, "1/log(2) times"),
        (x * sp.exp(x), sp.exp(x), "a term is missing: x*exp(x)"),
        (x * sp.cos(x), sp.cos(x) + x * sp.sin(x), "the sign of the term x*sin(x) is flipped"),
        (sp.sin(x**2), sp.cos(x**2), "a factor is missing: 2*x"),
        (sp.pi * x**2, 2 * 3.14159 * x, "a constant is rounded"),
        (sp.sin(sp.pi * x), sp.pi * sp.cos(3.14159 * x), "rounded"),
        (sp.asec(x), 1 / (x * sp.sqrt(x**2 - 1)), "it is right only for x > 0"),
        (x**2, sp.Min(2 * x, 40), "it is right for x < 0, but not everywhere"),
        (x * y**2, [2 * x * y, y**2], "swapped with gradient[1]"),
    ],
)
def test_a_refutation_says_what_went_wrong(value, gradient, reason):
    mistake = hd.verify(value, gradient).mistakes[0]
    assert reason in mistake.diagnosis
    assert hd.verify(value, mistake.correct, variables=x)


def test_a_refutation_names_every_wrong_entry_and_every_symbol():
    verdict = hd.verify(
        p * x * sp.Abs(y),
        [p * y, p * x * sp.sign(y)],
        [[0, p * sp.sign(y)], [0, 0]],
        variables=[x, y],
    )
    assert [m.entry for m in verdict.mistakes] == ["gradient[0]", "hessian[1,0]"]
    assert set(verdict.counterexample) == {x, y, p}
    assert not verdict


def test_a_proof_lists_what_it_used_and_left_out():
    verdict = hd.verify(sp.Abs(sp.tan(x)), sp.sign(sp.tan(x)) / sp.cos(x) ** 2)
    assert "d/dx sin(x) = cos(x)" in verdict.axioms
    assert any("tan(x) := sin(x)/cos(x)" in step for step in verdict.steps)
    assert verdict.excluded == ["kinks of the value, within sin x = 0"]
    assert hd.verify(x**2, 2 * (x**3 - x**2) / (x**2 - x)).excluded == [
        "poles of the formula, within x = 0",
        "poles of the formula, within x = 1",
    ]
    assert "SymPy" in hd.verify(sp.Ei(x), sp.exp(x) / x, domain="complex").assumptions[0]
    assert (
        "complex numbers"
        in hd.verify(sp.sqrt(x / y), 1 / (2 * sp.sqrt(x) * sp.sqrt(y)), variables=x).notes[0]
    )


@pytest.mark.parametrize(
    ("number", "meant"),
    [
        (0.5, "1/2"),
        (1 / 3, "1/3"),
        (1 / 3 - 1, "-2/3"),
        (0.1 * 3, "3/10"),
        (np.pi, "pi"),
        (np.pi / 180, "pi/180"),
        (2 / math.sqrt(math.pi), "2/sqrt(pi)"),
        (1 / math.log(10), "1/log(10)"),
        (2**-0.5, "sqrt(2)/2"),
        (1e-30, "1/10**30"),
        (math.sqrt(2 / math.pi) * 0.044715, "sqrt(2/pi)*44715/10**6"),
        (3.14159, "314159/10**5"),
        (3.14159265358979, "314159265358979/10**14"),
        (1 + 2**-52, "10000000000000002/10**16"),
        (np.float32(np.pi), "pi"),
        (np.float32(0.044715), "44715/10**6"),
        (np.float32(1 / 3), "1/3"),
        (np.float32(1.128379), "1128379/10**6"),
        (np.float32(3.14159), "314159/10**5"),
    ],
)
def test_floats_mean_what_they_round_from(number, meant):
    assert exact(number) == sp.sympify(meant)


def test_the_verdict_says_how_it_read_floats():
    verdict = hd.verify(special.erf, lambda t: 2 / math.sqrt(math.pi) * np.exp(-t * t))
    assert verdict
    assert verdict.notes == ["1.1283791670955126 was read as 2/sqrt(pi)"]
    assert hd.verify(x ** (1 / 3), x ** (1 / 3 - 1) / 3)
    assert not hd.verify(x, sp.Float("1.00000000000000000000000001", 30))


def test_undefined_functions():
    f, g = sp.Function("f"), sp.Function("g")
    assert hd.verify(f(g(x)) * x, (f(g(x)) * x).diff(x), (f(g(x)) * x).diff(x, 2))
    assert hd.verify(f(x, 2 * x), f(x, 2 * x).diff(x))
    assert hd.verify(f(x), g(x)).status == "undecided"


def test_the_time_limit_holds_off_the_main_thread():
    xs = sp.symbols("x:14")
    total = sum(sp.Abs(s) for s in xs)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        verdict = pool.submit(
            hd.verify, total**2, [2 * total * s / sp.Abs(s) for s in xs], timeout=0.3
        ).result()
    assert verdict.status == "undecided"
    assert "time limit" in verdict.leftover[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hd.verify("x**2", "2*x"), "text"),
        (lambda: hd.verify(x**2), "needs a gradient"),
        (lambda: hd.verify(x * y, y), "variables="),
        (lambda: hd.verify(x * y, [y], variables=[x, y]), "2 entries"),
        (lambda: hd.verify(x * y, [y, x], [[0, 1, 1], [0]]), "2 lists of 2"),
        (lambda: hd.verify(x, 1, variables=[x, x]), "different symbols"),
        (lambda: hd.verify(x, 1, variables=[x + 1]), "Symbol"),
        (lambda: hd.verify(x, 1, domain="reals"), "domain"),
        (lambda: hd.verify(x, 1, where=x), "condition"),
        (lambda: hd.verify(x, 1, timeout=-1), "timeout"),
        (lambda: hd.verify(x**2, 0, variables=sp.Symbol("x", real=True)), "two different symbols"),
        (lambda: hd.verify_overload(lambda a: (a[0], a[1], a[1]), hd.sin), "2 or 4 parts"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_overloads():
    def sine(a):
        s, c = np.sin(a[0]), np.cos(a[0])
        return s, c * a[1], c * a[2], c * a[3] - s * a[1] * a[2]

    assert hd.verify_overload(sine, np.sin)
    assert hd.verify_overload(sine, sp.sin(y))
    assert hd.verify_overload(listings.dual_sum, x + y)
    assert hd.verify_overload(lambda a: (a[0] ** 2, 2 * a[0] * a[1]), x**2)
    assert hd.verify_overload(lambda a: hd.exp(hd.HyperDual(*a)), hd.exp)
    for wrong, entry in [
        (lambda a: (*sine(a)[:3], -np.sin(a[0]) * a[1] * a[2]), "δδy"),
        (lambda a: (1, *sine(a)[1:]), "y"),
        (lambda a: sine([a[0], a[1], a[1], a[3]]), "δy₂"),
    ]:
        assert hd.verify_overload(wrong, np.sin).mistakes[0].entry == entry


def test_verdicts_keep_a_users_text_as_text():
    s = sp.Symbol("<script>$\\href{a}\x1b[31m")
    verdict = hd.verify(s**2, s)
    assert "<script" not in verdict._repr_html_()
    assert "\\href" not in verdict._repr_html_()
    assert "\x1b" not in str(verdict)
    assert json.loads(json.dumps(verdict.to_dict()))["status"] == "refuted"


def test_assert_proved():
    assert assert_proved(hd.tanh)
    with pytest.raises(AssertionError, match=r"(?s)gradient\[0\].*right +2\*x.*x = 1"):
        assert_proved(x**2, x)
    with pytest.raises(AssertionError, match="undecided"):
        assert_proved(hd.verify(lambda t: float(t), lambda t: 1))


def test_each_branch_for_accuracy_is_checked():
    def slope(t):
        return for_accuracy(t, lambda: t > 100, lambda: 3 * t, lambda: 2 * t)

    rule = Rule("square", lambda t: t * t, [slope], [[2]], arity=1, shipped=True)
    assert [m.entry for m in hd.verify(rule).mistakes] == ["gradient[0], as rearranged for floats"]


def test_a_series_must_be_that_of_its_formula():
    def coefficient(k):
        return sp.Rational((k + 1) % 2 * (-1) ** (k // 2), math.factorial(k + 1))

    assert (
        abs(math.sin(1) - sum(coefficient(k) for k in range(6)))
        < series_error(lambda t: hd.sin(t) / t, coefficient, 1, 6)
        < 0.01
    )
    assert series_error(lambda t: hd.cos(t) / t, coefficient, 1, 6) == math.inf
    slope = near_zero(hd.cos, coefficient, 1.0)
    assert (
        hd.verify(
            Rule("sine", hd.sin, [slope], [[lambda t: -hd.sin(t)]], arity=1, shipped=True)
        ).status
        == "undecided"
    )


@pytest.mark.parametrize("library", [hd, np, sp], ids=lambda m: m.__name__)
def test_a_defined_rule_works_on_every_field(library):
    softplus = hd.rule(
        "softplus",
        lambda t: library.log(1 + library.exp(t)),
        lambda t: 1 - library.exp(-softplus(t)),
    )
    assert softplus.verdict
    wanted = [math.log(2), 0.5, 0.25, 0, -0.125]
    for zero in (0.0, np.zeros(2), sp.S.Zero, mpmath.mpf(0)):
        got = [hd.derivative(softplus, zero, order) for order in range(5)]
        assert [float(np.ravel(g)[0]) for g in got] == pytest.approx(wanted)
    np.testing.assert_allclose(hd.hessian(lambda v: softplus(v).sum(), np.zeros(5)), np.eye(5) / 4)
    np.testing.assert_allclose(hd.compile(lambda v: softplus(v[0]), 1).hessian([0.0]), [[0.25]])


def test_a_rule_of_two_arguments():
    f = hd.rule("f", lambda a, b: a * np.exp(b), lambda a, b: [np.exp(b), a * np.exp(b)])
    for method in ("paper", "adjoint"):
        assert hd.hessian(lambda v: f(v[0], v[1]) + f(2, v).sum(), [3.0, 0.0], method=method)[
            1
        ].tolist() == [1, 5]


def test_a_refuted_rule_is_not_registered():
    with pytest.raises(hd.RefutedRuleError, match="sign is flipped") as caught:
        hd.rule("bad_cos", np.cos, np.sin)
    assert caught.value.verdict.status == "refuted"
    assert "bad_cos" not in DEFINED
    assert hd.derivative(hd.rule("bad_cos", np.cos, np.sin, verify=False), 1.0) == math.sin(1)
    assert hd.derivative(np.cos, 1.0) == -math.sin(1)


def test_an_opaque_rule_gets_evidence_only():
    with pytest.warns(hd.UnprovedRuleWarning, match="agree with central differences"):
        sine = hd.rule("opaque", lambda t: math.sin(float(t)), math.cos, lambda t: -math.sin(t))
    np.testing.assert_allclose(hd.derivative(sine, np.array([1.0, 2.0]), 2), -np.sin([1.0, 2.0]))
    assert "looks wrong" in hd.verify(math.sin, lambda t: 1.01 * math.cos(float(t))).evidence
    with pytest.warns(hd.UnprovedRuleWarning):
        hd.rule("dawsn", special.dawsn, lambda t: 1 - 2 * t * special.dawsn(t))
    assert hd.derivative(special.dawsn, 0.0, 3) == -4
    assert hd.verify(DEFINED["dawsn"]).status == "undecided"
    with pytest.raises(TypeError, match="dawsn"):
        hd.compile(lambda v: special.dawsn(v[0]), 1)


def test_a_rule_about_a_users_sympy_function():
    class Grow(sp.Function):
        _imp_ = staticmethod(lambda t: math.exp(2 * t))

        def fdiff(self, argindex=1):
            return 2 * self

    grow = hd.rule("grow", Grow, lambda t: 2 * Grow(t))
    assert "Grow" in grow.verdict.assumptions[0]
    assert hd.derivative(grow, 0.0, 3) == 8
    assert hd.derivative(grow, x, 2) == 4 * Grow(x)
    assert hd.verify(Grow, Grow).status != "proved"


def test_a_rule_warns_outside_its_region():
    size = hd.rule("size", abs, lambda t: 1, where=lambda t: t > 0)
    assert hd.derivative(size, np.array([1.0, 2.0])).tolist() == [1, 1]
    with pytest.warns(hd.DerivativeWarning, match="outside the region"):
        hd.derivative(size, -1.0)


def test_accuracy_finds_cancellation_and_needless_overflow():
    naive = hd.accuracy(hd.rule("naive", np.tanh, lambda t: 1 - np.tanh(t) ** 2))
    assert naive.worst > 1e12
    assert abs(naive.worst_point[0]) > 15
    assert naive.plot().get_ylabel().startswith("error")
    assert hd.accuracy(hd.rule("naive", np.arcsinh, lambda t: 1 / np.sqrt(1 + t * t))).worst > 1e12
    assert hd.accuracy(hd.rule("fine", np.sin, np.cos)).worst < 2


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_gradient_packed_with_numpy_is_right_on_arrays_of_every_length(size):
    r = hd.rule("packed", lambda x, y: x * x + 2 * y * y, lambda x, y: np.array([x, y]) * [2, 4])
    v = np.arange(1.0, 2 * size + 1)
    found = hd.gradient(lambda v: np.sum(r(v[:size], v[size:])), v)
    assert list(found) == [*(2 * v[:size]), *(4 * v[size:])]


def test_a_tiny_constant_does_not_hide_a_sum_over_entries():
    with pytest.warns(hd.UnprovedRuleWarning, match="affect each other"):
        hd.rule(
            "summed",
            lambda x, y: np.log(x * x + y * y + 1e-300),
            lambda x, y: [2 * u / (np.sum([x * x, y * y]) + 1e-300) for u in (x, y)],
        )


def test_a_compiled_hessian_warns_on_a_branch_of_the_gradient():
    r = hd.rule("square", lambda x: x * x, lambda x: np.where(x == 0, 0.0, 2 * x))
    compiled = hd.compile(lambda v: r(v[0]), 1)
    assert compiled.gradient([0.0])[0] == 0
    assert compiled.hessian([1.0])[0, 0] == 2
    with pytest.warns(match="one side"):
        compiled.hessian([0.0])
