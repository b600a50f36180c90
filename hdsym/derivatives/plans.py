"""What a function's code shows before it runs: the stand-ins and the checks that it needs."""

from __future__ import annotations

import contextlib
import dis
import functools
import itertools
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, WeakSet

from hdsym.arrays import scipy_functions
from hdsym.arrays.stand_ins import (
    CONSTRUCTORS,
    FLOATS_MATTER,
    for_constructors,
    for_functions,
    for_new_arrays,
)
from hdsym.arrays.standing_in import Table, globals_in, reachable
from hdsym.derivatives.inputs import Function
from hdsym.errors import is_users

ALL = for_functions, for_new_arrays
_TYPE_TESTS = {"isinstance", "issubclass", "type", "__class__"}
_TYPES = set(
    """float float64 double floating inexact number generic ndarray Number Complex Real bool bool_
    """.split()
)
_LISTS = {"BUILD_LIST", "BUILD_TUPLE", "list"}
_COLLECTS = {"BUILD_LIST", "BUILD_TUPLE", "BUILD_CONST_KEY_MAP", "LIST_APPEND", "MAP_ADD"}


class Plan(NamedTuple):
    tables: tuple[Table, ...]
    """The stand-ins to start with."""
    compares: bool
    """The code could tell our numbers from floats, so its value is compared with that on floats."""
    inverts: bool
    """The code has a `~`, which is a logical not on NumPy's truth values and not on Python's."""


class _Bindings:
    """What can be bound anew while `f` stays the same object, as when a notebook's cell is run."""

    def __init__(self, f: FunctionType) -> None:
        self.code, self.defaults = f.__code__, f.__defaults__
        self.names = [(name, f.__globals__.get(name)) for name in globals_in(f.__code__)]
        self.cells = [(cell, cell.cell_contents) for cell in f.__closure__ or ()]

    def hold_for(self, f: Any) -> bool:
        for name, x in self.names:
            if f.__globals__.get(name) is not x:
                return False
        for cell, x in self.cells:
            if cell.cell_contents is not x:
                return False
        return f.__code__ is self.code and f.__defaults__ is self.defaults


_PLANS: WeakKeyDictionary[Any, tuple[Plan, _Bindings]] = WeakKeyDictionary()
_NEED_ALL: WeakSet[Any] = WeakSet()


@functools.lru_cache(maxsize=4096)
def _operations(code: CodeType) -> frozenset[str]:
    inner = (_operations(c) for c in code.co_consts if isinstance(c, CodeType))
    steps = list(dis.get_instructions(code))
    found = {step.opname for step in steps}
    return frozenset(found.union(["KIND_OF_TRUTH"] * _tells_truths_apart(steps), *inner))


def _tells_truths_apart(steps: list[dis.Instruction]) -> bool:
    """On NumPy's truth values, unlike Python's, `+` is a logical or, and `is True` never holds."""
    pairs = list(itertools.pairwise(steps))
    stores = (b for a, b in pairs if a.opname == "COMPARE_OP" and "STORE" in b.opname)
    names = {name for store in stores for name in store.argrepr.split(", ")}
    for a, b in pairs:
        if a.opname == "COMPARE_OP" and b.opname in _COLLECTS:  # it may be added from there
            return True
        is_named = "LOAD" in a.opname and a.argrepr.split(", ")[-1] in names
        is_truth = a.opname == "COMPARE_OP" or is_named or type(a.argval) is bool
        if is_truth and (b.opname == "IS_OP" or b.argrepr in ("+", "+=")):
            return True
    return False


def _may_gain_code(x: Any) -> bool:
    if isinstance(x, list):
        return not (x and isinstance(x[0], float | int))
    is_users_module = isinstance(x, ModuleType) and is_users(vars(x))
    return is_users_module or isinstance(x, type | dict | MethodType)


def plan_for(f: Function, args: tuple[Any, ...] = ()) -> Plan:
    """A plan is kept if the function can reach no other code, and until a name is bound anew."""
    try:
        plan, bindings = _PLANS[f]
        if not args and bindings.hold_for(f):
            return plan
    except (TypeError, KeyError, ValueError):  # a ufunc can be no key, and a cell may be empty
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
        names & {"POP_EXCEPT", "MATCH_CLASS", "dtype", "issubdtype", "KIND_OF_TRUTH"}
        or (names & _TYPE_TESTS and _TYPES & names.union(x.__name__ for x in classes))
        or "pandas" in modules.union(str(x.__module__).partition(".")[0] for x in classes)
        or any(hasattr(x, "dispatch") for x in everyones)  # from functools.singledispatch
    )
    with contextlib.suppress(TypeError):
        if getattr(f, "__func__", f) in _NEED_ALL:
            tables = ALL
    inverts = not names.isdisjoint({"UNARY_INVERT", "invert"})
    plan = Plan(tables, bool(compares), inverts)
    if type(f) is FunctionType and functions in ([], [f]) and not args:
        with contextlib.suppress(ValueError):
            bindings = _Bindings(f)
            # An entry that held `f` would never be freed. The first object is our own list.
            is_recursive = any(x is f for _, x in (*bindings.names, *bindings.cells))
            if not is_recursive and not any(map(_may_gain_code, objects[1:])):
                _PLANS[f] = plan, bindings
    return plan


def remember_that_all_are_needed(f: Function) -> None:
    with contextlib.suppress(TypeError):
        _NEED_ALL.add(getattr(f, "__func__", f))
        _PLANS.pop(f, None)
