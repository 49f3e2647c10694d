"""What a start aims at."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Targets(NamedTuple):
    """Rough values for some entries of v, and how large each entry might be."""

    source: np.ndarray
    value: np.ndarray
    unit: np.ndarray
