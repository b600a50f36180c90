"""The names that formula text may use, and the limits on its numbers."""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NoReturn

import sympy as sp

from hdsym.errors import UnsupportedError
from hdsym.fields.floats import NUMPY_NAMES
from hdsym.kernel import special, table
from hdsym.kernel.balls import Balls, precision
from hdsym.kernel.meaning import Undefined
from hdsym.kernel.table import Unknown
from hdsym.kernel.terms import UNDEFINED, Term, make, number
from hdsym.reading import building
from hdsym.reading.field import CONTEXT, part
from hdsym.reading.scipy_conventions import AS_A_WHOLE, MEANINGS
from hdsym.reading.special import hypergeometric
from hdsym.rules import SHIPPED, Rule

MOST_LENGTH, MOST_DEPTH, MOST_EXPONENT, MOST_BITS, MOST_ARGUMENT = 20_000, 40, 10_000, 20_000, 200


class FormulaError(ValueError):
    """Text that is no formula, or is beyond the limits."""


def _exceeds(t: Term, bound: int) -> bool:
    """Whether a term is a constant that is certainly larger than the bound."""
    with contextlib.suppress(Unknown, Undefined), precision(64):
        return not t.symbols and bool(abs(Balls({})(t)) > bound)
    return False


def checked(t: Term) -> Term:
    """A term with its literals combined, unless that makes a number too large."""
    t = building.folded(t)
    long = t.op == "number" and max(map(abs, t.data.as_integer_ratio())).bit_length() > MOST_BITS
    if long or not building.is_condition(t) and _exceeds(t, 2**MOST_BITS):
        raise FormulaError(f"a number in the formula has more than {MOST_BITS} bits")
    return t


def power(base: Term, exponent: Term) -> Term:
    if _exceeds(exponent, MOST_EXPONENT):
        raise FormulaError(f"an exponent in the formula is larger than {MOST_EXPONENT}")
    return table.exp(exponent) if base is table.exp(1) else checked(base**exponent)


def _piecewise(*pairs: tuple[Term, Term]) -> Term:
    return functools.reduce(
        lambda rest, pair: building.select(pair[1], pair[0], rest), pairs[::-1], UNDEFINED
    )


def _from_sympy(kind: Any) -> Callable[..., Term]:
    def function(*args: Term) -> Term:
        counts = {
            sp.beta: (2,),
            sp.jn: (2,),
            sp.yn: (2,),
            sp.Max: (len(args) or 2,),
            sp.Min: (len(args) or 2,),
        }.get(kind) or kind.nargs
        if len(args) not in counts:
            raise FormulaError(
                f"{kind.__name__} takes {min(counts)} argument(s) but got {len(args)}"
            )
        return CONTEXT.get().expressions.call(kind, list(args))

    return function


def _of_order(name: str, x: Term) -> Term:
    return table.TABLE[f"bessel{name[0]}"](int(name[1]), x)


def _of_a_whole_order(f: table.Function) -> Callable[[Term, Term], Term]:
    """SciPy drops the order's fraction."""
    return lambda n, x: f(building.folded(table.sign(n) * table.floor(table.absolute(n))), x)


def _incomplete_beta(a: Term, b: Term, x: Term, upper: Term | None = None) -> Term:
    """SciPy's has three arguments, and SymPy's four."""
    if upper is None:
        return MEANINGS["betainc"](a, b, x)
    return CONTEXT.get().expressions.call(sp.betainc, [a, b, x, upper])


def _hypergeometric(above: Any, below: Any, x: Term) -> Term:
    lists = [part if isinstance(part, tuple) else (part,) for part in (above, below)]
    entries = [*lists[0], *lists[1], x]
    if len(entries) > 9 or not all(
        isinstance(t, Term) and not building.is_condition(t) for t in entries
    ):
        raise FormulaError("write hyper((a, b), (c,), x), with up to eight parameters")
    if any(_exceeds(t, MOST_ARGUMENT) for t in entries):
        raise FormulaError(f"a constant argument of hyper is larger than {MOST_ARGUMENT}")
    return hypergeometric(lists[0], lists[1], x)


