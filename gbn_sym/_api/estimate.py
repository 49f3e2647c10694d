"""Fits, bounds and studies."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

from .._data.experiment import Experiment
from .._data.moments import Moments
from .._data.sources import moments_of
from .._errors import listing
from .._estimation import fitting
from .._estimation.fit import Fit
from .._likelihood import slepian_bangs as information_at
from .._likelihood.fisher import Fisher
from .._model.structure import Nodes
from .._parallel import one_blas_thread
from .files import opened
from .network import Network, experiments_of, network

if TYPE_CHECKING:
    from .._statistics.independence_tests import IndependenceTests
    from .._statistics.study import Study

_GAUGE_SECONDS = 10.0


def fit(
    net: Network | Sequence[Experiment],
    data: Any = None,
    n: int | None = None,
    *,
    observed: Nodes | None = None,
    mean: str | None = None,
    information: str = "expected",
    method: str = "auto",
    start: Mapping[Any, Any] | None = None,
    starts: int = 1,
    seed: Any = 0,
    max_iterations: int | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Maximum likelihood for a network and its data, or for a list of `gs.Experiment`.

    `data` is {node: (n, dim) array}, a DataFrame (pandas or Dask), a file, chunks of rows, `gs.moments`, or with
    `n` a covariance matrix. NaN is a missing cell. `mean="free"` gives each observed node an intercept;
    `mean="model"`, the default if the model declares offsets, uses those. `method="em"` uses EM.
    `starts` above 1 adds random starts, and `Fit.optima` lists the distinct optima.
    """
    experiments = [opened(experiment) for experiment in experiments_of(net, data=data, observed=observed, n=n)]
    result = fitting.fit(experiments, mean, information, method, start, starts, seed, max_iterations, executor)
    if result._rank < len(result.fisher.names):
        _name_the_gauge(result)
    return result


def _name_the_gauge(result: Fit) -> None:
    from .._proving.identifiability import prove
    from .._proving.setting import Setting

    parts, patterns = result._model.parts, []
    for part, data in zip(parts, result._likelihood.data):
        masks = data._masks[:, : len(part.observed)] if isinstance(data, Moments) else None
        if masks is None or (masks.T.astype(float) @ masks).all():
            patterns.append([part.observed])
        else:
            patterns.append([[c for c, present in zip(part.observed, mask) if present] for mask in masks])
    if sum(part.layout.size for part in parts) > 5000:
        return
    proof = result.identifiability = prove(Setting([p.structure for p in parts], patterns, None), None, _GAUGE_SECONDS)
    if proof.verdict == "not identifiable":
        moved = listing(label for label, verdict in proof.parameters.items() if verdict == "not identifiable")
        repair = f"; to repair it, fix {listing(proof.repair)}" if proof.repair else ""
        result.notes.append(f"the model is proved not identifiable{moved and ': a gauge moves ' + moved}{repair}")


def fisher(
    net: Network | Sequence[Experiment],
    params: Mapping[Any, Any] | None = None,
    observed: Nodes | None = None,
    *,
    wrt: Any = None,
) -> Fisher:
    """The Slepian-Bangs information of one observation. `wrt` names the unknown parameters; others count as known."""
    experiments = experiments_of(net, observed=observed)
    with one_blas_thread(all(len(experiment.net._nodes) < 1000 for experiment in experiments)):
        return information_at.fisher(experiments, params, wrt)


def moments(net: Network, data: Any, n: int | None = None, *, observed: Nodes | None = None) -> Moments:
    """The sufficient statistics of any data that `fit` takes. They add with `+`, and `fit` takes them too."""
    experiment = opened(Experiment(network(net), data, observed, n))
    return moments_of(net._structure, observed, experiment.data, n)


def monte_carlo(
    net: Network,
    params: Mapping[Any, Any] | None = None,
    *,
    n: int,
    trials: int = 400,
    observed: Nodes | None = None,
    seed: Any = 0,
    executor: Executor | None = None,
    progress: bool = True,
) -> Study:
    """Fit `trials` simulated data sets of n rows, starting at the truth, to compare scatter with the bound."""
    from .._statistics import study as studies

    return studies.monte_carlo(Experiment(network(net), observed=observed), params, n, trials, seed, executor, progress)


def bootstrap(
    net: Network,
    data: Any,
    *,
    trials: int = 1000,
    observed: Nodes | None = None,
    mean: str | None = None,
    seed: Any = 0,
    executor: Executor | None = None,
    progress: bool = True,
) -> Study:
    """Fit `trials` resamples of the rows."""
    from .._statistics import study as studies

    data = opened(Experiment(network(net), data, observed)).data
    return studies.bootstrap(fit(net, data, observed=observed, mean=mean), data, trials, seed, executor, progress)


def test_independences(
    net: Network,
    data: Any,
    n: int | None = None,
    *,
    observed: Sequence[str] | None = None,
    statements: Iterable[tuple[Any, Any, Sequence[str]]] | None = None,
) -> IndependenceTests:
    """Test the implied independences, or the given (a, b, given) statements, with Holm's correction."""
    from .._statistics.independence_tests import run_tests
    from .prove import implied_independences

    chosen = implied_independences(net, observed) if statements is None else statements
    with one_blas_thread():
        return run_tests(net._structure, chosen, moments(net, data, n, observed=observed))


test_independences.__test__ = False  # type: ignore[attr-defined]  # so that pytest does not collect it
