"""Terms from jaxprs."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from hdsym.kernel import table
from hdsym.kernel.terms import IMAGINARY, ONE, UNDEFINED, Term, number
from hdsym.reading import NeedsShapes, Unreadable, first_line, operations
from hdsym.reading.building import as_number, extreme, folded, is_condition, is_finite, select
from hdsym.reading.graphs import SHAPE, Reading, SeveralResults, TraceFailed, require_wide, watched
from hdsym.reading.operations import HALF, ON_NUMBERS, ON_TRUTHS

TESTED = (0, 10)

_ON_NUMBERS: dict[str, Callable[..., Term]] = ON_NUMBERS | {
    "add_any": ON_NUMBERS["add"],
    "max": ON_NUMBERS["maximum"],
    "min": ON_NUMBERS["minimum"],
    "clamp": lambda low, x, high: extreme(-1, extreme(1, x, low), high),
    "logistic": lambda x: 1 / (1 + table.exp(-x)),
    "erf_inv": table.erfinv,
    "rem": operations.remainder,
    "complex": lambda a, b: a + IMAGINARY * b,
    "empty2": lambda: UNDEFINED,  # what a branch of `cond` saves for the other one
    "is_finite": is_finite,
    "bessel_i0e": functools.partial(operations.scaled_bessel, 0),
    "bessel_i1e": functools.partial(operations.scaled_bessel, 1),
}
_IDENTITIES = ("stop_gradient", "copy", "copy_p", "name")
_RESHAPES = ("broadcast_in_dim", "reshape", "squeeze")
_CALLS = (
    "jit pjit closed_call core_call custom_jvp_call custom_vjp_call checkpoint remat remat2".split()
)
_ABOUT_ARRAYS = """reduce arg cum dot_general transpose rev slice dynamic_ gather scatter
    concatenate pad sort iota conv_ split top_k tile stack"""


def _run(closed: Any, args: Sequence[Term], reading: Reading) -> list[Term]:
    jaxpr = getattr(closed, "jaxpr", closed)
    constants = dict(zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True))
    values = dict(zip(jaxpr.invars, args, strict=True))

    def value(var: Any) -> Term:
        if isinstance(var, Literal) or var in constants:
            return reading.constant(var.val if isinstance(var, Literal) else constants[var])
        return values[var]

    for equation in _needed(jaxpr):
        results = _apply(equation, [value(var) for var in equation.invars], reading)
        values |= zip(equation.outvars, results, strict=True)
    return [value(var) for var in jaxpr.outvars]


def _needed(jaxpr: Any) -> list[Any]:
    """The equations that the results depend on."""
    wanted, equations = {id(var) for var in jaxpr.outvars}, []
    for equation in reversed(jaxpr.eqns):
        if equation.effects or not wanted.isdisjoint(map(id, equation.outvars)):
            wanted.update(map(id, equation.invars))
            equations.append(equation)
    return equations[::-1]


def _apply(equation: Any, args: list[Term], reading: Reading) -> list[Term]:
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return _run(params.get("jaxpr") or params["call_jaxpr"], args, reading)
    if name == "cond":
        branches = [_run(branch, args[1:], reading) for branch in params["branches"]]
        return [_choose(args[0], cases) for cases in zip(*branches, strict=True)]
    if name in _IDENTITIES:
        return args
    if name in _RESHAPES and (
        not args[0].symbols or equation.invars[0].aval.size == equation.outvars[0].aval.size == 1
    ):
        return args[:1]
    if name == "reduce_sum" and equation.invars[0].aval.size == 1:
        return args
    if (
        name in _RESHAPES
        or name.startswith(tuple(_ABOUT_ARRAYS.split()))
        and name != "reduce_precision"
    ):
        raise NeedsShapes(f"the JAX operation {name}")
    if name == "select_n":
        return [_choose(args[0], args[1:])]
    if name in ON_TRUTHS and all(map(is_condition, args)):
        return [ON_TRUTHS[name](*args)]
    if name not in (*_ON_NUMBERS, "convert_element_type", "integer_pow", "round"):
        raise Unreadable(f"the JAX operation {name} cannot be read as a formula")
    dtype = equation.outvars[0].aval.dtype
    kind = "f" if jax.numpy.issubdtype(dtype, np.floating) else dtype.kind
    if name == "convert_element_type":
        old = equation.invars[0].aval.dtype
        bits = jax.numpy.finfo(dtype).nmant + 1 if kind in "fc" else 0
        if old.kind != "b":
            require_wide("a cast", kind, str(dtype), dtype.itemsize)
        return [
            reading.cast(args[0], kind, str(dtype), bits, old.kind if old.kind in "biuc" else "f")
        ]
    require_wide(name, kind, str(dtype), dtype.itemsize)
    numbers = [as_number(a) for a in args]
    if name == "integer_pow":
        return [numbers[0] ** params["y"]]
    if name == "round":
        x, to_even = numbers[0], params["rounding_method"] == jax.lax.RoundingMethod.TO_NEAREST_EVEN
        return [
            operations.rounded(x)
            if to_even
            else table.sign(x) * table.floor(table.absolute(x) + HALF)
        ]
    if name in ("div", "pow") and kind == "i":
        raise Unreadable(f"the JAX operation {name} on integers cannot be read")
    return [folded(_ON_NUMBERS[name](*numbers))]


def _choose(index: Term, cases: Sequence[Term]) -> Term:
    if is_condition(index):
        return select(index, cases[1], cases[0])
    if index.op == "where" and index.args[1:] == (ONE, number(0)):
        return select(index.args[0], cases[1], cases[0])
    result = cases[0]
    for k, case in enumerate(cases[1:], 1):
        result = select(operations.relation("eq", index, number(k)), case, result)
    return result


class _Tracer:
    """Traces on arrays of one shape, in float64, whatever the user's own setting is."""

    def __init__(self, reading: Reading, shape: tuple[int, ...]) -> None:
        self.reading, self.shape, self.dtype = reading, shape, float if reading.real else complex

    def graph(self, function: Callable[..., Any], count: int) -> Any:
        with (
            watched(lambda x: isinstance(x, jax.core.Tracer), self.reading.names_used),
            jax.enable_x64(True),
        ):
            try:
                # A new function each time, since JAX does not run one again that it has traced.
                return jax.make_jaxpr(lambda *args: function(*args))(
                    *[np.zeros(self.shape, self.dtype)] * count
                )
            except (
                jax.errors.ConcretizationTypeError,
                jax.errors.TracerArrayConversionError,
            ) as error:
                advice = (
                    "Python code branches on a value, or converts "
                    "it; use jnp.where and jnp's functions"
                )
                raise Unreadable(f"{advice} ({first_line(error)})") from None
            except Exception as error:
                raise TraceFailed(f"JAX could not trace this ({first_line(error)})") from None

    def terms(self, name: str, function: Callable[..., Any], symbols: Sequence[Term]) -> list[Term]:
        closed = self.graph(function, len(symbols))
        results = [as_number(t) for t in _run(closed, symbols, self.reading)]
        if any(
            t.symbols and out.shape != self.shape
            for t, out in zip(results, closed.out_avals, strict=True)
        ):
            raise NeedsShapes("a result of another shape")

        def run(*point: Any) -> list[Any]:
            with jax.enable_x64(True):
                args = [jax.numpy.asarray(x, self.dtype) for x in point]
                return [np.asarray(y).astype(complex)[()] for y in jax.tree.leaves(function(*args))]

        self.reading.add_program(name, run, symbols, results)
        return results


