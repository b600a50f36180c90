"""The kernel accepts what the search built, and rejects it once it is damaged."""

import contextlib
import dataclasses
import functools
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hdsym.kernel import checker
from hdsym.kernel.case import Layout, in_new_case
from hdsym.kernel.certificate import (
    ByConstancy,
    ByGoal,
    ByLaw,
    BySign,
    ByZero,
    Certificate,
    Claim,
    Empty,
    Equal,
    Goal,
    Kink,
    Limit,
    Outside,
    Point,
    Pole,
)
from hdsym.kernel.table import TABLE, Unknown, absolute, floor, log, sign, sqrt
from hdsym.kernel.terms import IMAGINARY, NIL, ONE, POSITIVE, UNDEFINED, equal, symbol, where
from hdsym.proof.clock import Clock
from hdsym.proof.decide import decide
from hdsym.verification.summary import nodes
from hdsym.verification.text import TextRule

x, y = symbol("x"), symbol("y")
RULES = [
    {"value": "abs(x)", "gradient": "sign(x)"},
    {"value": "sqrt(x*y)", "gradient": "y/(2*sqrt(x*y))", "variables": "x"},
    {"value": "x*abs(x)", "gradient": "2*abs(x)", "hessian": "2*sign(x)"},
    {"value": "abs(exp(x) - 2)", "gradient": "exp(x)*sign(x - log(2))"},
    {"value": "sqrt(x + 2*sqrt(x) + 1)", "gradient": "1/(2*sqrt(x))"},
    {"value": "abs(x - y)", "gradient": "1", "variables": "x", "where": "x > 2*y and y > 0"},
    {"value": "log(x^2)/2", "gradient": "(x - 1)/(x^2 - x)"},
]


def tick():
    pass


@functools.cache
def proof_of(k):
    rule = TextRule(RULES[k])
    return decide(rule.problem.claim(rule.value, rule.goals, rule.where), Clock(60)).proved


def accepts(proof, **changes):
    try:
        certificate = dataclasses.replace(proof.certificate, **changes)
        return bool(checker.prove(proof.claim, certificate, proof.example, tick))
    except Unknown:
        return False


def with_node(tree, old, new):
    if tree is old:
        return new
    inner = {
        k: v for k, v in vars(tree).items() if dataclasses.is_dataclass(v) and not hasattr(v, "op")
    }
    return dataclasses.replace(tree, **{k: with_node(v, old, new) for k, v in inner.items()})


def damaged(node):
    """Ways to damage a node that always matter."""
    if isinstance(node, BySign):
        yield from (
            dataclasses.replace(node, **{child: None}) for child in ("negative", "zero", "positive")
        )
        yield dataclasses.replace(node, term=node.term + Fraction(1, 7))
        yield dataclasses.replace(node, term=node.term / (x - 5))
        yield dataclasses.replace(node, term=IMAGINARY * node.term)
    if isinstance(node, ByZero):
        yield from (node.other, node.zero, dataclasses.replace(node, zero=None))
    if isinstance(node, ByGoal):
        yield dataclasses.replace(node, others=None)
    if isinstance(node, ByLaw):
        yield from (
            dataclasses.replace(node, law="wishful thinking"),
            dataclasses.replace(node, args=(x, x + 1)),
        )
    if isinstance(node, Pole):
        yield from (Pole(node.zero + 1, node.by), Pole(NIL, node.by), Pole(node.zero, ()), Equal())
    if isinstance(node, Kink):
        yield dataclasses.replace(node, direction=dict.fromkeys(node.direction, NIL))
        yield dataclasses.replace(node, kind="jump")
    if isinstance(node, Equal):
        yield from (
            Empty(x),
            Outside("value"),
            Outside("where"),
            Pole(NIL, (x,)),
            Kink({x: ONE}, 2, "corner"),
        )
        yield from (Kink({x: ONE}, 2, ""), Equal(2, 3), dataclasses.replace(node, factor=NIL))
        yield from [Equal(node.side, node.depth)] * (node.factor is not ONE)
        yield from [Equal()] * bool(node.side)


