"""Speed on single floats, without a second copy of any formula.

The first time a shipped rule meets a float, the chain rule and the rule's table entry are run on
unknown numbers, and the steps that they take become a small function. At any edge that function
gives up, and the general code takes over.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hdsym.fields import ZERO, Condition, Formula
from hdsym.fields.source import Printer, define
from hdsym.fields.steps import Listing
from hdsym.rules import Rule
from hdsym.rules.arithmetic import power

CONSTANTS = (float, int, np.float64)


def kernel(kind: Any, rule: Rule, types: Sequence[type], width: int) -> Formula | None:
    """The rule, for constants and numbers of class `kind` with `width` parts, as in `types`."""
    # A kernel cannot make an exact zero by a test, as the loser of `maximum` needs.
    selects = rule.caveat is not None and rule.is_elementary
    if (
        selects
        or kind.order > rule.order
        or None in (rule.slopes or ())
        or set(types) - {kind, *CONSTANTS}
    ):
        return None
    general = _build(kind, rule, types, width)
    if rule is not power or types[1] is kind:
        return general
    fixed = {
        n: _build(kind, rule, (kind, float(n)), width) for n in (2, 3, 4)
    }  # these are products
    return lambda x, n: fixed.get(n, general)(x, n)


def _build(kind: Any, rule: Rule, arguments: Sequence[Any], width: int) -> Formula:
    """Each of the `arguments` is a class or, to specialise further, a value."""
    listing, body, x, perturbed = Listing(), [], [], {}
    for i, argument in enumerate(arguments):
        if argument is kind:
            names = [f"p{i}_{k}" for k in range(width)]
            body += [
                f"{', '.join(names)} = a{i}._parts",
                f"if type({names[0]}) is not float: raise Edge",
            ]
            perturbed[i] = tuple(map(listing.input, names))
            x.append(perturbed[i][0])
        elif isinstance(argument, type):
            body.append(f"c{i} = a{i}" if argument is float else f"c{i} = float(a{i})")
            x.append(listing.input(f"c{i}"))
        else:
            x.append(argument)
    if len(perturbed) == 2:
        body.append("if a0.tag != a1.tag: raise Edge")
    parts = kind._chain(rule, x, rule(*x), perturbed)
    caveats = [met.truth for met in [rule.meets_caveat(x)] if isinstance(met, Condition)]
    printer = Printer([*parts, *caveats], one_float=True)
    texts = ", ".join("ZERO" if p is ZERO else printer.text(p) for p in parts)
    body += [*printer.lines, *(f"if {printer.text(d)}: raise Edge" for d in caveats)]
    body += ["y = new(kind)", f"y._parts = ({texts})", f"y.tag = a{min(perturbed)}.tag", "return y"]
    parameters = [f"a{i}" for i in range(len(arguments))]
    return define(parameters, body, rule.in_general, new=object.__new__, kind=kind, ZERO=ZERO)
