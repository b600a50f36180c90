"""SymPy expressions as terms, just as SymPy holds them; and terms as expressions, to be shown."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import ArgumentIndexError
from sympy.matrices.expressions.matexpr import MatrixElement

from hdsym.kernel import table
from hdsym.kernel.special import euler_gamma
from hdsym.kernel.table import TABLE, Function, Unknown, derivative, unfolded_subterms
from hdsym.kernel.terms import (
    FALSE,
    IMAGINARY,
    NIL,
    TRUE,
    UNDEFINED,
    Term,
    make,
    number,
    replace,
    subterms,
    symbol,
    unequal,
    where,
)  # fmt: skip
from hdsym.reading import Unreadable, floats, foreign, special
from hdsym.reading.building import (
    INFINITY,
    RELATIONS,
    extreme,
    folded,
    is_number,
    part_of,
    relation,
)
from hdsym.reading.floats import Expr
from hdsym.reading.scipy_conventions import ANGLE
from hdsym.reading.tidy import isnan, piecewise, tidied

_RENAMED = {
    "lambertw": "LambertW",
    "max": "Max",
    "min": "Min",
    "heaviside": "Heaviside",
    "mod": "Mod",
}
_CLASSES: dict[Any, Any] = {
    **{
        f: getattr(sp, _RENAMED.get(name, name))
        for name, f in TABLE.items()
        if name != "rgamma" and not special.class_of(f)
    },
    "abs": sp.Abs,
    "sign": sp.sign,
    "floor": sp.floor,
    "re": sp.re,
    "im": sp.im,
}
_FUNCTIONS = {kind: f for f, kind in _CLASSES.items()}
_CLASSES[ANGLE] = sp.atan2
_CONSTANTS = {
    sp.pi: table.pi,
    sp.E: table.exp(1),
    sp.EulerGamma: euler_gamma,
    sp.GoldenRatio: (1 + table.sqrt(5)) / 2,
    sp.I: IMAGINARY,
    sp.oo: INFINITY[1],
    -sp.oo: INFINITY[-1],
    sp.nan: UNDEFINED,
    sp.true: TRUE,
    sp.false: FALSE,
}
_PARTS = {sp.re: "re", sp.im: "im", sp.Abs: "abs"}
_SHOWN = {term: constant for constant, term in _CONSTANTS.items()}
_RELATIONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_SIGNS = {
    "positive": "gt",
    "negative": "lt",
    "nonnegative": "ge",
    "nonpositive": "le",
    "nonzero": "ne",
}


class Expressions:
    """The symbols and floats of one claim. With `real`, every symbol is real."""

    def __init__(self, real: bool) -> None:
        self.real = real
        self._distinct: dict[tuple[Expr, Expr], str] = {}
        self.conditions: list[Term] = []
        """What the symbols' own assumptions say."""
        self.floats = floats.Floats(self.read)
        self._terms: dict[Expr, Term] = {}
        self._shown: dict[Term, Expr] = {}

    def symbol(self, s: Expr) -> Term:
        if s not in self._terms:
            name, taken = str(s), {t.data.name for t in self._shown if t.op == "symbol"}
            if name in taken and not isinstance(s, sp.Dummy):
                raise ValueError(
                    f"two different symbols are called {name}: give them the same assumptions"
                )
            if s.is_zero or self.real and s.is_extended_real is False:
                kind = "real" if self.real else "complex"
                raise ValueError(f"the assumptions on {s} leave it no range of {kind} values")
            while name in taken:
                name += "′"
            t = self._terms[s] = symbol(
                name, bool(self.real or s.is_extended_real), bool(s.is_integer)
            )
            self._shown[t] = s
            self._note_entries()
            signs = [
                relation(how, t, NIL) for key, how in _SIGNS.items() if getattr(s, f"is_{key}")
            ]
            parity = [] if s.is_even is None or not s.is_integer else [(t + int(not s.is_even)) / 2]
            self.conditions += [*signs[:1], *map(table.whole, parity)]
        return self._terms[s]

    def _note_entries(self) -> None:
        """X[i] and X[j] are read as two symbols, which is right only if i and j differ."""
        known = [s for s in self._terms if isinstance(s, sp.Indexed | MatrixElement)]
        for a, b in itertools.combinations(known, 2):
            if a.args[0] == b.args[0] and not any(
                (i - j).is_nonzero for i, j in zip(a.args[1:], b.args[1:], strict=False)
            ):
                if any(
                    s in self._terms for i in (*a.args[1:], *b.args[1:]) for s in i.free_symbols
                ):
                    raise Unreadable(f"{a} and {b} may be the same entry: use plain symbols")
                self._distinct[a, b] = f"{a} and {b} were taken to be different entries"

    def alias(self, t: Term, like: Term) -> None:
        """Show one term as another."""
        self._shown[t] = self.shown(like)

    def admits(self, point: Mapping[Term, Term]) -> bool:
        """Whether each number has all the properties that its symbol was declared with."""
        return all(
            getattr(self.shown(t), f"is_{name}") is truth
            for s, t in point.items()
            if getattr(self.shown(s), "assumptions0", _ANY) not in (_ANY, _REAL)
            for name, truth in self.shown(s).assumptions0.items()
        )

    def number(self, x: Any, *, typed: bool = False) -> Term:
        """A number of Python, NumPy or SymPy. One that was `typed` as text was not computed."""
        if isinstance(x, complex | np.complexfloating):
            real, imaginary = self.number(x.real), self.number(x.imag) * IMAGINARY
            return real if x.imag == 0 else imaginary if x.real == 0 else real + imaginary
        if isinstance(x, sp.Float):
            if x and not -20_000 < x.num.exp + x.num.bc < 20_000:
                raise Unreadable(f"the float {x} is too far from 1 to be read exactly")
            double = float(x)
            if x._prec > 60 or not math.isfinite(double) or double == 0 != x:  # more than a float
                return self.floats.read_precise(x)
            if x._prec < 53:
                return self.floats.read_rounded(x)
            x = double
        if isinstance(x, float | np.floating):
            if not math.isfinite(x):
                return UNDEFINED if math.isnan(x) else INFINITY[1 if x > 0 else -1]
            return self.floats.read(x, typed=typed)
        if isinstance(x, int | Fraction | np.integer | np.bool_):
            return number(x if isinstance(x, Fraction) else int(x))
        try:
            return self.read(sp.sympify(x, strict=True))
        except sp.SympifyError:
            raise TypeError(f"expected a formula but got {x!r}") from None

    def notes(self) -> list[str]:
        floats = (
            f"{text} was read as {shown if len(shown := str(self.shown(t))) < 60 else 'written'}"
            for text, t in self.floats.readings.items()
            if not text.endswith(".0")
        )
        return [*self._distinct.values(), *self.floats.casts.values(), *floats]

    def read(self, e: Expr) -> Term:
        if e not in self._terms:
            self._terms[e] = self._read(e)
        return self._terms[e]

    def remember(self, e: Expr) -> None:
        """Show an expression of the user's just as it was given."""
        if isinstance(e, sp.Expr) and not e.has(sp.Float, sp.Derivative, sp.Subs):
            self._shown.setdefault(self.read(e), e)

    def bind(self, e: Expr, t: Term) -> None:
        """Let a placeholder stand for a term."""
        self._terms[e] = t

    def _read(self, e: Expr) -> Term:
        if e.is_Rational:
            return number(Fraction(e.p, e.q))
        if isinstance(e, sp.Symbol | sp.Indexed | MatrixElement):
            if not e.is_commutative:
                raise Unreadable(f"{e} does not commute, so it is no number")
            return self.symbol(e)
        if e.is_Float:
            return self.number(e)
        if e.is_Add or e.is_Mul or e.is_Pow:
            return make(
                "add" if e.is_Add else "mul" if e.is_Mul else "pow", *map(self.read, e.args)
            )
        if e.is_Atom:
            if e.is_NumberSymbol and e not in _CONSTANTS:
                return function_of(e.func, 0)()
            if e not in _CONSTANTS and e is not sp.zoo:
                raise Unreadable(f"{e} cannot be read as a number: put a symbol in its place")
            return _CONSTANTS.get(e, UNDEFINED)
        if isinstance(e, sp.Piecewise):
            result = UNDEFINED
            for branch, condition in reversed(e.args):
                c = self.condition(condition)
                result = self.read(branch) if c is TRUE else where(c, self.read(branch), result)
            return result
        if isinstance(e, sp.Derivative | sp.Subs):
            return self._carried_out(e)
        if isinstance(e, sp.UnevaluatedExpr):
            return self.read(e.args[0])
        if isinstance(e, sp.logic.boolalg.Boolean):
            return self.condition(e)
        if isinstance(e, sp.hyper):
            above, below = ([self.read(a) for a in part] for part in (e.ap, e.bq))
            return special.hypergeometric(above, below, self.read(e.argument))
        if not isinstance(e, sp.Function | sp.Max | sp.Min) or not all(
            isinstance(a, sp.Expr) for a in e.args
        ):
            raise Unreadable(f"{e.func.__name__} cannot be read as a formula")
        return self.call(e.func, [self.read(a) for a in e.args])

    def call(self, function: Any, args: list[Term]) -> Term:
        """Where the symbols are real, the parts of a complex term are written in real ones."""
        if self.real and function is sp.arg and IMAGINARY in subterms(args[0]):
            return call(sp.atan2, [part_of("im", args[0]), part_of("re", args[0])])
        if self.real and function in _PARTS:
            return part_of(_PARTS[function], args[0])
        if special.is_beyond_the_table(function, args, self.real):
            return function_of(function, len(args))(*args)
        return call(function, args)

    def condition(self, c: Any) -> Term:
        if c.is_Relational:
            return relation(_RELATIONS[c.rel_op], self.read(c.lhs), self.read(c.rhs))
        if isinstance(c, sp.And | sp.Or | sp.Not):
            return make(type(c).__name__.lower(), *map(self.condition, c.args))
        if c in (sp.true, sp.false):
            return _CONSTANTS[c]
        if isinstance(c, sp.logic.boolalg.BooleanFunction) and (plain := c.to_nnf(False)) != c:
            return self.condition(plain)
        raise Unreadable(f"the condition {c} cannot be read: write it with <, >, Eq and Ne")

    def _carried_out(self, e: Expr) -> Term:
        """An unevaluated derivative or substitution, by the kernel's own rules."""
        inner = self.read(e.expr)
        if isinstance(e, sp.Subs):
            if len(e.variables) > 1 and any(at.has(*e.variables) for at in e.point):
                raise Unreadable("in this Subs one substitution feeds another: use .doit()")
            pairs = zip(e.variables, e.point, strict=True)
            return replace(inner, {self.read(x): self.read(at) for x, at in pairs})
        for x, count in e.variable_count:  # x may be a call, as in d f(g(t)) / d g(t)
            if not count.is_Integer:
                raise Unreadable("a derivative of symbolic order cannot be read")
            by = self.read(x)
            place = symbol("\0", self.real or table.is_plainly_real(by))
            switches = (
                t for t in unfolded_subterms(inner) if t.op in ("where", "abs", "sign", "floor")
            )
            if any(by in subterms(t) for t in switches):
                raise Unreadable(
                    "an unevaluated Derivative of a function with branches cannot be read"
                )
            try:
                inner = replace(
                    derivative(replace(inner, {by: place}), *[place] * count), {place: by}
                )
            except Unknown as reason:
                raise Unreadable(str(reason)) from None
        # At the zero of a root, the rules divide by 0, though the derivative may exist.
        powers = (t.args for t in unfolded_subterms(self.read(e.expr)) if t.op == "pow")
        if any(u.symbols and (k.op != "number" or k.data.denominator > 1) for u, k in powers):
            return where(is_number(inner, on_purpose=True), inner, UNDEFINED)
        return inner

    def has_shown(self, t: Term) -> bool:
        return t in self._shown

    def shown(self, t: Term) -> Expr:
        """A term as a SymPy expression, tidied, but with every root and logarithm that it has."""
        if t not in self._shown:
            self._shown[t] = _SHOWN[t] if t in _SHOWN else self._show(t)
        return self._shown[t]

    def _show(self, t: Term) -> Expr:
        if t.op == "number":
            return sp.Rational(t.data.numerator, t.data.denominator)
        if t.op == "symbol":
            e = sp.Symbol(
                str(t.data.name), real=t.data.real or None, integer=t.data.integer or None
            )
            self._terms[e] = t
            return e
        if t.op == "and":  # that a comparison with NaN is false goes without saying
            return sp.And(*(self.shown(c) for c in t.args if c.op != "defined" or c.data))
        args = [self.shown(a) for a in t.args]
        if t.op == "compare":
            name = next(name for name, signs in RELATIONS.items() if signs == t.data)
            return sp.core.relational.Relational.ValidRelationOperator[name](*args, evaluate=False)
        if t.op == "defined":
            self.bind(test := isnan(args[0], evaluate=False), where(t, 0, 1))
            return sp.Eq(test, 0, evaluate=False) if t.data else sp.true
        if t.op in ("or", "not"):
            return (sp.Or if t.op == "or" else sp.Not)(*args)
        if t.op == "where":
            rest = (
                args[2].args
                if isinstance(args[2], sp.Piecewise)
                else [(args[2], True)] * (t.args[2] is not UNDEFINED)
            )
            return piecewise((args[1], args[0]), *rest)
        if t.data is table.rgamma:
            return 1 / tidied(sp.gamma, args)
        if t.op == "call" and t.data.assumption and not args:
            return SOURCES[t.data]()
        if _CLASSES.get(t.data) in special.WHOLE_DEGREE:  # SymPy would turn one into another
            return _CLASSES[t.data](*args, evaluate=False)
        kinds = {"add": sp.Add, "mul": sp.Mul, "pow": sp.Pow}
        kind = kinds.get(t.op) or _CLASSES.get(t.data or t.op) or SOURCES.get(t.data)
        return tidied(kind or special.class_of(t.data), args)


