"""A function of arrays and its derivative, read at some shapes into one claim about numbers.

The claim's value is Σ g·f, for arbitrary weights g. Those are the cotangent of a backward pass.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import sympy as sp

from hdsym.arrays.standing_in import reachable, users_code
from hdsym.kernel.certificate import Claim, Goal
from hdsym.kernel.sizes.notation import index
from hdsym.kernel.terms import NIL, ONE, TRUE, Term, make, symbol
from hdsym.proof.clock import Clock, OutOfTime, uncounted
from hdsym.reading import NeedsNumbers, Unreadable, building, first_line
from hdsym.reading.arrays.algebra import contracted, written_out
from hdsym.reading.arrays.calls import read_arrays
from hdsym.reading.arrays.grid import Dims, Grid, Place, Size, parts, places, uncut
from hdsym.reading.blind_spots import refuse_blind_spots
from hdsym.reading.callables import Program, flat
from hdsym.reading.frameworks.framework import FrameworkCall, TraceFailed
from hdsym.reading.traced import Stop
from hdsym.verification.net import BY_COLUMNS
from hdsym.verification.problem import Problem

FUNCTION = "the function"
Shape = tuple[int | str, ...]
Kind = Literal["vjp", "jvp", "gradient", "hessian", "second"]


@dataclass(frozen=True)
class Pass:
    """One derivative that is claimed. Its function takes, before the arguments of `f`:

    vjp: the cotangent; jvp: the tangent; second: a cotangent for the vjp's results, and then
    the vjp's own; gradient and hessian: nothing.
    """

    kind: Kind
    name: str
    function: Callable[..., Any]
    wanted: Sequence[int] | None = None
    """The arguments that it differentiates by, if not all."""
    with_value: bool = False
    """It returns the results of `f` first."""


@dataclass(frozen=True)
class Derivatives:
    """A function of arrays, and what is claimed to be its derivatives."""

    name: str
    subject: str
    """What is claimed of the function, such as "the backward pass"."""
    f: Callable[..., Any]
    passes: Callable[[], Iterable[Pass]]
    """Asked for one at a time, once `f` has been read."""
    where: Callable[..., Any] | None
    names: Sequence[str]
    assumptions: Sequence[str] = ()


@dataclass(frozen=True)
class WrongShape:
    name: str
    given: Dims
    right: Dims


class Raises(Unreadable):
    """A callable fails at these shapes."""

    def __init__(self, name: str, what: str) -> None:
        super().__init__(f"{name} {what}")
        self.is_derivative = name != FUNCTION


_INTEGERS = "int integer SymInt Integral Rational Real Complex Number"
_ABOUT_SIZES = "is_constant_dim is_symbolic_dim isscalar typeof array_equal array_equiv"


class BadClaim(ValueError):
    """The user's mistake, as opposed to one of ours."""


def label(name: str, place: Place) -> str:
    """x[0,2]; or x[:,2], if the first axis has a named size."""
    parts = (str(i) if isinstance(i, int) else ":" for i in place)
    return f"{name}[{','.join(parts)}]" if place else name


def _numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}{k + 1}" for k in range(count)]


def _packed(grids: Sequence[Any]) -> Any:
    return grids[0] if len(grids) == 1 else tuple(grids)


def _weighted(weights: Grid, g: Grid) -> Grid:
    """The sum of weights times entries, over the leading axes."""
    axes = list(range(len(g.dims)))
    return contracted([weights, g], [axes[: len(weights.dims)], axes], axes[len(weights.dims) :])


