"""Decide what the diagonal of a summary table holds.

Beside covariances it holds variances. Beside correlations, papers often use it for reliabilities or standard
deviations. Reading such a table as covariances would silently give a wrong fit, so both its caption and its numbers are
examined.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

DIAGONAL_ADVICE = "put a reliability in brackets, and standard deviations in a row named SD"
LOOKS_LIKE_CORRELATIONS = (
    "the table is read as covariances, but looks like correlations with something else on the diagonal; "
    f'if so, {DIAGONAL_ADVICE}; if not, give it the title "Covariances"'
)
_ON_DIAGONAL = re.compile(r"(?<!off.)(?<!below the )(?<!above the )(?<!under the )\bdiagonal", re.I)
_CORRELATION = re.compile(r"-?(?:0?[.,][0-9]+|[01](?:[.,]0*)?)?")
# Published reliabilities lie between .6 and 1, and have two digits, or three if there is no leading zero.
_RELIABILITY = re.compile(r"0?[.,][6-9][0-9]?|[.,][6-9][0-9]{2}|1(?:[.,]0*)?")

# An eigenvalue below minus this share of the largest entry is taken to be more than the rounding of printed entries.
_INDEFINITE = 0.01
# A table of correlations nearly always has an entry of at least this size.
_TYPICAL_CORRELATION = 0.2
# With variances above this, even a correlation of 0.4 gives a covariance above 1.
_LARGE_VARIANCE = 2.5
# Variables that are modelled together rarely have all their correlations below this.
_WEAK_CORRELATION = 0.3


class Diagonal(Enum):
    """What a diagonal may hold. Each value is the pattern of the words by which a note names it."""

    RELIABILITY = r"alpha|α|omega|ω|reliabilit|consistenc|\bAVEs?\b|variances? extracted"
    DEVIATION = r"standard deviation|\bSDs?\b|\bstd\b"
    VARIANCE = r"\bvariances?\b(?! extracted)"


class Caption(NamedTuple):
    """What the title and the notes of a table say: about its diagonal, and whether they mention each kind of matrix."""

    diagonal: frozenset[Diagonal]  # all that is named in a sentence about the diagonal
    correlations: bool
    covariances: bool

    @classmethod
    def of(cls, prose: str) -> Caption:
        sentences = " ".join(filter(_ON_DIAGONAL.search, re.split(r"[.;\n]", prose)))
        named = frozenset(kind for kind in Diagonal if re.search(kind.value, sentences, re.I))
        return cls(
            named, bool(re.search("(?i)[ck]orr[eé]lation", prose)), bool(re.search("(?i)[ck]ovarian[cz]", prose))
        )

    def beside_correlations(self) -> Diagonal | None:
        """Return what the diagonal holds, if the caption is clear about that and the other entries are correlations."""
        if len(self.diagonal) != 1 or self.covariances:
            return None
        (kind,) = self.diagonal
        return None if kind is Diagonal.VARIANCE and not self.correlations else kind

    def denies_covariances(self) -> bool:
        """Return whether the caption puts something other than variances on the diagonal."""
        return bool(self.diagonal - {Diagonal.VARIANCE})


def could_be_correlations(cells: Sequence[str]) -> bool:
    """Return whether the cells are all printed like correlations, and are not all zero."""
    return any(re.search("[1-9]", cell) for cell in cells) and all(map(_CORRELATION.fullmatch, cells))


def only_fits_correlations(matrix: np.ndarray) -> bool:
    """Return whether the matrix is indefinite as it stands, but positive definite with ones on the diagonal."""
    unit = np.where(np.eye(len(matrix), dtype=bool), 1, matrix)
    return bool(np.linalg.eigvalsh(matrix)[0] < -_INDEFINITE * abs(matrix).max() and np.linalg.eigvalsh(unit)[0] > 0)


def looks_like_correlations(matrix: np.ndarray, diagonal: Sequence[str], others: Sequence[str]) -> bool:
    """Return whether a matrix whose other entries lie within ±1 has a diagonal that is unlike their variances.

    `diagonal` and `others` are the entries as they are printed. The result leads only to a warning.
    """
    has_hundredths = any(re.search("[.,][0-9]{2}", cell) for cell in diagonal)
    if len(diagonal) > 2 and has_hundredths and all(map(_RELIABILITY.fullmatch, diagonal)):
        return True
    # Journals drop the leading zero only from numbers that cannot exceed 1.
    if any(re.match("0[.,]", cell) for cell in diagonal) and not any(re.match("-?0[.,]", cell) for cell in others):
        return True
    # Covariances of variables with such variances would hardly all stay within ±1.
    off = ~np.eye(len(matrix), dtype=bool)
    roots = np.sqrt(abs(matrix.diagonal()))
    scales, sizes = np.outer(roots, roots)[off], abs(matrix[off])
    if not off.any() or sizes.max() < _TYPICAL_CORRELATION:
        return False
    return bool(np.median(scales) > _LARGE_VARIANCE and (sizes < _WEAK_CORRELATION * scales).all())
