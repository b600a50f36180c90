"""Forward mode: the function itself is called with (hyper-)dual numbers."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from hdsym.arrays import Array, unwrap, wrap
from hdsym.arrays.handle import NEW_ARRAYS
from hdsym.arrays.primitives import broadcast, join, positions_of, take
from hdsym.arrays.storage import Storage, unpack
from hdsym.derivatives.inputs import Function, one_like
from hdsym.errors import DerivativeWarning, DomainError, NeedsFloats, UnsupportedError, warn
from hdsym.fields import (
    ZERO,
    Box,
    Num,
    dense,
    field_of,
    holds_anywhere,
    is_objects,
    is_undefined,
    plain,
    shape_of,
)
from hdsym.numbers import Dual, HyperDual
from hdsym.numbers.jets import jet_class
from hdsym.numbers.scope import Scope, settle_range
from hdsym.numbers.taylor import Taylor
from hdsym.program.adjoint import Adjoint, exact_zeros, nan_where_undefined
from hdsym.program.tape import Tape, result_of

_FLOAT = np.dtype(float)
_MOST_NESTED = 4
"""Above this order, a series costs less than hyper-dual numbers inside each other."""


class _NotPointwise(ValueError):
    """The function mixes the points of an array."""


def _pointwise(compute: Callable[[Num], Num], again: Callable[[Num], Num], x: Num) -> Num:
    """`compute(x)`. If `f` takes no array, as when it branches, the points go one by one."""
    try:
        return compute(x)
    except (TypeError, ValueError) as error:
        if not shape_of(x) or isinstance(error, UnsupportedError | DomainError | _NotPointwise):
            raise
    each = [wrap(again(t)) for t in unpack(x).flat]
    return unwrap(np.reshape(np.stack(each, -1), shape_of(each[0]) + shape_of(x)))


def _check_pointwise(x: Num, y: Num) -> None:
    if shape_of(x) and shape_of(y)[-len(shape_of(x)) :] != shape_of(x):
        raise _NotPointwise(
            f"f turned {shape_of(x)} points into shape {shape_of(y)}, but derivative needs one "
            "result for each point. For a function of a vector, use hd.gradient or hd.jacobian"
        )


def series(f: Function, x: Num, order: int, step: Num = 1) -> Num:
    """The Taylor coefficients of t ↦ f(x + step·t), along a new first axis."""

    def at_once(x: Num) -> Num:
        rate = broadcast(one_like(x) * step, shape_of(x))
        with Scope(x) as scope:
            seed = Taylor([x, rate][: order + 1], order, scope.tag)
            y = result_of(f(wrap(seed)), scope)
        if scope.faults or scope.caveats:
            _report(scope, x, y, lambda: Tape(f, x), order)
        if seed._owns(y):
            _check_pointwise(x, y)
        parts, shape = seed._parts_of(y), np.broadcast_shapes(shape_of(y), shape_of(x))
        parts = [*map(dense, parts), *[0] * (order + 1 - len(parts))]
        if type(x) is float and set(map(type, parts)) <= {float, int} and parts[0] == parts[0]:
            return np.array(parts, float)
        parts = [broadcast(nan_where_undefined(y, broadcast(c, shape_of(y))), shape) for c in parts]
        return take(join(parts), positions_of((order + 1, *shape)))

    return _pointwise(at_once, lambda t: series(f, t, order, step), x)


def _from_series(f: Function, x: Num, order: int) -> Num:
    # With stepᵏ near k!, the last coefficient stays in range wherever the derivative does.
    step = 2 ** round(math.log2(order / math.e)) if field_of(x).rounds else 1
    last = unwrap(wrap(series(f, x, order, step))[-1])
    return plain(
        last * (math.factorial(order) / step**order if step > 1 else math.factorial(order))
    )


def derivative(f: Function, x: Num, order: int) -> Num:
    """The derivative at a point, or at each point of an array."""
    if type(x) is float or not shape_of(x):
        y = _derivative(f, x, order)
    else:
        y = _pointwise(lambda t: _derivative(f, t, order), lambda t: derivative(f, t, order), x)
    if type(y) is type(x) is float and y == y:
        return y
    y = broadcast(y, np.broadcast_shapes(shape_of(y), shape_of(x)))
    return _mend(y, lambda k: _one_element(f, x, order, shape_of(y), k))


def value(f: Function, x: Num) -> Num:
    """f(x), in the field of `x`. It is recorded, or `math.sin` would round it to a float."""
    if not isinstance(x, Box) and not field_of(x).rounds:
        try:
            with warnings.catch_warnings(action="ignore", category=DerivativeWarning):
                tape = Tape(f, x)
            return tape.output._value if tape.owns(tape.output) else tape.output
        except (TypeError, ValueError, AttributeError) as error:  # f may want the number itself
            needs_floats = any(isinstance(e, NeedsFloats) for e in (error, error.__cause__))
            if needs_floats and not NEW_ARRAYS.get():
                raise  # for a run with all stand-ins
    return unwrap(f(wrap(x) if isinstance(x, Box) else x))


def _derivative(f: Function, x: Num, order: int) -> Num:
    """Two orders at a time: a higher derivative is the second derivative of a lower one."""
    if order > _MOST_NESTED:
        return _from_series(f, x, order)
    if order == 0:
        return value(f, x)
    inner: Function = f if order <= 2 else lambda t: _derivative(f, unwrap(t), order - 2)
    one = 1.0 if type(x) is float else broadcast(one_like(x), shape_of(x))
    with Scope(x) as scope:
        if order == 1:
            seed = Dual._make((x, one), scope.tag)
        else:
            seed = HyperDual._make((x, one, one, ZERO), scope.tag)
        y = inner(seed if type(x) is float else wrap(seed))
        is_ready = type(y) is type(seed) and y.tag == scope.tag and type(y._parts[0]) is float
        y = y if is_ready else result_of(y, scope)
    if scope.faults or scope.caveats:
        _report(scope, x, y, lambda: Tape(inner, x))
    if type(y) is not type(seed) or y.tag != scope.tag:
        return nan_where_undefined(y, broadcast(0 * one_like(x), shape_of(y)))
    if type(x) is not float:
        _check_pointwise(x, y)
    first, result = y._parts[0], y._parts[-1]
    if type(result) is type(first) is float and first == first:
        return result
    return nan_where_undefined(y, broadcast(dense(result) * one_like(x), shape_of(y)))


def _one_element(f: Function, x: Num, order: int, shape: tuple[int, ...], k: int) -> Num:
    """One element of `derivative`'s result, computed with exact zeros."""
    point = take(broadcast(x, shape), k) if shape_of(x) else x

    def element(t: Num) -> Num:
        y = unwrap(f(t))
        return take(broadcast(y, shape), k) if shape_of(y) else y

    y = _derivative(element, point, order)
    if order not in (1, 2) or not holds_anywhere(is_undefined(y)):
        return y
    adjoint = Adjoint(lambda v: element(v[0]), broadcast(point, (1,)))
    return take(adjoint.gradient() if order == 1 else adjoint.hessian(), 0)


