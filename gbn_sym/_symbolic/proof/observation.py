"""What is observed in a question of identifiability: the experiments, and the means and covariances of each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.expr import postorder
from gbn_sym._core.expressions.param import params_of
from gbn_sym._core.model.saving import sole_functions_of
from gbn_sym._core.model.structure import Nodes, Structure, shared_params

from ..budget import spend
from ..rings.scalars import ScalarRing
from .certificate import Item, write_nodes
from .equations import Equations
from .scalar_model import ScalarModel

Moment = tuple[int, int | None]  # (i, j) is the covariance K_ij, and (i, None) is the mean of i


class ObservationScheme:
    """The experiments that a question of identifiability is about, and what is observed in each.

    A *pattern* is a set of nodes that are observed together. `patterns` lists those of each experiment, and the inputs
    are added to every pattern. If `means` is None, means count as observed whenever a network has offsets.

    Attributes:
        observed: the patterns of each experiment, as a claim writes them.
        members: the labels of each parameter's real coordinates.
    """

    def __init__(
        self, structures: Sequence[Structure], patterns: Sequence[Sequence[Nodes | None]], means: bool | None
    ) -> None:
        self.structures = structures
        self.params = shared_params(structures)
        self.observed: list[list[list[Item]]] = []
        for structure, own_patterns in zip(structures, patterns):
            selections = [structure.informative(nodes) for nodes in own_patterns]
            selections = [coordinates for coordinates in selections if structure.outcomes(coordinates)]
            if not selections:
                raise ModelError("no node is observed")
            self.observed.append([write_nodes(structure, coordinates) for coordinates in selections])
        self.means = any(structure.has_offsets for structure in structures) if means is None else bool(means)
        self.members = {name: param.labels for name, param in self.params.items()}

    @cached_property
    def substitutions(self) -> dict[str, str]:
        """The variable, such as `exp(t)`, that is substituted for each coordinate that is used in no other way."""
        functions = sole_functions_of(self.structures).items()
        return {label: f"{op}({label})" for name, op in functions if op != "phase" for label in self.members[name]}


class ObservedMoments:
    """The means and covariances that one experiment reveals. Coordinates are numbered as in its `equations`.

    Attributes:
        names: the observed nodes and their ancestors, which are all that the moments depend on.
        patterns: the sets of coordinates that are observed together.
        seen: the coordinates that are in any pattern.
        is_rational: whether the moments depend on no unknown function.
        in_unknown_functions: the parameters' coordinates that enter an unknown function, whose derivative is not known.
    """

    def __init__(self, model: ScalarModel, patterns: Sequence[Sequence[Item]], means: bool) -> None:
        chosen = [model.select(pattern) for pattern in patterns]
        self.model, self.means = model, means
        self.names = model.ancestors(c for pattern in chosen for c in pattern)
        nodes = model.structure.nodes
        self.coordinates = [(name, k) for name in self.names for k in range(model.copies * nodes[name].dim)]
        index = {coordinate: j for j, coordinate in enumerate(self.coordinates)}
        self.patterns = [{index[c] for c in pattern} for pattern in chosen]
        self.observed = sorted(set[int]().union(*self.patterns))
        self.expressions = model.expressions(self.names, means)
        unknown = [step for step in postorder(self.expressions) if step.key in model.unknown]
        self.is_rational = not unknown
        self.in_unknown_functions = {label for step in unknown for param in params_of(step) for label in param.labels}

    def equations(self, ring: ScalarRing) -> Equations:
        return self.model.equations(ring, self.names, self.means)

    def partners(self, j: int) -> list[int]:
        """The coordinates i <= j for which K_ij is observed."""
        spend(len(self.observed) * len(self.patterns) // 8)
        together = [pattern for pattern in self.patterns if j in pattern]
        return [i for i in sorted(set[int]().union(*together)) if i <= j]

    def moments(self) -> Iterator[Moment]:
        """Every observed moment once: the means first, and then the covariances column by column."""
        if self.means:
            yield from ((i, None) for i in self.observed)
        yield from ((i, j) for j in self.observed for i in self.partners(j))

    def count(self) -> int:
        """The number of `moments`."""
        if len(self.patterns) > 1:
            return sum(1 for _ in self.moments())
        size = len(self.observed)
        return size * (size + 1) // 2 + (size if self.means else 0)

    def count_varying(self) -> int:
        """How many real numbers in the moments can depend on the parameters, which bounds the rank of the Jacobian.

        A complex variance is one real number, and a complex covariance or mean is two.
        """
        nodes, copies = self.model.structure.nodes, self.model.copies
        real = {j for j in self.observed if self.coordinates[j][1] < nodes[self.coordinates[j][0]].dim}
        varying = real & self._varying(offsets=False)
        if len(self.patterns) == 1:  # a covariance is constant only if both of its coordinates are
            pairs = math.comb(len(real), 2) - math.comb(len(real - varying), 2)
        else:
            pairs = 0
            for j in real:
                eligible = real if j in varying else varying
                pairs += len(eligible.intersection(self.partners(j)) - {j})
        means = len(real & self._varying(offsets=True)) if self.means else 0
        return len(varying) + copies * (pairs + means)

    def _varying(self, offsets: bool) -> set[int]:
        """The coordinates of the nodes that hold a parameter, and of their descendants. Offsets count if asked."""
        structure = self.model.structure
        found = {name for pair, expr in structure.correlations.items() if expr.params for name in pair}
        for node in (structure.nodes[name] for name in self.names):
            parts = [node.noise, *node.parents.values()]
            if offsets and node.offset:
                parts.append(node.offset)
            if any(part.params for part in parts) or found.intersection(node.parents):
                found.add(node.name)
        return {j for j, (name, _) in enumerate(self.coordinates) if name in found}


def observed_moments(
    models: Sequence[ScalarModel], observed: Sequence[Sequence[Sequence[Item]]], means: bool
) -> list[ObservedMoments]:
    """The moments of each experiment. `observed` lists the patterns of each, as a claim does."""
    return [ObservedMoments(model, patterns, means) for model, patterns in zip(models, observed)]


def labels_in_question(models: Sequence[ScalarModel], means: bool) -> list[str]:
    """The coordinates that get a verdict. Without `means`, those that appear only in offsets are left out."""
    labels: dict[str, None] = {}
    for model in models:
        used = {param.name for expr in model.expressions(model.order, means) for param in expr.params}
        labels.update((label, None) for param in model.params if param.name in used for label in param.labels)
    return list(labels)


def in_fixing_order(structures: Sequence[Structure], labels: list[str]) -> list[str]:
    """These coordinates in the order in which modellers prefer to fix them: edges as declared, and then the rest."""
    params, wanted = shared_params(structures), set(labels)
    edges = [edge for s in structures for node in s.nodes.values() for edge in node.parents.values()]
    names = dict.fromkeys([*(param.name for edge in edges for param in edge.params), *params])
    return [label for name in names for label in params[name].labels if label in wanted]
