"""The signs of factors.

Where no fixed loading sets the sign of a hidden variable, negating it together with its loadings, regressions and
covariances gives the same law. Which negations are possible is read off the graph: the entry between variables i and j
must change sign exactly when one of the two does, which is a linear equation modulo 2. Among the solutions, a fit
returns the one that agrees with the user's start values, and otherwise the one in which each factor's standardised
loadings have a positive sum.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.model.structure import operators
from gbn_sym._numeric.likelihood.likelihood import CompiledModel
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood, Observations
from gbn_sym._numeric.parametrisation.layout import SparseEntries

from ..starts.from_series import groups_of, present_variables, rows_of
from .parity import ONE, ParityArithmetic, ParityEquations, SignedTerm, unknown


class _Signs(NamedTuple):
    """The parities of one experiment."""

    experiment: ExperimentLikelihood
    data: Observations
    entries: list[int]  # of each entry of v
    variables: dict[int, int]  # of each variable that is joined to an observed one


class FactorSigns:
    """The negations of θ that leave the law of the observed variables as it is."""

    def __init__(self, model: CompiledModel, data: Sequence[Observations]) -> None:
        self._model = model
        self._data = data
        self._may_exist = not model.experiments[0].structure.complex and not all(map(_has_markers, model.experiments))

    @cached_property
    def _loading_edges(self) -> list[SparseEntries]:
        return list(map(_loading_edges, self._model.experiments))

    def _equations(self) -> tuple[ParityEquations, list[_Signs]]:
        equations = ParityEquations(self._model.coordinates.size)
        parts = zip(self._model.experiments, self._data)
        return equations, [_signs_of(experiment, data, equations) for experiment, data in parts]

    def negations(self, theta: np.ndarray, start: np.ndarray) -> np.ndarray:
        """The factor, 1 or -1, for each coordinate that gives the conventional signs.

        `start` has the user's start values, and zero where there is none. They are divided by the squares of their
        typical sizes, so that the products with θ, whose sum says whether the two agree, do not depend on units.
        """
        if not self._may_exist or ((theta * start >= 0).all() and self._has_positive_loadings(theta)):
            return np.ones(len(theta))
        equations, experiments = self._equations()
        for a, (low, high) in self._model.admissible_set.user_bounds.items():
            if not low <= -theta[a] <= high:
                equations.require(unknown(a))
        _make_positive(equations, ((unknown(a), theta[a] * start[a]) for a in np.flatnonzero(start).tolist()))
        by_order = defaultdict(list)
        for signs in experiments:
            for order, parity, loading in _loadings(self._model, signs, theta, equations):
                by_order[order].append((parity, loading))
        for order in sorted(by_order):  # a second-order factor's loadings depend on the signs of the first-order ones
            _make_positive(equations, by_order[order])
        return _solution(equations, len(theta))

    def _has_positive_loadings(self, theta: np.ndarray) -> bool:
        """Whether every loading is positive already. That is the usual case, and it needs no equations."""
        pairs = zip(self._model.experiments, self._loading_edges)
        return all((experiment.entry_map.values(theta)[edges.source] >= 0).all() for experiment, edges in pairs)

    def _bounded_equations(self) -> tuple[ParityEquations, list[_Signs]]:
        """The equations, with those of the user's bounds: a bound at zero fixes a sign."""
        equations, experiments = self._equations()
        for a, (low, high) in self._model.admissible_set.user_bounds.items():
            if low >= 0 or high <= 0:
                equations.require(unknown(a))
        return equations, experiments

    def one_negation(self) -> np.ndarray:
        """The factor, 1 or -1, for each coordinate in one negation that the graph allows; all 1 if there is none."""
        size = self._model.coordinates.size
        if not self._may_exist:
            return np.ones(size)
        equations = self._bounded_equations()[0]
        if first := next((unknown(a) for a in range(size) if equations.reduce(unknown(a))), None):
            equations.require(first ^ ONE)
        return _solution(equations, size)

    def open_factors(self) -> list[str]:
        """The factors whose loadings the data cannot tell from their negatives."""
        if not self._may_exist:
            return []
        equations, experiments = self._bounded_equations()
        found = []
        for (experiment, _, entries, variables), edges in zip(experiments, self._loading_edges):
            names, stated = _node_names(experiment), operators(experiment.structure)
            observed = set(experiment.positions.tolist())
            for i, j, e in zip(*(x.tolist() for x in edges)):
                if names[j] in found or not (i in observed or stated.get((names[j], names[i])) == "=~"):
                    continue
                if equations.reduce(entries[e]) and equations.reduce(variables.get(j, 0)):
                    found.append(names[j])
        return found


