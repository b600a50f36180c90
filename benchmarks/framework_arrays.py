"""JAX's and PyTorch's own array functions, verified. Prints a survey of docs/frameworks.md.

Each is tried for every size, and at given shapes if that is undecided. Names select a few.
"""

import sys
import time
from collections import Counter

import jax
import jax.numpy as jnp
import jax.scipy.linalg as jsl
import torch
import torch.nn.functional as F

import hdsym as hd

SIZES = {"b": 2, "n": 3, "m": 2}
ROWS, ROW, SQUARE = ("b", "n"), ("n",), ("n", "n")
LABELS = [2, 0]

JAX = {
    "softmax": (jax.nn.softmax, [ROWS]),
    "log_softmax": (jax.nn.log_softmax, [ROWS]),
    "logsumexp": (jax.nn.logsumexp, [ROW]),
    "standardize": (jax.nn.standardize, [ROWS]),
    "glu": (jax.nn.glu, [(2, 4)]),
    "attention": (jax.nn.dot_product_attention, [("b", 1, "m"), ("n", 1, "m"), ("n", 1, "m")]),
    "cross entropy": (lambda x: -jax.nn.log_softmax(x)[jnp.arange(2), jnp.array(LABELS)], [(2, 3)]),
    "var": (jnp.var, [ROWS]),
    "std": (jnp.std, [ROW]),
    "norm": (jnp.linalg.norm, [ROW]),
    "max": (jnp.max, [ROW]),
    "prod": (jnp.prod, [ROW]),
    "sort": (jnp.sort, [ROW]),
    "top_k": (lambda x: jax.lax.top_k(x, 2), [ROW]),
    "cumsum": (jnp.cumsum, [ROW]),
    "cumprod": (jnp.cumprod, [ROW]),
    "cumlogsumexp": (jax.lax.cumlogsumexp, [ROW]),
    "convolve": (jnp.convolve, [ROW, ("m",)]),
    "conv": (lambda x, w: jax.lax.conv(x, w, (1, 1), "SAME"), [(1, 1, 3, 3), (2, 1, 2, 2)]),
    "einsum": (lambda a, b: jnp.einsum("bi,ij,bj->b", a, b, a), [ROWS, SQUARE]),
    "cross": (jnp.cross, [(3,), (3,)]),
    "trace": (jnp.trace, [SQUARE]),
    "tril": (jnp.tril, [SQUARE]),
    "det": (jnp.linalg.det, [SQUARE]),
    "slogdet": (lambda a: jnp.linalg.slogdet(a)[1], [("m", "m")]),
    "inv": (jnp.linalg.inv, [SQUARE]),
    "solve": (jnp.linalg.solve, [SQUARE, ROW]),
    "cholesky": (jnp.linalg.cholesky, [SQUARE]),
    "solve_triangular": (jsl.solve_triangular, [SQUARE, ROW]),
    "eigvalsh": (jnp.linalg.eigvalsh, [("m", "m")]),
}
TORCH = {
    "softmax": (lambda x: x.softmax(-1), [ROWS]),
    "log_softmax": (lambda x: x.log_softmax(-1), [ROWS]),
    "logsumexp": (lambda x: x.logsumexp(-1), [ROWS]),
    "layer_norm": (lambda x, w, c: F.layer_norm(x, w.shape, w, c), [ROWS, ROW, ROW]),
    "rms_norm": (lambda x, w: F.rms_norm(x, w.shape, w, 1e-6), [ROWS, ROW]),
    "batch_norm": (lambda x: F.batch_norm(x, None, None, training=True), [("n", "b")]),
    "group_norm": (lambda x: F.group_norm(x, 1), [(1, 2, 2)]),
    "normalize": (F.normalize, [ROWS]),
    "linear": (F.linear, [("b", "m", "n"), ("m", "n"), ("m",)]),
    "attention": (F.scaled_dot_product_attention, [("b", "m"), ("n", "m"), ("n", "m")]),
    "cross_entropy": (lambda x: F.cross_entropy(x, torch.tensor(LABELS)), [(2, 3)]),
    "soft cross_entropy": (F.cross_entropy, [ROWS, ROWS]),
    "mse_loss": (F.mse_loss, [ROWS, ROWS]),
    "smooth_l1_loss": (F.smooth_l1_loss, [ROW, ROW]),
    "bce_with_logits": (F.binary_cross_entropy_with_logits, [ROW, ROW]),
    "cosine_similarity": (F.cosine_similarity, [ROWS, ROWS]),
    "var": (torch.var, [ROWS]),
    "std": (torch.std, [ROW]),
    "amax": (torch.amax, [ROW]),
    "prod": (torch.prod, [ROW]),
    "sort": (torch.sort, [ROW]),
    "cumsum": (lambda x: x.cumsum(0), [ROW]),
    "cumprod": (lambda x: x.cumprod(0), [ROW]),
    "logcumsumexp": (lambda x: x.logcumsumexp(0), [ROW]),
    "conv1d": (F.conv1d, [(1, 2, 4), (2, 2, 2), (2,)]),
    "conv_transpose2d": (F.conv_transpose2d, [(1, 1, 2, 2), (1, 2, 2, 2)]),
    "avg_pool2d": (lambda x: F.avg_pool2d(x, 2, 1), [(1, 3, 3)]),
    "cross": (torch.linalg.cross, [(3,), (3,)]),
    "det": (torch.linalg.det, [SQUARE]),
    "slogdet": (lambda a: torch.linalg.slogdet(a)[1], [SQUARE]),
    "inv": (torch.linalg.inv, [SQUARE]),
    "solve": (torch.linalg.solve, [SQUARE, ROW]),
    "cholesky": (lambda a: torch.linalg.cholesky((a + a.mT) / 2), [SQUARE]),
    "solve_triangular": (
        lambda a, b: torch.linalg.solve_triangular(a, b, upper=True),
        [SQUARE, ("n", "m")],
    ),
    "eigvalsh": (lambda a: torch.linalg.eigvalsh(a + a.mT), [("m", "m")]),
}


def survey(framework, verify, table):
    counts, times = Counter(), []
    for name, (f, shapes) in table.items():
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        given = [tuple(SIZES.get(n, n) for n in shape) for shape in shapes]
        start, why = time.perf_counter(), ""
        for claim in dict.fromkeys([tuple(shapes), tuple(given)]):
            verdict = verify(f, shapes=claim)
            why += "".join(f"\n    {text[:160]}" for text in verdict.leftover[:2])
            if verdict.status != "undecided":
                break
        status = verdict.status + " for every size" * (bool(verdict) and list(claim) != given)
        counts[status] += 1
        times.append(time.perf_counter() - start)
        print(f"- {name}: {status} ({times[-1]:.1f} s){why}", flush=True)
        if verdict.status == "refuted":
            print(verdict)
    print(f"\n{framework}: {dict(counts)}\n")


if __name__ == "__main__":
    survey(f"JAX {jax.__version__}", hd.verify_jax, JAX)
    survey(f"PyTorch {torch.__version__}", hd.verify_torch, TORCH)
