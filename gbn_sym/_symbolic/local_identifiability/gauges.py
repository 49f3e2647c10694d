"""The search for gauges: polynomial vector fields that span the null space of the Jacobian.

There are two searches. The first solves the small edge-by-edge system of `ansatz.py`. The second eliminates in the
symbolic Jacobian, which finds any gauge but can be very costly. Both first find null vectors modulo a prime, and then
solve with polynomials only on the support of each.
"""

from __future__ import annotations

import random
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import TypeVar

from flint import nmod

from gbn_sym._checker import Exhausted

from ..budget import spend
from ..proof.certificate import ClosedForm, Gauge, Local, Rates, Terms, has_unknown_function
from ..proof.equations import Equations
from ..proof.jacobian import Jacobian
from ..proof.observation import Moment
from ..proof.points import ExactPoint
from ..rings.echelon import C, SparseEchelon, null_vectors
from ..rings.flint_ring import FlintRing
from .ansatz import GaugeAnsatz, Unknown

T = TypeVar("T")

_MOST_UNKNOWNS = 2000  # with more, the edge-by-edge system is no cheaper than the Jacobian
_FEW_UNKNOWNS = 200  # with more, smaller systems that hold the commonest gauges are tried first
# Each order of the columns gives another basis of the null space, and costs one elimination modulo the prime.
_ORDERS, _ORDERS_IF_LARGE, _LARGE = 12, 2, 150  # the last is a number of coordinates
_FAILURES_ALLOWED = 2  # candidates are tried from the smallest, so after these the rest are likely too large as well
_OVERHEAD_PER_TERM = 50  # of a gauge, in products of terms, for writing it and reading it back


