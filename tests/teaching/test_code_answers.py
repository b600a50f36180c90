"""Students' code: guards, the order of parameters, and state that outlives a sweep."""

import math
import textwrap

import numpy as np
import pytest

import hdsym as hd
from hdsym.teaching import EXERCISES, Exercise, solutions
from hdsym.teaching.libraries import GRAPHS, OPERATORS
from hdsym.teaching.working import source_of


def with_methods(kind, methods, before=""):
    """A model class as a student's own, with these methods in place of the model's."""
    names = {"np": np, "Node": solutions.Node, "__name__": "__main__"}
    methods = textwrap.indent(textwrap.dedent(methods), "    ")
    exec(f"{before}\n{source_of(kind)}\n{methods}", names)
    return names[kind.__name__]


@pytest.mark.parametrize(
    ("kind", "part"), [(solutions.Dual, "x"), (solutions.HyperDual, "x"), (solutions.Value, "data")]
)
def test_a_guard_may_refuse_a_tiny_constant(kind, part):
    guarded = f"""
        def __truediv__(self, other):
            if abs(other.{part} if isinstance(other, {kind.__name__}) else other) < 1e-12:
                raise ZeroDivisionError
            return self * other**-1
    """
    programs = {name: OPERATORS[name] for name in ("a / b", "a / c")}
    if kind is solutions.Value:
        exercise = Exercise.engine(programs=programs)
    else:
        exercise = Exercise.number_class(
            programs=programs, parts=2 if kind is solutions.Dual else 4
        )
    assert exercise.check(with_methods(kind, guarded), raises=True)


ADDING = "def __iadd__(self, other):\n    self.x += other.x\n{}    return self"
POWER = "def __pow__(self, n): return Dual(self.x**n, {} * self.x ** (n - 1) * self.dx)"
BY_TYPE = """
    def __mul__(self, other):
        if type(other) in (int, float):
            return Dual(self.x * other, {})
        return Dual(self.x * other.x, self.dx * other.x + self.x * other.dx)
"""


@pytest.mark.parametrize(
    ("methods", "status"),
    [
        (ADDING.format(""), "wrong"),
        (ADDING.format("    self.dx += other.dx\n"), "correct"),
        (POWER.format("(abs(n) if n % 2 == 0 else n)"), "wrong"),
        (POWER.format("(abs(n) if n % 1 else n)"), "wrong"),
        (BY_TYPE.format("self.dx * other"), "correct"),
        (BY_TYPE.format("self.dx"), "wrong"),
    ],
)
def test_number_classes(methods, status):
    feedback = EXERCISES["2.4"].check(with_methods(solutions.Dual, methods))
    assert feedback.status == status, feedback


SWEEP = """
def backward(self{parameters}):
    {first}
    def visit(node):
        if node not in seen:
            seen.add(node)
            for parent, _ in node.parents:
                visit(parent)
            tape.append(node)
    visit(self)
    self.grad = 1
    for node in reversed(tape):
        for parent, pull in node.parents:
            parent.grad = parent.grad + pull(node.grad)
        {then}
"""
MARKING = (
    SWEEP.format(parameters="", first="tape = []", then="pass")
    .replace("node not in seen", "not getattr(node, 'visited', False)")
    .replace("seen.add(node)", "node.visited = True")
)
RECURSIVE = """
def backward(self, g=1):
    self.grad += g
    for parent, pull in self.parents:
        parent.backward(pull(g))
"""
TAPED = """
def __init__(self, data, parents=()):
    self.data, self.parents, self.grad = data, parents, 0
    TAPE.append(self)
def backward(self):
    self.grad = 1
    for node in reversed(TAPE):
        for parent, pull in node.parents:
            parent.grad = parent.grad + pull(node.grad)
"""


