"""The distinct optima among the ends of several starts."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gbn_sym._core.errors import listing
from gbn_sym._core.model.structure import Structure
from gbn_sym._numeric.likelihood.compiled import Compiled
from gbn_sym._numeric.likelihood.named import Named, named

from ..optimiser.scoring import LocalFit, grouped_by_loglik

_APART = 0.2  # standard errors by which two ends must differ; a converged fit is within a few hundredths


class Optimum(NamedTuple):
    """One entry of `fit.optima`.

    Attributes:
        loglik: the log-likelihood there.
        params: the values, by name.

    >>> import gbn_sym as gs
    >>> net = gs.models.chain()
    >>> fit = gs.fit(net, net.at().sample(200, seed=0))
    >>> fit.optima[0].loglik == fit.loglik, fit.optima[0].params["T"].shape
    (True, (2, 2))
    """

    loglik: float
    params: Named


def other_optima(
    model: Compiled, ends: list[LocalFit], errors_at: Callable[[LocalFit], np.ndarray]
) -> tuple[list[Optimum], list[str]]:
    """The optima after the best one, and the notes on them.

    Ends of one likelihood are one optimum unless they differ in a coordinate that the data determine.
    """
    optima, notes = [], []
    groups = grouped_by_loglik(end for end in ends if end.converged)
    if not ends[0].converged:
        lower = listing(f"{group[0].state.loglik:.4f}" for group in groups)
        return [], [f"other starts converged, but to lower, local maxima, at {lower}"] if groups else []
    for group in groups:
        kept, moved = _distinct(model, group, errors_at)
        for end in kept[1:] if group is groups[0] else kept:
            params = model.coordinates.unpack(model.to_user(end.state.theta)[0])
            optima.append(Optimum(float(end.state.loglik), named(params)))
        if group is groups[0] and len(kept) > 1:
            notes.append(
                f"{len(kept)} different parameter values have this same likelihood, so the data cannot tell them "
                f"apart; they differ in {listing(moved)}, and `optima` lists them"
            )
    if len(groups) > 1:
        notes.append("distinct optima were found, at " + listing(f"{g[0].state.loglik:.4f}" for g in groups))
    return optima, notes


def _distinct(
    model: Compiled, group: list[LocalFit], errors_at: Callable[[LocalFit], np.ndarray]
) -> tuple[list[LocalFit], list[str]]:
    """The ends that differ from all earlier ones, and the coordinates in which they differ from the first."""
    if len(group) == 1:
        return group, []
    periodic, moved = np.zeros((2, model.coordinates.size), dtype=bool)
    periodic[model.coordinates.select(_whole_angles([part.structure for part in model.parts]))] = True
    apart = _APART * errors_at(group[0])
    kept = [group[0]]
    points = [model.to_user(group[0].state.theta)[0]]
    for end in group[1:]:
        theta = model.to_user(end.state.theta)[0]
        gaps = theta - np.array(points)
        differs = abs(np.where(periodic, (gaps + math.pi) % (2 * math.pi) - math.pi, gaps)) > apart
        if differs.any(axis=1).all():
            kept.append(end)
            points.append(theta)
            moved |= differs[0]
    return kept, [label for label, has_moved in zip(model.coordinates.labels, moved) if has_moved]


def _whole_angles(structures: list[Structure]) -> list[str]:
    """The parameters that are angles wherever they appear, so that a full turn changes nothing."""
    other = {name for structure in structures for name in structure.params if name not in structure.angles}
    return [name for structure in structures for name in structure.angles if name not in other]
