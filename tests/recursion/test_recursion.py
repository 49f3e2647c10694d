"""The recursion on complex blocks, against K = T Σ T^H with T = (I - A)^-1."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gbn_sym._core.recursion import Recursion

DIMS = [2, 1, 3, 2, 1, 2]
PARENTS = [[], [0], [0, 1], [], [2, 3], [1, 4]]
CORRELATED = [(1, 3), (0, 4)]
SPANS = [slice(end - dim, end) for dim, end in zip(DIMS, np.cumsum(DIMS))]
SIZE = sum(DIMS)
SUPPORTS = [[0], [3], [5], [1, 4], range(6)]


class Arrays:
    add, matmul, transpose, conj = map(staticmethod, (np.add, np.matmul, np.transpose, np.conj))


def draw(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def stacked(blocks):
    """Blocks by node as one matrix of two columns, with zeros for the nodes that are absent."""
    return np.vstack([blocks.get(j, np.zeros((dim, 2))) for j, dim in enumerate(DIMS)])


def weights_on(nodes):
    rng = np.random.default_rng(1)
    return {j: draw(rng, DIMS[j], 2) for j in nodes}


@pytest.fixture
def model():
    """A recursion, and its A, T and K as dense matrices."""
    rng = np.random.default_rng(0)
    A, noise = np.zeros((2, SIZE, SIZE), dtype=complex)
    for j, parents in enumerate(PARENTS):
        for i in parents:
            A[SPANS[j], SPANS[i]] = draw(rng, DIMS[j], DIMS[i])
    pairs = [(j, j) for j in range(len(DIMS))] + CORRELATED
    for j, k in pairs:
        noise[SPANS[j], SPANS[k]] = draw(rng, DIMS[j], DIMS[k])
    noise = noise + noise.conj().T + 10 * np.eye(SIZE)
    edges = [{i: A[SPANS[j], SPANS[i]] for i in parents} for j, parents in enumerate(PARENTS)]
    innovations = [{} for _ in DIMS]
    for j, k in pairs:
        innovations[j][k] = noise[SPANS[j], SPANS[k]]
        innovations[k][j] = noise[SPANS[k], SPANS[j]]
    T = np.linalg.inv(np.eye(SIZE) - A)
    return Recursion(Arrays(), edges, innovations), A, T, T @ noise @ T.conj().T


def test_every_block_of_k(model):
    recursion, _, _, K = model
    for j, k in np.ndindex(len(DIMS), len(DIMS)):
        block = recursion.covariance(j, k)
        assert_allclose(0 if block is None else block, K[SPANS[j], SPANS[k]], atol=1e-9)
    assert recursion.covariance(0, 3) is None


@pytest.mark.parametrize("nodes", SUPPORTS)
def test_inflow_is_a_row_of_a(model, nodes):
    recursion, A, _, _ = model
    weights = weights_on(nodes)
    for j, parents in enumerate(PARENTS):
        if weights.keys().isdisjoint(parents):
            assert recursion.parent_sum(j, weights) is None
        else:
            assert_allclose(recursion.parent_sum(j, weights), A[SPANS[j]] @ stacked(weights))


@pytest.mark.parametrize("nodes", SUPPORTS)
def test_propagate_is_t(model, nodes):
    recursion, _, T, _ = model
    weights = weights_on(nodes)
    assert_allclose(stacked(recursion.propagate(weights)), T @ stacked(weights), atol=1e-9)


@pytest.mark.parametrize("nodes", SUPPORTS)
def test_pull_back_is_the_adjoint_of_t(model, nodes):
    recursion, _, T, _ = model
    weights = weights_on(nodes)
    assert_allclose(stacked(recursion.pull_back(weights)), T.conj().T @ stacked(weights_on(nodes)), atol=1e-9)
    assert_allclose(stacked(weights), stacked(weights_on(nodes)))


@pytest.mark.parametrize("nodes", SUPPORTS)
def test_times_is_k(model, nodes):
    recursion, _, _, K = model
    weights = weights_on(nodes)
    assert_allclose(stacked(recursion.times(weights)), K @ stacked(weights), atol=1e-9)
