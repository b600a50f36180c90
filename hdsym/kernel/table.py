"""What is known about each function: a few axioms, definitions that reduce to them, and laws.

Nothing here comes from the shipped rules or from SymPy. The tests compare every line with mpmath.
"""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeAlias

from flint import arb

from hdsym.kernel.terms import (
    FALSE,
    IMAGINARY,
    NIL,
    ONE,
    POSITIVE,
    TRUE,
    UNDEFINED,
    ZERO,
    Operand,
    Signs,
    Term,
    compare,
    equal,
    lift,
    make,
    unequal,
    where,
)  # fmt: skip

Formula: TypeAlias = Callable[..., Term]


class Unknown(Exception):
    """The kernel cannot tell. This never counts for or against a claim."""


def _always(*args: Term) -> Term:
    return TRUE


@dataclass(frozen=True, eq=False)
class Function:
    """Either a `definition` by other functions, or an axiom with the remaining fields."""

    name: str
    definition: Formula | None = None
    slopes: tuple[Formula | None, ...] = ()
    """The derivative in each argument, where there is a formula."""
    ball: Callable[..., Any] | None = None
    """Arb's implementation."""
    known: Formula = _always
    """Elsewhere nothing is known of it, not even whether it has a value."""
    defined: Formula = _always
    real: Formula = _always
    """Where real arguments give a real value."""
    real_only: bool = False
    """Nothing is known of its other values."""
    smooth: Formula = _always
    between: tuple[float | Fraction, float | Fraction] = (-math.inf, math.inf)
    """Real values lie strictly between these."""
    values: Mapping[Fraction | int | None, Callable[..., Operand]] = field(default_factory=dict)
    """At some last arguments, as a formula in the others."""
    maclaurin: Callable[..., Operand] | None = None
    """From k and the other arguments, the coefficient of xᵏ, where the slope is 0/0 at x = 0."""
    varies_in: int | None = -1
    """An argument in which it is never constant, whatever the others are."""
    odd: bool = False
    increasing: bool = False
    assumption: str = ""
    """Set for a function from outside this table: what a verdict then takes on trust."""

    def __call__(self, *args: Operand) -> Term:
        return make("call", *args, data=self)


TABLE: dict[str, Function] = {}


def axiom(
    name: str, slope: Formula, ball: Any = "", by_first: Formula | None = None, **more: Any
) -> Function:
    """`slope` is by the last argument. `ball` may name a method of that argument in Arb."""

    def method(*args: Any) -> Any:
        return getattr(args[-1], ball or name)(*args[:-1])

    others = len(inspect.signature(slope).parameters) - 1
    slopes = *[by_first, *[None] * others][:others], slope
    TABLE[name] = Function(name, None, slopes, ball if callable(ball) else method, **more)
    return TABLE[name]


def defined_as(name: str, definition: Formula, ball: Any = None, **more: Any) -> Function:
    TABLE[name] = Function(name, definition, ball=ball, **more)
    return TABLE[name]


absolute, sign, floor, re, im = (
    functools.partial(make, op) for op in "abs sign floor re im".split()
)


def sqrt(x: Operand) -> Term:
    return lift(x) ** Fraction(1, 2)


def whole(x: Term) -> Term:
    return equal(x, floor(re(x)))


def _bessel(name: str, before: int, after: int) -> Function:
    """2·Z′(n) = before·Z(n - 1) + after·Z(n + 1). J and I of a whole order are entire."""

    first_kind = TRUE if name[-1] in "ji" else FALSE
    return axiom(
        name,
        lambda n, x: (before * TABLE[name](n - 1, x) + after * TABLE[name](n + 1, x)) / 2,
        f"bessel_{name[-1]}",
        defined=lambda n, x: unequal(x, 0) | first_kind & (whole(n) | (re(n) > 0)),
        real=lambda n, x: (x >= 0) | first_kind & whole(n),
        smooth=lambda n, x: unequal(x, 0) | whole(n),
        values={0: lambda n: where(equal(n, 0), 1, 0)} if first_kind is TRUE else {},
    )


