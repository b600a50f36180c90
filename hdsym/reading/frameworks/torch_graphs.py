"""An FX graph of ATen operations, run on tensors, with views and writes in place."""

from __future__ import annotations

import functools
import math
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from hdsym.kernel.terms import make
from hdsym.reading import Unreadable
from hdsym.reading.arrays import grid
from hdsym.reading.arrays.grid import Grid, needs_numbers
from hdsym.reading.arrays.tensor import Tensor, as_dims, as_grid
from hdsym.reading.frameworks.framework import NeedsValues, naming
from hdsym.reading.frameworks.torch_arrays import ON_ARRAYS, as_complex, as_pairs, worked_out
from hdsym.reading.frameworks.torch_elementwise import ELEMENTWISE
from hdsym.reading.frameworks.torch_masks import (
    Count,
    Selected,
    entry_by_entry,
    plain,
    under_a_mask,
)
from hdsym.reading.frameworks.torch_routines import as_strided, by_running
from hdsym.reading.frameworks.values import Type, constant, stored

_LAYOUT = ("dtype", "layout", "device", "pin_memory", "memory_format", "non_blocking")


def _quotient(a: Any, b: Any) -> Any:
    """Of sizes, as in numel() // n."""
    if not isinstance(a, Tensor) or not isinstance(b, Tensor):
        return a // b
    above, below = (Counter(grid.parts(as_dims(x)[0])) for x in (a, b))
    return (
        Tensor(as_grid(grid.joined(list((above - below).elements())))) if below <= above else a // b
    )


_ON_SIZES: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in "add sub mul truediv mod pow neg".split()},
    "floordiv": _quotient,
    "sym_size": lambda x, axis: Count(x) if isinstance(x, Selected) else x.shape[axis],
    "sym_numel": lambda x: x.size,
    **dict.fromkeys(["sym_stride", "sym_storage_offset"], lambda *args: None),
    "_local_scalar_dense": lambda x: np.reshape(x, ()),
    "sym_float": lambda n: n,
    "sym_sum": lambda sizes: functools.reduce(operator.add, sizes),
    "_sym_sqrt": lambda n: n**0.5,
}


class Memory:
    """What a tensor and all its views hold. `layout` is a fake tensor with its strides."""

    def __init__(self, compute: Callable[[], Any], layout: Any = None) -> None:
        self.compute, self.layout = functools.cache(compute), layout


@dataclass
class Value:
    """A node's value. It is worked out when it is needed, from the memory as it then was."""

    memory: Memory
    view: Callable[[Any], Any] | None = None

    def now(self) -> Callable[[], Any]:
        compute, view = self.memory.compute, self.view
        return compute if view is None else functools.cache(lambda: view(compute()))

    def write(self, new: Callable[[], Any], dtype: Any) -> None:
        old, view = self.memory.compute, self.view
        in_pairs = view is not None and self.memory.layout.dtype != dtype
        if in_pairs and dtype.is_complex:
            raise Unreadable("a write to a complex view of real numbers cannot be read")

        def updated() -> Any:
            whole, part = plain(old()), plain(new())
            if not whole.grid.is_fixed:
                probe = Grid.of(whole.grid.dims, lambda place: make("entry", *place, data="probe"))
                if not view(Tensor(probe)).grid.is_just(probe):  # type: ignore[misc]
                    needs_numbers("a write to a view")
                return part
            terms = (as_pairs(whole) if in_pairs else whole).grid.terms.copy()
            packed = as_complex if in_pairs else lambda x: x
            places = view(packed(constant(np.arange(terms.size).reshape(terms.shape)))).known()  # type: ignore[misc]
            if np.any(places < 0):
                raise Unreadable("a write to a conjugate view cannot be read")
            terms.flat[places.ravel()] = part.grid.terms.ravel()
            return packed(Tensor(Grid(terms, terms.shape)))

        self.memory.compute = functools.cache(new if view is None else updated)


@functools.cache
def _type(dtype: Any) -> Type:
    name = str(dtype).removeprefix("torch.")
    if dtype.is_complex or dtype.is_floating_point:
        bits = round(1 - math.log2(torch.finfo(dtype).eps))
        return Type(name, "c" if dtype.is_complex else "f", bits)
    return Type(
        name, "b" if dtype is torch.bool else "i" if dtype.is_signed else "u", 8 * dtype.itemsize
    )


def _on_arrays(node: Any, name: str, args: list[Any], options: dict[str, Any]) -> Any:
    if name in ("max", "min") and node.target._overloadname == "other":
        name += "imum"
    if name != "linalg_lu_solve":
        args = list(map(worked_out, args))
    if name in ELEMENTWISE:
        if name == "pow" and _type(node.meta["val"].dtype).kind not in "fc":
            raise Unreadable("the PyTorch operation pow on integers cannot be read")
        return entry_by_entry(name, args, options)
    if (found := under_a_mask(name, node, args, options)) is not None:
        return found
    args = plain(args)
    if name in ("_linalg_det", "_linalg_slogdet"):  # these factor the transpose, to save a copy
        args.append(args[0].mT if node.args[0].meta["val"].is_contiguous() else args[0])
    if name in ("max", "min", "amax", "amin", "tril", "triu"):  # truth values too, as 1 and 0
        args[0] = args[0].astype(float)
    if name in ON_ARRAYS:
        return ON_ARRAYS[name](*args, **options)
    return by_running(node, name, args, options)


