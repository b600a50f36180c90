"""A student's functions and classes, called in the way that they were written for."""

from __future__ import annotations

import contextlib
import dis
import functools
import inspect
import itertools
import math
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from numbers import Number
from types import CodeType, FunctionType
from typing import Any

import numpy as np

import hdsym
from hdsym.arrays.standing_in import reachable, with_stand_ins
from hdsym.errors import MathDomainError, is_deliberate, is_users
from hdsym.numbers.perturbed import Perturbed
from hdsym.reading.callables import flat
from hdsym.reading.stand_ins import stand_in
from hdsym.reading.traced import Traced
from hdsym.rules.core import parameter_names
from hdsym.teaching.feedback import UNANSWERED, Told, about_an_error

Function = Callable[..., Any]
SAMPLES = 1.7, 0.6, -2.3
DRIVERS = """derivative gradient jacobian hessian hvp jvp vjp taylor value_and_gradient trace
    compile sensitivities HD_Jacobian_Call HD_Hessian_Call""".split()
NUMBERS = ["Dual", "HyperDual"]


def is_blank(x: Any) -> bool:
    if isinstance(x, list | tuple):
        return any(map(is_blank, x))
    return x is None or x is ... or isinstance(x, str) and x.strip() in ("", "...", "…")


def _is_a_stub(error: Exception) -> bool:
    return isinstance(error, NotImplementedError) or "ellipsis" in str(error)


def tried(calls: Sequence[Callable[[], Any]]) -> Exception | None:
    """Some calls on plain numbers: the error that stops all of them, if there is one."""
    outcomes: list[Any] = []
    for call in calls:
        try:
            with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(None):
                outcomes.append(call())
        except Exception as error:
            outcomes.append(... if _is_a_stub(error) else error)
    answered = [y for y in outcomes if not is_blank(y)]
    if len(answered) < len(outcomes) and all(isinstance(y, Exception) for y in answered):
        raise Told(*UNANSWERED)
    return outcomes[0] if outcomes and all(isinstance(y, Exception) for y in outcomes) else None


def error_of(call: Callable[[], Any]) -> Exception | None:
    with contextlib.suppress(Told):  # a call that has no result has no error either
        return tried([call])
    return None


def crash(calls: Sequence[Callable[[], Any]]) -> Exception | None:
    """An error that is about the kind of number, and that no choice of a domain can excuse."""
    errors = [error_of(call) for call in calls]
    slips = [error for error in errors if error and not is_deliberate(error)]
    # Outside its domain a power is complex, so a TypeError at some points may be excused.
    kinds = (AttributeError, TypeError) if all(errors) else (AttributeError,)
    return next((error for error in slips if isinstance(error, kinds)), None)


def unreadable(error: Exception) -> Told:
    return Told("unreadable", about_an_error(error))


def _places(own: Sequence[str], names: Sequence[str]) -> dict[str, int]:
    """Of the parameters that have the question's names. A means a, and f_1 means f1."""
    plain = [[name.lower().replace("_", "") for name in side] for side in (own, names)]
    is_clear = all(len(set(side)) == len(side) for side in plain)
    keys, known = plain if is_clear else (list(own), list(names))
    return {name: known.index(key) for name, key in zip(own, keys, strict=True) if key in known}


def named_places(f: Function, names: Sequence[str]) -> list[int | None]:
    """For each parameter, the place of its name among the question's, if it has one."""
    places = _places(own := parameter_names(f) or [], names)
    return [places.get(name) for name in own]


def by_name(f: Function, names: Sequence[str], spare: int | None = None) -> Function:
    """`f` with these arguments in this order: by name if it uses the names, and else by position.

    The argument at `spare` may stand anywhere, and may have a name of its own if no other has.
    """
    try:
        parameters = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        return f
    own = [p.name for p in parameters if p.default is p.empty or p.name in names]
    if not all(p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY) for p in parameters):
        return f
    places = _places(own, names)
    others = [name for name in own if name not in places]
    if spare is not None and len(others) == 1 and spare not in places.values():
        places[others.pop()] = spare
    if others and len(own) == 1 < len(names) and spare is None:  # a function of one vector
        return lambda *args: f(np.array(args, float if isinstance(args[0], np.generic) else object))
    if others:
        if spare is not None and (named := [n for n in own if places.get(n) == spare]):
            own.insert(spare, own.pop(own.index(named[0])))
        if len(own) != len(names) or any(own[k] != name for name, k in places.items()):
            raise other_parameters([p.name for p in parameters], names)
        places = {name: k for k, name in enumerate(own)}
    leading = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD][: len(names)]
    if [places.get(name) for name in leading] == list(range(len(names))):
        return f
    return lambda *args: f(**{name: args[k] for name, k in places.items()})


def other_parameters(own: Sequence[str], names: Sequence[str]) -> Told:
    takes = f"your function takes ({', '.join(own)}), but is given ({', '.join(names)})."
    return Told("unreadable", f"{takes} Use those names.")