class ArrayClaim:
    def __init__(self, rule: Derivatives, shapes: Sequence[Shape], clock: Clock) -> None:
        self.rule, self.shapes, self.problem = rule, shapes, Problem("real", None)
        self.groups: dict[str, list[Grid]] = {}
        """The arrays that a point gives values to, under the names that a counterexample has."""
        self.sources: dict[str, tuple[str, Place]] = {}
        self.results: dict[str, list[Grid]] = {}
        self.wrong_shapes: list[WrongShape] = []
        self.is_fixed = all(isinstance(n, int) for shape in shapes for n in shape)
        self.clock, self.passes = clock, list[Pass]()
        try:
            self.claim = self._read()
        except Stop as stop:
            raise stop.args[0] from None

    def _unknown(self, name: str, dims: Dims) -> Grid:
        def entry(place: Place) -> Term:
            indices = [i for i in place if isinstance(i, Term)]
            if not indices:
                return self.problem.expressions.symbol(sp.Symbol(label(name, place), real=True))
            self.sources[label(name, place)] = name, place
            return make("entry", *indices, data=label(name, place))

        return Grid.of(dims, entry)

    def _unknowns(self, name: str, like: Sequence[Grid]) -> list[Grid]:
        names = _numbered(name, len(like))
        self.groups[name] = [self._unknown(n, g.dims) for n, g in zip(names, like, strict=True)]
        return self.groups[name]

    def _run(self, name: str, function: Any, arguments: Sequence[Any], count: int = 0) -> list[Any]:
        is_traced = isinstance(function, FrameworkCall)
        if not is_traced:
            refuse_blind_spots(users_code(function), on_numpy=True)
        try:
            reader = _traced(function, arguments)
            with self.clock.enforced():
                grids = read_arrays(reader, arguments, self.problem.expressions, several=count > 1)
        except TraceFailed as error:
            raise Raises(name, f"fails: {error}") from None
        except (Unreadable, RecursionError, OutOfTime):
            raise
        except Exception as error:
            raise Raises(name, f"raises {first_line(error)}") from None
        if count and len(grids) != count or not count and None in grids:
            raise Raises(name, f"must return {count or 'only'} arrays, but returns {len(grids)}")
        if not grids:
            raise Raises(name, "returns nothing")
        names = function.framework.seen.near_arrays if is_traced else reachable(function)[2]
        asks = names & {"isinstance", "type"} and names.intersection(_INTEGERS.split())
        if not self.is_fixed and (asks or names.intersection(_ABOUT_SIZES.split())):
            raise NeedsNumbers("code that may ask whether a size is an int")
        self.results[name] = [g for g in grids if g]
        if any(len(parts(n)) > 1 for g in self.results[name] for n in g.dims):
            raise NeedsNumbers("a result whose axes are joined")
        run = functools.partial(_on_floats, function, arguments)
        has_order = not is_traced or function.framework.name != "JAX"
        kinds = ["framework" if is_traced else "float"]
        kinds += [BY_COLUMNS] * (has_order and any(len(g.dims) > 1 for g in flat(arguments)))
        self.problem.programs.append(
            Program(name, run, [_terms(arguments)], _terms(self.results[name]), tuple(kinds))
        )
        return grids

    def _read(self) -> Claim:
        rule = self.rule
        for name, shape in zip(rule.names, self.shapes, strict=True):
            dims = tuple(n if isinstance(n, int) else symbol(n, integer=True) for n in shape)
            self.groups[name] = [self._unknown(name, dims)]
        xs = self.inputs = [self.groups[name][0] for name in rule.names]
        self.outputs: list[Grid] = self._run(FUNCTION, rule.f, xs)
        goals: list[Goal] = []
        for p in rule.passes():
            if not self.passes:
                self._choose_weights(p)
            self.passes.append(p)
            goals += self._GOALS[p.kind](self, p)
        value, where = self._weighted_sum(self.outputs), self._conditions()
        if not self.is_fixed:
            return Claim(value, (), tuple(goals), where)
        self.problem.use_variables(list(map(self.problem.expressions.shown, _terms(xs))))
        return self.problem.claim(value, goals, where)

    def _choose_weights(self, first: Pass) -> None:
        if first.kind == "gradient" and len(self.outputs) > 1:
            raise Raises(FUNCTION, "must return one number or one array, not a tuple")
        if first.kind == "gradient" and not self.outputs[0].dims:
            self.weights = [Grid.of((), lambda place: ONE)]
        else:
            self.weights = self._unknowns("cotangent", self.outputs)

    def _weighted_sum(self, ys: Sequence[Grid]) -> Term:
        return make("add", *(_weighted(g, y)[()] for g, y in zip(self.weights, ys, strict=True)))

    @property
    def takes_cotangent(self) -> bool:
        """Whether the weights are an argument of the user's code."""
        return any(p.kind == "vjp" for p in self.passes)

    def _fitted(self, name: str, given: Grid | None, dims: Dims) -> Grid:
        """`None` stands for zeros. After a wrong shape, zeros keep the rest of the claim going."""
        if given and given.dims != dims:
            self.wrong_shapes.append(WrongShape(name, given.dims, dims))
        return given if given and given.dims == dims else Grid.of(dims, lambda place: NIL)

    def _wanted(self, p: Pass) -> tuple[list[str], list[Grid], str]:
        """The names and the arrays that a pass differentiates by, and a remark if not all."""
        chosen = p.wanted or range(len(self.inputs))
        names = [self.rule.names[k] for k in chosen]
        remark = f", if only {', '.join(names)} needs it" * (len(names) < len(self.inputs))
        return names, [self.inputs[k] for k in chosen], remark

    def _results(self, p: Pass, given: Sequence[Any], count: int) -> tuple[list[Any], list[Goal]]:
        """The derivatives that a pass returns, and the goal that its value is that of `f`."""
        own = len(self.outputs) * p.with_value
        results = self._run(p.name, p.function, [*given, *self.inputs], own + count)
        name = f"the value that {p.name} returns"
        ys = [
            self._fitted(name, y, g.dims) for y, g in zip(results[:own], self.outputs, strict=False)
        ]
        if not own or (value := self._weighted_sum(ys)) is self._weighted_sum(self.outputs):
            return results[own:], []
        return results[own:], [Goal(name, value, ((ONE, ()),), True)]

    def _backward(self, p: Pass) -> Iterator[Goal]:
        (names, xs, remark), weights, is_vjp = self._wanted(p), self.weights, p.kind == "vjp"
        results, same_value = self._results(p, [_packed(weights)] * is_vjp, len(xs))
        for name, x, given in zip(names, xs, results, strict=True):
            name = f"{'cotangent of' if is_vjp else 'derivative by'} {name}"
            g = self._fitted(name, given, x.dims if is_vjp else weights[0].dims + x.dims)
            g = g if is_vjp or not weights[0].dims else _weighted(weights[0], g)
            for place in places(x.dims):
                yield Goal(label(name, place) + remark, g[place], ((ONE, (x[place],)),), True)
        yield from same_value

    def _forward(self, p: Pass) -> Iterator[Goal]:
        (_, xs, remark), ys = self._wanted(p), self.outputs
        every = self._unknowns("tangent", self.inputs)
        tangents = [every[k] for k in p.wanted] if p.wanted else every
        results, same_value = self._results(p, [_packed(tangents)], len(ys))
        names = _numbered("tangent of the result", len(ys))
        changes = [
            self._fitted(name, g, y.dims) for name, g, y in zip(names, results, ys, strict=True)
        ]
        pairs = zip(_terms(tangents), _terms(xs), strict=True)
        yield Goal(
            f"tangent{remark}",
            self._weighted_sum(changes),
            tuple((t, (x,)) for t, x in pairs),
            True,
        )
        yield from same_value

    def _curvatures(self, p: Pass) -> Iterator[Goal]:
        if len(self.inputs) > 1 or self.outputs[0].dims:
            raise BadClaim("a Hessian is checked for a function from one array to one number")
        (x,), rank = self.inputs, len(self.inputs[0].dims)
        h = self._fitted("hessian", self._results(p, [], 1)[0][0], x.dims * 2)
        for place in places(h.dims):
            by = x[place[:rank]], x[place[rank:]]
            yield Goal(label("hessian", place), h[place], ((ONE, by),), True)

    def _second(self, p: Pass) -> Iterator[Goal]:
        """The backward pass of the backward pass: by each argument, and then by the cotangent."""
        xs, ys, again = self.inputs, self.outputs, self._unknowns("second_cotangent", self.inputs)
        results, _ = self._results(p, [tuple(again), tuple(self.weights)], len(xs) + len(ys))
        along = [
            (h[fresh], x[fresh])
            for h, x in zip(again, xs, strict=True)
            for place in places(x.dims)
            for fresh in [[index(i.data.size) if isinstance(i, Term) else i for i in place]]
        ]
        for name, x, g in zip(self.rule.names, xs, results, strict=False):
            for place in places(x.dims):
                by = tuple((h, (u, x[place])) for h, u in along)
                yield Goal(label(f"second cotangent of {name}", place), g[place], by, True)
        once = tuple((h, (u,)) for h, u in along)
        yield Goal(
            "second cotangent of the cotangent", self._weighted_sum(results[len(xs) :]), once, True
        )

    _GOALS = {
        "vjp": _backward,
        "gradient": _backward,
        "jvp": _forward,
        "hessian": _curvatures,
        "second": _second,
    }

    def _conditions(self) -> Term:
        if self.rule.where is None:
            return TRUE
        where, expressions = _traced(self.rule.where, self.inputs), self.problem.expressions
        try:
            with self.clock.enforced():
                grids = read_arrays(where, self.inputs, expressions, several=True)
        except (Unreadable, OutOfTime):
            raise
        except Exception as error:
            raise Raises(FUNCTION, f"has a `where` that raises {first_line(error)}") from None
        if None in grids or not all(map(building.is_condition, _terms([g for g in grids if g]))):
            raise BadClaim("where must give conditions, as lambda x: x > 0 does")
        # A slice's term would speak of the whole axis. To leave it out only widens the claim.
        whole = [
            g for g in grids if g and not any(isinstance(n, Term) and uncut(n)[1] for n in g.dims)
        ]
        return make("and", *_terms(whole))

    def written_out(self, name: str, sizes: Mapping[str, int]) -> list[Term]:
        """What was read from a program in index notation, entry by entry at these sizes."""
        given = {symbol(size, integer=True): n for size, n in sizes.items()}

        def length(n: Size) -> int:
            return n if isinstance(n, int) else max(given[uncut(n)[0]] - uncut(n)[1], 0)

        def entry(source: str, indices: Place) -> Term:
            (array, pattern), free = self.sources[source], iter(indices)
            return symbol(
                label(array, tuple(i if isinstance(i, int) else next(free) for i in pattern))
            )

        terms = []
        for g in self.results[name]:
            slots = next(places(g.dims), ())
            for place in places(tuple(map(length, g.dims))):
                at = {i: k for i, k in zip(slots, place, strict=True) if isinstance(i, Term)}
                general = [i if i in at else k for i, k in zip(slots, place, strict=True)]
                terms.append(written_out(g[general], given | at, entry))
        return terms

    def nested(self, name: str, point: Mapping[Term, Any]) -> Any:
        """The values of a group: nested lists, or a list of those if there are several arrays."""
        fill = np.frompyfunc(point.__getitem__, 1, 1)
        lists = [np.asarray(fill(g.terms), object).tolist() for g in self.groups[name]]
        return lists[0] if len(lists) == 1 else lists


def _traced(function: Any, arguments: Sequence[Any]) -> Any:
    with uncounted():
        return function.traced(arguments) if isinstance(function, FrameworkCall) else function


def _terms(grids: Any) -> list[Term]:
    return [t for g in flat(grids) for t in g.terms.flat]


def _on_floats(
    function: Any, arguments: Sequence[Any], numbers: Sequence[float], order: Any = "C"
) -> list[Any]:
    """The real callable's results, flat, for arguments that are given flat."""
    supply = iter(numbers)

    def array(g: Any) -> Any:
        if isinstance(g, tuple):
            return tuple(map(array, g))
        return np.reshape(list(itertools.islice(supply, g.terms.size)), g.dims).copy(order)[()]

    with uncounted():
        result = function(*map(array, arguments))
    parts = result if isinstance(result, tuple | list) else [result]
    return [y for part in parts if part is not None for y in np.ravel(part)]
