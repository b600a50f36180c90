"""Our meaning for each of JAX's primitives."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from hdsym.kernel import table
from hdsym.kernel.terms import IMAGINARY, NIL, ONE, UNDEFINED, Term, number, symbol
from hdsym.reading import Unreadable
from hdsym.reading.arrays import algebra, fourier, functions, grid, linear
from hdsym.reading.arrays.grid import needs_numbers
from hdsym.reading.arrays.tensor import Tensor, as_grid
from hdsym.reading.building import applied, as_number, extreme, is_condition, is_finite, select
from hdsym.reading.frameworks import operations
from hdsym.reading.frameworks.operations import HALF, ON_NUMBERS, ON_TRUTHS
from hdsym.reading.frameworks.values import Type, constant, stored

# Entry by entry


def _round(x: Term, rounding_method: Any) -> Term:
    if rounding_method == jax.lax.RoundingMethod.TO_NEAREST_EVEN:
        return operations.rounded(x)
    return table.sign(x) * table.floor(table.absolute(x) + HALF)


_ON_NUMBERS: dict[str, Callable[..., Term]] = ON_NUMBERS | {
    "add_any": ON_NUMBERS["add"],
    "max": ON_NUMBERS["maximum"],
    "min": ON_NUMBERS["minimum"],
    "clamp": lambda low, x, high: extreme(-1, extreme(1, x, low), high),
    "logistic": lambda x: 1 / (1 + table.exp(-x)),
    "erf_inv": table.erfinv,
    "rem": operations.remainder,
    "complex": lambda a, b: a + IMAGINARY * b,
    "is_finite": is_finite,
    "bessel_i0e": functools.partial(operations.scaled_bessel, 0),
    "bessel_i1e": functools.partial(operations.scaled_bessel, 1),
    "integer_pow": lambda x, y: x**y,
    "round": _round,
}


def choose(index: Term, *cases: Term) -> Term:
    if is_condition(index):
        return select(index, cases[1], cases[0])
    if index.op == "where" and index.args[1:] == (ONE, NIL):
        return select(index.args[0], cases[1], cases[0])
    result = cases[0]
    for k, case in enumerate(cases[1:], 1):
        result = select(operations.relation("eq", index, number(k)), case, result)
    return result


def _entry(name: str, kind: str, params: dict[str, Any], *args: Term) -> Term:
    if name in ("select_n", "convert_element_type"):
        return choose(*args) if name == "select_n" else args[0]
    if name in ON_TRUTHS and all(map(is_condition, args)):
        return ON_TRUTHS[name](*args)
    if name in ON_TRUTHS or name == "pow" and kind == "i":
        raise Unreadable(f"the JAX operation {name} on integers cannot be read")
    options = {key: params[key] for key in ("y", "rounding_method") if key in params}
    result = applied(name, functools.partial(_ON_NUMBERS[name], **options), map(as_number, args))
    return operations.truncated(result) if name == "div" and kind == "i" else result


@functools.cache
def _type(dtype: Any) -> Type:
    kind = "f" if jax.numpy.issubdtype(dtype, np.floating) else getattr(dtype, "kind", "?")
    if kind not in "biufc":
        raise Unreadable(f"JAX's type {dtype} cannot be read")
    bits = jax.numpy.finfo(dtype).nmant + 1 if kind in "fc" else 8 * dtype.itemsize
    return Type(str(dtype), kind, bits)


# Whole arrays. Each function takes the equation, the operands and the parameters that it needs.


def size_of(n: Any) -> Any:
    """JAX's sizes are polynomials in the names, which only their text shows."""
    if not jax.export.is_symbolic_dim(n):
        return int(n)
    if "(" in str(n):
        needs_numbers("a size that is divided or compared")

    def factor(text: str) -> Any:
        name, _, power = text.strip().partition("^")
        x = int(name) if name.isdigit() else Tensor(as_grid(symbol(name[1:], integer=True)))
        return functools.reduce(operator.mul, [x] * int(power or 1))

    terms = str(n).replace("- ", "+ -1*").removeprefix("+ ").split("+")
    products = ([-1 if f.strip() == "-1" else factor(f) for f in t.split("*")] for t in terms)
    return functools.reduce(operator.add, (functools.reduce(operator.mul, p) for p in products))


def _shape(equation: Any) -> tuple[Any, ...]:
    return tuple(map(size_of, equation.outvars[0].aval.shape))


