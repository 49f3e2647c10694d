"""Save and read a series.

The file holds the template, which is a network for one step, in the format of a saved network. The template has extra
root nodes for earlier values and for the noises of step 1. The fields "past" and "initial" say which they are.
"""

from __future__ import annotations

from typing import NamedTuple

from gbn_sym._core.errors import ModelError, at, count
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.model.graph import Graph
from gbn_sym._core.model.saving import from_spec, to_json, to_spec
from gbn_sym._core.model.structure import Node, Structure
from gbn_sym._core.series.recurrence import Recurrence, Start, recurrence_of
from gbn_sym._core.utilities.atomic_write import PathLike, write_text
from gbn_sym._core.utilities.type_aliases import Json

FORMAT = "gbn_sym.series/1"
_FIELDS = {"format": str, "past": dict, "initial": dict, "varying": list, "template": dict}


class _Roles(NamedTuple):
    """The fields "past" and "initial" of a saved series."""

    past: dict[str, tuple[str, int]]  # for each root, the node and the lag that it stands for
    first: dict[str, str]  # for each node with a noise of its own at step 1, the root that holds it
    starts: dict[str, Start]  # the nodes that start as "stationary" or "diffuse"


def save_series(recurrence: Recurrence, path: PathLike) -> None:
    initial: dict[str, Json] = {}
    for name, node in recurrence.step.nodes.items():
        if name in recurrence.first:
            initial[name] = {"noise": recurrence.first[name]}
        elif name in recurrence.diffuse:
            initial[name] = "diffuse"
        elif name in recurrence.stationary and not node.known:
            initial[name] = "stationary"
    document = {
        "format": FORMAT,
        "past": {root: list(past) for root, past in recurrence.past.items()},
        "initial": initial,
        "varying": list(recurrence.varying),
        "template": to_spec(recurrence.template),
    }
    write_text(path, to_json(document))


def is_series(document: dict[str, Json]) -> bool:
    """Return whether the document is a saved series of any version."""
    return str(document.get("format")).startswith(FORMAT.partition("/")[0])


def read_series(document: dict[str, Json]) -> Recurrence:
    """Rebuild a series as `gs.Series` builds it, so that a file can hold nothing that the constructor would refuse."""
    if document["format"] != FORMAT:
        raise ModelError(f"the format is {document['format']!r:.60}, but this version reads {FORMAT!r}")
    if unknown := document.keys() - _FIELDS.keys():
        raise ModelError(f"the series has the unknown field {min(unknown)!r}")
    for name, kind in _FIELDS.items():
        if not isinstance(document.get(name), kind):
            raise ModelError(f"the series needs the field {name!r}, as a {kind.__name__}")
    if not all(isinstance(name, str) for name in document["varying"]):
        raise ModelError("varying: expected the names of parameters")
    with at("template"):
        template = from_spec(Graph, document["template"])._structure
    past, first, starts = _read_roles(document, template)
    roots = {*past, *first.values()}
    step = Graph(complex=template.complex)
    lags: dict[tuple[str, str, int], Expr] = {}
    for node in template.nodes.values():
        if node.name not in roots:
            step._add_like(node, {parent: edge for parent, edge in node.parents.items() if parent not in past})
            lags |= {(past[p][0], node.name, past[p][1]): edge for p, edge in node.parents.items() if p in past}
    for (a, b), block in template.correlations.items():
        step.correlate(a, b, block)
    for name, expr in template.derived.items():
        step.define(name, expr)
    noises = {name: template.nodes[root].noise for name, root in first.items()}
    recurrence = recurrence_of(step, lags, {**starts, **noises}, document["varying"])
    rebuilt = recurrence.template.nodes
    for name, node in template.nodes.items():
        if name not in rebuilt or _node_signature(rebuilt[name]) != _node_signature(node):
            raise ModelError(f"template: node {name!r} does not agree with 'past' and 'initial'")
    return recurrence


def _read_roles(document: dict[str, Json], template: Structure) -> _Roles:
    roles = _Roles({}, {}, {})
    for root, entry in document["past"].items():
        with at(f"past[{root!r}]"):
            if not isinstance(entry, list) or len(entry) != 2:
                raise ModelError(f"expected [node, lag], not {entry!r:.40}")
            roles.past[template.node(root).name] = (template.node(entry[0]).name, count("the lag", entry[1]))
    for name, start in document["initial"].items():
        with at(f"initial[{name!r}]"):
            if start in ("stationary", "diffuse"):
                roles.starts[name] = start
            elif isinstance(start, dict) and list(start) == ["noise"]:
                roles.first[name] = template.node(start["noise"]).name
            else:
                raise ModelError(f'expected "stationary", "diffuse" or {{"noise": node}}, not {start!r:.40}')
    return roles


def _node_signature(node: Node) -> tuple[object, ...]:
    """Return a value that is equal for two nodes exactly if they are defined alike."""
    edges = {parent: edge.key for parent, edge in node.parents.items()}
    return node.dim, node.hidden, node.known, edges, node.noise.key, None if node.offset is None else node.offset.key