class _Parts(tuple[Any, ...]):
    """A tuple, which also answers to the names that the course gives to the parts."""

    x = property(lambda self: self[0])
    dx = dx1 = property(lambda self: self[1])
    dx2 = property(lambda self: self[2])
    ddx = property(lambda self: self[3])


def _fields(x: Any) -> dict[Any, Any]:
    slots = (name for kind in type(x).__mro__ for name in getattr(kind, "__slots__", ()))
    found = {name: getattr(x, name, None) for name in slots} | getattr(x, "__dict__", {})
    return {(name, k): part for name, held in found.items() for k, part in enumerate(flat(held))}


def parts_of(y: Any, count: int) -> Any:
    """Of a student's own number: the attributes in which its constructor keeps its arguments."""
    if isinstance(y, Perturbed):
        return y.parts
    if isinstance(y, list | tuple | np.ndarray | Traced) or not (fields := _fields(y)):
        return y
    marks = [11.5 + k for k in range(count)]
    where = {x: key for key, x in _fields(type(y)(*marks)).items() if isinstance(x, float)}
    return tuple(fields[where[mark]] for mark in marks) if where.keys() >= set(marks) else y


def _classes_near(f: Any) -> list[type]:
    named = [x for x in reachable(f)[1] if isinstance(x, type)]
    around = [x for x in getattr(f, "__globals__", {}).values() if isinstance(x, type)]
    own = (k for k in (*named, *around) if isinstance(vars(k).get("__init__"), FunctionType))
    return [k for k in dict.fromkeys(own) if k.__module__ == getattr(f, "__module__", None)]


_LAYOUTS: list[Function] = [
    flat,  # a, da, b, db
    lambda args: flat(list(zip(*args, strict=True))),  # a, b, da1, db1, da2, db2, …
    lambda args: [*(a[0] for a in args), *(d for a in args for d in a[1:])],  # a, b, da1, da2, …
]


def _leaks(f: Function, points: Sequence[Sequence[tuple[float, ...]]]) -> int:
    """How often a part of the result depends on later parts of the arguments. None should."""
    found = 0
    for args in points:
        for k in range(1, len(args[0])):
            moved = [(*a[:k], *(d + 1 for d in a[k:])) for a in args]
            before, after = (flat(first_result(f, [p]))[:k] for p in (args, moved))
            found += repr(before) != repr(after)
    return found


def as_overload(f: Function, count: int, arity: int) -> Function:
    """A function of tuples. The student's may take the parts one by one, or their own class."""
    points = [[tuple(x + j + k / 4 for k in range(count)) for j in range(arity)] for x in SAMPLES]
    one_by_one = [lambda *args, lay=lay: parts_of(f(*lay(args)), count) for lay in _LAYOUTS]
    ways: list[Function] = [
        lambda *args: f(*map(_Parts, args)),
        min(one_by_one, key=lambda g: _leaks(g, points)),
    ]
    ways += [lambda *args, k=k: f(*(k(*a) for a in args)) for k in _classes_near(f)]
    functions = [lambda *args, way=way: parts_of(way(*args), count) for way in ways]
    works = (g for g in functions if not tried([functools.partial(g, *p) for p in points]))
    return next(works, functions[0])


def first_result(f: Function, points: Sequence[Sequence[Any]]) -> Any:
    for point in points:
        with contextlib.suppress(Exception), contextlib.redirect_stdout(None):
            with warnings.catch_warnings(action="ignore"):
                return f(*point)
    return None


def watching(f: Function, errors: list[Exception]) -> Function:
    """`f` for the verifier: a call that leaves the answer out has no value. Errors are kept."""

    def function(*args: Any) -> Any:
        try:
            with contextlib.redirect_stdout(None):
                result = f(*args)
        except NotImplementedError:
            return None
        except Exception as error:
            errors.extend([error] * (not is_deliberate(error)))
            raise
        return None if result is ... else result

    return function


@contextlib.contextmanager
def keeping_lists(code: Any) -> Iterator[None]:
    """The lists that it can reach are afterwards as before, so no symbol stays on a global tape."""
    saved = [(x, list(x)) for x in reachable(code)[1] if type(x) is list]
    try:
        yield
    finally:
        for x, items in saved:
            x[:] = items


def stored(code: Any) -> int:
    """How many items there are in the collections that it can reach."""
    return sum(len(x) for x in reachable(code)[1] if isinstance(x, list | dict | set | deque))


def links(node: Any) -> dict[int, Any]:
    """By their ids, the objects that a node holds on to, such as its parents. Numbers are none."""
    found: dict[int, Any] = {}
    waiting = [node]
    while waiting:
        x = waiting.pop()
        if isinstance(x, list | tuple | set | frozenset | dict | deque):
            waiting += x.items() if isinstance(x, dict) else x
        elif not isinstance(x, Number | Traced | np.ndarray | str | None) and id(x) not in found:
            found[id(x)] = x
            waiting += () if callable(x) or inspect.ismodule(x) else _fields(x).values()
    return found


