"""Array rules in NumPy. Each counterexample is replayed with central differences."""

import json

import numpy as np
import pytest
import scipy.optimize
import scipy.special
from numpy.linalg import cholesky, det, inv, norm, solve

import hdsym as hd
from hdsym.proof.clock import OutOfTime
from hdsym.verification.arrays import borders

ROWS, ROW, SQUARE = ("b", "n"), ("n",), ("n", "n")


def rows(x):
    return x.sum(-1, keepdims=True)


def softmax(x):
    e = np.exp(x - x.max(-1, keepdims=True))
    return e / rows(e)


def rms(x):
    return np.sqrt((x**2).mean(-1, keepdims=True) + 1e-6)


def undo_differences(g, x):
    d = np.zeros_like(x)
    d[1:] += g
    d[:-1] -= g
    return d


def safe_sinc(x):
    r2 = x @ x
    r = np.sqrt(np.where(r2 > 0, r2, 1))
    return np.where(r2 > 0, x * np.sin(r) / r, 0), r2, r


def safe_sinc_back(g, x):
    _, r2, r = safe_sinc(x)
    return np.where(r2 > 0, g * np.sin(r) / r + x * (g @ x) * (np.cos(r) - np.sin(r) / r) / r**2, 0)


# A function, its shapes, a right backward pass and a wrong one.
RULES = {
    "softmax": (
        softmax,
        [ROWS],
        lambda g, x: softmax(x) * (g - rows(g * softmax(x))),
        lambda g, x: g * softmax(x) * (1 - softmax(x)),
    ),
    "rms norm": (
        lambda x: x / rms(x),
        [ROWS],
        lambda g, x: g / rms(x) - x * rows(g * x) / x.shape[-1] / rms(x) ** 3,
        lambda g, x: g / rms(x) - x * rows(g * x) / 2 / rms(x) ** 3,
    ),
    "linear layer on sequences": (
        lambda x, w: x @ w,
        [("b", "t", "n"), ("n", "m")],
        lambda g, x, w: (g @ w.T, x.reshape(-1, len(w)).T @ g.reshape(-1, w.shape[1])),
        lambda g, x, w: (g @ w.T, x[0].T @ g[0]),
    ),
    "two outputs": (
        lambda x: (x.sum(), np.outer(x, x)),
        [ROW],
        lambda g, x: g[0] + (g[1] + g[1].T) @ x,
        lambda g, x: g[0] + 2 * g[1] @ x,
    ),
    "scalar argument": (
        lambda x, s: np.tanh(s * x),
        [ROW, ()],
        lambda g, x, s: (s * g / np.cosh(s * x) ** 2, (g * x / np.cosh(s * x) ** 2).sum()),
        lambda g, x, s: (s * g / np.cosh(s * x) ** 2, (g * x / np.cosh(s * x) ** 2).mean()),
    ),
    "differences": (np.diff, [ROW], undo_differences, lambda g, x: -undo_differences(g, x)),
    "roll": (
        lambda x: x * np.roll(x, 1),
        [ROW],
        lambda g, x: g * np.roll(x, 1) + np.roll(g * x, -1),
        lambda g, x: g * np.roll(x, 1) + np.roll(g * x, 1),
    ),
    "running product": (
        lambda x: np.cumprod(x),
        [ROW],
        lambda g, x: np.cumsum((g * np.cumprod(x))[::-1])[::-1] / x,
        lambda g, x: np.cumsum(g * np.cumprod(x)) / x,
    ),
    "solve": (
        solve,
        [SQUARE, ROW],
        lambda g, a, y: (-np.outer(solve(a.T, g), solve(a, y)), solve(a.T, g)),
        lambda g, a, y: (-np.outer(solve(a, g), solve(a, y)), solve(a, g)),
    ),
    "relu of a product": (
        lambda x, w: np.maximum(w @ x, 0),
        [ROW, ("m", "n")],
        lambda g, x, w: ((g * (w @ x > 0)) @ w, np.outer(g * (w @ x > 0), x)),
        lambda g, x, w: (g @ w, np.outer(g * (w @ x > 0), x)),
    ),
    "stable logistic loss": (
        lambda x, y: np.mean(np.maximum(x, 0) - x * y + np.log1p(np.exp(-abs(x)))),
        [ROW, ROW],
        lambda g, x, y: (g * (scipy.special.expit(x) - y) / len(x), -g * x / len(x)),
        lambda g, x, y: (g * (scipy.special.expit(x) - y), -g * x / len(x)),
    ),
    "normalize with a floor": (
        lambda x: x / np.maximum(norm(x), 0.5),
        [ROW],
        lambda g, x: np.where(norm(x) > 0.5, g / norm(x) - x * (g @ x) / norm(x) ** 3, 2 * g),
        lambda g, x: g / np.maximum(norm(x), 0.5),
    ),
}


