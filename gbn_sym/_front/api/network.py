"""`gs.Network`, the class that users build, and the checks of arguments that must be networks.

The graph itself is `_core.model.graph.Graph`. This subclass adds the methods that need the numeric or symbolic side.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, overload

from gbn_sym._core.data.experiment import Data, Experiment, Means
from gbn_sym._core.errors import ModelError, listing
from gbn_sym._core.expressions.exact import has_symbols
from gbn_sym._core.expressions.param import ParamValues, by_name
from gbn_sym._core.limits import QUERY_SECONDS
from gbn_sym._core.model import interventions
from gbn_sym._core.model.graph import Graph
from gbn_sym._core.model.structure import Nodes, NodeValues, Structure
from gbn_sym._core.utilities.atomic_write import PathLike, write_text
from gbn_sym._core.utilities.type_aliases import BackendMatrix

if TYPE_CHECKING:
    import networkx as nx
    import numpy as np
    import sympy

    from gbn_sym._core.backends.backend import Backend
    from gbn_sym._core.backends.field_backend import Rationals
    from gbn_sym._core.backends.numeric import Numeric
    from gbn_sym._core.inference.law import Law
    from gbn_sym._numeric.queries.batch_law import BatchLaw
    from gbn_sym._numeric.queries.numeric_law import NumericLaw
    from gbn_sym._symbolic.matrix_formulas.formula_law import FormulaLaw
    from gbn_sym._symbolic.rings.sympy_backend import Symbolic


class Network(Graph):
    """A linear Gaussian Bayesian network with vector nodes. It starts empty; `add_node` builds it.

    Args:
        complex: Whether the nodes are circular complex Gaussians.

    Attributes:
        nodes, hidden, observed, inputs: Lists of names. Each node is in one of the last three.
        dims: The dimension of each node.
        edges, correlations: The expression on each pair of nodes.
        params: The free parameters by name.

    >>> import gbn_sym as gs
    >>> net = gs.Network()
    >>> net.add_node("x", noise=1, hidden=True)
    >>> net.add_node("y", parents={"x": gs.Param("b")}, noise=1)
    >>> net
    <Network of 2 nodes (1 hidden) with parameters b>
    """

    @overload
    def at(self, params: ParamValues | None = None, *, backend: None = None) -> NumericLaw: ...

    @overload
    def at(self, params: ParamValues | None = None, *, backend: Numeric | Rationals) -> Law[np.ndarray, float]: ...

    @overload
    def at(self, params: ParamValues | None = None, *, backend: Symbolic) -> Law[sympy.Matrix, sympy.Expr]: ...

    @overload
    def at(
        self, params: ParamValues | None = None, *, backend: Backend | None
    ) -> Law[BackendMatrix, BackendMatrix]: ...

    def at(
        self, params: ParamValues | None = None, *, backend: Backend | None = None
    ) -> Law[BackendMatrix, BackendMatrix]:
        """The joint Gaussian at some values of the parameters.

        Args:
            params: Values by name or by `gs.Param`. Other parameters take the values that they carry.
            backend: The arithmetic, from `gs.backends` or your own. By default, floats by the fastest route.

        Returns:
            A `gs.NumericLaw`, which works inside `autograd.grad`; with a `backend`, a `gs.Law` in its matrices.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y")
        >>> net.at({"b": 2}).cov("y").tolist()
        [[5.0]]
        """
        structure, given = self._structure.bind(params)
        if backend is None:
            from gbn_sym._numeric.queries.numeric_law import NumericLaw

            return NumericLaw(structure, given)
        from gbn_sym._core.backends.field_backend import FieldBackend
        from gbn_sym._core.backends.numeric import Numeric
        from gbn_sym._core.inference.backend_law import BackendLaw
        from gbn_sym._numeric.queries.plain_law import PlainLaw

        kind: type[BackendLaw[BackendMatrix, BackendMatrix]] = PlainLaw if isinstance(backend, Numeric) else BackendLaw
        if isinstance(backend, FieldBackend) and "sympy" in sys.modules:  # which is slow to load
            from gbn_sym._symbolic.matrix_formulas.symbolic_law import SymbolicLaw
            from gbn_sym._symbolic.rings.sympy_backend import Symbolic

            kind = SymbolicLaw if isinstance(backend, Symbolic) else kind
        law: Law[BackendMatrix, BackendMatrix] = kind(structure, backend, given)
        _require_admissible_values(structure, backend, given)
        return law

    def batch(self, draws: ParamValues, params: ParamValues | None = None) -> BatchLaw:
        """The joint Gaussian at many values of some parameters, such as draws of a fading channel, all at once.

        Args:
            draws: For each such parameter, an array whose first axis counts the draws.
            params: The values of the others, as for `at`.

        Returns:
            A `gs.BatchLaw`. The mean of its information is an ergodic rate, and the share below a rate the outage.

        >>> import gbn_sym as gs
        >>> rates = gs.parse_model("y ~ h*x; x ~~ 1*x; y ~~ 1*y").batch({"h": [0, 1, 2]}).mutual_information("x", "y")
        >>> round(float(rates.mean()), 3), round(float((rates < 0.5).mean()), 3)
        (0.384, 0.667)
        """
        from gbn_sym._numeric.queries.batch_law import BatchLaw, checked_draws

        structure, given = self._structure.bind(params)
        return BatchLaw._of(structure, given | checked_draws(structure, by_name(draws), given))

    def symbolic(
        self, params: ParamValues | None = None, *, timeout: float = QUERY_SECONDS
    ) -> Law[sympy.Matrix, sympy.Expr]:
        """The joint Gaussian in SymPy, exactly.

        Args:
            params: Numbers or SymPy expressions for some parameters. Each real coordinate of the others is a symbol.
            timeout: The seconds after which a query raises `gs.LimitError`, with advice.

        Returns:
            A `gs.Law` whose queries give SymPy matrices and expressions.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y")
        >>> net.symbolic().cov(["x", "y"]).tolist()
        [[1, b], [b, b**2 + 1]]
        """
        from gbn_sym._symbolic.rings.sympy_backend import Symbolic

        return self.at(params, backend=Symbolic(timeout))

    def formulas(self, *, timeout: float = QUERY_SECONDS) -> FormulaLaw:
        """The joint Gaussian as formulas in matrix symbols of symbolic size.

        Args:
            timeout: The seconds after which a query raises `gs.LimitError`, with advice.

        Returns:
            A `gs.FormulaLaw`.

        >>> import gbn_sym as gs
        >>> gs.models.chain().formulas().effect("x1", "x2")
        M_1*T
        """
        from gbn_sym._symbolic.matrix_formulas.formula_law import FormulaLaw

        if small := [name for name, p in self.params.items() if p.shape == (1, 1) and p.kind == "free"]:
            warnings.warn(
                f"{small[0]} is 1 x 1, so formulas do not show where it is transposed, and hold at that size alone; "
                "for all sizes, build the network with sizes of 2 or more",
                stacklevel=2,
            )
        return FormulaLaw(self._structure, timeout)

    def do(self, settings: NodeValues) -> Network:
        """Intervene: cut the edges and correlations into some nodes, and give them new equations.

        Args:
            settings: For each node or single coordinate, a value or a `gs.Mechanism`. An input that is set becomes
                an ordinary node.

        Returns:
            A new network. This one is unchanged.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y")
        >>> net.do({"x": 3}).at({"b": 2}).mean("y").tolist()
        [6.0]
        """
        return interventions.intervene(self, settings)

    def fix(self, values: ParamValues) -> Network:
        """Hold parameters constant.

        Args:
            values: Values of whole parameters, or of single coordinates such as "T[0,1]".

        Returns:
            A new network. The other coordinates of a partly fixed parameter become scalar parameters.

        >>> import gbn_sym as gs
        >>> list(gs.models.chain().fix({"T[0,1]": 0}).params)
        ['T[0,0]', 'T[1,0]', 'T[1,1]']
        """
        return interventions.fix(self, values)

    def save(self, path: PathLike) -> None:
        """Write the versioned JSON that `gs.read_model` reads back exactly.

        Args:
            path: The file, which is replaced whole or not at all.

        >>> import gbn_sym as gs
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     gs.models.chain(2).save(f"{folder}/chain.json")
        ...     gs.read_model(f"{folder}/chain.json")
        <Network of 4 nodes (2 hidden) with parameters T>
        """
        from gbn_sym._core.model.saving import to_json, to_spec

        write_text(path, to_json(to_spec(self._structure)))

    def to_networkx(self) -> nx.DiGraph:
        """The graph as a DiGraph with the attributes that `gs.from_networkx` reads."""
        from gbn_sym._io.models.graphs import to_networkx

        return to_networkx(self._structure)

    def to_dot(self) -> str:
        """The graph as text in Graphviz's DOT language."""
        from gbn_sym._io.models.graphs import to_dot

        return to_dot(self._structure)

    def __repr__(self) -> str:
        counts = {"hidden": len(self.hidden), "input" if len(self.inputs) == 1 else "inputs": len(self.inputs)}
        kinds = ", ".join(f"{number} {kind}" for kind, number in counts.items() if number)
        kinds = f" ({kinds})" if kinds else ""
        return f"<Network of {len(self._nodes)} nodes{kinds} with parameters {listing(self._params) or 'none'}>"