@pytest.mark.parametrize(
    ("methods", "status"),
    [
        (SWEEP.format(parameters=", tape=[], seen=set()", first="", then=""), "wrong"),
        (SWEEP.format(parameters=", seen=set()", first="tape = []", then=""), "wrong"),
        (SWEEP.format(parameters="", first="tape, seen = TAPE, set()", then=""), "wrong"),
        (
            SWEEP.format(parameters="", first="tape, seen = [], set()", then="node.parents = ()"),
            "correct",
        ),
        (
            SWEEP.format(parameters="", first="TAPE.clear(); tape, seen = TAPE, set()", then=""),
            "correct",
        ),
        (MARKING, "wrong"),
        (MARKING + "        node.visited = False", "correct"),
        (MARKING + "        node.parents = ()", "correct"),
        (RECURSIVE, "correct"),
        (RECURSIVE.replace("pull(g)", "pull(self.grad)"), "wrong"),
        (TAPED, "correct"),
        (TAPED + "    TAPE.clear()", "correct"),
    ],
)
def test_a_second_sweep(methods, status):
    feedback = EXERCISES["9.2"].check(with_methods(solutions.Node, methods, "TAPE = []"))
    assert feedback.status == status, feedback


def test_an_attribute_is_not_the_driver_of_the_same_name():
    exercise = Exercise.engine(programs={"a * b": GRAPHS["a * b"]}, refuse_drivers=True)
    for line, status in ("self.trace = []", "correct"), ("self.trace = trace", "wrong"):
        methods = f"def lift(self, other):\n    {line}\n    return other"
        engine = with_methods(solutions.Node, methods, "from hdsym import trace")
        assert exercise.check(engine).status == status


def refusing(test, rule):
    def guarded(g, *xs):
        if test(xs[0]):
            raise ValueError("not allowed")
        return rule(g, *xs)

    return guarded


def is_singular(a):
    return abs(np.linalg.det(a)) < 1e-12


@pytest.mark.parametrize(
    ("number", "answer", "status"),
    [
        ("11.1", refusing(is_singular, solutions.solve_vjp), "correct"),
        ("12.2", refusing(is_singular, solutions.inverse_vjp), "correct"),
        ("12.2", refusing(is_singular, lambda g, a: solutions.inverse_vjp(g, a.T)), "wrong"),
        ("12.2", refusing(lambda a: np.linalg.det(a) < 1e-12, solutions.inverse_vjp), "wrong"),
        ("10.2", lambda x, b, g: (g, g.sum(0)), "correct"),
        ("10.3", lambda x, w, g: (g @ w.T, x.T @ g), "correct"),
        ("10.3", lambda A, B, G: (G @ B.T, A.T @ G), "correct"),
        ("10.3", lambda x, w, g: (g @ w.T, -x.T @ g), "wrong"),
        ("10.3", lambda x, w, dout: (dout @ w.T, x.T @ dout), "unreadable"),
        ("10.3", lambda g, b, a: (g @ a.T, b.T @ g), "unreadable"),
        ("10.3", lambda g, b, a: (g @ b.T, a.T @ g), "unreadable"),
        ("10.3", lambda g, B, A: (g @ B.T, A.T @ g), "unreadable"),
        ("10.3", lambda a, b, c: (a @ c.T, b.T @ a), "unreadable"),
        ("5.1", lambda f_2, f_1, g_1, g_2: f_2 * g_1**2 + f_1 * g_2, "correct"),
        ("5.1", lambda fpp, fp, gp, gpp: fpp * gp**2 + fp * gpp, "unreadable"),
        ("5.1", lambda fpp, fp, gp, gpp: fpp * gp + fp * gpp, "wrong"),
        ("6.2", lambda n: math.comb(n, 2), "correct"),
        ("6.2", lambda n: math.comb(n + 1, 2), "wrong"),
        ("6.2", lambda n: int(n * (n - 1) / 2), "correct"),
        ("6.2", lambda n: int(n / 2) * (n - 1), "wrong"),
        ("5.1", lambda g1, p, q, r: p * g1**2 + q * r, "unreadable"),
        ("2.1", lambda x1, x2, d1, d2: (x1 / x2, (d1 * x2 - x1 * d2) / x2**2), "correct"),
        ("2.1", lambda x1, x2, d1, d2: (x1 / x2, (d1 * x2 + x1 * d2) / x2**2), "wrong"),
        ("2.1", lambda a_v, b_v, a_d, b_d: (a_v / b_v, (a_d - a_v * b_d / b_v) / b_v), "correct"),
        ("3.2", lambda a, b, *d: solutions.multiply((a, *d[:3]), (b, *d[3:])), "correct"),
        ("3.2", lambda a, b, *d: solutions.multiply((a, *d[::2]), (b, *d[1::2])), "correct"),
    ],
)
def test_guards_and_parameters(number, answer, status):
    feedback = EXERCISES[number].check(answer)
    assert feedback.status == status, feedback


