"""An array of terms. Along an axis with a named size it holds one term, which has an index."""

from __future__ import annotations

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

import numpy as np

from hdsym.kernel import table
from hdsym.kernel.sizes.notation import bind, index, renamed, size_of, turn, upto
from hdsym.kernel.terms import NIL, ONE, TRUE, Term, make, number, subterms
from hdsym.reading import NeedsNumbers, Unreadable
from hdsym.reading.building import as_number, both, extreme, folded, negated, select
from hdsym.reading.traced import stop

Size: TypeAlias = int | Term
"""A number; a name; a name less what a slice has cut off; or names that a reshape has joined."""
Dims: TypeAlias = tuple[Size, ...]
Place: TypeAlias = tuple[Any, ...]
"""For each axis a number, an index, or for joined axes a tuple of indices."""

MOST_ENTRIES = 5000


def needs_numbers(what: str) -> NoReturn:
    stop(NeedsNumbers(what))


def parts(size: Size) -> tuple[Size, ...]:
    """The axes that one axis is made of."""
    return () if size == 1 else size.args if getattr(size, "op", "") == "mul" else (size,)  # type: ignore[union-attr]


def shortened(name: Term, cut: int) -> Term:
    """Such an axis keeps the index of the whole one, whose last values do not count."""
    rest = make("add", name, -cut)
    return table.maximum(rest, 0) if cut > 1 else rest if cut else name


def uncut(size: Term) -> tuple[Term, int]:
    """The name and the cut that `shortened` was given."""
    rest = size.args[0] if size.data is table.maximum else size
    return (rest.args[0], -int(rest.args[1].data)) if rest.op == "add" else (size, 0)


def is_at(i: Term, k: int) -> Term:
    """The condition that an index is k, which may count from the end."""
    return make("same", i, turn(make("origin", size_of(i)), 1, k)) > 0


def is_none_of(i: Term, ks: Iterable[int]) -> Term:
    return functools.reduce(both, (negated(is_at(i, k)) for k in ks), TRUE)


def joined(sizes: Sequence[Size]) -> Size:
    if len(sizes) > 1 and not all(getattr(n, "op", "") == "symbol" for n in sizes):
        needs_numbers("a reshape that joins a named axis and one of another kind")
    return make("mul", *sizes) if len(sizes) > 1 else sizes[0] if sizes else 1


def _slot(dims: Dims, axis: int) -> Any:
    """The index that a grid's own terms have for an axis."""
    size = dims[axis]
    if isinstance(size, Term) and size.op == "mul":
        return tuple(index(n, ("axis", axis, k)) for k, n in enumerate(size.args))
    return index(uncut(size)[0], ("axis", axis)) if isinstance(size, Term) else None


def _spread(place: Sequence[Any]) -> list[Any]:
    return [j for i in place for j in (i if isinstance(i, tuple) else [i])]


def single(i: Any) -> Any:
    return needs_numbers("this use of axes that were joined") if isinstance(i, tuple) else i


def places(dims: Dims) -> Iterator[Place]:
    return itertools.product(
        *(range(n) if isinstance(n, int) else [_slot(dims, k)] for k, n in enumerate(dims))
    )


@dataclass
class Grid:
    terms: Any
    """A NumPy array of objects, with length 1 along each named axis."""
    dims: Dims

    @staticmethod
    def of(dims: Sequence[Size], entry: Callable[[Place], Term]) -> Grid:
        stored = [n if isinstance(n, int) else 1 for n in dims]
        if np.prod(stored, dtype=float) > MOST_ENTRIES:
            stop(Unreadable(f"an array has more than {MOST_ENTRIES} entries"))
        terms = np.empty(stored, object)
        terms.ravel()[:] = [entry(place) for place in places(tuple(dims))]
        return Grid(terms, tuple(dims))

    @property
    def is_fixed(self) -> bool:
        return all(isinstance(n, int) for n in self.dims)

    def is_just(self, other: Grid) -> bool:
        """Whether both have the very same terms."""
        return self.dims == other.dims and bool(np.all(self.terms == other.terms))

    def __getitem__(self, place: Sequence[Any]) -> Term:
        """As in broadcasting, leading axes are dropped and one of length 1 takes any index."""
        place = place[len(place) - len(self.dims) :]
        axes = list(enumerate(zip(self.dims, place, strict=True)))
        t: Term = self.terms[tuple(0 if isinstance(n, Term) or n == 1 else i for _, (n, i) in axes)]
        named = [k for k, n in enumerate(self.dims) if isinstance(n, Term)]
        if not named:
            return t
        own, new = _spread([_slot(self.dims, k) for k in named]), _spread([place[k] for k in named])
        names = dict(zip(own, new, strict=True))
        return renamed(t, names) if any(a is not b for a, b in names.items()) else t


