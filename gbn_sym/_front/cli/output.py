"""Notes on standard error."""

from __future__ import annotations

import sys

from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.text_tables import printable


def note(text: str) -> None:
    progress.erase()
    print(printable(text), file=sys.stderr)
