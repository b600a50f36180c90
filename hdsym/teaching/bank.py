"""The course's exercises, by notebook and number. The questions stand in the notebooks."""

from __future__ import annotations

import functools

import numpy as np

from hdsym.fields import Num
from hdsym.paper import listings
from hdsym.rules.arithmetic import exp, log, sqrt
from hdsym.rules.elementary import sin
from hdsym.teaching import solutions
from hdsym.teaching.exercises import CHECKS_SOLUTIONS, Exercise
from hdsym.teaching.labels import by, primes
from hdsym.teaching.libraries import GRAPHS, OPERATORS, Programs, with_methods

_ROWS = "m", "n"
_ADDING, _SCALING = "u += b for u = a + b", "u *= b for u = a + b"
_BY_AD = r"(?<![a-z])AD(?![a-z])|auto|engine|computed|slope\("


def _softmax(z: Num) -> Num:
    e = np.exp(z - z.max(axis=1, keepdims=True))
    return e / e.sum(axis=1, keepdims=True)


def _layer_norm(x: Num) -> Num:
    return (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + 1e-5)


def _clipped(x: Num) -> Num:
    return np.where(np.linalg.norm(x) > 1, x / np.linalg.norm(x), x)


def _four_points(programs: Programs, methods: str, supplied: set[str]) -> list[float]:
    """None are for the parts that work in the notebook as it is handed out."""
    counts = [name not in supplied for name in with_methods(programs, methods)]
    return [4 * count / sum(counts) for count in counts]


_formula, _derivative, _overload = Exercise.formula, Exercise.derivative, Exercise.overload
_vjp = functools.partial(Exercise.vjp, refuse_drivers=True, points=2)
_token = CHECKS_SOLUTIONS.set(False)

