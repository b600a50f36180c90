"""Sums of squares, as far as the kernel recognises them."""

import itertools

import pytest
from flint import fmpq_mpoly_ctx

from hdsym.kernel.sizes.squares import is_positive_everywhere

a, b, c, d = fmpq_mpoly_ctx.get(("v", 4), "lex").gens()
GRAM = (a * a + b * b + 1) * (c * c + d * d + 1) - (a * c + b * d) ** 2


@pytest.mark.parametrize("poly", [GRAM, (a - b) ** 2 + 1, a * a - a + 1])
def test_positive(poly):
    assert is_positive_everywhere(poly)


@pytest.mark.parametrize(
    "poly", [GRAM - 1, (a - 1) ** 2, a * a + b, a * a + 3 * a * b + b * b + 1, 1 - a * a, a * b + 1]
)
def test_not_positive(poly):
    assert not is_positive_everywhere(poly)


def test_against_values():
    points = list(itertools.product(range(-4, 5), repeat=2))
    for p, q, r, s in itertools.product(range(-3, 4), repeat=4):
        poly = a**2 * b**2 + p * a * b + q * a * a + r * a + s + b * b
        assert not is_positive_everywhere(poly) or all(poly(x, y, 0, 0) > 0 for x, y in points)
