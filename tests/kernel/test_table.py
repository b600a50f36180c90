"""Each line of the kernel's table against mpmath, on each cut and on both sides of it."""

import inspect
import itertools
import random
from fractions import Fraction

import mpmath as mp
import pytest
from flint import acb, fmpq

from hdsym.kernel.balls import Balls, precision, to_flint
from hdsym.kernel.identities import IDENTITIES
from hdsym.kernel.meaning import Undefined, Unreal
from hdsym.kernel.table import LAWS, TABLE, Unknown, derivative, pi
from hdsym.kernel.terms import ONE, lift, number, symbol

z = symbol("z", real=False)
REALS = [
    Fraction(q)
    for q in ("-19/8", "-5/4", "-3/8", "-5/16", "-1/4", "-1/8", "3/16", "1/2", "3/4", "11/8", "9/4")
]
# Every cut lies on an axis.
POINTS = [complex(r, off / 1024) * axis for r in REALS for off in (0, 1, -1) for axis in (1, 1j)]


def of_degree(family):
    return lambda n, *args: family(int(n), *args) if n >= 0 else mp.mpf(0)


def spherical(cylinder):
    def function(n, x):
        if not x:
            return mp.mpf(n == 0) if n >= 0 and cylinder is mp.besselj else mp.nan
        value = mp.sqrt(mp.pi / 2) / mp.sqrt(x) * cylinder(n + 0.5, x)
        return mp.chop(value, 1e-55) if mp.im(x) == 0 else value

    return function


def real_or_nan(f):
    return lambda *args: mp.re(y) if abs(mp.im(y := f(*args))) < 1e-50 else mp.nan


ON_THE_LINE = {
    "Ei": mp.ei,
    "li": real_or_nan(mp.li),
    "Li": real_or_nan(lambda x: mp.li(x, offset=True)),
    "lower_w": real_or_nan(lambda x: mp.lambertw(x, -1)),
    "incomplete_beta": real_or_nan(lambda a, b, x: mp.betainc(a, b, 0, x)),
    "betainc": real_or_nan(mp.betainc),
    "betainc_regularized": real_or_nan(lambda *args: mp.betainc(*args, regularized=True)),
    "incomplete_f": real_or_nan(lambda m, x: mp.ellipf(x, m)),
    "incomplete_e": real_or_nan(lambda m, x: mp.ellipe(x, m)),
    "erfinv": mp.erfinv,
    "erfcinv": lambda x: mp.findroot(lambda y: mp.erfc(y) - x, 0) if 0 < x < 2 else mp.nan,
    "atan2": mp.atan2,
    "max": max,
    "min": min,
    "heaviside": lambda x, at_zero: mp.mpf(x > 0) if x else at_zero,
    "ceiling": mp.ceil,
    "frac": mp.frac,
    "mod": lambda x, y: x % y,
}
NOT_ANALYTIC = {"conjugate": mp.conj, "arg": mp.arg}
REFERENCE = {name: getattr(mp, name, None) for name in TABLE} | ON_THE_LINE | NOT_ANALYTIC
REFERENCE |= {
    **{name: getattr(mp, name.lower()) for name in ("Si", "Ci", "Shi", "Chi")},
    "polygamma": mp.psi,
    "erf2": lambda x, y: mp.erf(y) - mp.erf(x),
    "uppergamma": mp.gammainc,
    "lowergamma": lambda a, x: x**a / a * mp.hyp1f1(a, a + 1, -x),
    "airyaiprime": lambda x: mp.airyai(x, 1),
    "airybiprime": lambda x: mp.airybi(x, 1),
    "jn": spherical(mp.besselj),
    "yn": spherical(mp.bessely),
    "elliptic_k": mp.ellipk,
    "elliptic_e": mp.ellipe,
    "gegenbauer": of_degree(
        lambda n, a, x: mp.rf(2 * a, n) / mp.rf(a + 0.5, n) * mp.jacobi(n, a - 0.5, a - 0.5, x)
    ),
    "jacobi": of_degree(mp.jacobi),
    "assoc_laguerre": of_degree(mp.laguerre),
    "hermite": of_degree(mp.hermite),
    "hermite_prob": of_degree(lambda n, x: mp.hermite(n, x / mp.sqrt(2)) / mp.sqrt(2) ** n),
    "laguerre": lambda n, x: mp.hyp1f1(-n, 1, x, zeroprec=300),
    "legendre": lambda n, x: mp.legendre(n, x, zeroprec=300),
    "chebyshevt": lambda n, x: mp.chebyt(n, x, zeroprec=300),
    "chebyshevu": lambda n, x: mp.chebyu(n, x, zeroprec=300),
    "hyper0f1": mp.hyp0f1,
    "hyper1f1": lambda *args: mp.hyp1f1(*args, zeroprec=300),
    "hyper2f1": mp.hyp2f1,
}
THIRD, QUARTER = Fraction(3, 8), Fraction(-1, 4)
FIRSTS = {
    **dict.fromkeys(["polygamma"], [(2,)]),
    **dict.fromkeys(["hermite", "hermite_prob", "legendre", "laguerre"], [(5,), (-3,)]),
    **dict.fromkeys(["chebyshevt", "chebyshevu"], [(4,), (-4,)]),
    **dict.fromkeys(["gegenbauer", "assoc_laguerre"], [(4, THIRD), (-1, 2)]),
    **dict.fromkeys(["incomplete_f", "incomplete_e"], [(THIRD,), (3,), (-2,)]),
    **dict.fromkeys(["rf", "ff", "binomial"], [(Fraction(13, 2) + Fraction(1, 32),)]),
    **dict.fromkeys(["betainc", "betainc_regularized"], [(THIRD, 2, 0), (2, THIRD, THIRD)]),
    "jacobi": [(3, THIRD, QUARTER), (-2, 1, 1)],
    "incomplete_beta": [(THIRD, 2), (2, QUARTER), (QUARTER, THIRD)],
    "hyper0f1": [(THIRD,), (QUARTER,)],
    "hyper1f1": [(THIRD, 2), (-2, -3)],
    "hyper2f1": [(THIRD, QUARTER, 2), (-2, THIRD, -3)],
}
"""Arguments to put before the last one, where the usual ones will not do."""
NAMES = [name for name in TABLE if REFERENCE[name]]


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(60), precision(300):
        yield


