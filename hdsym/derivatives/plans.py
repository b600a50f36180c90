"""What a function's code shows before it runs: the stand-ins and the checks that it needs."""

from __future__ import annotations

import contextlib
import dis
import functools
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from hdsym.arrays import scipy_functions
from hdsym.arrays.stand_ins import (
    CONSTRUCTORS,
    FLOATS_MATTER,
    for_constructors,
    for_functions,
    for_new_arrays,
)
from hdsym.arrays.standing_in import Table, reachable
from hdsym.derivatives.inputs import Function
from hdsym.errors import is_users

ALL = for_functions, for_new_arrays
_TYPE_TESTS = {"isinstance", "issubclass", "type", "__class__"}
_TYPES = set(
    "float float64 double floating inexact number generic ndarray Number Complex Real".split()
)
_LISTS = {"BUILD_LIST", "BUILD_TUPLE", "list"}


class Plan(NamedTuple):
    tables: tuple[Table, ...]
    """The stand-ins to start with."""
    compares: bool
    """The code could tell our numbers from floats, so its value is compared with that on floats."""
    inverts: bool
    """The code has a `~`, which is a logical not on NumPy's truth values and not on Python's."""


_PLANS: WeakKeyDictionary[Any, Plan] = WeakKeyDictionary()


@functools.lru_cache(maxsize=4096)
def _operations(code: CodeType) -> frozenset[str]:
    inner = (_operations(c) for c in code.co_consts if isinstance(c, CodeType))
    return frozenset(step.opname for step in dis.get_instructions(code)).union(*inner)


def plan_for(f: Function, args: tuple[Any, ...] = ()) -> Plan:
    """A plan is kept only if the function can reach no other code."""
    try:
        if (known := _PLANS[getattr(f, "__func__", f)]).tables == ALL or not args:
            return known
    except (TypeError, KeyError):  # a ufunc can be no key
        pass
    _, objects, names = reachable([f, args])
    everyones = [x for x in objects if type(x) is FunctionType]
    functions = [x for x in everyones if is_users(x.__globals__)]
    names = names.union(*(_operations(x.__code__) for x in functions))
    modules = {x.__name__.partition(".")[0] for x in objects if isinstance(x, ModuleType)}
    of_scipy = scipy_functions.NAMES if "scipy" in modules or "IMPORT_NAME" in names else ()
    named = names & {"math", "cmath", "isscalar", *of_scipy}
    tables: tuple[Table, ...] = ()
    if names & CONSTRUCTORS or names & FLOATS_MATTER and names & _LISTS:
        tables = for_functions, for_constructors
    elif named or any(map(for_functions, objects)):
        tables = (for_functions,)
    classes = [x for x in objects if isinstance(x, type)]
    compares = (
        names & {"POP_EXCEPT", "MATCH_CLASS", "dtype", "issubdtype"}
        or (names & _TYPE_TESTS and _TYPES & names.union(x.__name__ for x in classes))
        or "pandas" in modules.union(str(x.__module__).partition(".")[0] for x in classes)
        or any(hasattr(x, "dispatch") for x in everyones)  # from functools.singledispatch
    )
    plan = Plan(tables, bool(compares), "UNARY_INVERT" in names)
    if type(f) is FunctionType and functions in ([], [f]) and not args:
        if not any(isinstance(x, type | dict | MethodType) for x in objects):
            _PLANS[f] = plan
    return plan


def remember_that_all_are_needed(f: Function, plan: Plan) -> None:
    with contextlib.suppress(TypeError):
        _PLANS[getattr(f, "__func__", f)] = Plan(ALL, True, plan.inverts)
