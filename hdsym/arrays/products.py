"""Products of arrays, all by way of one matrix product, and the polynomials made with them."""

from __future__ import annotations

import functools
import math
import string
from typing import Any

import numpy as np

from hdsym.arrays import primitives
from hdsym.arrays.dispatch import implements, lift, ndim, shape
from hdsym.arrays.handle import array, unwrap, wrap
from hdsym.arrays.moving import concatenate, moved, stack
from hdsym.arrays.reductions import scattered, tied, total
from hdsym.arrays.storage import kind_of
from hdsym.arrays.ufuncs import concrete, conjugate, where
from hdsym.errors import UnsupportedError
from hdsym.fields import Box, Num, together
from hdsym.numbers.scope import CLOSE_CALLS
from hdsym.rules.piecewise import maximum, minimum


def _reshaped(a: Num, *new: int) -> Num:
    return moved(a, lambda p: p.reshape(new))


@implements("matmul", "linalg.matmul")
def matmul(a: Num, b: Num) -> Num:
    """`a @ b`"""
    if hasattr(b, "tocoo"):
        return _times_sparse(lift(a), b.tocoo())
    left, right = shape(a), shape(b)
    if not left or not right or left[-1] != right[max(len(right) - 2, 0)]:
        raise ValueError(f"matmul: the shapes {left} and {right} do not fit")
    stacked = np.broadcast_shapes(left[:-2], right[:-2])
    matrices = [_matrix(a, (1, *left)), _matrix(b, (*right, 1))]
    full = [primitives.broadcast(m, stacked + shape(m)[-2:]) for m in matrices]
    result = wrap(primitives.matmul(*full))
    return _reshaped(result, *stacked, *left[-2:-1], *(right[-1:] if len(right) > 1 else ()))


def _times_sparse(a: Num, b: Any) -> Num:
    """For one of SciPy's sparse matrices, at the cost of its stored entries."""
    if len(b.shape) != 2 or shape(a)[-1:] != b.shape[:1]:
        raise ValueError(f"matmul: the shapes {shape(a)} and {b.shape} do not fit")
    terms = a[..., b.row] * b.data.astype(np.result_type(b.data, np.int64))
    return scattered(terms, (*a.shape[:-1], b.shape[1]), (..., b.col))


def _matrix(a: Num, if_vector: tuple[int, ...]) -> Num:
    data = unwrap(a)
    if len(if_vector) > 2:
        return data
    return (
        unwrap(_reshaped(wrap(data), *if_vector))
        if isinstance(data, Box)
        else data.reshape(if_vector)
    )


@implements("tensordot", "linalg.tensordot")
def _tensordot(a: Num, b: Num, axes: Any = 2) -> Num:
    pair = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    (inner_a, inner_b), left, right = (
        (np.ravel(k).astype(int).tolist() for k in pair),
        shape(a),
        shape(b),
    )
    if [left[k] for k in inner_a] != [right[k] for k in inner_b]:
        raise ValueError(f"the shapes {left} and {right} do not fit along the axes {axes}")
    size, count = math.prod(left[k] for k in inner_a), len(inner_a)
    a = moved(a, lambda p: np.moveaxis(p, inner_a, range(-count, 0)))
    b = moved(b, lambda p: np.moveaxis(p, inner_b, range(count)))
    outer_a, outer_b = shape(a)[: len(left) - count], shape(b)[count:]
    flat = matmul(_reshaped(a, math.prod(outer_a), size), _reshaped(b, size, math.prod(outer_b)))
    return _reshaped(flat, *outer_a, *outer_b)


@implements("dot")
def _dot(a: Num, b: Num) -> Num:
    if not ndim(a) or not ndim(b):
        return lift(a) * lift(b)
    return matmul(a, b) if ndim(b) <= 2 else _tensordot(a, b, (-1, -2))


@implements("inner")
def _inner(a: Num, b: Num) -> Num:
    return _tensordot(a, b, (-1, -1)) if ndim(a) and ndim(b) else lift(a) * lift(b)


@implements("linalg.outer")
def _outer_of_vectors(a: Num, b: Num) -> Num:
    if (ndim(a), ndim(b)) != (1, 1):
        raise ValueError("linalg.outer takes two vectors")
    return _outer(a, b)


@implements("outer")
def _outer(a: Num, b: Num) -> Num:
    return _reshaped(a, -1, 1) * _reshaped(b, 1, -1)


implements("vdot")(lambda a, b: matmul(_reshaped(conjugate(a), -1), _reshaped(b, -1)))


