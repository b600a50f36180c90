"""A SymPy formula, run on any kind of number by way of the shipped rules."""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from hdsym.arrays import where
from hdsym.errors import UnsupportedError
from hdsym.fields import Formula, Num, compare, elementwise, field_of, top_box, value_of
from hdsym.fields.symbols import RENAMED
from hdsym.kernel.table import unfolded
from hdsym.reading.expressions import Expressions
from hdsym.reading.floats import Expr
from hdsym.rules import SHIPPED
from hdsym.rules.branches import like, pi

_NAMES = {
    "Abs": "abs",
    "Max": "maximum",
    "Min": "minimum",
    "ceiling": "ceil",
    "Mod": "mod",
    "besselj": "jv",
    "besseli": "iv",
    "jn": "spherical_jn",
    "yn": "spherical_yn",
}
_RELATIONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}


def interpret(
    formula: Expr, values: Mapping[Expr, Num], functions: Mapping[Any, Formula] | None = None
) -> Num:
    """The formula's value where its symbols are `values`. `functions` adds to the shipped rules."""
    model = value_of(next(iter(values.values()), sp.S.One))

    @functools.cache
    def run(e: Expr) -> Num:
        if e.is_Atom:
            return values[e] if e.is_Symbol else _constant(e, model)
        if e.is_Add:
            return functools.reduce(operator.add, map(run, e.as_ordered_terms()))
        if e.is_Mul or e.is_Pow and e.exp.is_Rational and e.exp < 0:
            factors = sp.Mul.make_args(e)
            below = [f for f in factors if f.is_Pow and f.exp.is_Rational and f.exp < 0]
            result = functools.reduce(
                operator.mul, [run(f) for f in factors if f not in below] or [1]
            )
            return functools.reduce(SHIPPED["divide"], (run(f.base**-f.exp) for f in below), result)
        if e.is_Pow:
            return (
                SHIPPED["sqrt"](run(e.base))
                if e.exp is sp.S.Half
                else SHIPPED["power"](run(e.base), run(e.exp))
            )
        if isinstance(e, sp.Piecewise):
            result = np.nan
            for branch, condition in reversed(e.args):
                result = (
                    run(branch)
                    if condition is sp.true
                    else where(run(condition), run(branch), result)
                )
            return result
        if e.is_Relational:
            return compare(_RELATIONS[e.rel_op], run(e.lhs), run(e.rhs))
        if isinstance(e, sp.And | sp.Or):
            return functools.reduce(
                operator.and_ if isinstance(e, sp.And) else operator.or_, map(run, e.args)
            )
        if isinstance(e, sp.logic.boolalg.Boolean):
            return run(e.to_nnf(False))
        return call(e)

    def call(e: Expr) -> Num:
        if functions and e.func in functions:
            return functions[e.func](*map(run, e.args))
        if e.func is sp.sinc:
            return SHIPPED["sinc"](run(e.args[0] / sp.pi))
        name = e.func.__name__
        if e.func is getattr(sp, name, None) and (rule := SHIPPED.get(_NAMES.get(name, name))):
            args = list(map(run, e.args))
            if e.func in (sp.Max, sp.Min):
                return functools.reduce(rule, args)
            if len(args) == rule.arity:
                return rule(*args)
        if isinstance(e, sp.lowergamma):  # by its definition, Γ(a) - Γ(a, x), it would cancel
            a, x = map(run, e.args)
            return x**a / a * SHIPPED["hyp1f1"](a, a + 1, -x)
        if isinstance(e, sp.hyper):
            if not (rule := SHIPPED.get(f"hyp{len(e.ap)}f{len(e.bq)}")):
                raise UnsupportedError(
                    "of the hypergeometric functions, ₀F₁, ₁F₁ and ₂F₁ have rules"
                )
            return rule(*map(run, [*e.ap, *e.bq, e.argument]))
        for rule in (SHIPPED[ours] for ours, theirs in RENAMED.items() if theirs == name):
            if rule.arity == len(e.args) and top_box(args := list(map(run, e.args))) is not None:
                return rule(*args)
        expressions = Expressions(False)
        term = expressions.read(e)
        meaning = expressions.shown(
            unfolded(term) if getattr(term.data, "definition", None) else term
        )
        return _by_sympy(e.func, list(map(run, e.args))) if meaning.has(e.func) else run(meaning)

    return run(formula)


def _constant(e: Expr, model: Num) -> Num:
    if e in (sp.true, sp.false):
        return bool(e)
    if isinstance(model, sp.Basic):
        return e
    if e.is_Rational:
        return like(model, e.p, e.q)
    if e is sp.pi or e is sp.E:
        return pi(model) if e is sp.pi else SHIPPED["exp"](like(model, 1))
    return float(e) if e.is_extended_real or e is sp.nan else complex(e)


def _by_sympy(function: Any, args: list[Num]) -> Num:
    """A function that has no rule, on plain numbers."""
    field = max(map(field_of, args), key=lambda f: f.rank)
    if top_box(args) is not None or field.symbolic and field.rounds:
        raise UnsupportedError(
            f"there is no derivative rule for {function.__name__}; hd.rule adds one"
        )
    if not field.rounds:
        return function(*args)

    def at(*point: Num) -> Num:
        number = getattr(function, "_imp_", function)(*point)
        if getattr(number, "is_number", True) is False:
            raise UnsupportedError(f"{function.__name__} has no numerical values")
        return (
            complex(number)
            if any(map(field.is_complex, point))
            else float(number)
            if not complex(number).imag
            else np.nan
        )

    result = elementwise(at, args)
    return np.array(result.tolist()) if isinstance(result, np.ndarray) else result