pi = Function("pi", ball=arb.pi, between=(3, 4))()
_THROUGH_0: dict[str, Any] = {"values": {0: lambda: 0}, "increasing": True}

exp: Function = axiom("exp", lambda x: exp(x), between=(0, math.inf), increasing=True)
log = axiom(
    "log", lambda x: 1 / x, defined=lambda x: unequal(x, 0), real=lambda x: x > 0, increasing=True
)
sin: Function = axiom("sin", lambda x: cos(x))
cos: Function = axiom("cos", lambda x: -sin(x))
atan = axiom(
    "atan",
    lambda x: 1 / (1 + x**2),
    defined=lambda x: unequal(1 + x**2, 0),
    between=(Fraction(-11, 7), Fraction(11, 7)),
    values={0: lambda: 0, 1: lambda: pi / 4, -1: lambda: -pi / 4},
    odd=True,
    increasing=True,
)
erf = axiom("erf", lambda x: 2 / sqrt(pi) * exp(-(x**2)), between=(-1, 1), odd=True, **_THROUGH_0)
erfi = axiom("erfi", lambda x: 2 / sqrt(pi) * exp(x**2), odd=True, **_THROUGH_0)
erfinv: Function = axiom(
    "erfinv",
    lambda x: sqrt(pi) / 2 * exp(erfinv(x) ** 2),
    defined=lambda x: unequal(x**2, 1),
    real=lambda x: (x > -1) & (x < 1),
    real_only=True,
    odd=True,
    **_THROUGH_0,
)
# 1/Γ is entire, and its zeros are the poles of Γ and of Γ's relatives.
rgamma: Function = axiom(
    "rgamma",
    lambda x: -rgamma(x) * polygamma(0, x),
    values={0: lambda: 0, 1: lambda: 1},
)
polygamma: Function = axiom(
    "polygamma",
    lambda n, x: polygamma(n + 1, x),
    defined=lambda n, x: unequal(rgamma(x), 0),
    real=lambda n, x: whole(n) & (n >= 0) | (x > 0),
)
loggamma = axiom(
    "loggamma",
    lambda x: polygamma(0, x),
    "lgamma",
    defined=lambda x: unequal(rgamma(x), 0),
    real=lambda x: x > 0,
)
lambertw: Function = axiom(
    "lambertw",
    lambda x: exp(-lambertw(x)) / (1 + lambertw(x)),
    real=lambda x: x >= -exp(-1),
    smooth=lambda x: unequal(lambertw(x), -1),
    **_THROUGH_0,
)
besselj, bessely = _bessel("besselj", 1, -1), _bessel("bessely", 1, -1)
besseli, besselk = _bessel("besseli", 1, 1), _bessel("besselk", -1, -1)


def _atan2(y: Term, x: Term) -> Term:
    on_the_axis = where(x < 0, pi, UNDEFINED)
    upright = where(unequal(y, 0), sign(y) * pi / 2 - atan(x / y), on_the_axis)
    return where(x > 0, atan(y / x), upright)


def _conjugate(z: Term) -> Term:
    """Moved inwards as far as no branch cut is in the way."""
    if z.op in ("add", "mul") or z.op == "call" and z.data in (exp, sin, cos, erf, erfi):
        return make(z.op, *map(conjugate, z.args), data=z.data)
    if z.op == "pow" and z.args[1].op == "number" and z.args[1].data.denominator == 1:
        return conjugate(z.args[0]) ** z.args[1]
    if z.op == "call" and z.data.definition:
        return z.args[0] if z.data is conjugate else conjugate(z.data.definition(*z.args))
    return 2 * re(z) - z


