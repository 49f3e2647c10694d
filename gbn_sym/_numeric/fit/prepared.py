"""Putting experiments and their data into the form that a route of the likelihood takes.

`prepare` reduces each experiment's data to moments, or keeps the rows if `keeps_rows` says that the dense route would
be too slow. `compile_model` then chooses the route. In between are the checks on the sample moments: which inputs are
linearly independent, and why a sample covariance is singular.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from gbn_sym._core.backends.linalg import independent_rows, well_conditioned
from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.data.columns import Columns, as_rows, real_rows
from gbn_sym._core.data.constants import require_agreement
from gbn_sym._core.data.experiment import Experiment, is_table, moments_of
from gbn_sym._core.data.inputs import with_known_inputs
from gbn_sym._core.data.moments import Moments, from_rows
from gbn_sym._core.errors import DataError, LimitError, at, choose, listing
from gbn_sym._core.limits import DENSE_BYTES, DENSE_FIT_VARIABLES, FILTER_PARAMETERS, SPARSE_PARAMETERS
from gbn_sym._core.model.structure import Coordinate, Structure, is_input, observed_constants
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.labelled import DataTable

from ..kalman.network_stages import network_stages
from ..kalman.stages import Stages
from ..likelihood.likelihood import CompiledModel, Likelihood, observed_of, with_input_placeholders
from ..likelihood.routes import Observations
from ..parametrisation.layout import layout_of
from ..queries.sparse_queries import SPARSE_FROM
from .starts.start_values import StartValues

COLLINEAR = 1e-12  # a column whose variance given the others is below this share of its own depends on them exactly
_NEGLIGIBLE_WEIGHT = 1e-5  # a smaller standardised weight in such a dependence is rounding, so its column is not named

_SHORTEST_SERIES = 32  # observed variables; with fewer, the dense route costs less than the filter's overhead
_VARIABLES_PER_ROW = 4  # with more variables than this for each row, working on the rows is cheaper than forming K
# The sparse Hessian costs two passes for each parameter. With more, a smaller network takes the dense route.
_SPARSE_BY_CHOICE = SPARSE_PARAMETERS // 10


class SampleCounts(NamedTuple):
    """The size of a sample. Its cells are those of the outcomes, and not of the inputs."""

    rows: int
    cells: int
    missing_cells: int
    empty_rows: int
    centring: int  # intercepts that merely centre the rows, and are not counted as parameters

    @staticmethod
    def total(samples: Sequence[SampleCounts]) -> SampleCounts:
        return SampleCounts(*map(sum, zip(*samples)))


@dataclass
class PreparedExperiment:
    """An experiment as it is fitted. Its data are moments, or real rows for the filter and the sparse route.

    The inputs are among `observed`, and `structure` gives them a placeholder distribution on the scale of the data.
    """

    structure: Structure
    observed: list[Coordinate]
    data: Observations
    sample: SampleCounts

    @property
    def why_singular(self) -> str:
        """Why the sample covariance is singular, or an empty string. Constant or collinear inputs do not count."""
        structure, data = self.structure, self.data
        if not isinstance(data, Moments):
            return ""
        columns = independent_inputs(structure, data, structure.inputs) + structure.outcomes(self.observed)
        labels = [structure.label(c) for c in columns]
        if structure.complex:
            labels = [f"{component}({label})" for component in ("re", "im") for label in labels]
        reason = why_singular(data._subset(structure.real_coordinates(columns)), labels)
        group = structure.annotations.group
        return f"in group {group}, {reason}" if reason and group is not None else reason


# Whether these data stay rows, for a sparse route, and are not reduced to moments.
KeepsRows: TypeAlias = Callable[[Structure, list[Coordinate], DataTable], bool]


@progress.stage("preparing the data")
def prepare(
    experiments: Sequence[Experiment],
    mean: str | None,
    notes: list[str],
    keeps_rows: KeepsRows | None,
    meanstructure: bool = False,
) -> list[PreparedExperiment]:
    """Prepare each experiment, and append to `notes` what the user should know about its data.

    `mean` is "free" to give each observed node an intercept, or "model" to use the network's own offsets. With
    `meanstructure`, free intercepts count as parameters even where they merely centre the rows.
    """
    holds_intercepts = meanstructure and mean is None
    if mean is None:
        mean = "model" if any(experiment.net._structure.has_offsets for experiment in experiments) else "free"
    choose("mean", mean, ("free", "model"))
    groups = [experiment.net._structure.annotations.group for experiment in experiments]
    names = groups if len(set(groups) - {None}) == len(groups) else range(1, len(groups) + 1)
    suffixes = [f"@{name}" for name in names] if len(experiments) > 1 else [""]
    prepared = []
    for experiment, suffix, group in zip(experiments, suffixes, groups):
        own_notes = list(experiment.net._structure.annotations.notes)
        with nullcontext() if group is None else at(f"group {group}"):
            without_intercept = experiment.net._structure.annotations.held if holds_intercepts else frozenset()
            one = _prepare(experiment, mean, without_intercept, suffix, own_notes, keeps_rows)
            prepared.append(_with_counted_means(one) if meanstructure else one)
        notes += [note for note in own_notes if note not in notes]
    return prepared


def _with_counted_means(prepared: PreparedExperiment) -> PreparedExperiment:
    if isinstance(prepared.data, Moments) and not prepared.data._has_means:
        raise DataError(
            "meanstructure (--meanstructure) needs means, and a covariance matrix has none; "
            "give them as sample_mean=, or in a row of the summary table"
        )
    return replace(prepared, sample=prepared.sample._replace(centring=0))


def with_one_row_less(prepared: PreparedExperiment) -> PreparedExperiment:
    """The experiment for the Wishart likelihood, which is the normal one of n - 1 rows with the same scatter."""
    data = prepared.data
    if not isinstance(data, Moments) or not data._masks.all() or data.n < 2:
        raise DataError('likelihood="wishart" needs complete data of two rows or more')
    reduced = replace(data, _counts=data._counts - 1)
    return replace(
        prepared, data=reduced, structure=with_input_placeholders(prepared.structure, prepared.observed, reduced)
    )


def _prepare(
    experiment: Experiment,
    mean: str,
    without_intercept: frozenset[str],
    suffix: str,
    notes: list[str],
    keeps_rows: KeepsRows | None,
) -> PreparedExperiment:
    """Prepare one experiment. The nodes in `without_intercept` get no free one, as with lavaan's lavaan()."""
    structure = experiment.net._structure
    observed = observed_of(experiment)
    source = experiment.data
    if source is None:
        raise DataError("there are no data to fit")
    if experiment.weight != 1:
        notes.append("an experiment's weight is for gs.fisher; in a fit, each counts by its rows")
    copies = 2 if structure.complex else 1
    data: Observations
    if keeps_rows and experiment.n is None and is_table(source) and keeps_rows(structure, observed, source):
        require_agreement(structure, observed_constants(structure, experiment.observed), source)
        data = real_rows(with_known_inputs(structure, observed, as_rows(structure, source, observed, notes=notes)))
        present = ~np.isnan(data)
        counts = present.sum(axis=0)
        n = int(present.any(axis=1).sum())
        empty_rows = len(data) - n
    else:
        data = with_outcomes(structure, moments_of(structure, experiment.observed, source, experiment.n))
        counts = data._seen
        n = data.n
        empty_rows = data._empty_rows
        notes += data._notes
    if not n:
        raise DataError("the data have no row with a value in it")
    measured = counts[~is_input(structure, structure.real_coordinates(observed))]
    cells = int(measured.sum()) // copies
    missing = n * len(structure.outcomes(observed)) - cells
    if not counts.all():
        observed, data = _without_blank_columns(structure, observed, data, counts, notes)
    original = structure
    if isinstance(data, Moments) and not data._has_means:
        if structure.has_offsets:
            notes.append("a covariance matrix holds no means, so the model's offsets are left out")
            structure = structure.with_offsets(dict.fromkeys(structure.nodes))
    elif mean == "free":
        if measured.max() == 1:
            raise DataError('with one value for each variable, free means leave nothing to fit; pass mean="model"')
        names = dict.fromkeys(name for name, _ in observed if name not in without_intercept)
        structure = structure.with_intercepts(names, suffix, structure.constants)
    if structure is not original and structure.derived:
        structure = _without_stale_definitions(structure, original)
    # As in lavaan, intercepts that merely centre complete rows do not count as parameters.
    is_centred = mean == "free" and experiment.n is None and not missing and structure.has_offsets
    centring = copies * len(structure.outcomes(observed)) if is_centred else 0
    return PreparedExperiment(
        with_input_placeholders(structure, observed, data),
        observed,
        data,
        SampleCounts(n, cells, missing, empty_rows, centring),
    )


