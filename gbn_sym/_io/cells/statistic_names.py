"""Recognise the labels under which tables print statistics, such as "Mean", "Std. Dev." or "N"."""

from __future__ import annotations

import re

# The spellings of each kind of statistic, as `letters` leaves them. The last three kinds are recognised only so that
# their rows and columns can be skipped.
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

# Longer text is prose and names no statistic. The limit also spares the patterns from searching long cells.
_MAX_LABEL_LENGTH = 40


def letters(label: str) -> str:
    """Return the letters and digits of a label, in lower case."""
    return re.sub(r"[\W_]+", "", label.casefold())


def statistic_kind(label: str) -> str | None:
    """Return the kind of statistic that a label names, such as "mean" or "sd", or None."""
    return _KINDS.get(letters(label)) if len(label) < _MAX_LABEL_LENGTH else None


def split_pair(cell: str) -> tuple[str, str] | None:
    """Return the two parts of a cell such as "M (SD)" or "3.2 ± 1.1", or None."""
    match = _PAIR.fullmatch(cell.strip()) if len(cell) < 2 * _MAX_LABEL_LENGTH else None
    return (match[1], match[2] or match[3]) if match else None