def is_still_a_stub(f: Any) -> bool:
    """Whether a function has nothing in it, or a `...` that is no index."""
    if not (code := getattr(f, "__code__", None)):
        return False
    steps = list(itertools.pairwise(dis.get_instructions(code)))
    blanks = (a.argval is ... and "SUBSCR" not in b.opname and b.argrepr != "[]" for a, b in steps)
    calls = any(a.opname.startswith("CALL") for a, _ in steps)
    return not (code.co_names or calls) or any(blanks)


# Code that insists on floats


class _AnyNumber(type):
    """Of `float` and `int` as the student's code sees them."""

    original: type

    def __instancecheck__(cls, x: Any) -> bool:
        return isinstance(x, cls.original)

    def __call__(cls, x: Any = 0) -> Any:
        if type(x) is not Traced:
            return cls.original(x)
        return x if cls.original is float else math.floor(x) if x >= 0 else math.ceil(x)


_NUMBERS: dict[type, type] = {
    kind: _AnyNumber(kind.__name__, (), {"original": kind, "dtype": np.dtype(kind)})
    for kind in (float, int)
}


def _type_of(x: Any) -> type:
    return _NUMBERS.get(float if type(x) is Traced else type(x), type(x))


def _for_symbols(make: Function, *args: Any, **options: Any) -> Any:
    """A new array of floats, in which symbols can be stored."""
    if args and make in (np.array, np.asarray) and any(type(x) is Traced for x in flat(args[0])):
        entries = args[0].tolist() if type(args[0]) is np.ndarray else args[0]
        return stand_in(make)(entries, *args[1:], **options)
    made = make(*args, **options)
    if type(made) is not np.ndarray or made.dtype not in (float, object):
        return made
    if make in (np.empty, np.empty_like):
        made.fill(np.nan)  # or what happens to be in memory would be part of the proof
    return made.astype(object, copy=False)


def _comb(n: Any, k: Any) -> Any:
    if type(n) is not Traced or type(k) is not int:
        return math.comb(n, k)
    if k < 0 or n < 0:
        raise MathDomainError("math domain error")
    return math.prod(n - j for j in range(k)) / math.factorial(k)


def _isclose(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0) -> Any:
    if abs_tol == 0 and rel_tol < 1 and any(type(x) is not Traced and x == 0 for x in (a, b)):
        return a == b
    return any(abs(a - b) <= bound for bound in (abs_tol, rel_tol * abs(a), rel_tol * abs(b)))


def _numpys_isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(a - b) <= atol + rtol * abs(b)


_NEW_ARRAYS: list[Function] = [np.array, np.asarray, np.eye, np.identity, np.empty, np.empty_like]
_NEW_ARRAYS += [np.full, np.full_like, np.ones, np.ones_like, np.zeros, np.zeros_like]
_STAND_INS: dict[int, Function] = {
    **{id(make): functools.partial(_for_symbols, make) for make in _NEW_ARRAYS},
    id(math.comb): _comb,
    id(math.isclose): _isclose,
    id(np.isclose): _numpys_isclose,
}


def _stand_in(x: Any) -> Function | None:
    return _STAND_INS.get(id(x))


def without_floats(f: Function) -> Function:
    """`f`, in which a symbol passes for a float, and new arrays can be filled with symbols."""
    functions = [x for x in reachable(f)[1] if type(x) is FunctionType and is_users(x.__globals__)]
    spaces = {id(x.__globals__): x.__globals__ for x in functions}
    lenient = {"float": _NUMBERS[float], "int": _NUMBERS[int], "type": _type_of}

    def function(*args: Any) -> Any:
        if not any(type(x) is Traced for x in flat(args)):
            return f(*args)
        with contextlib.ExitStack() as undo:
            for names in (s for s in spaces.values() if not lenient.keys() & s.keys()):
                names.update(lenient)
                for name in lenient:
                    undo.callback(names.pop, name)
            return with_stand_ins(f, _stand_in)(*args)

    return function


# Answers that leave the work to hdsym


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in (c for c in code.co_consts if isinstance(c, CodeType)):
        yield from _instructions(inner)


def uses(answer: Any, names: Sequence[str]) -> str | None:
    """One of these names of hdsym's that an answer refers to."""
    objects = reachable(answer)[1]
    found, loaded, namesakes = list[str](), list[Any](), list[Any]()
    for f in (x for x in objects if type(x) is FunctionType and is_users(x.__globals__)):
        for a, b in itertools.pairwise(_instructions(f.__code__)):
            held = f.__globals__.get(a.argval) if a.opcode in dis.hasname else None
            is_global = a.opname in ("LOAD_GLOBAL", "LOAD_NAME")
            (loaded if is_global else namesakes).append(held)  # self.trace is not hd.trace
            is_ours = is_global and held is hdsym or a.argval in ("hd", "hdsym")
            found += [b.argval] * (is_ours and b.argval in names)
    used = set(map(id, objects)) - set(map(id, namesakes)) | set(map(id, loaded))
    return next(iter([name for name in names if id(getattr(hdsym, name)) in used] + found), None)
