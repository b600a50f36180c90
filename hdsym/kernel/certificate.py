"""Claims, and the evidence for or against them. All of it is plain data that anyone may build."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, TypeAlias

from hdsym.kernel.case import Layout
from hdsym.kernel.intervals import Bound
from hdsym.kernel.terms import (
    IMAGINARY,
    NEGATIVE,
    NONZERO,
    ONE,
    POSITIVE,
    TRUE,
    ZERO,
    Signs,
    Term,
    subterms,
)


@dataclass(frozen=True)
class Goal:
    """`formula` equals Σ weight·∂value, over pairs of a weight and the variables to derive by."""

    name: str = field(compare=False)
    formula: Term
    parts: tuple[tuple[Term, tuple[Term, ...]], ...]
    strictly_real: bool = False
    """The formula runs on floats, so it may not pass through complex numbers."""

    @property
    def order(self) -> int:
        return max(len(by) for _, by in self.parts)


@dataclass(frozen=True)
class Claim:
    """Each goal holds wherever `where` does and the value is defined and differentiable.

    A formula may have no value only on a set that is thin, also within the equations of `where`.
    With `real`, the value's steps must be real.
    """

    value: Term
    variables: tuple[Term, ...]
    goals: tuple[Goal, ...]
    where: Term = TRUE
    real: bool = True

    @property
    def terms(self) -> list[Term]:
        weights = [weight for goal in self.goals for weight, _ in goal.parts]
        return [self.value, self.where, *(goal.formula for goal in self.goals), *weights]

    @functools.cached_property
    def real_where(self) -> bool:
        """Whether `where` is evaluated in real arithmetic."""
        return self.real and IMAGINARY not in subterms(self.where)

    @property
    def symbols(self) -> frozenset[Term]:
        return frozenset(self.variables).union(*(t.symbols for t in self.terms))


# Inner nodes. Their children cover every point, and every goal, by their shape.


@dataclass(frozen=True)
class BySign:
    term: Term
    negative: Node
    zero: Node
    positive: Node

    def branches(self) -> Iterator[tuple[Signs, Node]]:
        yield from ((NEGATIVE, self.negative), (ZERO, self.zero), (POSITIVE, self.positive))


@dataclass(frozen=True)
class ByZero:
    term: Term
    zero: Node
    other: Node

    def branches(self) -> Iterator[tuple[Signs, Node]]:
        yield from ((ZERO, self.zero), (NONZERO, self.other))


@dataclass(frozen=True)
class ByGoal:
    """The goals with these numbers go one way, and the others another."""

    chosen: frozenset[int]
    first: Node
    others: Node


@dataclass(frozen=True)
class ByLaw:
    """The premise of one of `LAWS` or `IDENTITIES` holds, so its conclusion is a fact."""

    law: str
    args: tuple[Term, ...]
    then: Node
    unknown: Term | None = None
    """The call that an equation is best solved for."""


@dataclass(frozen=True)
class Constancy:
    """While `variable` runs from `low` to `high`, `term` stays 0, as it is at `anchor`."""

    term: Term
    variable: Term
    low: Bound
    high: Bound
    anchor: Fraction


@dataclass(frozen=True)
class ByConstancy:
    """The case lies in that interval, so it is a fact that the term is 0."""

    step: Constancy
    flat: Certificate
    start: Certificate
    then: Node


# Leaves


@dataclass(frozen=True)
class Empty:
    """The case holds no point: the witness can have no sign at all."""

    witness: Term


@dataclass(frozen=True)
class Outside:
    """`where` is false, or the value is undefined."""

    by: Literal["where", "value"]


@dataclass(frozen=True)
class Pole:
    """The formulas have no value, but the case is thin: `zero` is 0, and a derivative of it isn't.

    In place of 0, `zero` may be a function's call that is constant; its argument then counts.
    If equations of `where` tie these symbols, `by` has one more for each, for a Jacobian.
    """

    zero: Term
    by: tuple[Term, ...]


@dataclass(frozen=True)
class Limit:
    """The case is thin in the variables, as for a `Pole`, and value and formulas are smooth in it.

    The other cases then hold points as near as one likes, and the claim follows by continuity.
    """

    zero: Term
    by: tuple[Term, ...]


@dataclass(frozen=True)
class Kink:
    """The value is not differentiable, as its series along ±direction show."""

    direction: Mapping[Term, Term]
    depth: int
    kind: Literal["edge", "jump", "cusp", "corner"]


@dataclass(frozen=True)
class Equal:
    """Formula minus derivative, times a `factor` that is not 0, reduces to 0.

    With `side` 0 the value is smooth, and the rules give the derivative. With ±1 it comes from the
    series on that side, and so is right if there is one at all.
    """

    side: Literal[-1, 0, 1] = 0
    depth: int = 0
    factor: Term = ONE


Leaf: TypeAlias = Empty | Outside | Pole | Limit | Kink | Equal
Node: TypeAlias = BySign | ByZero | ByGoal | ByLaw | ByConstancy | Leaf
Facts: TypeAlias = Sequence[tuple[Term, Signs]]


@dataclass(frozen=True)
class Point:
    """An exact constant for every symbol.

    If it lies on a border, the value must be shown to be differentiable there: by series in the
    variables `across` the border, which hold while the others move by up to `radius`.
    """

    values: Mapping[Term, Term]
    across: tuple[Term, ...] = ()
    depth: int = 4
    radius: Fraction = Fraction(1, 2**40)


@dataclass(frozen=True)
class Certificate:
    tree: Node
    rewrites: frozenset[str]
    """The names of all the `REWRITES` that the tree needs."""
    layout: Layout = field(default_factory=Layout)
