"""An information matrix is inverted block by block, and a large one is built in pieces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import gbn_sym as gs
from gbn_sym._core.backends.linalg import diagonal_blocks
from gbn_sym._numeric.likelihood.information import Factorisation, Information


def block_matrix(sizes, seed=0):
    rng = np.random.default_rng(seed)
    return block_diag(*(root @ root.T for root in (rng.normal(size=(size, 2 * size + 3)) for size in sizes)))


@pytest.mark.parametrize(
    ("sizes", "starts"), [([50, 45], [0, 50]), ([1] * 130, [0, 40, 80]), ([90, 5], [0]), ([10, 60, 50], [0, 70])]
)
def test_the_inverse_by_blocks_is_the_inverse(sizes, starts):
    matrix = block_matrix(sizes)
    assert [block.start for block in diagonal_blocks(matrix)] == starts
    found = Factorisation(Information(matrix, matrix.diagonal()))
    assert_allclose(found.inverse @ matrix, np.eye(len(matrix)), atol=1e-10)


def test_one_distant_entry_joins_all_the_blocks_between():
    matrix = block_matrix([50, 50, 50, 50])
    matrix[10, 140] = matrix[140, 10] = 1
    assert diagonal_blocks(matrix) == [slice(0, 150), slice(150, 200)]


def test_a_singular_block_lowers_the_rank():
    matrix = block_diag(block_matrix([50]), np.ones((45, 45)))
    assert Factorisation(Information(matrix, matrix.diagonal())).rank == 51


def test_the_information_of_many_loadings_has_its_closed_form():
    """For K = λ λ^T + diag(ψ), with W = K^-1 and w = W λ, the Slepian-Bangs formula gives these blocks."""
    rng, names = np.random.default_rng(0), [f"x{i}" for i in range(70)]
    loadings, noises = rng.uniform(0.5, 1.5, (2, len(names)))
    labels = [f"f=~{x}" for x in names] + [f"{x}~~{x}" for x in names]
    net = gs.parse_model("f =~ " + " + ".join(names), std_lv=True)
    fisher = gs.fisher(net, dict(zip(labels, [*loadings, *noises])))
    W = np.linalg.inv(np.outer(loadings, loadings) + np.diag(noises))
    w = W @ loadings
    expected = np.block([[W * (loadings @ w) + np.outer(w, w), W * w], [(W * w).T, W**2 / 2]])
    order = list(map(fisher.names.index, labels))
    assert_allclose(fisher.matrix[np.ix_(order, order)], expected, atol=1e-12)
