"""Terms from PyTorch's FX graphs of ATen operations."""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import torch
from torch._subclasses.fake_tensor import DataDependentOutputException
from torch.fx.experimental.proxy_tensor import make_fx
from torch.fx.experimental.symbolic_shapes import GuardOnDataDependentSymNode

from hdsym.kernel import table
from hdsym.kernel.terms import FALSE, NIL, UNDEFINED, Term, number
from hdsym.reading import NeedsShapes, Unreadable, first_line, operations
from hdsym.reading.building import (
    as_condition,
    as_number,
    extreme,
    folded,
    is_condition,
    is_infinite,
    select,
)
from hdsym.reading.graphs import SHAPE, Reading, TraceFailed, require_wide, watched
from hdsym.reading.operations import ON_NUMBERS, ON_TRUTHS, relation
from hdsym.rules import SHIPPED

TESTED = (2, 13)


def _clamp(x: Term, min: Term | None = None, max: Term | None = None) -> Term:
    x = x if min is None else extreme(1, x, min)
    return x if max is None else extreme(-1, x, max)


def _divide(a: Term, b: Term, rounding_mode: str | None = None) -> Term:
    if rounding_mode is None:
        return a / b
    return table.floor(a / b) if rounding_mode == "floor" else operations.truncated(a / b)


def _elu(x: Term, alpha: Any = 1, scale: Any = 1, input_scale: Any = 1) -> Term:
    return select(x > 0, scale * x, scale * alpha * (table.exp(input_scale * x) - 1))


def _gelu(x: Term, approximate: str = "none") -> Term:
    if approximate == "none":
        return x * (1 + table.erf(x / table.sqrt(2))) / 2
    inner = table.sqrt(2 / table.pi) * (x + Fraction("0.044715") * x**3)
    return x * (1 + table.TABLE["tanh"](inner)) / 2


def _shrink_backward(cotangent: Term, x: Term, limit: Term) -> Term:
    return select(relation("ge", x, -limit) & relation("le", x, limit), NIL, cotangent)


def _round(x: Term, decimals: Term = NIL) -> Term:
    scale = folded(number(10) ** decimals)
    return operations.rounded(x * scale) / scale if decimals is not NIL else operations.rounded(x)


_ON_NUMBERS: dict[str, Callable[..., Term]] = ON_NUMBERS | {
    "add": lambda a, b, alpha=None: a + (b if alpha is None else alpha * b),
    "sub": lambda a, b, alpha=None: a - (b if alpha is None else alpha * b),
    "rsub": lambda a, b, alpha=None: b - (a if alpha is None else alpha * a),
    "div": _divide,
    "reciprocal": lambda x: x**-1,
    "sigmoid": SHIPPED["expit"],
    "relu": lambda x: extreme(1, x, NIL),
    "leaky_relu": lambda x, negative_slope=Fraction(1, 100): select(x > 0, x, negative_slope * x),
    "elu": _elu,
    "gelu": _gelu,
    "clamp": _clamp,
    "clamp_min": ON_NUMBERS["maximum"],
    "clamp_max": ON_NUMBERS["minimum"],
    "hardtanh": lambda x, min_val=number(-1), max_val=number(1): _clamp(x, min_val, max_val),  # noqa: B008
    "sgn": table.sign,
    "round": _round,
    "trunc": operations.truncated,
    "fmod": operations.remainder,
    "remainder": table.TABLE["mod"],
    "isnan": lambda x: relation("ne", x, x),
    "isinf": is_infinite,
    "i0": functools.partial(table.besseli, 0),
    "special_i1": functools.partial(table.besseli, 1),
    "special_i0e": functools.partial(operations.scaled_bessel, 0),
    "special_i1e": functools.partial(operations.scaled_bessel, 1),
    "hardshrink_backward": _shrink_backward,
    "softshrink_backward": _shrink_backward,
    "special_erfcx": SHIPPED["erfcx"],
    "special_ndtri": SHIPPED["ndtri"],
    "conj_physical": table.conjugate,
    "_conj": table.conjugate,
}
_VIEWS = ("detach", "alias", "lift_fresh", "resolve_conj", "view", "expand")
_COPIES = ("clone", "lift_fresh_copy", "_to_copy", "scalar_tensor")
_FILLED = {
    "zeros": 0,
    "zeros_like": 0,
    "new_zeros": 0,
    "zero": 0,
    "ones": 1,
    "ones_like": 1,
    "new_ones": 1,
}
_LAYOUT = ("dtype", "layout", "device", "pin_memory", "memory_format", "non_blocking")
_ABOUT_ARRAYS = """sum mean prod var max min amax amin arg cum permute flip slice select index
    gather scatter cat mm bmm sort topk any all arange unsqueeze squeeze
    linalg _softmax _log_softmax"""


