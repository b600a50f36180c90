"""JAX, traced to jaxprs in float64, whatever the user's own setting is."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxprs_in_params

from hdsym.reading import Unreadable, first_line
from hdsym.reading.arrays.grid import Dims
from hdsym.reading.frameworks import jax_graphs
from hdsym.reading.frameworks.framework import Framework, Function, Graph, Leaves, TraceFailed
from hdsym.reading.frameworks.watching import named_sizes

_SIZE = type(jax.export.symbolic_shape("n")[0])
_TESTS: dict[tuple[type, str], Callable[..., bool]] = {
    **{(_SIZE, name): lambda n, m: m is None or str(n) == str(m) for name in ("__eq__", "__ne__")},
    (_SIZE, "__bool__"): lambda n: str(n).isidentifier(),
    **{(_SIZE, name): lambda n: False for name in ("__hash__", "__str__", "__repr__")},
}


def _equations(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from _equations(inner)


class Jax(Framework):
    name, tested, labels = "JAX", (0, 10), ("vjp", "second derivative")

    def __init__(self, real: bool) -> None:
        super().__init__(real, jax.__version__)
        self.dtype, self.has_forward_mode = float if real else complex, True
        self._has_symbolic_zeros = False

    def is_array(self, x: Any) -> bool:
        return isinstance(x, jax.core.Tracer)

    def is_differentiated(self, x: Any) -> bool:
        return isinstance(x, jax.Array | np.ndarray) and jnp.issubdtype(x.dtype, np.floating)

    @property
    def type_name(self) -> str:
        return np.dtype(self.dtype).name

    def leaves(self, x: Any) -> Leaves:
        found, form = jax.tree.flatten_with_path(x)
        return {jax.tree_util.keystr(path): leaf for path, leaf in found}, form.unflatten

    @property
    def asks_what_is_wanted(self) -> bool:
        return self._has_symbolic_zeros

    def flattened(self, f: Callable[..., Any]) -> Function:
        def function(*xs: Any) -> list[Any]:
            ys = list(map(jnp.asarray, jax.tree.leaves(f(*xs))))
            smooth = [y for y in ys if jnp.issubdtype(y.dtype, np.inexact)]
            return smooth or [y.astype(float) for y in ys]

        return function

    def value(self, f: Function, xs: Sequence[Any]) -> list[Any]:
        return f(*xs)

    def vjp(self, f: Function, xs: Sequence[Any], gs: Sequence[Any], again: bool) -> list[Any]:
        ys, backward = jax.vjp(f, *xs)
        return [*ys, *backward([g.astype(y.dtype) for g, y in zip(gs, ys, strict=True)])]

    def jvp(self, f: Function, xs: Sequence[Any], ts: Sequence[Any]) -> list[Any]:
        ys, changes = jax.jvp(f, tuple(xs), tuple(ts))
        return [*ys, *changes]

    def run(self, function: Function, arrays: Sequence[Any]) -> list[Any]:
        # For arrays, compiling the whole is quicker than compiling each step.
        function = jax.jit(function) if any(map(np.ndim, arrays)) else function
        with jax.enable_x64(True):
            return list(map(np.asarray, function(*(jnp.asarray(x, self.dtype) for x in arrays))))

    def _trace(self, function: Function, shapes: Sequence[Dims]) -> Graph:
        scope = jax.export.SymbolicScope()  # a new one, so that nothing comes from jit's cache

        def example(dims: Dims) -> Any:
            text = ",".join(str(n) if isinstance(n, int) else f"_{n.data.name}" for n in dims)
            return jax.ShapeDtypeStruct(jax.export.symbolic_shape(text, scope=scope), self.dtype)

        adapted = named_sizes(_SIZE, _TESTS, lambda n, p: jnp.asarray(n, float) ** p)
        with jax.enable_x64(True), adapted:
            try:
                # A new function each time, since JAX does not run one again that it has traced.
                closed = jax.make_jaxpr(lambda *args: function(*args))(*map(example, shapes))
            except (
                jax.errors.ConcretizationTypeError,
                jax.errors.TracerArrayConversionError,
            ) as error:
                raise Unreadable(
                    "Python code branches on a value, or converts it; "
                    f"use jnp.where and jnp's functions ({first_line(error)})"
                ) from None
            except Exception as error:
                raise TraceFailed(f"JAX could not trace this ({first_line(error)})") from None
        for equation in _equations(closed.jaxpr):
            self._has_symbolic_zeros |= bool(equation.params.get("symbolic_zeros"))
            self.has_forward_mode &= equation.primitive.name not in (
                "custom_vjp_call",
                "custom_lin",
            )
        return functools.partial(jax_graphs.evaluate, closed)
