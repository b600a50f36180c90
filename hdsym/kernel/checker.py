"""The checker. Each function returns what it has shown, or raises `Unknown`."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeVar

from hdsym.kernel.balls import BITS, Balls, Imprecise, precision
from hdsym.kernel.case import Case, Form, Layout, in_new_case
from hdsym.kernel.certificate import (
    ByConstancy,
    ByGoal,
    ByLaw,
    BySign,
    ByZero,
    Certificate,
    Claim,
    Constancy,
    Empty,
    Equal,
    Facts,
    Goal,
    Kink,
    Limit,
    Node,
    Outside,
    Point,
    Pole,
)  # fmt: skip
from hdsym.kernel.identities import IDENTITIES
from hdsym.kernel.meaning import Meaning, Undefined, Unreal, gap
from hdsym.kernel.ratios import Ratio
from hdsym.kernel.rays import Ray, Rays, all_guesses, axes
from hdsym.kernel.table import LAWS, Unknown, derivative, is_plainly_real, unfolded_subterms
from hdsym.kernel.terms import (
    NEGATIVE,
    NIL,
    NONZERO,
    ONE,
    POSITIVE,
    ZERO,
    Symbol,
    Term,
    lift,
    make,
    replace,
    subterms,
)  # fmt: skip

Tick = Callable[[], None]
R = TypeVar("R")


@dataclass(frozen=True)
class Proved:
    claim: Claim
    certificate: Certificate
    example: Point


@dataclass(frozen=True)
class Refuted:
    """At the point, the formula differs from `truth`; or it has no value in a whole region."""

    claim: Claim
    goal: Goal
    point: Point
    truth: Term
    has_value: bool
    on_border: bool


@dataclass(frozen=True)
class EmptyDomain:
    claim: Claim
    certificate: Certificate


def require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise Unknown(otherwise)


class Unlisted(Unknown):
    def __init__(self, rewrites: frozenset[str]) -> None:
        super().__init__("a rewrite is needed that is not listed")
        self.rewrites = rewrites


class NoExample(Unknown):
    """A point is not in the domain, or a formula has no value there."""


def prove(claim: Claim, certificate: Certificate, example: Point, tick: Tick) -> Proved:
    """The example keeps a claim about nothing from being proved. An arbitrary function has none."""
    if all(t.data.ball or t.data.definition for t in subterms(*claim.terms) if t.op == "call"):
        try:
            found = _compare(claim, claim.goals, example, tick, False)
            require(all(entry.has_value for entry in found), "the example is a pole")
        except Unknown as reason:
            raise NoExample(reason) from None
    require(Equal in _check(claim, certificate, tick), "no case is about a point")
    return Proved(claim, certificate, example)


def prove_empty(claim: Claim, certificate: Certificate, tick: Tick) -> EmptyDomain:
    require(_check(claim, certificate, tick) <= {Empty, Outside, Kink}, "a case may hold a point")
    return EmptyDomain(claim, certificate)


def refute(claim: Claim, goal: Goal, point: Point, tick: Tick) -> Refuted:
    require(goal in claim.goals, "the goal is not part of the claim")
    require_analytic(claim)
    (found,) = _compare(claim, [goal], point, tick, True)
    if not found.has_value:
        _require_no_value_nearby(claim, goal, point, tick)
    return found


def require_analytic(claim: Claim) -> None:
    """A function of a complex variable cannot be pieced together by signs."""
    require(not claim.real or all(s.data.real for s in claim.symbols), "a symbol is not real")
    for t in (
        ()
        if claim.real or not any(g.order for g in claim.goals)
        else unfolded_subterms(claim.value)
    ):
        ordered = t.op == "compare" and t.data not in (ZERO, NONZERO)
        if (ordered or t.op in ("abs", "sign", "floor", "re", "im")) and t.symbols & set(
            claim.variables
        ):
            name = "a branch on < or >" if ordered else t.op
            require(
                is_plainly_real(t), f'{name} has no complex derivative; did you mean domain="real"?'
            )


# Certificates


def check_throughout(claim: Claim, given: Facts, certificate: Certificate, tick: Tick) -> None:
    """The claim holds at all points with these facts: none is left out, and none is a border."""
    leaves = _check(claim, certificate, tick, given)
    require(leaves <= {Empty, Equal, Limit}, "a lemma leaves a point out")


def _check(claim: Claim, certificate: Certificate, tick: Tick, given: Facts = ()) -> set[type]:
    """Check a tree, and return the kinds of leaf in it. A border counts as a possible `Kink`."""
    require_analytic(claim)
    require(bool(claim.goals), "nothing is claimed")

    def walk(case: Case, node: Node, goals: frozenset[int]) -> set[type]:
        tick()
        if isinstance(node, BySign | ByZero):
            return set().union(
                *(under(case, node.term, s, child, goals) for s, child in node.branches())
            )
        if isinstance(node, ByLaw):
            return under(
                case, *conclusion(case, node.law, node.args), node.then, goals, node.unknown
            )
        if isinstance(node, ByConstancy):
            flat, start = lemmas(case, node.step)
            check_throughout(*flat, node.flat, tick)
            check_throughout(*start, node.start, tick)
            return under(case, node.step.term, ZERO, node.then, goals)
        if isinstance(node, ByGoal):
            chosen = goals & node.chosen
            return walk(case, node.first, chosen) | walk(case, node.others, goals - chosen)
        check_leaf(claim, case, node, list(dict.fromkeys(claim.goals[k] for k in sorted(goals))))
        return {type(node), Kink} if isinstance(node, Equal) and node.side else {type(node)}

    def under(
        case: Case, t: Term, signs: Any, node: Node, goals: frozenset[int], *unknown: Any
    ) -> set[type]:
        with case.scope():
            case.assume(t, signs, *unknown)
            return walk(case, node, goals)

    def whole(case: Case) -> set[type]:
        for fact in given:
            case.assume(*fact)
        leaves = walk(case, certificate.tree, frozenset(range(len(claim.goals))))
        if not case.ring.used <= certificate.rewrites:
            raise Unlisted(frozenset(case.ring.used))
        return leaves

    try:
        return in_new_case(whole, certificate.layout, tick)
    except Undefined:
        raise Unknown("a term that the certificate relies on has no value") from None


def conclusion(case: Case, law: str, args: Sequence[Term]) -> tuple[Term, Any]:
    if law in IDENTITIES:
        premise, term = IDENTITIES[law](*args)
        require(case.form.holds(premise), "the premise of an identity is false")
        case.form(term)
        return term, ZERO
    require(law in LAWS, "there is no such law")
    premise, term, signs = LAWS[law](*args)
    require(all(case.form(a).is_real for a in args), "a law is applied to a complex number")
    require(case.real_form.holds(premise), "the premise of a law is false")
    case.real_form(term)
    return term, signs


def lemmas(case: Case, step: Constancy) -> tuple[tuple[Claim, Facts], tuple[Claim, Facts]]:
    """That the term is flat on the interval, and 0 at the anchor, for any other symbols."""
    x = step.variable
    require(x.op == "symbol" and x.data.real and not x.data.integer, "an interval needs a real x")
    require(
        all(isinstance(e, Fraction | int) or abs(e) == math.inf for e in (step.low, step.high)),
        "an end is not exact",
    )
    require(step.low < step.anchor < step.high, "the anchor is not in the interval")
    ends = (step.low, POSITIVE), (step.high, NEGATIVE)
    inside = [(x - end, signs) for end, signs in ends if not isinstance(end, float)]
    require(all(case.form.signs(t, 0) <= s for t, s in inside), "the case may leave the interval")
    others = [(t, signs) for t, signs in case.facts.items() if x not in t.symbols]

    def zero(*by: Term) -> Claim:
        return Claim(step.term, (x,), (Goal("", NIL, ((ONE, by),)),))

    require(all(s.data.real for s in step.term.symbols), "a symbol is not real")
    return (zero(x), others + inside), (zero(), [*others, (x - step.anchor, ZERO)])


def check_leaf(claim: Claim, case: Case, leaf: Node, goals: Sequence[Goal]) -> None:
    values = case.meaning(claim.real)
    if isinstance(leaf, Empty):
        require(
            case.ring.absurd or not case.form.signs(leaf.witness, 4), "the case may hold a point"
        )
    elif isinstance(leaf, Outside):
        require(is_outside(claim, case, leaf.by), "the case may lie in the domain")
    elif isinstance(leaf, Kink):
        order = min(goal.order for goal in goals)
        require(order > 0, "a value is claimed, and a kink is no excuse for that")
        kind = kink(claim, values, leaf.direction, leaf.depth, order)
        require(kind != "" and kind == leaf.kind, "there is no such kink")
    elif isinstance(leaf, Pole):
        for goal in goals:
            _check_pole(claim, case, leaf, goal)
    elif isinstance(leaf, Limit):
        _check_limit(claim, case, leaf, goals)
    elif isinstance(leaf, Equal):
        require(leaf.side in (-1, 0, 1), "there is no such side")
        values(claim.value)
        rays = axes(values, leaf.side, leaf.depth)
        require(not case.form.is_zero(case.form.examined(leaf.factor)), "the factor is 0")
        for goal in goals:
            truth = (
                by_series(claim, goal, values, rays, leaf.side)
                if leaf.side
                else by_rules(claim, goal, case.meaning)
            )
            left = (case.meaning(goal.strictly_real)(goal.formula) - truth) * case.form(leaf.factor)
            require(left.vanishes, "formula minus derivative does not reduce to 0")
    else:
        raise Unknown("a case has no reason")


def is_outside(claim: Claim, case: Case, by: str) -> bool:
    try:
        if by == "where":
            return not case.meaning(claim.real_where).holds(claim.where)
        case.meaning(claim.real)(claim.value)
    except Undefined:
        return True
    return False


def _check_limit(claim: Claim, case: Case, limit: Limit, goals: Sequence[Goal]) -> None:
    variables = frozenset(claim.variables)
    require(all(x.data.real and not x.data.integer for x in variables), "a variable is not real")
    require(case.meaning(claim.real_where).holds(claim.where), "the case is outside `where`")
    parts = [(claim.real, claim.value)]
    parts += [(g.strictly_real, t) for g in goals for t in (g.formula, *(w for w, _ in g.parts))]
    for real, t in parts:
        case.meaning(real)(t)
    for real, t in [*parts, (claim.real_where, claim.where)]:
        require(case.meaning(real).is_smooth(t, variables), "something may change nearby")
    require(set(limit.by) <= variables, "the case is not thin in the variables")
    _require_thin(case, limit.zero, limit.by)


def _check_pole(claim: Claim, case: Case, pole: Pole, goal: Goal) -> None:
    try:
        case.meaning(goal.strictly_real)(goal.formula)
        raise Unknown("the formula has a value")
    except Undefined as reason:
        causes = set() if isinstance(reason, Unreal) else set(subterms(*reason.args))
    # One value of a parameter excuses only the division by zero that it causes itself.
    excused = set(pole.by) <= set(claim.variables) or pole.zero in causes
    require(excused, "the case is not thin in the variables")
    if not (ties := equations(claim, case, pole.by)):
        return _require_thin(case, pole.zero, pole.by)
    # The domain is thin itself, so the witness must move while its equations go on to hold.
    require(len(pole.by) == len(ties) + 1, "the case may not be thin in the domain")
    _require_thin(case, pole.zero, pole.by[:1])
    for u in ties:
        _require_real_kinks(case, u)
    volume = case.form(_jacobian([pole.zero, *ties], pole.by))
    return require(not case.form.is_zero(volume), "the case may not be thin in the domain")


def equations(claim: Claim, case: Case, moved: Collection[Term]) -> list[Term]:
    """What `where` tests for being 0, and is 0 in this case, but may not stay so if these move."""
    tests = (c for c in subterms(claim.where) if c.op == "compare" and c.data in (ZERO, NONZERO))
    found = []
    for u in dict.fromkeys(map(gap, tests)):
        with contextlib.suppress(Undefined):
            if any(derivative(u, x) is not NIL for x in moved):
                found += [u] * case.form.is_zero(case.form(u))
    return found


def _jacobian(terms: Sequence[Term], by: Sequence[Term]) -> Term:
    """The determinant, by Laplace's expansion."""
    minors = ((x, _jacobian(terms[1:], [*by[:k], *by[k + 1 :]])) for k, x in enumerate(by))
    parts = [(-1) ** k * derivative(terms[0], x) * minor for k, (x, minor) in enumerate(minors)]
    return make("add", *parts) if parts else ONE


