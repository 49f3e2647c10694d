"""Experiments whose rows are split by group, kept for robust errors, or deleted listwise."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from gbn_sym._core.data.cases import Cases, Rows, in_memory, labels_in
from gbn_sym._core.data.columns import as_rows, real_rows, warn
from gbn_sym._core.data.constants import observed_constants, require_agreement
from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.data.inputs import with_known_inputs
from gbn_sym._core.data.moments import RowGroup, assembled, from_rows
from gbn_sym._core.data.sources import moments_of
from gbn_sym._core.errors import DataError, LimitError, ModelError, choose
from gbn_sym._core.limits import GROUPS
from gbn_sym._core.model.structure import Coordinate

from .files import labelled_rows, opened
from .grouped_network import Names, groups, one_group
from .network import network

Robust: TypeAlias = bool | Literal["mlm"]


@dataclass(frozen=True)
class Sampling:
    """The arguments of `gs.fit` that need single rows."""

    group: str | None = None
    equal: Names = ()
    partial: Names = ()
    robust: Robust = False
    cluster: str | None = None
    missing: str = "ml"

    def __post_init__(self) -> None:
        if self.group is None and (self.equal or self.partial):
            raise ModelError(
                "equal and partial say what groups share, but no column of groups is named (group=, --group)"
            )
        if self.robust not in (True, False, "mlm"):
            raise ModelError(f'robust must be True (MLR), False or "mlm", not {self.robust!r:.40}')
        choose("missing", self.missing, ("ml", "listwise"))

    @property
    def is_robust(self) -> bool:
        return bool(self.robust) or self.cluster is not None

    @property
    def columns(self) -> list[str]:
        return [column for column in (self.group, self.cluster) if column is not None]


class Samples(NamedTuple):
    experiments: list[Experiment]
    cases: list[Cases] | None  # for robust errors


def samples_of(experiments: list[Experiment], sampling: Sampling, means: bool, **options: str | None) -> Samples:
    """`options` are those of a data file."""
    if sampling.group is None and not sampling.is_robust:
        experiments = [opened(experiment, **options) for experiment in experiments]
        return Samples(list(map(_listwise, experiments)) if sampling.missing == "listwise" else experiments, None)
    if sampling.group is not None and len(experiments) > 1:
        raise ModelError("group= takes one network and one table, not a list of experiments")
    found = [pair for experiment in experiments for pair in _split(experiment, sampling, means, options)]
    return Samples(
        [experiment for experiment, _ in found], [cases for _, cases in found] if sampling.is_robust else None
    )


def _listwise(experiment: Experiment) -> Experiment:
    """Moments are kept by pattern of missing cells, so a long file or chunks need not be held in memory."""
    if experiment.n is not None or experiment.data is None:  # a covariance matrix has no missing cells
        return experiment
    structure = experiment.net._structure
    # Read as ordinary variables, the inputs may be missing too.
    nodes = {name: node._replace(known=False) for name, node in structure.with_stand_ins().nodes.items()}
    visible = list(map(structure.label, structure.visible(experiment.observed)))
    chosen = None if experiment.observed is None else visible
    moments = moments_of(replace(structure, nodes=nodes), chosen, experiment.data)
    complete = moments._masks.all(axis=1)
    total = moments.n + moments._empty_rows
    notes = _deletion_notes(moments._columns, moments._seen, int(moments._counts[complete].sum()), total)
    g = int(complete.argmax())
    group = RowGroup(moments._masks[g], moments._counts[g], moments._means[g], moments._scatters.get(g))
    kept = assembled(moments._columns, [group], 0, moments._has_means)
    return replace(experiment, data=replace(kept, _doubts=(*moments._notes, *notes)))


def _deletion_notes(columns: list[Coordinate], seen: np.ndarray, kept: int, total: int) -> list[str]:
    """`seen` has the number of values in each column."""
    if not kept:
        raise DataError(
            f"listwise deletion leaves no row, as none of the {total:,} is complete; "
            f"{columns[seen.argmin()][0]!r} has the fewest values, {int(seen.min()):,}"
        )
    return [f"listwise deletion left out {total - kept:,} of {total:,} rows"] if kept < total else []


def _table(experiment: Experiment, sampling: Sampling, options: Mapping[str, str | None]) -> Rows:
    purpose = "robust" if sampling.group is None else "group"
    if experiment.n is not None:
        hint = (
            "; give each group's matrix to a gs.Experiment of its network from gs.groups" if purpose == "group" else ""
        )
        raise DataError(f"{purpose}= (--{purpose}) needs the rows of the data, not a covariance matrix{hint}")
    if experiment.data is None:
        raise DataError("there are no data to fit")
    if isinstance(experiment.data, str | os.PathLike):
        return in_memory(labelled_rows(experiment, sampling.columns, **options), f"{purpose}=")
    return in_memory(opened(experiment).data, f"{purpose}=")


def _split(
    experiment: Experiment, sampling: Sampling, means: bool, options: Mapping[str, str | None]
) -> list[tuple[Experiment, Cases]]:
    net = network(experiment.net)
    plain = net if sampling.group is None else one_group(net)
    if sampling.group in plain.nodes:
        raise ModelError(f"{sampling.group!r} is a variable of the model, so it cannot be the column of groups")
    structure, table = plain._structure, _table(replace(experiment, net=plain), sampling, options)
    observed, notes = structure.observed(experiment.observed), list[str]()
    require_agreement(structure, observed_constants(structure, experiment.observed), table)
    rows = as_rows(structure, table, observed, notes=notes)
    kept = np.ones(len(rows), dtype=bool)
    if sampling.missing == "listwise":
        present = ~np.isnan(rows)
        kept = present.all(axis=1)
        notes += _deletion_notes(observed, present.sum(axis=0), int(kept.sum()), len(rows))
    else:
        rows = with_known_inputs(structure, observed, rows)
    cases = Cases(structure.real_coordinates(observed), real_rows(rows), None)
    if sampling.cluster is not None:
        cases = cases._replace(clusters=(clusters := labels_in(table, sampling.cluster, len(rows))[0]))
        if (unassigned := (clusters < 0) & kept).any():
            raise DataError(
                f"row {unassigned.argmax() + 1} has no value in the column of clusters, {sampling.cluster!r}"
            )
    nets, parts = [net], [cases.where(kept)]
    if sampling.group is not None:
        codes, names = labels_in(table, sampling.group, len(rows))
        _require_groups(codes, names, sampling.group, notes)
        nets = list(groups(net, names, equal=sampling.equal, partial=sampling.partial, means=means).values())
        parts = [cases.where((codes == k) & kept) for k in range(len(names))]
        for name, part in zip(names, parts):
            if len(part.rows) <= (size := len(structure.outcomes(observed))):
                raise DataError(
                    f"group {name} has {len(part.rows)} {'rows' if kept.all() else 'complete rows'}, "
                    f"too few for {size} variables; is {sampling.group!r} a column of clusters (cluster=)?"
                )
    moments = [from_rows(part.columns, part.rows, with_roots=bool(structure.inputs)) for part in parts]
    moments[0] = replace(moments[0], _doubts=tuple(notes))
    return [(replace(experiment, net=each, data=data), part) for each, data, part in zip(nets, moments, parts)]


def _require_groups(codes: np.ndarray, names: list[str], column: str, notes: list[str]) -> None:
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
