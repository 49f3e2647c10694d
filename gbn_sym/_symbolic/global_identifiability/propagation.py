"""Solving whatever is linear, the shortest formula first. This alone settles most models."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable

from ..rings.echelon import SparseEchelon
from .derivation import Derivation, Line

_WIDEST = 24  # unknowns in one linear system


class Propagation:
    def __init__(self, derivation: Derivation) -> None:
        self._derivation = derivation
        self._open: dict[Line, set[int]] = {}  # the unknowns that each line still has
        self._holding: dict[int, list[Line]] = defaultdict(list)
        self._current: dict[Line, tuple[int, Line]] = {}
        self._ready: list[tuple[int, int, Line]] = []
        self._told = 0  # how many of the fixed variables the lines have been told of

    def add(self, lines: Iterable[Line]) -> None:
        self._tell()
        for line in lines:
            if line not in self._open and (unknown := {x for x in line.variables if x not in self._derivation.known}):
                self._open[line] = unknown
                for x in unknown:
                    self._holding[x].append(line)
                self._offer(line)

    def copy(self, derivation: Derivation) -> Propagation:
        other = Propagation(derivation)
        other.add(self._open)
        return other

    def current(self, line: Line) -> Line:
        """With all that is known inserted."""
        left = sum(x not in self._derivation.known for x in line.variables)
        if line not in self._current or self._current[line][0] != left:
            self._current[line] = left, self._derivation.insert(line)
        return self._current[line][1]

    def _offer(self, line: Line) -> None:
        if len(self._open[line]) == 1:
            known = self._derivation.known
            values = [value for monomial in line.terms for x in monomial if (value := known.get(x))]
            length = self._derivation.knowns.length([*values, *line.terms.values()]) + len(line.terms)
            heapq.heappush(self._ready, (length, line.serial, line))

    def _tell(self) -> None:
        fixed = self._derivation.fixed_by
        news = [x for x, _ in zip(reversed(fixed), range(len(fixed) - self._told))]
        self._told = len(fixed)
        for x in news:
            for line in self._holding.pop(x, ()):
                self._open[line].discard(x)
                self._offer(line)

    def run(self, is_done: Callable[[], bool]) -> None:
        while True:
            self._tell()
            while self._ready:
                line = heapq.heappop(self._ready)[2]
                if self._open[line] and (line := self.current(line)).degree == 1 and not line.is_void:
                    self._derivation.solve([line], [*line.variables])
                    self._tell()
            if is_done() or not self._solve_systems():
                return

    def _solve_systems(self) -> bool:
        """Those whose unknowns all stand in one of their lines."""
        lines = [self.current(line) for line, unknown in self._open.items() if unknown]
        lines = [line for line in lines if line.degree == 1 and len(line.variables) <= _WIDEST and not line.is_void]
        lines.sort(key=lambda line: self._derivation.knowns.length(line.terms.values()))
        by_first = defaultdict(list)
        for rank, line in enumerate(lines):
            by_first[min(line.variables)].append((rank, line))
        solved: set[int] = set()
        for variables in sorted({tuple(sorted(line.variables)) for line in lines}, key=lambda each: (len(each), each)):
            if solved and len(variables) > 2 * len(solved):
                break  # what was just solved may make this one smaller
            echelon, system = SparseEchelon[int](), []
            for _, line in (
                sorted(pair for x in variables for pair in by_first[x]) if solved.isdisjoint(variables) else ()
            ):
                if line.variables.issubset(variables) and echelon.add(
                    {m[0]: c.residue for m, c in line.terms.items() if m}
                ):
                    system.append(line)
                if len(system) == len(variables):
                    self._derivation.solve(system, variables)
                    solved.update(variables)
                    break
        return bool(solved)
