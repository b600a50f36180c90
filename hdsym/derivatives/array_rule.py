"""A function of whole arrays with a derivative of its own, which every driver can use.

A perturbed argument is x + d, where d has the value 0. To second order in d,

    f(x + d) = f(x) + J(x + d/2)·d,

and the user's rule is what computes J·d. So `f` itself only ever sees plain numbers.
"""

from __future__ import annotations

import copy
import math
import operator
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from hdsym.arrays import unwrap, wrap
from hdsym.arrays.primitives import broadcast
from hdsym.arrays.standing_in import contents, reachable
from hdsym.derivatives import gradient
from hdsym.derivatives.inputs import one_like
from hdsym.errors import UnsupportedError, warn
from hdsym.fields import FLOATS, Box, Num, dense, field_of, is_objects, shape_of, top_box, value_of
from hdsym.numbers import Dual
from hdsym.numbers.scope import CLOSE_CALLS, scope_of
from hdsym.numbers.taylor import Taylor
from hdsym.rules import Rule

_RUNNING: ContextVar[tuple[tuple[ArrayRule, float, list[Num]], ...]] = ContextVar("", default=())
"""The rules whose derivative is being computed, each with the tag and the point that it is for."""
_SERIES: ContextVar[tuple[tuple[ArrayRule, list[Num], Num], ...]] = ContextVar("", default=())
"""The same for series, each with its result as far as that is known."""


_MOST_COMPARED = 64
_ON_BORDER = (
    "is on the border of its region `where`, so its second derivative uses a formula that was "
    "proved on one side only, or on the border alone"
)
_ITERATES = (
    "was differentiated through its value's code, whose loop may stop before the derivatives have "
    "converged. That happens inside another rule's gradient, or if its jvp or vjp calls it on "
    "anything but its own arguments"
)
_KEPT = (
    "keeps numbers for its jvp or vjp, which a second derivative takes for constants. "
    "Call the rule there, in place of what is kept"
)


def _handed(data: Num) -> Num:
    """An array as the user's code gets it: NumPy's own for floats, and else one of ours."""
    return data.copy() if isinstance(data, np.ndarray) and not data.dtype.hasobject else wrap(data)


def _as_list(x: Any) -> list[Any]:
    return list(x) if isinstance(x, tuple) else [x]


def _packed(xs: Sequence[Any]) -> Any:
    return xs[0] if len(xs) == 1 else tuple(xs)


def _around(values: Sequence[Num]) -> list[list[Num]]:
    """Two points close by, on opposite sides, in a direction that is special for no condition."""
    random = np.random.default_rng(0)
    steps = [1e-9 * random.uniform(1, 2, np.shape(x)) * (abs(x) + (x == 0)) for x in values]
    return [[x + side * h for x, h in zip(values, steps, strict=True)] for side in (1, -1)]


class _Kept:
    """The floats that some functions can reach without being given them."""

    def __init__(self, functions: list[Any]) -> None:
        self.functions = functions
        self.places, objects, _ = reachable(functions)
        self.containers = [(x, len(x)) for x in objects if type(x) in (list, dict)]
        self.found = [contents(*place) for place in self.places]  # alive, so they keep their ids
        self.floats = self._marks()

    def _marks(self) -> list[tuple[int, bytes]]:
        floats = (x for x in self.found if isinstance(x, float | np.ndarray))
        return [(id(x), np.asarray(x).flat[:_MOST_COMPARED].tobytes()) for x in floats]

    def has_changed(self) -> bool:
        """Another search is needed only if something has been bound anew or added."""
        now = (contents(*place) for place in self.places)
        if all(map(operator.is_, now, self.found)) and all(len(x) == n for x, n in self.containers):
            return self._marks() != self.floats
        return _Kept(self.functions).floats != self.floats