defined_as("tan", lambda x: sin(x) / cos(x))
defined_as("cot", lambda x: cos(x) / sin(x))
defined_as("sec", lambda x: 1 / cos(x))
defined_as("csc", lambda x: 1 / sin(x))
sinh = defined_as("sinh", lambda x: (exp(x) - exp(-x)) / 2, lambda x: x.sinh())
cosh = defined_as("cosh", lambda x: (exp(x) + exp(-x)) / 2)
defined_as("tanh", lambda x: 1 - 2 / (exp(2 * x) + 1))
defined_as("coth", lambda x: 1 + 2 / (exp(2 * x) - 1))
defined_as("sech", lambda x: 1 / cosh(x))
defined_as("csch", lambda x: 1 / sinh(x))
asin = defined_as("asin", lambda x: 2 * atan(x / (1 + sqrt(1 - x**2))))
acos = defined_as("acos", lambda x: pi / 2 - asin(x))
defined_as("acot", lambda x: where(equal(x, 0), pi / 2, atan(1 / x)))
defined_as("asec", lambda x: acos(1 / x))
defined_as("acsc", lambda x: asin(1 / x))
asinh = defined_as("asinh", lambda x: log(x + sqrt(x**2 + 1)))
acosh = defined_as("acosh", lambda x: log(x + sqrt(x - 1) * sqrt(x + 1)))
atanh = defined_as("atanh", lambda x: (log(1 + x) - log(1 - x)) / 2)
defined_as("acoth", lambda x: where(equal(x, 0), IMAGINARY * pi / 2, atanh(1 / x)))
defined_as("asech", lambda x: acosh(1 / x))
defined_as("acsch", lambda x: asinh(1 / x))
atan2 = defined_as("atan2", _atan2)
defined_as("sinc", lambda x: where(equal(x, 0), 1, sin(x) / x))
defined_as("erfc", lambda x: 1 - erf(x), lambda x: x.erfc())
defined_as("erfcinv", lambda x: erfinv(1 - x))
gamma = defined_as("gamma", lambda x: 1 / rgamma(x))
defined_as("factorial", lambda x: gamma(x + 1))
defined_as(  # two poles may cancel, as in B(2, -3) = 1/6
    "beta",
    lambda a, b: gamma(a) * gamma(b) * rgamma(a + b),
    known=lambda a, b: (
        equal(rgamma(a), 0) & equal(rgamma(b), 0)
        | unequal(rgamma(a), 0) & unequal(rgamma(b), 0)
        | unequal(rgamma(a + b), 0)
    ),
)
maximum = defined_as("max", lambda a, b: where(a > b, a, b))
minimum = defined_as("min", lambda a, b: where(a < b, a, b))
defined_as("heaviside", lambda x, at_zero: where(x > 0, 1, where(x < 0, 0, at_zero)))
defined_as("ceiling", lambda x: -floor(-x))
defined_as("frac", lambda x: x - floor(x))
defined_as("mod", lambda x, y: x - y * floor(x / y))
conjugate: Function = defined_as("conjugate", _conjugate)
defined_as("arg", lambda z: atan2(im(z), re(z)))


@functools.lru_cache(maxsize=1 << 14)
def unfolded(call: Term) -> Term:
    """What the call of a defined function stands for."""
    return lift(call.data.definition(*call.args))


def unfolded_subterms(*terms: Term) -> Iterator[Term]:
    """Each distinct subterm once, with those of the definitions."""
    seen, todo = set(), list(terms)
    while todo:
        if (t := todo.pop()) not in seen:
            seen.add(t)
            todo += [*t.args, unfolded(t)] if t.op == "call" and t.data.definition else t.args
            yield t


def is_plainly_real(t: Term) -> bool:
    """Whether a term is real wherever it has a value, as its form shows."""

    def keeps_real(u: Term) -> bool:
        if u.op == "call":
            return bool(u.data.definition or u.data.real is _always)
        if u.op == "pow":
            return u.args[1].op == "number" and u.args[1].data.denominator == 1
        return bool(u.data.real) if u.op == "symbol" else u.op != "i"

    return all(map(keeps_real, unfolded_subterms(t)))


def under_a_cut(t: Term, moving: Collection[Term]) -> Term | None:
    """The argument of `t`, if a real variable may carry it across a branch cut."""
    if t.op == "pow":
        u, exponent = t.args
        has_cut = exponent.op != "number" or exponent.data.denominator > 1
    elif t.op == "call" and t.args and not t.data.definition:
        u, has_cut = t.args[-1], t.data.real is not _always or t.data is atan
    else:
        return None
    moves = any(x.data.real and x in u.symbols for x in moving)
    return u if has_cut and moves and not is_plainly_real(u) else None