@implements("vecdot", "linalg.vecdot")
def _vecdot(a: Num, b: Num, *, axis: int = -1) -> Num:
    a, b = (np.moveaxis(lift(v), axis, -1) for v in (a, b))  # each counts its own axes
    if a.shape[-1] != b.shape[-1]:
        raise ValueError(f"vecdot: vectors of lengths {a.shape[-1]} and {b.shape[-1]} do not fit")
    return total(conjugate(a) * b, -1)


implements("matvec")(lambda a, b: _vecdot(conjugate(lift(a)[..., :, :]), lift(b)[..., None, :]))


@implements("linalg.multi_dot")
def _multi_dot(arrays: Any) -> Num:
    ends, middle = ({ndim(a) for a in part} for part in ([arrays[0], arrays[-1]], arrays[1:-1]))
    if len(arrays) < 2 or middle and (middle != {2} or not ends <= {1, 2}):
        raise ValueError("multi_dot takes two arrays or more, with matrices in the middle")
    # Products of truth values are logical ones, so NumPy's choice of an order matters.
    CLOSE_CALLS.oddities += sum(kind_of(unwrap(a)) == "b" for a in arrays) > 1
    return functools.reduce(_dot, arrays)


@implements("linalg.cross")
def _cross_in_space(a: Num, b: Num, *, axis: int = -1) -> Num:
    if shape(a)[axis] != 3:
        raise ValueError("cross takes vectors of length 3")
    return _cross(a, b, axis=axis)


@implements("kron")
def _kron(a: Num, b: Num) -> Num:
    ones_a, ones_b = np.ones(shape(a), int), np.ones(shape(b), int)
    return moved(a, lambda p: np.kron(p, ones_b)) * moved(b, lambda p: np.kron(ones_a, p))


@implements("cross")
def _cross(a: Num, b: Num, *, axis: int = -1) -> Num:
    a, b = (np.moveaxis(lift(v), axis, -1) for v in (a, b))
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    if {a.shape[-1], b.shape[-1]} == {2, 3}:
        raise UnsupportedError("numpy.cross of a 2-vector and a 3-vector: append a 0 to the first")
    if not a.shape[-1] == b.shape[-1] == 3:
        raise ValueError("cross takes vectors of length 3")
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return np.moveaxis(a[..., ahead] * b[..., behind] - a[..., behind] * b[..., ahead], -1, axis)


def _subscripts(text: str, operands: tuple[Num, ...]) -> tuple[list[str], str]:
    """The letters of each operand and of the result, with `...` spelt out."""
    inputs, arrow, output = text.replace(" ", "").partition("->")
    spare = "".join(c for c in string.ascii_letters if c not in text)
    terms = inputs.split(",")
    counts = [
        ndim(x) - len(t) + 3 if "..." in t else 0 for t, x in zip(terms, operands, strict=True)
    ]
    dots = spare[: max(counts)]
    if not arrow:
        output = "..." + "".join(sorted(c for c in inputs if c.isalpha() and inputs.count(c) == 1))
    terms = [t.replace("...", dots[len(dots) - n :]) for t, n in zip(terms, counts, strict=True)]
    return terms, output.replace("...", dots)


@implements("einsum")
def _einsum(subscripts: str, *operands: Num, optimize: Any = False) -> Num:
    if not isinstance(subscripts, str):
        raise UnsupportedError("hdsym differentiates numpy.einsum with a string of subscripts only")
    np.einsum(
        subscripts, *(np.zeros(np.minimum(shape(x), 2).astype(int)) for x in operands)
    )  # its errors
    terms, output = _subscripts(subscripts, operands)
    if len(terms) == 1 and set(terms[0]) == set(output):  # for which NumPy gives a view
        return moved(operands[0], lambda p: np.einsum(subscripts, p))
    sizes: dict[str, int] = {}
    for term, x in zip(terms, operands, strict=True):
        if len(term) != ndim(x):
            raise ValueError(f"einsum: {term!r} does not fit an operand of shape {shape(x)}")
        for letter, size in zip(term, shape(x), strict=True):
            (sizes[letter],) = np.broadcast_shapes(sizes.get(letter, 1), size)

    def arranged(x: Num, term: str, *groups: str) -> Num:
        """`x` with one axis for each group of letters; other letters are summed over."""
        wanted = "".join(groups)
        order = wanted + "".join(dict.fromkeys(c for c in term if c not in wanted))
        full = [sizes[c] for c in term]
        x = moved(x, lambda p: np.einsum(f"{term}->{order}", np.broadcast_to(p, full)))
        x = total(x, tuple(range(len(wanted), len(order)))) if order != wanted else x
        return _reshaped(x, *(math.prod(sizes[c] for c in group) for group in groups))

    # NumPy gives all operands one type first, so that truth values add up as numbers.
    operands = tuple(x if isinstance(unwrap(x), Box) else unwrap(x) + np.int64(0) for x in operands)
    result, letters = operands[0], terms[0]
    for k, (x, term) in enumerate(zip(operands[1:], terms[1:], strict=True)):
        later = output + "".join(terms[k + 2 :])
        batch, rows, inner, columns = (
            "".join(c for c in sizes if (c in letters, c in term, c in later) == kind)
            for kind in [
                (True, True, True),
                (True, False, True),
                (True, True, False),
                (False, True, True),
            ]
        )
        result = matmul(
            arranged(result, letters, batch, rows, inner), arranged(x, term, batch, inner, columns)
        )
        letters = batch + rows + columns
        result = _reshaped(result, *(sizes[c] for c in letters))
    return arranged(result, letters, *output)


