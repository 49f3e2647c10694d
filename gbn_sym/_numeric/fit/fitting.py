"""Maximum-likelihood fitting: from experiments and their data to a `FitRecord`."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.data.cases import Cases
from gbn_sym._core.data.columns import real_rows
from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.data.history import History
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import DataError, ModelError, choose, count, listing, suggest
from gbn_sym._core.expressions.param import ParamValues, by_name
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.labelled import as_mapping
from gbn_sym._core.utilities.parallel import Seed, one_blas_thread, random_generator

from ..kalman.series_stages import SeriesStages
from ..likelihood.likelihood import CompiledModel, Likelihood, observed_of
from ..likelihood.literal import require_traceable
from ..likelihood.penalty import LawAt, Penalty
from ..likelihood.series import SeriesLikelihood
from ..parametrisation.values import NUMERIC, shaped_values
from ..queries.numeric_law import NumericLaw
from .degeneracy import has_density, is_collapsing, refuse_singular
from .optimiser.multistart import Multistart
from .optimiser.restart_policy import is_nearly_singular
from .optimiser.scoring import LocalFit, grouped_by_loglik
from .prepared import PreparedExperiment, SampleCounts, compile_model, keeps_rows, prepare, with_one_row_less
from .results.build_record import build_record
from .results.fit_record import FitRecord
from .results.gauge_proof import ProofT, Prover
from .twins.convention import Conventions

# Below these sizes BLAS runs on one thread, since the thread pools of NumPy and SciPy would only contend.
_MANY_PARAMETERS, _MANY_VARIABLES = 1500, 1000
# A series of so many steps is first fitted on its first rows, which costs no more than two passes over all of it.
_PILOT_FROM, _PILOT_ROWS = 300_000, 30_000


@dataclass
class Options:
    """The arguments of `gs.fit` that steer the search and the errors."""

    information: str | None
    method: str = "auto"
    start: ParamValues | None = None
    starts: int = 1
    seed: Seed = 0
    max_iterations: int | None = None
    executor: Executor | None = None
    likelihood: str = "normal"
    penalty: Callable[..., float] | None = None
    meanstructure: bool = False
    is_mlm: bool = False

    def __post_init__(self) -> None:
        if self.information is not None:
            choose("information", self.information, ("expected", "observed"))
        choose("likelihood", self.likelihood, ("normal", "wishart"))
        choose("method", self.method, ("auto", "em"))
        if self.is_mlm and self.information == "observed":
            raise ModelError('robust="mlm" (--mlm) uses the expected information; robust=True uses the observed one')
        self.starts = count("starts", self.starts)
        if self.max_iterations is not None:
            self.max_iterations = count("max_iterations", self.max_iterations, 0)


@progress.stage("fitting")
def fit(
    experiments: Sequence[Experiment],
    prover: Prover[ProofT],
    mean: str | None,
    backend: Numeric | None,
    options: Options,
    cases: Sequence[Cases] | None = None,
) -> FitRecord[ProofT]:
    """Fit networks to their data. With each experiment's single rows as `cases`, the errors and the test are robust.

    `prover` is called only if the model turns out not to be identifiable, so that this package need not import SymPy.
    """
    _require_compatible(experiments, backend, options, is_robust=bool(cases))
    is_em, is_wishart = options.method == "em", options.likelihood == "wishart"
    notes: list[str] = []
    with ExitStack() as one_thread:
        one_thread.enter_context(one_blas_thread())
        rows = partial(keeps_rows, wants_expected=options.information == "expected")
        needs_moments = is_em or is_wishart or backend is not None
        prepared = prepare(experiments, mean, notes, None if needs_moments else rows, options.meanstructure)
        prepared = list(map(with_one_row_less, prepared)) if is_wishart else prepared
        model = compile_model(prepared, centre=not is_em, backend=backend)
        variables = max(len(p.observed) for p in prepared)
        is_large = model.coordinates.size >= _MANY_PARAMETERS or variables >= _MANY_VARIABLES
        if is_large and not model.route.is_sequential:
            one_thread.close()
        penalty = _penalty(options, partial(_law_at, model), model)
        likelihood = Likelihood(model, [p.data for p in prepared], penalty)
        search, maxima = _search(likelihood, prepared, options, notes)
        needs_hessian = (cases and not options.is_mlm) or penalty
        information = options.information or ("observed" if needs_hessian else "expected")
        samples = [p.sample for p in prepared]
        return build_record(search, maxima, samples, information, notes, prover, cases, options.is_mlm)


def _require_compatible(
    experiments: Sequence[Experiment], backend: Numeric | None, options: Options, is_robust: bool
) -> None:
    is_em = options.method == "em"
    if is_robust and (options.likelihood == "wishart" or backend is not None):
        raise ModelError('robust and clustered errors go with neither likelihood="wishart" nor backend=')
    if options.penalty is not None and (is_em or is_robust or backend is not None):
        raise ModelError('a penalty goes with none of method="em", robust=, cluster= and backend=')
    if is_em and any(experiment.net._structure.annotations.bounds for experiment in experiments):
        raise ModelError('method="em" cannot keep to the bounds that the model has; use the default method')
    if backend is not None:
        if is_em:
            raise ModelError('method="em" cannot go with backend=, since its steps are not derivatives; leave one out')
        for experiment in experiments:
            require_traceable(experiment.net._structure, observed_of(experiment))


def _search(
    likelihood: Likelihood, prepared: Sequence[PreparedExperiment], options: Options, notes: list[str]
) -> tuple[Multistart, list[LocalFit]]:
    """Find the maxima, or raise an error that blames a singular sample covariance where that is why there is none."""
    model = likelihood.model
    singular = [(reason, p.data) for p in prepared if isinstance(p.data, Moments) and (reason := p.why_singular)]
    reason = singular[0][0] if singular else ""
    # With too few rows, a model whose parameters are tied may still have a maximum. With a constant or collinear
    # column it nearly never has one, so restarts would be wasted.
    has_bad_column = any(data.n > len(data._columns) for _, data in singular)
    search = Multistart(likelihood, options.method, options.max_iterations, may_restart=not has_bad_column)
    given, unit = start_values(model, options.start), search.starts.unit
    maxima = _maxima(search, given, options)
    if not maxima:
        if has_bad_column and has_density(likelihood, unit):
            raise DataError(f"the likelihood has no maximum, because {reason}")
        refuse_singular(model, search.starts.first_values(given))
    has_failed = not maxima[0].converged and options.max_iterations is None
    if reason and has_failed and (has_bad_column or is_collapsing(maxima[0].point, model, unit)):
        raise DataError(f"the likelihood has no maximum, because {reason}")
    if reason and not likelihood.penalty:
        notes.append(f"the sample covariance is singular, so there is no chi-square test: {reason}")
    return search, maxima


def _maxima(search: Multistart, given: Mapping[str, np.ndarray], options: Options) -> list[LocalFit]:
    """The best fit and the other maxima, in their conventional forms. There is none if no start has a density."""
    spawn = random_generator(options.seed).spawn
    automatic = search.automatic(given, spawn(1)[0])
    requested = search.requested(spawn(options.starts - 1), options.executor) if options.starts > 1 else []
    ranked = search.ranked(automatic + requested) if automatic or requested else []
    if not search.max_iterations:
        return ranked
    conventions = Conventions(search.likelihood, given, search.starts)
    # The starts that the user asked for show twins in `optima`, so of those only each maximum's first gets its signs.
    signed = {id(fit) for fit in automatic + [group[0] for group in grouped_by_loglik(ranked)]}
    ranked = [conventions.with_positive_factors(fit) if id(fit) in signed else fit for fit in ranked]
    return list(map(conventions.invertible, ranked))


def _penalty(options: Options, law_at: LawAt, model: CompiledModel) -> Penalty | None:
    return None if options.penalty is None else Penalty(options.penalty, law_at, model)


def _law_at(model: CompiledModel, matrices: Mapping[str, np.ndarray]) -> NumericLaw:
    """The first experiment's, whose `params` are those of all."""
    return NumericLaw(model.experiments[0].structure, shaped_values(model.coordinates.params, matrices))


