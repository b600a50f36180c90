"""Elementwise steps in PyTorch, on whole tensors and on what a mask selects from them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import torch

from hdsym.kernel.terms import Term
from hdsym.reading.arrays import grid
from hdsym.reading.arrays.tensor import Tensor
from hdsym.reading.frameworks.torch_arrays import ON_ARRAYS
from hdsym.reading.frameworks.torch_elementwise import ELEMENTWISE
from hdsym.reading.frameworks.values import constant


@dataclass
class Selected:
    """`whole[mask]`. It keeps this form through elementwise steps, which then need no branch."""

    whole: Tensor
    mask: Tensor


@dataclass
class Count:
    """How many entries are selected."""

    of: Selected


def plain(x: Any) -> Any:
    if isinstance(x, Count):
        return plain(x.of).size
    if isinstance(x, list):
        return list(map(plain, x))
    return x.whole[x.mask] if isinstance(x, Selected) else x


def operand(x: Any) -> Any:
    x = plain(x) if isinstance(x, Count) else x
    return constant(x) if isinstance(x, bool | int | float | complex) else x


def entry_by_entry(name: str, args: list[Any], options: dict[str, Any]) -> Any:
    given = [*map(operand, args), *map(operand, options.values())]
    chosen = [x for x in given if isinstance(x, Selected)]
    if (
        chosen
        and all(x.mask.grid.is_just(chosen[0].mask.grid) for x in chosen)
        and not any(isinstance(x, Tensor) and x.ndim for x in given)
    ):
        whole = [x.whole if isinstance(x, Selected) else x for x in given]
        rest = dict(zip(options, whole[len(args) :], strict=True))
        return Selected(entry_by_entry(name, whole[: len(args)], rest), chosen[0].mask)
    given = plain(given)

    def entry(*terms: Term) -> Term:
        supply = iter(terms)
        values = [next(supply) if isinstance(x, Tensor) else x for x in given]
        named = dict(zip(options, values[len(args) :], strict=True))
        return ELEMENTWISE[name](*values[: len(args)], **named)

    return Tensor(grid.mapped(entry, *(x.grid for x in given if isinstance(x, Tensor))))


def _by_mask(
    name: str, node: Any, x: Any, indices: list[Any], values: Any = None, accumulate: bool = False
) -> Any:
    """`x[mask]` or `x[mask] = values`, if that can be read entry by entry."""
    mask = indices[0]
    if len(indices) > 1 or not isinstance(x, Tensor) or not isinstance(mask, Tensor):
        return None
    if node.args[1][0].meta["val"].dtype is not torch.bool or mask.grid.dims != x.grid.dims:
        return None
    if name == "index":
        return Selected(x, mask)
    if not (
        values.mask.grid.is_just(mask.grid) if isinstance(values, Selected) else not values.ndim
    ):
        return None
    new = values.whole if isinstance(values, Selected) else values
    return entry_by_entry(
        "where", [mask, entry_by_entry("add", [x, new], {}) if accumulate else new, x], {}
    )


def under_a_mask(name: str, node: Any, args: list[Any], options: dict[str, Any]) -> Any:
    """The result of a step that selects, puts back or fills a selection; None for any other."""
    if name in ("index", "index_put"):
        return _by_mask(name, node, *args, **options)
    fills = (
        name in ("full", "zeros", "empty") or name == "expand" and not getattr(args[0], "ndim", 1)
    )
    sizes = args[name == "expand"] if fills else []
    if len(sizes) != 1 or not isinstance(sizes[0], Count):
        return None
    whole = [sizes[0].of.whole.shape if x is sizes else x for x in args]
    return Selected(ON_ARRAYS[name](*whole), sizes[0].of.mask)
