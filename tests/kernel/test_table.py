"""Each line of the kernel's table against mpmath, on each cut and on both sides of it."""

import inspect
import itertools
from fractions import Fraction

import mpmath as mp
import pytest
from flint import acb, fmpq

from hdsym.kernel.balls import Balls, precision, to_flint
from hdsym.kernel.meaning import Undefined, Unreal
from hdsym.kernel.table import LAWS, TABLE, Unknown, derivative, pi
from hdsym.kernel.terms import ONE, number, symbol

z = symbol("z", real=False)
REALS = [Fraction(q) for q in ("-19/8", "-5/4", "-3/8", "3/16", "3/4", "11/8", "9/4")]
# Every cut lies on an axis.
POINTS = [complex(r, off / 1024) * axis for r in REALS for off in (0, 1, -1) for axis in (1, 1j)]

ON_THE_LINE = {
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
REFERENCE["polygamma"] = mp.psi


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
    return [()] if count == 1 else [(2,), (Fraction(-1, 4),)][: 1 + (name != "polygamma")]


def reference(name, first):
    def function(x):
        try:
            return REFERENCE[name](*(mp.mpf(float(a)) for a in first), x)
        except (ValueError, ZeroDivisionError):
            return mp.nan

    return function


def number_of(point):
    return mp.mpc(point) if point.imag else mp.mpf(point.real)


@pytest.mark.parametrize("name", TABLE)
def test_value_and_derivative(name):
    points, compared = [complex(r) for r in REALS] if name in ON_THE_LINE else POINTS, 0
    for first, point in itertools.product(firsts(name), points):
        call, f = TABLE[name](*first, z), reference(name, first)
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


@pytest.mark.parametrize("name", [name for name in TABLE if name not in NOT_ANALYTIC])
def test_real_domain_and_poles(name):
    """Real arithmetic has a value just where mpmath has a real one."""
    for first, q in itertools.product(firsts(name), [*REALS, -2, -1, 0, 1, 2]):
        call, wanted = TABLE[name](*first, z), reference(name, first)(mp.mpf(float(q)))
        if name in ("acoth", "asech", "asec", "acsc", "beta") and q in (0, -1, -2):
            continue  # mpmath takes a limit
        try:
            got = as_mpmath(at(complex(q), real=True)(call))
        except Unreal:
            assert mp.im(wanted) != 0 or not mp.isfinite(wanted), q
        except Undefined:
            assert not mp.isfinite(wanted), q
        else:
            assert mp.almosteq(got, wanted, 1e-40), q


@pytest.mark.parametrize("name", [name for name, f in TABLE.items() if not f.definition])
def test_what_an_axiom_says_beside_its_derivative(name):
    f, g = TABLE[name], reference(name, firsts(name)[0])
    grid = [mp.mpf(k) / 8 + mp.mpf(1) / 64 for k in range(-60, 60)]
    values = [(x, mp.re(y)) for x in grid if mp.isfinite(y := g(x)) and mp.im(y) == 0]
    assert all(float(f.between[0]) < y < float(f.between[1]) for _, y in values)
    assert not f.increasing or all(a[1] < b[1] for a, b in itertools.pairwise(values))
    assert not f.odd or all(mp.almosteq(g(-x), -y) for x, y in values)
    for q, value in f.values.items():
        assert mp.almosteq(as_mpmath(Balls({})(ONE * value())), g(mp.mpf(q)), 1e-40)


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


def test_exact_numbers_stay_exact():
    assert Balls({})(number(Fraction(4, 9)) ** Fraction(-3, 2) + TABLE["exp"](0)) == fmpq(35, 8)
