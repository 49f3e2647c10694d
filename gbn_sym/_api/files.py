"""Reading models and data."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import TYPE_CHECKING, Literal, overload

import numpy as np

from .._atomic import PathLike
from .._data.codes import suspicious_codes
from .._data.columns import Columns, folded, warn
from .._data.constants import REGRESSOR, observed_constants
from .._data.experiment import Experiment
from .._data.overrun import check_length, last_steps, overrun
from .._data.sources import NO_DEVIATIONS, from_covariance, is_correlation, is_table
from .._errors import DataError, ModelError, at
from .._formats import graphs, models
from .._formats.cells import Code, Numbers
from .._formats.summaries import Summary, read_summary
from .._formats.table_file import TableFile, joined
from .._formats.text import read_text
from .._model.structure import Coordinate, Nodes, listed
from .network import Network, network
from .selected_network import SelectedNetwork
from .series import Series

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd


@overload
def read_model(
    path: PathLike, *, series: Literal[True], format: str | None = None, encoding: str | None = None
) -> Series: ...
@overload
def read_model(path: PathLike, *, format: str | None = None, encoding: str | None = None) -> Network: ...
def read_model(
    path: PathLike, *, series: bool = False, format: str | None = None, encoding: str | None = None
) -> Network | Series:
    """Read a model from a file: lavaan syntax, dagitty or DOT text, pgmpy's JSON, or a saved network or series.

    Args:
        path: The file.
        format: "lavaan", "dagitty" (which covers DOT) or "json"; by default the content tells.
        series: Whether to refuse anything but a saved series, which also tells a type checker the result's type.
        encoding: Needed only where it is not UTF-8, UTF-16 or Windows-1252.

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
    with at(path):
        return _parsed(read_text(path, encoding), format, series)


@overload
def parse_model(text: str, *, series: Literal[True], format: str | None = None) -> Series: ...
@overload
def parse_model(text: str, *, format: str | None = None) -> Network: ...
def parse_model(text: str, *, series: bool = False, format: str | None = None) -> Network | Series:
    """Read a model from text, in any format that `gs.read_model` takes.

    Args:
        text: The model itself.
        format: "lavaan", "dagitty" (which covers DOT) or "json"; by default the content tells.
        series: Whether to refuse anything but a saved series, which also tells a type checker the result's type.

    Returns:
        The network; a `gs.SelectedNetwork` if a node is marked as selected; a `gs.Series` for a saved one.

    >>> import gbn_sym as gs
    >>> list(gs.parse_model("dag { x -> m -> y }").edges)
    [('x', 'm'), ('m', 'y')]
    """
    if not isinstance(text, str):
        raise ModelError(f"parse_model takes a model's text, not {type(text).__name__}; gs.read_model takes a file")
    return _parsed(text, format, series)


def _parsed(text: str, format: str | None, series: bool) -> Network | Series:
    model, selected = models.parse(Network, text, format)
    if series and isinstance(model, Network):
        raise ModelError("this is a network, not a saved series; gs.Series makes one of a slice and its lags")
    return _marked(model, selected) if isinstance(model, Network) else Series._of(model)


def from_networkx(graph: nx.DiGraph) -> Network:
    """Make a network from a networkx graph.

    Args:
        graph: A DiGraph. An edge with no `weight` is free; nodes may have `dim`, `hidden`, `noise` and `offset`,
            or `input`.

    Returns:
        The network; a `gs.SelectedNetwork` if a node is marked as selected.

    >>> import gbn_sym as gs
    >>> import networkx as nx
    >>> net = gs.from_networkx(nx.DiGraph([("x", "y", {"weight": 2})]))
    >>> net.at({"x~~x": 1, "y~~y": 1}).cov("y").tolist()
    [[5.0]]
    """
    return _marked(*graphs.from_networkx(Network, graph))


def _marked(net: Network, selected: list[str]) -> Network:
    return SelectedNetwork.of(net, selected) if selected else net


