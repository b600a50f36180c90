"""Special functions made of rules, with a second formula where the first loses its digits."""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np

from hdsym.arrays.dispatch import UFUNCS
from hdsym.arrays.ufuncs import lifted, sin_pi, where
from hdsym.errors import warn
from hdsym.fields import Num, compare, field_of, holds_anywhere, order_of, together, value_of
from hdsym.rules import Rule
from hdsym.rules.arithmetic import exp, log, log1p, sqrt
from hdsym.rules.branches import for_accuracy, is_real, with_spare_digits
from hdsym.rules.core import Caveat
from hdsym.rules.handbook import hyp1f1
from hdsym.rules.piecewise import absolute, floor, minimum, mod, rint, sign
from hdsym.rules.special import digamma, gamma, gammaln, iv, polygamma

_LARGE = 100


def _are_at_poles(a: Num, b: Num) -> Any:
    if not (field_of(a * b).rounds and is_real(a * b)):
        return False
    near = [compare("lt", absolute(x - rint(x)), 1e-4) for x in (a, b)]
    return near[0] & near[1] & compare("lt", a + b, 0.5) & compare("lt", minimum(a, b), -0.5)


_POLES_CANCEL = Caveat(_are_at_poles, "B(a, b) has derivatives with few digits where poles cancel")
_sum = Rule("beta", operator.add, (1, 1), ((0, 0), (0, 0)), arity=2, caveat=_POLES_CANCEL)


def _warn_of_far_poles(a: Num, b: Num) -> None:
    """For a whole b, the poles of Γ(a) and Γ(a + b) cancel, and high derivatives feel that afar."""
    order, a, b = order_of(a), value_of(a), value_of(b)
    if order > 2:
        is_near = compare("lt", absolute(a - rint(a)), -a * 1e-7 ** (1 / (order + 1)))
        is_whole = compare("lt", absolute(b - rint(b)), 1e-2) & compare("gt", absolute(b), 0.5)
        if holds_anywhere(is_near & is_whole & compare("lt", a + b, 0.5)):
            warn(_POLES_CANCEL.message)


def _is_a_step(small: Num, x: Num) -> Any:
    """Whether Γ(x) and Γ(x + small) are so near each other that their logarithms would cancel."""
    small, x = value_of(small), value_of(x)
    to_pole = absolute(x - minimum(rint(x), 0))
    return compare("lt", absolute(small), 1e-3 * minimum(to_pole, _LARGE))


def _by_midpoint(a: Num, b: Num, otherwise: Num) -> Num:
    """log B, with log Γ(x + small) - log Γ(x) as the integral of ψ where `_is_a_step`."""
    first, second = _is_a_step(a, b), _is_a_step(b, a)
    if not field_of(otherwise).symbolic and not np.any(first | second):
        return otherwise
    small, x = where(first, a, where(second, b, 1)), where(first, b, where(second, a, 1))
    middle = x + small / 2
    step = small * (digamma(middle) + small * small / 24 * polygamma(2, middle))
    return where(first | second, gammaln(small) - step, otherwise)


def betaln(a: Num, b: Num) -> Num:
    """log |B(a, b)|."""
    a, b = together([np.asarray(x) if isinstance(x, list | tuple) else x for x in (a, b)])
    plain = with_spare_digits(a + b, lambda: gammaln(a) + gammaln(b) - gammaln(_sum(a, b)))
    if not field_of(plain).rounds or not is_real(plain):
        return plain
    _warn_of_far_poles(a, b)
    _warn_of_far_poles(b, a)
    swapped = compare("lt", a, b)
    big, small = where(swapped, b, a), where(swapped, a, b)
    lopsided = compare("gt", big + small, _LARGE) & compare("gt", big, _LARGE)
    if not field_of(plain).symbolic and not np.any(lopsided):
        return _by_midpoint(a, b, plain)
    # By Stirling's series, since log Γ(big) - log Γ(big + small) would cancel.
    big, small = where(lopsided, big, _LARGE), where(lopsided, small, 1)
    tails = [(1 / 12 - (1 / 360 - 1 / 1260 / x / x) / x / x) / x for x in (big, big + small)]
    main = small - small * log(big) - (big + small - 0.5) * log1p(small / big)
    return where(lopsided, gammaln(small) + main + (tails[0] - tails[1]), _by_midpoint(a, b, plain))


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
        usual = signs * where(is_left, reflected, exp(betaln(right, where(is_left, 1, b))))
        is_step = _is_a_step(a, b) | _is_a_step(b, a)
        return where(is_step, signs * _sign_of_gamma(a + b) * exp(betaln(a, b)), usual)

    return for_accuracy(
        a * b, lambda: is_real(a * b), by_logarithms, lambda: gamma(a) * gamma(b) / gamma(a + b)
    )


def _scaled_bessel(n: int, x: Num) -> Num:
    """Iₙ(x)·exp(-|x|). The derivatives of that product cancel, so floats take Kummer's function.

    For large x, Hankel's series takes over.
    """
    if not field_of(x).rounds:
        return with_spare_digits(x, lambda: iv(n, x) * exp(-absolute(x)))
    far = compare("gt", absolute(value_of(x)), _LARGE)
    near, size = where(far, 1, x), absolute(where(far, x, _LARGE))
    series: Num = 1
    for k in range(10, 0, -1):
        series = 1 - series * (4 * n * n - (2 * k - 1) ** 2) / (8 * k) / size
    large = series / sqrt(2 * np.pi * size) * (sign(where(far, x, 1)) if n else 1)
    kummer = hyp1f1(n + 0.5, 2 * n + 1, -2 * absolute(near))
    return where(far, large, near / 2 * kummer if n else kummer)


UFUNCS.update(beta=lifted(beta), betaln=lifted(betaln))
UFUNCS.update({f"i{n}e": lifted(functools.partial(_scaled_bessel, n)) for n in (0, 1)})
