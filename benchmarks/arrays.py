"""The time that `hd.verify_vjp` takes for each of a table of backward passes.

    python benchmarks/arrays.py TABLE.py

The table defines `RULES`, with rows (name, label, shapes, f, vjp) and perhaps a `where`; and
`SIZES`, a number for each name. Beside it runs the usual check: central differences at one point.
"""

import runpy
import statistics
import sys
import time
from collections import Counter

import numpy as np

import hdsym as hd


def sampled(f, vjp, shapes):
    xs = [np.random.default_rng(0).uniform(1, 2, shape) for shape in shapes]
    xs = [x + 9 * np.eye(len(x)) if x.ndim == 2 and len(set(x.shape)) == 1 else x for x in xs]
    g = np.ones_like(f(*xs))
    vjp(g, *xs)
    for k, x in enumerate(xs):
        for step in 1e-6 * np.eye(x.size).reshape(-1, *x.shape):
            np.sum(g * (f(*xs[:k], x + step, *xs[k + 1 :]) - f(*xs[:k], x - step, *xs[k + 1 :])))


def timed(call, *args, **options):
    start = time.perf_counter()
    return call(*args, **options), time.perf_counter() - start


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    table = runpy.run_path(sys.argv[1])
    for title, sizes in (("given shapes", table["SIZES"]), ("every size", {})):
        counts, times, peers = Counter(), [], []
        for _, _, shapes, f, vjp, *where in table["RULES"]:
            given, fixed = (
                [tuple(s.get(n, n) for n in shape) for shape in shapes]
                for s in (sizes, table["SIZES"])
            )
            verdict, seconds = timed(hd.verify_vjp, f, vjp, given, where=next(iter(where), None))
            counts[verdict.status] += 1
            times.append(seconds)
            peers.append(timed(sampled, f, vjp, fixed)[1])
        median = statistics.median(times)
        print(
            f"{title}: {dict(counts)}; median {median:.3f} s, longest {max(times):.1f} s; "
            f"a sampled check takes {statistics.median(peers) / median:.4f} of that median"
        )
