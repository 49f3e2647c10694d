"""The inference queries, written once for every backend."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._backends.backend import Backend
from .._errors import ModelError, SingularError, listing
from .._model.evaluate import evaluate
from .._model.expr import Constant, Expr
from .._model.param import Param
from .._model.structure import Coordinate, Nodes, Structure
from .._model.surgery import twin
from .._recursion import Recursion, adjoint

Variables = list[Coordinate]


class Gaussian(NamedTuple):
    mean: Any
    cov: Any


def _snapshot(value: Any) -> Any:
    """A counterfactual reads the values again later, when the caller may have reused the arrays."""
    if isinstance(value, list | tuple):
        return [_snapshot(item) for item in value]
    return value.copy() if isinstance(value, np.ndarray) or hasattr(value, "iloc") else value


class Law:
    """The joint Gaussian of a network, in the arithmetic of one backend.

    A query names nodes, or single coordinates as `"x[0]"`. Blocks come in the order asked for.
    """

    def __init__(self, structure: Structure, backend: Backend, given: Mapping[str, Any]) -> None:
        self._structure, self._backend = structure, backend
        self._given = {name: _snapshot(value) for name, value in given.items()}
        self._memo: dict[bytes, Any] = {}
        self._values = self._read(given)

    def __getstate__(self) -> tuple[Any, ...]:
        """Only what defines the law goes to another process, and none of its caches."""
        return self._structure, self._backend, self._given

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        Law.__init__(self, *state)

    def cov(self, nodes: Nodes | None = None, given: Nodes | None = None) -> Any:
        """The covariance of `nodes` (all, by default) given others: K_AA - K_AC K_CC^-1 K_CA."""
        return self._backend.result(self._conditional(self._targets(nodes), self._distinct(given)))

    def mean(self, nodes: Nodes | None = None, given: Mapping[Any, Any] | None = None) -> Any:
        """The mean of `nodes` given the values of others: m_A + K_AC K_CC^-1 (value - m_C)."""
        target, ops = self._targets(nodes), self._backend
        evidence = self._evidence(given)
        if not evidence:
            return ops.result(self._means(target), vector=True)
        known = [coordinate for coordinates, _ in evidence for coordinate in coordinates]
        values = ops.block([[value] for _, value in evidence])
        return ops.result(self._posterior_mean(target, known, values), vector=True)

    def _posterior_mean(self, target: Variables, known: Variables, values: Any) -> Any:
        surprise = self._minus(values, self._means(known))
        return self._backend.add(self._means(target), self._shift(target, known, surprise))

    def entropy(self, nodes: Nodes | None = None, given: Nodes | None = None) -> Any:
        """The differential entropy in nats. Variables with no density are refused by name."""
        target, known = self._distinct(self._targets(nodes)), self._distinct(given)
        self._require_density(target, known)
        constant = self._count(target) * (1 + self._backend.log_pi(1 if self._structure.complex else 2))
        return self._nats(self._logdet(target, known) + constant)

    def mutual_information(self, a: Nodes, b: Nodes, given: Nodes | None = None) -> Any:
        """I(A; B | C) in nats: (logdet K_A|C - logdet K_A|BC) / 2. Infinite across a noiseless link."""
        known = self._distinct(given)
        first, second = (self._free(self._distinct(self._targets(side)), known) for side in (a, b))
        if not first or not second:
            return self._nats(0 * self._backend.log_pi(1))
        if len(self._free(first, known + second)) < len(first):
            return math.inf
        return self._information(first, second, known)

    def effect(self, cause: Nodes, outcome: Nodes, *, direct: bool = False) -> Any:
        """The matrix d E[outcome | do(cause)] / d cause. With `direct`, all other variables are held fixed too."""
        structure, causes, outcomes = self._structure, self._targets(cause), self._targets(outcome)
        names, picked = self._whole(causes)
        recursion, wanted = self._intervened(causes), {structure.index[name] for name, _ in outcomes}
        columns = []
        for name in names:
            source = {structure.index[name]: self._identity(name)}
            if direct:
                values = {j: recursion.propagate(source, [j], recursion.edges[j]).get(j) for j in wanted}
            else:
                values = recursion.propagate(source, wanted)
            columns.append(self._stack(outcomes, values, name))
        joined = self._backend.block([columns])
        if picked is not None:
            joined = self._backend.take(joined, range(len(outcomes)), picked)
        return self._backend.result(joined)

    def _intervened(self, causes: Variables) -> Recursion[Any]:
        """The recursion without the edges into these coordinates. A node's other coordinates keep theirs."""
        edges, chosen = list(self._recursion.edges), set(causes)
        for name in dict.fromkeys(name for name, _ in causes):
            j, kept = self._structure.index[name], [c not in chosen for c in self._structure.select(name)]
            edges[j] = {i: self._keep_rows(kept, edge) for i, edge in edges[j].items()} if any(kept) else {}
        return Recursion(self._backend, edges, self._recursion.innovations)

    def _keep_rows(self, kept: list[bool], matrix: Any) -> Any:
        return self._backend.matmul(self._backend.constant(Constant(np.diag(kept))), matrix)

    def counterfactual(self, nodes: Nodes, do: Mapping[Any, Any], given: Mapping[Any, Any] | None = None) -> Gaussian:
        """The mean and covariance that `nodes` would have had under `do`, given what was in fact observed."""
        structure, twins = twin(self._structure, do)
        target = [(twins.get(name, name), k) for name, k in self._targets(nodes)]
        both = self._on(structure)
        return Gaussian(both.mean(target, given), both.cov(target, list(given or ())))

    def _on(self, structure: Structure) -> Law:
        return Law(structure, self._backend, self._given)

    def _read(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self._backend.parameter(p, given.get(name)) for name, p in self._structure.params.items()}

    def _local(self, expr: Expr, rows: str, columns: str | None) -> Any:
        return evaluate(expr, self._backend, self._values, self._memo)

    @cached_property
    def _recursion(self) -> Recursion[Any]:
        return Recursion.of(self._structure, self._backend, self._local)

    def _dim(self, name: str) -> Any:
        return self._structure.nodes[name].dim

    def _count(self, coordinates: Variables) -> Any:
        return len(coordinates)

    def _identity(self, name: str) -> Any:
        return self._backend.constant(Constant(np.eye(self._dim(name))))

    def _minus(self, a: Any, b: Any) -> Any:
        return self._backend.add(a, self._backend.multiply(self._backend.constant(Constant(-1)), b))

    def _nats(self, logdet: Any) -> Any:
        return logdet if self._structure.complex else logdet / 2

    def _targets(self, nodes: Nodes | None) -> Variables:
        chosen = self._structure.select(self._structure.nodes if nodes is None else nodes)
        if not chosen:
            raise ModelError("a query needs at least one node")
        return chosen

    def _distinct(self, nodes: Nodes | None) -> Variables:
        return list(dict.fromkeys(self._structure.select(nodes)))

    def _evidence(self, given: Mapping[Any, Any] | None) -> list[tuple[Variables, Any]]:
        if given is not None and not hasattr(given, "keys"):
            raise ModelError("a conditional mean needs values: pass given={node: value}")
        evidence = []
        for key in given or ():
            coordinates = self._structure.select([key])
            evidence.append((coordinates, self._value(key, given[key], len(coordinates))))  # type: ignore[index]
        return evidence

    def _value(self, key: Any, value: Any, size: int) -> Any:
        return self._backend.parameter(Param(f"given {key}", size, complex=self._structure.complex), value)

    def _whole(self, coordinates: Variables) -> tuple[list[str], list[int] | None]:
        """The nodes of these coordinates, and where they sit among those nodes' unless they are all, in order."""
        names = list(dict.fromkeys(name for name, _ in coordinates))
        whole = self._structure.select(names)
        place = {coordinate: i for i, coordinate in enumerate(whole)}
        return names, None if whole == coordinates else [place[coordinate] for coordinate in coordinates]

    def _filled(self, block: Any, row: str, column: str | None) -> Any:
        if block is not None:
            return block
        return self._backend.zeros(self._dim(row), 1 if column is None else self._dim(column))

    def _stack(self, coordinates: Variables, values: Mapping[int, Any], column: str | None) -> Any:
        names, picked = self._whole(coordinates)
        stacked = self._backend.block([[self._filled(values.get(self._structure.index[n]), n, column)] for n in names])
        width = 1 if column is None else self._structure.nodes[column].dim
        return stacked if picked is None else self._backend.take(stacked, picked, range(width))

    def _means(self, coordinates: Variables) -> Any:
        structure = self._structure
        offsets = {
            j: self._local(n.offset, n.name, None) for j, n in enumerate(structure.order) if n.offset is not None
        }
        wanted = {structure.index[name] for name, _ in coordinates}
        return self._stack(coordinates, self._recursion.propagate(offsets, wanted), None)

    def _cross(self, rows: Variables, columns: Variables) -> Any:
        """Block selection: K on these rows and columns."""
        (above, some_rows), (beside, some_columns) = self._whole(rows), self._whole(columns)
        index, block = self._structure.index, self._recursion.covariance
        matrix = self._backend.block([[self._filled(block(index[a], index[b]), a, b) for b in beside] for a in above])
        if some_rows is None and some_columns is None:
            return matrix
        return self._backend.take(matrix, some_rows or range(len(rows)), some_columns or range(len(columns)))

    def _free(self, target: Variables, known: Variables) -> Variables:
        """The coordinates of `target` that are not linear functions of `known` and of the earlier ones."""
        if not target:
            return []
        both = known + target
        return [both[i] for i in self._backend.basis(self._cross(both, both)) if i >= len(known)]

    def _require_density(self, target: Variables, known: Variables) -> None:
        free = set(self._free(target, known))
        if determined := [c for c in target if c not in free]:
            structure = self._structure
            upstream = structure.ancestors(name for name, _ in determined)
            quiet = [n.name for n in structure.order if n.name in upstream and n.noise.is_zero]
            basis = self._free(known, []) + [c for c in target if c in free]
            others = listing(map(structure.label, self._determining(determined, basis)))
            raise SingularError(
                f"the covariance is singular, so there is no density: {listing(map(structure.label, determined))} "
                + (f"is fixed exactly by {others}" if others else "has no variance")
                + (f" (noiseless: {listing(quiet)})" if quiet else "")
            )

    def _determining(self, determined: Variables, basis: Variables) -> Variables:
        """The coordinates of `basis` that `determined` is a function of. A long list is not worth thinning."""
        if len(basis) > 60:
            return basis
        return [c for c in basis if self._free(determined, [other for other in basis if other != c])]

    def _conditional(self, target: Variables, known: Variables) -> Any:
        """The Schur complement. Redundant evidence is dropped, which is what a pseudo-inverse does."""
        known = self._free(known, [])
        if not known:
            return self._cross(target, target)
        return self._schur(self._cross(target, target), self._cross(known, target), self._cross(known, known))

    def _schur(self, inner: Any, coupling: Any, outer: Any) -> Any:
        ops = self._backend
        return self._minus(inner, ops.matmul(adjoint(ops, coupling), ops.solve(outer, coupling)))

    def _shift(self, target: Variables, known: Variables, surprise: Any, cases: int = 1) -> Any:
        """How far the evidence moves the target's mean. `surprise` has a column for each case."""
        ops, kept = self._backend, self._free(known, [])
        if not kept:
            self._require_possible(known, surprise)
            return ops.zeros(len(target), cases)
        if kept != known:
            whole, surprise = surprise, ops.take(surprise, [known.index(c) for c in kept], range(cases))
            self._require_possible(known, self._minus(whole, self._regress(known, kept, surprise)))
        return self._regress(target, kept, surprise)

    def _regress(self, target: Variables, known: Variables, surprise: Any) -> Any:
        ops = self._backend
        return ops.matmul(self._cross(target, known), ops.solve(self._cross(known, known), surprise))

    def _require_possible(self, known: Variables, misfit: Any) -> None:
        """Refuse evidence that contradicts a noiseless relation."""
        wrong = [c for c, agrees in zip(known, self._vanishes(known, misfit)) if not agrees]
        if wrong:
            raise SingularError(
                f"the evidence is impossible: {listing(map(self._structure.label, wrong))} "
                "is fixed exactly by the model and the other given values, at another value"
            )

    def _vanishes(self, known: Variables, misfit: Any) -> Sequence[bool]:
        entries = np.array(self._backend.result(misfit)).ravel()
        if entries.dtype == object:
            return [x == 0 for x in entries]
        return list(
            abs(entries) <= 1e-7 * abs(np.array(self._backend.result(self._cross(known, known))).diagonal()) ** 0.5
        )

    def _logdet(self, target: Variables, known: Variables) -> Any:
        return self._backend.logdet(self._conditional(target, known))

    def _information(self, first: Variables, second: Variables, known: Variables) -> Any:
        return self._nats(self._logdet(first, known) - self._logdet(first, known + second))
