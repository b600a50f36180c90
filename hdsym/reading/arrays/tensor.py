"""What array code is run on: a grid that acts as a NumPy array does, views and writes included."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from hdsym.arrays.handle import is_transposed
from hdsym.errors import is_users
from hdsym.fields import Condition
from hdsym.kernel.terms import FALSE, ONE, TRUE, Term, symbol
from hdsym.reading import Unreadable, building
from hdsym.reading.arrays import algebra, choices, grid, slices
from hdsym.reading.arrays.grid import Dims, Grid, needs_numbers
from hdsym.reading.field import CONTEXT, TERMS, as_term
from hdsym.reading.traced import Traced, stop, user_asks_type

FUNCTIONS: dict[Any, Callable[..., Any]] = {}
"""Our meaning for NumPy's functions; `functions.py` fills it."""
IS_NUMPYS = building.relation("eq", symbol("whether an array is NumPy's own"), ONE)
"""A test of an array's type is followed both ways, since the drivers pass arrays of their own."""
_ON_TRUTHS: dict[Any, Any] = {
    **dict.fromkeys([np.add, np.maximum], np.logical_or),
    **dict.fromkeys([np.multiply, np.minimum], np.logical_and),
    **{relation: relation for relation in (np.equal, np.not_equal)},
}
_OTHERWISE_ON_TRUTHS = """dot vdot inner outer tensordot einsum kron convolve correlate
    matrix_power cross max min amax amin tril triu diag pad clip full_like""".split()
_METHODS = """sum prod mean var std max min cumsum cumprod trace dot any all clip swapaxes squeeze
    ravel repeat take diagonal round copy argmax argmin argsort"""


def term_of(x: Any) -> Term:
    if isinstance(x, bool | np.bool_):
        return TRUE if x else FALSE
    return x.truth if isinstance(x, Condition) else as_term(x)


def scalar_of(t: Term) -> Any:
    """One entry, in the form that scalar code is traced on."""
    return TERMS.condition(t) if building.is_condition(t) else Traced(t)


def as_grid(x: Any) -> Grid:
    if isinstance(x, Tensor):
        return x.grid
    if isinstance(x, list | tuple) and x:
        rows = list(map(as_grid, x))
        if any(row.dims != rows[0].dims for row in rows):
            raise ValueError("the rows of an array must have one shape")
        return Grid.of((len(rows), *rows[0].dims), lambda place: rows[place[0]][place[1:]])
    if isinstance(x, np.ndarray | list | tuple):
        array = np.asarray(x)
        return Grid.of(array.shape, lambda place: as_grid(array[place])[()])
    return Grid.of((), lambda place: term_of(x))


def as_dims(shape: Any) -> Dims:
    """A shape that the user's code has passed."""

    def factors(t: Term) -> list[Term]:
        return [u for a in t.args for u in factors(a)] if t.op == "mul" else [t] * (t is not ONE)

    def size(n: Any) -> Any:
        t = n.grid[()] if isinstance(n, Tensor) and not n.ndim else ONE
        if t.op in ("add", "call") and (names := [s for s in t.symbols if s.data.integer]):
            for cut in range(1, 9):  # the size of a slice, or n - 1 as the user writes it
                if t is grid.shortened(names[0], cut) or cut == 1 and t is names[0] - 1:
                    return grid.shortened(names[0], cut)
        named = factors(t) and all(u.op == "symbol" and u.data.integer for u in factors(t))
        return grid.joined(factors(t)) if named else n.__index__()

    return tuple(map(size, shape if isinstance(shape, list | tuple) else [shape]))


def elementwise(function: Callable[..., Any], *args: Any) -> Tensor:
    def entry(*terms: Term) -> Term:
        return term_of(function(*map(scalar_of, terms)))

    return Tensor(grid.mapped(entry, *map(as_grid, args)))


