"""A network with what is observed of it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from ..expressions.expr import SupportsArray
from ..model.graph import Graph
from ..model.structure import Nodes
from ..utilities.atomic_write import PathLike
from .table import DataTable, as_pandas

if TYPE_CHECKING:
    from .moments import Moments

# Rows, their moments, a file, chunks of rows, or a covariance matrix. A Dask DataFrame passes as an array.
Data: TypeAlias = (
    "DataTable | Moments | PathLike | Iterable[DataTable | Moments] | SupportsArray | Sequence[Sequence[complex]]"
)

Means: TypeAlias = "Mapping[str, object] | SupportsArray | Sequence[complex]"


@dataclass(frozen=True)
class Experiment:
    """One of several experiments whose networks share parameters by name.

    Args:
        net: The network as it stood in this experiment, such as `net.do(...)`.
        data: Its data, in any form that `gs.fit` takes.
        observed: The nodes that were measured; by default, those that are not hidden.
        n: The number of rows, if `data` is a covariance matrix.
        weight: In `gs.fisher`, this experiment's number of observations for each one counted.
        sample_mean: The means that go with a covariance matrix: by name, or in the order of its columns.

    Returns:
        A record with those attributes. `gs.fit`, `gs.fisher` and `gs.prove_identifiability` take a list of them.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ b*x")
    >>> experiments = [gs.Experiment(net), gs.Experiment(net, observed="x", weight=3)]
    >>> fisher = gs.fisher(experiments, {"b": 1, "x~~x": 1, "y~~y": 1}, wrt="x~~x")
    >>> fisher.matrix.round(6).tolist()
    [[2.0]]
    """

    net: Graph
    data: Data | None = None
    observed: Nodes | None = None
    n: int | None = None
    weight: float = 1.0
    sample_mean: Means | None = None

    def __post_init__(self) -> None:
        # An Arrow stream can be read only once, and an experiment may be fitted many times.
        object.__setattr__(self, "data", as_pandas(self.data))
