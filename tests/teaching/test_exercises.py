import math

import numpy as np
import pytest
import sympy as sp

import hdsym as hd
from hdsym import teaching
from hdsym.paper import listings
from hdsym.teaching import EXERCISES, Exercise, solutions
from hdsym.teaching.working import source_of


def variation(kind, **methods):
    return type("Mine", (kind,), methods)


def without_reflection(kind):
    return variation(kind, __rsub__=kind.__sub__)


class Eager(solutions.Node):
    """It hands an adjoint on before that is complete."""

    def backward(self):
        def visit(node):
            for parent, pull in node.parents:
                parent.grad = parent.grad + pull(node.grad)
                visit(parent)

        self.grad = 1
        visit(self)


class Leaky(solutions.Value):
    def relu(self):
        return self.step(np.maximum(self.data, 0), 1)


def diagonal_only(g, z):
    p = np.exp(z) / np.exp(z).sum(axis=1, keepdims=True)
    return g * p * (1 - p)


TYPICAL_MISTAKES = {
    "1.1": "3*h^2",
    "1.2": "sqrt(u)",
    "1.3": "exp(x)/sqrt(sin(x)) - exp(x)/(2*sin(x)^(3/2))",
    "2.1": listings.dual_quotient,
    "2.2": lambda a: (hd.log(a[0]), 1 / a[0]),
    "2.3": lambda a: (
        hd.sin(a[0] * hd.exp(a[0])),
        hd.cos(a[0] * hd.exp(a[0])) * a[0] * hd.exp(a[0]) * a[1],
    ),
    "3.1": lambda a: tuple(hd.exp(a[0]) * d for d in (1, a[1], a[2], a[1] * a[2])),
    "3.2": lambda a, b: (a[0] * b[0], *(a[k] * b[0] + a[0] * b[k] for k in (1, 2, 3))),
    "3.3": "(x - 1) - (x - 1)^2",
    "4.1": lambda x: x + (x**2 - 2) / (2 * x),
    "4.2": "(x + 2)*exp(x)",
    "4.3": "x",
    "5.1": "f2*g1 + f1*g2",
    "5.2": lambda g, x: (
        g.value,
        g.gradient(x[1]),
        g.gradient(x[2]),
        g.hessian(x[1], x[1]) + g.gradient(x[3]),
    ),
    "5.3": "2*cos(x^2)",
    "6.1": [["2*y + y^2*exp(x*y)", "2*x + x*y*exp(x*y)"], ["2*x + x*y*exp(x*y)", "x^2*exp(x*y)"]],
    "6.2": "n^2 - n",
    "6.3": "3*x/4",
    "7.1": "1/(x*sqrt(x^2 - 1))",
    "7.2": "1/sqrt(x^2 - 1)",
    "7.3": "1/(1 + exp(-x))^2",
    "8.1": listings.bar,
    "8.2": listings.hyperdual_sqrt,
    "8.3": "f2*g1",
    "8.4": "n*(n - 1)/2",
    "2.4": without_reflection(solutions.Dual),
    "3.4": without_reflection(solutions.HyperDual),
    "6.4": lambda f, x: [[f(hd.HyperDual(x, e, e, 0)).ddx] * len(x) for e in np.eye(len(x))],
    "6.5": "[x, y; 1, cos(y); 0, 2y]",
    "9.1": ["2xy", "2xy^2", "2x^2 y"],
    "9.2": Eager,
    "9.3": Leaky,
    "9.4": ["2ya", "0"],
    "10.1": lambda t, a, b: t[0] @ t[1],
    "10.2": lambda g, x, bias: (g, g.mean(axis=0)),
    "10.3": lambda g, a, b: (g @ b, a @ g),
    "10.4": diagonal_only,
    "10.5": lambda g, x: g / np.sqrt(x.var(axis=1, keepdims=True) + 1e-5),
    "11.1": lambda g, a, b: solutions.solve_vjp(g, a.T, b),
    "11.2": ["y/(3y^2 + a)", "1/(3y^2 + a)"],
    "11.3": lambda g, y, w: (g, solutions.euler_vjp(g, y, w)[1]),
    "11.4": "sqrt(n)",
    "11.5": "x1 y2 + x2 y1 + x3 y0",
    "11.6": "b + 1",
    "12.1": lambda x: 0 if x == 0 else solutions.guarded_slope(x),
    "12.2": lambda g, a: -np.linalg.inv(a) @ g @ np.linalg.inv(a),
    "12.3": lambda g, x: g / np.maximum(np.linalg.norm(x), 1),
    "12.4": lambda g, x, w: (g * w, (g * x).mean(axis=0)),
    "12.5": [1, 1],
}


