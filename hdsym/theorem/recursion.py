"""The recursion theorem: if f and g₁ … g_k follow the Definition, then so does f∘g."""

from __future__ import annotations

import dataclasses
import random
import sys
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from hdsym.derivatives.inputs import delta_symbols
from hdsym.errors import is_users
from hdsym.kernel.table import derivative
from hdsym.numbers import HyperDual
from hdsym.reading import Unreadable, first_line
from hdsym.reading.callables import has_branches
from hdsym.reading.expressions import Expressions, partial_of
from hdsym.reading.floats import Expr, exact, is_plain
from hdsym.reading.patching import patched
from hdsym.rules import Rule
from hdsym.theorem import indices
from hdsym.theorem.laws import laws
from hdsym.verification.verdict import Mistake, Verdict

_PARTS = ("z", "δz₁", "δz₂", "δδz")
_PARTS_OF_G = ("y", "δy₁", "δy₂", "δδy")
_MOST = 8
_ASSUMPTIONS = [
    "f and each g are twice continuously differentiable, so their Hessians are symmetric"
]


def arbitrary(name: str, n: int) -> Rule:
    """A rule for an undefined function of n arguments, whose derivatives are undefined too."""
    f = sp.Function(name)

    def by(*places: int) -> Any:
        return partial_of(f, tuple(places.count(i) for i in range(n)))

    return Rule(
        name,
        f,
        [by(i) for i in range(n)],
        [[by(i, j) for j in range(n)] for i in range(n)],
        arity=n,
    )


class _Forms:
    """An arbitrary function at a point, as a user's `overload` sees it."""

    def __init__(self, rule: Rule, x: Sequence[Expr]) -> None:
        self.rule, self.x, self.value = rule, x, rule(*x)

    def gradient(self, d: Sequence[Expr]) -> Expr:
        return sum(self.rule.slope(i, self.x) * di for i, di in enumerate(d))

    def hessian(self, d: Sequence[Expr], e: Sequence[Expr]) -> Expr:
        return sum(
            di * self.rule.curvature(i, j, self.x) * ej
            for i, di in enumerate(d)
            for j, ej in enumerate(e)
        )


def verify_theorem(
    n: int | None = None, k: int | None = None, *, overload: Callable[..., Any] | None = None
) -> Verdict:
    """Check the theorem for k functions of n variables; `None` is every dimension.

    It runs `HyperDual`'s own chain rule or, to see what breaks, an `overload(g, x)`. That gets
    the four parts of x̂ and an arbitrary function with `g.value`, `g.gradient(d)` = ∇gᵀd and
    `g.hessian(d, e)` = dᵀ∇²g e, and returns four parts.

    >>> hd.verify_theorem().status
    'proved'
    >>> def without_ddx(g, x):
    ...     return g.value, g.gradient(x[1]), g.gradient(x[2]), g.hessian(x[1], x[2])
    >>> hd.verify_theorem(overload=without_ddx).mistakes[0].entry
    'δδz'
    """
    for name, size in (("n", n), ("k", k)):
        if size is not None and (
            isinstance(size, bool)
            or not isinstance(size, int | np.integer)
            or not 1 <= size <= _MOST
        ):
            raise ValueError(
                f"{name} must be a whole number from 1 to {_MOST}, "
                f"or None for every dimension, not {size!r}"
            )
    try:
        if overload and has_branches(overload):
            raise Unreadable("the overload has a branch or a comparison, which cannot be followed")
        run = overload and _exactly(overload)
        verdict = _in_dimensions(
            n or 1, k or 1, run
        )  # the smallest has the clearest counterexample
        if n is None or k is None:
            verdict = _in_general(verdict and _in_dimensions(n or 2, k or 2, run), run)
    except Unreadable as reason:
        return Verdict("undecided", "the recursion theorem", leftover=[str(reason)])
    if not verdict or overload:
        return verdict
    checked = dict(laws(arbitrary("g", 2)))
    if broken := [f"this law fails: {law}" for law, holds in checked.items() if not holds]:
        return dataclasses.replace(verdict, status="undecided", leftover=broken)
    return dataclasses.replace(
        verdict, steps=[*verdict.steps, *(f"also: {law}" for law in checked)]
    )


