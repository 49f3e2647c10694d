"""Read pgmpy's JSON for Gaussian networks, and what pgmpy's graph classes add to those of networkx.

Every number of a conditional probability distribution (CPD) becomes a free parameter with that value.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, TypeVar

from gbn_sym._core.errors import ModelError, at, suggest
from gbn_sym._core.expressions.param import Covariance, Param
from gbn_sym._core.model.graph import Graph
from gbn_sym._core.utilities.type_aliases import Json

from .graph_data import GraphData

if TYPE_CHECKING:
    import networkx as nx

G = TypeVar("G", bound=Graph)


def parse(cls: type[G], document: dict[str, Json]) -> G:
    """Build a network from a JSON document with the fields nodes, arcs and cpds."""
    nodes = _names(document.get("nodes"), "nodes")
    arcs = document.get("arcs")
    cpds = document["cpds"]
    if not isinstance(arcs, list) or not isinstance(cpds, dict):
        raise ModelError("'arcs' must be a list and 'cpds' an object")
    parents: dict[str, set[str]] = {name: set() for name in nodes}
    for arc in arcs:
        if len(_names(arc, "an arc")) != 2:
            raise ModelError(f"the arc {arc!r:.60} must be [parent, child]")
        parents.setdefault(arc[1], set()).add(arc[0])
    latents = _names(document.get("latents", []), "latents")
    unknown = sorted({*latents, *cpds, *parents, *(arc[0] for arc in arcs)} - set(nodes))
    if unknown:
        raise ModelError(f"{unknown[0]!r} is not among the nodes{suggest(unknown[0], nodes)}")
    net = cls()
    for name in nodes:
        with at(f"cpds[{name!r}]"):
            cpd = cpds.get(name)
            if not isinstance(cpd, dict) or not isinstance(cpd.get("coefficients"), dict):
                raise ModelError("it is missing, or has no 'coefficients'; only linear Gaussian networks can be read")
            coefficients = dict(cpd["coefficients"])
            offset = Param(f"{name}~1", value=_number(coefficients.pop("(Intercept)", None), "(Intercept)"))
            if not set(coefficients) == set(_names(cpd.get("parents"), "parents")) == parents[name]:
                raise ModelError("its coefficients, its parents and the arcs do not name the same nodes")
            edges = {parent: Param(f"{name}~{parent}", value=_number(x, parent)) for parent, x in coefficients.items()}
            noise = Covariance(f"{name}~~{name}", value=_number(cpd.get("variance"), "variance"))
            net.add_node(name, 1, edges, noise, hidden=name in latents, offset=offset)
    return net


def _names(value: object, what: str) -> list[str]:
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        raise ModelError(f"{what} must be a list of names")
    return value


def _number(value: Json, what: str) -> float:
    number = value[0] if isinstance(value, list) and len(value) == 1 else value
    if type(number) not in (int, float):
        raise ModelError(f"{what} must be one number, not {value!r:.40}")
    return number


def as_networkx(model: nx.Graph) -> nx.Graph:
    """Convert a SEMGraph to one networkx graph, and return any other graph unchanged.

    A SEMGraph holds two graphs, one of paths and one of errors, and has NaN for a free value.
    """
    if not hasattr(model, "err_graph"):
        return model
    import networkx as nx

    def value(attributes: Mapping[str, float]) -> float | None:
        return None if math.isnan(weight := attributes.get("weight", math.nan)) else weight

    graph = nx.MultiDiGraph(latents=model.latents)
    graph.add_nodes_from((name, {"noise": value(x)}) for name, x in model.err_graph.nodes(data=True))
    graph.add_edges_from((a, b, {"weight": value(x)}) for a, b, x in model.graph.edges(data=True))
    graph.add_edges_from((a, b, {"weight": value(x), "dir": "both"}) for a, b, x in model.err_graph.edges(data=True))
    return graph


def arrow_of(graph: nx.Graph, a: Hashable, b: Hashable, attributes: Mapping[Hashable, object]) -> str | None:
    """Return the arrow that a pgmpy graph gives to an edge, or None for an ordinary edge.

    A partially directed graph holds an undirected edge as two directed ones. An ancestral graph has a mark for each end
    of an edge.
    """
    if hasattr(graph, "undirected_edges") and graph.has_edge(b, a):
        return "---"
    marks = attributes.get("marks", attributes)
    if not isinstance(marks, Mapping) or not all(str(marks.get(end)) in ("-", ">", "o") for end in (a, b)):
        return None
    return f"{marks[a].replace('>', '<')}-{marks[b]}"


def add_latents_and_cpds(data: GraphData, graph: nx.Graph) -> None:
    """Add to `data` what pgmpy keeps outside the attributes of nodes and edges: latent nodes and CPDs."""
    data.set_flag(getattr(graph, "latents", None) or (), "latent")  # before version 1.1, nodes had no roles
    values: dict[tuple[str, str], Param] = {}
    for cpd in getattr(graph, "cpds", ()):
        if type(cpd).__name__ == "LinearGaussianCPD":
            name, parents = str(cpd.variable), list(map(str, cpd.evidence))
            # Before version 1.0, the coefficients were called mean.
            (intercept, *slopes), variance = (cpd.beta, cpd.std**2) if hasattr(cpd, "std") else (cpd.mean, cpd.variance)
            if set(parents) != set(map(str, graph.pred[cpd.variable])) or len(slopes) != len(parents):
                raise ModelError(f"the CPD of {name!r} and the edges do not name the same parents")
            data.nodes[name]["offset"] = Param(f"{name}~1", value=intercept)
            data.nodes[name]["noise"] = Covariance(f"{name}~~{name}", value=variance)
            values |= {(parent, name): Param(f"{name}~{parent}", value=x) for parent, x in zip(parents, slopes)}
    for k, edge in enumerate(data.edges):
        if edge[:2] in values:
            data.edges[k] = edge._replace(attributes={**edge.attributes, "weight": values[edge[:2]]})
    arrows = {edge.arrow for edge in data.edges}
    is_ancestral = any(kind.__name__ == "AncestralBase" for kind in type(graph).__mro__)
    if is_ancestral and arrows & {"-->", "<--"} and arrows <= {"-->", "<--", "<->"}:
        warnings.warn(
            "a directed edge of an ancestral graph may hide a confounder, but is read as a direct effect with none; "
            "the independences are those of the graph, while claims about effects hold for this reading only",
            stacklevel=2,
        )
