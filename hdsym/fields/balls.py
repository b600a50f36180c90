"""python-flint's real and complex balls, which enclose the exact result."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import acb, arb, fmpq

from hdsym.errors import BranchError
from hdsym.fields.base import Field, Formula, Num


def _convert(x: Num) -> Num:
    if isinstance(x, arb | acb):
        return x
    if isinstance(x, Fraction):
        return arb(fmpq(x.numerator, x.denominator))
    x = x.item() if isinstance(x, np.generic) else x
    return acb(x) if isinstance(x, complex) or hasattr(x, "_mpc_") else arb(x)


def _power(x: Num, y: Num) -> Num:
    if y.is_exact() and y.imag == 0 and y.real.is_integer():
        return x ** int(y.real.unique_fmpz())
    return x**y


def _polygamma(n: Num, x: Num) -> Num:
    result = acb(x).polygamma(acb(n))
    return result.real if isinstance(x, arb) else result


def _method(name: str) -> Formula:
    return lambda *args: getattr(args[-1], name)(*args[:-1])


def _airy(place: int) -> Formula:
    return lambda x: x.airy()[place]


def _by_complex(function: Formula) -> Formula:
    """A real function that FLINT has only for complex balls."""
    return lambda *args: y.real if (y := function(*map(acb, args))).imag.contains(0) else arb("nan")


def _spherical(n: Num, x: Num) -> Num:
    return arb.pi().sqrt() / 2 * _power(x / 2, n) * (-x * x / 4).hypgeom_0f1(n + 1.5, True)


_AIRY = "airy_ai", "airy_ai_prime", "airy_bi", "airy_bi_prime"
_METHODS = {
    "jv": "bessel_j", "iv": "bessel_i", "yv": "bessel_y", "kv": "bessel_k",
    "expi": "ei", "expn": "expint", "sine_integral": "si", "sinh_integral": "shi",
    "fresnel_s": "fresnel_s", "fresnel_c": "fresnel_c",
    "hyp0f1": "hypgeom_0f1", "hyp1f1": "hypgeom_1f1", "hyp2f1": "hypgeom_2f1",
    "eval_legendre": "legendre_p", "eval_chebyt": "chebyshev_t", "eval_chebyu": "chebyshev_u",
    "eval_gegenbauer": "gegenbauer_c", "eval_jacobi": "jacobi_p",
    "eval_genlaguerre": "laguerre_l", "eval_hermite": "hermite_h",
}  # fmt: skip
_SAME_NAME = (
    "exp expm1 log log1p sqrt sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh floor "
    "ceil erf erfc erfi erfinv erfcinv gamma digamma"
)
_FUNCTIONS: dict[str, Formula] = {
    **{name: operator.methodcaller(name) for name in _SAME_NAME.split()},
    "pi": arb.pi,
    "power": _power,
    "sign": lambda x: x.sgn(),
    "atan2": arb.atan2,
    "sinc": lambda x: x.sinc_pi(),
    "loggamma": lambda x: x.lgamma(),
    "polygamma": _polygamma,
    **{ours: _method(theirs) for ours, theirs in _METHODS.items()},
    **{name: _airy(k) for k, name in enumerate(_AIRY)},
    "gammainc": lambda a, x: x.gamma_lower(a, regularized=1),
    "gammaincc": lambda a, x: x.gamma_upper(a, regularized=1),
    "betainc": lambda a, b, x: x.beta_lower(a, b, regularized=1),
    "exp1": lambda x: x.expint(1),
    "cosine_integral": lambda x: abs(x).ci(),
    "cosh_integral": lambda x: abs(x).chi(),
    "spherical_jn": _spherical,
    "spherical_yn": lambda n, x: -n.cos_pi() * _spherical(-n - 1, x),
    "ellipk": _by_complex(acb.elliptic_k),
    "ellipe": _by_complex(acb.elliptic_e),
    "ellipkinc": _by_complex(acb.elliptic_f),
    "ellipeinc": _by_complex(acb.elliptic_e_inc),
    "spence": _by_complex(lambda x: (1 - x).polylog(2)),
    "hurwitz_zeta": _by_complex(acb.zeta),
    "eval_laguerre": lambda n, x: x.laguerre_l(n, 0),
    "eval_hermitenorm": lambda n, x: (x / arb(2).sqrt()).hermite_h(n) / arb(2).sqrt() ** n,
}


class Balls(Field):
    """A comparison that the balls do not settle is an error, since either branch could be right."""

    def convert_all(self, args: Sequence[Num]) -> list[Num]:
        balls = super().convert_all(args)
        return [acb(b) for b in balls] if any(isinstance(b, acb) for b in balls) else balls

    def compare(self, relation: str, a: Num, b: Num) -> Any:
        if relation not in ("eq", "ne") and not (a < b or a > b or a == b):
            raise BranchError(
                f"cannot order the overlapping balls {a} and {b}: raise the precision"
            )
        return not a == b if relation == "ne" else super().compare(relation, a, b)

    def is_undefined(self, x: Num) -> Any:
        return _convert(x).real.is_nan()

    def is_complex(self, x: Num) -> bool:
        return isinstance(x, acb)


BALLS = Balls("ball", _convert, _FUNCTIONS, rank=30)
