"""SymPy's names for the functions of the handbooks, as the kernel's, and back."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from hdsym.fields.symbols import hyper
from hdsym.kernel import special, table
from hdsym.kernel.table import Function
from hdsym.kernel.terms import Term, number, subterms
from hdsym.reading.building import folded

_ARRANGED: dict[Function, Callable[..., Any]] = {
    special.incomplete_f: lambda m, x, **how: sp.elliptic_f(x, m, **how),
    special.incomplete_e: lambda m, x, **how: sp.elliptic_e(x, m, **how),
    special.incomplete_beta: lambda a, b, x, **how: sp.betainc(a, b, 0, x, **how),
    special.lower_w: lambda x, **how: sp.LambertW(x, -1, **how),
    special.euler_gamma.data: lambda **how: sp.EulerGamma,
}
WHOLE_DEGREE = {
    getattr(sp, name)
    for name in """legendre chebyshevt chebyshevu gegenbauer jacobi hermite hermite_prob laguerre
    assoc_laguerre""".split()
}
_ON_THE_REAL_LINE = sp.Ei, sp.li, sp.Li, sp.betainc, sp.betainc_regularized, sp.elliptic_f


def class_of(f: Function) -> Any:
    """What makes SymPy's expression of a call, if that is no class of the same name."""
    if sizes := re.fullmatch(r"hyper(\d+)f\d+", f.name):
        p = int(sizes[1])
        return lambda *args, **how: hyper(args[:p], args[p:-1], args[-1], **how)
    return _ARRANGED.get(f)


def _is_whole(n: Term) -> bool:
    def keeps_whole(t: Term) -> bool:
        if t.op in ("number", "symbol"):
            return bool(t.data.denominator == 1 if t.op == "number" else t.data.integer)
        return t.op in ("add", "mul", "abs")

    return all(map(keeps_whole, subterms(folded(n))))


def is_beyond_the_table(kind: Any, args: Sequence[Term], real: bool) -> bool:
    """Whether this use of one of the table's functions is one that the table says nothing of."""
    if kind in WHOLE_DEGREE:
        return not _is_whole(args[0])
    if kind is sp.LambertW and len(args) == 2:
        return not real or folded(args[1]) is not number(-1)
    if kind in (sp.zeta, sp.harmonic):
        return len(args) != (2 if kind is sp.zeta else 1)
    return not real and (kind in _ON_THE_REAL_LINE or kind is sp.elliptic_e and len(args) == 2)


def rearranged(kind: Any, args: Sequence[Term]) -> Term | None:
    """A call, if the table's function takes other arguments than SymPy's."""
    if kind is sp.LambertW and len(args) == 2:
        return special.lower_w(args[0])
    if kind in (sp.rf, sp.ff, sp.binomial) and (k := folded(args[1])).op == "number":
        if k.data in range(1, 13):  # a polynomial, which has a value at Γ's poles too
            factors = (args[0] + (j if kind is sp.rf else -j) for j in range(1, int(k.data)))
            product = math.prod(factors, start=args[0])
            return product / math.factorial(int(k.data)) if kind is sp.binomial else product
    if kind not in (sp.elliptic_f, sp.elliptic_e) or len(args) != 2:
        return None
    return (special.incomplete_f if kind is sp.elliptic_f else special.incomplete_e)(*args[::-1])


def hypergeometric(above: Sequence[Term], below: Sequence[Term], x: Term) -> Term:
    if not below and len(above) < 2:
        return (1 - x) ** -above[0] if above else table.exp(x)
    return special.hypergeometric(len(above), len(below))(*above, *below, x)
