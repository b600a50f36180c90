"""Stand-ins: what the user's code gets in place of a function that takes only floats.

NumPy hands most calls over to our numbers, but `math.sin`, `np.zeros` and SciPy's solvers do not.
So while the user's function runs, the names of such functions lead to a `_Switch`. That calls the
stand-in in the thread that asked for it, and the original everywhere else. The user's own
functions, globals and closures are the real ones, so what they write is not lost.
"""

from __future__ import annotations

import builtins
import contextlib
import dis
import functools
import itertools
import operator
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from types import CellType, CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

from hdsym.errors import is_users

Table: TypeAlias = Callable[[Any], Any]
"""From an object to its stand-in, or to None."""

_MODULES = """hdsym math cmath numpy numpy.linalg numpy.fft sympy scipy.special scipy.linalg
    scipy.optimize scipy.stats"""
_MOST_OBJECTS, _MOST_ITEMS = 5000, 100
_CONTAINERS = list, tuple, dict, set, frozenset, deque
_TABLES: ContextVar[tuple[Table, ...]] = ContextVar("tables", default=())
_LOCK, _HOLDERS = threading.Lock(), Counter[Any]()
_UNDO: dict[Any, Callable[[], None]] = {}
_SWITCHES: WeakValueDictionary[int, _Switch] = WeakValueDictionary()


def _current(x: Any) -> Any:
    """What `x` stands for in this thread."""
    found = (table(x) for table in _TABLES.get())
    return next((stand_in for stand_in in found if stand_in is not None), x)


class _Switch:
    """Apart from the calls, it passes for the original, even once it has been stored or copied."""

    __wrapped__: Any

    def __init__(self, original: Any) -> None:
        vars(self)["__wrapped__"] = original

    def __call__(self, *args: Any, **options: Any) -> Any:
        return _current(self.__wrapped__)(*args, **options)

    def __getattr__(self, name: str) -> Any:
        x = getattr(self.__wrapped__, name)
        return x if _current(x) is x else switch(x)

    def __setattr__(self, name: str, x: Any) -> None:
        setattr(self.__wrapped__, name, x)

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return type(self.__wrapped__)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return operator.getitem, ([self.__wrapped__], 0)

    def __eq__(self, other: object) -> bool:
        return bool(self.__wrapped__ == _original(other))

    def __hash__(self) -> int:
        return hash(self.__wrapped__)

    def __instancecheck__(self, x: Any) -> bool:
        return isinstance(x, self.__wrapped__)

    def __repr__(self) -> str:
        return repr(self.__wrapped__)


def _original(x: Any) -> Any:
    return x.__wrapped__ if type(x) is _Switch else x


def switch(x: Any) -> _Switch:
    """One for each function, so that `f is math.sin` stays true."""
    return _SWITCHES.setdefault(id(x), _Switch(x))


# The names in a library


def _looked_up(name: str) -> property:
    def get(module: ModuleType) -> Any:
        x = vars(module)[name]
        asked = _TABLES.get() and is_users(sys._getframe(1).f_globals)
        return switch(x) if asked and _current(x) is not x else x

    return property(get, lambda module, x: vars(module).__setitem__(name, x))


@functools.cache
def _watchful(kind: Any, name: str) -> Any:
    """The class that one module has while stand-ins are in use. Its contents never change."""
    return type(kind.__name__, (kind,), {"_watched": set()})


def _watch(module: Any, table: Table) -> Callable[[], None]:
    own: Any = type(module)
    module.__class__ = kind = own if hasattr(own, "_watched") else _watchful(own, module.__name__)
    if table not in kind._watched:
        kind._watched.add(table)
        for name in [name for name, x in list(vars(module).items()) if table(x) is not None]:
            setattr(kind, name, _looked_up(name))
    return lambda: setattr(module, "__class__", own)


# The names in the user's code


