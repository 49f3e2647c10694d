"""`gs.Series`, the time series that users build from one time slice and its lagged edges."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from gbn_sym._core.errors import ModelError, count, listing
from gbn_sym._core.expressions.param import Coordinates, Param, ParamNames, ParamValues, by_name
from gbn_sym._core.series.recurrence import Initial, Lags, Recurrence, recurrence_of
from gbn_sym._core.utilities.atomic_write import PathLike
from gbn_sym._core.utilities.labelled import as_pandas

from .network import Network, network

if TYPE_CHECKING:
    from .series_law import SeriesLaw


class Series:
    """A time slice and its lagged edges, with no length. `gs.fit` takes it with one row of data for each step.

    Args:
        step: One time slice. Its parameters are tied across time.
        lags: For each (parent, child, lag), the edge from the parent `lag` steps earlier; None makes a free one.
        initial: "stationary", "diffuse", or a dict that gives some nodes one of those words or another noise at
            step 1. With a dict, an edge from before step 1 is left out unless its parent is stationary.
        varying: Parameters that are known and change in time. The data give their values at each step.

    Attributes:
        nodes, hidden, observed, inputs: Lists of the slice's names.
        dims: The dimension of each node.
        params: The unknown parameters by name.

    >>> import gbn_sym as gs
    >>> step = gs.Network()
    >>> step.add_node("level", hidden=True)
    >>> step.add_node("y", parents={"level": 1})
    >>> gs.Series(step, {("level", "level", 1): 1}, initial="diffuse")
    <Series of 2 nodes (1 hidden) with parameters level~~level, y~~y>
    """

    def __init__(
        self,
        step: Network,
        lags: Lags | None = None,
        initial: Initial = "stationary",
        *,
        varying: ParamNames | None = None,
    ) -> None:
        self._recurrence = recurrence_of(network(step), lags, initial, varying)

    @classmethod
    def _of(cls, recurrence: Recurrence) -> Series:
        series = cls.__new__(cls)
        series._recurrence = recurrence
        return series

    @property
    def nodes(self) -> list[str]:
        """The names of the slice's nodes, in the order in which they were added."""
        return list(self._recurrence.step.nodes)

    @property
    def dims(self) -> dict[str, int]:
        """The dimension of each node."""
        return {name: node.dim for name, node in self._recurrence.step.nodes.items()}

    @property
    def hidden(self) -> list[str]:
        """The names of the hidden nodes."""
        return [name for name, node in self._recurrence.step.nodes.items() if node.hidden]

    @property
    def observed(self) -> list[str]:
        """The names of the nodes that are neither hidden nor inputs."""
        return [name for name, node in self._recurrence.step.nodes.items() if not node.hidden and not node.known]

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs."""
        return [name for name, node in self._recurrence.step.nodes.items() if node.known]

    @property
    def params(self) -> dict[str, Param]:
        """The unknown parameters by name."""
        return dict(self._recurrence.params)

    def at(self, params: ParamValues | None = None) -> SeriesLaw:
        """The series at some values of the parameters.

        Args:
            params: Values by name or by `gs.Param`. Other parameters take the values that they carry.

        Returns:
            A `gs.SeriesLaw`, which gives likelihoods, filters, smooths, forecasts and samples.

        >>> import gbn_sym as gs
        >>> round(gs.models.arma(1).at({"ar1": 0, "sigma2": 1}).loglik([0.0]), 4)
        -0.9189
        """
        from .series_law import SeriesLaw

        return SeriesLaw(self._recurrence, params)

    def unroll(self, steps: int, known: Mapping[str, object] | None = None) -> Network:
        """The network of so many steps, with the names of `gs.unroll`.

        A stationary start adds hidden nodes for the past. After a diffuse start, the earliest observations that
        determine it become inputs, and the law is that of the rest given them.

        Args:
            steps: The number of steps.
            known: For each varying parameter, a row of values for each step. Without them it is `name@1`, `name@2`, ...

        Returns:
            A `gs.Network`.

        >>> import gbn_sym as gs
        >>> gs.models.arma(1).unroll(2).at({"ar1": 0.5, "sigma2": 3}).cov(["y1", "y2"]).round(6).tolist()
        [[4.0, 2.0], [2.0, 4.0]]
        """
        from gbn_sym._core.series.unrolling import unrolled

        return Network._from_structure(unrolled(self._recurrence, steps, as_pandas(known)))

    def fix(self, values: ParamValues) -> Series:
        """Hold parameters constant.

        Args:
            values: Values of whole parameters, or of single coordinates such as "A1[0,1]".

        Returns:
            A new series. The other coordinates of a partly fixed parameter become scalar parameters.

        >>> import gbn_sym as gs
        >>> list(gs.models.structural().fix({"level~~level": 0}).params)
        ['slope~~slope', 'y~~y']
        """
        recurrence = self._recurrence
        Coordinates(recurrence.params.values()).select(by_name(values))
        template = Network._from_structure(recurrence.template).fix(values)
        return Series._of(replace(recurrence, template=template._structure))

    def save(self, path: PathLike) -> None:
        """Write the versioned JSON that `gs.read_model` reads back exactly.

        Args:
            path: The file, which is replaced whole or not at all.

        >>> import gbn_sym as gs
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     gs.models.arma(1, 1).save(f"{folder}/arma.json")
        ...     gs.read_model(f"{folder}/arma.json")
        <Series of 2 nodes (1 hidden) with parameters ar1, ma1, sigma2>
        """
        from gbn_sym._io.models.series_file import save_series

        save_series(self._recurrence, path)

    def __repr__(self) -> str:
        hidden = f" ({len(self.hidden)} hidden)" if self.hidden else ""
        return f"<Series of {len(self.nodes)} nodes{hidden} with parameters {listing(self.params) or 'none'}>"


def with_length(model: object, steps: int | None) -> tuple[Recurrence, int] | None:
    """Return a series' recurrence and its checked number of steps, or None if `model` is not a series.

    A series has no length of its own, so it needs `steps`. Any other model must come without `steps`.
    """
    if not isinstance(model, Series):
        if steps is not None:
            raise ModelError("steps= is the length of a gs.Series; a network already has all its nodes")
        return None
    if steps is None:
        raise ModelError("a gs.Series has no length of its own; give one with steps=")
    return model._recurrence, count("steps", steps)