@progress.stage("fitting")
def fit_series(
    recurrence: Recurrence, history: History, prover: Prover[ProofT], options: Options, law_at: LawAt
) -> FitRecord[ProofT]:
    """Fit a `gs.Series` by the Kalman filter. `law_at` makes the law that a penalty takes."""
    present = ~np.isnan(history.observed)
    steps = int(present.any(axis=1).sum())
    cells = int(present.sum())
    with one_blas_thread():
        model = _series_model(recurrence, history)
        experiment = cast(SeriesLikelihood, model.experiments[0])
        likelihood = Likelihood(model, [real_rows(history.observed)], _penalty(options, law_at, model))
        search = Multistart(likelihood, "auto", options.max_iterations, may_restart=True)
        values = start_values(model, options.start)
        if steps >= _PILOT_FROM and options.max_iterations is None and not values:
            search.pilot = _pilot_estimate(recurrence, history.head(_PILOT_ROWS))
        maxima = _maxima(search, values, options)
        if not maxima:
            experiment.required(search.starts.first_values(values))  # which says why
            refuse_singular(model, search.starts.first_values(values))
        if not maxima[0].converged and options.max_iterations is None and (flat := _constant(history)):
            raise DataError(f"the likelihood has no maximum, because column {listing(flat)} is constant")
        sample = SampleCounts(steps, cells, present.size - cells, 0, 0)
        notes = list(history.notes)
        return build_record(search, maxima, [sample], options.information or "observed", notes, prover)


