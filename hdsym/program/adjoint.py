"""The adjoint sweep: a gradient in one pass, and on dual numbers a Hessian.

Each result comes first from whole arrays. There a zero is just a float, and 0·∞ is NaN. So if a NaN
turns up, the tape is rewritten without the entries that are discarded; and if it stays, the tape is
replayed scalar by scalar, where "does not depend on" is an exact zero.
"""

from __future__ import annotations

import copy
import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hdsym.arrays import unwrap, wrap
from hdsym.arrays.primitives import Scatter, Take, broadcast, matmul, positions_of, swap_last
from hdsym.arrays.storage import unpack
from hdsym.fields import (
    FLOATS,
    ZERO,
    Box,
    Num,
    Perturbation,
    as_objects,
    dense,
    elementwise,
    field_of,
    holds_anywhere,
    is_undefined,
    plain,
    shape_of,
    value_of,
)
from hdsym.numbers import Dual, matrices
from hdsym.numbers.scope import Scope
from hdsym.program.limits import without_dead_entries, without_matrix_rules, without_removable_poles
from hdsym.program.tape import Tape, is_same
from hdsym.rules import Rule
from hdsym.rules.arithmetic import subtract
from hdsym.rules.linear import Bundle, Linear, RealPart
from hdsym.rules.matrices import MatrixRule

if TYPE_CHECKING:  # it needs SciPy, which loads on first use
    from hdsym.program.colouring import Colouring

# Directions go through in bundles: small enough for the cache, and for memory on a long tape.
_FLOATS_PER_ARRAY, _FLOATS_PER_TAPE = 2**16, 2**23


class Sparse(Perturbation):
    """A scalar's perturbations in many directions. A direction that is absent is exactly zero."""

    __slots__ = ("entries",)

    def __init__(self, entries: dict[int, Num]) -> None:
        self.entries = entries

    def __mul__(self, factor: Any) -> Any:
        if factor is ZERO:
            return ZERO
        return Sparse({k: entry * factor for k, entry in self.entries.items()})

    def __add__(self, other: Any) -> Any:
        if other is ZERO:
            return self
        total = dict(self.entries)
        for k, entry in other.entries.items():
            total[k] = total[k] + entry if k in total else entry
        return Sparse(total)

    def mapped(self, function: Callable[[Num], Num]) -> Sparse:
        return Sparse({k: function(entry) for k, entry in self.entries.items()})


