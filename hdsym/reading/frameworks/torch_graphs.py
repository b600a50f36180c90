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

from hdsym.kernel.terms import Term, make
from hdsym.reading import Unreadable
from hdsym.reading.arrays import grid, linear
from hdsym.reading.arrays.grid import Grid, needs_numbers
from hdsym.reading.arrays.tensor import Tensor, as_dims, as_grid
from hdsym.reading.frameworks.framework import naming
from hdsym.reading.frameworks.torch_arrays import ADDING, MOVING, ON_ARRAYS
from hdsym.reading.frameworks.torch_elementwise import ELEMENTWISE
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
    "sym_float": lambda n: n,
    "sym_sum": lambda sizes: functools.reduce(operator.add, sizes),
    "_sym_sqrt": lambda n: n**0.5,
}


@dataclass
class Selected:
    """`whole[mask]`. It keeps this form through elementwise steps, which then need no branch."""

    whole: Tensor
    mask: Tensor

    def has(self, mask: Tensor) -> bool:
        a, b = self.mask.grid, mask.grid
        return a.dims == b.dims and all(map(operator.is_, a.terms.flat, b.terms.flat))


@dataclass
class Count:
    """How many entries are selected."""

    of: Selected


def _plain(x: Any) -> Any:
    if isinstance(x, Count):
        return _plain(x.of).size
    if isinstance(x, list):
        return list(map(_plain, x))
    return x.whole[x.mask] if isinstance(x, Selected) else x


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

    def write(self, new: Callable[[], Any]) -> None:
        old, view = self.memory.compute, self.view

        def updated() -> Any:
            whole, part = _plain(old()), _plain(new())
            if not whole.grid.is_fixed:
                probe = Grid.of(whole.grid.dims, lambda place: make("entry", *place, data="probe"))
                seen = view(Tensor(probe)).grid  # type: ignore[misc]
                if seen.dims != probe.dims or not all(
                    map(operator.is_, seen.terms.flat, probe.terms.flat)
                ):
                    needs_numbers("a write to a view")
                return part
            numbers = constant(np.arange(whole.size).reshape(whole.shape))
            terms = whole.grid.terms.copy()
            terms.flat[view(numbers).known().ravel()] = part.grid.terms.ravel()  # type: ignore[misc]
            return Tensor(Grid(terms, terms.shape))

        self.memory.compute = functools.cache(new if view is None else updated)


def _type(dtype: Any) -> Type:
    name = str(dtype).removeprefix("torch.")
    if dtype.is_complex or dtype.is_floating_point:
        bits = round(1 - math.log2(torch.finfo(dtype).eps))
        return Type(name, "c" if dtype.is_complex else "f", bits)
    return Type(
        name, "b" if dtype is torch.bool else "i" if dtype.is_signed else "u", 8 * dtype.itemsize
    )


def _operand(x: Any) -> Any:
    x = _plain(x) if isinstance(x, Count) else x
    return constant(x) if isinstance(x, bool | int | float | complex) else x


def _entry_by_entry(name: str, args: list[Any], options: dict[str, Any]) -> Any:
    given = [*map(_operand, args), *map(_operand, options.values())]
    chosen = [x for x in given if isinstance(x, Selected)]
    if (
        chosen
        and all(x.has(chosen[0].mask) for x in chosen)
        and not any(isinstance(x, Tensor) and x.ndim for x in given)
    ):
        whole = [x.whole if isinstance(x, Selected) else x for x in given]
        rest = dict(zip(options, whole[len(args) :], strict=True))
        return Selected(_entry_by_entry(name, whole[: len(args)], rest), chosen[0].mask)
    given = _plain(given)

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
    if not (values.has(mask) if isinstance(values, Selected) else not values.ndim):
        return None
    new = values.whole if isinstance(values, Selected) else values
    return _entry_by_entry(
        "where", [mask, _entry_by_entry("add", [x, new], {}) if accumulate else new, x], {}
    )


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
        is_data = name in (
            "self",
            "src",
            "source",
            "values",
            "value",
            "weight",
            "input",
            "grad_output",
            "grad_in",
        )
        if is_data and x is not None:
            data[name] = _operand(x)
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


