"""The logistic, error, gamma and Bessel functions, under SciPy's names."""

from __future__ import annotations

from hdsym.fields import Num, compare
from hdsym.rules.arithmetic import exp, log, sqrt, times
from hdsym.rules.branches import MAY_UNDERFLOW, like, pi
from hdsym.rules.core import Caveat, Rule, entry
from hdsym.rules.elementary import tanh
from hdsym.rules.piecewise import absolute


def _logistic_slope(x: Num) -> Num:
    return expit(x) * expit(-x)  # since 1 - expit(x) cancels


expit: Rule = entry(
    "expit",
    _logistic_slope,
    lambda x: -_logistic_slope(x) * tanh(x / 2),
    lambda x: 1 / (1 + exp(-x)),
)
logit: Rule = entry(
    "logit",
    lambda x: 1 / (x * (1 - x)),
    lambda x: (2 * x - 1) / (x * (1 - x)) / (x * (1 - x)),
    lambda x: log(x / (1 - x)),
    domain="real",
    defined="0 < x < 1",
)
logaddexp: Rule = entry(
    "logaddexp",
    (lambda x, y: expit(x - y), lambda x, y: expit(y - x)),
    (
        lambda x, y: _logistic_slope(x - y),
        lambda x, y: -_logistic_slope(x - y),
        lambda x, y: _logistic_slope(x - y),
    ),
    lambda x, y: log(exp(x) + exp(y)),
    domain="real",
)
xlogy: Rule = entry(
    "xlogy",
    (lambda x, y: log(y), lambda x, y: times(x, 1 / y)),
    (0, lambda x, y: 1 / y, lambda x, y: -times(times(x, 1 / y), 1 / y)),
    lambda x, y: times(x, log(y)),
    defined="y > 0, or x = 0",
    caveat=MAY_UNDERFLOW,
)


def _bell(x: Num) -> Num:
    return 2 / sqrt(pi(x)) * exp(-(x**2))


def _density(x: Num) -> Num:
    return exp(-(x**2) / 2) / sqrt(2 * pi(x))


def _root_two(x: Num) -> Num:
    return sqrt(like(x, 2))


def _hazard(x: Num) -> Num:
    """density / ndtr, which stays finite far to the left, where both underflow."""
    return sqrt(2 / pi(x)) / erfcx(-x / _root_two(x))


_CANCELS = "{name} loses digits to cancellation this far out"

erf: Rule = entry("erf", _bell, lambda x: -2 * (x * _bell(x)))
erfc: Rule = entry("erfc", lambda x: -_bell(x), lambda x: 2 * (x * _bell(x)), lambda x: 1 - erf(x))
erfi: Rule = entry(
    "erfi", lambda x: 2 / sqrt(pi(x)) * exp(x**2), lambda x: 4 / sqrt(pi(x)) * x * exp(x**2)
)
erfcx: Rule = entry(
    "erfcx",
    lambda x: 2 * (x * erfcx(x)) - 2 / sqrt(pi(x)),
    lambda x: 2 * erfcx(x) + 4 * (x * (x * erfcx(x) - 1 / sqrt(pi(x)))),
    lambda x: exp(x**2) * erfc(x),
    domain="real",
    caveat=Caveat(lambda x: compare("gt", x, 20), _CANCELS),
)
erfinv: Rule = entry(
    "erfinv",
    lambda x: 1 / _bell(erfinv(x)),
    lambda x: 2 * erfinv(x) / _bell(erfinv(x)) / _bell(erfinv(x)),
    domain="real",
    defined="|x| < 1",
)
erfcinv: Rule = entry(
    "erfcinv",
    lambda x: -1 / _bell(erfcinv(x)),
    lambda x: 2 * erfcinv(x) / _bell(erfcinv(x)) / _bell(erfcinv(x)),
    lambda x: erfinv(1 - x),
    domain="real",
    defined="0 < x < 2",
)
ndtr: Rule = entry(
    "ndtr", _density, lambda x: -x * _density(x), lambda x: erfc(-x / _root_two(x)) / 2
)
ndtri: Rule = entry(
    "ndtri",
    lambda x: 1 / _density(ndtri(x)),
    lambda x: ndtri(x) / _density(ndtri(x)) / _density(ndtri(x)),
    lambda x: -_root_two(x) * erfcinv(2 * x),
    domain="real",
    defined="0 < x < 1",
)
log_ndtr: Rule = entry(
    "log_ndtr",
    _hazard,
    lambda x: -_hazard(x) * (x + _hazard(x)),
    lambda x: log(ndtr(x)),
    domain="real",
    caveat=Caveat(lambda x: compare("lt", x, -300), _CANCELS),
)

_POLES = "x ≠ 0, -1, -2, …"
polygamma: Rule = entry(
    "polygamma",
    (None, lambda n, x: polygamma(n + 1, x)),
    (None, None, lambda n, x: polygamma(n + 2, x)),
    defined=_POLES,
)
digamma: Rule = entry(
    "digamma", lambda x: polygamma(1, x), lambda x: polygamma(2, x), defined=_POLES
)
gamma: Rule = entry(
    "gamma",
    lambda x: gamma(x) * digamma(x),
    lambda x: gamma(x) * (digamma(x) ** 2 + polygamma(1, x)),
    defined=_POLES,
)
gammaln: Rule = entry(
    "gammaln",
    digamma,
    lambda x: polygamma(1, x),
    lambda x: log(absolute(gamma(x))),
    domain="real",
    defined=_POLES,
)
loggamma: Rule = entry("loggamma", digamma, lambda x: polygamma(1, x), defined="x > 0")

jv: Rule = entry(
    "jv",
    (None, lambda n, x: (jv(n - 1, x) - jv(n + 1, x)) / 2),
    (None, None, lambda n, x: (jv(n - 2, x) - 2 * jv(n, x) + jv(n + 2, x)) / 4),
    defined="x ≥ 0, or an integer order",
)
iv: Rule = entry(
    "iv",
    (None, lambda n, x: (iv(n - 1, x) + iv(n + 1, x)) / 2),
    (None, None, lambda n, x: (iv(n - 2, x) + 2 * iv(n, x) + iv(n + 2, x)) / 4),
    defined="x ≥ 0, or an integer order",
)
