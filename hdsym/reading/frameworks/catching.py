"""Whether a trace shows an `except` clause as real arrays would run it.

It does, unless the clause catches what only some values raise, or what only a tracer does.
"""

from __future__ import annotations

import dis
import functools
import itertools
import sys
import traceback
from types import CodeType, FrameType
from typing import Any

from hdsym.errors import is_deliberate, is_users
from hdsym.reading import Unreadable
from hdsym.reading.blind_spots import caught_by

_ROUTINE = ImportError, KeyError, StopIteration, GeneratorExit
_ABOUT_CODE = *_ROUTINE, AttributeError, TypeError, NotImplementedError
_caught_by = functools.lru_cache(maxsize=1 << 12)(caught_by)


@functools.lru_cache(maxsize=1 << 12)
def _falls_back(code: CodeType) -> bool:
    """Whether an `except` clause can end in anything but a `raise`."""
    steps = list(itertools.pairwise(dis.get_instructions(code)))
    reached = {a.offset for a, b in steps if a.opname == "PUSH_EXC_INFO" and "WITH" not in b.opname}
    for step, after in steps:
        if step.offset in reached and step.opname not in ("RAISE_VARARGS", "RERAISE"):
            if step.opname.startswith(("POP_EXCEPT", "RETURN", "YIELD")):
                return True
            reached |= {after.offset, step.argval} if step.opcode in dis.hasjrel else {after.offset}
    nested = (c for c in code.co_consts if isinstance(c, CodeType))
    return "suppress" in code.co_names or any(map(_falls_back, nested))


def _may_be_about_values(name: str, frame: FrameType) -> bool:
    """Whether an operation may raise the exception of this name for only some values."""
    is_local = name in frame.f_code.co_varnames + frame.f_code.co_freevars
    kind = None if is_local else frame.f_globals.get(name, frame.f_builtins.get(name))
    if not isinstance(kind, type):
        return True
    home = vars(sys.modules.get(kind.__module__, sys))
    return not issubclass(kind, _ABOUT_CODE) and not is_users(home)


class Clauses:
    """Those of the user's functions that run during one trace."""

    def __init__(self) -> None:
        self.with_fallback: set[CodeType] = set()
        self.doubts: list[str] = []

    def entering(self, frame: FrameType, has_arrays: bool) -> Any:
        """Look at a function as it is called, and return what `sys.settrace` is to run in it."""
        code, frame.f_trace_lines = frame.f_code, False
        if not _caught_by(code):
            return None
        if is_watched := has_arrays and _falls_back(code):
            self.with_fallback.add(code)
        # A clause without a fallback may still turn an error into one that its caller catches.
        if any(f.f_code in self.with_fallback for f, _ in traceback.walk_stack(frame)):
            self.doubts += [
                f"{code.co_name} catches exceptions ({name}) that only some values may raise"
                for name in sorted(_caught_by(code))
                if _may_be_about_values(name, frame)
            ]
        return self._on_event if is_watched else None

    def _on_event(self, frame: FrameType, event: str, arg: Any) -> Any:
        if event == "exception" and not issubclass(arg[0], _ROUTINE):
            if not is_deliberate(arg[1].with_traceback(arg[2])):
                who, name = frame.f_code.co_name, arg[0].__name__
                self.doubts.append(f"{who} catches exceptions ({name}) that tracing may cause")
        return self._on_event

    def refuse_doubtful(self) -> None:
        for doubt in self.doubts:
            raise Unreadable(
                f"{doubt}, so its fallback cannot be read. "
                "Use a condition for that case, or verify each part alone"
            )
