"""The identities that a verdict rests on, derived by the recursion on SymPy's polynomials."""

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
from .observation import Observation, observations_of
from .reading import Reading
from .targets import quotients
from .verdicts import NO, UNKNOWN, YES

Products = list[tuple[PolyElement, PolyElement]]
_DIRECT = 30  # observed moments times gauges, up to which a gauge is applied to K_OO itself even if it is local


class Identity(NamedTuple):
    """A sum of products that must vanish."""

    subject: str
    products: Products


class Identities:
    """Those of one question and its evidence. Evidence that is all graph and minors has none."""

    def __init__(self, readings: Sequence[Reading], question: Question, evidence: Evidence) -> None:
        self._readings, self._question, self._evidence = readings, question, evidence

    def establish(self) -> None:
        for subject, products in self._all():
            if not self._ring.vanishes(self._ring.dot(products)):
                raise AttemptFailed(f"the identity for {subject} does not hold in SymPy")

    def shown(self) -> list[sympy.Eq]:
        return shown(self._ring, self._all())

    def verdict_on(self, target: Quotient | Effect, is_complete: bool, is_full: bool) -> str:
        """A function is not identifiable if a gauge moves it, and is if a full basis of gauges does not."""
        if is_full:
            return YES
        verdict = YES if is_complete else UNKNOWN
        for top, bottom in quotients(self._readings[0], self._ring, target):
            if not self._ring.is_explicit(top):
                verdict = UNKNOWN
            elif not all(self._ring.vanishes(self._ring.dot(self._change(top, bottom, v))) for v in self._fields):
                return NO
        return verdict

    def _all(self) -> Iterator[Identity]:
        evidence = self._evidence
        kernels = evidence.get("noise_kernel", [])
        for reading, vectors in zip(self._readings, kernels if "observed" in self._question else [kernels]):
            if vectors:
                noise = reading.equations(self._ring, reading.order, edges=False)
                for vector in (self._vector(noise, entries) for entries in vectors):
                    for i in sorted({i for j in vector for i in noise.noise[j]}):
                        row = noise.noise[i]
                        yield Identity("a singular noise", [(row[j], x) for j, x in vector.items() if j in row])
        for reading in self._readings if any(map(any, evidence.get("solutions", []))) else ():
            for start in reading.equations(self._ring, reading.order, means=True).starts:
                if start.name in self._ring.solutions:
                    one = self._ring.scalar(Fraction(1))
                    yield from (Identity("a start", _halves(one, x)) for row in start.gap for x in row.values())
        if "joint" in evidence:
            yield from self._null_vectors()
        for gauge, field in zip(evidence.get("gauges", []), self._fields):
            yield from self._gauge(gauge, field)
        for combination in self._question.get("combinations", []):
            for top, bottom in quotients(self._readings[0], self._ring, combination):
                yield from (Identity("a combination", self._change(top, bottom, field)) for field in self._fields)

    def _null_vectors(self) -> Iterator[Identity]:
        """K on (A, C) x (B, C), and on C x C, maps each vector of its kernel to zero."""
        (reading,), question = self._readings, self._question
        a, b, given = reading.select(question["a"]), reading.select(question["b"]), reading.select(question["given"])
        blocks = (self._evidence["joint"], a + given, b + given), (self._evidence["given"], given, given)
        for bounds, rows, columns in blocks:
            if kernel := bounds["kernel"]:
                equations = reading.equations(self._ring, reading.ancestors(rows + columns))
                for vector in (self._vector(equations, entries) for entries in kernel["vectors"]):
                    for i in equations.places(columns if kernel["side"] == "rows" else rows):
                        K = {j: equations.moment(i, j) for j in vector}
                        yield Identity("a null vector", [(K[j], x) for j, x in vector.items() if K[j]])
                        yield from _cancellations(self._ring, equations, [(i, j) for j in vector])

    def _gauge(self, gauge: Gauge, field: dict[str, PolyElement]) -> Iterator[Identity]:
        is_small = len(self._fields) * sum(observation.count() for observation, _ in self._experiments) <= _DIRECT
        rates = gauge.get("starts")
        for k, (observation, equations) in enumerate(self._experiments):
            yield from self._rates(observation.reading, equations, field, rates[k] if rates else None)
            if gauge["local"] and (equations.starts or not is_small):
                yield from self._edge_by_edge(observation, equations, field, gauge["local"][k])
                continue
            for moment in observation.moments():
                if polynomial := equations.moment(*moment):
                    yield Identity("a gauge", self._ring.along(polynomial, field))

    def _rates(
        self, reading: Reading, equations: Equations, field: dict[str, PolyElement], rates: Rates | None
    ) -> Iterator[Identity]:
        """The gap R in the equation of a start moves as dR = X R, plus R X' for a covariance. So it stays zero."""
        ring = self._ring
        matrices = dict(zip((reading.defined[step.key] for step in reading.starts), rates["X"] if rates else ()))
        for start in (start for start in equations.starts if start.name not in ring.solutions):
            gaps: dict[tuple[int, int], Products] = defaultdict(list)
            for i, row in enumerate(start.gap):
                gaps.update({(i, j): ring.along(x, field) for j, x in row.items()})
            for i, k, terms in matrices.get(start.name, []):
                for j, x in start.gap[k].items():
                    for cell in ((i, j), (j, i)) if start.is_symmetric else ((i, j),):
                        gaps[cell].append((-ring.read(terms), x))
            yield from (Identity("the rates of a start", products) for products in gaps.values())

    def _edge_by_edge(
        self, observation: Observation, equations: Equations, field: dict[str, PolyElement], local: Local
    ) -> Iterator[Identity]:
        """dA = X A - A X, dΣ = M + M' with M = X Σ + (I - A) Y', and dc = X c + (I - A) z.

        X, Y' and z are zero in the observed rows, so the moments then change only where they are not seen.
        """
        ring, recursion = self._ring, equations.recursion
        X, Yt = ({equations.read(j): self._vector(equations, row) for j, row in m} for m in (local["X"], local["Yt"]))
        z = self._vector(equations, local["z"])
        one, minus, minus_two = (ring.read([[number]]) for number in ("1", "-1", "-2"))
        if not set(observation.seen).isdisjoint([*X, *Yt, *z]):
            raise AttemptFailed("a local gauge moves an observed coordinate")
        gaps: dict[tuple[str, int, int], Products] = defaultdict(list)

        def subtract_symmetric(j: int, k: int, a: PolyElement, b: PolyElement) -> None:
            gaps["noise", max(j, k), min(j, k)].append((ring.matmul(a, minus_two if j == k else minus), b))

        spend(equations.size)
        for j, parents in enumerate(equations.edges):
            for i, x in parents.items():
                gaps["edge", j, i] += ring.along(x, field)
            for k, x in equations.noise[j].items():
                gaps["noise", j, k] += ring.along(x, field) if k <= j else []
            for k, x in _columns(X, parents).items():
                gaps["edge", j, k].append((recursion.inflow(j, x) or ring.zero, one))
            for k, y in _columns(Yt, parents).items():
                subtract_symmetric(j, k, minus, recursion.inflow(j, y) or ring.zero)
            for k, y in Yt.get(j, {}).items():
                subtract_symmetric(j, k, one, y)
            for g, x in X.get(j, {}).items():
                for i, edge in equations.edges[g].items():
                    gaps["edge", j, i].append((ring.matmul(x, minus), edge))
                for k, noise in equations.noise[g].items():
                    subtract_symmetric(j, k, x, noise)
                if g in equations.offsets:
                    gaps["offset", j, 0].append((ring.matmul(x, minus), equations.offsets[g]))
            if observation.means:
                gaps["offset", j, 0] += ring.along(equations.offsets.get(j, ring.zero), field)
                gaps["offset", j, 0] += [(minus, z.get(j, ring.zero)), (one, recursion.inflow(j, z) or ring.zero)]
        # A network that repeats has the same few equations at every step.
        distinct = {tuple((id(a), id(b)) for a, b in products): products for products in gaps.values() if products}
        return (Identity("a local gauge", products) for products in distinct.values())

    def _change(self, top: PolyElement, bottom: PolyElement, field: dict[str, PolyElement]) -> Products:
        """The numerator of a quotient's derivative along a vector field."""
        ring = self._ring
        return [(ring.dot(ring.along(top, field)), bottom), (ring.dot(ring.along(bottom, field)), -top)]

    def _vector(self, equations: Equations, entries: Json) -> Vector:
        return {equations.read(place): self._ring.read(terms) for place, terms in entries}

    @cached_property
    def _ring(self) -> SympyRing:
        solutions = {
            reading.defined[step.key]: solution
            for reading, each in zip(self._readings, self._evidence.get("solutions", []))
            for step, solution in zip(reading.starts, each)
            if solution
        }
        variables = {name for reading in self._readings for name in reading.all_variables}
        return SympyRing(variables, self._readings, solutions)

    @cached_property
    def _fields(self) -> list[dict[str, PolyElement]]:
        fields = []
        for gauge in self._evidence.get("gauges", []):
            parts = gauge["vector"], *(each["rates"] for each in gauge.get("starts") or ())
            fields.append({name: self._ring.read(terms) for part in parts for name, terms in part.items()})
        return fields

    @cached_property
    def _experiments(self) -> list[tuple[Observation, Equations]]:
        observations = observations_of(self._readings, self._question["observed"], self._question["means"])
        return [(observation, observation.equations(self._ring)) for observation in observations]


