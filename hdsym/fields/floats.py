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
    """By its series for a tiny real x, where SciPy loses digits, or a pole's sign, or gives NaN."""

    def function(n: Num, x: Num) -> Num:
        y = _of_scipy(name)(n := _order(n), x)
        if np.iscomplexobj(y) or not np.any(tiny := (abs(x) < 1e-5) & (abs(n) < 50)):
            return y
        is_mirrored = (n < 0) & (n % 1 == 0)
        order = np.where(is_mirrored, -n, n)
        first = (x / 2) ** order / _of_scipy("gamma")(order + 1)
        series = (
            first * (1 + sign * x * x / 4 / (order + 1)) * np.where(is_mirrored, sign, 1) ** order
        )
        return np.where(tiny & ((order > -1) | (x == 0)), series, y)[()]

    return function


def _hurwitz_zeta(s: Num, x: Num) -> Num:
    """For x < 0, SciPy adds up every term, which cancel. Here the sum goes both ways from 0."""
    zeta = _of_scipy("hurwitz_zeta")
    if not np.any(left := (x < 0) & (x != np.rint(x)) & (s % 1 == 0)):
        return zeta(s, x)
    sign, y = 1 - 2 * (s % 2), zeta(s, np.where(left, x - np.floor(x), x))
    both_ways = y + sign * zeta(s, np.where(left, np.ceil(x) - x, 1))
    return np.where(left, both_ways - sign * zeta(s, np.where(left, 1 - x, 1)), y)[()]


def _digamma(x: Num) -> Num:
    """SciPy's own reflection rounds πx beside a pole."""
    psi = _of_scipy("digamma")
    if np.iscomplexobj(x) or not np.any(left := (x < 0) & (x != np.rint(x))):
        return psi(x)
    return np.where(left, psi(1 - x) - np.pi / np.tan(np.pi * (x - np.rint(x))), psi(x))[()]


def _polygamma(n: Num, x: Num) -> Num:
    y = (-1) ** (n + 1) * _of_scipy("gamma")(n + 1) * _hurwitz_zeta(n + 1, x)
    return np.where(n == 0, _digamma(x), y)[()] if np.any(n == 0) else y


def _kv(n: Num, x: Num) -> Num:
    """SciPy's own is 0 from x = 698 on, where its k0 still has a value."""
    y = _of_scipy("kv")(n, x)
    if not np.any(lost := (y == 0) & (abs(x) < 1e4)):
        return y
    return np.where(lost, _of_scipy("kve")(n, x) * np.exp(-x), y)[()]


def _by_balls(name: str, *args: float) -> float:
    """Correctly rounded, or nearly so; NaN where the balls stay wide."""
    from flint import arb, ctx

    from hdsym.fields.balls import BALLS

    for bits in (128, 512, 2048, 8192):
        with ctx.workprec(bits):
            y = BALLS.function(name)(*map(arb, args))
            if y.rel_accuracy_bits() > 53 or abs(y) < math.ulp(0):
                return float(y)
    return math.nan


def _mended(name: str, is_lost: Formula, formula: Formula | None = None) -> Formula:
    """By Arb at the real points where `is_lost(y, ...)` says that the usual result y may be off."""
    usual = formula or _of_scipy(name)

    def function(*args: Num) -> Num:
        y = usual(*args)
        if np.iscomplexobj(y) or not np.any(lost := is_lost(y, *args)):
            return y
        y, lost = np.array(y), lost & np.isfinite(sum(args))
        points = zip(*(a[lost].astype(float) for a in np.broadcast_arrays(*args)), strict=True)
        y[lost] = [_by_balls(name, *point) for point in points]
        return y[()]

    return function


def _is_far_out(y: Num, n: Num, x: Num) -> Any:
    """There SciPy's J and Y lose their phase."""
    return abs(x) > np.where(abs(n) > 20, np.clip(1e3 * abs(n), 1e6, 1e8) + abs(n), 1e14)


def _is_nearly_whole(y: Num, n: Num, x: Num) -> Any:
    """Of a negative order. SciPy 1.13 rounds the sin πn in its reflection."""
    gap = abs(n - np.rint(n))
    return (n < 0) & (gap > 0) & (gap < 1e-3) & (x > 0)


