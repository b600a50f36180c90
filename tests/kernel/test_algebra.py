"""A ratio, a sign or a series that a case gives must hold at each point of it, by mpmath."""

import itertools
from fractions import Fraction

import mpmath as mp
import pytest
import sympy as sp
from flint import acb
from hypothesis import given
from hypothesis import strategies as st

from hdsym.kernel.balls import Balls, precision, to_flint
from hdsym.kernel.case import Layout, in_new_case
from hdsym.kernel.intervals import Interval
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.rays import Ray
from hdsym.kernel.rewrites import REWRITES
from hdsym.kernel.signs import Needs
from hdsym.kernel.terms import NEGATIVE, NONZERO, POSITIVE, ZERO, number, symbol
from hdsym.proof.emptiness import contradiction
from hdsym.proof.points import in_balls
from hdsym.reading.expressions import Expressions

x, y = sp.symbols("x y")
REALS = [sp.Rational(q) for q in ("-19/8", "-5/4", "-3/8", "3/16", "3/4", "11/8", "9/4")]
POINTS = [
    (r + off * sp.I / 1024) * axis for r in REALS[::2] for off in (0, 1, -1) for axis in (1, sp.I)
]

IDENTITIES = {
    "exp": "exp(x + y/2 + 1)*exp(x*y/(x + 3))",
    "root": "(x*y)**(1/3) + (x/(x - 1))**(3/2) + sqrt(1/x) + sqrt(-x) + (1 + sqrt(x))**(-3/2)",
    "log": ("log(-6*x**2*(y - 1)/(x + 1)**3) + x**y + log((1 + I)**4) + asinh(x) + 2*asinh(-x)"),
    "log of exp": "log(3*exp(x)) + sqrt(exp(x))",
    "log of pair": (
        "log(1 - x) + 2*log(1 + x) + 3*log(1 - x**2) + log(x - 1) + 5*log((x - 1)/(x + 1))"
    ),
    "euler": "exp(I*x + y) + (-2)**x + cos(I*x + y)",
    "angle": "sin(3*x - y/2 + pi/7) + cos(x + y + x*y + x**2 + y**2)",
    "turn": "cos(x + 5*pi/12) + sin(x - 7*pi/10) + sin(x + pi*floor(re(y))) + cos(x + 4*pi/3)",
    "atan": "atan(x) + cos(atan(x)) + atan(-x*y) + sin(2*asin(x/3)) + tan(acos(x) - y)",
    "complex atan": "atan(I*x + y) + cos(atan(x))",
    "odd": "erf(x*(1 - y)) + 2*erf(x*y - x) + erfi(x*(1 - x)) + 2*erfi(x**2 - x)",
    "lambert": "exp(2*LambertW(x))",
    "gamma": (
        "gamma(x) + gamma(x + 2) + gamma(x - 1) + polygamma(1, x) + polygamma(1, "
        "x - 2) + polygamma(2, x) + polygamma(2, x + 1) + loggamma(x)"
    ),
    "bessel": "+".join(f"{k + 3}*bessel{kind}(y + {k}, x)" for kind in "jyik" for k in (0, 2, -2)),
    "floor": "floor(re(x) + 3*floor(y) + 5/2) + floor(-y) + im(I*x + x*y) + Abs(x)",
}


def settled(case, point, job):
    """`job()`, in the case that the point's own signs pick."""
    while True:
        try:
            return job()
        except Needs as need:
            with precision(200):
                at = Balls(in_balls(point))
                zero = at.is_zero(at(need.term))
                side = not zero and need.sign and at.sign(at(need.term))
            case.assume(need.term, ZERO if zero else {1: POSITIVE, -1: NEGATIVE}.get(side, NONZERO))


def by_mpmath(e, *point):
    return sp.lambdify((x, y), e, "mpmath")(*(mp.mpmathify(sp.N(p, 40)) for p in point))


def in_floats(point, term):
    with precision(200):
        return complex(acb(Balls(in_balls(point))(term)))


@pytest.mark.parametrize("rewrite", REWRITES)
def test_a_rewrite_keeps_the_value(rewrite):
    e, used = sp.sympify(IDENTITIES[rewrite], {"x": x, "y": y}), set()
    for real, points in ((True, REALS), (False, POINTS)):
        expressions = Expressions(real)
        expressions.bind(y, symbol("y"))
        term = expressions.read(e)
        for p, q in itertools.product(points, (REALS[1], REALS[4])):
            point = {expressions.read(x): expressions.read(p), symbol("y"): expressions.read(q)}

            def job(case, point=point, term=term):
                form = settled(case, point, lambda: case.form(term))
                used.update(case.ring.used)
                return form.term

            form = in_new_case(job, Layout(), lambda: None)
            with mp.workdps(40):
                assert in_floats(point, form) == pytest.approx(
                    complex(by_mpmath(e, p, q)), rel=1e-12
                ), (p, q)
    assert rewrite in used