class ArrayRule:
    """What `hd.rule` returns when it is given `shapes`. It has a `jvp` or a `vjp`, or both."""

    def __init__(
        self,
        name: str,
        value: Callable[..., Num],
        jvp: Callable[..., Num] | None,
        vjp: Callable[..., Num] | None,
        shapes: Sequence[Sequence[int | str]],
        where: Callable[..., Any] | None,
    ) -> None:
        self.name = self.__name__ = name
        self.value, self.jvp, self.vjp, self.shapes, self.where = value, jvp, vjp, shapes, where
        self.verdict: Any = None
        """What `hd.rule` found when it verified this rule."""

    def __repr__(self) -> str:
        return f"<rule {self.name}>"

    def __call__(self, *args: Num) -> Num:
        data = list(map(unwrap, args))
        if (top := top_box(data)) is None:
            return self.value(*map(_handed, data))
        doubts, kept = [_ON_BORDER] * self._check(data), _Kept([self.jvp, self.vjp])
        if isinstance(top, Taylor):
            result = self._on_series(top, args)
            self._warn(doubts + [_KEPT] * (top._degree > 1 and kept.has_changed()))
            return result
        points = [xs for rule, tag, xs in _RUNNING.get() if rule is self and tag <= top.tag]
        if points and not all(map(_is_same, points[-1], args)):
            # The derivative applies this very function to its tangent, which would never end.
            return self._through_the_value(*map(_handed, data))
        xs = [_handed(a._value if isinstance(a, Box) and a.tag == top.tag else a) for a in data]
        ds = [_handed(a) - x for a, x in zip(data, xs, strict=True)]
        ys = self(*xs)
        doubts += [_KEPT] * kept.has_changed()
        if top_box(list(map(unwrap, xs))) is not None:
            self._warn(doubts)
        elif doubts and not ((scope := scope_of(top.tag)) and scope.order < 2):
            # The identity, which speaks up only if it is differentiated twice.
            curvature = [[lambda d: self._warn(doubts)]]
            ds = list(map(Rule(self.name, lambda d: d, [lambda d: 1], curvature, arity=1), ds))
        # Where the derivative uses f(x), that is a factor of d, and its first order is enough.
        if not points and not isinstance(top, Dual):
            xs = [x + d / 2 for x, d in zip(xs, ds, strict=True)]
        token = _RUNNING.set((*_RUNNING.get(), (self, top.tag, xs)))
        try:
            changes = self._changes(xs, ds, _as_list(ys))
        finally:
            _RUNNING.reset(token)
        results = [y + change for y, change in zip(_as_list(ys), changes, strict=True)]
        return tuple(results) if isinstance(ys, tuple) else results[0]

    def _on_series(self, top: Taylor, args: Sequence[Num]) -> Num:
        """y′ = J(x)·x′, where J may use y itself. So each round gets one more coefficient right."""
        if not top._is_complete:
            return self._through_the_value(*args)
        for rule, xs, known in _SERIES.get():
            if rule is self and all(map(_is_same, xs, args)):
                return known
            if rule is self:  # the derivative applies this very function to its tangent
                return self._through_the_value(*args)
        data = list(map(unwrap, args))
        xs, first = list(map(_handed, data)), self(*(_handed(top._parts_of(a)[0]) for a in data))
        rates = [_handed(broadcast(dense(top._rate(a)), shape_of(a))) for a in data]
        result = first
        for _ in range(top._degree):
            token = _SERIES.set((*_SERIES.get(), (self, xs, result)))
            try:
                changes = self._changes(xs, rates, _as_list(first))
            finally:
                _SERIES.reset(token)
            ys = [
                wrap(top._integrated(unwrap(y), broadcast(unwrap(rate), shape_of(unwrap(y)))))
                for y, rate in zip(_as_list(first), changes, strict=True)
            ]
            result = tuple(ys) if isinstance(first, tuple) else ys[0]
        return result

    def _through_the_value(self, *args: Num) -> Num:
        """Where the rule's own derivative cannot serve, the value's code is differentiated."""
        close_calls, latest = CLOSE_CALLS.count, CLOSE_CALLS.latest_convergence
        result = self.value(*args)
        if CLOSE_CALLS.count != close_calls and not self.verdict:
            CLOSE_CALLS.latest_convergence = latest  # so that the driver does not say it again
            self._warn([_ITERATES])
        return result

    def _check(self, data: Sequence[Num]) -> bool:
        """Be loud outside the rule's shapes and its `where`. Tells if this is on the border."""
        shapes, sizes = [shape_of(a) for a in data], dict[Any, int]()
        fits = list(map(len, shapes)) == list(map(len, self.shapes)) and all(
            n == (sizes.setdefault(size, n) if isinstance(size, str) else size)
            for shape, own in zip(shapes, self.shapes, strict=True)
            for n, size in zip(shape, own, strict=True)
        )
        if not fits:
            raise ValueError(f"{self.name} has a derivative for {self.shapes}, but got {shapes}")
        values = list(map(value_of, data))
        entries = (e for x in values for e in (x.flat if is_objects(x) else [x]))
        if any(field_of(e).is_complex(e) for e in entries):
            raise UnsupportedError(
                f"{self.name} has a derivative for real arrays only. "
                "Write it in the real and imaginary parts, as two arguments"
            )
        if self.where and not all(field_of(x) is FLOATS for x in values):
            warn(f"{self.name} has a `where`, which is checked only on floats")
        elif not self._holds(values):
            warn(f"{self.name} is used outside the region `where` that it was defined for")
        else:
            return bool(self.where) and not all(map(self._holds, _around(values)))
        return False

    def _warn(self, doubts: Sequence[str]) -> int:
        for doubt in doubts:
            warn(f"{self.name} {doubt}")
        return 0

    def _holds(self, values: Sequence[Num]) -> bool:
        return not self.where or all(map(np.all, _as_list(self.where(*values))))

    def _forward(self, ds: list[Num], xs: list[Num], count: int) -> list[Num]:
        assert self.jvp
        return [
            0 if y is None else y
            for y in _listed(self.jvp(_packed(_copies(ds)), *_copies(xs)), count)
        ]

    def _changes(self, xs: list[Num], ds: list[Num], ys: list[Num]) -> list[Num]:
        """J·d for each result. From a vjp, that is the gradient of ⟨Jᵀg, d⟩ by g."""
        if self.jvp:
            close_calls = CLOSE_CALLS.count, CLOSE_CALLS.ties
            changes = self._forward(ds, xs, len(ys))
            if (CLOSE_CALLS.count, CLOSE_CALLS.ties) == close_calls:
                return changes
            # The code may skip a tangent that is 0, as ours seems to be. It is linear, so:
            offsets = [np.ones(shape_of(unwrap(d)), int)[()] for d in ds]
            shifted = self._forward([d + c for d, c in zip(ds, offsets, strict=True)], xs, len(ys))
            return list(
                map(
                    operator.sub,
                    shifted,
                    self._forward(
                        [0 * d + c for d, c in zip(ds, offsets, strict=True)], xs, len(ys)
                    ),
                )
            )
        shapes = [shape_of(unwrap(y)) for y in ys]
        ends = np.cumsum([0, *map(math.prod, shapes)])

        def parted(flat: Num) -> list[Num]:
            pieces = zip(ends, ends[1:], shapes, strict=False)
            return [np.reshape(flat[a:b], shape) if shape else flat[a] for a, b, shape in pieces]

        def product(g: Num) -> Num:
            assert self.vjp
            pairs = zip(
                _listed(self.vjp(_packed(_copies(parted(g))), *_copies(xs)), len(xs)),
                ds,
                strict=True,
            )
            return sum(np.sum(bar * d) for bar, d in pairs if bar is not None)

        ones = broadcast(one_like(value_of(unwrap(xs[0]))), (int(ends[-1]),))
        return parted(gradient(product, ones, method="adjoint"))


def _copies(xs: list[Num]) -> list[Num]:
    """The user's code may write to what it is given."""
    return list(map(copy.copy, xs))


def _is_same(x: Num, given: Num) -> bool:
    """Whether an argument is `x` or a copy, which holds the same number until it is changed."""
    a, b = unwrap(x), unwrap(given)
    return a is b or type(a) is type(b) is np.ndarray and np.array_equal(a, b)


def _listed(results: Any, count: int) -> list[Any]:
    return list(results) if count > 1 else _as_list(results)
