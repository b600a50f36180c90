"""Slicing, writing and joining, where some axes have named sizes.

Along such an axis, only what means the same at every size from 1 is read: the first or the last
entry, the axis backwards, and the axis without a few entries at its ends.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from hdsym.kernel.sizes.notation import turn
from hdsym.kernel.terms import FALSE, TRUE, Term, make
from hdsym.reading.arrays import grid
from hdsym.reading.arrays.grid import Grid, Place, Size, needs_numbers, shortened, single, uncut
from hdsym.reading.building import both, select


class _Choice(NamedTuple):
    """What a key takes from one axis."""

    size: Size | None
    """None for a single entry, whose axis goes."""
    source: Callable[[Any], Any]
    """From an index of the slice to that of the whole."""
    target: Callable[[Any], tuple[Term, Any]]
    """From an index of the whole to whether it is in the slice, and its index there."""


def _numbered(size: int, key: Any) -> _Choice:
    chosen = range(size)[key]
    if isinstance(chosen, int):
        return _Choice(None, lambda _: chosen, lambda i: (TRUE if i == chosen else FALSE, None))
    return _Choice(
        len(chosen),
        chosen.__getitem__,
        lambda i: (TRUE, chosen.index(i)) if i in chosen else (FALSE, 0),
    )


def _named(size: Term, key: Any) -> _Choice:
    if key == slice(None):
        return _Choice(size, lambda i: i, lambda i: (TRUE, i))
    name, cut = uncut(size)
    if name.op != "symbol":
        needs_numbers("a slice of axes that were joined")
    if key == slice(None, None, -1):
        mirrored = functools.partial(turn, sign=-1, offset=-1 - cut)
        return _Choice(size, mirrored, lambda i: (TRUE, mirrored(i)))
    if not cut and key in (0, -1, slice(1), slice(0, 1), slice(-1, None)):
        k = key if isinstance(key, int) else key.start or 0
        end = turn(make("origin", name), 1, k)
        return _Choice(None if key == k else 1, lambda _: end, lambda i: (grid.is_at(i, k), 0))
    if not isinstance(key, slice) or key.step not in (None, 1) or key.stop == 0:
        needs_numbers("this index or slice along an axis with a named size")
    first, last = key.start or 0, key.stop or 0
    if first < 0 or last > 0:
        needs_numbers("a slice of fixed length along an axis with a named size")

    def target(i: Term) -> tuple[Term, Term]:
        return grid.is_none_of(i, [*range(first), *range(last - cut, -cut)]), turn(i, 1, -first)

    return _Choice(shortened(name, cut + first - last), lambda i: turn(i, 1, first), target)


def _choices(g: Grid, key: tuple[Any, ...]) -> list[_Choice | None]:
    """For each axis of the key; None for a new one."""
    if not all(k is None or k is ... or type(k) in (int, slice) for k in key):
        needs_numbers("an array of indices")
    rest = [slice(None)] * (len(g.dims) - sum(k is not None and k is not ... for k in key))
    keys = [j for k in (key if ... in key else (*key, ...)) for j in (rest if k is ... else [k])]
    if sum(k is not None for k in keys) != len(g.dims):
        raise IndexError("too many indices")
    sizes = iter(g.dims)

    def choice(n: Size, k: Any) -> _Choice:
        return _numbered(n, k) if isinstance(n, int) else _named(n, k)

    return [None if k is None else choice(next(sizes), k) for k in keys]


def _dims(choices: Sequence[_Choice | None]) -> tuple[Size, ...]:
    return tuple(n for c in choices if (n := c.size if c else 1) is not None)


def sliced(g: Grid, key: tuple[Any, ...]) -> Grid:
    choices = _choices(g, key)

    def entry(place: Place) -> Term:
        supply = iter(place)
        indices = [None if c and c.size is None else next(supply) for c in choices]
        return g[[c.source(i) for c, i in zip(choices, indices, strict=True) if c]]

    return Grid.of(_dims(choices), entry)


def written(g: Grid, key: tuple[Any, ...], new: Grid) -> Grid:
    """The grid after `g[key] = new`."""
    choices = _choices(g, key)
    if grid.broadcast(_dims(choices), new.dims) != _dims(choices):
        needs_numbers("a write of a larger array")

    def entry(place: Place) -> Term:
        supply = iter(place)
        targets = [c.target(next(supply)) if c else (TRUE, 0) for c in choices]
        inside = functools.reduce(both, (condition for condition, _ in targets), TRUE)
        at = [i for c, (_, i) in zip(choices, targets, strict=True) if not c or c.size is not None]
        return g[place] if inside is FALSE else select(inside, new[at], g[place])

    return Grid.of(g.dims, entry)


def _moved(place: Place, axis: int, i: Any) -> Place:
    return (*place[:axis], i, *place[axis + 1 :])


def rolled(g: Grid, shift: int, axis: int) -> Grid:
    n = g.dims[axis]
    if isinstance(n, Term) and n.args:
        needs_numbers("rolling an axis that was joined or cut")

    def source(i: Any) -> Any:
        return (i - shift) % n if isinstance(n, int) else turn(single(i), 1, -shift)

    return Grid.of(g.dims, lambda place: g[_moved(place, axis, source(place[axis]))])


def concatenated(grids: Sequence[Grid], axis: int) -> Grid:
    """Along a numbered axis; or one entry and a named axis that has lost one."""
    sizes = [g.dims[axis] for g in grids]
    across = (_moved(g.dims, axis, 1) for g in grids)
    dims = [functools.reduce(grid.common, column) for column in zip(*across, strict=True)]
    named = [uncut(n) for n in sizes if isinstance(n, Term)]
    if len(grids) == 1:
        return Grid(grids[0].terms.copy(), grids[0].dims)
    if not named:
        rows = [(g, i) for g, n in zip(grids, sizes, strict=True) for i in range(n)]  # type: ignore[arg-type]
        return Grid.of(
            _moved(tuple(dims), axis, len(rows)),
            lambda place: rows[place[axis]][0][_moved(place, axis, rows[place[axis]][1])],
        )
    if len(grids) != 2 or 1 not in sizes or named[0][1] != 1:
        needs_numbers("joining arrays along an axis with a named size")
    in_front = sizes[0] == 1
    single_one, rest = grids if in_front else grids[::-1]

    def entry(place: Place) -> Term:
        other = rest[_moved(place, axis, turn(place[axis], 1, -int(in_front)))]
        return select(grid.is_at(place[axis], 0 if in_front else -1), single_one[place], other)

    return Grid.of(_moved(tuple(dims), axis, named[0][0]), entry)
