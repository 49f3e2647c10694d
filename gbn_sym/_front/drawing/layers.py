"""A layered layout of a directed acyclic graph, from left to right.

Each node is put in a layer after its parents. An edge that skips layers gets a waypoint in each of them, which takes up
room as a node does. The nodes and waypoints of each layer are then ordered and placed near the mean height of their
neighbours. For example, a -> b -> c with a -> c has three layers, and the edge a -> c passes through a waypoint beside
b. A layout that is too long for a page is folded back and forth.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import pairwise

import networkx as nx
import numpy as np

from gbn_sym._core.model.structure import Structure

from .boxes import Boxes

Vertex = str | tuple[str, str, int]  # a node, or the waypoint of an edge in a layer
Routes = dict[tuple[str, str], np.ndarray]
_PAGE = 11.0  # the width of a page, in inches
_NODE_HEIGHT = 0.42  # the vertical room that a node takes in its layer
_WAYPOINT_HEIGHT = 0.1  # the vertical room that a passing edge takes
_PASSES = 30  # A fixed number of passes over the layers bounds the time that a layout takes.


def layered(structure: Structure, widths: Mapping[str, float], gap: float, stretch: float) -> tuple[Boxes, Routes]:
    """Lay out the nodes in `widths`, and return their boxes and the points along each edge.

    `gap` is the room between layers, and `stretch` multiplies the distances within a layer.
    """
    graph = nx.DiGraph()
    graph.add_nodes_from(widths)
    graph.add_edges_from((parent, name) for name in widths for parent in structure.nodes[name].parents)
    layer = _layers(graph, structure)
    columns: list[list[Vertex]] = [[] for _ in range(max(layer.values()) + 1)]
    for name in widths:
        columns[layer[name]].append(name)
    chains: dict[tuple[str, str], list[Vertex]] = {}
    for a, b in graph.edges:
        waypoints = [(a, b, k) for k in range(layer[a] + 1, layer[b])]
        chains[a, b] = [a, *waypoints, b]
        for waypoint in waypoints:
            columns[waypoint[2]].append(waypoint)
    heights = _heights(columns, nx.Graph(pair for chain in chains.values() for pair in pairwise(chain)), widths)
    gap += min(0.6, max(map(len, columns)) / 40)
    x, gaps = 0.0, []
    position: dict[Vertex, np.ndarray] = {}
    half_widths: dict[Vertex, float] = {}
    for column in columns:
        half = max((widths[point] for point in column if isinstance(point, str)), default=0) / 2
        position |= {point: np.array([x + half, -stretch * heights[point]]) for point in column}
        half_widths |= dict.fromkeys(column, half)
        x += 2 * half + gap
        gaps.append(x - gap / 2)
    fold = _Fold(gaps, [point[1] for point in position.values()])
    routes = {
        (a, b): fold.line(_route(chain, position, half_widths, widths[a], widths[b]))
        for (a, b), chain in chains.items()
    }
    return Boxes({name: fold.line(position[name][None])[0] for name in widths}, widths), routes


def _layers(graph: nx.DiGraph, structure: Structure) -> dict[str, int]:
    """Assign each node to a layer, so that every edge points to a later layer."""
    layer = {name: k for k, names in enumerate(nx.topological_generations(graph)) for name in names}
    for name in reversed(list(graph)):  # move a node up to its children when that shortens its edges
        if graph.out_degree[name] > graph.in_degree[name]:
            layer[name] = min(layer[child] for child in graph[name]) - 1
    for names in structure.districts:  # correlated leaves share a layer, so that their arcs cross no node
        leaves = [name for name in names if name in graph and not graph.out_degree[name]]
        if leaves and max(layer[name] for name in leaves) - min(layer[name] for name in leaves) < 4:
            layer |= dict.fromkeys(leaves, max(layer[name] for name in leaves))
    return layer


def _route(
    chain: list[Vertex],
    position: Mapping[Vertex, np.ndarray],
    halves: Mapping[Vertex, float],
    first: float,
    last: float,
) -> np.ndarray:
    """Return the points along an edge, which runs straight through each layer and in an S-curve between layers.

    `first` and `last` are the widths of the nodes at its ends. Each S-curve is a cubic Bézier curve.
    """
    across, t = np.array([1.0, 0.0]), np.linspace(0, 1, 24)[:, None]
    pieces = [position[chain[0]][None] + across * (first / 2 - 0.02)]
    for left, right in pairwise(chain):
        is_last = right == chain[-1]
        start = position[left] + across * halves[left]
        end = position[right] - across * (last / 2 if is_last else halves[right])
        tangent = across * (end[0] - start[0]) * 0.35
        approach = end - 0.3 * tangent + (start - end) * [0.1, 0.18] if is_last else end - tangent
        pieces.append(
            (1 - t) ** 3 * start + 3 * t * (1 - t) * ((1 - t) * (start + tangent) + t * approach) + t**3 * end
        )
    return np.concatenate(pieces)


class _Fold:
    """Cuts a long layout between layers into bands, and stacks them.

    Every other band is rotated by half a turn, so that no edges cross in the bend between two bands.
    """

    def __init__(self, gaps: list[float], heights: list[float]) -> None:
        self.middle, self.height = (max(heights) + min(heights)) / 2, max(heights) - min(heights) + 0.75
        page = max(_PAGE, (gaps[-1] * self.height * 1.4) ** 0.5)
        bands = 1 if gaps[-1] < 1.2 * page else int(np.ceil(gaps[-1] / page))
        wanted = np.arange(1, bands) * gaps[-1] / bands
        self.cuts = np.unique([min(gaps[:-1], key=lambda gap: abs(gap - x)) for x in wanted])
        self.starts = np.concatenate([[0], self.cuts])
        lengths = np.diff(self.starts) * (-1) ** np.arange(len(self.cuts))
        self.origins = np.concatenate([[0], np.cumsum(lengths)])

    def line(self, points: np.ndarray) -> np.ndarray:
        """Map a line to the folded layout, adding an arc wherever it passes from one band to the next."""
        band = np.searchsorted(self.cuts, points[:, 0])
        sign = (-1) ** band
        x = self.origins[band] + sign * (points[:, 0] - self.starts[band])
        moved = np.column_stack([x, sign * (points[:, 1] - self.middle) - band * self.height])
        pieces, angle = np.split(moved, np.flatnonzero(np.diff(band)) + 1), np.linspace(0, np.pi, 24)
        joined = [pieces[0]]
        for k, (before, after) in enumerate(pairwise(pieces), band[0]):
            radius = (before[-1, 1] - after[0, 1]) / 2
            arc_x = self.origins[k + 1] + (-1) ** k * 0.5 * radius * np.sin(angle)
            joined += [np.column_stack([arc_x, after[0, 1] + radius * (1 + np.cos(angle))]), after]
        return np.concatenate(joined)


def _heights(columns: list[list[Vertex]], links: nx.Graph, nodes: Collection[str]) -> dict[Vertex, float]:
    """Choose the height of each vertex, and sort each column by it.

    The layers are visited backwards and forwards in turn. Each vertex aims for the weighted mean height of its
    neighbours. The closest heights that keep the vertices of a layer apart are an isotonic regression.
    """
    from scipy.optimize import isotonic_regression

    room = {v: _NODE_HEIGHT if v in nodes else _WAYPOINT_HEIGHT for column in columns for v in column}
    height = {v: _NODE_HEIGHT * k for column in columns for k, v in enumerate(column)}
    neighbours = {v: list(links[v]) if v in links else [v] for v in room}
    # A leaf has little weight, so that it gives way to a path that runs through the layer.
    weight = {v: min(len(others), 2) ** 5 for v, others in neighbours.items()}
    occupied = [column for column in columns if column]
    for number in range(_PASSES):
        ordered = occupied if number % 2 else occupied[::-1]
        for column in ordered:
            target = {
                v: np.average([height[u] for u in neighbours[v]], weights=[weight[u] for u in neighbours[v]])
                for v in column
            }
            column.sort(key=target.__getitem__)
            sizes = np.array([room[v] for v in column])
            offsets = np.cumsum(sizes) - sizes / 2
            regression = isotonic_regression([target[v] for v in column] - offsets, weights=[weight[v] for v in column])
            height.update(zip(column, regression.x + offsets))
    return height
