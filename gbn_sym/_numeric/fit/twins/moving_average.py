"""The invertible form of a moving average.

In y(t) = B0 x(t) + B1 x(t-1) + ..., reflecting a root of det(B0 + B1 z + ...) in the unit circle and rescaling the
noise of x leaves the law of y as it is. The form with no root inside the circle is called invertible, and it is the one
that textbooks, R and statsmodels report. The coefficients may be any functions of the parameters, such as the products
of a seasonal model, so the parameters of the reflected form are found by least squares.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gbn_sym._core.backends.linalg import cholesky
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.model.structure import Node, Structure
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood
from gbn_sym._numeric.likelihood.series import SeriesLikelihood

_SAME_MODULUS = 1e-7  # relative; roots this close are a conjugate pair or one seasonal factor, and move together
_ROUNDING = 1e-13  # a root that is no further inside the circle than this lies on it


class MovingAverage(NamedTuple):
    """Positions in the vector v of a network's entries, where v[0] is zero."""

    coefficients: np.ndarray  # (lags + 1, d, d)
    noises: np.ndarray  # (k, d, d): of x, and of the ancestors that drive it
    offsets: np.ndarray  # (m, d, 1): of the same nodes


def moving_averages(experiment: ExperimentLikelihood) -> list[MovingAverage]:
    """Those with a free coefficient, in a series or in a network that repeats one equation from step to step."""
    structure, table = experiment.layout.structure, experiment.entry_map.table
    found = []
    for edges, drivers in (
        _in_series(experiment) if isinstance(experiment, SeriesLikelihood) else _in_network(structure)
    ):
        dim = edges[0].rows
        if len(edges) > 1 and edges[0].columns == dim and any(edge.params for edge in edges.values()):
            coefficients = np.zeros((max(edges) + 1, dim, dim), dtype=int)
            for lag, edge in edges.items():
                coefficients[lag] = table.sources(edge)
            alike = [node for node in drivers if node.dim == dim and node.hidden]
            noises = np.unique([table.sources(node.noise) for node in alike], axis=0)
            offsets = [table.sources(node.offset) for node in alike if node.offset is not None]
            found.append(MovingAverage(coefficients, noises, np.array(offsets, dtype=int).reshape(-1, dim, 1)))
    return found


def _in_series(experiment: SeriesLikelihood) -> Iterator[tuple[dict[int, Expr], list[Node]]]:
    """For each hidden parent of each node: the edges by lag, and the nodes whose noise reaches that parent."""
    recurrence = experiment.series.recurrence
    nodes = recurrence.step.nodes
    by_pair: dict[tuple[str, str], dict[int, Expr]] = defaultdict(dict)
    same_step = {(parent, node.name, 0): edge for node in nodes.values() for parent, edge in node.parents.items()}
    for (parent, child, lag), edge in (same_step | recurrence.lags).items():
        by_pair[parent, child][lag] = edge
    for (parent, child), edges in by_pair.items() if not recurrence.step.complex else ():
        if nodes[parent].hidden and parent != child:
            drivers = [parent]
            for name in drivers:
                drivers += [a for a, b in by_pair if b == name and a not in drivers]
            template = experiment.layout.structure.nodes
            yield {lag - min(edges): edge for lag, edge in edges.items()}, [template[name] for name in drivers]


def _has_parents_of_one_noise(node: Node, structure: Structure) -> bool:
    """Whether two of a node's hidden parents have the same noise, and the node itself has another."""
    parents = [structure.nodes[name] for name in node.parents]
    noises = [parent.noise.key for parent in parents if parent.hidden and parent.noise.key != node.noise.key]
    return len(set(noises)) < len(noises)


