"""The custom derivative rules of well-known packages, unchanged, verified. Names select a few.

Each refutation is replayed: the framework's derivative at the counterexample is compared with
central differences of its own forward pass. Undecided rules stay in the survey.

Beside JAX 0.10.2 and PyTorch 2.13.0, install these; one that is missing is skipped:

    brevitas==0.13.4 compressai==1.2.8 entmax==1.3 gpytorch==1.15.2 jaxlie==1.5.0 jaxopt==0.8.5
    kornia==0.9.2 linear_operator==0.6.1 lineax==0.1.1 numpyro==0.22.0 optax==0.2.9
    optimistix==0.1.0 pypose==0.9.5 roma==1.8.0 timm==1.0.31 torchao==0.18.0 torchlie==0.1.0

timm and compressai import torchvision, which must be a build that loads with that PyTorch.
"""

import importlib.util
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import torch

import hdsym as hd

jax.config.update("jax_enable_x64", True)
torch.set_default_dtype(torch.float64)

TIMEOUT = 10
STEP = 1e-6
OUTCOMES = ["proved", "refuted and confirmed", "refuted but not confirmed", "undecided"]
SURROGATE = "a surrogate gradient"


class Rule(NamedTuple):
    name: str
    f: Callable
    shapes: list[tuple] | None = None
    """None for an elementwise function of one argument."""
    where: Callable | None = None
    by_design: str = ""
    """Why the rule is not meant to be the derivative, if it is not."""


def pypose():
    import pypose as pp
    from pypose.lietensor import operation as op

    # The gradient of a group element lies in the tangent space, so only a chain that starts and
    # ends in a vector space has an ordinary derivative.
    exp, log, act = op.so3_Exp.apply, op.SO3_Log.apply, op.SO3_Act.apply
    yield Rule("so3 Exp, Act", lambda w, p: act(exp(w), p), [(3,), (3,)])
    yield Rule("so3 Exp, Inv, Log", lambda w: log(op.SO3_Inv.apply(exp(w))), [(3,)])
    yield Rule("se3 Exp, Act", lambda w, p: op.SE3_Act.apply(op.se3_Exp.apply(w), p), [(6,), (3,)])
    yield Rule(
        "sim3 Exp, Act", lambda w, p: op.Sim3_Act.apply(op.sim3_Exp.apply(w), p), [(7,), (3,)]
    )
    yield Rule("LieTensor Exp, Act", lambda w, p: pp.so3(w).Exp().Act(p), [(3,), (3,)])


def torchlie():
    from torchlie.functional import SE3, SO3

    yield Rule("SO3.exp", lambda w: SO3.exp(w), [(1, 3)])
    yield Rule("SO3.hat", lambda w: SO3.hat(w), [(1, 3)])
    yield Rule("SO3.quaternion_to_rotation", lambda q: SO3.quaternion_to_rotation(q), [(1, 4)])
    yield Rule("SE3.transform", lambda g, p: SE3.transform(g, p), [(1, 3, 4), (1, 3)])


def roma():
    import roma

    yield Rule("special_procrustes", lambda m: roma.special_procrustes(m), [(1, 2, 2)])


def jaxlie():
    from jaxlie import SE2, SO3

    # No custom rule: these keep the derivative finite at 0 by a pair of `where`s.
    yield Rule("SO3.exp", lambda w: SO3.exp(w).wxyz, [(3,)])
    yield Rule("SE2.exp", lambda w: SE2.exp(w).parameters(), [(3,)])


def entmax():
    import entmax

    yield Rule("sparsemax", lambda x: entmax.sparsemax(x), [(3,)])
    yield Rule("entmax15", lambda x: entmax.entmax15(x), [(3,)])
    yield Rule("entmax_bisect", lambda x: entmax.entmax_bisect(x), [(1, 2)])
    yield Rule("sparsemax_loss", lambda x: entmax.sparsemax_loss(x, torch.tensor([1])), [(1, 3)])


def gpytorch():
    from gpytorch.functions import MaternCovariance, RBFCovariance, log_normal_cdf
    from gpytorch.kernels.kernel import dist, sq_dist
    from gpytorch.variational.large_batch_variational_strategy import QuadFormDiagonal
    from gpytorch.variational.variational_strategy import ComputePredictiveUpdates

    a, b = torch.tensor([[0.0], [1.0]]), torch.tensor([[0.5], [3.0]])

    def updates(chol, covariance, middle, values):
        return ComputePredictiveUpdates.apply(chol, covariance, middle + middle.mT, values)

    yield Rule("RBFCovariance", lambda s: RBFCovariance.apply(a, b, s, sq_dist), [(1, 1)], positive)
    yield Rule(
        "MaternCovariance", lambda s: MaternCovariance.apply(a, b, s, 2.5, dist), [(1, 1)], positive
    )
    yield Rule("LogNormalCDF", lambda x: log_normal_cdf(x))
    yield Rule(
        "QuadFormDiagonal",
        lambda m, r: QuadFormDiagonal.apply(m + m.mT, r),
        [("m", "m"), ("m", "n")],
    )
    yield Rule("ComputePredictiveUpdates", updates, [(2, 2), (2, 2), (2, 2), (2,)])


