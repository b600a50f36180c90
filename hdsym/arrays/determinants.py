"""Determinants, for every field, with derivatives that a singular matrix does not upset.

A determinant is a polynomial, so the poles that division brings must cancel again. A derivative of
order k loses nothing by that if the k smallest pivots are never divided by.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import namedtuple
from typing import Any

import numpy as np

from hdsym.arrays.elimination import eliminated, per_matrix
from hdsym.arrays.handle import array, unwrap, wrap
from hdsym.arrays.moving import concatenate, moved, stack
from hdsym.arrays.pivots import pivoted, size, vanishes
from hdsym.arrays.reductions import product, total
from hdsym.arrays.ufuncs import where
from hdsym.errors import warn
from hdsym.fields import FLOATS, Num, compare, field_of, order_of, value_of
from hdsym.rules import Rule, matrices
from hdsym.rules.arithmetic import log
from hdsym.rules.branches import UNDERFLOW
from hdsym.rules.core import Caveat
from hdsym.rules.piecewise import absolute, sign

SlogdetResult = namedtuple("SlogdetResult", "sign logabsdet")

_MOST_ROWS_OF_FLOATS, _MOST_ROWS = 16, 12
"""For an expansion by minors, whose cost doubles with each row."""

_in_range = Rule(
    "det",
    lambda y, scale: y,
    (1, None),
    ((0, 0), (0, 0)),
    arity=2,
    caveat=Caveat(
        lambda y, scale: compare("lt", scale, 1e-280) | compare("gt", scale, 1e280), UNDERFLOW
    ),
)
"""The identity. It asks for wider floats if the adjoints of the multipliers would not fit."""


def _by_bird(a: Num) -> Num:
    """R. S. Bird's algorithm (2011) does not divide, but large terms cancel in it."""
    if len(a) == 2:
        return a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    x = a
    for _ in range(len(a) - 1):
        below = concatenate([np.cumsum(np.diagonal(x)[:0:-1])[::-1], [0]])
        x = (np.diag(below) - np.triu(x, 1)) @ a
    return x[0, 0]


@functools.lru_cache(32)
def _choices(n: int, k: int) -> tuple[Any, Any]:
    """Each choice of k columns, and where it comes among those of k - 1 with one left out."""
    places = {c: place for place, c in enumerate(itertools.combinations(range(n), k - 1))}
    chosen = list(itertools.combinations(range(n), k))
    return np.array(chosen), np.array(
        [[places[c[:j] + c[j + 1 :]] for j in range(k)] for c in chosen]
    )


def _by_minors(a: Num) -> Num:
    """Laplace's expansion, through all the minors of the last k rows."""
    minors = a[-1]
    for k in range(2, len(a) + 1):
        columns, others = _choices(len(a), k)
        terms = a[-k][columns] * minors[others]
        minors = total(terms[:, ::2], 1) - total(terms[:, 1::2], 1)
    return minors[0]


def _row_operations(values: Num) -> tuple[Num, Num]:
    """The matrix that does the elimination on these values, and its determinant, which is ±1."""
    n = len(values)
    rest, rows, parity = concatenate([values, np.eye(n, dtype=int)], 1), [], 1
    for k in range(n, 0, -1):
        rest, exchange = pivoted(rest, slice(k))
        rest = concatenate([pivoted(rest.T[:k])[0], rest.T[k:]]).T
        rows.append(rest[0, k:])
        parity = parity * exchange
        pivot = where(compare("eq", rest[0, 0], 0), 1, rest[0, 0])
        rest = rest[1:, 1:] - rest[1:, :1] / pivot * rest[:1, 1:]
    return stack(rows), parity


def _without_division(a: Num) -> Num:
    """Constant row operations bring no poles, and leave no minor whose terms cancel."""
    if not 2 < len(a) <= _most_rows(a):
        return _by_bird(a)
    operations, parity = _row_operations(array(value_of(a)))
    return parity * _by_minors(operations @ a)


def _most_rows(a: Num) -> int:
    """How many rows may be kept from division. Without rounding, there is no need to."""
    field = field_of(a)
    if field.rank < FLOATS.rank or field.symbolic and not field.rounds:
        return 0
    return _MOST_ROWS_OF_FLOATS if field is FLOATS else _MOST_ROWS


def _reduced(a: Num, rows: int) -> tuple[list[Num], Num]:
    """Signed pivots, and a matrix of about so many rows that has the rest of the determinant."""
    pivots, field = [], field_of(a)
    while len(a) > max(rows, 2) and (field.rounds or not field.symbolic):
        # The largest entry of all is the pivot, so that the small ones come last.
        transposed, exchange = pivoted(a.T, slice(None))
        turned, parity = pivoted(transposed.T)
        if vanishes(turned[0, 0]):
            break
        pivots.append(exchange * parity * turned[0, 0])
        a = eliminated(turned)
    return pivots, a


@per_matrix
def det(a: Num) -> Num:
    order, most = order_of(unwrap(a)), _most_rows(a)
    if 0 < most < min(order, len(a)):
        warn(
            f"derivatives of det beyond order {most} may lose digits for more than {most} rows: "
            "use fractions, or check with mpmath at two precisions"
        )
    pivots, rest = _reduced(a, min(order, most))
    y = product(stack([*pivots, _without_division(rest)]))
    if not (pivots and field_of(a).rounds):
        return y
    sizes = [absolute(value_of(pivot)) for pivot in pivots]
    last = where(compare("eq", last := size(rest), 0), sizes[-1], last)
    with np.errstate(all="ignore"):
        return _in_range(y, math.prod([*sizes, *[last] * len(rest)]))


@per_matrix
def slogdet(a: Num) -> Num:
    # Each row is scaled by a constant first, or the last factor could overflow.
    values = value_of(a)
    scales = np.max(abs(values), axis=1) if field_of(a) is FLOATS else np.ones(len(a), int)
    scales = np.where(scales > 0, scales, 1)
    pivots, rest = _reduced(a / scales[:, None], 2)
    last = _by_bird(rest)
    factors = stack([*pivots, last - value_of(last) if vanishes(last) else last])
    shift = np.log(scales).sum() if field_of(a) is FLOATS else 0
    return SlogdetResult(product(sign(value_of(factors))), total(log(absolute(factors))) + shift)


def _as_matrices(y: Num) -> Num:
    return unwrap(moved(y, lambda p: p[..., None, None]))


matrices.det.exactly = lambda a: _as_matrices(det(wrap(a)))
matrices.logabsdet.exactly = lambda a: _as_matrices(slogdet(wrap(a)).logabsdet)