@pytest.mark.parametrize("number", EXERCISES)
def test_solution_passes_and_a_typical_mistake_fails(number):
    exercise = EXERCISES[number]
    solution = exercise.solution()
    assert exercise.check(getattr(solution, "answer", solution), raises=True)
    feedback = exercise.check(TYPICAL_MISTAKES[number])
    assert (feedback.status, feedback.hint) == ("wrong", exercise.hint)
    assert feedback.counterexample is not None
    assert str(solution) not in str(feedback)
    assert exercise.check(...).status == "unanswered"
    with pytest.raises(AssertionError, match="wrong"):
        exercise.check(TYPICAL_MISTAKES[number], raises=True)


def test_any_form_of_an_answer_counts():
    exercise, x = EXERCISES["7.1"], sp.Symbol("x", positive=True)
    assert exercise.check("1/(abs(x)*√(x²−1))")
    assert exercise.check(lambda t: np.sign(t) / (t * np.sqrt(t * t - 1)))
    assert exercise.check(1 / sp.sqrt(x**4 - x**2))
    assert not exercise.check(
        1 / (x * sp.sqrt(x**2 - 1))
    )  # a student's own assumption narrows nothing


@pytest.mark.parametrize(
    ("answer", "status", "text"),
    [
        (lambda x: ..., "unanswered", "replace"),
        (None, "unanswered", "replace"),
        ("3x", "wrong", "factor"),
        ("2x +", "unreadable", "2x +"),
        ("y", "unreadable", "unknown name"),
        (lambda x: x + undefined, "unreadable", "undefined"),  # noqa: F821
        (["x", "x"], "unreadable", "1 entry"),
        (sp.Derivative(sp.Symbol("x") ** 2), "unreadable", "not worked out"),
        ("__import__('os')", "unreadable", "unknown name"),
    ],
)
def test_a_slip_lets_the_notebook_run_on(answer, status, text):
    feedback = Exercise.derivative("x^2").check(answer)
    assert feedback.status == status
    assert text in feedback.message
    with pytest.raises(AssertionError):
        Exercise.derivative("x^2").check(answer, raises=True)


def exp_of_an_array(a):
    a = np.array(a)
    e = np.exp(a[0])
    y = e * a
    y[0] = e
    y[3] += e * a[1] * a[2]
    return y


