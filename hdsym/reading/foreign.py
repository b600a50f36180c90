"""What we know of the SymPy functions that are not in the kernel's table, or not there over ℂ."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import acb, arb

from hdsym.kernel.balls import Ball


def _lambertw(x: Ball, branch: Ball) -> Ball:
    k = branch.unique_fmpz() if branch.is_exact() else None
    return acb("nan") if k is None else acb(x).lambertw(int(k))


VARIES_IN: dict[Any, int] = dict.fromkeys([sp.LambertW, sp.elliptic_f, sp.elliptic_e], 0)

BALLS: dict[Any, Callable[..., Ball]] = {
    sp.Ei: lambda x: x.ei(),
    sp.li: lambda x: x.li(),
    sp.zeta: lambda s: s.zeta(),
    sp.LambertW: _lambertw,
    sp.elliptic_f: lambda z, m: acb.elliptic_f(acb(z), acb(m)),
    sp.elliptic_e: lambda z, m: acb.elliptic_e_inc(acb(z), acb(m)),
    type(sp.Catalan): arb.const_catalan,
}
