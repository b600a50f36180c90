"""The course's model answers that are code. A notebook can start from those of the one before."""

from __future__ import annotations

from typing import Any

import numpy as np

import hdsym as hd

# Notebook 2


def divide(a: Any, b: Any) -> Any:
    (a, da), (b, db) = a, b
    return a / b, (da * b - a * db) / b**2


def logarithm(a: Any) -> Any:
    x, dx = a
    return np.log(x), dx / x


def my_bar(a: Any) -> Any:
    x, dx = a
    u, du = np.exp(x), np.exp(x) * dx
    v, dv = x * u, dx * u + x * du
    return np.sin(v), np.cos(v) * dv


class Dual:
    def __init__(self, x: Any, dx: Any = 0) -> None:
        self.x, self.dx = x, dx

    def __repr__(self) -> str:
        return f"⟨{self.x}, {self.dx}⟩"

    def __add__(self, other: Any) -> Any:
        other = other if isinstance(other, Dual) else Dual(other)
        return Dual(self.x + other.x, self.dx + other.dx)

    def __mul__(self, other: Any) -> Any:
        other = other if isinstance(other, Dual) else Dual(other)
        return Dual(self.x * other.x, self.dx * other.x + self.x * other.dx)

    def __pow__(self, n: Any) -> Any:
        return Dual(self.x**n, n * self.x ** (n - 1) * self.dx)

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __truediv__(self, other: Any) -> Any:
        return self * other**-1

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __rtruediv__(self, other: Any) -> Any:
        return self**-1 * other

    def sin(self) -> Any:
        return Dual(np.sin(self.x), np.cos(self.x) * self.dx)

    def exp(self) -> Any:
        return Dual(np.exp(self.x), np.exp(self.x) * self.dx)

    def log(self) -> Any:
        return Dual(np.log(self.x), self.dx / self.x)


# Notebook 3


def exponential(a: Any) -> Any:
    x, dx1, dx2, ddx = a
    y = np.exp(x)
    return y, y * dx1, y * dx2, dx1 * y * dx2 + y * ddx


def multiply(a: Any, b: Any) -> Any:
    (u, du1, du2, ddu), (v, dv1, dv2, ddv) = a, b
    return u * v, du1 * v + u * dv1, du2 * v + u * dv2, ddu * v + du1 * dv2 + du2 * dv1 + u * ddv


class HyperDual:
    def __init__(self, x: Any, dx1: Any = 0, dx2: Any = 0, ddx: Any = 0) -> None:
        self.x, self.dx1, self.dx2, self.ddx = x, dx1, dx2, ddx

    def __repr__(self) -> str:
        return f"⟨{self.x}, {self.dx1}, {self.dx2}, {self.ddx}⟩"

    def chain(self, value: Any, slope: Any, curvature: Any) -> Any:
        mixed = self.dx1 * curvature * self.dx2 + slope * self.ddx
        return HyperDual(value, slope * self.dx1, slope * self.dx2, mixed)

    def __add__(self, other: Any) -> Any:
        a, b = self, other if isinstance(other, HyperDual) else HyperDual(other)
        return HyperDual(a.x + b.x, a.dx1 + b.dx1, a.dx2 + b.dx2, a.ddx + b.ddx)

    def __mul__(self, other: Any) -> Any:
        a, b = self, other if isinstance(other, HyperDual) else HyperDual(other)
        mixed = a.ddx * b.x + a.dx1 * b.dx2 + a.dx2 * b.dx1 + a.x * b.ddx
        return HyperDual(a.x * b.x, a.dx1 * b.x + a.x * b.dx1, a.dx2 * b.x + a.x * b.dx2, mixed)

    def __pow__(self, n: Any) -> Any:
        return self.chain(self.x**n, n * self.x ** (n - 1), n * (n - 1) * self.x ** (n - 2))

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __truediv__(self, other: Any) -> Any:
        return self * other**-1

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __rtruediv__(self, other: Any) -> Any:
        return self**-1 * other

    def sin(self) -> Any:
        return self.chain(np.sin(self.x), np.cos(self.x), -np.sin(self.x))

    def exp(self) -> Any:
        return self.chain(np.exp(self.x), np.exp(self.x), np.exp(self.x))

    def log(self) -> Any:
        return self.chain(np.log(self.x), 1 / self.x, -1 / self.x**2)


# Notebooks 4 to 8


def newton_step(x: Any) -> Any:
    return x - (x**2 - 2) / (2 * x)


def my_rule(g: Any, x: Any) -> Any:
    _, dx1, dx2, ddx = x
    return g.value, g.gradient(dx1), g.gradient(dx2), g.hessian(dx1, dx2) + g.gradient(ddx)


def my_hessian(f: Any, x: Any) -> Any:
    n = len(x)
    e, rows = np.eye(n), [[0] * n for _ in range(n)]
    for j in range(n):
        for k in range(j + 1):
            rows[j][k] = rows[k][j] = f(hd.HyperDual(x, e[j], e[k], 0)).ddx
    return np.array(rows)