_ANY, _REAL = sp.Dummy().assumptions0, sp.Dummy(real=True).assumptions0
SOURCES: dict[Function, Any] = {}
"""The SymPy class of each function from outside the kernel's table."""


def call(kind: Any, args: list[Term]) -> Term:
    """SymPy's function of this class, on terms."""
    x = args[-1]
    if kind in (sp.Max, sp.Min):
        return functools.reduce(functools.partial(extreme, 1 if kind is sp.Max else -1), args)
    if kind is sp.log and len(args) == 2:
        return table.log(args[0]) / table.log(x)
    if kind is sp.Heaviside and len(args) == 1:
        return TABLE["heaviside"](x, Fraction(1, 2))
    if kind is sp.DiracDelta:
        return where(unequal(args[0], 0), 0, UNDEFINED)
    if kind in (sp.digamma, sp.trigamma):
        return table.polygamma(int(kind is sp.trigamma), x)
    if (rearranged := special.rearranged(kind, args)) is not None:
        return rearranged
    if kind in _FUNCTIONS:
        f = _FUNCTIONS[kind]
        return make(f, x) if isinstance(f, str) else f(*args)
    return function_of(kind, len(args))(*args)


@functools.cache
def partial_of(function: Any, counts: tuple[int, ...]) -> Any:
    """A partial derivative of an undefined function, as a function of its own."""
    marks = "′" * counts[0] if len(counts) == 1 else "_" + "".join(map(str, counts))
    return sp.Function(f"{function}{marks}", base=function, counts=counts)