def _exactly(overload: Callable[..., Any]) -> Callable[..., Any]:
    """The overload, with each float in its results read as the number that it stands for."""

    def read(e: Expr) -> Expr:
        floats = {x: np.float64(x) for x in e.atoms(sp.Float)}
        if long := [x for x in floats.values() if not is_plain(x)]:
            raise Unreadable(f"{long[0]} is a rounded number: write it as a fraction")
        return e.xreplace({x: exact(number) for x, number in floats.items()})

    def run(g: Any, x: Any) -> list[Expr]:
        try:
            with patched({(sp.Expr, "__bool__"): _asked, (sp.Expr, "__eq__"): _asked}):
                result = overload(g, x)
        except (TypeError, AttributeError) as error:
            called = {frame.f_code.co_name for frame, _ in traceback.walk_tb(error.__traceback__)}
            if "__bool__" in called:
                raise Unreadable("the overload asks for a sign, which cannot be followed") from None
            if called & {"__float__", "__int__", "__complex__"} or _is_from_a_ufunc(error):
                raise Unreadable(
                    f"the overload uses a function that works on floats only ({first_line(error)})"
                ) from None
            raise
        parts = [read(sp.sympify(part, strict=True)) for part in getattr(result, "parts", result)]
        if len(parts) != 4:
            raise ValueError(f"the overload must return 4 parts, but returns {len(parts)}")
        return parts

    return run


def _asked(method: Callable[..., bool], *args: Any) -> bool:
    """SymPy takes every symbol to be true, and equal to no number, which hides a test for zero."""
    asker = sys._getframe(2).f_globals
    if is_users(asker) or str(asker.get("__name__")).startswith("numpy"):
        raise Unreadable("the overload tests one of its numbers, which cannot be followed")
    return method(*args)


def _is_from_a_ufunc(error: Exception) -> bool:
    """Given an object, a ufunc refuses it, or looks for a method that has the ufunc's name."""
    if isinstance(error, AttributeError) and isinstance(error.obj, sp.Basic):
        return isinstance(getattr(np, error.name or "", None), np.ufunc)
    return "ufunc" in str(error)


def inner_functions(n: int, k: int) -> list[Rule]:
    """g₁ … g_k"""
    return [arbitrary(f"g{a + 1}" if k > 1 else "g", n) for a in range(k)]


def _in_dimensions(n: int, k: int, overload: Callable[..., Any] | None) -> Verdict:
    xs = sp.symbols("x y w v u t s r")[:n]
    seeds = [HyperDual(x, *delta_symbols(x, 4)) for x in xs]
    f, gs = arbitrary("f", k), inner_functions(n, k)

    def apply(rule: Rule, args: Sequence[Any]) -> Any:
        if overload is None:
            return rule(*args)
        parts = [sp.Matrix(column) for column in zip(*(h.parts for h in args), strict=True)]
        return HyperDual(*overload(_Forms(rule, list(parts[0])), parts))

    psi = f(*(g(*xs) for g in gs))
    got, mistakes = _compared(_PARTS, apply(f, [apply(g, seeds) for g in gs]).parts, psi, seeds)
    if overload and not mistakes:  # a wrong sign can cancel when the overload is applied twice
        mistakes = _compared(_PARTS_OF_G, apply(gs[0], seeds).parts, gs[0](*xs), seeds)[1]
    subject = f"the recursion theorem for n = {n}, k = {k}"
    if mistakes:
        note = (
            "f_10 is the derivative of f by its first argument, and so on; " * (n * k > 1)
            + "quadratic polynomials have any such derivatives at a point"
        )
        return Verdict(
            "refuted", subject, counterexample=mistakes[0].point, mistakes=mistakes, notes=[note]
        )
    steps = [
        (
            f"run the overloads of {', '.join(g.name for g in gs)} "
            "and then f, all undefined, on ⟨x, δx₁, δx₂, δδx⟩"
        ),
        f"differentiate ψ = {psi} by the chain rule, and apply the Definition to it",
        *(
            f"{name} agrees: {e if len(e.args) < 5 else f'{len(e.args)} terms'}"
            for name, e in zip(_PARTS, got, strict=True)
        ),
    ]
    return Verdict(
        "proved", subject, steps=steps, axioms=["the chain rule"], assumptions=_ASSUMPTIONS
    )


