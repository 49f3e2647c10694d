"""Choosing which nodes to observe, by the Cramér-Rao bound that they give.

If the budget allows few enough sets of sensors, all are compared. Otherwise sensors are added one at a time, each time
the one that improves the criterion most for its cost.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import TypeAlias

import numpy as np

from gbn_sym._core.data.inputs import input_rows
from gbn_sym._core.errors import ModelError, choose
from gbn_sym._core.expressions.param import ParamNames
from gbn_sym._core.limits import EXHAUSTIVE_SETS
from gbn_sym._core.model.structure import Coordinate, Nodes, listed
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.labelled import DataTable
from gbn_sym._core.utilities.parallel import one_blas_thread

from ..fisher.fisher import Fisher
from ..fisher.slepian_bangs import complete_rows, information_at
from ..likelihood.information import Factorisation, Information
from ..likelihood.likelihood import CompiledModel, with_density, with_input_placeholders
from ..queries.numeric_law import NumericLaw
from .selection import CRITERIA, Selection

Costs: TypeAlias = Mapping[str, float] | Mapping[Coordinate, float] | Mapping[str | Coordinate, float]
# The score of a set of sensors: whether it leaves a target undetermined, and its criterion. Lower is better.
Score: TypeAlias = tuple[bool, float]

_WEAK_PRIOR = 1e-8  # a prior precision that ranks singular sets, as a share of the information in all the candidates
_COST_ROUNDING = 1e-9  # the share of the least cost by which a sum of costs may exceed the budget


@progress.stage("choosing sensors")
def select_sensors(
    law: NumericLaw,
    candidates: Iterable[str | Coordinate],
    budget: float,
    criterion: str,
    targets: ParamNames | None,
    costs: Costs | None,
    observed: Nodes | None,
    method: str,
    inputs: DataTable | None,
) -> Selection:
    """Choose the best affordable set of candidates. `gs.select_sensors` describes the arguments.

    The model is compiled once with every candidate observed, and a set of sensors is a pattern of missing cells.
    """
    choose("criterion", criterion, CRITERIA)
    choose("method", method, ("auto", "exhaustive", "greedy"))
    structure = law._structure
    candidates = list(dict.fromkeys(listed(candidates)))
    prices = _checked_prices(candidates, costs, budget)
    if known := [name for name, _ in structure.select(candidates) if structure.nodes[name].known]:
        raise ModelError(f"the candidate {known[0]!r} is an input, which is known without a sensor")
    always = with_density(structure, observed or [])
    groups = [with_density(structure, [name]) for name in candidates]
    seen = list(dict.fromkeys(always + [c for group in groups for c in group]))
    design = complete_rows(structure, seen, input_rows(structure, inputs))
    model = CompiledModel([with_input_placeholders(structure, seen, design)], [seen])
    (part,) = model.experiments
    coordinates = model.coordinates
    wanted = list(range(coordinates.size)) if targets is None else coordinates.select(targets)
    if not wanted:
        raise ModelError("there is no free parameter to choose sensors for")
    theta = model.from_user(coordinates.pack(law._values))
    information_of = information_at(part, theta)
    slope = model.to_user(theta)[1]

    def information(chosen: Sequence[int]) -> Information:
        kept = set(law._undetermined(list(dict.fromkeys(always + [c for k in chosen for c in groups[k]])), []))
        mask = np.tile([c in kept for c in part.observed], 2 if structure.complex else 1)
        return information_of(replace(design, _masks=mask[None]))

    def fisher(information: Information) -> Fisher:
        return Fisher(coordinates, Factorisation(information), slope)

    def score(chosen: Sequence[int]) -> Score:
        stage.advance()
        matrix, reference_diagonal = information(chosen)
        bound = fisher(Information(matrix, reference_diagonal)).covariance()[np.ix_(wanted, wanted)]
        if np.isfinite(bound).all():
            return False, _criterion(bound, criterion)
        # Among sets that leave a target undetermined, prefer the one that would be best under a weak prior.
        regularised = Information(
            matrix + np.diag(_WEAK_PRIOR * full_scale), reference_diagonal + _WEAK_PRIOR * full_scale
        )
        return True, _criterion(fisher(regularised).covariance()[np.ix_(wanted, wanted)], "D")

    with one_blas_thread(), progress.stage("set") as stage:
        law._joint(part.observed)  # which is cached, so that each set's rank test only selects from it
        full_scale = information(range(len(groups))).reference_diagonal
        full_scale = np.where(full_scale > 0, full_scale, 1)
        best, method = _search(prices, budget, score, method)
        is_singular, value = score(best)
    nodes = [candidates[k] for k in sorted(best)]
    return Selection(nodes, criterion, math.inf if is_singular else value, method, fisher(information(best)))


def _checked_prices(candidates: list[str | Coordinate], costs: Costs | None, budget: float) -> list[float]:
    """Return the cost of each candidate, which is 1 unless the user says otherwise."""
    cost_of: dict[object, float] = dict(costs.items()) if costs else {}
    if unknown := [name for name in cost_of if name not in candidates]:
        raise ModelError(f"costs names {unknown[0]!r}, which is not a candidate")
    prices = [cost_of.get(name, 1) for name in candidates]
    if not candidates or not all(price > 0 for price in prices) or not min(prices) <= budget:
        raise ModelError(f"the budget {budget!r} buys none of the candidates, or a cost is not positive")
    return prices


def _search(
    prices: list[float], budget: float, score: Callable[[Sequence[int]], Score], method: str
) -> tuple[tuple[int, ...], str]:
    """Return the indices of the best set of sensors found, and the method that found it."""
    if method == "exhaustive":
        return min(_maximal_sets(prices, budget), key=score), "exhaustive"
    if method == "auto":
        sets = list(islice(_maximal_sets(prices, budget), EXHAUSTIVE_SETS + 1))
        if 0 < len(sets) <= EXHAUSTIVE_SETS:
            return min(sets, key=score), "exhaustive"
    return _greedy(prices, budget, score), "greedy"


def _criterion(bound: np.ndarray, criterion: str) -> float:
    """Return the D, A or E criterion of a bound."""
    if criterion == "D":
        return float(np.linalg.slogdet(bound)[1])
    return float(bound.trace() if criterion == "A" else np.linalg.eigvalsh(bound)[-1])


def _maximal_sets(prices: list[float], budget: float) -> Iterator[tuple[int, ...]]:
    """Yield the affordable sets to which no sensor can be added. Another sensor never makes a bound worse.

    The search takes or skips each candidate in turn. It abandons a branch in which a skipped candidate would still be
    affordable after buying all the later ones.
    """
    slack = _COST_ROUNDING * min(prices)
    cost_of_rest = np.cumsum(prices[::-1])[::-1].tolist()
    stack: list[tuple[int, tuple[int, ...], float, float]] = [(0, (), budget + slack, math.inf)]
    while stack:
        k, chosen, left, cheapest_skipped = stack.pop()
        if k == len(prices):
            if left < cheapest_skipped or cheapest_skipped == math.inf:
                yield chosen
        elif left - cost_of_rest[k] < cheapest_skipped or cheapest_skipped == math.inf:
            stack.append((k + 1, chosen, left, min(cheapest_skipped, prices[k])))
            if prices[k] <= left:
                stack.append((k + 1, (*chosen, k), left - prices[k], cheapest_skipped))


def _greedy(prices: list[float], budget: float, score: Callable[[Sequence[int]], Score]) -> tuple[int, ...]:
    """Add sensors while any is affordable. Costs are weighed only once every target is determined."""
    chosen: tuple[int, ...] = ()
    current = (True, math.inf)
    left = budget + _COST_ROUNDING * min(prices)
    while options := {k: score((*chosen, k)) for k, price in enumerate(prices) if k not in chosen and price <= left}:
        if current[0]:
            best = min(options, key=options.__getitem__)
        else:
            best = min(options, key=lambda k: (options[k][1] - current[1]) / prices[k])
        chosen = (*chosen, best)
        current = options[best]
        left -= prices[best]
    return chosen