def _solution(equations: ParityEquations, size: int) -> np.ndarray:
    return np.array([1.0 - 2 * equations.value(unknown(a)) for a in range(size)])


def _node_names(experiment: ExperimentLikelihood) -> list[str]:
    """For each variable, the name of its node."""
    return [node.name for node in experiment.layout.nodes for _ in range(node.dim)]


def _observed(experiment: ExperimentLikelihood) -> np.ndarray:
    """Which variables the data give, inputs included."""
    seen = np.array([node.known for node in experiment.layout.nodes for _ in range(node.dim)])
    seen[experiment.positions] = True
    return seen


def _has_markers(experiment: ExperimentLikelihood) -> bool:
    """Whether fixed edges lead from every variable to an observed one. That is the usual case, and quick to see."""
    edges, same = experiment.layout.edges, present_variables(experiment)[0]
    is_fixed = ~experiment.depends_on_theta[edges.source]
    children, parents = same[edges.rows[is_fixed]], same[edges.columns[is_fixed]]
    has_sign = _observed(experiment)
    while (reached := has_sign[children] & ~has_sign[parents]).any():
        has_sign[parents[reached]] = True
    return bool(has_sign[same].all())


def _entry_parities(experiment: ExperimentLikelihood, equations: ParityEquations) -> list[int]:
    table, coordinates = experiment.entry_map.table, experiment.coordinates
    arithmetic = ParityArithmetic(equations)
    parities = [0] * table.size
    for source, param in enumerate(table.scalars, len(table.fixed)):  # in v they follow the constants
        parities[source] = unknown(coordinates.spans[param.name].start)
    if not table.others:
        return parities
    unknowns = np.array([None, *map(unknown, range(coordinates.size))], dtype=object)
    values = {}
    for name in {leaf.name for expr in table.others for leaf in expr.params}:
        span = coordinates.spans[name]
        values[name] = arithmetic.terms(
            unknowns[coordinates.params[name].from_coordinates(np.arange(span.start, span.stop) + 1)]
        )
    memo: dict[bytes, np.ndarray] = {}
    for expr in table.others:
        for source, term in zip(table.sources(expr).flat, evaluate(expr, arithmetic, values, memo).flat):
            parities[source] = term.parity if isinstance(term, SignedTerm) else equations.new_unknown()
    return parities


def _signs_of(experiment: ExperimentLikelihood, data: Observations, equations: ParityEquations) -> _Signs:
    """Add an experiment's equations. Each variable gets its parity from a neighbour, starting at the observed ones."""
    layout, entries, same = experiment.layout, _entry_parities(experiment, equations), present_variables(experiment)[0]
    neighbours = defaultdict(list)
    for rows, columns, source in (layout.edges, layout.innovations):
        for i, j, e in zip(same[rows].tolist(), same[columns].tolist(), source.tolist()):
            neighbours[i].append((j, entries[e]))
            neighbours[j].append((i, entries[e]))
    variables = dict.fromkeys(np.flatnonzero(_observed(experiment)).tolist(), 0)
    queue, required = list(variables), set()
    for i in queue:
        for j, parity in neighbours[i]:
            if j in variables:
                required.add(variables[i] ^ variables[j] ^ parity)
            else:
                variables[j] = variables[i] ^ parity
                queue.append(j)
    offsets = zip(layout.offsets.rows.tolist(), layout.offsets.source.tolist())
    for parity in required | {variables[i] ^ entries[e] for i, e in offsets if i in variables}:
        equations.require(parity)
    return _Signs(experiment, data, entries, variables)


