"""A network drawn in layers, with its hidden nodes, ties and gauges marked."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from .._model.expr import Expr
from .._model.structure import Structure
from .._text import printable

MOST_NODES = 120
FIXED, FREE, TIED, GAUGE = "#9a9a9a", "#333333", "#0072b2", "#d55e00"


class Drawing:
    """Positions in inches. A long edge runs through a waypoint in each layer, so it avoids the nodes there."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.nodes = structure, {node.name: node for node in structure.order[:MOST_NODES]}
        self.labels = {name: short(name, 22) + f" ({node.dim})" * (node.dim > 1) for name, node in self.nodes.items()}
        graph = nx.DiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from((parent, name) for name, node in self.nodes.items() for parent in node.parents)
        layer = {name: k for k, names in enumerate(nx.topological_generations(graph)) for name in names}
        for name in reversed(self.nodes):  # move a node up to its children when that shortens its edges
            if graph.out_degree[name] > graph.in_degree[name]:
                layer[name] = min(layer[child] for child in graph[name]) - 1
        for names in structure.districts:  # correlated leaves share a layer, so that their arcs cross no node
            leaves = [name for name in names if name in self.nodes and not graph.out_degree[name]]
            layer |= dict.fromkeys(leaves, max((layer[name] for name in leaves), default=0))
        self.routes = {(a, b): [a, *((a, b, k) for k in range(layer[a] + 1, layer[b])), b] for a, b in graph.edges}
        columns: list[list[Any]] = [[] for _ in range(max(layer.values()) + 1)]
        for name in self.nodes:
            columns[layer[name]].append(name)
        links = nx.Graph(pair for route in self.routes.values() for pair in pairwise(route))
        for point in (point for route in self.routes.values() for point in route[1:-1]):
            columns[point[2]].append(point)
        self.width = {name: 0.2 + 0.075 * len(label) for name, label in self.labels.items()}
        heights = _heights(columns, links, self.nodes)
        gap, x = 0.45 + min(0.6, max(map(len, columns)) / 40), 0.0
        self.position: dict[Any, np.ndarray] = {}
        self.half: dict[Any, float] = {}
        for column in columns:
            half = max((self.width.get(point, 0) for point in column), default=0) / 2
            self.position |= {point: np.array([x + half, -heights[point]]) for point in column}
            self.half |= dict.fromkeys(column, half)
            x += 2 * half + gap
        points = np.array(list(self.position.values()))
        bulge = 0.7 * bool(structure.correlations)
        self.limits = (-0.2, x - gap + 0.2 + bulge), (points[:, 1].min() - 0.4, points[:, 1].max() + 0.4)
        self.size = max(np.ptp(self.limits[0]), 5.0), np.ptp(self.limits[1]) + 0.7

    def draw(self, ax: Any, moved: Collection[str]) -> None:
        """`moved` names the parameters that a gauge moves."""
        structure, used = self.structure, dict[str, Any]()
        expressions = [edge for node in structure.order for edge in node.parents.values()]
        uses = Counter(p.name for e in [*expressions, *structure.correlations.values()] for p in e.params)

        def style(expr: Expr) -> dict[str, Any]:
            tied, loose = any(uses[p.name] > 1 for p in expr.params), any(p.name in moved for p in expr.params)
            look = {
                "color": GAUGE if loose else TIED if tied else FREE if expr.params else FIXED,
                "lw": 2 if tied else 0.9,
            }
            name = ("tied" if tied else "free" if expr.params else "fixed") + ", moved by a gauge" * loose
            used[name] = Line2D([], [], **look)
            return look | {"mutation_scale": 9, "shrinkA": 0, "shrinkB": 0}

        for (a, b), route in self.routes.items():
            edge, path = self.nodes[b].parents[a], self._path(route)
            ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-|>", **style(edge)))
            if len(self.routes) <= 40 and (tied := [p.name for p in edge.params if uses[p.name] > 1]):
                box: dict[str, Any] = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none"}
                middle = np.average(path.vertices[-4:], axis=0, weights=[1, 2, 3, 2])
                ax.text(*middle, short(",".join(tied), 8), size=7, ha="center", va="center", bbox=box, parse_math=False)
        for pair, block in structure.correlations.items():
            if all(name in self.nodes for name in pair):
                low, high = sorted((self.position[n] + [self.width[n] / 2, 0] for n in pair), key=lambda p: p[1])
                bend = f"arc3,rad={min(0.9, 1.2 / max(np.hypot(*(high - low)), 1e-9))}"
                ax.add_patch(
                    FancyArrowPatch(low, high, arrowstyle="<|-|>", connectionstyle=bend, ls=":", **style(block))
                )
                used["correlated noise"] = Line2D([], [], color=FREE, ls=":")
        for name, node in self.nodes.items():
            loose = any(p.name in moved for p in node.noise.params)
            look = {
                "fc": "white" if node.hidden else "#e3e9f0",
                "ec": GAUGE if loose else FREE,
                "lw": 1.5 if loose else 0.8,
            }
            box = {"boxstyle": "round,pad=0.45,rounding_size=0.9" if node.hidden else "square,pad=0.45", **look}
            ax.text(
                *self.position[name], self.labels[name], size=8, ha="center", va="center", bbox=box, parse_math=False
            )
            kind = ("hidden" if node.hidden else "observed") + ", noise moved by a gauge" * loose
            used[kind] = Line2D([], [], ls="", marker="o" if node.hidden else "s", ms=9, mfc=look["fc"], mec=look["ec"])
        ax.set(xlim=self.limits[0], ylim=self.limits[1], aspect="equal")
        ax.axis("off")
        columns = max(1, int(self.size[0] / (0.6 + 0.06 * max(map(len, used)))))
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "frameon": False, "fontsize": 8, "ncols": columns}
        ax.legend([used[name] for name in sorted(used)], sorted(used), **place)
        if len(self.nodes) < len(structure.nodes):
            ax.set_title(f"the first {len(self.nodes)} of {len(structure.nodes):,} nodes", size=9)

    def _path(self, route: list[Any]) -> Path:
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


def short(name: str, most: int) -> str:
    text = printable(name).replace("\n", " ")
    return text if len(text) <= most else text[: most - 3] + "..."


def _heights(columns: list[list[Any]], links: Any, nodes: Collection[str]) -> dict[Any, float]:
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