def _broadcast(equation: Any, x: Any, broadcast_dimensions: Any, shape: Any, **_: Any) -> Any:
    spread = x[tuple(slice(None) if k in broadcast_dimensions else None for k in range(len(shape)))]
    if sorted(map(str, shape)) == sorted(map(str, equation.invars[0].aval.shape)):
        return spread
    return np.broadcast_to(spread, _shape(equation))


def _reshape(equation: Any, x: Any, dimensions: Any = None, **_: Any) -> Any:
    return np.reshape(x if dimensions is None else np.transpose(x, dimensions), _shape(equation))


def _iota(equation: Any, dimension: int, **_: Any) -> Any:
    return functions.positions(_shape(equation), dimension)


def _dot(equation: Any, a: Any, b: Any, dimension_numbers: Any, **_: Any) -> Any:
    (summed_a, summed_b), (batch_a, batch_b) = dimension_numbers
    same = dict(zip([*summed_b, *batch_b], [*summed_a, *batch_a], strict=True))
    left, right = list(range(a.ndim)), [same.get(k, a.ndim + k) for k in range(b.ndim)]
    kept = [*batch_a, *(k for k in left + right if k not in same.values())]
    return Tensor(algebra.contracted([a.grid, b.grid], [left, right], kept))


def _running(function: Any, equation: Any, x: Any, axis: int, reverse: bool) -> Any:
    return np.flip(function(np.flip(x, axis), axis), axis) if reverse else function(x, axis)


def _sort(equation: Any, *xs: Any, dimension: int, num_keys: int, **_: Any) -> Any:
    if num_keys > 1:
        raise Unreadable("sorting by several keys cannot be read")
    order = np.argsort(xs[0], dimension)
    return [np.take_along_axis(x, order, dimension) for x in xs]


def _top(equation: Any, x: Any, k: int, axis: int = -1, **_: Any) -> Any:
    order = np.take(np.argsort(-x, axis), np.arange(k), axis)
    return [np.take_along_axis(x, order, axis), order]


def _triangular_solve(
    equation: Any, a: Any, b: Any, left_side: bool, lower: bool, transpose_a: bool, **options: Any
) -> Any:
    inverse = Tensor(algebra.triangular_inverse(a.grid, lower=lower, unit=options["unit_diagonal"]))
    inverse = inverse.mT if transpose_a else inverse
    return inverse @ b if left_side else b @ inverse


def _lu(equation: Any, a: Any) -> Any:
    """The factors are worked out only if they are used, since each pivot is a branch."""
    factors = functools.cache(lambda: functions.lu(a))
    return [lambda k=k: factors()[k] for k in range(3)]


def _fft(equation: Any, x: Any, fft_type: Any, fft_lengths: Any) -> Any:
    axes, lengths = range(x.ndim - len(fft_lengths), x.ndim), [int(size_of(n)) for n in fft_lengths]
    if fft_type.name == "IRFFT":
        return Tensor(fourier.from_half(x.grid, axes, lengths[-1])) / math.prod(lengths)
    y = Tensor(fourier.transformed(x.grid, axes, 1 if fft_type.name == "IFFT" else -1))
    return y / math.prod(lengths) if fft_type.name == "IFFT" else y[..., : _shape(equation)[-1]]


def _reducing(function: Any) -> Callable[..., Any]:
    return lambda equation, x, axes, **_: function(x.astype(float), axis=tuple(axes))


def _bound(
    equation: Any, operands: Sequence[Any], data: Sequence[int], result: int
) -> linear.Routine:
    """The operation itself, on floats in place of its `data`; its other operands are indices."""
    if any(not x.grid.is_fixed for x in operands):
        needs_numbers("a rearrangement of entries")
    known = {
        k: x.known().astype(var.aval.dtype)
        for k, (x, var) in enumerate(zip(operands, equation.invars, strict=True))
        if k not in data
    }

    def routine(*arrays: Any) -> Any:
        args = known | dict(zip(data, arrays, strict=True))
        with jax.enable_x64(True):
            y = equation.primitive.bind(*(args[k] for k in range(len(args))), **params)
        return y[result] if equation.primitive.multiple_results else y

    params = dict(equation.params)
    if "preferred_element_type" in params:
        params["preferred_element_type"] = np.dtype(float)
    if (fill := params.get("fill_value")) is not None and fill != 0:
        params["fill_value"] = np.nan if fill != fill else np.inf
    return routine


