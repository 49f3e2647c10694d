"""Maximum-likelihood fitting: from experiments and their data to a `Fit`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._chart.point import NUMERIC
from .._data.columns import as_rows, real_rows
from .._data.constants import observed_constants, require_agreement
from .._data.experiment import Experiment
from .._data.moments import Moments, from_rows
from .._data.sources import is_table, moments_of
from .._errors import DataError, LimitError, ModelError, SingularError, choose, count, listing, suggest
from .._inference.numeric_law import SPARSE_FROM
from .._likelihood.compiled import Compiled
from .._likelihood.gaussian import degeneracy
from .._likelihood.likelihood import Likelihood
from .._likelihood.slepian_bangs import observed_of
from .._limits import DENSE_BYTES
from .._model.param import Param
from .._model.structure import Coordinate, Structure
from .._parallel import one_blas_thread
from .fit import Fit, Sample
from .search import Search
from .starts import Starts

_DENSE_SIZE = 5000  # variables from which a dense fit is too slow to be a fallback
_SPARSE_PARAMETERS = 3000  # each costs two passes for the observed information


@dataclass
class Prepared:
    """An experiment as it is fitted. Its data are moments, or real rows for the sparse route."""

    structure: Structure
    observed: list[Coordinate]
    data: Any
    sample: Sample


def fit(
    experiments: Sequence[Experiment],
    mean: str | None,
    information: str,
    method: str,
    start: Mapping[Any, Any] | None,
    starts: int,
    seed: Any,
    max_iterations: int | None,
    executor: Executor | None,
) -> Fit:
    choose("information", information, ("expected", "observed"))
    choose("method", method, ("auto", "em"))
    starts = count("starts", starts)
    max_iterations = None if max_iterations is None else count("max_iterations", max_iterations, 0)
    notes: list[str] = []
    with one_blas_thread():
        prepared = prepare(experiments, mean, notes, may_be_sparse=method != "em")
        model = compile_model(prepared, centre=method != "em")
    with one_blas_thread(model.coordinates.size < 1500 and all(len(p.observed) < 1000 for p in prepared)):
        search = Search(Likelihood(model, [p.data for p in prepared]), method, max_iterations)
        flaws = [degeneracy(p.data, _labels(p)) if isinstance(p.data, Moments) else "" for p in prepared]
        flaw = next(filter(None, flaws), "")
        # Few rows alone need not spoil a model whose parameters are tied; a flawed column nearly always does.
        spoilt = any(found and p.data.n > len(p.data._columns) for found, p in zip(flaws, prepared))
        search.may_retry &= not spoilt
        try:
            optima = search.run(start_values(model, start), starts, seed, executor)
        except SingularError:
            if spoilt and search.has_density():
                raise DataError(f"the likelihood has no maximum, because {flaw}") from None
            raise
        if flaw and optima[0].status and max_iterations is None and (spoilt or search.collapsed(optima[0])):
            raise DataError(f"the likelihood has no maximum, because {flaw}")
        if flaw:
            notes.append(f"the sample covariance is singular, so there is no chi-square test: {flaw}")
        return Fit(search, optima, [p.sample for p in prepared], information, notes)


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
    structure, observed, data = experiment.net._structure, observed_of(experiment), experiment.data
    if data is None:
        raise DataError("there are no data to fit")
    if experiment.weight != 1:
        notes.append("an experiment's weight is for gs.fisher; in a fit, each counts by its rows")
    copies = 2 if structure.complex else 1
    if may_be_sparse and experiment.n is None and is_table(data) and _suits_sparse(structure, observed, data):
        require_agreement(structure, observed_constants(structure, experiment.observed), data)
        data = real_rows(as_rows(structure, data, observed, notes=notes))
        present = ~np.isnan(data)
        seen, n = present.sum(axis=0), int(present.any(axis=1).sum())
        empty = len(data) - n
    else:
        data = moments_of(structure, experiment.observed, data, experiment.n)
        seen, n, empty = data._seen, data.n, data._empty_rows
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


def _suits_sparse(structure: Structure, observed: list[Coordinate], data: Any) -> bool:
    """Dense work grows with the cube of the network and not with the rows; sparse work grows with both."""
    size = _size(structure)
    if size < SPARSE_FROM:
        return False
    rows = len(as_rows(structure, data, observed[:1]))
    return 4 * rows < len(observed) if size < _DENSE_SIZE else rows < size or 8 * size**2 > DENSE_BYTES


def compile_model(prepared: list[Prepared], centre: bool = True) -> Compiled:
    """On the sparse route where the data were kept as rows, unless that route fails and the dense one can do."""
    structures, observed = [p.structure for p in prepared], [p.observed for p in prepared]
    rows = [None if isinstance(p.data, Moments) else p.data for p in prepared]
    if any(r is not None for r in rows):
        must, size = max(map(_size, structures)) >= _DENSE_SIZE, sum(s.coordinates.size for s in structures)
        if must and size > _SPARSE_PARAMETERS:
            raise LimitError(
                f"a network this large can be fitted with up to {_SPARSE_PARAMETERS:,} parameters, not {size:,}; "
                'tie them across nodes, and pass mean="model" so that no node gets an intercept of its own'
            )
        try:
            if must or size <= _SPARSE_PARAMETERS // 10:
                model = Compiled(structures, observed, rows, centre)
                if must or _can_start(Likelihood(model, [p.data for p in prepared])):
                    return model
        except LimitError:
            if must:
                raise
        for p, long in zip(prepared, rows):
            p.data = p.data if long is None else from_rows(p.structure.real_coordinates(p.observed), long)
    return Compiled(structures, observed, None, centre)


def _can_start(likelihood: Likelihood) -> bool:
    return likelihood.at(Starts(likelihood).first({})) is not None


def start_values(model: Compiled, start: Mapping[Any, Any] | None) -> dict[str, np.ndarray]:
    params = model.coordinates.params
    values = {name: param.carried.data for name, param in params.items() if param.carried is not None}
    if start is not None and not isinstance(start, Mapping):
        raise ModelError(f"start must be a dict of values by parameter, not {type(start).__name__}")
    for key, value in (start or {}).items():
        name = key.name if isinstance(key, Param) else key
        if name in params:
            values[name] = NUMERIC.parameter(params[name], value)
        elif not any(_may_be_left_over(name, part.structure) for part in model.parts):
            raise ModelError(f"start names the unknown parameter {name!r}{suggest(name, params)}")
    return values


def _may_be_left_over(name: object, structure: Structure) -> bool:
    """Whether another fit of this network could have reported the name."""
    intercept = re.fullmatch(r"(.+)~1(@[0-9]+)?", str(name), re.S)
    return name in structure.derived or name in structure.retired or bool(intercept and intercept[1] in structure.nodes)


def _labels(prepared: Prepared) -> list[str]:
    labels = [prepared.structure.label(c) for c in prepared.observed]
    return [f"{part}({label})" for part in ("re", "im") for label in labels] if prepared.structure.complex else labels
