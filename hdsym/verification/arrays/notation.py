"""Terms in index notation, as text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from hdsym.kernel.certificate import Goal
from hdsym.kernel.sizes.notation import free_indices, opened, unturned
from hdsym.kernel.terms import BINDERS, Term, make, subterms
from hdsym.reading.building import RELATIONS

_LONGEST = 60
_LETTERS = "ijklpqrstuvw"
_BINDERS = {"sum": "Σ", "product": "Π", "largest": "max", "smallest": "min", "det": "det"}
_SIGNS = {RELATIONS[name]: sign for name, sign in zip(RELATIONS, "<≤>≥=≠", strict=True)}


def shape_text(shape: Sequence[Any]) -> str:
    sizes = [str(n.data.name if isinstance(n, Term) else n) for n in shape]
    return f"({', '.join(sizes)}{',' * (len(sizes) == 1)})"


def text(t: Term, goal: Goal | None = None) -> str:
    """The indices of the goal's entry get the first letters, as in `named_indices`."""
    if sum(1 for _ in subterms(t)) > _LONGEST:
        return "a long formula"
    own = free_indices(make("add", *goal.parts[0][1])) if goal and len(goal.parts) == 1 else []
    indices = dict.fromkeys([*own, *free_indices(t)])
    return _text(t, {i: _letter(k) for k, i in enumerate(indices)})


def named_indices(entry: str) -> str:
    """x[i,j] for x[:,:]"""
    letters = iter(_LETTERS)
    return re.sub(":", lambda _: next(letters), entry)


def _letter(k: int) -> str:
    return _LETTERS[k % len(_LETTERS)] + "′" * (k // len(_LETTERS))


def _text(t: Term, names: dict[Term, str]) -> str:
    def tight(u: Term, loose: tuple[str, ...] = ("add",)) -> str:
        plain = u.op not in loose and not (
            u.op == "number" and "mul" in loose and u.data not in range(99)
        )
        return _text(u, names) if plain else f"({_text(u, names)})"

    if t.op in ("number", "symbol"):
        return str(t.data if t.op == "number" else names.get(t, t.data.name))
    if t.op in BINDERS:
        indices, body = opened(t)
        new = {i: _letter(len(names) + k) for k, i in enumerate(indices)}
        inside = f"_{''.join(new.values())}({_text(body, names | new)})"
        if t.op == "inverse":
            return f"inverse{inside}[{','.join(_text(i, names) for i in t.args[:2])}]"
        return _BINDERS[t.op] + inside
    if t.op == "mul":
        return (
            "·".join(map(tight, t.args))
            .removeprefix("1·")
            .replace("-1·", "-", t.args[0].data == -1)
        )
    if t.op == "pow":
        return "^".join(tight(u, ("add", "mul", "pow")) for u in t.args)
    if t.op in ("origin", "turn"):
        base, sign, k = unturned(t)
        return (
            str(k)
            if base.op == "origin"
            else f"{'-' * (sign < 0)}{_text(base, names)}{k:+}".removesuffix("+0")
        )
    args = [_text(u, names) for u in t.args]
    if t.op == "entry":
        return str(t.data).replace(":", "{}").format(*args)
    forms = {"same": "[{} = {}]", "upto": "[{} ≤ {}]", "chosen": "[{1} is at {0}]", "abs": "|{}|"}
    if t.op in forms:
        return forms[t.op].format(*args)
    if t.op == "compare":
        return f" {_SIGNS[t.data]} ".join(args)
    if t.op == "add":
        return " + ".join(args).replace("+ -", "- ")
    return f"{getattr(t.data, 'name', t.op)}({', '.join(args)})"
