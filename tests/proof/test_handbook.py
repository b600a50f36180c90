"""Rules as the handbooks give them. The lines of rules/handbook.txt are as in test_verdicts.py."""

from pathlib import Path

import pytest

from hdsym.proof.clock import Clock
from hdsym.proof.decide import decide
from hdsym.verification.text import TextRule

LINES = (Path(__file__).parent / "rules/handbook.txt").read_text().splitlines()


def fields_of(line):
    value, gradient, _, *options = (piece.strip() for piece in (line + " ; ").split(";"))
    return {"value": value, "gradient": gradient} | dict(o.split("=", 1) for o in options if o)


@pytest.mark.parametrize("line", LINES)
def test_it_is_proved_with_nothing_assumed(line):
    verdict = TextRule(fields_of(line), 60).verify()
    assert verdict.status == "proved", verdict
    assert not verdict.assumptions
    assert "Proved" in str(verdict.explain())


@pytest.mark.parametrize("line", LINES)
def test_a_mutant_is_refuted(line):
    fields = fields_of(line)
    fields["gradient"] = f"({fields['gradient']})*(1 + 10^-20)"
    assert TextRule(fields, 60).verify().status == "refuted"


@pytest.mark.parametrize("line", LINES)
def test_the_kernel_alone_keeps_a_mutant_from_a_proof(line):
    fields = fields_of(line)
    fields["gradient"] = f"-({fields['gradient']})"
    rule = TextRule(fields)
    claim = rule.problem.claim(rule.value, rule.goals, rule.where)
    assert not decide(claim, Clock(3), sampling=False, most_cases=60).proved


@pytest.mark.parametrize(
    ("value", "gradient"),
    [
        ("betainc(1, 0, p, x)", "1/abs(1 - x)"),
        ("betainc(2, -1, p, x)", "where(x > 1, 77, x/(1 - x)^2)"),
        ("x*beta(2, b)", "beta(2, b) + where(b == -3, 1, 0)"),
        ("expn(-1/2, x)", "7"),
        ("kn(3/2, x)", "-(kv(1/2, x) + kv(5/2, x))/2"),
        ("scipy.special.yn(n, x)", "(yv(n - 1, x) - yv(n + 1, x))/2"),
    ],
)
def test_a_rule_that_is_right_by_another_convention_is_not_proved(value, gradient):
    assert not TextRule({"value": value, "gradient": gradient, "variables": "x"}, 3).verify()


def test_scipys_polygamma_has_whole_orders():
    rule = {"value": "special.polygamma(2, x)", "gradient": "special.polygamma(3, x)"}
    assert TextRule(rule).verify()
    rule = {"value": "special.polygamma(1/2, x)", "gradient": "special.polygamma(3/2, x)"}
    with pytest.raises(ValueError, match="the domain is empty"):
        TextRule(rule).verify()


def test_a_rule_for_whole_orders_is_wrong_for_others():
    rule = {"value": "besselj(-n, x)", "variables": "x", "where": "x > 0"}
    rule["gradient"] = "cos(pi*n)*(besselj(n - 1, x) - besselj(n + 1, x))/2"
    assert TextRule(rule | {"integers": ["n"]}, 60).verify().status == "proved"
    assert TextRule(rule, 60).verify().status == "refuted"


@pytest.mark.parametrize("other", [3, True, "2, 3", {"a": 1}, ["x"]])
def test_a_field_named_integers_that_means_something_else_does_no_harm(other):
    verdict = TextRule({"value": "x^2", "gradient": "2*x", "variables": "x", "integers": other})
    assert verdict.verify().status == "proved"
    assert verdict.verify().notes


@pytest.mark.parametrize("name", ["y0", "k1", "kv", "rf", "jn", "E1", "Li", "hyper", "legendre"])
@pytest.mark.parametrize("declared", [False, True])
def test_the_name_of_a_handbook_function_is_free_to_be_a_variable(name, declared):
    fields = {"variables": name} if declared else {}
    assert TextRule({"value": f"{name}^2", "gradient": f"2*{name}"} | fields).verify()


@pytest.mark.parametrize(
    ("value", "elsewhere", "at_zero"),
    [
        ("Si(x)", "sin(x)/x", "1"),
        ("polylog(2, x)", "-log(1 - x)/x", "1"),
        ("elliptic_k(x)", "(elliptic_e(x) - (1 - x)*elliptic_k(x))/(2*x*(1 - x))", "pi/8"),
        ("elliptic_e(x)", "(elliptic_e(x) - elliptic_k(x))/(2*x)", "-pi/8"),
        ("jn(1, x)", "jn(0, x) - 2*jn(1, x)/x", "1/3"),
    ],
)
def test_a_guard_at_a_removable_point_is_decided(value, elsewhere, at_zero):
    def verdict(guard):
        return TextRule(
            {"value": value, "gradient": f"where(x == 0, {guard}, {elsewhere})"}
        ).verify()

    assert verdict(at_zero)
    assert list(verdict("0").counterexample.values()) == [0]


def test_a_pole_gets_no_series_at_zero():
    value = "where(x == 0, 1, x*jn(-1, x))"  # which is cos x
    assert not TextRule({"value": value, "gradient": "where(x == 0, 7, -sin(x))"}, 3).verify()
