"""Recording what a function does, and running the recording on other numbers."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from hdsym.arrays import unwrap, wrap
from hdsym.arrays.primitives import matmul
from hdsym.arrays.storage import unpack
from hdsym.errors import DomainError, UnsupportedError, warn
from hdsym.fields import (
    FLOATS,
    ZERO,
    Box,
    Formula,
    Num,
    compare,
    dense,
    elementwise,
    field_of,
    holds_anywhere,
    is_undefined,
    plain,
    shape_of,
    together,
    value_of,
)
from hdsym.numbers import Dual
from hdsym.numbers.kernels import CONSTANTS
from hdsym.numbers.number import Number
from hdsym.numbers.scope import Scope, domain_fault, has_outlived_its_call, settle_range
from hdsym.rules import Rule
from hdsym.rules.arithmetic import multiply, subtract
from hdsym.rules.linear import Linear
from hdsym.rules.piecewise import absolute, maximum, minimum, sign

_NUDGE = 1e-8


class Node(Number):
    """A number that writes each operation on it to its tape. It is also that entry."""

    __slots__ = ("_args", "_index", "_op", "_tape", "_value")
    _value: Num
    _op: Any
    _args: Sequence[Num]
    _index: int
    _tape: Tape

    @classmethod
    def _shortcut(cls, rule: Rule, types: tuple[type, ...]) -> Formula | None:
        if rule.order < cls.order or set(types) - {Node, *CONSTANTS}:
            return None
        first = types.index(Node)

        def on_floats(*args: Num) -> Num:
            tape, x = args[first]._tape, []
            for a in args:
                x.append(float(a) if type(a) is not Node else a._value if a._tape is tape else None)
                if type(x[-1]) is not float:
                    return rule.in_general(*args)
            kept = [a if type(a) is Node else v for a, v in zip(args, x)]  # noqa: B905  # for speed
            return tape.add(rule, kept, rule(*x))

        return on_floats

    def _apply(self, rule: Rule, args: tuple[Num, ...]) -> Num:
        if self._meets_an_array(args):
            return self._arrays.apply_rule(rule, args)
        x = together([a._value if self._owns(a) else a for a in args])
        kept = [a if self._owns(a) else v for a, v in zip(args, x, strict=True)]
        return self._tape.add(rule, self._tape.frozen(kept), plain(rule(*x)))

    def _apply_linear(self, op: Any, args: tuple[Num, ...]) -> Num:
        return self._tape.add(
            op, self._tape.frozen(args), op(*(a._value if self._owns(a) else a for a in args))
        )

    def _apply_bilinear(self, op: Any, a: Num, b: Num) -> Num:
        return self._apply_linear(op, (a, b))

    def _apply_matrix(self, rule: Any, args: tuple[Num, ...]) -> Num:
        return self._apply_linear(rule, args)

    def _note_tie(self, equal: Any) -> None:
        super()._note_tie(equal)
        if field_of(self).symbolic:
            self._tape.ties.append(equal)

    def __format__(self, spec: str) -> str:
        """No two steps have one text, or a cache that is keyed by it would mix them up."""
        return f"⟨{self._value:{spec}}, step {self._index}⟩"

    def __repr__(self) -> str:
        return format(self)


class Tape:
    """One call of a function: its `nodes` in order, the inputs first, and its `output`."""

    def __init__(self, f: Callable[..., Num], *inputs: Num) -> None:
        self.nodes: list[Node] = []
        self._copies: dict[int, Any] = {}
        self.ties: list[Any] = []
        """The conditions that `==` gave, where the numbers are not yet known."""
        with Scope(max(inputs, key=lambda x: np.iscomplexobj(value_of(x)))) as scope:
            self.tag = scope.tag
            self.inputs = [self.add(None, (), x) for x in inputs]
            self.output = result_of(f(*map(wrap, self.inputs)), scope)

    def add(self, op: Any, args: Sequence[Num], value: Num) -> Node:
        """Record one operation."""
        node = Node()
        node.tag, node._tape, node._index = self.tag, self, len(self.nodes)
        node._op, node._args, node._value = op, args, value
        self.nodes.append(node)
        return node

    def frozen(self, args: Sequence[Num]) -> list[Num]:
        """The arguments with constant arrays copied, since the program may write to them later."""
        return [self._copy(a) if isinstance(a, np.ndarray) else a for a in args]

    def _copy(self, constant: Any) -> Any:
        """One copy serves for all uses of an array that has not changed."""
        copy: Any = self._copies.get(id(constant))
        same_kind = copy is not None and copy.dtype == constant.dtype and not copy.dtype.hasobject
        if not (same_kind and np.array_equal(copy, constant)):
            copy = self._copies[id(constant)] = constant.copy()
        return copy

    def owns(self, x: Num) -> bool:
        """Whether `x` is a node of this tape, as opposed to a constant."""
        return type(x) is Node and x.tag == self.tag

    def live(self) -> list[Node]:
        """The operations that the output depends on, in order."""
        needed = [False] * len(self.nodes)
        if self.owns(self.output):
            needed[self.output._index] = True
        for node in reversed(self.nodes):
            if needed[node._index]:
                for a in node._args:
                    if self.owns(a):
                        needed[a._index] = True
        return [node for node in self.nodes[len(self.inputs) :] if needed[node._index]]

    def arguments(self, node: Node, values: Sequence[Num] | None = None) -> list[Num]:
        """A node's arguments: as recorded, or with the `values` of a replay."""
        return [
            (a._value if values is None else values[a._index]) if self.owns(a) else a
            for a in node._args
        ]

    def replay(self, nodes: Sequence[Node], *inputs: Num) -> list[Num]:
        """Each node's value for other inputs of the same shapes."""
        values: list[Num] = [*inputs, *[None] * (len(self.nodes) - len(inputs))]
        for node in nodes:
            values[node._index] = node._op(*self.arguments(node, values))
        return values

    def scalar_arguments(self, node: Node, values: Sequence[Num]) -> list[Num]:
        """A node's arguments as scalars and object arrays of them. A constant factor 0 is exact."""
        args = self.arguments(node, values)
        for i, a in enumerate(node._args):
            if not self.owns(a) and a is not ZERO:
                args[i] = unpack(a) if shape_of(a) else a
                if node._op in (multiply, matmul):
                    args[i] = elementwise(_exact_if_zero, [args[i]])
        return args

    def replay_on_scalars(self, nodes: Sequence[Node], *inputs: Num) -> list[Num]:
        """Like `replay`, element by element: slower, but each element knows its exact zeros."""
        values: list[Num] = [*inputs, *[None] * (len(self.nodes) - len(inputs))]
        for node in nodes:
            op, args = node._op, self.scalar_arguments(node, values)
            if isinstance(op, Linear):
                values[node._index] = dense(op.on_objects(*args))
            elif op is subtract:
                values[node._index] = elementwise(_difference, args)
            elif op is multiply:
                values[node._index] = dense(elementwise(lambda a, b: a * b, args))
            else:
                values[node._index] = dense(op(*args) if op is matmul else elementwise(op, args))
        return values

    def caveats(self, nodes: Sequence[Node]) -> Iterator[tuple[Any, str]]:
        """For each rule with a kink or jump: whether it was met, and the message."""
        for node in nodes:
            if isinstance(node._op, Rule) and node._op.caveat:
                met = node._op.meets_caveat(self.arguments(node))
                yield met, node._op.warning

    def hessian_caveats(self, nodes: Sequence[Node]) -> Iterator[tuple[Any, str]]:
        """The same for each rule whose Hessian is derived from a gradient with branches."""
        for node in nodes:
            if isinstance(node._op, Rule) and (caveat := node._op.hessian_caveat):
                yield caveat.when(*self.arguments(node)), caveat.message

    def _lasting_ties(self, nodes: Sequence[Node], met: Sequence[Node]) -> set[int]:
        """The indices of those that stay tied, in value and slope, on both sides of the point.

        They have no kink: so it is on the diagonal of |x[:, None] - x|, and in a ReLU of a ReLU.
        """
        ties = [node for node in met if node._op in (absolute, sign, maximum, minimum)]
        x = self.inputs[0]._value
        if not ties or len(self.inputs) > 1 or field_of(x) is not FLOATS or np.iscomplexobj(x):
            return set()
        nodes = [node for node in nodes if node._index < ties[-1]._index]
        if any(isinstance(node._value, Box) for node in [*self.inputs, *nodes, *ties]):
            return set()  # an outer differentiation may break the tie
        sizes = np.where(x == 0, 1, abs(x))
        direction = plain(sizes * np.random.default_rng(0).uniform(1, 2, shape_of(x)))

        def lasts(node: Node, values: Sequence[Num], seed: Any) -> bool:
            a, b = [*map(seed._parts_of, [*self.arguments(node, values), 0])][:2]
            stays = (dense(a[0]) == dense(b[0])) & (dense(a[1]) == dense(b[1]))
            return bool(np.all(stays | np.logical_not(node._op.meets_caveat(self.arguments(node)))))

        # A rule of the user's own may fail beside the point.
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            for step in (-_NUDGE, _NUDGE):
                with Scope(x) as scope:
                    seed = Dual._make((x + step * direction, direction), scope.tag)
                    values = self.replay(nodes, seed) if ties else []
                    ties = [node for node in ties if lasts(node, values, seed)]
            return {node._index for node in ties}
        return set()

    def report(self, nodes: Sequence[Node], *, may_widen: bool = True, order: int = 2) -> None:
        """Raise if the output is NaN because a domain was left; warn of the kinks behind it.

        Above `order` 2, a tie counts even if it breaks too slowly to show beside the point.
        """
        edges = [
            node
            for node in nodes
            if isinstance(node._op, Rule)
            and node._op.caveat
            and holds_anywhere(node._op.meets_caveat(self.arguments(node)))
        ]
        harmless = self._lasting_ties(nodes, edges) if edges and order <= 2 else ()
        met = {node._op.warning for node in edges if node._index not in harmless}
        caveats = settle_range(met, self.inputs[0]._value) if may_widen else met
        if holds_anywhere(is_undefined(self.output)):
            for node in nodes:
                if isinstance(node._op, Rule):
                    _, fault = domain_fault(node._op, self.arguments(node), node._value)
                    if fault:
                        raise DomainError(fault)
        for message in caveats:
            warn(message)


