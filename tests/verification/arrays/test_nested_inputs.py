"""Arrays that reach a framework's function inside dicts and lists, and results that it drops."""

import pytest

import hdsym as hd

pytestmark = pytest.mark.frameworks


@pytest.mark.parametrize(("sign", "status"), [(1, "proved"), (-1, "refuted")])
def test_parameters_in_a_dict_are_differentiated(sign, status):
    import jax
    import jax.numpy as jnp

    mul = jax.custom_vjp(lambda w, x: w * x)
    mul.defvjp(lambda w, x: (w * x, (w, x)), lambda r, g: (sign * g * r[1], g * r[0]))
    inputs = {"w": jnp.ones(2), "n": 2}, jnp.ones(2)
    verdict = hd.verify_jax(lambda p, x: mul(p["w"], x) * p["n"], inputs=inputs)
    assert verdict.status == status
    assert verdict or set(verdict.counterexample) == {"p_w", "x", "cotangent"}


def test_tensors_in_a_list_are_differentiated():
    import torch

    w, x = (torch.ones(2, dtype=torch.float64, requires_grad=True) for _ in range(2))
    assert hd.verify_torch(lambda ws, x: ws[0] * x, inputs=([w], x))
    assert hd.verify_torch(lambda ws, x: ws[0].detach() * x, inputs=([w], x)).status == "refuted"


@pytest.mark.parametrize("options", [{}, {"shapes": [(2,)]}])
def test_a_result_that_is_left_out_is_named(options):
    verdict = hd.verify_torch(lambda x: (x * x, x.sin().detach()), **options)
    assert any("result 1" in line for line in verdict.assumptions)
