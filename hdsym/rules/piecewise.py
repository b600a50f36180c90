"""Functions with kinks and jumps. At a kink the slope is the mean of both sides, with a warning."""

from __future__ import annotations

from hdsym.fields import ZERO, Num, compare
from hdsym.rules.arithmetic import power
from hdsym.rules.branches import MAY_UNDERFLOW, for_accuracy, like
from hdsym.rules.core import Caveat, Rule, entry
from hdsym.rules.linear import select

_AT_ZERO = Caveat(
    lambda x: compare("eq", x, 0), "{name} has a kink or jump at 0; its slope is taken as 0"
)
_AT_TIE = Caveat(
    lambda x, y: compare("eq", x, y),
    "{name} has a kink at a tie; each argument gets half the slope",
)
_JUMPS = "{name} jumps at this point; the slope beside the jump is used"
_AT_INTEGER = Caveat(lambda x: compare("eq", x, floor(x)), _JUMPS)
_AT_HALF = Caveat(lambda x: compare("eq", 2 * (x - floor(x)), 1), _JUMPS)
_AT_MULTIPLE = Caveat(lambda x, y: compare("eq", mod(x, y), 0), _JUMPS)


def _share(x: Num, y: Num) -> Num:
    """How much of max(x, y) is owed to x. The loser's zero is exact."""
    return select(compare("lt", x, y), ZERO, select(compare("gt", x, y), 1, like(x, 1, 2)))


def _nearest_even(x: Num) -> Num:
    up = floor(x + like(x, 1, 2))
    return select(compare("eq", 2 * (up - x), 1), 2 * floor(up / 2), up)


def floor_divide(x: Num, y: Num) -> Num:
    """⌊x/y⌋ as `mod` takes it: in floats, x/y itself can round up to the next integer."""
    return for_accuracy(
        x, lambda: True, lambda: floor((x - mod(x, y)) / y + like(x, 1, 2)), lambda: floor(x / y)
    )


sign: Rule = entry("sign", 0, 0, domain="real", caveat=_AT_ZERO)
absolute: Rule = entry("abs", sign, 0, domain="real", caveat=_AT_ZERO)
maximum: Rule = entry(
    "maximum",
    (_share, lambda x, y: _share(y, x)),
    0,
    lambda x, y: select(compare("lt", x, y), y, x),
    domain="real",
    caveat=_AT_TIE,
    elementary=True,
)
minimum: Rule = entry(
    "minimum",
    (lambda x, y: _share(y, x), _share),
    0,
    lambda x, y: select(compare("gt", x, y), y, x),
    domain="real",
    caveat=_AT_TIE,
    elementary=True,
)
floor: Rule = entry("floor", 0, 0, domain="real", caveat=_AT_INTEGER)
ceil: Rule = entry("ceil", 0, 0, lambda x: -floor(-x), domain="real", caveat=_AT_INTEGER)
rint: Rule = entry("rint", 0, 0, _nearest_even, domain="real", caveat=_AT_HALF)
mod: Rule = entry(
    "mod",
    (1, lambda x, y: -floor_divide(x, y)),
    0,
    lambda x, y: x - y * floor(x / y),
    domain="real",
    defined="y ≠ 0",
    caveat=_AT_MULTIPLE,
)
real: Rule = entry("real", 1, 0, lambda x: x, domain="real")
"""The identity on real numbers. `conj`, `real` and `imag` use it to refuse complex ones."""

cbrt: Rule = entry(
    "cbrt",
    # Squaring the root would double its error, so floats do that only at 0.
    lambda x: for_accuracy(
        x, lambda: compare("ne", x, 0), lambda: cbrt(x) / x / 3, lambda: 1 / (3 * cbrt(x) ** 2)
    ),
    lambda x: -2 / (9 * cbrt(x) ** 2) / x,
    lambda x: sign(x) * power(absolute(x), like(x, 1, 3)),
    domain="real",
    caveat=MAY_UNDERFLOW,
)