def assert_separates(f, vjp, verdict):
    assert verdict.status == "refuted"
    point = dict(verdict.counterexample)
    g = point.pop("cotangent")
    xs = [np.array(x, float) for x in point.values()]
    several = isinstance(f(*xs), tuple)
    gs = [np.array(part, float) for part in (g if several else [g])]

    def weighted(k, step):
        ys = f(*(x + step * (j == k) if j == k else x for j, x in enumerate(xs)))
        return sum(np.sum(w * y) for w, y in zip(gs, ys if several else [ys], strict=True))

    claimed = vjp(tuple(gs) if several else gs[0], *xs)
    errors = []
    for k, given in enumerate(claimed if len(xs) > 1 else [claimed]):
        steps = 1e-6 * np.eye(xs[k].size).reshape(-1, *xs[k].shape)
        slopes = [(weighted(k, h) - weighted(k, -h)) / 2e-6 for h in steps]
        errors.append(np.max(abs(np.ravel(given) - slopes)))
    assert max(errors) > 1e-5


def fixed(shapes):
    return [tuple({"n": 3}.get(n, 2) for n in shape) for shape in shapes]


@pytest.mark.parametrize("sizes", [list, fixed])
@pytest.mark.parametrize(("f", "shapes", "right", "wrong"), RULES.values(), ids=RULES)
def test_right_and_wrong(f, shapes, right, wrong, sizes):
    assert hd.verify_vjp(f, right, sizes(shapes))
    assert_separates(f, wrong, hd.verify_vjp(f, wrong, sizes(shapes)))


@pytest.mark.parametrize("shape", [ROW, (3,)])
def test_a_guard_that_is_wrong_only_at_the_origin(shape):
    verdict = hd.verify_vjp(lambda x: safe_sinc(x)[0], safe_sinc_back, [shape])
    assert_separates(lambda x: safe_sinc(x)[0], safe_sinc_back, verdict)
    assert not any(verdict.counterexample["x"])


@pytest.mark.parametrize("shape", [ROWS, (2, 3)])
@pytest.mark.parametrize(
    "error",
    [
        lambda x: x == 12345.678,
        lambda x: abs(x - 1e6) < 1e-3,
        lambda x: rows(x) == 1234,
        lambda x: rows(x * x) > 1e30,
    ],
)
def test_a_rule_that_is_wrong_on_a_small_set_is_never_proved(error, shape):
    assert not hd.verify_vjp(np.sin, lambda g, x: g * np.cos(x) + error(x), [shape], timeout=3)


@pytest.mark.parametrize(
    "vjp",
    [
        lambda g, x: g * (2 if len(x) < 50 else 3),
        lambda g, x: g * (2 if x.size != 17 else 3),
        lambda g, x: g * (2 + (len(x) - 1) * (len(x) - 2) * (len(x) - 3) * (len(x) - 4)),
        lambda g, x: g * (2 + sum(k > 50 for k in range(len(x)))),
        lambda g, x: 2 * g + x[50:].sum(),
        lambda g, x: 2 * g + np.roll(g, 12) - g,
    ],
)
def test_proofs_at_small_sizes_do_not_add_up(vjp):
    verdict = hd.verify_vjp(lambda x: 2 * x, vjp, [ROW])
    assert verdict.status == "undecided" and {"n": 2} in verdict.sizes