def _series_model(recurrence: Recurrence, history: History) -> CompiledModel:
    series = SeriesStages(recurrence, history)
    return CompiledModel([series.typical], [history.columns], [series])


@progress.stage("the first rows")
def _pilot_estimate(recurrence: Recurrence, head: History) -> np.ndarray | None:
    """The estimate from the first rows of a very long series, if they determine it. It saves passes over the rest."""
    if np.isnan(head.observed).all(axis=0).any():
        return None
    likelihood = Likelihood(_series_model(recurrence, head), [real_rows(head.observed)])
    search = Multistart(likelihood, "auto", None, may_restart=False)
    fit = search.fit_from(search.starts.first({}))
    if fit is None or not fit.converged or fit.boundary or is_nearly_singular(fit.point, search.starts.unit):
        return None
    return fit.point.theta


def _constant(history: History) -> list[str]:
    """The quoted names of the columns that have only one value."""
    columns = (column[~np.isnan(column)] for column in history.observed.T)
    flat = [name for (name, _), values in zip(history.columns, columns) if len(set(values.tolist())) == 1]
    return list(map(repr, dict.fromkeys(flat)))


def start_values(model: CompiledModel, start: ParamValues | None) -> dict[str, np.ndarray]:
    """The user's start values: those in `start`, and those that parameters were declared with."""
    params = model.coordinates.params
    values = {name: param.carried.data for name, param in params.items() if param.carried is not None}
    start = as_mapping(start)
    if start is not None and not isinstance(start, Mapping):
        raise ModelError(f"start must be a dict of values by parameter, not {type(start).__name__}")
    for name, value in by_name(start).items():
        if name in params:
            values[name] = NUMERIC.parameter(params[name], value)
        elif not any(_may_be_left_over(name, each.structure) for each in model.experiments):
            raise ModelError(f"start names the unknown parameter {name!r}{suggest(name, params)}")
    return values


def _may_be_left_over(name: object, structure: Structure) -> bool:
    """Whether another fit of this network could have reported the name."""
    intercept = re.fullmatch(r"(.+)~1(@.+)?", str(name), re.S)
    return name in structure.derived or name in structure.retired or bool(intercept and intercept[1] in structure.nodes)
