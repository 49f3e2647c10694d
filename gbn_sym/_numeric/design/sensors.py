"""Choosing which nodes to observe, by the Cramér-Rao bound that they give."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import TypeAlias

import numpy as np

from gbn_sym._core.data.inputs import input_rows
from gbn_sym._core.data.table import DataTable
from gbn_sym._core.errors import ModelError, choose
from gbn_sym._core.expressions.param import ParamNames
from gbn_sym._core.limits import EXHAUSTIVE_SETS
from gbn_sym._core.model.structure import Coordinate, Nodes, listed
from gbn_sym._core.utilities.parallel import one_blas_thread

from ..fisher.fisher import Fisher
from ..fisher.slepian_bangs import complete_rows, information_at
from ..likelihood.compiled import Compiled
from ..likelihood.factorisation import Factorisation
from ..likelihood.information import Information
from ..likelihood.observed import with_density
from ..likelihood.stand_ins import scaled_to
from ..queries.numeric_law import NumericLaw
from .selection import CRITERIA, Selection

Costs: TypeAlias = Mapping[str, float] | Mapping[Coordinate, float] | Mapping[str | Coordinate, float]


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
    choose("criterion", criterion, CRITERIA)
    choose("method", method, ("auto", "exhaustive", "greedy"))
    structure = law._structure
    candidates = list(dict.fromkeys(listed(candidates)))
    cost_of: dict[object, float] = dict(costs.items()) if costs else {}
    if strangers := [name for name in cost_of if name not in candidates]:
        raise ModelError(f"costs names {strangers[0]!r}, which is not a candidate")
    prices = [cost_of.get(name, 1) for name in candidates]
    if not candidates or not all(price > 0 for price in prices) or not min(prices) <= budget:
        raise ModelError(f"the budget {budget!r} buys none of the candidates, or a cost is not positive")
    if known := [name for name, _ in structure.select(candidates) if structure.nodes[name].known]:
        raise ModelError(f"the candidate {known[0]!r} is an input, which is known without a sensor")
    always = with_density(structure, observed or [])
    groups = [with_density(structure, [name]) for name in candidates]
    seen = list(dict.fromkeys(always + [c for group in groups for c in group]))
    design = complete_rows(structure, seen, input_rows(structure, inputs))
    model = Compiled([scaled_to(structure, seen, design)], [seen])
    (part,) = model.parts
    coordinates = model.coordinates
    wanted = list(range(coordinates.size)) if targets is None else coordinates.select(targets)
    if not wanted:
        raise ModelError("there is no free parameter to choose sensors for")
    theta = model.from_user(coordinates.pack(law._values))
    information_of = information_at(part, theta)
    slope = model.to_user(theta)[1]

    def information(chosen: Sequence[int]) -> Information:
        kept = set(law._free(list(dict.fromkeys(always + [c for k in chosen for c in groups[k]])), []))
        mask = np.tile([c in kept for c in part.observed], 2 if structure.complex else 1)
        return information_of(replace(design, _masks=mask[None]))

    def fisher(information: Information) -> Fisher:
        return Fisher(coordinates, Factorisation(information), slope)

    def badness(chosen: Sequence[int]) -> tuple[bool, float]:
        matrix, reach = information(chosen)
        bound = fisher(Information(matrix, reach)).covariance()[np.ix_(wanted, wanted)]
        if np.isfinite(bound).all():
            return False, _criterion(bound, criterion)
        # Among sets that leave a gauge, prefer the one that a faint prior would make best.
        steadied = Information(matrix + np.diag(1e-8 * ceiling), reach + 1e-8 * ceiling)
        return True, _criterion(fisher(steadied).covariance()[np.ix_(wanted, wanted)], "D")

    with one_blas_thread():
        law._joint(part.observed)
        ceiling = information(range(len(groups))).reach
        ceiling = np.where(ceiling > 0, ceiling, 1)
        sets = [] if method == "greedy" else list(islice(_full_sets(prices, budget), _limit(method)))
        exhaustive = method == "exhaustive" or 0 < len(sets) <= EXHAUSTIVE_SETS
        best = min(sets, key=badness) if exhaustive else _greedy(prices, budget, badness)
        gauge, value = badness(best)
    found = [candidates[k] for k in sorted(best)]
    how = "exhaustive" if exhaustive else "greedy"
    return Selection(found, criterion, math.inf if gauge else value, how, fisher(information(best)))


def _limit(method: str) -> int | None:
    return None if method == "exhaustive" else EXHAUSTIVE_SETS + 1


def _criterion(bound: np.ndarray, criterion: str) -> float:
    if criterion == "D":
        return float(np.linalg.slogdet(bound)[1])
    return float(bound.trace() if criterion == "A" else np.linalg.eigvalsh(bound)[-1])


def _full_sets(prices: list[float], budget: float) -> Iterator[tuple[int, ...]]:
    """The affordable sets to which no sensor can be added. Another sensor never makes a bound worse."""
    slack = 1e-9 * min(prices)
    after = np.cumsum(prices[::-1])[::-1].tolist()
    stack: list[tuple[int, tuple[int, ...], float, float]] = [(0, (), budget + slack, math.inf)]
    while stack:
        k, chosen, left, cheapest_skipped = stack.pop()
        if k == len(prices):
            if left < cheapest_skipped or cheapest_skipped == math.inf:
                yield chosen
        elif left - after[k] < cheapest_skipped or cheapest_skipped == math.inf:
            stack.append((k + 1, chosen, left, min(cheapest_skipped, prices[k])))
            if prices[k] <= left:
                stack.append((k + 1, (*chosen, k), left - prices[k], cheapest_skipped))


def _greedy(
    prices: list[float], budget: float, badness: Callable[[Sequence[int]], tuple[bool, float]]
) -> tuple[int, ...]:
    chosen: tuple[int, ...] = ()
    current = (True, math.inf)
    left = budget + 1e-9 * min(prices)
    while options := {k: badness((*chosen, k)) for k, price in enumerate(prices) if k not in chosen and price <= left}:
        if current[0]:
            best = min(options, key=options.__getitem__)
        else:
            best = min(options, key=lambda k: (options[k][1] - current[1]) / prices[k])
        chosen = (*chosen, best)
        current = options[best]
        left -= prices[best]
    return chosen
