"""Maximum-likelihood fitting: from experiments and their data to a `Solution`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

import numpy as np

from .._backends.numeric import Numeric
from .._chart.point import NUMERIC
from .._data.experiment import Experiment
from .._data.moments import Moments
from .._errors import DataError, ModelError, SingularError, choose, count, suggest
from .._likelihood.compiled import Compiled
from .._likelihood.likelihood import Likelihood
from .._likelihood.literal_part import require_traceable
from .._likelihood.observed import observed_of
from .._model.param import ParamValues, by_name
from .._model.seed import Seed
from .._model.structure import Structure
from .._parallel import one_blas_thread
from .conclusion import conclude
from .degeneracy import degeneracy
from .gauge_proof import ProofT, Prover
from .prepared import prepare
from .route import compile_model, keeps_rows
from .search import Search
from .solution import Solution


def fit(
    experiments: Sequence[Experiment],
    prover: Prover[ProofT],
    *,
    mean: str | None,
    information: str,
    method: str,
    start: ParamValues | None,
    starts: int,
    seed: Seed,
    max_iterations: int | None,
    executor: Executor | None,
    backend: Numeric | None,
) -> Solution[ProofT]:
    choose("information", information, ("expected", "observed"))
    choose("method", method, ("auto", "em"))
    starts = count("starts", starts)
    max_iterations = None if max_iterations is None else count("max_iterations", max_iterations, 0)
    if backend is not None:
        if method == "em":
            raise ModelError('method="em" cannot go with backend=, since its steps are not derivatives; leave one out')
        for experiment in experiments:
            require_traceable(experiment.net._structure, observed_of(experiment))
    notes: list[str] = []
    with one_blas_thread():
        prepared = prepare(experiments, mean, notes, keeps_rows if method != "em" and backend is None else None)
        model = compile_model(prepared, centre=method != "em", backend=backend)
    with one_blas_thread(model.coordinates.size < 1500 and all(len(p.observed) < 1000 for p in prepared)):
        flaws = [(degeneracy(p.data, p.labels), p.data) for p in prepared if isinstance(p.data, Moments)]
        flaw = next((found for found, _ in flaws if found), "")
        # Few rows alone need not spoil a model whose parameters are tied; a flawed column nearly always does.
        spoilt = any(found and data.n > len(data._columns) for found, data in flaws)
        search = Search(Likelihood(model, [p.data for p in prepared]), method, max_iterations, may_retry=not spoilt)
        try:
            ends = search.run(start_values(model, start), starts, seed, executor)
        except SingularError:
            if spoilt and search.has_density():
                raise DataError(f"the likelihood has no maximum, because {flaw}") from None
            raise
        if flaw and not ends[0].converged and max_iterations is None and (spoilt or search.collapsed(ends[0])):
            raise DataError(f"the likelihood has no maximum, because {flaw}")
        if flaw:
            notes.append(f"the sample covariance is singular, so there is no chi-square test: {flaw}")
        return conclude(search, ends, [p.sample for p in prepared], information, notes, prover)


def start_values(model: Compiled, start: ParamValues | None) -> dict[str, np.ndarray]:
    params = model.coordinates.params
    values = {name: param.carried.data for name, param in params.items() if param.carried is not None}
    if start is not None and not isinstance(start, Mapping):
        raise ModelError(f"start must be a dict of values by parameter, not {type(start).__name__}")
    for name, value in by_name(start).items():
        if name in params:
            values[name] = NUMERIC.parameter(params[name], value)
        elif not any(_may_be_left_over(name, part.structure) for part in model.parts):
            raise ModelError(f"start names the unknown parameter {name!r}{suggest(name, params)}")
    return values


def _may_be_left_over(name: object, structure: Structure) -> bool:
    """Whether another fit of this network could have reported the name."""
    intercept = re.fullmatch(r"(.+)~1(@[0-9]+)?", str(name), re.S)
    return name in structure.derived or name in structure.retired or bool(intercept and intercept[1] in structure.nodes)
