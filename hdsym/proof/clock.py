"""Time limits that hold on any thread, without signals."""

from __future__ import annotations

import contextlib
import ctypes
import math
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar

_GRACE = 0.25
_AGAIN = 1.0
"""Python drops an exception that lands in a finaliser, so it is raised again after this long."""
_raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc


_UNCOUNTED = ContextVar("uncounted", default=0.0)


def _now() -> float:
    return time.monotonic() - _UNCOUNTED.get()


@contextlib.contextmanager
def uncounted() -> Iterator[None]:
    """All clocks stand still, for what cannot be interrupted: a framework's own work."""
    start = _now()
    try:
        yield
    finally:
        _UNCOUNTED.set(time.monotonic() - start)


class OutOfTime(Exception):
    """The time limit has passed."""

    def __init__(self) -> None:
        super().__init__("the time limit was reached")


class _Interrupt(BaseException):
    """No `except Exception` in a library can swallow this."""


class Clock:
    """A time limit. Our own loops call `tick`; `enforced` is for the libraries that they call."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.end = seconds, _now() + seconds

    def tick(self) -> None:
        if _now() > self.end:
            raise OutOfTime

    @property
    def left(self) -> float:
        return max(self.end - _now(), 0)

    def share(self, part: float, most: float = math.inf) -> Clock:
        """A clock for part of the time that is left."""
        return Clock(min(most, part * self.left))

    @contextlib.contextmanager
    def enforced(self) -> Iterator[None]:
        """Raise `OutOfTime` even out of SymPy, whose own evaluation can take exponential time.

        A timer has the interpreter raise in this thread, as it does for Ctrl-C.
        """
        self.tick()
        if self.end - _now() > threading.TIMEOUT_MAX / 2:
            yield
            return
        thread, lock = ctypes.c_ulong(threading.get_ident()), threading.Lock()
        done = threading.Event()

        def interrupt(delay: float) -> None:
            while not done.wait(delay):
                with lock:
                    if not done.is_set():
                        _raise_in(thread, ctypes.py_object(_Interrupt))
                delay = _AGAIN

        try:
            try:
                threading.Thread(target=interrupt, args=[self.left + _GRACE], daemon=True).start()
                yield
            finally:
                # One that is on its way arrives in this call. To withdraw it would leave a flag
                # set, on which Python 3.11 spins for ever under a profiler or a debugger.
                with lock:
                    done.set()
        except _Interrupt:
            done.set()
            raise OutOfTime from None