def _on_arrays(node: Any, name: str, args: list[Any], options: dict[str, Any]) -> Any:
    if name in ("max", "min") and node.target._overloadname == "other":
        name += "imum"
    if name in ELEMENTWISE:
        if (
            name == "pow"
            and not node.meta["val"].dtype.is_floating_point
            and not node.meta["val"].dtype.is_complex
        ):
            raise Unreadable("the PyTorch operation pow on integers cannot be read")
        return _entry_by_entry(name, args, options)
    if (
        name in ("index", "index_put")
        and (found := _by_mask(name, node, *args, **options)) is not None
    ):
        return found
    sizes = args[name == "expand"] if name in ("full", "zeros", "empty", "expand") else []
    if (
        len(sizes) == 1
        and isinstance(sizes[0], Count)
        and (name != "expand" or getattr(args[0], "ndim", 1) == 0)
    ):
        whole = [sizes[0].of.whole.shape if x is sizes else x for x in args]
        return Selected(ON_ARRAYS[name](*whole), sizes[0].of.mask)
    args = _plain(args)
    if name in ("convolution", "convolution_backward"):
        return (_convolution if name == "convolution" else _convolution_backward)(*args)
    if name in ("_linalg_det", "_linalg_slogdet"):  # these factor the transpose, to save a copy
        args.append(args[0].mT if node.args[0].meta["val"].is_contiguous() else args[0])
    if name in ON_ARRAYS:
        return ON_ARRAYS[name](*args, **options)
    if (
        name not in (*MOVING, *ADDING)
        and not node.target.is_view
        or "reduce" in node.target._overloadname
    ):
        raise Unreadable(f"the PyTorch operation {name} cannot be read as a formula")
    routine, data = _routine(node, node.target, args, options)
    if isinstance(results := node.meta["val"], list):
        return [linear.moved(lambda x, k=k: routine(x)[k], *data) for k in range(len(results))]
    adds = name in ADDING or name == "index_put" and any([*args[3:], options.get("accumulate")])
    return (linear.combined if adds else linear.moved)(routine, *data)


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


def _as_strided(layout: Any, x: Any, *window: Any) -> Any:
    def routine(numbers: Any) -> Any:
        memory = torch.full(
            [layout.untyped_storage().size() // layout.itemsize], math.nan, dtype=float
        )
        own = memory.as_strided(layout.shape, layout.stride(), layout.storage_offset())
        return own.copy_(torch.tensor(numbers)).as_strided(*window).numpy()

    return linear.moved(routine, x)


class _Run:
    def __init__(self, module: Any, inputs: Sequence[Tensor]) -> None:
        self.module, self.inputs, self.values = module, iter(inputs), dict[Any, Value]()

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
            return Value(
                Memory(
                    lambda: constant(
                        (x.float() if x.dtype is torch.bfloat16 else x).resolve_conj().numpy()
                    ),
                    x,
                )
            )
        full = getattr(node.target, "__name__", str(node.target))
        if full.startswith("_local_scalar_dense"):
            raise Unreadable("Python code branches on a value, or calls .item(); use torch.where")
        if full == "view.dtype":
            raise Unreadable("a view of a tensor's bits as another type cannot be read")
        if full == "getitem":
            return self._item(node.args[0], node.args[1], meta)
        return self._result(node, full.partition(".")[0], meta)

    def _item(self, source: Any, k: int, meta: Any) -> Value:
        whole = self.values[source]

        def item(results: Any) -> Any:
            if results[k] is None:
                raise Unreadable(f"the error code of {source.target} cannot be read")
            return (
                _as_stored(results[k](), meta, meta, source.name)
                if callable(results[k])
                else results[k]
            )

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
                    return _ON_SIZES[name](*(given if name == "sym_size" else _plain(given)))
                y = _on_arrays(node, name, given, {key: x() for key, x in options.items()})
                source = node.args[name == "copy"] if name in ("_to_copy", "copy") else node
                return y if is_view else _as_stored(y, meta, source.meta["val"], name)

        if is_view:
            base = self.values[node.args[0]]
            if name in ("detach", "alias", "lift_fresh"):
                return base
            if name == "as_strided" and not base.view:
                return Value(base.memory, lambda x: _as_strided(base.memory.layout, x, *rest()))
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
            self.values[target].write(lambda: compute(args))
            return self.values[target]
        return Value(Memory(lambda: compute(args), meta))


def evaluate(module: Any, inputs: Sequence[Tensor]) -> list[Tensor]:
    run, (*steps, output) = _Run(module, inputs), module.graph.nodes
    needed = {output}
    for node in reversed(module.graph.nodes):
        needed.update(node.all_input_nodes if node in needed else ())
    for node in steps:
        run.values[node] = run.value(node)
        if node in needed:  # in order, so that a long graph makes no deep recursion
            run.now(node)()
    with naming("a mask, for a result of another shape,"):
        return list(_plain(run.now(output.args[0])()))
