"""A network at float parameter values: every local entry in one vector, checked."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from gbn_sym._core.backends.linalg import hermitian, square_root
from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.errors import ModelError, listing
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import STATIONARY, Expr
from gbn_sym._core.expressions.lyapunov import NOT_STATIONARY
from gbn_sym._core.expressions.param import Param, require_covariance
from gbn_sym._core.model.cache import Slot
from gbn_sym._core.model.structure import Structure

from .layout import Layout, layout_of
from .sweeps import FloatMatrix, Pattern
from .table import table_of

NUMERIC = Numeric()
_RECENT = Slot[dict[str, tuple[np.ndarray, np.ndarray]]]("recent values")
_UNCHECKED = Slot[list[list[str]]]("unchecked")


def read_values(structure: Structure, given: Mapping[str, object]) -> dict[str, np.ndarray]:
    """A checked matrix for each parameter."""
    values = {}
    for name, param in structure.params.items():
        value = given.get(name)
        is_plain = type(value) is float and abs(value) < np.inf and (param.kind == "free" or value >= 0)
        if is_plain and not param.shape:
            values[name] = np.array([[value]])
        else:
            values[name] = checked_value(structure, param, value)
    return values


def checked_value(structure: Structure, param: Param, value: object) -> np.ndarray:
    """The last array is remembered, since a loop passes most of them again, and a check is dear."""
    if type(value) is not np.ndarray or value.dtype.kind not in "fc":
        return NUMERIC.parameter(param, value)
    recent = structure.cache.get(_RECENT) or structure.cache.put(_RECENT, {})
    last = recent.get(param.name)
    if last is None or not np.array_equal(last[0], value):
        matrix = NUMERIC.parameter(param, value)
        last = recent[param.name] = matrix if param.kind == "free" else value.copy(), matrix
    return last[1]


def entries(structure: Structure, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """The vector v of the network's `Table`. autograd can trace it."""
    table = table_of(structure)
    memo: dict[bytes, np.ndarray] = {}
    with np.errstate(all="ignore"):
        parts = [values[param.name] for param in table.scalars]
        parts += [evaluate(expr, NUMERIC, values, memo) for expr in table.others]
    if all(type(part) is np.ndarray for part in parts):
        v = np.concatenate([table.fixed, *parts], axis=None)
    else:
        kind = complex if structure.complex or any(part.dtype.kind == "c" for part in parts) else float
        v = anp.concatenate([table.fixed, *[anp.ravel(part) + kind(0) for part in parts]])
    if structure.complex:
        return v + 0j
    return anp.real(v) if v.dtype.kind == "c" else v


def innovation_block(layout: Layout, names: list[str], v: np.ndarray) -> np.ndarray:
    source, mirrored = layout.innovation_sources(names)
    return np.where(mirrored, v[source].conj(), v[source])


