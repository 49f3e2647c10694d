"""The polynomial identities that a verdict rests on, derived by the recursion on SymPy's polynomials.

The search proposes null vectors and gauges, which it finds with FLINT and residues. This module verifies them exactly
before the checker sees them, and writes the same identities as SymPy equations for `Proof.identities`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import sympy
from sympy.polys.rings import PolyElement

from gbn_sym._core.utilities.type_aliases import Json

from ..budget import AttemptFailed, spend
from ..rings.sympy_ring import SympyRing
from .certificate import Effect, Evidence, Gauge, Local, Question, Quotient, Rates
from .equations import Equations, Vector
from .observation import ObservedMoments, observed_moments
from .scalar_model import ScalarModel
from .targets import quotients
from .verdicts import NO, UNKNOWN, YES

Products = list[tuple[PolyElement, PolyElement]]

# Up to this many observed moments times gauges, a gauge is verified on the moments themselves even if it could be
# verified edge by edge. Those identities are the ones that a reader expects to see.
_DIRECT_CHECKS = 30


class Identity(NamedTuple):
    """A sum of products of polynomials that must be zero."""

    subject: str  # what it is about, for the message if it fails
    products: Products


class Identities:
    """The identities that the evidence for one question asserts. Separations and minors assert none."""

    def __init__(self, models: Sequence[ScalarModel], question: Question, evidence: Evidence) -> None:
        self._models, self._question, self._evidence = models, question, evidence

    def establish(self) -> None:
        """Verify every identity, and raise `AttemptFailed` if one does not hold."""
        verify(self._ring, self._all())

    def shown(self) -> list[sympy.Eq]:
        """The identities as SymPy equations."""
        return shown(self._ring, self._all())

    def verdict_on(self, target: Quotient | Effect, is_complete: bool, is_full: bool) -> str:
        """The verdict on a function of the parameters, or on an effect.

        It is not identifiable if it changes along some gauge. It is identifiable if the Jacobian has full rank
        (`is_full`), or if it changes along no gauge and the gauges span the null space (`is_complete`).
        """
        if is_full:
            return YES
        verdict = YES if is_complete else UNKNOWN
        for top, bottom in quotients(self._models[0], self._ring, target):
            if not self._ring.is_explicit(top):
                verdict = UNKNOWN
                continue
            for field in self._fields:
                if not self._ring.vanishes(self._ring.dot(self._quotient_derivative(top, bottom, field))):
                    return NO
        return verdict

    def _all(self) -> Iterator[Identity]:
        yield from self._singular_noises()
        yield from self._solved_starts()
        if "joint" in self._evidence:
            yield from self._null_vectors()
        for gauge, field in zip(self._evidence.get("gauges", []), self._fields):
            yield from self._gauge(gauge, field)
        for combination in self._question.get("combinations", []):
            for top, bottom in quotients(self._models[0], self._ring, combination):
                for field in self._fields:
                    yield Identity("a combination", self._quotient_derivative(top, bottom, field))

    def _singular_noises(self) -> Iterator[Identity]:
        """Σ maps each vector of its kernel to zero."""
        kernels = self._evidence.get("noise_kernel", [])
        if "observed" not in self._question:  # only a question of identifiability lists them by experiment
            kernels = [kernels]
        for model, vectors in zip(self._models, kernels):
            if not vectors:
                continue
            equations = model.equations(self._ring, model.order, edges=False)
            for entries in vectors:
                vector = self._vector(equations, entries)
                for i in sorted({i for j in vector for i in equations.noise[j]}):
                    row = equations.noise[i]
                    yield Identity("a singular noise", [(row[j], x) for j, x in vector.items() if j in row])

    def _solved_starts(self) -> Iterator[Identity]:
        """The closed form of each stationary start satisfies its equation."""
        if any(map(any, self._evidence.get("solutions", []))):
            for model in self._models:
                yield from start_identities(self._ring, model.equations(self._ring, model.order, means=True))

    def _null_vectors(self) -> Iterator[Identity]:
        """The blocks of K on (A, C) x (B, C) and on C x C map each vector of their kernels to zero."""
        (model,), question = self._models, self._question
        a, b, given = model.select(question["a"]), model.select(question["b"]), model.select(question["given"])
        blocks = (self._evidence["joint"], a + given, b + given), (self._evidence["given"], given, given)
        for bounds, rows, columns in blocks:
            if kernel := bounds["kernel"]:
                equations = model.equations(self._ring, model.ancestors(rows + columns))
                for vector in (self._vector(equations, entries) for entries in kernel["vectors"]):
                    for i in equations.places(columns if kernel["side"] == "rows" else rows):
                        K = {j: equations.moment(i, j) for j in vector}
                        yield Identity("a null vector", [(K[j], x) for j, x in vector.items() if K[j]])
                        yield from _cancellations(self._ring, equations, [(i, j) for j in vector])

    def _gauge(self, gauge: Gauge, field: dict[str, PolyElement]) -> Iterator[Identity]:
        """No observed moment of any experiment changes along this gauge."""
        is_small = (
            len(self._fields) * sum(observation.count() for observation, _ in self._experiments) <= _DIRECT_CHECKS
        )
        rates = gauge.get("starts")
        for k, (observation, equations) in enumerate(self._experiments):
            yield from self._start_rates(observation.model, equations, field, rates[k] if rates else None)
            if gauge["local"] and (equations.starts or not is_small):
                yield from self._edge_by_edge(observation, equations, field, gauge["local"][k])
                continue
            for moment in observation.moments():
                if polynomial := equations.moment(*moment):
                    yield Identity("a gauge", self._ring.along(polynomial, field))

    def _start_rates(
        self, model: ScalarModel, equations: Equations, field: dict[str, PolyElement], rates: Rates | None
    ) -> Iterator[Identity]:
        """The equation of each unsolved stationary start continues to hold along the gauge.

        Its residual R changes as dR = X R for a mean, and as dR = X R + R X' for a covariance. So if R is zero, it
        stays zero.
        """
        ring = self._ring
        names = [model.auxiliary_names[step.key] for step in model.starts]
        matrices = dict(zip(names, rates["X"])) if rates else {}
        for start in equations.starts:
            if start.name in ring.solutions:
                continue
            residuals: dict[tuple[int, int], Products] = defaultdict(list)
            for i, row in enumerate(start.residual):
                residuals.update({(i, j): ring.along(x, field) for j, x in row.items()})
            for i, k, terms in matrices.get(start.name, []):
                for j, x in start.residual[k].items():
                    residuals[i, j].append((-ring.read(terms), x))
                    if start.is_symmetric:
                        residuals[j, i].append((-ring.read(terms), x))
            yield from (Identity("the rates of a start", products) for products in residuals.values())

    def _edge_by_edge(
        self, observation: ObservedMoments, equations: Equations, field: dict[str, PolyElement], local: Local
    ) -> Iterator[Identity]:
        """The gauge satisfies dA = X A - A X, dΣ = M + M' with M = X Σ + (I - A) Y', and dc = X c + (I - A) z.

        X, Y' and z are zero in the observed rows, so only unobserved moments change. `local_identifiability/ansatz.py`
        explains these equations.
        """
        X, Yt = self._matrix(equations, local["X"]), self._matrix(equations, local["Yt"])
        z = self._vector(equations, local["z"])
        if not set(observation.observed).isdisjoint([*X, *Yt, *z]):
            raise AttemptFailed("a local gauge moves an observed coordinate")
        residuals = _local_residuals(self._ring, equations, field, X, Yt, z if observation.means else None)
        # A network with repeated structure has the same few equations at every step.
        distinct = {tuple((id(a), id(b)) for a, b in products): products for products in residuals if products}
        return (Identity("a local gauge", products) for products in distinct.values())

    def _matrix(self, equations: Equations, rows: Json) -> dict[int, Vector]:
        return {equations.read(place): self._vector(equations, entries) for place, entries in rows}

    def _quotient_derivative(self, top: PolyElement, bottom: PolyElement, field: dict[str, PolyElement]) -> Products:
        """The numerator of a quotient's derivative along a vector field."""
        ring = self._ring
        return [(ring.dot(ring.along(top, field)), bottom), (ring.dot(ring.along(bottom, field)), -top)]

    def _vector(self, equations: Equations, entries: Json) -> Vector:
        """A vector of the certificate, with its entries in the ring."""
        return {equations.read(place): self._ring.read(terms) for place, terms in entries}

    @cached_property
    def _ring(self) -> SympyRing:
        solutions = {
            model.auxiliary_names[step.key]: solution
            for model, each in zip(self._models, self._evidence.get("solutions", []))
            for step, solution in zip(model.starts, each)
            if solution
        }
        variables = {name for model in self._models for name in model.all_variables}
        return SympyRing(variables, self._models, solutions)

    @cached_property
    def _fields(self) -> list[dict[str, PolyElement]]:
        """Each gauge as a vector field on the coordinates and on the entries of the unsolved starts."""
        fields = []
        for gauge in self._evidence.get("gauges", []):
            parts = [gauge["vector"]]
            if starts := gauge.get("starts"):
                parts += [each["rates"] for each in starts]
            fields.append({name: self._ring.read(terms) for part in parts for name, terms in part.items()})
        return fields

    @cached_property
    def _experiments(self) -> list[tuple[ObservedMoments, Equations]]:
        observations = observed_moments(self._models, self._question["observed"], self._question["means"])
        return [(observation, observation.equations(self._ring)) for observation in observations]


