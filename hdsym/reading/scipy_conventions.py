"""What SciPy's functions of the handbooks mean, in the kernel's. Tests compare them with SciPy."""

from __future__ import annotations

from collections.abc import Callable

from hdsym.kernel import special
from hdsym.kernel.table import TABLE, Function, absolute, floor, log, rgamma
from hdsym.kernel.terms import UNDEFINED, Term, equal, where

_SAME = {
    "expi": "Ei", "sine_integral": "Si", "sinh_integral": "Shi",
    "fresnel_s": "fresnels", "fresnel_c": "fresnelc",
    "airy_ai": "airyai", "airy_ai_prime": "airyaiprime",
    "airy_bi": "airybi", "airy_bi_prime": "airybiprime",
    "yv": "bessely", "kv": "besselk", "ellipk": "elliptic_k", "ellipe": "elliptic_e",
    "hyp0f1": "hyper0f1", "hyp1f1": "hyper1f1",
    "eval_legendre": "legendre", "eval_chebyt": "chebyshevt", "eval_chebyu": "chebyshevu",
    "eval_gegenbauer": "gegenbauer", "eval_jacobi": "jacobi",
}  # fmt: skip


def _if(condition: Term, value: Term) -> Term:
    """Elsewhere SciPy gives NaN."""
    return where(condition, value, UNDEFINED)


def _upper_share(a: Term, x: Term) -> Term:
    return _if((a > 0) & (x >= 0), special.uppergamma(a, x) * rgamma(a))


def _beta_share(a: Term, b: Term, x: Term) -> Term:
    share = special.incomplete_beta(a, b, x) / TABLE["beta"](a, b)
    return _if((a > 0) & (b > 0) & (x >= 0) & (x <= 1), share)


MEANINGS: dict[str, Callable[..., Term]] = {
    **{theirs: TABLE[ours] for theirs, ours in _SAME.items()},
    # Where c is at a pole and the series ends, SciPy has no one convention.
    "hyp2f1": Function("hyper2f1", special.f21, known=lambda a, b, c, x: ~special.at_a_pole(c)),
    "gammainc": lambda a, x: 1 - _upper_share(a, x),
    "gammaincc": _upper_share,
    "betainc": _beta_share,
    "exp1": lambda x: special.uppergamma(0, x),
    "expn": lambda n, x: _if((n > -1) & (x >= 0), special.expint(floor(absolute(n)), x)),
    "cosine_integral": lambda x: TABLE["Ci"](absolute(x)),  # SciPy gives the real part
    "cosh_integral": lambda x: TABLE["Chi"](absolute(x)),
    "spherical_jn": lambda n, x: _if(n > -1, special.jn(floor(absolute(n)), x)),
    "spherical_yn": lambda n, x: _if(n > -1, TABLE["yn"](floor(absolute(n)), x)),
    "ellipkinc": lambda x, m: _if(m <= 1, special.incomplete_f(m, x)),
    "ellipeinc": lambda x, m: _if(m <= 1, special.incomplete_e(m, x)),
    "spence": lambda x: special.polylog(2, 1 - x),
    "hurwitz_zeta": lambda s, x: _if(s > 1, special.hurwitz(s, x)),
    "eval_hermite": lambda n, x: _if(n >= 0, special.hermite(n, x)),
    "eval_hermitenorm": lambda n, x: _if(n >= 0, TABLE["hermite_prob"](n, x)),
    "eval_laguerre": lambda n, x: special.laguerre(n, 0, x),
    "eval_genlaguerre": lambda n, a, x: _if(a > -1, special.laguerre(n, a, x)),
}

ANGLE = Function("atan2", lambda y, x: where(equal(x, 0) & equal(y, 0), 0, TABLE["atan2"](y, x)))
"""On floats it has a value at the origin too."""

AS_A_WHOLE: dict[str, Callable[..., Term]] = {
    "rgamma": rgamma,
    "beta": TABLE["beta"],
    "betaln": lambda a, b: log(absolute(TABLE["beta"](a, b))),
}
"""The drivers build these from Γ, which has poles where SciPy's functions have values."""
