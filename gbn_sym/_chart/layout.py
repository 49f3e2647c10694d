"""A network as sparse scalar matrices: where each entry of A, Σ and the offsets sits, and where its value is."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._model.builders import probe
from .._model.expr import Expr
from .._model.structure import Coordinate, Structure


class Entries(NamedTuple):
    """Entry k of a sparse matrix sits at (rows[k], columns[k]) and has the value v[source[k]]."""

    rows: np.ndarray
    columns: np.ndarray
    source: np.ndarray


class Table:
    """The entries of a network's distinct expressions as one vector v: a zero, constants, scalars, the rest."""

    def __init__(self, structure: Structure) -> None:
        self.constants: list[Expr] = []
        self.scalars: list[Expr] = []  # bare real parameters, which most models are made of
        self.others: list[Expr] = []
        for expr in structure.expressions.values():
            if expr.op == "param" and not expr.complex and expr.rows == expr.columns == 1:
                self.scalars.append(expr)
            else:
                (self.others if expr.params else self.constants).append(expr)
        expressions = self.constants + self.scalars + self.others
        self.number = {expr.key: e for e, expr in enumerate(expressions)}
        self.widths = np.array([expr.columns for expr in expressions])
        self.starts = np.cumsum([1] + [expr.rows * expr.columns for expr in expressions])
        self.size = int(self.starts[-1])
        fixed = [(expr.data if expr.op == "const" else probe(expr)).ravel() for expr in self.constants]
        self.fixed = np.concatenate([[0.0], *fixed])
        nonzero = [self.fixed != 0, np.ones(len(self.scalars), dtype=bool), *map(_support, self.others)]
        self._support = np.flatnonzero(np.concatenate(nonzero))
        self._bounds = np.searchsorted(self._support, self.starts)

    def sources(self, expr: Expr) -> np.ndarray:
        """The positions in v of an expression's entries, as a matrix."""
        start = self.starts[self.number[expr.key]]
        return np.arange(start, start + expr.rows * expr.columns).reshape(expr.size)

    def expand(self, blocks: list[int]) -> Entries:
        """The nonzero entries of blocks, given flat as first row, first column, expression number, ..."""
        rows, columns, number = np.array(blocks, dtype=int).reshape(-1, 3).T
        counts = self._bounds[number + 1] - self._bounds[number]
        owner = np.repeat(np.arange(len(number)), counts)
        source = self._support[np.arange(len(owner)) + (self._bounds[number] - np.cumsum(counts) + counts)[owner]]
        i, j = np.divmod(source - self.starts[number][owner], self.widths[number][owner])
        return Entries(rows[owner] + i, columns[owner] + j, source)


def table_of(structure: Structure) -> Table:
    if "table" not in structure.cache:
        structure.cache["table"] = Table(structure)
    return structure.cache["table"]


def _support(expr: Expr) -> np.ndarray:
    if expr.degree > 8:  # a high power of the probe could underflow, and a function could vanish there by chance
        return np.ones(expr.rows * expr.columns, dtype=bool)
    return probe(expr).ravel() != 0


class Layout:
    """The scalar coordinates of a set of nodes that holds its own ancestors, numbered parents first."""

    def __init__(self, structure: Structure, names: Collection[str] | None = None) -> None:
        self.structure, self.table = structure, table_of(structure)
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
        start, number = self.start, self.table.number
        blocks: list[int] = []
        for node in self.nodes:
            for parent, edge in node.parents.items():
                blocks += start[node.name], start[parent], number[edge.key]
        return self.table.expand(blocks)

    @cached_property
    def innovations(self) -> Entries:
        """Each pair of coordinates once; the mirror image of an entry is its conjugate."""
        start, number = self.start, self.table.number
        own = self.table.expand([x for n in self.nodes for x in (start[n.name], start[n.name], number[n.noise.key])])
        shared: list[int] = []
        for (a, b), expr in self.structure.correlations.items():
            if a in start and b in start:
                shared += start[a], start[b], number[expr.key]
        keep = own.rows >= own.columns
        return Entries(*(np.concatenate([x[keep], y]) for x, y in zip(own, self.table.expand(shared))))

    @cached_property
    def offsets(self) -> Entries:
        start, number = self.start, self.table.number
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
        nodes, correlations, table = self.structure.nodes, self.structure.correlations, self.table
        bounds = np.cumsum([0] + [nodes[name].dim for name in names]).tolist()
        spans = {name: slice(*bounds[j : j + 2]) for j, name in enumerate(names)}
        source = np.zeros((bounds[-1], bounds[-1]), dtype=int)
        mirrored = np.zeros(source.shape, dtype=bool)
        for a, rows in spans.items():
            source[rows, rows] = table.sources(nodes[a].noise)
            for b, columns in spans.items():
                if (a, b) in correlations:
                    source[rows, columns] = table.sources(correlations[a, b])
                    source[columns, rows], mirrored[columns, rows] = source[rows, columns].T, True
        return source, mirrored


def layout_of(structure: Structure, coordinates: Iterable[Coordinate] | None = None) -> Layout:
    """The layout of these coordinates' ancestors, or of the whole network. The last few are kept."""
    names = None if coordinates is None else frozenset(name for name, _ in coordinates)
    recent = structure.cache.setdefault("layouts", {})
    layout = recent.get(names)
    if layout is None:
        layout = Layout(structure, None if names is None else structure.ancestors(names))
        if len(recent) > 8:
            recent.clear()
        recent[names] = layout
    return layout
