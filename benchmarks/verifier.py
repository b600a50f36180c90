"""The verifier beside `sympy.simplify(diff - claim) == 0`, on a JSON Lines file of rules.

    python benchmarks/verifier.py RULES.jsonl

Each rule starts with an empty SymPy cache, and has 20 seconds on either side. Needs a Unix alarm.
"""

import signal
import sys
import time
from collections import Counter

import sympy as sp

from hdsym.verification.files import load
from hdsym.verification.text import TextRule

CAP = 20


def by_simplify(rule):
    shown = rule.problem.expressions.shown
    value = shown(rule.value)
    claims = [([shown(x) for x in g.parts[0][1]], shown(g.formula)) for g in rule.goals]
    signal.alarm(CAP)
    try:
        return (
            "shown"
            if all(sp.simplify(value.diff(*by) - claim) == 0 for by, claim in claims)
            else "not shown"
        )
    except TimeoutError:
        return "out of time"
    finally:
        signal.alarm(0)


def ring(*args):
    raise TimeoutError


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    signal.signal(signal.SIGALRM, ring)
    contenders = {"hdsym": lambda rule: rule.verify().status, "sympy.simplify": by_simplify}
    totals, outcomes = Counter(), {name: Counter() for name in contenders}
    for item in load(sys.argv[1]):
        for name, check in contenders.items():
            rule = TextRule(item.rule, CAP) if item.rule else sys.exit(item.error)
            sp.core.cache.clear_cache()
            start = time.perf_counter()
            outcomes[name][check(rule)] += 1
            totals[name] += time.perf_counter() - start
    for name, total in totals.items():
        print(f"{name}: {total:.1f} s, {dict(outcomes[name])}")
    print(f"ratio: {totals['sympy.simplify'] / totals['hdsym']:.1f}")
