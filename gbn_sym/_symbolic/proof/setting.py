"""The experiments that a question of identifiability is about."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from gbn_sym._core.errors import ModelError
from gbn_sym._core.model.saving import changes_of
from gbn_sym._core.model.structure import Nodes, Structure, shared_params

from .certificate import Item, write_nodes


class Setting:
    def __init__(
        self, structures: Sequence[Structure], patterns: Sequence[Sequence[Nodes | None]], means: bool | None
    ) -> None:
        """`patterns` lists, for each experiment, the sets of nodes that are observed together. The inputs join each."""
        self.structures, self.params = structures, shared_params(structures)
        self.observed: list[list[list[Item]]] = []
        for structure, sets in zip(structures, patterns):
            seen = [structure.informative(nodes) for nodes in sets]
            seen = [coordinates for coordinates in seen if structure.outcomes(coordinates)]
            if not seen:
                raise ModelError("no node is observed")
            self.observed.append([write_nodes(structure, coordinates) for coordinates in seen])
        self.means = any(structure.has_offsets for structure in structures) if means is None else bool(means)
        self.members = {name: param.labels for name, param in self.params.items()}

    @cached_property
    def changes(self) -> dict[str, str]:
        """The variable, such as `exp(t)`, that takes the place of each coordinate that is used in no other way."""
        sole = changes_of(self.structures).items()
        return {label: f"{op}({label})" for name, op in sole if op != "phase" for label in self.members[name]}


def by_role(structures: Sequence[Structure], labels: list[str]) -> list[str]:
    """Coordinates in the order in which people like to fix them: edges as declared, then the rest."""
    params, wanted = shared_params(structures), set(labels)
    edges = [edge for s in structures for node in s.nodes.values() for edge in node.parents.values()]
    names = dict.fromkeys([*(param.name for edge in edges for param in edge.params), *params])
    return [label for name in names for label in params[name].labels if label in wanted]
