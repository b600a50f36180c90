"""What we know of the SymPy functions that are not in the kernel's table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import acb, arb

from hdsym.kernel.balls import Ball
from hdsym.kernel.table import TABLE, whole
from hdsym.kernel.terms import Term


def _last_first(name: str) -> Callable[..., Ball]:
    return lambda *args: getattr(args[-1], name)(*args[:-1])


def _lambertw(x: Ball, branch: Ball) -> Ball:
    k = branch.unique_fmpz() if branch.is_exact() else None
    return acb("nan") if k is None else acb(x).lambertw(int(k))


# SymPy states sin(x)/x for Si, which has no value at 0.
SLOPES: dict[Any, Callable[..., Term]] = {sp.Si: TABLE["sinc"]}
REAL: dict[Any, Callable[..., Term]] = {sp.polylog: lambda s, x: (x <= 1) | whole(s) & (s <= 0)}
VARIES_IN: dict[Any, int] = {
    **dict.fromkeys([sp.LambertW, sp.elliptic_f, sp.elliptic_e], 0),
    **dict.fromkeys([sp.uppergamma, sp.lowergamma, sp.expint, sp.polylog], 1),
}

BALLS: dict[Any, Callable[..., Ball]] = {
    **{getattr(sp, name): _last_first(name.lower()) for name in "Ei Si Ci Shi Chi li".split()},
    sp.zeta: lambda s, *a: s.zeta(*a),
    sp.LambertW: _lambertw,
    sp.uppergamma: _last_first("gamma_upper"),
    sp.lowergamma: _last_first("gamma_lower"),
    sp.expint: _last_first("expint"),
    sp.polylog: _last_first("polylog"),
    sp.fresnels: _last_first("fresnel_s"),
    sp.fresnelc: _last_first("fresnel_c"),
    sp.airyai: _last_first("airy_ai"),
    sp.airybi: _last_first("airy_bi"),
    sp.airyaiprime: lambda x: x.airy()[1],
    sp.airybiprime: lambda x: x.airy()[3],
    sp.elliptic_k: _last_first("elliptic_k"),
    sp.elliptic_f: lambda z, m: acb.elliptic_f(acb(z), acb(m)),
    sp.elliptic_e: lambda z, *m: acb.elliptic_e_inc(acb(z), *m) if m else z.elliptic_e(),
    type(sp.EulerGamma): arb.const_euler,
    type(sp.Catalan): arb.const_catalan,
    type(sp.GoldenRatio): lambda: (1 + arb(5).sqrt()) / 2,
}