def _apply(name: str, args: list[Any], options: dict[str, Any]) -> Term:
    result: Term
    family, _, logic = name.partition("_")
    if name in _COPIES:
        result = args[0]
    elif name in _FILLED:
        result = number(_FILLED[name])
    elif name in ("full", "full_like", "fill", "copy", "new_full"):
        result = args[2 if name == "new_full" else 1]
    elif name in ("empty", "empty_like", "empty_permuted", "empty_strided"):
        result = UNDEFINED
    elif name == "where":
        result = select(as_condition(args[0]), args[1], args[2])
    elif name == "masked_fill":
        result = select(args[1], args[2], args[0])
    elif name == "index" and _is_mask(args[1]):
        result = args[0]
    elif name == "index_put" and _is_mask(args[1]) and all(a is FALSE for a in args[3:]):
        result = select(args[1][0], args[2], args[0])
    elif logic in ON_TRUTHS and (
        family == "logical" or family == "bitwise" and all(map(is_condition, args))
    ):
        result = ON_TRUTHS[logic](*map(as_condition, args))
    elif name in _ON_NUMBERS:
        try:
            numbers = [as_number(a) if isinstance(a, Term) else a for a in args]
            result = folded(_ON_NUMBERS[name](*numbers, **options))
        except (TypeError, ValueError) as error:
            raise Unreadable(
                f"this use of the PyTorch operation {name} cannot be read ({first_line(error)})"
            ) from None
    elif name.startswith(tuple(_ABOUT_ARRAYS.split())):
        raise NeedsShapes(f"the PyTorch operation {name}")
    else:
        raise Unreadable(f"the PyTorch operation {name} cannot be read as a formula")
    return result


def _is_mask(indices: Any) -> bool:
    return len(indices) == 1 and isinstance(indices[0], Term) and is_condition(indices[0])


def _selection(node: Any, name: str, cells: dict[Any, list[Term]], masks: dict[Any, Any]) -> Any:
    """The mask under which a result holds the entries of a whole tensor; None for all of them.

    So `y[mask] *= x[mask]` is elementwise, and anything else that moves entries is not.
    """
    sources = [
        source
        for source in node.all_input_nodes
        if cells[source][0].symbols or masks.get(source) is not None
    ]
    result, found = node.meta.get("val"), {masks.get(source) for source in sources}
    if name in ("index", "index_put") and len(node.args[1]) == 1 and node.args[1][0] in cells:
        mask, whole = (
            cells[node.args[1][0]][0],
            {masks.get(n) for n in (node.args[0], node.args[1][0])} == {None},
        )
        if whole and mask.symbols and is_condition(mask):
            if name == "index":
                return mask
            if node.args[2] not in sources or masks.get(node.args[2]) is mask:
                return None
    elif isinstance(result, torch.Tensor) and len(found) <= 1:
        shared = next(iter(found), None)
        whole = list(map(str, result.shape)) == list(map(str, SHAPE))  # a size may be a symbol
        if not sources or (whole if shared is None else result.dim() == 1):
            return shared
    raise NeedsShapes(f"the PyTorch operation {name}")


