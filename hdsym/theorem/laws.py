"""The algebra of hyper-dual numbers, checked by running the real classes on symbols."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import sympy as sp

from hdsym.derivatives.inputs import delta_symbols
from hdsym.numbers import Dual, HyperDual
from hdsym.rules import Rule
from hdsym.rules.arithmetic import divide, multiply


def _nested(h: Any) -> Any:
    return Dual(Dual(h.x, h.dx1), Dual(h.dx2, h.ddx))


def _flat(d: Any) -> Any:
    return HyperDual(*d.x.parts, *d.dx.parts)


def laws(g: Rule) -> Iterator[tuple[str, bool]]:
    """Each law, and whether it holds. `g` is an arbitrary function of two arguments."""
    a, b, c = (HyperDual(x, *delta_symbols(x, 4)) for x in sp.symbols("a b c"))
    one, e1, e2, e12 = (HyperDual(*row) for row in sp.eye(4).tolist())
    zero = 0 * one
    equations = {
        "ε₁² = ε₂² = 0, and ε₁ε₂ is the fourth unit": [
            (e1 * e1, zero),
            (e2 * e2, zero),
            (e1 * e2, e12),
        ],
        "+ and · are commutative": [(a + b, b + a), (a * b, b * a)],
        "+ and · are associative": [((a + b) + c, a + (b + c)), ((a * b) * c, a * (b * c))],
        "· distributes over +": [(a * (b + c), a * b + a * c)],
        "0 and 1 are neutral, and -a and 1/a are inverses": [
            (a + zero, a),
            (a * one, a),
            (a + -a, zero),
            (a * (1 / a), one),
        ],
        "a hyper-dual number is a dual of duals": [
            (op(a, b), _flat(op(_nested(a), _nested(b)))) for op in (multiply, divide, g)
        ],
    }
    for law, pairs in equations.items():
        sides = (zip(left.parts, right.parts, strict=True) for left, right in pairs)
        yield law, all(sp.expand(p - q) == 0 for side in sides for p, q in side)
