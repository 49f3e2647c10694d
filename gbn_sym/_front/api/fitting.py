"""`gs.fit`, and the functions that take data as it does: moments, simulation studies and tests of independence.

`fit` checks its arguments, `samples_of` reads the data, and `fit_samples` hands them to `_numeric.fit`, which does the
work. The likelihoods are those of sections 4.1 and 4.2 of the paper.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, overload

from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.data.cases import Cases
from gbn_sym._core.data.experiment import Data, Experiment, Means, moments_of
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import ModelError, choose
from gbn_sym._core.expressions.param import ParamValues
from gbn_sym._core.limits import GAUGE_SECONDS
from gbn_sym._core.model.structure import Coordinate, Nodes, Structure
from gbn_sym._core.utilities.labelled import DataTable
from gbn_sym._core.utilities.parallel import Seed, one_blas_thread
from gbn_sym._core.utilities.progress import hidden
from gbn_sym._io.time.key_columns import Time
from gbn_sym._numeric.fit import fitting

from .files import opened
from .fit_result import Fit
from .grouped_network import Names
from .network import Network, checked_backend, experiments_of, network
from .rows import delete_listwise, split_rows
from .series import Series

if TYPE_CHECKING:
    from gbn_sym._numeric.fit.results.independence_tests import IndependenceTests
    from gbn_sym._numeric.queries.numeric_law import NumericLaw
    from gbn_sym._numeric.resampling.study import Study
    from gbn_sym._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof

    from .series_fit import SeriesFit
    from .series_law import SeriesLaw

Robust: TypeAlias = bool | Literal["mlm", "MLM", "mlr", "MLR"]

# lavaan's names for the values of `robust` and `missing`. As there, their case does not matter.
_ROBUST_SPELLINGS: dict[str, Robust] = {"mlr": True, "mlm": "mlm"}
_MISSING_SPELLINGS = {"ml": "ml", "fiml": "ml", "listwise": "listwise"}


@dataclass(frozen=True)
class Sampling:
    """The arguments of `gs.fit` that say how the rows were sampled, and what to do with incomplete ones."""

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
            raise ModelError(f'robust must be False, True (or "mlr") or "mlm", not {self.robust!r:.40}')
        choose("missing", self.missing, ("ml", "listwise"))

    @property
    def is_robust(self) -> bool:
        return bool(self.robust) or self.cluster is not None


class Samples(NamedTuple):
    """The data, ready to be fitted: an experiment for each group, and the single rows if the errors are robust."""

    experiments: list[Experiment]
    cases: list[Cases] | None  # for robust errors


def samples_of(experiments: list[Experiment], sampling: Sampling, means: bool, **options: str | None) -> Samples:
    """Read the experiments' data, and split them into groups if that is asked for.

    `means` says whether the groups get intercepts, and `options` say how to read a data file.
    """
    if sampling.group is None and not sampling.is_robust:
        experiments = [opened(experiment, **options) for experiment in experiments]
        if sampling.missing == "listwise":
            experiments = [delete_listwise(experiment) for experiment in experiments]
        return Samples(experiments, None)
    if sampling.group is not None and len(experiments) > 1:
        raise ModelError("group= takes one network and one table, not a list of experiments")
    pairs = []
    for experiment in experiments:
        pairs += split_rows(
            experiment,
            options,
            group=sampling.group,
            equal=sampling.equal,
            partial=sampling.partial,
            cluster=sampling.cluster,
            missing=sampling.missing,
            means=means,
        )
    cases = [rows for _, rows in pairs] if sampling.is_robust else None
    return Samples([experiment for experiment, _ in pairs], cases)


@overload
def fit(
    net: Series,
    data: Data,
    *,
    by: str | None = None,
    time: Time = None,
    observed: Nodes | None = None,
    mean: str | None = None,
    information: str | None = None,
    start: ParamValues | None = None,
    starts: int = 1,
    seed: Seed = 0,
    max_iterations: int | None = None,
    executor: Executor | None = None,
    penalty: Callable[[SeriesLaw], float] | None = None,
) -> SeriesFit: ...


@overload
def fit(
    net: Network | Experiment | Sequence[Network | Experiment],
    data: Data | None = None,
    n: int | None = None,
    *,
    observed: Nodes | None = None,
    mean: str | None = None,
    information: str | None = None,
    method: str = "auto",
    start: ParamValues | None = None,
    starts: int = 1,
    seed: Seed = 0,
    max_iterations: int | None = None,
    executor: Executor | None = None,
    backend: Numeric | None = None,
    group: str | None = None,
    equal: Names = (),
    partial: Names = (),
    robust: Robust = False,
    cluster: str | None = None,
    likelihood: str = "normal",
    sample_mean: Means | None = None,
    meanstructure: bool | None = None,
    missing: str = "ml",
    penalty: Callable[[NumericLaw], float] | None = None,
) -> Fit: ...


def fit(
    net: Series | Network | Experiment | Sequence[Network | Experiment],
    data: Data | None = None,
    n: int | None = None,
    *,
    by: str | None = None,
    time: Time = None,
    observed: Nodes | None = None,
    mean: str | None = None,
    information: str | None = None,
    method: str = "auto",
    start: ParamValues | None = None,
    starts: int = 1,
    seed: Seed = 0,
    max_iterations: int | None = None,
    executor: Executor | None = None,
    backend: Numeric | None = None,
    group: str | None = None,
    equal: Names = (),
    partial: Names = (),
    robust: Robust = False,
    cluster: str | None = None,
    likelihood: str = "normal",
    sample_mean: Means | None = None,
    meanstructure: bool | None = None,
    missing: str = "ml",
    penalty: Callable[..., float] | None = None,
) -> Fit:
    """Fit a network's parameters by maximum likelihood.

    Args:
        net: a network, a `gs.Series`, or a list of `gs.Experiment` that carry their data and share parameters by name.
        data: {node: (n, dim) array}, a DataFrame (pandas or Dask), a file, chunks of rows, `gs.moments`, or with
            `n` a covariance matrix, which may be a dict of columns. NaN is a missing cell. A series takes one row for
            each step, and a bare array too.
        n: the number of rows behind a covariance matrix.
        by, time: for a series, the column that tells the series of a panel apart, and the column of times. By
            default the column of times is detected; with `time=False`, each row is the next step.
        observed: the nodes to use, in place of those that are not hidden.
        mean: "free" gives each observed node an intercept; "model", the default for a series or if the model
            declares offsets, uses those.
        information: "expected" or "observed", for the standard errors; by default the first, but for time series.
        method: "auto" for Fisher scoring, or "em".
        start: start values by parameter; the others come from the data.
        starts: how many starts to try, all but the first random. `optima` lists where they end.
        seed: for the random starts.
        max_iterations: a limit, which also turns off automatic restarts.
        executor: a `concurrent.futures` executor for the random starts.
        backend: `gs.backends.Numeric()` or a subclass, to run the K-recursion on it and differentiate that with
            autograd. The result is the same, and far slower to get.
        group: the column that splits the rows into groups. Each has its own parameters, but for those with a label.
        equal, partial: what else the groups share, such as ["loadings", "intercepts"], and the exceptions to that;
            see `gs.groups`.
        robust: True or "mlr" gives sandwich errors and the scaled chi-square, as lavaan's MLR does. "mlm" gives
            Satorra and Bentler's, which need complete rows. Both names may be in capitals.
        cluster: the column of clusters, whose rows may depend on each other. It implies `robust`.
        likelihood: "wishart" counts n - 1 rows, as LISREL, EQS and AMOS do.
        sample_mean: the means that go with a covariance matrix: by name, or in the order of its columns.
        meanstructure: True counts free means in AIC, BIC and SRMR, as in lavaan. By default they count with groups,
            clusters, missing cells, `sample_mean` or a model that has intercepts. False leaves out those of groups.
        missing: "ml" or "fiml" uses every cell that is present; "listwise" leaves out each row that lacks an observed
            variable.
        penalty: a smooth function of the law, as for `gs.optimize`, subtracted from the total log-likelihood:
            a ridge term, or minus the logarithm of a prior. The errors are then the posterior's, and there is no test.

    Returns:
        A `gs.Fit`, or for a series a `gs.SeriesFit`. Read its `converged` and `notes`.

    >>> import gbn_sym as gs
    >>> net = gs.models.chain(3)
    >>> data = net.at().sample(2000, seed=0)
    >>> fast, literal = gs.fit(net, data), gs.fit(net, data, backend=gs.backends.Numeric())
    >>> fast.params["T"].round(1).tolist(), abs(fast.loglik - literal.loglik) < 1e-6
    ([[0.4, -0.6], [0.2, 0.6]], True)
    """
    if meanstructure not in (None, True, False):
        raise ModelError(f"meanstructure must be True or False, not {meanstructure!r:.40}")
    robust = _ROBUST_SPELLINGS.get(str(robust).lower(), robust)
    missing = _MISSING_SPELLINGS.get(str(missing).lower(), missing)
    sampling = Sampling(group, equal, partial, robust, cluster, missing)
    search = information, method, start, starts, seed, max_iterations, executor
    options = fitting.Options(*search, likelihood, penalty, meanstructure=bool(meanstructure), is_mlm=robust == "mlm")
    if isinstance(net, Series):
        from .series_fit import fit_series

        given = {"n=": n, "backend=": backend, "group=": group, "cluster=": cluster, "sample_mean=": sample_mean}
        refused = {name: value is not None for name, value in given.items()}
        refused |= {'method="em"': method == "em", "robust=": bool(robust), "likelihood=": likelihood != "normal"}
        refused |= {"meanstructure=": meanstructure is not None, 'missing="listwise"': missing == "listwise"}
        for name, is_given in refused.items():
            if is_given:
                raise ModelError(f"{name} is not for a gs.Series; series.unroll(steps) gives a network that takes it")
        return fit_series(net._recurrence, data, by, time, observed, mean, options)
    if by is not None or time is not None:
        raise ModelError("by= and time= are for a gs.Series, whose data have one row for each step")
    if isinstance(n, list | tuple):
        raise ModelError("n is one number; give each group's matrix to a gs.Experiment of its network from gs.groups")
    experiments = experiments_of(net, data=data, observed=observed, n=n, sample_mean=sample_mean)
    has_intercepts = mean != "model" and meanstructure is not False
    result = fit_samples(samples_of(experiments, sampling, has_intercepts), mean, backend, options)
    if meanstructure is False and result._statistics.has_means:
        result._notes.append(
            "the means count in spite of meanstructure=False, since this model or these data need them"
        )
    return result


def fit_samples(samples: Samples, mean: str | None, backend: Numeric | None, options: fitting.Options) -> Fit:
    """Fit data that have been read. The command line enters here, since it reads files with its own options."""
    backend = checked_backend(backend, samples.experiments)
    return Fit(**vars(fitting.fit(samples.experiments, _prove_gauge, mean, backend, options, samples.cases)))


def _prove_gauge(structures: list[Structure], patterns: list[list[list[Coordinate]]]) -> IdentifiabilityProof:
    """Decide local identifiability. The numeric side calls this when it finds a singular Fisher matrix."""
    from gbn_sym._symbolic.local_identifiability.identifiability import prove
    from gbn_sym._symbolic.proof.observation import ObservationScheme

    return prove(ObservationScheme(structures, patterns, None), None, GAUGE_SECONDS)


def moments(net: Network, data: Data, n: int | None = None, *, observed: Nodes | None = None) -> Moments:
    """Compute the sufficient statistics of a data set: its counts, means and scatter matrices.

    Args:
        net: the network whose nodes name the columns.
        data, n, observed: as for `gs.fit`.

    Returns:
        A `gs.Moments`. They add with `+`, and `gs.fit` takes them as data.

    >>> import gbn_sym as gs
    >>> net = gs.models.chain()
    >>> first, second = (gs.moments(net, net.at().sample(100, seed)) for seed in (0, 1))
    >>> (first + second).n
    200
    """
    experiment = opened(Experiment(network(net), data, observed, n))
    return moments_of(net._structure, observed, experiment.data, n)


def monte_carlo(
    net: Network,
    params: ParamValues | None = None,
    *,
    n: int,
    trials: int = 400,
    observed: Nodes | None = None,
    inputs: DataTable | None = None,
    seed: Seed = 0,
    executor: Executor | None = None,
    progress: bool = True,
) -> Study:
    """Fit many simulated data sets, starting at the truth, to compare the estimates' scatter with the bound.

    Args:
        net: the network.
        params: the true values by name. Other parameters take the values that they carry.
        n: the rows in each data set.
        trials: the number of data sets.
        observed: the nodes that are measured; by default, those that are not hidden.
        inputs: the values of the network's inputs in every data set: n rows, or one for all.
        seed: for the simulation. The results do not depend on where the trials run.
        executor: a `concurrent.futures` executor for the trials.
        progress: whether to show the progress of a long run, if standard error is a terminal or a notebook.

    Returns:
        A `gs.Study`.

    >>> import gbn_sym as gs
    >>> study = gs.monte_carlo(gs.models.chain(), n=2000, trials=50, progress=False)
    >>> study.estimates.shape, bool(abs(study.scatter / study.bound - 1).max() < 0.4)
    ((50, 4), True)
    """
    from gbn_sym._numeric.resampling import resampling

    experiment = Experiment(network(net), observed=observed)
    return resampling.monte_carlo(experiment, params, n, trials, seed, executor, progress, inputs)


def bootstrap(
    net: Network,
    data: Data,
    *,
    trials: int = 1000,
    observed: Nodes | None = None,
    mean: str | None = None,
    seed: Seed = 0,
    executor: Executor | None = None,
    progress: bool = True,
) -> Study:
    """Fit many resamples of the rows, for errors and intervals that do not assume Gaussian data.

    Args:
        net: the network.
        data: rows that fit in memory, as for `gs.fit`.
        trials: the number of resamples.
        observed, mean: as for `gs.fit`.
        seed: for the resampling. The results do not depend on where the trials run.
        executor: a `concurrent.futures` executor for the trials.
        progress: whether to show the progress of a long run, if standard error is a terminal or a notebook.

    Returns:
        A `gs.Study`, centred on the fit to all the rows.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ b*x")
    >>> data = net.at({"b": 2, "x~~x": 1, "y~~y": 1}).sample(10_000, seed=0)
    >>> [round(x, 1) for x in gs.bootstrap(net, data, trials=20, progress=False).intervals()["b"]]
    [2.0, 2.0]
    """
    from gbn_sym._numeric.resampling import resampling

    rows = opened(Experiment(network(net), data, observed)).data
    with hidden(not progress):
        fitted = fit(net, rows, observed=observed, mean=mean)
    return resampling.bootstrap(fitted, rows, trials, seed, executor, progress)


def test_independences(
    net: Network,
    data: Data,
    n: int | None = None,
    *,
    observed: Sequence[str] | None = None,
    statements: Iterable[tuple[Nodes, Nodes, Sequence[str]]] | None = None,
) -> IndependenceTests:
    """Test the independences that the graph implies against data, by Wilks' lambda with Holm's correction.

    Args:
        net: the network.
        data, n, observed: as for `gs.fit`.
        statements: (a, b, given) to test, in place of those that `gs.implied_independences` lists.

    Returns:
        A `gs.IndependenceTests`.

    >>> import gbn_sym as gs
    >>> data = gs.parse_model("dag { a -> c }").at({"c~a": 1, "a~~a": 1, "c~~c": 1}).sample(200, seed=0)
    >>> [test.statement for test in gs.test_independences(gs.parse_model("dag { a c }"), data).violations()]
    ['a _||_ c']
    """
    from gbn_sym._numeric.fit.results.independence_tests import run_tests

    from .prove import implied_independences

    chosen = implied_independences(net, observed) if statements is None else statements
    with one_blas_thread():
        return run_tests(net._structure, chosen, moments(net, data, n, observed=observed))


vars(test_independences)["__test__"] = False  # so that pytest does not collect it where a user imports it