def _compared(
    names: Sequence[str], got: Sequence[Expr], psi: Expr, seeds: Sequence[Any]
) -> tuple[list[Expr], list[Mistake]]:
    """Four parts in a short form, and where they differ from what the Definition gives for ψ."""
    expressions = Expressions(False)

    def d(*by: Any) -> Expr:
        return expressions.shown(derivative(*map(expressions.read, (psi, *(h.x for h in by)))))

    wanted: list[Expr] = [psi, *(sum(d(h) * h.parts[m] for h in seeds) for m in (1, 2, 3))]
    wanted[3] += sum(p.dx1 * d(p, q) * q.dx2 for p in seeds for q in seeds)
    # Each function is met at one point only, so its name can stand for its value there.
    calls = set().union(*(e.atoms(AppliedUndef) for e in [*got, *wanted]))
    short = {call: sp.Symbol(call.func.__name__) for call in calls}
    got, wanted = ([sp.expand(e.xreplace(short)) for e in side] for side in (got, wanted))
    if not all(e.is_polynomial() and not e.atoms(sp.Function, sp.NumberSymbol) for e in got):
        raise Unreadable("the overload is no polynomial in the function's derivatives")
    triples = zip(names, got, wanted, strict=True)
    return list(got), [_mistake(*triple) for triple in triples if triple[1] != triple[2]]


def _mistake(name: str, got: Expr, wanted: Expr) -> Mistake:
    chance, symbols = random.Random(0), sorted(got.free_symbols | wanted.free_symbols, key=str)
    point, largest = dict.fromkeys(symbols, sp.S.One), 1
    while got.xreplace(point) == wanted.xreplace(point):  # different polynomials, so this ends
        largest += 1
        point = {s: sp.Integer(chance.randint(0, largest)) for s in symbols}
    return Mistake(name, got, wanted, point, str(got.xreplace(point)), str(wanted.xreplace(point)))


def _in_general(example: Verdict, overload: Callable[..., Any] | None) -> Verdict:
    subject = "the recursion theorem for every n and k"
    try:
        got, wanted = indices.by_overloading(overload), indices.by_taylor()
        once, defined = indices.applied_once(overload)
    except Unreadable:
        raise
    except Exception as error:
        if not example:
            return example
        raise Unreadable(
            f"the overload cannot run for every dimension at once ({first_line(error)})"
        ) from None
    left: list[str] = [
        indices.with_sums(f"{name} is off by ", a - b)
        for name, a, b in zip(_PARTS + _PARTS_OF_G, got + once, wanted + defined, strict=True)
        if a != b
    ]
    if not example:
        return dataclasses.replace(
            example, subject=f"{subject}; already {example.subject} fails", leftover=left
        )
    if left:
        return Verdict("undecided", subject, leftover=left, evidence=f"{example.subject} holds")
    steps = [
        "let i, j run over 1…n and a, b over 1…k; primes mark gradients and Hessians",
        "run the overload for each g[a] and then for f, with every loop on a symbolic index",
        "compose the Taylor polynomials of f and g, read off ∇ψ and ∇²ψ, and apply the Definition",
        *(
            indices.with_sums(f"both give {name} = ", e)
            for name, e in zip(_PARTS, got, strict=True)
        ),
        f"as a check on the loops, the unaltered code also satisfies {example.subject}",
    ]
    loops = "a loop that only adds up terms computes their sum over its index"
    return Verdict(
        "proved",
        subject,
        steps=steps,
        axioms=["Taylor's theorem"],
        assumptions=[*_ASSUMPTIONS, loops],
    )
