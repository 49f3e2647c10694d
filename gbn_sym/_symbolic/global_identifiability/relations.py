"""The steps of the K-recursion, as polynomial equations in the parameters and the moments.

The model is V = c + A V + Z, where the innovations Z have the covariance Σ. Since Z = V - c - A V, the statement
Cov(Z_i, Z_j) = Σ_ij is an equation in the entries of A, Σ and K = Cov(V). For the instrument model z -> x -> y with x
<-> y, where b is the effect of x on y, the pair (z, y) gives

    K_zy - b K_zx = 0.

Moments of hidden nodes stay in the equations as further unknowns. That keeps each equation short and of low degree,
whereas a moment written out in the parameters has a term for every trek. (A *trek* is a pair of directed paths that
start at the same innovation, or at two correlated ones.)

Each variable also has a *residue*: its value at the certificate's point, modulo the certificate's prime. A quantity
whose residue is not zero is not the zero function.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, reduce
from itertools import islice
from operator import or_
from typing import Literal, NamedTuple

import networkx as nx
from flint import nmod
from sympy.polys.rings import PolyElement

from gbn_sym._core.recursion import Recursion
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import AttemptFailed, Undecided, spend
from ..proof.certificate import Terms
from ..proof.equations import Equations
from ..proof.observation import ObservedMoments, observed_moments
from ..proof.points import ExactPoint
from ..proof.proof import Theorem
from ..proof.reasons import unknown_function_reason
from ..proof.scalar_model import scalar_models
from ..proof.targets import quotients
from ..rings.echelon import solve_square
from ..rings.polynomials import Polynomial, Polynomials
from ..rings.scalars import Residues
from ..rings.stationary import StationarySystem
from ..rings.sympy_ring import SympyRing

ALGEBRA = Polynomials()
# The most products of terms in one step of writing a moment out. Longer equations slow elimination down.
_MAX_EXPANSION_PRODUCTS = 400


# Up to this many pairs of coordinates, all covariance equations are stated at once instead of in batches.
_MAX_PAIRS_AT_ONCE = 1200


class Statistic(NamedTuple):
    """A variable that is not a parameter: the covariance of i and j, the mean of i, or entry i of the target.

    A "weight" is the coefficient of the observed j in the regression of the hidden i on all observed coordinates.
    """

    kind: Literal["covariance", "mean", "weight", "target"]
    experiment: int
    i: int
    j: int = 0


Variable = str | Statistic


class Relation(NamedTuple):
    """A polynomial that is zero for all parameter values.

    `step` is how a certificate names it. `is_implied` says that it follows from the relations in which the two nodes
    are the other way round.
    """

    step: list[Json]  # how a certificate asks for it
    polynomial: Polynomial
    is_implied: bool = False  # by those with the two nodes the other way round


class _TrekGraph:
    """The sets that decide which moments the graph makes zero. Each set of coordinates is the bits of an integer."""

    def __init__(self, equations: Equations) -> None:
        self.siblings = [sum(1 << k for k in row) for row in equations.noise]
        self.ancestors: list[int] = []
        self.sources: list[int] = []  # the innovations that each coordinate covaries with
        for j, row in enumerate(equations.edges):
            self.ancestors.append(reduce(or_, (self.ancestors[i] for i in row), 1 << j))
            self.sources.append(reduce(or_, (self.sources[i] for i in row), self.siblings[j]))
        self.with_offset = sum(1 << j for j in equations.offsets)


class _RecordingResidues(Residues):
    """Arithmetic on residues that remembers those of the entries of each stationary start."""

    def __init__(self, point: ExactPoint) -> None:
        super().__init__(point.prime, lambda name: Fraction(int(point.residues.variable(name))))
        self.defined: dict[str, nmod] = {}

    def start(self, system: StationarySystem) -> list[nmod]:
        values = super().start(system)
        self.defined.update(zip(system.variables, values))
        return values


class Relations:
    """The source of the model's equations, and the table of their variables.

    Variables are numbered as they are met. For each experiment, `entries` holds A, Σ and c as polynomials in those
    numbers, `symbolic` holds them in SymPy's ring, and `values` holds their residues.
    """

    def __init__(self, observations: Sequence[ObservedMoments], point: ExactPoint, target: Json) -> None:
        self.observations, self.point = observations, point
        readings = [observation.model for observation in observations]
        self.ring = SympyRing({name for reading in readings for name in reading.all_variables}, readings, {})
        self.variables: list[Variable] = []
        self._numbers: dict[Variable, int] = {}
        self.symbolic = [observation.equations(self.ring) for observation in observations]
        self.entries = [equations.map(self.polynomial, ALGEBRA) for equations in self.symbolic]
        self._field = _RecordingResidues(point)
        self.values = [observation.equations(self._field) for observation in observations]
        self._graphs = list(map(_TrekGraph, self.entries))
        self._residues: dict[int, nmod] = {}
        self.angles = sorted({angle for reading in readings for angle in reading.angles})
        self._changes = {label: name for reading in readings for label, name in reading.substitutions.items()}
        self.constants = {name for reading in readings for name in reading.constants}
        self.targets = [] if target is None else quotients(readings[0], self.ring, target, zeros=True)
        self._target_values = [] if target is None else quotients(readings[0], self._field, target, zeros=True)
        self._target_variables = {
            name for side in ("numerator", "denominator") for _, *term in (target or {}).get(side, ()) for name in term
        }
        self.denominators = {self.number(name): self.polynomial(x) for name, x in self.ring.denominators.items()}

    def number(self, variable: Variable) -> int:
        """The number of a variable, which is assigned at its first use."""
        if variable not in self._numbers:
            self._numbers[variable] = len(self.variables)
            self.variables.append(variable)
        return self._numbers[variable]

    def polynomial(self, x: PolyElement) -> Polynomial:
        return {tuple(sorted(map(self.number, names))): c for names, c in self.ring.terms(x)}

    def terms(self, polynomial: Polynomial) -> Terms:
        """A polynomial in the certificate's format."""
        return [[str(c), *(str(self.variables[x]) for x in monomial)] for monomial, c in polynomial.items()]

    def of_label(self, label: str) -> list[int]:
        """The variables that stand for a coordinate t: t itself, a function such as exp(t), or cos(t) and sin(t)."""
        if label in self.angles:
            return [self.number(f"cos({label})"), self.number(f"sin({label})")]
        return [self.number(self._changes.get(label, label))]

    @property
    def mixed_target_variables(self) -> set[str]:
        """The target's variables, if one of them is a t that the model uses only as exp(t) or the like; else empty.

        No polynomial equation links t with exp(t), so the elimination cannot solve for such a target.
        """
        return self._target_variables if self._target_variables & self._changes.keys() else set()

    @cached_property
    def kinds(self) -> dict[int, tuple[str, bool]]:
        """For each coordinate's variable: its function ("exp", "cos", ... or ""), and whether it is never negative."""
        found: dict[int, tuple[str, bool]] = {}
        for param in (param for observation in self.observations for param in observation.model.params):
            for label, (i, j, _) in zip(param.labels, param.slots.tolist()):
                for x in self.of_label(label):
                    function = "" if self.variables[x] == label else str(self.variables[x]).partition("(")[0]
                    is_variance = param.kind != "free" and i == j and not function
                    found[x] = function, is_variance or function in ("exp", "sqrt")
        return found

    def is_given(self, x: int) -> bool:
        """Whether x is known from the outset, as an observed moment or an irrational constant."""
        variable = self.variables[x]
        if isinstance(variable, str):
            return variable in self.constants
        kind, k, i, j = variable
        together = {i} if kind == "mean" else {i, j}
        return kind in ("covariance", "mean") and any(together <= seen for seen in self.observations[k].patterns)

    def residue(self, x: int) -> nmod:
        if x not in self._residues:
            self._residues[x] = self._residue(self.variables[x]) or self._field.scalar(Fraction(0))
        return self._residues[x]

    def _residue(self, variable: Variable) -> nmod | None:
        if isinstance(variable, str):
            return self._field.defined[variable] if variable[0] == "#" else self._field.variable(variable)
        kind, k, i, j = variable
        if kind == "target":
            return self._target_values[i][0] / self._target_values[i][1]
        if kind == "weight":
            return self._weights[k][j].get(str(i))
        return self.values[k].moment(i, None if kind == "mean" else j)

    @cached_property
    def _weights(self) -> list[dict[int, dict[str, nmod]]]:
        found = []
        for observation, values in zip(self.observations, self.values):
            seen = observation.observed
            hidden = sorted(set(range(len(values.edges))).difference(seen))
            rows = [{k: x for k, j in enumerate(seen) if (x := values.moment(i, j))} for i in seen]
            right = [{str(h): x for h in hidden if (x := values.moment(i, h))} for i in seen]
            found.append(dict(zip(seen, solve_square(rows, right))))
        return found

    def written(self, x: int) -> Json:
        """A variable in the certificate's format."""
        variable = self.variables[x]
        if isinstance(variable, str):
            return variable
        kind, k, i, j = variable
        if kind == "target":
            return [kind, i]
        return [kind, k, *self.entries[k].written([i] if kind == "mean" else [i, j])]

    def _moment(self, k: int, i: int, j: int | None) -> Polynomial:
        """K_ij in experiment k, or the mean of i if j is None. It is a variable, unless the graph makes it zero."""
        graph = self._graphs[k]
        if not graph.ancestors[i] & (graph.with_offset if j is None else graph.sources[j]):
            return {}
        quantity = Statistic("mean", k, i) if j is None else Statistic("covariance", k, max(i, j), min(i, j))
        return {(self.number(quantity),): 1}

    def _innovation(self, k: int, i: int, j: int | None) -> Polynomial:
        """Cov(Z_i, V_j), or the offset of i if j is None: the moment of i less the part that its parents explain."""
        entries = self.entries[k]
        inflow = entries.recursion.parent_sum(i, {p: self._moment(k, p, j) for p in entries.edges[i]})
        return ALGEBRA.minus(self._moment(k, i, j), inflow)

    def parents_with_trek(self, k: int, i: int, j: int) -> list[int]:
        """The parents of j that the innovation of i has a trek to."""
        graph = self._graphs[k]
        return [q for q in self.entries[k].edges[j] if graph.siblings[i] & graph.ancestors[q]]

    def _covariance(self, k: int, i: int, j: int) -> Relation:
        """The equation Cov(Z_i, V_j) = Σ_ij + the sum over the parents q of j of A_jq Cov(Z_i, V_q)."""
        entries, graph, parents_with_trek = self.entries[k], self._graphs[k], self.parents_with_trek(k, i, j)
        spend((1 + len(entries.edges[i])) * (1 + len(parents_with_trek)) * 4)
        inflow = entries.recursion.parent_sum(j, {q: self._innovation(k, i, q) for q in parents_with_trek})
        residual = ALGEBRA.minus(ALGEBRA.minus(self._innovation(k, i, j), inflow), entries.noise[i].get(j))
        is_implied = i != j and bool(graph.ancestors[j] >> i & 1)
        return self._relation(["covariance", k, *entries.written([i, j])], residual, is_implied)

    def _relation(self, step: list[Json], polynomial: Polynomial, is_implied: bool = False) -> Relation:
        """Make a relation of the polynomial, with its denominators cleared."""
        for name, denominator in reversed(self.denominators.items()):
            polynomial = ALGEBRA.cleared(polynomial, name, denominator)
        return Relation(step, polynomial, is_implied)

    def means(self) -> Iterator[Relation]:
        """The recursion for each mean, in the experiments that observe means."""
        for k, (observation, entries) in enumerate(zip(self.observations, self.entries)):
            if not observation.means:
                continue
            for i in range(len(entries.edges)):
                residual = ALGEBRA.minus(self._innovation(k, i, None), entries.offsets.get(i))
                yield self._relation(["mean", k, *entries.written([i])], residual)

    def definitions(self) -> Iterator[Relation]:
        """The equations that define the stationary starts, the cosine and sine of each angle, and the targets."""
        for k, entries in enumerate(self.entries):
            for start in entries.starts:
                cells = ((i, j, x) for i, row in enumerate(start.residual) for j, x in row.items())
                for i, j, x in (cell for cell in cells if cell[0] <= cell[1] or not start.is_symmetric):
                    yield self._relation(["start", k, start.name, i, j], x)
        for angle in self.angles:
            cos, sin = self.of_label(angle)
            yield Relation(["circle", angle], {(cos, cos): 1, (sin, sin): 1, (): -1})
        for n, (top, bottom) in enumerate([] if self.mixed_target_variables else self.targets):
            product = ALGEBRA.matmul({(self.number(Statistic("target", 0, n)),): 1}, self.polynomial(bottom))
            yield self._relation(["target", n], ALGEBRA.minus(product, self.polynomial(top)))

    def covariances(self) -> Iterator[list[Relation]]:
        """The covariance equations in batches, with the pairs that are close in the graph first.

        Most parameters are determined by close pairs, so a large model seldom needs the later batches.
        """
        size = sum(len(entries.edges) ** 2 for entries in self.entries)
        graphs = [nx.Graph(dict(enumerate(list(a | b) for a, b in zip(e.edges, e.noise)))) for e in self.entries]
        near, far = -1, None if size <= _MAX_PAIRS_AT_ONCE else 2
        while pairs := [
            (k, i, j)
            for k, graph in enumerate(graphs)
            for i in graph
            for j, distance in sorted(nx.single_source_shortest_path_length(graph, i, far).items())
            if distance > near
        ]:
            yield [self._covariance(*pair) for pair in pairs]
            if far is None:
                return
            near, far = far, far + 1 + far // 4

    def expansions(self, limit: int) -> Iterator[Relation]:
        """Up to `limit` observed moments of each experiment, written out in the parameters, while they are short."""
        for k, (observation, entries) in enumerate(zip(self.observations, self.entries)):
            recursion = Recursion(Polynomials(_MAX_EXPANSION_PRODUCTS), entries.edges, entries.noise)
            with suppress(OverflowError):
                means = recursion.propagate(entries.offsets, observation.observed[:limit])
                if observation.means:
                    for i in observation.observed[:limit]:
                        residual = ALGEBRA.minus(self._moment(k, i, None), means.get(i))
                        yield self._relation(["expansion", k, *entries.written([i])], residual)
            with suppress(OverflowError):
                for i, j in islice(((a, b) for b in observation.observed for a in observation.partners(b)), limit):
                    residual = ALGEBRA.minus(self._moment(k, i, j), recursion.covariance(i, j))
                    yield self._relation(["expansion", k, *entries.written([i, j])], residual)

    def regressions(self) -> list[tuple[Relation, int]]:
        """For each hidden h and observed j, the normal equation K_hj = sum over observed i of w_hi K_ij.

        Each comes with the number of the variable K_hj, or -1 if the graph makes that covariance zero.
        """
        try:
            weights = self._weights
        except AttemptFailed:  # the observed covariance is singular
            return []
        found = []
        for k, seen in enumerate(weights):
            for h in sorted(set(range(len(self.entries[k].edges))).difference(seen)):
                for j in seen:
                    residual = own = self._moment(k, h, j)
                    for i in seen:
                        weight: Polynomial = {(self.number(Statistic("weight", k, h, i)),): 1}
                        residual = ALGEBRA.minus(residual, ALGEBRA.matmul(weight, self._moment(k, i, j)))
                    step = ["regression", k, *self.entries[k].written([h, j])]
                    found.append((Relation(step, residual), next(iter(own), (-1,))[0]))
        return found


def relations_of(theorem: Theorem) -> Relations:
    """The equations for the question of a local or a global theorem, with residues at that theorem's point."""
    claim, evidence = theorem.claim, theorem.certificate["evidence"]
    readings = scalar_models(theorem.structures)
    observations = observed_moments(readings, claim["observed"], claim["means"])
    if not all(observation.is_rational for observation in observations):
        raise Undecided(unknown_function_reason(readings))
    point = ExactPoint(readings, {label: Fraction(x) for label, x in evidence["point"].items()}, evidence["modulus"])
    return Relations(observations, point, claim["target"])
