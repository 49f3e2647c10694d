"""`gs.read_model`, `gs.parse_model`, `gs.from_networkx` and `gs.read_data`, and the reading of a fit's data.

The formats themselves are in `_io`. This module connects them to networks: a model says which columns to read.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import TYPE_CHECKING, Literal, overload

import numpy as np

from gbn_sym._core.data.columns import (
    Columns,
    factors_of,
    match_columns,
    normalised_title,
    source_columns,
    suspicious_codes,
    warn,
)
from gbn_sym._core.data.constants import REGRESSOR
from gbn_sym._core.data.experiment import (
    NO_DEVIATIONS,
    Experiment,
    as_means,
    check_length,
    from_covariance,
    has_labels,
    is_correlation,
    is_table,
    moments_of,
    with_means,
)
from gbn_sym._core.data.unrolled_length import last_steps, unused_step_notes
from gbn_sym._core.errors import DataError, ModelError, at
from gbn_sym._core.model.structure import Coordinate, Nodes, listed, observed_constants
from gbn_sym._core.utilities.atomic_write import PathLike
from gbn_sym._core.utilities.labelled import DataTable, as_pandas, is_pandas
from gbn_sym._io.cells.numbers import CellReader, MissingCode
from gbn_sym._io.models import detection as models
from gbn_sym._io.models import graphs
from gbn_sym._io.models.lavaan.parameter_table import SyntaxOptions
from gbn_sym._io.summaries.reader import Summary, read_summary
from gbn_sym._io.tables.table_file import TableFile, joined
from gbn_sym._io.text import read_text

from .grouped_network import GroupedNetwork, one_group
from .network import Network
from .selected_network import SelectedNetwork
from .series import Series

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

# A file with more columns is read whole, since it may be one long series whose fit needs the rows themselves.
_WIDE_COLUMNS = 1000


@overload
def read_model(
    path: PathLike, *, series: Literal[True], format: str | None = None, encoding: str | None = None
) -> Series: ...
@overload
def read_model(
    path: PathLike,
    *,
    format: str | None = None,
    encoding: str | None = None,
    defaults: str = "sem",
    std_lv: bool = False,
    orthogonal: bool = False,
    fixed_x: bool = False,
) -> Network: ...
def read_model(
    path: PathLike,
    *,
    series: bool = False,
    format: str | None = None,
    encoding: str | None = None,
    defaults: str = "sem",
    std_lv: bool = False,
    orthogonal: bool = False,
    fixed_x: bool = False,
) -> Network | Series:
    """Read a model from a file: lavaan syntax, a graph as other programs save it, or a saved network or series.

    Args:
        path: The file.
        format: "lavaan", "dagitty" (which covers DOT), "bnlearn", "tetrad", "gml", "graphml" or "json"; by default
            the content tells.
        series: Whether to refuse anything but a saved series, which also tells a type checker the result's type.
        encoding: Needed only where it is not UTF-8, UTF-16 or Windows-1252.
        defaults, std_lv, orthogonal, fixed_x: As for `gs.parse_model`.

    Returns:
        The network; a `gs.SelectedNetwork` if a node is marked as selected; a `gs.Series` for a saved one.

    >>> import gbn_sym as gs
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.lav")
    ...     _ = path.write_text("f =~ a + b + c")
    ...     gs.read_model(path).hidden
    ['f']
    """
    if not isinstance(path, str | os.PathLike) or "\n" in str(path):
        raise ModelError("read_model takes the path of a file; gs.parse_model takes a model's text")
    options = SyntaxOptions(defaults, std_lv, orthogonal, fixed_x)
    with at(path):
        return _build_model(read_text(path, encoding), format, series, options)


@overload
def parse_model(text: str, *, series: Literal[True], format: str | None = None) -> Series: ...
@overload
def parse_model(
    text: str,
    *,
    format: str | None = None,
    defaults: str = "sem",
    std_lv: bool = False,
    orthogonal: bool = False,
    fixed_x: bool = False,
) -> Network: ...
def parse_model(
    text: str,
    *,
    series: bool = False,
    format: str | None = None,
    defaults: str = "sem",
    std_lv: bool = False,
    orthogonal: bool = False,
    fixed_x: bool = False,
) -> Network | Series:
    """Read a model from text, in any format that `gs.read_model` takes.

    Args:
        text: The model itself.
        format: "lavaan", "dagitty" (which covers DOT), "bnlearn", "tetrad", "gml", "graphml" or "json"; by default
            the content tells.
        series: Whether to refuse anything but a saved series, which also tells a type checker the result's type.
        defaults: For lavaan syntax, the function that it is written for: "sem", "cfa", "growth" or "lavaan".
        std_lv: Whether each latent variable has the residual variance 1, in place of a first loading of 1.
        orthogonal: Whether latent variables are uncorrelated, unless the model says otherwise.
        fixed_x: Whether the covariates are inputs, which have no law, as with lavaan's fixed.x.

    Returns:
        The network; a `gs.SelectedNetwork` if a node is marked as selected; a `gs.Series` for a saved one.

    >>> import gbn_sym as gs
    >>> list(gs.parse_model("dag { x -> m -> y }").edges)
    [('x', 'm'), ('m', 'y')]
    """
    if not isinstance(text, str):
        raise ModelError(f"parse_model takes a model's text, not {type(text).__name__}; gs.read_model takes a file")
    return _build_model(text, format, series, SyntaxOptions(defaults, std_lv, orthogonal, fixed_x))


def _build_model(text: str, format: str | None, series: bool, options: SyntaxOptions) -> Network | Series:
    """Parse a model's text, and return it as the public class that fits its content."""
    found, selected, source = models.parse(Network, text, format, options)
    if not isinstance(found, Sequence):
        return Series._of(found)
    if series:
        raise ModelError("this is a network, not a saved series; gs.Series makes one of a slice and its lags")
    return GroupedNetwork._of(found, *source) if source and len(found) > 1 else _with_selection(found[0], selected)


