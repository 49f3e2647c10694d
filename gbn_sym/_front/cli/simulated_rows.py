"""The column titles and the rows that `gbn-sym sample` writes. The model's inputs are among the columns."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator, Mapping

import numpy as np

from gbn_sym._core.errors import GbnError, listing
from gbn_sym._io.time.histories import read_known
from gbn_sym._io.time.step_values import required_columns

from ..api import files
from ..api.network import Network
from ..api.series import Series

_DEFAULT_ROWS = 1000
_CHUNK_CELLS = 500_000  # Rows are drawn in chunks of about this many cells, so that memory does not grow with --n.


def _row_count(args: Namespace, needed: list[str], given: int | None) -> int:
    """Decide how many rows to draw. `given` is the number of rows of inputs, and `needed` names the inputs."""
    if given is None:
        if needed:
            raise GbnError(f"a sample needs the values of {listing(map(repr, needed))}; give them with --inputs FILE")
        return _DEFAULT_ROWS if args.n is None else args.n
    if args.n not in (None, given):
        raise GbnError(f"--n is {args.n}, but {args.inputs} has {given} rows")
    return given


def network_rows(
    args: Namespace, net: Network, values: Mapping[str, np.ndarray], nodes: list[str]
) -> tuple[list[str], Iterator[np.ndarray]]:
    """Return the column titles, and independent draws from a network in chunks of rows."""
    law = net.at(values)
    if args.inputs and not net.inputs:
        raise GbnError("--inputs was given, but the model has no inputs")
    inputs = files.read_data(args.inputs, net, observed=net.inputs, encoding=args.encoding) if args.inputs else None
    n = _row_count(args, net.inputs, None if inputs is None else len(inputs))
    rng = np.random.default_rng(args.seed)
    chunk_rows = max(1, _CHUNK_CELLS // sum(net.dims.values()))

    def chunks() -> Iterator[np.ndarray]:
        for start in range(0, n, chunk_rows):
            draws = law.sample(
                min(chunk_rows, n - start), rng, inputs=None if inputs is None else inputs[start : start + chunk_rows]
            )
            yield np.hstack([draws[name] for name in nodes])

    return [net._structure.label(c) for c in net._structure.select(nodes)], chunks()


def series_rows(
    args: Namespace, series: Series, values: Mapping[str, np.ndarray], nodes: list[str]
) -> tuple[list[str], Iterator[np.ndarray]]:
    """Return the column titles, and one simulated series as a single chunk with a row for each step."""
    recurrence = series._recurrence
    law = series.at(values)
    wanted = required_columns(recurrence, nodes)
    known = None
    if args.inputs:
        known = read_known(recurrence, files.table_file(args.inputs, None, None, model_encoding=args.encoding))
    n = _row_count(args, [each.name for each in wanted.known], len(next(iter(known.values()))) if known else None)
    draws = {**law.sample(n, args.seed, inputs=known), **(known or {})}
    columns = [
        np.moveaxis(draws[quantity.name], 0, -1)[entry]
        for quantity in (*wanted.observed, *wanted.known)
        for entry in quantity.entries.values()
    ]
    return wanted.labels, iter([np.column_stack(columns)])