def as_mpmath(ball):
    parts = acb(ball).real, acb(ball).imag
    return mp.mpc(*(mp.mpf(p.mid().str(70, radius=False)) for p in parts))


def at(point, real=False):
    return Balls({z: acb(point) if point.imag else to_flint(Fraction(point.real))}, real)


def firsts(name):
    """Arguments to put before the last one."""
    f = TABLE[name]
    count = len(inspect.signature(f.definition).parameters) if f.definition else len(f.slopes)
    return FIRSTS.get(name, [()] if count == 1 else [(2,), (QUARTER,)])


def reference(name, first):
    def function(x):
        try:
            return REFERENCE[name](*(mp.mpf(float(a)) for a in first), x)
        except (ValueError, ZeroDivisionError):
            return mp.nan

    return function


def number_of(point):
    return mp.mpc(point) if point.imag else mp.mpf(point.real)


def is_known(call, point):
    return at(point).holds(call.data.known(*call.args))


def test_each_function_has_a_reference():
    assert {name for name in set(TABLE) - set(NAMES) if "hyper" not in name} == {"EulerGamma"}
    assert mp.almosteq(as_mpmath(Balls({})(TABLE["EulerGamma"]())), mp.euler)


@pytest.mark.parametrize("name", NAMES)
def test_value_and_derivative(name):
    points, compared = [complex(r) for r in REALS] if name in ON_THE_LINE else POINTS, 0
    for first, point in itertools.product(firsts(name), points):
        call, f = TABLE[name](*first, z), reference(name, first)
        if (
            not is_known(call, point)
            or name in ("max", "min", "mod")
            and point in (-0.25, -0.125, 0.5)
        ):
            continue  # or at a kink
        if mp.isnan(value := f(number_of(point))):
            with pytest.raises(Undefined):
                at(point, real=True)(call)
            continue
        assert mp.almosteq(as_mpmath(at(point)(call)), value, 1e-40), point
        if name not in NOT_ANALYTIC:
            h = mp.mpf(10) ** -25 * (1 if point.real else 1j)  # along an axis, a cut is not crossed
            slope = (f(number_of(point) + h) - f(number_of(point) - h)) / (2 * h)
            assert mp.almosteq(as_mpmath(at(point)(derivative(call, z))), slope, 1e-25), point
        compared += 1
    assert compared >= 3