def shaped_values(params: Mapping[str, Param], matrices: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Copies in the declared shapes, after any axis of draws. autograd can trace them."""
    return {name: anp.reshape(x, (*x.shape[:-2], *params[name].shape)) * 1.0 for name, x in matrices.items()}


def _unchecked(structure: Structure) -> list[list[str]]:
    """The groups of nodes whose joint noise need not be a covariance, though each parameter is in its range."""
    groups = structure.cache.get(_UNCHECKED)
    if groups is None:
        noises = {node.noise.key: node for node in reversed(structure.order)}.values()
        unchecked = [n for n in noises if n.noise.params and getattr(n.noise, "kind", "free") == "free"]
        groups = structure.cache.put(_UNCHECKED, [[node.name] for node in unchecked] + structure.districts)
    return groups


def needs_check(structure: Structure) -> bool:
    """Whether values that suit each parameter could still give no law."""
    return bool(_unchecked(structure)) or any(x.args for x in structure.expressions.values())


def require_admissible_draws(structure: Structure, local: Callable[[Expr], np.ndarray]) -> None:
    """`local` gives an expression's matrix, with or without a first axis of draws."""
    with np.errstate(all="ignore"):
        for x in (x for x in structure.expressions.values() if x.args):
            if not (finite := np.atleast_1d(np.isfinite(local(x)).all(axis=(-2, -1)))).all():
                raise ModelError(f"draw {finite.argmin()}: {x!r} is NaN or infinite at these parameter values")
    for names in _unchecked(structure):
        blocks = {(name, name): local(structure.nodes[name].noise) for name in names}
        for (a, b), x in structure.correlations.items():
            if a in names and b in names:
                blocks |= {(a, b): local(x), (b, a): local(x).conj().swapaxes(-1, -2)}
        axis, dims = max(x.shape[:-2] for x in blocks.values()) or (1,), {n: structure.nodes[n].dim for n in names}
        joint = np.block([[blocks.get((a, b), 0) + np.zeros((*axis, dims[a], dims[b])) for b in names] for a in names])
        is_skew = (abs(joint - joint.conj().swapaxes(1, 2)) > 1e-14 * abs(joint)).any(axis=(1, 2))
        for k in np.flatnonzero(is_skew | (np.linalg.eigvalsh(joint)[:, 0] <= 0)):
            require_covariance(joint[k], f"draw {k}: the noise of {listing(names)}")


def require_admissible(structure: Structure, v: np.ndarray) -> None:
    """Refuse entries that are not finite, and innovations that are no covariance, naming the node."""
    v = getval(v)
    table = table_of(structure)
    if not np.isfinite(v).all():
        for node in structure.order:
            places: dict[str, Expr | None] = {
                f"edge {parent} -> {node.name}": edge for parent, edge in node.parents.items()
            }
            places |= {f"the noise of node {node.name!r}": node.noise, f"the offset of {node.name!r}": node.offset}
            for place, expr in places.items():
                if expr is not None and not np.isfinite(v[table.sources(expr)]).all():
                    if expr.op in STATIONARY:
                        raise ModelError(f"{node.name!r} {NOT_STATIONARY}")
                    raise ModelError(f"{place} is NaN or infinite at these parameter values")
        raise ModelError("a correlation is NaN or infinite at these parameter values")
    seen = set()
    for names in _unchecked(structure):
        block = innovation_block(layout_of(structure), names, v)
        if block.tobytes() not in seen:
            seen.add(block.tobytes())
            what = f"the noise of node {names[0]!r}" if len(names) == 1 else f"the joint noise of {listing(names)}"
            require_covariance(block, what)


def require_admissible_part(structure: Structure, numbers: Mapping[str, object]) -> None:
    """Refuse innovations that are no covariance, among the nodes whose noise these values settle."""

    def is_settled(expr: Expr) -> bool:
        return all(param.name in numbers for param in expr.params)

    settled = {name for name, node in structure.nodes.items() if is_settled(node.noise)}
    settled -= {b for (_, b), expr in structure.correlations.items() if not is_settled(expr)}
    if settled:
        nodes = {n: node._replace(parents={}, offset=None) for n, node in structure.nodes.items() if n in settled}
        correlations = {pair: expr for pair, expr in structure.correlations.items() if settled.issuperset(pair)}
        part = Structure(nodes, correlations, structure.complex)
        require_admissible(part, entries(part, read_values(part, numbers)))


def innovation_root(layout: Layout, v: np.ndarray) -> FloatMatrix:
    """A block-diagonal L with L L^H = Σ."""
    nodes = layout.structure.nodes
    roots: dict[bytes | tuple[str, ...], tuple[np.ndarray, ...]] = {}
    rows, columns, values = [], [], []
    for names in layout.groups():
        key = nodes[names[0]].noise.key if len(names) == 1 else tuple(names)
        if key not in roots:
            root = square_root(hermitian(innovation_block(layout, names, v)))
            roots[key] = *np.nonzero(root), root[root != 0]
        places = np.concatenate([np.arange(nodes[name].dim) + layout.start[name] for name in names])
        i, j, nonzero = roots[key]
        rows.append(places[i])
        columns.append(places[j])
        values.append(nonzero)
    return Pattern(np.concatenate(rows), np.concatenate(columns), layout.size).matrix(np.concatenate(values))
