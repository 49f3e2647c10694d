"""The queries on a network's joint Gaussian, and the operations on blocks of K that they are made of.

A subclass supplies the matrices, through the abstract methods at the end of `Law`. It may also replace a block
operation by one that is faster or more accurate in its arithmetic.

References:
    Balke, A. and Pearl, J. (1994). Counterfactual probabilities: computational methods, bounds and applications.
        Proceedings of the Tenth Conference on Uncertainty in Artificial Intelligence, 46-54.
    Massey, J. L. (1990). Causality, feedback and directed information. Proceedings of the International Symposium
        on Information Theory and its Applications, 303-305.
    Watanabe, S. (1960). Information theoretical analysis of multivariate correlation. IBM Journal of Research and
        Development 4, 66-82.
"""

from __future__ import annotations

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, reduce, wraps
from typing import Concatenate, Generic, NamedTuple, ParamSpec, Self, TypeVar

import numpy as np

from ..errors import ModelError, SingularError, listing
from ..expressions.expr import Expr
from ..model.interventions import twin
from ..model.structure import Coordinate, Nodes, NodeValues, Structure
from ..recursion import Recursion, adjoint
from ..utilities.labelled import as_mapping, in_order
from ..utilities.type_aliases import BackendMatrix
from .arguments import (
    Variables,
    ancestral_inputs,
    containing_nodes,
    given_variables,
    ordered_parts,
    random_variables,
    require_same_nodes,
    target_variables,
    with_irrelevant_inputs,
)
from .block_operations import EVIDENCE_TOLERANCE, Evidence, QueryAlgebra, no_density_error

M = TypeVar("M")  # a matrix or vector, as a query returns it
S = TypeVar("S")  # a scalar, as a query returns it
P = ParamSpec("P")
R = TypeVar("R")
L = TypeVar("L", bound="Law")


def query(method: Callable[Concatenate[L, P], R]) -> Callable[Concatenate[L, P], R]:
    """Mark a method as a query, which runs within the law's time limit if it has one."""

    @wraps(method)
    def timed(self: L, /, *args: P.args, **kwargs: P.kwargs) -> R:
        with self._time_limit():
            return method(self, *args, **kwargs)

    return timed


class Gaussian(NamedTuple, Generic[M]):
    """What `law.counterfactual` returns, in the law's own type of matrix.

    Attributes:
        mean: The mean vector.
        cov: The covariance matrix.

    >>> import gbn_sym as gs
    >>> law = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y").at()
    >>> mean, cov = law.counterfactual("y", do={"x": 3})
    >>> mean.tolist(), cov.tolist()
    ([6.0], [[1.0]])
    """

    mean: M
    cov: M


