"""Machine numbers: ints, floats, complex numbers and NumPy arrays, all with IEEE semantics."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hdsym.errors import UnsupportedError
from hdsym.fields.base import Box, Field, Formula, Num, value_of

HAS_WIDE_FLOATS = bool(np.finfo(np.longdouble).maxexp > 1024)

NUMPY_NAMES = {
    **{name: name for name in "exp expm1 exp2 log log1p log2 log10 sqrt cbrt power".split()},
    **{name: name for name in "sin cos tan sinh cosh tanh sinc hypot logaddexp".split()},
    **{name: name for name in "abs sign floor ceil rint mod maximum minimum".split()},
    **{"a" + name: "arc" + name for name in "sin cos tan tan2 sinh cosh tanh".split()},
}
PARTS: dict[str, tuple[str, int | None]] = {
    "sine_integral": ("sici", 0), "cosine_integral": ("sici", 1),
    "sinh_integral": ("shichi", 0), "cosh_integral": ("shichi", 1),
    "fresnel_s": ("fresnel", 0), "fresnel_c": ("fresnel", 1),
    "airy_ai": ("airy", 0), "airy_ai_prime": ("airy", 1),
    "airy_bi": ("airy", 2), "airy_bi_prime": ("airy", 3),
    "hurwitz_zeta": ("zeta", None),
}  # fmt: skip
"""Our names for what a function of SciPy's gives, or for one of its several results."""
_POLYNOMIALS = "legendre chebyt chebyu gegenbauer jacobi laguerre genlaguerre hermite hermitenorm"
WITH_A_DEGREE = "expn", "spherical_jn", "spherical_yn", *(f"eval_{n}" for n in _POLYNOMIALS.split())
SCIPY_NAMES = (
    *"erf erfc erfcx erfi erfinv erfcinv ndtr ndtri log_ndtr expit logit xlogy".split(),
    *"gamma gammaln loggamma digamma polygamma jv iv yv kv gammainc gammaincc betainc".split(),
    *"exp1 expi ellipk ellipe ellipkinc ellipeinc spence hyp0f1 hyp1f1 hyp2f1".split(),
    *PARTS,
    *WITH_A_DEGREE,
)


def require_a_degree(name: str, holds: bool) -> None:
    if not holds:
        raise UnsupportedError(f"hdsym differentiates {name} for whole orders from 0 only")


def _of_scipy(name: str) -> Formula:
    """SciPy is imported on first use."""
    theirs, part = PARTS.get(name, (name, None))

    def function(*args: Num) -> Num:
        kind = np.result_type(*args)
        if kind.char in "gG":  # SciPy has few functions for longdouble
            args = tuple(np.asarray(a, complex if np.iscomplexobj(a) else float) for a in args)
        if name in WITH_A_DEGREE:
            require_a_degree(name, not np.any((args[0] < 0) | (args[0] % 1 != 0)))
            args = np.asarray(args[0], int), *args[1:]
        y = getattr(importlib.import_module("scipy.special"), theirs)(*args)
        y = np.asarray(y if part is None else y[part])
        return (y.astype(kind) if kind.char in "gG" else y)[()]

    return function


def _spherical_jn(n: Num, x: Num) -> Num:
    """By its parity, since SciPy 1.13 gives NaN for x < 0."""
    y = _of_scipy("spherical_jn")(n, abs(x))
    return np.where((x < 0) & (n % 2 == 1), -y, y)[()]


def _bessel(name: str, sign: int) -> Formula:
    """By its series for a tiny real x, where SciPy loses digits, or gives NaN."""

    def function(n: Num, x: Num) -> Num:
        y = _of_scipy(name)(n := _order(n), x)
        if np.iscomplexobj(y) or not np.any(tiny := (abs(x) < 1e-5) & (x != 0) & (abs(n) < 50)):
            return y
        is_mirrored = (n < 0) & (n % 1 == 0)
        order = np.where(is_mirrored, -n, n)
        first = (x / 2) ** order / _of_scipy("gamma")(order + 1)
        series = (
            first * (1 + sign * x * x / 4 / (order + 1)) * np.where(is_mirrored, sign, 1) ** order
        )
        return np.where(tiny & (order > -1), series, y)[()]

    return function


def _kv(n: Num, x: Num) -> Num:
    """SciPy's own is 0 from x = 698 on, where its k0 still has a value."""
    y = _of_scipy("kv")(n, x)
    if not np.any(lost := (y == 0) & (abs(x) < 1e4)):
        return y
    return np.where(lost, _of_scipy("kve")(n, x) * np.exp(-x), y)[()]


