"""Monte Carlo studies of the Cramér-Rao bound, and the nonparametric bootstrap of Efron (1979).

Both draw the sufficient statistics of many data sets, and fit each by Fisher scoring from the true or the estimated
values. There are no restarts, since that start is already near the maximum.

References:
    Bartlett, M. S. (1933). On the theory of statistical regression. Proceedings of the Royal Society of Edinburgh
        53, 260-283.
    Efron, B. (1979). Bootstrap methods: another look at the jackknife. Annals of Statistics 7, 1-26.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from gbn_sym._core.data.columns import as_rows, real_rows
from gbn_sym._core.data.experiment import Data, Experiment, is_table
from gbn_sym._core.data.inputs import input_rows, with_known_inputs
from gbn_sym._core.data.moments import Moments, from_rows
from gbn_sym._core.errors import DataError, ModelError, count
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.param import Coordinates, ParamValues
from gbn_sym._core.model.structure import Coordinate
from gbn_sym._core.utilities.labelled import DataTable
from gbn_sym._core.utilities.parallel import Seed, one_blas_thread, random_generator, run_all
from gbn_sym._core.utilities.progress import hidden, stage

from ..fisher.slepian_bangs import complete_rows, fisher
from ..fit.optimiser.scoring import FisherScoring
from ..fit.results.fit_record import FitRecord
from ..fit.results.gauge_proof import ProofT
from ..likelihood.conditional import ConditionalLikelihood
from ..likelihood.dense import DenseLikelihood, ImpliedMoments
from ..likelihood.likelihood import CompiledModel, Likelihood, observed_of, with_input_placeholders
from ..parametrisation.entry_map import linearise
from ..queries.numeric_law import NumericLaw
from .study import Study

_FITS_PER_JOB = 25  # enough to outweigh the cost of sending the model to another process


def monte_carlo(
    experiment: Experiment,
    values: ParamValues | None,
    n: int,
    trials: int,
    seed: Seed,
    executor: Executor | None,
    progress: bool,
    inputs: DataTable | None = None,
) -> Study:
    """Fit data sets of n rows that are simulated at these values. `gs.monte_carlo` describes the arguments."""
    n = count("n", n)
    law = NumericLaw(*experiment.net._structure.bind(values))
    structure = law._structure
    regressors = input_rows(structure, inputs, n)
    bound = fisher([experiment], values, inputs=inputs)
    if bound.nullity:
        raise ModelError(f"there is no bound to validate: the observations do not determine {bound.unidentified}")
    seen = observed_of(experiment)
    model = CompiledModel(
        [with_input_placeholders(structure, seen, complete_rows(structure, seen, regressors))], [seen]
    )
    user = model.coordinates.pack(law._values)
    theta = model.from_user(user)
    (part,) = model.experiments
    assert isinstance(part, DenseLikelihood)
    draw: Callable[[np.random.Generator], Moments]
    if isinstance(part, ConditionalLikelihood):
        means = real_rows(law._at_rows(regressors)._means(seen).T.astype(regressors.dtype))
        root = np.zeros((len(part.columns), part.outcomes.sum()))
        root[part.outcomes] = np.linalg.cholesky(ImpliedMoments(part.residual_likelihood, theta).K)
        draw = partial(_simulated_with_row_means, part.columns, means, root)
    else:
        point = ImpliedMoments(part, theta)
        draw = partial(_simulated_moments, part.columns, point.mean, np.linalg.cholesky(point.K), n)
    unit = np.sqrt(bound._variances)
    with hidden(not progress), stage("Monte Carlo"):
        estimates = _refit_all(model, theta, unit, draw, trials, seed, executor)
    return Study(bound.names, estimates, trials - len(estimates), n, user, unit / math.sqrt(n))


def bootstrap(
    fit: FitRecord[ProofT], data: Data | None, trials: int, seed: Seed, executor: Executor | None, progress: bool
) -> Study:
    """Fit data sets whose rows are drawn with replacement from the data. `gs.bootstrap` describes the arguments."""
    model = fit._model
    if not is_table(data) or not model.route.has_covariance:
        raise DataError("the bootstrap resamples rows, so it needs many independent rows in memory")
    if not fit.converged or fit.fisher.nullity:
        raise ModelError("the bootstrap needs a fit that converged and determines every parameter: " + fit._notes[-1])
    (part,) = model.experiments
    rows = real_rows(with_known_inputs(part.structure, part.observed, as_rows(part.structure, data, part.observed)))
    draw = partial(_resampled_moments, part.columns, rows[~np.isnan(rows).all(axis=1)])
    theta = model.from_user(fit._theta)
    unit = 1 / fit.fisher._scale
    with hidden(not progress), stage("bootstrap"):
        estimates = _refit_all(model, theta, unit, draw, trials, seed, executor)
    defined = [[_value(expr, model.coordinates, x) for expr in part.structure.derived.values()] for x in estimates]
    estimates = np.hstack([estimates, np.reshape(defined, (len(estimates), len(part.structure.derived)))])
    centre, errors = np.array(list(fit._estimates.values())).T
    return Study(list(fit._estimates), estimates, trials - len(estimates), fit.n, centre, errors)


def _value(expr: Expr, coordinates: Coordinates, theta: np.ndarray) -> float:
    """Return the value of a defined quantity at θ."""
    return linearise(expr, coordinates, theta)[0].item()


def _simulated_moments(
    columns: list[Coordinate], mean: np.ndarray, root: np.ndarray, n: int, rng: np.random.Generator
) -> Moments:
    """Draw the mean and the scatter matrix of n Gaussian rows whose covariance is root @ root.T.

    The scatter comes from the decomposition of the Wishart law by Bartlett (1933), so the cost does not grow with n.
    """
    p = len(mean)
    if n <= p:
        return from_rows(columns, mean + rng.standard_normal((n, p)) @ root.T)
    scatter_root = root @ (
        np.tril(rng.standard_normal((p, p)), -1) + np.diag(np.sqrt(rng.chisquare(n - 1 - np.arange(p))))
    )
    centre = mean + root @ rng.standard_normal(p) / math.sqrt(n)
    return Moments(
        columns, np.ones((1, p), dtype=bool), np.array([float(n)]), centre[None], {0: scatter_root @ scatter_root.T}
    )


def _simulated_with_row_means(
    columns: list[Coordinate], means: np.ndarray, root: np.ndarray, rng: np.random.Generator
) -> Moments:
    """Draw the moments of Gaussian rows that each have their own mean, as they do in a network with inputs."""
    return from_rows(columns, means + rng.standard_normal((len(means), root.shape[1])) @ root.T)


def _resampled_moments(columns: list[Coordinate], rows: np.ndarray, rng: np.random.Generator) -> Moments:
    """Return the moments of as many rows drawn with replacement."""
    return from_rows(columns, rows[rng.integers(len(rows), size=len(rows))])


def _refit_all(
    model: CompiledModel,
    theta: np.ndarray,
    unit: np.ndarray,
    draw: Callable[[np.random.Generator], Moments],
    trials: int,
    seed: Seed,
    executor: Executor | None,
) -> np.ndarray:
    """Run the trials, and return a row of estimates for each fit that converged.

    Each trial has its own stream of random numbers, so the results do not depend on where it runs.
    """
    rngs = random_generator(seed).spawn(count("trials", trials, 2))
    job = partial(_refit, model, model.admissible_set.interior_point(theta, unit), unit, draw)
    batches = run_all(job, [rngs[k : k + _FITS_PER_JOB] for k in range(0, trials, _FITS_PER_JOB)], executor, "batch")
    estimates = [estimate for batch in batches for estimate in batch]
    return np.reshape(estimates, (len(estimates), len(theta)))


def _refit(
    model: CompiledModel,
    theta: np.ndarray,
    unit: np.ndarray,
    draw: Callable[[np.random.Generator], Moments],
    rngs: list[np.random.Generator],
) -> list[np.ndarray]:
    """Run one job: draw and fit a data set for each generator, and keep the estimates of those that converge."""
    estimates = []
    with one_blas_thread(), hidden():
        for rng in rngs:
            likelihood = Likelihood(model, [draw(rng)])
            state = likelihood.at(theta)
            if state is None:
                continue
            outcome = FisherScoring(likelihood, unit).run(state)
            if outcome.converged:
                estimates.append(model.to_user(outcome.point.theta)[0])
    return estimates
