"""A fit's estimates as tables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import ModelError
from gbn_sym._core.model.structure import is_input
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood, Observations
from gbn_sym._numeric.parametrisation.layout import layout_of
from gbn_sym._numeric.parametrisation.values import entries, read_values

from ..prepared import input_covariance
from .path_table import PathRow

if TYPE_CHECKING:
    import pandas as pd

Estimates: TypeAlias = Mapping[str, tuple[float, float]]  # an estimate and its standard error, by real coordinate


def checked_level(level: float) -> float:
    """Return a confidence level, or raise a ModelError if it is not between 0 and 1."""
    if not 0 < level < 1:
        raise ModelError(f"the level must lie between 0 and 1, not {level!r}")
    return level


def wald_test(estimate: float, se: float) -> tuple[float, float]:
    """The z statistic and its two-sided p-value. Both are NaN unless the error is finite and positive."""
    z = estimate / se if 0 < se < math.inf else math.nan
    return z, math.erfc(abs(z) / math.sqrt(2))


def wald_intervals(estimates: Estimates, level: float) -> dict[str, tuple[float, float]]:
    """The normal-theory confidence interval of each estimate."""
    z = NormalDist().inv_cdf((1 + checked_level(level)) / 2)
    return {name: (x - z * se, x + z * se) for name, (x, se) in estimates.items()}


def estimates_frame(estimates: Estimates, level: float) -> pd.DataFrame:
    """A row for each estimate, with its Wald test and interval."""
    import pandas as pd
    from scipy.special import ndtr

    frame = pd.DataFrame.from_dict(dict(estimates), orient="index", columns=["estimate", "se"]).astype(float)
    frame["z"] = (frame.estimate / frame.se).where(frame.se < math.inf)
    frame["p"] = 2 * ndtr(-frame.z.abs())
    frame[["lower", "upper"]] = np.reshape(list(wald_intervals(estimates, level).values()), (-1, 2))
    return frame.rename_axis("name")


def path_values(row: PathRow) -> dict[str, object]:
    """The columns of one row of the table of paths, by name."""
    z, p = wald_test(row.estimate, row.se)
    names = row.path._asdict() | {"group": row.group, "parameter": row.parameter, "free": row.is_free}
    return names | {"estimate": row.estimate, "se": row.se, "z": z, "p": p, "std": row.std, "std_se": row.std_se}


def paths_frame(rows: Sequence[PathRow]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(list(map(path_values, rows)), pd.Index([row.name for row in rows], name="name"))


def standardized_frame(
    experiment: ExperimentLikelihood, params: Mapping[str, object], data: Observations | None = None
) -> pd.DataFrame:
    """The raw and the standardised value of each edge and noise entry. Inputs vary as they do in `data`."""
    import pandas as pd

    structure = experiment.structure
    layout = layout_of(structure)
    v = entries(structure, read_values(structure, params))
    every = structure.select([node.name for node in layout.nodes])
    labels = np.array([structure.label(c) for c in every])
    law = experiment.law(params)
    variance = law.cov(every).diagonal().real
    if structure.inputs:
        if not isinstance(data, Moments) or data.n < 2:
            raise ModelError("standardized estimates need the variance of each input over many rows")
        input_spread = input_covariance(structure, data, structure.inputs)
        effects = law.effect(structure.inputs, every)
        variance = variance + ((effects @ input_spread) * effects.conj()).sum(axis=1).real
    deviation = np.sqrt(variance)
    j, i, source = layout.edges
    random = ~is_input(structure, every)[layout.innovations.rows]
    a, b, noise = (each[random] for each in layout.innovations)
    noise_deviation = np.zeros(layout.size)
    noise_deviation[a[a == b]] = np.sqrt(v[noise[a == b]].real)
    with np.errstate(divide="ignore", invalid="ignore"):
        scales = [
            deviation[i] / deviation[j],
            1 / np.where(a == b, deviation[a] ** 2, noise_deviation[a] * noise_deviation[b]),
        ]
        values = np.concatenate([v[source], v[noise]])
        columns = {"estimate": values, "standardized": values * np.concatenate(scales)}
    names = [f"{y}~{x}" for y, x in zip(labels[j], labels[i])] + [f"{y}~~{x}" for y, x in zip(labels[a], labels[b])]
    return pd.DataFrame(columns, index=pd.Index(names, name="name"))
