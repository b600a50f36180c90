"""Text around a formula, and text that can be read in two ways."""

import pytest
import sympy as sp

from hdsym.teaching import EXERCISES, Exercise

formula, derivative = Exercise.formula, Exercise.derivative
SLOPE = "(xe^x-e^x+1)/x^2"
BY_A, BY_B = "-y/(3y²+a)", "1/(3y²+a)"
MIXED = "2x + (1+xy)e^(xy)"


def check(exercise, answer):
    return (EXERCISES[exercise] if isinstance(exercise, str) else exercise).check(answer)


@pytest.mark.parametrize(
    ("exercise", "answer"),
    [
        ("3.3", "log x ≈ (x-1) - (x-1)^2/2"),
        ("3.3", r"\ln(x) \approx (x-1) - ½(x-1)²"),
        (formula("x-x^3/6"), "sin(x) ≈ x - x^3/6"),
        (formula("sqrt(2)"), "√2 ≈ 1.414"),
        ("1.2", "2√u = 0.00000002"),
        ("1.2", "2 sqrt(u) = 10^-8"),
        ("1.2", "E(√u) = h + u/h = 2√u, where h = √u"),
        ("1.2", "2√u for u > 0"),
        ("1.1", "h^2 -> 0 as h -> 0"),
        (derivative("x^3"), "3x^2 = 12 at x = 2"),
        (derivative("x^3"), "f(x) = x^3 -> f'(x) = 3x^2"),
        (derivative("x^3 + x"), r"\frac{d}{dx}(x^3 + x) = 3x^2 + 1"),
        ("4.1", "x -= (x^2-2)/(2x)"),
        ("4.1", "xₙ₊₁ = x/2 + 1/x"),
        ("4.2", "f^(3)(x) = (x + 3)e^x"),
        ("4.2", "d^3f/dx^3 = (x + 3)e^x"),
        ("6.2", "n(n+1)/2 - n = n(n-1)/2"),
        ("7.1", "asec'(x) = 1/(|x|√(x²-1)) for |x| > 1"),
        ("12.1", f"{SLOPE} when x != 0, 1/2 when x = 0"),
        ("12.1", f"1/2 at x = 0, {SLOPE} elsewhere"),
        ("12.1", f"f'(x) = 1/2 if x = 0, else {SLOPE}"),
        ("12.1", rf"f'(x) = \begin{{cases}} 1/2 & x = 0 \\ {SLOPE} & x \ne 0 \end{{cases}}"),
        ("9.4", "Hv = [2ay+2bx, 2ax]^T"),
        ("9.4", "w_2 = 2ax, w_1 = 2ay+2bx"),
        ("6.5", "J(x, y) = np.array([[y, x], [1, cos y], [0, 2y]])"),
        (formula("x"), r"\sqrt[5]{x^5}"),
        (formula("x^(1/5)", domain="complex"), r"\sqrt[5]{x}"),
        (formula("x^3/2"), "x^3/2"),
        (derivative("sin(pi*x)"), r"\pi\cos\pi x"),
        (formula("x"), r"2\frac{x}{2}"),
        ("8.4", r"n+1 \choose 2"),
        ("8.4", "(n+1 choose 2)"),
        ("8.4", r"{{n+1}\choose{2}}"),
        ("8.4", "choose(n+1, 2)"),
        ("8.4", r"n^2 + n \over 2"),
        ("8.4", "(n+1)C2"),
        ("6.2", r"{n+1 \choose 2} - n"),
        ("6.2", r"{n \over 2}(n-1)"),
        ("6.2", "nC2"),
        ("6.2", "1+2+...+(n-1) = n(n-1)/2"),
        ("8.4", r"1+2+\cdots+n = n(n+1)/2 \text{ calls}"),
        ("11.6", "2*b+1 colours"),
        ("11.4", "2√n for n ≥ 1"),
        ("3.3", "(x-1)-(x-1)^2/2 for x > 0"),
        ("3.3", "-½x²+2x-1½"),
        ("7.1", "1/(|x|√(x²-1)), |x|>1"),
        ("11.2", f"{BY_A}, {BY_B} for a>0"),
        ("11.2", f"({BY_A}, {BY_B}), a>0"),
        ("1.2", "2√u (at h=√u)"),
        ("1.2", "h = √u, E = 2√u"),
        ("1.2", "E = 2√u and h = √u"),
        ("6.1", f"f_xx = 2y + y²e^(xy), f_yy = x²e^(xy), f_xy = f_yx = {MIXED}"),
        ("4.2", r"(x+3)\,\mathrm e^x"),
        ("12.5", "1 and 0"),
        ("11.2", "-y²/(3b-2ay), y/(3b-2ay)"),
    ],
)
def test_right_answers(exercise, answer):
    assert (feedback := check(exercise, answer)).status == "correct", feedback


