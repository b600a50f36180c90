"""Elementwise functions: the rules under NumPy's and SciPy's names, and what is made of them."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from hdsym.arrays.dispatch import FUNCTIONS, UFUNCS, implements, lift, ndim, shape, store
from hdsym.arrays.handle import laid_out_like, unwrap, wrap
from hdsym.arrays.primitives import broadcast
from hdsym.errors import BranchError
from hdsym.fields import (
    FLOATS,
    STEPS,
    Box,
    Condition,
    Formula,
    Num,
    as_objects,
    compare,
    elementwise,
    field_of,
    is_objects,
    is_undefined,
    order_of,
    shape_of,
    together,
    top_box,
    value_of,
)
from hdsym.fields.floats import NUMPY_NAMES, PARTS
from hdsym.numbers.loops import after_isclose
from hdsym.numbers.number import Number, ordered
from hdsym.numbers.scope import CLOSE_CALLS, note_closeness
from hdsym.rules import SHIPPED
from hdsym.rules.arithmetic import divide, log, log1p, multiply, power
from hdsym.rules.branches import is_real, like, pi
from hdsym.rules.elementary import sin, sinc
from hdsym.rules.linear import select
from hdsym.rules.piecewise import absolute, floor, floor_divide, maximum, minimum, mod, real, sign
from hdsym.rules.special import gamma, iv, jv, logaddexp, xlogy


def where(condition: Any, a: Num, b: Num) -> Num:
    """`a` where the condition holds, else `b`. The branch not taken has no effect, even a NaN.

    On symbols this gives a `Piecewise`, where an `if` would have to choose.

    >>> x = sympy.Symbol("x", real=True)
    >>> hd.derivative(lambda x: hd.where(x > 0, x**2, 0), x)
    Piecewise((2*x, x > 0), (0, True))
    """
    tracked = top_box((condition, a, b)) is not None
    if isinstance(condition, Number):
        condition = condition != 0
    if (
        isinstance(condition, list | tuple)
        or hasattr(condition, "__array__")
        and np.ndim(condition)
    ):
        condition = np.array(unwrap(condition))
    if not (tracked or any(map(is_objects, (a, b)))) and not shape_of(condition):
        return select(condition, a, b)
    data = together([unwrap(a), unwrap(b)])
    full = np.broadcast_shapes(shape_of(condition), *map(shape_of, data))
    if full:
        mask = as_objects(condition) if isinstance(condition, Condition) else condition
        condition = np.broadcast_to(mask, full)
    elif isinstance(condition, np.ndarray):
        condition = condition[()]
    result = select(condition, *(broadcast(d, full) for d in data))
    if not (tracked or isinstance(result, Box)):
        return result
    return laid_out_like([condition, a, b], wrap(result))


@implements("where")
def _where(condition: Any, *branches: Num) -> Num:
    return where(condition, *branches) if branches else np.nonzero(condition)


@implements("select")
def _select(condlist: Any, choicelist: Any, default: Num = 0) -> Num:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@implements("piecewise")
def _piecewise(x: Num, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Num:
    listed = isinstance(condlist, list | tuple) or ndim(condlist) > 0
    conditions = list(condlist) if listed and (ndim(condlist[0]) or not ndim(x)) else [condlist]
    if len(funclist) - len(conditions) not in (0, 1):
        raise ValueError(
            f"with {len(conditions)} condition(s), that many functions or one more are expected"
        )
    if any(isinstance(c, Condition) for mask in conditions for c in np.ravel(mask)):
        pieces = [_alone(f, x, args, options) if callable(f) else f for f in funclist]
        default = pieces.pop() if len(pieces) > len(conditions) else 0
        return _select(conditions[::-1], pieces[::-1], default)  # here the last condition wins
    masks, result = np.array(conditions, bool), np.zeros_like(np.atleast_1d(x))
    for mask, f in zip([*masks, ~np.any(masks, 0)], funclist, strict=False):
        mask = mask if ndim(x) else np.reshape(mask, 1)
        if mask.any():
            result[mask] = f(np.atleast_1d(x)[mask], *args, **options) if callable(f) else f
    return result if ndim(x) else result[0]


def _alone(f: Formula, x: Num, args: Any, options: Any) -> Num:
    """A piece of `piecewise` where it is not known which entries it gets: it must not mix them."""

    def values(entries: Num) -> Num:
        return lift(f(entries, *args, **options)) + np.zeros_like(entries)

    whole = values(flat := np.ravel(x))
    for k in range(x.size) if x.size > 1 else ():
        if value_of(whole[k]) != value_of(values(flat[k : k + 1])[0]):
            raise BranchError
    return np.reshape(whole, x.shape)


@implements("clip")
def _clip(
    a: Num,
    a_min: Num = None,
    a_max: Num = None,
    out: Any = None,
    *,
    min: Num = None,
    max: Num = None,
) -> Num:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    a = +a if low is None else maximum(a, low)
    a = a if high is None else minimum(a, high)
    return a if out is None else store(out, ..., a)


def concrete(x: Num) -> Any:
    """The values of `x`, for code that must look at them, as a sort does."""
    values = value_of(unwrap(x))
    if field_of(values).symbolic and not all(
        getattr(v, "is_number", False) for v in np.ravel(values)
    ):
        raise BranchError
    return values


def _on_values(function: Formula) -> Formula:
    def on_values(*args: Any, **options: Any) -> Any:
        def plain(x: Any) -> Any:
            return concrete(x) if isinstance(x, Box) else x

        return function(*map(plain, args), **{key: plain(x) for key, x in options.items()})

    return on_values


def _testing_for_zero(function: Formula) -> Formula:
    """These compare with 0 as `!=` does, and warn if that may decide the result."""

    def test(a: Num, *args: Any, **options: Any) -> Any:
        result = _on_values(function)(a, *args, **options)
        if isinstance(a, Number) and not (function is np.any and np.all(result)):
            a._note_tie(concrete(a) == 0)
        return result

    return test


def _closeness(function: Formula) -> Formula:
    def test(a: Num, b: Num, *args: Any, **options: Any) -> Any:
        result = _on_values(function)(a, b, *args, **options)
        if function is np.array_equal:
            top_box((a, b))._note_tie(result and a is not b)  # type: ignore[union-attr]
        else:
            note_closeness(concrete(a), concrete(b), result)
            # A whole array that is exactly a constant one: that is how a cache is looked up.
            if shape(a) == shape(b) != () and isinstance(a, Box) != isinstance(b, Box):
                top_box((a, b))._note_tie(np.array_equal(concrete(a), concrete(b)))  # type: ignore[union-attr]
            after_isclose(result)
        return result

    return test


def _is_nan(x: Num) -> Any:
    return compare("ne", x, x) if field_of(x) is STEPS else is_undefined(x)


def _size_is(relation: str) -> Formula:
    return lambda x: compare(
        relation, abs(value_of(x)) if field_of(x) is FLOATS else absolute(value_of(x)), np.inf
    )


def _guarding(test: Formula, usual: bool) -> Formula:
    """Code that looks for a NaN or an infinity may put a constant in its place."""

    def guard(x: Num) -> Any:
        found = test(x)
        if field_of(x) is FLOATS:
            CLOSE_CALLS.count += bool(np.any(found != usual))
        return found

    return guard


def _trunc(x: Num) -> Num:
    return where(x < 0, -floor(-x), floor(x))


def _jump_at_zero(x: Num) -> Num:
    """0, with the warning that `sign` gives at its jump."""
    return 0 * sign(x) if isinstance(unwrap(x), Box) else 0


def _divergence(x: Num, y: Num) -> Num:
    both_zero = compare("eq", x, 0) & compare("eq", y, 0)
    return where((x < 0) | (y < 0), np.inf, xlogy(x, x / where(both_zero, 1, y)))


def sin_pi(x: Num) -> Num:
    """sin πx, with all its digits beside a whole x."""
    whole = floor(value_of(x) + 0.5)
    return (1 - 2 * mod(whole, 2)) * sin(pi(x) * (x - whole))


def _reciprocal_gamma(x: Num) -> Num:
    """By reflection on the side of the poles of Γ, where this is smooth."""
    field = field_of(x)
    if not (field.rounds or field.name == "mpmath"):
        return 1 / gamma(x)
    if not is_real(x):
        whole = minimum(floor(value_of(x).real + 0.5), 0)
        near = compare("lt", abs(value_of(x) - whole), 0.5)
        at, whole = where(near, x, 0.5), where(near, whole, 0)
        reflected = gamma(1 - at) * (1 - 2 * mod(whole, 2)) * sin(pi(x) * (at - whole)) / pi(x)
        return where(near, reflected, 1 / gamma(where(near, 1, x)))
    # High derivatives feel the poles from afar, so Γ(x + 1) = x·Γ(x) moves away from them.
    reach = order if (order := order_of(x)) > 4 else 0
    left = compare("lt", value_of(x), 0.5 - reach)
    at, right = where(left, x, 0), where(left, 1, x)
    near = compare("lt", value_of(right), reach) if reach else False
    factors: Num = 1
    for _ in range(2 * reach):
        factors, right = factors * where(near, right, 1), right + where(near, 1, 0)
    return where(left, gamma(1 - at) * sin_pi(at) / pi(x), factors / gamma(right))


def _as_numpy_tells(function: Formula) -> Formula:
    return lambda *args: np.bool_(truth) if type(truth := function(*args)) is bool else truth


def _entropy(x: Num) -> Num:
    return where(x < 0, -np.inf, -xlogy(x, x))


def _negative(x: Num) -> Any:
    values = value_of(x)
    return (
        np.signbit(np.asarray(values, float))
        if field_of(values) is FLOATS
        else compare("lt", values, 0)
    )


def conjugate(x: Num) -> Num:
    x = lift(x)
    return (
        copy.copy(x.conjugate())
        if isinstance(x, Number)
        else np.conjugate(x)
        if field_of(x).rounds
        else real(x)
    )


def lifted(function: Formula) -> Formula:
    return lambda *args: function(*together([lift(a) for a in args]))


def _all_parts_of(name: str) -> Formula:
    rules = [SHIPPED[ours] for ours, (theirs, _) in PARTS.items() if theirs == name]
    return lambda x: tuple(rule(x) for rule in rules)


_COMPOSED: dict[str, Formula] = {
    "positive": lambda x: multiply(x, 1),
    "square": lambda x: power(x, 2),
    "reciprocal": lambda x: divide(1, x),
    "floor_divide": floor_divide,
    "divmod": lambda x, y: (floor_divide(x, y), mod(x, y)),
    "trunc": _trunc,
    "fmod": lambda x, y: where(compare("lt", x, 0), -mod(-x, absolute(y)), mod(x, absolute(y))),
    "copysign": lambda x, y: where(_negative(y), -absolute(x), absolute(x)) + _jump_at_zero(y),
    "heaviside": lambda x, h: where(compare("eq", x, 0), h + _jump_at_zero(x), (1 + sign(x)) / 2),
    "fmax": lambda x, y: where(_is_nan(x), y, where(_is_nan(y), x, maximum(x, y))),
    "fmin": lambda x, y: where(_is_nan(x), y, where(_is_nan(y), x, minimum(x, y))),
    "deg2rad": lambda x: x * (pi(x) / 180),
    "rad2deg": lambda x: x * (180 / pi(x)),
    "logaddexp2": lambda x, y: (
        logaddexp(x * log(like(x, 2)), y * log(like(x, 2))) / log(like(x, 2))
    ),
    "exp10": lambda x: power(10, x),
    "log_expit": lambda x: -logaddexp(0, -x),
    "xlog1py": lambda x, y: SHIPPED["times"](x, log1p(y)),
    "entr": _entropy,
    "rel_entr": _divergence,
    "kl_div": lambda x, y: _divergence(x, y) - x + y,
    "rgamma": _reciprocal_gamma,
    "j0": lambda x: jv(0, x),
    "j1": lambda x: jv(1, x),
    "i0": lambda x: iv(0, x),
    "i1": lambda x: iv(1, x),
    "y0": lambda x: SHIPPED["yv"](0, x),
    "y1": lambda x: SHIPPED["yv"](1, x),
    "k0": lambda x: SHIPPED["kv"](0, x),
    "k1": lambda x: SHIPPED["kv"](1, x),
    "yn": lambda n, x: SHIPPED["yv"](_trunc(n), x),
    "kn": lambda n, x: SHIPPED["kv"](_trunc(n), x),
    **{name: _all_parts_of(name) for name in ("sici", "shichi", "fresnel", "airy")},
    "isnan": _guarding(_is_nan, usual=False),
    "isinf": _guarding(_size_is("eq"), usual=False),
    "isfinite": _guarding(_size_is("lt"), usual=True),
    "signbit": _negative,
}
_ALIASES = {
    "absolute": "abs",
    "fabs": "abs",
    "remainder": "mod",
    "float_power": "power",
    "psi": "digamma",
    "_zeta": "hurwitz_zeta",
    "radians": "deg2rad",
    "degrees": "rad2deg",
}
_RELATIONS = {"less": "lt", "less_equal": "le", "greater": "gt", "greater_equal": "ge"}


def _relation(name: str) -> Callable[[Num, Num], Any]:
    return lambda a, b: ordered(name, unwrap(a), unwrap(b))


def _equality(method: str) -> Callable[[Num, Num], Any]:
    return lambda a, b: getattr(a, method)(b) if isinstance(a, Box) else getattr(b, method)(a)


UFUNCS.update(
    {NUMPY_NAMES.get(n, n): rule for n, rule in SHIPPED.items() if n not in ("times", "real")}
)
UFUNCS.update({name: lifted(function) for name, function in _COMPOSED.items()})
UFUNCS.update(conjugate=conjugate, abs=lambda x: abs(x) if isinstance(x, Number) else absolute(x))
UFUNCS.update({alias: UFUNCS[name] for alias, name in _ALIASES.items()})
UFUNCS.update({name: _relation(relation) for name, relation in _RELATIONS.items()})
UFUNCS.update(equal=_equality("__eq__"), not_equal=_equality("__ne__"))

for _name in (*_RELATIONS, "equal", "not_equal", "isnan", "isinf", "isfinite"):
    UFUNCS[_name] = _as_numpy_tells(UFUNCS[_name])

implements("sinc")(sinc)
implements("i0")(UFUNCS["i0"])
implements("fix")(_trunc)
implements("real")(lambda val: val.real)
implements("real_if_close")(
    lambda a, tol=100: (
        a if np.iscomplexobj(a) and np.iscomplexobj(np.real_if_close(concrete(a), tol)) else a.real
    )
)
implements("imag")(lambda val: val.imag)
implements("round", "around")(lambda a, decimals=0: round(a, decimals))
implements("shape")(shape)
implements("ndim")(lambda a: a.ndim)
implements("size")(lambda a, axis=None: a.size if axis is None else a.shape[axis])
implements("iscomplexobj")(
    lambda x: bool(np.any(elementwise(field_of(x).is_complex, [value_of(x)])))
)
implements("isreal")(lambda x: x.imag == 0 if np.iscomplexobj(x) else np.full(x.shape, True)[()])
implements("isrealobj")(lambda x: not FUNCTIONS[np.iscomplexobj](x))

# These results are locally constant, so they need no derivative.
for _name in "argmax argmin argsort argpartition searchsorted digitize".split():
    implements(_name)(_on_values(getattr(np, _name)))
for _name in "any all nonzero flatnonzero argwhere count_nonzero".split():
    implements(_name)(_testing_for_zero(getattr(np, _name)))
for _name in ("isclose", "allclose", "array_equal"):
    implements(_name)(_closeness(getattr(np, _name)))
