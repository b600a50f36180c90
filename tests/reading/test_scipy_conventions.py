"""What the verifier takes a function of SciPy's to mean, beside SciPy's own values."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import special

import hdsym as hd
from hdsym.fields.floats import PARTS
from hdsym.kernel.balls import Balls, precision
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import number
from hdsym.reading.scipy_conventions import MEANINGS
from hdsym.rules import SHIPPED

FIRSTS = [-2, -0.75, 0, 0.375, 1, 3]
DEGREES = [-3, -1, 0, 1, 4]
LASTS = [-2.25, -1, -0.375, 0, 0.625, 1, 3.5]


def is_degenerate(name, args):
    """SciPy takes a limit at these parameters, or a formula that gives NaN for a polynomial."""
    if name in ("gammainc", "gammaincc", "betainc"):
        return 0 in args[:-1]
    if name == "hyp1f1":
        return args[0] == 0 and args[1] in (0, -2)
    return name in ("eval_gegenbauer", "eval_jacobi") and -2 in args[1:-1]


@pytest.mark.parametrize("name", MEANINGS)
def test_a_meaning_has_scipys_values_and_domain(name):
    rule, (theirs, part), compared = SHIPPED[name], PARTS.get(name, (name, None)), 0
    pools = [*[FIRSTS] * (rule.arity - 1), LASTS]
    pools[: rule.has_degree] = [DEGREES] * rule.has_degree
    different = []
    for args in itertools.product(*pools):
        if is_degenerate(name, args):
            continue
        with np.errstate(all="ignore"):
            wanted = getattr(special, theirs)(*args)
        wanted = wanted if part is None else wanted[part]
        if name == "eval_jacobi" and args[0] < 0 and np.isnan(wanted):  # and otherwise 0
            continue
        if name == "spherical_jn" and args[1] < 0 and np.isnan(wanted):  # as in SciPy 1.13
            continue
        try:
            with precision(100):
                got = Balls({}, real=True)(MEANINGS[name](*(number(Fraction(a)) for a in args)))
            got = float(getattr(got, "real", got))
        except Undefined:
            got = np.nan
        except Unknown:
            continue
        compared += bool(np.isfinite(got))
        if not np.isclose(got, wanted, 1e-9, 1e-12) and (np.isfinite(got) or np.isfinite(wanted)):
            different.append((args, got, wanted))
    assert not different, "\n".join(map(str, different))
    assert compared >= 3


def test_the_zeros_of_rgamma_and_beta_are_part_of_a_claim():
    def guarded(x):
        return np.where(x == 0, 5, -2 * x * special.rgamma(x * x) * special.psi(x * x))

    def beta_slope(x):
        slope = special.beta(x, 0.5) * (special.psi(x) - special.psi(x + 0.5))
        return np.where(special.beta(x, 0.5) == 0, 0, slope)

    assert not hd.verify(lambda x: special.rgamma(x * x), guarded, timeout=3)
    assert not hd.verify(lambda x: special.beta(x, 0.5), beta_slope, timeout=3)
    assert hd.verify(special.rgamma, lambda x: -special.rgamma(x) * special.psi(x))