def _in_network(structure: Structure) -> Iterator[tuple[dict[int, Expr], list[Node]]]:
    """The same, where x is a sequence of hidden nodes with one noise, put in order of time by their children."""
    if not any(_has_parents_of_one_noise(node, structure) for node in structure.order if len(node.parents) > 1):
        return  # the usual case, which is far quicker to see
    children = defaultdict(list)
    for step, node in enumerate(structure.order):
        for parent in node.parents:
            children[parent].append(step)
    sequences = defaultdict(list)
    for node in structure.order:
        if node.hidden and children[node.name]:
            sequences[node.noise.key].append(node.name)
    for names in (names for names in sequences.values() if len(names) > 2):
        names.sort(key=lambda name: (children[name][0], children[name][-1]))
        time = {name: t for t, name in enumerate(names)}
        equations, repeats = {}, Counter[tuple[tuple[int, bytes], ...]]()
        for step in sorted({step for name in names for step in children[name]}):
            child = structure.order[step]
            parents = {time[name]: edge for name, edge in child.parents.items() if name in time}
            if len(parents) > 1 and child.name not in time:
                edges = {max(parents) - t: edge for t, edge in parents.items()}
                key = tuple(sorted((lag, edge.key) for lag, edge in edges.items()))
                equations[key] = edges, [structure.nodes[names[max(parents)]]]
                repeats[key] += 1
        yield from (equation for key, equation in equations.items() if repeats[key] > 1)


def reflections(average: MovingAverage, v: np.ndarray) -> list[np.ndarray]:
    """The roots inside the unit circle, in groups of one modulus."""
    B = v[average.coefficients]
    lags, dim = len(B) - 1, B.shape[1]
    companion = np.eye(lags * dim, k=-dim)
    try:
        companion[:dim] = -np.linalg.solve(B[0], np.hstack(B[1:]))
    except np.linalg.LinAlgError:
        return []
    inverse_roots = np.linalg.eigvals(companion)
    outside = inverse_roots[abs(inverse_roots) > 1 + _ROUNDING]
    outside = outside[abs(outside).argsort()]
    gaps = np.flatnonzero(np.diff(np.log(abs(outside))) > _SAME_MODULUS)
    return np.split(1 / outside, gaps + 1) if len(outside) else []


def reflected(
    experiment: ExperimentLikelihood, average: MovingAverage, roots: np.ndarray, theta: np.ndarray
) -> np.ndarray | None:
    """The θ that comes nearest to having these roots reflected. The caller must confirm that it gives the same law."""
    from scipy.optimize import least_squares

    v, jacobian = experiment.entry_map(theta)
    B, noises = v[average.coefficients], v[average.noises]
    factor = np.eye(1) if B.shape[1] == 1 else cholesky(noises.sum(axis=0))
    if factor is None:
        return None
    factor = np.tril(factor)
    C = _with_roots_reflected(B @ factor, roots)
    gain = C[0] @ np.linalg.inv(factor)
    shape, spread = (C @ np.linalg.inv(C[0])).real, (gain @ noises @ gain.conj().T).real
    deviation = np.sqrt(spread.sum(axis=0).diagonal())
    if not deviation.all():
        return None
    means = B.sum(axis=0) @ v[average.offsets]
    moved = np.unique(jacobian[np.concatenate([each.ravel() for each in average])].nonzero()[1])
    size = np.where(theta[moved] != 0, abs(theta[moved]), 1)

    def with_moved(x: np.ndarray) -> np.ndarray:
        new = theta.copy()
        new[moved] = x * size
        return new

    def residuals(x: np.ndarray) -> np.ndarray:
        v = experiment.entry_map(with_moved(x))[0]
        B = v[average.coefficients]
        of_coefficients = (B - shape @ B[0]) @ np.linalg.pinv(B[0]) * deviation / deviation[:, None]
        of_noises = (B[0] @ v[average.noises] @ B[0].T - spread) / deviation / deviation[:, None]
        of_means = (B.sum(axis=0) @ v[average.offsets] - means) / deviation[:, None]
        return np.concatenate([of_coefficients.ravel(), of_noises.ravel(), of_means.ravel()])

    exactly = np.finfo(float).eps
    with np.errstate(all="ignore"):
        return with_moved(least_squares(residuals, theta[moved] / size, ftol=None, gtol=exactly, xtol=exactly).x)


def _with_roots_reflected(C: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """The coefficients of a matrix polynomial with the same C(z) C(z)^H on the unit circle, and these roots reflected.

    A rotation of the columns makes the last one vanish at the root r. Its factor z - r is then replaced by
    1 - conj(r) z, which has the same modulus on the circle (a Blaschke factor).
    """
    C = C.astype(complex)
    for r in roots:
        C = C @ np.linalg.svd(np.tensordot(r ** np.arange(len(C)), C, 1))[2].conj().T
        for row in range(C.shape[1]):
            quotient = np.polydiv(C[::-1, row, -1], [1, -r])[0][::-1]
            C[:, row, -1] = np.convolve(quotient, [1, -np.conj(r)])
    return C
