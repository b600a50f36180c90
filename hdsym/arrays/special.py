"""Special functions made of rules, with a second formula where the first loses its digits."""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np

from hdsym.arrays.dispatch import UFUNCS
from hdsym.arrays.ufuncs import lifted, sin_pi, where
from hdsym.fields import Num, compare, field_of, together, value_of
from hdsym.rules import Rule
from hdsym.rules.arithmetic import exp, log, log1p, sqrt
from hdsym.rules.branches import for_accuracy, is_real
from hdsym.rules.core import Caveat
from hdsym.rules.piecewise import absolute, floor, minimum, mod, rint, sign
from hdsym.rules.special import gamma, gammaln, iv

_LARGE = 100


def _are_at_poles(a: Num, b: Num) -> Any:
    if not (field_of(a * b).rounds and is_real(a * b)):
        return False
    near = [compare("lt", absolute(x - rint(x)), 1e-4) for x in (a, b)]
    return near[0] & near[1] & compare("lt", a + b, 0.5) & compare("lt", minimum(a, b), -0.5)


_POLES_CANCEL = Caveat(_are_at_poles, "B(a, b) has derivatives with few digits where poles cancel")
_sum = Rule("beta", operator.add, (1, 1), ((0, 0), (0, 0)), arity=2, caveat=_POLES_CANCEL)


def betaln(a: Num, b: Num) -> Num:
    """log |B(a, b)|."""
    a, b = together([np.asarray(x) if isinstance(x, list | tuple) else x for x in (a, b)])
    plain = gammaln(a) + gammaln(b) - gammaln(_sum(a, b))
    if not field_of(plain).rounds or not is_real(plain):
        return plain
    swapped = compare("lt", a, b)
    big, small = where(swapped, b, a), where(swapped, a, b)
    lopsided = compare("gt", big + small, _LARGE) & compare("gt", big, _LARGE)
    if not field_of(plain).symbolic and not np.any(lopsided):
        return plain
    # By Stirling's series, since log Γ(big) - log Γ(big + small) would cancel.
    big, small = where(lopsided, big, _LARGE), where(lopsided, small, 1)
    tails = [(1 / 12 - (1 / 360 - 1 / 1260 / x / x) / x / x) / x for x in (big, big + small)]
    main = small - small * log(big) - (big + small - 0.5) * log1p(small / big)
    return where(lopsided, gammaln(small) + main + (tails[0] - tails[1]), plain)


def _sign_of_gamma(x: Num) -> Num:
    """Γ itself is 0 in floats below -180."""
    return where(compare("gt", x := value_of(x), 0), 1, 1 - 2 * mod(floor(x), 2))


def beta(a: Num, b: Num) -> Num:
    """Euler's B(a, b)."""
    a, b = together([a, b])

    def by_logarithms() -> Num:  # since the three factors overflow long before their quotient
        signs, total = _sign_of_gamma(a) * _sign_of_gamma(b), _sum(a, b)
        is_left = compare("lt", value_of(total), 0.5) & compare(
            "lt", minimum(*map(value_of, (a, b))), 0
        )
        if is_left is False:
            return signs * exp(betaln(a, b))
        # 1/Γ(a + b) by reflection, since B is smooth at its poles.
        left, right = where(is_left, total, 0), where(is_left, 1, a)
        reflected = exp(gammaln(a) + gammaln(b) + gammaln(1 - left)) * sin_pi(left) / np.pi
        return signs * where(is_left, reflected, exp(betaln(right, where(is_left, 1, b))))

    return for_accuracy(
        a * b, lambda: is_real(a * b), by_logarithms, lambda: gamma(a) * gamma(b) / gamma(a + b)
    )


def _scaled_bessel(n: int, x: Num) -> Num:
    """Iₙ(x)·exp(-|x|). For large x both factors leave the floats, so Hankel's series takes over."""
    if not field_of(x).rounds:
        return iv(n, x) * exp(-absolute(x))
    far = compare("gt", absolute(value_of(x)), _LARGE)
    near, size = where(far, 1, x), absolute(where(far, x, _LARGE))
    series: Num = 1
    for k in range(10, 0, -1):
        series = 1 - series * (4 * n * n - (2 * k - 1) ** 2) / (8 * k) / size
    large = series / sqrt(2 * np.pi * size) * (sign(where(far, x, 1)) if n else 1)
    return where(far, large, iv(n, near) * exp(-absolute(near)))


UFUNCS.update(beta=lifted(beta), betaln=lifted(betaln))
UFUNCS.update({f"i{n}e": lifted(functools.partial(_scaled_bessel, n)) for n in (0, 1)})
