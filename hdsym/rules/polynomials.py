"""The classical orthogonal polynomials, under SciPy's names. Each derivative is another one."""

from __future__ import annotations

from hdsym.fields import Formula, Num, compare
from hdsym.rules.branches import like
from hdsym.rules.core import Caveat, Rule, family
from hdsym.rules.linear import select
from hdsym.rules.piecewise import maximum


def _of(polynomial: Rule, n: Num, *args: Num) -> Num:
    """0 for a negative degree."""
    return select(compare("ge", n, 0), polynomial(maximum(n, 0), *args), 0)


def _polynomials(
    name: str, slope: Formula, curvature: Formula, when: Formula | None = None
) -> Rule:
    caveat = when and Caveat(when, _NOT_ORTHOGONAL)
    return family(f"eval_{name}", slope, curvature, degree=True, caveat=caveat)


_NOT_ORTHOGONAL = "libraries disagree on {name} at these parameters, so its derivative may be wrong"


gegenbauer: Rule = _polynomials(
    "gegenbauer",
    lambda n, a, x: 2 * a * _of(gegenbauer, n - 1, a + 1, x),
    lambda n, a, x: 4 * a * (a + 1) * _of(gegenbauer, n - 2, a + 2, x),
    lambda n, a, x: compare("le", 2 * a, -1),
)
_polynomials(
    "legendre",
    lambda n, x: _of(gegenbauer, n - 1, like(x, 3, 2), x),
    lambda n, x: 3 * _of(gegenbauer, n - 2, like(x, 5, 2), x),
)
_polynomials(
    "chebyt",
    lambda n, x: n * _of(gegenbauer, n - 1, 1, x),
    lambda n, x: 2 * n * _of(gegenbauer, n - 2, 2, x),
)
_polynomials(
    "chebyu",
    lambda n, x: 2 * _of(gegenbauer, n - 1, 2, x),
    lambda n, x: 8 * _of(gegenbauer, n - 2, 3, x),
)
jacobi: Rule = _polynomials(
    "jacobi",
    lambda n, a, b, x: (n + a + b + 1) / 2 * _of(jacobi, n - 1, a + 1, b + 1, x),
    lambda n, a, b, x: (n + a + b + 1) * (n + a + b + 2) / 4 * _of(jacobi, n - 2, a + 2, b + 2, x),
    lambda n, a, b, x: compare("le", a, -1) | compare("le", b, -1),
)
laguerre: Rule = _polynomials(
    "genlaguerre",
    lambda n, a, x: -_of(laguerre, n - 1, a + 1, x),
    lambda n, a, x: _of(laguerre, n - 2, a + 2, x),
)
_polynomials(
    "laguerre", lambda n, x: -_of(laguerre, n - 1, 1, x), lambda n, x: _of(laguerre, n - 2, 2, x)
)
hermite: Rule = _polynomials(
    "hermite",
    lambda n, x: 2 * n * _of(hermite, n - 1, x),
    lambda n, x: 4 * n * (n - 1) * _of(hermite, n - 2, x),
)
normalised: Rule = _polynomials(
    "hermitenorm",
    lambda n, x: n * _of(normalised, n - 1, x),
    lambda n, x: n * (n - 1) * _of(normalised, n - 2, x),
)
