"""The course's exercises, by notebook and number. The questions stand in the notebooks."""

from __future__ import annotations

from hdsym.fields import Num
from hdsym.paper import listings
from hdsym.paper.listings import Parts
from hdsym.rules.arithmetic import exp, log, sqrt
from hdsym.rules.elementary import cos, sin
from hdsym.teaching.exercises import Exercise


def dual_divide(a: Parts, b: Parts) -> Parts:
    return a[0] / b[0], (a[1] * b[0] - a[0] * b[1]) / b[0] ** 2


def dual_log(a: Parts) -> Parts:
    return log(a[0]), a[1] / a[0]


def bar(a: Parts) -> Parts:
    x, dx = a
    u, du = exp(x), exp(x) * dx
    v, dv = x * u, dx * u + x * du
    return sin(v), cos(v) * dv


def hyperdual_exp(a: Parts) -> Parts:
    x, dx1, dx2, ddx = a
    return exp(x), exp(x) * dx1, exp(x) * dx2, dx1 * exp(x) * dx2 + exp(x) * ddx


def hyperdual_multiply(a: Parts, b: Parts) -> Parts:
    (u, du1, du2, ddu), (v, dv1, dv2, ddv) = a, b
    return u * v, du1 * v + u * dv1, du2 * v + u * dv2, ddu * v + du1 * dv2 + du2 * dv1 + u * ddv


def hyperdual_sqrt(a: Parts) -> Parts:
    x, dx1, dx2, ddx = a
    slope = 1 / (2 * sqrt(x))
    return sqrt(x), slope * dx1, slope * dx2, -dx1 * dx2 / (4 * x * sqrt(x)) + slope * ddx


def newton_step(x: Num) -> Num:
    return x - (x**2 - 2) / (2 * x)


def definition(g: Num, x: Parts) -> Parts:
    _, dx1, dx2, ddx = x
    return g.value, g.gradient(dx1), g.gradient(dx2), g.hessian(dx1, dx2) + g.gradient(ddx)


def mended_bar(a: Parts) -> Parts:
    x, dx = a
    u, du = sqrt(x), dx / (2 * sqrt(x))
    v, dv = x + u, dx + du
    return v / u, (u * dv - v * du) / u**2


def _quotient(a: Num, b: Num) -> Num:
    return a / b


EXERCISES: dict[str, Exercise] = {
    "1.1": Exercise.formula(
        "h^2", variables="x h", hint="Expand (x + h)³ and (x − h)³, and subtract 3x² at the end."
    ),
    "1.2": Exercise.formula(
        "2*sqrt(u)", variables="u", where="u > 0", hint="Set the derivative by h to zero."
    ),
    "1.3": Exercise.derivative(
        "exp(x)/sqrt(sin(x))", hint="It is a quotient, and the root has an inner function."
    ),
    "2.1": Exercise.overload(
        _quotient, parts=2, solution=dual_divide, hint="Which way does a/b move when b grows?"
    ),
    "2.2": Exercise.overload(
        log, parts=2, solution=dual_log, where=lambda x: x > 0, hint="δy is the slope times δx."
    ),
    "2.3": Exercise.overload(
        lambda x: sin(x * exp(x)),
        parts=2,
        solution=bar,
        hint="The line v = x·u needs the product rule.",
    ),
    "3.1": Exercise.overload(
        exp, parts=4, solution=hyperdual_exp, hint="δδy has two terms, and δδx is in one of them."
    ),
    "3.2": Exercise.overload(
        lambda a, b: a * b,
        parts=4,
        solution=hyperdual_multiply,
        hint="Four products end up with ε₁ε₂.",
    ),
    "3.3": Exercise.formula(
        "(x - 1) - (x - 1)^2/2", hint="The last part is f″, and the parabola has f″/2."
    ),
    "4.1": Exercise.formula(newton_step, hint="The step is x − f(x)/f′(x)."),
    "4.2": Exercise.formula(
        "(x + 3)*exp(x)", hint="Work out the first two derivatives, and look for the pattern."
    ),
    "4.3": Exercise.formula("2*x", hint="Take the inner derivative first, with x held fixed."),
    "5.1": Exercise.formula(
        "f2*g1^2 + f1*g2",
        variables="f1 f2 g1 g2",
        hint="Differentiate f′(g(x))·g′(x) by the product rule.",
    ),
    "5.2": Exercise.theorem(solution=definition, hint="δδy needs both perturbations, and δδx too."),
    "5.3": Exercise.formula(
        "-4*x^2*sin(x^2)", hint="With that term gone, what f receives in δδy is never used."
    ),
    "6.1": Exercise.derivative(
        "x^2*y + exp(x*y)", order=2, variables="x y", hint="The mixed entry needs the product rule."
    ),
    "6.2": Exercise.formula(
        "n*(n - 1)/2",
        variables="n",
        domain="counts",
        hint="Subtract the n sweeps from the paper's calls, as counted above.",
    ),
    "6.3": Exercise.formula("2*x/3", hint="For a minimum, the step is x − f′(x)/f″(x)."),
    "7.1": Exercise.derivative("asec(x)", hint="asec rises on both of its branches."),
    "7.2": Exercise.derivative(
        "acosh(x)", domain="complex", hint="Give each branch point a root of its own."
    ),
    "7.3": Exercise.derivative(
        "log(1 + exp(x))", order=2, hint="The first derivative is 1/(1 + exp(−x))."
    ),
    "8.1": Exercise.overload(
        listings.foo, parts=2, solution=mended_bar, hint="Only the last line needs a change."
    ),
    "8.2": Exercise.overload(
        sqrt, parts=4, solution=hyperdual_sqrt, hint="The root's graph bends downwards."
    ),
    "8.3": Exercise.formula("f2*g1^2", variables="f1 f2 g1 g2", hint="Compare with exercise 5.1."),
    "8.4": Exercise.formula(
        "n*(n + 1)/2", variables="n", domain="counts", hint="The inner loop includes k = j."
    ),
}