def _kind(dtype: Any) -> str:
    """As NumPy calls it."""
    if dtype.is_complex or dtype.is_floating_point:
        return "c" if dtype.is_complex else "f"
    return "b" if dtype is torch.bool else "i" if dtype.is_signed else "u"


def _stored(node: Any, name: str, result: Term, reading: Reading) -> Term:
    """A result in the type of the tensor that holds it."""
    dtype = node.meta["val"].dtype
    kind, label = _kind(dtype), str(dtype).removeprefix("torch.")
    source = node.args[1 if name == "copy" else 0] if name in ("_to_copy", "copy") else None
    old = _kind(source.meta["val"].dtype) if isinstance(source, torch.fx.Node) else kind
    if old != "b" and result.symbols:
        require_wide(name, kind, label, dtype.itemsize)
    if kind == "i" and name == "pow":
        raise Unreadable("the PyTorch operation pow on integers cannot be read")
    if kind in "iu" and result.op == "number" and result.data.denominator > 1:
        old = "f"
    bits = round(1 - np.log2(torch.finfo(dtype).eps)) if kind in "fc" else 0
    return reading.cast(result, kind, label, bits, old)


def _run(module: Any, symbols: Sequence[Term], reading: Reading) -> list[Term]:
    # A tensor is a one-element list, which its views share and in-place operations write to.
    cells: dict[Any, list[Term]] = {}
    masks: dict[Any, Any] = {}
    inputs = iter(symbols)

    def value(x: Any) -> Any:
        if isinstance(x, list | tuple):
            return [value(item) for item in x]
        if isinstance(x, torch.fx.Node):
            return cells[x][0]
        return reading.constant(x) if isinstance(x, bool | int | float | complex) else x

    *steps, output = module.graph.nodes
    for node in steps:
        if node.op == "placeholder":
            cells[node] = [next(inputs)]
        elif node.op == "get_attr":
            constant = getattr(module, node.target).detach()
            cells[node] = [
                reading.constant(
                    (constant.float() if constant.dtype is torch.bfloat16 else constant).numpy()
                )
            ]
        else:
            full = getattr(node.target, "__name__", str(node.target))
            name = full.partition(".")[0].removesuffix("_")
            if name == "_local_scalar_dense":
                raise Unreadable(
                    "Python code branches on a value, or calls .item(); use torch.where"
                )
            if not isinstance(node.meta.get("val"), torch.Tensor | list | tuple):
                continue  # a size, or a check on one: that matters only if a tensor uses it
            if any(source not in cells for source in node.all_input_nodes):
                raise NeedsShapes("a size")
            if full == "view.dtype":
                raise Unreadable("a view of a tensor's bits as another type cannot be read")
            masks[node] = _selection(node, name, cells, masks)
            if name in _VIEWS:
                cells[node] = cells[node.args[0]]
                continue
            options = {key: value(x) for key, x in node.kwargs.items() if key not in _LAYOUT}
            term = _stored(node, name, _apply(name, value(node.args), options), reading)
            cells[node] = cells[node.args[0]] if full.partition(".")[0] != name else [term]
            cells[node][0] = term
    if any(masks.get(node) is not None for node in output.args[0]):
        raise NeedsShapes("a mask, for a result of another shape")
    return [as_number(t) for t in value(output.args[0])]


@functools.cache
def _decompositions() -> Any:
    return torch.export.default_decompositions().materialize()


def _tensors(point: Sequence[Any], shape: tuple[int, ...], reading: Reading) -> list[Any]:
    dtype = torch.float64 if reading.real else torch.complex128
    return [torch.full(shape, x, dtype=dtype, requires_grad=True) for x in point]


