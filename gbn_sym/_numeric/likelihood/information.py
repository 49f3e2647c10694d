"""An information matrix with the scale that its rank is judged on."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Information(NamedTuple):
    matrix: np.ndarray  # of shape (q, q)
    reach: np.ndarray  # the diagonal that the matrix would have if tied entries never cancelled


def total(terms: Iterable[Information]) -> Information:
    first, *rest = terms
    return Information(*(sum(others, own) for own, *others in zip(first, *rest))) if rest else first
