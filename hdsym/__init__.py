"""hdsym: automatic differentiation that you can see and prove.

>>> import hdsym as hd
>>> hd.derivative(hd.sqrt, 4.0, order=2)
-0.03125
"""

import importlib
from typing import TYPE_CHECKING, Any

from hdsym.arrays import array, beta, betaln, logsumexp, where
from hdsym.derivatives import (
    HD_Hessian_Call,
    HD_Jacobian_Call,
    derivative,
    gradient,
    hessian,
    hvp,
    jacobian,
    jvp,
    sensitivities,
    taylor,
    value_and_gradient,
    vjp,
)
from hdsym.errors import (
    BranchError,
    DerivativeWarning,
    DomainError,
    RefutedRuleError,
    UnprovedRuleWarning,
    UnsupportedError,
)
from hdsym.fields import Field, register_field
from hdsym.numbers import Dual, HyperDual
from hdsym.rules import Rule
from hdsym.rules.arithmetic import exp, exp2, expm1, hypot, log, log1p, log2, log10, power, sqrt
from hdsym.rules.elementary import (
    acos,
    acosh,
    acot,
    acoth,
    acsc,
    acsch,
    asec,
    asech,
    asin,
    asinh,
    atan,
    atan2,
    atanh,
    cos,
    cosh,
    cot,
    coth,
    csc,
    csch,
    sec,
    sech,
    sin,
    sinc,
    sinh,
    tan,
    tanh,
)
from hdsym.rules.piecewise import absolute as abs  # noqa: F401
from hdsym.rules.piecewise import cbrt, ceil, floor, maximum, minimum, mod, rint, sign
from hdsym.rules.special import (
    digamma,
    erf,
    erfc,
    erfcinv,
    erfcx,
    erfi,
    erfinv,
    expit,
    gamma,
    gammaln,
    iv,
    jv,
    log_ndtr,
    logaddexp,
    loggamma,
    logit,
    ndtr,
    ndtri,
    polygamma,
    xlogy,
)

if TYPE_CHECKING:
    from hdsym.derivatives.compiled import compile as compile
    from hdsym.derivatives.trace import trace
    from hdsym.theorem import verify_theorem
    from hdsym.verification import (
        Verdict,
        accuracy,
        rule,
        verify,
        verify_jax,
        verify_jvp,
        verify_overload,
        verify_torch,
        verify_vjp,
    )

__version__ = "0.1.0"

# NumPy's names, and the short ones
arcsin, arccos, arctan, arctan2 = asin, acos, atan, atan2
arcsinh, arccosh, arctanh = asinh, acosh, atanh
min, max = minimum, maximum

# abs, compile, min and max are public too, but `import *` must not hide Python's own.
__all__ = [
    "BranchError", "DerivativeWarning", "DomainError", "Dual", "Field", "HD_Hessian_Call",
    "HD_Jacobian_Call", "HyperDual", "RefutedRuleError", "Rule", "UnprovedRuleWarning",
    "UnsupportedError", "Verdict", "accuracy", "acos", "acosh", "acot", "acoth", "acsc",
    "acsch", "arccos", "arccosh", "arcsin", "arcsinh", "arctan", "arctan2", "arctanh", "array",
    "asec", "asech", "asin", "asinh", "atan", "atan2", "atanh", "beta", "betaln", "cbrt",
    "ceil", "cos", "cosh", "cot", "coth", "csc", "csch", "derivative", "digamma", "erf", "erfc",
    "erfcinv", "erfcx", "erfi", "erfinv", "exp", "exp2", "expit", "expm1", "floor", "gamma",
    "gammaln", "gradient", "hessian", "hvp", "hypot", "iv", "jacobian", "jv", "log", "log10",
    "log1p", "log2", "log_ndtr", "logaddexp", "loggamma", "logit", "logsumexp", "maximum",
    "minimum", "mod", "ndtr", "ndtri", "polygamma", "power", "register_field", "rint", "rule",
    "sec", "sech", "sensitivities", "sign", "sin", "sinc", "sinh", "sqrt", "tan", "tanh",
    "trace", "verify", "verify_jax", "verify_jvp", "verify_overload", "verify_theorem",
    "verify_torch", "verify_vjp",
    "jvp", "taylor", "value_and_gradient", "vjp", "where", "xlogy",
]  # fmt: skip

# These need SymPy, FLINT or Matplotlib, which take far longer to import than NumPy does.
_ON_FIRST_USE = {
    **dict.fromkeys(
        "Verdict accuracy rule verify verify_overload verify_jax verify_torch".split()
        + ["verify_jvp", "verify_vjp"],
        "verification",
    ),
    "verify_theorem": "theorem",
    "compile": "derivatives.compiled",
    "trace": "derivatives.trace",
}


def __getattr__(name: str) -> Any:
    if name in ("teaching", "testing"):
        return importlib.import_module(f"hdsym.{name}")
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module 'hdsym' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"hdsym.{_ON_FIRST_USE[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, "abs", "compile", "max", "min", "teaching", "testing"])