def _require_thin(case: Case, u: Term, order: Sequence[Term]) -> None:
    """Where u = 0 and a derivative of u is not, the points have measure 0."""
    by = set(order)
    require(bool(by), "no derivative is given")
    if any(s.data.integer for s in by):
        rational = is_plainly_real(u) and all(
            t.op in ("number", "symbol", "add", "mul", "pow") for t in subterms(u)
        )
        require(
            rational and all(s.data.integer for s in u.symbols), "integers do not move smoothly"
        )
    if u.op == "call" and not u.data.definition and case.form(u).constant() is not None:
        moving = [k for k, a in enumerate(u.args) if not by.isdisjoint(a.symbols)]
        k = u.data.varies_in
        require(k is not None and moving == [k % len(u.args)], "the function may be constant")
        u = u.args[k]  # an analytic function takes each value only at isolated points
    else:
        require(case.form.is_zero(case.form(u)), "the witness of a pole is not 0")
    _require_real_kinks(case, u)
    require(not case.form.is_zero(case.form(derivative(u, *order))), "the case may not be thin")


def _require_real_kinks(case: Case, u: Term) -> None:
    for t in (t for t in unfolded_subterms(u) if t.op in ("abs", "sign")):
        require(case.form(t.args[0]).is_real, "the witness of a pole has no derivative")