def off_the_cut(t: Term, u: Term) -> Term:
    """That `u`, as the argument of `t`, is not on the cut. All cuts but atan's are real."""
    if t.data is atan:
        return unequal(re(u), 0) | (im(u) ** 2 < 1)
    return unequal(im(u), 0) | (re(u) > 0 if t.op == "pow" else t.data.real(*t.args[:-1], re(u)))


def _sum(terms: list[Term]) -> Term:
    terms = [t for t in terms if t is not NIL]
    return make("add", *terms) if len(terms) > 1 else terms[0] if terms else NIL


def _chained(slope: Callable[[], Term], inner: Term) -> Term:
    return NIL if inner is NIL else slope() if inner is ONE else slope() * inner


@functools.lru_cache(maxsize=1 << 16)
def _derivative(t: Term, x: Term) -> Term:
    if x not in t.symbols or t.op in ("sign", "floor"):
        return NIL
    if t is x:
        return ONE
    if t.op == "where":
        return where(t.args[0], _derivative(t.args[1], x), _derivative(t.args[2], x))
    if t.op == "call" and t.data.definition:
        return _derivative(unfolded(t), x)
    if t.op in ("re", "im") and x.data.real:
        return make(t.op, _derivative(t.args[0], x))
    if t.op == "add":
        return _sum([_derivative(a, x) for a in t.args])
    slopes = (functools.partial(partial, t, k) for k in range(len(t.args)))
    return _sum([_chained(s, _derivative(a, x)) for s, a in zip(slopes, t.args, strict=True)])


def partial(t: Term, k: int) -> Term:
    """The derivative of a term by its k-th argument."""
    if t.op == "mul":
        others = t.args[:k] + t.args[k + 1 :]
        return others[0] if len(others) == 1 else make("mul", *others)
    if t.op == "pow":
        base, exponent = t.args
        if k == 0 and exponent.op == "number":
            return exponent * base ** (exponent.data - 1) if exponent.data else NIL
        return exponent * t / base if k == 0 else t * log(base)
    if t.op == "abs":
        return sign(t.args[0])
    if t.op == "call" and (slope := t.data.slopes[k]):
        return lift(slope(*t.args))
    name = t.data.name if t.op == "call" else t.op
    raise Unknown(f"there is no formula for the derivative of {name} in argument {k + 1}")


def derivative(t: Term, *variables: Term) -> Term:
    """The derivative by the usual rules. It is the true one wherever `t` is smooth."""
    return functools.reduce(_derivative, variables, t)


def _ordered(f: Function, signs: Signs) -> Callable[..., tuple[Term, Term, Signs]]:
    return lambda a, b: (compare(a, b, signs), f(a) - f(b), signs)


# Each law gives a premise, and a real term whose sign follows from it.
LAWS: dict[str, Callable[..., tuple[Term, Term, Signs]]] = {
    **{f"{f.name} increases": _ordered(f, POSITIVE) for f in TABLE.values() if f.increasing},
    **{f"{f.name} of equals": _ordered(f, ZERO) for f in TABLE.values() if f.increasing},
    "powers increase": lambda a, b, e: ((a > b) & (b >= 0) & (e > 0), a**e - b**e, POSITIVE),
    "floor is below": lambda u: (TRUE, u - floor(u), POSITIVE | ZERO),
    "floor is close": lambda u: (TRUE, floor(u) + 1 - u, POSITIVE),
    "whole steps": lambda u: (whole(u) & (u > 0), u - 1, POSITIVE | ZERO),
    "first arch": lambda u: ((u > 0) & (u < pi), sin(u), POSITIVE),
    "small angle": lambda u, m: (
        unequal(m, 0) & equal(m * sin(u), 0) & (u > -pi) & (u < pi), u, ZERO,
    ),
    "atan is bounded": lambda u: (TRUE, pi / 2 - atan(u), POSITIVE),
    "W is above -1": lambda u: (u > -exp(-1), lambertw(u) + 1, POSITIVE),
    "gamma is positive": lambda u: (u > 0, rgamma(u), POSITIVE),
}  # fmt: skip
