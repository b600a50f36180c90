"""The special functions on floats against Arb, over their whole range and to the sixth order.

The tests draw a few points for each function. Run as a script, this tries as many as its first
argument says, for the functions that follow or for all, and prints each error that was silent.
"""

import itertools
import math
import random
import sys
import warnings

import pytest
import scipy.special as ss
from flint import arb, ctx

import hdsym as hd
from hdsym.rules import SHIPPED

ORDERS, TOLERANCE = (1, 2, 3, 4, 6), 1e-9
LOOSER = {
    "beta": 1e-6,
    "betaln": 1e-6,
    "ellipkinc": 1e-4,
    "ellipeinc": 1e-4,
    "ellipkinc by x": 1e-6,
    "ellipeinc by x": 1e-6,
}
"""The limits that docs/accuracy.md states."""

SIZES = [1e-30, 1e-12, 1e-7, 1e-4, 0.003, 0.04, 0.3, 0.49, 0.51, 0.8, 1.0, 1.49, 1.51, 2.0, 3.7]
SIZES += [8.3, 19.1, 33.3, 99.7, 101.3, 333.3, 690.7, 5432.1, 1e5 + 0.3, 1e8 + 0.3, 3e15, 1e20]
BESIDE = [whole + step for whole in (1, 2, 7) for step in (-1e-11, -1e-6, -0.002, 1e-9, 0.01)]
POINTS = [0.0, *(sign * x for x in SIZES + BESIDE for sign in (1, -1))]
POSITIVE = [1e-10, 1e-4, 0.3, 0.5, 1.0, 1 + 1e-9, 2.0, 2.5, 3.0, 7.3, 12.0, 25.0, 60.5, 300.0, 1e4]
REAL = [0.0, *POSITIVE, *(-a for a in POSITIVE)]
MODEST = [a for a in REAL if abs(a) < 100]
LOWER = [c for c in MODEST if c > 0 or abs(c - round(c)) > 1e-6]  # not beside a pole
DEGREES = [0, 1, 2, 3, 5, 10, 31, 100]
ABOVE_MINUS_ONE = [a for a in MODEST if a > -1]

PARAMETERS = {
    **dict.fromkeys(
        """expit logit erf erfc erfi erfcx erfinv erfcinv ndtr ndtri log_ndtr digamma gamma gammaln
        loggamma exp1 expi sine_integral cosine_integral sinh_integral cosh_integral fresnel_s
        fresnel_c airy_ai airy_ai_prime airy_bi airy_bi_prime ellipk ellipe spence rgamma i0e i1e
        """.split(),
        (),
    ),
    **dict.fromkeys("jv iv yv kv hyp0f1".split(), (REAL,)),
    **dict.fromkeys("gammainc gammaincc".split(), (POSITIVE,)),
    **dict.fromkeys("polygamma expn spherical_jn spherical_yn".split(), (DEGREES,)),
    **{
        f"eval_{name}": (DEGREES,)
        for name in "legendre chebyt chebyu laguerre hermite hermitenorm".split()
    },
    **dict.fromkeys("eval_gegenbauer eval_genlaguerre".split(), (DEGREES, ABOVE_MINUS_ONE)),
    "eval_jacobi": (DEGREES, ABOVE_MINUS_ONE, ABOVE_MINUS_ONE),
    **dict.fromkeys("beta betaln".split(), ([b for b in REAL if abs(b + 1) > 1e-6],)),
    "betainc": (POSITIVE[:-1], POSITIVE[:-1]),
    "hyp1f1": (MODEST, LOWER),
    "hyp2f1": (MODEST, MODEST, LOWER),
    "hurwitz_zeta": ([a for a in POSITIVE if 1 < a < 100],),
    **dict.fromkeys("ellipkinc ellipeinc".split(), (MODEST,)),
    **dict.fromkeys(["ellipkinc by x", "ellipeinc by x"], ([m for m in REAL if m <= 1],)),
}
"""The values that each constant takes. The last argument varies, unless the name says otherwise."""
RANGES = {
    **dict.fromkeys("betainc logit ndtri".split(), (0, 1)),
    **dict.fromkeys("hyp0f1 hyp1f1 hyp2f1".split(), (-1e6, 1e6)),
    **dict.fromkeys(
        "digamma polygamma gamma gammaln rgamma beta betaln hurwitz_zeta".split(), (-1e4, math.inf)
    ),
}
"""Beyond these there is no value, or SciPy or Arb takes minutes for it."""


def function(name, constants):
    f = SHIPPED.get(name.split()[0]) or getattr(ss, name)
    return (lambda x: f(x, *constants)) if " by " in name else (lambda x: f(*constants, x))


def truth(f, x):
    """The derivatives up to two beyond `ORDERS`; None if the balls stay wide, as at a pole."""
    for bits in (200, 800, 3200):
        with ctx.workprec(bits), warnings.catch_warnings(action="ignore"):
            try:
                series = hd.taylor(f, arb(x), ORDERS[-1] + 2)
            except (ValueError, TypeError, ZeroDivisionError):
                continue
            found = [arb(c) * math.factorial(k) for k, c in enumerate(series)]
            if all(d.rel_accuracy_bits() > 50 or abs(d) < 1e-320 for d in found):
                return found
    return None


def scale(x, d, slope, curvature):
    """|d|, or beside a zero of d, a thousandth of its size further off."""
    if slope.contains(0):
        return float(abs(d))
    beside = min(
        max(abs(x), 1) * float(abs(slope)), float(abs(slope * slope / (abs(curvature) + 1e-320)))
    )
    return max(float(abs(d)), 1e-3 * beside)


def silent_errors(name, count):
    """(constants, x, order, relative error), wherever a result is off without a warning."""
    low, high = RANGES.get(name, (-math.inf, math.inf))
    points = [x for x in POINTS if low < x < high]
    cases = list(itertools.product(*PARAMETERS[name], points))
    for *constants, x in random.Random(name).sample(cases, min(count, len(cases))):
        f = function(name, constants)
        if not 1e-280 < abs(f(x)) + (x == 0) < 1e280 or not (true := truth(f, x)):
            continue
        for k in ORDERS:
            if not 1e-280 < (size := scale(x, *true[k : k + 3])) < 1e280:
                continue
            with warnings.catch_warnings(record=True, action="always") as caught:
                error = abs(hd.derivative(f, x, k) - float(true[k])) / size
            if not error < LOOSER.get(name, TOLERANCE) and not caught:
                yield constants, x, k, error


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_derivative_is_right_or_loud(name):
    assert not list(silent_errors(name, 12))


if __name__ == "__main__":
    for name in sys.argv[2:] or PARAMETERS:
        for constants, x, order, error in silent_errors(name, int(sys.argv[1])):
            print(f"{name}\t{constants}\t{x}\t{order}\t{error:.0e}", flush=True)
