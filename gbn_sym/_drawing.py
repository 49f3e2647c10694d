"""A network drawn in layers, with its hidden nodes, ties and gauges marked."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from itertools import pairwise

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from ._limits import DRAWN_NODES
from ._model.expr import Expr
from ._model.structure import Structure
from ._text import printable

FIXED = "#9a9a9a"
FREE = "#333333"
TIED = "#0072b2"
GAUGE = "#d55e00"
Spot = str | tuple[str, str, int]  # a node, or the waypoint of an edge in a layer


class Drawing:
    """Positions in inches. A long edge runs through a waypoint in each layer, so it avoids the nodes there."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.nodes = {node.name: node for node in structure.order[:DRAWN_NODES]}
        self.labels = {name: _label(name, node.dim) for name, node in self.nodes.items()}
        self.width: dict[Spot, float] = {name: 0.2 + 0.075 * len(label) for name, label in self.labels.items()}
        graph = nx.DiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from((parent, name) for name, node in self.nodes.items() for parent in node.parents)
        layer = self._layers(graph)
        columns: list[list[Spot]] = [[] for _ in range(max(layer.values()) + 1)]
        for name in self.nodes:
            columns[layer[name]].append(name)
        self.routes: dict[tuple[str, str], list[Spot]] = {}
        for a, b in graph.edges:
            waypoints = [(a, b, k) for k in range(layer[a] + 1, layer[b])]
            self.routes[a, b] = [a, *waypoints, b]
            for waypoint in waypoints:
                columns[waypoint[2]].append(waypoint)
        links = nx.Graph(pair for route in self.routes.values() for pair in pairwise(route))
        heights = _heights(columns, links, self.nodes)
        gap = 0.45 + min(0.6, max(map(len, columns)) / 40)
        x = 0.0
        self.position: dict[Spot, np.ndarray] = {}
        self.half: dict[Spot, float] = {}
        for column in columns:
            half = max((self.width.get(point, 0) for point in column), default=0) / 2
            self.position |= {point: np.array([x + half, -heights[point]]) for point in column}
            self.half |= dict.fromkeys(column, half)
            x += 2 * half + gap
        points = np.array(list(self.position.values()))
        bulge = 0.7 if structure.correlations else 0.0
        self.limits = (-0.2, x - gap + 0.2 + bulge), (points[:, 1].min() - 0.4, points[:, 1].max() + 0.4)
        self.size = max(np.ptp(self.limits[0]), 5.0), np.ptp(self.limits[1]) + 0.7
        expressions = [edge for node in structure.order for edge in node.parents.values()]
        self.uses = Counter(p.name for e in [*expressions, *structure.correlations.values()] for p in e.params)

    def _layers(self, graph: nx.DiGraph) -> dict[str, int]:
        layer = {name: k for k, names in enumerate(nx.topological_generations(graph)) for name in names}
        for name in reversed(self.nodes):  # move a node up to its children when that shortens its edges
            if graph.out_degree[name] > graph.in_degree[name]:
                layer[name] = min(layer[child] for child in graph[name]) - 1
        for names in self.structure.districts:  # correlated leaves share a layer, so that their arcs cross no node
            leaves = [name for name in names if name in self.nodes and not graph.out_degree[name]]
            layer |= dict.fromkeys(leaves, max((layer[name] for name in leaves), default=0))
        return layer

    def draw(self, ax: Axes, moved: Collection[str]) -> None:
        """`moved` names the parameters that a gauge moves."""
        legend = self._draw_edges(ax, moved) | self._draw_correlations(ax, moved) | self._draw_nodes(ax, moved)
        ax.set(xlim=self.limits[0], ylim=self.limits[1], aspect="equal")
        ax.axis("off")
        names = sorted(legend)
        columns = max(1, int(self.size[0] / (0.6 + 0.06 * max(map(len, names)))))
        marks = [legend[name] for name in names]
        ax.legend(marks, names, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize=8, ncols=columns)
        if len(self.nodes) < len(self.structure.nodes):
            ax.set_title(f"the first {len(self.nodes)} of {len(self.structure.nodes):,} nodes", size=9)

    def _draw_edges(self, ax: Axes, moved: Collection[str]) -> dict[str, Line2D]:
        """Like the next two, returns its entries for the legend."""
        legend: dict[str, Line2D] = {}
        for (a, b), route in self.routes.items():
            edge = self.nodes[b].parents[a]
            path = self._path(route)
            legend |= self._add_arrow(ax, FancyArrowPatch(path=path, arrowstyle="-|>"), edge, moved)
            if len(self.routes) <= 40 and (tied := self._tied(edge)):
                box = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none"}
                x, y = np.average(np.asarray(path.vertices)[-4:], axis=0, weights=[1, 2, 3, 2])
                ax.text(x, y, short(",".join(tied), 8), size=7, ha="center", va="center", bbox=box, parse_math=False)
        return legend

    def _draw_correlations(self, ax: Axes, moved: Collection[str]) -> dict[str, Line2D]:
        legend: dict[str, Line2D] = {}
        for pair, block in self.structure.correlations.items():
            if all(name in self.nodes for name in pair):
                low, high = sorted((self.position[n] + [self.width[n] / 2, 0] for n in pair), key=lambda p: p[1])
                bend = f"arc3,rad={min(0.9, 1.2 / max(np.hypot(*(high - low)), 1e-9))}"
                arrow = FancyArrowPatch(
                    tuple(low), tuple(high), arrowstyle="<|-|>", connectionstyle=bend, ls=":", shrinkA=0, shrinkB=0
                )
                legend |= self._add_arrow(ax, arrow, block, moved)
                legend["correlated noise"] = Line2D([], [], color=FREE, ls=":")
        return legend

    def _draw_nodes(self, ax: Axes, moved: Collection[str]) -> dict[str, Line2D]:
        legend = {}
        for name, node in self.nodes.items():
            if node.hidden:
                kind, marker, fill, shape = "hidden", "o", "white", "round,pad=0.45,rounding_size=0.9"
            elif node.known:
                kind, marker, fill, shape = "input", ">", "#f3ecd9", "rarrow,pad=0.3"
            else:
                kind, marker, fill, shape = "observed", "s", "#e3e9f0", "square,pad=0.45"
            is_moved = any(p.name in moved for p in node.noise.params)
            if is_moved:
                kind += ", noise moved by a gauge"
            rim = GAUGE if is_moved else FREE
            box = {"boxstyle": shape, "fc": fill, "ec": rim, "lw": 1.5 if is_moved else 0.8}
            x, y = self.position[name]
            ax.text(x, y, self.labels[name], size=8, ha="center", va="center", bbox=box, parse_math=False)
            legend[kind] = Line2D([], [], ls="", marker=marker, ms=9, mfc=fill, mec=rim)
        return legend

    def _add_arrow(self, ax: Axes, arrow: FancyArrowPatch, expr: Expr, moved: Collection[str]) -> dict[str, Line2D]:
        if self._tied(expr):
            kind, color, width = "tied", TIED, 2.0
        elif expr.params:
            kind, color, width = "free", FREE, 0.9
        else:
            kind, color, width = "fixed", FIXED, 0.9
        if any(p.name in moved for p in expr.params):
            kind += ", moved by a gauge"
            color = GAUGE
        arrow.set(color=color, linewidth=width, mutation_scale=9)
        ax.add_patch(arrow)
        return {kind: Line2D([], [], color=color, lw=width)}

    def _tied(self, expr: Expr) -> list[str]:
        return [p.name for p in expr.params if self.uses[p.name] > 1]

    def _path(self, route: list[Spot]) -> Path:
        """Straight through each layer, and an S-curve between layers."""
        across = np.array([1.0, 0.0])
        a, b = route[0], route[-1]
        vertices = [self.position[a] + across * (self.width[a] / 2 - 0.02)]
        for left, right in pairwise(route):
            start = self.position[left] + across * self.half[left]
            end = self.position[right] - across * (self.width[b] / 2 if right == b else self.half[right])
            pull = across * (end[0] - start[0]) * 0.35
            vertices += [start, start, start, start + pull, end - pull * (0.3 if right == b else 1), end]
            if right == b:
                vertices[-2] = vertices[-2] + (start - end) * [0.1, 0.18]
        return Path(vertices, [Path.MOVETO] + [Path.CURVE4] * (len(vertices) - 1))


