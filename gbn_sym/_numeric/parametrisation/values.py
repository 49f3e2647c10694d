"""Reading the parameter values that a user gives by name, checking them, and computing the entries v from them.

Values are admissible if each lies in its parameter's range, every entry is finite, and the joint covariance of the
innovations is positive semidefinite.
"""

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
from gbn_sym._core.model.structure import Slot, Structure

from .covariance import FloatMatrix, SparsityPattern
from .layout import MatrixLayout, layout_of, table_of

NUMERIC = Numeric()
_RECENT_VALUES = Slot[dict[str, tuple[np.ndarray, np.ndarray]]]("recent values")
_GROUPS_TO_CHECK = Slot[list[list[str]]]("groups to check")
_NEEDS_CHECK = Slot[bool]("needs check")
_ROUNDING = 1e-14  # the relative difference up to which two entries that should be equal count as equal


def read_values(structure: Structure, given: Mapping[str, object]) -> dict[str, np.ndarray]:
    """Return a checked matrix for each parameter. A valid float for a scalar skips the general check, for speed."""
    values = {}
    for name, param in structure.params.items():
        value = given.get(name)
        is_valid_float = type(value) is float and abs(value) < np.inf and (param.kind == "free" or value >= 0)
        if is_valid_float and not param.shape:
            values[name] = np.array([[value]])
        else:
            values[name] = checked_value(structure, param, value)
    return values


def checked_value(structure: Structure, param: Param, value: object) -> np.ndarray:
    """Check one parameter's value, and return it as a matrix.

    The last array is remembered, because a loop passes most arrays again unchanged and checking a covariance is slow.
    """
    if type(value) is not np.ndarray or value.dtype.kind not in "fc":
        return NUMERIC.parameter(param, value)
    recent = structure.cache.get(_RECENT_VALUES) or structure.cache.put(_RECENT_VALUES, {})
    last = recent.get(param.name)
    if last is None or not np.array_equal(last[0], value):
        matrix = NUMERIC.parameter(param, value)
        last = recent[param.name] = matrix if param.kind == "free" else value.copy(), matrix
    return last[1]


