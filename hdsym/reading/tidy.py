"""SymPy expressions for display: tidy, but with every step that can fail, and built quickly."""

from __future__ import annotations

import contextlib
from typing import Any

import sympy as sp

from hdsym.reading.floats import Expr


class isnan(sp.Function):  # type: ignore[misc]
    """1 where floats give NaN, and else 0. SymPy would take u ≠ u for false."""

    @classmethod
    def eval(cls, u: Expr) -> Expr | None:
        return sp.Integer(not u.is_extended_real) if u.is_number else None


def piecewise(*pairs: Any) -> Expr:
    try:
        return sp.Piecewise(*pairs, evaluate=False)
    except (TypeError, ValueError):  # SymPy refuses some conditions that hold a Piecewise
        return sp.Function("where")(*sp.flatten(pairs))


def _is_partial(e: Expr) -> bool:
    """Whether the last step of a formula, up to factors and whole powers, can leave the reals."""
    if e.is_Mul or e.is_Pow and e.exp.is_Integer:
        return any(map(_is_partial, e.args))
    inverses = sp.log, sp.asin, sp.acos, sp.acosh, sp.atanh
    return (e.is_Pow or isinstance(e, inverses)) and bool(e.free_symbols)


def _is_costly(kind: Any, args: list[Expr]) -> bool:
    """Whether SymPy would work out a huge number, or compare formulas at length."""
    if kind in (sp.Add, sp.Mul) or kind is sp.Pow and args[0].is_Symbol:
        return False
    large = [
        q for a in args for q in sp.Mul.make_args(a) if q.is_Rational and max(abs(q.p), q.q) > 200
    ]
    if kind is sp.Pow:
        return bool(large) and not (args[1].is_Integer and abs(args[1]) <= 200)
    return (
        kind in (sp.Mod, sp.Max, sp.Min)
        or any(a.is_Rational or kind is sp.exp and a.has(sp.log) for a in args)
        and bool(large)
    )


def tidied(kind: Any, args: list[Expr]) -> Expr:
    """SymPy's own tidy form, unless that would take long or hide a step that can fail."""
    if not _is_costly(kind, args):
        with contextlib.suppress(TypeError, ValueError):
            e = kind(*args)
            if (
                not any(map(_is_partial, args))
                or any(map(_is_partial, [e, *e.args]))
                or kind not in (sp.Mul, sp.Pow, sp.exp)
                and not e.is_Atom
            ):
                return e
    try:
        return kind(*args, evaluate=False)
    except (TypeError, ValueError):
        return sp.Function(kind.__name__)(*args)