def _mend(y: Num, exact: Callable[[int], Num]) -> Num:
    """Replace each NaN, which may be an exact zero times ∞, by `exact(position)`."""
    if not holds_anywhere(suspects := is_undefined(y)):
        return y
    elements = unpack(y)
    for k in np.flatnonzero(suspects).tolist():
        elements.flat[k] = exact(k)
    return unwrap(elements)


def directional(f: Function, x: Num, direction: Num) -> Num:
    """The derivative of t ↦ f(x + t·direction) at 0."""
    with Scope(x) as scope:
        y = result_of(f(wrap(Dual._make((x, direction), scope.tag))), scope)
    if scope.faults or scope.caveats:
        _report(scope, x, y, lambda: Tape(f, x))
    mine = type(y) is Dual and y.tag == scope.tag
    result = nan_where_undefined(
        y, broadcast(dense(y._parts[1] if mine else 0) * one_like(x), shape_of(y))
    )
    if not holds_anywhere(is_undefined(result)):
        return result
    start = np.zeros(1, x.dtype) if type(x) is np.ndarray and not is_objects(x) else 0 * one_like(x)
    along = Adjoint(lambda t: f(wrap(x) + t[0] * wrap(direction)), broadcast(start, (1,)))
    exact = along.jacobian(by_rows=False)
    return _mend(result, lambda k: take(exact, k))