class Law(ABC, Generic[M, S]):
    """The joint Gaussian of a network: the base of what `net.at()`, `net.symbolic()` and `net.formulas()` return.

    A query names nodes, or single coordinates as `"x[0]"` or `("x", 0)`. Blocks come in the order asked for.
    A `Law[M, S]` returns matrices of type M and scalars of type S. Every query is given the network's inputs.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y")
    >>> laws = [net.at({"b": 2}), net.symbolic()]
    >>> all(isinstance(law, gs.Law) for law in laws)
    True
    >>> print(*(law.cov("y")[0, 0] for law in laws), sep=" and ")
    5.0 and b**2 + 1
    """

    def __init__(self, structure: Structure, backend: QueryAlgebra) -> None:
        self._structure = structure.given_inputs
        self._backend = backend
        self._inputs: Mapping[str, BackendMatrix] = {}  # the values of the inputs; one that is absent counts as zero

    @query
    def cov(self, nodes: Nodes | None = None, given: Nodes | None = None) -> M:
        """The covariance of A given C: K_AA - K_AC K_CC^-1 K_CA.

        Args:
            nodes: A; by default, every node.
            given: C. The result does not depend on its values.

        Returns:
            A square matrix with a row for each coordinate of A. That of an input is zero.

        >>> import gbn_sym as gs
        >>> law = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y").at()
        >>> law.cov("x", given="y").round(6).tolist()
        [[0.2]]
        """
        target = target_variables(self._structure, nodes)
        return self._backend.result(self._conditional(target, given_variables(self._structure, given)))

    @query
    def mean(self, nodes: Nodes | None = None, given: NodeValues | None = None) -> M:
        """The mean of A given the value c of C: m_A + K_AC K_CC^-1 (c - m_C).

        Args:
            nodes: A; by default, every node.
            given: The value of each node or coordinate of C, and of the inputs that A and C descend from.

        Returns:
            A vector with an entry for each coordinate of A.

        >>> import gbn_sym as gs
        >>> law = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y").at()
        >>> law.mean("x", given={"y": 5}).round(6).tolist()
        [2.0]
        """
        return self._backend.result(self._mean(target_variables(self._structure, nodes), given), vector=True)

    def _mean(self, target: Variables, given: NodeValues | None) -> BackendMatrix:
        """Return the conditional mean as a column, in the backend's own type."""
        evidence = self._evidence(given)
        random = [(c, value) for c, value in evidence if not self._structure.nodes[c[0][0]].known]
        known = [coordinate for coordinates, _ in random for coordinate in coordinates]
        law = self._at_inputs(self._input_values(evidence, target + known)) if self._structure.inputs else self
        if not known:
            return law._means(target)
        return law._posterior_mean(target, known, self._backend.block([[value] for _, value in random]))

    def _input_values(self, evidence: Evidence, asked: Variables) -> dict[str, BackendMatrix]:
        """Assemble from the evidence a column for each input that the asked variables descend from."""
        structure = self._structure
        pieces: dict[str, Evidence] = {name: [] for name in ancestral_inputs(structure, (name for name, _ in asked))}
        for coordinates, value in evidence:
            if (name := coordinates[0][0]) in pieces:
                pieces[name].append((coordinates, value))
        present = {c for coordinates, _ in evidence for c in coordinates}
        if absent := [structure.label(c) for c in structure.select(pieces) if c not in present]:
            raise ModelError(f"this mean depends on the input {listing(absent)}; pass its value in given=")
        values = {}
        for name, parts in pieces.items():
            if sum(len(coordinates) for coordinates, _ in parts) > structure.nodes[name].dim:
                raise ModelError(f"a coordinate of the input {name!r} is given twice")
            values[name] = self._backend.block([[value] for _, value in sorted(parts, key=lambda part: part[0])])
        return values

    def _at_inputs(self, values: Mapping[str, BackendMatrix]) -> Self:
        """Return a shallow copy of the law whose means are at these values of the inputs."""
        law = object.__new__(type(self))
        vars(law).update(vars(self), _inputs=values)
        return law

    def _posterior_mean(self, target: Variables, known: Variables, values: BackendMatrix) -> BackendMatrix:
        """Return the mean of the target, given that the known variables have these values."""
        deviation = self._minus(values, self._means(known))
        return self._backend.add(self._means(target), self._mean_shift(target, known, deviation))

    @query
    def entropy(self, nodes: Nodes | None = None, given: Nodes | None = None) -> S:
        """The differential entropy of A given C: logdet(2 pi e K_A|C) / 2, or logdet(pi e K_A|C) if complex.

        Args:
            nodes: A; by default, every node but the inputs. Variables with no density are refused by name.
            given: C.

        Returns:
            The entropy in nats.

        >>> import gbn_sym as gs
        >>> law = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y").at()
        >>> round(float(law.entropy("y", given="x")), 4)
        1.4189
        """
        if nodes is None:
            nodes = self._structure.outcomes(target_variables(self._structure, None))
        target = random_variables(self._structure, nodes)
        known = given_variables(self._structure, given)
        self._require_density(target, known)
        constant = self._count(target) * (1 + self._backend.log_pi(1 if self._structure.complex else 2))
        return self._nats(self._logdet(target, known) + constant)

    @query
    def mutual_information(self, a: Nodes, b: Nodes, given: Nodes | None = None) -> S:
        """I(A; B | C) = (logdet K_A|C - logdet K_A|BC) / 2, without the half if the network is complex.

        Args:
            a, b, given: A, B and C.

        Returns:
            The information in nats. Across a noiseless link it is `math.inf`, whatever the backend.

        >>> import gbn_sym as gs
        >>> law = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y").at()
        >>> round(float(law.mutual_information("x", "y")), 4)
        0.8047
        """
        known = given_variables(self._structure, given)
        first, second = (self._undetermined(random_variables(self._structure, side), known) for side in (a, b))
        if not first or not second:
            return self._scalar(0)
        if len(self._undetermined(first, known + second)) < len(first):
            return self._scalar(math.inf)
        return self._information(first, second, known)

    @query
    def total_correlation(self, parts: Iterable[Nodes], given: Nodes | None = None) -> S:
        """The sum of the parts' entropies less their joint entropy, given C: zero exactly if they are independent.

        The measure is due to Watanabe (1960).

        Args:
            parts: Each is a node, a coordinate or a list of them.
            given: C.

        Returns:
            The total correlation in nats.

        >>> import gbn_sym as gs
        >>> law = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y").at()
        >>> round(float(law.total_correlation(["x", "y"])), 4)
        0.8047
        """
        sides = ordered_parts(self._structure, parts)
        terms = (self.mutual_information(sides[k], _joined(sides[:k]), given) for k in range(1, len(sides)))
        return reduce(operator.add, terms, self._scalar(0))

    @query
    def directed_information(self, inputs: Iterable[Nodes], outputs: Iterable[Nodes], given: Nodes | None = None) -> S:
        """Massey's (1990) I(X → Y | C): the sum over t of I(X_1, ..., X_t; Y_t | Y_1, ..., Y_(t-1), C).

        Args:
            inputs, outputs: X and Y in the order of time. Each step is a node, a coordinate or a list of them.
            given: C.

        Returns:
            The information in nats. Unlike I(X; Y), it leaves out what feedback carries from Y to X.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("dag { x1 -> y1 -> x2 -> y2 }")
        >>> law = net.at(dict.fromkeys(net.params, 1))
        >>> round(float(law.directed_information(["x1", "x2"], ["y1", "y2"])), 4)
        0.6931
        """
        x, y = ordered_parts(self._structure, inputs), ordered_parts(self._structure, outputs)
        known = given_variables(self._structure, given)
        if len(x) != len(y):
            raise ModelError(f"inputs has {len(x)} steps, but outputs has {len(y)}")
        terms = (self.mutual_information(_joined(x[: t + 1]), y[t], known + _joined(y[:t])) for t in range(len(x)))
        return reduce(operator.add, terms, self._scalar(0))

    @query
    def mse(self, nodes: Nodes | None = None, given: Nodes | None = None) -> S:
        """The least mean-square error in estimating A from C, which is the trace of `cov(nodes, given)`.

        >>> import gbn_sym as gs
        >>> round(float(gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y").at().mse("x", given="y")), 4)
        0.2
        """
        target = target_variables(self._structure, nodes)
        return self._trace(self._conditional(target, given_variables(self._structure, given)), self._count(target))

    @query
    def kl_divergence(self, other: Law[M, S], nodes: Nodes | None = None, given: NodeValues | None = None) -> S:
        """The Kullback-Leibler divergence D(this law || the other) of A given the value of C.

        Args:
            other: A law of the same kind, of this network or of another with the same nodes A and C.
            nodes: A; by default, every node that is not given or an input.
            given: The value of each node or coordinate of C, and of the inputs, as for `mean`.

        Returns:
            The divergence in nats. It is `math.inf` if the covariances differ in rank; if both are singular
            otherwise, that is refused.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y")
        >>> round(float(net.at({"b": 2}).kl_divergence(net.at({"b": 1}))), 6)
        0.5
        """
        if not isinstance(other, Law) or type(other._backend) is not type(self._backend):
            raise ModelError("a divergence is between two laws of one kind, such as two from net.at()")
        known = given_variables(self._structure, self._stated(given))
        every = [c for c in self._structure.outcomes(target_variables(self._structure, None)) if c not in known]
        target = random_variables(self._structure, every if nodes is None else nodes)
        require_same_nodes(self._structure, other._structure, {name for name, _ in target + known}, nodes is None)
        p, q = self._comparable_with(other)
        if len(p._undetermined(target, known)) != len(q._undetermined(target, known)):
            return p._scalar(math.inf)
        for law in (p, q):
            law._require_density(target, known)
        ops, size = p._backend, p._count(target)
        gap = p._minus(p._mean(target, given), q._mean(target, given))
        moment = ops.add(p._conditional(target, known), ops.matmul(gap, adjoint(ops, gap)))
        trace = p._trace(ops.solve(q._conditional(target, known), moment), size)
        return p._nats(trace - size + q._logdet(target, known) - p._logdet(target, known))

    @query
    def effect(self, cause: Nodes, outcome: Nodes, *, direct: bool = False) -> M:
        """The causal effect d E[outcome | do(cause)] / d cause.

        Args:
            cause: The nodes or coordinates that are set, all at once.
            outcome: Those that respond.
            direct: Whether all other variables are held fixed too.

        Returns:
            A matrix with a row for each coordinate of `outcome` and a column for each of `cause`.

        >>> import gbn_sym as gs
        >>> law = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y").at()
        >>> law.effect("x", "y").tolist(), law.effect("y", "x").tolist()
        ([[2.0]], [[0.0]])
        """
        structure = self._structure
        causes = target_variables(self._structure, cause)
        outcomes = target_variables(self._structure, outcome)
        names, picked = containing_nodes(self._structure, causes)
        recursion = self._intervened(causes)
        wanted = {structure.index[name] for name, _ in outcomes}
        columns = []
        for name in names:
            source = {structure.index[name]: self._identity(name)}
            if direct:
                values = {j: recursion.propagate(source, [j], recursion.edges[j]).get(j) for j in wanted}
            else:
                values = recursion.propagate(source, wanted)
            columns.append(self._stack(outcomes, values, name))
        joined = self._backend.block([columns])
        if picked is not None:
            joined = self._backend.take(joined, range(len(outcomes)), picked)
        return self._backend.result(joined)

    def _intervened(self, causes: Variables) -> Recursion[BackendMatrix]:
        """Return the recursion without the edges into these variables. A node's other variables keep theirs."""
        edges = list(self._recursion.edges)
        chosen = set(causes)
        for name in dict.fromkeys(name for name, _ in causes):
            j = self._structure.index[name]
            kept = [c not in chosen for c in self._structure.select(name)]
            edges[j] = {i: self._keep_rows(kept, edge) for i, edge in edges[j].items()} if any(kept) else {}
        return Recursion(self._backend, edges, self._recursion.innovations)

    @query
    def counterfactual(self, nodes: Nodes, do: NodeValues, given: NodeValues | None = None) -> Gaussian[M]:
        """What some nodes would have been under an intervention, with the same innovations as in fact.

        It conditions the twin network of Balke and Pearl (1994), which holds the actual and the imagined nodes.

        Args:
            nodes: The nodes or coordinates asked about.
            do: The values that others are imagined to have been set to.
            given: The values that were in fact observed, those of inputs too.

        Returns:
            A `gs.Gaussian`: their mean and covariance.

        >>> import gbn_sym as gs
        >>> law = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y").at()
        >>> law.counterfactual("y", do={"x": 3}, given={"x": 1, "y": 5}).mean.round(6).tolist()
        [9.0]
        """
        do, given = as_mapping(do), as_mapping(given)
        structure, twins = twin(self._structure, do)
        target = [(twins.get(name, name), k) for name, k in target_variables(self._structure, nodes)]
        twin_law = self._for_network(structure)
        evidence = given
        if structure.inputs:
            evidence = with_irrelevant_inputs(self._structure, nodes, do, given, self._stated(given))
        return Gaussian(twin_law.mean(target, evidence), twin_law.cov(target, list(given or ())))

    def _stated(self, given: NodeValues | None) -> Variables:
        """Return the variables that have a value in `given`."""
        return [c for coordinates, _ in self._evidence(given) for c in coordinates]

    def _evidence(self, given: NodeValues | None) -> Evidence:
        """Pair the variables of each key of `given` with its value as a column."""
        if given is None:
            return []
        given = as_mapping(given)
        if not hasattr(given, "keys"):
            raise ModelError("a conditional mean needs values: pass given={node: value}")
        evidence = []
        for key, value in given.items():
            coordinates = self._structure.select([key])
            evidence.append((coordinates, self._given_column(key, in_order(key, value), len(coordinates))))
        return evidence

    # The block operations. In all of them, A is `target` and C is `known`.

    @cached_property
    def _recursion(self) -> Recursion[BackendMatrix]:
        return Recursion.of(self._structure, self._backend, self._matrix_of)

    def _block(self, rows: Variables, columns: Variables) -> BackendMatrix:
        """Select the block of K with these rows and columns."""
        row_nodes, some_rows = containing_nodes(self._structure, rows)
        column_nodes, some_columns = containing_nodes(self._structure, columns)
        index, covariance = self._structure.index, self._recursion.covariance
        grid = [[self._or_zeros(covariance(index[a], index[b]), a, b) for b in column_nodes] for a in row_nodes]
        matrix = self._backend.block(grid)
        if some_rows is None and some_columns is None:
            return matrix
        return self._backend.take(matrix, some_rows or range(len(rows)), some_columns or range(len(columns)))

    def _or_zeros(self, block: BackendMatrix, row: str, column: str | None) -> BackendMatrix:
        """Return the block, or zeros where the recursion gave None. Without a column node it is a vector."""
        if block is not None:
            return block
        return self._backend.zeros(self._dim(row), 1 if column is None else self._dim(column))

    def _stack(self, coordinates: Variables, values: Mapping[int, BackendMatrix], column: str | None) -> BackendMatrix:
        """Stack blocks, which are keyed by the index of their node, and keep the rows of these variables."""
        names, picked = containing_nodes(self._structure, coordinates)
        index = self._structure.index
        stacked = self._backend.block([[self._or_zeros(values.get(index[name]), name, column)] for name in names])
        width = 1 if column is None else self._structure.nodes[column].dim
        return stacked if picked is None else self._backend.take(stacked, picked, range(width))

    def _mean_sources(self) -> dict[int, BackendMatrix]:
        """Return what drives the means, by the index of the node: the offsets and the values of the inputs."""
        nodes = enumerate(self._structure.order)
        offsets = {j: self._matrix_of(node.offset, node.name, None) for j, node in nodes if node.offset is not None}
        return offsets | {self._structure.index[name]: value for name, value in self._inputs.items()}

    def _means(self, coordinates: Variables) -> BackendMatrix:
        """Return the unconditional means of these variables, as a column."""
        wanted = {self._structure.index[name] for name, _ in coordinates}
        return self._stack(coordinates, self._recursion.propagate(self._mean_sources(), wanted), None)

    def _conditional(self, target: Variables, known: Variables) -> BackendMatrix:
        """Return the covariance of A given C. Redundant variables of C are dropped, as a pseudo-inverse would do."""
        known = self._undetermined(known, [])
        if not known:
            return self._block(target, target)
        return self._schur(self._block(target, target), self._block(known, target), self._block(known, known))

    def _schur(self, K_AA: BackendMatrix, K_CA: BackendMatrix, K_CC: BackendMatrix) -> BackendMatrix:
        """Return the Schur complement K_AA - K_AC K_CC^-1 K_CA."""
        ops = self._backend
        return self._minus(K_AA, ops.matmul(adjoint(ops, K_CA), ops.solve(K_CC, K_CA)))

    def _mean_shift(
        self, target: Variables, known: Variables, deviation: BackendMatrix, cases: int = 1
    ) -> BackendMatrix:
        """Return how far the evidence moves the mean of A. `deviation` is c - m_C, with a column for each case."""
        ops = self._backend
        kept = self._undetermined(known, [])
        if not kept:
            self._require_possible(known, deviation)
            return ops.zeros(len(target), cases)
        if kept != known:
            all_deviations = deviation
            deviation = ops.take(deviation, [known.index(c) for c in kept], range(cases))
            self._require_possible(known, self._minus(all_deviations, self._regress(known, kept, deviation)))
        return self._regress(target, kept, deviation)

    def _regress(self, target: Variables, known: Variables, deviation: BackendMatrix) -> BackendMatrix:
        """Return K_AC K_CC^-1 times the deviation, where K_CC is nonsingular."""
        ops = self._backend
        return ops.matmul(self._block(target, known), ops.solve(self._block(known, known), deviation))

    def _logdet(self, target: Variables, known: Variables) -> BackendMatrix:
        """Return the log-determinant of the covariance of A given C."""
        return self._backend.logdet(self._conditional(target, known))

    def _information(self, first: Variables, second: Variables, known: Variables) -> BackendMatrix:
        """Return the mutual information of two sides given C. It must be finite, and no variable may be redundant."""
        return self._nats(self._logdet(first, known) - self._logdet(first, known + second))

    def _trace(self, matrix: BackendMatrix, size: int) -> BackendMatrix:
        """Return the trace of a Hermitian matrix, as a real scalar of the same type as a log-determinant."""
        ops = self._backend
        return ops.result(reduce(ops.add, (ops.take(matrix, [i], [i]) for i in range(size))))[0, 0]

    def _require_density(self, target: Variables, known: Variables) -> None:
        """Refuse a target whose covariance given `known` is singular, and name the variables at fault."""
        target = self._structure.outcomes(target)
        if len(set(self._undetermined(target, known))) < len(set(target)):
            raise no_density_error(self._structure, target, known, self._undetermined)

    def _require_possible(self, known: Variables, discrepancy: BackendMatrix) -> None:
        """Refuse evidence that contradicts a noiseless relation."""
        wrong = [c for c, agrees in zip(known, self._is_negligible(known, discrepancy)) if not agrees]
        if wrong:
            raise SingularError(
                f"the evidence is impossible: {listing(map(self._structure.label, wrong))} "
                "is fixed exactly by the model and the other given values, at another value"
            )

    def _is_negligible(self, known: Variables, discrepancy: BackendMatrix) -> Sequence[bool]:
        """For each given variable, whether its discrepancy is zero: exactly, or in floats up to rounding."""
        entries = np.array(self._backend.result(discrepancy)).ravel()
        if entries.dtype == object:
            return [x == 0 for x in entries]
        variances = np.array(self._backend.result(self._block(known, known))).diagonal()
        return list(abs(entries) <= EVIDENCE_TOLERANCE * abs(variances) ** 0.5)

    def _time_limit(self) -> AbstractContextManager[None]:
        """Return the context in which a query runs. By default there is no limit."""
        return nullcontext()

    def _scalar(self, value: float) -> BackendMatrix:
        """Return zero or infinity in the type of this law's scalar results."""
        return value if value else self._nats(0 * self._backend.log_pi(1))

    def _nats(self, logdet: BackendMatrix) -> BackendMatrix:
        """Turn a log-determinant into nats: it is halved for real variables, and not for circular complex ones."""
        return logdet if self._structure.complex else logdet / 2

    def _dim(self, name: str) -> int:
        return self._structure.nodes[name].dim

    def _count(self, coordinates: Variables) -> int:
        return len(coordinates)

    # What each kind of law must supply.

    @abstractmethod
    def _matrix_of(self, expr: Expr, rows: str, columns: str | None) -> BackendMatrix:
        """Return the value of an edge matrix, an innovation covariance or an offset between these nodes."""

    @abstractmethod
    def _given_column(self, key: str | Coordinate, value: object, size: int) -> BackendMatrix:
        """Return the value that the user gave for a node or a variable, as a column."""

    @abstractmethod
    def _identity(self, name: str) -> BackendMatrix:
        """Return the identity matrix of a node's size."""

    @abstractmethod
    def _minus(self, a: BackendMatrix, b: BackendMatrix) -> BackendMatrix:
        """Return a - b."""

    @abstractmethod
    def _keep_rows(self, kept: list[bool], matrix: BackendMatrix) -> BackendMatrix:
        """Return the matrix with zeros in the rows that are not kept."""

    @abstractmethod
    def _undetermined(self, target: Variables, known: Variables) -> Variables:
        """Return the variables of `target` that are not linear functions of `known` and of the earlier ones."""

    @abstractmethod
    def _for_network(self, structure: Structure) -> Law[M, S]:
        """Return the law of another network at the same parameter values."""

    @abstractmethod
    def _comparable_with(self, other: Law[M, S]) -> tuple[Law[M, S], Law[M, S]]:
        """Return this law and the other in forms whose matrices can be combined."""


def _joined(parts: list[Variables]) -> Variables:
    return [coordinate for part in parts for coordinate in part]
