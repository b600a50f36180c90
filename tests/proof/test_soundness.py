"""Random rules and mutations of them, judged by mpmath's numerical derivatives."""

import functools

import mpmath as mp
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import hdsym as hd

x = sp.Symbol("x", real=True)
HALF = sp.S.Half
UNARY = [
    *(sp.sqrt, sp.exp, sp.log, sp.sin, sp.cos, sp.tanh, sp.atan, sp.asin, sp.acosh, sp.Abs),
    lambda u: sp.sqrt(1 + sp.sqrt(u)),
    lambda u: sp.sqrt(sp.expand(u**2)),
    lambda u: (u**2) ** sp.Rational(1, 3),
    lambda u: (u**HALF) ** 3,
    lambda u: sp.log(u * (x + 2)),
    lambda u: sp.acos(sp.cos(u)),
    lambda u: sp.atan(1 / u),
    lambda u: 1 / u,
    lambda u: u * sp.Abs(u),
]
BINARY = [
    *(sp.Add, sp.Mul, sp.Max),
    lambda u, v: u - v,
    lambda u, v: sp.Piecewise((u, x > HALF), (v, True)),
    lambda u, v: sp.Piecewise((u, x**2 < 2), (v, True)),
]
# Some of these change a formula only on part of the line, or not at all.
MUTATIONS = [
    lambda e: -e,
    lambda e: e + x / 10**12,
    lambda e: e.replace(sp.sign, lambda u: sp.S.One),
    lambda e: e.replace(sp.Abs, lambda u: u),
    lambda e: e.subs(x, sp.Abs(x)),
    lambda e: sp.Abs(e),
    lambda e: sp.powdenest(e.subs(x, sp.Dummy()), force=True).replace(
        lambda s: s.is_Dummy, lambda s: x
    ),
    lambda e: sp.expand_log(e, force=True),
    lambda e: sp.Piecewise((e, x < 3), (e + 1, True)),
    lambda e: sp.Piecewise((e + 1, sp.Eq(x, sp.Rational(5, 7))), (e, True)),
    sp.together,
]
leaves = st.sampled_from([x, x - 1, 2 * x + 1, -x, x**2 - 2, x / 3, 1 - x**2])
recipes = st.recursive(
    leaves,
    lambda inner: (
        st.tuples(st.sampled_from(UNARY), inner) | st.tuples(st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=3,
)
POINTS = [
    sp.Rational(k, 7) for k in (-52, -23, -12, -9, -5, -2, -1, 1, 2, 3, 5, 6, 8, 11, 17, 24, 61)
]


def built(recipe, depth=3):
    if not isinstance(recipe, tuple):
        return recipe
    return recipe[0](*(built(part, depth - 1) for part in recipe[1:])) if depth else x


@functools.cache
def in_mpmath(function, count):
    names = sp.symbols(f"a:{count}", real=True)
    return sp.lambdify(names, function(*names), "mpmath")


@functools.cache
def as_function(e):
    return sp.lambdify(x, e, "mpmath")


def real_value(e, t):
    """`e` at t, or None if some subterm that is needed is not a real number."""
    if isinstance(e, sp.Piecewise):
        return next(
            (real_value(b, t) for b, c in e.args if c is sp.true or as_function(c)(t)), None
        )
    if e.is_Atom:
        return t if e == x else mp.mpmathify(e.evalf(80)) if e.is_real else None
    args = [real_value(a, t) for a in e.args]
    if None in args:
        return None
    try:
        value = in_mpmath(e.func, len(args))(*args)
    except ZeroDivisionError:
        return None
    return value if not isinstance(value, mp.mpc) and mp.isfinite(value) else None


def differs(value, claim, point):
    """Whether the claim is wrong at the point; None if that cannot be told."""
    with mp.workdps(80):
        t, h = mp.mpmathify(sp.N(point, 80)), mp.mpf(10) ** -30
        low, middle, high = (real_value(value, t + k * h) for k in (-1, 0, 1))
        if None in (low, middle, high) or abs(high - 2 * middle + low) > h * 1e-20:
            return None
        try:
            claimed = as_function(claim)(t)
        except (ZeroDivisionError, TypeError):
            return None
        truth = (high - low) / (2 * h)
        return (
            bool(abs(claimed - truth) > 1e-25 * (1 + abs(truth))) if mp.isfinite(claimed) else None
        )


def judge(recipe, mutation):
    """The verdict's status, after checking it against mpmath."""
    try:
        value = built(recipe)
        claim = mutation(value.diff(x).replace(sp.DiracDelta, lambda *args: sp.S.Zero))
    except (ValueError, TypeError):  # SymPy refuses, for instance, the Max of a complex number
        return None
    if claim.has(sp.re, sp.im, sp.arg, sp.Derivative, sp.nan) or value.has(sp.re, sp.im, sp.arg):
        return None
    try:
        verdict = hd.verify(value, claim, variables=[x], timeout=5)
    except ValueError as error:
        assert "empty" in str(error)
        assert all(real_value(value, mp.mpf(p.p) / p.q) is None for p in POINTS), value
        return None
    if verdict.status == "proved":
        assert not any(differs(value, claim, p) for p in POINTS), (value, claim)
    if verdict.status == "refuted" and verdict.counterexample[x].is_Rational:
        assert differs(value, claim, verdict.counterexample[x]) is not False, (
            value,
            claim,
            verdict,
        )
    return verdict


@settings(max_examples=60)
@given(recipes, st.sampled_from(MUTATIONS))
def test_a_mutated_rule_is_never_proved_where_it_differs(recipe, mutation):
    judge(recipe, mutation)


@settings(max_examples=60)
@given(recipes)
def test_a_right_rule_is_never_refuted(recipe):
    verdict = judge(recipe, lambda e: e)
    # SymPy's derivative is right away from breakpoints. On one it can be wrong, and `judge` has
    # then confirmed the counterexample.
    if verdict is not None and verdict.status == "refuted":
        nearby = verdict.counterexample[x] + sp.Rational(1, 10**9)
        assert not differs(verdict.subject, verdict.mistakes[0].formula, nearby), verdict
