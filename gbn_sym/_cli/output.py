"""Notes on standard error."""

from __future__ import annotations

import sys

from .._text import printable


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)
