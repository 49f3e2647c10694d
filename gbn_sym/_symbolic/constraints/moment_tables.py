"""The moments as users see them: their names, and their values in a user's arrays or labelled tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from gbn_sym._core.errors import DataError, listing
from gbn_sym._core.model.structure import Coordinate, Structure
from gbn_sym._core.utilities.type_aliases import Json

from .moment_map import ConstraintScheme


def real_label(structure: Structure, place: Json) -> str:
    """The name of a real coordinate, such as `x`, `x[1]` or `im(x)`."""
    part, k = divmod(place[1], structure.nodes[place[0]].dim)
    label = structure.label((place[0], k))
    return f"{('re', 'im')[part]}({label})" if structure.complex else label


def moment_name(scheme: ConstraintScheme, moment: Json) -> str:
    """The name of a moment that a certificate writes, which is the one that global formulas use."""
    k, *places = moment
    order = scheme.orders[k]
    labels = [real_label(scheme.structures[k], x) for x in sorted(places, key=lambda x: (order[x[0]], x[1]))]
    function = "E" if len(labels) == 1 else "Var" if labels[0] == labels[1] else "Cov"
    return f"{function}({', '.join(dict.fromkeys(labels))})" + (f"@{k + 1}" if len(scheme.structures) > 1 else "")


def read_moments(scheme: ConstraintScheme, cov: object, mean: object) -> Callable[[Json], float]:
    """The function that gives the value of a moment, as a certificate writes it, in the user's tables."""
    covs, means = (_for_each_experiment(scheme, x, name) for x, name in ((cov, "cov"), (mean, "mean")))
    places, matrices, vectors = [], [], []
    for structure, columns, matrix, vector in zip(scheme.structures, scheme.columns, covs, means):
        K = _array(structure, columns, matrix, "cov")
        m = None if vector is None else _array(structure, columns, vector, "mean")
        if structure.complex:  # the moments of the real parts and then the imaginary parts of a circular vector
            K = np.block([[K.real, -K.imag], [K.imag, K.real]]) / 2
            m = None if m is None else np.concatenate([m.real, m.imag])
            columns = columns + [(name, k + structure.nodes[name].dim) for name, k in columns]
        places.append({coordinate: j for j, coordinate in enumerate(columns)})
        matrices.append(K)
        vectors.append(m)

    def value_of(moment: Json) -> float:
        k, *coordinates = moment
        table = matrices[k] if len(coordinates) == 2 else vectors[k]
        if table is None:
            raise DataError(f"a constraint holds {moment_name(scheme, moment)}, so give the means with mean=")
        return float(table[tuple(places[k][name, index] for name, index in coordinates)])

    return value_of


def _for_each_experiment(scheme: ConstraintScheme, tables: object, name: str) -> list[object]:
    count = len(scheme.structures)
    if scheme.names and isinstance(tables, Mapping) and tables.keys() == set(scheme.names):
        return [tables[group] for group in scheme.names]
    if tables is None or count == 1:
        return [tables] * count
    if not isinstance(tables, list | tuple | np.ndarray) or len(tables) != count:
        by_name = f", or a dict with the keys {listing(map(repr, scheme.names))}" if scheme.names else ""
        raise DataError(f"{name} must be a list with an entry for each of the {count} groups{by_name}")
    return list(tables)


def _array(structure: Structure, columns: list[Coordinate], table: Json, name: str) -> np.ndarray:
    """The covariances or the means of these columns. A table with labels may have them in any order, among others."""
    labels, sides = list(map(structure.label, columns)), 2 if name == "cov" else 1
    keys = list(table.keys()) if hasattr(table, "keys") else []
    if any(isinstance(key, str) for key in keys):
        if absent := [label for label in labels if label not in table]:
            raise DataError(f"{name} has no entry for {listing(map(repr, absent))}")
        if sides == 1:
            table = [table[a] for a in labels]
        else:
            table = [[_by_label(table[b], keys)[a] for b in labels] for a in labels]
    try:
        array = np.asarray(table, dtype=complex)
    except (TypeError, ValueError):
        raise DataError(f"{name} must hold numbers") from None
    array = array.ravel() if sides == 1 else array
    if array.shape != (len(labels),) * sides:
        raise DataError(f"{name} has the shape {array.shape}, but the {len(labels)} variables are {listing(labels)}")
    if array.imag.any() and not structure.complex:
        raise DataError(f"{name} is complex, but the model is real")
    return array if structure.complex else array.real


def _by_label(column: Json, labels: list[str]) -> Mapping[str, Json]:
    """A column of a labelled matrix. Rows that do not have the labels of the columns are taken to be in their order."""
    if hasattr(column, "keys") and set(labels) <= set(column.keys()):
        return column
    if len(column) != len(labels):
        raise DataError(f"cov has {len(labels)} columns and {len(column)} rows, so it is no covariance matrix")
    return dict(zip(labels, column))