def _local_residuals(
    ring: SympyRing,
    equations: Equations,
    field: dict[str, PolyElement],
    X: dict[int, Vector],
    Yt: dict[int, Vector],
    z: Vector | None,
) -> Iterable[Products]:
    """The left side minus the right side of each entry of the equations in `Identities._edge_by_edge`.

    z is None if means are not observed.
    """
    one, minus_one, minus_two = (ring.read([[number]]) for number in ("1", "-1", "-2"))
    residuals: dict[tuple[str, int, int], Products] = defaultdict(list)

    def row_of_A_times(j: int, vector: Vector) -> PolyElement:
        return equations.recursion.parent_sum(j, vector) or ring.zero

    def subtract_from_noise(j: int, k: int, a: PolyElement, b: PolyElement) -> None:
        """Account for a term a b of M_jk in M + M', of which only the lower triangle is kept."""
        factor = minus_two if j == k else minus_one
        residuals["noise", max(j, k), min(j, k)].append((ring.matmul(a, factor), b))

    spend(equations.size)
    for j, parents in enumerate(equations.edges):
        for i, x in parents.items():  # dA
            residuals["edge", j, i] += ring.along(x, field)
        for k, x in equations.noise[j].items():  # dΣ
            residuals["noise", j, k] += ring.along(x, field) if k <= j else []
        for k, column in _columns(X, parents).items():  # A X
            residuals["edge", j, k].append((row_of_A_times(j, column), one))
        for k, column in _columns(Yt, parents).items():  # A Y'
            subtract_from_noise(j, k, minus_one, row_of_A_times(j, column))
        for k, y in Yt.get(j, {}).items():  # Y'
            subtract_from_noise(j, k, one, y)
        for g, x in X.get(j, {}).items():  # X A, X Σ and X c
            for i, edge in equations.edges[g].items():
                residuals["edge", j, i].append((ring.matmul(x, minus_one), edge))
            for k, noise in equations.noise[g].items():
                subtract_from_noise(j, k, x, noise)
            if g in equations.offsets:
                residuals["offset", j, 0].append((ring.matmul(x, minus_one), equations.offsets[g]))
        if z is not None:  # dc and (I - A) z
            residuals["offset", j, 0] += ring.along(equations.offsets.get(j, ring.zero), field)
            residuals["offset", j, 0] += [(minus_one, z.get(j, ring.zero)), (one, row_of_A_times(j, z))]
    return residuals.values()