class Adjoint:
    """The derivatives of `f` at the vector `x`, from one recorded call."""

    def __init__(self, f: Callable[[Num], Num], x: Num) -> None:
        self.x, self.n = x, shape_of(x)[0]
        self._use(Tape(f, x))
        self.tape.report(self.nodes)

    def _use(self, tape: Tape) -> None:
        self.tape, self.nodes, self.y = tape, tape.live(), tape.output
        self.shape = shape_of(self.y)
        self._floats = field_of(self.x) is FLOATS and field_of(self.y) is FLOATS
        self._nested = isinstance(self.x, Box) or isinstance(self.value, Box)
        self._has_parts = any(type(node._op) is RealPart for node in self.nodes)

    def then(self, function: Callable[[Num], Num]) -> Adjoint:
        """The derivatives of a function of the result, without another call of `f`."""
        longer, tape = copy.copy(self), copy.copy(self.tape)
        tape.output = unwrap(function(wrap(self.y)))
        longer._use(tape)
        return longer

    @property
    def value(self) -> Num:
        """f(x)"""
        return self.y._value if self.tape.owns(self.y) else self.y

    def sweep(self, values: Sequence[Num] | None, seed: Num, *, scalars: bool = False) -> Num:
        """The input's adjoint, given the output's. `values` are a replay's, or None."""
        adjoint = self._sweep(values, seed, scalars)
        if not self._has_parts:
            return adjoint
        # Past a real part, a sweep gives the derivative of Re(seed·y) as its own real part.
        part = RealPart((self.n,))
        real = part.on_objects if scalars else part
        if not np.iscomplexobj(value_of(self.y)):
            return real(adjoint)
        return real(adjoint) + real(self._sweep(values, seed * -1j, scalars)) * 1j

    def _sweep(self, values: Sequence[Num] | None, seed: Num, scalars: bool) -> Num:
        tape = self.tape
        if not tape.owns(self.y):
            return ZERO
        adjoints: dict[int, Num] = {self.y._index: seed}
        # Reads of a few elements are gathered and scattered once, so a loop over x[i] stays O(n).
        reads: dict[int, list[tuple[Take, Num]]] = defaultdict(list)

        def run(op: Linear, *args: Num) -> Num:
            return op.on_objects(*args) if scalars else op(*args)

        def collect(index: int) -> Num:
            total = adjoints.pop(index, ZERO)
            if index in reads:
                takes, pieces = zip(*reads.pop(index), strict=True)
                total = total + run(Scatter(takes), *pieces)
            return total

        for node in reversed(self.nodes):
            op, bar = node._op, collect(node._index)
            if bar is ZERO:
                continue
            if isinstance(op, Take):
                reads[node._args[0]._index].append((op, bar))
                continue
            x = (
                tape.scalar_arguments(node, values or ())
                if scalars
                else tape.arguments(node, values)
            )
            if isinstance(op, MatrixRule):
                shares = matrices.adjoints(
                    op, bar, values[node._index] if values else node._value, x
                )
            for i, a in enumerate(node._args):
                if not tape.owns(a):
                    continue
                if isinstance(op, MatrixRule):
                    share = shares[i]
                elif isinstance(op, Rule) and scalars:
                    share = elementwise(_pull_back(op, i), [bar, *x])
                elif isinstance(op, Rule):
                    slope = op.slope(i, x)
                    share = bar if type(slope) is int and slope == 1 else bar * slope
                elif op is matmul:
                    other = run(swap_last(shape_of(x[1 - i])), x[1 - i])
                    share = matmul(other, bar) if i else matmul(bar, other)
                else:
                    share = run(op.transposed(i), bar)
                adjoints[a._index] = adjoints.get(a._index, ZERO) + share
        return collect(0)

    def _first_of(self, on_arrays: Callable[[], Num] | None, on_scalars: Callable[[], Num]) -> Num:
        result = self._attempts(on_arrays, on_scalars)
        with np.errstate(all="ignore"):
            return nan_where_undefined(self.y, result)

    def _attempts(self, on_arrays: Callable[[], Num] | None, on_scalars: Callable[[], Num]) -> Num:
        # The scope takes the replay's reports, which the recording has made already.
        with np.errstate(all="ignore"), Scope() as self._scope:
            if on_arrays and self._floats:
                for rewrite in (None, without_removable_poles, without_dead_entries):
                    if rewrite:
                        self._use(rewrite(self.tape))
                    if not holds_anywhere(is_undefined(result := on_arrays())):
                        return result
            self._use(without_matrix_rules(self.tape))
            return unwrap(dense(on_scalars()))

    def _dual(self, x: Num, dx: Num) -> Num:
        return Dual._make((x, dx), self._scope.tag)

    def _perturbation(self, y: Num) -> Num:
        y = unwrap(y)
        return y._parts[1] if isinstance(y, Dual) and y.tag == self._scope.tag else ZERO

    def _vector(self, data: Num) -> Num:
        return broadcast(dense(data), (self.n,))

    def _replayed_on_scalars(self, directions: Sequence[Num] | None = None) -> list[Num]:
        x = unpack(self.x)
        for i, dx in enumerate(directions or ()):
            x[i] = self._dual(x[i], dx)
        return self.tape.replay_on_scalars(self.nodes, x)

    def _scalar_sweep(self, values: Sequence[Num]) -> Any:
        return np.broadcast_to(as_objects(self.sweep(values, 1, scalars=True)), self.n)

    def gradient(self) -> Num:
        """∇f, in one sweep."""
        return self._first_of(
            lambda: self._vector(self.sweep(None, 1.0)),
            lambda: self._scalar_sweep(self._replayed_on_scalars()),
        )

    def hvp(self, v: Num) -> Num:
        """∇²f·v, by one sweep on dual numbers."""

        def on_arrays() -> Num:
            values = self.tape.replay(self.nodes, self._dual(self.x, v))
            return self._vector(self._perturbation(self.sweep(values, 1.0)))

        def on_scalars() -> Num:
            seeds = exact_zeros(v)
            return elementwise(
                self._perturbation, [self._scalar_sweep(self._replayed_on_scalars(seeds))]
            )

        return self._first_of(on_arrays, on_scalars)

    def _bundles(self, colours: Any) -> Iterator[Any]:
        sizes = [self.n, *(math.prod(shape_of(node._value)) for node in self.nodes)]
        count = max(
            1, min(max(16, _FLOATS_PER_ARRAY // max(sizes)), _FLOATS_PER_TAPE // sum(sizes))
        )
        for start in range(0, end := max(colours.max() + 1, 1), count):
            yield (colours[:, None] == np.arange(start, min(start + count, end))).astype(float)

    def _read(self, values: Sequence[Num], second: bool, scalars: bool) -> Num:
        """What a replay on dual numbers is to perturb: the gradient, or the result."""
        if second:
            return self._scalar_sweep(values) if scalars else self.sweep(values, 1.0)
        return values[self.y._index] if self.tape.owns(self.y) else ZERO

    def _by_colours(self, colours: Any, second: bool) -> Any:
        """The derivatives with a column for each colour, which moves all inputs that have it."""
        columns, shape = [], (self.n,) if second else self.shape
        for seeds in self._bundles(colours):
            values = self.tape.replay(self.nodes, self._dual(self.x, Bundle(seeds)))
            change = self._perturbation(self._read(values, second, False))
            columns.append(np.zeros((*shape, seeds.shape[1])) if change is ZERO else change.array)
        return np.concatenate(columns, axis=-1)

    def _by_scalars(self, second: bool) -> list[dict[int, Num]]:
        """For each row, the derivatives that are not exactly zero."""
        values = self._replayed_on_scalars([Sparse({i: 1}) for i in range(self.n)])
        rows = np.broadcast_to(
            as_objects(self._read(values, second, True)), (self.n,) if second else self.shape
        )
        return [getattr(self._perturbation(y), "entries", {}) for y in rows.flat]

    def _in_all_directions(self, *, second: bool) -> Num:
        def on_scalars() -> Num:
            rows = self._by_scalars(second)
            result = np.full((len(rows), self.n), 0, object)
            for row, entries in zip(result, rows, strict=True):
                for k, entry in entries.items():
                    row[k] = entry
            return result.reshape(*((self.n,) if second else self.shape), self.n)

        on_arrays = functools.partial(self._by_colours, np.arange(self.n), second)
        return self._first_of(None if self._nested else on_arrays, on_scalars)

    def compressed(self, colouring: Colouring) -> Any:
        """The entries of a sparse Jacobian, or of a Hessian if the colouring is symmetric."""
        second, rows, columns = colouring.symmetric, colouring.rows, colouring.columns

        def on_arrays() -> Any:
            product = self._by_colours(colouring.colours, second)
            entries = product.reshape(-1, product.shape[-1])[colouring.places()]
            for row in () if second else colouring.alone:
                own = slice(*colouring.pattern.indptr[row : row + 2])
                seed = plain(1.0 * (positions_of(self.shape) == row))
                entries[own] = self._vector(self.sweep(None, seed))[columns[own]]
            return entries

        def on_scalars() -> Any:
            found = self._by_scalars(second)
            pairs = (
                (np.maximum(rows, columns), np.minimum(rows, columns))
                if second
                else (rows, columns)
            )
            return np.array([found[i].get(j, 0.0) for i, j in zip(*pairs, strict=True)])

        undefined = np.ravel(is_undefined(self.y))[0 if second else rows]
        return np.where(undefined, np.nan, self._attempts(on_arrays, on_scalars))

    def hessian(self) -> Num:
        """∇²f: the sweep, run on dual numbers in n directions, for each output."""
        if self.shape:
            each = [wrap(self.then(lambda y, k=k: y[k]).hessian()) for k in np.ndindex(self.shape)]  # type: ignore[misc]
            return unwrap(np.reshape(np.stack(each), (*self.shape, self.n, self.n)))
        result = self._in_all_directions(second=True)
        # The two triangles are summed in different orders; one of them serves for both.
        if isinstance(result, Box):
            return result
        return np.where(np.tri(self.n, dtype=bool), result, result.T)

    def jacobian(self, *, by_rows: bool) -> Num:
        """By one sweep for each output, or by a replay in n directions."""

        def rows(values: Sequence[Num] | None, scalars: bool) -> Num:
            seeds = (positions_of(self.shape) == k for k in range(math.prod(self.shape)))
            one, zero = (1, as_objects(ZERO)) if scalars else (1.0, 0.0)
            found = [
                self.sweep(values, np.where(seed, one, zero), scalars=scalars) for seed in seeds
            ]
            return np.array([unpack(self._vector(row)) for row in found]).reshape(
                *self.shape, self.n
            )

        if not self.shape:
            return self.gradient()
        if by_rows:
            return self._first_of(
                lambda: unwrap(rows(None, False)), lambda: rows(self._replayed_on_scalars(), True)
            )
        return self._in_all_directions(second=False)


def exact_zeros(direction: Num) -> list[Num]:
    """A direction's entries. Where it is 0 it does not move that input at all."""
    return [d if isinstance(d, Box) or d != 0 else ZERO for d in unpack(direction)]


def nan_where_undefined(y: Num, derivatives: Num) -> Num:
    """An output that is NaN has no derivatives, even if no slope on the way saw the NaN."""
    undefined = is_undefined(y)
    if not holds_anywhere(undefined) or field_of(y) is not FLOATS:
        return derivatives
    extra = [None] * (len(shape_of(derivatives)) - np.ndim(undefined))
    return unwrap(wrap(derivatives) * np.where(undefined, np.nan, 1)[..., *extra][()])


def _pull_back(rule: Rule, i: int) -> Callable[..., Num]:
    def share(bar: Num, *x: Num) -> Num:
        if bar is ZERO or any(a is ZERO for a in x) or rule is subtract and is_same(*x):
            return ZERO
        return bar * rule.slope(i, x)

    return share
