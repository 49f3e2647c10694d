"""What a model's text says besides its equations."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Annotations:
    """The first five are from lavaan syntax. Where they are None, `paths` tells them from the graph."""

    operators: Mapping[tuple[str, str], str] | None = None  # by (parent, child), "=~" or "<~"; other edges are "~"
    covariates: frozenset[str] | None = None
    labels: frozenset[str] = frozenset()  # the parameters that the user named, which groups share
    held: frozenset[str] = frozenset()  # the nodes that get no intercept when groups do
    unit_variances: frozenset[str] = frozenset()  # the latent variables that std_lv alone gave the variance 1
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # by parameter, for fits
    exposures: tuple[str, ...] = ()
    outcomes: tuple[str, ...] = ()
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    group: str | None = None  # the one that this network is for
    notes: tuple[str, ...] = field(default=(), compare=False)  # on how the text was read
