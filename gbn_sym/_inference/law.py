"""The inference queries, written once for every backend.

Each is made of four operations on blocks of K: selection, the Schur complement, the log-determinant and the solve.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, Self, TypeAlias, TypeVar, cast

import numpy as np

from .._errors import ModelError, SingularError, listing
from .._model.expr import Expr
from .._model.structure import Coordinate, Nodes, NodeValues, Structure
from .._model.surgery import twin
from .._recursion import BlockAlgebra, Recursion, adjoint
from .._types import BackendMatrix

Variables: TypeAlias = list[Coordinate]  # scalar variables of the network, not coordinates of its parameters
Evidence: TypeAlias = list[tuple[Variables, BackendMatrix]]  # a column for each given node or coordinate
M = TypeVar("M")  # a matrix or vector, as a query returns it
S = TypeVar("S")  # a scalar, likewise
_THINNED = 60  # variables up to which a message picks out those that matter


class QueryAlgebra(BlockAlgebra[BackendMatrix], Protocol):
    """What the queries ask beyond the recursion. `Backend` describes each operation."""

    def block(self, grid: Sequence[Sequence[BackendMatrix]]) -> BackendMatrix: ...

    def take(self, a: BackendMatrix, rows: Sequence[int], columns: Sequence[int]) -> BackendMatrix: ...

    def zeros(self, rows: int, columns: int) -> BackendMatrix: ...

    def solve(self, covariance: BackendMatrix, b: BackendMatrix) -> BackendMatrix: ...

    def logdet(self, covariance: BackendMatrix) -> BackendMatrix: ...

    def log_pi(self, times: int) -> BackendMatrix: ...

    def result(self, a: BackendMatrix, vector: bool = False) -> BackendMatrix: ...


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
        self._inputs: Mapping[str, BackendMatrix] = {}  # those that are absent are zero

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
        target = self._targets(nodes)
        ops = self._backend
        evidence = self._evidence(given)
        random = [(c, value) for c, value in evidence if not self._structure.nodes[c[0][0]].known]
        known = [coordinate for coordinates, _ in random for coordinate in coordinates]
        law = self._at_inputs(self._input_values(evidence, target + known)) if self._structure.inputs else self
        if not known:
            return ops.result(law._means(target), vector=True)
        values = ops.block([[value] for _, value in random])
        return ops.result(law._posterior_mean(target, known, values), vector=True)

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
            return self._nats(0 * self._backend.log_pi(1))
        if len(self._free(first, known + second)) < len(first):
            return cast(S, math.inf)
        return self._information(first, second, known)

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
    def _local(self, expr: Expr, rows: str, columns: str | None) -> BackendMatrix:
        """The matrix of an edge, innovation block or offset between these nodes."""

    @abstractmethod
    def _value(self, key: str | Coordinate, value: object, size: int) -> BackendMatrix:
        """What the user gave for a node or coordinate, as a column."""

    @abstractmethod
    def _identity(self, name: str) -> BackendMatrix:
        """The identity of a node's size."""

    @abstractmethod
    def _minus(self, a: BackendMatrix, b: BackendMatrix) -> BackendMatrix:
        """a - b."""

    @abstractmethod
    def _keep_rows(self, kept: list[bool], matrix: BackendMatrix) -> BackendMatrix:
        """The matrix with zeros in its other rows."""

    @abstractmethod
    def _free(self, target: Variables, known: Variables) -> Variables:
        """The coordinates of `target` that are not linear functions of `known` and of the earlier ones."""

    @cached_property
    def _recursion(self) -> Recursion[BackendMatrix]:
        return Recursion.of(self._structure, self._backend, self._local)

    def _dim(self, name: str) -> int:
        return self._structure.nodes[name].dim

    def _count(self, coordinates: Variables) -> int:
        return len(coordinates)

    def _nats(self, logdet: BackendMatrix) -> BackendMatrix:
        return logdet if self._structure.complex else logdet / 2

    def _targets(self, nodes: Nodes | None) -> Variables:
        chosen = self._structure.select(self._structure.nodes if nodes is None else nodes)
        if not chosen:
            raise ModelError("a query needs at least one node")
        return chosen

    def _random(self, nodes: Nodes) -> Variables:
        """The distinct coordinates of a side of an entropy or an information."""
        chosen = list(dict.fromkeys(self._targets(nodes)))
        if inputs := [name for name, _ in chosen if self._structure.nodes[name].known]:
            raise ModelError(f"{inputs[0]!r} is an input, so it has no density and is given in every query")
        return chosen

    def _known(self, given: Nodes | None) -> Variables:
        """The distinct coordinates to condition on. K is given the inputs already."""
        return self._structure.outcomes(list(dict.fromkeys(self._structure.select(given))))

    def _evidence(self, given: NodeValues | None) -> Evidence:
        if given is None:
            return []
        if not hasattr(given, "keys"):
            raise ModelError("a conditional mean needs values: pass given={node: value}")
        evidence = []
        for key, value in given.items():
            coordinates = self._structure.select([key])
            evidence.append((coordinates, self._value(key, value, len(coordinates))))
        return evidence

    def _whole(self, coordinates: Variables) -> tuple[list[str], list[int] | None]:
        """The nodes of these coordinates, and where they sit among those nodes' unless they are all, in order."""
        names = list(dict.fromkeys(name for name, _ in coordinates))
        whole = self._structure.select(names)
        place = {coordinate: i for i, coordinate in enumerate(whole)}
        return names, None if whole == coordinates else [place[coordinate] for coordinate in coordinates]

    def _filled(self, block: BackendMatrix, row: str, column: str | None) -> BackendMatrix:
        if block is not None:
            return block
        return self._backend.zeros(self._dim(row), 1 if column is None else self._dim(column))

    def _stack(self, coordinates: Variables, values: Mapping[int, BackendMatrix], column: str | None) -> BackendMatrix:
        names, picked = self._whole(coordinates)
        stacked = self._backend.block([[self._filled(values.get(self._structure.index[n]), n, column)] for n in names])
        width = 1 if column is None else self._structure.nodes[column].dim
        return stacked if picked is None else self._backend.take(stacked, picked, range(width))

    def _means(self, coordinates: Variables) -> BackendMatrix:
        structure = self._structure
        offsets = {
            j: self._local(n.offset, n.name, None) for j, n in enumerate(structure.order) if n.offset is not None
        }
        offsets |= {structure.index[name]: value for name, value in self._inputs.items()}
        wanted = {structure.index[name] for name, _ in coordinates}
        return self._stack(coordinates, self._recursion.propagate(offsets, wanted), None)

    def _cross(self, rows: Variables, columns: Variables) -> BackendMatrix:
        """Block selection: K on these rows and columns."""
        (above, some_rows), (beside, some_columns) = self._whole(rows), self._whole(columns)
        index = self._structure.index
        block = self._recursion.covariance
        matrix = self._backend.block([[self._filled(block(index[a], index[b]), a, b) for b in beside] for a in above])
        if some_rows is None and some_columns is None:
            return matrix
        return self._backend.take(matrix, some_rows or range(len(rows)), some_columns or range(len(columns)))

    def _require_density(self, target: Variables, known: Variables) -> None:
        target = self._structure.outcomes(target)
        free = set(self._free(target, known))
        if determined := [c for c in target if c not in free]:
            structure = self._structure
            upstream = structure.ancestors(name for name, _ in determined)
            quiet = [n.name for n in structure.order if n.name in upstream and n.noise.is_zero and not n.known]
            basis = self._free(known, []) + [c for c in target if c in free]
            others = listing(map(structure.label, self._determining(determined, basis)))
            raise SingularError(
                f"the covariance is singular, so there is no density: {listing(map(structure.label, determined))} "
                + (f"is fixed exactly by {others}" if others else "has no variance")
                + (f" (noiseless: {listing(quiet)})" if quiet else "")
            )

    def _determining(self, determined: Variables, basis: Variables) -> Variables:
        """The coordinates of `basis` that `determined` is a function of. A long list is not worth thinning."""
        if len(basis) > _THINNED:
            return basis
        return [c for c in basis if self._free(determined, [other for other in basis if other != c])]

    def _conditional(self, target: Variables, known: Variables) -> BackendMatrix:
        """The Schur complement. Redundant evidence is dropped, which is what a pseudo-inverse does."""
        known = self._free(known, [])
        if not known:
            return self._cross(target, target)
        return self._schur(self._cross(target, target), self._cross(known, target), self._cross(known, known))

    def _schur(self, inner: BackendMatrix, coupling: BackendMatrix, outer: BackendMatrix) -> BackendMatrix:
        ops = self._backend
        return self._minus(inner, ops.matmul(adjoint(ops, coupling), ops.solve(outer, coupling)))

    def _shift(self, target: Variables, known: Variables, surprise: BackendMatrix, cases: int = 1) -> BackendMatrix:
        """How far the evidence moves the target's mean. `surprise` has a column for each case."""
        ops = self._backend
        kept = self._free(known, [])
        if not kept:
            self._require_possible(known, surprise)
            return ops.zeros(len(target), cases)
        if kept != known:
            whole = surprise
            surprise = ops.take(surprise, [known.index(c) for c in kept], range(cases))
            self._require_possible(known, self._minus(whole, self._regress(known, kept, surprise)))
        return self._regress(target, kept, surprise)

    def _regress(self, target: Variables, known: Variables, surprise: BackendMatrix) -> BackendMatrix:
        ops = self._backend
        return ops.matmul(self._cross(target, known), ops.solve(self._cross(known, known), surprise))

    def _require_possible(self, known: Variables, misfit: BackendMatrix) -> None:
        """Refuse evidence that contradicts a noiseless relation."""
        wrong = [c for c, agrees in zip(known, self._vanishes(known, misfit)) if not agrees]
        if wrong:
            raise SingularError(
                f"the evidence is impossible: {listing(map(self._structure.label, wrong))} "
                "is fixed exactly by the model and the other given values, at another value"
            )

    def _vanishes(self, known: Variables, misfit: BackendMatrix) -> Sequence[bool]:
        entries = np.array(self._backend.result(misfit)).ravel()
        if entries.dtype == object:
            return [x == 0 for x in entries]
        return list(
            abs(entries) <= 1e-7 * abs(np.array(self._backend.result(self._cross(known, known))).diagonal()) ** 0.5
        )

    def _logdet(self, target: Variables, known: Variables) -> BackendMatrix:
        return self._backend.logdet(self._conditional(target, known))

    def _information(self, first: Variables, second: Variables, known: Variables) -> BackendMatrix:
        return self._nats(self._logdet(first, known) - self._logdet(first, known + second))
