"""Figures, drawn with matplotlib (the `plot` extra). Each function returns its figure, and can draw on a given `ax`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from ._core.errors import GbnError, ModelError, count, suggest
from ._core.expressions.evaluate import evaluate
from ._core.limits import PLOTTED_ESTIMATES
from ._core.model.structure import Structure
from ._front.api.grouped_network import one_group
from ._front.api.selected_network import population
from ._front.api.series import Series
from ._numeric.fit.results.diagnostics import Diagnostics
from ._numeric.fit.results.tables import checked_level
from ._numeric.parametrisation.values import NUMERIC
from ._symbolic.proof.verdicts import NO

try:
    from matplotlib import pyplot as plt

    from ._front.drawing.diagnostics_plot import draw_variable
    from ._front.drawing.diagram import FREE, GAUGE, TIED, Arrow, Drawing, links_of, short
    from ._front.drawing.series_plot import SeriesPlot
except ImportError:
    raise GbnError('figures need matplotlib: install gbn_sym with its extra, pip install ".[plot]"') from None

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._core.model.structure import Nodes
    from ._core.series.recurrence import Recurrence
    from ._front.api.fit_result import Fit
    from ._front.api.network import Network
    from ._front.api.series_fit import SeriesFit
    from ._numeric.fisher.fisher import Fisher
    from ._numeric.resampling.study import Study
    from ._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof

__all__ = ["diagnostics", "ellipse", "estimates", "graph", "series", "spectrum"]

_DIAGNOSED_VARIABLES = 6  # more rows of plots would not fit on a page


def _axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is None:
        ax = plt.figure(figsize=size, layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def _figure(ax: Axes) -> Figure:
    return cast("Figure", ax.figure)


def _require(value: object, attribute: str, expected: str) -> None:
    """Raise unless an argument is of the expected kind, which is recognised by one of its attributes."""
    if not hasattr(value, attribute):
        raise ModelError(f"expected {expected}, not {type(value).__name__}")


def graph(
    net: Network | Series,
    proof: IdentifiabilityProof | None = None,
    *,
    fit: Fit | None = None,
    standardized: bool = False,
    group: object = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the path diagram, with hidden nodes, tied edges, exposures and outcomes marked, at dagitty's positions.

    Args:
        net: The network. Of a large one, the first 120 nodes are drawn; of a series, a slice and its lags.
        proof: An identifiability proof about it. What its gauges move is drawn in orange.
        fit: A fit of it, whose estimates go on the scalar paths.
        standardized: Whether those are the standardised ones.
        group: Which group of the fit to draw; by default, the first.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The matplotlib figure.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("dag { x -> y; x <-> y }")
    >>> figure = gs.plots.graph(net, gs.prove_identifiability(net))
    >>> "free, moved by a gauge" in [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    True
    """
    if fit is None and (standardized or group is not None):
        raise ModelError("standardized and group say which estimates to draw, so they need fit=")
    structure = _with_lags(net._recurrence) if isinstance(net, Series) else population(one_group(net))[0]
    values, title = {}, ""
    if fit is not None:
        _require(fit, "boundary", "a gs.Fit")
        if fit.groups:
            structure = fit._structures[fit._group_index(structure.annotations.group if group is None else group)]
        fit._group_index(group)
        values = _standardized(fit, structure) if standardized else _estimates(fit, structure)
        title = "standardised estimates" if standardized else "estimates"
        title += f" in {structure.annotations.group}" if fit.groups else ""
    drawing = Drawing(structure, values, title)
    verdicts = {} if proof is None else dict(proof.parameters)
    unidentifiable = {label for label, verdict in verdicts.items() if verdict == NO}
    ax = _axes(ax, drawing.size)
    drawing.draw(ax, {name for name, param in structure.params.items() if unidentifiable.intersection(param.labels)})
    return _figure(ax)