def kink(claim: Claim, values: Form, direction: Mapping[Term, Term], depth: int, order: int) -> str:
    """Why the value has no derivative of this order; "" if this direction does not show it."""
    steps = list(direction.values())
    require(set(direction) <= set(claim.variables), "a direction moves a parameter")
    require(all(d.op == "number" for d in steps), "a direction must be a vector of numbers")
    sides, problems = [], []
    for side in (1, -1):
        try:
            ray = Ray(values, {x: side * d for x, d in direction.items()}, depth)
            if ray(claim.value).cusp and ray(claim.value).order < order:
                return "cusp"
            sides.append(ray.expansion(claim.value, order))
        except Undefined:
            return "edge"
        except Unknown as problem:
            problems.append(problem)
    tests = [("cusp", c) for _, others in sides for c in others]
    with contextlib.suppress(Unknown):
        tests += [("jump", coefficients[0] - values(claim.value)) for coefficients, _ in sides]
    if len(sides) == 2:
        pairs = enumerate(zip(sides[0][0], sides[1][0], strict=True))
        tests += [("corner" if k else "jump", a - (-1) ** k * b) for k, (a, b) in pairs]
    for kind, step in tests:
        try:
            if not values.is_zero(step):
                return kind
        except Unknown as problem:
            problems.append(problem)
    if problems:
        raise problems[0]
    return ""


