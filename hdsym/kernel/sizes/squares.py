"""Polynomials that are positive at every real point, as the minors of AAᵀ + I are."""

from __future__ import annotations

import itertools
from collections import defaultdict

from flint import fmpq

from hdsym.kernel.ratios import Poly

_MOST_TERMS = 400


def is_positive_everywhere(poly: Poly) -> bool:
    """Whether it is mᵀQm, for monomials m that end with 1 and a Q that makes that positive.

    Q is a guess, with each term in the first place that fits. Completing the squares checks it.
    """
    terms = {tuple(map(int, powers)): c for powers, c in poly.terms()}
    even = [p for p in terms if not any(k % 2 for k in p)]
    roots = sorted((tuple(k // 2 for k in p) for p in even), reverse=True)
    if len(terms) > _MOST_TERMS or not roots or any(roots[-1]):
        return False
    size, q = len(roots), defaultdict[tuple[int, int], fmpq](fmpq)
    for i, j in [*((i, i) for i in range(size)), *itertools.combinations(range(size), 2)]:
        if c := terms.pop(tuple(map(sum, zip(roots[i], roots[j], strict=True))), None):
            q[i, j] = c if i == j else c / 2
    for k in range(size):
        row = [j for j in range(k + 1, size) if q[k, j]]
        if q[k, k] < 0 or row and not q[k, k]:
            return False
        for i, j in itertools.combinations_with_replacement(row, 2):
            q[i, j] -= q[k, i] * q[k, j] / q[k, k]
    return not terms and q[size - 1, size - 1] > 0