@pytest.mark.parametrize(
    ("exercise", "answer"),
    [
        ("4.1", "x -= x/2 + 1/x"),
        ("6.3", "x += 2x/3"),
        ("3.3", "log x ≈ (x-1) - (x-1)^2"),
        ("1.2", "3u^1/2"),
        ("12.1", f"{SLOPE} when x != 0, 1 when x = 0"),
        ("12.1", f"{SLOPE} for x != 0"),
        ("12.5", "AD f'(0) = 1, true f'(0) = 0"),
        ("12.5", "0 and 1"),
        ("11.2", f"{BY_A}, Piecewise(({BY_B}, a > 1))"),
        ("6.2", r"{n+1 \choose 2}"),
        ("8.4", "nC2 calls"),
        ("1.2", "h = 2√u, E = √u"),
        ("7.1", "1/(x√(x²-1)), |x|>1"),
        ("11.2", f"{BY_B}, {BY_A} for a>0"),
        ("6.1", f"f_xx = f_yy = 2y + y²e^(xy), f_xy = f_yx = {MIXED}"),
    ],
)
def test_wrong_answers(exercise, answer):
    assert (feedback := check(exercise, answer)).status == "wrong", feedback


@pytest.mark.parametrize(
    ("exercise", "answer", "mend"),
    [
        ("1.2", "2u^1/2", "2u^(1/2)"),
        ("1.2", "2*u**1/2", "2*u**(1/2)"),
        (derivative("sqrt(x)"), "(1/2)x^-1/2", "x^(-1/2)"),
        (derivative("2^x"), "ln2(2^x)", "brackets"),
        (derivative("2^x"), "ln 2 (2^x)", "brackets"),
        (derivative("sin(x/2)"), "½cos ½x", "cos ((1/2)x)"),
        (derivative("sin(x*exp(x))"), "(1+x)e^x cos xe^x", "brackets"),
        (derivative("sin(2*sqrt(x))"), "cos 2√x * x^(-1/2)", "brackets"),
        (formula("5/2"), r"2\frac{1}{2}", "2 + "),
        (derivative("exp(x^2)"), "2xeˣ²", "x^2"),
        (derivative("exp(2*x)"), "2exp2x", "exp 2x"),
        (formula("log(2*x)"), "log2x", "log 2x"),
        (formula("a*sin(x) + b*cos(x)", variables="a b x"), "asinx + bcosx", "a sinx"),
        (formula("2*x + 2*e - 1"), "2x+2e-1", "2*e"),
        (formula("1/(1 - x)"), "1 + x ≈ 1/(1 - x)", "alone"),
        ("6.3", "-x = 2x/3", "alone"),
        ("6.3", "x - x_new = 2x/3", "x - x_new"),
        ("6.3", "log y = 2x/3", "log y"),
        ("11.5", "y3/3 = (x1 y2 + 2 x2 y1 + 3 x3 y0)/3", "y3/3"),
        ("7.1", "1/(|x|√(x²-1)) for x = 2", "alone"),
        ("12.1", f"{SLOPE}, with f'(0) = 1/2", "cases"),
        ("12.1", f"{SLOPE}, 1/2 at x = 0", "each case"),
        ("9.1", "u = 1+2xy, x = y+2xy², v = x+2x²y", "ū, x̄, ȳ"),
        ("11.2", f"dy/db = {BY_A}, {BY_B}", "∂y/∂a, ∂y/∂b"),
        ("11.2", f"∂y/∂(b, a) = ({BY_A}, {BY_B})", "order"),
        ("6.5", "df/dx = [y, 1, 0], df/dy = [x, cos y, 2y]", "rows"),
        ("6.5", "[[y, x], [1, cos y], [0, 2y]]^T", "transpose"),
        ("6.5", "J^T = [[y, x], [1, cos y], [0, 2y]]", "J^T"),
        ("7.3", "1/(4 cosh^2 ½x)", "((1/2)x)"),
        ("7.3", "1/(4 cosh² ½x)", "((1/2)x)"),
        ("3.3", "-x²/2+2x-1 ½", "(1 + ½)"),
        ("3.3", "-x²/2+2x-3 ½", "(3 + ½)"),
        (formula("sin(x)^(3/2)"), "sin(x)^1½", "exponent"),
        ("6.3", "0.(6)x", "recur"),
        (formula("floor(n/2)", variables="n", domain="counts"), "[n/2]", "floor"),
        (formula("floor(n/2) + 1", variables="n", domain="counts"), "[n/2] + 1", "floor"),
        ("8.4", "n + n choose 2", "(n choose 2)"),
        ("8.4", "n+1C2", "C(n, 2)"),
        ("11.6", "2b+1 squared", "squared"),
        ("11.2", f"{BY_A}, {BY_B} for a>1", "alone"),
        ("6.3", "(" * 500 + "x" + ")" * 500, "nested"),
    ],
)
def test_what_is_in_doubt_is_asked_about(exercise, answer, mend):
    assert (feedback := check(exercise, answer)).status == "unreadable", feedback
    assert mend in feedback.message


