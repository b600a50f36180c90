"""`hd.rule`: a new overloaded function, verified as it is defined."""

from __future__ import annotations

import builtins
import contextlib
import dis
import functools
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from types import FrameType
from typing import Any

import numpy as np

from hdsym.arrays.dispatch import UFUNCS
from hdsym.derivatives.array_rule import ArrayRule
from hdsym.errors import RefutedRuleError, UnprovedRuleWarning, warn
from hdsym.fields import Formula
from hdsym.rules import DEFINED, Rule
from hdsym.verification.arrays.verify import checked_shapes
from hdsym.verification.portable import callables_in, elementwise_rule
from hdsym.verification.problem import TIMEOUT
from hdsym.verification.verify import verify as verify_rule

COLLECTED: ContextVar[list[tuple[Rule | ArrayRule, str, int]] | None] = ContextVar(
    "collected", default=None
)
"""While `hdsym verify` loads a module: its rules, with file and line, to be verified afterwards."""


def rule(
    name: str,
    value: Formula,
    gradient: Any = None,
    hessian: Any = None,
    *,
    jvp: Formula | None = None,
    vjp: Formula | None = None,
    shapes: Sequence[Any] | None = None,
    domain: str = "real",
    where: Formula | None = None,
    verify: bool = True,
    timeout: float | None = TIMEOUT,
) -> Any:
    """A new function that every driver can differentiate.

    For several arguments, `gradient` returns a list and `hessian` a nested list; an omitted
    Hessian is derived from the gradient. A function of whole arrays takes `shapes`, and a `jvp`
    or a `vjp` in place of those. A refuted rule raises `RefutedRuleError`, an undecided one
    warns, and `verify=False` skips the check.

    >>> softplus = hd.rule("softplus", lambda x: hd.log1p(hd.exp(x)), hd.expit)
    >>> hd.derivative(softplus, 0.0, order=2)
    0.25
    >>> square = hd.rule("square", lambda x: x @ x, vjp=lambda g, x: 2 * g * x, shapes=[("n",)])
    >>> hd.gradient(square, [3.0, 4.0])
    array([6., 8.])
    """
    if not isinstance(name, str) or not name:
        raise TypeError(f"a rule's first argument is its name, but is {name!r}")
    if domain not in ("real", "complex"):
        raise ValueError(f'domain must be "real" or "complex", not {domain!r}')
    given = list(callables_in([value, gradient, hessian, jvp, vjp, where]))
    new: Rule | ArrayRule
    if shapes is None and not jvp and not vjp and gradient is not None:
        new = elementwise_rule(name, value, gradient, hessian, domain, where)
    elif shapes is None or not (jvp or vjp) or gradient or hessian or domain != "real":
        raise TypeError(
            "a rule needs a gradient; or, for a function of real arrays, shapes and a jvp or a vjp"
        )
    else:
        new = ArrayRule(name, value, jvp, vjp, checked_shapes(shapes), where)
    if (collected := COLLECTED.get()) is not None:
        caller = sys._getframe(1)
        collected.append((new, caller.f_code.co_filename, caller.f_lineno))
    elif verify:
        with _already_named(new, given[1:], _target(sys._getframe(1))):
            new.verdict = verify_rule(new, timeout=timeout)
        if new.verdict.status == "refuted":
            raise RefutedRuleError(str(new.verdict), new.verdict)
        if not new.verdict:
            warn(str(new.verdict), UnprovedRuleWarning)
    if isinstance(new, Rule):
        _register(new, value)
    return new


def _register(new: Rule, value: Formula) -> None:
    DEFINED[new.name] = new
    if isinstance(value, np.ufunc) and not getattr(
        UFUNCS.get(value.__name__, new), "is_shipped", True
    ):
        new.formula.is_opaque = True  # type: ignore[attr-defined]  # reading it would lead back here
        UFUNCS[value.__name__] = new  # so that code which calls the ufunc itself needs no change


def _target(caller: FrameType) -> str | None:
    """The name that the running call's result is assigned to, if that comes next."""
    step = next(s for s in dis.get_instructions(caller.f_code) if s.offset > caller.f_lasti)
    is_stored = re.fullmatch("STORE_(NAME|FAST|GLOBAL|DEREF)", step.opname)
    return str(step.argval) if is_stored else None


@contextlib.contextmanager
def _already_named(
    new: Rule | ArrayRule, functions: Sequence[Callable[..., Any]], target: str | None
) -> Iterator[None]:
    """Let a derivative call its own rule by name, though that name is bound only afterwards."""
    name, missing = new.name, object()
    with contextlib.ExitStack() as undo:
        for function in functions:
            code = getattr(function, "__code__", None)
            if code and name in code.co_freevars:
                cell = (function.__closure__ or ())[code.co_freevars.index(name)]
                try:
                    old = cell.cell_contents
                except ValueError:
                    old = missing
                bind, unbind = (
                    functools.partial(setattr, cell, "cell_contents"),
                    functools.partial(delattr, cell, "cell_contents"),
                )
            elif code and name in code.co_names:
                names = function.__globals__
                old = names.get(name, missing)
                bind, unbind = (
                    functools.partial(names.__setitem__, name),
                    functools.partial(names.pop, name),
                )
            else:
                continue
            # An earlier version of the rule, as when a notebook cell runs again, must not stand in.
            is_earlier = (
                isinstance(old, Rule | ArrayRule)
                and old.name == name
                and not getattr(old, "is_shipped", False)
            )
            is_free = old is missing and (target == name or not hasattr(builtins, name))
            if is_free or is_earlier and target in (name, None):
                undo.callback(unbind if old is missing else functools.partial(bind, old))
                bind(new)
        yield