def _without_blank_columns(
    structure: Structure, observed: list[Coordinate], data: Observations, counts: np.ndarray, notes: list[str]
) -> tuple[list[Coordinate], Observations]:
    """The observed coordinates and the data without the columns that have no values, which count as hidden."""
    kept = [c for c, count in zip(observed, counts) if count]
    if not isinstance(data, Moments):
        return kept, data[:, counts > 0]
    blank = [structure.label(c) for c, count in zip(observed, counts) if not count]
    what = "columns {} have no values, so they count" if blank[1:] else "column {} has no values, so it counts"
    notes.append(what.format(listing(map(repr, blank))) + " as hidden")
    return kept, data._subset(structure.real_coordinates(kept))


def _without_stale_definitions(structure: Structure, original: Structure) -> Structure:
    """The network without the defined quantities that use a parameter which only the `original` has."""
    gone = original.params.keys() - structure.params.keys()
    derived = {name: expr for name, expr in structure.derived.items() if gone.isdisjoint(p.name for p in expr.params)}
    return structure if len(derived) == len(structure.derived) else replace(structure, derived=derived)


def with_outcomes(structure: Structure, data: Moments) -> Moments:
    """The moments of the rows that have an outcome. It refuses moments in which such a row lacks an input."""
    inputs = is_input(structure, data._columns)
    kept = np.flatnonzero(data._masks[:, ~inputs].any(axis=1))
    lacking = (~data._masks[kept] & inputs).any(axis=0)
    if lacking.any():
        name = data._columns[lacking.argmax()][0]
        raise DataError(f"the input {name!r} is missing in some of the rows behind these moments")
    if len(kept) == len(data._counts):
        return data
    return replace(
        data,
        _masks=data._masks[kept],
        _counts=data._counts[kept],
        _means=data._means[kept],
        _scatters={i: data._scatters[g] for i, g in enumerate(kept.tolist()) if g in data._scatters},
        _roots={i: data._roots[g] for i, g in enumerate(kept.tolist()) if g in data._roots},
        _empty_rows=data._empty_rows + data.n - int(data._counts[kept].sum()),
    )


