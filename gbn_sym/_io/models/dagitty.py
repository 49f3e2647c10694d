"""Build a network from a dagitty or DOT graph, which `dot` has split into nodes and edges.

Every coefficient, variance and covariance is a free scalar parameter.
"""

from __future__ import annotations

import math
import re
import warnings
from collections import defaultdict
from fractions import Fraction
from typing import TypeVar

from gbn_sym._core.errors import ModelError, at, listing, suggest
from gbn_sym._core.expressions.param import Covariance, Param
from gbn_sym._core.expressions.parser import NUMBER, parse_number
from gbn_sym._core.model.graph import Graph
from gbn_sym._core.model.structure import Annotations

from .attributes import ADJUSTED, HIDDEN, SELECTED, has_flag, is_hidden
from .dot import Attributes, Diagram, Link

G = TypeVar("G", bound=Graph)
# These attributes of Graphviz affect only the drawing, so they are ignored. Any other unknown attribute is refused.
_DRAWING_ATTRIBUTES = re.compile(
    r"(?:label|head|tail|edge)?(?:label|url|href|target|tooltip|clip|port|_?lp|font(?:color|name|size))"
    r"|(?:fill|pen|bg)?color(?:scheme)?|label(?:angle|distance|float|loc)|arrow(?:head|tail|size)|l(?:head|tail)"
    r"|same(?:head|tail|rank)|(?:pen)?width|height|shape(?:file)?|image(?:pos|scale)?|(?:min)?len|x(?:label|lp)"
    r"|_[a-z]*draw_|area|class|comment|constraint|decorate|distortion|fixedsize|gradientangle|group|id|key|layer|margin"
    r"|nojustify|ordering|orientation|penwidth|peripheries|pin|pos|radius|rank|rects|regular|root|samplepoints"
    r"|showboxes|sides|size|skew|sortv|splines|style|vertices|weight|z"
)
_EXPOSURE, _OUTCOME = ("exposure", "source", "e", "treatment"), ("outcome", "target", "o")
_POSITION = re.compile(rf"\s*([-+]?{NUMBER})\s*,\s*([-+]?{NUMBER})\s*!?\s*")
_NODE_ATTRIBUTES = (*HIDDEN, *SELECTED, *ADJUSTED, *_EXPOSURE, *_OUTCOME, "observed", "eps", "input")
_ROUND, _SQUARE = {"ellipse", "oval", "circle"}, {"box", "rect", "rectangle", "square"}


def parse(cls: type[G], text: str) -> tuple[G, list[str]]:
    """Return the network and the names of the nodes that are marked as selected."""
    diagram = Diagram(text)
    _refuse_to_dot_output(diagram)
    parents: dict[str, dict[str, Param]] = defaultdict(dict)
    added_variance: dict[str, Fraction] = defaultdict(Fraction)
    lines = dict(diagram.lines)
    covariances = []
    for line, a, arrow, b, attributes in _distinct_edges(diagram):
        with at(f"line {line}"):
            beta = _number(attributes, "beta")
            if arrow == "->":
                parents[b][a] = Param(f"{b}~{a}", value=beta)
                lines[b] = line
            else:
                covariances.append((line, a, b, Param(f"{a}~~{b}", value=beta)))
                for name in (a, b):  # dagitty gives them a hidden parent, which adds to their variances
                    added_variance[name] += abs(beta or Fraction())
    net = cls()
    selected = []
    adjusted = []
    for name, attributes in diagram.nodes.items():
        with at(f"node {name!r}"):
            hidden, eps = _read_node(name, diagram)
            if has_flag(attributes, SELECTED):
                selected.append(name)
            if has_flag(attributes, ADJUSTED):
                adjusted.append(name)
        with at(f"line {lines[name]}"):
            if not has_flag(attributes, ["input"]):
                noise = Covariance(f"{name}~~{name}", value=None if eps is None else eps + added_variance[name])
                net.add_node(name, 1, parents[name], noise, hidden=hidden)
            elif parents[name] or hidden or eps is not None:
                raise ModelError(f"node {name!r} is an input, so it cannot be hidden or have parents or a variance")
            else:
                net.add_input(name)
    for line, a, b, covariance in covariances:
        with at(f"line {line}"):
            net.correlate(a, b, covariance)
    if adjusted:
        warnings.warn(
            f"the mark adjusted on {listing(map(repr, adjusted))} is a choice of analysis, not part of the model, so "
            "nothing is conditioned on it; to condition, use given (--given)",
            stacklevel=2,
        )
    _warn_if_drawn_as_hidden(diagram, net)
    net._annotations = _annotations(diagram, text)
    return net, selected


def _read_node(name: str, diagram: Diagram) -> tuple[bool, Fraction | None]:
    """Check a node's attributes. Return whether it is hidden, and its own variance `eps` if it has one."""
    attributes = diagram.nodes[name]
    _require_known(attributes, _NODE_ATTRIBUTES)
    hidden = is_hidden(name, attributes)
    eps = _number(attributes, "eps")
    if attributes.get("label", name) != name and attributes["label"] in diagram.nodes:
        raise ModelError(f"its label {attributes['label']!r} is the name of another node")
    if eps is not None and eps < 0:
        raise ModelError("its variance, eps, is not positive semidefinite")
    return hidden, eps


