"""NumPy's functions for numbers with derivatives, written once on a few primitives."""

from types import SimpleNamespace

from hdsym.arrays import complex_parts, factorisations, linalg, methods, products
from hdsym.arrays.handle import Array, apply_rule, array, by_hand, unwrap, wrap
from hdsym.arrays.reductions import logsumexp
from hdsym.arrays.special import beta, betaln
from hdsym.arrays.ufuncs import where
from hdsym.numbers.number import Number

__all__ = [
    "Array",
    "array",
    "beta",
    "betaln",
    "complex_parts",
    "factorisations",
    "linalg",
    "logsumexp",
    "products",
    "unwrap",
    "where",
    "wrap",
]

Number._arrays = SimpleNamespace(apply_rule=apply_rule, by_hand=by_hand, wrap=wrap, unwrap=unwrap)
methods.install()