def read(f: Callable[..., Any], reading: Reading) -> None:
    """On a matrix if `f` takes one, else on a vector, else on one number."""
    reading.check_version("JAX", jax.__version__, TESTED)
    for shape in (SHAPE, SHAPE[1:]):
        try:
            return _read(f, _Tracer(reading, shape))
        except TraceFailed:
            reading.goals, reading.programs = [], []
    return _read(f, _Tracer(reading, ()))


def _has_forward_mode(f: Callable[..., Any], tracer: _Tracer, n: int) -> bool:
    """A `custom_vjp` leaves the primitive `custom_lin` where its tangent would be computed."""

    def holds(jaxpr: Any) -> bool:
        inner = (sub for e in jaxpr.eqns for sub in jax.core.jaxprs_in_params(e.params))
        return any(e.primitive.name == "custom_lin" for e in jaxpr.eqns) or any(map(holds, inner))

    return not holds(tracer.graph(lambda *args: jax.jvp(f, args[:n], args[n:]), 2 * n).jaxpr)


def _read(f: Callable[..., Any], tracer: _Tracer) -> None:
    """The forward pass, then forward mode if `f` has it, then reverse mode."""
    reading = tracer.reading
    xs, n = list(reading.variables), len(reading.variables)
    results = tracer.terms("the function", f, xs)
    if len(results) != 1:
        raise SeveralResults(f"the function must return one number, but returns {len(results)}")
    (reading.value,) = results

    def same_value(name: str, y: Term) -> None:
        if y is not reading.value:
            reading.claim(name, y, (ONE, ()))

    def backward(g: Callable[..., Any], *args: Any) -> Any:
        y, vjp = jax.vjp(g, *args[:-1])
        return y, vjp(args[-1].astype(y.dtype))

    if _has_forward_mode(f, tracer, n):
        tangents = [reading.symbol("tangent" if n == 1 else f"tangent_{x.data.name}") for x in xs]
        y, change = tracer.terms(
            "jax.jvp", lambda *args: jax.jvp(f, args[:n], args[n:]), xs + tangents
        )
        reading.claim("jvp", change, *((t, (x,)) for t, x in zip(tangents, xs, strict=True)))
        same_value("the value that the jvp rule returns", y)
    g = reading.symbol("cotangent")
    y, *slopes = tracer.terms("jax.vjp", functools.partial(backward, f), [*xs, g])
    for x, slope in zip(xs, slopes, strict=True):
        reading.claim(f"vjp[{x.data.name}]", slope, (g, (x,)))
    same_value("the value that the vjp's forward pass returns", y)
    for i, x in enumerate(xs) if reading.order == 2 else ():
        again, name = reading.symbol("second_cotangent"), x.data.name
        first = functools.partial(backward, lambda *args, i=i: backward(f, *args)[1][i])
        _, *row, by_cotangent = tracer.terms("jax.vjp, twice", first, [*xs, g, again])
        for other, entry in zip(xs, row, strict=True):
            reading.claim(
                f"second derivative[{name},{other.data.name}]", entry, (again * g, (x, other))
            )
        reading.claim(f"second derivative[{name},cotangent]", by_cotangent, (again, (x,)))