_SYMPY = """
    sin cos tan cot sec csc sinh cosh tanh coth sech csch asin acos atan acot asec acsc asinh
    acosh atanh acoth asech acsch atan2 exp log sinc Abs sign floor ceiling frac re im conjugate
    arg Max Min Heaviside DiracDelta Mod
""".split()
_SPECIAL = """
    erf erfc erfi erfinv erfcinv gamma loggamma digamma trigamma polygamma beta factorial
    LambertW besselj bessely besseli besselk Ei Si Ci Shi Chi li expint zeta polylog uppergamma
    lowergamma fresnels fresnelc airyai airybi airyaiprime airybiprime elliptic_k elliptic_e
    elliptic_f
""".split()
_HANDBOOK = """
    Li erf2 binomial rf ff harmonic betainc_regularized jn yn legendre chebyshevt chebyshevu
    gegenbauer jacobi laguerre assoc_laguerre hermite hermite_prob
""".split()
_OF_SCIPY = "j0 j1 y0 y1 i0 i1 k0 k1 kn rgamma".split()
ONLY_IF_CALLED = {*_HANDBOOK, *_OF_SCIPY, *MEANINGS, "E1", "hyper", "betaln"}
"""Without brackets after it, each of these is free to be a variable."""
_COSTLY = {*_SPECIAL, *ONLY_IF_CALLED, "gammaln", "lgamma", "psi", "jv", "iv", "lambertw"}
_LOGIC = ("And", "Or", "Not")

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: rule for name, rule in SHIPPED.items() if name not in ("times", "real")},
    **{name: _from_sympy(getattr(sp, name)) for name in (*_SYMPY, *_SPECIAL, *_HANDBOOK)},
    **{name: functools.partial(_of_order, name) for name in _OF_SCIPY[:8]},
    "kn": _of_a_whole_order(table.besselk),
    "rgamma": lambda x: table.rgamma(x),
    "betaln": AS_A_WHOLE["betaln"],
    "E1": lambda x: special.uppergamma(0, x),
    "betainc": _incomplete_beta,
    "hyper": _hypergeometric,
    **{name.title(): functools.partial(building.relation, name) for name in building.RELATIONS},
    **dict.fromkeys(["power", "pow"], power),
    "sqrt": table.sqrt,
    "abs": functools.partial(part, "abs"),
    "square": lambda x: power(x, number(2)),
    "Rational": lambda p, q: p / q,
    "Piecewise": _piecewise,
    "where": building.select,
    "clip": lambda x, low, high: building.extreme(-1, building.extreme(1, x, low), high),
    "And": functools.partial(make, "and"),
    "Or": functools.partial(make, "or"),
    "Not": building.negated,
}
_ALIASES = {
    **{theirs: ours for ours, theirs in NUMPY_NAMES.items() if theirs != ours},
    **{"arc" + name: "a" + name for name in "cot sec csc coth sech csch".split()},
    **{"ar" + name: "a" + name for name in "sinh cosh tanh".split()},
    "ln": "log",
    "fabs": "Abs",
    "absolute": "Abs",
    "max": "Max",
    "min": "Min",
    "sgn": "sign",
    "mod": "Mod",
    "sigmoid": "expit",
    "lgamma": "gammaln",
    "psi": "digamma",
    "heaviside": "Heaviside",
    "lambertw": "LambertW",
    "conj": "conjugate",
}
FUNCTIONS |= {alias: FUNCTIONS[name] for alias, name in _ALIASES.items()}


def _not_elementwise(*args: Term) -> NoReturn:
    raise FormulaError(
        "this library's function looks for an extreme along an axis or over a set. "
        "For the larger or smaller of two numbers, write max(a, b) or min(a, b)"
    )


