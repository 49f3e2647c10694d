"""Fisher information and its bounds."""

from __future__ import annotations

from collections.abc import Sequence

from .._backends.numeric import Numeric
from .._data.experiment import Experiment
from .._likelihood import slepian_bangs
from .._likelihood.differentiation import differentiable
from .._likelihood.fisher import Fisher
from .._model.param import ParamNames, ParamValues
from .._model.structure import Nodes
from .._parallel import one_blas_thread
from .network import Network, experiments_of


def checked_backend(backend: object, experiments: Sequence[Experiment]) -> Numeric | None:
    if backend is None:
        return None
    return differentiable(backend, any(experiment.net.complex for experiment in experiments))


def fisher(
    net: Network | Experiment | Sequence[Network | Experiment],
    params: ParamValues | None = None,
    observed: Nodes | None = None,
    *,
    wrt: ParamNames | None = None,
    backend: Numeric | None = None,
) -> Fisher:
    """The Slepian-Bangs information of one observation: tr(K^-1 dK_a K^-1 dK_b) / 2 + dm_a^T K^-1 dm_b.

    A circular complex network has twice that. It works inside `autograd.grad`.

    Args:
        net: a network, or a list of networks or `gs.Experiment`, whose informations add up by their weights.
        params: the values by name. Other parameters take the values that they carry.
        observed: the nodes that are measured; by default, those that are not hidden.
        wrt: the unknown parameters; the others count as known. By default all are unknown.
        backend: `gs.backends.Numeric()` or a subclass, to get K from the recursion on it and dK from autograd.

    Returns:
        A `gs.Fisher`, with the matrix, its rank and the Cramér-Rao bound.

    >>> import gbn_sym as gs
    >>> net, values = gs.parse_model("y ~ b*x"), {"b": 1, "x~~x": 4, "y~~y": 1}
    >>> gs.fisher(net, values, wrt="b").matrix.round(6).tolist()
    [[4.0]]
    >>> gs.fisher(net, values, wrt="b", backend=gs.backends.Numeric()).matrix.round(6).tolist()
    [[4.0]]
    """
    experiments = experiments_of(net, observed=observed)
    with one_blas_thread(all(len(experiment.net._structure.nodes) < 1000 for experiment in experiments)):
        return slepian_bangs.fisher(experiments, params, wrt, checked_backend(backend, experiments))
