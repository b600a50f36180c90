"""hdsym beside num-dual, autograd, AlgoPy, JAX and SymPy, in one run, for docs/performance.md.

Contenders take turns, and each time is the best of several rounds. Results must agree.
"""

import functools
import math
import os
import subprocess
import sys
import time
import tracemalloc
from importlib.metadata import version

import algopy
import autograd
import autograd.numpy as anp
import jax
import jax.numpy as jnp
import num_dual
import numpy as np
import sympy as sp

import hdsym as hd
from hdsym.paper.listings import f as paper_f

jax.config.update("jax_enable_x64", True)
MISSED = []


def fike(m):
    return lambda x: m.exp(x) / m.sqrt(m.sin(x) ** 3 + m.cos(x) ** 3)


def fike_by_methods(x):
    return x.exp() / (x.sin() ** 3 + x.cos() ** 3).sqrt()


def paper_f_for_num_dual(x):
    return x[0] + x[1] ** 2 * x[2] - x[0] / x[2] + x[1].powd(x[0])


def rosenbrock(m):
    return lambda x: m.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def ackley(m):
    return lambda x: (
        -20 * m.exp(-0.2 * m.sqrt(m.mean(x**2))) - m.exp(m.mean(m.cos(2 * np.pi * x))) + 20 + np.e
    )


def best_times(contenders, rounds):
    best, results = dict.fromkeys(contenders, np.inf), {}
    for _ in range(rounds):
        for name, work in contenders.items():
            start, calls = time.perf_counter(), 0
            while not calls or time.perf_counter() - start < 0.02:
                for _ in range(1 if best[name] > 1e-4 else 100):
                    results[name] = work()
                    calls += 1
            best[name] = min(best[name], (time.perf_counter() - start) / calls)
    return best, results


def seconds(t):
    return f"{t * 1e6:.3g} µs" if t < 1e-3 else f"{t * 1e3:.3g} ms" if t < 1 else f"{t:.3g} s"


def row(work, contenders, targets, rounds=15, as_numbers=np.asarray):
    """`targets` gives, for some peers, how many times faster than that peer hdsym must be."""
    times, results = best_times(contenders, rounds)
    for result in results.values():
        np.testing.assert_allclose(
            as_numbers(result), as_numbers(results["hdsym"]), rtol=1e-8, atol=1e-10
        )
    ours, cells = times.pop("hdsym"), []
    for peer, t in times.items():
        ratio, goal = t / ours, ""
        if peer in targets:
            goal = f", target {targets[peer]:g}" + (
                "" if ratio >= targets[peer] else ": **missed**"
            )
            MISSED.extend([work] * (ratio < targets[peer]))
        cells.append(f"{peer} {seconds(t)} (**{ratio:.3g}**{goal})")
    print(f"| {work} | {seconds(ours)} | {'; '.join(cells)} |", flush=True)


def jitted(function, x):
    compiled, x = jax.jit(function), jnp.asarray(x)
    return lambda: compiled(x).block_until_ready()


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def scalars():
    f, theirs, ours = fike(np), autograd.grad(autograd.grad(fike(anp))), fike(hd)
    contenders = {
        "hdsym": lambda: hd.derivative(f, 1.5, order=2),
        "num-dual": lambda: num_dual.second_derivative(f, 1.5)[2],
        "autograd": lambda: theirs(1.5),
    }
    row("Fike f″, one function written with `np.sin`", contenders, {"num-dual": 0.4}, 40)
    contenders = {
        "hdsym": lambda: hd.derivative(ours, 1.5, order=2),
        "num-dual": lambda: num_dual.second_derivative(fike_by_methods, 1.5)[2],
    }
    row("the same, with `hd.sin` against `x.sin()`", contenders, {})


