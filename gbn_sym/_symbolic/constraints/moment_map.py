"""The map from a model's parameters to its observed moments, evaluated at random points."""

from __future__ import annotations

import random
from collections.abc import Hashable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations

import flint

from gbn_sym._core.expressions.param import Covariance, Param
from gbn_sym._core.model.structure import Coordinate, Nodes, Structure
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import Undecided, spend
from ..local_identifiability.rank import JacobianRank
from ..proof.certificate import Minor
from ..proof.equations import Equations, Vector
from ..proof.jacobian import Jacobian
from ..proof.observation import ObservationScheme, labels_in_question, observed_moments
from ..proof.points import ExactPoint, admissible_points, random_point
from ..proof.reasons import unknown_function_reason
from ..proof.scalar_model import proof_order, scalar_models

# Exact samples use whole parameters below this. It keeps their moments short, and a coincidence among them rare.
_EXACT_RANGE = 2**16


class ConstraintScheme(ObservationScheme):
    """What is observed in a question about constraints.

    Attributes:
        columns: the observed coordinates of each experiment, in the order of the user's covariance matrix.
        names: the names of the groups, if the user gave any.
    """

    def __init__(self, structures: Sequence[Structure], columns: list[list[Coordinate]], means: bool) -> None:
        super().__init__(structures, [[each] for each in columns], means)
        self.columns, self.names = columns, list[Hashable]()

    @cached_property
    def orders(self) -> list[dict[str, int]]:
        """For each experiment, the place of each node in the order of proofs, which the names of moments follow."""
        return [{name: j for j, name in enumerate(proof_order(each))} for each in self.structures]


def constraint_scheme(
    structures: Sequence[Structure], observed: Sequence[Nodes | None] | None = None, means: bool | None = None
) -> ConstraintScheme:
    """What is observed in each experiment, with the inputs rewritten. `observed` has an entry for each experiment."""
    means = any(structure.has_offsets for structure in structures) if means is None else bool(means)
    chosen = zip(structures, observed or [None] * len(structures), strict=True)
    columns = [structure.observed(nodes) for structure, nodes in chosen]
    return ConstraintScheme([_with_free_inputs(each, k, means) for k, each in enumerate(structures)], columns, means)


def _with_free_inputs(structure: Structure, number: int, means: bool) -> Structure:
    """The network in which the inputs are ordinary nodes, with any joint covariance and, if asked, any means."""
    inputs = [node for node in structure.nodes.values() if node.known]
    if not inputs:
        return structure
    nodes, correlations, is_complex = dict(structure.nodes), dict(structure.correlations), structure.complex
    for node in inputs:
        name = f"{node.name}@{number + 1}"
        noise = Covariance(f"input_variance({name})", node.dim, complex=is_complex and node.dim > 1)
        offset = Param(f"input_mean({name})", (node.dim, 1), complex=is_complex) if means else None
        nodes[node.name] = node._replace(known=False, noise=noise, offset=offset)
    for a, b in combinations(inputs, 2):
        name = f"input_covariance({a.name},{b.name}@{number + 1})"
        correlations[a.name, b.name] = Param(name, (a.dim, b.dim), complex=is_complex)
    return replace(structure, nodes=nodes, correlations=correlations)


