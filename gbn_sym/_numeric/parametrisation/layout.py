"""Where each entry of a network is stored in the vector v, and where it goes in the matrices A, Σ and the offsets.

Everything here depends on the graph alone, so it is computed once and cached on the `Structure`. The package's
docstring defines v.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gbn_sym._core.expressions.expr import Constant, Expr
from gbn_sym._core.expressions.floats import probe
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.model.structure import Coordinate, Slot, Structure

_TABLE = Slot["EntryTable"]("table")
_LAYOUTS = Slot["dict[frozenset[str] | None, MatrixLayout]"]("layouts")
_CACHED_LAYOUTS = 8  # enough for a loop over a few queries, without holding a layout for every query ever made
_MAX_PROBED_DEGREE = 8  # a higher power of the test values could underflow to zero


class SparseEntries(NamedTuple):
    """A sparse matrix whose values are in v: entry k is at (rows[k], columns[k]) and equals v[source[k]]."""

    rows: np.ndarray
    columns: np.ndarray
    source: np.ndarray


class EntryTable:
    """The position in v of each entry of a network's distinct expressions.

    v holds a zero, then the constants, then the scalar parameters, and then all other expressions, each row by row.

    Attributes:
        constants: The expressions without parameters.
        scalars: The real 1 x 1 parameters that are used as they are. Most models consist of these.
        others: Matrix parameters, complex parameters, and functions of parameters.
        number: The index of each expression in the order above, by its key.
        starts, widths: By that index, the position in v of an expression's first entry, and its number of columns.
        size: The length of v.
        fixed: The part of v that never changes, which is the zero and the constants.
    """

    def __init__(self, structure: Structure) -> None:
        self.constants: list[Expr] = []
        self.scalars: list[Param] = []
        self.others: list[Expr] = []
        for expr in structure.expressions.values():
            if isinstance(expr, Param) and not expr.complex and expr.rows == expr.columns == 1:
                self.scalars.append(expr)
            elif expr.params:
                self.others.append(expr)
            else:
                self.constants.append(expr)
        expressions = self.constants + self.scalars + self.others
        self.number = {expr.key: e for e, expr in enumerate(expressions)}
        self.widths = np.array([expr.columns for expr in expressions])
        self.starts = np.cumsum([1] + [expr.rows * expr.columns for expr in expressions])
        self.size = int(self.starts[-1])
        fixed = [(expr.data if isinstance(expr, Constant) else probe(expr)).ravel() for expr in self.constants]
        self.fixed = np.concatenate([[0.0], *fixed])
        nonzero = [self.fixed != 0, np.ones(len(self.scalars), dtype=bool), *map(_nonzero_mask, self.others)]
        self._nonzero_positions = np.flatnonzero(np.concatenate(nonzero))
        self._nonzero_starts = np.searchsorted(self._nonzero_positions, self.starts)

    def sources(self, expr: Expr) -> np.ndarray:
        """Return the positions in v of an expression's entries, in the shape of the expression."""
        start = self.starts[self.number[expr.key]]
        return np.arange(start, start + expr.rows * expr.columns).reshape(expr.size)

    def expand(self, blocks: list[int]) -> SparseEntries:
        """List the entries of a block matrix that are not identically zero.

        `blocks` is a flat list with three numbers for each block: its first row, its first column, and the index of
        its expression. All blocks are expanded at once, because a long series has very many.
        """
        rows, columns, number = np.array(blocks, dtype=int).reshape(-1, 3).T
        first = self._nonzero_starts[number]
        counts = self._nonzero_starts[number + 1] - first
        block_of = np.repeat(np.arange(len(number)), counts)
        shifts = first - np.cumsum(counts) + counts  # from an entry's place in the result to that among the nonzeros
        source = self._nonzero_positions[np.arange(len(block_of)) + shifts[block_of]]
        i, j = np.divmod(source - self.starts[number][block_of], self.widths[number][block_of])
        return SparseEntries(rows[block_of] + i, columns[block_of] + j, source)


def _nonzero_mask(expr: Expr) -> np.ndarray:
    """Find the entries of an expression that are not identically zero, by evaluating it at generic values."""
    if expr.degree > _MAX_PROBED_DEGREE:  # which includes functions, as they could vanish there by chance
        return np.ones(expr.rows * expr.columns, dtype=bool)
    return probe(expr).ravel() != 0


def table_of(structure: Structure) -> EntryTable:
    """Return the network's `EntryTable`, which is built on first use."""
    table = structure.cache.get(_TABLE)
    return structure.cache.put(_TABLE, EntryTable(structure)) if table is None else table


