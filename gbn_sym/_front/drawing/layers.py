"""A graph laid out in layers from left to right, and folded back and forth if it is too long for a page."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import pairwise

import networkx as nx
import numpy as np

from gbn_sym._core.model.structure import Structure

from .boxes import Boxes

Spot = str | tuple[str, str, int]  # a node, or the waypoint of an edge in a layer
Routes = dict[tuple[str, str], np.ndarray]
_PAGE = 11.0


def layered(structure: Structure, widths: Mapping[str, float], gap: float, stretch: float) -> tuple[Boxes, Routes]:
    """Of the nodes in `widths`. A long edge runs through a waypoint in each layer, so it avoids the nodes there.

    `gap` is the room between layers, and `stretch` multiplies the distances within one.
    """
    graph = nx.DiGraph()
    graph.add_nodes_from(widths)
    graph.add_edges_from((parent, name) for name in widths for parent in structure.nodes[name].parents)
    layer = _layers(graph, structure)
    columns: list[list[Spot]] = [[] for _ in range(max(layer.values()) + 1)]
    for name in widths:
        columns[layer[name]].append(name)
    ways: dict[tuple[str, str], list[Spot]] = {}
    for a, b in graph.edges:
        waypoints = [(a, b, k) for k in range(layer[a] + 1, layer[b])]
        ways[a, b] = [a, *waypoints, b]
        for waypoint in waypoints:
            columns[waypoint[2]].append(waypoint)
    heights = _heights(columns, nx.Graph(pair for way in ways.values() for pair in pairwise(way)), widths)
    gap += min(0.6, max(map(len, columns)) / 40)
    x, gaps = 0.0, []
    position: dict[Spot, np.ndarray] = {}
    halves: dict[Spot, float] = {}
    for column in columns:
        half = max((widths[point] for point in column if isinstance(point, str)), default=0) / 2
        position |= {point: np.array([x + half, -stretch * heights[point]]) for point in column}
        halves |= dict.fromkeys(column, half)
        x += 2 * half + gap
        gaps.append(x - gap / 2)
    fold = _Fold(gaps, [point[1] for point in position.values()])
    routes = {(a, b): fold.line(_route(way, position, halves, widths[a], widths[b])) for (a, b), way in ways.items()}
    return Boxes({name: fold.line(position[name][None])[0] for name in widths}, widths), routes


def _layers(graph: nx.DiGraph, structure: Structure) -> dict[str, int]:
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
    way: list[Spot], position: Mapping[Spot, np.ndarray], halves: Mapping[Spot, float], first: float, last: float
) -> np.ndarray:
    """Straight through each layer, and an S-curve between layers. `first` and `last` are the widths of its ends."""
    across, t = np.array([1.0, 0.0]), np.linspace(0, 1, 24)[:, None]
    pieces = [position[way[0]][None] + across * (first / 2 - 0.02)]
    for left, right in pairwise(way):
        is_last = right == way[-1]
        start = position[left] + across * halves[left]
        end = position[right] - across * (last / 2 if is_last else halves[right])
        pull = across * (end[0] - start[0]) * 0.35
        approach = end - 0.3 * pull + (start - end) * [0.1, 0.18] if is_last else end - pull
        pieces.append((1 - t) ** 3 * start + 3 * t * (1 - t) * ((1 - t) * (start + pull) + t * approach) + t**3 * end)
    return np.concatenate(pieces)


class _Fold:
    """Cuts a strip between layers into bands. Every other band is turned round, so that no edges cross in a bend."""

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
        band = np.searchsorted(self.cuts, points[:, 0])
        sign = (-1) ** band
        x = self.origins[band] + sign * (points[:, 0] - self.starts[band])
        moved = np.column_stack([x, sign * (points[:, 1] - self.middle) - band * self.height])
        pieces, angle = np.split(moved, np.flatnonzero(np.diff(band)) + 1), np.linspace(0, np.pi, 24)
        joined = [pieces[0]]
        for k, (before, after) in enumerate(pairwise(pieces), band[0]):
            radius = (before[-1, 1] - after[0, 1]) / 2
            reach = self.origins[k + 1] + (-1) ** k * 0.5 * radius * np.sin(angle)
            joined += [np.column_stack([reach, after[0, 1] + radius * (1 + np.cos(angle))]), after]
        return np.concatenate(joined)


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