def is_same(a: Num, b: Num) -> bool:
    """Whether two scalars of a replay are one number, as on the diagonal of x[:, None] - x.

    Each step makes a new float, so this never mistakes two that are merely equal.
    """
    return a is b and type(value_of(a)) is float and math.isfinite(value_of(a))


def _difference(a: Num, b: Num) -> Num:
    return 0.0 if is_same(a, b) else subtract(a, b)


def _exact_if_zero(x: Num) -> Num:
    return ZERO if not isinstance(x, Box) and holds_anywhere(compare("eq", x, 0)) else x


def result_of(y: Num, scope: Scope) -> Num:
    """What a differentiated function returned, as one number; an error if it is none."""
    if not isinstance(y, Box) or y.tag != scope.tag:
        if y is None:
            raise TypeError("the function returned None; it must return a number or an array")
        y = unwrap(y)
        field_of(y)
        if isinstance(y, Box) and y.tag > scope.tag and not has_outlived_its_call(y):
            raise UnsupportedError(
                "the function returned a (hyper-)dual number that it made itself, which is not "
                "tied to its input. Define an overload with hd.rule instead"
            )
    if isinstance(y, Box) and (y.tag != scope.tag or isinstance(y._value, Box)):
        if has_outlived_its_call(y):
            raise UnsupportedError(
                "the function used a number from one of its earlier calls, as a cache would, and "
                "that has lost its derivative. Keep nothing that depends on the argument"
            )
    return y
