"""The recursion theorem for every n and k at once, in index notation.

A term is summed over each index in it. The real chain rule runs with loops that turn once, on a
symbolic index; the reference comes from composing second-order Taylor polynomials.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import sympy as sp

from hdsym.display import Sentence
from hdsym.numbers import HyperDual
from hdsym.reading.floats import Expr

N, K = sp.symbols("n k", integer=True, positive=True)
_LETTERS = {N: "i j l m p q".split(), K: "a b c d e h".split()}
F, F1, F2 = sp.Symbol("f"), sp.IndexedBase("f′"), sp.IndexedBase("f′′")
G, G1, G2 = sp.IndexedBase("g"), sp.IndexedBase("g′"), sp.IndexedBase("g′′")
X, DX1, DX2, DDX = (sp.IndexedBase(name) for name in ("x", "δx₁", "δx₂", "δδx"))

Vector = Callable[[Expr], Expr]
"""A vector, as the formula for its entry at an index. Each call sums over indices of its own."""

_COUNT = itertools.count()


def _index(size: Expr) -> Expr:
    return sp.Idx(f"i{next(_COUNT)}", (1, size))


def jacobian_entry(a: Expr, i: Expr) -> Expr:
    """∂gₐ/∂xᵢ"""
    return G1[a, i]


class Generic:
    """An arbitrary function of `size` arguments: as a rule for `_chain`, and as a set of forms."""

    def __init__(
        self, size: Expr, value: Expr, slope: Vector, curvature: Callable[[Expr, Expr], Expr]
    ) -> None:
        self.size, self.value, self._slope, self._curvature = size, value, slope, curvature

    def slope(self, i: Expr, x: Any) -> Expr:
        return self._slope(i)

    def curvature(self, i: Expr, j: Expr, x: Any) -> Expr:
        return self._curvature(i, j)

    def gradient(self, d: Vector) -> Expr:
        """∇gᵀd"""
        i = _index(self.size)
        return self._slope(i) * d(i)

    def hessian(self, d: Vector, e: Vector) -> Expr:
        """dᵀ∇²g e"""
        i, j = _index(self.size), _index(self.size)
        return d(i) * self._curvature(i, j) * e(j)


class _Arguments:
    """All arguments at once: each loop over them turns once, with a new index."""

    def __init__(self, size: Expr, parts: Sequence[Vector]) -> None:
        self.size, self.parts = size, parts

    def items(self) -> Iterator[tuple[Expr, tuple[Expr, ...]]]:
        i = _index(self.size)
        yield i, tuple(part(i) for part in self.parts)


def _shipped(g: Any, parts: Sequence[Vector]) -> Any:
    arguments: Any = _Arguments(g.size, parts)
    return HyperDual._chain(g, (), g.value, arguments)


def by_overloading(overload: Callable[..., Any] | None) -> list[Expr]:
    """The four parts of f(g₁(x̂), …, g_k(x̂))."""
    run = overload or _shipped

    def inner(a: Expr) -> Any:
        g = Generic(N, G[a], lambda i: jacobian_entry(a, i), lambda i, j: G2[a, i, j])
        return run(g, [base.__getitem__ for base in (X, DX1, DX2, DDX)])

    f = Generic(K, F, F1.__getitem__, lambda a, b: F2[a, b])
    return [canonical(part) for part in run(f, [lambda a, m=m: inner(a)[m] for m in range(4)])]


def applied_once(overload: Callable[..., Any] | None) -> tuple[list[Expr], list[Expr]]:
    """The four parts of f(x̂), and those that the Definition gives."""
    f = Generic(K, F, F1.__getitem__, lambda a, b: F2[a, b])
    x, one, two, mixed = (base.__getitem__ for base in (X, DX1, DX2, DDX))
    got = (overload or _shipped)(f, [x, one, two, mixed])
    wanted = F, f.gradient(one), f.gradient(two), f.hessian(one, two) + f.gradient(mixed)
    return list(map(canonical, got)), list(map(canonical, wanted))


def by_taylor() -> list[Expr]:
    """The Definition applied to ψ = f∘g, whose derivatives are read off its Taylor polynomial."""
    t = sp.Dummy("t")

    def term(order: int, h: Vector) -> Expr:
        """The term of this order in ψ(x + t·h): ∇ψᵀh, or half of hᵀ∇²ψ h."""

        def change(a: Expr) -> Expr:
            i, j, m = _index(N), _index(N), _index(N)
            return t * G1[a, i] * h(i) + t**2 / 2 * G2[a, j, m] * h(j) * h(m)

        a, b, c = _index(K), _index(K), _index(K)
        return sp.expand(F + F1[a] * change(a) + F2[b, c] * change(b) * change(c) / 2).coeff(
            t, order
        )

    one, two, mixed = (base.__getitem__ for base in (DX1, DX2, DDX))
    # Polarisation turns the quadratic form into δx₁ᵀ∇²ψ δx₂.
    bilinear = term(2, lambda i: one(i) + two(i)) - term(2, one) - term(2, two)
    return [
        canonical(part)
        for part in (term(0, one), term(1, one), term(1, two), bilinear + term(1, mixed))
    ]


def canonical(e: Expr) -> Expr:
    """Each term with standard names for its indices, using that Hessians are symmetric."""
    return sp.Add(*map(_canonical_term, sp.Add.make_args(sp.expand(e))))


def _canonical_term(term: Expr) -> Expr:
    groups = {size: [i for i in term.atoms(sp.Idx) if i.upper == size] for size in _LETTERS}
    names = [
        sp.Idx(letter, (1, size))
        for size, group in groups.items()
        for letter in _LETTERS[size][: len(group)]
    ]
    forms = []
    for orders in itertools.product(*map(itertools.permutations, groups.values())):
        renamed = term.xreplace(dict(zip(itertools.chain(*orders), names, strict=True)))
        hessians = [e for e in renamed.atoms(sp.Indexed) if e.base in (F2, G2)]
        forms.append(
            renamed.xreplace(
                {e: e.base[*e.indices[:-2], *sorted(e.indices[-2:], key=str)] for e in hessians}
            )
        )
    return min(forms, key=str)


def with_sums(opening: str, e: Expr) -> Sentence:
    """A sentence that ends in a canonical formula, with its sums written out."""
    texts, sums = [], []
    for term in sp.Add.make_args(e):
        own = sorted(term.atoms(sp.Idx), key=str)
        texts.append(f"Σ_{{{','.join(map(str, own))}}} {term}" if own else str(term))
        plain = term.xreplace({i: i.label for i in own})
        sums.append(sp.Sum(plain, *((i.label, 1, i.upper) for i in reversed(own))) if own else term)
    return Sentence(opening + " + ".join(texts).replace("*", "·")).typeset_as(
        opening, sp.Add(*sums)
    )
