"""The observed moments of one or more experiments, and their derivatives in the parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .evaluation import Gradient
from .model import Model
from .point import Point
from .poly import Poly
from .strict import Json, Number, require, spend, typed
from .system import Coefficients, System, Vector, transposed_times

Moment = tuple[int, int | None]  # K_ij, or with None the mean of i


class ObservedMoments:
    """One experiment: its equations, and the patterns of coordinates that are seen together."""

    def __init__(self, model: Model, patterns: Json, means: bool) -> None:
        chosen = [model.select(pattern) for pattern in typed(patterns, list, "the patterns")]
        names = (name for pattern in chosen for name, _ in pattern)
        self.model, self.means = model, means
        self.system = System(model, names, ["edge", "noise", "offset"] if means else ["edge", "noise"])
        self.patterns = [set(self.system.places(pattern)) for pattern in chosen]
        self.observed = sorted(set[int]().union(*self.patterns))
        require(self.observed, "nothing is observed")
        inputs = model.select(model.inputs)
        require(all(set(pattern).issuperset(inputs) for pattern in chosen), "every input must be observed throughout")
        # These coordinates reach the moments through a function that is not rational, with unknown derivatives.
        steps = model.steps_of({name for name, _ in self.system.coordinates}, means)
        self.opaque = model.labels_in(k for k in steps if model.steps[k]["op"] == "opaque")
        self.starts = {k: model.starts[k] for k in steps if k in model.starts}

    def columns(self) -> Iterator[tuple[int | None, list[int]]]:
        """Each j with the i up to j for which K_ij is observed; and None with those whose mean is."""
        if self.means:
            yield None, self.observed
        for j in self.observed:
            spend(len(self.observed) * len(self.patterns) // 8)
            together = set[int]().union(*(pattern for pattern in self.patterns if j in pattern))
            yield j, sorted(i for i in together if i <= j)

    def count(self) -> int:
        """The number of observed real moments."""
        if len(self.patterns) == 1:
            return len(self.observed) * (len(self.observed) + 1) // 2 + (len(self.observed) if self.means else 0)
        return sum(len(rows) for _, rows in self.columns())

    def distinct(self) -> int:
        """A smaller count: without the moments that hold no parameter, and without the repeats of a complex model."""
        fixed = self._parameter_free(False)
        means = len(set(self.observed) - self._parameter_free(True)) if self.means else 0
        alone = len(set(self.observed) - fixed) // 2
        pairs = sum(i not in fixed or j not in fixed for j, rows in self.columns() if j is not None for i in rows)
        # Two complex coordinates have four covariances that repeat two; one alone has three, which hold just one.
        return means + (alone + (pairs - 3 * alone) // 2 if self.model.complex else pairs)

    def _parameter_free(self, offsets: bool) -> set[int]:
        """The coordinates with no parameter in their node's equation or correlations, nor in those of an ancestor."""
        model, free = self.model, set[int]()
        for k, step in enumerate(model.steps):
            if step["op"] == "param" or not free.isdisjoint(step.get("args", ())):
                free.add(k)
        dependent = {name for pair, k in model.correlations.items() if k in free for name in pair}
        for name, node in model.nodes.items():
            own = [node.noise, *node.parents.values(), node.offset if offsets else None]
            if not free.isdisjoint(own) or not dependent.isdisjoint(node.parents):
                dependent.add(name)
        return {j for j, (name, _) in enumerate(self.system.coordinates) if name not in dependent}

    def read(self, coordinates: Sequence[Json]) -> Moment:
        """The moment that a row of a minor names. It must be observed."""
        i, *rest = map(self.system.read, coordinates)
        together = any(i in pattern and pattern.issuperset(rest) for pattern in self.patterns)
        require(together and (len(rest) == 1 or (self.means and not rest)), "a row of the minor is not observed")
        return i, rest[0] if rest else None

    def polynomials(self, j: int | None) -> Vector[Poly]:
        """Column j of K, or the means."""
        return self.system.forward(self.system.offset) if j is None else self.system.column(j)[1]


def labels_of(models: Sequence[Model], means: bool) -> list[str]:
    """The coordinates in question. Without means, those that appear only in offsets are left out."""
    shared: dict[str, tuple[object, ...]] = {}
    labels: dict[str, None] = {}
    for model in models:
        used = model.labels_in(model.steps_of(model.nodes, means))
        labels.update(dict.fromkeys(label for label in model.labels if label in used))
        for name, parameter in model.parameters.items():
            for label in parameter.slots:
                meaning = name, parameter.kind, parameter.size, model.functions.get(label)
                require(shared.setdefault(label, meaning) == meaning, f"{label!r} differs between the experiments")
    return list(labels)


class Derivatives:
    """The derivatives of one experiment's moments at a point, modulo its prime or exactly."""

    def __init__(self, system: System, point: Point, exact: bool = False) -> None:
        self.at, self.slopes = point.solver(system, exact), system.map((point.exact if exact else point.modular).slopes)
        self.means = self.at.forward(self.at.offset)
        self._parents = system.A  # unlike `at.A`, it has the edges that are zero at the point
        self._upstream: dict[int, tuple[Vector[Number], set[int]]] = {}
        self._columns: dict[int, tuple[Vector[Number], set[int]]] = {}

    def _effects_and_ancestors(self, j: int) -> tuple[Vector[Number], set[int]]:
        """Row j of (I - A)^-1, and the set of j and its ancestors."""
        if j not in self._upstream:
            ancestors, frontier = {j}, {j}
            while frontier := {i for r in frontier for i in self._parents[r]} - ancestors:
                ancestors |= frontier
            self._upstream[j] = self.at.backward({j: self.at.one}), ancestors
        return self._upstream[j]

    def _column(self, j: int, i: int) -> Vector[Number]:
        """Column j of K, which is valid at i and its ancestors. The forward substitution goes no further than that."""
        if j not in self._columns:
            self._columns[j] = transposed_times(self.at.noise, self._effects_and_ancestors(j)[0]), set()
        column, final = self._columns[j]
        fresh = sorted(self._effects_and_ancestors(i)[1] - final)
        self.at.substitute(column, fresh)
        final.update(fresh)
        return column

    def row(self, moment: Moment) -> Gradient:
        """The gradient of one moment.

        With t_i a row of (I - A)^-1 and k_i a column of K, dK_ij = t_i dA k_j + t_j dA k_i + t_i dΣ t_j, and dm_i = t_i
        (dA m + dc).
        """
        (i, j), slopes = moment, self.slopes
        effects_row, _ = self._effects_and_ancestors(i)
        if j is None:
            offsets = [{0: slopes.offset.get(k, {})} for k in range(i + 1)]
            terms = [(effects_row, slopes.A, self.means), (effects_row, offsets, {0: self.at.one})]
        else:
            other_row, _ = self._effects_and_ancestors(j)
            terms = [
                (effects_row, slopes.A, self._column(j, i)),
                (other_row, slopes.A, self._column(i, j)),
                (effects_row, slopes.noise, other_row),
            ]
        row: Gradient = {}
        for left, matrix, right in terms:
            spend(len(left) * 4)
            for r, weight in left.items():
                for c, slope in matrix[r].items():
                    if product := weight * right.get(c, 0):
                        for label, d in slope.items():
                            row[label] = row.get(label, 0) + product * d
        return row

    def step(self, direction: Gradient) -> Coefficients[Number]:
        """How the entries move when the coordinates move in this direction."""
        return self.slopes.map(lambda slope: sum(d * direction.get(label, 0) for label, d in slope.items()))