@pytest.mark.parametrize(
    ("exercise", "template", "first", "second"),
    [
        ("11.2", "(∂y/∂b, ∂y/∂a) = (@1, @2)", BY_B, BY_A),
        ("11.2", "δy/δb = @1, δy/δa = @2", BY_B, BY_A),
        ("11.2", "(dy/db = @1, dy/da = @2)", BY_B, BY_A),
        ("11.2", "∂y/∂b = @1\n∂y/∂a = @2", BY_B, BY_A),
        ("11.2", "dy_db = @1, dyda = @2", BY_B, BY_A),
        ("11.2", r"\partial_b y = @1, \frac{\mathrm{d}y}{\mathrm{d}a} = @2", BY_B, BY_A),
        ("12.5", "AD f'(0) = @1, true f'(0) = @2", "0", "1"),
        ("9.1", "(x̄, ȳ, ū) = (@1, @2, 1+2xy)", "y+2xy²", "x+2x²y"),
        ("9.1", r"\bar{y} = @1, x.grad = @2, dz/du = 1+2xy", "x+2x²y", "y+2xy²"),
        ("6.1", f"f_xx = 2y + y²e^(xy), f_yy = @1, f_xy = @2, f_yx = {MIXED}", "x²e^(xy)", MIXED),
        (
            derivative("x^3*y", order=2, variables="x y"),
            r"∂²f/∂y² = @1, \frac{\partial^2 f}{\partial x^2} = @2, H_12 = 3x², d²f/dydx = 3x²",
            "0",
            "6xy",
        ),
        (
            "6.5",
            "df1/dx = y, df2/dx = @1, df3/dx = 0, df1/dy = @2, df2/dy = cos y, df3/dy = 2y",
            "1",
            "x",
        ),
        (derivative("x^2*y", variables="x y"), "fy = @1, f'_x = @2", "x^2", "2xy"),
        (derivative("x1^2*x2", variables="x1 x2"), "∂f/∂x₂ = @1, f_x1 = @2", "x₁²", "2x₁x₂"),
        (formula(["1", "2"], labels=["low", "high"]), "high = @1, low = @2", "2", "1"),
    ],
)
def test_labels_decide_the_order(exercise, template, first, second):
    for (a, b), status in ((first, second), "correct"), ((second, first), "wrong"):
        feedback = check(exercise, template.replace("@1", a).replace("@2", b))
        assert feedback.status == status, feedback