def _loadings(
    model: CompiledModel, signs: _Signs, theta: np.ndarray, equations: ParityEquations
) -> Iterator[tuple[int, int, float]]:
    """Each loading whose sign is open: its factor's order (first, second, ...), its parity and its standardised value.

    The factor's own deviation is left out, since all of its loadings share it.
    """
    experiment = signs.experiment
    edges = _loading_edges(experiment)
    order = np.zeros(experiment.layout.size, dtype=int)
    for k in np.argsort(-edges.columns, kind="stable").tolist():  # children come after their parents
        order[edges.columns[k]] = max(order[edges.columns[k]], order[edges.rows[k]] + 1)
    is_open = {e: equations.reduce(signs.entries[e]) > ONE for e in np.unique(edges.source).tolist()}
    children, factors, source = (x[[is_open[e] for e in edges.source.tolist()]] for x in edges)
    if len(source):
        v = experiment.entry_map(theta)[0]
        standardised = v[source] / _deviations(model, signs, theta, children)
        yield from zip(order[factors].tolist(), [signs.entries[e] for e in source], standardised.tolist())


def _loading_edges(experiment: ExperimentLikelihood) -> SparseEntries:
    """The edges written `=~`; for a factor with none, its edges to observed variables; failing those, all its edges."""
    layout, observed, same = experiment.layout, _observed(experiment), present_variables(experiment)[0]
    rows, columns, source = layout.edges
    names, stated = _node_names(experiment), operators(layout.structure)
    pairs = zip(rows.tolist(), columns.tolist())
    is_stated = np.array([stated.get((names[j], names[i])) == "=~" for i, j in pairs], dtype=bool)
    columns = same[columns]
    rank = np.where(is_stated, 2, observed[rows])  # the three kinds of edge, the preferred one highest
    highest = np.zeros(layout.size, dtype=int)
    np.maximum.at(highest, columns, rank)
    kept = ~observed[columns] & (rows != columns) & (rank == highest[columns])
    return SparseEntries(rows[kept], columns[kept], source[kept])


def _deviations(model: CompiledModel, signs: _Signs, theta: np.ndarray, variables: np.ndarray) -> np.ndarray:
    """The sample's standard deviations. Hidden variables get the model's, except in a series, where they get 1."""
    experiment, data = signs.experiment, signs.data
    deviations = np.zeros(experiment.layout.size)
    if isinstance(data, Moments) and data.n > 1:
        deviations[experiment.positions] = np.sqrt(data._overall[1].diagonal())
        if len(hidden := np.setdiff1d(variables, experiment.positions)):
            coordinates = [(node.name, k) for node in experiment.layout.nodes for k in range(node.dim)]
            law = experiment.law(model.coordinates.unpack(model.to_user(theta)[0]))
            deviations[hidden] = np.sqrt(abs(np.diagonal(law.cov([coordinates[i] for i in hidden]))))
    else:
        groups = groups_of(experiment, rows_of(data))
        by_group = np.zeros(len(groups.is_input))
        by_group[groups.observed] = np.ma.masked_invalid(groups.table).std(axis=0).filled(0)
        deviations = by_group[groups.group]
    return np.where(deviations > 0, deviations, 1)[variables]


def _make_positive(equations: ParityEquations, terms: Iterable[tuple[int, float]]) -> None:
    """Terms that can only be negated together are summed, and each sum is made positive, the largest first."""
    sums: dict[int, float] = defaultdict(float)
    for parity, value in terms:
        reduced = equations.reduce(parity)
        sums[reduced & ~ONE] += -value if reduced & ONE else value
    for parity, total in sorted(sums.items(), key=lambda item: -abs(item[1])):
        equations.require(parity ^ int(total < 0))
