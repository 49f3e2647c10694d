"""A network as sparse scalar matrices: where each entry of A, Σ and the offsets sits, and where its value is."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np

from gbn_sym._core.model.cache import Slot
from gbn_sym._core.model.structure import Coordinate, Structure

from .table import Entries, table_of


class Layout:
    """The scalar coordinates of a set of nodes that holds its own ancestors, numbered parents first."""

    def __init__(self, structure: Structure, names: Collection[str] | None = None) -> None:
        self.structure = structure
        self.table = table_of(structure)
        self.nodes = structure.order
        if names is not None and len(names) < len(structure.nodes):
            self.nodes = [structure.order[j] for j in sorted(map(structure.index.__getitem__, names))]
        bounds = np.cumsum([0] + [node.dim for node in self.nodes]).tolist()
        self.start = dict(zip([node.name for node in self.nodes], bounds))
        self.size: int = bounds[-1]

    def positions(self, coordinates: Iterable[Coordinate]) -> np.ndarray:
        return np.array([self.start[name] + k for name, k in coordinates], dtype=int)

    @cached_property
    def edges(self) -> Entries:
        start = self.start
        number = self.table.number
        blocks: list[int] = []
        for node in self.nodes:
            for parent, edge in node.parents.items():
                blocks += start[node.name], start[parent], number[edge.key]
        return self.table.expand(blocks)

    @cached_property
    def innovations(self) -> Entries:
        """Each pair of coordinates once; the mirror image of an entry is its conjugate."""
        start = self.start
        number = self.table.number
        own = self.table.expand([x for n in self.nodes for x in (start[n.name], start[n.name], number[n.noise.key])])
        shared: list[int] = []
        for (a, b), expr in self.structure.correlations.items():
            if a in start and b in start:
                shared += start[a], start[b], number[expr.key]
        keep = own.rows >= own.columns
        return Entries(*(np.concatenate([x[keep], y]) for x, y in zip(own, self.table.expand(shared))))

    @cached_property
    def offsets(self) -> Entries:
        start = self.start
        number = self.table.number
        return self.table.expand(
            [x for n in self.nodes if n.offset is not None for x in (start[n.name], 0, number[n.offset.key])]
        )

    @cached_property
    def levels(self) -> np.ndarray:
        """For each coordinate, the length of the longest path that ends at its node."""
        depth: dict[str, int] = {}
        for node in self.nodes:
            depth[node.name] = 1 + max([depth[parent] for parent in node.parents], default=-1)
        return np.repeat(list(depth.values()), [node.dim for node in self.nodes])

    def groups(self) -> list[list[str]]:
        """The nodes in groups whose innovations are independent of each other."""
        joined = [[name for name in district if name in self.start] for district in self.structure.districts]
        grouped = {name for district in joined for name in district}
        return [[node.name] for node in self.nodes if node.name not in grouped] + [names for names in joined if names]

    def innovation_sources(self, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """For a group's joint innovation covariance: each entry's position in v, and whether it is conjugated."""
        nodes = self.structure.nodes
        correlations = self.structure.correlations
        table = self.table
        bounds = np.cumsum([0] + [nodes[name].dim for name in names]).tolist()
        spans = {name: slice(*bounds[j : j + 2]) for j, name in enumerate(names)}
        source = np.zeros((bounds[-1], bounds[-1]), dtype=int)
        mirrored = np.zeros(source.shape, dtype=bool)
        for a, rows in spans.items():
            source[rows, rows] = table.sources(nodes[a].noise)
            for b, columns in spans.items():
                if (a, b) in correlations:
                    source[rows, columns] = table.sources(correlations[a, b])
                    source[columns, rows] = source[rows, columns].T
                    mirrored[columns, rows] = True
        return source, mirrored


_LAYOUTS = Slot[dict[frozenset[str] | None, Layout]]("layouts")


def layout_of(structure: Structure, coordinates: Iterable[Coordinate] | None = None) -> Layout:
    """The layout of these coordinates' ancestors, or of the whole network. The last few are kept."""
    names = None if coordinates is None else frozenset(name for name, _ in coordinates)
    recent = structure.cache.get(_LAYOUTS) or structure.cache.put(_LAYOUTS, {})
    layout = recent.get(names)
    if layout is None:
        layout = Layout(structure, None if names is None else structure.ancestors(names))
        if len(recent) > 8:
            recent.clear()
        recent[names] = layout
    return layout
