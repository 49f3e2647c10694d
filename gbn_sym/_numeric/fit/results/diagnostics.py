"""Tests of a series' standardised innovations, which are independent standard normal values if the model is right.

References:
    G. M. Ljung and G. E. P. Box (1978), "On a measure of lack of fit in time series models", Biometrika 65(2), 297-303.
    C. M. Jarque and A. K. Bera (1980), "Efficient tests for normality, homoscedasticity and serial independence of
    regression residuals", Economics Letters 6(3), 255-259.
    A. C. Harvey (1990), "Forecasting, Structural Time Series Models and the Kalman Filter", section 5.4.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gbn_sym._core.data.history import History
from gbn_sym._core.data.track import Track
from gbn_sym._core.errors import ModelError, count, listing, suggest
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.utilities.text_tables import Summarised, number, table
from gbn_sym._core.utilities.type_aliases import Json

from .series_terms import dynamic_parameters

if TYPE_CHECKING:
    import pandas as pd

_USUAL_LAGS = 10  # the default of statsmodels, for a model without a season
_VALUES_PER_LAG = 5  # with fewer values for each lag, the chi-square law of the Ljung-Box statistic is a poor guide
_LEAST_DF = 3  # the default lags leave this many degrees of freedom, if the series is long enough
_LEAST_VALUES = 4  # fewer values say nothing about the shape of a law, and their kurtosis is a constant
_FEW_VALUES = 30  # below this, a note says that the large-sample p-values are rough
_TESTS = "ljung_box", "normality", "constant_variance"


class InnovationTest(NamedTuple):
    """One test. `df` is a pair for an F test, and `pvalue` is NaN if there are too few values or lags."""

    statistic: float
    df: int | tuple[int, int]
    pvalue: float


@dataclass(frozen=True, eq=False)
class VariableDiagnostics:
    """The tests of one observed variable. `gs.Diagnostics` describes the attributes."""

    name: str
    n: int
    ljung_box: InnovationTest
    normality: InnovationTest
    constant_variance: InnovationTest
    skewness: float
    kurtosis: float
    standardized: np.ndarray
    autocorrelations: np.ndarray
    autocorrelation_se: np.ndarray


class Diagnostics(Summarised, Mapping[str, VariableDiagnostics]):
    """What `fit.diagnostics()` returns for a series: tests of the standardised innovations of each observed variable.

    It is a mapping from each variable's name, such as "y", or "realgdp" if the table calls it so. A label such as
    "y[0]" finds that variable too. Each value has these attributes:

    - `ljung_box`, `normality`, `constant_variance`: the tests, each with a `statistic`, its `df` and its `pvalue`.
    - `n`, `skewness`, `kurtosis`: the number of innovations and their shape. A normal law has the kurtosis 3.
    - `standardized`: the innovation in each row of the data, or NaN in a gap and during a diffuse start.
    - `autocorrelations`, `autocorrelation_se`: for the lags 1, 2, ..., with their errors if the model is right.

    Attributes:
        lags: The number of lags in the Ljung-Box test.
        model_df: The number of parameters that was taken off its degrees of freedom.
        notes: What to know about the tests, as sentences.

    >>> import gbn_sym as gs
    >>> data = gs.models.arma(2).at({"ar1": 0.3, "ar2": 0.6, "sigma2": 1}).sample(300, seed=0)
    >>> test = gs.fit(gs.models.arma(1), data).diagnostics(lags=12)["y"].ljung_box
    >>> test.df, test.pvalue < 0.001
    (11, True)
    """

    # A mapping compares by its values, which hold arrays here.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(
        self, variables: Mapping[str, VariableDiagnostics], history: History, lags: int, model_df: int, notes: list[str]
    ) -> None:
        self._by_label = dict(variables)
        self._by_name = {variable.name: variable for variable in variables.values()}
        self._history = history
        self.lags, self.model_df, self.notes = lags, model_df, notes

    def __getitem__(self, name: str) -> VariableDiagnostics:
        if (found := self._by_name.get(name, self._by_label.get(name))) is None:
            raise KeyError(f"no observed variable is called {name!r}{suggest(str(name), self._by_name)}")
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def to_frame(self) -> pd.DataFrame:
        """The tests as a table.

        Returns:
            A DataFrame of `statistic`, `df` and `pvalue`, with a row for each variable and test.
        """
        import pandas as pd

        rows = {(name, test): getattr(variable, test) for name, variable in self.items() for test in _TESTS}
        return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["variable", "test"]))

    def to_dict(self) -> dict[str, Json]:
        """The tests as plain numbers, lists and dicts.

        Returns:
            The `lags`, `model_df` and `notes`, and a list of the `variables` without their arrays.
        """
        variables = [
            {key: getattr(variable, key) for key in ("name", "n", "skewness", "kurtosis")}
            | {test: getattr(variable, test)._asdict() for test in _TESTS}
            for variable in self.values()
        ]
        return {"lags": self.lags, "model_df": self.model_df, "variables": variables, "notes": self.notes}

    def summary(self) -> str:
        """The tests as text, with a row for each variable."""
        header = ["variable", "n", "Ljung-Box", "df", "p", "Jarque-Bera", "p", "skewness", "kurtosis"]
        header += ["variance ratio", "p"]
        rows = [
            [
                *(name, f"{each.n:,}"),
                *(_short(each.ljung_box.statistic), str(each.ljung_box.df), _short(each.ljung_box.pvalue, 3)),
                *(_short(each.normality.statistic), _short(each.normality.pvalue, 3)),
                *(_short(each.skewness), _short(each.kurtosis)),
                *(_short(each.constant_variance.statistic), _short(each.constant_variance.pvalue, 3)),
            ]
            for name, each in self.items()
        ]
        lines = [
            "Tests of the standardised innovations; a small p speaks against the model",
            f"autocorrelation up to lag {self.lags}, normality, and the variance of the last third over the first",
        ]
        return "\n".join([*lines, "", table(header, rows), *(f"Note: {note}." for note in self.notes)])


def _short(x: float, digits: int = 2) -> str:
    return f"{x:.{digits}f}" if abs(x) < 1e7 else number(x)


def diagnose(
    recurrence: Recurrence, history: History, innovations: Track, lags: int | None, model_df: int | None
) -> Diagnostics:
    """Test the innovations of each observed coordinate. `lags` and `model_df` are those of `fit.diagnostics`."""
    standardized = _standardized(history, innovations)
    in_time_order = standardized
    if history.places is not None and not isinstance(innovations.index, range):
        in_time_order = np.full((len(history.observed), len(history.columns)), np.nan, standardized.dtype)
        in_time_order[history.places] = standardized
    model_df = dynamic_parameters(recurrence, len(history.columns)) if model_df is None else model_df
    model_df = count("model_df", model_df, 0)
    lags = _checked_lags(recurrence, history, in_time_order, lags, model_df)
    variables = {}
    for j, coordinate in enumerate(history.columns):
        label, z = recurrence.step.label(coordinate), in_time_order[:, j]
        r, se = _autocorrelations(z, history.lengths, lags)
        normality, skewness, kurtosis = _jarque_bera(z)
        tests = _ljung_box(r, se, model_df), normality, _variance_ratio(z, history.lengths)
        name, n = history.names.get(coordinate, label), int(np.isfinite(z).sum())
        variables[label] = VariableDiagnostics(name, n, *tests, skewness, kurtosis, standardized[:, j], r, se)
    return Diagnostics(variables, history, lags, model_df, _notes(list(variables.values()), model_df))


def _standardized(history: History, innovations: Track) -> np.ndarray:
    """Each innovation over its own standard deviation, with a column for each observed coordinate."""
    errors = np.column_stack([innovations.mean[name][:, k] for name, k in history.columns])
    variances = np.column_stack([innovations.variance[name][:, k] for name, k in history.columns])
    with np.errstate(invalid="ignore"):
        return errors / np.sqrt(np.where(np.isfinite(variances) & (variances > 0), variances, np.nan))


def _checked_lags(recurrence: Recurrence, history: History, z: np.ndarray, lags: int | None, model_df: int) -> int:
    """The user's lags, or by default enough to span the model's longest lag twice, if the series is long enough."""
    longest = max(int(_spans(np.isfinite(z).any(axis=1), history.lengths)[1].max()) - 1, 0)
    if lags is not None:
        if count("lags", lags) > longest:
            raise ModelError(f"lags is {lags}, but the innovations of a series are at most {longest} steps apart")
        return int(lags)
    wanted = max([_USUAL_LAGS, *(2 * lag for _, _, lag in recurrence.lags)])
    affordable = int(np.isfinite(z).sum(axis=0).max()) // _VALUES_PER_LAG
    return min(max(min(wanted, affordable), model_df + _LEAST_DF), longest)


def _spans(is_present: np.ndarray, lengths: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """For each series, the first row that has a value, and the number of rows from there to the last such row."""
    rows, starts = np.arange(len(is_present)), np.cumsum(lengths) - lengths
    first = np.minimum.reduceat(np.where(is_present, rows, len(rows)), starts)
    last = np.maximum.reduceat(np.where(is_present, rows, -1), starts)
    return first, np.maximum(last - first + 1, 0)


def _real_parts(z: np.ndarray) -> int:
    """The number of real numbers in each value."""
    return 2 if z.dtype.kind == "c" else 1


def _autocorrelations(z: np.ndarray, lengths: Sequence[int], lags: int) -> tuple[np.ndarray, np.ndarray]:
    """The autocorrelations at the lags 1, 2, ..., and their standard errors. Both are NaN where there is no pair.

    Only pairs of values in the same series count. For m such pairs among n independent normal values, the variance is
    m / (n (n + 2)). Without gaps m is n - lag, which gives Ljung and Box's weights. If complex, n + 2 becomes n + 1.
    """
    is_present = np.isfinite(z)
    n = int(is_present.sum())
    products, pairs = np.zeros(lags, z.dtype), np.zeros(lags)
    centred = np.where(is_present, z - z[is_present].sum() / max(n, 1), 0)
    member = np.arange(len(lengths)).repeat(lengths)
    for lag in range(1, lags + 1):
        is_pair = is_present[lag:] & is_present[:-lag] & (member[lag:] == member[:-lag])
        products[lag - 1], pairs[lag - 1] = np.vdot(centred[:-lag] * is_pair, centred[lag:]), is_pair.sum()
    total = np.vdot(centred, centred).real
    if n < _LEAST_VALUES or total == 0:
        return products * np.nan, pairs * np.nan
    se = np.sqrt(np.where(pairs > 0, pairs, np.nan) / (n * (n + 2 / _real_parts(z))))
    return np.where(pairs > 0, products / total, np.nan), se


def _ljung_box(r: np.ndarray, se: np.ndarray, model_df: int) -> InnovationTest:
    """The sum of the squared standardised autocorrelations. A complex one has two degrees of freedom."""
    from scipy.special import chdtrc

    squares = (abs(r) / se)[np.isfinite(se)] ** 2
    statistic = _real_parts(r) * float(squares.sum()) if len(squares) else math.nan
    df = max(_real_parts(r) * len(squares) - model_df, 0)
    return InnovationTest(statistic, df, float(chdtrc(df, statistic)) if df else math.nan)


def _jarque_bera(z: np.ndarray) -> tuple[InnovationTest, float, float]:
    """The test, the skewness and the kurtosis. The real and imaginary parts of complex values are pooled."""
    x = z[np.isfinite(z)]
    if len(x) < _LEAST_VALUES or (x == x[0]).all():
        return InnovationTest(math.nan, 2, math.nan), math.nan, math.nan
    x = (x - x.mean()).view(float)
    x /= x.std()
    skewness, kurtosis = float(np.mean(x * x * x)), float(np.mean((x * x) ** 2))
    statistic = len(x) * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)
    return InnovationTest(statistic, 2, math.exp(-statistic / 2)), skewness, kurtosis


def _variance_ratio(z: np.ndarray, lengths: Sequence[int]) -> InnovationTest:
    """The two-sided F test of the mean square in the last third of each series over that in the first third."""
    from scipy.special import fdtr, fdtrc

    is_present = np.isfinite(z)
    first, span = (each.repeat(lengths) for each in _spans(is_present, lengths))
    step, third = np.arange(len(z)) - first, np.round(span / 3)
    late, early = (abs(z[is_present & chosen]) ** 2 for chosen in (step >= span - third, step < third))
    df = _real_parts(z) * len(late), _real_parts(z) * len(early)
    if min(len(late), len(early)) < 2 or not early.any():
        return InnovationTest(math.nan, df, math.nan)
    ratio = float(late.mean() / early.mean())
    return InnovationTest(ratio, df, 2 * float(min(fdtr(*df, ratio), fdtrc(*df, ratio))))


def _notes(variables: Sequence[VariableDiagnostics], model_df: int) -> list[str]:
    notes = []
    if short := [repr(each.name) for each in variables if each.n < _FEW_VALUES]:
        notes.append(
            f"there are fewer than {_FEW_VALUES} innovations of {listing(short)}, so the p-values are rough, and a "
            "test that has too few is n/a"
        )
    if model_df and any(each.ljung_box.df == 0 for each in variables):
        notes.append(f"the Ljung-Box test needs more lags, since the parameters take {model_df} degrees of freedom")
    return notes