def _by_running(reader: Any, data: Sequence[int] | None) -> Callable[..., Any]:
    def read(equation: Any, *operands: Any, **_: Any) -> Any:
        chosen = data or range(len(operands))
        return [
            reader(_bound(equation, operands, chosen, k), *(operands[j] for j in chosen))
            for k in range(len(equation.outvars))
        ]

    return read


def _slice(equation: Any, x: Any, start_indices: Any, limit_indices: Any, strides: Any) -> Any:
    sizes, steps = equation.invars[0].aval.shape, strides or [1] * x.ndim
    cuts = zip(start_indices, limit_indices, steps, sizes, strict=True)
    whole = slice(None)
    return x[
        tuple(
            whole if (a, b, c) == (0, n, 1) else slice(*map(size_of, (a, b, c)))
            for a, b, c, n in cuts
        )
    ]


_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(
        ("stop_gradient", "copy", "name", "optimization_barrier", "device_put"),
        lambda e, *xs, **_: list(xs),
    ),
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "iota": _iota,
    "dot_general": _dot,
    "slice": _slice,
    "sort": _sort,
    "top_k": _top,
    "fft": _fft,
    "lu": _lu,
    "lu_pivots_to_permutation": lambda e, x, **p: constant(
        e.primitive.bind(x.known().astype("i4"), **p)
    ),
    "triangular_solve": _triangular_solve,
    "cholesky": lambda e, a: np.linalg.cholesky(a),
    "squeeze": lambda e, x, dimensions: np.squeeze(x, tuple(dimensions)),
    "transpose": lambda e, x, permutation: np.transpose(x, permutation),
    "rev": lambda e, x, dimensions: np.flip(x, tuple(dimensions)),
    "concatenate": lambda e, *xs, dimension: np.concatenate(xs, dimension),
    "stack": lambda e, *xs, axis: np.stack(xs, axis),
    "dim_as_value": lambda e, dim: functions.tensor(size_of(dim)),
    # What a branch of `cond` saves for the other one.
    "empty2": lambda e, **_: Tensor(as_grid(UNDEFINED)),
    "argmax": lambda e, x, axes, **_: np.argmax(x, *axes),
    "argmin": lambda e, x, axes, **_: np.argmin(x, *axes),
    **{f"reduce_{name}": _reducing(getattr(np, name)) for name in ("sum", "prod", "max", "min")},
    "reduce_and": _reducing(np.all),
    "reduce_or": _reducing(np.any),
    **{
        f"cum{name}": functools.partial(_running, functools.partial(functions.running, op))
        for name, op in (
            ("sum", "sum"),
            ("prod", "product"),
            ("max", "largest"),
            ("min", "smallest"),
        )
    },
    "cumlogsumexp": functools.partial(_running, functions.logcumsumexp),
    **dict.fromkeys(("pad", "split", "unstack", "tile"), _by_running(linear.moved, None)),
    **dict.fromkeys(("gather", "dynamic_slice"), _by_running(linear.moved, [0])),
    "dynamic_update_slice": _by_running(linear.moved, [0, 1]),
    "scatter": _by_running(linear.moved, [0, 2]),
    "scatter-add": _by_running(linear.combined, [0, 2]),
    "reduce_window_sum": _by_running(linear.combined, None),
    "conv_general_dilated": _by_running(linear.convolved, None),
}


def apply(equation: Any, args: list[Tensor]) -> list[Any]:
    """Its results: each a tensor, or a function that gives one."""
    name, params = equation.primitive.name, equation.params
    if name in _ON_ARRAYS:
        results = _ON_ARRAYS[name](equation, *args, **params)
    elif name in (*_ON_NUMBERS, *ON_TRUTHS, "select_n", "convert_element_type"):
        entry = functools.partial(_entry, name, _type(equation.outvars[0].aval.dtype).kind, params)
        results = Tensor(grid.mapped(entry, *(x.grid for x in args)))
    else:
        raise Unreadable(f"the JAX operation {name} cannot be read as a formula")

    def as_stored(y: Any, var: Any) -> Any:
        new, is_cast = _type(var.aval.dtype), name == "convert_element_type"
        old = _type(equation.invars[0].aval.dtype) if is_cast else new
        return Tensor(grid.mapped(lambda t: stored(t, new, old.kind, name), y.grid))

    results = results if isinstance(results, list) else [results]
    return [
        y if callable(y) else as_stored(y, var)
        for y, var in zip(results, equation.outvars, strict=True)
    ]
