"""How hdsym is loud: its errors and warnings."""

import dis
import os
import sys
import warnings
from types import FrameType
from typing import Any


class DomainError(ValueError):
    """A function was differentiated at a point where it has no value."""


class BranchError(TypeError):
    """A program branched on a number whose value is not known."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "cannot branch on a symbol: its value is not known. Write "
            "hd.where(condition, a, b) in place of `if`, `while`, min(), max() or a mask"
        )


class UnsupportedError(TypeError):
    """A function has no derivative rule, or none for these arguments."""


class NeedsFloats(UnsupportedError):
    """Something takes only plain numbers. A driver then tries its stand-ins."""


class OutOfRange(ArithmeticError):
    """Tells a driver to run again with wider floats. Users never see it."""


class RefutedRuleError(ValueError):
    """`hd.rule` was given a wrong derivative. `verdict` has the counterexample."""

    def __init__(self, message: str, verdict: Any = None) -> None:
        super().__init__(message)
        self.verdict = verdict


class DerivativeWarning(RuntimeWarning):
    """The derivative that was returned rests on a convention, or may be inaccurate."""


class UnprovedRuleWarning(UserWarning):
    """A rule was defined that could be neither proved nor refuted."""


_LIBRARIES = set("hdsym numpy scipy sympy mpmath pandas jax jaxlib torch _pytest".split())
_PYTHON = os.path.dirname(os.__file__)


def is_users(names: dict[str, Any]) -> bool:
    """Whether these globals are those of the user's code, as opposed to a library's."""
    package = str(names.get("__name__")).partition(".")[0]
    if package in sys.stdlib_module_names:  # unless it is the user's own code.py, say
        return not str(names.get("__file__", _PYTHON)).startswith(_PYTHON)
    return package not in _LIBRARIES


class MathDomainError(ValueError):
    """What `math.sqrt(-1)` raises, from a stand-in."""


def is_deliberate(error: BaseException) -> bool:
    """Whether an exception comes from a `raise` or an `assert` in the user's own code."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or isinstance(error, MathDomainError):
        return last is not None
    raises = last.tb_frame.f_code.co_code[last.tb_lasti] == dis.opmap["RAISE_VARARGS"]
    ours = error.__context__ is None or is_deliberate(error.__context__)
    return raises and ours and is_users(last.tb_frame.f_globals)


def warn(message: str, category: type[Warning] = DerivativeWarning) -> None:
    """Warn at the nearest line of the user's own code."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("hdsym", "numpy"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