EXERCISES: dict[str, Exercise] = {
    "1.1": _formula(
        "h^2",
        variables="x h",
        hint="Expand (x + h)³ and (x − h)³, and subtract 3x² at the end.",
        working="(x + h)³ − (x − h)³ = 6x²h + 2h³.\nDivided by 2h, that is 3x² + h².",
    ),
    "1.2": _formula(
        "2*sqrt(u)",
        variables="u",
        where="u > 0",
        labels={"E": "^(?!h)"},
        given={"h": "sqrt(u)"},
        hint="Set the derivative by h to zero, and put that h back into E.",
        working="E′(h) = 1 − u/h² is 0 at h = √u.\nThere E = √u + u/√u, about 2·10⁻⁸.",
    ),
    "1.3": _derivative(
        "exp(x)/sqrt(sin(x))", hint="It is a quotient, and the root has an inner function."
    ),
    "2.1": _overload(
        lambda a, b: a / b,
        parts=2,
        solution=solutions.divide,
        hint="Which way does a/b move when b grows?",
        working="The slope of a/b is 1/b by a, and −a/b² by b.\nEach multiplies its perturbation.",
    ),
    "2.2": _overload(
        log,
        parts=2,
        solution=solutions.logarithm,
        where=lambda x: x > 0,
        hint="δy is the slope times δx.",
        working="The slope of log x is 1/x, so δy = δx/x.",
    ),
    "2.3": _overload(
        lambda x: sin(x * exp(x)),
        parts=2,
        solution=solutions.my_bar,
        hint="The line v = x·u needs the product rule.",
        working="Beside each line goes its rule: δu = eˣ·δx, δv = δx·u + x·δu, δy = cos v·δv.",
    ),
    "2.4": Exercise.number_class(
        methods="sin exp log",
        solution=solutions.Dual,
        refuse_drivers=True,
        points=_four_points(OPERATORS, "sin exp log", {"a + b", "a + c", "a.sin()", _ADDING}),
        hint="In __rsub__ and __rtruediv__, `other` stands on the left.",
        working="A plain number c is ⟨c, 0⟩.\n"
        "With +, * and powers, a − b = a + (−1)·b and a/b = a·b⁻¹.",
    ),
    "3.1": _overload(
        exp,
        parts=4,
        solution=solutions.exponential,
        hint="δδy has two terms, and δδx is in one of them.",
        working="For eˣ, value, slope and curvature are all y. So δδy = δx₁·y·δx₂ + y·δδx.",
    ),
    "3.2": _overload(
        lambda u, v: u * v,
        parts=4,
        solution=solutions.multiply,
        hint="Four products end up with ε₁ε₂.",
        working="Multiply out, and drop each term with ε₁² or ε₂².\n"
        "ε₁ε₂ comes from ε₁ε₂·1, ε₁·ε₂, ε₂·ε₁ and 1·ε₁ε₂.",
    ),
    "3.3": _formula(
        "(x - 1) - (x - 1)^2/2",
        where="x > 0",
        hint="The last part is f″, and the parabola has f″/2.",
        working="The parts are f = 0, f′ = 1 and f″ = −1, and the step is x − 1.",
    ),
    "3.4": Exercise.number_class(
        parts=4,
        methods="sin exp log",
        solution=solutions.HyperDual,
        refuse_drivers=True,
        points=4,
        hint="Once `chain` is the Definition, each function needs only its two derivatives.",
        working="`chain` is the Definition, and __mul__ is exercise 3.2.\nThe rest is as for Dual.",
    ),
    "4.1": _formula(
        solutions.newton_step,
        hint="The step is x − g(x)/g′(x).",
        working="g′(x) = 2x, so the new x is x − (x² − 2)/(2x): the mean of x and 2/x.",
    ),
    "4.2": _formula(
        "(x + 3)*exp(x)",
        labels={"the third derivative": lambda label: primes(label) in (0, 3)},
        hint="Work out the first two derivatives, and look for the pattern.",
        working="The derivative of (x + k)·eˣ is (x + k + 1)·eˣ. Start with k = 0.",
    ),
    "4.3": _formula(
        "2*x",
        given={"y": "1"},
        hint="Take the inner derivative first, with x held fixed.",
        working="The inner derivative is x, whatever y is. That leaves the derivative of x·x.",
    ),
    "5.1": _formula(
        "f2*g1^2 + f1*g2",
        labels={"ψ″": r"^(?!\\?\w+'(\(x\))?$)"},
        variables="f1 f2 g1 g2",
        hint="Differentiate f′(g(x))·g′(x) by the product rule.",
        working="ψ′ = f′(g)·g′.\nThe first factor has the derivative f″(g)·g′, and the second g″.",
    ),
    "5.2": Exercise.theorem(
        solution=solutions.my_rule,
        hint="Which perturbations does the Hessian get?",
        working="The Hessian must meet δx₁ on one side and δx₂ on the other.\n"
        "A test with δx₁ = δx₂ cannot tell them apart.",
    ),
    "5.3": _formula(
        "-4*x^2*sin(x^2)",
        hint="With that term gone, what sin receives in δδy is never used.",
        working="x² hands on δy₁ = δy₂ = 2x and δδy = 2.\n"
        "The sine then keeps only δy₁·(−sin x²)·δy₂.",
    ),
    "6.1": _derivative(
        "x^2*y + exp(x*y)", order=2, variables="x y", hint="The mixed entry needs the product rule."
    ),
    "6.2": _formula(
        "n*(n - 1)/2",
        variables="n",
        domain="counts",
        units="passes sweeps calls",
        hint="Count the pairs with k ≤ j, and subtract the n sweeps.",
        working="There are 1 + 2 + … + n = n(n + 1)/2 pairs. Subtract n.",
    ),
    "6.3": _formula(
        "2*x/3",
        labels={"the new point": r"(?i)^(?!(Δ|δ|d|\\delta) *x?$|step$)"},
        given={"Δx": "-x/3", "dx": "-x/3", "step": "-x/3"},
        hint="For a minimum, the step leads to x − f′(x)/f″(x).",
        working="x − 4x³/(12x²) = x − x/3. So each step gains only a constant factor.",
    ),
    "6.4": Exercise.hessian_loop(
        solution=solutions.my_hessian,
        refuse_drivers=True,
        points=3,
        hint="The seed for entry (j, k) is ⟨x, eⱼ, eₖ, 0⟩, and the entry is the last part. "
        "Both triangles must be filled.",
        working="With the seed ⟨x, eⱼ, eₖ, 0⟩, δδy = eⱼᵀ·∇²f·eₖ. By symmetry, k ≤ j is enough.",
    ),
    "6.5": _derivative(
        ["x*y", "x + sin(y)", "y^2"],
        variables="x y",
        hint="There is a row for each output, and a column for each input.",
    ),
    "7.1": _derivative(
        "asec(x)",
        solution="1/(abs(x)*sqrt(x^2 - 1))",
        hint="asec rises on both of its branches.",
        working="asec x = acos(1/x) has the slope 1/(x²·√(1 − 1/x²)).\n"
        "To move a factor x under the root takes √(x²) = |x|, not x.",
    ),
    "7.2": _derivative(
        "acosh(x)",
        domain="complex",
        hint="Keep the two roots of the definition apart.",
        working="The principal value is log(x + √(x − 1)·√(x + 1)).\n"
        "Differentiate that, and never join the two roots.",
    ),
    "7.3": _derivative(
        "log(1 + exp(x))", order=2, hint="Write the first derivative as a single fraction."
    ),
    "8.1": _overload(
        listings.foo,
        parts=2,
        solution=solutions.mended_bar,
        hint="Check the lines one by one. Does a quotient grow with its numerator?",
        working="δ(v/u) = (u·δv − v·δu)/u². The paper has the two terms the other way round.",
    ),
    "8.2": _overload(
        sqrt,
        parts=4,
        solution=solutions.square_root,
        hint="The root's graph bends downwards.",
        working="The derivative of 0.5·x^(−0.5) is −0.25·x^(−1.5). The paper drops the minus.",
    ),
    "8.3": _formula(
        "f2*g1^2",
        labels={"the missing term": r"^(?!\\?\w+'+(\(x\))?$)"},
        variables="f1 f2 g1 g2",
        hint="Compare with exercise 5.1.",
        working="ψ″ = f″·g′² + f′·g″, and the printed identity has only the second term.",
    ),
    "8.4": _formula(
        "n*(n + 1)/2",
        variables="n",
        domain="counts",
        units="calls passes evaluations",
        hint="The inner loop includes k = j.",
        working="Round j of the outer loop makes j calls, so there are 1 + 2 + … + n.",
    ),
    "9.1": _formula(
        ["1 + 2*x*y", "(1 + 2*x*y)*y", "(1 + 2*x*y)*x"],
        variables="x y",
        labels={"ū": by("u"), "x̄": by("x"), "ȳ": by("y")},
        given={"u": "x*y", "v": "(x*y)^2", "ū": "1 + 2*x*y", "u_bar": "1 + 2*x*y"},
        hint="u is used in two steps, so its adjoint is a sum. Replace u by x·y at the end.",
        working="z = u + v gives u the share 1, and v = u² gives it 2u.\n"
        "Then u = x·y passes that sum on, times y and times x.",
    ),
    "9.2": Exercise.engine(
        programs=GRAPHS,
        solution=solutions.Node,
        refuse_drivers=True,
        points=4,
        hint="Go through the tape backwards. A node may pass its adjoint on only once, "
        "when it is complete; and shares add up.",
        working="`visit` lists each node after its parents.\n"
        "Backwards through that list, a node's adjoint is complete before it is used.",
    ),
    "9.3": Exercise.engine(
        methods="exp log tanh relu",
        solution=solutions.Value,
        refuse_drivers=True,
        points=_four_points(
            OPERATORS | GRAPHS,
            "exp log tanh relu",
            {*GRAPHS, "a + c", "a * c", "a.exp()", _ADDING, _SCALING},
        ),
        hint="`step` needs the result and the slope. Build − and / from what you have.",
        working="Each function is its value and its slope, as in forward mode. "
        "Only the order differs.",
    ),
    "9.4": _formula(
        ["2*y*a + 2*x*b", "2*x*a"],
        variables="x y a b",
        hint="Take the gradient, and then its derivative along (a, b).",
        working="The gradient is (2xy, x²).\n"
        "At (x + ta, y + tb), its derivative by t is the product.",
    ),
    "10.1": Exercise.jvp(
        lambda a, b: a @ b,
        [_ROWS, ("n", "k")],
        solution=solutions.matmul_jvp,
        refuse_drivers=True,
        points=2,
        hint="It is the product rule, but matrices keep their order.",
        working="(A + δA)(B + δB) = AB + δA·B + A·δB, and a term of second order.",
    ),
    "10.2": _vjp(
        lambda x, bias: x + bias,
        [_ROWS, ("n",)],
        solution=solutions.bias_vjp,
        hint="Each entry of the bias is used once in every row.",
        working="Broadcasting is fan-out, so the shares of all rows add up.",
    ),
    "10.3": _vjp(
        lambda a, b: a @ b,
        [_ROWS, ("n", "k")],
        solution=solutions.matmul_vjp,
        hint="Each adjoint has the shape of its argument. "
        "Only one order of the factors gives that.",
        working="⟨G, δA·B⟩ = ⟨G·Bᵀ, δA⟩, and ⟨G, A·δB⟩ = ⟨Aᵀ·G, δB⟩.",
    ),
    "10.4": _vjp(
        _softmax,
        [_ROWS],
        solution=solutions.softmax_vjp,
        hint="Each z has a say in every p of its row, by way of the sum.",
        working="δpᵢ = pᵢ·(δzᵢ − Σⱼ pⱼ·δzⱼ).\n"
        "In Σᵢ gᵢ·δpᵢ, the factor of δzᵢ is pᵢ·(gᵢ − Σⱼ gⱼ·pⱼ).",
    ),
    "10.5": _vjp(
        _layer_norm,
        [_ROWS],
        solution=solutions.layer_norm_vjp,
        hint="x reaches y in three ways: directly, through the mean, and through s.",
        working="With c = x − mean x, δs = mean(y·δc), and δy = (δc − y·mean(y·δc))/s.\n"
        "Both steps are symmetric maps, so the VJP takes them in the other order; and mean y = 0.",
    ),
    "11.1": _vjp(
        lambda a, b: np.linalg.solve(a, b),
        [("n", "n"), ("n",)],
        solution=solutions.solve_vjp,
        hint="The transpose of a solve with A is a solve with Aᵀ.",
        working="⟨g, A⁻¹(δb − δA·x)⟩ = ⟨λ, δb⟩ − ⟨λ·xᵀ, δA⟩, where Aᵀ·λ = g.",
    ),
    "11.2": _formula(
        ["-y/(3*y^2 + a)", "1/(3*y^2 + a)"],
        variables="y a b",
        where="a > 0 and b == y^3 + a*y",
        labels={"∂y/∂a": by("a"), "∂y/∂b": by("b")},
        hint="Differentiate the equation, with δy, δa and δb, and solve for δy.",
        working="3y²·δy + δa·y + a·δy = δb, so δy = (δb − y·δa)/(3y² + a).",
    ),
    "11.3": _vjp(
        lambda y, w: y + 0.1 * np.tanh(w @ y),
        [("n",), ("n", "n")],
        solution=solutions.euler_vjp,
        hint="y is used twice. Go back through the sum, the tanh and the product in turn.",
        working="The adjoint of W·y is 0.1·g·(1 − tanh²).\n"
        "The product hands it on, and the sum gives y a g of its own.",
    ),
    "11.4": _formula(
        "2*sqrt(n)",
        variables="n",
        where="n >= 1",
        labels={"the sum": "^(?!k)"},
        given={"k": "sqrt(n)"},
        units="states",
        hint="You have minimised a sum of this form in exercise 1.2.",
        working="n/k + k is least at k = √n.",
    ),
    "11.5": _formula(
        "(x1*y2 + 2*x2*y1 + 3*x3*y0)/3",
        variables="x1 x2 x3 y0 y1 y2",
        where="y1 == x1*y0 and y2 == x2*y0 + x1^2*y0/2",
        hint="Compare the coefficients of t² on both sides of y′ = y·x′.",
        working="y′ has 3y₃ at t², and x′ = x₁ + 2x₂t + 3x₃t² + ….",
    ),
    "11.6": _formula(
        "2*b + 1",
        variables="b",
        domain="counts",
        units=["colours", "colors", "at most", "<="],
        hint="Columns that meet in a row need different colours. How long is a row?",
        working="A row has 2b + 1 entries, so fewer colours cannot do.\n"
        "Columns that far apart never meet.",
    ),
    "12.1": _derivative(
        "Piecewise((1, Eq(x, 0)), ((exp(x) - 1)/x, True))",
        solution=solutions.guarded_slope,
        needed_at=[0],
        hint="Near 0, the function is 1 + x/2 + x²/6 + ….",
        working="Away from 0 it is the quotient rule.\n"
        "At 0, the series of (eˣ − 1)/x has the slope 1/2.",
    ),
    "12.2": _vjp(
        lambda a: np.linalg.inv(a),
        [("n", "n")],
        solution=solutions.inverse_vjp,
        hint="What was special about the matrix in the test?",
        working="δY = −Y·δA·Y, and each factor moves across ⟨G, ·⟩ as its transpose.",
    ),
    "12.3": _vjp(
        _clipped,
        [("n",)],
        solution=solutions.clip_vjp,
        hint="There are two branches, and in one of them the length depends on x too.",
        working="δ(x/r) = δx/r − x·δr/r², and δr = ⟨x, δx⟩/r.",
    ),
    "12.4": _vjp(
        lambda x, w: x * w,
        [_ROWS, ("n",)],
        solution=solutions.scale_vjp,
        hint="How many rows did the test have?",
        working="w is used once in each row, so the shares add up. A mean is m times too small.",
    ),
    "12.5": _formula(
        ["1", "0"],
        labels={
            "true": f"(?i)^(?!.*({_BY_AD})).*((?<![a-z])tru|exact|actual|real|f')",
            "AD": f"(?i){_BY_AD}",
        },
        hint="What function is relu(x) − relu(−x)? And what does each relu's rule give at 0?",
        working="The function is x, with the slope 1.\n"
        "At 0, both tests x > 0 and −x > 0 fail, so both slopes are 0.",
    ),
}
CHECKS_SOLUTIONS.reset(_token)
