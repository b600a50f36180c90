"""What a checked proof used and left out, in a few lines."""

from __future__ import annotations

import functools
import inspect
from collections import Counter
from collections.abc import Iterator
from typing import TypeAlias

from hdsym.kernel.certificate import (
    ByConstancy,
    ByGoal,
    ByLaw,
    BySign,
    ByZero,
    Claim,
    Equal,
    Kink,
    Limit,
    Node,
    Pole,
)
from hdsym.kernel.checker import Proved
from hdsym.kernel.rewrites import REWRITES
from hdsym.kernel.table import Function, conjugate, unfolded_subterms
from hdsym.kernel.terms import ONE, ZERO, Signs, Term, symbol
from hdsym.reading.expressions import Expressions
from hdsym.verification.wording import Wording, listed, sentence

Path: TypeAlias = tuple[tuple[Term, Signs], ...]

KINKS = {"edge": "edges of the value's domain", "jump": "jumps of the value"}
_MOST_LINES = 12


def nodes(node: Node, path: Path = ()) -> Iterator[tuple[Path, Node]]:
    """Each node of a tree, with the signs that lead to it."""
    yield path, node
    if isinstance(node, BySign | ByZero):
        for signs, child in node.branches():
            yield from nodes(child, (*path, (node.term, signs)))
    elif isinstance(node, ByGoal | ByLaw | ByConstancy):
        for child in (node.first, node.others) if isinstance(node, ByGoal) else (node.then,):
            yield from nodes(child, path)


@functools.cache
def describe(f: Function) -> str:
    """An axiom or a definition, as an equation."""
    formula = f.definition or f.slopes[-1]
    assert formula is not None
    args, shown = (
        [symbol(name, False) for name in inspect.signature(formula).parameters],
        Expressions(False).shown,
    )
    if f.definition:
        return f"{f.name}({', '.join(map(str, map(shown, args)))}) := {shown(formula(*args))}"
    return f"d/d{shown(args[-1])} {shown(f(*args))} = {shown(formula(*args))}"


def _functions(claim: Claim) -> list[Function]:
    moving = (
        t for t in unfolded_subterms(claim.value) if not t.symbols.isdisjoint(claim.variables)
    )
    found = {t.data for t in moving if t.op == "call" and not t.data.assumption}
    return sorted(found - {conjugate}, key=lambda f: f.name)


def axioms(claim: Claim) -> list[str]:
    used = [describe(f) for f in _functions(claim) if not f.definition]
    return ["the rules for sums, products, powers and compositions", *used]


def restates_an_axiom(claim: Claim) -> bool:
    value = claim.value
    axiom = value.op == "call" and not value.data.definition and not value.data.assumption
    plain = all(goal.order and goal.parts[0][0] is ONE for goal in claim.goals)
    return axiom and plain and bool(value.args) and all(a.op == "symbol" for a in value.args)


def steps(words: Wording, proof: Proved) -> list[str]:
    found = [node for _, node in nodes(proof.certificate.tree)]
    splits = list(dict.fromkeys(node.term for node in found if isinstance(node, BySign | ByZero)))
    lemmas = [node for node in found if isinstance(node, ByConstancy)]
    inner = [n for lemma in lemmas for c in (lemma.flat, lemma.start) for _, n in nodes(c.tree)]
    laws = dict.fromkeys(node.law for node in found + inner if isinstance(node, ByLaw))
    closed = Counter(bool(node.side) for node in found if isinstance(node, Equal))
    lines: list[str] = [
        sentence("differentiate ", words.brief(proof.claim.value, "the value"), " by the axioms")
    ]
    lines += [f"use {describe(f)}" for f in _functions(proof.claim) if f.definition]
    lines += [
        f"rewrite by {text}"
        for name, text in REWRITES.items()
        if name in proof.certificate.rewrites
    ]
    if splits:
        more = [f"{len(splits) - _MOST_LINES} more"] * (len(splits) > _MOST_LINES)
        lines.append(
            sentence(
                "split on the signs of ", listed([*map(words.brief, splits[:_MOST_LINES]), *more])
            )
        )
    lines += [f"use the law: {law}" for law in laws]
    lines += [
        sentence(words.brief(term), " is 0, since it is so at one point and its derivative is 0")
        for term in dict.fromkeys(lemma.step.term for lemma in lemmas)
    ]
    if count := sum(isinstance(node, Limit) for node in found):
        lines.append(f"continuity settles {count} thin case{'s' * (count > 1)}")
    for on_border, count in sorted(closed.items()):
        against = "the slope from one side" if on_border else "derivative"
        lines.append(f"formula minus {against} reduces to 0 in {count} case{'s' * (count > 1)}")
    return lines


def excluded(words: Wording, proof: Proved) -> list[str]:
    """The thin sets, each by the equations of its cases."""
    sets: dict[tuple[str, Path], None] = {}
    for path, node in nodes(proof.certificate.tree):
        if isinstance(node, Kink | Pole):
            label = (
                "poles of the formula"
                if isinstance(node, Pole)
                else KINKS.get(node.kind, "kinks of the value")
            )
            sets[label, tuple(fact for fact in path if fact[1] == ZERO) or path] = None
    lines = [
        sentence(f"{label}, within ", words.facts(path)) for label, path in list(sets)[:_MOST_LINES]
    ]
    return [*lines, *[f"{len(sets) - _MOST_LINES} more: see explain()"] * (len(sets) > _MOST_LINES)]
