"""Arithmetic, powers, roots, exponentials and logarithms.

A line gives the name, the gradient, the Hessian and, if not every field has it, the value.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from hdsym.fields import Box, Num, compare, field_of, holds_anywhere, shape_of
from hdsym.rules.branches import (
    MAY_UNDERFLOW,
    UNDERFLOW,
    below,
    for_accuracy,
    is_huge,
    is_real,
    like,
)
from hdsym.rules.core import Caveat, Rule, entry
from hdsym.rules.linear import select

add: Rule = entry("add", (1, 1), 0, operator.add, elementary=True)
subtract: Rule = entry("subtract", (1, -1), 0, operator.sub, elementary=True)
negative: Rule = entry("negative", -1, 0, operator.neg, elementary=True)
multiply: Rule = entry(
    "multiply", (lambda x, y: y, lambda x, y: x), (0, 1, 0), operator.mul, elementary=True
)
divide: Rule = entry(
    "divide",
    (lambda x, y: 1 / y, lambda x, y: -(x / y) / y),
    (0, lambda x, y: -1 / y / y, lambda x, y: 2 * (x / y / y / y)),
    operator.truediv,
    defined="y ≠ 0",
    caveat=MAY_UNDERFLOW,
)

_times: Rule = entry("times", (lambda a, b: b, lambda a, b: a), (0, 1, 0), elementary=True)


def times(a: Num, b: Num) -> Num:
    """a·b, but 0 where a = 0 even if b is infinite: the limit in 0·x⁻¹ and in xʸ·log x."""
    if (
        not isinstance(a, Box)
        and not shape_of(a)
        and isinstance(zero := compare("eq", a, 0), bool | np.bool_)
    ):
        return a if zero else a * b
    return _times(a, b)


def _small_exponent(x: Num, y: Num) -> Any:
    """There y - 1 would round away digits, which x^(y - 1) then magnifies by log x."""
    small = below(y, 1)
    return small if small is False or small is np.False_ else small & compare("ne", x, 0)


def _lowered(x: Num, y: Num, exponent: Num) -> Num:
    return for_accuracy(
        x, lambda: _small_exponent(x, y), lambda: power(x, y) / x, lambda: power(x, exponent)
    )


def _exponent(x: Num, y: Num, k: int) -> Num:
    """That of x in derivative k = 1 or 2 of xʸ; but 0 where this vanishes, so that 0 is no pole."""
    if isinstance(y, Box) or not isinstance(x, Box) and field_of(x).rounds:
        return y - k
    ended = compare("eq", y, 0) | compare("eq", y, k - 1)
    return select(ended, 0 * y, y - k) if holds_anywhere(ended) else y - k


def _power_curvature(x: Num, y: Num) -> Num:
    return for_accuracy(
        x,
        when=lambda: _small_exponent(x, y),
        special=lambda: y * (power(x, y) / x) * (y - 1) / x,
        usual=lambda: times(y, times(y - 1, power(x, _exponent(x, y, 2)))),
    )


def _power_underflows(x: Num, y: Num) -> Any:
    falling = field_of(x).rounds and (not is_real(y) or compare("lt", y, 2))
    return falling if falling is False or falling is np.False_ else is_huge(x, 1e20) & falling


power: Rule = entry(
    "power",
    (
        lambda x, y: times(y, _lowered(x, y, _exponent(x, y, 1))),
        lambda x, y: times(power(x, y), log(x)),
    ),
    (
        _power_curvature,
        lambda x, y: times(_lowered(x, y, y - 1), 1 + times(y, log(x))),
        lambda x, y: times(power(x, y), log(x) ** 2),
    ),
    defined="x ≥ 0, or y a constant integer",
    caveat=Caveat(_power_underflows, UNDERFLOW),
)
sqrt: Rule = entry(
    "sqrt",
    lambda x: 1 / (2 * sqrt(x)),
    lambda x: -1 / (4 * sqrt(x) ** 3),
    defined="x ≥ 0",
    caveat=MAY_UNDERFLOW,
)
hypot: Rule = entry(
    "hypot",
    (lambda x, y: x / hypot(x, y), lambda x, y: y / hypot(x, y)),
    (
        lambda x, y: y / hypot(x, y) / hypot(x, y) * (y / hypot(x, y)),
        lambda x, y: -cosine_sine_over(x, y, 1),
        lambda x, y: x / hypot(x, y) / hypot(x, y) * (x / hypot(x, y)),
    ),
    lambda x, y: sqrt(x * x + y * y),
)


def cosine_sine_over(x: Num, y: Num, k: int) -> Num:
    """xy / r^(2 + k) with r = hypot(x, y), for k = 1 or 2, in an order that cannot overflow."""
    r = hypot(x, y)
    return x / r * (y / r) / r if k == 1 else (x / r / r) * (y / r / r)


exp: Rule = entry("exp", lambda x: exp(x), lambda x: exp(x))
expm1: Rule = entry("expm1", exp, exp, lambda x: exp(x) - 1)
exp2: Rule = entry(
    "exp2",
    lambda x: log(like(x, 2)) * exp2(x),
    lambda x: log(like(x, 2)) ** 2 * exp2(x),
    lambda x: power(2, x),
)
log: Rule = entry(
    "log", lambda x: 1 / x, lambda x: -1 / x / x, defined="x > 0", caveat=MAY_UNDERFLOW
)
log1p: Rule = entry(
    "log1p",
    lambda x: 1 / (1 + x),
    lambda x: -1 / (1 + x) / (1 + x),
    lambda x: log(1 + x),
    defined="x > -1",
    caveat=MAY_UNDERFLOW,
)
log2, log10 = (
    entry(
        f"log{base}",
        lambda x, base=base: 1 / log(like(x, base)) / x,
        lambda x, base=base: -1 / log(like(x, base)) / x / x,
        lambda x, base=base: log(x) / log(like(x, base)),
        defined="x > 0",
        caveat=MAY_UNDERFLOW,
    )
    for base in (2, 10)
)