class Tensor(NDArrayOperatorsMixin):
    __array_priority__ = 100.0
    __hash__ = None  # type: ignore[assignment]
    _was_made_of_floats = _is_a_scalar_view = False

    def __init__(self, contents: Grid) -> None:
        is_mixed = len(set(map(building.is_condition, contents.terms.flat))) > 1
        self._grid = grid.mapped(building.as_number, contents) if is_mixed else contents

    @property
    def grid(self) -> Grid:
        return self._grid

    def __getattr__(self, name: str) -> NoReturn:
        if name[0] != "_" and hasattr(np.ndarray, name) and is_users(sys._getframe(1).f_globals):
            stop(Unreadable(f"an array's .{name} cannot be read"))
        raise AttributeError(f"an array has no attribute {name!r}")

    def __copy__(self, memo: Any = None) -> Any:
        return np.copy(self)

    __deepcopy__ = __copy__

    def view(
        self, function: Callable[[Grid], Grid], key: Any = None, *, surely: bool = True
    ) -> Tensor:
        """Grids of given shape are NumPy's arrays, and share their memory as those do."""
        contents = function(self.grid)
        if not contents.dims or np.shares_memory(contents.terms, self.grid.terms):
            return Tensor(contents)
        return _View(self, function, key, surely)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        if user_asks_type() and CONTEXT.get().branch(IS_NUMPYS):
            return np.ndarray if self.ndim else np.float64
        return type(self)

    def rearranged(self, function: Callable[[Any], Any]) -> Tensor:
        """The result of something that only moves entries, and fills in constants."""
        if not self.grid.is_fixed:
            needs_numbers("a rearrangement of entries")
        return from_objects(function(self.grid.terms))

    @property
    def shape(self) -> tuple[Any, ...]:
        return tuple(n if isinstance(n, int) else Tensor(as_grid(n)) for n in self.grid.dims)

    @property
    def ndim(self) -> int:
        return len(self.grid.dims)

    @property
    def size(self) -> Any:
        return self.shape[0] if self.ndim == 1 else math.prod(self.shape)

    @property
    def holds_numbers(self) -> bool:
        return not any(map(building.is_condition, self.grid.terms.flat))

    @property
    def holds_floats(self) -> bool:
        """Whether NumPy's own array surely would. One of integers truncates what it is given."""
        return self._was_made_of_floats or not all(map(_is_whole, self.grid.terms.flat))

    @property
    def dtype(self) -> Any:
        return (
            np.dtype(float)
            if self.holds_floats
            else stop(Unreadable("the type of an array is not known"))
        )

    def typed_like(self, *sources: Any) -> Tensor:
        """Floats among the operands make a result one of floats."""
        self._was_made_of_floats = self.holds_numbers and any(map(_has_floats, sources))
        return self

    @property
    def T(self) -> Any:  # noqa: N802
        return self.transpose()

    @property
    def mT(self) -> Any:  # noqa: N802
        return np.swapaxes(self, -1, -2)

    def transpose(self, *order: Any) -> Any:
        return np.transpose(self, order[0] if len(order) == 1 else order or None)

    def reshape(self, *shape: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape)

    def flatten(self) -> Any:
        return np.copy(np.ravel(self))

    def astype(self, dtype: Any, *, copy: bool = True) -> Tensor:
        kind = np.dtype(dtype)
        if not copy and kind == self.dtype:
            return self
        _note_order([self])
        if kind.kind == "b":
            return Tensor(grid.mapped(building.as_condition, self.grid))
        result = Tensor(grid.mapped(building.as_number, self.grid))
        if kind.kind == "f" and kind.itemsize < 8:
            CONTEXT.get().expressions.floats.narrow(kind.name, np.finfo(kind).nmant + 1)
        elif kind.kind != "f" and (kind.kind != "i" or kind.itemsize < 4 or result.holds_floats):
            stop(Unreadable(f"a cast to {kind} cannot be read"))
        return result.typed_like(kind.type(0))

    def __len__(self) -> int:
        if not self.ndim:
            raise TypeError("a scalar has no length")
        n = self.grid.dims[0]
        return n if isinstance(n, int) else needs_numbers("len(x), unlike x.shape[0],")

    def __iter__(self) -> Iterator[Tensor]:
        if self.ndim and not isinstance(self.grid.dims[0], int):
            needs_numbers("a loop over an axis")
        return (self[k] for k in range(len(self)))

    def __bool__(self) -> bool:
        if any(n != 1 for n in self.grid.dims):
            if not self.grid.is_fixed:
                needs_numbers("the truth of an array")
            raise ValueError("the truth value of an array is ambiguous")
        return choices.holds(building.as_condition(self.grid.terms.item()))

    def __index__(self) -> int:
        if self.ndim:
            raise TypeError("only a single entry can be converted to a number")
        return choices.whole_number(self.grid.terms.item())

    __int__ = __index__

    def __float__(self) -> float:
        return float(self.__index__())

    def known(self) -> Any:
        """Indices or a mask as a plain array, on the path that is being followed."""
        if not self.grid.is_fixed:
            needs_numbers("an index or a mask that is computed")
        of_term, kind = (choices.whole_number, int) if self.holds_numbers else (choices.holds, bool)
        return np.array([of_term(t) for t in self.grid.terms.flat], kind).reshape(self.shape)

    def __array__(self, *args: Any, **options: Any) -> NoReturn:
        stop(Unreadable("a function converts its argument to a plain NumPy array"))

    def __getitem__(self, key: Any) -> Tensor:
        parts = _plain(key if isinstance(key, tuple) else (key,))
        if self.grid.is_fixed:
            result = from_objects(self.grid.terms[parts])
        else:
            result = self.view(lambda g: slices.sliced(g, parts), parts)
        result._is_a_scalar_view = not result.ndim and any(k is ... for k in parts)
        return result.typed_like(self)

    def __setitem__(self, key: Any, value: Any) -> None:
        new = as_grid(value)
        is_mask = isinstance(key, Tensor) and not key.holds_numbers
        if is_mask and not new.dims and key.grid.dims == self.grid.dims:
            key, new = ..., FUNCTIONS[np.where](key, value, self).grid
        if not self.holds_numbers:
            stop(Unreadable("a write to an array of truth values cannot be read"))
        if not (floats := self.holds_floats) and Tensor(as_grid(value)).holds_floats:
            stop(Unreadable("a write to an array that may hold integers cannot be read"))
        self._was_made_of_floats = floats
        self._write(
            _plain(key if isinstance(key, tuple) else (key,)), grid.mapped(building.as_number, new)
        )

    def _write(self, key: tuple[Any, ...], new: Grid) -> None:
        if any(np.shares_memory(self.grid.terms, t) for t in CONTEXT.get().habits.perhaps_shared):
            stop(
                Unreadable(
                    "whether a write reaches a reshaped array depends on the order in memory"
                )
            )
        if self.grid.is_fixed and new.is_fixed:
            self.grid.terms[key] = new.terms if new.dims else new[()]
        else:
            self._grid = slices.written(self.grid, key, new)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        (target,) = options.pop("out", [None])
        _note_order(args)
        if method == "at" and ufunc.nin == 2 and isinstance(args[0], Tensor):
            return _at(ufunc, *args)
        if method == "outer" and not options and not ufunc.signature:
            a, b = (Tensor(as_grid(x)).typed_like(x) for x in args)
            return ufunc(a[(..., *[None] * b.ndim)], b)
        if method != "__call__" or options or ufunc.signature and ufunc is not np.matmul:
            name = ufunc.__name__ + f".{method}" * (method != "__call__")
            stop(Unreadable(f"this use of numpy.{name} cannot be read"))
        if ufunc is np.power and isinstance(args[1], Tensor) and not _has_floats(args):
            stop(Unreadable("a power of integers cannot be read, since it may wrap around"))
        if getattr(target, "_is_a_scalar_view", False):
            stop(Unreadable("a write to a view that has no axes cannot be read"))
        if ufunc is np.matmul:
            _require_a_number("@", args)
            result = Tensor(algebra.matmul(*map(as_grid, args)))
        else:
            result = elementwise(functools.partial(_on_scalars, ufunc), *args)
        result.typed_like(*args, 0.0 if ufunc.types[0][-1] in "efd" or ufunc is np.divide else 0)
        if target is None or isinstance(target, Tensor) and not target.ndim:  # scalars never change
            return result
        if not isinstance(target, Tensor):
            stop(Unreadable("a write to a plain NumPy array cannot be read"))
        target[...] = result
        return target

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function not in FUNCTIONS:
            stop(Unreadable(f"{function.__module__}.{function.__name__} cannot be read"))
        if function.__name__ in _OTHERWISE_ON_TRUTHS:
            _require_a_number(f"numpy.{function.__name__}", args)
        _note_order(args)
        result, habits = FUNCTIONS[function](*args, **options), CONTEXT.get().habits
        if function in (np.reshape, np.ravel) and habits.reorders and np.ndim(args[0]) > 1:
            habits.perhaps_shared += [as_grid(args[0]).terms, result.grid.terms]
        has_own_type = function.__name__.startswith("arg") or any(
            map(_names_whole_numbers, (*args, *options.values()))
        )
        if isinstance(result, Tensor) and not (has_own_type or result._was_made_of_floats):
            result.typed_like(*args[function is np.where :])
        return result

    def __repr__(self) -> str:
        is_size = not self.ndim and any(s.data.integer for s in self.grid[()].symbols)
        if is_size and not self.holds_floats and is_users(sys._getframe(1).f_globals):
            needs_numbers("a size that is turned into text")
        return "⟨an array that is being traced⟩"


