"""Derivatives of functions: by the paper's hyper-dual calls, or by the adjoint sweep."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hdsym.arrays import unwrap, wrap
from hdsym.derivatives import forward
from hdsym.derivatives.calls import Call, Results, computed
from hdsym.derivatives.convergence import report_early_exit
from hdsym.derivatives.inputs import (
    Function,
    delivered,
    delta_symbols,
    is_complex,
    numbers,
    scalar_result,
)
from hdsym.derivatives.runs import Runs, with_stand_ins_if_needed
from hdsym.derivatives.sparsity import Sparsity
from hdsym.fields import FLOATS, STEPS, Box, Num, field_of, shape_of
from hdsym.numbers import HyperDual
from hdsym.numbers.scope import CLOSE_CALLS
from hdsym.program.adjoint import Adjoint
from hdsym.rules.core import parameter_names

_FEW = 3
"""Up to this many inputs, the paper's few calls cost less than recording and sweeping."""


def derivative(f: Function, x: Num, order: int = 1, *, args: Any = ()) -> Num:
    """The derivative of `f` at `x`, of any order. An array `x` is many separate points.

    >>> hd.derivative(lambda x: x**4, 2.0, order=3)
    48.0
    >>> hd.derivative(hd.sin, sympy.Symbol("x"))
    cos(x)
    """
    order = order if type(order) is int and order >= 0 else _checked_order(order)
    point = x if type(x) is float else numbers(x)
    runs, close_calls = Runs(f, args, None, None, type(x)), order > 2 and CLOSE_CALLS.count
    y = computed(runs, lambda t: forward.derivative(runs, t, order), point, lambda: x, order)
    if order > 2 and CLOSE_CALLS.count != close_calls:
        _look_for_hidden_slopes(f, point, args, 2)
    return y if type(y) is type(point) is float else delivered(y, point, as_matrix=False)


def taylor(f: Function, x: Num, order: int, *, args: Any = ()) -> Num:
    """The Taylor coefficients f⁽ᵏ⁾(x)/k! for k = 0 … order, along a new first axis.

    >>> hd.taylor(lambda x: 1 / (1 - x - x**2), 0.0, 7)
    array([ 1.,  1.,  2.,  3.,  5.,  8., 13., 21.])
    >>> list(hd.taylor(hd.tan, sympy.Integer(0), 5))
    [0, 1, 0, 1/3, 0, 2/15]
    """
    order = _checked_order(order)
    point, runs, close_calls = numbers(x), Runs(f, args, scalar=type(x)), CLOSE_CALLS.count
    found = computed(
        runs, lambda t: forward.series(runs, t, order), point, lambda: x, order, is_series=True
    )
    if CLOSE_CALLS.count != close_calls:
        _look_for_hidden_slopes(f, point, args, min(order, 2))
    return delivered(found, point)


def _look_for_hidden_slopes(f: Function, x: Num, args: Any, order: int) -> None:
    """A guard that returns a constant shows in the lowest orders, which warn of it."""
    if field_of(x) is FLOATS:
        derivative(f, x, order, args=args)


def _checked_order(order: Any) -> int:
    if not (type(order) is int or isinstance(order, np.integer)) or order < 0:
        raise ValueError(f"order must be a whole number, 0 or more, but is {order!r}")
    return int(order)


def gradient(f: Function, x: Num, *, args: Any = (), method: str = "auto") -> Num:
    """∇f, in the form of `x`: an array of any shape, or a tuple, list or dict of arrays.

    Numbers give NumPy's arrays, and SymPy input a `Matrix`. `method` is "paper" (n hyper-dual
    calls), "adjoint" (one call and a sweep) or "auto".

    >>> hd.gradient(lambda x: x[0] ** 2 * x[1], [3.0, 4.0])
    array([24.,  9.])
    >>> hd.gradient(lambda p: p["b"] * np.sum(p["w"] ** 2), {"w": np.array([1.0, 2.0]), "b": 3.0})
    {'w': array([ 6., 12.]), 'b': 5.0}
    """
    return value_and_gradient(f, x, args=args, method=method)[1]