def _hypergeometric(name: str, is_lost: Formula) -> Formula:
    """By mpmath where `is_lost(y, ...)` says that SciPy's result y is not to be trusted."""

    def function(*args: Num) -> Num:
        y, c = np.array(_of_scipy(name)(*args)), args[-2].real
        if np.any(lost := is_lost(y, *args) & np.isfinite(sum(args)) & ((c > 0) | (c % 1 != 0))):
            chosen = (a[lost].astype(complex) for a in np.broadcast_arrays(*args))
            exact = _through_mpmath(name, zeroprec=1200)(*chosen)
            y[lost] = exact if np.iscomplexobj(y) else exact.real
        return y[()]

    return function


def _overflows_on_the_way(y: Num, *args: Num) -> Any:
    """₀F₁ and ₁F₁ have no poles in x, but for a large c SciPy's give ∞, NaN, 0 or few digits."""
    *above, c, x = args
    is_doubtful = not above and (c.real > 100) & (x.real < 0)
    return ~np.isfinite(y) & (abs(x) < 1e4) | is_doubtful & (abs(x) < 1e6)


def _cancels_on_the_way(y: Num, a: Num, b: Num, c: Num, x: Num) -> Any:
    """SciPy's ₂F₁ fails where a difference of parameters is nearly whole, as 2.8 - 1.3 - 1.5 is.

    With a parameter above 10, its transformations can cancel in every digit.
    """
    largest = np.maximum(abs(a), np.maximum(abs(b), abs(c)))
    is_large = (largest > 10) & (largest * abs(x) > 5)
    gap = np.where(x.real > 0, c - a - b, b - a).real
    is_rounded = sum(1024 * p.real % 1 for p in (a, b, c)) != 0
    is_close = is_rounded & (abs(gap - np.rint(gap)) < 1e-3) & ((x.real > 0.9) | (x.real < -2))
    return (is_close | is_large | ~np.isfinite(y)) & (x.real < 1)


def _undefined_where(formula: Formula, is_outside: Formula) -> Formula:
    """SciPy gives ∞ outside these domains, which would pass for a pole."""

    def function(*args: Num) -> Num:
        y = formula(*args)
        return np.where(np.isinf(y) & is_outside(*args), np.nan, y)[()]

    return function


def _through_mpmath(name: str, **options: int) -> Formula:
    def function(*args: Num) -> Num:
        import mpmath

        return np.vectorize(getattr(mpmath, name), excluded=set(options), otypes=[complex])(
            *args, **options
        )[()]

    return function


def _or_complex(real: Formula, otherwise: Formula) -> Formula:
    return lambda *args: (otherwise if np.iscomplexobj(args[-1]) else real)(*args)


def _order(n: Num) -> Num:
    """A function's order, which turned complex only because its argument is."""
    return n if np.any(np.imag(n)) else np.real(n)


def small_power(x: Num, n: Num) -> Num:
    """xⁿ by multiplication for n = 1 … 4, which is many times faster; otherwise None."""
    if n == 2:
        return x * x
    if n == 3:
        return x * x * x
    if n == 4:
        return (x * x) * (x * x)
    return x if n == 1 else None


def _power(x: Num, y: Num) -> Num:
    result = small_power(x, y) if np.ndim(y) == 0 else None
    return np.power(x, y) if result is None else result


def _reciprocal_of(name: str) -> Formula:
    # On a cut, 1/x would lose the side that the principal value takes.
    inverse = getattr(np, "arc" + {"sec": "cos", "csc": "sin", "cot": "tan"}[name[1:4]] + name[4:])

    def on_complex(x: Num) -> Num:
        result, on_axis = np.array(inverse(1 / x)), np.asarray((x.real == 0) != (x.imag == 0))
        if on_axis.any():
            result[on_axis] = _through_mpmath(name)(np.asarray(x)[on_axis])
        return result[()]

    return _or_complex(lambda x: inverse(1 / x), on_complex)


_FUNCTIONS: dict[str, Formula] = {
    **{name: getattr(np, theirs) for name, theirs in NUMPY_NAMES.items()},
    **{name: _of_scipy(name) for name in SCIPY_NAMES},
    **{name: _reciprocal_of(name) for name in "asec acsc acot asech acsch acoth".split()},
    "pi": lambda: math.pi,
    "jv": _bessel("jv", -1),
    "iv": _bessel("iv", 1),
    "kv": _kv,
    "spherical_jn": _spherical_jn,
    **{name: _hypergeometric(name, _overflows_on_the_way) for name in ("hyp0f1", "hyp1f1")},
    "hyp2f1": _undefined_where(
        _hypergeometric("hyp2f1", _cancels_on_the_way), lambda a, b, c, x: x.real > 1
    ),
    "hurwitz_zeta": _undefined_where(_of_scipy("hurwitz_zeta"), lambda s, x: s == 1),
    "power": _power,
    "times": lambda a, b: np.where(a == 0, 0, a * b)[()],
    # + 0.0 turns √-0.0 into +0.0, so that the slope there is +∞.
    "sqrt": _or_complex(lambda x: np.sqrt(x) + 0.0, np.sqrt),
    "hypot": _or_complex(np.hypot, lambda x, y: np.sqrt(x * x + y * y)),
    "expit": _or_complex(_of_scipy("expit"), lambda x: 1 / (1 + np.exp(-x))),
    "polygamma": _or_complex(
        _of_scipy("polygamma"),
        lambda n, x: _through_mpmath("polygamma")(_order(n).astype(int), x),
    ),
}


