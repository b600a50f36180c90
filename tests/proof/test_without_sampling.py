"""With no search for counterexamples, nothing but the kernel keeps a wrong rule from a proof.

Each rule is first proved as it is, so that only the planted mistake can stand in the way.
"""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hdsym.proof.clock import Clock
from hdsym.proof.decide import decide
from hdsym.verification.text import TextRule

# These are smooth wherever a mistake is planted below.
RULES = [
    ("x^3*p + y", "3*x^2*p"),
    ("exp(x)*y", "exp(x)*y"),
    ("atan(x) + p", "1/(1 + x^2)"),
    ("sqrt(1 + x^2 + y^2)", "x/sqrt(1 + x^2 + y^2)"),
    ("x*abs(x)", "2*abs(x)"),
    ("max(x, 0) + log(1 + exp(-abs(x)))", "1/(1 + exp(-x))"),
    ("sinc(x)", "where(x == 0, 0, cos(x)/x - sin(x)/x^2)"),
]
small = st.integers(2, 9)
rationals = st.fractions(-50, 50, max_denominator=40).map(lambda q: f"({q})")


def texts(template, *parts):
    return st.tuples(*parts).map(lambda numbers: template.format(*numbers))


# Each of these is 0 somewhere, on a set of the named kind.
ZEROS = {
    "a rational point": texts("x - {}", rationals) | st.just("x"),
    "an algebraic point": texts("x^2 - {}", small)
    | texts("x^3 + x - {}", small)
    | texts("x - sqrt({})", small),
    "a transcendental point": texts("exp(x) - {}", small)
    | texts("x - cos({})", small)
    | texts("x - {}*pi", rationals)
    | texts("x - cos(x)/{}", small),
    "a point of the plane": texts("(x - {})^2 + (y - {})^2", rationals, rationals)
    | texts("abs(x) + abs(y - {})", rationals),
    "a narrow, far interval": texts("max(abs(x - 10^{}) - 10^-{}, 0)", small, small)
    | texts("floor(1000*x) - {}*10^6", small),
    "a curve": texts("y - x^{}", small)
    | texts("x^2 + y^2 - {}", small)
    | texts("x*y - {}", small)
    | texts("y - sin({}*x)", small),
    "the integers": texts("x/{0} - floor(x/{0})", small)
    | st.sampled_from(["sin(pi*x)", "ceiling(x) - floor(x)", "1 + cos(pi*x)"]),
    "one value of a parameter": texts("p - {}", rationals)
    | texts("p^2 - {}", small)
    | st.just("1 + cos(p)"),
}
MISTAKES = [
    "where({u} == 0, {right} + 1, {right})",
    "{right} + 1 - sign({u})^2",
    "{right} + 0^abs({u})",
    (
        "where({u} > 0, {right}, 0) + where({u} < 0, {right}, 0) + "
        "where({u} >= 0 and {u} <= 0, {right} - 1/10^30, 0)"
    ),
]


def found(value, gradient):
    rule = TextRule({"value": value, "gradient": gradient, "variables": "x", "parameters": "p y"})
    claim = rule.problem.claim(rule.value, rule.goals, rule.where)
    return decide(claim, Clock(20), sampling=False, most_cases=150)


@pytest.mark.parametrize(("value", "gradient"), RULES)
@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_rule_is_proved_if_the_mistake_is_nowhere(value, gradient, mistake):
    assert found(value, mistake.format(u="(1 + x^2)", right=f"({gradient})")).proved


@pytest.mark.parametrize("kind", ZEROS)
@settings(max_examples=14)
@given(data=st.data())
def test_a_rule_that_is_wrong_on_a_small_set_is_never_proved(kind, data):
    (value, gradient), u = data.draw(st.sampled_from(RULES)), data.draw(ZEROS[kind])
    wrong = data.draw(st.sampled_from(MISTAKES)).format(u=f"({u})", right=f"({gradient})")
    result = found(value, wrong)
    assert not result.proved
    assert not result.empty
    assert result.gaps


@pytest.mark.parametrize("kind", ZEROS)
@settings(max_examples=6)
@given(data=st.data())
def test_a_kink_that_closes_excuses_nothing(kind, data):
    """u·|u| is differentiable where u = 0, so a special case there has to be right."""
    u = data.draw(
        ZEROS[kind].filter(lambda text: not any(f in text for f in ("floor", "abs")))
        if "interval" not in kind
        else st.just("x - 10^9")
    )
    assert not found(f"x + ({u})*abs({u}) - max({u}, 0)^2 + min({u}, 0)^2", f"sign({u})^2").proved
