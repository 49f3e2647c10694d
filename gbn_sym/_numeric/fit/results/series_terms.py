"""What each parameter of a series does in its equations, as in `realgdp ~ realcons(t-1)`.

The summary lists the parameters by these roles, and the Ljung-Box test counts its degrees of freedom from them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gbn_sym._core.expressions.expr import Expr, Tiling
from gbn_sym._core.expressions.floats import probe
from gbn_sym._core.expressions.param import Param, params_of
from gbn_sym._core.model.structure import Coordinate, Node, Path
from gbn_sym._core.series.recurrence import Recurrence


class Term(NamedTuple):
    """The place of one real parameter in the equations.

    `section` is "ar" for a node's own past, "ma" for a moving average, and "lag" for another lagged edge. Otherwise it
    is lavaan's operator, or "variance".
    """

    section: str
    child: str
    parent: str  # the other node of a covariance; empty for an intercept
    lag: int
    entry: tuple[int, int] | None = None  # its row and column; None if it is only a part of a formula there


def terms_of(recurrence: Recurrence) -> dict[str, Term]:
    """The term of each real parameter, by label.

    Of several uses, the first in which it stands alone counts. So the product of two coefficients gives neither a term.
    """
    found: dict[str, Term] = {}
    for term, expr, size in _uses(recurrence):
        for label, entry in _entries(expr) if expr.size == size else _in_formula(expr):
            if label not in found or (found[label].entry is None and entry is not None):
                is_variance = term.section == "~~" and term.child == term.parent and (not entry or entry[0] == entry[1])
                found[label] = Term("variance" if is_variance else term.section, *term[1:4], entry)
    return {label: found[label] for p in recurrence.params.values() for label in p.labels if label in found}


def _uses(recurrence: Recurrence) -> Iterator[tuple[Term, Expr, tuple[int, int]]]:
    """Each edge, noise and offset that has parameters, with the size of its matrix."""
    template, nodes = recurrence.template, recurrence.template.nodes
    equations = [node for name, node in nodes.items() if not node.known and name not in recurrence.past]
    for node in equations:
        for root, edge in node.parents.items():
            if edge.params:
                parent, lag = recurrence.past.get(root, (root, 0))
                term = Term(_edge_section(nodes[parent], node, lag), node.name, parent, lag)
                yield term, edge, (node.dim, nodes[parent].dim)
    for node in equations:
        yield Term("~~", node.name, node.name, 0), node.noise, (node.dim, node.dim)
        if node.offset is not None:
            yield Term("~1", node.name, "", 0), node.offset, (node.dim, 1)
    for (a, b), block in template.correlations.items():
        yield Term("~~", a, b, 0), block, (nodes[a].dim, nodes[b].dim)


def _edge_section(parent: Node, child: Node, lag: int) -> str:
    if parent.known:
        return "~"
    if parent.name == child.name:
        return "ar"
    if lag:
        return "ma" if _is_filter_of(child, parent) else "lag"
    return "=~" if parent.hidden and not child.hidden else "~"


def _is_filter_of(child: Node, parent: Node) -> bool:
    """Whether the child has no noise of its own, and takes the hidden parent's present value with a fixed weight."""
    edge = child.parents.get(parent.name)
    return parent.hidden and child.noise.is_zero and edge is not None and not edge.params and child.dim == parent.dim


def _entries(expr: Expr, top: int = 0, left: int = 0) -> Iterator[tuple[str, tuple[int, int] | None]]:
    """Each real parameter of a matrix, with the row and column at which it stands alone."""
    if isinstance(expr, Param):
        yield from ((label, (top + i, left + j)) for label, (i, j, _) in zip(expr.labels, expr.slots.tolist()))
    elif isinstance(expr, Tiling):
        row, column = 0, 0
        for block in expr.args:
            yield from _entries(block, top + row, left + column)
            column += block.columns
            if column == expr.columns:
                row, column = row + block.rows, 0
    else:
        yield from _in_formula(expr)


def _in_formula(expr: Expr) -> Iterator[tuple[str, None]]:
    return ((label, None) for param in params_of(expr) for label in param.labels)


def term_paths(recurrence: Recurrence, terms: Mapping[str, Term], names: Mapping[Coordinate, str]) -> dict[str, Path]:
    """Write each term as a path, with the table's `names` for the observed coordinates.

    A VAR with a mean is the hidden deviation from that mean. Its coordinates take the names of the observed ones.
    """
    nodes = recurrence.template.nodes
    names = dict(names)
    for (name, k), title in list(names.items()):
        if (deviation := _deviation_of(recurrence, nodes[name])) is not None:
            names[deviation, k] = title

    def side(name: str, k: int | None) -> str:
        if k is None and nodes[name].dim > 1:
            return name
        return names.get((name, k or 0)) or recurrence.template.label((name, k or 0))

    paths = {}
    for label, (section, child, parent, lag, entry) in terms.items():
        i, j = entry or (None, None)
        if section == "~1":
            paths[label] = Path(side(child, i), "~1", "")
        elif section == "=~":
            paths[label] = Path(side(parent, j), "=~", side(child, i))
        else:
            operator = "~~" if section in ("~~", "variance") else "~"
            paths[label] = Path(side(child, i), operator, side(parent, j) + (f"(t-{lag})" if lag else ""))
    return paths


def _deviation_of(recurrence: Recurrence, node: Node) -> str | None:
    """The hidden node that equals this one less its mean and the effects of inputs, if there is one."""
    nodes = recurrence.template.nodes
    random = [root for root in node.parents if not nodes[recurrence.past.get(root, (root,))[0]].known]
    if len(random) != 1 or random[0] in recurrence.past or not _is_filter_of(node, nodes[random[0]]):
        return None
    return random[0] if (probe(node.parents[random[0]]) == np.eye(node.dim)).all() else None


def dynamic_parameters(recurrence: Recurrence, variables: int) -> int:
    """How many parameters were fitted to the autocorrelations of each of so many observed variables.

    Intercepts and the effects of inputs are not among them, nor is a free overall scale. That leaves p + q for an
    ARMA(p, q), and one less than the number of variances for a structural model. Among several variables, only the
    coefficients of a coordinate's own past and the variances count, in equal shares. That gives p for a VAR(p).
    """
    nodes = recurrence.step.nodes
    counted = [
        term
        for term in terms_of(recurrence).values()
        if term.section != "~1" and not (term.parent in nodes and nodes[term.parent].known)
    ]
    # A fixed noise leaves the scale free if a free loading carries it, as in a factor model.
    scaled = {term.parent for term in counted if term.section == "=~"}
    if variables > 1:
        own = (term for term in counted if term.section in ("ar", "ma", "variance"))
        counted = [term for term in own if term.entry is None or term.entry[0] == term.entry[1]]
    has_free_scale = all(
        node.known or node.noise.is_zero or node.name in scaled or _is_estimated(recurrence, node.noise)
        for node in nodes.values()
    )
    return max(len(counted) // variables - has_free_scale, 0)


def _is_estimated(recurrence: Recurrence, expr: Expr) -> bool:
    return any(param.name in recurrence.params for param in expr.params)
