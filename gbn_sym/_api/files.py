"""Reading models and data."""

from __future__ import annotations

import os
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from .._atomic import PathLike
from .._errors import ModelError, at
from .._formats import graphs, models
from .._formats.text import read_text
from .._model.structure import Nodes
from .._model.surgery import Experiment
from .network import Network, network


def read_model(path: PathLike, *, format: str | None = None, encoding: str | None = None) -> Network:
    """Read lavaan syntax, dagitty text, pgmpy's JSON or a saved network. The content tells which."""
    if not isinstance(path, str | os.PathLike) or "\n" in str(path):
        raise ModelError("read_model takes the path of a file; gs.parse_model takes a model's text")
    with at(path):
        return models.parse(Network, read_text(path, encoding), format)


def parse_model(text: str, *, format: str | None = None) -> Network:
    """The same as `read_model`, from text. `format` is "lavaan", "dagitty" or "json"."""
    if not isinstance(text, str):
        raise ModelError(f"parse_model takes a model's text, not {type(text).__name__}; gs.read_model takes a file")
    return models.parse(Network, text, format)


def from_networkx(graph: Any) -> Network:
    """From a DiGraph. An edge with no `weight` is free; nodes may have `dim`, `hidden`, `noise` and `offset`."""
    return graphs.from_networkx(Network, graph)


def read_data(
    path: PathLike,
    net: Network,
    *,
    observed: Nodes | None = None,
    covariance: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Any:
    """The columns that a network observes, as a DataFrame, from text, Excel or Parquet."""
    import pandas as pd

    from .._formats.tables import joined

    file = _table(Experiment(network(net), path, observed), encoding=encoding, decimal=decimal, sheet=sheet)
    return (
        pd.DataFrame(file.covariance(), file.names, file.names) if covariance else pd.DataFrame(joined(file.chunks()))
    )


def opened(experiment: Experiment, **options: Any) -> Experiment:
    """The experiment with its file, if it has one, read: whole if it is small or wide, else as chunks."""
    if not isinstance(experiment.data, str | os.PathLike):
        return experiment
    from .._formats.tables import joined

    file = _table(experiment, **options)
    if experiment.n is not None:
        return replace(experiment, data=file.covariance())
    chunks = file.chunks()
    head = list(islice(chunks, 2))
    whole = len(head) == 1 or len(file.names) > 1000
    return replace(experiment, data=joined(chain(head, chunks)) if whole else chain(head, chunks))


def _table(experiment: Experiment, **options: Any) -> Any:
    from .._formats.tables import TableFile

    structure = experiment.net._structure
    names = [structure.label(coordinate) for coordinate in structure.observed(experiment.observed)]
    if not names:
        raise ModelError("no node is observed")
    return TableFile(experiment.data, names, structure.complex, **options)