def from_networkx(graph: nx.DiGraph) -> Network:
    """Make a network from a networkx graph.

    Args:
        graph: A DiGraph or MultiDiGraph, or a graph of pgmpy with its latent nodes. An edge with no `weight` is
            free, and one may be marked `bidirected`. Nodes may have `dim`, `hidden`, `noise` and `offset`, or `input`.

    Returns:
        The network; a `gs.SelectedNetwork` if a node is marked as selected.

    >>> import gbn_sym as gs
    >>> import networkx as nx
    >>> net = gs.from_networkx(nx.DiGraph([("x", "y", {"weight": 2})]))
    >>> net.at({"x~~x": 1, "y~~y": 1}).cov("y").tolist()
    [[5.0]]
    """
    return _with_selection(*graphs.from_networkx(Network, graph))


def _with_selection(net: Network, selected: Sequence[str]) -> Network:
    return SelectedNetwork.of(net, list(selected)) if selected else net


def read_data(
    path: PathLike,
    net: Network | Series,
    *,
    observed: Nodes | None = None,
    covariance: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    missing: MissingCode | Iterable[MissingCode] | None = None,
    names: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read the columns that a network observes from text, Excel, Parquet, SPSS or Stata.

    Args:
        path: The file, which may be compressed.
        net: The network or series, whose names show where the header is.
        observed: The nodes to read; by default, those that are not hidden.
        covariance: Whether the file is a covariance matrix or a summary table, not rows.
        encoding: Of a text file, where it is not UTF-8, UTF-16 or Windows-1252.
        decimal: "." or ",", where the numbers leave it open.
        sheet: Of a workbook, where several have the model's names.
        missing: Further codes for a missing cell.
        names: The columns of a file that has no header.

    Returns:
        A DataFrame with a column for each observed coordinate, and NaN for a missing cell. With `covariance`, its
        rows are the covariance, then "Mean" and "N" if the table gives them. For a series it has a row for each
        step, the inputs and varying parameters too, and the file's other columns as labels.

    >>> import gbn_sym as gs
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "data.csv")
    ...     _ = path.write_text("id;X;Y\\n1;0,5;2\\n2;1,5;-99\\n")
    ...     gs.read_data(path, gs.parse_model("y ~ x"), missing=-99).to_dict("list")
    {'y': [2.0, nan], 'x': [0.5, 1.5]}
    """
    import pandas as pd

    options = {"encoding": encoding, "decimal": decimal, "sheet": sheet}
    if isinstance(net, Series):
        from gbn_sym._io.time.long_file import whole_frame
        from gbn_sym._io.time.step_values import required_columns

        if covariance:
            raise DataError("a series takes one row for each step, not a covariance matrix")
        return whole_frame(required_columns(net._recurrence, observed), table_file(path, missing, names, **options))
    experiment = Experiment(one_group(net), path, observed)
    file = _experiment_file(experiment, missing, names, **options)
    if not covariance:
        file = _checked_header(experiment, file)
        reader = Columns()
        columns = {name: reader.numbers(column, name) for name, column in joined(file.chunks()).items()}
        columns |= reader.products(columns, _observed_labels(experiment))
        frame = pd.DataFrame(columns)
        warn(
            [*(levels.note() for levels in reader.levels.values()), *suspicious_codes(frame.to_numpy(), list(columns))]
        )
        return frame
    summary = file.summary()
    warn(summary.notes)
    if is_correlation(summary.covariance):
        warn([NO_DEVIATIONS])
    rows = list(summary.covariance)
    labels = list(file.names)
    if summary.means is not None:
        rows.append(summary.means)
        labels.append(_unused_label(["Mean", "Means", "Average"], file.names))
    for size in sorted(set(summary.sizes)):
        rows.append(np.full(len(file.names), size))
        labels.append(_unused_label(["N", "Observations", "Sample size"], file.names))
    return pd.DataFrame(np.array(rows), labels, file.names)


def _unused_label(labels: list[str], names: Sequence[str]) -> str:
    """Return the first label that is not also a variable's name, for a row of a summary table."""
    taken = set(map(normalised_title, names))
    return next((label for label in labels if normalised_title(label) not in taken), labels[0])


