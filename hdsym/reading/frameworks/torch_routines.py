"""PyTorch's operations that only move or add entries, read by running them on plain numbers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import torch

from hdsym.reading import Unreadable
from hdsym.reading.arrays import linear
from hdsym.reading.arrays.functions import full
from hdsym.reading.arrays.tensor import Tensor
from hdsym.reading.frameworks.torch_masks import operand

MOVING = """gather index_select index scatter index_copy index_fill select_scatter slice_scatter
    diagonal_scatter masked_scatter masked_select take embedding constant_pad_nd repeat roll im2col
    reflection_pad1d reflection_pad2d replication_pad1d replication_pad2d index_put""".split()
"""These only move the entries of their operands, and so does every view."""
ADDING = """scatter_add index_add col2im unfold_backward avg_pool2d avg_pool2d_backward avg_pool3d
    avg_pool3d_backward _adaptive_avg_pool2d _adaptive_avg_pool2d_backward""".split()
_DATA = "self src source values value weight input grad_output grad_in".split()
"""The names of the operands that hold data, as opposed to indices."""


def _routine(
    node: Any, operation: Any, args: list[Any], options: dict[str, Any]
) -> tuple[linear.Routine, list[Tensor]]:
    """The operation itself on plain floats in place of its data, and that data."""
    names = [a.name for a in operation._schema.arguments]
    data: dict[str, Tensor] = {}

    def fixed(x: Any, source: Any) -> Any:
        if isinstance(x, list):
            return list(map(fixed, x, source))
        if not isinstance(x, Tensor):
            return x
        is_tensor = isinstance(meta := source.meta["val"], torch.Tensor)
        return torch.as_tensor(x.known(), dtype=meta.dtype) if is_tensor else int(x)

    known, sources = {}, dict(zip(names, node.args, strict=False)) | node.kwargs
    for name, x in (dict(zip(names, args, strict=False)) | options).items():
        if name in _DATA and x is not None:
            data[name] = operand(x)
        else:
            known[name] = fixed(x, sources[name])

    def routine(*arrays: Any) -> Any:
        given = {
            name: torch.tensor(x) if isinstance(sources[name], torch.fx.Node) else float(x)
            for name, x in zip(data, arrays, strict=True)
        }
        everything = known | given
        positional = [everything.pop(name) for name in names[: len(args)]]
        y = operation(*positional, **everything)
        return [item.numpy() for item in y] if isinstance(y, list) else y.numpy()

    return routine, list(data.values())


def _convolution(x: Any, weight: Any, bias: Any, *options: Any) -> Any:
    def routine(a: Any, w: Any) -> Any:
        return torch.ops.aten.convolution(torch.tensor(a), torch.tensor(w), None, *options).numpy()

    y: Any = linear.convolved(routine, x, weight)
    return y if bias is None else y + bias[(..., *[None] * (y.ndim - 2))]


def _convolution_backward(g: Any, x: Any, weight: Any, bias_sizes: Any, *options: Any) -> list[Any]:
    def part(k: int, *arrays: Any) -> Any:
        tensors, wanted = map(torch.tensor, arrays), [k == 0, k == 1, False]
        return torch.ops.aten.convolution_backward(*tensors, None, *options[:-1], wanted)[k].numpy()

    return [
        lambda: linear.convolved(lambda a, w: part(0, a, np.zeros(x.shape), w), g, weight),
        lambda: linear.convolved(lambda a, b: part(1, b, a, np.zeros(weight.shape)), x, g),
        lambda: np.sum(g, (0, *range(2, g.ndim))),
    ]


def as_strided(layout: Any, x: Any, *window: Any) -> Any:
    def routine(numbers: Any) -> Any:
        memory = torch.full(
            [layout.untyped_storage().size() // layout.itemsize], math.nan, dtype=float
        )
        own = memory.as_strided(layout.shape, layout.stride(), layout.storage_offset())
        return own.copy_(torch.tensor(numbers)).as_strided(*window).numpy()

    return linear.moved(routine, x)


def by_running(node: Any, name: str, args: list[Any], options: dict[str, Any]) -> Any:
    if name in ("convolution", "convolution_backward"):
        return (_convolution if name == "convolution" else _convolution_backward)(*args)
    is_known = name in (*MOVING, *ADDING) or node.target.is_view
    if not is_known or "reduce" in node.target._overloadname:
        raise Unreadable(f"the PyTorch operation {name} cannot be read as a formula")
    if name in ("gather", "index_select"):
        places = args[2].known()
        if np.any((places < 0) | (places >= (args[0].shape or [1])[args[1]])):
            return full(tuple(map(int, node.meta["val"].shape)), math.nan)  # PyTorch raises
    routine, data = _routine(node, node.target, args, options)
    if isinstance(results := node.meta["val"], list):
        return [linear.moved(lambda x, k=k: routine(x)[k], *data) for k in range(len(results))]
    adds = name in ADDING or name == "index_put" and any([*args[3:], options.get("accumulate")])
    return (linear.combined if adds else linear.moved)(routine, *data)
