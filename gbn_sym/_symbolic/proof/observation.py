"""Which moments of one experiment are seen."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from gbn_sym._core.expressions.expr import postorder
from gbn_sym._core.expressions.param import params_of

from ..budget import spend
from ..rings.scalars import ScalarRing
from .certificate import Item
from .equations import Equations
from .reading import Reading

Moment = tuple[int, int | None]  # K_ij, or with None the mean of i


class Observation:
    """`patterns` are the sets of coordinates that are seen together, numbered as in `equations`."""

    def __init__(self, reading: Reading, patterns: Sequence[Sequence[Item]], means: bool) -> None:
        chosen = [reading.select(pattern) for pattern in patterns]
        self.reading, self.means = reading, means
        self.names = reading.ancestors(c for pattern in chosen for c in pattern)
        nodes = reading.structure.nodes
        self.coordinates = [(name, k) for name in self.names for k in range(reading.copies * nodes[name].dim)]
        index = {coordinate: j for j, coordinate in enumerate(self.coordinates)}
        self.patterns = [{index[c] for c in pattern} for pattern in chosen]
        self.seen = sorted(set[int]().union(*self.patterns))
        self.expressions = reading.expressions(self.names, means)
        unknown = [step for step in postorder(self.expressions) if step.key in reading.unknown]
        self.is_rational = not unknown
        # These coordinates reach the moments through a function whose derivatives are not known.
        self.opaque = {label for step in unknown for param in params_of(step) for label in param.labels}

    def equations(self, ring: ScalarRing) -> Equations:
        return self.reading.equations(ring, self.names, self.means)

    def partners(self, j: int) -> list[int]:
        """The i up to j for which K_ij is seen."""
        spend(len(self.seen) * len(self.patterns) // 8)
        together = [pattern for pattern in self.patterns if j in pattern]
        return [i for i in sorted(set[int]().union(*together)) if i <= j]

    def moments(self) -> Iterator[Moment]:
        if self.means:
            yield from ((i, None) for i in self.seen)
        yield from ((i, j) for j in self.seen for i in self.partners(j))

    def count(self) -> int:
        if len(self.patterns) > 1:
            return sum(1 for _ in self.moments())
        size = len(self.seen)
        return size * (size + 1) // 2 + (size if self.means else 0)

    def distinct(self) -> int:
        """How many real numbers in the moments can vary. A complex variance is one, and a covariance is two."""
        nodes, copies = self.reading.structure.nodes, self.reading.copies
        real = {j for j in self.seen if self.coordinates[j][1] < nodes[self.coordinates[j][0]].dim}
        varying = real & self._varying(False)
        if len(self.patterns) == 1:
            pairs = math.comb(len(real), 2) - math.comb(len(real - varying), 2)
        else:
            pairs = sum(len((real if j in varying else varying).intersection(self.partners(j)) - {j}) for j in real)
        means = len(real & self._varying(True)) if self.means else 0
        return len(varying) + copies * (pairs + means)

    def _varying(self, offsets: bool) -> set[int]:
        """The coordinates of the nodes that hold a parameter, and of their descendants."""
        structure = self.reading.structure
        found = {name for pair, expr in structure.correlations.items() if expr.params for name in pair}
        for node in (structure.nodes[name] for name in self.names):
            parts = [node.noise, *node.parents.values(), *([node.offset] if offsets and node.offset else [])]
            if any(part.params for part in parts) or found.intersection(node.parents):
                found.add(node.name)
        return {j for j, (name, _) in enumerate(self.coordinates) if name in found}


def observations_of(
    readings: Sequence[Reading], observed: Sequence[Sequence[Sequence[Item]]], means: bool
) -> list[Observation]:
    return [Observation(reading, patterns, means) for reading, patterns in zip(readings, observed)]


def labels_in_question(readings: Sequence[Reading], means: bool) -> list[str]:
    """Every coordinate; without means, but for those that appear only in offsets."""
    labels: dict[str, None] = {}
    for reading in readings:
        used = {param.name for expr in reading.expressions(reading.order, means) for param in expr.params}
        labels.update((label, None) for param in reading.params if param.name in used for label in param.labels)
    return list(labels)