def _label(name: str, dim: int) -> str:
    return f"{short(name, 22)} ({dim})" if dim > 1 else short(name, 22)


def short(name: str, most: int) -> str:
    text = printable(name).replace("\n", " ")
    return text if len(text) <= most else text[: most - 3] + "..."


def _heights(columns: list[list[Spot]], links: nx.Graph, nodes: Collection[str]) -> dict[Spot, float]:
    """Sweep the layers, moving each point towards the mean of its neighbours as far as spacing allows."""
    from scipy.optimize import isotonic_regression

    room = {point: 0.42 if point in nodes else 0.1 for column in columns for point in column}
    height = {point: 0.42 * k for column in columns for k, point in enumerate(column)}
    near = {point: list(links[point]) if point in links else [point] for point in room}
    pull = {point: min(len(others), 2) ** 5 for point, others in near.items()}  # a leaf gives way to a through path
    for sweep in range(30):
        for column in filter(None, columns if sweep % 2 else columns[::-1]):
            wish = {p: np.average([height[q] for q in near[p]], weights=[pull[q] for q in near[p]]) for p in column}
            column.sort(key=wish.__getitem__)
            sizes = np.array([room[point] for point in column])
            offsets = np.cumsum(sizes) - sizes / 2
            placed = (
                isotonic_regression([wish[point] for point in column] - offsets, weights=[pull[p] for p in column]).x
                + offsets
            )
            height.update(zip(column, placed))
    return height
