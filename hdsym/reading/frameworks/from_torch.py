"""PyTorch, traced to FX graphs on fake tensors, which have no values that could slip in."""

from __future__ import annotations

import contextlib
import functools
import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch._decomp import get_decompositions
from torch._subclasses.fake_tensor import DataDependentOutputException, FakeTensorMode, is_fake
from torch.autograd import forward_ad
from torch.fx.experimental import symbolic_shapes as sizes
from torch.fx.experimental.proxy_tensor import make_fx
from torch.utils._pytree import keystr, tree_flatten_with_path, tree_leaves

from hdsym.reading import NeedsNumbers, Unreadable, first_line
from hdsym.reading.arrays.grid import Dims
from hdsym.reading.field import CONTEXT
from hdsym.reading.frameworks import torch_graphs
from hdsym.reading.frameworks.framework import (
    Framework,
    Function,
    Graph,
    Leaves,
    NeedsValues,
    TraceFailed,
    examples,
)
from hdsym.reading.frameworks.torch_arrays import ON_ARRAYS
from hdsym.reading.frameworks.torch_branches import Branches
from hdsym.reading.frameworks.torch_routines import ADDING, MOVING
from hdsym.reading.frameworks.watching import named_sizes

_FURTHER = "native_layer_norm native_group_norm native_batch_norm _native_batch_norm_legit"


@functools.cache
def _decompositions() -> dict[Any, Any]:
    """Into the operations that we read. A view must stay one, so that writes to it are seen."""
    further = get_decompositions([getattr(torch.ops.aten, name) for name in _FURTHER.split()])
    table = torch.export.default_decompositions().materialize() | further
    own, is_composite = {*ON_ARRAYS, *MOVING, *ADDING}, torch._export.utils._is_cia_op
    return {
        op: decomposition
        for op, decomposition in table.items()
        if is_composite(op) or not op.is_view and op._opname not in own
    }


def _is_certain(test: Any) -> bool:
    """Whether a test of a size has one answer for every size from 1."""
    return bool(not test.node.expr.free_symbols or test.node.expr.is_positive)


_TESTS = {(kind, "__bool__"): _is_certain for kind in (torch.SymBool, torch.SymInt, torch.SymFloat)}
_TESTS[torch.SymInt, "__repr__"] = lambda test: False


