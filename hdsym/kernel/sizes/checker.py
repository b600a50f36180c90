"""The check of a claim in index notation.

It shows, for every size: each formula has a value at almost every point of the domain, and is the
derivative wherever it has one and none of the value's `ties` is 0. Those ties are thin sets.

The normal forms agree at almost every point. Away from the ties, both the derivative and the
formula are continuous, so they agree there everywhere.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass

from hdsym.kernel.case import Layout, until_it_fits
from hdsym.kernel.certificate import Claim, Goal
from hdsym.kernel.checker import Tick, require
from hdsym.kernel.meaning import gap
from hdsym.kernel.sizes.conditions import (
    EXTREMES,
    Knowledge,
    divisor,
    is_test_of_a_count,
    radicand,
    steps,
)
from hdsym.kernel.sizes.normal import Normal
from hdsym.kernel.sizes.notation import arrays_in, bind, free_indices, opened, pattern, slope
from hdsym.kernel.table import maximum, minimum, unfolded
from hdsym.kernel.terms import (
    NIL,
    POSITIVE,
    UNDEFINED,
    ZERO,
    Term,
    compare,
    make,
    replace,
    subterms,
)


@dataclass(frozen=True)
class ProvedInGeneral:
    claim: Claim
    ties: tuple[Term, ...]
    """Terms whose zeros are left out, and extremes whose ties are."""
    forms: tuple[Term, ...]
    """What each goal's formula and derivative both reduce to."""
    rewrites: frozenset[str]


def prove(claim: Claim, layout: Layout, tick: Tick) -> ProvedInGeneral:
    """The variables are entries, and a goal holds for all values of its free indices."""
    require(claim.real and not free_indices(claim.value), "the value must be one real number")
    claim = _without_guards(claim)
    known = what_the_domain_gives(claim)

    def job() -> ProvedInGeneral:
        normal = Normal(known, layout, tick)
        # An extreme that cancels, as in a stable softmax, could be any constant.
        left = {pattern(u) for u, _ in steps(normal(claim.value).term) if u.op in EXTREMES}
        extremes = {pattern(u) for u, _ in steps(claim.value) if u.op in EXTREMES}
        constant = frozenset() if left else frozenset(extremes)
        ties = list(dict.fromkeys(_ties(claim.value, normal, constant)))
        forms = []
        for goal in claim.goals:
            formula = _with_extremes_chosen(goal.formula, ties)
            _require_tame(formula, ties, normal)
            claimed = normal(formula)
            require(
                normal.is_nothing(claimed - normal(truth(claim, goal, constant))),
                f"{goal.name} does not reduce to the derivative",
            )
            forms.append(claimed.term)
        return ProvedInGeneral(claim, tuple(ties), tuple(forms), frozenset(normal.used))

    return until_it_fits(job, layout, tick)


def _guard(t: Term) -> tuple[Term, Term] | None:
    """For a branch that has no value on one side: its condition, and the other side."""
    if t.op != "where" or UNDEFINED not in t.args or free_indices(t.args[0]):
        return None
    return (t.args[0], t.args[1]) if t.args[2] is UNDEFINED else (~t.args[0], t.args[2])


def _without_guards(claim: Claim) -> Claim:
    """A wider claim, in which code that raises for some input goes on instead.

    The value cannot do without these conditions, so they hold throughout the domain.
    """
    given, seen, todo = set[Term](), set[Term](), [claim.value]
    while todo:
        if (t := todo.pop()) not in seen and t.op in ("add", "mul", "sum", "where"):
            seen.add(t)
            if guard := _guard(t):
                given.add(guard[0])
            todo += [guard[1]] if guard else t.args * (t.op != "where")

    @functools.cache
    def unguarded(t: Term) -> Term:
        if (guard := _guard(t)) and guard[0] in given:
            return unguarded(guard[1])
        return make(t.op, *map(unguarded, t.args), data=t.data) if t.args else t

    if not given:
        return claim
    goals = tuple(dataclasses.replace(g, formula=unguarded(g.formula)) for g in claim.goals)
    return dataclasses.replace(claim, value=unguarded(claim.value), goals=goals)


def truth(claim: Claim, goal: Goal, constant: frozenset[Term] = frozenset()) -> Term:
    """Each part is summed over the free indices of its weight that the formula does not have."""
    parts = []
    for weight, by in goal.parts:
        require(
            weight.op in ("number", "entry", "symbol")
            and not arrays_in(weight) & arrays_in(claim.value),
            "a weight is not plain",
        )
        t = claim.value
        for entry in by:
            t = slope(t, entry, constant)
        summed = free_indices(weight)
        require(
            goal.formula.symbols.isdisjoint(summed), "a formula holds an index that is summed over"
        )
        parts.append(bind("sum", summed, weight * t) if summed else weight * t)
    return make("add", NIL, *parts)