class _View(Tensor):
    """It shows each later write to its base, and if it is a slice, it passes writes on."""

    def __init__(
        self, base: Tensor, function: Callable[[Grid], Grid], key: Any, surely: bool
    ) -> None:
        self._base, self._function, self._key, self._surely = base, function, key, surely
        self._seen, self._grid = base.grid.terms.copy(), self._frozen(base.grid)

    def _frozen(self, source: Grid) -> Grid:
        contents = self._function(source)
        contents.terms.flags.writeable = False
        return contents

    @property
    def grid(self) -> Grid:
        source = self._base.grid
        if not np.array_equal(source.terms, self._seen):
            if not self._surely:
                needs_numbers("a write to an array that has been reshaped")
            self._seen, self._grid = source.terms.copy(), self._frozen(source)
        return self._grid

    def view(
        self, function: Callable[[Grid], Grid], key: Any = None, *, surely: bool = True
    ) -> Tensor:
        return (
            _View(self, function, key, surely)
            if function(self.grid).dims
            else Tensor(function(self.grid))
        )

    def _write(self, key: tuple[Any, ...], new: Grid) -> None:
        if self._key is None:
            stop(Unreadable("a write to this view of an array cannot be read"))
        self._base._write(self._key, slices.written(self.grid, key, new))


