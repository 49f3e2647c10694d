"""The inference queries, written once for every backend."""

from __future__ import annotations

import math
import operator
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import reduce, wraps
from typing import Concatenate, Generic, NamedTuple, ParamSpec, Self, TypeVar, cast

from ..errors import ModelError, listing
from ..model.interventions import twin
from ..model.structure import Nodes, NodeValues, Structure
from ..recursion import Recursion, adjoint
from ..utilities.labelled import as_mapping
from ..utilities.type_aliases import BackendMatrix
from .block_operations import BlockOperations, Evidence, Variables

M = TypeVar("M")  # a matrix or vector, as a query returns it
S = TypeVar("S")  # a scalar, likewise
P = ParamSpec("P")
R = TypeVar("R")
L = TypeVar("L", bound=BlockOperations)


def query(method: Callable[Concatenate[L, P], R]) -> Callable[Concatenate[L, P], R]:
    """It runs within the law's time, if that has a limit."""

    @wraps(method)
    def timed(self: L, /, *args: P.args, **kwargs: P.kwargs) -> R:
        with self._clock():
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


class Law(BlockOperations, Generic[M, S]):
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
        return self._backend.result(self._conditional(self._targets(nodes), self._known(given)))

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
        return self._backend.result(self._mean(self._targets(nodes), given), vector=True)

    def _mean(self, target: Variables, given: NodeValues | None) -> BackendMatrix:
        evidence = self._evidence(given)
        random = [(c, value) for c, value in evidence if not self._structure.nodes[c[0][0]].known]
        known = [coordinate for coordinates, _ in random for coordinate in coordinates]
        law = self._at_inputs(self._input_values(evidence, target + known)) if self._structure.inputs else self
        if not known:
            return law._means(target)
        return law._posterior_mean(target, known, self._backend.block([[value] for _, value in random]))

    def _input_values(self, evidence: Evidence, asked: Variables) -> dict[str, BackendMatrix]:
        """From the evidence, a column for each input that the asked coordinates descend from."""
        structure = self._structure
        pieces: dict[str, Evidence] = {name: [] for name in self._inputs_above(name for name, _ in asked)}
        for coordinates, value in evidence:
            pieces.get(coordinates[0][0], []).append((coordinates, value))
        present = {c for coordinates, _ in evidence for c in coordinates}
        if absent := [structure.label(c) for c in structure.select(pieces) if c not in present]:
            raise ModelError(f"this mean depends on the input {listing(absent)}; pass its value in given=")
        values = {}
        for name, parts in pieces.items():
            if sum(len(coordinates) for coordinates, _ in parts) > structure.nodes[name].dim:
                raise ModelError(f"a coordinate of the input {name!r} is given twice")
            values[name] = self._backend.block([[value] for _, value in sorted(parts, key=lambda part: part[0])])
        return values

    def _inputs_above(self, names: Iterable[str], cut: Iterable[str] = ()) -> list[str]:
        upstream = self._structure.ancestors(names, set(cut))
        return [name for name, k in self._structure.inputs if not k and name in upstream]

    def _at_inputs(self, values: Mapping[str, BackendMatrix]) -> Self:
        """The same law, with its means at these values of the inputs."""
        law = object.__new__(type(self))
        vars(law).update(vars(self), _inputs=values)
        return law

    def _posterior_mean(self, target: Variables, known: Variables, values: BackendMatrix) -> BackendMatrix:
        surprise = self._minus(values, self._means(known))
        return self._backend.add(self._means(target), self._shift(target, known, surprise))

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
        target = self._random(self._structure.outcomes(self._targets(None)) if nodes is None else nodes)
        known = self._known(given)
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
        known = self._known(given)
        first, second = (self._free(self._random(side), known) for side in (a, b))
        if not first or not second:
            return self._scalar(0)
        if len(self._free(first, known + second)) < len(first):
            return self._scalar(math.inf)
        return self._information(first, second, known)

    @query
    def total_correlation(self, parts: Iterable[Nodes], given: Nodes | None = None) -> S:
        """The sum of the parts' entropies less their joint entropy, given C: zero exactly if they are independent.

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
        sides = self._sequence(parts)
        terms = (self.mutual_information(sides[k], _joined(sides[:k]), given) for k in range(1, len(sides)))
        return reduce(operator.add, terms, self._scalar(0))

    @query
    def directed_information(self, inputs: Iterable[Nodes], outputs: Iterable[Nodes], given: Nodes | None = None) -> S:
        """Massey's I(X → Y | C): the sum over t of I(X_1, ..., X_t; Y_t | Y_1, ..., Y_(t-1), C).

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
        x, y, known = self._sequence(inputs), self._sequence(outputs), self._known(given)
        if len(x) != len(y):
            raise ModelError(f"inputs has {len(x)} steps, but outputs has {len(y)}")
        terms = (self.mutual_information(_joined(x[: t + 1]), y[t], known + _joined(y[:t])) for t in range(len(x)))
        return reduce(operator.add, terms, self._scalar(0))

    def _sequence(self, parts: Iterable[Nodes]) -> list[Variables]:
        if isinstance(parts, str | set | frozenset) or not isinstance(parts, Iterable) or not (parts := list(parts)):
            raise ModelError("expected a list with an item for each part or step, in order")
        return list(map(self._random, parts))

    @query
    def mse(self, nodes: Nodes | None = None, given: Nodes | None = None) -> S:
        """The least mean-square error in estimating A from C, which is the trace of `cov(nodes, given)`.

        >>> import gbn_sym as gs
        >>> round(float(gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y").at().mse("x", given="y")), 4)
        0.2
        """
        target = self._targets(nodes)
        return self._trace(self._conditional(target, self._known(given)), self._count(target))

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
        known = self._known([c for coordinates, _ in self._evidence(given) for c in coordinates])
        every = [c for c in self._structure.outcomes(self._targets(None)) if c not in known]
        target = self._random(every if nodes is None else nodes)
        self._require_alike(other, {name for name, _ in target + known}, nodes is None)
        p, q = self._beside(other)
        if len(p._free(target, known)) != len(q._free(target, known)):
            return p._scalar(math.inf)
        for law in (p, q):
            law._require_density(target, known)
        ops, size, gap = p._backend, p._count(target), p._minus(p._mean(target, given), q._mean(target, given))
        moment = ops.add(p._conditional(target, known), ops.matmul(gap, adjoint(ops, gap)))
        trace = p._trace(ops.solve(q._conditional(target, known), moment), size)
        return p._nats(trace - size + q._logdet(target, known) - p._logdet(target, known))

    def _require_alike(self, other: Law[M, S], names: set[str], is_whole: bool) -> None:
        ours, theirs = self._structure, other._structure
        if ours.complex != theirs.complex:
            raise ModelError("one of the laws is real, and the other complex")
        for name in sorted(names.union(name for name, node in theirs.nodes.items() if is_whole and not node.known)):
            a, b = (each.nodes.get(name) for each in (ours, theirs))
            if a is None or b is None or (a.dim, a.known) != (b.dim, b.known):
                raise ModelError(f"the laws differ in the node {name!r}; list the nodes that they share")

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
        causes = self._targets(cause)
        outcomes = self._targets(outcome)
        names, picked = self._whole(causes)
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
        """The recursion without the edges into these coordinates. A node's other coordinates keep theirs."""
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
        target = [(twins.get(name, name), k) for name, k in self._targets(nodes)]
        both = self._on(structure)
        facts = self._with_idle_inputs(nodes, do, given) if structure.inputs else given
        return Gaussian(both.mean(target, facts), both.cov(target, list(given or ())))

    def _with_idle_inputs(self, nodes: Nodes, do: NodeValues, given: NodeValues | None) -> NodeValues:
        """The facts, with zero for each input whose effects on the two worlds cancel."""
        structure = self._structure
        stated = [c for coordinates, _ in self._evidence(given) for c in coordinates]
        settings = set(structure.select(list(do)))
        cut = {name for name, _ in settings if settings.issuperset(structure.select(name))}
        needed = set(self._inputs_above({name for name, _ in self._targets(nodes)} - cut, cut)) - cut
        needed.update(self._inputs_above(name for name, _ in structure.outcomes(stated)))
        idle = {c for c in structure.inputs if c[0] not in needed}.difference(stated)
        return cast(NodeValues, dict.fromkeys(idle, 0) | dict(given.items() if given is not None else ()))

    @abstractmethod
    def _on(self, structure: Structure) -> Law[M, S]:
        """The law of another network at the same values."""

    @abstractmethod
    def _beside(self, other: Law[M, S]) -> tuple[Law[M, S], Law[M, S]]:
        """This law and the other, with matrices that can be combined."""


def _joined(parts: list[Variables]) -> Variables:
    return [coordinate for part in parts for coordinate in part]
