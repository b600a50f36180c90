"""Large numbers end in a verdict. `benchmarks/limits.py` measures how soon, and in what memory."""

import json
import pickle

import pytest
import sympy as sp

import hdsym as hd
from hdsym.cli import main
from hdsym.proof import prover

x = sp.Symbol("x", real=True)


def either(condition, a, b):
    return sp.Piecewise((a, condition), (b, True), evaluate=False)


@pytest.mark.parametrize(
    ("value", "slope", "threshold"),
    [
        (sp.zeta(x), sp.Derivative(sp.zeta(x), x), 8),
        (sp.gamma(x), sp.gamma(x) * sp.polygamma(0, x), 7),
        (x**9999, 9999 * x**9998, 4500),
    ],
    ids=["zeta", "gamma", "power"],
)
def test_a_mistake_beyond_a_huge_threshold(value, slope, threshold):
    verdict = hd.verify(value, either(x > sp.Integer(10) ** threshold, 0, slope), timeout=5)
    assert verdict.status != "proved"
    assert "failed" not in str(verdict) + verdict._repr_html_() + str(verdict.explain())
    assert json.loads(json.dumps(verdict.to_dict()))["status"] == verdict.status


def test_a_graph_that_is_exponentially_long_when_written_out():
    def value(t):
        for _ in range(40):
            t = t * t + t
        return t

    verdict = hd.verify(value, lambda t: 1.0, timeout=5)
    assert verdict.status == "refuted"
    assert len(str(verdict) + verdict._repr_html_() + json.dumps(verdict.to_dict())) < 10_000


def test_a_formula_that_is_nested_too_deeply():
    def value(t):
        for _ in range(5000):
            t = t + 1
        return t

    assert "nested too deeply" in str(hd.verify(value, lambda t: 1))


def test_a_failure_of_the_verifier_is_undecided(monkeypatch, capsys):
    monkeypatch.setattr(prover.Prover, "run", lambda self: {}[0])
    assert "KeyError" in hd.verify(x, 1).leftover[0]
    assert main(["verify", "--value", "x", "--gradient", "1"]) == 3


def test_a_failure_of_the_command_is_no_refutation(monkeypatch, capsys):
    monkeypatch.setattr("hdsym.cli.verify.run", lambda options: {}[0])
    assert main(["verify", "--value", "x", "--gradient", "1"]) == 2
    assert "KeyError" in capsys.readouterr().err


def test_a_verdict_can_be_pickled():
    for verdict in (hd.verify(x**2, 2 * x), hd.verify(x**2, x)):
        assert str(pickle.loads(pickle.dumps(verdict))) == str(verdict)


def test_a_formula_that_is_exponentially_long_when_written_out():
    e = x
    for _ in range(40):
        e = sp.Mul(4, e, sp.Add(1, sp.Mul(-1, e, evaluate=False), evaluate=False), evaluate=False)
    assert "time limit" in hd.verify(e, x, variables=[x], timeout=0.5).leftover[0]


def test_a_formula_too_deep_to_print():
    e = x
    for _ in range(1500):
        e = sp.sin(e, evaluate=False)
    assert "nested too deeply" in repr(hd.verify(e, x))
