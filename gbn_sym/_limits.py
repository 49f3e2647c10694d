"""Every limit on size outside the checker. docs/files.md lists them."""

from __future__ import annotations

from ._errors import LimitError

MODEL_FILE_BYTES = 128 * 2**20
TABLE_FILE_BYTES = 256 * 2**20  # workbooks and covariance files, which are read whole
LINE_CHARACTERS = 16 * 2**20
NESTING = 100
NODE_DIMENSION = 4096
MATRIX_ENTRIES = 50_000_000  # in all the distinct expressions of a model
LINKS = 1_000_000  # edges and correlations that a text file may expand to
EXPONENT = 64
DEGREE = 10_000
DIGITS = 1000
DENSE_BYTES = 2 * 2**30
SEARCH_STEP = 5_000_000  # small operations in one step of a proof's search
SEARCH_WORK = 100_000_000  # and in one stage of it
SEARCH_TERMS = 200_000  # a single operation on a larger polynomial could overrun the time budget
SEARCH_PRODUCTS = 40_000_000
COMBINED_COORDINATES = 60  # unidentifiable coordinates up to which identifiable combinations are sought
COQ_COORDINATES = 60


def require_dense(rows: int, columns: int, what: str, alternative: str) -> None:
    """Refuse a dense matrix that is too large, before any of it is allocated."""
    size = 8 * int(rows) * int(columns)
    if size > DENSE_BYTES:
        raise LimitError(
            f"{what} would be a dense {rows:,} x {columns:,} matrix of {size / 2**30:,.1f} GiB, "
            f"past the limit of {DENSE_BYTES / 2**30:g} GiB; {alternative}"
        )