def _require_admissible_values(structure: Structure, backend: Backend, given: Mapping[str, object]) -> None:
    """Raise unless the values that are numbers are admissible, whatever the backend's arithmetic.

    Nothing is checked in a prime field, where a residue has no sign.
    """
    from gbn_sym._core.backends.field_backend import PrimeField, Rationals
    from gbn_sym._core.backends.numeric import Numeric
    from gbn_sym._numeric.parametrisation.values import require_admissible_part

    numbers = {name: value for name, value in given.items() if value is not None}
    if isinstance(backend, Rationals | Numeric):
        require_admissible_part(structure, {name: numbers.get(name) for name in structure.params})
    elif not isinstance(backend, PrimeField):
        require_admissible_part(structure, {name: x for name, x in numbers.items() if not has_symbols(x)})


def network(net: object) -> Network:
    """Return the argument if it is a network, and otherwise raise an error that says how to make one."""
    if not isinstance(net, Network):
        raise ModelError(f"expected a gs.Network, not {type(net).__name__}; gs.read_model and gs.parse_model make one")
    return net


def experiments_of(
    net: Graph | Experiment | Sequence[Graph | Experiment],
    *,
    data: Data | None = None,
    observed: Nodes | None = None,
    n: int | None = None,
    sample_mean: Means | None = None,
) -> list[Experiment]:
    """Turn the first argument of `gs.fit` or `gs.fisher` into a list of experiments.

    A single network takes its data from the keyword arguments. In a list, each experiment carries its own.
    """
    if isinstance(net, Experiment):
        net = [net]
    if not isinstance(net, list | tuple):
        return [Experiment(network(net), data, observed, n, sample_mean=sample_mean)]
    for name, value in {"data": data, "observed": observed, "n": n, "sample_mean": sample_mean}.items():
        if value is not None:
            raise ModelError(f"with a list of experiments, {name} belongs in each gs.Experiment")
    if not net:
        raise ModelError("the list of experiments is empty")
    experiments = [item if isinstance(item, Experiment) else Experiment(item) for item in net]
    for experiment in experiments:
        network(experiment.net)
    return experiments


def checked_backend(backend: object, experiments: Sequence[Experiment]) -> Numeric | None:
    """Return the user's `backend=` in a form that autograd can differentiate, or None if there is none."""
    if backend is None:
        return None
    from gbn_sym._numeric.likelihood.differentiation import differentiable

    return differentiable(backend, any(experiment.net.complex for experiment in experiments))
