"""The four operations on blocks of K that queries are made of: selection, Schur complement, log-determinant, solve."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, reduce
from typing import Protocol, TypeAlias

import numpy as np

from ..errors import ModelError, SingularError, listing
from ..expressions.expr import Expr
from ..model.structure import Coordinate, Nodes, NodeValues, Structure
from ..recursion import BlockAlgebra, Recursion, adjoint
from ..utilities.labelled import as_mapping, in_order
from ..utilities.type_aliases import BackendMatrix

Variables: TypeAlias = list[Coordinate]  # scalar variables of the network, not coordinates of its parameters
Evidence: TypeAlias = list[tuple[Variables, BackendMatrix]]  # a column for each given node or coordinate
_THINNED = 60  # variables up to which a message picks out those that matter


class QueryAlgebra(BlockAlgebra[BackendMatrix], Protocol):
    """What the queries ask beyond the recursion. `Backend` describes each operation."""

    def block(self, grid: Sequence[Sequence[BackendMatrix]]) -> BackendMatrix: ...

    def take(self, a: BackendMatrix, rows: Sequence[int], columns: Sequence[int]) -> BackendMatrix: ...

    def zeros(self, rows: int, columns: int) -> BackendMatrix: ...

    def solve(self, covariance: BackendMatrix, b: BackendMatrix) -> BackendMatrix: ...

    def logdet(self, covariance: BackendMatrix) -> BackendMatrix: ...

    def log_pi(self, times: int) -> BackendMatrix: ...

    def result(self, a: BackendMatrix, vector: bool = False) -> BackendMatrix: ...


class BlockOperations(ABC):
    def __init__(self, structure: Structure, backend: QueryAlgebra) -> None:
        self._structure = structure.given_inputs
        self._backend = backend
        self._inputs: Mapping[str, BackendMatrix] = {}  # those that are absent are zero

    @abstractmethod
    def _local(self, expr: Expr, rows: str, columns: str | None) -> BackendMatrix:
        """The matrix of an edge, innovation block or offset between these nodes."""

    @abstractmethod
    def _value(self, key: str | Coordinate, value: object, size: int) -> BackendMatrix:
        """What the user gave for a node or coordinate, as a column."""

    @abstractmethod
    def _identity(self, name: str) -> BackendMatrix:
        """The identity of a node's size."""

    @abstractmethod
    def _minus(self, a: BackendMatrix, b: BackendMatrix) -> BackendMatrix:
        """a - b."""

    @abstractmethod
    def _keep_rows(self, kept: list[bool], matrix: BackendMatrix) -> BackendMatrix:
        """The matrix with zeros in its other rows."""

    @abstractmethod
    def _free(self, target: Variables, known: Variables) -> Variables:
        """The coordinates of `target` that are not linear functions of `known` and of the earlier ones."""

    @cached_property
    def _recursion(self) -> Recursion[BackendMatrix]:
        return Recursion.of(self._structure, self._backend, self._local)

    def _clock(self) -> AbstractContextManager[None]:
        return nullcontext()

    def _scalar(self, value: float) -> BackendMatrix:
        """Zero or infinity, as a result."""
        return value if value else self._nats(0 * self._backend.log_pi(1))

    def _dim(self, name: str) -> int:
        return self._structure.nodes[name].dim

    def _count(self, coordinates: Variables) -> int:
        return len(coordinates)

    def _nats(self, logdet: BackendMatrix) -> BackendMatrix:
        return logdet if self._structure.complex else logdet / 2

    def _targets(self, nodes: Nodes | None) -> Variables:
        chosen = self._structure.select(self._structure.nodes if nodes is None else nodes)
        if not chosen:
            raise ModelError("a query needs at least one node")
        return chosen

    def _random(self, nodes: Nodes) -> Variables:
        """The distinct coordinates of a side of an entropy or an information."""
        chosen = list(dict.fromkeys(self._targets(nodes)))
        if inputs := [name for name, _ in chosen if self._structure.nodes[name].known]:
            raise ModelError(f"{inputs[0]!r} is an input, so it has no density and is given in every query")
        return chosen

    def _known(self, given: Nodes | None) -> Variables:
        """The distinct coordinates to condition on. K is given the inputs already."""
        return self._structure.outcomes(list(dict.fromkeys(self._structure.select(given))))

    def _evidence(self, given: NodeValues | None) -> Evidence:
        if given is None:
            return []
        given = as_mapping(given)
        if not hasattr(given, "keys"):
            raise ModelError("a conditional mean needs values: pass given={node: value}")
        evidence = []
        for key, value in given.items():
            coordinates = self._structure.select([key])
            evidence.append((coordinates, self._value(key, in_order(key, value), len(coordinates))))
        return evidence

    def _whole(self, coordinates: Variables) -> tuple[list[str], list[int] | None]:
        """The nodes of these coordinates, and where they sit among those nodes' unless they are all, in order."""
        names = list(dict.fromkeys(name for name, _ in coordinates))
        whole = self._structure.select(names)
        place = {coordinate: i for i, coordinate in enumerate(whole)}
        return names, None if whole == coordinates else [place[coordinate] for coordinate in coordinates]

    def _filled(self, block: BackendMatrix, row: str, column: str | None) -> BackendMatrix:
        if block is not None:
            return block
        return self._backend.zeros(self._dim(row), 1 if column is None else self._dim(column))

    def _stack(self, coordinates: Variables, values: Mapping[int, BackendMatrix], column: str | None) -> BackendMatrix:
        names, picked = self._whole(coordinates)
        stacked = self._backend.block([[self._filled(values.get(self._structure.index[n]), n, column)] for n in names])
        width = 1 if column is None else self._structure.nodes[column].dim
        return stacked if picked is None else self._backend.take(stacked, picked, range(width))

    def _sources(self) -> dict[int, BackendMatrix]:
        """Of the means: the offsets, and the values of the inputs."""
        nodes = enumerate(self._structure.order)
        offsets = {j: self._local(node.offset, node.name, None) for j, node in nodes if node.offset is not None}
        return offsets | {self._structure.index[name]: value for name, value in self._inputs.items()}

    def _means(self, coordinates: Variables) -> BackendMatrix:
        wanted = {self._structure.index[name] for name, _ in coordinates}
        return self._stack(coordinates, self._recursion.propagate(self._sources(), wanted), None)

    def _trace(self, matrix: BackendMatrix, size: int) -> BackendMatrix:
        """As a scalar like a log-determinant. It is real."""
        ops = self._backend
        return ops.result(reduce(ops.add, (ops.take(matrix, [i], [i]) for i in range(size))))[0, 0]

    def _cross(self, rows: Variables, columns: Variables) -> BackendMatrix:
        """Block selection: K on these rows and columns."""
        (above, some_rows), (beside, some_columns) = self._whole(rows), self._whole(columns)
        index = self._structure.index
        block = self._recursion.covariance
        matrix = self._backend.block([[self._filled(block(index[a], index[b]), a, b) for b in beside] for a in above])
        if some_rows is None and some_columns is None:
            return matrix
        return self._backend.take(matrix, some_rows or range(len(rows)), some_columns or range(len(columns)))

    def _require_density(self, target: Variables, known: Variables) -> None:
        target = self._structure.outcomes(target)
        free = set(self._free(target, known))
        if determined := [c for c in target if c not in free]:
            structure = self._structure
            upstream = structure.ancestors(name for name, _ in determined)
            quiet = [n.name for n in structure.order if n.name in upstream and n.noise.is_zero and not n.known]
            basis = self._free(known, []) + [c for c in target if c in free]
            others = listing(map(structure.label, self._determining(determined, basis)))
            raise SingularError(
                f"the covariance is singular, so there is no density: {listing(map(structure.label, determined))} "
                + (f"is fixed exactly by {others}" if others else "has no variance")
                + (f" (noiseless: {listing(quiet)})" if quiet else "")
            )

    def _determining(self, determined: Variables, basis: Variables) -> Variables:
        """The coordinates of `basis` that `determined` is a function of. A long list is not worth thinning."""
        if len(basis) > _THINNED:
            return basis
        return [c for c in basis if self._free(determined, [other for other in basis if other != c])]

    def _conditional(self, target: Variables, known: Variables) -> BackendMatrix:
        """The Schur complement. Redundant evidence is dropped, which is what a pseudo-inverse does."""
        known = self._free(known, [])
        if not known:
            return self._cross(target, target)
        return self._schur(self._cross(target, target), self._cross(known, target), self._cross(known, known))

    def _schur(self, inner: BackendMatrix, coupling: BackendMatrix, outer: BackendMatrix) -> BackendMatrix:
        ops = self._backend
        return self._minus(inner, ops.matmul(adjoint(ops, coupling), ops.solve(outer, coupling)))

    def _shift(self, target: Variables, known: Variables, surprise: BackendMatrix, cases: int = 1) -> BackendMatrix:
        """How far the evidence moves the target's mean. `surprise` has a column for each case."""
        ops = self._backend
        kept = self._free(known, [])
        if not kept:
            self._require_possible(known, surprise)
            return ops.zeros(len(target), cases)
        if kept != known:
            whole = surprise
            surprise = ops.take(surprise, [known.index(c) for c in kept], range(cases))
            self._require_possible(known, self._minus(whole, self._regress(known, kept, surprise)))
        return self._regress(target, kept, surprise)

    def _regress(self, target: Variables, known: Variables, surprise: BackendMatrix) -> BackendMatrix:
        ops = self._backend
        return ops.matmul(self._cross(target, known), ops.solve(self._cross(known, known), surprise))

    def _require_possible(self, known: Variables, misfit: BackendMatrix) -> None:
        """Refuse evidence that contradicts a noiseless relation."""
        wrong = [c for c, agrees in zip(known, self._vanishes(known, misfit)) if not agrees]
        if wrong:
            raise SingularError(
                f"the evidence is impossible: {listing(map(self._structure.label, wrong))} "
                "is fixed exactly by the model and the other given values, at another value"
            )

    def _vanishes(self, known: Variables, misfit: BackendMatrix) -> Sequence[bool]:
        entries = np.array(self._backend.result(misfit)).ravel()
        if entries.dtype == object:
            return [x == 0 for x in entries]
        return list(
            abs(entries) <= 1e-7 * abs(np.array(self._backend.result(self._cross(known, known))).diagonal()) ** 0.5
        )

    def _logdet(self, target: Variables, known: Variables) -> BackendMatrix:
        return self._backend.logdet(self._conditional(target, known))

    def _information(self, first: Variables, second: Variables, known: Variables) -> BackendMatrix:
        return self._nats(self._logdet(first, known) - self._logdet(first, known + second))
