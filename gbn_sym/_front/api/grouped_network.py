"""Models of several groups: `gs.groups`, and the network that lavaan syntax with c(...) modifiers is read as."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Self

from gbn_sym._core.errors import ModelError, count, listing
from gbn_sym._core.model.groups import split
from gbn_sym._core.model.saving import to_json
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.utilities.atomic_write import PathLike, write_text
from gbn_sym._io.models.detection import GROUPS_FORMAT
from gbn_sym._io.models.lavaan.parameter_table import SyntaxOptions

from .network import Network, network

Names = str | Iterable[str]


class GroupedNetwork(Network):
    """The `gs.Network` that lavaan syntax with `c(a, b)*` is read as. It has a law for each group, and none of its own.

    `gs.fit` takes it with `group=`, and `gs.groups` gives its networks, for anything else.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ c(a, b)*x")
    >>> [list(each.params) for each in gs.groups(net, ["old", "young"]).values()][1][:1]
    ['b']
    """

    _templates: Sequence[Structure] = ()
    _source: tuple[str, SyntaxOptions]

    @classmethod
    def _of(cls, nets: Sequence[Network], text: str, options: SyntaxOptions) -> Self:
        new = cls._from_structure(nets[0]._structure)
        new._templates, new._source = [net._structure for net in nets], (text, options)
        return new

    @property
    def _structure(self) -> Structure:
        raise ModelError(
            f"the model has c(...) for {len(self._templates)} groups; name their column with group= (--group), "
            "or get a network for each from gs.groups"
        )

    def _changed(self, fresh: object) -> None:
        if self._templates:
            raise ModelError("a model with c(...) cannot be added to; change its text, or the networks from gs.groups")
        super()._changed({})

    def save(self, path: PathLike) -> None:
        """Write the model's text and options as versioned JSON, which `gs.read_model` reads back."""
        text, options = self._source
        write_text(path, to_json({"format": GROUPS_FORMAT, "syntax": text, "options": asdict(options)}))

    def __repr__(self) -> str:
        return f"<Network of {len(self._nodes)} nodes in {len(self._templates)} groups>"


def templates_of(net: Network) -> Sequence[Structure]:
    """Return the structure of each group of a model with c(...), or the single structure of any other network."""
    return net._templates if isinstance(net, GroupedNetwork) else [network(net)._structure]


def one_group(net: Network) -> Network:
    """Return an ordinary network with the model's nodes, which is enough for reading its data."""
    return Network._from_structure(net._templates[0]) if isinstance(net, GroupedNetwork) else network(net)


def groups(
    net: Network, names: int | Iterable[object], *, equal: Names = (), partial: Names = (), means: bool = True
) -> dict[str, Network]:
    """A network for each group, as `gs.fit` makes them for `group=`. Proofs, bounds and fits take a list of them.

    Args:
        net: the model. A parameter is free in each group, unless it has a label in lavaan syntax or is in `equal`.
        names: the groups' names, or their number.
        equal: what the groups share: "loadings", "intercepts", "means", "regressions", "residuals",
            "residual.covariances", "lv.variances", "lv.covariances", "composite.loadings", or parameters by name.
        partial: exceptions to `equal`, such as "visual=~x2" or "x3~1".
        means: whether a model with no offsets gets an intercept for each observed node.

    Returns:
        The networks by name. A parameter that one group has alone is named like `x1~~x1@name`.

    >>> import gbn_sym as gs
    >>> nets = gs.groups(gs.parse_model("f =~ a + b"), 2, equal=["loadings", "residuals"], means=False)
    >>> list(nets["2"].params)
    ['f=~b', 'a~~a', 'b~~b', 'f~~f@2']
    >>> gs.prove_identifiability(list(nets.values())).verdict
    'locally identifiable'
    """
    if isinstance(names, str):
        raise ModelError("names must be a list of the groups' names, or their number")
    titles = list(map(str, names if isinstance(names, Iterable) else range(1, count("names", names) + 1)))
    if len(set(titles)) != len(titles) or not titles:
        raise ModelError(f"the groups need distinct names, not {listing(titles) or 'none'}")
    nets = {}
    for name, structure in zip(titles, split(templates_of(net), titles, _names(equal), _names(partial), means)):
        nets[name] = Network._from_structure(structure)
        nets[name]._derived = dict(structure.derived)  # with the quantities that compare groups
    return nets


def _names(given: Names) -> list[str]:
    """Return `equal=` or `partial=` as a list of names."""
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise ModelError(f"equal and partial take lists of names, not {given!r:.60}")
    return names
