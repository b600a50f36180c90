"""What code can do that no trace of it shows. Its bytecode gives it away."""

from __future__ import annotations

import dis
import itertools
from collections.abc import Iterable
from types import CodeType

from hdsym.reading import Unreadable

_LAYOUT = """is_contiguous stride as_strided as_strided_ storage_offset data_ptr untyped_storage
    strides flags"""
_KINDS = "hasattr iterable Iterable Sized"
_TYPES = "ndarray float float64 generic"
_NOT_ABOUT_VALUES = ("ImportError", "ModuleNotFoundError", "KeyError")


def caught_by(code: CodeType) -> set[str]:
    """The names of the exceptions that code may catch."""
    found, names = {"BaseException"} if "suppress" in code.co_names else set(), list[str]()
    for a, b in itertools.pairwise(dis.get_instructions(code)):
        if (a.opname, b.opname) == ("PUSH_EXC_INFO", "POP_TOP"):
            found.add("BaseException")
        names += [a.argval] * a.opname.startswith("LOAD_")
        if b.opname == "CHECK_EXC_MATCH":
            found.update(map(str, names[-(a.arg or 1) if a.opname == "BUILD_TUPLE" else -1 :]))
    return found.union(*(caught_by(c) for c in code.co_consts if isinstance(c, CodeType)))


def _compares_types(code: CodeType) -> bool:
    """As in `type(x) is float`, which no stand-in for x can answer as x would."""
    return "type" in code.co_names and not set(code.co_names).isdisjoint(_TYPES.split())


def _is_exactly_a_tensor(code: CodeType) -> bool:
    steps = list(dis.get_instructions(code))
    calls_type = any(s.opname == "LOAD_GLOBAL" and s.argval == "type" for s in steps)
    return calls_type and any(
        a.argval in ("Tensor", "Array") and b.opname in ("IS_OP", "COMPARE_OP", "BUILD_TUPLE")
        for a, b in itertools.pairwise(steps)
    )


def refuse_blind_spots(codes: Iterable[CodeType], *, on_numpy: bool) -> None:
    """A framework traces with arrays of its own type, but NumPy code is traced with ours."""
    for code in codes:
        names, who = set(code.co_names), code.co_name
        if on_numpy and caught_by(code).difference(_NOT_ABOUT_VALUES):
            raise Unreadable(
                f"{who} catches exceptions, and traced operations raise none, so its fallback "
                "cannot be read. Use a condition for that case, or verify each part alone"
            )
        if found := names.intersection(_LAYOUT.split()):
            raise Unreadable(
                f"{who} uses .{min(found)}, so its result may depend on the order of an array in "
                "memory, which a shape does not tell"
            )
        if on_numpy:
            asks = names.intersection(_KINDS.split()) or ["type"] * _compares_types(code)
        else:
            asks = names & {"Tracer"} or ["type"] * _is_exactly_a_tensor(code)
        if "int" in names and any(s.opname == "MATCH_CLASS" for s in dis.get_instructions(code)):
            asks = {"match"}
        if asks:
            raise Unreadable(f"{who} asks what kind of object it has ({min(asks)})")
        nested = (c for c in code.co_consts if isinstance(c, CodeType))
        refuse_blind_spots(nested, on_numpy=on_numpy)
