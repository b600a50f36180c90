"""What the user's code does while it is traced, and a graph does not show."""

from __future__ import annotations

import contextlib
import dis
import functools
import gc
import itertools
import math
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any

from hdsym.errors import is_users
from hdsym.reading import NeedsNumbers, Unreadable
from hdsym.reading.blind_spots import refuse_blind_spots
from hdsym.reading.frameworks.catching import Clauses
from hdsym.reading.patching import patched

_MEASURES = ("shape", "size", "ndim", "numel", "dim", "nelement", "ndimension", "nbytes", "stride")
_TRACED_NUMBERS = "SymInt", "SymFloat", "_DimExpr"
_KINDS_OF_FLOAT = {"float", "Real", "Number", "isscalar"}
_MOST_OBJECTS = 400


@dataclass
class Seen:
    names: set[str] = field(default_factory=set)
    """The globals and attributes that the user's code names."""
    near_arrays: set[str] = field(default_factory=set)
    """Those in its functions that are given an array or a named size."""
    measures: list[str] = field(default_factory=list)
    """Those of the attributes that measure an array."""


def _within(roots: Iterable[Any]) -> Iterator[Any]:
    """These objects, and then what they hold: as items, as attributes or in closures."""
    found = list(roots)
    for x in itertools.islice(found, _MOST_OBJECTS):
        yield x
        if isinstance(x, FunctionType):
            found += gc.get_referents(*x.__closure__ or ())
        elif not isinstance(x, type | ModuleType | CodeType | FrameType):
            found += gc.get_referents(x)[:_MOST_OBJECTS]


def _refuse_tests_of_items(codes: Collection[CodeType]) -> None:
    """What `.item()` gives during a trace is no float, and equals itself even if it is NaN."""
    for code in codes if any("item" in code.co_names for code in codes) else ():
        names, steps = set(code.co_names), list(dis.get_instructions(code))
        asks = names & {"isinstance", "type", "isscalar"} and names & _KINDS_OF_FLOAT
        if asks or any(
            a[:4] == b[:4] and a.opname.startswith("LOAD_") and c.argval in ("==", "!=")
            for a, b, c in zip(steps, steps[1:], steps[2:], strict=False)
        ):
            raise Unreadable(f"{code.co_name} may test what .item() gives for its type, or for NaN")


@contextlib.contextmanager
def watched(is_array: Callable[[Any], bool], seen: Seen) -> Iterator[None]:
    """Look into each function of the user's that runs, and closely if it is given an array."""
    codes, clauses = set[CodeType](), Clauses()

    def is_traced(x: Any) -> bool:
        return is_array(x) or type(x).__name__ in _TRACED_NUMBERS

    def on_call(frame: FrameType, event: str, arg: Any) -> Any:
        if not is_users(frame.f_globals):
            return None
        seen.names.update(frame.f_code.co_names)
        if has_arrays := any(map(is_traced, _within(frame.f_locals.values()))):
            codes.add(frame.f_code)
        return clauses.entering(frame, has_arrays)

    before = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
        if sys.gettrace() is not on_call:
            raise Unreadable("the code could not be watched while it ran, as under breakpoint()")
    finally:
        sys.settrace(before)
    clauses.refuse_doubtful()
    refuse_blind_spots(codes, on_numpy=False)
    _refuse_tests_of_items(codes)
    seen.near_arrays.update(*(code.co_names for code in codes))
    steps = (step for code in codes for step in dis.get_instructions(code))
    for step, after in itertools.pairwise(steps):
        in_place = after.opname.startswith("LOAD_") and str(after.argval).endswith("_")
        if step.argval == "data" and (
            step.opname == "STORE_ATTR" or step.opname == "LOAD_ATTR" and in_place
        ):
            raise Unreadable("a write to .data cannot be read: autograd does not see it")
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _MEASURES:
            seen.measures.append(step.argval)


@contextlib.contextmanager
def named_sizes(
    size: type,
    tests: Mapping[tuple[type, str], Callable[..., bool]],
    power: Callable[[Any, float], Any],
) -> Iterator[None]:
    """Adapt a framework's class for a size that has a name, for as long as a trace takes.

    Both frameworks answer `n == 1` with a plain no. So each method in `tests` is watched, and the
    user's code may call it only if its check finds the answer to be the same for every size.
    And `n ** 0.5`, `math.sqrt(n)` and `np.sqrt(n)`, which they refuse, give `power(n, 0.5)`.
    """
    branches = []

    def test(is_certain: Callable[..., bool], method: Callable[..., Any], *args: Any) -> Any:
        asker = sys._getframe(2).f_globals
        if (is_users(asker) or asker.get("__name__", "").startswith("numpy")) and not is_certain(
            *args
        ):
            branches.append(args)
        return method(*args)

    def raised(own: Callable[..., Any], n: Any, p: Any) -> Any:
        return power(n, p) if isinstance(p, float) else own(n, p)

    def root(own: Callable[..., Any], x: Any) -> Any:
        return power(x, 0.5) if isinstance(x, size) else own(x)

    wrappers = {key: functools.partial(test, is_certain) for key, is_certain in tests.items()}
    with patched(
        {**wrappers, (size, "__pow__"): raised, (size, "sqrt"): root, (math, "sqrt"): root}
    ):
        yield
    if branches:
        raise NeedsNumbers("a branch on a size")
