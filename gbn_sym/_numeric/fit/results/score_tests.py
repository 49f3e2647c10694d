"""Modification indices: the score test of each path that is absent, fixed or tied, from the expected information."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from gbn_sym._core.data.inputs import is_input
from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.covariance import Covariance
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.limits import require_dense
from gbn_sym._core.model.paths import Path, covariates, operators
from gbn_sym._core.model.structure import Structure
from gbn_sym._numeric.likelihood.factorisation import Factorisation
from gbn_sym._numeric.likelihood.gaussian import precisions, score
from gbn_sym._numeric.likelihood.information import Information
from gbn_sym._numeric.parametrisation.sweeps import dense

from .fitted import EDGE, NOISE, OFFSET, Fitted

_SPANNED = 1e-9  # the share of a path's information below which the model's own parameters account for all of it


class Candidate(NamedTuple):
    name: str
    path: Path
    experiment: int
    statistic: float  # NaN where the path has no information of its own
    change: float
    is_tie: bool  # whether the path is there, but shares its parameter with another


def score_tests(fitted: Sequence[Fitted], has_means: bool, held: np.ndarray) -> list[Candidate]:
    """`held` marks the coordinates that the boundary fixes."""
    if any(node.dim > 1 for each in fitted for node in each.structure.nodes.values()):
        raise ModelError("modification indices are for networks of scalar nodes")
    absent = [list(_candidates(each, has_means)) for each in fitted]
    uses = np.sum([abs(each.slopes).sum(axis=0) for each in fitted], axis=0)
    found = [own + _ties(each, uses) for each, own in zip(fitted, absent)]
    pieces = [
        _Pieces(each, np.array([entry for _, entry in own], dtype=int).reshape(-1, 3))
        for each, own in zip(fitted, found)
    ]
    matrix = np.sum([each.model for each in pieces], axis=0) * np.outer(~held, ~held)
    inverse = Factorisation(Information(matrix, matrix.diagonal())).inverse
    tests = []
    for k, (each, own, piece) in enumerate(zip(fitted, found, pieces)):
        left = piece.own - np.einsum("cq,cq->c", piece.cross @ inverse, piece.cross)
        change = piece.score / np.where(left > _SPANNED * piece.own, left, np.nan)
        for place, ((path, _), x, g) in enumerate(zip(own, change.tolist(), piece.score.tolist())):
            tests.append(Candidate(each.named(path), path, k, x * g, x, place >= len(absent[k])))
    return tests


def _ties(each: Fitted, uses: np.ndarray) -> list[tuple[Path, tuple[int, int, int]]]:
    """`uses` adds up the sizes of each coordinate's slopes in all the paths."""
    slopes = abs(dense(each.slopes))
    is_shared = ((slopes > 0) & (slopes < uses * (1 - 1e-9))).any(axis=1)
    return [(each.paths[e], (each.kinds[e], each.rows[e], each.columns[e])) for e in np.flatnonzero(is_shared)]


def _candidates(each: Fitted, has_means: bool) -> Iterator[tuple[Path, tuple[int, int, int]]]:
    """lavaan's, but for those that would close a loop or correlate what has no noise."""
    structure, at = each.structure, each.layout.start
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
            path = Path(parent, "=~", child) if is_new_loading else each.path(EDGE, at[child], at[parent])
            yield path, (EDGE, at[child], at[parent])
    random = [name for name, node in nodes.items() if not node.known]
    for a, b in combinations([name for name in random if not nodes[name].noise.is_zero], 2):
        block = structure.correlations.get((a, b)) or structure.correlations.get((b, a))
        is_alike = nodes[a].hidden == nodes[b].hidden and (a in exogenous) == (b in exogenous)
        if not (block and block.params) and (block or is_alike or (a in regressed and b in regressed)):
            a, b = (b, a) if nodes[b].hidden > nodes[a].hidden else (a, b)
            yield Path(a, "~~", b), (NOISE, at[a], at[b])
    for name in random:
        if not nodes[name].noise.params:
            yield Path(name, "~~", name), (NOISE, at[name], at[name])
        if has_means and not ((offset := nodes[name].offset) and offset.params):
            yield Path(name, "~1", ""), (OFFSET, at[name], 0)


