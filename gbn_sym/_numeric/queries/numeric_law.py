"""The numeric law and data: sampling, likelihood and prediction, dense or sparse as the size demands."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, cast, overload

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox

from gbn_sym._core.backends.linalg import hermitian, solve
from gbn_sym._core.data.columns import as_rows, patterns_of, real_rows
from gbn_sym._core.data.constants import observed_constants, require_agreement
from gbn_sym._core.data.inputs import by_input, input_rows, require_present, with_known_inputs
from gbn_sym._core.data.overrun import check_length
from gbn_sym._core.data.table import DataTable, as_pandas
from gbn_sym._core.errors import ModelError, count
from gbn_sym._core.inference.block_operations import Variables
from gbn_sym._core.limits import require_dense
from gbn_sym._core.model.cache import Slot
from gbn_sym._core.model.structure import Nodes, Structure, listed
from gbn_sym._core.utilities.seed import Seed, random_generator

from ..kalman.filter_posterior import FilterPosterior
from ..parametrisation.covariance import substitution
from ..parametrisation.layout import layout_of
from ..parametrisation.values import NUMERIC, entries, innovation_root, shaped_values
from .block_information import block_information
from .boundary_law import BoundaryLaw
from .conditioner import Conditioned, Conditioner
from .sparse_loglik import is_traced_twice, require_second_derivatives, sparse_loglik

SINGULAR_NOISE = (
    "the observed nodes must have a density; and but for loglik, predict and fits of a series, each must have noise "
    "of its own or from its last hidden parent"
)
_CONDITIONER = Slot[Conditioner]("conditioner")
_JOINT = Slot[Structure]("joint")
_VAGUE = 2.0**100  # an input's variance on the sparse route, under which no value has a density that swamps the rest
_FEW_NODES, _LARGE_NODE = 30, 8  # where whole blocks beat the sweeps
SPARSE_FROM = 600  # variables from which the sparse precision is tried before the dense covariance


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


class NumericLaw(BoundaryLaw):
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

    def __init__(self, structure: Structure, given: Mapping[str, object]) -> None:
        super().__init__(structure, NUMERIC, given)

    def _on(self, structure: Structure) -> NumericLaw:
        return NumericLaw(structure, self._given)

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The value of each parameter, in its declared shape. An objective or a penalty reads them here."""
        return cast("dict[str, np.ndarray]", self._given) | shaped_values(self._structure.params, self._values)

    def mutual_information(self, a: Nodes, b: Nodes, given: Nodes | None = None) -> float:
        structure = self._structure
        if len(structure.nodes) <= _FEW_NODES and max(node.dim for node in structure.nodes.values()) >= _LARGE_NODE:
            first, second, known = sides = [_whole(structure, nodes) for nodes in (a, b, given)]
            if (
                first
                and second
                and known is not None
                and len(first | second | known) == sum(len(x or ()) for x in sides)
            ):
                found = block_information(structure, lambda x: self._local(x, "", ""), first, second, known)
                if found is not None:
                    return self._nats(found)
        return super().mutual_information(a, b, given)

    mutual_information.__doc__ = BoundaryLaw.mutual_information.__doc__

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
        white: np.ndarray = rng.standard_normal((n, layout.size))
        if structure.complex:
            white = (white + 1j * rng.standard_normal(white.shape)) / math.sqrt(2)
        # Draws go to nodes by name, so that the order in which nodes were added does not matter.
        shuffled = np.empty((layout.size, n), dtype=white.dtype)
        shuffled[layout.positions(structure.select(sorted(structure.nodes)))] = white.T
        sources = innovation_root(layout, v) @ shuffled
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
        seen = structure.outcomes(structure.observed(observed))
        if not seen:
            raise ModelError("no node is observed")
        data = as_pandas(data)
        if observed is None:
            check_length(structure, data)
        columns = seen + structure.inputs
        rows = with_known_inputs(structure, columns, as_rows(structure, data, columns))
        require_agreement(structure, observed_constants(structure, observed), data, self._values)
        parts = [np.zeros(0)]
        order = [np.zeros(0, dtype=int)]
        for mask, members in patterns_of(rows[:, : len(seen)]):
            known = _masked(seen, mask)
            values = rows[np.ix_(members, np.flatnonzero(mask))]
            law = self._at_rows(rows[members, len(seen) :])
            parts.append(law._loglik(known, values) if known else np.zeros(len(members)))
            order.append(members)
        each = anp.concatenate(parts)
        return each[np.argsort(np.concatenate(order))] if per_row else anp.sum(each)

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
        seen = structure.outcomes(structure.observed(observed))
        data = as_pandas(data)
        if observed is None:
            check_length(structure, data)
        every = structure.select(structure.nodes)
        rows, regressors = np.hsplit(as_rows(structure, data, seen + structure.inputs, optional=True), [len(seen)])
        require_present(structure, regressors)
        layout = layout_of(structure)
        require_agreement(structure, observed_constants(structure, observed), data, self._values)
        require_dense(len(rows), 2 * layout.size, "the prediction", "predict fewer rows at a time")
        means = np.zeros((len(rows), layout.size), dtype=rows.dtype)
        variances = np.zeros((len(rows), layout.size))
        for mask, members in patterns_of(rows) if seen else [(np.zeros(0, dtype=bool), np.arange(len(rows)))]:
            known = _masked(seen, mask)
            values = rows[np.ix_(members, np.flatnonzero(mask))]
            law = self._at_rows(regressors[members])
            if posterior := law._smooth(every, known, values, len(every)):
                means[members] = self._from_real(posterior.means, every, 1j, posterior).T
                variances[members] = self._from_real(posterior.variances, every, 1, posterior)
                continue
            self._joint(every)
            mean = law._means(every)
            if known:
                mean = mean + law._shift(every, known, values.T - law._means(known), len(members))
            means[members] = mean.T
            variances[members] = self._conditional(every, known).diagonal().real
            place = {coordinate: i for i, coordinate in enumerate(every)}
            cells = np.ix_(members, np.array([place[c] for c in known], dtype=int))
            means[cells] = values
            variances[cells] = 0
        bounds = np.cumsum([0] + [node.dim for node in structure.nodes.values()]).tolist()
        spans = list(zip(structure.nodes, bounds, bounds[1:]))
        return Prediction(*({name: array[:, a:b] for name, a, b in spans} for array in (means, variances)))

    def _at_rows(self, inputs: np.ndarray) -> NumericLaw:
        """The law whose means have a column for each of these rows of the inputs."""
        return self._at_inputs(by_input(self._structure, inputs)) if self._structure.inputs else self

    def _posterior_mean(self, target: Variables, known: Variables, values: np.ndarray) -> np.ndarray:
        is_plain = not any(map(isbox, [self._v, values, *self._inputs.values()])) and len(set(known)) == len(known)
        if is_plain and (posterior := self._smooth(target, known, values.T.astype(self._v.dtype), len(known))):
            return self._from_real(posterior.means, target, 1j, posterior)
        return super()._posterior_mean(target, known, values)

    def _conditional(self, target: Variables, known: Variables) -> np.ndarray:
        if isbox(self._v) or len(known) < SPARSE_FROM:
            return super()._conditional(target, known)
        conditioner = self._conditioner(target, known)
        layout = conditioner.layout
        require_dense(layout.size, len(target), "this conditional covariance", "predict() gives every variance")
        result = conditioner.covariance(self._real_entries, layout.positions(self._structure.real_coordinates(target)))
        if result is None:
            require_dense(len(known), layout.size, "the covariance", SINGULAR_NOISE)
            return super()._conditional(target, known)
        if self._structure.complex:
            result = 2 * (result[: len(target), : len(target)] + 1j * result[len(target) :, : len(target)])
        return hermitian(result)

    def _loglik(self, known: Variables, values: np.ndarray) -> np.ndarray:
        if len(values) < len(known) and len(known) >= SPARSE_FROM:
            if is_traced_twice(self._v):
                require_second_derivatives(layout_of(self._structure, known).size, len(known), self._structure.complex)
            elif posterior := self._smooth([], known, values, len(known)):
                return sparse_loglik(self._real_entries, posterior) - self._stand_in_loglik(posterior)
        self._require_density(known, [])
        surprise = values.T - self._means(known)
        if self._is_safe(known):
            joint = self._joint(known)
        else:
            basis = self._basis(known, len(known))
            joint = self._rebased(basis, slice(0))
            surprise = anp.dot(basis.whitener, surprise)
        quadratic = anp.real(anp.sum(self._backend.conj(surprise) * solve(joint, surprise), axis=0))
        constant = len(known) * self._backend.log_pi(1 if self._structure.complex else 2)
        return -self._nats(quadratic + self._logdet(known, []) + constant)

    @property
    def _smoothed(self) -> Structure:
        """The real network that the sparse route conditions. There an input is observed, so it needs some noise."""
        structure = self._structure
        if not structure.inputs:
            return structure.real
        return structure.cache.get(_JOINT) or structure.cache.put(_JOINT, structure.with_stand_ins(_VAGUE).real)

    @cached_property
    def _real_entries(self) -> np.ndarray:
        return self._v if self._smoothed is self._structure else entries(self._smoothed, self._values)

    def _stand_in_loglik(self, posterior: Conditioned) -> np.ndarray:
        """What that noise adds to the log-likelihood of each row. The filter takes inputs as they are."""
        if isinstance(posterior, FilterPosterior):
            return np.zeros(len(posterior.loglik))
        layout = posterior.layout
        cells = posterior.means[layout.positions(c for c in self._smoothed.inputs if c[0] in layout.start)]
        variance = _VAGUE / 2 if self._structure.complex else _VAGUE
        return -(cells**2 / variance + math.log(2 * math.pi * variance)).sum(axis=0) / 2

    def _conditioner(self, target: Variables, known: Variables) -> Conditioner:
        structure = self._structure
        layout = layout_of(self._smoothed, target + known)
        inputs = [c for c in structure.inputs if c[0] in layout.start]
        positions = layout.positions(structure.real_coordinates(known + inputs))
        recent = structure.cache.get(_CONDITIONER)
        if recent is None or recent.layout is not layout or not np.array_equal(recent.observed, positions):
            recent = structure.cache.put(_CONDITIONER, Conditioner(layout, positions))
        return recent

    def _smooth(self, target: Variables, known: Variables, values: np.ndarray, size: int) -> Conditioned | None:
        """Without the dense K; or None where the problem is small or no such route applies."""
        if size < SPARSE_FROM:
            return None
        conditioner = self._conditioner(target, known)
        inputs = [name for name, k in self._structure.inputs if not k and name in conditioner.layout.start]
        rows = real_rows(np.hstack([values, *(self._inputs[name].T for name in inputs)]))
        posterior = conditioner.run(getval(self._real_entries), rows)
        if posterior is None:
            require_dense(size, conditioner.layout.size, "the covariance", SINGULAR_NOISE)
        return posterior

    def _from_real(self, array: np.ndarray, target: Variables, unit: complex, posterior: Conditioned) -> np.ndarray:
        structure = self._structure
        picked = array[posterior.layout.positions(structure.real_coordinates(target))]
        return picked[: len(target)] + unit * picked[len(target) :] if structure.complex else picked


def _masked(coordinates: Variables, mask: np.ndarray) -> Variables:
    return coordinates if mask.all() else [c for c, present in zip(coordinates, mask.tolist()) if present]


def _whole(structure: Structure, nodes: Nodes | None) -> frozenset[str] | None:
    """None unless they are a plain list of random nodes."""
    names = [] if nodes is None else listed(nodes) if isinstance(nodes, str | list | tuple) else [None]
    found = frozenset(name for name in names if isinstance(name, str) and name in structure.nodes)
    return found if len(found) == len(names) and not any(structure.nodes[name].known for name in found) else None
