"""What array code can do that no trace of it shows. Its bytecode gives it away."""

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


def _has_fallback(code: CodeType) -> bool:
    """Whether an `except` clause could catch what an operation raises for some values."""
    return "suppress" in code.co_names or any(
        (a.opname, b.opname) == ("PUSH_EXC_INFO", "POP_TOP")
        or (b.opname == "CHECK_EXC_MATCH" and a.argval not in _NOT_ABOUT_VALUES)
        for a, b in itertools.pairwise(dis.get_instructions(code))
    )


def refuse_blind_spots(codes: Iterable[CodeType], *, on_numpy: bool) -> None:
    """A framework traces with arrays of its own type, but NumPy code is traced with ours."""
    for code in codes:
        names, who = set(code.co_names), code.co_name
        if _has_fallback(code):
            raise Unreadable(
                f"{who} catches exceptions, and traced operations raise none, so its fallback "
                "cannot be read. Test for the case with a condition, or verify each part alone"
            )
        if found := names.intersection(_LAYOUT.split()):
            raise Unreadable(
                f"{who} uses .{min(found)}, so its result may depend on the order of an array in "
                "memory, which a shape does not tell"
            )
        asks = names.intersection(_KINDS.split()) or (
            "type" in names and names.intersection(_TYPES.split())
        )
        if on_numpy and asks:
            raise Unreadable(f"{who} asks what kind of object it has ({min(asks)})")
        nested = (c for c in code.co_consts if isinstance(c, CodeType))
        refuse_blind_spots(nested, on_numpy=on_numpy)
