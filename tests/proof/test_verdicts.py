"""Hard identities and traps. Each line in rules/ is: value ; gradient ; Hessian ; options."""

from pathlib import Path

import pytest

from hdsym.cli.verify import split_entries
from hdsym.verification.text import TextRule


def lines(name):
    return (Path(__file__).parent / "rules" / f"{name}.txt").read_text().splitlines()


def verdict_of(line):
    value, gradient, hessian, *options = (piece.strip() for piece in (line + " ; ").split(";"))
    fields = dict(option.split("=", 1) for option in options if option)
    rule = {"value": value, "gradient": split_entries(gradient), "hessian": hessian or None}
    return TextRule(rule | fields, 60).verify()


@pytest.mark.parametrize("line", lines("right"))
def test_right_rule_is_proved(line):
    verdict = verdict_of(line)
    assert verdict.status == "proved", verdict


@pytest.mark.parametrize("line", lines("wrong"))
def test_wrong_rule_is_refuted(line):
    verdict = verdict_of(line)
    assert verdict.status == "refuted", verdict


@pytest.mark.parametrize("line", lines("right-but-hard"))
def test_right_rule_beyond_reach_is_not_refuted(line):
    assert verdict_of(line).status != "refuted"


@pytest.mark.parametrize("line", lines("wrong-but-hard"))
def test_rule_that_is_off_only_at_a_point_without_a_formula_is_not_proved(line):
    assert verdict_of(line).status != "proved"
