"""When a function fails on numbers with derivatives: which call it was, and what to do."""

from __future__ import annotations

import dis
import itertools
import traceback
from types import FrameType

from hdsym.errors import NeedsFloats, UnsupportedError, is_users

_RULE = "give the step a derivative of its own with hd.rule"
_WAYS_OUT = {
    "scipy.integrate.quad": (
        "Write the integral as a weighted sum, with np.polynomial.legendre.leggauss or np.trapezoid"
    ),
    "scipy.integrate": "Write the steps of a fixed-step method, such as Runge-Kutta, in NumPy",
    "scipy.optimize": (
        "Write Newton's iteration in NumPy, and run it for a fixed number of steps after it has "
        "converged"
    ),
    "scipy.interpolate": (
        "Use np.interp; or fit the spline to constants, and evaluate its coefficients with "
        "np.polyval"
    ),
    "scipy.stats": "Write the formula with scipy.special's functions, such as gammaln and xlogy",
    "scipy.sparse": "Write (x.T @ A.T).T for A @ x, or make the matrix dense with .toarray()",
    "an array of floats": "Make the array with np.zeros or np.array, or write y = y + z for y += z",
    "float": "Leave out the conversion: arithmetic, printing and NumPy work without it",
    "int": "Use np.trunc or np.floor for a number, and np.searchsorted for an index",
    "": "Write it with the functions in docs/numpy.md",
}


def _public_name(frame: FrameType) -> str:
    """As the user would write it: scipy.integrate.quad, or scipy.stats.binom.logpmf."""
    parts = itertools.takewhile(lambda p: p[0] != "_", frame.f_globals["__name__"].split("."))
    name = frame.f_code.co_name
    if (owner := frame.f_locals.get("self")) is not None:
        own = getattr(owner, "name", None)
        kind = own if isinstance(own, str) else type(owner).__name__
        name = kind if name.startswith("__") else f"{kind}.{name}"
    return ".".join([*parts, name])


def _named_at(frame: FrameType, offset: int) -> str:
    """The name of the function that is called at this place, if it is written in C."""
    steps = list(dis.get_instructions(frame.f_code))
    call = next((s for s in steps if s.offset == offset), None)
    if call and call.opname in ("STORE_SUBSCR", "STORE_SLICE", "BINARY_OP"):
        return "an array of floats"
    if call is None or "CALL" not in call.opname or not (span := call.positions):
        return ""
    start = span.lineno, span.col_offset
    loads = [s for s in steps if s.opname.startswith("LOAD") and s.positions and s.offset < offset]
    return ".".join(str(s.argval) for s in loads if s.positions[::2] == start)  # type: ignore[index]


def refusal(error: BaseException) -> UnsupportedError:
    """The error to show for a function that works on floats, but raised this on our numbers."""
    steps, step = [], error.__traceback__
    while step:
        steps.append(step)
        step = step.tb_next
    name, place = "", ""
    for step, below in itertools.pairwise([*steps, None]):
        assert step
        if is_users(step.tb_frame.f_globals):
            name = _named_at(step.tb_frame, step.tb_lasti)
            place = f" at {step.tb_frame.f_code.co_filename}:{step.tb_lineno}"
            module = below.tb_frame.f_globals.get("__name__", "") if below else ""
            if below and module.startswith(("scipy.", "pandas.", "numpy.", "mpmath.")):
                name = _public_name(below.tb_frame)
                break
    way = next(
        way
        for key, way in _WAYS_OUT.items()
        if name == key or "." in key and name.startswith(key) or not key
    )
    cause = (
        ""
        if isinstance(error, NeedsFloats)
        else f" ({traceback.format_exception_only(error)[-1].strip()[:200]})"
    )
    return UnsupportedError(
        f"{name or 'the step'}{place} takes only plain numbers, which would drop "
        f"the derivative{cause}. {way}, or {_RULE}"
    )
