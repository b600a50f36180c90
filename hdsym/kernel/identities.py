"""Relations among the table's functions, as the DLMF lists them. The search chooses which to use.

Each gives a premise and a term. Where the premise holds and the term has a value, that value is 0,
over ℂ too. The tests check each one in Arb, also on the cuts and at whole parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import TypeAlias

from hdsym.kernel.special import (
    HALF,
    ai,
    ai_slope,
    at_a_pole,
    bi,
    bi_slope,
    complete_e,
    complete_k,
    ei,
    f01,
    f11,
    f21,
    gegenbauer,
    hermite,
    hurwitz,
    incomplete_beta,
    incomplete_e,
    incomplete_f,
    jacobi,
    jn,
    laguerre,
    polylog,
    uppergamma,
)
from hdsym.kernel.table import (
    TABLE,
    Function,
    acos,
    besseli,
    besselj,
    besselk,
    bessely,
    cos,
    cosh,
    erf,
    exp,
    gamma,
    lambertw,
    log,
    pi,
    polygamma,
    rgamma,
    sin,
    sinh,
    sqrt,
    whole,
)
from hdsym.kernel.terms import TRUE, Term, lift, unequal

Identity: TypeAlias = Callable[..., tuple[Term, Term]]


def _recurrence(z: Function, above: int, below: int) -> Identity:
    return lambda n, x: (TRUE, x * (above * z(n + 1, x) + below * z(n - 1, x)) - 2 * n * z(n, x))


def _parity(z: Function) -> Identity:
    return lambda n, x: (whole(n), z(n, -x) - cos(pi * n) * z(n, x))


def _of_half_order(z: Function, order: Fraction, wave: Callable[[Term], Term]) -> Identity:
    return lambda x: (TRUE, sqrt(pi / 2) * sqrt(x) * z(order, x) - wave(x))


def _gauss(relation: Callable[..., Term], lowest: int = 0) -> Identity:
    """A contiguous relation, in terms of F = ₂F₁(a, b; c; x) and D = c·F′."""
    return lambda a, b, c, x: (
        ~at_a_pole(c + lowest),
        relation(a, b, c, x, f21(a, b, c, x), a * b * f21(a + 1, b + 1, c + 1, x)),
    )


def _kummer(relation: Callable[..., Term], lowest: int = 0) -> Identity:
    """The same for M = ₁F₁(a; c; x) and D = c·M′."""
    return lambda a, c, x: (
        ~at_a_pole(c + lowest),
        relation(a, c, x, f11(a, c, x), a * f11(a + 1, c + 1, x)),
    )


_J, _Y, _I, _K, _C, _P, _L = besselj, bessely, besseli, besselk, gegenbauer, jacobi, laguerre
_B, _PSI = incomplete_beta, polygamma

IDENTITIES: dict[str, Identity] = {
    "W undoes x·exp x": lambda x: (x >= -1, lambertw(x * exp(x)) - x),
    # Γ
    "Γ(1/2)": lambda: (TRUE, sqrt(pi) * rgamma(HALF) - 1),
    "reflection of Γ": lambda x: (TRUE, pi * rgamma(x) * rgamma(1 - x) - sin(pi * x)),
    "duplication of Γ": lambda x: (
        TRUE, sqrt(pi) * rgamma(x) * rgamma(x + HALF) - lift(2) ** (2 * x - 1) * rgamma(2 * x),
    ),
    "reflection of ψ": lambda x: (
        TRUE, sin(pi * x) * (_PSI(0, 1 - x) - _PSI(0, x)) - pi * cos(pi * x),
    ),
    "reflection of ψ′": lambda x: (TRUE, sin(pi * x) ** 2 * (_PSI(1, 1 - x) + _PSI(1, x)) - pi**2),
    "duplication of ψ": lambda x: (
        TRUE, _PSI(0, x) + _PSI(0, x + HALF) - 2 * _PSI(0, 2 * x) + 2 * log(2),
    ),
    "duplication of ψ′": lambda x: (TRUE, _PSI(1, x) + _PSI(1, x + HALF) - 4 * _PSI(1, 2 * x)),
    "polygamma by ζ": lambda n, x: (
        whole(n) & (n > 0), _PSI(n, x) + cos(pi * n) * gamma(n + 1) * hurwitz(n + 1, x),
    ),
    "recurrence of ζ": lambda s, x: (TRUE, hurwitz(s, x) - hurwitz(s, x + 1) - x**-s),
    "duplication of ζ": lambda s, x: (
        x > 0, hurwitz(s, x) + hurwitz(s, x + HALF) - lift(2) ** s * hurwitz(s, 2 * x),
    ),
    "ζ(0, x)": lambda x: (TRUE, hurwitz(0, x) + x - HALF),
    "ζ(-1, x)": lambda x: (TRUE, 12 * hurwitz(-1, x) + 6 * x * (x - 1) + 1),
    "ζ(2)": lambda: (TRUE, hurwitz(2, 1) - pi**2 / 6),
    # Incomplete Γ and B
    "recurrence of Γ(a, x)": lambda a, x: (
        unequal(x, 0), uppergamma(a + 1, x) - a * uppergamma(a, x) - x**a * exp(-x),
    ),
    "Γ(1, x)": lambda x: (TRUE, uppergamma(1, x) - exp(-x)),
    "Γ(1/2, x)": lambda x: (TRUE, uppergamma(HALF, x) - sqrt(pi) * (1 - erf(sqrt(x)))),
    "Γ(0, x)": lambda x: (x > 0, uppergamma(0, x) + ei(-x)),
    "recurrence of B in a": lambda a, b, x: (
        (x > 0) & (x < 1), a * _B(a, b, x) - (a + b) * _B(a + 1, b, x) - x**a * (1 - x) ** b,
    ),
    "recurrence of B in b": lambda a, b, x: (
        (x > 0) & (x < 1), (a + b) * _B(a, b + 1, x) - b * _B(a, b, x) - x**a * (1 - x) ** b,
    ),
    "B at 1": lambda a, b: ((a > 0) & (b > 0), _B(a, b, 1) - TABLE["beta"](a, b)),
    "symmetry of B": lambda a, b, x: (
        (x > 0) & (x < 1), _B(a, b, x) + _B(b, a, 1 - x) - TABLE["beta"](a, b),
    ),
    # Polylogarithm
    "Li₁": lambda x: (TRUE, polylog(1, x) + log(1 - x)),
    "Li₀": lambda x: (TRUE, (1 - x) * polylog(0, x) - x),
    "Li₋₁": lambda x: (TRUE, (1 - x) ** 2 * polylog(-1, x) - x),
    "Li₋₂": lambda x: (TRUE, (1 - x) ** 3 * polylog(-2, x) - x * (1 + x)),
    "Li₋₃": lambda x: (TRUE, (1 - x) ** 4 * polylog(-3, x) - x * (1 + 4 * x + x**2)),
    "Li₂(1/2)": lambda: (TRUE, polylog(2, HALF) - pi**2 / 12 + log(2) ** 2 / 2),
    "Li₂(-1)": lambda: (TRUE, polylog(2, -1) + pi**2 / 12),
    "duplication of Li": lambda s, x: (
        (x > -1) & (x < 1), polylog(s, x) + polylog(s, -x) - lift(2) ** (1 - s) * polylog(s, x**2),
    ),
    # Bessel and Airy
    "recurrence of J": _recurrence(_J, 1, 1),
    "recurrence of Y": _recurrence(_Y, 1, 1),
    "recurrence of I": _recurrence(_I, -1, 1),
    "recurrence of K": _recurrence(_K, 1, -1),
    "J of a negative order": lambda n, x: (whole(n), _J(-n, x) - cos(pi * n) * _J(n, x)),
    "I of a negative order": lambda n, x: (whole(n), _I(-n, x) - _I(n, x)),
    "K of a negative order": lambda n, x: (TRUE, _K(-n, x) - _K(n, x)),
    "parity of J": _parity(_J),
    "parity of I": _parity(_I),
    "Y by J": lambda n, x: (TRUE, sin(pi * n) * _Y(n, x) - cos(pi * n) * _J(n, x) + _J(-n, x)),
    "J of order 1/2": _of_half_order(_J, HALF, sin),
    "J of order -1/2": _of_half_order(_J, -HALF, cos),
    "Y of order 1/2": _of_half_order(_Y, HALF, lambda x: -cos(x)),
    "Y of order -1/2": _of_half_order(_Y, -HALF, sin),
    "I of order 1/2": _of_half_order(_I, HALF, sinh),
    "I of order -1/2": _of_half_order(_I, -HALF, cosh),
    "K of order 1/2": _of_half_order(_K, HALF, lambda x: pi / 2 * exp(-x)),
    "Wronskian of J and Y": lambda n, x: (
        TRUE, pi * x * (_J(n + 1, x) * _Y(n, x) - _J(n, x) * _Y(n + 1, x)) - 2,
    ),
    "Wronskian of I and K": lambda n, x: (
        TRUE, x * (_I(n + 1, x) * _K(n, x) + _I(n, x) * _K(n + 1, x)) - 1,
    ),
    "Wronskian of Ai and Bi": lambda x: (
        TRUE, pi * (ai(x) * bi_slope(x) - ai_slope(x) * bi(x)) - 1,
    ),
    "recurrence of j": lambda n, x: (
        TRUE, x * (jn(n + 1, x) + jn(n - 1, x)) - (2 * n + 1) * jn(n, x),
    ),
    "parity of j": _parity(jn),
    "j₀": lambda x: (TRUE, x * jn(0, x) - sin(x)),
    "j₋₁": lambda x: (TRUE, x * jn(-1, x) - cos(x)),
    "j by J": lambda n, x: (x > 0, sqrt(2 * x / pi) * jn(n, x) - _J(n + HALF, x)),
    "Wronskian of j": lambda n, x: (
        TRUE, x**2 * (jn(n, x) * jn(-n, x) + jn(n - 1, x) * jn(-n - 1, x)) - cos(pi * n),
    ),
    # Elliptic integrals
    "Legendre's relation": lambda m: (
        (m > 0) & (m < 1),
        (complete_e(m) - complete_k(m)) * complete_k(1 - m) + complete_e(1 - m) * complete_k(m)
        - pi / 2,
    ),
    "K by F": lambda m: (m < 1, incomplete_f(m, pi / 2) - complete_k(m)),
    "E at π/2": lambda m: (m <= 1, incomplete_e(m, pi / 2) - complete_e(m)),
    "K by ₂F₁": lambda m: (TRUE, complete_k(m) - pi / 2 * f21(HALF, HALF, 1, m)),
    "E by ₂F₁": lambda m: (TRUE, complete_e(m) - pi / 2 * f21(-HALF, HALF, 1, m)),
    # Orthogonal polynomials
    "Gegenbauer of degree 0": lambda a, x: (TRUE, _C(0, a, x) - 1),
    "Gegenbauer below degree 0": lambda n, a, x: (n < 0, _C(n, a, x)),
    "recurrence of Gegenbauer": lambda n, a, x: (
        TRUE,
        (n + 1) * _C(n + 1, a, x) - 2 * (n + a) * x * _C(n, a, x)
        + (n + 2 * a - 1) * _C(n - 1, a, x),
    ),
    "Gegenbauer's generating function": lambda n, a, x: (
        TRUE, _C(n, a - 1, x) - _C(n, a, x) + 2 * x * _C(n - 1, a, x) - _C(n - 2, a, x),
    ),
    "Gegenbauer of the next parameter": lambda n, a, x: (
        TRUE, n * _C(n, a, x) - 2 * a * (x * _C(n - 1, a + 1, x) - _C(n - 2, a + 1, x)),
    ),
    "parity of Gegenbauer": lambda n, a, x: (TRUE, _C(n, a, -x) - cos(pi * n) * _C(n, a, x)),
    "Chebyshev by sines": lambda n, x: (
        (n >= -1) & (x > -1) & (x < 1), sqrt(1 - x**2) * _C(n, 1, x) - sin((n + 1) * acos(x)),
    ),
    "Hermite of degree 0": lambda x: (TRUE, hermite(0, x) - 1),
    "Hermite below degree 0": lambda n, x: (n < 0, hermite(n, x)),
    "recurrence of Hermite": lambda n, x: (
        unequal(n, -1), hermite(n + 1, x) - 2 * x * hermite(n, x) + 2 * n * hermite(n - 1, x),
    ),
    "parity of Hermite": _parity(hermite),
    "Laguerre of degree 0": lambda a, x: (TRUE, _L(0, a, x) - 1),
    "Laguerre below degree 0": lambda n, a, x: (n < 0, _L(n, a, x)),
    "Laguerre's generating function": lambda n, a, x: (
        TRUE, _L(n, a - 1, x) - _L(n, a, x) + _L(n - 1, a, x),
    ),
    "Laguerre of the next parameter": lambda n, a, x: (
        TRUE, n * _L(n, a, x) - (n + a) * _L(n - 1, a, x) + x * _L(n - 1, a + 1, x),
    ),
    "Jacobi of degree 0": lambda a, b, x: (TRUE, _P(0, a, b, x) - 1),
    "Jacobi below degree 0": lambda n, a, b, x: (n < 0, _P(n, a, b, x)),
    "a difference of Jacobi": lambda n, a, b, x: (
        TRUE, _P(n, a, b - 1, x) - _P(n, a - 1, b, x) - _P(n - 1, a, b, x),
    ),
    "a mean of Jacobi": lambda n, a, b, x: (
        TRUE, (1 - x) * _P(n, a + 1, b, x) + (1 + x) * _P(n, a, b + 1, x) - 2 * _P(n, a, b, x),
    ),
    "Jacobi of the next a": lambda n, a, b, x: (
        TRUE,
        (2 * n + a + b) * _P(n, a - 1, b, x) - (n + a + b) * _P(n, a, b, x)
        + (n + b) * _P(n - 1, a, b, x),
    ),
    "Jacobi of the next b": lambda n, a, b, x: (
        TRUE,
        (2 * n + a + b) * _P(n, a, b - 1, x) - (n + a + b) * _P(n, a, b, x)
        - (n + a) * _P(n - 1, a, b, x),
    ),
    # Hypergeometric functions
    "recurrence of ₀F₁": lambda c, x: (
        TRUE, c * (c - 1) * (f01(c - 1, x) - f01(c, x)) - x * f01(c + 1, x),
    ),
    "sin by ₀F₁": lambda x: (TRUE, x * f01(3 * HALF, -(x**2) / 4) - sin(x)),
    "cos by ₀F₁": lambda x: (TRUE, f01(HALF, -(x**2) / 4) - cos(x)),
    "sinh by ₀F₁": lambda x: (TRUE, x * f01(3 * HALF, x**2 / 4) - sinh(x)),
    "cosh by ₀F₁": lambda x: (TRUE, f01(HALF, x**2 / 4) - cosh(x)),
    "J by ₀F₁": lambda n, x: (
        unequal(x, 0), _J(n, x) - (x / 2) ** n / gamma(n + 1) * f01(n + 1, -(x**2) / 4),
    ),
    "I by ₀F₁": lambda n, x: (
        unequal(x, 0), _I(n, x) - (x / 2) ** n / gamma(n + 1) * f01(n + 1, x**2 / 4),
    ),
    "₁F₁ with a = 0": lambda c, x: (TRUE, f11(0, c, x) - 1),
    "₁F₁ with a = c": lambda c, x: (~at_a_pole(c), f11(c, c, x) - exp(x)),
    "₁F₁ at a + 1": _kummer(lambda a, c, x, M, D: a * c * (f11(a + 1, c, x) - M) - x * D),
    "₁F₁ at a - 1": _kummer(
        lambda a, c, x, M, D: c * ((c - a) * f11(a - 1, c, x) + (a - c + x) * M) - x * D
    ),
    "₁F₁ at c + 1": _kummer(lambda a, c, x, M, D: (c - a) * f11(a, c + 1, x) - c * M + D),
    "₁F₁ at c - 1": _kummer(
        lambda a, c, x, M, D: c * (c - 1) * (f11(a, c - 1, x) - M) - x * D, -1
    ),
    "Kummer's transformation": lambda a, c, x: (
        ~at_a_pole(c), f11(a, c, x) - exp(x) * f11(c - a, c, -x),
    ),
    "symmetry of ₂F₁": lambda a, b, c, x: (TRUE, f21(a, b, c, x) - f21(b, a, c, x)),
    "₂F₁ with a = 0": lambda b, c, x: (TRUE, f21(0, b, c, x) - 1),
    "₂F₁ with b = c": lambda a, c, x: (~at_a_pole(c), f21(a, c, c, x) - (1 - x) ** -a),
    "log by ₂F₁": lambda x: (TRUE, x * f21(1, 1, 2, x) + log(1 - x)),
    "₂F₁ at a + 1": _gauss(lambda a, b, c, x, F, D: a * c * (f21(a + 1, b, c, x) - F) - x * D),
    "₂F₁ at b + 1": _gauss(lambda a, b, c, x, F, D: b * c * (f21(a, b + 1, c, x) - F) - x * D),
    "₂F₁ at a - 1": _gauss(
        lambda a, b, c, x, F, D: c * ((c - a) * f21(a - 1, b, c, x) + (a - c + b * x) * F)
        - x * (1 - x) * D
    ),
    "₂F₁ at b - 1": _gauss(
        lambda a, b, c, x, F, D: c * ((c - b) * f21(a, b - 1, c, x) + (b - c + a * x) * F)
        - x * (1 - x) * D
    ),
    "₂F₁ at c + 1": _gauss(
        lambda a, b, c, x, F, D: (c - a) * (c - b) * f21(a, b, c + 1, x) + c * (a + b - c) * F
        - (1 - x) * D
    ),
    "₂F₁ at c - 1": _gauss(
        lambda a, b, c, x, F, D: c * (c - 1) * (f21(a, b, c - 1, x) - F) - x * D, -1
    ),
    "Euler's transformation": lambda a, b, c, x: (
        ~at_a_pole(c), f21(a, b, c, x) - (1 - x) ** (c - a - b) * f21(c - a, c - b, c, x),
    ),
}  # fmt: skip