def test_a_rule_is_tried_only_where_it_is_claimed():
    rule = refusing(lambda x: np.any(x <= 1), lambda g, x: g / np.sqrt(x * x - 1))
    assert Exercise.vjp(np.arccosh, [(2,)], where=lambda x: x > 1).check(rule, raises=True)
    assert Exercise.vjp(np.arccosh, [("n",)], where=lambda x: x > 1).check(rule).status != "wrong"


@pytest.mark.parametrize(
    "slope", ["(self.data > 0).astype(float)", "1 if self.data > 0 else self.data.clip(0)"]
)
def test_code_must_run_on_python_floats(slope):
    relu = f"def relu(self): return self.step(np.maximum(self.data, 0), {slope})"
    exercise = Exercise.engine(programs={}, methods="relu")
    feedback = exercise.check(with_methods(solutions.Value, relu))
    assert feedback.status == "unreadable" and "AttributeError" in feedback.message


def test_a_function_for_sympy_is_a_formula_but_no_program():
    def step(x):
        return x - (x**2 - 2) / (x**2 - 2).diff(x)

    assert EXERCISES["4.1"].check(step).status == "unreadable"
    assert Exercise.formula("x/2 + 1/x").check(step, raises=True)


@pytest.mark.parametrize(("exp", "status"), [(math.exp, "wrong"), (np.exp, "correct")])
def test_a_late_guard_is_right_only_if_it_is_reached(exp, status):
    def slope(x):
        d = (x * exp(x) - exp(x) + 1) / x**2
        return 0.5 if x == 0 else d

    assert (feedback := EXERCISES["12.1"].check(slope)).status == status, feedback


@pytest.mark.parametrize(
    ("is_zero", "status"),
    [
        (lambda x: math.isclose(x, 0), "correct"),
        (lambda x: math.isclose(x, 0, abs_tol=1e-9), "wrong"),
        (lambda x: np.isclose(x, 0), "wrong"),
    ],
)
def test_a_guard_by_closeness_is_right_only_if_it_is_exact(is_zero, status):
    feedback = EXERCISES["12.1"].check(lambda x: 0.5 if is_zero(x) else solutions.guarded_slope(x))
    assert feedback.status == status, feedback


@pytest.mark.parametrize(
    ("exp", "at_zero", "status"),
    [(math.exp, 0.5, "correct"), (math.exp, 1, "wrong"), (np.exp, 0.5, "wrong")],
)
def test_a_guard_by_an_exception_is_right_only_if_one_is_raised(exp, at_zero, status):
    def slope(x):
        try:
            return (x * exp(x) - exp(x) + 1) / x**2
        except ZeroDivisionError:
            return at_zero

    assert (feedback := EXERCISES["12.1"].check(slope)).status == status, feedback


def test_rounding_at_a_needed_point_is_no_mistake():
    def slope(x):
        try:
            return math.cos(x) * x / x
        except ZeroDivisionError:
            return 1

    assert Exercise.derivative("sin(x)", needed_at=[0, 1]).check(slope, raises=True)


@pytest.mark.parametrize(
    ("key", "status"), [("id(node)", "correct"), ("id(node.data)", "wrong"), ("node.data", "wrong")]
)
def test_nodes_with_equal_values_are_different_nodes(key, status):
    sweep = SWEEP.format(parameters="", first="tape, seen = [], set()", then="")
    sweep = sweep.replace("node not in", f"{key} not in").replace("add(node)", f"add({key})")
    feedback = EXERCISES["9.2"].check(with_methods(solutions.Node, sweep))
    assert feedback.status == status, feedback