@pytest.mark.parametrize("name", [name for name in NAMES if name not in NOT_ANALYTIC])
def test_real_domain_and_poles(name):
    """Real arithmetic has a value just where mpmath has a real one."""
    for first, q in itertools.product(firsts(name), [*REALS, -2, -1, 0, 1, 2]):
        call, wanted = TABLE[name](*first, z), reference(name, first)(mp.mpf(float(q)))
        if name in ("acoth", "asech", "asec", "acsc", "beta") and q in (0, -1, -2):
            continue  # mpmath takes a limit
        if (name, q) in [
            ("uppergamma", 0),
            ("polylog", 1),
            *(("incomplete_beta", k) for k in (0, 1)),
        ]:
            continue  # or goes on in the parameter, past where the function is infinite
        if not is_known(call, complex(q)):
            continue
        try:
            got = as_mpmath(at(complex(q), real=True)(call))
        except Unreal:
            assert mp.im(wanted) != 0 or not mp.isfinite(wanted), q
        except Undefined:
            assert not mp.isfinite(wanted), q
        else:
            assert mp.almosteq(got, wanted, 1e-40), q


@pytest.mark.parametrize("name", [name for name in NAMES if not TABLE[name].definition])
def test_what_an_axiom_says_beside_its_derivative(name):
    f, g = TABLE[name], reference(name, firsts(name)[0])
    grid = [mp.mpf(k) / 8 + mp.mpf(1) / 64 for k in range(-60, 60)]
    values = [(x, mp.re(y)) for x in grid if mp.isfinite(y := g(x)) and mp.im(y) == 0]
    assert all(float(f.between[0]) < y < float(f.between[1]) for _, y in values)
    assert not f.increasing or all(a[1] < b[1] for a, b in itertools.pairwise(values))
    assert not f.odd or all(mp.almosteq(g(-x), -y) for x, y in values)
    for q, value in f.values.items():
        orders = map(number, firsts(name)[0])
        assert mp.almosteq(as_mpmath(Balls({})(ONE * value(*orders))), g(mp.mpf(q)), 1e-40)


@pytest.mark.parametrize("law", LAWS)
def test_law(law):
    count, met = len(inspect.signature(LAWS[law]).parameters), 0
    numbers = [number(Fraction(q)) for q in "-7 -1 -1/4 0 1/3 1/2 1 2 3 22/7 4".split()]
    for args in itertools.product([*numbers, pi][: 12 if count < 3 else 8], repeat=count):
        premise, term, signs = LAWS[law](*args)
        balls = Balls({}, real=True)
        try:
            if not balls.holds(premise):
                continue
            value = as_mpmath(balls(term)).real
        except (Unknown, Undefined):
            continue
        assert (0 if abs(value) < 1e-50 else mp.sign(value)) in signs, args
        met += 1
    assert met


@pytest.mark.parametrize("name", ["incomplete_f", "incomplete_e"])
def test_an_elliptic_integral_by_its_parameter(name):
    for m, x in [(THIRD, 2), (-2, THIRD), (3, THIRD)]:
        slope = mp.diff(lambda m, x=x: REFERENCE[name](m, mp.mpf(float(x))), float(m))
        assert mp.almosteq(
            as_mpmath(at(complex(m))(derivative(TABLE[name](z, x), z))), slope, 1e-25
        )


@pytest.mark.parametrize("name", IDENTITIES)
def test_identity(name):
    count, met = len(inspect.signature(IDENTITIES[name]).parameters), 0
    orders = [Fraction(q) for q in "-3 -2 -1 0 1 2 4 -1/2 1/2 -11/8 3/16 21/8".split()]
    every = list(itertools.product(orders, repeat=max(count - 1, 0)))
    points = [*map(complex, [*REALS, 0, 1, -1]), 0.5 + 1j, -2 - 0.125j, 3 + 0.125j, 0.5j]
    for first in random.Random(0).sample(every, min(len(every), 150)):
        premise, term = IDENTITIES[name](*[*map(number, first), z][:count])
        for point in points:
            try:
                if at(point).holds(premise):
                    assert abs(as_mpmath(at(point)(term))) < 1e-50, (first, point)
                    met += 1
            except (Unknown, Undefined):
                pass
    assert met >= 3


def test_exact_numbers_stay_exact():
    assert Balls({})(number(Fraction(4, 9)) ** Fraction(-3, 2) + TABLE["exp"](0)) == fmpq(35, 8)


@pytest.mark.parametrize("name", [name for name, f in TABLE.items() if f.maclaurin])
def test_series_at_zero(name):
    for orders in itertools.product([0, 1, 2, 3], repeat=len(TABLE[name].slopes) - 1):
        coefficients = (lift(TABLE[name].maclaurin(k, *map(number, orders))) for k in range(14))
        with precision(200), mp.workdps(60):
            x = mp.mpf(1) / 1024
            total = sum(as_mpmath(Balls({})(c)) * x**k for k, c in enumerate(coefficients))
            assert abs(total - REFERENCE[name](*orders, x)) < 1e-38
