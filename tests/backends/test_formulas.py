"""Formulas in matrix symbols."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import gbn_sym as gs


@pytest.mark.parametrize("is_complex", [False, True])
def test_matrix_formulas_hold_in_other_dimensions(is_complex):
    def build(d, m):
        net = gs.Network(complex=is_complex)
        A = gs.Param("A", (d, d), complex=is_complex)
        net.add_node("x", d, noise=gs.Covariance("P", d))
        net.add_node("z", d, {"x": A @ A.H + A}, noise=0.5)
        net.add_node("y", m, {"z": gs.Param("C", (m, d)), "x": gs.Param("B", (m, d))}, gs.Covariance("R", m))
        return net

    rng, formulas = np.random.default_rng(0), build(2, 2).formulas()
    values = {"A": rng.random((3, 3)) * (1 + 1j if is_complex else 1), "P": np.diag([1.0, 2, 3]), "R": np.eye(4) + 0.1}
    values |= {"C": rng.random((4, 3)), "B": rng.random((4, 3))}

    def value(x):
        if isinstance(x, sympy.MatrixSymbol):
            return values[x.name]
        if isinstance(x, sympy.Identity):
            return np.eye({"d_x": 3, "d_y": 4}[x.rows.name])
        if x.is_Number:
            return float(x)
        if isinstance(x, sympy.BlockMatrix):
            return np.block([[value(cell) for cell in row] for row in x.blocks.tolist()])
        first, *rest = map(value, x.args)
        if x.is_Add or isinstance(x, sympy.MatAdd):
            return sum(rest, first)
        for factor in rest if x.is_Mul or isinstance(x, sympy.MatMul) else ():
            first = np.dot(first, factor)
        rules = {
            "Transpose": np.transpose,
            "Adjoint": lambda m: m.conj().T,
            "Determinant": np.linalg.det,
            "log": np.log,
        }
        if isinstance(x, sympy.MatPow):
            return np.linalg.matrix_power(first, int(rest[0]))
        return rules.get(type(x).__name__, lambda m: m)(first)

    law = build(3, 4).at(values)
    assert_allclose(value(formulas.cov("x", ["y", "z"])), law.cov("x", ["y", "z"]), atol=1e-9)
    assert_allclose(value(formulas.mutual_information("x", "y")), law.mutual_information("x", "y"))
    assert_allclose(value(formulas.effect("x", "y")), law.effect("x", "y"))
    assert "P" in sympy.latex(formulas.cov("y"))


def test_formulas_read_like_the_textbook():
    formulas = gs.models.chain(2).formulas()
    assert str(formulas.cov("x2")) in ("(1/10)*I + M_1*T*T.T*M_1.T", "M_1*T*T.T*M_1.T + (1/10)*I")
    assert [str(symbol) for symbol in formulas.legend] == ["M_1"]