def _hypergeometric(name: str, is_lost: Formula) -> Formula:
    """All of SciPy's lose digits if c < 0, or if a parameter is nearly whole."""

    def is_doubtful(y: Num, *args: Num) -> Any:
        *parameters, x = args
        c, gaps = parameters[-1], [abs(p - np.rint(p)) for p in parameters]
        is_odd = (c < 0) | (sum((gap > 0) & (gap < 1e-3) for gap in gaps) > 0)
        # At a pole of c, and on the cut of ₂F₁, SciPy's conventions stand.
        ends = sum((p <= 0) & (p % 1 == 0) for p in parameters[:-1]) > 0
        has_value = ((c > 0) | (gaps[-1] > 0)) & ((x < 1) | ends | (name != "hyp2f1"))
        return (is_odd | is_lost(y, *args)) & has_value

    return _mended(name, is_doubtful)


def _overflows_on_the_way(y: Num, *args: Num) -> Any:
    """₀F₁ and ₁F₁ have no poles in x, but at large parameters SciPy's give ∞, NaN or few digits."""
    *above, c, x = args
    is_doubtful = (abs([*above, c][0]) > 50) & (x < 0)
    return ~np.isfinite(y) & (abs(x) < 1e4) | is_doubtful & (abs(x) < (1e4 if above else 1e12))


def _cancels_on_the_way(y: Num, a: Num, b: Num, c: Num, x: Num) -> Any:
    """SciPy's ₂F₁ fails where a difference of parameters is nearly whole, as 2.8 - 1.3 - 1.5 is.

    With a parameter above 10, its transformations can cancel in every digit.
    """
    largest = np.maximum(abs(a), np.maximum(abs(b), abs(c)))
    is_large = (largest > 10) & (largest * abs(x) > 5)
    gap = np.where(x > 0, c - a - b, b - a)
    is_rounded = sum(1024 * p % 1 for p in (a, b, c)) != 0
    is_close = (is_rounded | (x < -1e4)) & (abs(gap - np.rint(gap)) < 1e-3) & ((x > 0.9) | (x < -2))
    alternates = (x > 0.5) & (sum((p < -2) & (p % 1 == 0) for p in (a, b)) > 0)
    return is_close | is_large | alternates | ~np.isfinite(y)


def _undefined_where(formula: Formula, is_outside: Formula) -> Formula:
    """SciPy gives ∞ outside these domains, which would pass for a pole."""

    def function(*args: Num) -> Num:
        y = formula(*args)
        return np.where(np.isinf(y) & is_outside(*args), np.nan, y)[()]

    return function


def _through_mpmath(name: str) -> Formula:
    def function(*args: Num) -> Num:
        import mpmath

        return np.vectorize(getattr(mpmath, name), otypes=[complex])(*args)[()]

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
    "digamma": _digamma,
    "jv": _mended("jv", lambda *a: _is_far_out(*a) | _is_nearly_whole(*a), _bessel("jv", -1)),
    "yv": _mended("yv", lambda y, n, x: _is_far_out(y, n, x) | (n < 0) & (n % 1 == 0.5) & (x > 0)),
    **{
        name: _mended(name, lambda y, *args: np.isinf(y) & (abs(args[-1]) <= 1))
        for name in ("eval_gegenbauer", "eval_jacobi")
    },
    "ellipkinc": _undefined_where(
        _of_scipy("ellipkinc"), lambda x, m: (m == 1) & (abs(x) > math.pi / 2)
    ),
    **{name: _mended(name, lambda y, x: x < -1e3) for name in PARTS if name.startswith("airy")},
    "iv": _mended("iv", _is_nearly_whole, _bessel("iv", 1)),
    "expn": _mended("expn", lambda y, n, x: (n > 50) & (x > 1)),
    "kv": _kv,
    "spherical_jn": _spherical_jn,
    **{name: _hypergeometric(name, _overflows_on_the_way) for name in ("hyp0f1", "hyp1f1")},
    "hyp2f1": _undefined_where(
        _hypergeometric("hyp2f1", _cancels_on_the_way), lambda a, b, c, x: x.real > 1
    ),
    "hurwitz_zeta": _undefined_where(_hurwitz_zeta, lambda s, x: s == 1),
    "power": _power,
    "times": lambda a, b: np.where(a == 0, 0, a * b)[()],
    # + 0.0 turns √-0.0 into +0.0, so that the slope there is +∞.
    "sqrt": _or_complex(lambda x: np.sqrt(x) + 0.0, np.sqrt),
    "hypot": _or_complex(np.hypot, lambda x, y: np.sqrt(x * x + y * y)),
    "expit": _or_complex(_of_scipy("expit"), lambda x: 1 / (1 + np.exp(-x))),
    "polygamma": _or_complex(
        _mended("polygamma", lambda y, n, x: (n > 20) & (x > 0), _polygamma),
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