def input_covariance(structure: Structure, data: Moments, inputs: list[Coordinate]) -> np.ndarray:
    """The sample covariance of these coordinates of the inputs; Hermitian if the network is complex."""
    place = {column: j for j, column in enumerate(data._columns)}
    columns = [place[c] for c in structure.real_coordinates(inputs)]
    covariance = data._overall[1][np.ix_(columns, columns)]
    return hermitian_covariance(covariance) if structure.complex else covariance


def hermitian_covariance(covariance: np.ndarray) -> np.ndarray:
    """The covariance of a complex vector, from that of its real parts followed by its imaginary parts."""
    (xx, xy), (yx, yy) = (np.hsplit(half, 2) for half in np.vsplit(covariance, 2))
    return xx + yy + 1j * (yx - xy)


def independent_inputs(structure: Structure, data: Moments, inputs: list[Coordinate]) -> list[Coordinate]:
    """These coordinates of the inputs, without those that are linear functions of a constant and the earlier ones."""
    return [inputs[i] for i in independent_rows(input_covariance(structure, data, inputs), COLLINEAR)] if inputs else []


def _real_variables(structure: Structure) -> int:
    return sum(node.dim for node in structure.nodes.values()) * (2 if structure.complex else 1)


def _may_be_series(structure: Structure, observed: Sequence[Coordinate]) -> bool:
    """Whether many variables share fewer parameters, so that this may be a time series."""
    return len(observed) >= _SHORTEST_SERIES and len(observed) > structure.coordinates.size


def keeps_rows(structure: Structure, observed: list[Coordinate], data: DataTable, wants_expected: bool) -> bool:
    """Whether the data should stay as rows, for the filter or the sparse route.

    The dense route's work grows with the cube of the network's size, but not with the rows. That of the other routes
    grows in proportion to both. `wants_expected` says that the user asked for the expected information.
    """
    size = _real_variables(structure)
    if size < SPARSE_FROM and (wants_expected or not _may_be_series(structure, observed)):
        return False
    rows = len(as_rows(structure, data, observed[:1]))
    if size >= DENSE_FIT_VARIABLES:
        return rows < size or 8 * size**2 > DENSE_BYTES  # a float has 8 bytes
    if _VARIABLES_PER_ROW * rows < len(observed):
        return True
    # The dense route pays again for each pattern of gaps. With more rows than that, it has a chi-square test to give.
    is_panel = rows <= len(observed) and _may_be_series(structure, observed) and not wants_expected
    return is_panel and bool(np.isnan(Columns().rows(structure, data, observed)).any())


