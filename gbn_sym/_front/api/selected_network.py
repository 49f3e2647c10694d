"""Networks whose data are selected on some nodes, as dagitty marks with `selected`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Self

from gbn_sym._core.errors import ModelError, listing
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.model.graph import Graph
from gbn_sym._core.model.structure import Nodes, Structure, listed

from .network import Network, network


class SelectedNetwork(Network):
    """The `gs.Network` that a dagitty model with `selected` nodes is read as.

    Its independences are those of the whole population given the selected nodes. Every other use needs to know how
    the selection was made, which the graph does not say, and is refused.

    Attributes:
        selected: The names of the selected nodes.
        population: The network before selection.
        limitation: The message with which other uses are refused.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("dag { a -> s  b -> s  s [selected] }")
    >>> net.selected
    ('s',)
    >>> gs.prove_independence(net, "a", "b").verdict, gs.prove_independence(net.population, "a", "b").verdict
    ('dependent', 'independent')
    """

    selected: tuple[str, ...] = ()

    @classmethod
    def of(cls, net: Network, selected: list[str]) -> Self:
        """The network `net`, selected on the nodes `selected`."""
        new = cls._from_structure(net._structure)
        new.selected = tuple(selected)
        return new

    @property
    def _structure(self) -> Structure:
        raise ModelError(self.limitation)

    @property
    def limitation(self) -> str:
        """The message with which other uses are refused."""
        return (
            f"node {listing(map(repr, self.selected))} is marked selected, and for a selected population only "
            "independences and ranks can be proved; remove the mark to work with the whole population"
        )

    @property
    def population(self) -> Network:
        """The network before selection."""
        return Network._from_structure(self._whole)

    @property
    def _whole(self) -> Structure:
        return super()._structure

    @property
    def edges(self) -> dict[tuple[str, str], Expr]:
        return self.population.edges

    @property
    def params(self) -> dict[str, Param]:
        return dict(self._whole.params)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, selected on {listing(self.selected)}>"


def population(net: Graph) -> tuple[Structure, tuple[str, ...]]:
    """Return the structure before any selection, and the names of the selected nodes."""
    return (net._whole, net.selected) if isinstance(net, SelectedNetwork) else (network(net)._structure, ())


def conditioned(net: Network, a: Nodes, b: Nodes, given: Nodes | None) -> tuple[Structure, list[Nodes | None]]:
    """Restate a question of independence for the whole population, by conditioning on the selected nodes."""
    structure, selected = population(net)
    if not selected:
        return structure, [a, b, given]
    sides: list[Nodes | None] = [structure.select(side) for side in (a, b)]
    asked = [name for side in sides for name, _ in structure.select(side) if name in selected]
    if asked:
        raise ModelError(f"node {asked[0]!r} is marked selected, so it is given in every claim, and not on a side")
    known = structure.select([*([] if given is None else listed(given)), *selected])
    return structure, [*sides, list(dict.fromkeys(known))]


def allows(net: Graph, claim: Mapping[str, object]) -> bool:
    """Return whether a claim about the whole population conditions on every selected node, and so applies here."""
    given = claim.get("given")
    return all(isinstance(given, list) and name in given for name in population(net)[1])