def _as_float(x: Num) -> Num:
    if isinstance(x, np.ndarray | np.generic):
        return x if x.dtype.kind in "fc" else x.astype(float)
    return np.complex128(x) if isinstance(x, complex) else np.float64(x)


def plain(x: Num) -> Num:
    """A Python scalar for a NumPy one of the same precision: arithmetic on it is faster."""
    if isinstance(x, np.ndarray) and x.ndim == 0:
        x = x[()]
    return x.item() if type(x) in (np.float64, np.complex128, np.int64) else x


class Floats(Field):
    """Formulas run on NumPy's scalars, so a lone float behaves as it does inside an array."""

    rounds = True

    def convert_all(self, args: Sequence[Num]) -> list[Num]:
        numbers = [_as_float(a) for a in args]
        if all(a.dtype == numbers[0].dtype for a in numbers[1:]):
            return numbers
        kind = np.result_type(*numbers)  # or a formula might compute with a float32 alone
        return [a.astype(kind, copy=False) for a in numbers]

    def evaluate(self, name: str, formula: Formula, args: Sequence[Num]) -> Num:
        with np.errstate(all="ignore"):
            result = formula(*self.convert_all(args))
        # A formula that called this one must go on with NumPy's scalars, for which 1/0 is ∞.
        return result if any(isinstance(a, np.generic) for a in args) else plain(result)

    def is_complex(self, x: Num) -> bool:
        return bool(np.iscomplexobj(x))

    def series_terms(self, x: Num) -> int:
        return 26

    def latex(self, x: Num) -> str:
        if np.ndim(x):
            return super().latex(x)
        text = str(x).strip("()").replace("j", r"\,\mathrm{i}").replace("inf", r"\infty")
        return text.replace("e", r"\mathrm{e}").replace("nan", r"\mathrm{NaN}")


class Integers(Floats):
    """Python's unbounded ints stay ints for as long as the result is one."""

    def convert_all(self, args: Sequence[Num]) -> list[Num]:
        return [int(a) for a in args]

    def evaluate(self, name: str, formula: Formula, args: Sequence[Num]) -> Num:
        try:
            return plain(formula(*self.convert_all(args)))
        except ZeroDivisionError:
            return FLOATS.evaluate(name, formula, args)


def _in_floats(name: str) -> Formula:
    return lambda *args: FLOATS.evaluate(name, _FUNCTIONS[name], args)


FLOATS = Floats("float", _as_float, _FUNCTIONS, rank=10)
INTEGERS = Integers(
    "integer",
    int,
    {name: _in_floats(name) for name in _FUNCTIONS if name not in ("abs", "sign", "times")}
    | {"power": lambda x, n: x**n if 0 <= n <= 1024 else _in_floats("power")(x, n)},
    rank=0,
)


def on_one_float(name: str) -> Formula:
    """A function for generated code on Python floats. It raises wherever NumPy gives a NaN."""
    if name in ("sqrt", "exp", "log", "sin", "cos"):
        fast: Formula = getattr(math, name)
        return fast
    if name == "abs":
        return abs
    if name == "power":
        return math.pow

    def function(*args: float) -> float:
        result = float(FLOATS.evaluate(name, _FUNCTIONS[name], args))
        if result != result:
            raise ArithmeticError
        return result

    return function


def beside_cut(value: Formula, derivative: Formula) -> Callable[[Num], Num]:
    """A derivative that, on a branch cut, takes the side from which `value` is continuous.

    NumPy picks the side by the sign of a zero, which arithmetic such as 1 - x² does not keep.
    """

    def function(x: Num) -> Num:
        if isinstance(x, Box) and np.asarray(z := value_of(x)).dtype.char in "DG":
            with np.errstate(all="ignore"):
                y, wanted = derivative(x), function(np.asarray(z)[()])
                return y * plain(
                    np.where(abs(value_of(y) + wanted) < abs(value_of(y) - wanted), -1, 1)
                )
        if not (isinstance(x, np.ndarray | np.generic) and x.dtype.char in "DG"):
            return derivative(x)
        step: Any = 1e-100 * np.abs(x) * np.where(x.imag == 0, 1j, x.real == 0)
        nearer = abs(value(x + step) - value(x)) <= abs(value(x - step) - value(x))
        here, beside = derivative(x), derivative(x + np.where(nearer, step, -step))
        return np.where(abs(here + beside) < abs(here - beside), -here, here)[()]

    return function
