"""The names under which tables print their summary statistics."""

from __future__ import annotations

import re

_SPELLINGS = {
    "mean": "m μ mean means average averages avg mw mittelwert moyenne media",
    "sd": "sd σ sds std stds stdev stddev stdevs stddevs sdev stddeviation stddeviations standarddeviation "
    "standarddeviations standarddev standardabweichung écarttype",
    "variance": "var variance variances varianz",
    "n": "n count obs nobs observations validn samplesize anzahl",
    "sum": "total totals grandtotal subtotal sum sums summe gesamt",
    "min": "min minimum",
    "max": "max maximum",
    "median": "median mdn",
    "error": "se sem stderr stderror standarderror",
    "shape": "range iqr mode skew skewness kurt kurtosis q1 q3",
    "quality": "alpha α cronbachsalpha cronbachsα cronbachalpha omega ω reliability cr ave vif icc items",
}
_KINDS = {word: kind for kind, words in _SPELLINGS.items() for word in words.split()}
_PAIR = re.compile(r"(.+?)\s*(?:\((.+)\)|(?:±|\+/-)\s*(.+))")


def letters(label: str) -> str:
    return re.sub(r"[\W_]+", "", label.casefold())


def statistic(label: str) -> str | None:
    """The kind of statistic that a label names, if it names one."""
    return _KINDS.get(letters(label)) if len(label) < 40 else None


def pair(cell: str) -> tuple[str, str] | None:
    """The two parts of "M (SD)" or "3.2 ± 1.1"."""
    match = _PAIR.fullmatch(cell.strip()) if len(cell) < 80 else None
    return (match[1], match[2] or match[3]) if match else None
