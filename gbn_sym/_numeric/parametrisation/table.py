"""The entries of a network's distinct expressions, laid out as one vector."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gbn_sym._core.expressions.expr import Constant, Expr
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.expressions.probe import probe
from gbn_sym._core.model.cache import Slot
from gbn_sym._core.model.structure import Structure


class Entries(NamedTuple):
    """Entry k of a sparse matrix sits at (rows[k], columns[k]) and has the value v[source[k]]."""

    rows: np.ndarray
    columns: np.ndarray
    source: np.ndarray


class Table:
    """The entries of a network's distinct expressions as one vector v: a zero, constants, scalars, the rest."""

    def __init__(self, structure: Structure) -> None:
        self.constants: list[Expr] = []
        self.scalars: list[Param] = []  # bare real parameters, which most models are made of
        self.others: list[Expr] = []
        for expr in structure.expressions.values():
            if isinstance(expr, Param) and not expr.complex and expr.rows == expr.columns == 1:
                self.scalars.append(expr)
            else:
                (self.others if expr.params else self.constants).append(expr)
        expressions = self.constants + self.scalars + self.others
        self.number = {expr.key: e for e, expr in enumerate(expressions)}
        self.widths = np.array([expr.columns for expr in expressions])
        self.starts = np.cumsum([1] + [expr.rows * expr.columns for expr in expressions])
        self.size = int(self.starts[-1])
        fixed = [(expr.data if isinstance(expr, Constant) else probe(expr)).ravel() for expr in self.constants]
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


_TABLE = Slot[Table]("table")


def table_of(structure: Structure) -> Table:
    table = structure.cache.get(_TABLE)
    return structure.cache.put(_TABLE, Table(structure)) if table is None else table


def _support(expr: Expr) -> np.ndarray:
    if expr.degree > 8:  # a high power of the probe could underflow, and a function could vanish there by chance
        return np.ones(expr.rows * expr.columns, dtype=bool)
    return probe(expr).ravel() != 0