@pytest.mark.parametrize("k", range(len(RULES)))
def test_a_damaged_tree_is_rejected(k):
    proof = proof_of(k)
    tree = proof.certificate.tree
    assert accepts(proof)
    trees = [
        (node, new, with_node(tree, node, new)) for _, node in nodes(tree) for new in damaged(node)
    ]
    assert len(trees) > 10
    assert not [(node, new) for node, new, tree in trees if accepts(proof, tree=tree)]


def proof_with(kind, **fields):
    rule = TextRule(fields)
    proof = decide(rule.problem.claim(rule.value, rule.goals, rule.where), Clock(60)).proved
    assert accepts(proof)
    return proof, next(n for _, n in nodes(proof.certificate.tree) if isinstance(n, kind))


def test_a_damaged_step_of_constancy_is_rejected():
    value = "x*(polylog(2, x) + polylog(2, 1 - x) + log(x)*log(1 - x))"
    proof, node = proof_with(ByConstancy, value=value, gradient="pi^2/6", where="0 < x and x < 1")
    step, anchor = node.step, node.step.anchor
    steps = [
        dataclasses.replace(step, **change)
        for change in (
            {"term": step.term + 1},  # as flat, but not 0
            {"term": step.term + (x - anchor)},  # 0 at the anchor, but not flat
            {"low": anchor - Fraction(1, 100)},
            {"high": anchor + Fraction(1, 100)},
            {"low": -1},
            {"high": 2},
            {"anchor": Fraction(2)},
            {"variable": y},
        )
    ]
    nothing = Certificate(Outside("value"), frozenset())
    others = [{"step": s} for s in steps] + [{"flat": nothing}, {"start": nothing}]
    for change in others:
        tree = with_node(proof.certificate.tree, node, dataclasses.replace(node, **change))
        assert not accepts(proof, tree=tree), change


@pytest.mark.parametrize(
    ("formula", "leaf"),
    [
        (where(equal(x, 0), 1, 2 * x), Limit(x, (x,))),  # not continuous
        (2 * x + 1 - sign(x) ** 2, Limit(x, (x,))),
        (where(equal(y, 0), 1, 2 * x), Limit(y, (y,))),  # thin only in a parameter
        (where(equal(y, 0), 1, 2 * x), Limit(y, (x,))),
        (where(equal(y, 0), 1, 2 * x), Limit(NIL, (x,))),
    ],
)
def test_continuity_excuses_no_special_case(formula, leaf):
    def proves(formula, leaf, u):
        tree = BySign(u, Equal(), leaf, Equal())
        example = Point(dict.fromkeys({x, *formula.symbols}, ONE))
        return checker.prove(
            claim_of(x * x, formula), Certificate(tree, frozenset()), example, tick
        )

    assert proves(2 * x, Limit(x, (x,)), x)
    with pytest.raises(Unknown):
        proves(formula, leaf, y if y in formula.symbols else x)


def test_each_rewrite_must_be_listed():
    proof = proof_of(3)
    for rewrite in ("exp", "log of exp"):
        assert not accepts(proof, rewrites=proof.certificate.rewrites - {rewrite} - {"exp"})
    assert not accepts(proof, rewrites=frozenset())


def test_the_witness_of_an_empty_case_is_checked():
    """x > y, y > 2x and x > 0 add up to 0 > 0."""

    def accepts_witness(witness):
        def job(case):
            for fact in (x - y, y - 2 * x, x):
                case.assume(fact, POSITIVE)
            checker.check_leaf(claim_of(x, NIL), case, Empty(witness), [])
            return True

        with contextlib.suppress(Unknown):
            return in_new_case(job, Layout(), tick)

    assert accepts_witness((x - y) + (y - 2 * x) + x)
    assert not accepts_witness(2 * (x - y) + (y - 2 * x) * 0 + 1)
    assert not accepts_witness((x - y) + -1 * (x - y))