def shown(ring: SympyRing, identities: Iterable[Identity]) -> list[sympy.Eq]:
    """Each as an equation that is not yet multiplied out, with the negative terms moved to the right."""
    found: dict[sympy.Eq, None] = {}
    for _, products in identities:
        if pairs := [(ring.expression(a), ring.expression(b)) for a, b in products if a and b]:
            found[_equation(pairs)] = None
    return list(found)


def _halves(one: PolyElement, x: PolyElement) -> Products:
    """A polynomial as its positive and its negative terms, so that it is shown with two sides."""
    return [(one, x.new({m: c for m, c in x.items() if (c > 0) == sign})) for sign in (True, False)]


def _equation(pairs: list[tuple[sympy.Expr, sympy.Expr]]) -> sympy.Eq:
    left = [(a, b) for a, b in pairs if a.could_extract_minus_sign() == b.could_extract_minus_sign()]
    right = [(a, b) for a, b in pairs if a.could_extract_minus_sign() != b.could_extract_minus_sign()]
    if not left or not right:  # SymPy would never collect the terms of an unevaluated sum that stood alone
        left, right = pairs[:1], pairs[1:]
    lhs = sympy.Add(*(_product(a, b) for a, b in left), evaluate=False)
    rhs = sympy.Add(*(_product(-a, b) for a, b in right), evaluate=False)
    return sympy.Eq(lhs, rhs, evaluate=False)


def _product(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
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
    """For entries of K that are zero though the graph allows otherwise, the steps of the recursion that cancel."""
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
