"""The further header rows of a survey export.

Below the names, Qualtrics writes the text of each question and then, except in workbooks and old exports, a row of
import ids such as {"ImportId":"QID1"}.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence

from gbn_sym._core.data.columns import MISSING

from ..summaries.statistics import letters
from .footers import cell_of
from .grids import Row

_IMPORT_ID = re.compile(r"""\s*\{\s*["']ImportId["']\s*:""")
_NUMBER = re.compile(r"[-+(]?[.,]?[0-9][-+0-9.,:/eEjT %)]*")  # or a date
_STANDARD = {"responseid", "startdate", "enddate", "recordeddate", "durationinseconds"}


def header_rows(header: Sequence[str], rows: Sequence[Row]) -> int:
    """How many of the first rows below the names belong to the header."""
    for k, (_, cells) in enumerate(rows[:2]):
        if any(map(_IMPORT_ID.match, cells)):
            return k + 1
    if len(rows) < 2:
        return 0
    (number, cells), below = rows[0], rows[1:]
    texts = [cell.strip() for cell in cells]
    # The standard columns have their own names for a question. Old exports call them V1, V2 and so on.
    for title, text in zip(header, texts):
        if letters(text) in _STANDARD and (letters(text) == letters(title) or re.fullmatch("V[0-9]+", title)):
            return 1
    if any(_NUMBER.fullmatch(text) or text.startswith("#") for text in texts):
        return 0
    columns = [{x for row in below if (x := cell_of(row, j)).casefold() not in MISSING} for j in range(len(texts))]
    numeric = [text for text, column in zip(texts, columns) if column and all(map(_NUMBER.fullmatch, column))]
    # A question has several words, unlike a code for a missing answer, which would also be the same in each column.
    is_worded = all(re.search(r"\w\s+\S|\w\?$", text) for text in numeric) and len(set(numeric)) == len(numeric)
    if len(numeric) < 2 or not is_worded or any(text in column for text, column in zip(texts, columns)):
        return 0
    warnings.warn(
        f"row {number} has text such as {numeric[0]!r:.60} above every column of numbers, so it is skipped as a "
        "second header",
        stacklevel=2,
    )
    return 1