class MatrixLayout:
    """The sparsity patterns of A, Σ and the offsets, for a set of nodes that contains its own ancestors.

    The scalar variables of those nodes are numbered parents first, so A is strictly lower triangular. A variable's
    number is called its position.

    Attributes:
        nodes: The nodes in that order. By default they are all of the network's.
        start: The position of each node's first variable.
        size: The number of variables.
    """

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
        """Return the position of each of these variables."""
        return np.array([self.start[name] + k for name, k in coordinates], dtype=int)

    @cached_property
    def edges(self) -> SparseEntries:
        """The entries of A. The row is the child and the column is the parent."""
        start = self.start
        number = self.table.number
        blocks: list[int] = []
        for node in self.nodes:
            for parent, edge in node.parents.items():
                blocks += start[node.name], start[parent], number[edge.key]
        return self.table.expand(blocks)

    @cached_property
    def innovations(self) -> SparseEntries:
        """The entries of Σ, with each pair of variables once. The entry across the diagonal is the conjugate."""
        start = self.start
        number = self.table.number
        within_nodes = self.table.expand(
            [x for n in self.nodes for x in (start[n.name], start[n.name], number[n.noise.key])]
        )
        between_nodes: list[int] = []
        for (a, b), expr in self.structure.correlations.items():
            if a in start and b in start:
                between_nodes += start[a], start[b], number[expr.key]
        lower = within_nodes.rows >= within_nodes.columns
        return SparseEntries(
            *(np.concatenate([x[lower], y]) for x, y in zip(within_nodes, self.table.expand(between_nodes)))
        )

    @cached_property
    def offsets(self) -> SparseEntries:
        """The entries of the vector of offsets, as a matrix with one column."""
        start = self.start
        number = self.table.number
        return self.table.expand(
            [x for n in self.nodes if n.offset is not None for x in (start[n.name], 0, number[n.offset.key])]
        )

    @cached_property
    def parents(self) -> np.ndarray:
        """The positions of the variables that have children, in ascending order."""
        return np.unique(self.edges.columns)

    @cached_property
    def depths(self) -> np.ndarray:
        """For each variable, the length of the longest directed path that ends at its node."""
        depth: dict[str, int] = {}
        for node in self.nodes:
            depth[node.name] = 1 + max([depth[parent] for parent in node.parents], default=-1)
        return np.repeat(list(depth.values()), [node.dim for node in self.nodes])

    def noise_groups(self) -> list[list[str]]:
        """Partition the nodes so that the innovations of different groups are independent."""
        districts = [[name for name in district if name in self.start] for district in self.structure.districts]
        grouped = {name for district in districts for name in district}
        return [[node.name] for node in self.nodes if node.name not in grouped] + [
            names for names in districts if names
        ]

    def innovation_sources(self, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """Locate a group's joint innovation covariance: each entry's position in v, and whether to conjugate it."""
        nodes = self.structure.nodes
        correlations = self.structure.correlations
        table = self.table
        bounds = np.cumsum([0] + [nodes[name].dim for name in names]).tolist()
        spans = {name: slice(*bounds[j : j + 2]) for j, name in enumerate(names)}
        source = np.zeros((bounds[-1], bounds[-1]), dtype=int)
        is_conjugated = np.zeros(source.shape, dtype=bool)
        for a, rows in spans.items():
            source[rows, rows] = table.sources(nodes[a].noise)
            for b, columns in spans.items():
                if (a, b) in correlations:
                    source[rows, columns] = table.sources(correlations[a, b])
                    source[columns, rows] = source[rows, columns].T
                    is_conjugated[columns, rows] = True
        return source, is_conjugated


def layout_of(structure: Structure, coordinates: Iterable[Coordinate] | None = None) -> MatrixLayout:
    """Return the layout of these variables and their ancestors, or of the whole network. The last few are cached."""
    names = None if coordinates is None else frozenset(name for name, _ in coordinates)
    recent = structure.cache.get(_LAYOUTS) or structure.cache.put(_LAYOUTS, {})
    layout = recent.get(names)
    if layout is None:
        kept = None if names is None else structure.ancestors(names)
        is_whole = kept is not None and len(kept) == len(structure.nodes)
        layout = layout_of(structure) if is_whole else MatrixLayout(structure, kept)
        if len(recent) > _CACHED_LAYOUTS:
            recent.clear()
        recent[names] = layout
    return layout
