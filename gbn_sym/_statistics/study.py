"""Many fits of one model: Monte-Carlo studies of the bound, and the bootstrap."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._chart.chart import linearise
from .._data.columns import as_rows, real_rows
from .._data.experiment import Experiment
from .._data.moments import Moments, from_rows
from .._data.sources import is_table
from .._errors import DataError, ModelError, count
from .._estimation.ascent import Ascent
from .._estimation.fit import Fit
from .._inference.numeric_law import NumericLaw
from .._likelihood.compiled import Compiled
from .._likelihood.dense_part import DensePart, Implied
from .._likelihood.likelihood import Likelihood
from .._likelihood.slepian_bangs import fisher, observed_of
from .._model.coordinates import Coordinates
from .._model.seed import random_generator
from .._parallel import one_blas_thread, run_all
from .._text import Summarised, number, table

_BATCH = 25  # fits in one job


@dataclass(frozen=True, repr=False, eq=False)
class Study(Summarised):
    """`estimates` has a row for each fit that converged and a column for each of `names`."""

    names: list[str]
    estimates: np.ndarray
    failures: int
    n: int
    centre: np.ndarray  # the true values, or for a bootstrap the original estimates
    bound: np.ndarray  # Cramér-Rao standard errors at the centre

    @property
    def scatter(self) -> np.ndarray:
        """The standard deviation of the estimates."""
        return self.estimates.std(axis=0, ddof=1) if len(self.estimates) > 1 else np.full(len(self.names), np.nan)

    @property
    def bias(self) -> np.ndarray:
        return self.estimates.mean(axis=0) - self.centre if len(self.estimates) else self.scatter

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Percentile intervals."""
        if not 0 < level < 1 or not len(self.estimates):
            raise ModelError("intervals need a level between 0 and 1 and at least one fit that converged")
        low, high = np.quantile(self.estimates, [(1 - level) / 2, (1 + level) / 2], axis=0).tolist()
        return dict(zip(self.names, zip(low, high)))

    def to_frame(self) -> Any:
        import pandas as pd

        columns = {"centre": self.centre, "bias": self.bias, "scatter": self.scatter, "bound": self.bound}
        return pd.DataFrame(columns, index=pd.Index(self.names, name="name"))

    def summary(self) -> str:
        columns = zip(self.names, self.centre, self.bias, self.scatter, self.bound)
        rows = [(name, *(number(x, 5) for x in rest)) for name, *rest in columns]
        head = f"{len(self.estimates)} fits of {self.n:,} rows each; {self.failures} more did not converge"
        return head + "\n" + table(("parameter", "centre", "bias", "scatter", "bound"), rows)


def monte_carlo(
    experiment: Experiment,
    values: Mapping[Any, Any] | None,
    n: int,
    trials: int,
    seed: Any,
    executor: Executor | None,
    progress: bool,
) -> Study:
    n, law = count("n", n), NumericLaw(*experiment.net._structure.bind(values))
    bound = fisher([experiment], values, None)
    if bound.nullity:
        raise ModelError(f"there is no bound to validate: the observations do not determine {bound.unidentified}")
    model = Compiled([law._structure], [observed_of(experiment)])
    user = model.coordinates.pack(law._values)
    theta, (part,) = model.from_user(user), model.parts
    assert isinstance(part, DensePart)
    point = Implied(part, theta)
    draw = partial(_simulated, part.columns, point.mean, np.linalg.cholesky(point.K), n)
    unit = np.sqrt(bound._variances)
    estimates = _refit_all(model, theta, unit, draw, trials, seed, executor, "Monte Carlo" * progress)
    return Study(bound.names, estimates, trials - len(estimates), n, user, unit / math.sqrt(n))


def bootstrap(fit: Fit, data: Any, trials: int, seed: Any, executor: Executor | None, progress: bool) -> Study:
    model = fit._model
    if not is_table(data) or not model.is_dense:
        raise DataError("the bootstrap resamples rows, so it needs many independent rows in memory")
    if not fit.converged or fit.fisher.nullity:
        raise ModelError("the bootstrap needs a fit that converged and determines every parameter: " + fit.notes[-1])
    (part,) = model.parts
    rows = real_rows(as_rows(part.structure, data, part.observed))
    draw = partial(_resampled, part.columns, rows[~np.isnan(rows).all(axis=1)])
    theta, unit = model.from_user(fit._theta), 1 / fit.fisher._scale
    estimates = _refit_all(model, theta, unit, draw, trials, seed, executor, "Bootstrap" * progress)
    defined = [[_value(expr, model.coordinates, x) for expr in part.structure.derived.values()] for x in estimates]
    estimates = np.hstack([estimates, np.reshape(defined, (len(estimates), len(part.structure.derived)))])
    centre, errors = np.array(list(fit._rows.values())).T
    return Study(list(fit._rows), estimates, trials - len(estimates), fit.n, centre, errors)


def _value(expr: Any, coordinates: Coordinates, theta: np.ndarray) -> float:
    return linearise(expr, coordinates, theta)[0].item()


def _simulated(columns: list[Any], mean: np.ndarray, root: np.ndarray, n: int, rng: np.random.Generator) -> Moments:
    """The moments of n Gaussian rows, drawn directly by Bartlett's decomposition of the Wishart law."""
    p = len(mean)
    if n <= p:
        return from_rows(columns, mean + rng.standard_normal((n, p)) @ root.T)
    half = root @ (np.tril(rng.standard_normal((p, p)), -1) + np.diag(np.sqrt(rng.chisquare(n - 1 - np.arange(p)))))
    centre = mean + root @ rng.standard_normal(p) / math.sqrt(n)
    return Moments(columns, np.ones((1, p), dtype=bool), np.array([float(n)]), centre[None], {0: half @ half.T})


def _resampled(columns: list[Any], rows: np.ndarray, rng: np.random.Generator) -> Moments:
    return from_rows(columns, rows[rng.integers(len(rows), size=len(rows))])


def _refit_all(
    model: Compiled,
    theta: np.ndarray,
    unit: np.ndarray,
    draw: Callable[[np.random.Generator], Moments],
    trials: int,
    seed: Any,
    executor: Executor | None,
    title: str,
) -> np.ndarray:
    """Each trial has its own stream of random numbers, so the results do not depend on where it runs."""
    rngs = random_generator(seed).spawn(count("trials", trials, 2))
    job = partial(_refit, model, model.cone.enter(theta, unit), unit, draw)
    batches = run_all(job, [rngs[k : k + _BATCH] for k in range(0, trials, _BATCH)], executor, title)
    found = [estimate for batch in batches for estimate in batch]
    return np.reshape(found, (len(found), len(theta)))


def _refit(
    model: Compiled, theta: np.ndarray, unit: np.ndarray, draw: Callable[..., Moments], rngs: list[np.random.Generator]
) -> list[np.ndarray]:
    estimates = []
    with one_blas_thread():
        for rng in rngs:
            likelihood = Likelihood(model, [draw(rng)])
            state = likelihood.at(theta)
            outcome = state and Ascent(likelihood, unit, 400).run(state)
            if outcome and not outcome.status:
                estimates.append(model.to_user(outcome.state.theta)[0])
    return estimates
