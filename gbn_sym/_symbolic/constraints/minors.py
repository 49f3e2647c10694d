"""The minors of the observed covariance matrix that vanish, and the cuts that prove it.

A minor is zero if fewer coordinates than it has rows meet every trek from its rows to its columns. A conditional
independence of i and j given C is the minor with the rows (i, C) and the columns (j, C).

Reference: Sullivant, Talaska and Draisma (2010), Trek separation for Gaussian graphical models, Annals of Statistics
38, 1665-1685.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import flint

from gbn_sym._core.errors import LimitError
from gbn_sym._core.limits import LISTING_WORK

from ..budget import spend
from ..independence.statement import implied
from ..proof.certificate import Place
from ..proof.equations import Equations
from .moment_map import MomentMap

Cut = dict[str, list[Place]]
_Vertex = tuple[str, int, bool]  # the side of the trek, the coordinate, and whether this is its exit or its entry
_SOURCE: _Vertex = ("source", 0, True)


class CovarianceMinor(NamedTuple):
    """The determinant of the covariances of some coordinates with others, which are numbered as in the equations."""

    experiment: int
    rows: tuple[int, ...]
    columns: tuple[int, ...]

    @property
    def kind(self) -> str:
        own = len(set(self.rows) - set(self.columns))
        return "independence" if own == 1 else "tetrad" if own == len(self.rows) == 2 else "minor"

    def arranged(self, moments: MomentMap) -> CovarianceMinor:
        """The same minor up to its sign, in the user's order of variables, with those on both sides last."""
        shared, position = set(self.rows) & set(self.columns), moments.positions[self.experiment]
        sides = (tuple(sorted(side, key=lambda j: (j in shared, position[j]))) for side in (self.rows, self.columns))
        return CovarianceMinor(self.experiment, *sorted(sides, key=lambda side: position[side[0]]))

    def simplicity(self, moments: MomentMap) -> tuple[int, int, list[int], list[int]]:
        """A key that sorts minors of one size: those with the fewest variables first, and then in the user's order."""
        places = [moments.positions[self.experiment][j] for j in self.rows + self.columns]
        return len(set(places)), self.experiment, sorted(places), places

    def entries(self, moments: MomentMap) -> list[list[int]]:
        return [[moments.number(self.experiment, i, j) for j in self.columns] for i in self.rows]

    def gradient(self, moments: MomentMap) -> dict[int, flint.nmod]:
        """The gradient at the point up to a factor, which is u v' for the null vectors u and v of the two sides.

        It is empty if the minor is not zero, or if it follows from smaller minors, as when u or v has a zero.
        """
        entries, size = self.entries(moments), len(self.rows)
        spend(4 * size**2)
        matrix = flint.nmod_mat([[moments.values[m] for m in row] for row in entries], moments.prime)
        (u, nullity), (v, _) = matrix.transpose().nullspace(), matrix.nullspace()
        if nullity != 1 or not all(u[i, 0] and v[i, 0] for i in range(size)):
            return {}
        gradient: dict[int, flint.nmod] = {}
        for i, row in enumerate(entries):
            for j, m in enumerate(row):
                gradient[m] = gradient.get(m, 0) + u[i, 0] * v[j, 0]
        return gradient


def vanishing_minors(moments: MomentMap, k: int, size: int, every: bool) -> Iterator[CovarianceMinor]:
    """The minors of experiment k, of a size above 1, that are zero at the point, except some that follow from others.

    Once all but two columns are eliminated, the minor is zero exactly if those two are parallel. So the columns are
    grouped by their slope. Unless `every` is set, only the first of a group is paired with the others.
    """
    observed, values = moments.observations[k].observed, moments.values
    for rows in combinations(observed, size):
        column = {j: [values[moments.number(k, i, j)] for i in rows] for j in observed}
        for first in combinations(observed[:-2], size - 2):
            spend(size * len(observed))
            later = [j for j in observed if not first or j > first[-1]]
            reduced = flint.nmod_mat([column[j] for j in (*first, *later)], moments.prime).transpose().rref()[0]
            if first and not reduced[size - 3, size - 3]:
                continue
            parallel: dict[int | None, list[int]] = {}
            for place, j in enumerate(later, size - 2):
                x, y = reduced[size - 2, place], reduced[size - 1, place]
                if x or y:
                    parallel.setdefault(int(y / x) if x else None, []).append(j)
            for group in parallel.values():
                pairs = combinations(group, 2) if every else ((group[0], j) for j in group[1:])
                yield from (CovarianceMinor(k, rows, first + p) for p in pairs if not every or rows <= first + p)


def separations(moments: MomentMap, k: int) -> Iterator[CovarianceMinor]:
    """The minors of the conditional independences that the graph of experiment k shows."""
    model, equations = moments.models[k], moments.equations[k]
    structure = model.structure
    observed = [c for c in model.select(moments.scheme.observed[k][0]) if c[1] < structure.nodes[c[0]].dim]
    with suppress(LimitError):  # which leaves the time to the other minors
        for a, b, given in implied(structure, observed, (), LISTING_WORK):
            spend(equations.size)
            left, right, known = (
                equations.places(model.select(map(list, structure.select(side)))) for side in (a, b, given)
            )
            yield from (CovarianceMinor(k, (i, *known), (j, *known)) for i in left for j in right)


def trek_cut(equations: Equations, rows: Sequence[int], columns: Sequence[int]) -> Cut | None:
    """Fewer coordinates than there are rows that meet every trek to the columns, or None if there are none.

    This is a minimum cut, found by augmenting paths. A trek runs up the left copy of the graph from a row, crosses at
    an innovation, and runs down the right copy. Each vertex is an entry and an exit, joined by an edge of capacity 1.
    """
    ancestors, children = set(columns), dict[int, list[int]]()
    for j in range(max(columns), -1, -1):
        if j in ancestors:
            ancestors.update(equations.edges[j])
            for i in equations.edges[j]:
                children.setdefault(i, []).append(j)
    feeder: dict[_Vertex, _Vertex] = {}  # for each entry that carries flow, the exit that the flow comes from

    def successors(vertex: _Vertex) -> list[_Vertex]:
        side, j, is_exit = vertex
        if vertex == _SOURCE:
            return [("left", i, False) for i in rows]
        if not is_exit:
            return [feeder.get(vertex, (side, j, True))]
        back = [(side, j, False)] if (side, j, False) in feeder else []
        if side == "right":
            return back + [(side, i, False) for i in children.get(j, ())]
        crossings = [("right", i, False) for i in equations.noise[j] if i in ancestors]
        return back + crossings + [(side, i, False) for i in equations.edges[j]]

    ends = {("right", j, True) for j in columns}
    for _ in rows:
        previous, queue = {_SOURCE: _SOURCE}, [_SOURCE]
        for vertex in queue:  # the list grows during the loop
            fresh = [each for each in successors(vertex) if each not in previous]
            previous.update(dict.fromkeys(fresh, vertex))
            queue += fresh
        spend(4 * len(queue))
        end = next((vertex for vertex in queue if vertex in ends), None)
        if end is None:
            cut = [(side, j) for side, j, is_exit in queue if not is_exit and (side, j, True) not in previous]
            return {side: equations.written(sorted(j for s, j in cut if s == side)) for side in ("left", "right")}
        while end != _SOURCE:
            before = previous[end]
            if not end[2] and before[:2] == end[:2]:  # the path undoes the flow through this vertex
                del feeder[end]
            elif not end[2]:
                feeder[end] = before
            end = before
    return None