def _annotations(diagram: Diagram, text: str) -> Annotations:
    """Collect the exposures, the outcomes and the positions. Positions are kept only if every node has one."""
    exposures, outcomes = (
        tuple(name for name, attributes in diagram.nodes.items() if has_flag(attributes, flags))
        for flags in (_EXPOSURE, _OUTCOME)
    )
    places = {name: _POSITION.fullmatch(attributes.get("pos", "")) for name, attributes in diagram.nodes.items()}
    # The y axis of Graphviz runs up the page, and that of dagitty runs down.
    up = 1 if re.search(r"\bdigraph\b[^{]*\{", text, re.I) else -1
    positions = {name: (float(place[1]), up * float(place[2])) for name, place in places.items() if place}
    is_placed = len(positions) == len(places) and all(math.isfinite(x + y) for x, y in positions.values())
    return Annotations(exposures=exposures, outcomes=outcomes, positions=positions if is_placed else {})


def _distinct_edges(diagram: Diagram) -> list[Link]:
    """Return each edge once, written as -> or <->. The attributes of a repeated edge are merged."""
    links: dict[tuple[str, str, str], Link] = {}
    for line, a, arrow, b, attributes in diagram.links:
        with at(f"line {line}: the edge {a} {arrow} {b}"):
            _require_known(attributes, ("beta", "dir"))
            arrow = _drawn_direction(arrow, attributes)
            if arrow == "<-":
                a, arrow, b = b, "->", a
            elif arrow == "<->" and (b, arrow, a) in links:
                a, b = b, a
            known = links.get((a, arrow, b), Link(line, a, arrow, b, {}))
            if len({_number(each, "beta") for each in (attributes, known.attributes)} - {None}) > 1:
                raise ModelError(f"it has another beta in line {known.line}")
            links[a, arrow, b] = known._replace(attributes=known.attributes | attributes)
    return list(links.values())


def _drawn_direction(arrow: str, attributes: Attributes) -> str:
    """Return the arrow that Graphviz would draw, since dir, arrowhead and arrowtail can override the written one."""
    if "invis" in attributes.get("style", ""):
        raise ModelError(
            "it is invisible (style=invis), so it may be there for the layout alone; remove it or its style"
        )
    direction = attributes.get("dir", "both" if arrow == "<->" else "forward").lower()
    if direction not in ("forward", "back", "both", "none") or (arrow != "->" and direction == "back"):
        raise ModelError(f"dir={direction[:40]} is not supported here")
    if arrow == "<->" and direction == "forward":
        raise ModelError("dir=forward contradicts its arrow")
    ends = {"arrowhead": direction in ("forward", "both"), "arrowtail": direction in ("back", "both")}
    shapes = {key: attributes.get(key, "normal").lower() if drawn else "none" for key, drawn in ends.items()}
    if "odot" in shapes.values():
        raise ModelError("it ends in a circle (odot), but partial edges are not supported")
    head, tail = (shape != "none" for shape in shapes.values())
    if not head and not tail:
        raise ModelError("it has no arrowhead (dir or arrowhead is none), but undirected edges are not supported")
    if head and tail:
        return "<->"
    return "->" if head == (arrow != "<-") else "<-"


def _require_known(attributes: Attributes, known: tuple[str, ...]) -> None:
    """Refuse an attribute that is neither in `known` nor about the drawing. It may be a misspelt "latent"."""
    unknown = [key for key in attributes if key not in known and not _DRAWING_ATTRIBUTES.fullmatch(key)]
    if unknown:
        hint = suggest(unknown[0], (key for key in known if len(key) > 1)) or "; remove it"
        raise ModelError(f"the attribute {unknown[0][:40]!r} is not understood{hint}")


def _refuse_to_dot_output(diagram: Diagram) -> None:
    """Refuse the output of `to_dot`, which is recognised by nodes n0, n1, ... with only a label and a shape."""
    drawn = [
        name == f"n{k}" and attributes.keys() == {"label", "shape"} and attributes["shape"] in ("box", "ellipse")
        for k, (name, attributes) in enumerate(diagram.nodes.items())
    ]
    if drawn and all(drawn):
        raise ModelError(
            "this is a drawing from to_dot(), which leaves out variances, offsets and parameters; "
            "write the model with net.save() to read it back"
        )


def _warn_if_drawn_as_hidden(diagram: Diagram, net: Graph) -> None:
    """Warn of observed nodes that are dashed, or round among boxes.

    Path diagrams draw hidden nodes in these ways. Other authors mean other things by them, so the nodes stay observed.
    """
    has_boxes = any(attributes.get("shape") in _SQUARE for attributes in diagram.nodes.values())
    drawn_as_hidden = []
    for name in net.observed:
        attributes = diagram.nodes[name]
        is_round_among_boxes = has_boxes and attributes.get("shape") in _ROUND
        is_dashed = re.search("dashed|dotted", attributes.get("style", ""))
        if (is_round_among_boxes or is_dashed) and "observed" not in attributes:
            drawn_as_hidden.append(name)
    if drawn_as_hidden:
        warnings.warn(
            f"node {listing(map(repr, drawn_as_hidden))} is drawn as hidden nodes often are, but is taken as observed; "
            'mark it latent=true or observed="yes"',
            stacklevel=2,
        )


def _number(attributes: Attributes, key: str) -> Fraction | None:
    return parse_number(attributes[key]) if key in attributes else None