def value_and_gradient(
    f: Function, x: Num, *, args: Any = (), method: str = "auto"
) -> tuple[Num, Num]:
    """f(x) and ∇f, at the cost of the gradient alone; as SciPy's `minimize` takes with `jac=True`.

    >>> hd.value_and_gradient(lambda x: x @ x, [3.0, 4.0])
    (25.0, array([6., 8.]))
    """
    call = Call(f, x, args, method, functools.partial(scalar_result, "gradient"))
    slopes = call.by_input(call.run(_first, 1))
    return call.finished(call.runs.value), slopes


def jacobian(
    f: Function, x: Num, *, args: Any = (), method: str = "auto", sparse: bool = False
) -> Num:
    """The derivatives of every output of `f`, with the input's axes last.

    `sparse=True` gives one of SciPy's CSR arrays, with the outputs and the inputs flattened.

    >>> hd.jacobian(lambda x: [x[0] * x[1], x[0] + x[1]], [3.0, 4.0])
    array([[4., 3.],
           [1., 1.]])
    """
    call = Call(f, x, args, method)
    result = _matrix(call, _first, Sparsity(second=False, wanted=sparse))
    if sparse:
        return result
    result = call.by_input(result)
    is_column = hasattr(result, "is_Matrix") and result.is_Matrix and not shape_of(call.runs.value)
    return result.T if is_column and call.layout.is_vector else result


def hessian(
    f: Function, x: Num, *, args: Any = (), method: str = "auto", sparse: bool = False
) -> Num:
    """∇²f, with the input's axes twice, after those of the result.

    `method` is "paper" (n(n+1)/2 calls), "adjoint" or "auto". `sparse` is as for `jacobian`.

    >>> x, y = sympy.symbols("x y")
    >>> hd.hessian(lambda v: v[0] ** 2 * v[1], [x, y]).tolist()
    [[2*y, 2*x], [2*x, 0]]
    """
    call = Call(f, x, args, method)
    result = _matrix(call, _second, Sparsity(second=True, wanted=sparse))
    if sparse:
        return result
    return (
        call.derivatives(result)
        if call.layout.is_vector
        else call.layout.spread(result, -2, call.by_input)
    )


def hvp(f: Function, x: Num, v: Num, *, args: Any = (), method: str = "auto") -> Num:
    """The product ∇²f(x)·v, without forming the Hessian.

    >>> hd.hvp(lambda x: x[0] ** 2 * x[1], [3.0, 4.0], [1.0, 0.0])
    array([8., 6.])
    """
    call = Call(f, x, args, method, functools.partial(scalar_result, "hvp"))

    def product(g: Function, x: Num, method: str, direction: Num) -> Num:
        if method == "paper":
            return forward.paper_calls(g, x, method, second=True, direction=direction)
        return Adjoint(g, x).hvp(direction)

    return call.by_input(call.run_along(product, v, 2))


def jvp(f: Function, x: Num, v: Num, *, args: Any = ()) -> tuple[Num, Num]:
    """f(x), and its derivative in the direction `v`, which has the form of `x`. One call of `f`.

    >>> hd.jvp(lambda x: x * x.sum(), [1.0, 2.0], [1.0, 0.0])
    (array([3., 6.]), array([4., 2.]))
    """
    call = Call(f, x, args, "auto", results := Results())
    change = call.run_along(lambda g, x, method, d: forward.directional(g, x, d), v, 1)
    is_real = not (results.layout.real_among_complex and is_complex(call.layout.flattened(v, "v")))
    change = results.spread(change, call.finished, as_given=is_real)
    return results.spread(call.runs.value, call.finished), change


