import math

import numpy as np
import pytest

import hdsym as hd
from hdsym.fields import ZERO
from hdsym.rules import Rule
from hdsym.theorem import indices, laws
from hdsym.theorem import recursion as theorem

DIMENSIONS = [(1, 1), (2, 3), (3, 2), (None, None)]


@pytest.mark.parametrize(("n", "k"), DIMENSIONS)
def test_theorem_holds(n, k):
    verdict = hd.verify_theorem(n, k)
    assert verdict
    assert any("δδz" in step for step in verdict.steps)
    assert any("dual of duals" in step for step in verdict.steps)


class Altered:
    def __init__(self, perturbed, alter):
        self.items = lambda: ((i, alter(*parts)) for i, parts in perturbed.items())


MUTATIONS = {
    "dropped δδx": lambda x, dx1, dx2, ddx: (x, dx1, dx2, ZERO),
    "δx₁ twice": lambda x, dx1, dx2, ddx: (x, dx1, dx1, ddx),
}


@pytest.mark.parametrize(("n", "k"), DIMENSIONS)
@pytest.mark.parametrize("name", MUTATIONS)
def test_theorem_fails_for_a_mutated_chain_rule(name, n, k, monkeypatch):
    chain = hd.HyperDual._chain
    monkeypatch.setattr(
        hd.HyperDual,
        "_chain",
        staticmethod(lambda rule, x, y, p: chain(rule, x, y, Altered(p, MUTATIONS[name]))),
    )
    verdict = hd.verify_theorem(n, k)
    assert verdict.status == "refuted"
    mistake = verdict.mistakes[0]
    assert (mistake.formula - mistake.correct).subs(verdict.counterexample) != 0
    assert indices.by_overloading(None) != indices.by_taylor()


def test_theorem_fails_for_a_transposed_jacobian(monkeypatch):
    gs = theorem.inner_functions(2, 2)
    transposed = [
        Rule(g.name, g.formula, [other.slopes[a] for other in gs], g.curvatures, arity=2)
        for a, g in enumerate(gs)
    ]
    with monkeypatch.context() as patch:
        patch.setattr(theorem, "inner_functions", lambda n, k: transposed)
        assert hd.verify_theorem(2, 2).status == "refuted"
    monkeypatch.setattr(indices, "jacobian_entry", lambda a, i: indices.G1[i, a])
    assert "δz₁ is off" in hd.verify_theorem().leftover[0]


def test_the_laws_notice_a_wrong_product(monkeypatch):
    monkeypatch.setattr(
        hd.HyperDual,
        "__mul__",
        lambda a, b: hd.HyperDual(*(p * q for p, q in zip(a.parts, b.parts, strict=True))),
    )
    assert not all(holds for _, holds in laws.laws(theorem.arbitrary("g", 2)))


@pytest.mark.parametrize("size", [0, -1, 1.5, "2", 100])
def test_bad_dimensions(size):
    with pytest.raises(ValueError, match="whole number"):
        hd.verify_theorem(size, 1)


def definition(g, x, sign=1, factor=1):
    curved = factor * g.hessian(x[1], x[2])
    return g.value, sign * g.gradient(x[1]), sign * g.gradient(x[2]), curved + g.gradient(x[3])


@pytest.mark.parametrize("sizes", [(), (1, 1), (2, 3)])
def test_a_single_application_must_follow_the_definition(sizes):
    verdict = hd.verify_theorem(*sizes, overload=lambda g, x: definition(g, x, sign=-1))
    assert [m.entry for m in verdict.mistakes] == ["δy₁", "δy₂"]


def test_floats_in_an_overload_are_read_exactly():
    assert hd.verify_theorem(overload=lambda g, x: definition(g, x, factor=1.0))
    assert hd.verify_theorem(overload=lambda g, x: definition(g, x, factor=0.5)).status == "refuted"
    rounded = hd.verify_theorem(overload=lambda g, x: definition(g, x, factor=0.1 * 3 / 0.3))
    assert rounded.status == "undecided"


def test_an_overload_that_is_not_read_for_certain_is_undecided():
    def branching(g, x):
        return definition(g, x, factor=0 if g.value == 0 else 1)

    assert "branch" in hd.verify_theorem(overload=branching).leftover[0]
    signed = hd.verify_theorem(
        overload=lambda g, x: definition(g, x, factor=abs(g.value) / g.value)
    )
    assert signed.status == "undecided"


def test_a_length_may_be_tested_but_no_value():
    def hidden(g, x):
        return definition(g, x, factor=0 if len(x) == 4 and g.value == 0 else 1)

    # pytest rewrites an assert, so the guard is compiled as Python would.
    names = {"definition": definition}
    exec("def guarded(g, x):\n assert len(x) == 4\n return definition(g, x)", names)
    assert hd.verify_theorem(overload=names["guarded"])
    assert hd.verify_theorem(overload=lambda g, x: definition(g, x) if len(x) == 4 else None)
    assert hd.verify_theorem(overload=hidden).status == "undecided"


@pytest.mark.parametrize("function", [math.sin, np.sin, np.isnan, int, lambda y: np.hypot(y, 1)])
def test_a_function_of_floats_in_an_overload_is_undecided(function):
    verdict = hd.verify_theorem(overload=lambda g, x: definition(g, x, factor=function(g.value)))
    assert "floats only" in verdict.leftover[0]


@pytest.mark.parametrize(
    "factor",
    [
        lambda g, x: int(any(x[3])),
        lambda g, x: 1 - (not g.value),
        lambda g, x: np.where(np.any(x[3]), 1, 0).item(),
        lambda g, x: 1 - int(bool(g.value.is_zero)),
    ],
)
def test_a_test_for_zero_without_an_if_is_not_proved(factor):
    def overload(g, x):
        curvature = factor(g, x) * g.hessian(x[1], x[2])
        return g.value, g.gradient(x[1]), g.gradient(x[2]), g.gradient(x[3]) + curvature

    assert "cannot be followed" in hd.verify_theorem(2, 2, overload=overload).leftover[0]
