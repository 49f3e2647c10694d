"""An experiment and its data, in the form that the likelihood takes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from gbn_sym._core.data.columns import as_rows, real_rows
from gbn_sym._core.data.constants import observed_constants, require_agreement
from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.data.inputs import is_input, with_known_inputs
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.data.sources import is_table, moments_of
from gbn_sym._core.data.table import DataTable
from gbn_sym._core.errors import DataError, at, choose, listing
from gbn_sym._core.model.structure import Coordinate, Structure

from ..likelihood.observed import observed_of
from ..likelihood.part import Observations
from ..likelihood.stand_ins import scaled_to
from .degeneracy import degeneracy
from .regressors import independent_inputs, with_outcomes


class Sample(NamedTuple):
    """Its cells are those of the outcomes, not of the inputs."""

    rows: int
    cells: int
    missing_cells: int
    empty_rows: int
    centring: int  # intercepts that are not counted as parameters


@dataclass
class Prepared:
    """An experiment as it is fitted. Its data are moments, or real rows for the sparse route.

    The inputs are among `observed`, and `structure` has their stand-ins on the scale of the data.
    """

    structure: Structure
    observed: list[Coordinate]
    data: Observations
    sample: Sample

    @property
    def flaw(self) -> str:
        """What makes the sample covariance singular, in words; or nothing. Inputs may be constant or collinear."""
        structure, data = self.structure, self.data
        if not isinstance(data, Moments):
            return ""
        columns = independent_inputs(structure, data, structure.inputs) + structure.outcomes(self.observed)
        labels = [structure.label(c) for c in columns]
        if structure.complex:
            labels = [f"{part}({label})" for part in ("re", "im") for label in labels]
        found, group = (
            degeneracy(data._subset(structure.real_coordinates(columns)), labels),
            structure.annotations.group,
        )
        return f"in group {group}, {found}" if found and group is not None else found


# Whether these data stay rows, for a sparse route, and are not reduced to moments.
KeepsRows: TypeAlias = Callable[[Structure, list[Coordinate], DataTable], bool]


def prepare(
    experiments: Sequence[Experiment],
    mean: str | None,
    notes: list[str],
    keeps_rows: KeepsRows | None,
    meanstructure: bool = False,
) -> list[Prepared]:
    """With `meanstructure`, free intercepts count as parameters even where they merely centre the rows."""
    holds_intercepts = meanstructure and mean is None
    if mean is None:
        mean = "model" if any(experiment.net._structure.has_offsets for experiment in experiments) else "free"
    choose("mean", mean, ("free", "model"))
    groups = [experiment.net._structure.annotations.group for experiment in experiments]
    names = groups if len(set(groups) - {None}) == len(groups) else range(1, len(groups) + 1)
    suffixes = [f"@{name}" for name in names] if len(experiments) > 1 else [""]
    prepared = []
    for experiment, suffix, group in zip(experiments, suffixes, groups):
        own = list(experiment.net._structure.annotations.notes)
        with nullcontext() if group is None else at(f"group {group}"):
            held = experiment.net._structure.annotations.held if holds_intercepts else frozenset()
            one = _prepare(experiment, mean, held, suffix, own, keeps_rows)
            prepared.append(_with_counted_means(one) if meanstructure else one)
        notes += [note for note in own if note not in notes]
    return prepared


def _with_counted_means(prepared: Prepared) -> Prepared:
    if isinstance(prepared.data, Moments) and not prepared.data._has_means:
        raise DataError(
            "meanstructure (--meanstructure) needs means, and a covariance matrix has none; "
            "give them as sample_mean=, or in a row of the summary table"
        )
    return replace(prepared, sample=prepared.sample._replace(centring=0))


def with_one_row_less(prepared: Prepared) -> Prepared:
    """The Wishart likelihood is the normal one of n - 1 rows with the same scatter."""
    data = prepared.data
    if not isinstance(data, Moments) or not data._masks.all() or data.n < 2:
        raise DataError('likelihood="wishart" needs complete data of two rows or more')
    less = replace(data, _counts=data._counts - 1)
    return replace(prepared, data=less, structure=scaled_to(prepared.structure, prepared.observed, less))


def _prepare(
    experiment: Experiment, mean: str, held: frozenset[str], suffix: str, notes: list[str], keeps_rows: KeepsRows | None
) -> Prepared:
    """The nodes in `held` get no free intercept, as under the defaults of lavaan's lavaan()."""
    structure = experiment.net._structure
    observed = observed_of(experiment)
    given = experiment.data
    if given is None:
        raise DataError("there are no data to fit")
    if experiment.weight != 1:
        notes.append("an experiment's weight is for gs.fisher; in a fit, each counts by its rows")
    copies = 2 if structure.complex else 1
    data: Observations
    if keeps_rows and experiment.n is None and is_table(given) and keeps_rows(structure, observed, given):
        require_agreement(structure, observed_constants(structure, experiment.observed), given)
        data = real_rows(with_known_inputs(structure, observed, as_rows(structure, given, observed, notes=notes)))
        present = ~np.isnan(data)
        seen = present.sum(axis=0)
        n = int(present.any(axis=1).sum())
        empty = len(data) - n
    else:
        data = with_outcomes(structure, moments_of(structure, experiment.observed, given, experiment.n))
        seen = data._seen
        n = data.n
        empty = data._empty_rows
        notes += data._notes
    if not n:
        raise DataError("the data have no row with a value in it")
    measured = seen[~is_input(structure, structure.real_coordinates(observed))]
    cells = int(measured.sum()) // copies
    missing = n * len(structure.outcomes(observed)) - cells
    if not seen.all():
        blank = [structure.label(c) for c, number in zip(observed, seen) if not number]
        if isinstance(data, Moments):
            what = "columns {} have no values, so they count" if blank[1:] else "column {} has no values, so it counts"
            notes.append(what.format(listing(map(repr, blank))) + " as hidden")
        observed = [c for c, number in zip(observed, seen) if number]
        data = data._subset(structure.real_coordinates(observed)) if isinstance(data, Moments) else data[:, seen > 0]
    original = structure
    if isinstance(data, Moments) and not data._has_means:
        if structure.has_offsets:
            notes.append("a covariance matrix holds no means, so the model's offsets are left out")
            structure = structure.with_offsets(dict.fromkeys(structure.nodes))
    elif mean == "free":
        if measured.max() == 1:
            raise DataError('with one value for each variable, free means leave nothing to fit; pass mean="model"')
        names = dict.fromkeys(name for name, _ in observed if name not in held)
        structure = structure.with_intercepts(names, suffix, structure.constants)
    if structure is not original:
        gone = original.params.keys() - structure.params.keys()
        derived = {k: e for k, e in structure.derived.items() if gone.isdisjoint(p.name for p in e.params)}
        structure = structure if len(derived) == len(structure.derived) else replace(structure, derived=derived)
    # As in lavaan, intercepts that merely centre complete rows do not count as parameters.
    is_centred = mean == "free" and experiment.n is None and not missing and structure.has_offsets
    centring = copies * len(structure.outcomes(observed)) if is_centred else 0
    return Prepared(scaled_to(structure, observed, data), observed, data, Sample(n, cells, missing, empty, centring))
