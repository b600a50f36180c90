"""Watching a library's class for as long as the user's code runs. Other threads see no change."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

_LOCK = threading.RLock()


@contextlib.contextmanager
def patched(wrappers: Mapping[tuple[Any, str], Callable[..., Any]]) -> Iterator[None]:
    """For each owner and name, calls on this thread go to `wrapper(original, *args)`.

    A method that is not there counts as one that returns True, as `__bool__` does.
    """
    thread = threading.get_ident()

    def replacement(original: Callable[..., Any], wrapper: Callable[..., Any]) -> Any:
        ours = functools.partial(wrapper, original)
        return lambda *args: (ours if threading.get_ident() == thread else original)(*args)

    with _LOCK, contextlib.ExitStack() as undo:
        for (owner, name), wrapper in wrappers.items():
            if name in vars(owner):
                undo.callback(setattr, owner, name, vars(owner)[name])
            else:
                undo.callback(delattr, owner, name)
            setattr(owner, name, replacement(getattr(owner, name, lambda x: True), wrapper))
        yield