def test_the_left_side_of_an_equation_is_a_label():
    x, y, fx, fy = sp.symbols("x y f_x f_y")
    assert derivative("x*y", variables="x y").check([sp.Eq(fy, x), sp.Eq(fx, y)])


@pytest.mark.parametrize(
    ("exercise", "answer"),
    [
        ("1.3", "e^x(2sinx-cosx)/(2sinx^(3/2))"),
        ("1.3", "e^x/sinx^0.5 - e^x cosx/(2sinx^1.5)"),
        ("1.3", r"\frac{e^x(2\sin x-\cos x)}{2\sin x^{3/2}}"),
        ("1.3", "e^x/√(sin x)*(1 - cos(x) sin^-1(x)/2)"),
        ("1.3", r"\frac{e^x(2\sin x-\cos x)}{2\sin x^{\frac{3}{2}}}"),
        ("6.3", "Δx = 2x/3"),
        ("12.1", "(xe^x-e^x+1)/x^2 → 1/2 as x → 0"),
        ("1.2", "h = 2√u"),
        ("11.4", "k = 2√n"),
    ],
)
def test_a_doubtful_power_label_or_aside_is_asked_about(exercise, answer):
    assert (feedback := check(exercise, answer)).status == "unreadable", feedback


@pytest.mark.parametrize(
    ("exercise", "answer", "status"),
    [
        ("8.4", "#calls = n(n+1)/2", "correct"),
        ("11.6", "# of colours = 2b+1", "correct"),
        ("8.4", "n(n+1)/2  # a triangle", "correct"),
        ("8.4", "# a triangle\nn(n+1)/2", "correct"),
        ("9.4", "(2ay, 2ax) = (2ay+2bx, 2ax)", "unreadable"),
        ("4.3", "2x = 2 at y=1", "unreadable"),
        ("5.3", "-sin(x^2).4x^2", "unreadable"),
        ("6.3", sp.Eq(3 * sp.Symbol("y"), 2 * sp.Symbol("x")), "unreadable"),
        ("1.2", "2√u (2e-8)", "unreadable"),
        ("6.3", "2x\n--\n3", "unreadable"),
    ],
)
def test_what_is_written_around_a_formula(exercise, answer, status):
    assert (feedback := check(exercise, answer)).status == status, feedback


@pytest.mark.parametrize(
    ("exercise", "template", "right", "wrong"),
    [
        ("11.6", "At most @ colours.", "2b+1", "2b"),
        ("1.2", "@ (h=√u)", "2√u", "3√u"),
        ("1.2", "@, h = √u", "2√u", "3√u"),
        ("1.2", "@ at h* = √u ≈ 1e-8", "2√u", "3√u"),
        ("1.2", "h = √u → E = @", "2√u", "3√u"),
        ("1.2", "min E = @", "2√u", "3√u"),
        ("8.4", "the number of calls is @", "n(n+1)/2", "n²"),
        ("11.4", "@ = 2√n", "n/k+k", None),
        ("9.1", "ū = 1+2xy, x̄ = ū y = @, ȳ = x+2x²y", "y+2xy²", None),
        ("12.5", "true: @, AD: 0", "1", "0"),
        ("12.5", "AD gives @, the true derivative is 1", "0", "1"),
        ("9.4", "@(ay+bx, ax)", "2", "3"),
        ("9.4", "Hv = (4ay+4bx, 4ax)/@", "2", "4"),
        ("9.4", "(2ay+2bx, 2ax) = @(ay+bx, ax)", "2", None),
        ("6.5", "@[[y/2, x/2], [1/2, cos(y)/2], [0, y]]", "2", "-"),
    ],
)
def test_words_working_and_factors_are_read(exercise, template, right, wrong):
    assert (feedback := check(exercise, template.replace("@", right))).status == "correct", feedback
    feedback = check(exercise, template.replace("@", wrong or "7"))
    assert feedback.status == ("wrong" if wrong else "unreadable"), feedback