def small_hessian():
    x, code, theirs = np.array([1.2, 2.3, np.pi]), hd.compile(paper_f, 3), autograd.hessian(paper_f)
    listed = x.tolist()
    peers = {"num-dual": lambda: num_dual.hessian(paper_f_for_num_dual, listed)[2]}
    row(
        "Hessian of the paper's f",
        {"hdsym": lambda: hd.hessian(paper_f, x), "autograd": lambda: theirs(x)} | peers,
        {"autograd": 10, "num-dual": 0.1},
    )
    peers["jitted JAX"] = jitted(jax.hessian(paper_f), x)
    row("the same, compiled", {"hdsym": lambda: code.hessian(x)} | peers, dict.fromkeys(peers, 1))

    def compile_with_jax():
        jax.clear_caches()
        return jitted(jax.hessian(paper_f), x)()

    row(
        "compiling it",
        {"hdsym": lambda: hd.compile(paper_f, 3).hessian(x), "JAX": compile_with_jax},
        {"JAX": 1},
        3,
    )


def large_hessian(name, program, n, target):
    x, ours, theirs = (
        np.random.default_rng(0).uniform(-1, 1, n),
        program(np),
        autograd.hessian(program(anp)),
    )
    memory = peak_megabytes(lambda: hd.hessian(ours, x))
    MISSED.extend([f"memory of {name}"] * (memory >= 300))
    contenders = {
        "hdsym": lambda: hd.hessian(ours, x),
        "autograd": lambda: theirs(x),
        "jitted JAX": jitted(jax.hessian(program(jnp)), x),
    }
    row(f"Hessian of {name}, n = {n} (peak {memory:.0f} MB)", contenders, {"autograd": target}, 7)


def sparse_hessian_as_dense():
    x = np.random.default_rng(0).uniform(-1, 1, 4000)
    contenders = {
        "hdsym": lambda: hd.hessian(rosenbrock(np), x),
        "jitted JAX": jitted(jax.hessian(rosenbrock(jnp)), x),
    }
    row("Hessian of Rosenbrock, n = 4000", contenders, {"jitted JAX": 1}, 5)


def linear_algebra():
    random, n = np.random.default_rng(0), 300
    root, b = random.normal(size=(n, n)), random.normal(size=n)
    a = np.eye(n) + root @ root.T / (4 * n)
    for name, program in {
        "solve": lambda m: lambda a: m.sum(m.linalg.solve(a, b) ** 2),
        "slogdet": lambda m: lambda a: m.linalg.slogdet(a)[1],
        "det": lambda m: lambda a: m.linalg.det(a),
        "cholesky": lambda m: lambda a: m.sum(m.linalg.cholesky((a + a.T) / 2) ** 3),
    }.items():
        contenders = {
            "hdsym": functools.partial(hd.gradient, program(np), a),
            "autograd": functools.partial(autograd.grad(program(anp)), a),
        }
        copies = peak_megabytes(contenders["hdsym"]) * 1e6 / a.nbytes
        work = f"gradient through `{name}`, {n} rows (peak {copies:.0f} matrices)"
        row(work, contenders, {"autograd": 0.7}, 40)


def high_orders():
    def with_algopy(order):
        x = algopy.UTPM(np.zeros((order + 1, 1)))
        x.data[:2, 0] = 0.5, 1
        return fike(algopy)(x).data[order, 0] * float(math.factorial(order))

    for order in (12, 50):
        contenders = {
            "hdsym": functools.partial(hd.derivative, fike(np), 0.5, order),
            "AlgoPy": functools.partial(with_algopy, order),
        }
        row(f"Fike at 0.5, order {order}", contenders, {"AlgoPy": 1})


def discarded_nan():
    a = np.random.default_rng(0).uniform(1, 2, (1000, 200))
    signs = np.where(np.arange(len(a)) == 7, -1, 1)

    def gradient(shifted):
        def f(x):
            z = a @ x * shifted
            return np.sum(np.where(signs > 0, np.sqrt(z), 0))

        return lambda: hd.gradient(f, np.ones(200))

    contenders = {"hdsym": gradient(signs), "hdsym without the NaN": gradient(abs(signs))}
    row("gradient with a NaN in a discarded branch, after a 1000×200 product", contenders, {})


