"""The boxes that the nodes of a diagram occupy, and curves between them that avoid the other boxes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

_HALF_HEIGHT = 0.115  # A box holds one line of 8-point text with its padding.
_WIDEST = 13.0  # A wider drawing would be unreadable once it is shrunk to a page.


class Boxes:
    """A rectangle for each node. Row `number[name]` of `centres` and `halves` has its centre and half its size."""

    def __init__(self, positions: Mapping[str, np.ndarray], widths: Mapping[str, float]) -> None:
        self.number = {name: k for k, name in enumerate(widths)}
        self.centres = np.array([positions[name] for name in widths], dtype=float)
        self.halves = np.array([(width / 2, _HALF_HEIGHT) for width in widths.values()])

    def covers(self, points: np.ndarray, margin: float | np.ndarray) -> np.ndarray:
        """Return a matrix that says, for each point and box, whether the point is within `margin` of the box."""
        return np.asarray((abs(points[:, None] - self.centres) < self.halves + margin).all(axis=2))

    def curve(self, a: str, b: str, bulges: Sequence[float]) -> np.ndarray:
        """Return the points of a parabola from the border of box `a` to that of box `b`.

        A bulge is how far the middle of the curve lies to the right of the straight line. Of the `bulges` that cross
        the fewest other boxes, the first is used.
        """
        ends = [self.number[a], self.number[b]]
        start, end = self.centres[ends]
        right = (end - start)[::-1] * [1, -1] / max(np.hypot(*(end - start)), 1e-9)
        t = np.linspace(0, 1, 240)[:, None]
        curves = [start + t * (end - start) + 4 * t * (1 - t) * bulge * right for bulge in bulges]
        best = min(curves, key=lambda points: np.delete(self.covers(points[::3], 0.05).any(axis=0), ends).sum())
        outside = best[~self.covers(best, 0.0)[:, ends].any(axis=1)]
        return outside if len(outside) > 1 else best


def scaled(positions: Mapping[str, tuple[float, float]], widths: Mapping[str, float], gap: float) -> Boxes | None:
    """Stretch the user's positions until the boxes are `gap` apart. Return None if they would overlap on a page."""
    points = np.array([positions[name] for name in widths])
    with np.errstate(all="ignore"):
        points = np.nan_to_num((points - points.min(axis=0)) / np.ptp(points, axis=0)) * [1, 0.65]
    halves = np.array([(width / 2, _HALF_HEIGHT) for width in widths.values()])
    i, j = np.array(list(combinations(range(len(points)), 2)), dtype=int).reshape(-1, 2).T

    def needed(room: float) -> float:
        """Return the least scale at which all boxes are `room` apart."""
        with np.errstate(divide="ignore"):
            return float(((halves[i] + halves[j] + room) / abs(points[i] - points[j])).min(axis=1).max(initial=0))

    scale = min(max(needed(gap), min(1.5 * len(points) ** 0.5 + 1, 7)), _WIDEST)
    return Boxes(dict(zip(widths, points * scale)), widths) if needed(0.02) <= scale else None