def _as_stored(y: Any, meta: Any, old: Any, name: str) -> Any:
    """A result in the type of the tensor that holds it."""
    if isinstance(y, list):
        return [_as_stored(item, m, m, name) for item, m in zip(y, meta, strict=True)]
    if isinstance(y, Selected):
        return Selected(_as_stored(y.whole, meta, old, name), y.mask)
    if not isinstance(y, Tensor):
        return y
    new, kind = _type(meta.dtype), _type(old.dtype).kind
    return Tensor(grid.mapped(lambda t: stored(t, new, kind, name), y.grid))


def _layout(x: Any) -> str:
    return f"{list(x.shape)} {x.stride()} {x.storage_offset()}"


class _Run:
    def __init__(self, module: Any, inputs: Sequence[Tensor]) -> None:
        self.module, self.inputs, self.values = module, iter(inputs), dict[Any, Value]()
        self.constants: list[Memory] = []

    def now(self, x: Any) -> Callable[[], Any]:
        """An argument as it is at this point of the program."""
        if isinstance(x, list | tuple):
            items = list(map(self.now, x))
            return lambda: [item() for item in items]
        return self.values[x].now() if isinstance(x, torch.fx.Node) else lambda: x

    def value(self, node: Any) -> Value:
        meta = node.meta.get("val")
        if node.op == "placeholder":
            given = next(self.inputs)
            return Value(Memory(lambda: given, meta))
        if node.op == "get_attr":
            x = getattr(self.module, node.target).detach()
            wide = x.float() if x.dtype is torch.bfloat16 else x.resolve_conj()
            self.constants.append(Memory(lambda: constant(wide.numpy()), x))
            return Value(self.constants[-1])
        full = getattr(node.target, "__name__", str(node.target))
        if full.startswith("_local_scalar_dense") and not isinstance(meta, torch.SymFloat):
            raise NeedsValues("Python code branches on a value, or calls .item(); use torch.where")
        if full == "view.dtype":
            raise Unreadable("a view of a tensor's bits as another type cannot be read")
        if full == "getitem":
            return self._item(node.args[0], node.args[1], meta)
        return self._result(node, full.partition(".")[0], meta)

    def _item(self, source: Any, k: int, meta: Any) -> Value:
        whole = self.values[source]

        def item(results: Any) -> Any:
            y = results[k]
            with naming(f"the PyTorch operation {source.target._opname}"):
                return _as_stored(y(), meta, meta, source.name) if callable(y) else y

        if whole.view:
            return Value(whole.memory, lambda x: item(whole.view(x)))  # type: ignore[misc]
        results = whole.now()
        return Value(Memory(lambda: item(results()), meta))

    def _result(self, node: Any, own_name: str, meta: Any) -> Value:
        name, schema = own_name.removesuffix("_"), getattr(node.target, "_schema", None)
        args = self.now(node.args)
        options = {
            key: self.now(x) for key, x in node.kwargs.items() if key not in (*_LAYOUT, "out")
        }
        is_view = schema and (node.target.is_view or torch.Tag.inplace_view in node.target.tags)
        rest = self.now(node.args[1:])

        def compute(args: Callable[[], Any]) -> Any:
            given = args()
            with naming(f"the PyTorch operation {name}"):
                if not isinstance(meta, torch.Tensor | list | tuple):
                    if name not in _ON_SIZES:
                        raise Unreadable(f"the operation {name} on a size cannot be read")
                    return _ON_SIZES[name](*(given if name == "sym_size" else plain(given)))
                y = _on_arrays(node, name, given, {key: x() for key, x in options.items()})
                source = node.args[name == "copy"] if name in ("_to_copy", "copy") else node
                return y if is_view else _as_stored(y, meta, source.meta["val"], name)

        if is_view:
            base = self.values[node.args[0]]
            if name in ("detach", "alias", "lift_fresh"):
                return base
            if name == "as_strided" and _layout(meta) == _layout(node.args[0].meta["val"]):
                return base
            if name == "as_strided" and not base.view:
                return Value(base.memory, lambda x: as_strided(base.memory.layout, x, *rest()))
            if name == "as_strided":
                raise Unreadable("as_strided on a view cannot be read")
            earlier = base.view or (lambda x: x)
            return Value(base.memory, lambda x: compute(lambda: [earlier(x), *rest()]))
        if schema and schema.is_mutable:
            target = node.kwargs.get("out") or node.args[0]
            if (
                own_name == name
                and "out" not in node.kwargs
                or not isinstance(target, torch.fx.Node)
            ):
                raise Unreadable(f"the PyTorch operation {name} writes to its arguments")
            if self.values[target].memory in self.constants:
                raise Unreadable("a write to a tensor that outlives the call cannot be read")
            self.values[target].write(lambda: compute(args), meta.dtype)
            return self.values[target]
        return Value(Memory(lambda: compute(args), meta))


def evaluate(module: Any, inputs: Sequence[Tensor], wanted: slice = slice(None)) -> list[Tensor]:
    run, (*steps, output) = _Run(module, inputs), module.graph.nodes
    results = output.args[0][wanted]
    needed = set(results)
    for node in reversed(module.graph.nodes):
        needed.update(node.all_input_nodes if node in needed else ())
    for node in steps:
        run.values[node] = run.value(node)
        if node in needed:  # in order, so that a long graph makes no deep recursion
            run.now(node)()
    with naming("a mask, for a result of another shape,"):
        return list(plain(run.now(results)()))