LEAVES = st.sampled_from(
    [
        Empty(x),
        Empty(x * x),
        Outside("value"),
        Outside("where"),
        Pole(x, (x,)),
        Equal(),
        Equal(1, 2),
        Equal(-1, 2),
    ]
    + [Kink({x: ONE}, 2, kind) for kind in ("edge", "jump", "cusp", "corner")]
)
TERMS = st.sampled_from([x, x - 1, x * x, 1 / x, log(x), sqrt(x), IMAGINARY * x, x / x, NIL])
TREES = st.recursive(
    LEAVES,
    lambda t: st.builds(BySign, TERMS, t, t, t) | st.builds(ByZero, TERMS, t, t),
    max_leaves=6,
)


def claim_of(value, formula, variables=(x,), **options):
    return Claim(value, variables, (Goal("slope", formula, ((ONE, variables[:1]),)),), **options)


@settings(max_examples=300)
@given(TREES, TERMS)
def test_no_tree_proves_a_rule_that_is_wrong_at_one_point(middle, term):
    claim = claim_of(x * absolute(x), where(equal(x, 0), 1, 2 * absolute(x)))
    for tree in (
        BySign(x, Equal(), middle, Equal()),
        ByZero(term, middle, BySign(x, Equal(), middle, Equal())),
    ):
        with pytest.raises(Unknown):
            checker.prove(
                claim, Certificate(tree, frozenset(["log", "root", "exp"])), Point({x: ONE}), tick
            )


def test_a_proof_needs_an_example():
    claim = claim_of(x, ONE, where=x * x < 0)
    with pytest.raises(checker.NoExample):
        checker.prove(claim, Certificate(Equal(), frozenset()), Point({x: ONE}), tick)
    with pytest.raises(Unknown):
        checker.prove_empty(claim_of(x, ONE), Certificate(Equal(), frozenset()), tick)


@pytest.mark.parametrize(
    ("claim", "values"),
    [
        (claim_of(x * x, 2 * x), {x: 1}),
        (claim_of(x * x, x, where=x > 1), {x: 1}),
        (claim_of(sqrt(x), NIL), {x: -1}),
        (claim_of(absolute(x), 5 * ONE), {x: 0}),
        (claim_of(x * x, 2 * x * x / x), {x: 0}),  # a pole
        (claim_of(x * x, 2 * x * y / y), {x: 1, y: 0}),
        (claim_of(x * x, x), {x: IMAGINARY}),
        (claim_of(x + floor(y), NIL, (x, y)), {x: 1, y: 1}),
        (
            claim_of(x * symbol("n", integer=True), NIL),
            {x: 1, symbol("n", integer=True): Fraction(1, 2)},
        ),
        # Each has a derivative in every direction, but none is differentiable.
        (
            claim_of(where(x * x + y * y > 0, x * y * y / (x * x + y * y), 0), ONE, (x, y)),
            {x: 0, y: 0},
        ),
        (claim_of(where((y > x * x) & (y < 2 * x * x), sign(x), 0), ONE, (x, y)), {x: 0, y: 0}),
        (
            claim_of(where(x**4 + y * y > 0, x**3 * y / (x**4 + y * y), 0), ONE, (x, y)),
            {x: 0, y: 0},
        ),
    ],
)
def test_a_point_that_is_no_counterexample_is_rejected(claim, values):
    for across in [(), claim.variables, *zip(claim.variables)]:
        with pytest.raises(Unknown):
            checker.refute(
                claim, claim.goals[0], Point({s: ONE * q for s, q in values.items()}, across), tick
            )


@pytest.mark.parametrize(
    "leaf",
    [
        Pole(TABLE["besselj"](x, 0), (x,)),  # which is 0 for every x > 0
        ByZero(
            x + IMAGINARY,
            Pole(x + IMAGINARY, (x,)),
            Pole(absolute(x + IMAGINARY) ** 2 - x**2 - 1, (x,)),
        ),
    ],
)
def test_a_witness_that_is_zero_everywhere_does_not_make_a_half_line_thin(leaf):
    claim = claim_of(x * x, where(x <= 1, 2 * x, UNDEFINED))
    certificate = Certificate(BySign(x - 1, Equal(), Equal(), leaf), frozenset(["root", "bessel"]))
    with pytest.raises(Unknown, match="constant|no derivative"):
        checker.prove(claim, certificate, Point({x: NIL}), tick)
