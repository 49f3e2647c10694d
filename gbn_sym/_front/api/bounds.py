"""`gs.fisher`: the Fisher information of a model, from which its Cramér-Rao bounds follow.

The formula is that of section 5.1 of the paper. It is computed in `_numeric/fisher`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.param import ParamNames, ParamValues
from gbn_sym._core.model.structure import Nodes
from gbn_sym._core.series.dynamic import name_at as name_at
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.series.unrolling import unrolled
from gbn_sym._core.utilities.labelled import DataTable
from gbn_sym._core.utilities.parallel import one_blas_thread
from gbn_sym._numeric.fisher import slepian_bangs
from gbn_sym._numeric.fisher.fisher import Fisher
from gbn_sym._numeric.fisher.series_fisher import is_traced, known_rows, series_fisher

from .network import Network, checked_backend, experiments_of
from .series import Series, with_length

# A network with fewer nodes has small matrices, on which several BLAS threads cost more than they save.
_THREADED_NODES = 1000


def fisher(
    net: Network | Series | Experiment | Sequence[Network | Experiment],
    params: ParamValues | None = None,
    observed: Nodes | None = None,
    *,
    wrt: ParamNames | None = None,
    backend: Numeric | None = None,
    steps: int | None = None,
    inputs: DataTable | Sequence[DataTable | None] | None = None,
) -> Fisher:
    """The Slepian-Bangs information of one observation: tr(K^-1 dK_a K^-1 dK_b) / 2 + dm_a^T K^-1 dm_b.

    A circular complex network has twice that. It works inside `autograd.grad`. For a `gs.Series`, the one
    observation is the whole series; after a diffuse start, it is the part that is not used up by the unknown
    initial values.

    Args:
        net: a network, a `gs.Series`, or a list of networks or `gs.Experiment`, whose informations add by weight.
        params: the values by name. Other parameters take the values that they carry.
        observed: the nodes that are measured; by default, those that are not hidden.
        wrt: the unknown parameters; the others count as known. By default all are unknown.
        backend: `gs.backends.Numeric()` or a subclass, to get K from the recursion on it and dK from autograd.
        steps: the length of a series.
        inputs: the values of inputs by name. A network's information is the mean over their rows; experiments take
            one table, or one each. A series takes a row for each step, of its varying parameters too.

    Returns:
        A `gs.Fisher`, with the matrix, its rank and the Cramér-Rao bound.

    >>> import gbn_sym as gs
    >>> net, values = gs.parse_model("y ~ b*x"), {"b": 1, "x~~x": 4, "y~~y": 1}
    >>> gs.fisher(net, values, wrt="b").matrix.round(6).tolist()
    [[4.0]]
    >>> gs.fisher(net, values, wrt="b", backend=gs.backends.Numeric()).matrix.round(6).tolist()
    [[4.0]]
    >>> gs.fisher(gs.models.arma(1), {"ar1": 0, "sigma2": 1}, steps=101).matrix.round(6).tolist()
    [[100.0, 0.0], [0.0, 50.5]]
    """
    if length := with_length(net, steps):
        table = cast("DataTable | None", inputs)
        if backend is None and not is_traced(params):
            with one_blas_thread(True):
                return series_fisher(*length, params, observed, wrt, table)
        net, observed, inputs = _as_network(*length, params, observed, table)
    experiments = experiments_of(cast("Network | Experiment | Sequence[Network | Experiment]", net), observed=observed)
    with one_blas_thread(all(len(experiment.net._structure.nodes) < _THREADED_NODES for experiment in experiments)):
        return slepian_bangs.fisher(experiments, params, wrt, checked_backend(backend, experiments), inputs)


def _as_network(
    recurrence: Recurrence, steps: int, params: ParamValues | None, observed: Nodes | None, table: DataTable | None
) -> tuple[Network, Nodes, DataTable | None]:
    """Unroll a series, since autograd and the backends work only on networks.

    Returns the network, its observed coordinates, and its inputs as a table of one row.
    """
    if recurrence.diffuse:
        raise ModelError("a diffuse start takes no backend= and no autograd; start the series from a variance")
    recurrence, step = recurrence.bind(params)[0], recurrence.step
    inputs, varying = known_rows(recurrence, steps, table)
    coordinates = [(name_at(name, t + 1), k) for t in range(steps) for name, k in step.outcomes(step.visible(observed))]
    row = {name_at(name, t + 1): rows[t : t + 1] for name, rows in inputs.items() for t in range(steps)}
    return Network._from_structure(unrolled(recurrence, steps, varying)), coordinates, row or None