def read_data(
    path: PathLike,
    net: Network | Series,
    *,
    observed: Nodes | None = None,
    covariance: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    missing: Code | Iterable[Code] | None = None,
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
        from .._formats.long_file import whole_frame
        from .._formats.step_values import wanted_of

        if covariance:
            raise DataError("a series takes one row for each step, not a covariance matrix")
        return whole_frame(wanted_of(net._recurrence, observed), table_file(path, missing, names, **options))
    experiment = Experiment(network(net), path, observed)
    file = _table(experiment, missing, names, **options)
    if not covariance:
        file = _checked_for_length(experiment, file)
        reader = Columns()
        columns = {name: reader.numbers(column, name) for name, column in joined(file.chunks()).items()}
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
        labels.append(_unused(["Mean", "Means", "Average"], file.names))
    for size in sorted(set(summary.sizes)):
        rows.append(np.full(len(file.names), size))
        labels.append(_unused(["N", "Observations", "Sample size"], file.names))
    return pd.DataFrame(np.array(rows), labels, file.names)


def _unused(labels: list[str], names: Sequence[str]) -> str:
    taken = set(map(folded, names))
    return next((label for label in labels if folded(label) not in taken), labels[0])


def opened(experiment: Experiment, **options: str | None) -> Experiment:
    """The experiment with a summary table as moments, and a file of rows whole if small or wide, else as chunks."""
    data = experiment.data
    if isinstance(data, str | os.PathLike):
        file = _table(experiment, **options)
        if experiment.n is not None:
            summary = file.summary()
            with at(data):
                _refuse_varying_constants(experiment, lambda names: replace(file, names=names).summary())
                return _summarised(experiment, summary, experiment.n)
        chunks = _checked_for_length(experiment, file).chunks()
        head = list(islice(chunks, 2))
        whole = len(head) == 1 or len(file.names) > 1000
        return replace(experiment, data=joined(chain(head, chunks)) if whole else chain(head, chunks))
    if experiment.n is None and experiment.observed is None:
        check_length(experiment.net._structure, data)
    if is_table(data) and hasattr(data, "columns"):
        from .._formats import frames

        if experiment.n is None:
            frames.require_observations(data, _names(experiment))
            return experiment

        def summary_of(names: list[str]) -> Summary:
            return read_summary(frames.as_grid(data), names, Numbers("", None, experiment.net.complex))

        _refuse_varying_constants(experiment, summary_of)
        if not frames.is_matrix(data):
            return _summarised(experiment, summary_of(_names(experiment)), experiment.n)
    return experiment


def _checked_for_length(experiment: Experiment, file: TableFile) -> TableFile:
    structure = experiment.net._structure
    if experiment.observed is None and (last := last_steps(structure)):
        file = file.held()
        titles = list(file.preview())
        with at(file.path):
            warn(overrun(structure, last, titles))
    return file


def _constants(experiment: Experiment) -> dict[str, Coordinate]:
    structure = experiment.net._structure
    return {structure.label(c): c for c in observed_constants(structure, experiment.observed)}


def _refuse_varying_constants(experiment: Experiment, summary_of: Callable[[list[str]], Summary]) -> None:
    for label, coordinate in _constants(experiment).items():
        try:
            variance = summary_of([*_names(experiment), label]).covariance[-1, -1]
        except DataError:  # the table need not have it
            continue
        if variance:
            start = experiment.net._structure.unvarying(coordinate)
            raise DataError(f"{start}, but the table gives it the variance {variance:g}; {REGRESSOR}")


def _summarised(experiment: Experiment, summary: Summary, n: int) -> Experiment:
    structure = experiment.net._structure
    notes = [*summary.notes, *summary.check_size(n)]
    observed = structure.observed(experiment.observed)
    return replace(experiment, data=from_covariance(structure, observed, summary.covariance, n, summary.means, notes))


def _names(experiment: Experiment) -> list[str]:
    structure = experiment.net._structure
    names = [structure.label(coordinate) for coordinate in structure.observed(experiment.observed)]
    if not names:
        raise ModelError("no node is observed")
    return names


def _table(
    experiment: Experiment,
    missing: Code | Iterable[Code] | None = None,
    names: str | Iterable[str] | None = None,
    **options: str | None,
) -> TableFile:
    file = table_file(experiment.data, missing, names, **options)
    return replace(
        file, names=_names(experiment), is_complex=experiment.net.complex, optional=list(_constants(experiment))
    )


def table_file(
    path: object, missing: Code | Iterable[Code] | None, names: str | Iterable[str] | None, **options: str | None
) -> TableFile:
    """A file with the user's options, of which no column is wanted yet."""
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
