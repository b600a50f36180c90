"""Our meaning for each array operation of JAX and PyTorch, against the running framework."""

import math

import numpy as np
import pytest

from hdsym.kernel.balls import Balls, precision, to_flint
from hdsym.kernel.terms import symbol
from hdsym.proof.clock import Clock
from hdsym.reading.frameworks.framework import FrameworkCall
from hdsym.verification.arrays.claims import FUNCTION, ArrayClaim, Derivatives, Pass
from hdsym.verification.frameworks import _framework

pytestmark = pytest.mark.frameworks

# Each is an expression in the 3×3 matrix x, its first row v, and a positive definite matrix a.
JAX_NAMED = """
x.sum(0) * x.mean() + x.prod(1) + x.max(0) - x.min() + x.var(1)
jnp.einsum("ij,kj->ki", x, x * x) @ x.T
jnp.cumsum(x, 1) + lax.cumsum(x, 0, reverse=True) + jnp.flip(x, 0) + lax.cumprod(x, 1)
jnp.tril(x, -1) + jnp.triu(x) * jnp.trace(x) + jnp.eye(x.shape[0])
jnp.linalg.solve(a, x) + jnp.linalg.inv(a).T + jnp.linalg.solve(a + x, x.sum(0))
jnp.linalg.slogdet(a + x)[1] * x
jax.vmap(jnp.linalg.solve, (None, 1), 1)(a + x, x)
jax.nn.softmax(x) + jax.nn.log_softmax(x, 0) + jax.nn.logsumexp(x)
x / jnp.sqrt(x.shape[0]) + x.size ** -0.5 + math.sqrt(x.shape[1]) + np.sqrt(x.shape[0])
(x.reshape(-1) ** 2).reshape(x.shape)[None].squeeze(0)
"""
JAX_FIXED = """
x.reshape(-1)[1:7:2] + jnp.concatenate([v, v])[2:5] + jnp.stack([v, v], 1).sum(1)
jnp.pad(x, ((1, 0), (0, 2)), constant_values=v[0]) + lax.pad(v[:2], 2.0, [(0, 1, 2)])
jnp.tile(v, 2) + jnp.repeat(v, 2) + jnp.split(x, 3)[1].sum() + jnp.unstack(x)[2][0]
x[jnp.array([2, 0, 0]), jnp.array([-1, 1, 1])] + v[jnp.array([7, 0, 1])] + jnp.roll(v, 1)
v.at[jnp.array([0, 0, 5])].add(x[1]) + v.at[1].set(x[2, 2]) + jnp.diag(v) + jnp.diagonal(x)
lax.dynamic_slice(v, (2,), (2,)) + lax.dynamic_update_slice(v, x[1, :2], (5,))[1:]
v[x[1].argmax()] + x[v.argmin()] + jax.nn.one_hot(v.argmax(), 3)
jnp.sort(v) + x[1][jnp.argsort(-v)] + lax.top_k(v, 2)[0].sum()
jnp.where((x > 0).any(0) & ~(x > 0).all(), v, (x > 0).sum() // 2)
lax.cummax(v) + lax.cummin(v, reverse=True) + lax.cumlogsumexp(v)
jnp.convolve(v, x[1, :2]) * lax.reduce_window(v, 0.0, lax.add, (2,), (1,), [(1, 1)])
lax.conv_general_dilated(x[None, None], x[None, None, :2, :2], (1, 2), "SAME", (1, 1), (2, 1))
lax.scan(lambda c, row: (c * row + 1, c), v, x, reverse=True)[1]
lax.fori_loop(0, 3, lambda k, c: c * x[k], v) + lax.cond(v[0] > 0, jnp.sin, jnp.cos, v)
jnp.linalg.cholesky(a) + jsl.cho_solve(jsl.cho_factor(a), x)
jsl.solve_triangular(x, v, trans=1) + jsl.solve_triangular(x, v, lower=True, unit_diagonal=True)
jsl.lu_solve(jsl.lu_factor(x[:2, :2]), v[:2]) * jnp.linalg.det(x)
jax.nn.softmax(jnp.where(np.tri(3, dtype=bool), x, -jnp.inf)) + jnp.cross(v, x)
jnp.fft.ifft(jnp.fft.fft(v) * jnp.fft.fft(x)).real + jnp.fft.fft2(x).imag + jnp.fft.rfft(v)[1].imag
jnp.fft.irfft(jnp.fft.rfft(x, 4) ** 2)[:, :3] + jnp.fft.irfft2(jnp.fft.fft2(x)[:, :2], (3, 3))
v * jnp.clip(8 * x, -7.5, 9).astype("int8") + jnp.sign(x).astype("int8") * 3
"""
TORCH_NAMED = """
x.sum(0) * x.mean() + x.prod(1) + x.amax(0) - x.min() + x.max(1).values + x.var(1, correction=0)
torch.einsum("ij,kj->ki", x, x * x) @ x.T + torch.addmm(x, x, x, beta=2, alpha=3) + x @ x.sum(0)
x.cumsum(1) + x.flip(0).sum(1).cumprod(0) + x.logcumsumexp(1).detach()
x.tril(-1) + x.triu() * x.trace() + x.diagonal() + torch.eye(x.shape[0]) + torch.diag(x.sum(0))
torch.linalg.solve(a + x, x) + torch.linalg.inv(a + x) + torch.linalg.solve((a + x).T, x.sum(0))
torch.linalg.slogdet(a + x)[1] + torch.linalg.slogdet((a + x).T)[1]
x.softmax(0) + x.log_softmax(1) + x.logsumexp(0) + F.layer_norm(x, x.shape[1:])
x / x.shape[0] ** 0.5 + x.numel() + math.sqrt(x.shape[1]) + x.norm(dim=0) + x.norm(1)
(x[None] * x[:, None]) @ x + (x.reshape(-1) ** 2).view(x.shape).unsqueeze(0).squeeze(0)
x.clone().mul_(2).masked_fill_(x > 0, 1).index_put_([x < -1], x[x < -1] ** 2)
"""
TORCH_FIXED = """
x.reshape(-1)[1:7:2] + torch.cat([v, v])[2:5] + torch.stack([v, v], 1).sum(1) + x.unbind(1)[2]
F.pad(x, (1, 0, 0, 2), value=3.0).sum(1) + F.pad(x[None], (1, 1), "reflect")[0, 0]
v.repeat(2) + v.repeat_interleave(2) + x.split(2)[1].sum() + x.unfold(0, 2, 1).sum()
x[[2, 0, 0], [-1, 1, 1]] + v.roll(1) + x.gather(1, index[None]) + x.index_select(1, index)
v.index_add(0, index, x[1], alpha=2) + v.scatter_add(0, index, x[2]) + F.embedding(index, x)
v.scatter(0, index[:2], x[1, :2]) + v.index_fill(0, index[:1], 2.5) + v.index_put([index], v, True)
v[x[1].argmax()[None]] + x.gather(0, x.min(0, True).indices[:, :1])
v.sort(descending=True).values + x[1][v.argsort()] + v.topk(2, largest=False).values.sum()
torch.where((x > 0).any(0) & ~(x > 0).all(), v, (x > 0).sum()) + v[v > 0].sum()
F.conv1d(x[None], x[:2, :, None], v[:2], padding=1, stride=2)
F.conv_transpose2d(x[None], x[None, None, :2, :2]).sum(1) + F.avg_pool2d(x[None], 2, 1, 1)[0, 0]
torch.linalg.cholesky(a, upper=True) + torch.cholesky_solve(x, a) + torch.cholesky_inverse(a, True)
torch.linalg.solve_triangular(a, x, upper=False, left=False, unitriangular=True)
x.masked_fill(torch.ones(3, 3).triu(1).bool(), -math.inf).softmax(1) + torch.linalg.cross(v, x[1])
F.cross_entropy(x, index) + F.batch_norm(x, None, None, training=True) + F.group_norm(x[None], 1)
written(x)
torch.fft.ifft(torch.fft.fft(v) * torch.fft.fft(x)).real + torch.fft.fft2(x, norm="ortho").imag
torch.fft.irfft(torch.fft.rfft(x, 4) ** 2)[:, :3] + torch.fft.irfft2(torch.fft.fft2(x), (3, 3))
torch.fft.fft(x).imag.mul_(2)[0].add_(v) + torch.fft.hfft(torch.fft.fft(v), 3, norm="forward")
v * (8 * x).clamp(-7.5, 9).to(torch.int8) + (3 * x).round().clamp(0, 3).to(torch.uint8)
torch.linalg.det(x[:2, :2]) * v + torch.linalg.lu_factor(x[1:, :2].detach())[0].sum() + v[0].item()
v[0][v[0] > 0].sum() + (v[v > 0] * v[v > 0]).sum() * len((v[:1] > 0).nonzero())
"""


