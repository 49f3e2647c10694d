"""Modification indices (Sörbom 1989): the score test of each path that is absent, fixed or tied to another.

Let g be the score of such a path at the estimate, and let h be its expected information less the part that the model's
own parameters account for. The index g² / h is chi-square on one degree of freedom if the model is right, and g / h is
the expected change of the path if it is freed.

References:
    Sörbom, D. (1989). Model modification. Psychometrika 54, 371-384.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from gbn_sym._core.errors import ModelError, require_dense
from gbn_sym._core.expressions.param import Covariance, Param
from gbn_sym._core.model.structure import Path, Structure, covariates, is_input, operators
from gbn_sym._numeric.likelihood.gaussian import precisions, score
from gbn_sym._numeric.likelihood.information import Factorisation, Information
from gbn_sym._numeric.parametrisation.covariance import dense

from .fitted_matrices import EDGE, NOISE, OFFSET, FittedMatrices

_SPANNED = 1e-9  # the share of a path's information below which the model's own parameters account for all of it


_SHARED = 1e-9  # a parameter is shared if its other paths have more than this share of its slopes, which is rounding


class ScoreTest(NamedTuple):
    """The modification index (`statistic`) and the expected `change` of one path."""

    name: str
    path: Path
    experiment: int
    statistic: float  # NaN where the path has no information of its own
    change: float
    is_tie: bool  # whether the path is there, but shares its parameter with another


def score_tests(all_matrices: Sequence[FittedMatrices], has_means: bool, held: np.ndarray) -> list[ScoreTest]:
    """The test of every path that could be freed. `held` marks the coordinates of θ that the boundary fixes."""
    if any(node.dim > 1 for matrices in all_matrices for node in matrices.structure.nodes.values()):
        raise ModelError("modification indices are for networks of scalar nodes")
    absent = [list(_candidates(matrices, has_means)) for matrices in all_matrices]
    uses = np.sum([abs(matrices.slopes).sum(axis=0) for matrices in all_matrices], axis=0)
    candidates = [own + _ties(matrices, uses) for matrices, own in zip(all_matrices, absent)]
    blocks = [
        _ScoreAndInformation(matrices, np.array([entry for _, entry in own], dtype=int).reshape(-1, 3))
        for matrices, own in zip(all_matrices, candidates)
    ]
    matrix = np.sum([matrices.model for matrices in blocks], axis=0) * np.outer(~held, ~held)
    inverse = Factorisation(Information(matrix, matrix.diagonal())).inverse
    tests = []
    for k, (matrices, own, own_block) in enumerate(zip(all_matrices, candidates, blocks)):
        unexplained = own_block.own - np.einsum("cq,cq->c", own_block.cross @ inverse, own_block.cross)
        change = own_block.score / np.where(unexplained > _SPANNED * own_block.own, unexplained, np.nan)
        for place, ((path, _), x, g) in enumerate(zip(own, change.tolist(), own_block.score.tolist())):
            tests.append(ScoreTest(matrices.with_group(path), path, k, x * g, x, place >= len(absent[k])))
    return tests


def _ties(matrices: FittedMatrices, uses: np.ndarray) -> list[tuple[Path, tuple[int, int, int]]]:
    """The paths that share a parameter with another path, each with its entry (kind, row, column).

    `uses` has, for each coordinate of θ, the sum of its absolute slopes in all the paths.
    """
    slopes = abs(dense(matrices.slopes))
    is_shared = ((slopes > 0) & (slopes < uses * (1 - _SHARED))).any(axis=1)
    return [
        (matrices.paths[e], (matrices.kinds[e], matrices.rows[e], matrices.columns[e]))
        for e in np.flatnonzero(is_shared)
    ]


def _candidates(matrices: FittedMatrices, has_means: bool) -> Iterator[tuple[Path, tuple[int, int, int]]]:
    """The absent and the fixed paths, each with its entry (kind, row, column).

    They are those that lavaan tests, except for paths that would close a cycle or correlate a node that has no noise.
    """
    structure, position = matrices.structure, matrices.layout.start
    nodes, stated, exogenous = structure.nodes, operators(structure), covariates(structure)
    latent = [name for name, node in nodes.items() if node.hidden]
    indicators = dict.fromkeys(child for (_, child), op in stated.items() if op == "=~" and not nodes[child].hidden)
    edges = [(parent, name) for name, node in nodes.items() for parent in node.parents]
    regressed = dict.fromkeys(name for edge in edges if stated.get(edge) != "=~" for name in edge)
    loadings = [(factor, name) for factor in latent for name in indicators]
    upstream = {name: structure.ancestors([name]) for name in nodes}
    for parent, child in dict.fromkeys([*edges, *loadings, *permutations(regressed, 2)]):
        edge = nodes[child].parents.get(parent)
        if not (edge and edge.params) and child not in upstream[parent] and not nodes[child].known:
            is_new_loading = not edge and nodes[parent].hidden and child in indicators
            path = (
                Path(parent, "=~", child) if is_new_loading else matrices.path(EDGE, position[child], position[parent])
            )
            yield path, (EDGE, position[child], position[parent])

    random = [name for name, node in nodes.items() if not node.known]
    for a, b in combinations([name for name in random if not nodes[name].noise.is_zero], 2):
        block = structure.correlations.get((a, b)) or structure.correlations.get((b, a))
        is_alike = nodes[a].hidden == nodes[b].hidden and (a in exogenous) == (b in exogenous)
        if not (block and block.params) and (block or is_alike or (a in regressed and b in regressed)):
            a, b = (b, a) if nodes[b].hidden > nodes[a].hidden else (a, b)
            yield Path(a, "~~", b), (NOISE, position[a], position[b])
    for name in random:
        if not nodes[name].noise.params:
            yield Path(name, "~~", name), (NOISE, position[name], position[name])
        if has_means and not ((offset := nodes[name].offset) and offset.params):
            yield Path(name, "~1", ""), (OFFSET, position[name], 0)


class _Directions(NamedTuple):
    """How a list of entries moves the moments, in the notation of `likelihood/dense.py`.

    A unit change in an entry moves K by weight (u v' + v u') and the means by shift u, where u and v are rows of Z.
    """

    u: np.ndarray
    v: np.ndarray
    weight: np.ndarray
    shift: np.ndarray

    def information(self, other: _Directions, gram: np.ndarray) -> np.ndarray:
        """One row's information between these entries and the `other` ones, from the Gram matrix Z W Z'.

        The arrays broadcast. So if these are columns the result has every pair, and otherwise only the diagonal.
        """
        spread = gram[self.u, other.u] * gram[self.v, other.v] + gram[self.u, other.v] * gram[self.v, other.u]
        return self.weight * other.weight * spread + self.shift * other.shift * gram[self.u, other.u]


class _ScoreAndInformation:
    """One experiment's share of the score tests.

    `score` is the candidates' score and `own` the diagonal of their information. `cross` is their information with θ,
    and `model` is the information on θ.
    """

    def __init__(self, matrices: FittedMatrices, entries: np.ndarray) -> None:
        data, seen, experiment = matrices.data, matrices.observed_positions, matrices.experiment
        require_dense(
            len(entries), 4 * len(matrices.kinds), "the information of all the absent paths", "fit a smaller model"
        )
        K, Z = matrices.K[np.ix_(seen, seen)], np.vstack([matrices.T[seen].T, matrices.K[:, seen]])
        # Free intercepts absorb every change of the means, and leaving that out keeps the digits.
        is_centred = experiment.centred[experiment.positions[~is_input(matrices.structure, experiment.observed)]].all()
        has_means = data._has_means and not is_centred

        def directions(kinds: np.ndarray, i: np.ndarray, j: np.ndarray) -> _Directions:
            weight = np.where((kinds == NOISE) & (i == j), 0.5, kinds != OFFSET)
            shift = np.where(kinds == EDGE, matrices.mean[j], kinds == OFFSET) * has_means
            return _Directions(i, j + len(matrices.K) * (kinds == EDGE), weight, shift)

        new, old = directions(*entries.T), directions(matrices.kinds, matrices.rows, matrices.columns)
        new_column, old_column = (_Directions(*(x[:, None] for x in own)) for own in (new, old))
        self.own = np.zeros(len(entries))
        cross = np.zeros((len(entries), len(old.u)))
        model = np.zeros((len(old.u), len(old.u)))
        for members, stack, _ in precisions(K, data._masks):
            for n, W in zip(data._counts[members], stack):
                gram = Z @ W @ Z.T
                self.own += n * new.information(new, gram)
                cross += n * new_column.information(old, gram)
                model += n * old_column.information(old, gram)
        self.cross, self.model = cross @ matrices.slopes, matrices.slopes.T @ (model @ matrices.slopes)
        result = score(K, matrices.mean[seen], data)
        assert result is not None
        spread = np.einsum("cp,cp->c", (Z @ result.covariance)[new.u], Z[new.v])
        self.score = 2 * new.weight * spread + new.shift * (Z @ result.mean)[new.u]


def with_path(structure: Structure, candidate: ScoreTest) -> Structure:
    """The network in which this path is a free parameter."""
    lhs, op, rhs = candidate.path
    name = candidate.name
    nodes = dict(structure.nodes)
    while name in structure.params:
        name += "'"
    if op == "~~" and lhs != rhs:
        others = {pair: x for pair, x in structure.correlations.items() if set(pair) != {lhs, rhs}}
        return replace(structure, correlations=others | {(lhs, rhs): Param(name)})
    if op == "~~":
        nodes[lhs] = nodes[lhs]._replace(noise=Covariance(name))
    elif op == "~1":
        nodes[lhs] = nodes[lhs]._replace(offset=Param(name))
    else:
        parent, child = (lhs, rhs) if op == "=~" else (rhs, lhs)
        nodes[child] = nodes[child]._replace(parents=nodes[child].parents | {parent: Param(name)})
    return replace(structure, nodes=nodes)
