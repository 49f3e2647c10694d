"""Results by parameter name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias, cast

import numpy as np

from gbn_sym._core.expressions.param import Shaped

# Each value has its parameter's shape, so a scalar's is a Python number. Only the user knows which name is which,
# and a union would allow neither `params["T"][0]` nor `params["a"] < 1`, so a type checker is told of arrays.
Named: TypeAlias = dict[str, np.ndarray]


def named(values: Mapping[str, Shaped]) -> Named:
    return cast(Named, values)
