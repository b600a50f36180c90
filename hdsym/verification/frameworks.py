"""Custom derivatives in JAX and PyTorch, read from the framework's own graph and verified."""

from __future__ import annotations

import dataclasses
import importlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from hdsym.proof.clock import uncounted
from hdsym.reading import NeedsShapes, Unreadable, first_line
from hdsym.reading.callables import flat
from hdsym.reading.field import Context, building_in
from hdsym.reading.frameworks.elementwise import Reading, SeveralResults
from hdsym.reading.frameworks.framework import Framework
from hdsym.rules.core import parameter_names
from hdsym.verification.arrays.frameworks import verify_tensors
from hdsym.verification.judge import judge
from hdsym.verification.problem import TIMEOUT, Problem
from hdsym.verification.verdict import Verdict
from hdsym.verification.verify import unreadable


def verify_jax(
    f: Callable[..., Any],
    arity: int = 1,
    *,
    order: int = 1,
    domain: str = "real",
    where: Any = None,
    shapes: Sequence[Any] | None = None,
    inputs: Any = None,
    timeout: float | None = TIMEOUT,
) -> Verdict:
    """Prove or refute the derivative that JAX computes, against `f`'s own forward pass.

    It checks `jax.vjp` and, unless `f` has only a `custom_vjp`, also `jax.jvp`; `order=2` adds
    second derivatives. A function that is not elementwise needs `shapes`, as for `verify_vjp`,
    or example `inputs`. `docs/frameworks.md` has examples.
    """
    return _check("jax", f, arity, order, domain, where, shapes, inputs, timeout)


def verify_torch(
    f: Any,
    arity: int = 1,
    *,
    order: int = 1,
    domain: str = "real",
    where: Any = None,
    shapes: Sequence[Any] | None = None,
    inputs: Any = None,
    timeout: float | None = TIMEOUT,
) -> Verdict:
    """Prove or refute the backward pass of a `torch.autograd.Function` or a callable.

    `order=2` adds the double backward pass. A function that is not elementwise needs `shapes`,
    as for `verify_vjp`, or `inputs`, as for `gradcheck`. `docs/frameworks.md` has examples.
    """
    return _check("torch", f, arity, order, domain, where, shapes, inputs, timeout)


def _framework(extra: str, real: bool) -> Framework:
    try:
        importlib.import_module(extra)
    except ImportError as error:
        raise ImportError(
            f"verify_{extra} needs {extra}, which comes with the extra "
            f'hdsym[{extra}]: in a checkout, pip install ".[{extra}]"'
        ) from error
    module = importlib.import_module(f"hdsym.reading.frameworks.from_{extra}")
    framework: Framework = getattr(module, extra.title())(real)
    return framework


def _names(f: Any, arity: int, where: Any) -> list[str]:
    """x, y and z, unless `where` uses the function's own names."""
    own = None if isinstance(f, type) else parameter_names(f)
    if own and len(own) > arity:
        raise TypeError(
            f"the function takes {len(own)} arguments ({', '.join(own)}): pass arity={len(own)}"
        )
    names = list("xyz"[:arity]) if arity <= 3 else [f"x{i + 1}" for i in range(arity)]
    given = {s.name for c in flat(where) for s in getattr(c, "free_symbols", ())}
    if given <= set(names):
        return names
    if not own or len(own) != arity or not given <= set(own):
        raise ValueError(
            f"where uses {', '.join(sorted(given))}, but the "
            f"arguments are called {', '.join(names)}"
        )
    return own


def _in_turn(where: Any, f: Any, arity: int) -> Any:
    """A `where` written as `f` is, as in `lambda y, x`, means those arguments, not our x and y."""
    if isinstance(where, list | tuple):
        return [_in_turn(c, f, arity) for c in where]
    if not hasattr(where, "__code__") or not (given := parameter_names(where)):
        return where
    own = (None if isinstance(f, type) else parameter_names(f)) or []
    if len(own) == arity and set(given) <= set(own):
        return lambda *xs: where(*(xs[own.index(name)] for name in given))
    return (lambda *xs: where(*xs)) if len(given) == arity else where


def _check(
    extra: str,
    f: Any,
    arity: int,
    order: int,
    domain: str,
    where: Any,
    shapes: Any,
    inputs: Any,
    timeout: float | None,
) -> Verdict:
    try:
        framework = _framework(extra, domain == "real")
    except Unreadable as reason:
        return unreadable(f, domain, reason)
    if not callable(f):
        raise TypeError(f"expected a function but got {f!r}")
    if isinstance(arity, tuple):
        raise TypeError("example arguments go by name, as in inputs=(x, y)")
    if type(arity) is not int or arity < 1 or order not in (1, 2):
        raise ValueError(
            f"arity must be 1 or more and order 1 or 2, but they are {arity!r} and {order!r}"
        )
    if shapes is None and inputs is None:
        where = _in_turn(where, f, arity)
        problem = Problem(domain, _names(f, arity, where), where, timeout=timeout)
        return _elementwise(framework, f, order, where, problem)
    if domain != "real":
        raise ValueError("with shapes or inputs, the domain is real")
    return verify_tensors(framework, f, order, where, shapes, inputs, timeout)


def _elementwise(framework: Framework, f: Any, order: int, where: Any, problem: Problem) -> Verdict:
    reading, obstacle = Reading(framework, problem.variables, problem.expressions), None
    try:
        condition = problem.condition(where)
    except Unreadable as reason:
        return unreadable(f, problem.domain, reason)
    try:
        with (
            building_in(Context(problem.expressions, problem.real)),
            warnings.catch_warnings(action="ignore"),
            uncounted(),
        ):
            reading.read(getattr(f, "apply", f) if isinstance(f, type) else f, order)
    except Unreadable as reason:
        obstacle = reason
    except SeveralResults:
        raise
    except Exception as error:
        obstacle = Unreadable(f"the graph could not be read ({first_line(error)})")
    if reading.goals and reading.value is not None and not isinstance(obstacle, NeedsShapes):
        problem.programs += reading.programs
        problem.assumptions = framework.assumptions
        problem.conjugated = framework.conjugates and not problem.real
        verdict = judge(problem, reading.value, reading.goals, condition)
        # What could be read may be wrong already.
        if obstacle is None or verdict.status == "refuted":
            name = getattr(f, "__name__", type(f).__name__).replace("<lambda>", "")
            return dataclasses.replace(verdict, name=name, is_axiom=False)
    assert obstacle is not None
    return unreadable(f, problem.domain, obstacle)