def by_rules(claim: Claim, goal: Goal, meaning: Callable[[bool], Meaning[R]]) -> R:
    """What a goal's formula should be, where the value is smooth."""
    smooth = not goal.order or meaning(claim.real).is_smooth(
        claim.value, frozenset(claim.variables)
    )
    require(smooth, "the value may not be smooth")
    return meaning(goal.strictly_real)(truth(claim, goal))


def truth(claim: Claim, goal: Goal) -> Term:
    slopes = [(weight, derivative(claim.value, *by)) for weight, by in goal.parts]
    parts = [slope if weight is ONE else weight * slope for weight, slope in slopes]
    return make("add", *parts) if len(parts) > 1 else parts[0]


def by_series(claim: Claim, goal: Goal, values: Form, rays: Rays, side: int) -> Ratio:
    """The same where it is just differentiable, from f(p + εd) = f + ε·∇fᵀd + ε²·dᵀ∇²f d/2 + ….

    `rays(x, y)` moves those variables by side·ε.
    """

    def coefficient(k: int, *moved: Term) -> Ratio:
        return rays(*moved).expansion(claim.value, k)[0][k]

    def partial(*by: Term) -> Ratio:
        require(len(by) <= 2, "series give no derivatives beyond the second")
        if len(by) < 2:
            return side * coefficient(1, *by) if by else values(claim.value)
        if by[0] is by[1]:
            return 2 * coefficient(2, by[0])
        return coefficient(2, *by) - coefficient(2, by[0]) - coefficient(2, by[1])

    return sum((values(weight) * partial(*by) for weight, by in goal.parts), values(NIL))