def many_points():
    x, code = np.linspace(0.1, 1.5, 10**6), hd.compile(lambda v: fike(hd)(v[0]), 1)
    theirs = autograd.elementwise_grad(autograd.elementwise_grad(fike(anp)))
    contenders = {
        "hdsym": lambda: code.hessian(x[None])[0, 0],
        "autograd": lambda: theirs(x),
        "jitted JAX": jitted(jax.vmap(jax.grad(jax.grad(fike(jnp)))), x),
    }
    row("Fike f″ at 10⁶ points, compiled", contenders, {"autograd": 3}, 5)


def symbolic():
    x = sp.Symbol("x")

    def rounds(m, y):
        for _ in range(8):
            y = y * m.sin(y) + m.exp(-y)
        return y

    def uncached(work):
        return lambda: sp.core.cache.clear_cache() or work()

    def at_a_point(e, known={}):  # noqa: B006
        if id(e) not in known:
            known[id(e)] = (
                e,
                sp.Float(0.7) if e == x else e.func(*map(at_a_point, e.args)) if e.args else e,
            )
        return known[id(e)][1]

    contenders = {
        "hdsym": uncached(lambda: hd.derivative(lambda y: rounds(hd, y), x, order=2)),
        "`sympy.diff` twice": uncached(lambda: rounds(sp, x).diff(x).diff(x)),
    }
    row(
        "symbolic f″ of 8 rounds",
        contenders,
        {"`sympy.diff` twice": 50},
        2,
        lambda e: float(at_a_point(e)),
    )


def imports():
    # With cached bytecode, as an installed package has.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}

    def importing(module):
        command = [sys.executable, "-c", f"import {module}"]
        return lambda: subprocess.run(command, check=True, env=env).returncode

    row(
        "a process that only imports",
        {"hdsym": importing("hdsym"), "NumPy": importing("numpy")},
        {"NumPy": 0.5},
    )


def scaling():
    def steps(n):
        def f(x):
            y = x[0]
            for _ in range(n):
                y = np.sin(y) + x[1]
            return y

        return lambda: hd.gradient(f, [0.5, 0.1], method="adjoint")

    def filled(x):
        y = np.zeros_like(x)
        for i in range(len(x)):
            y[i] = x[i] * x[i - 1]
        return y @ y

    print(
        "\n| Work | size 10⁴ | size 10⁵ | ratio of "
        "times | ratio of peak memory |\n|---|---|---|---|---|"
    )
    for name, make in {
        "sparse Hessian of Rosenbrock": lambda n: (
            lambda: hd.hessian(rosenbrock(np), np.full(n, 0.5), sparse=True)
        ),
        "gradient of Rosenbrock": lambda n: lambda: hd.gradient(rosenbrock(np), np.full(n, 0.5)),
        "gradient of a loop of n scalar steps": steps,
        "gradient of a loop that fills an array": lambda n: (
            lambda: hd.gradient(filled, np.full(n, 0.5))
        ),
    }.items():
        small, large = best_times({n: make(n) for n in (10**4, 10**5)}, 2)[0].values()
        less, more = (peak_megabytes(make(n)) for n in (10**4, 10**5))
        print(
            f"| {name} | {seconds(small)} | {seconds(large)}, "
            f"{more:.0f} MB | {large / small:.1f} | {more / less:.1f} |"
        )


if __name__ == "__main__":
    print(
        ", ".join(
            f"{name} {version(name)}"
            for name in ("numpy", "sympy", "num-dual", "autograd", "algopy", "jax")
        )
    )
    print("\n| Work | hdsym | Peers (their time ÷ hdsym's) |\n|---|---|---|")
    scalars()
    small_hessian()
    for size, goal in ((100, 3), (1000, 2)):
        large_hessian("Rosenbrock", rosenbrock, size, goal)
        large_hessian("Ackley", ackley, size, goal)
    sparse_hessian_as_dense()
    linear_algebra()
    high_orders()
    discarded_nan()
    many_points()
    symbolic()
    imports()
    scaling()
    sys.exit(f"missed: {', '.join(MISSED)}" if MISSED else 0)