@implements("convolve")
def _convolve(a: Num, v: Num, mode: str = "full") -> Num:
    a, v = sorted((np.atleast_1d(lift(a)), np.atleast_1d(lift(v))), key=len, reverse=True)
    if a.ndim > 1 or v.ndim > 1 or mode not in ("full", "same", "valid"):
        raise ValueError("convolve takes two vectors, and the mode full, same or valid")
    margin = np.zeros(len(v) - 1, int)
    full = (
        np.lib.stride_tricks.sliding_window_view(concatenate([margin, a, margin]), len(v)) @ v[::-1]
    )
    start = {"full": 0, "same": (len(v) - 1) // 2, "valid": len(v) - 1}[mode]
    return full[start : start + len(a)] if mode == "same" else full[start : len(full) - start]


@implements("correlate")
def _correlate(a: Num, v: Num, mode: str = "valid") -> Num:
    if shape(a) < shape(v):
        return conjugate(_correlate(v, a, mode))[::-1]
    return _convolve(a, conjugate(v)[::-1], mode)


@implements("polyval")
def _polyval(p: Num, x: Num) -> Num:
    result: Num = np.zeros(shape(x), int) if ndim(x) else 0
    for coefficient in lift(p)[:]:
        result = result * lift(x) + coefficient
    return result


@implements("vander")
def _vander(x: Num, N: int | None = None, increasing: bool = False) -> Num:
    powers = range(len(x) if N is None else N)
    return stack([x**k for k in (powers if increasing else reversed(powers))], -1)


@implements("linspace")
def _linspace(start: Num, stop: Num, num: int = 50, endpoint: bool = True) -> Num:
    start, stop = lift(start), lift(stop)
    steps = np.arange(num).reshape(-1, *[1] * max(ndim(start), ndim(stop)))
    points = start + steps * ((stop - start) / max(num - endpoint, 1))  # rounded as NumPy's are
    return where(steps == num - 1, stop, points) if endpoint and num > 1 else points


@implements("interp")
def _interp(x: Num, xp: Num, fp: Num) -> Num:
    # As `array` makes them, since differences of small integers would wrap around.
    x, xp, fp = map(array, together([unwrap(x), unwrap(xp), unwrap(fp)]))
    if ndim(xp) != 1 or shape(xp) != shape(fp):
        raise ValueError("xp and fp must be vectors of one length")
    if len(xp) == 1:
        return fp[0] + np.zeros(shape(x), int)
    if np.any(np.diff(concrete(xp)) < 0):
        raise UnsupportedError("numpy.interp needs an xp that increases: sort xp and fp together")
    before = np.asarray(concrete(x) < concrete(xp[0]), bool)
    after = np.asarray(concrete(x) > concrete(xp[-1]), bool)
    x = minimum(maximum(x, xp[0]), xp[-1])
    k = np.clip(np.searchsorted(concrete(xp), concrete(x), "right") - 1, 0, len(xp) - 2)
    offset, width = x - xp[k], xp[k + 1] - xp[k]
    on_knot, is_jump = (concrete(offset) == 0) & (k > 0), np.equal(concrete(width), 0)
    slope = (fp[k + 1] - fp[k]) / where(is_jump, 1, width)
    inside = fp[k] + tied(offset, 1 + (on_knot & ~before & ~is_jump)) * slope
    return where(before, fp[0], where(is_jump | after, fp[-1], inside))
