"""The result of a fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import jacobian

from .._chart.chart import linearise
from .._chart.layout import layout_of
from .._errors import ModelError, listing
from .._inference.numeric_law import NumericLaw
from .._likelihood.fisher import DIFFERENCED, Fisher
from .._likelihood.information import Information
from .._model.structure import Nodes, Structure
from .._text import Summarised, number, table
from .ascent import Outcome
from .comparison import Reference, references
from .search import Search, levels

_APART = 0.2  # standard errors by which two ends must differ; a converged fit is within a few hundredths


class Sample(NamedTuple):
    rows: int
    cells: int
    missing_cells: int
    empty_rows: int
    centring: int


class Estimate(NamedTuple):
    estimate: Any
    se: Any


class Optimum(NamedTuple):
    loglik: float
    params: dict[str, Any]


class Fit(Summarised):
    """Maximum-likelihood estimates with Cramér-Rao standard errors. docs/fitting.md lists the fields."""

    def __init__(
        self, search: Search, optima: list[Outcome], samples: Sequence[Sample], information: str, notes: list[str]
    ) -> None:
        best, self._likelihood = optima[0], search.likelihood
        self._model = model = search.likelihood.model
        self.n, self.cells, self.missing_cells, self.empty_rows, self._centring = map(sum, zip(*samples))
        self.loglik, self.converged, self.boundary = float(best.state.loglik), not best.status, best.boundary
        self.history, self.iterations = best.history, len(best.history) - 1
        closed = self.converged and not self.iterations and all(part.is_regression for part in model.parts)
        self.method = "em" if search.method == "em" else "regression" if closed else "scoring"
        self.information = information if model.is_dense else "observed"
        self.notes = notes
        self.identifiability: Any = None  # a proof, attached where the model has a gauge
        self._theta, slope = model.to_user(best.state.theta)
        self.fisher = self._fisher(search, best, slope)
        self._rank = self.fisher.rank if not self.fisher.nullity else _generic_rank(search, self.fisher.rank)

        self._rows = dict(zip(model.coordinates.labels, zip(self._theta.tolist(), self._errors(None).tolist())))
        self.params = model.coordinates.unpack(self._theta)
        self.se = self.fisher.standard_errors(self.n)
        for name, expr in {k: e for part in model.parts for k, e in part.structure.derived.items()}.items():
            value, slopes, columns = linearise(expr, model.coordinates, self._theta)
            gradient = np.zeros((1, len(self._theta)))
            gradient[0, columns] = slopes.ravel()
            self.params[name], self.se[name] = self._rows[name] = value.item(), self._errors(gradient).item()
        self.optima: list[Optimum] = []
        self._annotate(best, information)
        if self.converged:
            self._list_optima(search, optima)

    def _list_optima(self, search: Search, outcomes: list[Outcome]) -> None:
        """Ends of one likelihood are one optimum unless they differ in a coordinate that the data determine."""
        model, groups = self._model, levels(outcomes)
        periodic = np.zeros(model.coordinates.size, dtype=bool)
        periodic[model.coordinates.select(_whole_angles([part.structure for part in model.parts]))] = True
        for group in groups:
            first, slope = model.to_user(group[0].state.theta)
            kept, moved = [(group[0], first)], np.zeros(len(first), dtype=bool)
            if len(group) > 1:
                fisher = self.fisher if group is groups[0] else self._fisher(search, group[0], slope)
                apart = _APART * np.sqrt(fisher._variances / self.n)
            for outcome in group[1:]:
                theta = model.to_user(outcome.state.theta)[0]
                gaps = np.array([theta - other for _, other in kept])
                differs = abs(np.where(periodic, (gaps + math.pi) % (2 * math.pi) - math.pi, gaps)) > apart
                if differs.any(axis=1).all():
                    kept.append((outcome, theta))
                    moved |= differs[0]
            self.optima += [Optimum(float(o.state.loglik), model.coordinates.unpack(theta)) for o, theta in kept]
            if group is groups[0] and len(kept) > 1:
                names = listing(label for label, differs in zip(model.coordinates.labels, moved) if differs)
                self.notes.append(
                    f"{len(kept)} different parameter values have this same likelihood, so the data cannot tell them "
                    f"apart; they differ in {names}, and `optima` lists them"
                )
        self.optima[0] = Optimum(self.loglik, self.params)
        if len(groups) > 1:
            self.notes.append("distinct optima were found, at " + listing(f"{g[0].state.loglik:.4f}" for g in groups))

    def _fisher(self, search: Search, best: Outcome, slope: np.ndarray | None) -> Fisher:
        state, coordinates = best.state, self._model.coordinates
        try:
            whole = state.expected if self._model.is_dense else state.metric
        except np.linalg.LinAlgError:
            whole = Information(np.zeros((coordinates.size,) * 2), np.zeros(coordinates.size))
        matrix, reach = search.informative(whole)
        fisher = Fisher(coordinates, Information(matrix / self.n, reach / self.n), slope)
        if state.fisher is not None and np.array_equal(reach, whole.reach):
            fisher._split = state.fisher._split
        if self.information == "expected":
            return fisher
        matrix = self._likelihood.observed(state)
        if self._model.is_dense:  # the expected information knows the gauges exactly, and differences do not
            keep = np.eye(len(reach)) - fisher._split.null @ fisher._split.null.T
            keep = keep * fisher._scale / fisher._scale[:, None]
            return Fisher(coordinates, Information(keep.T @ matrix @ keep / self.n, reach / self.n), slope)
        reach = np.where(matrix.diagonal() > 0, np.minimum(reach, 1e3 * matrix.diagonal()), reach)
        # What is left of the gradient bends the likelihood along a gauge, and must not pass for information.
        left = np.linalg.norm(state.gradient / np.sqrt(np.where(reach > 0, reach, np.inf) * self._likelihood.terms))
        tolerance = DIFFERENCED + 30 * float(left) * (self.converged and not self.boundary)
        return Fisher(coordinates, Information(matrix / self.n, reach / self.n), slope, tolerance)

    def _errors(self, gradients: np.ndarray | None) -> np.ndarray:
        if gradients is not None and not np.isfinite(gradients).all():
            return np.full(len(gradients), np.nan)
        return np.sqrt((self.fisher._variances if gradients is None else self.fisher._variance_of(gradients)) / self.n)

    def _annotate(self, best: Outcome, asked: str) -> None:
        notes, loose = self.notes, listing(self.fisher.unidentified)
        if best.status:
            notes.insert(0, f"the fit did not converge: {best.status}; the estimates are not a maximum")
        if best.surpassed > 1e-3:
            notes.append(f"this maximum is local: another start rose {best.surpassed:.3g} higher without converging")
        if self.boundary:
            notes.append(
                f"the estimate is on the boundary: {listing(self.boundary)} is zero or singular, "
                "where standard errors and the chi-square test are only a guide"
            )
        if asked != self.information:
            notes.append("the observed information stands in for the expected one, which needs the dense covariance")
        if self.fisher._split.indefinite:
            notes.append("the observed information is not positive definite here")
        if self._rank > self.fisher.rank:
            general = "identifiable in general" if self._rank == len(self._theta) else "better determined in general"
            notes.append(f"the model is {general}, but not at this estimate: the data do not determine {loose}")
        elif self.fisher.nullity:
            notes.append(f"the data do not determine {loose}, whose standard errors are infinite")

    @cached_property
    def _references(self) -> list[Reference]:
        each = [references(part, data) for part, data in zip(self._model.parts, self._likelihood.data)]
        return [Reference(*map(sum, zip(*same))) for same in zip(*each)]

    @property
    def chisq(self) -> float:
        """The likelihood-ratio statistic against the saturated model; NaN where that has no maximum."""
        return float(np.maximum(2 * (self._references[0].loglik - self.loglik), 0))

    @property
    def df(self) -> int | None:
        """The number of moments less the number of identifiable directions; None on the sparse route."""
        moments = self._references[0].parameters
        return None if math.isnan(moments) else round(moments) - self._rank

    @property
    def pvalue(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.df, self.chisq)) if self.df else math.nan

    @property
    def cfi(self) -> float:
        full, baseline = self._references
        misfit = self.chisq - (self.df or 0)
        worst = 2 * (full.loglik - baseline.loglik) - (full.parameters - baseline.parameters)
        return math.nan if math.isnan(misfit + worst) else 1.0 if misfit <= 1e-9 else 1 - misfit / max(worst, misfit)

    @property
    def rmsea(self) -> float:
        if not self.df or math.isnan(self.chisq):
            return 0 * self.chisq
        return math.sqrt(max(self.chisq / self.df - 1, 0) / self.n * len(self._model.parts))

    @property
    def aic(self) -> float:
        return 2 * (self._rank - self._centring - self.loglik)

    @property
    def bic(self) -> float:
        variables = (self.cells + self.missing_cells) / self.n
        size = self.n if self.n >= variables else self.cells  # one long row is many observations
        return (self._rank - self._centring) * math.log(size) - 2 * self.loglik

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Wald intervals for each real coordinate and defined quantity."""
        if not 0 < level < 1:
            raise ModelError(f"the level must lie between 0 and 1, not {level!r}")
        z = NormalDist().inv_cdf((1 + level) / 2)
        return {name: (x - z * se, x + z * se) for name, (x, se) in self._rows.items()}

    @property
    def law(self) -> NumericLaw:
        """The fitted joint Gaussian; of the first experiment, if there are several."""
        return NumericLaw(self._model.parts[0].structure, self.params)

    def effect(self, cause: Nodes, outcome: Nodes, *, direct: bool = False) -> Estimate:
        """The total or direct effect as a matrix, with delta-method errors: infinite unless it is identified."""
        structure, coordinates = self._model.parts[0].structure, self._model.coordinates

        def parts(theta: Any) -> Any:
            value = NumericLaw(structure, coordinates.matrices(theta)).effect(cause, outcome, direct=direct)
            return anp.stack([anp.real(value), anp.imag(value + 0j)]) + 0 * anp.sum(theta)

        gradients = jacobian(parts)(self._theta)
        errors = self._errors(gradients.reshape(math.prod(gradients.shape[:3]), -1)).reshape(gradients.shape[:3])
        return Estimate(self.law.effect(cause, outcome, direct=direct), np.hypot(*errors))

    def standardized(self) -> Any:
        """Every edge and innovation entry, fixed ones too, with all variables at unit variance (lavaan's std.all)."""
        import pandas as pd

        law = self.law
        structure, layout = law._structure, layout_of(law._structure)
        every = structure.select([node.name for node in layout.nodes])
        labels = np.array([structure.label(c) for c in every])
        deviation = np.sqrt(law.cov(every).diagonal().real)
        (j, i, source), (a, b, noise) = layout.edges, layout.innovations
        own = np.zeros(layout.size)
        own[a[a == b]] = np.sqrt(law._v[noise[a == b]].real)
        with np.errstate(divide="ignore", invalid="ignore"):
            scales = [deviation[i] / deviation[j], 1 / np.where(a == b, deviation[a] ** 2, own[a] * own[b])]
            values = np.concatenate([law._v[source], law._v[noise]])
            columns = {"estimate": values, "standardized": values * np.concatenate(scales)}
        names = [f"{y}~{x}" for y, x in zip(labels[j], labels[i])] + [f"{y}~~{x}" for y, x in zip(labels[a], labels[b])]
        return pd.DataFrame(columns, index=pd.Index(names, name="name"))

    def to_frame(self, level: float = 0.95) -> Any:
        """One row for each real coordinate and defined quantity: estimate, se, z, p, lower, upper."""
        import pandas as pd
        from scipy.special import ndtr

        frame = pd.DataFrame.from_dict(self._rows, orient="index", columns=["estimate", "se"]).astype(float)
        frame["z"] = (frame.estimate / frame.se).where(frame.se < math.inf)
        frame["p"] = 2 * ndtr(-frame.z.abs())
        frame[["lower", "upper"]] = np.reshape(list(self.intervals(level).values()), (-1, 2))
        return frame.rename_axis("name")

    def summary(self, most: int | None = None) -> str:
        """The fit as text, with at most `most` parameters."""
        return "\n".join([self._report(most), *(f"Note: {note}." for note in self.notes)])

    def _report(self, most: int | None) -> str:
        intervals = self.intervals()
        rows = [(name, *map(number, (*pair, *intervals[name]))) for name, pair in self._rows.items()]
        cut = [f"... and {len(rows) - most} more"] if most is not None and len(rows) > most else []
        body = table(("parameter", "estimate", "s.e.", "2.5%", "97.5%"), rows[:most])
        return "\n".join([*self._headline(), "", body, *cut])

    def _headline(self) -> list[str]:
        steps = "in closed form" if self.method == "regression" else f"after {self.iterations} iterations"
        lines = [
            f"Maximum likelihood: {'converged' if self.converged else 'NOT CONVERGED'} {steps}; "
            f"errors from the {self.information} information",
            f"rows {self.n:,}, cells {self.cells:,}, missing cells {self.missing_cells:,}"
            + (f", empty rows left out {self.empty_rows:,}" if self.empty_rows else ""),
            f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.3f}, BIC {self.bic:.3f}",
        ]
        if not math.isnan(self.chisq):
            lines.append(
                f"chi-square {self.chisq:.3f} on {self.df} df (p = {number(self.pvalue, 3)}), "
                f"CFI {self.cfi:.3f}, RMSEA {self.rmsea:.3f}"
            )
        return lines


def _whole_angles(structures: list[Structure]) -> list[str]:
    """The parameters that are angles wherever they appear, so that a full turn changes nothing."""
    other = {name for structure in structures for name in structure.params if name not in structure.angles}
    return [name for structure in structures for name in structure.angles if name not in other]


def _generic_rank(search: Search, least: int) -> int:
    """The rank of the information at ordinary points, which tells a gauge from an unlucky estimate."""
    likelihood = search.likelihood
    for seed in range(2 if likelihood.model.is_dense else 0):
        if state := likelihood.at(search.starts.scattered(np.random.default_rng(seed), 0.3)):
            least = max(least, Fisher(likelihood.model.coordinates, state.expected).rank)
    return least
