"""A jaxpr, run on tensors, with its calls, branches and loops."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from hdsym.reading import Unreadable
from hdsym.reading.arrays import grid
from hdsym.reading.arrays.tensor import Tensor, as_grid
from hdsym.reading.frameworks.framework import naming
from hdsym.reading.frameworks.jax_operations import apply, choose, size_of
from hdsym.reading.frameworks.values import constant

_MOST_STEPS = 200
_OWN_SOURCE = os.path.join(os.path.dirname(jax.__file__), "_src", "numpy")

_CALLS = "jit closed_call core_call custom_jvp_call custom_vjp_call checkpoint remat remat2".split()


def _own_function(jaxpr: Any) -> str | None:
    """The name of the function in `jax.numpy` that a jaxpr was traced from, if it was."""
    name, _, source = getattr(jaxpr, "jaxpr", jaxpr).debug_info.func_src_info.partition(" at ")
    return name if source.startswith(_OWN_SOURCE) else None


def _call(params: dict[str, Any], args: list[Any]) -> list[Any]:
    inner = params.get("jaxpr") or params["call_jaxpr"]
    name, results = _own_function(inner), len(getattr(inner, "jaxpr", inner).outvars)
    if (name, results) in (("det", 1), ("slogdet", 2)) and [
        getattr(a, "ndim", 0) for a in args
    ] == [2]:
        return [np.linalg.det(*args)] if name == "det" else list(np.linalg.slogdet(*args))
    return run(inner, args)


def _cond(params: dict[str, Any], args: list[Any]) -> list[Any]:
    if platforms := params.get("branches_platforms"):
        ours = (k for k, names in enumerate(platforms) if not names or "cpu" in names)
        return run(params["branches"][next(ours)], args[1:])
    branches = [map(_forced, run(branch, args[1:])) for branch in params["branches"]]
    return [
        Tensor(grid.mapped(choose, args[0].grid, *(y.grid for y in cases)))
        for cases in zip(*branches, strict=True)
    ]


def _scan(params: dict[str, Any], args: list[Any]) -> list[Any]:
    first, count, length = params["num_consts"], params["num_carry"], int(size_of(params["length"]))
    if not 0 < length <= _MOST_STEPS:
        raise Unreadable(f"a loop is read if it has 1 to {_MOST_STEPS} steps")
    carried, rows, order = args[first : first + count], [], -1 if params["reverse"] else 1
    for k in range(length)[::order]:
        row = [_forced(x)[k] for x in args[first + count :]]
        results = list(map(_forced, run(params["jaxpr"], [*args[:first], *carried, *row])))
        carried = results[:count]
        rows.append(results[count:])
    return [*carried, *(Tensor(as_grid(list(ys))) for ys in zip(*rows[::order], strict=True))]


def _while(params: dict[str, Any], args: list[Any]) -> list[Any]:
    first, last = itertools.accumulate([params["cond_nconsts"], params["body_nconsts"]])
    carried = args[last:]
    for _ in range(_MOST_STEPS):
        (goes_on,) = run(params["cond_jaxpr"], [*args[:first], *carried])
        if goes_on.grid.terms.item().symbols:
            raise Unreadable("a loop whose length depends on the arguments cannot be read")
        if not goes_on:
            return carried
        carried = run(params["body_jaxpr"], [*args[first:last], *carried])
    raise Unreadable(f"a loop is read if it has 1 to {_MOST_STEPS} steps")


def _linear_solve(params: dict[str, Any], args: list[Any], inside: str | None) -> list[Any]:
    lengths, product = params["const_lengths"], params["jaxprs"].matvec
    step, rest = product.jaxpr.eqns[0], args[sum(lengths) :]
    if inside == "solve" and lengths.matvec == 1 and step.primitive.name == "dot_general":
        # In JAX's own solve, the solution is the product with the inverse in the matrix's place.
        side = step.invars.index(product.jaxpr.invars[0])
        summed, batch = (list(axes[side]) for axes in step.params["dimension_numbers"])
        axes = [*summed, *(k for k in range(args[0].ndim) if k not in summed + batch)]
        inverse = np.linalg.inv(np.moveaxis(args[0], axes, (-2, -1)))
        return run(product, [np.moveaxis(inverse, (-2, -1), axes), *rest])
    first = lengths.matvec + lengths.vecmat
    return run(params["jaxprs"].solve, [*args[first : first + lengths.solve], *rest])


def _forced(x: Any) -> Any:
    return x() if callable(x) else x


def _apply(equation: Any, args: list[Any], inside: str | None) -> list[Any]:
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return _call(params, args)
    if name == "custom_linear_solve":
        return _linear_solve(params, args, inside)
    if name in ("cond", "scan", "while"):
        return {"cond": _cond, "scan": _scan, "while": _while}[name](params, args)
    if name == "platform_index":
        return [None]
    return apply(equation, list(map(_forced, args)))


def _needed(jaxpr: Any) -> list[Any]:
    """The equations that the results depend on."""
    wanted, equations = {id(var) for var in jaxpr.outvars}, []
    for equation in reversed(jaxpr.eqns):
        if equation.effects or not wanted.isdisjoint(map(id, equation.outvars)):
            wanted.update(map(id, equation.invars))
            equations.append(equation)
    return equations[::-1]


def run(closed: Any, args: Sequence[Any]) -> list[Any]:
    jaxpr = getattr(closed, "jaxpr", closed)
    constants = dict(zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True))
    values, inside = dict(zip(jaxpr.invars, args, strict=True)), _own_function(jaxpr)

    def value(var: Any) -> Any:
        if isinstance(var, Literal) or var in constants:
            return constant(var.val if isinstance(var, Literal) else constants[var])
        return values[var]

    for equation in _needed(jaxpr):
        with naming(f"the JAX operation {equation.primitive.name}"):
            results = _apply(equation, list(map(value, equation.invars)), inside)
        values |= zip(equation.outvars, results, strict=True)
    return list(map(value, jaxpr.outvars))


def evaluate(closed: Any, args: Sequence[Tensor]) -> list[Tensor]:
    return list(map(_forced, run(closed, args)))