def _estimates(fit: Fit, structure: Structure) -> dict[Arrow, float]:
    """Return the estimate on each real scalar path. A path that varies with time has none."""
    if absent := [name for name in structure.params if name not in fit.params and not hasattr(fit, "_history")]:
        raise ModelError(f"the fit is of another model: it has no parameter {absent[0]!r}")
    known = {link: x for link, x in links_of(structure).items() if all(p.name in fit.params for p in x.params)}
    scalars = {link: x for link, x in known.items() if x.size == (1, 1) and not x.complex}
    values = {
        name: NUMERIC.parameter(p, fit.params[name]) for name, p in structure.params.items() if name in fit.params
    }
    return {link: float(evaluate(x, NUMERIC, values).real.item()) for link, x in scalars.items()}


def _standardized(fit: Fit, structure: Structure) -> dict[Arrow, float]:
    """Return the standardised estimate on each path of one group."""
    rows = [row for row in fit._paths if row.group == structure.annotations.group]
    found = {Arrow(*row.path): row.std for row in rows if row.path.op == "~~"}
    found |= {Arrow(b, op, a): x for (a, op, b), x in found.items()}
    found |= {Arrow(row.path.lhs, "->", row.path.rhs): row.std for row in rows if row.path.op == "=~"}
    return found | {Arrow(row.path.rhs, "->", row.path.lhs): row.std for row in rows if row.path.op in ("~", "<~")}


def _with_lags(recurrence: Recurrence) -> Structure:
    """Return one time slice of a series together with the lagged nodes that point into it."""
    template = recurrence.template
    nodes = {name: node for name, node in template.nodes.items() if name not in recurrence.first.values()}
    for root, past in recurrence.past.items():
        nodes[root] = nodes[root]._replace(hidden=nodes[past.node].hidden, known=nodes[past.node].known)
    return Structure(nodes, template.correlations, template.complex)