class MomentMap:
    """The observed moments of all experiments, numbered in one list. It must be used inside a budget.

    Attributes:
        point: the point at which gradients are compared. It is admissible, unless `limitation` says why not.
        limitation: why the model's dimension cannot be proved, or the empty string.
        equations: those of each experiment at the point.
    """

    def __init__(self, scheme: ObservationScheme) -> None:
        self.scheme, self.models = scheme, scalar_models(scheme.structures)
        self.observations = observed_moments(self.models, scheme.observed, scheme.means)
        self.labels = labels_in_question(self.models, scheme.means)
        self.is_rational = all(each.is_rational for each in self.observations)
        self.limitation = "" if self.is_rational else unknown_function_reason(self.models)
        try:
            self.point, self._kernels = next(admissible_points(self.models))
        except Undecided as error:
            self.point, self.limitation = random_point(self.models), str(error)
        self.prime, self._rng = self.point.prime, random.Random(0)
        self.equations = [each.equations(self.point.residues) for each in self.observations]
        self._samples: dict[bool, list[list[Scalar]]] = {False: [], True: []}

    @cached_property
    def moments(self) -> list[tuple[int, int, int | None]]:
        """The experiment and the two coordinates of each moment. A mean has None as its second coordinate."""
        spend(sum(each.count() for each in self.observations))
        return [(k, i, j) for k, each in enumerate(self.observations) for i, j in each.moments()]

    @cached_property
    def _numbers(self) -> dict[tuple[int, int, int | None], int]:
        return {moment: m for m, moment in enumerate(self.moments)}

    def number(self, k: int, i: int, j: int) -> int:
        """The place of the covariance K_ij of experiment k in `moments`."""
        return self._numbers[(k, i, j) if i <= j else (k, j, i)]

    @cached_property
    def positions(self) -> list[dict[int, int]]:
        """For each experiment, the place of each observed coordinate in the user's order."""
        chosen = (model.select(patterns[0]) for model, patterns in zip(self.models, self.scheme.observed))
        return [{j: place for place, j in enumerate(each.places(c))} for each, c in zip(self.equations, chosen)]

    def written(self, m: int) -> list[Json]:
        """A moment as a certificate writes it."""
        k, i, j = self.moments[m]
        return [k, *self.equations[k].written([i] if j is None else [i, j])]

    @property
    def at(self) -> dict[str, Json]:
        """The point as evidence."""
        return {"point": self.point.written, "modulus": self.prime, "noise_kernel": self._kernels}

    @cached_property
    def minor(self) -> Minor:
        """A largest minor of the Jacobian that is not zero at the point. Its size is the model's dimension."""
        jacobians = [Jacobian(each, self.point.residues) for each in self.observations]
        return JacobianRank(jacobians, self.labels, self.prime).minor(self.labels)

    @cached_property
    def values(self) -> list[flint.nmod]:
        """The moments at the point."""
        return self._evaluated(self.equations, flint.nmod(1, self.prime))

    @cached_property
    def untied_values(self) -> list[flint.nmod]:
        """The moments at a random point of the bare graph, in which no entry is fixed or tied to another."""

        def draw() -> flint.nmod:
            return flint.nmod(self._rng.randrange(self.prime), self.prime)

        untied = []
        for each in self.equations:
            noise: list[Vector] = [{} for _ in each.noise]
            for j, row in enumerate(each.noise):
                for i in row:
                    noise[i][j] = noise[j][i] = draw()
            edges = [{i: draw() for i in row} for row in each.edges]
            untied.append(replace(each, edges=edges, noise=noise, offsets={j: draw() for j in range(len(edges))}))
        return self._evaluated(untied, flint.nmod(1, self.prime))

    def samples(self, count: int, exact: bool = False) -> list[list[Scalar]]:
        """The moments at `count` random points, as residues or as exact fractions."""
        found = self._samples[exact]
        while len(found) < count:
            point = self._draw(_EXACT_RANGE if exact else self.prime)
            ring = point.fractions if exact else point.residues
            found.append(self._evaluated([o.equations(ring) for o in self.observations], ring.scalar(Fraction(1))))
        return found[:count]

    def logarithmic_jacobian(self, numbers: Sequence[int]) -> flint.nmod_mat:
        """The derivatives of the logarithms of these moments, one in each row, at a new random point."""
        ring = self._draw(self.prime).residues
        jacobians = [Jacobian(each, ring) for each in self.observations]
        values = self._evaluated([each.values for each in jacobians], flint.nmod(1, self.prime))
        matrix = flint.nmod_mat(len(numbers), len(self.labels), self.prime)
        columns = {label: c for c, label in enumerate(self.labels)}
        for r, m in enumerate(numbers):
            k, i, j = self.moments[m]
            scale = 1 / values[m]
            for label, x in jacobians[k].row((i, j)).items():
                matrix[r, columns[label]] = x * scale
        return matrix

    def _draw(self, bound: int) -> ExactPoint:
        """A random point. It need not be admissible, since a constraint holds for all values."""
        values = {label: Fraction(self._rng.randrange(2, bound)) for label in self.point.written}
        return ExactPoint(self.models, values, self.prime)

    def _evaluated(self, equations: Sequence[Equations], one: Scalar) -> list[Scalar]:
        columns: dict[tuple[int, int | None], Vector] = {}
        for k, (each, observation) in enumerate(zip(equations, self.observations)):
            columns[k, None] = each.means
            for j in observation.observed:
                spend(each.size)
                columns[k, j] = each.recursion.times({j: one})
        zero = one - one
        return [columns[k, j].get(i, zero) for k, i, j in self.moments]