def test_gradient_jacobian_and_hessian():
    s = scipy.special.softmax
    assert hd.verify(
        scipy.special.logsumexp, s, lambda x: np.diag(s(x)) - np.outer(s(x), s(x)), shapes=[ROW]
    )
    assert hd.verify(
        lambda x: x * x.sum(), lambda x: np.eye(len(x)) * x.sum() + x[:, None], shapes=[ROW]
    )
    wrong = hd.verify(lambda x: x * x.sum(), lambda x: np.eye(len(x)) * x.sum() + x, shapes=[ROW])
    assert wrong.status == "refuted" and list(wrong.counterexample) == ["x"]


def test_scipys_rosenbrock():
    o = scipy.optimize
    assert hd.verify(o.rosen, o.rosen_der, o.rosen_hess, shapes=[(5,)])
    assert (
        hd.verify(o.rosen, o.rosen_der, lambda x: o.rosen_hess(x[::-1]), shapes=[(5,)]).status
        == "refuted"
    )


def test_forward_mode():
    assert hd.verify_jvp(inv, lambda t, a: -inv(a) @ t @ inv(a), [SQUARE])
    assert hd.verify_jvp(np.matmul, lambda t, a, c: t[0] @ c + a @ t[1], [ROWS, ROW])
    wrong = hd.verify_jvp(lambda a: a @ a, lambda t, a: 2 * a @ t, [SQUARE]).counterexample
    a, t = np.array(wrong["a"], float), np.array(wrong["tangent"], float)
    assert not np.allclose(a @ t, t @ a)


def test_cholesky_is_proved_only_at_given_shapes():
    def f(a):
        return cholesky((a + a.T) / 2)

    def jvp(t, a):
        p = inv(f(a)) @ (t + t.T) / 2 @ inv(f(a)).T
        return f(a) @ (np.tril(p) - np.diag(np.diag(p)) / 2)

    assert hd.verify_jvp(f, jvp, [(2, 2)])
    assert {"n": 2} in hd.verify_jvp(f, jvp, [SQUARE]).sizes


def test_sorting_and_masks_at_given_shapes():
    def unsort(g, x):
        d = np.empty_like(x)
        d[np.argsort(x)] = g
        return d

    assert hd.verify_vjp(lambda x: np.sort(x), unsort, [(3,)])
    wrong = lambda g, x: g[np.argsort(x)]  # noqa: E731
    assert_separates(np.sort, wrong, hd.verify_vjp(lambda x: np.sort(x), wrong, [(3,)]))


def test_where():
    f, vjp = lambda x: abs(x).sum(), lambda g, x: g + 0 * x
    assert hd.verify_vjp(f, vjp, [ROW], where=lambda x: x > 0)
    assert_separates(f, vjp, hd.verify_vjp(f, vjp, [ROW], where=lambda x: x > -1))


@pytest.mark.parametrize(
    ("f", "vjp", "shapes", "words"),
    [
        (lambda x: x.T, lambda g, x: g, [(2, 3)], "transpose is missing"),
        (np.add, lambda g, x, c: (g, g), [(2, 3), (3,)], "not summed"),
        (np.add, lambda g, x, c: (g, g.sum(1)), [(2, 3), (3,)], "wrong axis"),
        (np.add, lambda g, x, c: (g, g.sum(1)), [(3, 3), (3,)], "wrong axis"),
        (inv, lambda g, a: -inv(a) @ g @ inv(a), [SQUARE], "symmetric"),
        (lambda x: x / norm(x), lambda g, x: g / norm(x), [ROW], "held constant"),
        (softmax, RULES["softmax"][3], [ROWS], "only the diagonal"),
        (np.sin, lambda g, x: -g * np.cos(x), [ROW], "sign"),
    ],
)
def test_the_usual_slips_are_named(f, vjp, shapes, words):
    assert words in hd.verify_vjp(f, vjp, shapes).mistakes[0].diagnosis


@pytest.mark.parametrize("shape", [SQUARE, (2, 2)])
def test_a_proof_says_where_the_rule_has_no_value(shape):
    assert "no value" in hd.verify_vjp(np.prod, lambda g, x: g * x.prod() / x, [shape]).excluded[0]
    assert "no value" in hd.verify_vjp(det, lambda g, a: g * det(a) * inv(a).T, [shape]).excluded[0]