def opened(experiment: Experiment, **options: str | None) -> Experiment:
    """Return the experiment with its data in a form that the fit can take.

    A summary table becomes moments. A file of rows is read whole if it is small or wide, and otherwise becomes a stream
    of chunks.
    """
    data = as_pandas(experiment.data)
    if experiment.n is not None and isinstance(data, Mapping):
        data = _covariance_frame(data)
    if data is not experiment.data:
        experiment = replace(experiment, data=data)
    if is_pandas(data):
        _refuse_latent_columns(experiment, data.columns.tolist() if hasattr(data, "columns") else ())
    if experiment.sample_mean is not None:
        return _with_sample_mean(experiment, options)
    if isinstance(data, str | os.PathLike):
        file = _experiment_file(experiment, **options)
        if experiment.n is not None:
            summary = file.summary()
            with at(data):
                _refuse_varying_constants(experiment, lambda names: replace(file, names=names).summary())
                return _with_summary(experiment, summary, experiment.n)
        chunks = _checked_header(experiment, file).chunks()
        head = list(islice(chunks, 2))
        whole = len(head) == 1 or len(file.names) > _WIDE_COLUMNS
        return replace(experiment, data=joined(chain(head, chunks)) if whole else chain(head, chunks))
    if experiment.n is None and experiment.observed is None:
        check_length(experiment.net._structure, data)
    if is_table(data) and hasattr(data, "columns"):
        from gbn_sym._io.tables import frames

        if experiment.n is None:
            frames.require_observations(data, _observed_labels(experiment))
            return experiment

        def summary_of(names: list[str]) -> Summary:
            return read_summary(frames.as_raw_table(data), names, CellReader("", None, experiment.net.complex))

        _refuse_varying_constants(experiment, summary_of)
        if not frames.is_matrix(data):
            return _with_summary(experiment, summary_of(_observed_labels(experiment)), experiment.n)
    return experiment


def _covariance_frame(columns: Mapping[str, object]) -> pd.DataFrame:
    """Convert a covariance matrix that is a dict of columns, as `DataFrame.to_dict` gives it, to a table."""
    import pandas as pd

    try:
        return pd.DataFrame(dict(columns))
    except (TypeError, ValueError) as error:
        raise DataError(
            f"n marks the data as a covariance matrix, but this dict is no table ({error}); for rows, leave n out"
        ) from None


def _with_sample_mean(experiment: Experiment, options: Mapping[str, str | None]) -> Experiment:
    """Combine a covariance matrix with the means given as `sample_mean=` into moments."""
    if experiment.n is None:
        raise DataError("sample_mean goes with a covariance matrix and its n; rows of data have their own means")
    structure, plain = experiment.net._structure, opened(replace(experiment, sample_mean=None), **options)
    moments = moments_of(structure, plain.observed, plain.data, plain.n)
    means, labels = as_means(experiment.sample_mean), _matrix_labels(experiment.data)
    if not has_labels(means) and labels is not None:
        if len(values := np.ravel(np.array(means, dtype=object))) != len(labels):
            raise DataError("sample_mean needs names, or one value for each column of a labelled covariance DataFrame")
        means = dict(zip(labels, values))
    return replace(plain, data=with_means(structure, structure.observed(plain.observed), moments, means))


def _matrix_labels(data: object) -> list[str] | None:
    """Return the column labels of a covariance matrix, or None if it has none and so follows the nodes' order.

    A file gives an empty list, since the order of its columns is not known here.
    """
    if isinstance(data, str | os.PathLike):
        return []
    columns = list(getattr(data, "columns", ()))
    return columns if any(isinstance(name, str) for name in columns) else None


