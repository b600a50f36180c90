"""Python's `if` on a tensor, at given shapes: a graph for each way through the code."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch._subclasses.fake_tensor import FakeTensor
from torch.utils._python_dispatch import TorchDispatchMode

from hdsym.errors import is_deliberate
from hdsym.reading import Unreadable
from hdsym.reading.arrays.tensor import Tensor
from hdsym.reading.frameworks import torch_graphs
from hdsym.reading.frameworks.framework import Function, NeedsValues
from hdsym.reading.patching import patched

_MOST_TESTS, _MOST_TRACES = 40, 64


def _is_mask(x: Any) -> bool:
    return isinstance(x, FakeTensor) and x.dtype is torch.bool


def _with_an_axis(own: Callable[..., Any], x: Any, key: Any, *value: Any) -> Any:
    """PyTorch itself would look at the value of a mask that has no axes."""
    return (
        own(x[None], key[None], *value) if _is_mask(key) and not key.ndim else own(x, key, *value)
    )


def _equal(own: Any, a: Any, b: Any) -> bool:
    return a.shape == b.shape and bool((a == b).all())


def _positions(mask: Any) -> list[Any]:
    """Where a mask is true, by axis. Each of its entries is a test."""
    truths = np.reshape([bool(x) for x in mask.reshape(-1)], tuple(mask.shape))
    return [torch.tensor(places.tolist(), dtype=torch.int64) for places in np.nonzero(truths)]


class _KnownMasks(TorchDispatchMode):  # type: ignore[misc]
    """Gives what a mask selects a size that is a number."""

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func is torch.ops.aten.masked_select.default:
            x, mask = (t.reshape(-1) for t in torch.broadcast_tensors(*args))
            return torch.ops.aten.index(x, _positions(mask))
        if func is torch.ops.aten.index.Tensor:
            keys = [k for key in args[1] for k in (_positions(key) if _is_mask(key) else [key])]
            return func(args[0], keys)
        if func is torch.ops.aten.nonzero.default and args[0].ndim:
            return torch.stack(_positions(args[0] != 0), 1)
        return func(*args, **kwargs or {})


class Branches:
    """A trace gives each test the answer that it is told to, and then no, as most guards expect.

    Masks are tests too, but only if the code needs to know how many entries they select.
    """

    def __init__(self, function: Function, trace: Callable[[Function], Any]) -> None:
        self.function, self.trace, self.tests_masks = function, trace, False
        self.path = functools.cache(self._path)
        self._with_masks_if_needed(lambda: self.path(()))

    def _with_masks_if_needed(self, job: Callable[[], Any]) -> Any:
        try:
            return job()
        except NeedsValues:
            if self.tests_masks:
                raise
        self.tests_masks = True
        self.path.cache_clear()
        return job()

    def _path(self, answers: tuple[bool, ...]) -> tuple[Any, int, Exception | None]:
        """The graph, whose first outputs are the tests; how many; and what the code raised."""
        if self.path.cache_info().currsize >= _MOST_TRACES:
            raise Unreadable(f"the code has more than {_MOST_TRACES} ways through its branches")
        tests: list[Any] = []
        raised: list[Exception] = []

        def truth(own: Callable[[Any], bool], x: Any) -> bool:
            if not isinstance(x, FakeTensor) or x.numel() != 1:
                return own(x)
            if len(tests) > _MOST_TESTS:
                raise Unreadable(f"the code branches on values more than {_MOST_TESTS} times")
            tests.append(x.detach().clone())
            return len(tests) <= len(answers) and answers[len(tests) - 1]

        adapted: dict[tuple[Any, str], Callable[..., Any]] = {
            (torch.Tensor, "__bool__"): truth,
            (torch.Tensor, "__getitem__"): _with_an_axis,
            (torch.Tensor, "__setitem__"): _with_an_axis,
            (torch, "equal"): _equal,
        }

        def run(*args: Any) -> list[Any]:
            with patched(adapted), _KnownMasks() if self.tests_masks else contextlib.nullcontext():
                try:
                    results = self.function(*args)
                except Exception as error:  # which matters only if this way is really taken
                    may_be_guessed = self.tests_masks or isinstance(error, ValueError)
                    if not tests or not (may_be_guessed or is_deliberate(error)):
                        raise
                    raised.append(error)
                    results = []
            return [*tests, *results]

        return self.trace(run), len(tests), next(iter(raised), None)

    def _follow(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        answers: tuple[bool, ...] = ()
        module, count, raised = self.path(answers)
        while (k := len(answers)) < count:
            answers += (bool(torch_graphs.evaluate(module, inputs, slice(k, k + 1))[0]),)
            if answers[-1]:
                module, count, raised = self.path(answers)
        if raised:
            raise raised
        return torch_graphs.evaluate(module, inputs, slice(count, None))

    def __call__(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return self._with_masks_if_needed(lambda: self._follow(inputs))  # type: ignore[no-any-return]