@pytest.mark.parametrize(
    ("new", "status"),
    [
        (lambda n: np.eye(n), "correct"),
        (lambda n: np.full((n, n), np.nan), "correct"),
        (lambda n: np.empty_like(np.eye(n)), "correct"),
        (lambda n: np.array([[0.0] * n] * n), "correct"),
        (lambda n: np.full((n, n), 0), "wrong"),
    ],
)
def test_a_hessian_may_start_from_any_array_of_floats(new, status):
    def my_hessian(f, x):
        x, e, h = np.asarray(x, dtype=float), np.eye(len(x)), new(len(x))
        for j, k in np.ndindex(h.shape):
            h[j, k] = f(hd.HyperDual(x, e[j], e[k], 0)).ddx
        return h

    assert (feedback := EXERCISES["6.4"].check(my_hessian)).status == status, feedback


def test_a_gap_at_the_kink_of_a_step_is_named():
    def masked(g, x):
        r = np.linalg.norm(x)
        return (r > 1) * (g / r - x * (g @ x) / r**3) + (r <= 1) * g

    assert "such as x = [0, 0]" in EXERCISES["12.3"].check(masked, raises=True).message
    assert EXERCISES["12.3"].check(solutions.clip_vjp).message == "proved."


def test_an_accepted_rule_takes_its_arguments_in_the_order_of_the_question():
    rule = EXERCISES["10.2"].accepted(lambda x, bias, g: (g, g.sum(0)))
    assert rule(np.ones((2, 1)), np.zeros((2, 1)), np.zeros(1))[1] == 2
    assert EXERCISES["10.2"].accepted(solutions.bias_vjp) is solutions.bias_vjp


def test_a_hessian_has_rows():
    feedback = EXERCISES["6.4"].check(lambda f, x: list(solutions.my_hessian(f, x).flat))
    assert feedback.status == "wrong" and "(2, 2)" in feedback.message


def test_a_proof_names_the_points_that_it_leaves_out():
    exercise = Exercise.engine(programs={name: OPERATORS[name] for name in ("a * b", "a ** 2")})
    power = "def __pow__(self, n): return self.step(self.data**n, n * self.data**n / self.data)"
    feedback = exercise.check(with_methods(solutions.Value, power), raises=True)
    assert "a ** 2" in feedback.message and "a = 0" in feedback.message
    assert exercise.check(solutions.Value).message == "proved."


def test_a_loop_over_rows_is_proved_at_small_sizes():
    feedback = EXERCISES["10.2"].check(lambda g, x, bias: (g, sum(row for row in g)))
    assert feedback.status == "undecided" and "m = 2, n = 2" in feedback.message


def test_a_sweep_that_only_calls_its_own_helper_is_no_stub():
    class Mine(solutions.Node):
        def backward(self):
            def push(node, g):
                node.grad += g
                for parent, pull in node.parents:
                    push(parent, pull(g))

            push(self, 1)

    assert EXERCISES["9.2"].check(Mine).status == "correct"


def test_a_reciprocal_of_its_own_is_checked():
    class Mine(solutions.Dual):
        def __pow__(self, n):
            return Mine(1 / self.x, -1 / self.x**2) if n == -1 else super().__pow__(n)

    assert "a ** -1" in str(EXERCISES["2.4"].check(Mine))


def test_the_pole_of_an_array_rule_is_named():
    feedback = EXERCISES["12.4"].check(lambda g, x, w: (g * w, (g * (x * w) / w).sum(0)))
    assert "except for points with w" in str(feedback)


@pytest.mark.parametrize("mirrors", [True, False])
def test_an_entry_that_is_never_written_is_no_zero(mirrors):
    def my_hessian(f, x):
        e, h = np.eye(len(x)), np.empty((len(x), len(x)))
        for j in range(len(x)):
            for k in range(j + 1):
                h[j, k] = f(hd.HyperDual(x, e[j], e[k], 0)).ddx
                if mirrors:
                    h[k, j] = h[j, k]
        return h if mirrors else h + h.T - np.diag(np.diag(h))

    assert bool(EXERCISES["6.4"].check(my_hessian)) == mirrors