def _torch_extreme(side: int, a: Term, b: Term) -> Term:
    return building.extreme(side, a, b) if b.symbols else _not_elementwise()  # b is an axis


def _torch_frac(x: Term) -> Term:
    return building.select(
        building.relation("lt", x, number(0)), -FUNCTIONS["frac"](-x), FUNCTIONS["frac"](x)
    )


def _scipy_factorial(x: Term) -> Term:
    return building.select(
        building.relation("lt", x, number(0)), number(0), FUNCTIONS["factorial"](x)
    )


_LIBRARIES = {
    "np": "numpy",
    "jnp": "numpy",
    "hd": "numpy",
    "sp": "sympy",
    "special": "scipy.special",
}
_DIALECTS: dict[str, dict[str, Any]] = {
    "numpy": {"max": _not_elementwise, "min": _not_elementwise},
    "torch": {
        "frac": _torch_frac,
        "max": functools.partial(_torch_extreme, 1),
        "min": functools.partial(_torch_extreme, -1),
    },
    "scipy.special": {
        "factorial": _scipy_factorial,
        "jn": SHIPPED["jv"],
        "polygamma": lambda n, x: building.select(
            table.whole(n) & (n >= 0), table.polygamma(n, x), UNDEFINED
        ),
        "yn": _of_a_whole_order(table.bessely),
        "zeta": lambda s, q=None: (
            FUNCTIONS["zeta"](s) if q is None else SHIPPED["hurwitz_zeta"](s, q)
        ),
    },
    "sympy": {
        "cbrt": lambda x: power(x, number(Fraction(1, 3))),
        "maximum": _not_elementwise,
        "minimum": _not_elementwise,
    },
}
"""The names that mean something else after a library's prefix than they do alone."""
for _library in ("numpy", "torch", "scipy.special"):
    _DIALECTS[_library]["sinc"] = lambda x: FUNCTIONS["sinc"](table.pi * x)

CONSTANTS = {
    "pi": sp.pi,
    "π": sp.pi,
    "E": sp.E,
    "e": sp.E,
    "I": sp.I,
    "EulerGamma": sp.EulerGamma,
    "True": sp.true,
    "False": sp.false,
    "oo": sp.oo,
    "inf": sp.oo,
    "nan": sp.nan,
}


def call(name: str, args: list[Any], prefix: str = "") -> Term:
    """An allowed function of parsed arguments, within the limits."""
    dialect = _DIALECTS.get(_LIBRARIES.get(prefix, prefix), {})
    function: Callable[..., Any] = dialect.get(name, FUNCTIONS[name])
    try:
        inspect.signature(function).bind(*args)
        fits = not isinstance(function, Rule) or len(args) == function.arity
    except TypeError:
        fits = False
    if not fits:
        raise FormulaError(f"{name} does not take {len(args)} argument(s)")
    if name == "hyper":
        return _hypergeometric(*args)
    if any(
        isinstance(a, tuple) != (name == "Piecewise") or isinstance(a, tuple) and len(a) != 2
        for a in args
    ):
        raise FormulaError("only Piecewise takes pairs, as in Piecewise((x, x > 0), (0, True))")
    for k, a in enumerate(
        [item for pair in args for item in pair] if name == "Piecewise" else args
    ):
        wanted = name in _LOGIC or name == "where" and k == 0 or name == "Piecewise" and k % 2 == 1
        if not isinstance(a, Term) or building.is_condition(a) != wanted:
            kind = "a condition, such as x > 0," if wanted else "a number"
            raise FormulaError(f"{name} expects {kind} in place {k + 1}")
        if name in _COSTLY and _exceeds(a, MOST_ARGUMENT):
            raise FormulaError(f"a constant argument of {name} is larger than {MOST_ARGUMENT}")
    try:
        return checked(function(*args))
    except UnsupportedError:
        if isinstance(function, Rule) and function.domain == "real":
            raise FormulaError(f"{name} takes real numbers only") from None
        raise
