"""The means and K of a network as the paper gets them: from the recursion, block by block, on a backend."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import Constant, Expr
from gbn_sym._core.model.structure import Coordinate, Structure
from gbn_sym._core.recursion import Recursion


class LiteralMoments:
    """The recursion at one matrix for each parameter. autograd can trace those, and every result is real.

    The offset of a `centred` node is its mean. With `jitter`, each use of an edge or innovation entry keeps its value
    but has its derivative multiplied by a random weight, so that the uses of a tied parameter cannot cancel.
    """

    def __init__(
        self,
        structure: Structure,
        backend: Numeric,
        matrices: Mapping[str, np.ndarray],
        centred: Collection[str] = (),
        jitter: np.random.Generator | None = None,
    ) -> None:
        self._structure = structure
        self._backend = backend
        self._jitter = jitter
        self._centred = [structure.index[name] for name in centred]
        self._values = {name: backend.parameter(param, matrices[name]) for name, param in structure.params.items()}
        self._memo: dict[bytes, np.ndarray] = {}
        self._recursion = Recursion.of(structure, backend, self._local)

    def observed(self, coordinates: list[Coordinate]) -> np.ndarray:
        """[K | mean] on these coordinates, of shape (p, p + 1).

        In a complex network p counts the real parts and then the imaginary parts, whose covariance is
        [[Re K, -Im K], [Im K, Re K]] / 2.
        """
        structure = self._structure
        backend = self._backend
        names, picked = self._nodes_and_positions(coordinates)
        K = backend.block([[self._covariance(a, b) for b in names] for a in names])
        K = backend.result(backend.take(K, picked, picked))
        mean = backend.block([[block] for block in self._means(names)])
        mean = backend.result(backend.take(mean, picked, [0]))
        if structure.complex:
            K = _real_form(K) / 2
        K = anp.real(K)
        return anp.concatenate([(K + K.T) / 2, self._real(mean)], axis=1)

    def effects(self, inputs: list[Coordinate], coordinates: list[Coordinate]) -> np.ndarray:
        """The derivatives of these coordinates' means in these inputs, in the real coordinates of `observed`."""
        structure = self._structure
        backend = self._backend
        sources = {structure.index[name]: np.zeros((structure.nodes[name].dim, len(inputs))) for name, _ in inputs}
        for column, (name, k) in enumerate(inputs):
            sources[structure.index[name]][k, column] = 1
        names, picked = self._nodes_and_positions(coordinates)
        units = {j: backend.constant(Constant(source)) for j, source in sources.items()}
        propagated = self._recursion.propagate(units, [structure.index[name] for name in names])
        effects = backend.block([[self._or_zeros(propagated.get(structure.index[n]), n, len(inputs))] for n in names])
        effects = backend.result(backend.take(effects, picked, range(len(inputs))))
        return _real_form(effects) if structure.complex else anp.real(effects)

    def _nodes_and_positions(self, coordinates: list[Coordinate]) -> tuple[list[str], list[int]]:
        """The nodes of these coordinates, and the coordinates' positions among all those of the nodes."""
        names = list(dict.fromkeys(name for name, _ in coordinates))
        place = {coordinate: i for i, coordinate in enumerate(self._structure.select(names))}
        return names, [place[coordinate] for coordinate in coordinates]

    def means(self, names: Sequence[str]) -> np.ndarray:
        """The means of these nodes as one vector, node by node, with each one's real parts first."""
        return anp.concatenate([self._real(block) for block in self._means(names)])[:, 0]

    def inflows(self, names: Sequence[str]) -> np.ndarray:
        """sum_i A_ji m_i for each of these nodes, which is its mean less its intercept, laid out as in `means`."""
        structure = self._structure
        means = self._propagated([parent for name in names for parent in structure.nodes[name].parents])
        blocks = [self._or_zeros(self._recursion.parent_sum(structure.index[name], means), name, 1) for name in names]
        return anp.concatenate([self._real(block) for block in blocks])[:, 0]

    def _local(self, expr: Expr, rows: str, columns: str) -> np.ndarray:
        """The value of an edge or a noise block, with random weights on its derivative if there is a `jitter`."""
        matrix = evaluate(expr, self._backend, self._values, self._memo)
        if self._jitter is None:
            return matrix
        weights = self._jitter.uniform(0.5, 1.5, expr.size)
        if rows == columns:
            weights = (weights + weights.T) / 2
        return getval(matrix) + weights * (matrix - getval(matrix))

    def _covariance(self, a: str, b: str) -> np.ndarray:
        index = self._structure.index
        return self._or_zeros(self._recursion.covariance(index[a], index[b]), a, self._structure.nodes[b].dim)

    def _means(self, names: Sequence[str]) -> list[np.ndarray]:
        means = self._propagated(names)
        return [self._or_zeros(means.get(self._structure.index[name]), name, 1) for name in names]

    def _propagated(self, names: Sequence[str]) -> dict[int, np.ndarray]:
        offsets = {
            j: evaluate(node.offset, self._backend, self._values, self._memo)
            for j, node in enumerate(self._structure.order)
            if node.offset is not None
        }
        return self._recursion.propagate(offsets, [self._structure.index[name] for name in names], self._centred)

    def _or_zeros(self, block: np.ndarray | None, name: str, columns: int) -> np.ndarray:
        return self._backend.zeros(self._structure.nodes[name].dim, columns) if block is None else block

    def _real(self, column: np.ndarray) -> np.ndarray:
        if self._structure.complex:
            return anp.concatenate([anp.real(column), anp.imag(column + 0j)])
        return anp.real(column)


def _real_form(matrix: np.ndarray) -> np.ndarray:
    """The real matrix [[Re, -Im], [Im, Re]] that acts as this complex one does."""
    re, im = anp.real(matrix), anp.imag(matrix + 0j)
    return anp.concatenate([anp.concatenate([re, -im], axis=1), anp.concatenate([im, re], axis=1)])