def entries(structure: Structure, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Compute the vector v from a matrix for each parameter. autograd can trace it."""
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


def innovation_block(layout: MatrixLayout, names: list[str], v: np.ndarray) -> np.ndarray:
    """Return the joint innovation covariance of these nodes."""
    source, is_conjugated = layout.innovation_sources(names)
    return np.where(is_conjugated, v[source].conj(), v[source])


def shaped_values(params: Mapping[str, Param], matrices: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return copies of the matrices in their declared shapes, after any axis of draws. autograd can trace them."""
    return {name: anp.reshape(x, (*x.shape[:-2], *params[name].shape)) * 1.0 for name, x in matrices.items()}


def _groups_to_check(structure: Structure) -> list[list[str]]:
    """Return the groups of nodes whose joint noise can fail to be a covariance although each parameter is in range.

    They are the nodes with correlated innovations, and one node for each noise that is a formula or a free matrix.
    """
    groups = structure.cache.get(_GROUPS_TO_CHECK)
    if groups is None:
        noises = {node.noise.key: node for node in reversed(structure.order)}.values()
        unchecked = [n for n in noises if n.noise.params and getattr(n.noise, "kind", "free") == "free"]
        groups = structure.cache.put(_GROUPS_TO_CHECK, [[node.name] for node in unchecked] + structure.districts)
    return groups


def needs_check(structure: Structure) -> bool:
    """Whether values could be inadmissible although each lies in its own parameter's range."""
    needed = structure.cache.get(_NEEDS_CHECK)
    if needed is None:
        has_formulas = any(expr.args for expr in structure.expressions.values())
        needed = structure.cache.put(_NEEDS_CHECK, has_formulas or bool(_groups_to_check(structure)))
    return needed


def doubtful_covariances(stack: np.ndarray, is_diagonal: bool = False) -> np.ndarray:
    """Mark the matrices of a stack that are not Hermitian (or not diagonal), or not positive definite.

    This is a quick test of all draws at once. Only those that it marks need the full check, which accepts a
    semidefinite matrix and words the error.
    """
    expected = stack * np.eye(stack.shape[1]) if is_diagonal else stack.conj().swapaxes(1, 2)
    has_wrong_form = (abs(stack - expected) > _ROUNDING * abs(stack)).any(axis=(1, 2))
    return has_wrong_form | (np.linalg.eigvalsh(stack)[:, 0] <= 0)


def require_admissible_draws(structure: Structure, matrix_of: Callable[[Expr], np.ndarray]) -> None:
    """Refuse a batch of values in which some draw is inadmissible, and name the draw.

    `matrix_of` gives an expression's value, with a first axis of draws if it depends on them.
    """
    with np.errstate(all="ignore"):
        for expr in structure.expressions.values():
            if not expr.args:
                continue
            finite = np.atleast_1d(np.isfinite(matrix_of(expr)).all(axis=(-2, -1)))
            if not finite.all():
                raise ModelError(f"draw {finite.argmin()}: {expr!r} is NaN or infinite at these parameter values")
    for names in _groups_to_check(structure):
        blocks = {(name, name): matrix_of(structure.nodes[name].noise) for name in names}
        for (a, b), expr in structure.correlations.items():
            if a in names and b in names:
                blocks[a, b] = matrix_of(expr)
                blocks[b, a] = blocks[a, b].conj().swapaxes(-1, -2)
        draws = max(block.shape[:-2] for block in blocks.values()) or (1,)
        dims = {name: structure.nodes[name].dim for name in names}
        joint = np.block([[blocks.get((a, b), 0) + np.zeros((*draws, dims[a], dims[b])) for b in names] for a in names])
        for k in np.flatnonzero(doubtful_covariances(joint)):
            require_covariance(joint[k], f"draw {k}: the noise of {listing(names)}")


def require_admissible(structure: Structure, v: np.ndarray) -> None:
    """Refuse entries that are not finite, and noises that are not covariances. The error names the node."""
    v = getval(v)
    if not np.isfinite(v).all():
        raise ModelError(_describe_non_finite(structure, v))
    checked = set()
    for names in _groups_to_check(structure):
        block = innovation_block(layout_of(structure), names, v)
        if block.tobytes() not in checked:
            checked.add(block.tobytes())
            what = f"the noise of node {names[0]!r}" if len(names) == 1 else f"the joint noise of {listing(names)}"
            require_covariance(block, what)


def _describe_non_finite(structure: Structure, v: np.ndarray) -> str:
    """Say which edge, noise or offset is the first with an entry that is NaN or infinite."""
    table = table_of(structure)
    for node in structure.order:
        places: dict[str, Expr | None] = {f"edge {name} -> {node.name}": edge for name, edge in node.parents.items()}
        places |= {f"the noise of node {node.name!r}": node.noise, f"the offset of {node.name!r}": node.offset}
        for place, expr in places.items():
            if expr is not None and not np.isfinite(v[table.sources(expr)]).all():
                if expr.op in STATIONARY:
                    return f"{node.name!r} {NOT_STATIONARY}"
                return f"{place} is NaN or infinite at these parameter values"
    return "a correlation is NaN or infinite at these parameter values"


def require_admissible_part(structure: Structure, numbers: Mapping[str, object]) -> None:
    """Check the noises that these values determine, when other parameters are still without a value."""

    def is_numeric(expr: Expr) -> bool:
        return all(param.name in numbers for param in expr.params)

    numeric = {name for name, node in structure.nodes.items() if is_numeric(node.noise)}
    numeric -= {b for (_, b), expr in structure.correlations.items() if not is_numeric(expr)}
    if numeric:
        nodes = {n: node._replace(parents={}, offset=None) for n, node in structure.nodes.items() if n in numeric}
        correlations = {pair: expr for pair, expr in structure.correlations.items() if numeric.issuperset(pair)}
        part = Structure(nodes, correlations, structure.complex)
        require_admissible(part, entries(part, read_values(part, numbers)))


def innovation_root(layout: MatrixLayout, v: np.ndarray) -> FloatMatrix:
    """Return a block-diagonal L with L L^H = Σ. Nodes that have the same noise share one factorisation."""
    nodes = layout.structure.nodes
    roots: dict[bytes | tuple[str, ...], tuple[np.ndarray, ...]] = {}
    rows, columns, values = [], [], []
    for names in layout.noise_groups():
        key = nodes[names[0]].noise.key if len(names) == 1 else tuple(names)
        if key not in roots:
            root = square_root(hermitian(innovation_block(layout, names, v)))
            roots[key] = *np.nonzero(root), root[root != 0]
        places = np.concatenate([np.arange(nodes[name].dim) + layout.start[name] for name in names])
        i, j, nonzero = roots[key]
        rows.append(places[i])
        columns.append(places[j])
        values.append(nonzero)
    return SparsityPattern(np.concatenate(rows), np.concatenate(columns), layout.size).matrix(np.concatenate(values))