def test_large_shapes_are_turned_away():
    assert "smaller shapes" in hd.verify_vjp(np.sin, np.multiply, [(64, 512)]).leftover[0]


@pytest.mark.parametrize("shapes", [(3,), [3], [(0,)], [("a b",)], [(2.5,)], [], "n"])
def test_bad_shapes(shapes):
    with pytest.raises((TypeError, ValueError), match="shapes|size"):
        hd.verify_vjp(np.sin, np.multiply, shapes)


def test_a_counterexample_as_data():
    verdict = hd.verify_vjp(softmax, RULES["softmax"][3], [(1, 2)])
    data = json.loads(json.dumps(verdict.to_dict()))["counterexample"]
    assert np.shape(data["x"]) == np.shape(data["cotangent"]) == (1, 2)


@pytest.mark.parametrize("shape", [ROW, (3,), (2, 3)])
def test_a_where_on_a_slice_holds_only_there(shape):
    verdict = hd.verify_vjp(np.abs, lambda g, x: g, [shape], where=lambda x: x[..., :-1] > 0)
    assert_separates(np.abs, lambda g, x: g, verdict)


def truncated(g, x):
    mask = np.where(x > 0, 1, 0)
    mask[x < 0] = 0.25
    return g * mask


def without_late_diagonal(a):
    a = a.copy()
    np.einsum("ii->i", a)[4:] = 0
    return a


def hides_a_branch(g, x):
    try:
        return g * (2 if int(x.shape[0]) < 9 else 3)
    except:  # noqa: E722
        return g * 2


@pytest.mark.parametrize(
    ("f", "vjp", "shape"),
    [
        (lambda x: np.where(x > 0, x, x / 4), truncated, (2, 3)),
        (
            lambda x: np.where(x > 99, 2 * x, 0),
            lambda g, x: g * ((x > 99) * (x > 99) + (x > 99)),
            (2, 3),
        ),
        (lambda x: x * np.sum(x > 99), lambda g, x: g * ((x > 99) @ (x > 99)), (6,)),
        (without_late_diagonal, lambda g, a: g, SQUARE),
        (without_late_diagonal, lambda g, a: g, (5, 5)),
        (lambda x: 2 * x, hides_a_branch, ROW),
        (lambda x: 2 * x, lambda g, x: g * (2 + (isinstance(len(x), int) and len(x) > 9)), ROW),
    ],
)
def test_what_numpy_does_otherwise_is_not_proved(f, vjp, shape):
    assert not hd.verify_vjp(f, vjp, [shape], timeout=5)


@pytest.mark.parametrize("shape", [ROWS, (2, 3)])
@pytest.mark.parametrize(
    ("f", "vjp"),
    [
        (lambda x: np.where(abs(x) <= 1, x * x / 2, abs(x) - 0.5), lambda g, x: g * x.clip(-1, 1)),
        (lambda x: np.clip(x, -1, 1), lambda g, x: g * (abs(x) < 1).astype(int)),
        (
            lambda x: np.log(x.clip(0.25, 4)),
            lambda g, x: g / x.clip(0.25, 4) * (x > 0.25) * (x < 4),
        ),
        (lambda x: x.max(), lambda g, x: g * (x == x.max())),
        (lambda x: 1 / x.std(), lambda g, x: -g * (x - x.mean()) / x.size / x.std() ** 3),
        (lambda x: np.tensordot(x, x), lambda g, x: 2 * g * x),
    ],
)
def test_clips_and_whole_arrays(f, vjp, shape):
    assert hd.verify_vjp(f, vjp, [shape], timeout=60)
    assert hd.verify_vjp(f, lambda g, x: vjp(g, x) + g.sum() * (x > 2), [shape]).status == "refuted"


def test_a_where_or_a_result_that_is_of_no_use():
    assert hd.verify_vjp(np.sin, np.multiply, [ROW], where=lambda x: x[3] > 0).status == "refuted"
    assert "returns nothing" in hd.verify_vjp(lambda x: (), np.multiply, [(2,)]).leftover[0]
    assert "smaller shapes" in hd.verify_vjp(np.sin, np.multiply, [("n", 768)]).leftover[0]


