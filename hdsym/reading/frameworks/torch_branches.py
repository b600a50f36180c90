"""Python's `if` on a tensor, at given shapes: a graph for each way through the code."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch._subclasses.fake_tensor import FakeTensor

from hdsym.errors import is_deliberate
from hdsym.reading import Unreadable
from hdsym.reading.arrays.tensor import Tensor
from hdsym.reading.frameworks import torch_graphs
from hdsym.reading.frameworks.framework import Function
from hdsym.reading.patching import patched

_MOST_TESTS = 40


class Branches:
    """A trace gives each test the answer that it is told to, and then no, as most guards expect."""

    def __init__(self, function: Function, trace: Callable[[Function], Any]) -> None:
        self.function, self.trace = function, trace
        self.path = functools.cache(self._path)
        self.path(())

    def _path(self, answers: tuple[bool, ...]) -> tuple[Any, int, Exception | None]:
        """The graph, whose first outputs are the tests; how many; and what the code raised."""
        tests: list[Any] = []
        raised: list[Exception] = []

        def truth(own: Callable[[Any], bool], x: Any) -> bool:
            if not isinstance(x, FakeTensor) or x.numel() != 1:
                return own(x)
            if len(tests) > _MOST_TESTS:
                raise Unreadable(f"the code branches on values more than {_MOST_TESTS} times")
            tests.append(x.detach().clone())
            return len(tests) <= len(answers) and answers[len(tests) - 1]

        def equal(own: Any, a: Any, b: Any) -> bool:
            return a.shape == b.shape and bool((a == b).all())

        def run(*args: Any) -> list[Any]:
            with patched({(torch.Tensor, "__bool__"): truth, (torch, "equal"): equal}):
                try:
                    results = self.function(*args)
                except Exception as error:
                    if not tests or not is_deliberate(error):
                        raise
                    raised.append(error)
                    results = []
            return [*tests, *results]

        return self.trace(run), len(tests), next(iter(raised), None)

    def __call__(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        answers: tuple[bool, ...] = ()
        module, count, raised = self.path(answers)
        while (k := len(answers)) < count:
            answers += (bool(torch_graphs.evaluate(module, inputs, slice(k, k + 1))[0]),)
            if answers[-1]:
                module, count, raised = self.path(answers)
        if raised:
            raise raised
        return torch_graphs.evaluate(module, inputs, slice(count, None))
