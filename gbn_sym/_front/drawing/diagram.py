"""The path diagram of a network, which marks hidden nodes, tied parameters, gauges and estimates.

A parameter is tied if several paths share it. A gauge is a direction in which the parameters can move without changing
the observed law.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.limits import DRAWN_NODES, LABELLED_LINKS
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.utilities.text_tables import printable

from .boxes import scaled
from .layers import layered

FIXED = "#9a9a9a"
FREE = "#333333"
TIED = "#0072b2"
GAUGE = "#d55e00"
_ROLES = {"exposure": "#bfe3a8", "outcome": "#9fd0f0"}
# The shares of a curve's length at which its label is tried, starting a little past the middle.
_SHARES = np.array(sorted(np.linspace(0.15, 0.87, 25), key=lambda share: abs(share - 0.55)))
_SPREADS = (1.0, 1.4, 1.9, 2.5)  # the factors by which a crowded drawing is enlarged, until its labels have room
_OVERLAP = 50.0  # the cost of covering a label or a node, where covering another curve costs 1
_NAMED_TIES = 40  # with more arrows than this, the names of tied parameters would crowd the drawing
_CROWDED = 0.2  # the mean cost of a label above which the drawing is enlarged
_PAGE = 11.0  # inches; a larger drawing is shrunk for display, so enlarging it gains nothing


class Arrow(NamedTuple):
    """An edge from `a` to `b`, or a correlation between their noises."""

    a: str
    op: str  # "->" or "~~"
    b: str


def links_of(structure: Structure) -> dict[Arrow, Expr]:
    """Return the expression on each edge and each correlation."""
    edges = {Arrow(parent, "->", node.name): x for node in structure.order for parent, x in node.parents.items()}
    return edges | {Arrow(a, "~~", b): x for (a, b), x in structure.correlations.items()}


class Drawing:
    """A diagram that is laid out and ready to draw. `size` is the size of figure that it needs.

    `values` has the numbers to write on the arrows, and `title` says what those numbers are.
    """

    def __init__(self, structure: Structure, values: Mapping[Arrow, float], title: str) -> None:
        self.structure, self.links = structure, links_of(structure)
        self.nodes = {node.name: node for node in structure.order[:DRAWN_NODES]}
        self.uses = Counter(param.name for x in self.links.values() for param in x.params)
        self.names = {name: _label(name, node.dim) for name, node in self.nodes.items()}
        shown = [link for link in self.links if link.a in self.nodes and link.b in self.nodes]
        self.labels = {link: self._label(link, values, len(shown) <= _NAMED_TIES) for link in shown}
        self.titles = [title] if any(link in values for link in shown) else []
        if len(shown) > LABELLED_LINKS:
            self.labels, self.titles = {}, ["too many paths to label"] if self.titles else []
        if len(self.nodes) < len(structure.nodes):
            self.titles.append(f"the first {len(self.nodes)} of {len(structure.nodes):,} nodes")
        for spread in _SPREADS:
            self._lay_out(shown, 0.8 if title and self.labels else 0.45, spread)
            if self._place_labels() <= _CROWDED or np.ptp(self.boxes.centres, axis=0).max() > _PAGE / _SPREADS[1]:
                break
        corners = [self.boxes.centres + sign * (self.boxes.halves + 0.05) for sign in (-1, 1)]
        points = np.concatenate([*corners, *self.curves.values()])
        self.limits = np.column_stack([points.min(axis=0) - 0.2, points.max(axis=0) + 0.2])
        self.size = max(np.ptp(self.limits[0]) + 0.1, 5.0), np.ptp(self.limits[1]) + 0.75 + 0.25 * bool(self.titles)

    def _lay_out(self, shown: list[Arrow], gap: float, spread: float) -> None:
        """Place the nodes, at the user's positions if there are usable ones, and route the arrows."""
        widths = {name: 0.2 + 0.07 * len(label) for name, label in self.names.items()}
        positions, routes = self.structure.annotations.positions, dict[tuple[str, str], np.ndarray]()
        if positions.keys() >= widths.keys() and (boxes := scaled(positions, widths, gap * 0.7)):
            self.boxes = boxes
        else:
            self.boxes, routes = layered(self.structure, widths, gap * spread, spread**0.5)
        self.curves: dict[Arrow, np.ndarray] = {}
        for link in shown:
            a, op, b = link
            if op == "~~":
                self.curves[link] = self._arc(a, b, widths, spread)
            else:
                straight = (0, 0.25, -0.25, 0.45, -0.45, 0.7, -0.7)
                self.curves[link] = routes[a, b] if routes else self.boxes.curve(a, b, straight)

    def _arc(self, a: str, b: str, widths: Mapping[str, float], spread: float) -> np.ndarray:
        """Return the curve of a correlation. If it can, it bulges away from the edges in the middle of the drawing."""
        start, end = (self.boxes.centres[self.boxes.number[name]] for name in (a, b))
        (dx, dy), outward = end - start, (start + end) / 2 - self.boxes.centres.mean(axis=0)
        side = 1 if dy * outward[0] - dx * outward[1] >= 0 else -1
        length = np.hypot(dx, dy)
        least = min(0.15 + 0.16 * length, 0.9) * spread**0.5
        least += max(widths[a], widths[b]) / 2 * abs(dy) / max(length, 1e-9)
        return self.boxes.curve(a, b, [sign * least * more for sign in (side, -side) for more in (1, 1.3, 1.7)])

    def _label(self, link: Arrow, values: Mapping[Arrow, float], names_ties: bool) -> str:
        """Return the text on an arrow: its value if there is one, or else the names of its tied parameters."""
        tied = short(",".join(self._tied(self.links[link])), 8) if names_ties else ""
        if link not in values:
            return tied
        x = values[link]
        if 0.05 <= abs(x) < 100:
            text = f"{x:.2f}"
        elif 100 <= abs(x) < 1e5:
            text = f"{x:.0f}"
        else:
            text = f"{x:.2g}"
        return (text if self.links[link].params else text.removesuffix(".00")).replace("-", "\N{MINUS SIGN}")

    def draw(self, ax: Axes, moved: Collection[str]) -> None:
        """Draw the diagram and its legend. `moved` names the parameters that a gauge moves."""
        legend = self._draw_links(ax, moved) | self._draw_nodes(ax, moved)
        self._draw_labels(ax)
        ax.set(xlim=self.limits[0], ylim=self.limits[1], aspect="equal")
        ax.axis("off")
        names = sorted(legend)
        columns = max(1, int(self.size[0] / (0.6 + 0.06 * max(map(len, names)))))
        marks = [legend[name] for name in names]
        ax.legend(marks, names, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize=8, ncols=columns)
        if self.titles:
            ax.set_title(printable("; ".join(self.titles)), size=9, parse_math=False)

    def _draw_links(self, ax: Axes, moved: Collection[str]) -> dict[str, Line2D]:
        """Draw the arrows, and return their entries for the legend."""
        legend: dict[str, Line2D] = {}
        for link, curve in self.curves.items():
            expr = self.links[link]
            if self._tied(expr):
                kind, color, width = "tied", TIED, 2.0
            else:
                kind, color, width = ("free", FREE, 0.9) if expr.params else ("fixed", FIXED, 0.9)
            if any(param.name in moved for param in expr.params):
                kind, color = f"{kind}, moved by a gauge", GAUGE
            heads, dashes = ("-|>", "-") if link.op == "->" else ("<|-|>", ":")
            path = Path(_with_room_for_heads(curve))
            ax.add_patch(
                FancyArrowPatch(path=path, arrowstyle=heads, ls=dashes, color=color, lw=width, mutation_scale=9)
            )
            legend[kind] = Line2D([], [], color=color, lw=width)
            if link.op == "~~":
                legend["correlated noise"] = Line2D([], [], color=FREE, ls=":")
        return legend

    def _place_labels(self) -> float:
        """Put each label on its curve where it covers the least, avoiding nodes and other labels above all.

        Returns the mean cost of what they still cover.
        """
        half_sizes = {link: np.array([0.03 * len(text) + 0.03, 0.075]) for link, text in self.labels.items() if text}
        self.places: dict[Arrow, np.ndarray] = {}
        if not half_sizes:
            return 0.0
        candidates = {link: _along(self.curves[link], _SHARES) for link in half_sizes}
        static_cost = {
            link: 2 * _OVERLAP * self.boxes.covers(candidates[link], half).sum(axis=1)
            for link, half in half_sizes.items()
        }
        for other, curve in self.curves.items():
            points = _along(curve, np.linspace(0, 1, 80))
            for link in half_sizes.keys() - {other}:
                static_cost[link] += (
                    (abs(candidates[link][:, None] - points) < half_sizes[link]).all(axis=2).any(axis=1)
                )
        costs = {}
        for link in [*half_sizes, *half_sizes]:  # in the second round, each knows where all the others stand
            others = [other for other in self.places if other != link]
            places, sizes = (
                np.reshape([each[other] for other in others], (-1, 2)) for each in (self.places, half_sizes)
            )
            overlaps = (abs(candidates[link][:, None] - places) < half_sizes[link] + sizes).all(axis=2).sum(axis=1)
            cost = static_cost[link] + _OVERLAP * overlaps
            self.places[link], costs[link] = candidates[link][cost.argmin()], cost.min()
        return sum(costs.values()) / len(costs)

    def _draw_labels(self, ax: Axes) -> None:
        box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": "none"}
        for link, (x, y) in self.places.items():
            ax.text(x, y, self.labels[link], size=7, ha="center", va="center", bbox=box, parse_math=False)

    def _draw_nodes(self, ax: Axes, moved: Collection[str]) -> dict[str, Line2D]:
        """Draw the nodes, and return their entries for the legend."""
        legend, annotations = {}, self.structure.annotations
        roles = dict.fromkeys(annotations.outcomes, "outcome") | dict.fromkeys(annotations.exposures, "exposure")
        for name, node in self.nodes.items():
            if node.hidden:
                kind, marker, fill, shape = "hidden", "o", "white", "round,pad=0.45,rounding_size=0.9"
            elif node.known:
                kind, marker, fill, shape = "input", ">", "#f3ecd9", "rarrow,pad=0.3"
            else:
                kind, marker, fill, shape = "observed", "s", "#e3e9f0", "square,pad=0.45"
            if role := roles.get(name):
                kind, fill = role if kind == "observed" else f"{kind} {role}", _ROLES[role]
            is_moved = any(p.name in moved for p in node.noise.params)
            if is_moved:
                kind += ", noise moved by a gauge"
            rim = GAUGE if is_moved else FREE
            box = {"boxstyle": shape, "fc": fill, "ec": rim, "lw": 1.5 if is_moved else 0.8}
            x, y = self.boxes.centres[self.boxes.number[name]]
            ax.text(x, y, self.names[name], size=8, ha="center", va="center", bbox=box, parse_math=False)
            legend[kind] = Line2D([], [], ls="", marker=marker, ms=9, mfc=fill, mec=rim)
        return legend

    def _tied(self, expr: Expr) -> list[str]:
        return [p.name for p in expr.params if self.uses[p.name] > 1]


def _distances(curve: np.ndarray) -> np.ndarray:
    """Return the arc length from the start of a curve to each of its points."""
    return np.concatenate([[0], np.cumsum(np.hypot(*np.diff(curve, axis=0).T))])


def _along(curve: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the points at the given shares of a curve's length."""
    distances = _distances(curve)
    return np.column_stack([np.interp(shares * distances[-1], distances, axis) for axis in curve.T])


def _with_room_for_heads(curve: np.ndarray) -> np.ndarray:
    """Drop the points near both ends. An arrowhead follows the last segment, which must be longer than the head."""
    distances = _distances(curve)
    return np.vstack([curve[0], curve[(distances > 0.07) & (distances < distances[-1] - 0.07)], curve[-1]])


def _label(name: str, dim: int) -> str:
    return f"{short(name, 22)} ({dim})" if dim > 1 else short(name, 22)


def short(name: str, most: int) -> str:
    """Return a name as one printable line of at most `most` characters."""
    text = printable(name).replace("\n", " ")
    return text if len(text) <= most else text[: most - 3] + "..."
