"""Finding polynomial vector fields that span the null space of the Jacobian."""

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
from ..proof.witness import Witness
from ..rings.echelon import C, SparseEchelon, null_vectors
from ..rings.flint_ring import FlintRing
from .ansatz import Ansatz, Unknown

T = TypeVar("T")
_UNKNOWNS = 2000  # past this, the edge-by-edge system is no shortcut
_FEW = 200  # unknowns, up to which it is solved in one stage
_ORDERS = 12  # orders of the columns that are tried for null vectors of small support


class Gauges:
    """Independent gauges, as evidence. Each search adds to `found`, which stays valid if time runs out."""

    def __init__(
        self, jacobians: list[Jacobian], labels: list[str], point: Witness, wanted: int, solves: bool = False
    ) -> None:
        """Unless it `solves` the stationary starts, their entries stay variables, and only the local search applies."""
        self._jacobians, self._labels, self._point, self._wanted = jacobians, labels, point, wanted
        self._solves = solves
        self._has_starts = any(jacobian.observation.reading.starts for jacobian in jacobians)
        self.found: list[Gauge] = []
        self._span = SparseEchelon[str]()

    @property
    def solutions(self) -> Mapping[str, ClosedForm]:
        """The starts that the gauges need written out."""
        return self._ring.solutions if self._solves and self.found else {}

    @cached_property
    def _ring(self) -> FlintRing:
        observations = [jacobian.observation for jacobian in self._jacobians]
        variables = {name for o in observations for name in o.reading.variables(o.expressions)}
        return FlintRing(variables, [o.reading for o in observations], self._solves)

    @cached_property
    def _polynomials(self) -> list[Equations]:
        found = [jacobian.observation.equations(self._ring) for jacobian in self._jacobians]
        return [replace(equations, starts=[]) for equations in found] if self._solves else found

    def search_locally(self) -> None:
        """Gauges that can be checked edge by edge: changes of hidden basis, and noise that moves downstream."""
        jacobians, has_rates = self._jacobians, self._has_starts and not self._solves
        if has_rates:
            jacobians = [Jacobian(each.observation, self._point.residues, is_symbolic=True) for each in jacobians]
        ansatz = [Ansatz(jacobian, k) for k, jacobian in enumerate(jacobians)]
        stages = [ansatz]
        if len(_unknowns(ansatz)) > _FEW:  # the commonest gauges need far fewer
            stages = [[each.narrowed(is_diagonal) for each in ansatz] for is_diagonal in (True, False)] + stages
        for stage in stages:
            if len(self.found) < self._wanted and len(_unknowns(stage)) <= _UNKNOWNS:
                self._solve_ansatz(stage, jacobians, has_rates)

    def _solve_ansatz(self, ansatz: list[Ansatz], jacobians: list[Jacobian], has_rates: bool) -> None:
        distinct, field = {}, self._point.residues
        for k, (each, jacobian) in enumerate(zip(ansatz, jacobians)):
            derivatives = jacobian.dual.map(attrgetter("derivatives"), field)
            for equation, row in each.equations(field, jacobian.values, derivatives).items():
                distinct[frozenset((key, int(x)) for key, x in row.items() if x)] = k, equation, row
        values = [row for _, _, row in distinct.values()]
        columns: list[Unknown] = [*self._labels, *(name for each in ansatz for name in each.moving)]
        columns += _unknowns(ansatz)
        nulls = [null for null in null_vectors(values, columns, self._point.prime) if self._is_new(null)]
        if not nulls:
            return
        systems = [
            each.equations(self._ring, x, x.map(self._ring.gradient, self._ring))
            for each, x in zip(ansatz, self._polynomials)
        ]
        rows = [systems[k][equation] for k, equation, _ in distinct.values()]
        for null in sorted(nulls, key=len):
            if self._is_new(null):
                vector = {key: self._ring.write(x) for key, x in self._ring.solve(rows, values, null).items()}
                rates = [each.rates(vector) for each in ansatz] if has_rates else None
                self._keep(null, vector, [each.evidence(vector) for each in ansatz], rates)

    def search_directly(self, moments: list[tuple[int, Moment]], allowance: float) -> None:
        """The remaining gauges, from the symbolic Jacobian of these moments on each null vector's support.

        `allowance` bounds the products of terms that checking them will take.
        """
        labels, rng, rows, values = self._labels, random.Random(0), [], []
        for k, moment in moments:
            if x := self._polynomials[k].moment(*moment):
                spend(len(labels) * (1 + len(x) // 50))
                rows.append(self._ring.gradient(x))
                values.append(self._jacobians[k].row(moment))
        terms = {a: sum(len(row[a]) for row in rows if a in row) for a in labels}
        degree = {a: max((int(row[a].total_degree()) for row in rows if a in row), default=0) for a in labels}
        candidates: dict[frozenset[str], dict[str, nmod]] = {}
        for attempt in range(_ORDERS if len(labels) < 150 else 2):
            order = sorted(labels, key=lambda a: terms[a] * rng.lognormvariate(0, attempt // 2))
            columns = [a for a in order if attempt % 2 or a not in self._span.pivots]
            candidates |= {frozenset(null): null for null in null_vectors(values, columns, self._point.prime)}
        # A null vector's entries are minors on its support, so low degrees there promise small entries.
        spread = sum(jacobian.observation.count() for jacobian in self._jacobians) / max(len(rows), 1)
        failures = 0
        for null in sorted(candidates.values(), key=lambda null: sum(1 + degree[a] for a in null)):
            try:
                if self._is_new(null):
                    vector = self._ring.solve(rows, values, null)
                    cost = sum(len(x) * (spread * terms[a] + 50) for a, x in vector.items())
                    if cost > allowance:
                        raise Exhausted("a gauge has too many terms to be checked in the time")
                    allowance -= cost
                    self._keep(null, {label: self._ring.write(x) for label, x in vector.items()})
            except Exhausted:
                if (failures := failures + 1) > 2:
                    raise
        if failures and len(self.found) < self._wanted:
            raise Exhausted("a gauge has too many terms")

    def _is_new(self, null: Mapping[C, nmod]) -> bool:
        return len(self.found) < self._wanted and bool(self._span.remainder(_own(null)))

    def _keep(
        self,
        null: Mapping[C, nmod],
        vector: Mapping[C, Terms],
        local: list[Local] | None = None,
        rates: list[Rates] | None = None,
    ) -> None:
        gauge = Gauge(vector=_own(vector), local=local)
        is_explicit = not any(name[0] == "#" for terms in gauge["vector"].values() for term in terms for name in term)
        if is_explicit and not any(map(has_unknown_function, vector.values())):
            if self._has_starts:
                gauge["starts"] = rates
            self._span.add(_own(null))
            self.found.append(gauge)


def _unknowns(ansatz: list[Ansatz]) -> list[Unknown]:
    return [key for kind in ("z", "Yt", "X") for each in ansatz for key in each.unknowns(kind)]


def _own(vector: Mapping[C, T]) -> dict[str, T]:
    """The gauge itself, without the entries of X, Y' and z and the rates of starts."""
    return {label: x for label, x in vector.items() if isinstance(label, str) and not label.startswith("#")}
