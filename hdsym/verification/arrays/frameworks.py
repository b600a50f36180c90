"""`verify_jax` and `verify_torch` with `shapes` or `inputs`."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from hdsym.reading.frameworks.framework import Framework, FrameworkCall, Function, holding_the_rest
from hdsym.verification.arrays.claims import Derivatives, Pass
from hdsym.verification.arrays.verify import (
    argument_names,
    checked_shapes,
    decided,
    name_of,
    require_functions,
)
from hdsym.verification.verdict import Verdict


def verify_tensors(
    framework: Framework,
    f: Any,
    order: int,
    where: Any,
    shapes: Any,
    inputs: Any,
    timeout: float | None,
) -> Verdict:
    require_functions(f, *[where] * (where is not None))
    call = getattr(f, "apply", f) if isinstance(f, type) else f
    nested: Callable[[Any], Sequence[Any]]
    if inputs is None:
        shapes = checked_shapes(shapes)
        inputs, moving, nested = shapes, list(range(len(shapes))), tuple
        names = argument_names(_as_written(call), len(inputs))
    else:
        inputs = inputs if isinstance(inputs, tuple | list) else (inputs,)
        names, inputs, nested = _taken_apart(framework, _as_written(call), inputs)
        moving = [k for k, x in enumerate(inputs) if framework.is_differentiated(x)]
        if not moving and framework.name == "JAX":  # which takes Python's floats too
            moving = [k for k, x in enumerate(inputs) if isinstance(x, float)]
        if not moving:
            raise ValueError("no input is a real array of floats that needs a gradient")
        if shapes is not None and len(checked_shapes(shapes)) != len(moving):
            raise ValueError(
                f"shapes must have a tuple for each of the {len(moving)} inputs with a gradient"
            )
        for name, x in [(names[k], x) for k, x in enumerate(inputs) if k not in moving]:
            if getattr(x, "requires_grad", False):
                raise ValueError(f"{name} needs a gradient, but is no real array of floats")
            if framework.name == "JAX" and (isinstance(x, float) or np.iscomplexobj(x)):
                framework.assumptions.append(f"{name} is a constant, whose cotangent is left out")
        framework.follow_types([inputs[k] for k in moving])
        shapes = checked_shapes(shapes or [tuple(getattr(inputs[k], "shape", ())) for k in moving])

    def of_moving(function: Callable[..., Any]) -> Function:
        return holding_the_rest(lambda *xs: function(*nested(xs)), inputs, moving)[0]

    function = framework.flattened(of_moving(call))
    passes = _Passes(framework, function, len(moving), order)
    if where is not None:
        conditions = of_moving(where)
        where = FrameworkCall(framework, lambda *xs: _as_list(conditions(*xs)))
    rule = Derivatives(
        name_of(call),
        f"{framework.name}'s derivative" + "s, to second order," * (order == 2),
        FrameworkCall(framework, lambda *xs: framework.value(function, xs)),
        passes.each,
        where,
        [names[k] for k in moving],
        framework.assumptions,
    )
    return decided(rule, shapes, timeout)


def _taken_apart(
    framework: Framework, f: Any, inputs: Sequence[Any]
) -> tuple[list[str], list[Any], Callable[[Any], Sequence[Any]]]:
    """Each array in a dict or a list as an input of its own: names, values, and the way back."""
    trees = [framework.leaves(x) for x in inputs]
    names = [
        name + re.sub(r"\W+", "_", path).rstrip("_")
        for name, (leaves, _) in zip(argument_names(f, len(inputs)), trees, strict=True)
        for path in leaves
    ]
    names = [f"{name}_{k}" if names.count(name) > 1 else name for k, name in enumerate(names)]

    def nested(xs: Sequence[Any]) -> list[Any]:
        rest = iter(xs)
        return [build([next(rest) for _ in leaves]) for leaves, build in trees]

    return names, [x for leaves, _ in trees for x in leaves.values()], nested


def _as_list(x: Any) -> list[Any]:
    return list(x) if isinstance(x, tuple | list) else [x]


def _as_written(f: Any) -> Any:
    """The function whose parameters name the arguments: a `Function`'s or a module's `forward`."""
    owner = getattr(f, "__self__", None)
    forward = getattr(owner if isinstance(owner, type) else f, "forward", None)
    if not inspect.isroutine(forward):
        return f
    has_context = isinstance(owner, type) and "setup_context" not in vars(owner)
    return functools.partial(forward, None) if has_context else forward


class _Passes:
    """Each is made once, since traces are kept by their function."""

    def __init__(self, framework: Framework, f: Function, count: int, order: int) -> None:
        self.framework, self.f, self.count, self.order = framework, f, count, order
        self._first_order = functools.cache(self._pass)
        self._second = FrameworkCall(framework, self._twice)

    def each(self) -> Iterator[Pass]:
        for wanted in self.framework.subsets(self.count):
            yield self._first_order(True, wanted)
            if self.framework.has_forward_mode:
                yield self._first_order(False, wanted)
        if self.order == 2:
            yield Pass("second", "the double backward pass", self._second)

    def _pass(self, backward: bool, wanted: Sequence[int]) -> Pass:
        def function(*args: Any) -> list[Any]:
            f, xs = holding_the_rest(self.f, args[-self.count :], wanted)
            given = args[: -self.count]
            return (
                self.framework.vjp(f, xs, given, False)
                if backward
                else self.framework.jvp(f, xs, given)
            )

        name = "the backward pass" if backward else "the forward mode"
        name += f" for the arguments {[k + 1 for k in wanted]}" * (len(wanted) < self.count)
        call = FrameworkCall(self.framework, function)
        return Pass("vjp" if backward else "jvp", name, call, wanted, with_value=True)

    def _twice(self, *args: Any) -> list[Any]:
        n = self.count

        def backward(*both: Any) -> list[Any]:
            return self.framework.vjp(self.f, both[:n], both[n:], True)[-n:]

        return self.framework.vjp(backward, [*args[-n:], *args[n:-n]], args[:n], False)[n:]