@functools.lru_cache(maxsize=4096)
def names_in(code: CodeType) -> frozenset[str]:
    inner = (names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return frozenset(code.co_names).union(*inner)


@functools.lru_cache(maxsize=4096)
def globals_in(code: CodeType) -> frozenset[str]:
    """Those of the names that are variables: the `T` of `x.T` is none."""
    inner = (globals_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    steps = dis.get_instructions(code)
    own = (step.argval for step in steps if "GLOBAL" in step.opname or step.opname == "LOAD_NAME")
    return frozenset(own).union(*inner)


def contents(holder: Any, key: Any) -> Any:
    with contextlib.suppress(LookupError, ValueError):  # a name that has no value yet
        if isinstance(holder, CellType):
            return holder.cell_contents
        return holder.__defaults__[key] if isinstance(holder, FunctionType) else holder[key]  # type: ignore[index]
    return getattr(builtins, key) if key in ("len", "sum", "any", "all") else None


def store_at(holder: Any, key: Any, x: Any) -> None:
    if isinstance(holder, CellType):
        holder.cell_contents = x
    elif isinstance(holder, FunctionType):
        old = holder.__defaults__ or ()
        holder.__defaults__ = (*old[:key], x, *old[key + 1 :])
    elif x is not None and x is contents({}, key):  # a built-in
        del holder[key]
    else:
        holder[key] = x


def reachable(f: Any) -> tuple[list[tuple[Any, Any]], list[Any], set[str]]:
    """The places from which `f` may get a function, the objects on the way, and the names."""
    todo, seen, places, names = [f], {id(f)}, [], set[str]()
    for x in todo:
        own: list[tuple[Any, Any]] = []
        more: list[Any] = []
        kind: Any = type(x)
        if type(x) is FunctionType:
            users = is_users(x.__globals__)
            if users or x.__globals__.get("__name__", "").startswith("hdsym."):
                own += [(cell, None) for cell in x.__closure__ or ()]
            if users:
                names |= names_in(x.__code__)
                own += [(x.__globals__, name) for name in globals_in(x.__code__)]
                own += [(x, k) for k in range(len(x.__defaults__ or ()))]
                more.append(x.__kwdefaults__)
            else:  # a library's decorator
                more.append(vars(x).get("__wrapped__"))
        elif kind in (list, dict) and len(x) <= _MOST_ITEMS:
            own += [(x, key) for key in (list(x) if kind is dict else range(len(x)))]
        elif issubclass(kind, _CONTAINERS):
            more += _items(x) + (_attributes(x) if _is_from_user(kind) else [])
        elif kind is np.vectorize:
            more.append(x.pyfunc)
        elif isinstance(x, MethodType | functools.partial | property | staticmethod | classmethod):
            more += [
                getattr(x, name, None) for name in ("__func__", "__self__", "func", "args", "fget")
            ]
            more += x.keywords.values() if isinstance(x, functools.partial) else ()
        elif isinstance(x, type):
            more += [*vars(x).values(), *x.__bases__] if _is_from_user(x) else ()
        elif isinstance(x, ModuleType):
            more += [vars(x).get(name) for name in names] if is_users(vars(x)) else ()
        elif _is_from_user(kind) or type(x).__name__ in (
            "SimpleNamespace",
            "_lru_cache_wrapper",
        ):
            more += _attributes(x)
        places += own
        for y in [*more, *(_original(contents(*place)) for place in own)]:
            if id(y) not in seen and len(todo) < _MOST_OBJECTS and type(y) not in (float, int, str):
                seen.add(id(y))
                todo.append(y)
    return places, todo, names


def _items(container: Any) -> list[Any]:
    """Read without a subclass's own methods. A long one is mostly data: of that, a sample."""
    base: Any = next(kind for kind in _CONTAINERS if isinstance(container, kind))
    rest = iter(dict.values(container)) if base is dict else base.__iter__(container)
    if base.__len__(container) <= _MOST_ITEMS:
        return list(rest)
    return [next(rest), *filter(callable, itertools.islice(rest, _MOST_OBJECTS))]


def _attributes(x: Any) -> list[Any]:
    found = [type(x), getattr(x, "__dict__", None)]
    for kind in type(x).__mro__ if hasattr(type(x), "__slots__") else ():
        for slot in vars(kind).values() if _is_from_user(kind) else ():
            if type(slot) is MemberDescriptorType:
                with contextlib.suppress(AttributeError):  # it has no value yet
                    found.append(slot.__get__(x))
    return found


def users_code(f: Any) -> list[CodeType]:
    """The code of the user's functions that `f` may call."""
    functions = (x for x in reachable(f)[1] if type(x) is FunctionType)
    return [x.__code__ for x in functions if is_users(x.__globals__)]


@functools.lru_cache(maxsize=1024)
def _is_from_user(kind: Any) -> bool:
    module = sys.modules.get(str(kind.__module__))
    return is_users(vars(module) if module else {"__name__": kind.__module__})


def _redirect(holder: Any, key: Any) -> Callable[[], None]:
    original = _original(contents(holder, key))
    store_at(holder, key, new := switch(original))
    return lambda: store_at(holder, key, original) if contents(holder, key) is new else None


@contextlib.contextmanager
def _changed(name: Any, change: Callable[[], Callable[[], None]]) -> Iterator[None]:
    """A change that several threads may need. The last to leave undoes it."""
    with _LOCK:
        _HOLDERS[name] += 1
        _UNDO.setdefault(name, change())
    try:
        yield
    finally:
        with _LOCK:
            _HOLDERS[name] -= 1
            if not _HOLDERS[name]:
                del _HOLDERS[name]
                _UNDO.pop(name)()


@contextlib.contextmanager
def standing_in(f: Any, *tables: Table, beside: Any = ()) -> Iterator[Callable[..., Any]]:
    """Within this, `f` and all that it calls see the stand-ins. It gives `f`, or that of `f`."""
    with contextlib.ExitStack() as stack:
        stack.callback(_TABLES.reset, _TABLES.set((*tables, *_TABLES.get())))
        for module in filter(None, map(sys.modules.get, _MODULES.split())):
            for table in tables:
                stack.enter_context(_changed(module, functools.partial(_watch, module, table)))
        for holder, key in reachable([f, beside])[0]:
            x = _original(contents(holder, key))
            if x is not None and _current(x) is not x:
                change = functools.partial(_redirect, holder, key)
                stack.enter_context(_changed((id(holder), key), change))
        if isinstance(f, functools.partial):
            f = functools.partial(_current(f.func), *f.args, **f.keywords)
        yield _current(_original(f))


def without_stand_ins(f: Callable[..., Any], *args: Any, **options: Any) -> Any:
    token = _TABLES.set(())
    try:
        return f(*args, **options)
    finally:
        _TABLES.reset(token)


def with_stand_ins(f: Callable[..., Any], *tables: Table) -> Callable[..., Any]:
    def function(*args: Any, **options: Any) -> Any:
        with standing_in(f, *tables) as call:
            return call(*args, **options)

    return function
