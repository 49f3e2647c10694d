"""`gs.compare`: the likelihood-ratio test between two nested fits.

For robust fits it is the scaled difference test of Satorra and Bentler (2001), which lavaan calls
"satorra.bentler.2001". If the restricted and the general model have d0 and d1 degrees of freedom and the scaling
factors c0 and c1, the difference of their unscaled chi-squares is divided by (d0 c0 - d1 c1) / (d0 - d1). That factor
can be negative in a small sample, and `compare` then raises an error. The strictly positive variant that the same
authors published in 2010 is not implemented.

References:
    Satorra, A. and Bentler, P. M. (2001). A scaled difference chi-square test statistic for moment structure
    analysis. Psychometrika 66, 507-514.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import DataError, ModelError
from gbn_sym._core.limits import NESTING_SECONDS
from gbn_sym._core.model.restriction import is_restriction
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood

from .fit_result import Fit
from .series_fit import SeriesFit

if TYPE_CHECKING:
    from gbn_sym._symbolic.nesting.result import NestingProof

# Both fits stop just short of their maxima, so a difference of chi-squares may be negative by this much.
_ROUNDING = 1e-3


class Comparison(NamedTuple):
    """What `gs.compare` returns.

    Attributes:
        chisq: twice the difference of the log-likelihoods, over `scaling`.
        df: the difference in the number of identifiable directions.
        pvalue: the chance of a chi-square this large if the restricted model is right.
        scaling: the factor of Satorra and Bentler (2001) for robust fits, and otherwise 1.

    >>> import gbn_sym as gs
    >>> gs.Comparison._fields
    ('chisq', 'df', 'pvalue', 'scaling')
    """

    chisq: float
    df: int
    pvalue: float
    scaling: float


def compare(fit0: Fit, fit1: Fit) -> Comparison:
    """Test a model against a more general one, on the same data.

    It raises `gs.ModelError` if the models are proved not to be nested, or to be equivalent, since the test then has no
    meaning. It warns if that could not be decided. The nesting of two series is not checked. Robust fits get the scaled
    difference test of Satorra and Bentler (2001), which is lavaan's "satorra.bentler.2001".

    Args:
        fit0, fit1: the two fits, in either order. Both have the same `robust`.

    Returns:
        A `gs.Comparison`.

    >>> import gbn_sym as gs
    >>> data = gs.parse_model("y ~ 1*x; x ~~ 1*x; y ~~ 1*y").at().sample(200, seed=0)
    >>> test = gs.compare(gs.fit(gs.parse_model("y ~ 0*x"), data), gs.fit(gs.parse_model("y ~ x"), data))
    >>> test.df, test.pvalue < 0.001
    (1, True)
    """
    from scipy.special import chdtrc

    for name, fit in (("fit0", fit0), ("fit1", fit1)):
        if not isinstance(fit, Fit):
            raise ModelError(f"{name} must be a gs.Fit, not {type(fit).__name__}")
        if not fit.converged or fit.penalty is not None:
            raise ModelError(
                f"{name} {'has a penalty' if fit.converged else 'did not converge'}, so its likelihood is no maximum"
            )
    if fit0.robust != fit1.robust or fit0._statistics.clusters != fit1._statistics.clusters:
        raise ModelError("the fits must both be robust, with the same clusters, or neither")
    if fit0._statistics.estimator != fit1._statistics.estimator:
        raise ModelError('one fit has robust=True and the other robust="mlm"; their scaling factors do not compare')
    if not fit0._statistics.has_same_data(fit1._statistics):
        raise DataError("the fits are not of the same rows, variables, covariates, groups and kind of likelihood")
    if isinstance(fit0, SeriesFit) and isinstance(fit1, SeriesFit) and fit0._diffuse_values != fit1._diffuse_values:
        raise ModelError(
            f"one series has {fit0._diffuse_values} diffuse starting values and the other {fit1._diffuse_values}, so "
            "their likelihoods are of different data; give both the same differences, trend and season"
        )
    smaller, larger = sorted((fit0, fit1), key=lambda fit: fit._statistics.rank)
    restricted, general = smaller._statistics, larger._statistics
    df, chisq = general.rank - restricted.rank, 2 * (general.maximum - restricted.maximum)
    if not df:
        raise ModelError(_why_no_test(smaller, larger))
    doubt = _require_nested(smaller, larger)
    if chisq < -_ROUNDING:
        raise ModelError(
            "the model with more parameters fits worse, so the other is not nested in it, or it is at a lower maximum"
        )
    # A model's `trace` is its degrees of freedom times its scaling factor.
    scaling = (restricted.trace - general.trace) / df if fit0.robust else 1.0
    if not scaling > 0:
        raise ModelError(f"the scaled difference does not exist, as its scaling factor is {scaling:.3g}")
    if doubt:
        warnings.warn(f"the test holds only if the models are nested, which was not decided: {doubt}", stacklevel=2)
    chisq = max(chisq, 0) / scaling
    return Comparison(chisq, df, float(chdtrc(df, chisq)), scaling)


def _why_no_test(a: Fit, b: Fit) -> str:
    """The error for two fits that have equally many identifiable parameters."""
    proof = None if isinstance(a, SeriesFit) or isinstance(b, SeriesFit) else _prove("equivalence", a, b)
    if proof is not None and proof.verdict == "algebraically equivalent":
        return (
            "the models are algebraically equivalent, so there is nothing to test: they have equally many parameters "
            "and the same equality constraints, and can differ only in inequalities, such as positive variances"
        )
    advice = "the models have equally many parameters, so neither is nested in the other; compare aic or bic"
    return advice if proof is None or proof.separating is None else f"{advice}. Only one implies {proof.separating}"


def _require_nested(smaller: Fit, larger: Fit) -> str:
    """Refuse models that are proved not to be nested. Returns the reason if the question stays open."""
    if isinstance(smaller, SeriesFit) or isinstance(larger, SeriesFit):
        return ""
    inner, outer = _in_group_order(smaller, smaller), _in_group_order(larger, smaller)
    has_free_means = all(part.centred[part.positions].all() for part in outer)
    if is_restriction([part.structure for part in inner], [part.structure for part in outer], not has_free_means):
        return ""
    proof = _prove("nesting", smaller, larger)
    if proof is None:
        return "the fits do not name the same variables"
    if proof.verdict != "not nested":
        return proof.reason if proof.verdict == "unknown" else ""
    if not all(map(_shows_every_moment, smaller._statistics.data)):
        return "they are not nested for complete data, but these data never show some variables together"
    cause = "" if proof.separating is None else f": only the one with more parameters implies {proof.separating}"
    raise ModelError(f"the models are not nested, so their difference has no chi-square law{cause}; compare aic or bic")


def _in_group_order(fit: Fit, like: Fit) -> list[ExperimentLikelihood]:
    """A fit's experiments, in the order that the other fit gives to groups of the same names."""
    parts = list(fit._model.experiments)
    names = [[part.structure.annotations.group for part in each._model.experiments] for each in (fit, like)]
    if len(set(names[0])) == len(parts) and set(names[0]) == set(names[1]):
        return [parts[names[0].index(name)] for name in names[1]]
    return parts


def _shows_every_moment(data: Moments | np.ndarray) -> bool:
    is_present = 1.0 * (data._masks if isinstance(data, Moments) else ~np.isnan(data))
    return bool((is_present.T @ is_present).all())


def _prove(kind: Literal["nesting", "equivalence"], first: Fit, second: Fit) -> NestingProof | None:
    """Compare the models as they were fitted, intercepts included. Returns None if their variables do not match."""
    from gbn_sym._symbolic.constraints.moment_map import constraint_scheme
    from gbn_sym._symbolic.nesting.result import decide

    ours, theirs = _in_group_order(first, first), _in_group_order(second, first)
    columns = [part.observed for part in ours]
    if [set(each) for each in columns] != [set(part.observed) for part in theirs]:
        return None
    means = any(part.structure.has_offsets for part in (*ours, *theirs))
    a, b = (constraint_scheme([part.structure for part in parts], columns, means) for parts in (ours, theirs))
    return decide(kind, a, b, NESTING_SECONDS, wants_map=False)
