"""The public law in floats. It adds sampling, likelihood and prediction, and chooses the method for each query."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, cast, overload

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox

from gbn_sym._core.backends.linalg import solve
from gbn_sym._core.data.columns import as_rows, patterns_of
from gbn_sym._core.data.constants import require_agreement
from gbn_sym._core.data.experiment import check_length
from gbn_sym._core.data.inputs import by_input, input_rows, require_present, with_known_inputs
from gbn_sym._core.errors import ModelError, count, require_dense
from gbn_sym._core.inference.arguments import Variables, given_variables, random_variables
from gbn_sym._core.model.structure import Nodes, Structure, listed, observed_constants
from gbn_sym._core.utilities.labelled import DataTable, as_pandas
from gbn_sym._core.utilities.parallel import Seed, random_generator

from ..parametrisation.covariance import substitution
from ..parametrisation.layout import layout_of
from ..parametrisation.values import innovation_root, shaped_values
from .block_information import block_information
from .boundary_derivatives import Neighbourhood, TracedQueries
from .dense_law import DenseLaw
from .sparse_queries import SparseQueries

# In a graph with few nodes, one of them large, products of whole blocks are faster than triangular solves.
_FEW_NODES = 30
_LARGE_NODE = 8


@dataclass(frozen=True)
class Prediction:
    """What `law.predict` returns: the posterior of every node, given each row of data.

    Attributes:
        mean: For each node, an array of shape (rows, dim).
        variance: Likewise. An observed cell has variance zero.

    >>> import gbn_sym as gs
    >>> found = gs.models.chain().at().predict({"y1": [1.2, -2.4]})
    >>> found.mean["x1"].round(4).tolist(), found.variance["x1"].round(4).tolist()
    ([[1.0, -2.0]], [[0.1667, 0.1667]])
    """

    mean: dict[str, np.ndarray]
    variance: dict[str, np.ndarray]


class NumericLaw(DenseLaw):
    """What `net.at(params)` returns: a `gs.Law` in NumPy arrays and floats, which can also be held against data.

    All queries but `sample`, `predict` and `independence` work under autograd.

    >>> import gbn_sym as gs
    >>> import autograd
    >>> net = gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y")
    >>> net.at({"b": 2}).cov(["x", "y"]).tolist()
    [[1.0, 2.0], [2.0, 5.0]]
    >>> slope = autograd.grad(lambda b: net.at({"b": b}).mutual_information("x", "y"))
    >>> round(float(slope(2.0)), 6)
    0.4
    """

    def _for_network(self, structure: Structure) -> NumericLaw:
        return NumericLaw(structure, self._given)

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The value of each parameter, in its declared shape. An objective or a penalty reads them here."""
        return cast("dict[str, np.ndarray]", self._given) | shaped_values(self._structure.params, self._values)

    def mutual_information(self, a: Nodes, b: Nodes, given: Nodes | None = None) -> float:
        if (value := self._information_by_blocks(a, b, given)) is not None:
            return value
        if isbox(self._v):
            known = given_variables(self._structure, given)
            excluded = set(known)
            sides = [[c for c in random_variables(self._structure, side) if c not in excluded] for side in (a, b)]
            if all(sides):
                value = self._neighbourhood.centre.mutual_information(a, b, given)
                return self._traced.information(value, sides, known)
        return super().mutual_information(a, b, given)

    mutual_information.__doc__ = DenseLaw.mutual_information.__doc__

    def sample(self, n: int, seed: Seed = None, *, inputs: DataTable | None = None) -> dict[str, np.ndarray]:
        """Draw rows of every node, hidden ones too, by running the structural equations forward.

        Args:
            n: The number of rows.
            seed: A whole number or a NumPy generator. By default the draws differ on each call.
            inputs: The values of the network's inputs, as a dict by node or a DataFrame: n rows, or one for all.

        Returns:
            For each node, an array of shape (n, dim).

        >>> import gbn_sym as gs
        >>> gs.models.chain().at().sample(5, seed=0)["y1"].shape
        (5, 2)
        """
        structure = self._structure
        n = count("the number of samples", n, 0)
        v = getval(self._v)
        layout = layout_of(structure)
        rng = random_generator(seed)
        require_dense(n, layout.size, "the sample", "draw it in chunks and add up gs.moments of each")
        regressors = input_rows(structure, inputs, n)
        standard: np.ndarray = rng.standard_normal((n, layout.size))
        if structure.complex:
            standard = (standard + 1j * rng.standard_normal(standard.shape)) / math.sqrt(2)
        # Draws go to nodes by name, so that the order in which nodes were added does not matter.
        in_layout_order = np.empty((layout.size, n), dtype=standard.dtype)
        in_layout_order[layout.positions(structure.select(sorted(structure.nodes)))] = standard.T
        sources = innovation_root(layout, v) @ in_layout_order
        sources[layout.offsets.rows] += v[layout.offsets.source, None]
        sources[layout.positions(structure.inputs)] = regressors.T
        draws = substitution(layout, v[layout.edges.source])(sources).T
        return {name: draws[:, layout.start[name] :][:, : node.dim] for name, node in structure.nodes.items()}

    @overload
    def loglik(self, data: DataTable, observed: Nodes | None = None, *, per_row: Literal[False] = False) -> float: ...

    @overload
    def loglik(self, data: DataTable, observed: Nodes | None = None, *, per_row: Literal[True]) -> np.ndarray: ...

    @overload
    def loglik(self, data: DataTable, observed: Nodes | None = None, *, per_row: bool) -> float | np.ndarray: ...

    def loglik(self, data: DataTable, observed: Nodes | None = None, *, per_row: bool = False) -> float | np.ndarray:
        """The log-likelihood of the cells that are present, given the inputs, with its constant.

        Args:
            data: A dict of arrays by node, a DataFrame or one row of it. NaN is a missing cell.
            observed: The nodes to read; by default, those that are not hidden.
            per_row: Whether to keep the rows apart.

        Returns:
            The total, or with `per_row` an array with an entry for each row.

        >>> import gbn_sym as gs
        >>> law = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y").at()
        >>> law.loglik({"x": [0, 1], "y": [0, float("nan")]}, per_row=True).round(4).tolist()
        [-1.8379, -1.4189]
        """
        structure = self._structure
        outcomes = structure.outcomes(structure.observed(observed))
        if not outcomes:
            raise ModelError("no node is observed")
        data = as_pandas(data)
        if observed is None:
            check_length(structure, data)
        columns = outcomes + structure.inputs
        rows = with_known_inputs(structure, columns, as_rows(structure, data, columns))
        require_agreement(structure, observed_constants(structure, observed), data, self._values)
        parts = [np.zeros(0)]
        order = [np.zeros(0, dtype=int)]
        for mask, members in patterns_of(rows[:, : len(outcomes)]):
            known = _masked(outcomes, mask)
            values = rows[np.ix_(members, np.flatnonzero(mask))]
            law = self._at_rows(rows[members, len(outcomes) :])
            parts.append(law._loglik(known, values) if known else np.zeros(len(members)))
            order.append(members)
        by_row = anp.concatenate(parts)
        return by_row[np.argsort(np.concatenate(order))] if per_row else anp.sum(by_row)

    def predict(self, data: DataTable, observed: Nodes | None = None) -> Prediction:
        """Smooth every node, row by row, from the cells that are present.

        Args:
            data: As for `loglik`, but observed nodes may be absent. Inputs may not.
            observed: The nodes to read; by default, those that are not hidden.

        Returns:
            A `gs.Prediction`: the posterior mean and variance of every node.

        >>> import gbn_sym as gs
        >>> law = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y").at()
        >>> law.predict({"y": [5, 10]}).mean["x"].round(6).tolist()
        [[2.0], [4.0]]
        """
        structure = self._structure
        if isbox(self._v):
            raise ModelError("predict() is not differentiable; use mean() and cov() under autograd")
        outcomes = structure.outcomes(structure.observed(observed))
        data = as_pandas(data)
        if observed is None:
            check_length(structure, data)
        variables = structure.select(structure.nodes)
        rows, regressors = np.hsplit(
            as_rows(structure, data, outcomes + structure.inputs, optional=True), [len(outcomes)]
        )
        require_present(structure, regressors)
        layout = layout_of(structure)
        require_agreement(structure, observed_constants(structure, observed), data, self._values)
        require_dense(len(rows), 2 * layout.size, "the prediction", "predict fewer rows at a time")
        means = np.zeros((len(rows), layout.size), dtype=rows.dtype)
        variances = np.zeros((len(rows), layout.size))
        patterns = patterns_of(rows) if outcomes else [(np.zeros(0, dtype=bool), np.arange(len(rows)))]
        for mask, members in patterns:
            values = rows[np.ix_(members, np.flatnonzero(mask))]
            known = _masked(outcomes, mask)
            means[members], variances[members] = self._predict_rows(variables, known, values, regressors[members])
        bounds = np.cumsum([0] + [node.dim for node in structure.nodes.values()]).tolist()
        spans = list(zip(structure.nodes, bounds, bounds[1:]))
        return Prediction(*({name: array[:, a:b] for name, a, b in spans} for array in (means, variances)))

    def _predict_rows(
        self, variables: Variables, known: Variables, values: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior means of rows that have the same cells present, and the variances that they share."""
        law = self._at_rows(inputs)
        if posterior := self._sparse.posterior(variables, known, values, law._inputs, len(variables)):
            return self._sparse.means(posterior, variables).T, self._sparse.variances(posterior, variables)
        self._joint(variables)  # which is cached, so that the blocks below come from one computation
        mean = law._means(variables)
        if not known:
            return mean.T, self._conditional(variables, known).diagonal().real
        mean = mean + law._mean_shift(variables, known, values.T - law._means(known), len(values))
        variances = self._conditional(variables, known).diagonal().real.copy()
        # Observed cells are returned exactly, without the rounding of the formulas above.
        place = {variable: i for i, variable in enumerate(variables)}
        observed = [place[c] for c in known]
        mean[observed] = values.T
        variances[observed] = 0
        return mean.T, variances

    def _at_rows(self, inputs: np.ndarray) -> NumericLaw:
        """Return the law whose means have a column for each of these rows of the inputs."""
        return self._at_inputs(by_input(self._structure, inputs)) if self._structure.inputs else self

    @cached_property
    def _sparse(self) -> SparseQueries:
        return SparseQueries(self._structure, self._values, self._v)

    @cached_property
    def _neighbourhood(self) -> Neighbourhood:
        return Neighbourhood(self._structure, self._values)

    @property
    def _traced(self) -> TracedQueries:
        """This is not cached, because a copy of the law at other inputs must not use the original's."""
        return TracedQueries(self, self._neighbourhood)

    def _information_by_blocks(self, a: Nodes, b: Nodes, given: Nodes | None) -> float | None:
        """Try `block_information`, which needs a small graph of large nodes and three disjoint sets of whole nodes."""
        structure = self._structure
        if len(structure.nodes) > _FEW_NODES or max(node.dim for node in structure.nodes.values()) < _LARGE_NODE:
            return None
        first, second, known = (_random_nodes(structure, nodes) for nodes in (a, b, given))
        if not first or not second or known is None or first & second or known & (first | second):
            return None
        logdet = block_information(structure, lambda expr: self._matrix_of(expr, "", ""), first, second, known)
        return None if logdet is None else self._nats(logdet)

    def _posterior_mean(self, target: Variables, known: Variables, values: np.ndarray) -> np.ndarray:
        if isbox(self._v) and known:
            return self._traced.posterior_mean(target, known, values)
        is_traced = any(map(isbox, [self._v, values, *self._inputs.values()]))
        if not is_traced and len(set(known)) == len(known):
            rows = values.T.astype(self._v.dtype)
            if posterior := self._sparse.posterior(target, known, rows, self._inputs, len(known)):
                return self._sparse.means(posterior, target)
        return super()._posterior_mean(target, known, values)

    def _conditional(self, target: Variables, known: Variables) -> np.ndarray:
        if not known:
            return super()._conditional(target, known)
        if isbox(self._v):
            return self._traced.conditional(target, known)
        result = self._sparse.covariance(target, known)
        return super()._conditional(target, known) if result is None else result

    def _logdet(self, target: Variables, known: Variables) -> float:
        if isbox(self._v) and known:
            return self._traced.logdet(target, known)
        return super()._logdet(target, known)

    def _loglik(self, known: Variables, values: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of each row of values of the known variables."""
        if (sparse := self._sparse.loglik(known, values, self._inputs)) is not None:
            return sparse
        self._require_density(known, [])
        deviation = values.T - self._means(known)
        if self._is_well_conditioned(known):
            joint = self._joint(known)
        else:
            basis = self._basis(known, len(known))
            joint = self._covariance_in_basis(basis, slice(0))
            deviation = anp.dot(basis.whitener, deviation)
        quadratic = anp.real(anp.sum(self._backend.conj(deviation) * solve(joint, deviation), axis=0))
        constant = len(known) * self._backend.log_pi(1 if self._structure.complex else 2)
        return -self._nats(quadratic + self._logdet(known, []) + constant)


def _masked(coordinates: Variables, mask: np.ndarray) -> Variables:
    return coordinates if mask.all() else [c for c, present in zip(coordinates, mask.tolist()) if present]


def _random_nodes(structure: Structure, nodes: Nodes | None) -> frozenset[str] | None:
    """Return the names, if `nodes` is a plain list of distinct whole nodes none of which is an input; else None."""
    if nodes is None:
        return frozenset()
    if not isinstance(nodes, str | list | tuple):
        return None
    items = listed(nodes)
    names = frozenset(name for name in items if isinstance(name, str) and name in structure.nodes)
    if len(names) < len(items) or any(structure.nodes[name].known for name in names):
        return None
    return names