def common(a: Size, b: Size) -> Size:
    if a == b:
        return a
    if isinstance(a, Term) or isinstance(b, Term):
        needs_numbers("a step that needs two different sizes to be equal")
    raise ValueError(f"axes of lengths {a} and {b} do not match")


def broadcast(*shapes: Dims) -> Dims:
    columns = itertools.zip_longest(*(dims[::-1] for dims in shapes), fillvalue=1)
    sizes = ([n for n in column if n != 1] or [1] for column in columns)
    return tuple(functools.reduce(common, column) for column in sizes)[::-1]


def mapped(function: Callable[..., Term], *grids: Grid) -> Grid:
    dims = broadcast(*(g.dims for g in grids))
    return Grid.of(dims, lambda place: function(*(g[place] for g in grids)))


def permuted(g: Grid, order: Sequence[int]) -> Grid:
    if g.is_fixed:  # a view, so that writing to it changes the original
        return Grid(g.terms.transpose(order), tuple(g.dims[k] for k in order))
    back = np.argsort(order)
    return Grid.of([g.dims[k] for k in order], lambda place: g[[place[k] for k in back]])


_FOLDS: dict[str, Callable[[list[Term]], Term]] = {
    "sum": lambda ts: make("add", *ts) if ts else NIL,
    "product": lambda ts: make("mul", *ts) if ts else ONE,
    "largest": lambda ts: functools.reduce(functools.partial(extreme, 1), ts),
    "smallest": lambda ts: functools.reduce(functools.partial(extreme, -1), ts),
}


def over(op: str, size: Size, body: Callable[[Any], Term]) -> Term:
    """The sum, product, largest or smallest of body(i), for all i below the size."""
    if isinstance(size, int):
        terms = [as_number(body(i)) for i in range(size)]
        return terms[0] if size == 1 else folded(_FOLDS[op](terms))
    if size.op == "mul":
        first, *rest = size.args
        return over(op, first, lambda i: over(op, joined(rest), lambda j: body((i, *_spread([j])))))
    name, cut = uncut(size)
    t = as_number(body(i := index(name)))
    if cut and op not in ("sum", "product"):
        needs_numbers("the largest or smallest entry of a slice")
    if cut:
        t = select(is_none_of(i, range(-cut, 0)), t, _FOLDS[op]([]))
    if any(u.op == "entry" and turn(i, -1, -1) in u.args for u in subterms(t)):
        t = renamed(t, {i: turn(i, -1, -1)})  # the same, taken from the other end
    return bind(op, [i], t)


def reduced(op: str, g: Grid, axis: int) -> Grid:
    """The axis stays, with length 1."""

    def entry(place: Place) -> Term:
        return over(op, g.dims[axis], lambda i: g[(*place[:axis], i, *place[axis + 1 :])])

    return Grid.of((*g.dims[:axis], 1, *g.dims[axis + 1 :]), entry)


def running(op: str, g: Grid, axis: int) -> Grid:
    def entry(place: Place) -> Term:
        def at(i: Any) -> Term:
            return as_number(g[(*place[:axis], i, *place[axis + 1 :])])

        if isinstance(last := single(place[axis]), int):
            return over(op, last + 1, at)
        if op not in ("sum", "product"):
            needs_numbers("a running maximum or minimum")
        return over(op, g.dims[axis], lambda i: select(upto(i, last) > 0, at(i), _FOLDS[op]([])))

    return Grid.of(g.dims, entry)


def indicator(op: str, i: Any, j: Any) -> Term:
    """1 if i = j for "same", or if i ≤ j for "upto"; else 0."""
    if isinstance(i, int) and isinstance(j, int):
        return number(int(i == j if op == "same" else i <= j))
    return make("same", single(i), j) if op == "same" else upto(single(i), j)


def reshaped(g: Grid, dims: Sequence[Size]) -> Grid:
    """Axes of length 1 may come and go, and named ones may be joined and parted again."""
    old = [part for n in g.dims for part in parts(n)]
    rest = len(old) - sum(len(parts(n)) for n in dims if n != -1)
    new, supply = list[Size](), iter(old)
    for n in dims:
        taken = list(itertools.islice(supply, max(rest, 0) if n == -1 else len(parts(n))))
        if n != -1 and Counter(taken) != Counter(parts(n)):
            needs_numbers("a reshape that splits axes")
        new.append(joined(taken))
    if next(supply, None) is not None:
        needs_numbers("a reshape that splits axes")

    def entry(place: Place) -> Term:
        indices = iter(_spread([i for i, n in zip(place, new, strict=True) if n != 1]))
        groups = (tuple(itertools.islice(indices, len(parts(n)))) for n in g.dims)
        return g[[group if len(group) > 1 else group[0] if group else 0 for group in groups]]

    return Grid.of(new, entry)