@pytest.mark.parametrize(
    ("exercise", "answer"),
    [
        ("1.1", "h^2 as a third of it"),
        ("1.1", "h^2 with sign = -1"),
        ("1.1", "h^2 # + 3x^2"),
        ("1.1", "twice the error = h^2"),
        ("1.1", "y = h so z = h^2"),
        ("1.1", "y = h = z = h^2"),
        ("1.1", "y = (h = h^2)"),
        ("1.1", "h^2 ≈ nonsense"),
        ("1.1", "2Matrix([h^2])"),
        ("1.2", "2√u (h=u)"),
        ("1.2", "h - u/h = 2√u"),
        ("1.2", "h = u, E = 2√u"),
        ("3.3", "(x-1) - (x-1)2/2"),
        ("4.2", "(x+3)ex"),
        ("5.1", "f1 g2 = f2 g1² + f1 g2"),
        ("6.2", "n(n-1) = n(n-1)/2"),
        ("6.3", "2x:3"),
        ("6.3", "step = -x/3"),
        ("8.4", "2 #calls = n(n+1)"),
        ("9.4", "1 + 2(ay+bx, ax)"),
        ("9.4", "2**(ay+bx, ax)"),
        ("9.4", "2(ay+bx, ax)^2"),
        ("11.2", f"dy/da = dy/db = {BY_A}, dy/db = {BY_B}"),
        ("11.6", "at least 2b+1"),
        ("12.1", f"1 = 1/2 for x = 0, {SLOPE} otherwise"),
        ("12.5", "not true: 1, AD: 0"),
        (formula("1/3"), "0.333..."),
        ("1.1", "h^2 ="),
        (derivative("x^3"), "f' = 3x^2 → f'' = 6x"),
    ],
)
def test_nothing_is_passed_over_unread(exercise, answer):
    assert (feedback := check(exercise, answer)).status == "unreadable", feedback


@pytest.mark.parametrize("given", [{"x": "1"}, {"h": "y"}])
def test_a_slip_in_a_given_quantity_raises(given):
    with pytest.raises(ValueError):
        formula("x", given=given)


@pytest.mark.parametrize(
    ("exercise", "answer"),
    [
        (derivative("sin(x)^3"), "3cosxsinx^2"),
        ("1.3", "e^xsinx^(-1/2)-0.5e^xcosxsinx^(-3/2)"),
        ("1.3", "(e^x sinx^.5 - .5e^x cosx sinx^-.5)/sinx"),
        (derivative("tan(x)"), "secx^2"),
        (derivative("tanh(x)"), "sechx^2"),
        (derivative("log(x)^3/3"), "(lnx^2)/x"),
        (derivative("tan(2*x)"), "2/cos2x^2"),
        ("7.3", "(e^x(1+e^x) - e^x^2)/(1+e^x)^2"),
        (derivative("exp(-x^2/2)"), "-xe^-x^2/2"),
        (derivative("exp(x/2)"), "½e^½x"),
        (derivative("x^x"), "(1+lnx)e^xlnx"),
        (formula("x^2*exp(x*y)", variables="x y"), "x²exy"),
    ],
)
def test_brackets_that_were_left_out_are_asked_about(exercise, answer):
    assert (feedback := check(exercise, answer)).status == "unreadable", feedback


@pytest.mark.parametrize(
    ("exercise", "answer", "status"),
    [
        ("8.4", "1+2+...+n = n(n+1)/2", "correct"),
        ("8.4", "n + (n-1) + … + 2 + 1 = n(n+1)/2", "correct"),
        ("6.2", "(1 + ... + n) - n = n(n-1)/2", "correct"),
        ("6.2", "1+2+...+n = n(n-1)/2", "unreadable"),
        ("8.4", "1+2+...+(n-1) = n(n+1)/2", "unreadable"),
        ("4.2", "f''' = (x+3)e^x", "correct"),
        ("4.2", "f''=(x+3)e^x", "unreadable"),
        ("7.3", "f' = e^x/(1+e^x)^2", "unreadable"),
        ("5.1", "ψ' = f2 g1^2+f1 g2", "unreadable"),
        ("8.3", "ψ'' = f2 g1^2", "unreadable"),
        ("6.3", "Step = 2x/3", "unreadable"),
        ("6.3", "x* = 2x/3", "correct"),
        ("6.3", "x* = 2/3", "wrong"),
        ("6.3", "x+ = x - x/3", "unreadable"),
        ("9.1", "u_bar = 1+2xy, x_bar = u_bar*y = y+2xy^2, y_bar = x+2x^2y", "correct"),
        ("11.6", "≤ 2b+1", "correct"),
    ],
)
def test_a_left_side_must_be_true_too(exercise, answer, status):
    assert (feedback := check(exercise, answer)).status == status, feedback