class Torch(Framework):
    name, tested = "PyTorch", (2, 13)
    labels, conjugates = ("backward", "double backward"), True

    def __init__(self, real: bool) -> None:
        super().__init__(real, torch.__version__)
        self.dtype, self.table = torch.float64 if real else torch.complex128, _decompositions()
        self.assumptions.append(
            "PyTorch's kernels compute what their decompositions into core operations say"
        )

    def is_array(self, x: Any) -> bool:
        return isinstance(x, torch.Tensor)

    def is_differentiated(self, x: Any) -> bool:
        return isinstance(x, torch.Tensor) and x.requires_grad and x.is_floating_point()

    @property
    def type_name(self) -> str:
        return str(self.dtype).removeprefix("torch.")

    def follow_types(self, inputs: Sequence[Any]) -> None:
        if all(x.dtype is torch.float32 for x in inputs):  # on which `.float()` is no copy
            self.dtype = torch.float32

    def leaves(self, x: Any) -> Leaves:
        found, form = tree_flatten_with_path(x)
        return {keystr(path): leaf for path, leaf in found}, form.unflatten

    @property
    def asks_what_is_wanted(self) -> bool:
        return not self.seen.names.isdisjoint(["needs_input_grad", "requires_grad"])

    def flattened(self, f: Callable[..., Any]) -> Function:
        kept: list[int] = []
        counts: set[int] = set()

        def function(*xs: Any) -> list[Any]:
            ys = [y for y in tree_leaves(f(*xs)) if isinstance(y, torch.Tensor)]
            if not ys:
                raise TypeError("the function must return a tensor")
            if not kept:  # as in gradcheck, the results that are marked as constants are left out
                kept.extend([k for k, y in enumerate(ys) if y.requires_grad] or range(len(ys)))
                self.assumptions += [
                    f"result {k} is meant to have no gradient, and is left out"
                    for k, y in enumerate(ys)
                    if k not in kept and y.is_floating_point()
                ]
            counts.add(len(ys))
            if len(counts) > 1 or any(y.requires_grad and k not in kept for k, y in enumerate(ys)):
                raise Unreadable("which results have a gradient depends on the branch or the size")
            self.has_forward_mode |= _has_own_jvp(ys)
            return [ys[k] for k in kept]

        return function

    def value(self, f: Function, xs: Sequence[Any]) -> list[Any]:
        return _started(f, xs)[2]

    def vjp(self, f: Function, xs: Sequence[Any], gs: Sequence[Any], again: bool) -> list[Any]:
        xs, copies, ys = _started(f, xs)
        if not is_fake(xs[0]):  # what is kept outside `ctx` is lost to a later call
            with contextlib.suppress(Exception):
                _started(f, [0.75 * x.detach() for x in xs])
        values, live = [y.clone() for y in ys], [k for k, y in enumerate(ys) if y.requires_grad]
        weights = [gs[k].to(ys[k].dtype, copy=True) for k in live]
        shared = [*weights, *copies, *ys]
        found, versions = [None] * len(xs), [t._version for t in shared]
        if live:
            outputs = [ys[k] for k in live]
            found = torch.autograd.grad(outputs, xs, weights, create_graph=again, allow_unused=True)
        if versions != [t._version for t in shared]:
            raise Unreadable(
                "the backward pass writes to the gradient that it is given, or to a saved tensor, "
                "which autograd may also hand to other nodes. Work on a clone"
            )
        return values + _or_zeros(found, xs)

    def jvp(self, f: Function, xs: Sequence[Any], ts: Sequence[Any]) -> list[Any]:
        with forward_ad.dual_level():
            duals = (
                forward_ad.make_dual(x.clone(), t.clone()) for x, t in zip(xs, ts, strict=True)
            )
            ys, changes = zip(*map(forward_ad.unpack_dual, f(*duals)), strict=True)
        return [*ys, *_or_zeros(changes, ys)]

    def run(self, function: Function, arrays: Sequence[Any]) -> list[Any]:
        with torch.enable_grad():
            ys = function(*(torch.tensor(np.asarray(x)).to(self.dtype) for x in arrays))
        wide = torch.float64 if self.real else torch.complex128
        return [
            y.detach().to(torch.promote_types(y.dtype, wide)).resolve_conj().numpy() for y in ys
        ]

    def trace(self, function: Function, shapes: Sequence[Dims]) -> Graph:
        """In float32 if the function has weights of that type, and so takes no float64."""
        try:
            return super().trace(function, shapes)
        except TraceFailed as failure:
            if self._graphs or self.dtype is not torch.float64:
                raise
            self.dtype = torch.float32
            try:
                return super().trace(function, shapes)
            except TraceFailed:
                self.dtype = torch.float64
                raise failure from None

    def _trace(self, function: Function, shapes: Sequence[Dims]) -> Graph:
        graph: Graph
        if examples(shapes):
            graph = functools.partial(torch_graphs.evaluate, self._module(function, shapes))
        else:
            graph = Branches(function, lambda path: self._watched_module(path, shapes))
        return functools.partial(_in_float32, graph) if self.dtype is torch.float32 else graph

    def _watched_module(self, function: Function, shapes: Sequence[Dims]) -> Any:
        with self.watching():
            return self._module(function, shapes)

    def _module(self, function: Function, shapes: Sequence[Dims]) -> Any:
        numbers, level = examples(shapes), logging.root.manager.disable
        mode = FakeTensorMode(shape_env=sizes.ShapeEnv(), allow_non_fake_inputs=True)

        def example(dims: Dims) -> Any:
            kinds = [
                sizes.DimDynamic.DUCK if n in numbers else sizes.DimDynamic.STATIC for n in dims
            ]
            x = torch.empty([numbers.get(n, n) for n in dims], dtype=self.dtype, device="cpu")  # type: ignore[arg-type]
            return mode.from_tensor(x, symbolic_context=sizes.StatelessSymbolicContext(kinds))

        logging.disable(logging.ERROR)  # PyTorch logs what it also raises
        try:
            xs = list(map(example, shapes))
            adapted = named_sizes(torch.SymInt, _TESTS, lambda n, p: torch.sym_float(n) ** p)
            with torch.enable_grad(), adapted:
                module = make_fx(lambda *args: function(*args), self.table, "symbolic")(*xs)
        except (DataDependentOutputException, sizes.GuardOnDataDependentSymNode) as error:
            raise NeedsValues(
                f"Python code branches on a value; use torch.where ({first_line(error)})"
            ) from None
        except Unreadable:
            raise
        except Exception as error:
            raise TraceFailed(f"PyTorch could not trace this ({first_line(error)})") from None
        finally:
            logging.disable(level)
        for node in module.graph.nodes:  # fake tensors let this pass, and real ones do not
            if getattr(node.target, "_opname", "") in ("mm", "bmm", "addmm", "convolution"):
                if len({source.meta["val"].dtype for source in node.all_input_nodes}) > 1:
                    raise TraceFailed("a product of tensors that have different types")
        if mode.shape_env.guards:
            raise NeedsNumbers("a size that is compared, or used as a Python number,")
        return module


def _in_float32(graph: Graph, arguments: Any) -> Any:
    floats = CONTEXT.get().expressions.floats
    floats.bits = min(floats.bits, 24)
    return graph(arguments)


def _started(f: Function, xs: Sequence[Any]) -> tuple[list[Any], list[Any], list[Any]]:
    """The function gets copies, which it may overwrite."""
    xs = [x if x.requires_grad else x.detach().requires_grad_() for x in xs]
    copies = [x.clone() for x in xs]
    return xs, copies, f(*copies)


def _or_zeros(found: Sequence[Any], like: Sequence[Any]) -> list[Any]:
    return [torch.zeros_like(x) if y is None else y for y, x in zip(found, like, strict=True)]


def _has_own_jvp(ys: Sequence[Any]) -> bool:
    """Whether these results come from `Function`s that all define a forward mode."""
    nodes = [y.grad_fn for y in ys]
    for node in nodes:
        nodes += [n for n, _ in getattr(node, "next_functions", ()) if n not in nodes]
    own = [node._forward_cls for node in nodes if hasattr(node, "_forward_cls")]
    return bool(own) and all(kind.jvp is not torch.autograd.Function.jvp for kind in own)
