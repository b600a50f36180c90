"""A rule of linear algebra, applied to the parts of numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hdsym.fields import ZERO, Box, Num, shape_of
from hdsym.numbers.number import Number
from hdsym.rules.linear import Bundle
from hdsym.rules.matrices import MatrixRule


def _handed(x: Num) -> Num:
    """In a form that NumPy's functions and `@` take."""
    return Number._arrays.wrap(x) if isinstance(x, Box) else x


def product(a: Num, b: Num) -> Num:
    """The product of two stacks of matrices."""
    if a is ZERO or b is ZERO:
        return ZERO
    return Number._arrays.unwrap(_handed(a) @ _handed(b))


def change(rule: MatrixRule, tangents: Sequence[Num], y: Num, x: Sequence[Num]) -> Num:
    """δy. The directions of a bundle go through at once, as a stack."""
    if all(t is ZERO for t in tangents):
        return ZERO
    stacks = [
        np.zeros(shape_of(a))
        if t is ZERO
        else np.moveaxis(t.array, -1, 0)
        if isinstance(t, Bundle)
        else _handed(t)
        for t, a in zip(tangents, x, strict=True)
    ]
    with np.errstate(all="ignore"):
        result = Number._arrays.unwrap(rule.jvp(stacks, _handed(y), *map(_handed, x)))
    is_bundle = any(isinstance(t, Bundle) for t in tangents)
    return Bundle(np.moveaxis(result, 0, -1)) if is_bundle else result


def adjoints(rule: MatrixRule, g: Num, y: Num, x: Sequence[Num]) -> list[Num]:
    """The arguments' adjoints, given that of y."""
    return list(map(Number._arrays.unwrap, rule.vjp(_handed(g), _handed(y), *map(_handed, x))))