@pytest.mark.parametrize(
    ("exercise", "answer"),
    [
        ("11.2", [f"(a) {BY_A}", f"(b) {BY_B}"]),
        ("9.4", ["(1) 2ay+2bx", "(2) 2ax"]),
        ("9.4", ["[1] 2ay+2bx", "[2] 2ax"]),
        ("9.4", "(a) 2ay+2bx, (b) 2ax"),
        ("1.1", "1.1 h^2"),
        ("1.1", "(1.1) h^2"),
        ("4.3", "2x!"),
        ("1.2", "2√u (√u)"),
        ("7.3", "(e^x(1+e^x) - e^{x}^2)/(1+e^x)^2"),
        ("7.3", "(e**x*(1+e**x) - e**x**2)/(1+e**x)**2"),
    ],
)
def test_a_marker_or_a_remark_is_asked_about(exercise, answer):
    assert (feedback := check(exercise, answer)).status == "unreadable", feedback


def test_a_matrix_has_its_own_rows():
    entries = ["y", "x", "1", "cos y", "0", "2y"]
    assert check("6.5", entries) and check("6.5", "[[y, x] [1, cos y] [0, 2y]]")
    assert not check("6.5", [entries]) and not check("6.5", [[entry] for entry in entries])


@pytest.mark.parametrize(
    ("exercise", "answer", "status"),
    [
        ("6.5", [["y, x"], ["1, cos y"], ["0, 2y"]], "correct"),
        ("6.5", [["y", "x"], ["1", "cos y"], ["0, y"]], "wrong"),
        ("6.5", ["∇f2 = (1, cos y)", "∇f1 = (y, x)", "∇f3 = (0, 2y)"], "unreadable"),
        ("6.5", ["∇f2 = (y, x)", "∇f1 = (1, cos y)", "∇f3 = (0, 2y)"], "unreadable"),
        ("6.5", ["(1) [y, x]", "(2) [1, cos y]", "(3) [0, 2y]"], "unreadable"),
        ("9.4", ["1. (2ay+2bx)", "2. (2ax)"], "unreadable"),
        ("11.2", [f"1. {BY_A}", f"2. {BY_B}"], "unreadable"),
        ("4.2", "d^2y/dx^2 = (x+3)e^x", "unreadable"),
        ("4.2", "d³y/dx³ = (x+3)e^x", "correct"),
        ("7.3", "dy/dx = e^x/(1+e^x)^2", "unreadable"),
        ("7.3", "f^(2)(x) = e^x/(1+e^x)^2", "correct"),
    ],
)
def test_rows_and_their_labels(exercise, answer, status):
    assert (feedback := check(exercise, answer)).status == status, feedback


def test_a_right_matrix_in_another_nesting():
    x, y = sp.symbols("x y")
    rows = [sp.Matrix([f]).jacobian([x, y]) for f in (x * y, x + sp.sin(y), y**2)]
    assert check("6.5", rows) and check("6.5", [sp.Matrix.vstack(*rows)])
    assert check("6.5", [["(y, x)", "(1, cos y)", "(0, 2y)"]])
    assert check("6.5", [["y x"], ["1 cos(y)"], ["0 2*y"]]).status == "unreadable"
    assert check("6.5", [sp.Matrix.vstack(*rows).reshape(2, 3)]).status == "wrong"