def start_identities(ring: SympyRing, equations: Equations) -> Iterator[Identity]:
    """The equation of each stationary start that the ring has in closed form, entry by entry."""
    for start in equations.starts:
        if start.name in ring.solutions:
            one = ring.scalar(Fraction(1))
            yield from (Identity("a start", _split_by_sign(one, x)) for row in start.residual for x in row.values())


def verify(ring: SympyRing, identities: Iterable[Identity]) -> None:
    """Multiply out each identity, and raise `AttemptFailed` if one does not hold."""
    for subject, products in identities:
        if not ring.vanishes(ring.dot(products)):
            raise AttemptFailed(f"the identity for {subject} does not hold in SymPy")


def shown(ring: SympyRing, identities: Iterable[Identity]) -> list[sympy.Eq]:
    """The distinct identities as equations that are not multiplied out, with the negative terms on the right."""
    found: dict[sympy.Eq, None] = {}
    for _, products in identities:
        if pairs := [(ring.expression(a), ring.expression(b)) for a, b in products if a and b]:
            found[_equation(pairs)] = None
    return list(found)


def _split_by_sign(one: PolyElement, x: PolyElement) -> Products:
    """A polynomial as its positive and its negative terms, so that it is shown with two sides."""
    return [(one, x.new({m: c for m, c in x.items() if (c > 0) == sign})) for sign in (True, False)]


