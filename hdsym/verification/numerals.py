"""Two numbers in print, with enough digits to tell them apart."""

from __future__ import annotations

import sympy as sp
from flint import acb, arb, fmpq

from hdsym.kernel.balls import BITS, Ball, precision


def is_nonzero(x: Ball) -> bool:
    """Whether the ball certainly excludes 0."""
    return bool(x != 0) if isinstance(x, fmpq) else bool(x.is_finite() and not acb(x).contains(0))


def is_below_resolution(a: Ball, b: Ball) -> bool:
    """Whether float64 has no room for the difference, beside the numbers or at all."""
    with precision(2 * BITS[-1]):
        return bool(abs(acb(a - b)) < abs(acb(b)) * 2.0**-52 + arb(2) ** -1074)


def _text(x: Ball, digits: int) -> str:
    if isinstance(x, fmpq) and x.height_bits() < 20:
        return str(x)
    if not acb(x).is_finite():
        return "a number that is out of reach"
    parts = acb(x).real, acb(x).imag
    if any(is_nonzero(p) and not arb(2) ** -100_000 < abs(p) < arb(2) ** 100_000 for p in parts):
        return str(acb(x).mid().str(digits, radius=False))
    real, imag = (
        sp.Float(p.mid().str(digits + 5, radius=False), digits) if is_nonzero(p) else 0
        for p in parts
    )
    return str(sp.sstr(real + sp.I * imag, full_prec=False))


def told_apart(claimed: Ball | None, true: Ball) -> tuple[str, str]:
    """If even 40 digits agree, the first is written as the second plus their difference."""
    with precision(2 * BITS[-1]):
        if claimed is None:
            return "no value", _text(true, 6)
        for digits in (6, 9, 12, 17, 25, 40):
            a, b = (_text(acb(x), digits) for x in (claimed, true))
            if a != b:
                return _text(claimed, digits), _text(true, digits)
        gap = _text(claimed - true, 6) if is_nonzero(claimed - true) else "a tiny amount"
        return f"{_text(true, 6)} + {gap}".replace("+ -", "- "), _text(true, 6)