def mended_bar(a: Any) -> Any:
    x, dx = a
    u, du = np.sqrt(x), dx / (2 * np.sqrt(x))
    v, dv = x + u, dx + du
    return v / u, (u * dv - v * du) / u**2


def square_root(a: Any) -> Any:
    x, dx1, dx2, ddx = a
    slope, curvature = 0.5 * x**-0.5, -0.25 * x**-1.5
    return np.sqrt(x), slope * dx1, slope * dx2, dx1 * curvature * dx2 + slope * ddx


# Notebook 9


class Node:
    def __init__(self, data: Any, parents: Any = ()) -> None:
        self.data, self.parents = data, parents
        self.grad: Any = 0

    def lift(self, other: Any) -> Any:
        return other if isinstance(other, Node) else type(self)(other)

    def __add__(self, other: Any) -> Any:
        a, b = self, self.lift(other)
        return type(self)(a.data + b.data, [(a, lambda g: g), (b, lambda g: g)])

    def __mul__(self, other: Any) -> Any:
        a, b = self, self.lift(other)
        return type(self)(a.data * b.data, [(a, lambda g: g * b.data), (b, lambda g: g * a.data)])

    def backward(self) -> None:
        tape, seen = [], set()

        def visit(node: Any) -> None:
            if node not in seen:
                seen.add(node)
                for parent, _ in node.parents:
                    visit(parent)
                tape.append(node)

        visit(self)
        self.grad = 1
        for node in reversed(tape):
            for parent, pull in node.parents:
                parent.grad = parent.grad + pull(node.grad)


class Value(Node):
    def step(self, data: Any, slope: Any) -> Any:
        return Value(data, [(self, lambda g: g * slope)])

    def __pow__(self, n: Any) -> Any:
        return self.step(self.data**n, n * self.data ** (n - 1))

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __truediv__(self, other: Any) -> Any:
        return self * other**-1

    def __radd__(self, other: Any) -> Any:
        return self + other

    def __rmul__(self, other: Any) -> Any:
        return self * other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __rtruediv__(self, other: Any) -> Any:
        return self**-1 * other

    def exp(self) -> Any:
        return self.step(np.exp(self.data), np.exp(self.data))

    def log(self) -> Any:
        return self.step(np.log(self.data), 1 / self.data)

    def tanh(self) -> Any:
        return self.step(np.tanh(self.data), 1 / np.cosh(self.data) ** 2)

    def relu(self) -> Any:
        return self.step(np.maximum(self.data, 0), self.data > 0)


# Notebook 10


def operation(f: Any, vjp: Any) -> Any:
    """A function of `Value`s, from one of arrays and its backward pass."""

    def apply(*nodes: Any) -> Any:
        xs = [node.data for node in nodes]

        def pull(k: Any) -> Any:
            return lambda g: vjp(g, *xs)[k] if len(xs) > 1 else vjp(g, *xs)

        return type(nodes[0])(f(*xs), [(node, pull(k)) for k, node in enumerate(nodes)])

    return apply


def matmul_jvp(t: Any, a: Any, b: Any) -> Any:
    da, db = t
    return da @ b + a @ db


def bias_vjp(g: Any, x: Any, bias: Any) -> Any:
    return g, g.sum(axis=0)


def matmul_vjp(g: Any, a: Any, b: Any) -> Any:
    return g @ b.T, a.T @ g


def softmax_vjp(g: Any, z: Any) -> Any:
    e = np.exp(z - z.max(axis=1, keepdims=True))
    p = e / e.sum(axis=1, keepdims=True)
    return p * (g - (g * p).sum(axis=1, keepdims=True))


def layer_norm_vjp(g: Any, x: Any) -> Any:
    s = np.sqrt(x.var(axis=1, keepdims=True) + 1e-5)
    y = (x - x.mean(axis=1, keepdims=True)) / s
    return (g - g.mean(axis=1, keepdims=True) - y * (g * y).mean(axis=1, keepdims=True)) / s


# Notebook 11


def solve_vjp(g: Any, a: Any, b: Any) -> Any:
    b_bar = np.linalg.solve(a.T, g)
    return -np.outer(b_bar, np.linalg.solve(a, b)), b_bar


def euler_vjp(g: Any, y: Any, w: Any) -> Any:
    inner = 0.1 * g * (1 - np.tanh(w @ y) ** 2)
    return g + w.T @ inner, np.outer(inner, y)


# Notebook 12


def inverse_vjp(g: Any, a: Any) -> Any:
    y = np.linalg.inv(a)
    return -y.T @ g @ y.T


def clip_vjp(g: Any, x: Any) -> Any:
    length = np.linalg.norm(x)
    return np.where(length > 1, g / length - x * (g @ x) / length**3, g)


def scale_vjp(g: Any, x: Any, w: Any) -> Any:
    return g * w, (g * x).sum(axis=0)


def guarded_slope(x: Any) -> Any:
    return 0.5 if x == 0 else (x * np.exp(x) - np.exp(x) + 1) / x**2