class GaugeSearch:
    """A search for `wanted` independent gauges in the coordinates `labels`.

    Each method adds to `found`, which remains valid if time runs out. With `solves`, the stationary starts are written
    in closed form. Otherwise their entries remain variables, and only the edge-by-edge search applies.
    """

    def __init__(
        self, jacobians: list[Jacobian], labels: list[str], point: ExactPoint, wanted: int, solves: bool = False
    ) -> None:
        self._jacobians, self._labels, self._point, self._wanted = jacobians, labels, point, wanted
        self._solves = solves
        self._has_starts = any(jacobian.observation.model.starts for jacobian in jacobians)
        self.found: list[Gauge] = []
        self._span = SparseEchelon[str]()  # of the gauges found, at the point

    @property
    def solutions(self) -> Mapping[str, ClosedForm]:
        """The closed forms of the stationary starts, if the gauges that were found rely on them."""
        return self._ring.solutions if self._solves and self.found else {}

    @cached_property
    def _ring(self) -> FlintRing:
        observations = [jacobian.observation for jacobian in self._jacobians]
        variables = {name for o in observations for name in o.model.variables(o.expressions)}
        return FlintRing(variables, [o.model for o in observations], self._solves)

    @cached_property
    def _polynomials(self) -> list[Equations]:
        """The equations of each experiment in polynomials. A start that is solved needs no equation."""
        found = [jacobian.observation.equations(self._ring) for jacobian in self._jacobians]
        return [replace(equations, starts=[]) for equations in found] if self._solves else found

    def search_edge_by_edge(self) -> None:
        """Find the gauges that change the hidden basis or origin, or that move noise along edges."""
        jacobians, has_rates = self._jacobians, self._has_starts and not self._solves
        if has_rates:
            jacobians = [Jacobian(each.observation, self._point.residues, is_symbolic=True) for each in jacobians]
        ansatz = [GaugeAnsatz(jacobian, k) for k, jacobian in enumerate(jacobians)]
        stages = [ansatz]
        if len(_unknowns(ansatz)) > _FEW_UNKNOWNS:
            stages = [[each.restricted(is_diagonal) for each in ansatz] for is_diagonal in (True, False)] + stages
        for stage in stages:
            if len(self.found) < self._wanted and len(_unknowns(stage)) <= _MOST_UNKNOWNS:
                self._solve_ansatz(stage, jacobians, has_rates)

    def _solve_ansatz(self, ansatz: list[GaugeAnsatz], jacobians: list[Jacobian], has_rates: bool) -> None:
        """Keep every new gauge that solves these systems. With `has_rates`, the entries of starts are unknowns too."""
        field = self._point.residues
        distinct = {}  # a network with repeated structure gives the same equation many times
        for k, (each, jacobian) in enumerate(zip(ansatz, jacobians)):
            derivatives = jacobian.dual.map(attrgetter("derivatives"), field)
            for equation, row in each.equations(field, jacobian.values, derivatives).items():
                distinct[frozenset((key, int(x)) for key, x in row.items() if x)] = k, equation, row
        values = [row for _, _, row in distinct.values()]
        columns: list[Unknown] = [*self._labels, *(name for each in ansatz for name in each.start_variables)]
        columns += _unknowns(ansatz)
        candidates = [null for null in null_vectors(values, columns, self._point.prime) if self._is_new(null)]
        if not candidates:
            return
        systems = [
            each.equations(self._ring, x, x.map(self._ring.gradient, self._ring))
            for each, x in zip(ansatz, self._polynomials)
        ]
        rows = [systems[k][equation] for k, equation, _ in distinct.values()]
        for null in sorted(candidates, key=len):
            if self._is_new(null):
                vector = {key: self._ring.write(x) for key, x in self._ring.solve(rows, values, null).items()}
                rates = [each.rates(vector) for each in ansatz] if has_rates else None
                self._keep(null, vector, [each.evidence(vector) for each in ansatz], rates)

    def search_in_jacobian(self, moments: list[tuple[int, Moment]], allowance: float) -> None:
        """Find the remaining gauges in the symbolic Jacobian of these moments, each with its experiment's number.

        `allowance` bounds the number of products of terms that checking the gauges will take.
        """
        labels = self._labels
        rows, values = [], []
        for k, moment in moments:
            if x := self._polynomials[k].moment(*moment):
                spend(len(labels) * (1 + len(x) // 50))
                rows.append(self._ring.gradient(x))
                values.append(self._jacobians[k].row(moment))
        terms = {a: sum(len(row[a]) for row in rows if a in row) for a in labels}
        degree = {a: max((int(row[a].total_degree()) for row in rows if a in row), default=0) for a in labels}
        # A null vector's entries are minors on its support, so low degrees there promise small entries.
        candidates = sorted(self._sparse_null_vectors(values, terms), key=lambda null: sum(1 + degree[a] for a in null))
        # A gauge is checked against every moment, and not only against these rows.
        moments_per_row = sum(jacobian.observation.count() for jacobian in self._jacobians) / max(len(rows), 1)
        failures = 0
        for null in candidates:
            try:
                if self._is_new(null):
                    vector = self._ring.solve(rows, values, null)
                    cost = sum(len(x) * (moments_per_row * terms[a] + _OVERHEAD_PER_TERM) for a, x in vector.items())
                    if cost > allowance:
                        raise Exhausted("a gauge has too many terms to be checked in the time")
                    allowance -= cost
                    self._keep(null, {label: self._ring.write(x) for label, x in vector.items()})
            except Exhausted:
                failures += 1
                if failures > _FAILURES_ALLOWED:
                    raise
        if failures and len(self.found) < self._wanted:
            raise Exhausted("a gauge has too many terms")

    def _sparse_null_vectors(self, values: list[dict[str, nmod]], terms: Mapping[str, int]) -> list[dict[str, nmod]]:
        """Null vectors of the Jacobian at the point, with distinct supports, from several orders of its columns.

        Columns with few `terms` come first, with more and more randomness. Every other order leaves out one column for
        each gauge that is already found, so that its null vectors are all new.
        """
        rng = random.Random(0)
        by_support: dict[frozenset[str], dict[str, nmod]] = {}
        for attempt in range(_ORDERS if len(self._labels) < _LARGE else _ORDERS_IF_LARGE):
            columns = sorted(self._labels, key=lambda a: terms[a] * rng.lognormvariate(0, attempt // 2))
            if attempt % 2 == 0:
                columns = [a for a in columns if a not in self._span.pivots]
            by_support |= {frozenset(null): null for null in null_vectors(values, columns, self._point.prime)}
        return list(by_support.values())

    def _is_new(self, null: Mapping[C, nmod]) -> bool:
        """Whether another gauge is wanted, and this null vector is independent of those found."""
        return len(self.found) < self._wanted and bool(self._span.remainder(_parameter_part(null)))

    def _keep(
        self,
        null: Mapping[C, nmod],
        vector: Mapping[C, Terms],
        local: list[Local] | None = None,
        rates: list[Rates] | None = None,
    ) -> None:
        """Record a gauge, unless it holds an auxiliary variable that a certificate cannot use."""
        gauge = Gauge(vector=_parameter_part(vector), local=local)
        is_explicit = not any(name[0] == "#" for terms in gauge["vector"].values() for term in terms for name in term)
        if is_explicit and not any(map(has_unknown_function, vector.values())):
            if self._has_starts:
                gauge["starts"] = rates
            self._span.add(_parameter_part(null))
            self.found.append(gauge)


def _unknowns(ansatz: list[GaugeAnsatz]) -> list[Unknown]:
    return [key for kind in ("z", "Yt", "X") for each in ansatz for key in each.unknowns(kind)]


def _parameter_part(vector: Mapping[C, T]) -> dict[str, T]:
    """The gauge itself, without the entries of X, Y' and z and without the derivatives of the starts."""
    return {label: x for label, x in vector.items() if isinstance(label, str) and not label.startswith("#")}