# Points


def _compare(
    claim: Claim, goals: Sequence[Goal], point: Point, tick: Tick, differs: bool
) -> list[Refuted]:
    """Check that a point is in the domain and, if `differs`, that no formula is right there."""
    require(set(point.values) == claim.symbols, "a point must give every symbol a value")

    def at(meaning: Callable[[bool], Meaning[Any]], goal: Goal) -> Refuted:
        values, plain = meaning(claim.real), meaning(False)
        require(meaning(claim.real_where).holds(claim.where), "the point is outside `where`")
        values(claim.value)
        border = goal.order > 0 and not values.is_smooth(claim.value, frozenset(claim.variables))
        true = truth(claim, goal) if not border else NIL
        if border:
            _require_differentiable(claim, goal, point, tick)
        if border or differs and not _has_value(plain, true):  # as sin(x)/x has none, for Si′(0)
            true = slope_at(claim, goal, point, tick)
        try:
            claimed = meaning(goal.strictly_real)(goal.formula)
        except Undefined:
            return Refuted(claim, goal, point, true, False, border)
        require(not differs or not plain.is_zero(claimed - plain(true)), "the formula is right")
        return Refuted(claim, goal, point, true, True, border)

    def exactly(case: Case) -> list[Refuted]:
        pinned(case, point)
        return [at(case.meaning, goal) for goal in goals]

    try:
        for bits in BITS:
            tick()
            with contextlib.suppress(Imprecise), precision(bits):
                balls = functools.cache(functools.partial(Balls, _in_balls(point)))
                return [at(balls, goal) for goal in goals]
        return in_new_case(exactly, Layout(), tick)
    except Undefined:
        raise Unknown("the point is outside the domain") from None


def _has_value(meaning: Meaning[Any], t: Term) -> bool:
    with contextlib.suppress(Undefined):
        return meaning(t) is not None
    return False


def _in_balls(point: Point) -> dict[Term, Any]:
    constants = Balls({})
    for s, t in point.values.items():
        q = constants.rational(constants(t))
        require(constants.is_real(constants(t)) or not s.data.real, "a real symbol is given i")
        require(
            q is not None and q.denominator == 1 or not s.data.integer, "an integer is not whole"
        )
    return {s: constants(t) for s, t in point.values.items()}


def pinned(case: Case, point: Point, loose: Sequence[Term] = ()) -> Case:
    """The case of a point, or of a box around it in the `loose` symbols."""
    for s, t in point.values.items():
        require(not t.symbols and point.radius > 0, "a point must be made of constants")
        if s not in loose:
            x = case.form(t)
            require(
                x.is_integer if s.data.integer else x.is_real or not s.data.real,
                "a symbol is misfit",
            )
            case.ring.solved[s] = x
    for s in (s for s in loose if s.data.real):  # and a complex one may be anything
        span = case.ring.enclosure(point.values[s])
        _bound(case, s, Fraction(span.low[0]) - point.radius, Fraction(span.high[0]) + point.radius)
    return case


