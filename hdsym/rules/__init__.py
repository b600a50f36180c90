"""Derivative rules: the `Rule` class, the registry and the tables."""

from hdsym.rules import arithmetic, elementary, handbook, piecewise, polynomials, special
from hdsym.rules.core import DEFINED, SHIPPED, Rule

__all__ = [
    "DEFINED",
    "SHIPPED",
    "Rule",
    "arithmetic",
    "elementary",
    "handbook",
    "piecewise",
    "polynomials",
    "special",
]