def series(
    fit: SeriesFit,
    steps: int | None = None,
    inputs: object = None,
    *,
    nodes: Nodes | None = None,
    member: object = None,
    level: float = 0.95,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """Draw a series' data, smoothed states and forecast against time, one coordinate below another.

    Args:
        fit: From `gs.fit` of a `gs.Series`.
        steps: The length of the forecast. By default a tenth of the data's, or none if it would need `inputs`.
        inputs: The inputs and varying values ahead, as for `fit.forecast`.
        nodes: The nodes or coordinates to show; by default the observed and then the hidden ones, 8 at most.
        member: Which series of a panel to show; by default, the first.
        level: The coverage of the bands.
        ax: The axes to draw on, one for each coordinate; by default, those of a new figure.

    Returns:
        The matplotlib figure. Of a complex series it shows the real parts.

    >>> import gbn_sym as gs
    >>> fit = gs.fit(gs.models.structural(trend=False), [3.1, 2.7, 3.4, 4.0, 3.8, 4.6, 4.4, 5.1])
    >>> [ax.get_ylabel() for ax in gs.plots.series(fit, 3).axes]
    ['y', 'level']
    """
    _require(fit, "_history", "the fit of a gs.Series")
    history = fit._history
    if steps is None and inputs is not None:
        raise ModelError("inputs go with steps, the length of the forecast")
    if steps is None:
        steps = 0 if history.known else max(max(history.lengths) // 10, 1)
    forecast = fit.forecast(steps, inputs) if count("steps", steps, 0) or inputs is not None else None
    plot = SeriesPlot(history, fit.smooth(), forecast, member, level)
    shown = plot.coordinates(nodes)
    if ax is None:
        figure = plt.figure(figsize=(8, 1.3 + 1.5 * len(shown)), layout="constrained")
        axes = list(figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0])
        for each in axes:
            each.spines[["top", "right"]].set_visible(False)
    else:
        axes = list(np.ravel(np.array(ax, dtype=object)))
        if len(axes) != len(shown):
            raise ModelError(f"{len(shown)} coordinates need as many axes, not {len(axes)}; choose some with nodes=")
    plot.draw(axes, shown, is_cut=nodes is None and len(shown) < len(plot.available))
    return _figure(axes[0])


def diagnostics(
    fit: SeriesFit | Diagnostics,
    names: str | Sequence[str] | None = None,
    *,
    lags: int | None = None,
    level: float = 0.95,
    ax: Sequence[Axes] | None = None,
) -> Figure:
    """Draw a series' standardised innovations, their normal Q-Q plot and their autocorrelations, with the tests.

    Args:
        fit: From `gs.fit` of a `gs.Series`, or that fit's `diagnostics()`.
        names: The observed variables to show, one in each row; by default, the first 6.
        lags: The number of lags, as for `fit.diagnostics`.
        level: The share of the innovations, and of the autocorrelations, that the bands hold if the model is right.
        ax: The axes to draw on, three for each variable; by default, those of a new figure.

    Returns:
        The matplotlib figure.

    >>> import gbn_sym as gs
    >>> data = gs.models.arma(1).at({"ar1": 0.5, "sigma2": 1}).sample(100, seed=0)
    >>> [ax.get_ylabel() for ax in gs.plots.diagnostics(gs.fit(gs.models.arma(1), data)).axes]
    ['y', 'sorted innovation', 'autocorrelation']
    """
    _require(fit, "_history", "the fit of a gs.Series")
    checked_level(level)
    if isinstance(fit, Diagnostics) and lags is not None:
        raise ModelError("these diagnostics have their lags already; pass the fit, or use fit.diagnostics(lags)")
    found = fit if isinstance(fit, Diagnostics) else fit.diagnostics(lags)
    shown = list(found)[:_DIAGNOSED_VARIABLES] if names is None else [names] if isinstance(names, str) else list(names)
    if not shown:
        raise ModelError("names has nothing to draw")
    if unknown := [name for name in shown if name not in found]:
        raise ModelError(f"no observed variable is called {unknown[0]!r}{suggest(str(unknown[0]), found)}")
    if ax is None:
        figure = plt.figure(figsize=(10, 0.4 + 2.2 * len(shown)), layout="constrained")
        axes = figure.subplots(len(shown), 3, width_ratios=[2, 1, 1.3]).ravel()
        for each in axes:
            each.spines[["top", "right"]].set_visible(False)
        if names is None and len(shown) < len(found):
            figure.suptitle(f"The first {len(shown)} of {len(found)} variables", size=10)
    else:
        axes = np.ravel(np.array(ax, dtype=object))
        if len(axes) != 3 * len(shown):
            raise ModelError(f"each variable needs three axes, which makes {3 * len(shown)} and not {len(axes)}")
    for name, row in zip(shown, axes.reshape(-1, 3)):
        draw_variable(row, found[name], found._history, level)
    return _figure(axes[0])


def spectrum(fisher: Fisher, *, ax: Axes | None = None) -> Figure:
    """Draw the eigenvalues of a Fisher matrix on a log scale, with null directions marked at the foot.

    Args:
        fisher: From `gs.fisher`, or a fit's `fisher`.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The matplotlib figure.

    >>> import gbn_sym as gs
    >>> gs.plots.spectrum(gs.fisher(gs.models.chain())).axes[0].get_title()
    'Fisher spectrum: rank 4 of 4'
    """
    _require(fisher, "eigenvalues", "a gs.Fisher, such as fit.fisher")
    ax = _axes(ax, (5.5, 3.2))
    values = fisher.eigenvalues
    null = fisher.nullity
    number = np.arange(1, len(values) + 1)
    floor = max(values.max(initial=0), 1e-300) * 1e-16
    ax.semilogy(number[null:], np.maximum(values[null:], floor), "o", color=TIED, ms=4)
    if null:
        bottom = np.full(null, 0.03)
        ax.plot(
            number[:null], bottom, "x", color=GAUGE, transform=ax.get_xaxis_transform(), label="zero: no information"
        )
        ax.set_xlim(0.5, len(values) + 0.5)
        ax.margins(y=0.15)
        ax.legend(frameon=False, loc="upper left")
    ax.locator_params("x", integer=True)
    ax.set(xlabel="eigenvalue number", ylabel="information per observation")
    ax.set_title(f"Fisher spectrum: rank {fisher.rank} of {len(values)}", size=10)
    return _figure(ax)


def estimates(fit: Fit, names: Sequence[str] | None = None, *, level: float = 0.95, ax: Axes | None = None) -> Figure:
    """Draw estimates with their confidence intervals.

    Args:
        fit: From `gs.fit`.
        names: The coordinates to show; by default, the first 40.
        level: The coverage of each interval.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The matplotlib figure.

    >>> import gbn_sym as gs
    >>> fit = gs.fit(gs.parse_model("y ~ x"), {"x": [1, 2, 3, 4], "y": [1, 3, 2, 5]})
    >>> gs.plots.estimates(fit, ["y~x"], level=0.9).axes[0].get_title()
    'Estimates with 90% intervals'
    """
    _require(fit, "boundary", "a gs.Fit")
    intervals = fit.intervals(level)
    shown = list(intervals)[:PLOTTED_ESTIMATES] if names is None else list(names)
    unknown = [name for name in shown if name not in intervals]
    if unknown:
        raise ModelError(f"the fit has no coordinate {unknown[0]!r}")
    ax = _axes(ax, (5.5, 1.1 + 0.2 * len(shown)))
    for k, name in enumerate(shown):
        if np.isfinite(intervals[name]).all():
            ax.plot(intervals[name], [k, k], color=TIED)
            ax.plot(fit.estimates()[name][0], k, "o", color=TIED, ms=4)
        elif np.isnan(intervals[name]).all() and np.isfinite(value := fit.estimates()[name][0]):
            ax.plot(value, k, "o", color=TIED, mfc="white", ms=4)
            ax.annotate("no interval", (value, k), (6, 0), textcoords="offset points", color=GAUGE, size=8, va="center")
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
    terms = getattr(fit, "_named_terms", {})
    labels = [short(terms[name], 40) if name in terms else short(name, 30) for name in shown]
    ax.set_yticks(range(len(shown)), labels, size=8, parse_math=False)
    ax.set_ylim(len(shown) - 0.3, -0.7)
    cut = f" (first {len(shown)} of {len(intervals)})" if names is None and len(shown) < len(intervals) else ""
    ax.set_title(f"Estimates with {100 * level:g}% intervals{cut}", size=10)
    return _figure(ax)


def ellipse(
    fisher: Fisher,
    n: float,
    pair: Sequence[str],
    centre: Sequence[float] | np.ndarray,
    *,
    cloud: Study | None = None,
    level: float = 0.95,
    label: str | None = None,
    color: str = TIED,
    ax: Axes | None = None,
) -> Figure:
    """Draw the Cramér-Rao ellipse of two coordinates: where an efficient estimator's values fall.

    Args:
        fisher: The information in one observation.
        n: The number of observations.
        pair: The names of the two coordinates.
        centre: Their true or estimated values.
        cloud: A study whose estimates are drawn as dots.
        level: The probability inside the ellipse.
        label: Its entry in the legend.
        color: Its colour, as matplotlib names it.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The matplotlib figure.

    >>> import gbn_sym as gs
    >>> figure = gs.plots.ellipse(gs.fisher(gs.models.chain()), 100, ["T[0,0]", "T[1,0]"], [0.4, 0.2])
    >>> figure.axes[0].get_title()
    '95% Cramér-Rao ellipse, n = 100'
    """
    _require(fisher, "eigenvalues", "a gs.Fisher, such as fit.fisher")
    chosen = fisher._coordinates.select(pair)
    bound = fisher.covariance(n)[np.ix_(chosen, chosen)]
    if bound.shape != (2, 2) or not np.isfinite(bound).all() or not 0 < level < 1:
        raise ModelError("an ellipse needs two coordinates whose bounds are finite, and a level between 0 and 1")
    ax = _axes(ax, (4.6, 4))
    angle = np.linspace(0, 2 * np.pi, 200)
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
    return _figure(ax)