def _bound(case: Case, s: Term, low: Fraction, high: Fraction) -> None:
    case.assume(s - low, POSITIVE | ZERO)
    case.assume(s - high, NEGATIVE | ZERO)


def _require_no_value_nearby(claim: Claim, goal: Goal, point: Point, tick: Tick) -> None:
    """On a box in the variables; for a division by zero, in the parameters too."""

    def reason(case: Case, formula: Term, point: Point, loose: Sequence[Term]) -> Undefined:
        try:
            pinned(case, point, loose).meaning(goal.strictly_real)(formula)
        except Undefined as found:
            return found
        raise Unknown("the formula has a value nearby")

    def in_box(*args: Any) -> Undefined:
        return in_new_case(lambda case: reason(case, *args), Layout(), tick)

    found = in_box(goal.formula, point, claim.variables)
    if not isinstance(found, Unreal) and found.args[0].args:
        free = {s: make("symbol", data=s.data._replace(integer=False)) for s in point.values}
        moved = Point({free[s]: t for s, t in point.values.items()}, radius=point.radius)
        in_box(replace(goal.formula, free), moved, list(moved.values))


def _require_differentiable(claim: Claim, goal: Goal, point: Point, tick: Tick) -> None:
    """At a point on a border."""
    across = list(dict.fromkeys(point.across))
    beside = [x for x in claim.variables if x not in across]
    require(bool(across) and set(across) <= set(claim.variables), "the value may not be smooth")
    require(claim.real or len(claim.variables) == 1, "the value may not be smooth")

    def differentiable(case: Case) -> None:
        """The series must be one polynomial in the direction, whichever that is.

        Directions run over the faces of a cube. Those are compact, so the rest is uniformly small.
        """
        values = pinned(case, point, beside).meaning(claim.real)
        free = {x: make("symbol", data=Symbol(("direction", x))) for x in across}  # type: ignore[arg-type]
        for unknown in free.values():
            _bound(case, unknown, Fraction(-1), Fraction(1))
        along = functools.cache(
            lambda *xs: Ray(values, dict.fromkeys(xs, ONE), point.depth, [] if claim.real else None)
        )
        for face, side in itertools.product(across, (1, -1)):
            d = free | {face: lift(side)}
            wanted = [values(claim.value)]
            for k in range(1, goal.order + 1):
                parts = [
                    (make("mul", Fraction(1, k), *(d[x] for x in by)), by)
                    for by in itertools.product(across, repeat=k)
                ]
                wanted.append(by_series(claim, Goal("", NIL, tuple(parts)), values, along, 1))
            rays = (
                all_guesses(values, d, point.depth, claim.value)
                if claim.real
                else [Ray(values, d, point.depth)]
            )
            require(len(rays) == 1 or goal.order == 1, "the gradient may not exist nearby")
            for ray in rays:
                coefficients, others = ray.expansion(claim.value, goal.order)
                gaps = [a - b for a, b in zip(coefficients, wanted, strict=True)]
                require(all(x.vanishes for x in gaps + others), "the value may have a kink")
                require(claim.real or not ray.branched, "the value may have a branch point")
        floors = [name for name in case.ring.names if name.kind == "floor" and name.term.symbols]
        require(not floors, "the value may jump nearby")

    in_new_case(differentiable, Layout(), tick)


def slope_at(claim: Claim, goal: Goal, point: Point, tick: Tick) -> Term:
    """The derivative at a point where there is one, by series."""

    def slope(case: Case) -> Term:
        values = pinned(case, point).meaning(claim.real)
        return by_series(claim, goal, values, axes(values, 1, point.depth), 1).term

    return in_new_case(slope, Layout(), tick)
