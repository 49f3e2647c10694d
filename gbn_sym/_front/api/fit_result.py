"""`gs.Fit`, the result of a fit. It presents what `_numeric.fit.results` computes.

That package's `__init__.py` says how to add a fit index.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gbn_sym._core.errors import GbnError, ModelError, suggest
from gbn_sym._core.limits import GAUGE_SECONDS, STANDARDIZED_COORDINATES, TWIN_COORDINATES
from gbn_sym._core.model.structure import Nodes, Structure
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.parallel import one_blas_thread
from gbn_sym._core.utilities.text_tables import Summarised
from gbn_sym._numeric.fit.results.build_record import on_the_sample_size
from gbn_sym._numeric.fit.results.effects import Estimate, estimate_effect
from gbn_sym._numeric.fit.results.fit_record import FitRecord
from gbn_sym._numeric.fit.results.fitted_matrices import FittedMatrices
from gbn_sym._numeric.fit.results.gauge_proof import patterns_of
from gbn_sym._numeric.fit.results.path_table import PathRow, path_rows
from gbn_sym._numeric.fit.results.score_tests import ScoreTest, score_tests, with_path
from gbn_sym._numeric.fit.results.tables import (
    Estimates,
    checked_level,
    estimates_frame,
    paths_frame,
    standardized_frame,
    wald_intervals,
)
from gbn_sym._numeric.fit.results.text import (
    EstimateLine,
    estimates_text,
    is_listed_by_path,
    lines_by_parameter,
    lines_by_path,
    statistics_lines,
    status_line,
)
from gbn_sym._numeric.fit.twins.factor_signs import FactorSigns
from gbn_sym._numeric.fit.twins.notes import on_a_negation, on_the_factors, on_the_moving_averages
from gbn_sym._numeric.likelihood.likelihood import ValuesByName
from gbn_sym._numeric.queries.numeric_law import NumericLaw

from .modification_indices import ModificationIndices

if TYPE_CHECKING:
    import pandas as pd

    from gbn_sym._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof
    from gbn_sym._symbolic.proof.observation import ObservationScheme

    from .twins import TwinSearch


# The properties of `Fit` that are fit indices, in the order in which the summary and the JSON give them.
FIT_INDICES = ("cfi", "tli", "rmsea", "srmr")


class Fit(FitRecord["IdentifiabilityProof"], Summarised):
    """What `gs.fit` returns: maximum-likelihood estimates with Cramér-Rao standard errors.

    Attributes:
        params, se: the estimates and their errors by name, each in its declared shape; defined quantities too.
        converged: whether the estimates are a maximum.
        boundary: the variances and covariances that ended at zero or singular.
        loglik, chisq, df, pvalue, cfi, tli, rmsea, srmr, aic, bic: the statistics; NaN (`df`: None) if undefined.
        robust: whether the errors are sandwich estimates. If so, see `scaling`, `chisq_scaled` and `pvalue_scaled`.
        chisq_corrected, pvalue_corrected: the test with a correction for small samples.
        groups: the names of the groups, if there are any.
        n, cells, missing_cells, empty_rows: the rows and cells used, and those that were blank.
        method: "regression" if least squares gave the estimates directly, and otherwise "scoring" or "em".
        route: how the likelihood was computed: "dense", "filter", "sparse", or with `backend=`, "literal".
        information: "expected" or "observed", whichever the errors come from.
        iterations, history: the number of steps, and the log-likelihood at the start and after each.
        optima: the distinct maxima that were found, best first.
        fisher: the information of one row, at the estimate.
        identifiability: a `gs.IdentifiabilityProof` if the model has a gauge and a proof was sought, else None.
        law, laws: the fitted joint Gaussian; and that of each group.

    >>> import gbn_sym as gs
    >>> net = gs.models.chain()
    >>> fit = gs.fit(net, net.at().sample(2000, seed=0))
    >>> fit.converged, fit.params["T"].round(1).tolist()
    (True, [[0.4, -0.6], [0.2, 0.6]])
    """

    @cached_property
    def notes(self) -> list[str]:
        """What to know about the data, the maximum, the errors and the test, as sentences.

        They mention the twins that come from signs and from moving averages. Only `twins` searches for others.
        """
        return [*self._notes_besides_twins, *self._evident_twin_notes]

    @property
    def _notes_besides_twins(self) -> list[str]:
        return [*self._notes, *(on_the_sample_size(self._statistics) if self.converged else [])]

    @property
    def _is_isolated_maximum(self) -> bool:
        """Whether the estimate is a maximum of the likelihood itself with no gauge, as the notes on twins assume."""
        return self.converged and self.penalty is None and not self.fisher.nullity

    @property
    def _evident_twin_notes(self) -> list[str]:
        """The notes on the twins that can be seen without a proof."""
        if not self._is_isolated_maximum:
            return []
        likelihood, theta = self._statistics.likelihood, self._model.from_user(self._theta)
        signs = FactorSigns(self._model, likelihood.data)
        on_signs = on_the_factors(signs) or on_a_negation(likelihood, signs, theta)
        return on_signs + on_the_moving_averages(likelihood, theta)

    @cached_property
    def _searched_twin_notes(self) -> list[str]:
        """The notes on twins after the search of `twins`, which may know more of them and how to remove them."""
        if not self._is_isolated_maximum:
            return []
        on_factors = on_the_factors(FactorSigns(self._model, self._statistics.data))
        is_large = sum(part.layout.size for part in self._model.experiments) > TWIN_COORDINATES
        search = None if is_large else self._twin_search
        if search is None or (self._model.admissible_set.user_bounds and not self.twins):
            return on_factors
        return on_factors + search.notes(lambda: bool(self.twins), with_signs=not on_factors)

    def _with_searched_twins(self) -> Fit:
        """Return a copy whose notes tell of all the twins that the search finds, for an analysis."""
        notes = [*self._notes_besides_twins, *(self._searched_twin_notes or self._evident_twin_notes)]
        searched = copy(self)
        searched.notes = notes
        return searched

    @property
    def _reports_twins(self) -> bool:
        """Whether an analysis says that other values fit exactly as well as the estimate."""
        return bool(self._searched_twin_notes)

    @cached_property
    def twins(self) -> list[ValuesByName]:
        """The other admissible values that are proved to give the same law as the estimate, each like `params`.

        The search for them is a short global proof, which runs when this is first read and may take a few seconds.
        """
        found = self._twin_search.twins(self.params, [*self._model.coordinates.params]) if self._twin_search else []
        return list(filter(self._is_twin, found))

    def _is_twin(self, values: ValuesByName) -> bool:
        """Return whether proposed values respect the user's bounds, which the proofs do not take into account."""
        bounds = (pair for structure in self._structures for pair in structure.annotations.bounds.items())
        return all(low <= np.real(values[name]) <= high for name, (low, high) in bounds if name in values)

    @property
    def _structures(self) -> list[Structure]:
        return [part.structure for part in self._model.experiments]

    def _setting(self) -> ObservationScheme:
        """Describe the fitted model and its patterns of observed cells in the form that the provers take."""
        return self._setting_of(self._structures)

    def _setting_of(self, structures: Sequence[Structure]) -> ObservationScheme:
        from gbn_sym._symbolic.proof.observation import ObservationScheme

        patterns = list(map(patterns_of, self._model.experiments, self._statistics.data))
        return ObservationScheme([structure.with_input_variance() for structure in structures], patterns, None)

    @cached_property
    def _twin_search(self) -> TwinSearch | None:
        """The search for twins, or None if there can be none: in a regression, or if the moments are linear."""
        parts = self._model.experiments
        is_linear = all(
            part.entry_map.is_affine and not part.depends_on_theta[part.layout.edges.source].any() for part in parts
        )
        is_plain = all(part.is_regression and not part.structure.correlations for part in parts)
        if is_linear or (is_plain and all(len(each) == 1 for each in map(patterns_of, parts, self._statistics.data))):
            return None
        from .twins import TwinSearch

        try:
            return TwinSearch(self._setting())
        except ModelError:  # a series too short to prove anything about
            return None

    @property
    def chisq(self) -> float:
        """The likelihood-ratio statistic against the saturated model; NaN where that has no maximum."""
        return self._statistics.chisq

    @property
    def df(self) -> int | None:
        """The number of moments less the number of identifiable directions; None on the sparse route."""
        return self._statistics.df

    @property
    def pvalue(self) -> float:
        """The p-value of `chisq`. It is NaN if there are no degrees of freedom."""
        return self._statistics.pvalue

    @property
    def cfi(self) -> float:
        """The comparative fit index, against a baseline in which only the observed covariates covary."""
        return self._statistics.cfi

    @property
    def rmsea(self) -> float:
        """The root mean square error of approximation."""
        return self._statistics.rmsea

    def rmsea_interval(self, level: float = 0.9) -> tuple[float, float]:
        """The confidence interval of `rmsea`, with the coverage `level`."""
        return self._statistics.rmsea_interval(checked_level(level))

    @property
    def tli(self) -> float:
        """Tucker and Lewis's index, against the same baseline as `cfi`. It is not cut off at 1."""
        return self._statistics.tli

    @cached_property
    def srmr(self) -> float:
        """The standardised root mean square residual, with those of the means if the model has a structure for them."""
        if not self._has_dense_results:
            return math.nan
        each = [fitted.srmr(self._statistics.has_means) for fitted in self._fitted("residuals")]
        return float(np.average(each, weights=self._statistics.sizes))

    @property
    def penalty(self) -> float | None:
        """The value of the penalty at the estimate, or None if there is none. `loglik` does not include it."""
        return self._statistics.penalty

    @property
    def robust(self) -> bool:
        """Whether the standard errors are sandwich estimates, which do not assume Gaussian data."""
        return self._statistics.is_robust

    @property
    def scaling(self) -> float:
        """The factor for the chi-square, as in lavaan's MLR or MLM; NaN unless the fit is robust."""
        return self._statistics.scaling

    @property
    def chisq_scaled(self) -> float:
        """The robust test statistic, which is `chisq` divided by `scaling`."""
        return self.chisq / self.scaling

    @property
    def pvalue_scaled(self) -> float:
        """The p-value of `chisq_scaled`."""
        return self._statistics.pvalue_of(self.chisq_scaled)

    @property
    def chisq_corrected(self) -> float:
        """`chisq`, or `chisq_scaled` in a robust fit, divided by the factor by which a small sample inflates it."""
        return self._statistics.corrected_test.chisq

    @property
    def pvalue_corrected(self) -> float:
        """The p-value of `chisq_corrected`."""
        return self._statistics.corrected_test.pvalue

    @property
    def groups(self) -> list[str]:
        """The names of the groups, in the order in which the data have them."""
        names = [structure.annotations.group for structure in self._structures]
        return [name for name in names if name is not None] if len(set(names) - {None}) == len(names) else []

    @property
    def aic(self) -> float:
        """Akaike's criterion, which counts identifiable directions as the parameters."""
        return self._statistics.aic

    @property
    def bic(self) -> float:
        """The Bayesian criterion. It counts rows as observations, or cells if there are fewer rows than variables."""
        return self._statistics.bic

    @property
    def law(self) -> NumericLaw:
        """The fitted joint Gaussian; of the first experiment or group, if there are several."""
        return NumericLaw(self._structures[0], self.params)

    @property
    def laws(self) -> dict[str, NumericLaw]:
        """The fitted joint Gaussian of each group."""
        return {name: NumericLaw(structure, self.params) for name, structure in zip(self.groups, self._structures)}

    def _group_index(self, group: object) -> int:
        """Return the position of a named group among the experiments. None means the first."""
        if group is not None and str(group) not in self.groups:
            raise ModelError(f"the fit has no group {group!r}{suggest(str(group), self.groups)}")
        return 0 if group is None else self.groups.index(str(group))

    @cached_property
    def _dense_cache(self) -> list[FittedMatrices]:
        """Where `_fitted` keeps its result. It is empty until then."""
        return []

    def _fitted(self, purpose: str) -> list[FittedMatrices]:
        """Return each experiment's dense matrices at the estimate, which are built on the first call.

        `purpose` names what was asked for, in the error that is raised if the model has no such matrices.
        """
        if not self._dense_cache:
            pairs = zip(self._model.experiments, self._statistics.saturated)
            self._dense_cache[:] = [FittedMatrices(part, self._theta, saturated, purpose) for part, saturated in pairs]
        return self._dense_cache

    @property
    def _has_dense_results(self) -> bool:
        """Whether the model is real and small enough to report SRMR and standardised estimates by default.

        Both need the dense covariance of all the nodes.
        """
        size = sum(node.dim for structure in self._structures for node in structure.nodes.values())
        return self._model.route.has_covariance and not self._structures[0].complex and size <= STANDARDIZED_COORDINATES

    @cached_property
    def _paths(self) -> list[PathRow]:
        return path_rows(self._fitted("standardised estimates"), self._theta, self._error_source, self.n)

    @property
    def _shown_paths(self) -> list[PathRow]:
        """The paths that the summary and the JSON list. There are none if the model is too large for them."""
        with suppress(GbnError):  # a limit of size
            return self._paths if self._has_dense_results else []
        return []

    @property
    def _standardized(self) -> Estimates:
        """Each parameter's standardised estimate and its error, taken from the first path that equals it."""
        return {row.parameter: (row.std, row.std_se) for row in reversed(self._shown_paths)}

    @property
    def _lines(self) -> list[EstimateLine]:
        """The rows of the summary's table: one for each path if that is possible, or else one for each parameter."""
        if (rows := self._shown_paths) and is_listed_by_path(rows, self._structures):
            return lines_by_path(rows, self._estimates)
        return lines_by_parameter(self._estimates, self._structures, self._standardized)

    def estimates(self) -> dict[str, tuple[float, float]]:
        """The estimates as plain numbers.

        Returns:
            (estimate, standard error) for each real coordinate, such as "T[0,1]", and each defined quantity.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("y ~ b*x")
        >>> fit = gs.fit(net, net.at({"b": 2, "x~~x": 1, "y~~y": 1}).sample(10_000, seed=0))
        >>> estimate, se = fit.estimates()["b"]
        >>> round(estimate, 1), round(se, 2)
        (2.0, 0.01)
        """
        return dict(self._estimates)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Wald intervals: the estimate, give or take a normal quantile times its error.

        Args:
            level: the coverage, between 0 and 1.

        Returns:
            (lower, upper) for each real coordinate and defined quantity.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("y ~ b*x")
        >>> fit = gs.fit(net, net.at({"b": 2, "x~~x": 1, "y~~y": 1}).sample(10_000, seed=0))
        >>> low, high = fit.intervals(0.99)["b"]
        >>> low < 2 < high
        True
        """
        return wald_intervals(self._estimates, level)

    def effect(self, cause: Nodes, outcome: Nodes, *, direct: bool = False, group: object = None) -> Estimate:
        """A causal effect at the estimate; in the first experiment, if there are several.

        Args:
            cause, outcome: nodes or coordinates.
            direct: whether all other variables are held fixed too.
            group: the group, if not the first.

        Returns:
            A `gs.Estimate`: the matrix, and delta-method errors that are infinite unless the effect is identified.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("y ~ b*x")
        >>> fit = gs.fit(net, net.at({"b": 2, "x~~x": 1, "y~~y": 1}).sample(10_000, seed=0))
        >>> fit.effect("x", "y").estimate.round(1).tolist()
        [[2.0]]
        """
        part = self._model.experiments[self._group_index(group)]
        return estimate_effect(part, self._theta, self._error_source, self.n, cause, outcome, direct)

    def paths(self) -> pd.DataFrame:
        """Every path under lavaan's name, fixed ones too, and each defined quantity: raw and standardised (std.all).

        Returns:
            A DataFrame of lhs, op, rhs, group, the `parameter` that the path equals, whether it is `free`, and
            estimate, se, z, p, std and std_se.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("f =~ a + b + c")
        >>> fit = gs.fit(net, net.at(dict.fromkeys(net.params, 1)).sample(10_000, seed=0))
        >>> fit.paths().loc["f=~a", ["estimate", "std", "std_se"]].astype(float).round(2).tolist()
        [1.0, 0.71, 0.01]
        """
        return paths_frame(self._paths)

    def r_squared(self) -> dict[str, float]:
        """For each variable that has parents, the share of its variance that is not its own noise."""
        return {name: x for fitted in self._fitted("shares of variance") for name, x in fitted.r_squared().items()}

    def residual_correlations(self, group: object = None) -> pd.DataFrame:
        """The sample's correlations less the model's, in the first group or the one that is named."""
        import pandas as pd

        fitted = self._fitted("residuals")[self._group_index(group)]
        names = [fitted.labels[j] for j in fitted.observed_positions]
        return pd.DataFrame(fitted.residual_correlations(), names, names)

    @progress.stage("modification indices")
    def modification_indices(self) -> ModificationIndices:
        """Score-test each absent or fixed path, except those that would make the model unidentifiable.

        Returns:
            A `gs.ModificationIndices`. The indices are not scaled in a robust fit.
        """
        if not self.converged:
            raise ModelError("the fit did not converge, and modification indices hold only at a maximum")
        if self.penalty is not None:
            raise ModelError("modification indices are tests, which a penalised fit does not have")
        held = self.fisher._factorisation.fixed_coordinates
        tests = score_tests(self._fitted("modification indices"), self._statistics.has_means, held)
        return ModificationIndices(tests, self._prove_with)

    def _prove_with(self, candidate: ScoreTest | None) -> IdentifiabilityProof:
        """Decide local identifiability with the candidate path freed, or for the model as it is if that is None."""
        from gbn_sym._symbolic.local_identifiability.identifiability import prove

        structures = self._structures
        if candidate is not None:
            structures[candidate.experiment] = with_path(structures[candidate.experiment], candidate)
        return prove(self._setting_of(structures), None, GAUGE_SECONDS)

    def standardized(self) -> pd.DataFrame:
        """The estimates with all variables at unit variance, named `child~parent`. `paths` has their errors too.

        Returns:
            A DataFrame of `estimate` and `standardized`, for every edge and innovation entry, fixed ones too.
        """
        return standardized_frame(self._model.experiments[0], self.params, self._statistics.data[0])

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates as a table.

        Args:
            level: the coverage of the intervals.

        Returns:
            A DataFrame of estimate, se, z, p, lower and upper, for each real coordinate and defined quantity.
        """
        return estimates_frame(self._estimates, level)

    def headline(self) -> str:
        """The first lines of `summary()`: the status, the size of the data and the fit statistics."""
        status = status_line(self.converged, self.method, self.iterations, self.information, self._statistics)
        lines = [status, *statistics_lines(self._statistics, self.groups)]
        if not math.isnan(self.chisq):
            lines.append(self._indices_line())
        return "\n".join(lines)

    def _indices_line(self) -> str:
        """Format the fit indices for the summary, as in "CFI 0.931, TLI 0.896, ..."."""
        texts = []
        for name in FIT_INDICES:
            value = getattr(self, name)
            if name == "srmr" and math.isnan(value):  # it is not computed for large or complex models
                continue
            text = f"{name.upper()} {value:.3f}"
            if name == "rmsea":
                low, high = self.rmsea_interval(0.9)
                text += f" (90%: {low:.3f} to {high:.3f})"
            texts.append(text)
        return ", ".join(texts)

    @progress.stage("summary")
    def summary(self, most: int | None = None, *, notes: bool = True) -> str:
        """The fit as text.

        Args:
            most: how many rows to list, besides the defined quantities; all, by default.
            notes: whether the notes follow the table.

        Returns:
            The headline, the table of estimates and the notes.
        """
        with one_blas_thread(self._has_dense_results):  # as in the fit, whose matrices have the same size
            lines = [self.headline(), "", estimates_text(self._lines, most)]
        if notes:
            lines += [f"Note: {note}." for note in self.notes]
        return "\n".join(lines)