def linear_operator():
    from linear_operator.operators import DenseLinearOperator, ToeplitzLinearOperator

    def definite(a):
        return DenseLinearOperator(a @ a.mT + torch.eye(2))

    yield Rule("Matmul", lambda a, b: DenseLinearOperator(a).matmul(b), [(2, 2), (2, 1)])
    yield Rule("Toeplitz Matmul", lambda c, b: ToeplitzLinearOperator(c).matmul(b), [(2,), (2, 1)])
    yield Rule("Solve", lambda a, b: definite(a).solve(b), [(2, 2), (2, 1)])
    yield Rule("InvQuad", lambda a, b: definite(a).inv_quad(b), [(2, 2), (2, 1)])


def lineax():
    import lineax as lx

    def solve(a, b):
        return lx.linear_solve(lx.MatrixLinearOperator(a), b, lx.LU()).value

    yield Rule("linear_solve", solve, [(2, 2), (2,)])
    yield Rule("two_norm", lambda x: lx.internal.two_norm(x), [(3,)])
    yield Rule("max_norm", lambda x: lx.internal.max_norm(x), [(3,)])


def optimistix():
    import optimistix as optx

    def root(a):
        return optx.root_find(lambda y, a: y**2 - a, optx.Newton(1e-12, 1e-12), 1.0, a).value

    yield Rule("root_find", root, [()], positive)


def optax():
    import optax

    yield Rule("projection_simplex", lambda x: optax.projections.projection_simplex(x), [(3,)])
    yield Rule("safe_norm", lambda x: optax.safe_norm(x, 0.5), [(3,)])
    yield Rule("safe_root_mean_squares", lambda x: optax.safe_root_mean_squares(x, 0.5), [(3,)])
    yield Rule(
        "safe_softmax_cross_entropy",
        lambda x, p: optax.losses.safe_softmax_cross_entropy(x, p),
        [(3,), (3,)],
    )


def jaxopt():
    from jaxopt import projection

    yield Rule("sparse_simplex", lambda x: projection.projection_sparse_simplex(x, 2), [(3,)])


def numpyro():
    from numpyro.distributions import DoublyTruncatedPowerLaw
    from numpyro.distributions.util import log1mexp

    def law(alpha, low, high):
        return DoublyTruncatedPowerLaw(alpha, low, high, validate_args=False)

    def inside(x, alpha, low, high):
        return (low > 0) & (low < x) & (x < high)

    def quantile(q, alpha, low, high):
        return (q > 0) & (q < 1) & (low > 0) & (low < high)

    def around(low, high):
        return inside(2, -1, low, high)

    four = [()] * 4
    yield Rule("log1mexp", lambda x: log1mexp(x))
    yield Rule("power law log_prob", lambda x, a, lo, hi: law(a, lo, hi).log_prob(x), four, inside)
    yield Rule("power law cdf", lambda x, a, lo, hi: law(a, lo, hi).cdf(x), four, inside)
    yield Rule("power law icdf", lambda q, a, lo, hi: law(a, lo, hi).icdf(q), four, quantile)
    # At an exponent of -1 the rules have formulas of their own.
    yield Rule("power law cdf at -1", lambda lo, hi: law(-1.0, lo, hi).cdf(2.0), four[:2], around)


def timm():
    from timm.layers import activations_me as me

    for name in ("Swish", "Mish", "HardSigmoid", "HardSwish", "HardMish"):
        yield Rule(name, getattr(me, f"{name}AutoFn").apply)


def compressai():
    from compressai.layers import QReLU
    from compressai.ops import LowerBound

    yield Rule("LowerBound", LowerBound(0.5), [(2,)], by_design=SURROGATE)
    yield Rule("QReLU", lambda x: QReLU.apply(x, 2, 2), by_design=SURROGATE)


def brevitas():
    from brevitas.ops import autograd_ste_ops as ste

    yield Rule("RoundSteFn", ste.RoundSteFn.apply, by_design=SURROGATE)
    yield Rule("BinarySignSteFn", ste.BinarySignSteFn.apply, by_design=SURROGATE)
    yield Rule("AbsBinarySignGradFn", ste.AbsBinarySignGradFn.apply)


def torchao():
    from torchao.quantization.quant_primitives import _Round

    yield Rule("_Round", _Round.apply, by_design=SURROGATE)


def kornia():
    from kornia.losses.focal import _TargetLogSoftmax

    target = torch.tensor([[2], [0]])
    yield Rule("_TargetLogSoftmax", lambda x: _TargetLogSoftmax.apply(x, target, None), [(2, 3)])


