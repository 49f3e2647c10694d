"""The float K. Queries, fits and Fisher matrices on the fast route all get it here."""

from __future__ import annotations

from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.tracer import isbox

from .layout import Layout
from .sweeps import Pattern, Transfer, multiply, selector, substitute, substitution


class Assembled(NamedTuple):
    weights: np.ndarray  # T^H E, of shape (size, p): each chosen variable in terms of the innovations
    cross: np.ndarray  # T Σ T^H E, of shape (size, p): K between every coordinate and the chosen ones
    K: np.ndarray  # the chosen rows of that, of shape (p, p)


class Assembly:
    """K = E^T T Σ T^H E, where T = (I - A)^-1 and E holds the columns of the identity at p positions of a layout.

    The methods take the layout's edge entries `a` and the network's entries `v`. autograd can trace both.
    """

    def __init__(self, layout: Layout, positions: np.ndarray) -> None:
        self.layout = layout
        self.positions = positions
        self.picker = selector(layout.size, positions)
        rows, columns, source = layout.innovations
        off = rows != columns
        # Both triangles of Σ: the layout's entries, then their mirror images.
        self.noise_sources = np.concatenate([source, source[off]])
        self.noise_pattern = Pattern(
            np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]]), layout.size
        )

    def __call__(self, a: np.ndarray, v: np.ndarray) -> Assembled:
        transfer = self._transfer(a, isbox(a) or isbox(v))
        weights = self._weights(transfer, a)
        cross = transfer(self.noise_times(v, weights))
        return Assembled(weights, cross, cross[self.positions])

    def weights(self, a: np.ndarray) -> np.ndarray:
        """T^H E alone."""
        return self._weights(self._transfer(a, isbox(a)), a)

    def noise_times(self, v: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Σ x, for x of shape (size, k)."""
        values = v[self.noise_sources]
        if v.dtype.kind == "c":
            own = len(self.layout.innovations.source)
            values = anp.concatenate([values[:own], anp.conj(values[own:])])
        if isbox(values) or isbox(x):
            return multiply(values, x, self.noise_pattern)
        return self.noise_pattern.matrix(values) @ x

    def _weights(self, transfer: Transfer, a: np.ndarray) -> np.ndarray:
        if a.dtype.kind == "c":
            return anp.conj(transfer(self.picker + 0j, True))
        return transfer(self.picker, True)

    def _transfer(self, a: np.ndarray, is_traced: bool) -> Transfer:
        if not is_traced:
            return substitution(self.layout, a)  # builds I - A once for both sweeps

        def traced(b: np.ndarray, transpose: bool = False) -> np.ndarray:
            return substitute(a, b, self.layout, transpose)

        return traced
