"""How verdicts and their explanations read."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import hdsym as hd
from hdsym.verification.text import TextRule

x, y, p = sp.symbols("x y p", real=True)
n = sp.Symbol("n", integer=True)


def either(condition, a, b):
    return sp.Piecewise((a, condition), (b, True))


@pytest.mark.parametrize(
    ("verdict", "headline"),
    [
        (
            lambda: hd.verify(np.tanh, lambda x: 1 / np.cosh(x) ** 2),
            "proved: d/dx tanh x = 1/cosh² x, for all real x",
        ),
        (
            lambda: hd.verify(abs(x), 1, where=x > 1),
            "proved: d/dx |x| = 1, for all real x with x > 1",
        ),
        (
            lambda: hd.verify(x**3 + x, 3 * x**2 + 1, x),
            "refuted: d/dx (x³ + x) = 3·x² + 1 and d²/dx² (x³ + x) = x, for all real x",
        ),
        (
            lambda: hd.verify(n * sp.sqrt(x), n / 2 / sp.sqrt(x), variables=x),
            "proved: d/dx n·√x = n/(2·√x), for all real x and whole n in its domain",
        ),
        (
            lambda: hd.verify(x * y, [y, x], [[0, 1], [1, 0]]),
            "proved: the gradient and Hessian are the derivatives of x·y, for all real x, y",
        ),
        (
            lambda: hd.verify_overload(lambda a: (a[0] ** 2, 2 * a[0] * a[1]), x**2),
            "proved: this is an overload of x², for all real x",
        ),
        (
            lambda: hd.verify(lambda x: x * x / 2, lambda x: np.sqrt(x) ** 2),
            "refuted: d/dx x²/2 = (√x)², for all real x",
        ),
    ],
)
def test_the_headline_states_the_claim(verdict, headline):
    assert str(verdict()).partition("\n")[0] == headline


def test_two_close_numbers_are_told_apart():
    mistake = hd.verify(sp.sin(x), sp.cos(x) * (1 + sp.Rational(1, 10**10))).mistakes[0]
    with mp.workdps(30):
        assert mistake.true == mp.nstr(mp.cos(1), 12)
        assert mistake.claimed == mp.nstr(mp.cos(1) * (1 + mp.mpf(10) ** -10), 12)
    assert hd.verify(x, 1 - sp.exp(-1000 - x**2)).mistakes[0].claimed == "1 - 1.86734e-435"


def test_an_error_that_floats_cannot_show_says_so():
    assert "below float64's resolution" in hd.verify(x, 1 + sp.exp(-50 - x**2)).notes[0]
    assert not hd.verify(x, 1 + sp.exp(-20 - x**2)).notes


@pytest.mark.parametrize(
    "slope",
    [sp.cos(x) + x / 10**20, either((3 * x - 1) ** 2 < sp.Rational(1, 10**6), 0, sp.cos(x))],
)
def test_a_counterexample_can_be_replayed_on_floats(slope):
    point = hd.verify(sp.sin(x), slope).counterexample[x]
    assert sp.Rational(float(point)) == point
    assert abs(sp.lambdify(x, slope)(float(point)) - np.cos(float(point))) > 1e-9


def test_the_right_formula_holds_at_a_counterexample_on_a_border():
    square = x**2 + y**2
    value = either(square > 0, x * sp.sin(sp.sqrt(square)) / sp.sqrt(square), 0)
    mistake = hd.verify(value, [value.diff(x), value.diff(y)]).mistakes[0]
    assert (mistake.point, mistake.claimed, mistake.true) == ({x: 0, y: 0}, "0", "1")
    assert mistake.correct.subs(mistake.point) == 1


def test_an_explanation_has_every_case():
    text = str(
        hd.verify(
            sp.sqrt(abs(x)) + abs(x - 1), x / (2 * abs(x) ** 1.5) + sp.sign(x - 1), where=x > -5
        ).explain()
    )
    for line in (
        "If x < -5: nothing is claimed, since the condition excludes these points.",
        "the formula has no value",
        "the value has a corner, with the slope -1/2 on one side and 3/2 on the other",
        "the value is smooth. Formula and derivative both reduce to",
    ):
        assert line in text


def test_every_kind_of_verdict_explains_itself():
    assert "The truth there is -0.841471." in str(hd.verify(sp.cos(x), sp.sin(x)).explain())
    assert "left over" in str(hd.verify(x, sp.sign(x - sp.cos(x)) ** 2).explain())
    assert "Taylor" in str(hd.verify_theorem().explain())
    assert "“exp increases”" in str(
        hd.verify(abs(sp.exp(x) - 2), sp.exp(x) * sp.sign(x - sp.log(2))).explain()
    )


def test_an_explanation_is_typeset_and_keeps_text_as_text():
    assert r"\frac{d}{d x}" in hd.verify(abs(x), sp.sign(x)).explain()._repr_html_()
    s = sp.Symbol("<script>$\\href{a}\x1b[31m", real=True)
    for verdict in (hd.verify(abs(s), sp.sign(s)), hd.verify(abs(s), 1)):
        for html in (verdict._repr_html_(), verdict.explain()._repr_html_()):
            assert "<script" not in html
            assert "\\href" not in html
        assert "\x1b" not in str(verdict) + str(verdict.explain())


@pytest.mark.parametrize(
    ("value", "wrong", "at_zero"),
    [
        (lambda x: np.sign(x) * np.log1p(abs(x)), lambda x: 1 / (1 + x), 1),
        (lambda x: 1.0 if x == 0 else np.expm1(x) / x, lambda x: np.exp(x) / x, sp.S.Half),
        (lambda x: np.sign(x) * abs(x), lambda x: 2.0, 1),
    ],
)
def test_the_right_formula_holds_where_branches_meet(value, wrong, at_zero):
    verdict = hd.verify(value, wrong)
    ((x, _),) = verdict.counterexample.items()
    assert verdict.mistakes[0].correct.subs(x, 0) == at_zero and not verdict.notes


def test_a_right_formula_that_is_not_proved_says_so():
    verdict = hd.verify(lambda x, y: np.sign(x - y) * abs(x - y), lambda x, y: [2, -1])
    correct, point = verdict.mistakes[0].correct, dict.fromkeys(verdict.counterexample, 7)
    assert correct.subs(point) == 1 or "where branches meet" in verdict.notes[0]


def test_only_is_not_said_of_a_formula_that_is_right_just_beyond_zero():
    verdict = hd.verify(lambda x: np.maximum(x + 0.25, 0), lambda x: 1.0)
    assert verdict.mistakes[0].diagnosis == "it is right for x > 0, but not everywhere"


def test_a_special_case_of_the_right_formula_holds_for_every_tangent():
    verdict = hd.verify_overload(lambda h: (h[0], 2 * h[1]), lambda x: np.sign(x) * abs(x))
    x, tangent = verdict.counterexample
    assert verdict.mistakes[0].correct.subs({x: 0, tangent: 7}) == 7


def test_a_test_for_nan_keeps_its_meaning_in_a_verdict():
    verdict = hd.verify(lambda x: x * x, lambda x: 2 * np.nan_to_num(np.sqrt(x)) ** 2)
    (mistake,), (x,) = verdict.mistakes, verdict.counterexample
    assert (mistake.claimed, mistake.true, verdict.notes) == ("0", "-2", [])
    assert [mistake.formula.subs(x, q) for q in (-4, 4)] == [0, 8]
    correct = hd.verify(lambda x: np.nan_to_num(np.sqrt(x)), lambda x: 1.0).mistakes[0].correct
    assert [correct.subs(x, q) for q in (-4, 4)] == [0, sp.Rational(1, 4)]


def test_a_letter_that_was_read_as_a_constant_is_named():
    with pytest.raises(ValueError, match="I was read as the imaginary unit"):
        TextRule({"value": "I^2*R", "gradient": "I^2", "variables": "R"}).verify()
    kepler = TextRule({"value": "E - e*sin(E)", "gradient": "-sin(E)", "variables": "e"})
    assert "Euler's number" in kepler.verify().notes[0]


def test_a_comparison_with_infinity_needs_a_value():
    x = sp.Symbol("x")
    assert hd.verify(x, sp.sign(x) + sp.Heaviside(-x, 1), where=sp.Lt(sp.sqrt(x), sp.oo))


def test_nan_in_text_is_no_value():
    assert TextRule({"value": "where(x > 0, log(x), nan)", "gradient": "1/x"}).verify()


def test_a_jacobian_names_its_domain():
    verdict = hd.verify(lambda x: [np.log(x), x * x], lambda x: [1 / x, 2 * abs(x)])
    assert verdict and "in their common domain" in verdict.claim