def labelled_rows(experiment: Experiment, columns: Sequence[str], **options: str | None) -> DataTable:
    """Read a file's rows, together with the given columns of labels, which are kept as text."""
    file = _checked_header(experiment, _experiment_file(experiment, **options).held())
    titles = list(file.preview())
    with at(file.path):
        found = {name: titles[match_columns([name], titles)[0] or 0] for name in columns}
    rows = joined(replace(file, texts=list(dict.fromkeys(found.values()))).chunks())
    codes = {str(code).strip() for code in file.missing}
    labels = {name: [None if str(x).strip() in codes else x for x in rows[title]] for name, title in found.items()}
    return labels | {name: column for name, column in rows.items() if name in (*file.names, *file.optional)}


def _checked_header(experiment: Experiment, file: TableFile) -> TableFile:
    """Compare a file's column titles with the model, and return the file with the columns to read.

    The titles may show that the network has fewer steps than the file, or that a latent variable has a column. They
    also tell whether a product such as a:b is a column, or must be made from its factors.
    """
    structure = experiment.net._structure
    last = last_steps(structure) if experiment.observed is None else None
    if last or _latent_variables(experiment) or any(map(factors_of, file.names)):
        file = file.held()
        titles = list(file.preview())
        with at(file.path):
            _refuse_latent_columns(experiment, titles)
            warn(unused_step_notes(structure, last, titles) if last else ())
        file = replace(file, names=source_columns(file.names, titles))
    return file


def _latent_variables(experiment: Experiment) -> list[str]:
    """Return the latent variables of a model in lavaan syntax, unless the user has said what is observed."""
    is_implied = experiment.observed is None and experiment.net._structure.annotations.operators is not None
    return experiment.net.hidden if is_implied else []


def _refuse_latent_columns(experiment: Experiment, titles: Iterable[object]) -> None:
    if (latent := set(_latent_variables(experiment))) and (taken := [title for title in titles if title in latent]):
        raise DataError(
            f"the latent variable {taken[0]!r} is named like a column of the data; rename one of them, "
            "or list the variables to use with observed="
        )


def _constants(experiment: Experiment) -> dict[str, Coordinate]:
    """Return the observed coordinates that the model holds constant, by label."""
    structure = experiment.net._structure
    return {structure.label(c): c for c in observed_constants(structure, experiment.observed)}


def _refuse_varying_constants(experiment: Experiment, summary_of: Callable[[list[str]], Summary]) -> None:
    """Raise if a summary table gives a variance to a variable that the model holds constant."""
    for label, coordinate in _constants(experiment).items():
        try:
            variance = summary_of([*_observed_labels(experiment), label]).covariance[-1, -1]
        except DataError:  # the table need not have it
            continue
        if variance:
            start = experiment.net._structure.describe_constant(coordinate)
            raise DataError(f"{start}, but the table gives it the variance {variance:g}; {REGRESSOR}")


def _with_summary(experiment: Experiment, summary: Summary, n: int) -> Experiment:
    """Return the experiment with the moments of a summary table as its data."""
    structure = experiment.net._structure
    notes = [*summary.notes, *summary.check_size(n)]
    observed = structure.observed(experiment.observed)
    return replace(experiment, data=from_covariance(structure, observed, summary.covariance, n, summary.means, notes))


def _observed_labels(experiment: Experiment) -> list[str]:
    structure = experiment.net._structure
    names = [structure.label(coordinate) for coordinate in structure.observed(experiment.observed)]
    if not names:
        raise ModelError("no node is observed")
    return names


def _experiment_file(
    experiment: Experiment,
    missing: MissingCode | Iterable[MissingCode] | None = None,
    names: str | Iterable[str] | None = None,
    **options: str | None,
) -> TableFile:
    """Describe the experiment's data file, with the columns that its network observes."""
    file = table_file(experiment.data, missing, names, **options)
    return replace(
        file,
        names=_observed_labels(experiment),
        is_complex=experiment.net.complex,
        optional=list(_constants(experiment)),
    )


def table_file(
    path: object,
    missing: MissingCode | Iterable[MissingCode] | None,
    names: str | Iterable[str] | None,
    **options: str | None,
) -> TableFile:
    """Check the user's options for a data file, and describe the file. No columns are selected yet."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"expected the path of a data file, not {type(path).__name__}")
    if isinstance(missing, Mapping):
        raise DataError("missing takes codes for the whole file, not for each column")
    if isinstance(names, str):
        names = names.split(",") if "," in names else names.split()
    header = None if names is None else [str(name).strip() for name in listed(names)]
    if header is not None and not (header and all(header)):
        raise DataError("names (--names) needs a name for each column")
    if missing is None:
        missing = []
    elif isinstance(missing, str):
        missing = missing.split(",")
    codes = list(missing) if isinstance(missing, Iterable) else [missing]
    return TableFile(
        path,
        [],
        encoding=options.get("encoding"),
        decimal=options.get("decimal"),
        sheet=options.get("sheet"),
        missing=codes,
        header=header,
        model_encoding=options.get("model_encoding"),
    )