def positive(x):
    return x > 0


IN_TORCH = [pypose, torchlie, roma, entmax, gpytorch, linear_operator]
IN_TORCH += [timm, compressai, brevitas, torchao, kornia]
IN_JAX = [jaxlie, lineax, optimistix, optax, jaxopt, numpyro]


def flat(arrays):
    """The entries of a number, an array or a nest of them, as one vector of floats."""
    if isinstance(arrays, list | tuple):
        return np.concatenate([flat(a) for a in arrays])
    return np.ravel(np.asarray(arrays, dtype=float))


def in_torch(f, args):
    """The results of `f` as one vector, and its backward pass."""
    tensors = [torch.tensor(a, requires_grad=True) for a in args]
    y = f(*tensors)
    y = torch.cat([part.reshape(-1) for part in (y if isinstance(y, tuple) else [y])])
    return y.detach().numpy(), lambda g: torch.autograd.grad(
        y, tensors, torch.tensor(g), materialize_grads=True
    )


def in_jax(f, args):
    def joined(*x):
        return jnp.concatenate([jnp.ravel(part) for part in jax.tree.leaves(f(*x))])

    y, backward = jax.vjp(joined, *map(jnp.asarray, args))
    return np.asarray(y), lambda g: backward(jnp.asarray(g))


def replay(run, f, counterexample):
    """Whether the framework's derivative is wrong at the counterexample, and the figures."""
    point = {str(name): number for name, number in counterexample.items()}
    tangent, cotangent = point.pop("tangent", None), point.pop("cotangent", None)
    args = [np.asarray(a, dtype=float) for a in point.values()]
    x, cuts = flat(args), np.cumsum([a.size for a in args])[:-1]

    def split(x):
        return [part.reshape(a.shape) for part, a in zip(np.split(x, cuts), args, strict=True)]

    def differences(h):
        steps = h * np.eye(x.size)
        columns = [run(f, split(x + e))[0] - run(f, split(x - e))[0] for e in steps]
        return np.stack(columns, -1) / (2 * h)

    y, backward = run(f, args)
    jacobians = np.stack([differences(STEP), differences(2 * STEP)])
    g = np.ones_like(y) if cotangent is None else flat(cotangent)
    passes = {"backward pass": (flat(backward(g)), g @ jacobians)}
    if tangent is not None and run is in_jax:
        t = flat(tangent)
        passes["jvp"] = flat(jax.jvp(f, args, split(t))[1]), jacobians @ t

    at = ", ".join(f"{name} = {a.tolist()}" for name, a in zip(point, args, strict=True))
    confirmed, lines = False, [f"at {at}, cotangent = {g}"]
    for name, (given, (fine, coarse)) in passes.items():
        noise = 10 * abs(fine - coarse) + 1e-7 * (1 + abs(fine))
        confirmed |= bool(np.any(np.isfinite(noise) & ~(abs(given - fine) <= noise)))
        lines.append(f"the {name} gives {given}, and differences give {fine}")
    return confirmed, lines


def outcome(rule, verify, run):
    verdict = verify(rule.f, shapes=rule.shapes, where=rule.where, timeout=TIMEOUT)
    if verdict.status != "refuted":
        return verdict.status, verdict.leftover[:2]
    confirmed, figures = replay(run, rule.f, verdict.counterexample)
    details = [verdict.mistakes[0].diagnosis, *figures]
    if rule.by_design:
        details.append(f"by design: {rule.by_design}")
    return "refuted and confirmed" if confirmed else "refuted but not confirmed", details


def survey(packages, verify, run):
    counts = Counter()
    for package in packages:
        name = package.__name__
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        if importlib.util.find_spec(name) is None:
            print(f"- {name}: skipped, since it is not installed")
            continue
        try:
            rules = list(package())
        except Exception as error:
            print(f"- {name}: skipped, since its import fails with {error!r}")
            continue
        for rule in rules:
            start = time.perf_counter()
            try:
                status, details = outcome(rule, verify, run)
            except Exception as error:
                status, details = "raised an exception", [repr(error)]
            counts[status] += 1
            print(f"- {name}, {rule.name}: {status} ({time.perf_counter() - start:.1f} s)")
            print("".join(f"    {text[:400]}\n" for text in details if text), end="", flush=True)
    return counts


if __name__ == "__main__":
    np.set_printoptions(precision=7, linewidth=1000)
    counts = Counter(dict.fromkeys(OUTCOMES, 0))
    counts.update(survey(IN_TORCH, hd.verify_torch, in_torch))
    counts.update(survey(IN_JAX, hd.verify_jax, in_jax))
    print(f"\n{counts.total()} rules:", ", ".join(f"{n} {status}" for status, n in counts.items()))
