"""An experiment, which is a network with its data, and the reduction of each form of data to `Moments`.

`moments_of` takes rows, chunks of rows, a Dask DataFrame or a covariance matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeGuard, cast

import numpy as np

from ..errors import DataError, ModelError, at, count, listing
from ..expressions.expr import SupportsArray, unmasked
from ..expressions.param import require_covariance
from ..model.graph import Graph
from ..model.structure import Coordinate, Nodes, Structure, observed_constants
from ..utilities import progress
from ..utilities.atomic_write import PathLike
from ..utilities.labelled import DataTable, as_pandas, is_pandas
from .columns import Columns, match_columns, real_rows, warn
from .constants import require_agreement
from .inputs import with_known_inputs
from .moments import Moments, RowGroup, assembled, from_rows, pooled
from .unrolled_length import last_steps, unused_step_notes

if TYPE_CHECKING:
    import pandas as pd
    from dask.delayed import Delayed


# Rows, their moments, a file, chunks of rows, or a covariance matrix. A Dask DataFrame passes as an array.
Data: TypeAlias = (
    "DataTable | Moments | PathLike | Iterable[DataTable | Moments] | SupportsArray | Sequence[Sequence[complex]]"
)

Means: TypeAlias = "Mapping[str, object] | SupportsArray | Sequence[complex]"


@dataclass(frozen=True)
class Experiment:
    """One of several experiments whose networks share parameters by name.

    Args:
        net: The network as it stood in this experiment, such as `net.do(...)`.
        data: Its data, in any form that `gs.fit` takes.
        observed: The nodes that were measured; by default, those that are not hidden.
        n: The number of rows, if `data` is a covariance matrix.
        weight: In `gs.fisher`, this experiment's number of observations for each one counted.
        sample_mean: The means that go with a covariance matrix: by name, or in the order of its columns.

    Returns:
        A record with those attributes. `gs.fit`, `gs.fisher` and `gs.prove_identifiability` take a list of them.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ b*x")
    >>> experiments = [gs.Experiment(net), gs.Experiment(net, observed="x", weight=3)]
    >>> fisher = gs.fisher(experiments, {"b": 1, "x~~x": 1, "y~~y": 1}, wrt="x~~x")
    >>> fisher.matrix.round(6).tolist()
    [[2.0]]
    """

    net: Graph
    data: Data | None = None
    observed: Nodes | None = None
    n: int | None = None
    weight: float = 1.0
    sample_mean: Means | None = None

    def __post_init__(self) -> None:
        # An Arrow stream can be read only once, and an experiment may be fitted many times.
        object.__setattr__(self, "data", as_pandas(self.data))


# The two triangles of a covariance matrix may differ by this much, as correlations, since a file may round them.
_SYMMETRY_TOLERANCE = 1e-6
NO_DEVIATIONS = (
    "the matrix holds correlations and no standard deviations, so it is taken as the covariance of standardised "
    "variables: estimates are in those units, and standard errors and tests may be off"
)


class _Partitioned(Protocol):
    """A Dask DataFrame."""

    @property
    def npartitions(self) -> int: ...

    def to_delayed(self) -> list[Delayed]: ...


def check_length(structure: Structure, data: object) -> None:
    """Warn or refuse if data in memory do not suit the length of an unrolled network (see unrolled_length.py).

    Most data name nothing but nodes, and cost only one pass over their titles.
    """
    titles = data.keys() if isinstance(data, Mapping) else getattr(data, "columns", None)
    if titles is None or all(title in structure.nodes for title in titles):
        return
    if last := last_steps(structure):
        warn(unused_step_notes(structure, last, list(titles)))


def from_covariance(
    structure: Structure,
    observed: list[Coordinate],
    covariance: object,
    n: int,
    means: np.ndarray | None = None,
    notes: Iterable[str] = (),
) -> Moments:
    """Make moments from a sample covariance with divisor n - 1: a labelled DataFrame, or an array in node order."""
    n = count("n", n, 2)
    labels = [structure.label(c) for c in observed]
    matrix = _checked_covariance(covariance, labels, structure.complex)
    real = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]) / 2 if structure.complex else matrix.real
    centre = np.zeros(len(labels)) if means is None else means
    centre = np.concatenate([centre.real, centre.imag]) if structure.complex else centre.real
    group = RowGroup(np.ones(len(real), dtype=bool), n, centre, real * (n - 1))
    all_notes = [*notes, NO_DEVIATIONS] if is_correlation(matrix) else list(notes)
    warn(all_notes)
    moments = assembled(structure.real_coordinates(observed), [group], 0, has_means=means is not None)
    return replace(moments, _warnings=tuple(all_notes))


def _checked_covariance(covariance: object, labels: list[str], is_complex: bool) -> np.ndarray:
    """Return a user's covariance matrix in the order of `labels`, or refuse one that is no covariance."""
    shape = getattr(covariance, "shape", None) or np.shape(np.array(covariance, dtype=object))
    if len(shape) != 2 or shape[0] != shape[1]:
        raise DataError(f"n marks the data as a covariance matrix, but their shape is {shape}; for rows, leave n out")
    try:
        if is_pandas(covariance):
            columns = match_columns(labels, list(covariance.columns))
            named = set(map(str, covariance.index)) == set(map(str, covariance.columns))
            covariance = covariance.iloc[match_columns(labels, list(covariance.index)) if named else columns, columns]
        matrix = np.array(unmasked(covariance), dtype=complex)
    except DataError:
        raise
    except (TypeError, ValueError):
        raise DataError("the covariance matrix holds something other than numbers") from None
    if len(matrix) != len(labels):
        raise DataError(f"the covariance matrix has {len(matrix)} rows, for the {len(labels)} of {listing(labels)}")
    wrong = ~np.isfinite(matrix)
    if not is_complex:
        wrong |= matrix.imag != 0
    if wrong.any():
        i, j = np.argwhere(wrong)[0]
        raise DataError(f"the covariance of {labels[i]!r} and {labels[j]!r} is {matrix[i, j]:g}")
    bound = np.sqrt(abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    asymmetric = abs(matrix - matrix.conj().T) > _SYMMETRY_TOLERANCE * bound
    if asymmetric.any():
        i, j = np.argwhere(asymmetric)[0]
        raise DataError(f"the covariance matrix is not symmetric in {labels[i]!r} and {labels[j]!r}")
    try:
        require_covariance(matrix, "the covariance matrix")
    except ModelError as error:
        raise DataError(str(error)) from None
    return (matrix + matrix.conj().T) / 2


def as_means(means: object) -> object:
    """Convert to a Series the means in one row or one column of a table, or in a column beside their names."""
    given = as_pandas(means)
    if not is_pandas(given) or given.ndim == 1:
        return given
    table: pd.DataFrame = given
    texts = [title for title, dtype in table.dtypes.items() if dtype.kind in "OUT"]
    if len(table) > 1 and len(texts) == 1 and table.shape[1] == 2:
        table = table.set_index(texts[0])
    if 1 not in table.shape or table.empty:
        raise DataError(f"sample_mean needs one row or one column of numbers, but its shape is {table.shape}")
    is_column = len(table) > 1 or (table.size == 1 and not isinstance(table.columns[0], str))
    return table.iloc[:, 0] if is_column else table.iloc[0]


def has_labels(means: object) -> bool:
    """Tell whether the means are given by name and not by position."""
    return isinstance(means, Mapping) or (is_pandas(means) and not all(isinstance(x, int) for x in means.index))


def with_means(structure: Structure, observed: list[Coordinate], moments: Moments, means: object) -> Moments:
    """Add means to the moments of a covariance matrix. They are labelled, or in the order of the nodes."""
    if moments._has_means:
        raise DataError("sample_mean is given, but the data have means already")
    if not has_labels(means):
        values = np.ravel(np.array(means, dtype=object))
        if len(values) != len(observed):
            raise DataError(f"sample_mean has {len(values)} values, for {len(observed)} observed variables")
        means = dict(zip(map(structure.label, observed), values))
    with at("sample_mean"):
        row = real_rows(Columns().rows(structure, means, observed))
        if len(row) != 1 or np.isnan(row).any():
            raise DataError("it needs one number for each observed variable")
    return replace(moments, _means=row, _has_means=True)


def is_correlation(matrix: np.ndarray) -> bool:
    return len(matrix) > 1 and bool((abs(matrix.diagonal() - 1) < 1e-12).all())


def is_table(data: object) -> TypeGuard[DataTable]:
    """Tell whether the data are rows in memory."""
    return isinstance(data, Mapping) or (is_pandas(data) and not hasattr(type(data), "npartitions"))


def moments_of(structure: Structure, nodes: Nodes | None, data: object, n: int | None = None) -> Moments:
    """Compute moments from rows, chunks of rows, a Dask DataFrame, other moments, or a covariance with its n."""
    data = as_pandas(data)
    observed = structure.observed(nodes)
    constants = observed_constants(structure, nodes)
    if not structure.outcomes(observed):
        raise ModelError("no node is observed")
    columns = structure.real_coordinates(observed)
    if isinstance(data, Moments):
        if n is not None and n != data.n:
            raise DataError(f"these moments are of {data.n} rows, not of n = {n}")
        return data._subset(columns)
    if n is not None:
        return from_covariance(structure, observed, data, n)
    read = partial(_of_table, Structure(structure.nodes, {}, structure.complex), observed, constants)
    if is_table(data):
        moments = read(data)
    elif hasattr(data, "npartitions"):
        moments = _of_partitions(read, columns, cast(_Partitioned, data))
    elif isinstance(data, np.ndarray | str) or not isinstance(data, Iterable):
        kinds = "a dict of arrays by node, a DataFrame, a file or a covariance with n"
        raise DataError(f"data must be {kinds}, not {type(data).__name__}")
    else:
        with progress.stage("reading rows, block") as stage:
            moments = reduce(Moments.__add__, stage.counted(_chunks(read, columns, data)), assembled(columns, [], 0))
    warn(moments._notes)
    return moments


_COMPARED_LABELS = 999  # so many equal labels of rows and columns are no coincidence


def _is_labelled_square(table: pd.DataFrame | pd.Series) -> bool:
    """Tell whether the rows are named like the columns. Mere numbers count only if the table is symmetric."""
    if table.ndim < 2 or len(table) < 2 or min(table.shape) < min(max(table.shape), _COMPARED_LABELS):
        return False
    if list(table.index[:_COMPARED_LABELS]) != list(table)[:_COMPARED_LABELS]:
        return False
    return table.index.dtype.kind not in "iu" or table.equals(table.T)


def _of_table(
    structure: Structure, observed: list[Coordinate], constants: list[Coordinate], data: DataTable, skipped: int = 0
) -> Moments:
    """Compute the moments of one table, or of the part of one that follows `skipped` rows."""
    if is_pandas(data) and _is_labelled_square(data):
        raise DataError("the data look like a covariance matrix or a summary table; pass its number of rows as n")
    if constants:
        require_agreement(structure, constants, data, skipped=skipped)
    reader = Columns(skipped, may_share=True)
    rows = reader.rows(structure, data, observed)
    if structure.inputs:
        rows = with_known_inputs(structure, observed, rows, reader.first)
    moments = from_rows(structure.real_coordinates(observed), real_rows(rows), with_roots=bool(structure.inputs))
    if not reader.levels and not reader.notes:
        return moments
    levels = {c: reader.levels[structure.label(c)] for c in observed if structure.label(c) in reader.levels}
    return replace(moments, _levels=levels, _warnings=tuple(reader.notes))


def _of_partitions(read: Callable[..., Moments], columns: list[Coordinate], table: _Partitioned) -> Moments:
    """Compute the moments of a Dask DataFrame in parallel.

    A partition does not know its first row's number, so one that fails is read again for an error with the right row.
    """
    import dask

    partitions = table.to_delayed()

    def attempt(part: pd.DataFrame) -> tuple[int, Moments | None]:
        try:
            return len(part), read(part)
        except DataError:
            return len(part), None

    parts = []
    skipped = 0
    for partition, (length, part) in zip(partitions, dask.compute(*map(dask.delayed(attempt), partitions))):
        if part is None:
            part = read(partition.compute(), skipped)
        else:
            part = replace(part, _levels={c: x._replace(row=x.row + skipped) for c, x in part._levels.items()})
        parts.append(part)
        skipped += length
    return pooled(columns, parts)


def _chunks(read: Callable[..., Moments], columns: list[Coordinate], chunks: Iterable[object]) -> Iterable[Moments]:
    """Yield the moments of each chunk."""
    for number, chunk in enumerate(map(as_pandas, chunks), 1):
        if not is_table(chunk) and not isinstance(chunk, Moments):
            raise DataError(f"chunk {number} of the data is a {type(chunk).__name__}, not a dict or a DataFrame")
        try:
            yield chunk._subset(columns) if isinstance(chunk, Moments) else read(chunk)
        except DataError as error:
            raise DataError(f"chunk {number}: {error}") from None
