"""PyTorch's elementwise operations, on terms. Options have the names that PyTorch gives them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from hdsym.kernel import table
from hdsym.kernel.terms import NIL, ONE, UNDEFINED, Term, number
from hdsym.reading import Unreadable
from hdsym.reading.building import (
    applied,
    as_condition,
    as_number,
    extreme,
    folded,
    is_condition,
    is_infinite,
    is_number,
    select,
)
from hdsym.reading.field import CONTEXT
from hdsym.reading.frameworks import operations
from hdsym.reading.frameworks.operations import ON_NUMBERS, ON_TRUTHS, relation
from hdsym.rules import SHIPPED


def _clamp(x: Term, min: Term | None = None, max: Term | None = None) -> Term:
    x = x if min is None else extreme(1, x, min)
    return x if max is None else extreme(-1, x, max)


def _divide(a: Term, b: Term, rounding_mode: str | None = None) -> Term:
    if rounding_mode is None:
        return a / b
    return table.floor(a / b) if rounding_mode == "floor" else operations.truncated(a / b)


def _elu(x: Term, alpha: Any = 1, scale: Any = 1, input_scale: Any = 1) -> Term:
    return select(x > 0, scale * x, scale * alpha * (table.exp(input_scale * x) - 1))


def _gelu(x: Term, approximate: str = "none") -> Term:
    if approximate == "none":
        return x * (1 + table.erf(x / table.sqrt(2))) / 2
    inner = table.sqrt(2 / table.pi) * (x + Fraction("0.044715") * x**3)
    return x * (1 + table.TABLE["tanh"](inner)) / 2


def _shrink_backward(cotangent: Term, x: Term, limit: Term) -> Term:
    return select(relation("ge", x, -limit) & relation("le", x, limit), NIL, cotangent)


def _sign(x: Term) -> Term:
    return select(is_number(x, on_purpose=True), table.sign(x), NIL)


def _round(x: Term, decimals: Term = NIL) -> Term:
    scale = folded(number(10) ** decimals)
    return operations.rounded(x * scale) / scale if decimals is not NIL else operations.rounded(x)


_ON_NUMBERS: dict[str, Callable[..., Term]] = ON_NUMBERS | {
    "add": lambda a, b, alpha=None: a + (b if alpha is None else alpha * b),
    "sub": lambda a, b, alpha=None: a - (b if alpha is None else alpha * b),
    "rsub": lambda a, b, alpha=None: b - (a if alpha is None else alpha * a),
    "div": _divide,
    "reciprocal": lambda x: x**-1,
    "sigmoid": SHIPPED["expit"],
    "relu": lambda x: extreme(1, x, NIL),
    "leaky_relu": lambda x, negative_slope=Fraction(1, 100): select(x > 0, x, negative_slope * x),
    "elu": _elu,
    "gelu": _gelu,
    "clamp": _clamp,
    "clamp_min": ON_NUMBERS["maximum"],
    "clamp_max": ON_NUMBERS["minimum"],
    "hardtanh": lambda x, min_val=number(-1), max_val=number(1): _clamp(x, min_val, max_val),  # noqa: B008
    "sign": _sign,
    "sgn": lambda x: _sign(x) if CONTEXT.get().expressions.real else table.sign(x),
    "round": _round,
    "trunc": operations.truncated,
    "fmod": operations.remainder,
    "remainder": table.TABLE["mod"],
    "isnan": lambda x: relation("ne", x, x),
    "isinf": is_infinite,
    "i0": functools.partial(table.besseli, 0),
    "special_i1": functools.partial(table.besseli, 1),
    "special_i0e": functools.partial(operations.scaled_bessel, 0),
    "special_i1e": functools.partial(operations.scaled_bessel, 1),
    "hardshrink_backward": _shrink_backward,
    "softshrink_backward": _shrink_backward,
    "special_erfcx": SHIPPED["erfcx"],
    "special_ndtri": SHIPPED["ndtri"],
    "conj_physical": table.conjugate,
    "_conj": table.conjugate,
}
_ON_ANYTHING: dict[str, Callable[..., Term]] = {
    **dict.fromkeys(("clone", "lift_fresh_copy", "_to_copy"), lambda x: x),
    **dict.fromkeys(("zeros_like", "zero"), lambda x: NIL),
    **dict.fromkeys(("full_like", "fill", "copy"), lambda x, new, *_: new),
    "ones_like": lambda x: ONE,
    "empty_like": lambda x: UNDEFINED,
    "where": lambda c, a, b: select(as_condition(c), a, b),
    "masked_fill": lambda x, mask, value: select(mask, value, x),
}


def _on_truths(name: str, *args: Term) -> Term:
    family, _, logic = name.partition("_")
    if family == "bitwise" and not all(map(is_condition, args)):
        raise Unreadable(f"the PyTorch operation {name} on integers cannot be read")
    return ON_TRUTHS[logic](*map(as_condition, args))


def _on_numbers(name: str, *args: Term, **options: Any) -> Term:
    formula = functools.partial(_ON_NUMBERS[name], **options)
    numbers = [as_number(a) if isinstance(a, Term) else a for a in args]
    return folded(formula(*numbers)) if options else applied(name, formula, numbers)


ELEMENTWISE: dict[str, Callable[..., Term]] = {
    **_ON_ANYTHING,
    **{name: functools.partial(_on_numbers, name) for name in _ON_NUMBERS},
    **{
        (name := f"{family}_{logic}"): functools.partial(_on_truths, name)
        for family in ("logical", "bitwise")
        for logic in ON_TRUTHS
    },
}