def compile_model(
    prepared: list[PreparedExperiment], centre: bool = True, backend: Numeric | None = None
) -> CompiledModel:
    """Choose the route and set up the model.

    Data that were kept as rows take the filter or the sparse route. If that fails and the network is small enough, they
    are reduced to moments in place, and take the dense route.
    """
    structures = [each.structure for each in prepared]
    observed = [each.observed for each in prepared]
    if any(not isinstance(each.data, Moments) for each in prepared):
        too_large_for_dense = max(map(_real_variables, structures)) >= DENSE_FIT_VARIABLES
        size = sum(s.coordinates.size for s in structures)
        if too_large_for_dense and size > SPARSE_PARAMETERS:
            raise LimitError(
                f"a network this large can be fitted with up to {SPARSE_PARAMETERS:,} parameters, not {size:,}; "
                'tie them across nodes, and pass mean="model" so that no node gets an intercept of its own'
            )
        try:
            route_data = [_route_data(each, too_large_for_dense) for each in prepared]
            if any(item is not None for item in route_data):
                model = CompiledModel(structures, observed, route_data, centre)
                if (
                    too_large_for_dense
                    or not model.route.may_fail_at_start
                    or _can_start(Likelihood(model, [each.data for each in prepared]))
                ):
                    return model
        except LimitError:
            if too_large_for_dense:
                raise
        for each in prepared:
            _reduce_to_moments(each)
    return CompiledModel(structures, observed, None, centre, backend)


def _route_data(prepared: PreparedExperiment, too_large_for_dense: bool) -> Stages | np.ndarray | None:
    """The experiment's stages for the filter, or its rows for the sparse route. For None, its data become moments."""
    structure, rows = prepared.structure, prepared.data
    if isinstance(rows, Moments):
        return None
    is_large = _real_variables(structure) >= SPARSE_FROM
    if too_large_for_dense:
        tries_filter = structure.coordinates.size <= FILTER_PARAMETERS
    else:
        tries_filter = _may_be_series(structure, prepared.observed)
    if tries_filter:
        columns = structure.real_coordinates(prepared.observed)
        layout = layout_of(structure.real, columns)
        if stages := network_stages(layout, layout.positions(columns), rows):
            return stages
    is_few = _VARIABLES_PER_ROW * len(rows) < len(prepared.observed) and structure.coordinates.size <= _SPARSE_BY_CHOICE
    if too_large_for_dense or (is_large and is_few):
        return rows
    _reduce_to_moments(prepared)
    return None


def _reduce_to_moments(prepared: PreparedExperiment) -> None:
    if not isinstance(prepared.data, Moments):
        prepared.data = from_rows(prepared.structure.real_coordinates(prepared.observed), prepared.data)


def _can_start(likelihood: Likelihood) -> bool:
    """Whether this route finds a density at the first start values."""
    starts = StartValues(likelihood)
    return starts.with_density(starts.first_values({})) is not None


def why_singular(data: Moments, labels: list[str]) -> str:
    """Why the sample covariance is singular, in words, or an empty string if it is not."""
    K = data._overall[1]
    if well_conditioned(K, COLLINEAR):
        return ""
    if data.n <= len(K):
        rows = "is only one row" if data.n == 1 else f"are only {data.n} rows"
        return f"there {rows} for the {len(K)} variables {listing(labels)}"
    if constant := [label for label, variance in zip(labels, K.diagonal()) if variance <= 0]:
        return f"column {listing(map(repr, constant))} is constant"
    kept = independent_rows(K, COLLINEAR)
    dependent = sorted(set(range(len(K))) - set(kept))
    if not dependent:
        return ""
    correlation = K / np.sqrt(np.outer(K.diagonal(), K.diagonal()))
    weights = np.linalg.solve(correlation[np.ix_(kept, kept)], correlation[kept, dependent[0]])
    others = listing(repr(labels[i]) for i, weight in zip(kept, weights) if abs(weight) > _NEGLIGIBLE_WEIGHT)
    return f"column {labels[dependent[0]]!r} is a linear function of {others}"
