"""Products and linear algebra on grids. Leading axes are stacks of matrices."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hdsym.kernel import table
from hdsym.kernel.sizes.notation import arrays_in, bind, index, opened, size_of, unturned
from hdsym.kernel.terms import BINDERS, NIL, ONE, TRUE, Term, make, number
from hdsym.reading import Unreadable
from hdsym.reading.arrays.choices import exact
from hdsym.reading.arrays.grid import (
    Grid,
    Place,
    Size,
    broadcast,
    common,
    indicator,
    needs_numbers,
    over,
)
from hdsym.reading.building import as_number
from hdsym.reading.traced import stop

Matrix = Callable[[Any, Any], Term]
_MOST_ROWS = 8


def contracted(grids: Sequence[Grid], labels: Sequence[Sequence[Any]], kept: Sequence[Any]) -> Grid:
    """Einstein's sum: the product of the grids, summed over each label that is not kept."""
    sizes: dict[Any, Size] = {}
    for g, names in zip(grids, labels, strict=True):
        for name, n in zip(names, g.dims, strict=True):
            (sizes[name],) = broadcast((n,), (sizes.get(name, 1),))

    def entry(at: dict[Any, Any]) -> Term:
        for name in (name for name in sizes if name not in at):
            return over("sum", sizes[name], lambda i, name=name: entry(at | {name: i}))  # type: ignore[misc]
        factors = [g[[at[name] for name in names]] for g, names in zip(grids, labels, strict=True)]
        return make("mul", *map(as_number, factors)) if len(factors) > 1 else factors[0]

    return Grid.of([sizes[name] for name in kept], lambda p: entry(dict(zip(kept, p, strict=True))))


def matmul(a: Grid, b: Grid) -> Grid:
    if not a.dims or not b.dims:
        raise ValueError("@ does not take a scalar")
    common(a.dims[-1], b.dims[-min(2, len(b.dims))])
    stack = list(range(max(len(a.dims), len(b.dims)) - 2))
    left, right = ([*stack, *ends][-len(g.dims) :] for g, ends in ((a, "ik"), (b, "kj")))
    right = right if len(b.dims) > 1 else ["k"]
    return contracted([a, b], [left, right], [*stack, *(k for k in "ij" if k in left + right)])


def _side(g: Grid) -> Size:
    if len(g.dims) < 2:
        raise ValueError("linear algebra needs a matrix")
    n = common(*g.dims[-2:])
    if isinstance(n, Term) and n.args:
        needs_numbers("linear algebra on axes that were joined or cut")
    if isinstance(n, int) and n > _MOST_ROWS:
        stop(Unreadable(f"a matrix has more than {_MOST_ROWS} rows"))
    return n


def _minor(a: Matrix, rows: Sequence[int], columns: Sequence[int]) -> Term:
    """By Laplace's expansion, which never divides."""

    @functools.cache
    def of(left: tuple[int, ...]) -> Term:
        def term(k: int) -> Term:
            return (1 - k % 2 * 2) * a(rows[-len(left)], left[k]) * of(left[:k] + left[k + 1 :])

        return over("sum", len(left), term) if left else ONE

    return of(tuple(columns))


def _determinant(a: Matrix, n: Size) -> Term:
    if isinstance(n, int):
        return _minor(a, range(n), range(n))
    return bind("det", ij := [index(n), index(n)], a(*ij))


def _inverse(a: Matrix, n: Size, i: Any, j: Any) -> Term:
    if isinstance(n, Term):
        return bind("inverse", ij := [index(n), index(n)], a(*ij), i, j)
    rows, columns = ([k for k in range(n) if k != without] for without in (j, i))
    return (1 - (i + j) % 2 * 2) * _minor(a, rows, columns) / _determinant(a, n)  # type: ignore[no-any-return]


def _matrix(g: Grid, stack: Place) -> Matrix:
    return lambda i, j: as_number(g[(*stack, i, j)])


def determinant(g: Grid) -> Grid:
    n = _side(g)
    return Grid.of(g.dims[:-2], lambda place: _determinant(_matrix(g, place), n))


def inverse(g: Grid) -> Grid:
    n = _side(g)
    return Grid.of(g.dims, lambda place: _inverse(_matrix(g, place[:-2]), n, *place[-2:]))


def cholesky(g: Grid) -> Grid:
    """From the lower triangle. The diagonal is written so that it has no value for a pivot of 0."""
    if isinstance(_side(g), Term):
        needs_numbers("a Cholesky factor")

    @functools.cache
    def low(stack: Place, i: int, j: int) -> Term:
        if i < j:
            return NIL
        rest = _matrix(g, stack)(i, j) - over(
            "sum", j, lambda k: low(stack, i, k) * low(stack, j, k)
        )
        return table.sqrt(rest) * (1 / rest) ** 0 if i == j else rest / low(stack, j, j)

    return Grid.of(g.dims, lambda place: low(place[:-2], *place[-2:]))


def triangular_inverse(g: Grid, *, lower: bool, unit: bool) -> Grid:
    """The other triangle is not looked at, and with `unit` neither is the diagonal."""
    if isinstance(n := _side(g), Term):
        needs_numbers("a triangular solve")

    @functools.cache
    def entry(place: Place) -> Term:
        *stack, i, j = place
        if i != j and (i > j) != lower:
            return NIL
        a, between = _matrix(g, tuple(stack)), range(j, i) if lower else range(i + 1, j + 1)
        rest = -make("add", *(a(i, k) * entry((*stack, k, j)) for k in between)) if i != j else ONE
        return rest if unit else rest / a(i, i)

    return Grid.of((*g.dims[:-2], n, n), entry)


def written_out(t: Term, at: Mapping[Term, int], entry: Callable[[str, Place], Term]) -> Term:
    """A term in index notation, entry by entry. `at` gives each size and each free index."""

    def position(i: Term, at: Mapping[Term, int]) -> int:
        base, sign, offset = unturned(i)
        return (sign * at.get(base, 0) + offset) % at[size_of(i)]

    def visit(u: Term, at: Mapping[Term, int]) -> Term:
        key = u, tuple(at.get(s) for s in u.symbols)
        if key not in done:
            done[key] = compute(u, at)
        return done[key]

    def compute(u: Term, at: Mapping[Term, int]) -> Term:
        if u.op in ("entry", "same", "upto"):
            place = tuple(position(i, at) for i in u.args)
            return entry(u.data, place) if u.op == "entry" else indicator(u.op, *place)
        if u.op == "where" and not arrays_in(u.args[0]):  # the other branch may be out of range
            taken = exact(visit(u.args[0], at))
            return visit(u.args[1 if taken is TRUE else 2], at)
        if u.op not in BINDERS:
            return (
                number(at[u])
                if u in at
                else make(u.op, *(visit(a, at) for a in u.args), data=u.data)
            )
        indices, inner = opened(u, u.args[-1 - u.data : -1])

        def body(*place: int) -> Term:
            return visit(inner, {**at, **dict(zip(indices, place, strict=True))})

        n = at[indices[0].data.size]
        if u.op == "inverse":
            return _inverse(body, n, *(position(i, at) for i in u.args[:2]))
        return _determinant(body, n) if u.op == "det" else over(u.op, n, body)

    done: dict[Any, Term] = {}
    return visit(t, at)
