"""The paper's slips, each found by giving its formula to the checker."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from hdsym.derivatives import HD_Hessian_Call
from hdsym.fields import Num
from hdsym.paper import listings
from hdsym.rules.arithmetic import sqrt
from hdsym.verification import Verdict, verify, verify_overload


@dataclass(frozen=True)
class Erratum:
    """A statement of the paper, its correction, and what checking each of them gave."""

    title: str
    printed: str
    corrected: str
    evidence: list[str]
    confirmed: bool
    """The printed version failed every check, and the corrected one passed."""


def _from_verdicts(
    title: str, printed: str, corrected: str, wrong: dict[str, Verdict], right: Verdict
) -> Erratum:
    evidence = []
    for place, verdict in wrong.items():
        evidence.append(f"{place}: {verdict.status}")
        for m in verdict.mistakes:
            point = ", ".join(
                f"{s} = {x}"
                for s, x in m.point.items()
                if s in m.formula.free_symbols | m.correct.free_symbols
            )
            evidence.append(f"  at {point}, {m.entry} is {m.claimed} but should be {m.true}")
    confirmed = bool(right) and all(v.status == "refuted" for v in wrong.values())
    return Erratum(
        title, printed, corrected, [*evidence, f"the correction: {right.status}"], confirmed
    )


def _quotient() -> Erratum:
    def divide(a: Num, b: Num) -> Num:
        return a / b

    def mended(a: listings.Parts, b: listings.Parts) -> listings.Parts:
        return a[0] / b[0], (b[0] * a[1] - a[0] * b[1]) / b[0] ** 2

    wrong = {
        "bar": verify_overload(listings.bar, listings.foo, parts=2),
        "the rule list": verify_overload(listings.dual_quotient, divide, parts=2),
        "foo on duals": verify_overload(listings.dual_foo, listings.foo, parts=2),
        "foo on hyper-duals": verify_overload(listings.hyperdual_quotient, lambda v, u: v / u),
    }
    return _from_verdicts(
        "The sign of the quotient rule",
        "δ(a/b) = (a·δb − b·δa)/b²",
        "δ(a/b) = (b·δa − a·δb)/b²",
        wrong,
        verify_overload(mended, divide, parts=2),
    )


def _square_root() -> Erratum:
    return _from_verdicts(
        "The sign of the square root's second derivative",
        "δδu = +δx₁·0.25·x^(−1.5)·δx₂ + 0.5·x^(−0.5)·δδx",
        "δδu = −δx₁·0.25·x^(−1.5)·δx₂ + 0.5·x^(−0.5)·δδx",
        {"foo on hyper-duals": verify_overload(listings.hyperdual_sqrt, sqrt)},
        verify(sqrt, lambda x: 1 / (2 * sqrt(x)), lambda x: -1 / (4 * x * sqrt(x))),
    )


def _proof() -> list[Erratum]:
    """One example refutes a general claim; its correction is proved for undefined f and g."""
    x, y = sp.symbols("x y", real=True)

    def parts(f: Any, g: Any) -> tuple[Any, ...]:
        slope, curvature = (f(y).diff(y, k).subs(y, g(x)) for k in (1, 2))
        inner = g(x).diff(x)
        return f(g(x)), slope * inner, slope * g(x).diff(x, 2), curvature * inner**2

    psi, gradient, printed, _ = parts(lambda y: y**2, sp.sin)
    any_psi, any_gradient, first, second = parts(sp.Function("f"), sp.Function("g"))
    example = "f(y) = y², g(x) = sin x"
    return [
        _from_verdicts(
            "The proof's identity for ∇²ψ omits the term with ∇²f",
            "∇²ψ = Σⱼ ∂f/∂yⱼ·∇²gⱼ",
            "∇²ψ = Σⱼ ∂f/∂yⱼ·∇²gⱼ + ∇g·∇²f·∇gᵀ",
            {example: verify(psi, gradient, printed)},
            verify(any_psi, any_gradient, first + second),
        ),
        _from_verdicts(
            "The proof's last formula has ∇f where ∇ψ is meant",
            "δz₁ = ∇f(x)ᵀ·δx₁, and likewise in δz₂ and δδz",
            "δz₁ = ∇ψ(x)ᵀ·δx₁, and likewise in δz₂ and δδz",
            {example: verify(psi, (y**2).diff(y).subs(y, x))},
            verify(any_psi, any_gradient),
        ),
    ]


def count_calls(driver: Callable[..., Num], n: int) -> int:
    """How often a driver calls a function of n variables."""
    calls = []

    def counted(x: Num) -> Num:
        calls.append(x)
        return x[0] * x[-1]

    driver(counted, [1.0] * n)
    return len(calls)


def _calls() -> Erratum:
    counts = {n: count_calls(HD_Hessian_Call, n) for n in (1, 2, 3, 10)}
    return Erratum(
        "The number of calls for a Hessian",
        "n(n−1)/2 calls",
        "n(n+1)/2 calls, since the loop over k = 1…j includes the diagonal",
        [
            f"n = {n}: counted {count}, where n(n−1)/2 = {n * (n - 1) // 2}"
            for n, count in counts.items()
        ],
        all(count == n * (n + 1) // 2 for n, count in counts.items()),
    )


def errata() -> list[Erratum]:
    """Run the checks.

    >>> from hdsym.paper import errata
    >>> [e.confirmed for e in errata()]
    [True, True, True, True, True]
    """
    return [_quotient(), _square_root(), *_proof(), _calls()]