def what_the_domain_gives(claim: Claim) -> Knowledge:
    known, conditions = Knowledge(), [claim.where]
    for u, always in steps(claim.value):
        if always and (x := divisor(u)) is not None:
            known.nonzero |= {
                pattern(x),
                pattern(
                    x.args[0]
                    if x.op == "pow" and radicand(x) is not None and x.args[1].op == "number"
                    else x
                ),
            }
        if (
            always
            and (x := radicand(u)) is not None
            and (u.op != "pow" or u.args[1].op == "number")
        ):
            known.nonnegative.add(pattern(x))
    for c in conditions:  # any that are passed over only make the claim harder
        conditions += c.args if c.op == "and" else ()
        if c.op == "compare" and (c.args[1].op == "number" and c.args[1].data >= 0):
            # Several conditions such as xy ≥ 0 can hold on a thin set, far from any open one.
            usable = c.data == POSITIVE or (
                c.data == POSITIVE | ZERO and c.args[0].op in ("entry", "symbol")
            )
            known.nonnegative |= {pattern(c.args[0])} if usable else set()
            known.nonzero |= {pattern(c.args[0])} if c.data == POSITIVE else set()
    return known


def _switch(u: Term) -> Term | None:
    if is_test_of_a_count(u):  # it changes only where one of the conditions inside does
        return None
    return gap(u) if u.op == "compare" else u.args[0] if u.op in ("abs", "sign") else None


def _gaps_in(u: Term, known: Knowledge) -> list[Term]:
    """For a test of whether a term has a value: the terms at whose zeros it may have none."""
    inner = [v for v, _ in steps(u.args[0])] if u.op == "defined" else []
    found = [x for v in inner for x in (radicand(v), divisor(v)) if x is not None]
    return [x for x in found if pattern(x) not in known.nonzero and not known.is_positive(x)]


def _require_values(u: Term, normal: Normal) -> None:
    """The step has a real value at almost every point, if those inside it have."""
    if (x := radicand(u)) is not None:
        require(
            normal.knowledge.is_nonnegative(x) or normal.is_positive(x),
            "something under a root or logarithm may be negative",
        )
    for x in (x for x in (radicand(u), divisor(u)) if x is not None):
        require(
            normal.is_thin(x), "a divisor, or something under a root, may be 0 on a whole region"
        )
    if (x := _switch(u)) is not None:
        require(
            normal.is_thin(x, or_zero=True), "the two sides of a branch may meet on a whole region"
        )


def _ties(value: Term, normal: Normal, constant: frozenset[Term]) -> Iterator[Term]:
    known = normal.knowledge
    for u, _ in steps(value):
        _require_values(u, normal)
        if u.op in ("product", "det"):  # their derivatives divide
            require(known.is_thin(u), "a product or determinant may be 0 on a whole region")
        if u.op in EXTREMES and pattern(u) not in constant:
            require(
                known.has_thin_ties(u), "a largest or smallest entry may be tied on a whole region"
            )
            yield pattern(u)
        for x in (x for x in (radicand(u), _switch(u), *_gaps_in(u, known)) if x is not None):
            yield from (normal.term_of(normal.factors[f]) for f in sorted(normal.zeros(x)))


def _chosen(entry: Term, extreme: Term, ties: list[Term]) -> Term | None:
    """1 if this entry is the one at which an extreme, over one axis or several, is attained."""
    for i in free_indices(entry) if pattern(extreme) in ties else ():
        if i not in extreme.symbols and i.data.size is extreme.args[0].data.size:
            here, body = make("chosen", i, extreme), opened(extreme, [i])[1]
            if body is entry:
                return here
            if body.op == extreme.op and (inner := _chosen(entry, body, ties)) is not None:
                return here * inner
    return None


def _with_extremes_chosen(formula: Term, ties: list[Term]) -> Term:
    """x[i] - max x has the sign of chosen(i) - 1, if the maximum is attained just once."""
    better = {}
    for c in (u for u in subterms(formula) if u.op == "compare"):
        for side, (entry, extreme) in ((1, c.args), (-1, c.args[::-1])):
            if extreme.op in EXTREMES and (chosen := _chosen(entry, extreme, ties)) is not None:
                direction = side if extreme.op == "largest" else -side
                better[c] = compare(direction * (chosen - 1), 0, c.data)
    return replace(formula, better)


def _require_tame(formula: Term, ties: list[Term], normal: Normal) -> None:
    """The formula has a value almost everywhere, and jumps only at the value's ties."""
    zeros = normal.zeros
    continuous = {
        pattern(unfolded(u).args[0]) for u in subterms(formula) if u.data in (maximum, minimum)
    }
    used_otherwise = {pattern(u) for u in subterms(formula) if u.op == "compare"}
    for u, _ in steps(formula):
        _require_values(u, normal)
        for hole in _gaps_in(u, normal.knowledge):
            shared = all(normal.term_of(normal.factors[f]) in ties for f in zeros(hole))
            require(shared, "the formula tests for NaN where the value has no special case")
        if u.op == "abs" or (x := _switch(u)) is None or normal.knowledge.is_positive(x):
            continue
        if pattern(u) not in continuous - used_otherwise and zeros(x):
            shared = all(normal.term_of(normal.factors[f]) in ties for f in zeros(x))
            require(shared, "the formula has a special case where the value has none")