def test_what_a_triangle_discards_is_still_in_the_domain():
    def f(a):
        return np.tril(np.log(a)).sum() + abs(a).sum()

    assert not hd.verify_vjp(f, lambda g, a: g * (np.tril(1 / a) + 1), [SQUARE])


def clipped_if_an_array(x):
    return (np.clip(x, -50, 50) if isinstance(x, np.ndarray) else x) ** 2


def clipped_if_exactly_an_array(x):
    return (np.clip(x, -50, 50) if type(x) is np.ndarray else x) ** 2


def capped_if_a_scalar(x):
    s = x.sum()
    return x**2 if not np.isscalar(s) or s < 50 else 0 * x


def with_a_fallback(x):
    try:
        with np.errstate(invalid="raise"):
            return np.sqrt(x + 50) * 0 + x**2
    except FloatingPointError:
        return -x


@pytest.mark.parametrize(
    "f", [clipped_if_an_array, clipped_if_exactly_an_array, capped_if_a_scalar, with_a_fallback]
)
@pytest.mark.parametrize("shape", [("n",), (2,)])
def test_a_branch_that_no_trace_would_take_withholds_the_proof(f, shape):
    assert hd.verify_vjp(f, lambda g, x: 2 * g * x, [shape]).status == "undecided"


def test_a_type_test_that_changes_nothing_is_no_obstacle():
    def f(x):
        return (x if isinstance(x, np.ndarray) else np.asarray(x)) ** 2

    assert hd.verify_vjp(f, lambda g, x: 2 * g * x, [("n",)])


def guarded_quotient(g, x):
    slopes = g * x.prod() / x
    return np.where(np.isnan(slopes), 0, slopes)


def through_a_scalar_view(g, x):
    slopes = g.copy()
    if x @ x > 1e4:
        first = slopes[..., 0]
        first *= 2
    return slopes


class Clipping:
    def forward(self, x):
        self.scale = 0.5 if x @ x > 1e4 else 1
        return x * x

    def backward(self, g, x):
        return 2 * g * x * self.scale


LAYER = Clipping()


@pytest.mark.parametrize("shape", [("n",), (3,)])
@pytest.mark.parametrize(
    "f, vjp",
    [
        (np.prod, guarded_quotient),
        (np.prod, lambda g, x: np.where(x / x > 0, g * x.prod() / x, 0)),
        (lambda x: x * 1, through_a_scalar_view),
        (LAYER.forward, LAYER.backward),
    ],
)
def test_a_rule_that_is_wrong_in_a_hidden_place_is_not_proved(f, vjp, shape):
    assert not hd.verify_vjp(lambda x: f(x), vjp, [shape], timeout=3)


@pytest.mark.parametrize(
    "f, vjp",
    [
        (lambda x: x * 1, lambda g, x: g * {"(8,)": 2}.get(str(x.shape), 1)),
        (lambda x: x * 2.0 ** len(x), lambda g, x: g * 2 ** np.ones(x.shape, int).sum()),
    ],
)
def test_a_rule_that_is_wrong_at_a_large_size_is_not_proved(f, vjp):
    assert hd.verify_vjp(f, vjp, [("n",)], timeout=3).status == "undecided"


def test_a_thin_part_of_the_region_counts():
    def vjp(g, x, y):
        return g, g * (abs(x * (y + 50)) - x * (y + 50) + abs(y + 50))

    verdict = hd.verify_vjp(
        lambda x, y: x + (y + 50) ** 2 / 2,
        vjp,
        [("n",)] * 2,
        where=lambda x, y: (x >= 0, x * (y + 50) >= 0),
        timeout=3,
    )
    assert not verdict


def test_an_inverse_that_was_computed_in_floats_refutes_nothing():
    t = np.linspace(0, 1, 4)
    k = np.exp(-((t[:, None] - t) ** 2) / 8) + 1e-6 * np.eye(4)
    inverse = np.linalg.inv(k)
    for factor, status, seconds in ((1, "undecided", 2), (2, "refuted", 60)):
        verdict = hd.verify_vjp(
            lambda y: np.linalg.solve(k, y),
            lambda g, y, c=factor: c * inverse @ g,
            [(4,)],
            timeout=seconds,
        )
        assert verdict.status == status