@pytest.mark.parametrize(
    ("number", "answer", "status", "text"),
    [
        ("2.2", lambda a: hd.log(hd.Dual(*a)), "correct", ""),
        ("3.1", exp_of_an_array, "correct", ""),
        ("6.2", lambda n: n * (n - 1) // 2, "correct", ""),
        ("8.4", lambda n: n * (n + 1) // 2, "correct", ""),
        ("8.4", lambda n: n // 2 * (n + 1), "wrong", "n = 1 "),
        ("2.2", lambda a: (np.log(a[0]), float(a[1]) / a[0]), "undecided", "plain number"),
        ("5.2", lambda g, x: x if g.value == 0 else x[::-1], "undecided", "branch"),
        ("7.1", lambda x: 1 / (x * np.sqrt(x * x - 1)) if x > 0 else None, "wrong", "no value"),
        ("3.1", lambda a: (..., ..., ..., ...), "unanswered", ""),
        ("5.2", lambda g, x: ..., "unanswered", ""),
    ],
)
def test_feedback_on_a_function(number, answer, status, text):
    feedback = EXERCISES[number].check(answer)
    assert feedback.status == status, feedback
    assert text in feedback.message


def test_feedback_keeps_the_solution_back_and_text_as_text():
    assert "x*exp" not in str(Exercise.derivative("x*exp(x)").check("exp(x)"))
    assert "42" not in str(Exercise.formula("42").check("41"))
    assert "<b>x" not in Exercise.formula("x", hint="<b>x").check("<b>x")._repr_html_()


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2x", "2*x"),
        ("x(x+1)/2", "x*(x + 1)/2"),
        ("xe^x", "x*exp(x)"),
        ("y = |x|", "abs(x)"),
        ("2 sin x cos x", "sin(2*x)"),
        ("sin^2 x", "1 - cos(x)^2"),
        ("ln(1 + x²)", "log(1 + x^2)"),
        (r"\frac{1}{2\sqrt{x^2+1}}", "1/(2*sqrt(x^2 + 1))"),
        (r"$\left(x+1\right) \cdot e^{-2x}$", "(x + 1)/exp(2*x)"),
        ("[[x, 1], [2x, 0]]", ["x", "1", "2*x", "0"]),
        (r"\begin{pmatrix} x & 1 \\ 2x & 0 \end{pmatrix}", ["x", "1", "2*x", "0"]),
    ],
)
def test_text_as_students_type_it(text, meant):
    feedback = Exercise.formula(meant).check(text)
    assert feedback.status == "correct", feedback
    assert "read as" in str(feedback)


def test_what_is_ambiguous_is_asked_about():
    for solution in "x/2", "1/(2*x)":
        feedback = Exercise.formula(solution).check("1/2x")
        assert feedback.status == "unreadable"
        assert "1/(2*x)" in feedback.message


def test_code_as_students_write_it():
    def guarded(a):
        if a[0] <= 0:
            raise ValueError("the logarithm needs a positive number")
        return math.log(a[0]), a[1] / a[0]

    assert EXERCISES["2.2"].check(guarded)
    assert EXERCISES["5.1"].check(lambda g2, g1, f2, f1: f2 * g1**2 + f1 * g2)
    assert EXERCISES["7.1"].check(lambda x: (1 if x > 0 else -1) / (x * math.sqrt(x * x - 1)))
    assert EXERCISES["10.3"].check(lambda a, b, grad: (grad @ b.T, a.T @ grad))


def test_a_hessian_loop_may_fill_an_array_of_floats():
    def hessian(f, x):
        n = len(x)
        unit, result = np.eye(n), np.zeros((n, n))
        for j, k in np.ndindex(n, n):
            result[j, k] = f(hd.HyperDual(x, unit[j], unit[k], 0)).ddx
        return result

    assert EXERCISES["6.4"].check(hessian)
    assert "hd.hessian" in EXERCISES["6.4"].check(lambda f, x: hd.hessian(f, x)).message


def test_feedback_names_the_first_operation_that_is_wrong():
    feedback = EXERCISES["2.4"].check(TYPICAL_MISTAKES["2.4"])
    assert feedback.message.startswith("c - a")
    assert 3 < feedback.points < feedback.out_of == 4
    assert "used" in EXERCISES["9.2"].check(Eager).message


def test_points_for_each_part():
    exercise = Exercise.formula(["x", "x^2"], points=[1, 3])
    assert [exercise.mark(a) for a in (["x", "x^2"], ["x", "x"], ["1", "x^2"], ...)] == [4, 1, 3, 0]


def test_a_tolerance():
    exercise = Exercise.formula("sqrt(2)", tolerance=1e-3)
    assert [exercise.check(a).status for a in ("1.414", 1.41)] == ["correct", "wrong"]


def test_variants_depend_on_the_seed_alone():
    drawn = [teaching.variant(seed, a=range(100))["a"] for seed in [*range(20), 0]]
    assert drawn[0] == drawn[-1]
    assert len(set(drawn)) > 10


def test_an_undecided_answer_is_marked_for_review(capsys):
    exercise = Exercise.derivative("x^2")
    assert exercise.mark(lambda x: 2 * float(np.float64(x).hex() and x)) == 0
    assert capsys.readouterr().out.startswith("FOR REVIEW")


@pytest.mark.parametrize(
    "make",
    [
        lambda: Exercise.formula("sine(x)"),
        lambda: Exercise.derivative("x*y"),
        lambda: Exercise.derivative("x^2", solution="x"),
        lambda: Exercise.formula(["x", "x"], points=[1]),
        lambda: Exercise.overload(hd.exp, parts=2, solution=lambda a: a),
    ],
)
def test_a_teachers_slip_raises_at_once(make):
    with pytest.raises(ValueError):
        make()


def test_the_solution_of_a_vector_value_shows_its_working(capsys):
    x, y = sp.symbols("x y", real=True)
    found = Exercise.derivative(["x*y", "sin(x)"], variables="x y").solution()
    assert found == sp.Matrix([[y, x], [sp.cos(x), 0]])
    assert "Differentiate" in capsys.readouterr().out


def marking_when_pushed(self):
    tape, seen, stack = [], {self}, [(self, False)]
    while stack:
        node, is_done = stack.pop()
        if is_done:
            tape.append(node)
            continue
        new = list(dict.fromkeys(parent for parent, _ in node.parents if parent not in seen))
        seen.update(new)
        stack += [(node, True), *((parent, False) for parent in new)]
    self.grad = 1
    for node in reversed(tape):
        for parent, pull in node.parents:
            parent.grad = parent.grad + pull(node.grad)


def from_source(kind, old, new):
    """A model class with one change, as a student's own."""
    names = {"np": np, "Node": solutions.Node, "__name__": "__main__"}
    source = source_of(kind)
    assert old in source
    exec(source.replace(old, new), names)
    return names[kind.__name__]


def sweeping(order_of):
    def backward(self):
        self.grad = 1
        for node in order_of(self):
            for parent, pull in node.parents:
                parent.grad = parent.grad + pull(node.grad)

    return variation(solutions.Node, backward=backward)


def by_last_meeting(root):
    order, queue = [root], [root]
    while queue:
        for parent, _ in queue.pop(0).parents:
            order.remove(parent) if parent in order else queue.append(parent)
            order.append(parent)
    return order


def by_stale_depths(root):
    depths = {}

    def visit(node, depth):
        is_new, depths[node] = node not in depths, max(depths.get(node, 0), depth)
        for parent, _ in node.parents * is_new:
            visit(parent, depth + 1)

    visit(root, 0)
    return sorted(depths, key=depths.get)


CLIPPING = "type(self)(np.maximum(self.data, 0), [(self, lambda g: abs(g) * (self.data > 0))])"


def guarded_step(x):
    if abs(x) < 1e-12:
        raise ZeroDivisionError
    return x / 2 + 1 / x


@pytest.mark.parametrize(
    ("number", "answer", "status"),
    [
        ("9.3", from_source(solutions.Value, "g * slope", "slope"), "wrong"),
        (
            "9.3",
            from_source(
                solutions.Value,
                "self.step(np.log(self.data), 1 / self.data)",
                "Node(np.log(self.data), [(self, lambda g: g / self.data)])",
            ),
            "unreadable",
        ),
        ("9.2", variation(solutions.Node, backward=marking_when_pushed), "wrong"),
        (
            "2.4",
            from_source(
                solutions.Dual,
                "return self * -1",
                "self.x, self.dx = -self.x, -self.dx; return self",
            ),
            "wrong",
        ),
        (
            "2.4",
            from_source(
                solutions.Dual, "return Dual(self.x**n", "n = int(n); return Dual(self.x**n"
            ),
            "wrong",
        ),
        ("9.2", sweeping(by_last_meeting), "wrong"),
        ("9.2", sweeping(by_stale_depths), "wrong"),
        (
            "9.3",
            from_source(
                solutions.Value, "self.step(np.maximum(self.data, 0), self.data > 0)", CLIPPING
            ),
            "wrong",
        ),
        (
            "2.4",
            from_source(
                solutions.Dual,
                "return -self + other",
                "return -self + other * (type(other) is not int)",
            ),
            "wrong",
        ),
        ("11.2", ["dy/db = -y/(3y²+a)", "dy/da = 1/(3y²+a)"], "wrong"),
        ("11.2", ["dy/db = 1/(3y²+a)", "dy/da = -y/(3y²+a)"], "correct"),
        ("11.2", r"\frac{\partial y}{\partial b} = 1/(3y²+a), ∂y/∂a = -y/(3y²+a)", "correct"),
        ("9.1", ["u_bar = 1+2xy", "y_bar = y+2xy²", "x_bar = x+2x²y"], "wrong"),
        ("9.1", ["u_bar = 1+2xy", "y_bar = x+2x²y", "x_bar = y+2xy²"], "correct"),
        ("12.5", ["AD = 1", "true = 0"], "wrong"),
        ("6.5", lambda x, y: [[y, x, 1], [np.cos(y), 0, 2 * y]], "wrong"),
        ("1.2", "2√u for h = √u", "correct"),
        ("1.2", "2*sqrt(u) = 2.98e-8", "correct"),
        ("11.4", "√n for k = 2√n", "wrong"),
        ("8.4", "n(n+1)/2 ≈ n²/2", "correct"),
        ("1.1", "h^2 → 0 as h → 0", "correct"),
        ("3.3", "2x - ½x² - 1½", "correct"),
        ("6.3", "sin 1/x", "unreadable"),
        ("2.1", lambda a, b, δa, δb: (a / b, (δa * b - a * δb) / b**2), "correct"),
        ("2.1", lambda a, b, delta_a, delta_b: (a / b, (delta_a - a * delta_b / b) / b), "correct"),
        ("12.1", "(xe^x - e^x + 1)/x^2", "wrong"),
        ("6.5", [["y", "x", "1"], ["cos y", "0", "2y"]], "wrong"),
        ("6.5", "[[y, x, 1], [cos y, 0, 2y]]", "wrong"),
        ("6.5", "y, x; 1, cos(y); 0, 2y", "correct"),
        ("6.5", "[(y), (x), 1, cos y, 0, 2y]", "correct"),
        ("1.2", "2*sqrt(u) at h = sqrt(u)", "correct"),
        ("1.2", r"2\sqrt{u} \approx 2\cdot 10^{-8}", "correct"),
        ("1.2", "E ≈ 2√u", "correct"),
        ("11.4", "3n, k = 2sqrt(n)", "unreadable"),
        ("11.5", "3y3 = (x1y2 + 2x2y1 + 3x3y0)/3", "unreadable"),
        ("11.5", "y0(x3 + x1 x2 + x1^3/6)", "correct"),
        ("11.2", ["-y^2/(2y^3 + b)", "y/(2y^3 + b)"], "correct"),
        ("12.5", "f'(0) = 1, AD = 0", "correct"),
        ("6.2", "n choose 2", "correct"),
        ("4.1", guarded_step, "correct"),
        ("4.1", lambda x: x - (x**2 - 2) / hd.derivative(lambda t: t**2 - 2, x), "correct"),
        ("4.1", lambda x: x if abs(x) < 1e-12 else guarded_step(x), "wrong"),
        ("2.1", lambda a, b, da, db: (a / b, (da * b - a * db) / b**2), "correct"),
    ],
)
def test_answers_that_are_easily_misjudged(number, answer, status):
    feedback = EXERCISES[number].check(answer)
    assert feedback.status == status, feedback


def test_an_engine_with_a_global_tape_is_proved_and_left_as_it_was():
    tape = []

    class Taped(solutions.Node):
        def __init__(self, *args):
            super().__init__(*args)
            tape.append(self)

        def backward(self):
            self.grad = 1
            for node in reversed(tape):
                for parent, pull in node.parents:
                    parent.grad = parent.grad + pull(node.grad)

    assert EXERCISES["9.2"].check(Taped)
    assert not tape


@pytest.mark.parametrize("last", ["...", "2x +", "0"])
def test_one_bad_entry_spoils_no_other(last):
    assert Exercise.formula(["x", "x^2", "x^3"], points=3).check(["x", "x²", last]).points == 2


def test_a_variant_does_not_depend_on_the_order_of_a_set():
    assert teaching.variant(1, f={"b", "c", "a"}) == teaching.variant(1, f=["a", "b", "c"])