def written(x):
    y = x.clone()
    column, transposed = y[:, 1], y.T
    before = column * 1
    transposed[1:, 0] += x[2, :2]
    y.diagonal().mul_(2)
    y.view(-1)[::4] = before
    return y + column


def names(extra):
    if extra == "jax":
        import jax
        import jax.scipy.linalg as jsl

        return {"jax": jax, "jnp": jax.numpy, "lax": jax.lax, "jsl": jsl, "np": np, "math": math}
    import torch

    own = {"index": torch.tensor([2, 0, 0]), "written": written, "math": math}
    return own | {"torch": torch, "F": torch.nn.functional}


def cases(extra, text, size):
    return [
        pytest.param(extra, line, size, id=f"{extra}-{size}-{line[:24]}")
        for line in text.strip().splitlines()
    ]


@pytest.mark.parametrize(
    ("extra", "expression", "size"),
    cases("jax", JAX_NAMED + JAX_FIXED[1:], 3)
    + cases("torch", TORCH_NAMED + TORCH_FIXED[1:], 3)
    + cases("jax", JAX_NAMED, "n")
    + cases("torch", TORCH_NAMED, "n"),
)
def test_against_the_framework(extra, expression, size):
    """At given shapes, the operations of the backward pass are compared too."""
    framework, library = _framework(extra, True), names(extra)

    def f(x):
        own = {"x": x, "a": x @ x.T} | ({"v": x[0]} if size == 3 else {})
        return [eval(expression, library | own)]

    value = FrameworkCall(framework, lambda x: framework.value(f, [x]))
    back = FrameworkCall(framework, lambda g, x: framework.vjp(f, [x], [g], False)[1:])
    derivative = back if size == 3 else lambda g, x: 0 * x
    rule = Derivatives("f", "", value, lambda: [Pass("vjp", "back", derivative)], None, ["x"])
    read = ArrayClaim(rule, [(size, size)], Clock(60))
    for seed in range(3):
        chance = np.random.default_rng(seed)
        x = chance.permutation([-21, -13, -6, -3, 2, 5, 11, 19, 27]).reshape(3, 3) / 16
        (y,) = value(x)
        g = chance.integers(1, 30, y.shape) / 16
        point = {
            symbol(f"{name}[{','.join(map(str, place))}]" if place else name): to_flint(int(16 * t))
            / 16
            for name, array in (("x", x), ("cotangent", g))
            for place, t in np.ndenumerate(array)
        }
        wanted = {FUNCTION: y} | ({"back": back(g, x)[0]} if size == 3 else {})
        with precision(100):
            at = Balls(point, True)
            for name, numbers in wanted.items():
                terms = read.written_out(name, {"n": 3})
                assert [float(at(t)) for t in terms] == pytest.approx(numbers.ravel(), abs=1e-9)