for _name in _METHODS.split():
    setattr(
        Tensor,
        _name,
        functools.partialmethod(lambda x, f, *a, **k: f(x, *a, **k), getattr(np, _name)),
    )


def from_objects(terms: Any) -> Tensor:
    """What NumPy has made from an array of terms."""
    if not isinstance(terms, np.ndarray):
        return Tensor(as_grid(terms))
    if all(isinstance(t, Term) for t in terms.flat):
        return Tensor(Grid(terms, terms.shape))
    return Tensor(as_grid(terms))


@functools.lru_cache(maxsize=1 << 14)
def _is_whole(t: Term) -> bool:
    """Whether a term may be what an array of integers or of truth values holds."""
    if t.op == "number" or building.is_condition(t):
        return t.op != "number" or bool(t.data.denominator == 1)
    if t.op in ("symbol", "entry", "undefined"):
        return t.op == "symbol" and bool(t.data.integer)
    return all(map(_is_whole, t.args[t.op == "where" :]))


def _names_whole_numbers(x: Any) -> bool:
    """Whether an argument is such a `dtype`."""
    with contextlib.suppress(TypeError, ValueError):
        return isinstance(x, type | np.dtype | str) and np.dtype(x).kind in "biu"
    return False


def _note_order(operands: Any) -> None:
    """NumPy lays out a result as its operands are, whereas ours are all in C's order."""
    for x in operands:
        if type(x) in (list, tuple):
            _note_order(x)
        elif type(a := x.grid.terms if isinstance(x, Tensor) else x) is np.ndarray:
            CONTEXT.get().habits.reorders |= is_transposed(a)


def _has_floats(x: Any) -> bool:
    if isinstance(x, list | tuple):
        return any(map(_has_floats, x))
    if isinstance(x, Tensor):
        return x.holds_floats
    return isinstance(x, float | np.ndarray | np.generic) and np.asarray(x).dtype.kind == "f"


def _require_a_number(name: str, args: Any) -> None:
    arrays = [Tensor(as_grid(x)) for x in args if isinstance(x, Tensor | np.ndarray | list)]
    if not any(x.holds_numbers for x in arrays):
        stop(Unreadable(f"{name} of truth values cannot be read: convert them with astype(float)"))


def _plain(key: Any) -> Any:
    if isinstance(key, tuple):
        return tuple(map(_plain, key))
    if isinstance(key, Tensor):
        return key.known()[()]
    if isinstance(key, list):
        return list(map(_plain, key))
    if isinstance(key, slice):
        return slice(*(k if k is None else k.__index__() for k in (key.start, key.stop, key.step)))
    return key


def _on_scalars(ufunc: np.ufunc, *args: Any) -> Any:
    if all(isinstance(a, Condition | bool) for a in args):  # for which + means `or`
        if ufunc not in _ON_TRUTHS and not ufunc.__name__.startswith(
            ("logical", "bitwise", "invert")
        ):
            stop(Unreadable(f"numpy.{ufunc.__name__} of truth values cannot be read"))
        ufunc = _ON_TRUTHS.get(ufunc, ufunc)
    return ufunc(*args)


def _at(ufunc: np.ufunc, target: Tensor, key: Any, values: Any) -> None:
    """Unlike `+=`, this counts a repeated index each time."""
    if not target.grid.is_fixed or not as_grid(values).is_fixed:
        needs_numbers(f"numpy.{ufunc.__name__}.at")
    chosen = np.arange(target.size).reshape(target.shape)[_plain(key)]
    for k, t in zip(
        chosen.flat, np.broadcast_to(as_grid(values).terms, chosen.shape).flat, strict=True
    ):
        place = tuple(map(int, np.unravel_index(k, target.shape)))
        target[place] = ufunc(target[place], Tensor(as_grid(t)))
