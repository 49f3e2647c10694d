"""The public search for the equality constraints that a model implies."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.errors import count
from gbn_sym._core.model.structure import Nodes
from gbn_sym._symbolic.budget import Budget
from gbn_sym._symbolic.constraints.constraint_list import Constraints
from gbn_sym._symbolic.constraints.implied import proved_constraints
from gbn_sym._symbolic.constraints.moment_map import constraint_scheme

from .network import Network, experiments_of
from .prove import TIMEOUT, Experiments


def implied_constraints(
    net: Experiments | Mapping[str, Network | Experiment] | Mapping[Hashable, Network | Experiment],
    observed: Nodes | None = None,
    *,
    degree: int | None = None,
    means: bool | None = None,
    timeout: float = TIMEOUT,
) -> Constraints:
    """List and prove the equalities that a model implies among the means and covariances of its observed nodes.

    Args:
        net: a network, or a list or dict of networks or `gs.Experiment` that share parameters by name.
        observed: the nodes that are seen, in place of those that are not hidden.
        degree: the highest degree to search. The search ends sooner if a lower degree completes the list.
        means: whether the means are seen as well as the covariances; by default, if the model has offsets.
        timeout: the seconds after which the list is returned as far as it is proved.

    Returns:
        The constraints, simplest first and without redundant ones, and whether the list is proved `complete`.

    >>> import gbn_sym as gs
    >>> found = gs.implied_constraints(gs.parse_model("f =~ a + b + c + d"))
    >>> found[0].kind, found[0].polynomial, found.complete
    ('tetrad', Cov(a, c)*Cov(b, d) - Cov(a, d)*Cov(b, c), True)
    """
    budget = Budget(timeout)
    degree = None if degree is None else count("degree", degree)
    groups = list(net.values()) if isinstance(net, Mapping) else net
    are_networks = isinstance(groups, list | tuple) and not any(isinstance(each, Experiment) for each in groups)
    experiments = experiments_of(groups, observed=None if are_networks else observed)
    chosen = [observed if are_networks else each.observed for each in experiments]
    scheme = constraint_scheme([each.net._structure for each in experiments], chosen, means)
    scheme.names = list(net) if isinstance(net, Mapping) else []
    return Constraints(scheme, *proved_constraints(scheme, degree, budget), timeout)
