"""What formulas need beyond arithmetic: constants in their own field, and branches for accuracy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from hdsym.fields import INTEGERS, Formula, Num, compare, field_of, order_of, value_of
from hdsym.rules.core import SHIPPED, Caveat
from hdsym.rules.linear import select


def like(x: Num, numerator: int, denominator: int = 1) -> Num:
    """A rational number in the field of `x`."""
    own = field_of(x)
    if own.rounds:
        return numerator / denominator
    return own.convert(numerator) / own.convert(denominator)


def pi(x: Num) -> Num:
    """π in the field of `x`."""
    return field_of(x).function("pi")()


def is_real(x: Num) -> bool:
    """Whether `x` is a real number, or a symbol that is declared to be one."""
    x = value_of(x)
    return not field_of(x).is_complex(x) and bool(getattr(x, "is_real", True))


def below(x: Num, bound: float) -> Any:
    """Whether |x| < bound."""
    x = value_of(x)
    return compare("lt", SHIPPED["abs"](x) if field_of(x).symbolic else abs(x), bound)


UNDERFLOW = "a slope underflows at this huge argument, so a derivative may be too small"


def is_huge(x: Num, bound: float = 1e50) -> Any:
    """Whether a float is so large that its inverse powers underflow, which may matter."""
    own = field_of(x)
    return own.rounds and compare("gt", SHIPPED["abs"](x) if own.symbolic else abs(x), bound)


MAY_UNDERFLOW = Caveat(lambda *args: is_huge(args[-1]), UNDERFLOW)
"""For rules whose slopes fall off like a power of their last argument."""


@dataclass
class Survey:
    """Steers formulas through their branches, so that the verifier sees each one."""

    special: bool
    branches: int = 0
    series: list[tuple[Formula, Callable[[int], Fraction], float]] = field(default_factory=list)


_SURVEY: ContextVar[Survey | None] = ContextVar("survey", default=None)


@contextmanager
def survey(*, special: bool) -> Iterator[Survey]:
    """Inside, every `for_accuracy` takes its special branch, or its usual one."""
    current = Survey(special)
    token = _SURVEY.set(current)
    try:
        yield current
    finally:
        _SURVEY.reset(token)


def for_accuracy(x: Num, when: Formula, special: Formula, usual: Formula) -> Num:
    """`usual()`, except that floats use the equal formula `special()` where `when()` holds."""
    current = _SURVEY.get()
    if not field_of(x).rounds:
        if current:
            current.branches += 1
        return special() if current and current.special else with_spare_digits(x, usual)
    return _lazily(when(), special, usual)


def with_spare_digits(x: Num, formula: Formula) -> Num:
    """`formula()`, which cancels where x is large or small."""
    with field_of(x).spare_digits(value_of(x), order_of(x)):
        return formula()


def _lazily(condition: Any, special: Formula, usual: Formula) -> Num:
    if isinstance(condition, bool | np.bool_):
        return special() if condition else usual()
    return select(condition, special(), usual())


def beside_zero(x: Num, series: Formula, closed: Formula) -> Num:
    """Two equal formulas, of which the closed one divides by x, and cancels for |x| < 1/2.

    Its higher derivatives cancel ever further out, so those are left to the other.
    """
    own = field_of(x)
    if own.series_terms(x) or own is INTEGERS:
        return _lazily(order_of(x) > 2 or below(x, 0.5), series, closed)
    if compare("eq", value_of(x), 0) is True:
        return series()
    return for_accuracy(x, lambda: below(x, 0.5), series, closed)


def near_zero(closed: Formula, coefficient: Callable[[int], Fraction], radius: float) -> Formula:
    """A closed form that cancels near 0, with its Taylor series for |t| < radius."""

    def formula(t: Num) -> Num:
        if current := _SURVEY.get():
            current.series.append((closed, coefficient, radius))
        own = field_of(t)
        terms, further = own.series_terms(t), max(order_of(t) - 2, 0)
        # Each further derivative uses up a term, and makes the closed form cancel further out.
        reach = max(radius, further / 3.5)

        def series() -> Num:
            total: Num = 0
            for k in reversed(range((terms or 24) + 2 * further)):
                c = coefficient(k)
                total = total * t + like(t, c.numerator, c.denominator)
            return total

        if terms or own is INTEGERS:
            return _lazily(below(t, reach), series, lambda: closed(t))
        return _lazily(compare("eq", t, 0) is True, series, lambda: closed(t))

    return formula
