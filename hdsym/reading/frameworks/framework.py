"""What the verifier needs of a framework. Functions here take and give flat lists of arrays."""

from __future__ import annotations

import abc
import contextlib
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import sympy as sp

from hdsym.kernel.terms import Term
from hdsym.reading import NeedsNumbers, Unreadable, first_line
from hdsym.reading.arrays.grid import Dims
from hdsym.reading.arrays.tensor import Tensor
from hdsym.reading.frameworks.watching import Seen, watched
from hdsym.reading.traced import Stop

Function: TypeAlias = Callable[..., list[Any]]
Leaves = tuple[dict[str, Any], Callable[[Sequence[Any]], Any]]
"""What nested dicts and lists hold, by its path; and how to put them together again."""
Graph: TypeAlias = Callable[[Sequence[Tensor]], list[Tensor]]
_MOST_SUBSETS = 4
_ABOUT_TYPES = "dtype result_type finfo typeof itemsize element_size jax_enable_x64 x64_enabled"


class TraceFailed(Unreadable):
    """The framework itself could not run the function."""


class NeedsValues(Unreadable):
    """Python code looks at a value, or at a size that depends on values."""


def examples(shapes: Sequence[Dims]) -> dict[Term, int]:
    """A different number for each named size."""
    names = dict.fromkeys(n for dims in shapes for n in dims if isinstance(n, Term))
    return {n: int(sp.prime(k + 3)) for k, n in enumerate(names)}


class Framework(abc.ABC):
    name: ClassVar[str]
    tested: ClassVar[tuple[int, int]]
    labels: ClassVar[tuple[str, str]]
    """What it calls its reverse mode, and that applied twice."""
    conjugates: ClassVar[bool] = False
    """Over ℂ, a backward pass multiplies by the conjugate of the derivative."""

    def __init__(self, real: bool, version: str) -> None:
        self.real, self.seen, self.assumptions = real, Seen(), list[str]()
        self.has_forward_mode = False
        """Known once the function and its reverse mode have been traced."""
        self._graphs: dict[Any, Graph] = {}
        found = tuple(map(int, re.findall(r"\d+", version)[:2]))
        own, wanted = f"{self.name} {version}", ".".join(map(str, self.tested))
        if found < self.tested or found[0] > self.tested[0]:
            raise Unreadable(f"{own} is not supported: its graphs are read as those of {wanted}")
        if found > self.tested:
            self.assumptions.append(f"the operations of {own} mean what those of {wanted} do")

    @abc.abstractmethod
    def is_array(self, x: Any) -> bool: ...

    @abc.abstractmethod
    def is_differentiated(self, x: Any) -> bool:
        """Whether one of the user's `inputs` is, as opposed to being a constant."""

    @property
    @abc.abstractmethod
    def type_name(self) -> str:
        """Of the arrays that the code is traced with."""

    def follow_types(self, inputs: Sequence[Any]) -> None:
        """Trace in the type of these arrays, if code can act otherwise on that."""
        return

    @abc.abstractmethod
    def leaves(self, x: Any) -> Leaves: ...

    @abc.abstractmethod
    def flattened(self, f: Callable[..., Any]) -> Function:
        """The user's function, giving a list of its results that have derivatives."""

    @abc.abstractmethod
    def value(self, f: Function, xs: Sequence[Any]) -> list[Any]: ...

    @abc.abstractmethod
    def vjp(self, f: Function, xs: Sequence[Any], gs: Sequence[Any], again: bool) -> list[Any]:
        """The results, then the cotangents; `again` if those will be differentiated."""

    @abc.abstractmethod
    def jvp(self, f: Function, xs: Sequence[Any], ts: Sequence[Any]) -> list[Any]:
        """The results, then their tangents."""

    @abc.abstractmethod
    def run(self, function: Function, arrays: Sequence[Any]) -> list[Any]:
        """The real thing, from NumPy arrays to NumPy arrays."""

    @abc.abstractmethod
    def _trace(self, function: Function, shapes: Sequence[Dims]) -> Graph: ...

    @property
    @abc.abstractmethod
    def asks_what_is_wanted(self) -> bool:
        """Whether the code that was traced can tell which derivatives are asked for."""

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        with warnings.catch_warnings(action="ignore"), watched(self.is_array, self.seen):
            yield
        if not self.seen.names.isdisjoint(_ABOUT_TYPES.split()):
            note = f"the arrays are of {self.type_name}: the code looks at their type, "
            note += "and may compute something else for another"
            self.assumptions += [note] * (note not in self.assumptions)

    def trace(self, function: Function, shapes: Sequence[Dims]) -> Graph:
        if (key := (function, tuple(shapes))) not in self._graphs:
            try:
                with self.watching():
                    self._graphs[key] = self._trace(function, shapes)
            except TraceFailed as failure:
                if sizes := examples(shapes):
                    self.trace(function, [tuple(sizes.get(n, n) for n in dims) for dims in shapes])  # type: ignore[arg-type]
                    raise NeedsNumbers("a size that is used as a Python number") from None
                raise failure from None
        return self._graphs[key]

    def subsets(self, count: int) -> Iterator[tuple[int, ...]]:
        """All of the arguments; then, if the code may tell the difference, each smaller choice."""
        yield tuple(range(count))
        if self.asks_what_is_wanted:
            if count > _MOST_SUBSETS:
                raise Unreadable(
                    f"the rule asks which of its {count} arguments need a derivative, and that "
                    f"is followed for up to {_MOST_SUBSETS}: make some of them constants"
                )
            for size in range(1, count):
                yield from itertools.combinations(range(count), size)


@dataclass(frozen=True)
class FrameworkCall:
    """A function of a framework's arrays, which takes NumPy's, in tuples if need be."""

    framework: Framework
    function: Function

    def __call__(self, *args: Any) -> tuple[Any, ...]:
        return tuple(self.framework.run(self.function, _leaves(args)))

    def traced(self, arguments: Sequence[Any]) -> Callable[..., tuple[Tensor, ...]]:
        """The same function on tensors that have the shapes of these grids."""
        graph = self.framework.trace(self.function, [g.dims for g in _leaves(arguments)])
        return lambda *args: tuple(graph(_leaves(args)))


def _leaves(args: Sequence[Any]) -> list[Any]:
    return [x for arg in args for x in (arg if isinstance(arg, tuple) else [arg])]


def holding_the_rest(
    f: Function, xs: Sequence[Any], wanted: Sequence[int]
) -> tuple[Function, list[Any]]:
    """The function of the wanted arguments alone, and those."""

    def partial(*some: Any) -> list[Any]:
        given = dict(zip(wanted, some, strict=True))
        return f(*(given.get(k, x) for k, x in enumerate(xs)))

    return partial, [xs[k] for k in wanted]


@contextlib.contextmanager
def naming(operation: str) -> Iterator[None]:
    """Say which operation it is that needs sizes to be numbers, or cannot be read."""
    try:
        try:
            yield
        except Stop as stop:
            raise stop.args[0] from None
    except NeedsNumbers as reason:
        raise NeedsNumbers(reason.what if "operation" in reason.what else operation) from None
    except Unreadable:
        raise
    except (TypeError, ValueError, IndexError, RuntimeError) as error:
        raise Unreadable(f"this use of {operation} cannot be read ({first_line(error)})") from None
