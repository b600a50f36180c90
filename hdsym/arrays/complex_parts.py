"""Complex values on the way from real inputs: their parts, and the Fourier transform."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from hdsym.arrays.dispatch import UFUNCS, implements, lift
from hdsym.arrays.handle import unwrap, wrap
from hdsym.arrays.moving import moved
from hdsym.arrays.primitives import Fourier
from hdsym.errors import UnsupportedError
from hdsym.fields import FLOATS, Num, field_of
from hdsym.rules.elementary import atan2


@implements("angle")
def _angle(z: Num, deg: bool = False) -> Num:
    angle = atan2(z.imag, z.real)
    return UFUNCS["rad2deg"](angle) if deg else angle


def _fitted(a: Num, n: int | None, axis: int) -> Num:
    """The axis last, and cut or filled with zeros to the length n."""
    a = np.moveaxis(lift(a), axis, -1)
    if (n := a.shape[-1] if n is None else n) < 1:
        raise ValueError(f"Invalid number of FFT data points ({n}) specified.")
    return np.pad(a[..., :n], [(0, 0)] * (a.ndim - 1) + [(0, max(n - a.shape[-1], 0))])


def _transform(
    inverse: bool, a: Num, n: int | None = None, axis: int = -1, norm: Any = None
) -> Num:
    if field_of(unwrap(a)) is not FLOATS:
        raise UnsupportedError("numpy.fft needs floats")
    if norm not in (None, "backward", "ortho", "forward"):
        raise ValueError(f"Invalid norm value {norm}")
    a = _fitted(a, n, axis)
    y, n = wrap(Fourier(a.shape)(unwrap(a))), a.shape[-1]
    y = y[..., -np.arange(n)] if inverse else y
    scale = n**0.5 if norm == "ortho" else n if inverse != (norm == "forward") else 1
    return np.moveaxis(y / scale, -1, axis)


_fft = implements("fft.fft")(functools.partial(_transform, False))
_ifft = implements("fft.ifft")(functools.partial(_transform, True))


@implements("fft.rfft")
def _rfft(a: Num, n: int | None = None, axis: int = -1, norm: Any = None) -> Num:
    if np.iscomplexobj(a):
        raise TypeError("rfft takes real numbers")
    y = _fft(a, n, axis, norm)
    return np.take(y, np.arange(y.shape[axis] // 2 + 1), axis)


@implements("fft.irfft")
def _irfft(a: Num, n: int | None = None, axis: int = -1, norm: Any = None) -> Num:
    n = 2 * (np.shape(a)[axis] - 1) if n is None else n
    half = _fitted(a, n // 2 + 1, axis)
    # Each frequency but the first and the middle one stands for its mirror image too.
    weights = np.where((np.arange(n // 2 + 1) * 2 % max(n, 1)) == 0, 1, 2)
    return np.moveaxis(_ifft(half * weights, n, -1, norm).real, -1, axis)


def _along_axes(
    name: str, default: Any, a: Num, s: Any = None, axes: Any = (), norm: Any = None
) -> Num:
    axes = default if isinstance(axes, tuple) and not axes else axes
    axes = range(-(np.ndim(a) if s is None else len(s)), 0) if axes is None else axes
    steps = list(zip([None] * len(axes) if s is None else s, axes, strict=True))
    if not steps and "r" not in name:
        return a
    own, others = getattr(np.fft, name), np.fft.ifft if name[0] == "i" else np.fft.fft
    order = [*((others, step) for step in steps[:-1]), (own, steps[-1])]
    for transform, (n, axis) in order if name == "irfft" else order[::-1]:
        a = transform(a, None if n == -1 else n, normalize_axis_index(axis, np.ndim(a)), norm)
    return a


for _name in ("fft", "ifft", "rfft", "irfft"):
    implements(f"fft.{_name}2")(functools.partial(_along_axes, _name, (-2, -1)))
    implements(f"fft.{_name}n")(functools.partial(_along_axes, _name, None))
implements("fft.fftshift")(lambda x, axes=None: moved(x, lambda p: np.fft.fftshift(p, axes)))
implements("fft.ifftshift")(lambda x, axes=None: moved(x, lambda p: np.fft.ifftshift(p, axes)))
