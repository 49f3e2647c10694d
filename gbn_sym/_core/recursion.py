"""The K-recursion, written once against the few operations that it needs.

Nodes are numbered parents first, and V_j = c_j + sum_i A_ji V_i + Z_j. With C_jk = Cov(Z_j, V_k),

    K_jk = sum_i A_ji K_ik + C_jk        for k <= j, with K_kj = K_jk^H
    C_jk = sum_i C_ji A_ki^H + Σ_jk

For k = j the first line expands to the paper's double sum over pairs of parents. With independent innovations
C_jk vanishes for k < j and C_jj = Σ_j. Only the blocks that a query needs are computed, and None stands for a
block that the graph makes zero.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Generic, Literal, Protocol, TypeVar

from .expressions.expr import Expr
from .model.structure import Structure

M = TypeVar("M")  # a backend's matrix
Kind = Literal["K", "C"]
_Key = tuple[Kind, int, int]


class BlockAlgebra(Protocol[M]):
    """All that the recursion asks of a backend."""

    def add(self, a: M, b: M) -> M: ...

    def matmul(self, a: M, b: M) -> M: ...

    def transpose(self, a: M) -> M: ...

    def conj(self, a: M) -> M: ...


def adjoint(backend: BlockAlgebra[M], a: M) -> M:
    return backend.transpose(backend.conj(a))


class Recursion(Generic[M]):
    """`edges[j][i]` is A_ji, of shape (d_j, d_i); `innovations[j][k]` is Σ_jk, given for both orders of a pair."""

    def __init__(
        self, backend: BlockAlgebra[M], edges: Sequence[Mapping[int, M]], innovations: Sequence[Mapping[int, M]]
    ) -> None:
        self.backend, self.edges, self.innovations = backend, edges, innovations
        self._first = [min(row, default=len(edges)) for row in innovations]
        self._blocks: dict[_Key, M | None] = {}

    @classmethod
    def of(cls, structure: Structure, backend: BlockAlgebra[M], local: Callable[[Expr, str, str], M]) -> Recursion[M]:
        """`local(expr, row_node, column_node)` gives the backend's matrix for an expression."""
        index = structure.index
        edges = [{index[p]: local(edge, n.name, p) for p, edge in n.parents.items()} for n in structure.order]
        innovations = [{j: local(n.noise, n.name, n.name)} for j, n in enumerate(structure.order)]
        for (a, b), expr in structure.correlations.items():
            innovations[index[a]][index[b]] = block = local(expr, a, b)
            innovations[index[b]][index[a]] = adjoint(backend, block)
        return cls(backend, edges, innovations)

    def covariance(self, j: int, k: int) -> M | None:
        """K_jk, of shape (d_j, d_k). An explicit stack stands in for recursion, so no depth of graph is too great."""
        stack: list[_Key] = [("K", max(j, k), min(j, k))]
        while stack:
            if stack[-1] in self._blocks:
                stack.pop()
            elif missing := [key for key in self._inputs(*stack[-1]) if key not in self._blocks]:
                stack += missing
            else:
                key = stack.pop()
                self._blocks[key] = self._step(*key)
        return self._known(j, k)

    def inflow(self, j: int, values: Mapping[int, M]) -> M | None:
        """One step: sum_i A_ji X_i, where an X_i that is absent is zero."""
        total, ops = None, self.backend
        for i, edge in self.edges[j].items():
            if i in values:
                term = ops.matmul(edge, values[i])
                total = term if total is None else ops.add(total, term)
        return total

    def propagate(
        self, sources: Mapping[int, M], wanted: Iterable[int] | None = None, cut: Iterable[int] = ()
    ) -> dict[int, M]:
        """Solve X_j = sources_j + sum_i A_ji X_i, without the edges into `cut`: means, effects and samples.

        The result holds the `wanted` nodes (all, by default), less those where X_j is zero.
        """
        severed, values = set(cut), dict[int, M]()
        every = range(min(sources, default=len(self.edges)), len(self.edges))
        for j in every if wanted is None else self._ancestors(wanted, severed):
            value = None if j in severed else self.inflow(j, values)
            if j in sources:
                value = sources[j] if value is None else self.backend.add(value, sources[j])
            if value is not None:
                values[j] = value
        return values

    def pull_back(self, weights: Mapping[int, M]) -> dict[int, M]:
        """The adjoint of `propagate`: solve U_i = weights_i + sum_j A_ji^H U_j."""
        values = dict(weights)
        for j in range(max(values, default=-1), -1, -1):
            if j in values:
                self._scatter(self.edges[j], values[j], values)
        return values

    def times(self, weights: Mapping[int, M]) -> dict[int, M]:
        """K W for weights W_j of shape (d_j, m), in two passes: K = (I - A)^-1 Σ (I - A)^-H."""
        return self.propagate(self.noise_times(self.pull_back(weights)))

    def noise_times(self, pulled: Mapping[int, M]) -> dict[int, M]:
        """Σ U, less its blocks that are zero."""
        sources: dict[int, M] = {}
        for j, weight in pulled.items():
            self._scatter(self.innovations[j], weight, sources)
        return sources

    def _scatter(self, row: Mapping[int, M], weight: M, totals: dict[int, M]) -> None:
        """Add row_i^H weight to each totals_i."""
        ops = self.backend
        for i, block in row.items():
            term = ops.matmul(adjoint(ops, block), weight)
            totals[i] = ops.add(totals[i], term) if i in totals else term

    def _ancestors(self, nodes: Iterable[int], severed: set[int]) -> list[int]:
        stack, found = list(nodes), set()
        while stack:
            if (j := stack.pop()) not in found:
                found.add(j)
                stack += [] if j in severed else self.edges[j]
        return sorted(found)

    def _inputs(self, kind: Kind, j: int, k: int) -> list[_Key]:
        if kind == "C":
            return [("C", j, i) for i in self.edges[k] if i >= self._first[j]]
        keys: list[_Key] = [("K", max(i, k), min(i, k)) for i in self.edges[j]]
        return [*keys, ("C", j, k)] if k >= self._first[j] else keys

    def _step(self, kind: Kind, j: int, k: int) -> M | None:
        if kind == "K":
            upstream = {i: block for i in self.edges[j] if (block := self._known(i, k)) is not None}
            return self._sum([self.inflow(j, upstream), self._blocks.get(("C", j, k))])
        pairs = [(self._blocks.get(("C", j, i)), edge) for i, edge in self.edges[k].items()]
        terms = [self.backend.matmul(c, adjoint(self.backend, edge)) for c, edge in pairs if c is not None]
        return self._sum([*terms, self.innovations[j].get(k)])

    def _known(self, j: int, k: int) -> M | None:
        block = self._blocks["K", max(j, k), min(j, k)]
        return block if j >= k or block is None else adjoint(self.backend, block)

    def _sum(self, terms: Iterable[M | None]) -> M | None:
        present = [term for term in terms if term is not None]
        return reduce(self.backend.add, present) if present else None
