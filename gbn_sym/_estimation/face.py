"""The part of the cone's boundary that an estimate lies on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Face(NamedTuple):
    names: list[str]  # the variances that are zero and the blocks that are singular
    normals: np.ndarray  # (m, q): the directions in which the likelihood presses against the boundary
    bend: np.ndarray | None  # (q, q): what the curvature of a singular block's boundary adds to minus the Hessian