def _equation(pairs: list[tuple[sympy.Expr, sympy.Expr]]) -> sympy.Eq:
    """The equation which says that the products of these pairs add up to zero."""
    left = [(a, b) for a, b in pairs if a.could_extract_minus_sign() == b.could_extract_minus_sign()]
    right = [(a, b) for a, b in pairs if a.could_extract_minus_sign() != b.could_extract_minus_sign()]
    if not left or not right:  # SymPy would never collect the terms of an unevaluated sum that stood alone
        left, right = pairs[:1], pairs[1:]
    lhs = sympy.Add(*(unevaluated_product(a, b) for a, b in left), evaluate=False)
    rhs = sympy.Add(*(unevaluated_product(-a, b) for a, b in right), evaluate=False)
    return sympy.Eq(lhs, rhs, evaluate=False)


def unevaluated_product(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    """The product a b with both factors still visible, and with any minus sign in the first."""
    if b.could_extract_minus_sign():
        a, b = -a, -b
    return a * b if a.is_Number or b.is_Number else sympy.Mul(a, b, evaluate=False)


def _columns(matrix: dict[int, Vector], rows: Iterable[int]) -> dict[int, Vector]:
    """These rows of a matrix, column by column."""
    columns: dict[int, Vector] = defaultdict(dict)
    for i in rows:
        for k, x in matrix.get(i, {}).items():
            columns[k][i] = x
    return columns


def _cancellations(ring: SympyRing, equations: Equations, entries: list[tuple[int, int]]) -> Iterator[Identity]:
    """The steps of the recursion that cancel, for those entries of K that are zero although the graph connects them."""
    seen, one = set(), ring.scalar(Fraction(1))
    while entries:
        k, j = sorted(entries.pop())
        value = equations.moment(j, k)
        if (j, k) not in seen and value is not None and not value:
            seen.add((j, k))
            products = [(edge, equations.moment(i, k) or ring.zero) for i, edge in equations.edges[j].items()]
            weights = equations.recursion.pull_back({k: one})
            products += [(x, weights[i]) for i, x in equations.noise[j].items() if i in weights]
            yield Identity("a vanishing covariance", products)
            entries += [(i, k) for i in equations.edges[j]]