def test_a_mistake_on_a_flat_border_is_found():
    def huber(a, x):
        r = abs(a @ x - 0.3)
        return np.where(r < 1.345, r**2 / 2, 1.345 * (r - 1.345 / 2)).sum()

    def vjp(g, a, x):
        r = a @ x - 0.3
        slope = g * ((abs(r) < 1.345) * r + (abs(r) > 1.345) * 1.345 * np.sign(r))
        return np.outer(slope, x), a.T @ slope

    assert hd.verify_vjp(huber, vjp, [("m", "n"), ("n",)], timeout=120).status == "refuted"


def test_a_search_on_the_borders_that_runs_out_of_time_is_noted(monkeypatch):
    def relu_rule():
        return hd.verify_vjp(lambda x: np.maximum(x, 0), lambda g, x: g * (x > 0), [("n",)])

    assert "ran out of time" not in str(relu_rule())

    def too_slow(read, example):
        raise OutOfTime

    monkeypatch.setattr(borders, "probes", too_slow)
    assert "ran out of time" in str(relu_rule())


def guarded_log(x):
    if np.any(x <= 0):
        raise ValueError("x must be positive")
    return np.log(x)


def square_if_positive(x):
    return x**2 if np.all(x > 0) else -x


@pytest.mark.parametrize(
    "f, vjp, is_right",
    [
        (guarded_log, lambda g, x: g / x, True),
        (guarded_log, lambda g, x: g / np.exp(guarded_log(x)), True),
        (guarded_log, lambda g, x: g / x + 0 * guarded_log(x - 1e-9), False),
        (np.log1p, lambda g, x: g / (1 + x) + 0 * guarded_log(x), False),
        (square_if_positive, lambda g, x: -g if np.any(x <= 0) else 2 * g * x, True),
        (square_if_positive, lambda g, x: 2 * g * x if np.any(x > 0) else -g, False),
        (square_if_positive, lambda g, x: 2 * g * x if np.all(x > 0) & (len(x) < 9) else -g, False),
        (square_if_positive, lambda g, x: 2 * g * x if len(x) == (x > 0).sum() < 9 else -g, False),
    ],
)
def test_all_and_any_for_every_size(f, vjp, is_right):
    assert bool(hd.verify_vjp(f, vjp, [("n",)])) == is_right


def test_pythons_sum_and_all_for_every_size():
    shapes = [("b", "n"), ("n",)]
    assert hd.verify_vjp(np.add, lambda g, x, c: (g, sum(g)), shapes)
    assert hd.verify_vjp(np.add, lambda g, x, c: (g, sum(g, 1)), shapes).status == "refuted"
    assert hd.verify_vjp(square_if_positive, lambda g, x: 2 * g * x if all(x > 0) else -g, [("n",)])
    assert "sum" not in globals()


def test_a_loop_over_a_named_axis_is_named():
    verdict = hd.verify_vjp(lambda x: x.sum(), lambda g, x: np.stack([g for _ in x]), [("n",)])
    assert "a loop over an axis" in verdict.leftover[0]


def test_a_matrix_that_was_computed_in_floats_is_named():
    a = np.random.default_rng(0).normal(size=(3, 3))
    q = a.T @ a
    verdict = hd.verify_vjp(lambda x: ((a @ x) ** 2).sum(), lambda g, x: 2 * g * q @ x, [(3,)])
    assert verdict.status == "undecided" and "rounding" in verdict.leftover[0]


def test_a_function_that_has_a_value_where_its_reading_has_none():
    class Swallowing:
        def __enter__(self):
            pass

        def __exit__(self, kind, *rest):
            return kind is np.linalg.LinAlgError

    def f(x):
        with Swallowing():
            return np.linalg.cholesky(x)
        return x * x

    assert not hd.verify_vjp(f, lambda g, x: g / 2 / np.sqrt(x), [(1, 1)])


def test_a_rounded_size_is_named():
    def vjp(g, x):
        return (g[:, None] + 0 * x) / (x.size // len(x))

    verdict = hd.verify_vjp(lambda x: x.mean(1), vjp, [("m", "n")])
    assert verdict.sizes and "floor has no normal form" in verdict.leftover[0]
