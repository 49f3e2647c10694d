"""Operations on the single rows of the data: splitting them into groups, and listwise deletion.

A plain fit needs only the moments of the data. The rows themselves are needed to form groups and to compute robust
standard errors.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gbn_sym._core.data.cases import Cases, Rows, in_memory, labels_in
from gbn_sym._core.data.columns import as_rows, real_rows, warn
from gbn_sym._core.data.constants import require_agreement
from gbn_sym._core.data.experiment import Experiment, moments_of
from gbn_sym._core.data.inputs import with_known_inputs
from gbn_sym._core.data.moments import RowGroup, assembled, from_rows
from gbn_sym._core.errors import DataError, LimitError, ModelError
from gbn_sym._core.limits import GROUPS
from gbn_sym._core.model.structure import Coordinate, observed_constants

from .files import labelled_rows, opened
from .grouped_network import Names, groups, one_group
from .network import network


def delete_listwise(experiment: Experiment) -> Experiment:
    """Return the experiment with its complete rows alone, and a note on how many rows were left out.

    Moments are kept for each pattern of missing cells, so it is enough to pick the complete pattern. A long file or a
    stream of chunks is never held in memory.
    """
    if experiment.n is not None or experiment.data is None:  # a covariance matrix has no missing cells
        return experiment
    structure = experiment.net._structure
    # Read as ordinary variables, the inputs may be missing too.
    nodes = {name: node._replace(known=False) for name, node in structure.with_input_variance().nodes.items()}
    visible = list(map(structure.label, structure.visible(experiment.observed)))
    chosen = None if experiment.observed is None else visible
    moments = moments_of(replace(structure, nodes=nodes), chosen, experiment.data)
    complete = moments._masks.all(axis=1)
    total = moments.n + moments._empty_rows
    notes = _deletion_notes(moments._columns, moments._seen, int(moments._counts[complete].sum()), total)
    pattern = int(complete.argmax())
    group = RowGroup(
        moments._masks[pattern], moments._counts[pattern], moments._means[pattern], moments._scatters.get(pattern)
    )
    kept = assembled(moments._columns, [group], 0, moments._has_means)
    return replace(experiment, data=replace(kept, _warnings=(*moments._notes, *notes)))


def _deletion_notes(columns: list[Coordinate], seen: np.ndarray, kept: int, total: int) -> list[str]:
    """Return the note on listwise deletion, or raise if no row is left.

    `seen` has the number of values in each column, so that the error can name the emptiest one.
    """
    if not kept:
        raise DataError(
            f"listwise deletion leaves no row, as none of the {total:,} is complete; "
            f"{columns[seen.argmin()][0]!r} has the fewest values, {int(seen.min()):,}"
        )
    return [f"listwise deletion left out {total - kept:,} of {total:,} rows"] if kept < total else []


def _rows_in_memory(
    experiment: Experiment, group: str | None, cluster: str | None, options: Mapping[str, str | None]
) -> Rows:
    """Read the whole table of an experiment, with its columns of groups and clusters."""
    purpose = "robust" if group is None else "group"
    if experiment.n is not None:
        hint = (
            "; give each group's matrix to a gs.Experiment of its network from gs.groups" if purpose == "group" else ""
        )
        raise DataError(f"{purpose}= (--{purpose}) needs the rows of the data, not a covariance matrix{hint}")
    if experiment.data is None:
        raise DataError("there are no data to fit")
    if isinstance(experiment.data, str | os.PathLike):
        label_columns = [column for column in (group, cluster) if column is not None]
        return in_memory(labelled_rows(experiment, label_columns, **options), f"{purpose}=")
    return in_memory(opened(experiment).data, f"{purpose}=")


def split_rows(
    experiment: Experiment,
    options: Mapping[str, str | None],
    *,
    group: str | None,
    equal: Names,
    partial: Names,
    cluster: str | None,
    missing: str,
    means: bool,
) -> list[tuple[Experiment, Cases]]:
    """Return an experiment and its rows for each group, or a single such pair if there are no groups.

    `options` say how to read a data file, and `means` whether the groups get intercepts. The other arguments are
    those of `gs.fit`.
    """
    net = network(experiment.net)
    ungrouped = net if group is None else one_group(net)
    if group in ungrouped.nodes:
        raise ModelError(f"{group!r} is a variable of the model, so it cannot be the column of groups")
    structure, table = (
        ungrouped._structure,
        _rows_in_memory(replace(experiment, net=ungrouped), group, cluster, options),
    )
    observed, notes = structure.observed(experiment.observed), list[str]()
    require_agreement(structure, observed_constants(structure, experiment.observed), table)
    rows = as_rows(structure, table, observed, notes=notes)
    kept = np.ones(len(rows), dtype=bool)
    if missing == "listwise":
        present = ~np.isnan(rows)
        kept = present.all(axis=1)
        notes += _deletion_notes(observed, present.sum(axis=0), int(kept.sum()), len(rows))
    else:
        rows = with_known_inputs(structure, observed, rows)
    cases = Cases(structure.real_coordinates(observed), real_rows(rows), None)
    if cluster is not None:
        clusters, _ = labels_in(table, cluster, len(rows))
        cases = cases._replace(clusters=clusters)
        if (unassigned := (clusters < 0) & kept).any():
            raise DataError(f"row {unassigned.argmax() + 1} has no value in the column of clusters, {cluster!r}")
    nets, cases_by_group = [net], [cases.where(kept)]
    if group is not None:
        codes, names = labels_in(table, group, len(rows))
        _require_groups(codes, names, group, notes)
        nets = list(groups(net, names, equal=equal, partial=partial, means=means).values())
        cases_by_group = [cases.where((codes == k) & kept) for k in range(len(names))]
        for name, group_cases in zip(names, cases_by_group):
            if len(group_cases.rows) <= (size := len(structure.outcomes(observed))):
                raise DataError(
                    f"group {name} has {len(group_cases.rows)} {'rows' if kept.all() else 'complete rows'}, "
                    f"too few for {size} variables; is {group!r} a column of clusters (cluster=)?"
                )
    moments = [
        from_rows(group_cases.columns, group_cases.rows, with_roots=bool(structure.inputs))
        for group_cases in cases_by_group
    ]
    moments[0] = replace(moments[0], _warnings=tuple(notes))
    return [
        (replace(experiment, net=group_net, data=data), group_cases)
        for group_net, data, group_cases in zip(nets, moments, cases_by_group)
    ]


def _require_groups(codes: np.ndarray, names: list[str], column: str, notes: list[str]) -> None:
    """Raise unless the column has a usable number of groups, and note the rows that belong to none."""
    if len(names) < 2:
        raise DataError(
            f"column {column!r} has {f'{names[0]!r} alone' if names else 'no value'}, so there are no groups"
        )
    if len(names) > GROUPS:
        raise LimitError(
            f"column {column!r} has {len(names):,} values, past the limit of {GROUPS} groups; is it a cluster?"
        )
    if blank := int((codes < 0).sum()):
        notes.append(f"{blank:,} rows have no value in {column!r}, so they are in no group, and are left out")
        warn(notes[-1:])