def vjp(f: Function, *x: Num, args: Any = ()) -> tuple[Num, Callable[[Num], tuple[Num, ...]]]:
    """f(*x), and its backward pass. As in JAX, that gives a tuple, with an entry for each of `x`.

    Also as in JAX, a real `x` gets the real part of what a complex cotangent sends back.

    >>> y, backward = hd.vjp(lambda x: x * x.sum(), [1.0, 2.0])
    >>> backward([1.0, 0.0])
    (array([4., 1.]),)
    """
    keyed = dict(enumerate(x))
    call = Call(
        lambda xs, *more: Runs(f).f(*xs.values(), *more), keyed, args, "auto", results := Results()
    )
    close_calls = CLOSE_CALLS.count
    recorded = call.runs.compute(lambda point: Adjoint(call.runs, point), call.point)
    if CLOSE_CALLS.latest_convergence > close_calls:
        report_early_exit(call.runs, call.point, 1, by_entry=False)

    def backward(cotangent: Num) -> tuple[Num, ...]:
        weights = wrap(results.layout.flattened(cotangent, "the cotangent"))
        if is_complex(weights) and not is_complex(call.runs.value):
            raise ValueError(
                "the cotangent is complex, but the result of f is real: "
                "pass its real and imaginary parts one by one"
            )

        def sweep(g: Function, x: Num, method: str) -> Num:
            adjoint = recorded if x is call.point else Adjoint(g, x)
            back = adjoint.then(lambda y: np.sum(y * weights)).gradient()
            return unwrap(wrap(back).real) if is_complex(back) and not is_complex(x) else back

        return tuple(call.by_input(call.run(sweep, 0)).values())

    return results.spread(call.runs.value, call.finished), backward


def _matrix(call: Call, compute: Function, sparsity: Sparsity) -> Num:
    if sparsity.wanted and call.method == "paper":
        raise ValueError('sparse=True needs a recording, which method="paper" does not make')
    result = call.run(
        lambda f, x, method: compute(f, x, method, sparsity),
        1 + sparsity.second,
        sparsity.by_columns,
    )
    return (
        sparsity.as_sparse(call.finished(result)) if sparsity.wanted else sparsity.as_dense(result)
    )


def _first(f: Function, x: Num, method: str, sparsity: Sparsity | None = None) -> Num:
    if _by_paper(method, x) and not (sparsity and sparsity.wanted):
        return forward.paper_calls(f, x, method, second=False)
    adjoint = Adjoint(f, x)
    if sparsity and (entries := sparsity.entries(adjoint)) is not None:
        return entries
    few_rows = 16 * math.prod(adjoint.shape) < adjoint.n  # directions go in bundles; rows do not
    return adjoint.jacobian(by_rows=method == "adjoint" or few_rows)


def _second(f: Function, x: Num, method: str, sparsity: Sparsity) -> Num:
    if _by_paper(method, x) and not sparsity.wanted:
        return forward.paper_calls(f, x, method, second=True)
    entries = sparsity.entries(adjoint := Adjoint(f, x))
    return adjoint.hessian() if entries is None else entries


def _by_paper(method: str, x: Num) -> bool:
    if method != "auto":
        return method == "paper"
    # Forward formulas keep a Piecewise outermost, where it shields the branch not taken.
    return (field := field_of(x)) is not STEPS and (x.shape[0] <= _FEW or field.symbolic)


def HD_Jacobian_Call(f: Function, x: Num) -> Num:
    """The paper's interface for the Jacobian: n calls of `f` with ⟨x, eⱼ, eⱼ, 0⟩.

    >>> hd.HD_Jacobian_Call(lambda x: x[0] * x[1], [2.0, 3.0])
    array([3., 2.])
    """
    return jacobian(f, x, method="paper")


def HD_Hessian_Call(f: Function, x: Num) -> Num:
    """The paper's interface for the Hessian: a call of `f` with ⟨x, eⱼ, eₖ, 0⟩ for each k ≤ j.

    >>> hd.HD_Hessian_Call(lambda x: x[0] * x[1], [2.0, 3.0])
    array([[0., 1.],
           [1., 0.]])
    """
    return hessian(f, x, method="paper")


def sensitivities(f: Function) -> Any:
    """`f`, run on a symbolic ⟨x, δx₁, δx₂, δδx⟩ for each of its arguments.

    >>> hd.sensitivities(lambda x: hd.sin(x)).ddx
    -δx₁*δx₂*sin(x) + δδx*cos(x)
    """
    import sympy

    names = parameter_names(Runs(f).f)
    if not names:
        raise TypeError(
            "sensitivities needs a function with named arguments, like lambda x, y: x * y"
        )
    seeds = [HyperDual(x, *delta_symbols(x, 4)) for x in map(sympy.Symbol, names)]
    y = with_stand_ins_if_needed(lambda g: g(*seeds), f)
    if isinstance(y, list | tuple):
        return type(y)(e if isinstance(e, Box) else HyperDual(sympy.sympify(e)) for e in y)
    return y if isinstance(y, Box) else HyperDual(sympy.sympify(y))
