"""The K-recursion: the covariance of any two nodes, from the edges and the innovation covariances.

Nodes are numbered parents first, and V_j = c_j + sum_i A_ji V_i + Z_j, where Z_j is the innovation of node j.
Write K_jk = Cov(V_j, V_k), Σ_jk = Cov(Z_j, Z_k) and C_jk = Cov(Z_j, V_k), and ^H for the conjugate transpose. Then

    K_jk = sum_i A_ji K_ik + C_jk        for k <= j, with K_kj = K_jk^H
    C_jk = sum_i C_ji A_ki^H + Σ_jk

For k = j the first line expands to the paper's double sum over pairs of parents. With independent innovations
C_jk vanishes for k < j and C_jj = Σ_j. Only the blocks that a query needs are computed, and None stands for a
block that the graph makes zero.

For example, take scalar nodes V_0 = Z_0 and V_1 = a V_0 + Z_1, with independent innovations of variances s and r.
Then K_00 = s, K_10 = a K_00 = a s, and K_11 = a K_01 + C_11 = a² s + r.

Reference: T. Wadayama, "A Differentiable Covariance Calculus for Linear Gaussian Bayesian Networks", section 2.3.
The term C extends that recursion to correlated innovations.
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
    """The four matrix operations that the recursion needs from a backend."""

    def add(self, a: M, b: M) -> M: ...

    def matmul(self, a: M, b: M) -> M: ...

    def transpose(self, a: M) -> M: ...

    def conj(self, a: M) -> M: ...


def adjoint(backend: BlockAlgebra[M], a: M) -> M:
    """Return the conjugate transpose."""
    return backend.transpose(backend.conj(a))


class Recursion(Generic[M]):
    """The covariances, means and total effects of a network, computed block by block in any arithmetic.

    `edges[j][i]` is A_ji, of shape (d_j, d_i). `innovations[j][k]` is Σ_jk, and is given for both orders of a pair.
    Each block of K and of C is computed at most once and then kept.
    """

    def __init__(
        self, backend: BlockAlgebra[M], edges: Sequence[Mapping[int, M]], innovations: Sequence[Mapping[int, M]]
    ) -> None:
        self.backend, self.edges, self.innovations = backend, edges, innovations
        # C_jk is zero for every k before the first node whose innovation is correlated with Z_j.
        self._first_correlated = [min(row, default=len(edges)) for row in innovations]
        self._blocks: dict[_Key, M | None] = {}

    @classmethod
    def of(cls, structure: Structure, backend: BlockAlgebra[M], local: Callable[[Expr, str, str], M]) -> Recursion[M]:
        """Set up the recursion for a network.

        `local(expr, row_node, column_node)` returns the backend's matrix for an edge or an innovation covariance.
        """
        index = structure.index
        edges = [{index[p]: local(edge, n.name, p) for p, edge in n.parents.items()} for n in structure.order]
        innovations = [{j: local(n.noise, n.name, n.name)} for j, n in enumerate(structure.order)]
        for (a, b), expr in structure.correlations.items():
            innovations[index[a]][index[b]] = block = local(expr, a, b)
            innovations[index[b]][index[a]] = adjoint(backend, block)
        return cls(backend, edges, innovations)

    def covariance(self, j: int, k: int) -> M | None:
        """Return K_jk, of shape (d_j, d_k), or None if the graph makes it zero.

        The blocks that it depends on are kept on an explicit stack, since a long chain would exhaust Python's.
        """
        stack: list[_Key] = [("K", max(j, k), min(j, k))]
        while stack:
            if stack[-1] in self._blocks:
                stack.pop()
            elif missing := [key for key in self._dependencies(*stack[-1]) if key not in self._blocks]:
                stack += missing
            else:
                key = stack.pop()
                self._blocks[key] = self._step(*key)
        return self._stored_covariance(j, k)

    def parent_sum(self, j: int, values: Mapping[int, M]) -> M | None:
        """Return the sum over parents, sum_i A_ji X_i. An X_i that is not in `values` is zero."""
        total, ops = None, self.backend
        for i, edge in self.edges[j].items():
            if i in values:
                term = ops.matmul(edge, values[i])
                total = term if total is None else ops.add(total, term)
        return total

    def propagate(
        self, sources: Mapping[int, M], wanted: Iterable[int] | None = None, cut: Iterable[int] = ()
    ) -> dict[int, M]:
        """Solve X_j = sources_j + sum_i A_ji X_i by forward substitution. This gives means, effects and samples.

        The edges into the nodes in `cut` are ignored, as under an intervention. The result holds the `wanted` nodes and
        their ancestors (by default all nodes), except those where X_j is zero.
        """
        severed, values = set(cut), dict[int, M]()
        nodes: Iterable[int]
        if wanted is None:
            nodes = range(min(sources, default=len(self.edges)), len(self.edges))
        else:
            nodes = self._ancestors(wanted, severed)
        for j in nodes:
            value = None if j in severed else self.parent_sum(j, values)
            if j in sources:
                value = sources[j] if value is None else self.backend.add(value, sources[j])
            if value is not None:
                values[j] = value
        return values

    def pull_back(self, weights: Mapping[int, M]) -> dict[int, M]:
        """Solve U_i = weights_i + sum_j A_ji^H U_j by back substitution. This is the adjoint of `propagate`."""
        values = dict(weights)
        for j in range(max(values, default=-1), -1, -1):
            if j in values:
                self._scatter(self.edges[j], values[j], values)
        return values

    def times(self, weights: Mapping[int, M]) -> dict[int, M]:
        """Return K W for weights W_j of shape (d_j, m), without forming K.

        As K = (I - A)^-1 Σ (I - A)^-H, one backward and one forward pass suffice.
        """
        return self.propagate(self.noise_times(self.pull_back(weights)))

    def noise_times(self, pulled: Mapping[int, M]) -> dict[int, M]:
        """Return the nonzero blocks of Σ U."""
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
        """Return these nodes and their ancestors, parents first, ignoring the edges into `severed`."""
        stack, found = list(nodes), set()
        while stack:
            if (j := stack.pop()) not in found:
                found.add(j)
                if j not in severed:
                    stack += self.edges[j]
        return sorted(found)

    def _dependencies(self, kind: Kind, j: int, k: int) -> list[_Key]:
        """List the blocks that must be known before K_jk or C_jk can be computed."""
        if kind == "C":
            return [("C", j, i) for i in self.edges[k] if i >= self._first_correlated[j]]
        keys: list[_Key] = [("K", max(i, k), min(i, k)) for i in self.edges[j]]
        return [*keys, ("C", j, k)] if k >= self._first_correlated[j] else keys

    def _step(self, kind: Kind, j: int, k: int) -> M | None:
        """Compute K_jk or C_jk from its dependencies, by the two equations at the top of this module."""
        if kind == "K":
            upstream = {i: block for i in self.edges[j] if (block := self._stored_covariance(i, k)) is not None}
            return self._sum([self.parent_sum(j, upstream), self._blocks.get(("C", j, k))])
        pairs = [(self._blocks.get(("C", j, i)), edge) for i, edge in self.edges[k].items()]
        terms = [self.backend.matmul(c, adjoint(self.backend, edge)) for c, edge in pairs if c is not None]
        return self._sum([*terms, self.innovations[j].get(k)])

    def _stored_covariance(self, j: int, k: int) -> M | None:
        """Look up K_jk. Only the lower triangle is stored."""
        block = self._blocks["K", max(j, k), min(j, k)]
        if j >= k or block is None:
            return block
        return adjoint(self.backend, block)

    def _sum(self, terms: Iterable[M | None]) -> M | None:
        present = [term for term in terms if term is not None]
        return reduce(self.backend.add, present) if present else None