def _terms(
    name: str, function: Callable[..., Any], symbols: Sequence[Term], reading: Reading
) -> list[Term]:
    """Fake tensors have no values, so nothing that depends on a value can slip in as a constant."""
    level, decompositions = logging.root.manager.disable, _decompositions()
    with watched(lambda x: isinstance(x, torch.Tensor), reading.names_used), torch.enable_grad():
        logging.disable(logging.ERROR)  # PyTorch logs what it also raises
        try:
            tracer = make_fx(function, decompositions, "fake", _allow_non_fake_inputs=True)
            module = tracer(*_tensors([1] * len(symbols), SHAPE, reading))
        except (DataDependentOutputException, GuardOnDataDependentSymNode) as error:
            raise Unreadable(
                f"Python code branches on a value; use torch.where ({first_line(error)})"
            ) from None
        except Exception as error:
            raise TraceFailed(f"PyTorch could not trace this ({first_line(error)})") from None
        finally:
            logging.disable(level)

    def run(*point: Any) -> list[Any]:
        with torch.enable_grad():
            return [y.detach().item() for y in function(*_tensors(point, (), reading))]

    results = _run(module, symbols, reading)
    reading.add_program(name, run, symbols, results)
    return results


def _backward(y: Any, xs: Sequence[Any], cotangent: Any, *, again: bool = False) -> list[Any]:
    if not y.requires_grad:
        return [torch.zeros_like(x) for x in xs]
    found = torch.autograd.grad(y, xs, cotangent.to(y.dtype), create_graph=again, allow_unused=True)
    return [torch.zeros_like(x) if g is None else g for g, x in zip(found, xs, strict=True)]


def read(f: Any, reading: Reading) -> None:
    """Read the forward and backward passes, and for order 2 the backward pass of that."""
    reading.check_version("PyTorch", torch.__version__, TESTED)
    call = getattr(f, "apply", f) if isinstance(f, type) else f
    xs, g = list(reading.variables), reading.symbol("cotangent")
    n = len(xs)

    def claim(name: str, formula: Term, weight: Term, *by: Term) -> None:
        """Over ℂ, a backward pass multiplies by the conjugate of the derivative."""
        if not reading.real:
            formula, weight = table.conjugate(formula), table.conjugate(weight)
        reading.claim(name, formula, (weight, by))

    def forward(args: Sequence[Any]) -> Any:
        y = call(*(x.clone() for x in args))  # a copy, which an in-place function may overwrite
        if not isinstance(y, torch.Tensor):
            raise TypeError(f"the function must return one tensor, not {type(y).__name__}")
        return y

    def first(*args: Any) -> Any:
        y = forward(args[:n])
        y = y.reshape(()) if not args[0].shape and y.numel() == 1 else y
        if str(y.shape) != str(args[0].shape):
            return [y]  # whose graph shows what changed the shape
        return [y.clone(), *_backward(y, args[:n], args[n].detach().clone())]

    def second(*args: Any) -> Any:
        slopes = _backward(forward(args[:n]), args[:n], args[n].clone(), again=True)
        mirrored = slopes if reading.real else [slope.conj() for slope in slopes]
        rows = (
            _backward(slope, args[: n + 1], args[-1].detach().clone(), again=True)
            for slope in mirrored
        )
        return [entry for row in rows for entry in row]

    reading.value, *slopes = _terms("the backward pass", first, [*xs, g], reading)
    if not slopes:
        raise NeedsShapes("a result of another shape")
    reading.assumptions.append(
        "PyTorch's kernels compute what their decompositions into core operations say"
    )
    for x, slope in zip(xs, slopes, strict=True):
        claim(f"backward[{x.data.name}]", slope, g, x)
    if reading.order == 2:
        again = reading.symbol("second_cotangent")
        entries = iter(_terms("the double backward pass", second, [*xs, g, again], reading))
        for x in xs:
            for y in xs:
                claim(
                    f"double backward[{x.data.name},{y.data.name}]", next(entries), again * g, x, y
                )
            weight = again if reading.real else table.conjugate(again)
            reading.claim(
                f"double backward[{x.data.name},cotangent]", next(entries), (weight, (x,))
            )
