"""What stands on the diagonal of a summary table: variances, or beside correlations, something else."""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

ADVICE = "put a reliability in brackets, and standard deviations in a row named SD"
DOUBTFUL = (
    "the table is read as covariances, but looks like correlations with something else on the diagonal; "
    f'if so, {ADVICE}; if not, give it the title "Covariances"'
)
_ON_DIAGONAL = re.compile(r"(?<!off.)(?<!below the )(?<!above the )(?<!under the )\bdiagonal", re.I)
_CORRELATION = re.compile(r"-?(?:0?[.,][0-9]+|[01](?:[.,]0*)?)?")
_RELIABILITY = re.compile(r"0?[.,][6-9][0-9]?|[.,][6-9][0-9]{2}|1(?:[.,]0*)?")


class Diagonal(Enum):
    """Each with the words by which a note names it."""

    RELIABILITY = r"alpha|α|omega|ω|reliabilit|consistenc|\bAVEs?\b|variances? extracted"
    DEVIATION = r"standard deviation|\bSDs?\b|\bstd\b"
    VARIANCE = r"\bvariances?\b(?! extracted)"


class Caption(NamedTuple):
    """What a table's title and notes say."""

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
        """What the diagonal holds, if the words leave no doubt of that, nor that the rest are correlations."""
        if len(self.diagonal) != 1 or self.covariances:
            return None
        (kind,) = self.diagonal
        return None if kind is Diagonal.VARIANCE and not self.correlations else kind

    def denies_covariances(self) -> bool:
        return bool(self.diagonal - {Diagonal.VARIANCE})


def could_be_correlations(cells: Sequence[str]) -> bool:
    return any(re.search("[1-9]", cell) for cell in cells) and all(map(_CORRELATION.fullmatch, cells))


def only_fits_correlations(matrix: np.ndarray) -> bool:
    """Whether the matrix is indefinite as it stands, but definite with ones on the diagonal."""
    unit = np.where(np.eye(len(matrix), dtype=bool), 1, matrix)
    return bool(np.linalg.eigvalsh(matrix)[0] < -0.01 * abs(matrix).max() and np.linalg.eigvalsh(unit)[0] > 0)


def is_doubtful(matrix: np.ndarray, diagonal: Sequence[str], others: Sequence[str]) -> bool:
    """Whether a diagonal is unlike the variances of entries that all lie within ±1. The texts are as printed."""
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
    return bool(off.any() and sizes.max() >= 0.2 and np.median(scales) > 2.5 and (sizes < 0.3 * scales).all())
