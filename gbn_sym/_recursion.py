"""The K-recursion, written once against the array protocol.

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
from typing import Any

from ._backends.protocol import Backend, adjoint
from ._model.expr import Expr
from ._model.structure import Structure

_Key = tuple[str, int, int]


class Recursion:
    """`edges[j][i]` is A_ji, of shape (d_j, d_i); `innovations[j][k]` is Σ_jk, given for both orders of a pair."""

    def __init__(
        self, backend: Backend, edges: Sequence[Mapping[int, Any]], innovations: Sequence[Mapping[int, Any]]
    ) -> None:
        self.backend, self.edges, self.innovations = backend, edges, innovations
        self._first = [min(row, default=len(edges)) for row in innovations]
        self._blocks: dict[_Key, Any] = {}

    @classmethod
    def of(cls, structure: Structure, backend: Backend, local: Callable[[Expr, str, str], Any]) -> Recursion:
        """`local(expr, row_node, column_node)` gives the backend's matrix for an expression."""
        index = structure.index
        edges = [{index[p]: local(edge, n.name, p) for p, edge in n.parents.items()} for n in structure.order]
        innovations = [{j: local(n.noise, n.name, n.name)} for j, n in enumerate(structure.order)]
        for (a, b), expr in structure.correlations.items():
            innovations[index[a]][index[b]] = block = local(expr, a, b)
            innovations[index[b]][index[a]] = adjoint(backend, block)
        return cls(backend, edges, innovations)

    def covariance(self, j: int, k: int) -> Any:
        """K_jk. An explicit stack stands in for recursion, so that no depth of graph is too great."""
        stack = [("K", max(j, k), min(j, k))]
        while stack:
            if stack[-1] in self._blocks:
                stack.pop()
            elif missing := [key for key in self._inputs(*stack[-1]) if key not in self._blocks]:
                stack += missing
            else:
                key = stack.pop()
                self._blocks[key] = self._step(*key)
        return self._known(j, k)

    def propagate(self, sources: Mapping[int, Any], wanted: Iterable[int], cut: Iterable[int] = ()) -> dict[int, Any]:
        """Solve X_j = sources_j + sum_i A_ji X_i, without the edges into `cut`: means, effects and samples."""
        stack, needed, severed = list(wanted), set(), set(cut)
        while stack:
            if (j := stack.pop()) not in needed:
                needed.add(j)
                stack += [] if j in severed else self.edges[j]
        values: dict[int, Any] = {}
        for j in sorted(needed):
            inflow = [] if j in severed else [self._product(a, values[i]) for i, a in self.edges[j].items()]
            values[j] = self._sum([*inflow, sources.get(j)])
        return values

    def _inputs(self, kind: str, j: int, k: int) -> list[_Key]:
        if kind == "K":
            return [("K", max(i, k), min(i, k)) for i in self.edges[j]] + [("C", j, k)] * (k >= self._first[j])
        return [("C", j, i) for i in self.edges[k] if i >= self._first[j]]

    def _step(self, kind: str, j: int, k: int) -> Any:
        if kind == "K":
            terms = [self._product(a, self._known(i, k)) for i, a in self.edges[j].items()]
            return self._sum([*terms, self._blocks.get(("C", j, k))])
        upstream = [(self._blocks.get(("C", j, i)), a) for i, a in self.edges[k].items()]
        terms = [self._product(c, adjoint(self.backend, a)) for c, a in upstream if c is not None]
        return self._sum([*terms, self.innovations[j].get(k)])

    def _known(self, j: int, k: int) -> Any:
        block = self._blocks["K", max(j, k), min(j, k)]
        return block if j >= k or block is None else adjoint(self.backend, block)

    def _product(self, a: Any, b: Any) -> Any:
        return None if b is None else self.backend.matmul(a, b)

    def _sum(self, terms: list[Any]) -> Any:
        present = [term for term in terms if term is not None]
        return reduce(self.backend.add, present) if present else None