class _Directions(NamedTuple):
    """A unit change in an entry moves K by weight (u v' + v u') and the means by shift u, for rows u and v of Z."""

    u: np.ndarray
    v: np.ndarray
    weight: np.ndarray
    shift: np.ndarray

    def information(self, other: _Directions, gram: np.ndarray) -> np.ndarray:
        """For one row. With columns for `self`, the result is a table; else it pairs like with like."""
        spread = gram[self.u, other.u] * gram[self.v, other.v] + gram[self.u, other.v] * gram[self.v, other.u]
        return self.weight * other.weight * spread + self.shift * other.shift * gram[self.u, other.u]


class _Pieces:
    """The candidates' score and information, their information with θ, and that of θ."""

    def __init__(self, each: Fitted, entries: np.ndarray) -> None:
        data, seen, part = each.data, each.seen, each.part
        require_dense(
            len(entries), 4 * len(each.kinds), "the information of all the absent paths", "fit a smaller model"
        )
        K, Z = each.K[np.ix_(seen, seen)], np.vstack([each.T[seen].T, each.K[:, seen]])
        # Free intercepts absorb every change of the means, and leaving that out keeps the digits.
        is_centred = part.centred[part.positions[~is_input(each.structure, part.observed)]].all()
        has_means = data._has_means and not is_centred

        def directions(kinds: np.ndarray, i: np.ndarray, j: np.ndarray) -> _Directions:
            weight = np.where((kinds == NOISE) & (i == j), 0.5, kinds != OFFSET)
            shift = np.where(kinds == EDGE, each.mean[j], kinds == OFFSET) * has_means
            return _Directions(i, j + len(each.K) * (kinds == EDGE), weight, shift)

        new, old = directions(*entries.T), directions(each.kinds, each.rows, each.columns)
        down_new, down_old = (_Directions(*(x[:, None] for x in own)) for own in (new, old))
        self.own, cross, model = (
            np.zeros(len(entries)),
            np.zeros((len(entries), len(old.u))),
            np.zeros((len(old.u),) * 2),
        )
        for members, stack, _ in precisions(K, data._masks):
            for n, W in zip(data._counts[members], stack):
                gram = Z @ W @ Z.T
                self.own += n * new.information(new, gram)
                cross += n * down_new.information(old, gram)
                model += n * down_old.information(old, gram)
        self.cross, self.model = cross @ each.slopes, each.slopes.T @ (model @ each.slopes)
        result = score(K, each.mean[seen], data)
        assert result is not None
        spread = np.einsum("cp,cp->c", (Z @ result.covariance)[new.u], Z[new.v])
        self.score = 2 * new.weight * spread + new.shift * (Z @ result.mean)[new.u]


def with_path(structure: Structure, candidate: Candidate) -> Structure:
    """The network in which this path is a free parameter."""
    (lhs, op, rhs), name, nodes = candidate.path, candidate.name, dict(structure.nodes)
    while name in structure.params:
        name += "'"
    if op == "~~" and lhs != rhs:
        others = {pair: x for pair, x in structure.correlations.items() if set(pair) != {lhs, rhs}}
        return replace(structure, correlations=others | {(lhs, rhs): Param(name)})
    if op in ("~~", "~1"):
        nodes[lhs] = (
            nodes[lhs]._replace(noise=Covariance(name)) if op == "~~" else nodes[lhs]._replace(offset=Param(name))
        )
    else:
        parent, child = (lhs, rhs) if op == "=~" else (rhs, lhs)
        nodes[child] = nodes[child]._replace(parents=nodes[child].parents | {parent: Param(name)})
    return replace(structure, nodes=nodes)