@functools.cache
def function_of(kind: Any, count: int) -> Function:
    """A function that the kernel does not know. Its derivative is the one that its class states."""
    undefined = isinstance(kind, sp.core.function.UndefinedFunction)
    base = getattr(kind, "base", kind) if undefined else kind

    def slope(k: int, *args: Term) -> Term:
        inner, args = Expressions(False), tuple(map(folded, args))
        places = [
            inner.shown(a) if a.op == "number" and j != k else sp.Dummy()
            for j, a in enumerate(args)
        ]
        for place, a in zip(places, args, strict=True):
            inner.bind(place, a)
        with contextlib.suppress(ArgumentIndexError, NotImplementedError, Unreadable):
            stated = None if undefined else sp.sympify(kind(*places, evaluate=False).fdiff(k + 1))
            if stated is not None and not stated.has(sp.Derivative):
                return inner.read(stated)
        counts = list(getattr(kind, "counts", [0] * count))
        counts[k] += 1
        return function_of(partial_of(base, tuple(counts)), count)(*args)

    slopes: list[Callable[..., Term]] = [functools.partial(slope, k) for k in range(count)]
    name = base.__name__
    assumption = f"{name} is smooth" + (
        "" if undefined else ", and its derivative is as its SymPy class states"
    )
    f = Function(
        kind.__name__,
        None,
        tuple(slopes),
        foreign.BALLS.get(kind),
        real=lambda *args: TRUE,
        varies_in=0 if count == 1 else foreign.VARIES_IN.get(kind),
        assumption=assumption if count else f"{name} is a real constant",
    )
    SOURCES[f] = kind
    return f
