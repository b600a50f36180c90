"""An ndarray's methods, and those by which ufuncs reach the scalars in an object array."""

from __future__ import annotations

from typing import Any

import numpy as np

from hdsym.arrays.dispatch import UFUNCS, call_function, call_ufunc
from hdsym.arrays.handle import array
from hdsym.arrays.moving import moved, moving
from hdsym.fields import Formula, Num
from hdsym.numbers.number import Number


def _like_function(name: str) -> Formula:
    return lambda *args, **options: call_function(getattr(np, name), args, options)


def _like_ufunc(name: str) -> Formula:
    return lambda *args: UFUNCS[name](*args)


def _moving(name: str) -> Formula:
    return moving(name, lambda p, *args, **options: getattr(p, name)(*args, **options))


def _astype(a: Num, dtype: Any, copy: bool = True) -> Num:
    if np.dtype(dtype) == complex:
        return a + 0j
    if np.dtype(dtype) not in (np.dtype(float), np.dtype(object)):
        return np.asarray(a, dtype)
    if np.dtype(dtype) == float and np.iscomplexobj(a):
        return a.real
    return array(a) if copy else a


def install() -> None:
    """Put the methods on every number."""
    methods: dict[str, Any] = {
        "__array_ufunc__": call_ufunc,
        "__array_function__": lambda self, function, types, *call: call_function(function, *call),
        "astype": _astype,
        "copy": lambda a, order="C": np.copy(a, order),
        "conj": lambda a: a.conjugate(),
        "item": lambda a, *index: moved(a, lambda p: p.item(*index)),
        "T": property(_moving("transpose")),
        "mT": property(np.matrix_transpose),
    }
    for name in "reshape ravel flatten transpose swapaxes squeeze repeat take diagonal".split():
        methods[name] = _moving(name)
    for name in (
        "sum prod mean var std max min cumsum cumprod trace dot clip round "
        "argmax argmin argsort any all nonzero"
    ).split():
        methods[name] = _like_function(name)
    for name in UFUNCS:
        ufunc = getattr(np, name, None)
        if isinstance(ufunc, np.ufunc) and ufunc.signature is None and name != "conjugate":
            methods[name] = _like_ufunc(name)
    for name, method in methods.items():
        setattr(Number, name, method)
