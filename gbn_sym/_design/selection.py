"""Choosing which nodes to observe, by the Cramér-Rao bound that they give."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from .._errors import ModelError, choose, listing
from .._inference.numeric_law import NumericLaw
from .._likelihood.compiled import Compiled
from .._likelihood.dense_part import DensePart, Implied
from .._likelihood.fisher import Fisher
from .._likelihood.information import Information
from .._likelihood.slepian_bangs import with_density
from .._model.structure import Nodes, listed
from .._parallel import one_blas_thread
from .._text import Summarised

CRITERIA = {"D": "log-determinant", "A": "trace", "E": "largest eigenvalue"}
_EXHAUSTIVE = 3000  # sets of sensors up to which all are tried


@dataclass(frozen=True, repr=False)
class Selection(Summarised):
    """`value` is the criterion of the bound for one observation: lower is better, and infinite means a gauge."""

    nodes: list[Any]
    criterion: str
    value: float
    method: str
    fisher: Fisher

    def summary(self) -> str:
        optimal = "the best set" if self.method == "exhaustive" else "which need not be the best set"
        text = f"{listing(self.nodes, 30)} by {self.method} search ({optimal})\n"
        text += f"{self.criterion}-criterion ({CRITERIA[self.criterion]} of the bound): {self.value:.6g}"
        return text + (f"\nthese sensors do not determine {listing(self.fisher.unidentified)}" * math.isinf(self.value))


def select_sensors(
    law: NumericLaw,
    candidates: Sequence[Any],
    budget: float,
    criterion: str,
    targets: Any,
    costs: Mapping[Any, float] | None,
    observed: Nodes | None,
    method: str,
) -> Selection:
    choose("criterion", criterion, CRITERIA)
    choose("method", method, ("auto", "exhaustive", "greedy"))
    structure = law._structure
    candidates = list(dict.fromkeys(listed(candidates)))
    for name in (costs or {}).keys() - set(candidates):
        raise ModelError(f"costs names {name!r}, which is not a candidate")
    prices = [(costs or {}).get(name, 1) for name in candidates]
    if not candidates or not all(price > 0 for price in prices) or not min(prices) <= budget:
        raise ModelError(f"the budget {budget!r} buys none of the candidates, or a cost is not positive")
    always, groups = with_density(structure, observed or []), [with_density(structure, [name]) for name in candidates]
    model = Compiled([structure], [list(dict.fromkeys(always + [c for group in groups for c in group]))])
    (part,), coordinates = model.parts, model.coordinates
    assert isinstance(part, DensePart)
    wanted = list(range(coordinates.size)) if targets is None else coordinates.select(targets)
    if not wanted:
        raise ModelError("there is no free parameter to choose sensors for")
    theta = model.from_user(coordinates.pack(law._values))
    point, slope = Implied(part, theta), model.to_user(theta)[1]

    def information(chosen: Sequence[int]) -> Information:
        kept = set(law._free(list(dict.fromkeys(always + [c for k in chosen for c in groups[k]])), []))
        mask = np.tile([c in kept for c in part.observed], 2 if structure.complex else 1)
        return point.information(mask[None], np.ones(1))

    def badness(chosen: Sequence[int]) -> tuple[bool, float]:
        matrix, reach = information(chosen)
        bound = Fisher(coordinates, Information(matrix, reach), slope).covariance()[np.ix_(wanted, wanted)]
        if np.isfinite(bound).all():
            return False, _criterion(bound, criterion)
        # Among sets that leave a gauge, prefer the one that a faint prior would make best.
        steadied = Information(matrix + np.diag(1e-8 * ceiling), reach + 1e-8 * ceiling)
        return True, _criterion(Fisher(coordinates, steadied, slope).covariance()[np.ix_(wanted, wanted)], "D")

    with one_blas_thread():
        law._joint(part.observed)
        ceiling = information(range(len(groups))).reach
        ceiling = np.where(ceiling > 0, ceiling, 1)
        sets = [] if method == "greedy" else list(islice(_full_sets(prices, budget), _limit(method)))
        exhaustive = method == "exhaustive" or 0 < len(sets) <= _EXHAUSTIVE
        best = min(sets, key=badness) if exhaustive else _greedy(prices, budget, badness)
        gauge, value = badness(best)
    found, how = [candidates[k] for k in sorted(best)], "exhaustive" if exhaustive else "greedy"
    return Selection(found, criterion, math.inf if gauge else value, how, Fisher(coordinates, information(best), slope))


def _limit(method: str) -> int | None:
    return None if method == "exhaustive" else _EXHAUSTIVE + 1


def _criterion(bound: np.ndarray, criterion: str) -> float:
    if criterion == "D":
        return float(np.linalg.slogdet(bound)[1])
    return float(bound.trace() if criterion == "A" else np.linalg.eigvalsh(bound)[-1])


def _full_sets(prices: list[float], budget: float) -> Iterator[tuple[int, ...]]:
    """The affordable sets to which no sensor can be added. Another sensor never makes a bound worse."""
    slack, after = 1e-9 * min(prices), np.cumsum(prices[::-1])[::-1].tolist()
    stack: list[tuple[int, tuple[int, ...], float, float]] = [(0, (), budget + slack, math.inf)]
    while stack:
        k, chosen, left, cheapest_skipped = stack.pop()
        if k == len(prices):
            yield from [chosen] * (left < cheapest_skipped or cheapest_skipped == math.inf)
        elif left - after[k] < cheapest_skipped or cheapest_skipped == math.inf:
            stack.append((k + 1, chosen, left, min(cheapest_skipped, prices[k])))
            stack += [(k + 1, (*chosen, k), left - prices[k], cheapest_skipped)] * (prices[k] <= left)


def _greedy(prices: list[float], budget: float, badness: Any) -> tuple[int, ...]:
    chosen: tuple[int, ...] = ()
    current = (True, math.inf)
    left = budget + 1e-9 * min(prices)
    while options := {k: badness((*chosen, k)) for k, price in enumerate(prices) if k not in chosen and price <= left}:
        if current[0]:
            best = min(options, key=options.__getitem__)
        else:
            best = min(options, key=lambda k: (options[k][1] - current[1]) / prices[k])
        chosen, current, left = (*chosen, best), options[best], left - prices[best]
    return chosen
