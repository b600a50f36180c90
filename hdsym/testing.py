"""For test suites."""

from __future__ import annotations

from typing import Any

from hdsym.verification import Verdict, verify, verify_jvp, verify_vjp

__all__ = ["assert_proved"]


def assert_proved(subject: Any, *args: Any, **options: Any) -> Verdict:
    """Fail unless a rule is proved. It takes what `hd.verify` takes, or a verdict.

    With `vjp=` or `jvp=`, it takes what `hd.verify_vjp` or `hd.verify_jvp` does.

    The message has the wrong entry, a counterexample and the right formula.

    >>> from hdsym.testing import assert_proved
    >>> assert_proved(hd.cos, hd.sin)
    Traceback (most recent call last):
    AssertionError: refuted: d/dx cos x = sin x, for all real x
      gradient[0]  is wrong: the sign is flipped
        given      sin(x)
        right      -sin(x)
        at         x = 1 the formula gives 0.841471, but the truth is -0.841471
    """
    __tracebackhide__ = True
    check: Any = verify_vjp if "vjp" in options else verify_jvp if "jvp" in options else verify
    verdict = subject if isinstance(subject, Verdict) else check(subject, *args, **options)
    if not verdict:
        raise AssertionError(str(verdict))
    return verdict