@pytest.mark.parametrize(
    "text",
    [
        "sin(x)/x",
        "(exp(x) - 1 - x)/x**2",
        "sqrt(1 + x + x**2)/(2 - x)",
        "atan(1/x) + y",
        "Abs(x)**(5/2) + log(y + x)",
        "x**3*log(x**2) + exp(-1/x**2) + cos(x)",
        "(y + x)**(1 + x) + floor(2 - x)",
        "gamma(1 + x)*besselj(1, x)",
        "Max(x, x**2, sin(x)/2)",
    ],
)
@pytest.mark.parametrize("side", [1, -1])
def test_a_series_is_that_of_the_function(text, side):
    e, expressions = sp.sympify(text, {"x": x, "y": y}), Expressions(True)
    u, v = expressions.read(x), expressions.read(y)
    point = {u: number(0), v: number(Fraction(3, 4))}

    def job(case):
        case.assume(u, ZERO)
        found = settled(
            case,
            point,
            lambda: Ray(case.real_form, {u: number(side)}, 5).expansion(expressions.read(e), 2),
        )
        return [in_floats(point, c.term).real for c in found[0]], found[1]

    coefficients, others = in_new_case(job, Layout(), lambda: None)
    with mp.workdps(160):
        h = mp.mpf(10) ** -20
        a, b, c = (sp.lambdify((x, y), e, "mpmath")(side * k * h, mp.mpf(3) / 4) for k in (1, 2, 3))
        wanted = [a, (b - a) / h, (a - 2 * b + c) / (2 * h**2)]
    assert not others
    assert coefficients == pytest.approx([float(w) for w in wanted], abs=1e-8)


ends = st.fractions(-3, 3, max_denominator=2)


@given(ends, ends, ends, ends, st.integers(1, 4))
def test_an_interval_holds_its_points(a, b, p, q, k):
    def around(point, end):
        return Interval.beside(end, frozenset([(point > end) - (point < end)]))

    def holds(span, point):
        return span.low <= (point, 0) <= span.high

    first, second = around(p, a), around(q, b).meet(around(q, a))
    assert holds(first.plus(second), p + q)
    assert holds(first.times(second), p * q)
    assert holds(second.power(k), q**k)
    assert holds(second.floor(), q // 1)
    assert q.denominator > 1 or holds(second.integers(), q)


monomials = st.tuples(st.integers(0, 3), st.integers(0, 2))
polynomials = st.dictionaries(monomials, st.integers(-3, 3).filter(bool), min_size=1, max_size=3)


@given(st.lists(polynomials, min_size=2, max_size=5), ends, ends)
def test_signs_that_a_point_has_are_never_ruled_out(coefficients, a, b):
    u, v = symbol("u"), symbol("v")
    terms = [sum(c * u**i * v**j for (i, j), c in poly.items()) for poly in coefficients]
    values = [sum(c * a**i * b**j for (i, j), c in poly.items()) for poly in coefficients]
    signs = [(value > 0) - (value < 0) for value in values]

    def job(case):
        for term, sign in zip(terms[1:], signs[1:], strict=True):
            case.assume(term, frozenset([sign]))
        assert signs[0] in case.form.signs(terms[0], 4)
        assert contradiction(case, thorough=True) is None
        at = Balls({u: to_flint(a), v: to_flint(b)})
        assert at(case.form(terms[0]).term) == to_flint(values[0])
        case.assume(terms[1], NONZERO if signs[1] == 0 else ZERO)
        assert contradiction(case, thorough=True) is not None

    in_new_case(job, Layout(), lambda: None)


def test_nothing_is_divided_by_what_may_be_zero():
    def job(case):
        u = symbol("u")
        with pytest.raises(Needs):
            case.form(u / u)
        with case.scope():
            case.assume(u, ZERO)
            with pytest.raises(Undefined):
                case.form(u / u)
        case.assume(u, NONZERO)
        assert case.form(u / u).constant() == 1

    in_new_case(job, Layout(), lambda: None)
