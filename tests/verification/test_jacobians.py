import numpy as np
import pytest
import sympy as sp

import hdsym as hd

r, t = sp.symbols("r t", real=True)
POLAR = sp.Matrix([r * sp.cos(t), r * sp.sin(t)])
JACOBIAN = [[sp.cos(t), -r * sp.sin(t)], [sp.sin(t), r * sp.cos(t)]]


def test_a_matrix_or_a_list_of_values():
    assert hd.verify(POLAR, sp.Matrix(JACOBIAN), variables=[r, t])
    assert hd.verify(list(POLAR), JACOBIAN, [sp.hessian(y, [r, t]) for y in POLAR])
    assert hd.verify(lambda t: [np.cos(t), np.sin(t)], lambda t: [-np.sin(t), np.cos(t)])


def test_a_transposed_jacobian():
    verdict = hd.verify(POLAR, sp.Matrix(JACOBIAN).T, variables=[r, t])
    assert [m.entry for m in verdict.mistakes] == ["jacobian[0,1]", "jacobian[1,0]"]
    assert (sp.sin(t) + r * sp.sin(t)).subs(verdict.counterexample) != 0
    assert "Refuted: the Jacobian" in str(verdict.explain()) and verdict.to_dict()["subject"]


def test_the_values_share_one_domain():
    assert hd.verify([sp.log(r), abs(r)], [1 / r, 1])
    assert hd.verify([r, abs(r)], [1, 1]).status == "refuted"


def test_a_jacobian_of_the_wrong_shape():
    with pytest.raises(ValueError, match="a row of 2 entries for each of the 3"):
        hd.verify([r, t, r * t], [[1, 0, t], [0, 1, r]], variables=[r, t])
