"""Figures, drawn with matplotlib (the `plot` extra). Each function returns its figure, and can draw on a given `ax`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._errors import GbnError, ModelError

try:
    from matplotlib import pyplot as plt

    from ._show.drawing import FREE, GAUGE, TIED, Drawing, short
except ImportError:
    raise GbnError('figures need matplotlib: install gbn_sym with its extra, pip install ".[plot]"') from None

__all__ = ["ellipse", "estimates", "graph", "spectrum"]


def _axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is None:
        ax = plt.figure(figsize=size, layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def graph(net: Any, proof: Any = None, *, ax: Any = None) -> Any:
    """The graph with hidden nodes and tied edges marked; with an identifiability proof, also what gauges move."""
    drawing = Drawing(net._structure)
    loose = {
        label
        for label, verdict in (proof.parameters if proof is not None else {}).items()
        if verdict == "not identifiable"
    }
    ax = _axes(ax, drawing.size)
    drawing.draw(ax, {name for name, param in net.params.items() if loose.intersection(param.labels)})
    return ax.figure


def spectrum(fisher: Any, *, ax: Any = None) -> Any:
    """The eigenvalues of a Fisher matrix on a log scale, with null directions marked at the foot."""
    ax, values, null = _axes(ax, (5.5, 3.2)), fisher.eigenvalues, fisher.nullity
    number = np.arange(1, len(values) + 1)
    floor = max(values.max(initial=0), 1e-300) * 1e-16
    ax.semilogy(number[null:], np.maximum(values[null:], floor), "o", color=TIED, ms=4)
    if null:
        foot = np.full(null, 0.03)
        ax.plot(number[:null], foot, "x", color=GAUGE, transform=ax.get_xaxis_transform(), label="zero: no information")
        ax.set_xlim(0.5, len(values) + 0.5)
        ax.margins(y=0.15)
        ax.legend(frameon=False, loc="upper left")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="eigenvalue number", ylabel="information per observation")
    ax.set_title(f"Fisher spectrum: rank {fisher.rank} of {len(values)}", size=10)
    return ax.figure


def estimates(fit: Any, names: Sequence[str] | None = None, *, level: float = 0.95, ax: Any = None) -> Any:
    """Estimates with their intervals: of these coordinates, or of the first 40."""
    intervals = fit.intervals(level)
    shown = list(intervals)[:40] if names is None else list(names)
    for name in set(shown) - intervals.keys():
        raise ModelError(f"the fit has no coordinate {name!r}")
    ax = _axes(ax, (5.5, 1.1 + 0.2 * len(shown)))
    for k, name in enumerate(shown):
        if np.isfinite(intervals[name]).all():
            ax.plot(intervals[name], [k, k], color=TIED)
            ax.plot(fit._rows[name][0], k, "o", color=TIED, ms=4)
        else:
            ax.text(
                0.5,
                k,
                "not determined",
                color=GAUGE,
                size=8,
                ha="center",
                va="center",
                transform=ax.get_yaxis_transform(),
            )
    ax.axvline(0, color="#cccccc", lw=0.8, zorder=0)
    ax.set_yticks(range(len(shown)), [short(name, 30) for name in shown], size=8, parse_math=False)
    ax.set_ylim(len(shown) - 0.3, -0.7)
    cut = f" (first {len(shown)} of {len(intervals)})" * (names is None and len(shown) < len(intervals))
    ax.set_title(f"Estimates with {100 * level:g}% intervals{cut}", size=10)
    return ax.figure


def ellipse(
    fisher: Any,
    n: float,
    pair: Sequence[str],
    centre: Sequence[float],
    *,
    cloud: Any = None,
    level: float = 0.95,
    label: str | None = None,
    color: str = TIED,
    ax: Any = None,
) -> Any:
    """The Cramér-Rao ellipse of two coordinates for n observations, with the estimates of a study as `cloud`."""
    chosen = fisher._coordinates.select(pair)
    bound = fisher.covariance(n)[np.ix_(chosen, chosen)]
    if bound.shape != (2, 2) or not np.isfinite(bound).all() or not 0 < level < 1:
        raise ModelError("an ellipse needs two coordinates whose bounds are finite, and a level between 0 and 1")
    ax, angle = _axes(ax, (4.6, 4)), np.linspace(0, 2 * np.pi, 200)
    values, vectors = np.linalg.eigh(bound)
    curve = vectors * np.sqrt(-2 * math.log(1 - level) * abs(values)) @ [np.cos(angle), np.sin(angle)]
    if cloud is not None:
        ax.plot(*cloud.estimates[:, chosen].T, ".", color=color, ms=3, alpha=0.35)
    ax.plot(*(curve + np.reshape(centre, (2, 1))), color=color, label=label)
    ax.plot(*centre, "+", color=FREE, ms=10)
    ax.set_xlabel(short(fisher.names[chosen[0]], 40), parse_math=False)
    ax.set_ylabel(short(fisher.names[chosen[1]], 40), parse_math=False)
    ax.set_title(f"{100 * level:g}% Cramér-Rao ellipse, n = {n:,}", size=10)
    if label:
        ax.legend(frameon=False, fontsize=8)
    return ax.figure