def in_one_call(f: Function, x: Any, *, second: bool) -> Num:
    """The gradient or the Hessian on jets; None if that takes more than their kernels."""
    kind, scope = jet_class(len(x)), Scope(x, 1 + second)
    tag, units, scalars = scope.tag, kind.units, {}
    for i, entry in enumerate(x.tolist()):
        scalars[i] = kind((entry,) + units[i], tag)
    try:
        with scope:
            y = f(Array.over(Storage(kind((x,), tag), scalars)))
    except AttributeError:  # it may ask for a hyper-dual number's parts
        return None
    if type(y) is not kind or y.tag != tag or type(y._parts[0]) is not float:
        return None
    if not math.isfinite(sum(y._parts)):
        return None
    parts = np.fromiter(y._parts, float, kind.width)
    return parts[kind.places] if second else parts[1 : 1 + kind.n]


def paper_calls(f: Function, x: Num, method: str, *, second: bool, direction: Num = None) -> Num:
    """Call `f` with ⟨x, eⱼ, eₖ, 0⟩ and read δy₁ or δδy; a `direction` takes the place of eₖ."""
    is_few = method == "auto" and type(x) is np.ndarray and x.dtype is _FLOAT and len(x) > 1
    if is_few and (result := in_one_call(f, x, second=second)) is not None:
        return result
    values = unpack(x).tolist() if isinstance(x, Box) else x.tolist()
    n, one, square = len(values), one_like(x), second and direction is None
    # Each seed comes as an array, and as scalars that know their exact zeros.
    rows = [[one if i == j else ZERO for i in range(n)] for j in range(n)]
    seeds = list(zip(np.eye(n) if type(one) is float else np.array(rows), rows, strict=True))
    along = None if direction is None else (direction, exact_zeros(direction))
    found: dict[tuple[int, int], Num] = {}
    with Scope(x, 1 + second) as scope:
        for j in range(n):
            for k in range(j + 1) if square else [j]:
                scope.renew()
                (dx1, dx1s), (dx2, dx2s) = seeds[j], along or seeds[k]
                scalars = {
                    i: HyperDual._make((values[i], dx1s[i], dx2s[i], ZERO), scope.tag)
                    for i in range(n)
                }
                y = result_of(
                    f(wrap(HyperDual._make((x, dx1, dx2, ZERO), scope.tag), scalars)), scope
                )
                mine = type(y) is HyperDual and y.tag == scope.tag
                found[j, k] = found[k, j] = dense(y._parts[3 if second else 1]) if mine else 0
    if scope.faults or scope.caveats:
        _report(scope, x, y, None if method == "paper" else lambda: Tape(f, x))
    entries = [found[j, k] for j in range(n) for k in (range(n) if square else [j])]
    if shape_of(y):
        result = np.stack([unpack(broadcast(entry, shape_of(y))) for entry in entries], -1)
        result = result.reshape(*shape_of(y), n, n) if square else result
    else:
        result = np.array(entries).reshape((n, n) if square else n)
    result = nan_where_undefined(y, unwrap(result))
    if not holds_anywhere(is_undefined(result)):
        return result
    adjoint = Adjoint(f, x)
    if along:
        exact = adjoint.hvp(direction)
    else:
        exact = adjoint.hessian() if second else adjoint.jacobian(by_rows=False)
    return _mend(result, lambda k: take(exact, k))


def _report(
    scope: Scope, x: Num, y: Num, record: Callable[[], Tape] | None, order: int = 2
) -> None:
    """Be loud about the trouble that reached the result. A recording tells which kinks did."""
    caveats = settle_range(set(scope.caveats), x)
    if scope.faults and holds_anywhere(is_undefined(y)):
        raise DomainError(scope.faults[0])
    if caveats and record:
        tape = record()
        tape.report(tape.live(), order=order)
    for message in () if record else caveats:
        warn(message)
