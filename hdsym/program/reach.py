"""Which entries of each recorded value have a say in the result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hdsym.arrays.primitives import Fourier, Join, Take, matmul
from hdsym.fields import dense, shape_of, value_of
from hdsym.program.tape import Node, Tape
from hdsym.rules import Rule
from hdsym.rules.arithmetic import multiply
from hdsym.rules.linear import Select
from hdsym.rules.matrices import MatrixRule
from hdsym.rules.piecewise import maximum, minimum


def needed_of(tape: Tape, node: Node, i: int, mask: Any, *, here: bool) -> Any:
    """The entries of argument `i` on which those of `mask` depend: `here`, or at any point."""
    op, shape = node._op, shape_of(node._args[i])
    if isinstance(op, Rule):
        if here and op in (maximum, minimum):
            return mask & (dense(op.slope(i, list(map(value_of, node._args)))) != 0)
        if here and op is multiply and not tape.owns(other := node._args[1 - i]):
            return mask & (value_of(other) != 0)
        return mask
    if isinstance(op, Select) and not here:
        return mask
    if isinstance(op, Join):
        return mask[op.starts[i] : op.starts[i + 1]].reshape(shape)
    if op is matmul or isinstance(op, MatrixRule | Fourier):
        axes = (-2, -1) if isinstance(op, MatrixRule) else -2 if i else -1
        return np.broadcast_to(mask.any(axes, keepdims=True), shape)
    return np.asarray(op.transposed(i)(mask * 1.0)) > 0


def reaching(tape: Tape, nodes: Sequence[Node], *, here: bool) -> dict[int, Any]:
    """For each node's index, a mask of the entries on which the output depends."""
    masks: dict[int, Any] = {}
    for node in [*tape.inputs, *nodes]:
        masks[node._index] = np.full(shape_of(node), node is tape.output)
    for node in reversed(nodes):
        mask = masks[node._index]
        if isinstance(node._op, Take):  # which must cost no more than the entries that it reads
            masks[node._args[0]._index].flat[np.asarray(node._op.positions)[mask]] = True
            continue
        for i, a in enumerate(node._args):
            if tape.owns(a):
                masks[a._index] |= needed_of(tape, node, i, mask, here=here)
    return masks
