"""An experiment and its data, in the form that the likelihood takes, and on the route that suits them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._backends.numeric import Numeric
from .._data.columns import as_rows, real_rows
from .._data.constants import observed_constants, require_agreement
from .._data.experiment import Experiment
from .._data.moments import Moments, from_rows
from .._data.sources import is_table, moments_of
from .._data.table import DataTable
from .._errors import DataError, LimitError, choose, listing
from .._inference.numeric_law import SPARSE_FROM
from .._likelihood.compiled import Compiled
from .._likelihood.likelihood import Likelihood
from .._likelihood.observed import observed_of
from .._likelihood.part import Observations
from .._limits import DENSE_BYTES, DENSE_FIT_VARIABLES, SPARSE_PARAMETERS
from .._model.structure import Coordinate, Structure
from .starts import Starts


class Sample(NamedTuple):
    rows: int
    cells: int
    missing_cells: int
    empty_rows: int
    centring: int  # intercepts that are not counted as parameters


@dataclass
class Prepared:
    """An experiment as it is fitted. Its data are moments, or real rows for the sparse route."""

    structure: Structure
    observed: list[Coordinate]
    data: Observations
    sample: Sample

    @property
    def labels(self) -> list[str]:
        """Of the real columns."""
        labels = [self.structure.label(c) for c in self.observed]
        return [f"{part}({label})" for part in ("re", "im") for label in labels] if self.structure.complex else labels


def prepare(
    experiments: Sequence[Experiment], mean: str | None, notes: list[str], may_be_sparse: bool
) -> list[Prepared]:
    if mean is None:
        mean = "model" if any(experiment.net._structure.has_offsets for experiment in experiments) else "free"
    choose("mean", mean, ("free", "model"))
    suffixes = [f"@{k + 1}" for k in range(len(experiments))] if len(experiments) > 1 else [""]
    return [
        _prepare(experiment, mean, suffix, notes, may_be_sparse) for experiment, suffix in zip(experiments, suffixes)
    ]


def _prepare(experiment: Experiment, mean: str, suffix: str, notes: list[str], may_be_sparse: bool) -> Prepared:
    structure = experiment.net._structure
    observed = observed_of(experiment)
    given = experiment.data
    if given is None:
        raise DataError("there are no data to fit")
    if experiment.weight != 1:
        notes.append("an experiment's weight is for gs.fisher; in a fit, each counts by its rows")
    copies = 2 if structure.complex else 1
    data: Observations
    if may_be_sparse and experiment.n is None and is_table(given) and _suits_sparse(structure, observed, given):
        require_agreement(structure, observed_constants(structure, experiment.observed), given)
        data = real_rows(as_rows(structure, given, observed, notes=notes))
        present = ~np.isnan(data)
        seen = present.sum(axis=0)
        n = int(present.any(axis=1).sum())
        empty = len(data) - n
    else:
        data = moments_of(structure, experiment.observed, given, experiment.n)
        seen = data._seen
        n = data.n
        empty = data._empty_rows
        notes += data._notes
    if not n:
        raise DataError("the data have no row with a value in it")
    cells = int(seen.sum()) // copies
    missing = n * len(observed) - cells
    if not seen.all():
        blank = [structure.label(c) for c, number in zip(observed, seen) if not number]
        if isinstance(data, Moments):
            notes.append(f"column {listing(map(repr, blank))} has no values, so it counts as hidden")
        observed = [c for c, number in zip(observed, seen) if number]
        data = data._subset(structure.real_coordinates(observed)) if isinstance(data, Moments) else data[:, seen > 0]
    original = structure
    if isinstance(data, Moments) and not data._has_means:
        if structure.has_offsets:
            notes.append("a covariance matrix holds no means, so the model's offsets are left out")
            structure = structure.with_offsets(dict.fromkeys(structure.nodes))
    elif mean == "free":
        if seen.max() == 1:
            raise DataError('with one value for each variable, free means leave nothing to fit; pass mean="model"')
        structure = structure.with_intercepts(dict.fromkeys(name for name, _ in observed), suffix, structure.constants)
    if structure is not original:
        derived = {k: e for k, e in structure.derived.items() if all(p.name in structure.params for p in e.params)}
        structure = structure if len(derived) == len(structure.derived) else replace(structure, derived=derived)
    # As in lavaan, intercepts that merely centre complete data do not count as parameters.
    centring = copies * len(observed) if mean == "free" and not missing and structure.has_offsets else 0
    return Prepared(structure, observed, data, Sample(n, cells, missing, empty, centring))


def _size(structure: Structure) -> int:
    return sum(node.dim for node in structure.nodes.values()) * (2 if structure.complex else 1)


def _suits_sparse(structure: Structure, observed: list[Coordinate], data: DataTable) -> bool:
    """Dense work grows with the cube of the network and not with the rows; sparse work grows with both."""
    size = _size(structure)
    if size < SPARSE_FROM:
        return False
    rows = len(as_rows(structure, data, observed[:1]))
    return 4 * rows < len(observed) if size < DENSE_FIT_VARIABLES else rows < size or 8 * size**2 > DENSE_BYTES


def compile_model(prepared: list[Prepared], centre: bool = True, backend: Numeric | None = None) -> Compiled:
    """On the sparse route where the data were kept as rows, unless that route fails and the dense one can do."""
    structures = [p.structure for p in prepared]
    observed = [p.observed for p in prepared]
    rows = [None if isinstance(p.data, Moments) else p.data for p in prepared]
    if any(r is not None for r in rows):
        must = max(map(_size, structures)) >= DENSE_FIT_VARIABLES
        size = sum(s.coordinates.size for s in structures)
        if must and size > SPARSE_PARAMETERS:
            raise LimitError(
                f"a network this large can be fitted with up to {SPARSE_PARAMETERS:,} parameters, not {size:,}; "
                'tie them across nodes, and pass mean="model" so that no node gets an intercept of its own'
            )
        try:
            if must or size <= SPARSE_PARAMETERS // 10:
                model = Compiled(structures, observed, rows, centre)
                if must or _can_start(Likelihood(model, [p.data for p in prepared])):
                    return model
        except LimitError:
            if must:
                raise
        for p, long in zip(prepared, rows):
            if long is not None:
                p.data = from_rows(p.structure.real_coordinates(p.observed), long)
    return Compiled(structures, observed, None, centre, backend)


def _can_start(likelihood: Likelihood) -> bool:
    return likelihood.at(Starts(likelihood).first({})) is not None
