"""Claims with huge numbers, each in a process of its own with 4 GB: when do their verdicts come?

    python benchmarks/limits.py

Needs Unix. It exits with 1 if one takes more than 3 seconds beyond its time limit.
"""

import multiprocessing
import resource
import sys
import time

import sympy as sp

import hdsym as hd

TIMEOUT = 5
x = sp.Symbol("x", real=True)
SLOPES = {
    "zeta(x), 10^8": (sp.zeta(x), sp.Derivative(sp.zeta(x), x), 8),
    "gamma(x), 10^7": (sp.gamma(x), sp.gamma(x) * sp.polygamma(0, x), 7),
    "x^9999, 10^4500": (x**9999, 9999 * x**9998, 4500),
}


def measure(name, how):
    resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
    value, slope, digits = SLOPES[name]
    threshold, where = sp.Integer(10) ** digits, None
    if how == "as the domain":
        where = x > threshold
    else:
        relation = sp.Gt if how == "wrong beyond it" else sp.Eq
        slope = sp.Piecewise((0, relation(x, threshold)), (slope, True), evaluate=False)
    verify, start = hd.verify, time.perf_counter()
    status = str(verify(value, slope, where=where, timeout=TIMEOUT)).partition(":")[0]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return status, time.perf_counter() - start, megabytes


if __name__ == "__main__":
    jobs = [(n, how) for n in SLOPES for how in ("as the domain", "wrong beyond it", "wrong at it")]
    with multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        results = pool.starmap(measure, jobs, chunksize=1)
    for (name, how), (status, seconds, megabytes) in zip(jobs, results, strict=True):
        print(f"{name}, {how}: {status} in {seconds:.1f} s, {megabytes} MB")
    sys.exit(any(seconds > TIMEOUT + 3 for _, seconds, _ in results))
