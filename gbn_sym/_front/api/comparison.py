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

from typing import NamedTuple

from gbn_sym._core.errors import DataError, ModelError

from .fit_result import Fit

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

    You must make sure that one model is nested in the other. Robust fits get the scaled difference test of Satorra and
    Bentler (2001), which is lavaan's "satorra.bentler.2001".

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
    restricted, general = sorted((fit0._statistics, fit1._statistics), key=lambda each: each.rank)
    df, chisq = general.rank - restricted.rank, 2 * (general.maximum - restricted.maximum)
    if not df:
        raise ModelError(
            "the models have equally many parameters, so neither is nested in the other; compare aic or bic"
        )
    if chisq < -_ROUNDING:
        raise ModelError(
            "the model with more parameters fits worse, so the other is not nested in it, or it is at a lower maximum"
        )
    # A model's `trace` is its degrees of freedom times its scaling factor.
    scaling = (restricted.trace - general.trace) / df if fit0.robust else 1.0
    if not scaling > 0:
        raise ModelError(f"the scaled difference does not exist, as its scaling factor is {scaling:.3g}")
    chisq = max(chisq, 0) / scaling
    return Comparison(chisq, df, float(chdtrc(df, chisq)), scaling)
