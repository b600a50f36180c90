"""`verify_vjp` and `verify_jvp`, and `verify` with `shapes`."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hdsym.derivatives.array_rule import ArrayRule
from hdsym.proof.clock import Clock
from hdsym.reading import first_line
from hdsym.verification.arrays.claims import BadClaim, Derivatives, Pass, Shape
from hdsym.verification.arrays.deciding import Decider
from hdsym.verification.arrays.report import verdict
from hdsym.verification.problem import TIMEOUT, checked_timeout
from hdsym.verification.verdict import Verdict

_PHRASES = {
    "vjp": "the backward pass",
    "jvp": "the forward derivative",
    "gradient": "the gradient",
    "hessian": "the Hessian",
}


def verify_vjp(
    f: Callable[..., Any],
    vjp: Callable[..., Any],
    shapes: Sequence[Any],
    *,
    where: Callable[..., Any] | None = None,
    timeout: float | None = TIMEOUT,
) -> Verdict:
    """Prove or refute the backward pass `vjp(g, *args)` of a function of NumPy arrays.

    `shapes` has a tuple for each argument, of sizes or of names that stand for every size.
    `vjp` returns a cotangent for each argument. If `f` returns a tuple, `g` is one too.

    >>> hd.verify_vjp(np.add, lambda g, x, c: (g, g.sum(0)), [("b", "n"), ("n",)]).status
    'proved'
    """
    return verify_arrays(f, {"vjp": vjp}, shapes, where, timeout)


def verify_jvp(
    f: Callable[..., Any],
    jvp: Callable[..., Any],
    shapes: Sequence[Any],
    *,
    where: Callable[..., Any] | None = None,
    timeout: float | None = TIMEOUT,
) -> Verdict:
    """Prove or refute the forward derivative `jvp(t, *args)` of a function of NumPy arrays.

    `t` is the tangent of the argument, or a tuple of them. `shapes` is as for `verify_vjp`.

    >>> hd.verify_jvp(lambda a: a @ a, lambda t, a: 2 * a @ t, [("n", "n")]).status
    'refuted'
    """
    return verify_arrays(f, {"jvp": jvp}, shapes, where, timeout)


def verify_array_rule(rule: ArrayRule, shapes: Any, where: Any, timeout: float | None) -> Verdict:
    if where is not None:
        raise ValueError("an array rule has its own `where`: give that to hd.rule")
    given = {kind: f for kind, f in (("vjp", rule.vjp), ("jvp", rule.jvp)) if f}
    return verify_arrays(rule.value, given, shapes or rule.shapes, rule.where, timeout, rule.name)


def verify_arrays(
    f: Any,
    derivatives: Mapping[Any, Any],
    shapes: Any,
    where: Any,
    timeout: float | None,
    name: str = "",
) -> Verdict:
    """A function that is written in NumPy, and its derivatives by their kinds."""
    require_functions(f, *derivatives.values(), *[where] * (where is not None))
    passes = [Pass(kind, _PHRASES[kind], function) for kind, function in derivatives.items()]
    subject, shapes = " and ".join(p.name for p in passes), checked_shapes(shapes)
    names = argument_names(f.value if isinstance(f, ArrayRule) else f, len(shapes))
    return decided(
        Derivatives(name or name_of(f), subject, f, passes.copy, where, names), shapes, timeout
    )


def decided(rule: Derivatives, shapes: Sequence[Shape], timeout: float | None) -> Verdict:
    decider = Decider(rule, shapes, Clock(checked_timeout(timeout)))
    try:
        return verdict(rule, shapes, decider.run())
    except BadClaim as error:
        raise ValueError(*error.args) from None
    except Exception as error:  # which decides nothing, and must not look like a refutation
        failure = f"the verifier failed with {first_line(error)}"
        return Verdict("undecided", rule.name, "real", leftover=[failure])


def require_functions(*parts: Any) -> None:
    for part in parts:
        if not callable(part) or hasattr(part, "free_symbols"):
            raise TypeError(
                f"with shapes, each part must be a function of arrays, but got {part!r}"
            )


def name_of(f: Any) -> str:
    owner = getattr(f, "__self__", None)  # as of Function.apply
    name = getattr(owner if isinstance(owner, type) else f, "__name__", "<lambda>")
    return str(name).replace("<lambda>", "f")


def checked_shapes(shapes: Any) -> list[Shape]:
    if (
        not isinstance(shapes, list | tuple)
        or not shapes
        or not all(isinstance(s, list | tuple) for s in shapes)
    ):
        raise TypeError(
            f'shapes must have a tuple for each argument, as in [("b", "n"), (3,)], not {shapes!r}'
        )
    for n in (n for shape in shapes for n in shape):
        is_size = isinstance(n, numbers.Integral) and not isinstance(n, bool) and int(n) > 0
        if not is_size and not (isinstance(n, str) and n.isidentifier()):
            raise ValueError(f"a size must be a whole number from 1, or a name, not {n!r}")
    return [tuple(n if isinstance(n, str) else int(n) for n in shape) for shape in shapes]


def argument_names(f: Any, count: int) -> list[str]:
    """The function's own names for its arguments, where it has them."""
    plain = ["x"] if count == 1 else [f"x{k + 1}" for k in range(count)]
    try:
        signature = inspect.signature(f)
    except (TypeError, ValueError):
        return plain
    try:
        names = list(signature.bind(*range(count)).arguments)
    except TypeError as error:
        raise TypeError(
            f"shapes has {count} entries, which the function cannot take: {error}"
        ) from None
    taken = any(name.startswith(("cotangent", "tangent", "second_cotangent")) for name in names)
    starred = any(
        p.kind is p.VAR_POSITIONAL and p.name in names for p in signature.parameters.values()
    )
    return plain if starred or taken else names
