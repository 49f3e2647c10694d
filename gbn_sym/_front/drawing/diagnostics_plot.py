"""The standardised innovations of a series: against time, against normal quantiles, and their autocorrelations."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes

from gbn_sym._core.data.history import History
from gbn_sym._core.utilities.text_tables import printable
from gbn_sym._numeric.fit.results.diagnostics import InnovationTest, VariableDiagnostics

from .series_plot import format_times, time_axis

_VALUES = "#333333"
_EXPECTED = "#0072b2"
_MOST_POINTS = 2000  # more markers cannot be told apart, and they make a vector figure large


def draw_variable(axes: Sequence[Axes], variable: VariableDiagnostics, history: History, level: float) -> None:
    """Draw one variable on three axes. The bands hold the share `level` of the values if the model is right."""
    quantile = -NormalDist().inv_cdf((1 - level) / 2)
    _draw_innovations(axes[0], variable, history, quantile)
    _draw_quantiles(axes[1], variable)
    _draw_autocorrelations(axes[2], variable, quantile, level)


def _set_title(ax: Axes, name: str, test: InnovationTest) -> None:
    p = "no test" if np.isnan(test.pvalue) else "p < 0.001" if test.pvalue < 0.001 else f"p = {test.pvalue:.3f}"
    ax.set_title(f"{name}: {p}", loc="left", size=9)


def _draw_innovations(ax: Axes, variable: VariableDiagnostics, history: History, quantile: float) -> None:
    """Draw the innovations against time. Those of a panel's series lie over one another, as dots."""
    index = range(len(history.observed)) if history.index is None else history.index
    times, time_name = time_axis(index)
    z = variable.standardized
    if history.places is not None and not isinstance(index, range):
        times = times[history.places]
    order = np.argsort(times, kind="stable")
    values = z.real * np.sqrt(2) if z.dtype.kind == "c" else z  # each part has half of the variance
    is_panel, is_long = len(history.lengths) > 1, len(z) > _MOST_POINTS
    style = "." if is_panel else "-" if is_long else ".-"
    ax.plot(times[order], values[order], style, color=_VALUES, lw=0.5, ms=2, rasterized=is_long)
    ax.axhspan(-quantile, quantile, color=_EXPECTED, alpha=0.15, lw=0)
    ax.set_ylabel(printable(variable.name) + (" (real part)" if z.dtype.kind == "c" else ""), parse_math=False)
    ax.set_xlabel(printable(time_name), parse_math=False)
    format_times(ax, times)
    _set_title(ax, "Standardised innovations; constant variance", variable.constant_variance)


def _draw_quantiles(ax: Axes, variable: VariableDiagnostics) -> None:
    """Draw the sorted innovations against the quantiles of the standard normal law."""
    from scipy.special import ndtri

    z = variable.standardized[np.isfinite(variable.standardized)]
    values = np.sort(z.view(float) * np.sqrt(2) if z.dtype.kind == "c" else z)
    expected = ndtri((np.arange(len(values)) + 0.5) / len(values))
    ax.axline((0, 0), slope=1, color=_EXPECTED, lw=1)
    ax.plot(expected, values, ".", color=_VALUES, ms=3, rasterized=len(values) > _MOST_POINTS)
    ax.set(xlabel="normal quantile", ylabel="sorted innovation")
    _set_title(ax, "Normality", variable.normality)


def _draw_autocorrelations(ax: Axes, variable: VariableDiagnostics, quantile: float, level: float) -> None:
    """Draw the autocorrelations in their band. Complex ones are drawn by their moduli, which have Rayleigh's law."""
    r, se = variable.autocorrelations, variable.autocorrelation_se
    lags = np.arange(1, len(r) + 1)
    if is_complex := r.dtype.kind == "c":
        r, low, high = abs(r), 0 * se, np.sqrt(-np.log(1 - level)) * se
    else:
        low, high = -quantile * se, quantile * se
    ax.bar(lags, high - low, 1, low, color=_EXPECTED, alpha=0.15, lw=0)
    ax.use_sticky_edges = False
    ax.axhline(0, color=_VALUES, lw=0.5)
    ax.vlines(lags, 0, r, color=_VALUES, lw=1)
    ax.plot(lags, r, "o", color=_VALUES, ms=3)
    ax.locator_params("x", integer=True)
    ax.set(xlabel="lag", ylabel="modulus of autocorrelation" if is_complex else "autocorrelation")
    _set_title(ax, "Ljung-Box", variable.ljung_box)
