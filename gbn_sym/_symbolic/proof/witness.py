"""Random exact points that are admissible, with the evidence that they are."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import flint
import numpy as np

from gbn_sym._core.errors import GbnError
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.expressions.param import params_of
from gbn_sym._core.model.structure import Structure, shared_params, zeros

from ..budget import Undecided, spend
from ..rings.flint_context import as_fmpq
from ..rings.flint_ring import FlintRing
from ..rings.scalars import GradientRing, PointValues, Residues
from .certificate import Entries
from .equations import Equations
from .reading import Reading
from .reasons import OPAQUE
from .stability import is_stable, stabilised

_PRIMES = (2**61 - 1, 2**62 - 57, 2**63 - 25)
_CHANGES = {"exp": (np.exp, np.log), "log": (np.log, np.exp), "sqrt": (np.sqrt, np.square)}  # each with its inverse


class Witness:
    """A fraction for every coordinate, and a prime. An angle is given by the tangent of its half.

    A coordinate t that `exp(t)`, `log(t)` or `sqrt(t)` replaces is given by the value of that variable.
    """

    def __init__(self, readings: Sequence[Reading], values: Mapping[str, Fraction], prime: int) -> None:
        self.written, self.prime = {label: str(x) for label, x in values.items()}, prime
        self.exact = dict(values)
        for angle in {angle for reading in readings for angle in reading.angles}:
            t = values[angle]
            self.exact |= {f"cos({angle})": (1 - t**2) / (1 + t**2), f"sin({angle})": 2 * t / (1 + t**2)}
        self.exact |= {name: values[label] for reading in readings for label, name in reading.changes.items()}
        self._constants = _transcendentals(readings, prime)
        self.roots = {name: p for reading in readings for name, p in reading.roots.items()}
        self.residues = Residues(prime, self._stand_in)
        self.fractions = PointValues(as_fmpq, self._fraction)

    def _stand_in(self, name: str) -> Fraction:
        """A fraction with this variable's residue. The output of an unknown function is like any other number."""
        if name in self.roots:
            return Fraction(pow(self.roots[name], (self.prime + 1) // 4, self.prime))
        if name in self._constants:
            return Fraction(self._constants[name])
        return self.exact[name] if name in self.exact else Fraction(random.Random(name).randrange(self.prime))

    def _fraction(self, name: str) -> flint.fmpq:
        """A positive constant is rounded. The checker accepts that only where its sign alone matters."""
        if name in self.roots:
            return as_fmpq(Fraction(f"{math.sqrt(self.roots[name]):.9g}"))
        if name in self._constants and name.startswith("exp"):
            return as_fmpq(Fraction(f"{math.exp(np.clip(float(Fraction(name[4:-1])), -99, 99)):.9g}"))
        if name not in self.exact:
            raise Undecided(OPAQUE if name[0] == "#" else f"{OPAQUE} in a noise or a stationary start: {name}")
        return as_fmpq(self.exact[name])


def _transcendentals(readings: Sequence[Reading], prime: int) -> dict[str, int]:
    """Residues for cos, sin and exp of the fixed fractions, which keep every relation among them.

    Those are whole multiples of some h. By the Lindemann-Weierstrass theorem exp(ih) and exp(h) are algebraically
    independent, so any point of the circle and any number but zero can stand for them.
    """
    angles = {Fraction(x) for reading in readings for x in reading.fixed_angles}
    exponents = {Fraction(x) for reading in readings for x in reading.exponents}
    scale, rng = math.lcm(*(x.denominator for x in angles | exponents)), random.Random(prime)
    base, t = rng.randrange(2, prime), flint.nmod(rng.randrange(prime), prime)
    residues = {f"exp({x})": pow(base, int(x * scale), prime) for x in exponents}
    for x in angles:
        cos, sin = (1 - t * t) / (1 + t * t), (2 if x > 0 else -2) * t / (1 + t * t)
        turn = flint.nmod_mat([[cos, -sin], [sin, cos]], prime)
        power = turn**0
        for bit in f"{int(abs(x) * scale):b}":
            power = power * power * turn if bit == "1" else power * power
        residues |= {f"cos({x})": int(power[0, 0]), f"sin({x})": int(power[1, 0])}
    return residues


def primes(readings: Sequence[Reading]) -> Sequence[int]:
    """Three moduli, under each of which the models' square roots have residues."""
    radicands = sorted({p for reading in readings for p in reading.roots.values()})
    if not radicands:
        return _PRIMES
    # By quadratic reciprocity, a prime q is a square modulo every prime that is -1 modulo 8 q.
    step, found = 8, list[int]()
    for q in radicands:
        step = step * q if step * q < 2**44 else step
    candidate = 2**62 // step * step - 1
    while len(found) < len(_PRIMES):
        spend(100)
        if flint.fmpz(candidate).is_prime() and all(pow(q, candidate // 2, candidate) == 1 for q in radicands):
            found.append(candidate)
        candidate -= step
    return found


def any_point(readings: Sequence[Reading]) -> Witness:
    """A random point that need not be admissible, which is enough to tell what is zero."""
    return Witness(readings, _plain_guess(readings, random.Random(0)), primes(readings)[-1])


def admissible_points(readings: Sequence[Reading]) -> Iterator[tuple[Witness, list[list[Entries]]]]:
    """One point for each prime, with the kernel of each model's singular noise."""
    failures = []
    for attempt, prime in enumerate(primes(readings)):
        rng = random.Random(attempt)
        values = _plain_guess(readings, rng)
        try:
            point = Witness(readings, values, prime)
            if any(reading.starts for reading in readings):
                point = Witness(readings, values := _stationary(readings, values, prime, rng), prime)
            if any(_indefinite(reading, point) for reading in readings):
                point = Witness(readings, _repaired(readings, values, rng), prime)
                if nodes := [name for reading in readings if (name := _indefinite(reading, point))]:
                    failures.append(f"the noise of {nodes[0]!r} is not positive semidefinite")
                    continue
            if unstable(readings, point):
                failures.append("a start has no stationary law")
                continue
            kernels = [_noise_kernel(reading, point) for reading in readings]
        except GbnError as error:
            failures.append(str(error))
            continue
        yield point, kernels
    if len(failures) == len(_PRIMES):
        raise Undecided(f"no exact admissible point was found: {failures[-1]}")


def _plain_guess(readings: Sequence[Reading], rng: random.Random) -> dict[str, Fraction]:
    """Variances between 1 and 2 that dominate their covariances; all else between 0.1 and 0.9."""
    values = {}
    for reading in readings:
        correlations = reading.structure.correlations
        width = reading.copies * max(node.dim for node in reading.structure.nodes.values())
        small = 10 ** len(str(1 + width * (1 + min(len(correlations), 50))))
        shared = {param.name for expr in correlations.values() for param in expr.params}
        for param in reading.params:
            spend(len(param.labels))
            for label, (i, j, _) in zip(param.labels, param.slots.tolist()):
                value = Fraction(rng.randrange(10**5, 9 * 10**5), 10**6)
                if param.kind != "free":
                    value = 1 + value if i == j else value / 10 ** len(str(2 * param.rows))
                values[label] = value / small if param.name in shared else value
    return values


def is_admissible(readings: Sequence[Reading], point: Witness) -> bool:
    """Whether the variances are positive here, the noises semidefinite, and the starts stationary."""
    params = [param for reading in readings for param in reading.params if param.kind != "free"]
    variances = [label for param in params for label, (i, j, _) in zip(param.labels, param.slots.tolist()) if i == j]
    if min((point.exact[label] for label in variances), default=1) <= 0 or unstable(readings, point):
        return False
    return not any(_indefinite(reading, point) for reading in readings)


def _transitions(readings: Sequence[Reading], point: Witness) -> list[flint.fmpq_mat]:
    matrices = [rows for reading in readings for rows in reading.transitions(point.fractions)]
    return [flint.fmpq_mat([[row.get(j, 0) for j in range(len(rows))] for row in rows]) for rows in matrices]


def unstable(readings: Sequence[Reading], point: Witness) -> bool:
    return not all(map(is_stable, _transitions(readings, point)))


def _stationary(
    readings: Sequence[Reading], values: dict[str, Fraction], prime: int, rng: random.Random
) -> dict[str, Fraction]:
    params = {p.name: p for reading in readings for step in reading.starts for p in params_of(step.args[0])}
    positive = {label for reading in readings for label, name in reading.changes.items() if name[:3] != "log"}

    def inside(at: Mapping[str, Fraction]) -> dict[str, Fraction]:
        return {label: abs(x) if label in positive else x for label, x in at.items()}

    def transitions(at: Mapping[str, Fraction]) -> list[flint.fmpq_mat]:
        return _transitions(readings, Witness(readings, inside(at), prime))

    return inside(stabilised(values, [*params.values()], transitions, rng))


def _repaired(readings: Sequence[Reading], values: dict[str, Fraction], rng: random.Random) -> dict[str, Fraction]:
    """Move into the cone in floating point. The result is only a candidate until it is checked exactly."""
    from gbn_sym._numeric.parametrisation.constraints import Cone
    from gbn_sym._numeric.parametrisation.entries import Chart
    from gbn_sym._numeric.parametrisation.layout import layout_of

    structures = [reading.structure for reading in readings]
    coordinates = Coordinates(shared_params(structures).values())
    parts = [_without_starts(reading).real for reading in readings]
    cone = Cone(coordinates, [(layout_of(part), Chart(part, coordinates)) for part in parts])
    changes = {label: _CHANGES[name.partition("(")[0]] for r in readings for label, name in r.changes.items()}
    maps = [changes.get(label, (float, float)) for label in coordinates.labels]
    theta = np.array([back(float(values[label])) for (_, back), label in zip(maps, coordinates.labels)])
    with np.errstate(all="ignore"):
        theta = np.array([there(x) for (there, _), x in zip(maps, cone.enter(theta, np.ones(coordinates.size)))])
    if not np.isfinite(theta).all():
        return values
    return {label: Fraction(f"{x * (1 + 1e-4 * rng.random()):.9g}") for label, x in zip(coordinates.labels, theta)}


def _without_starts(reading: Reading) -> Structure:
    """The noise of a start is no constraint of its own, and may be singular everywhere."""
    nodes = reading.structure.nodes
    starts = {
        name: node._replace(noise=zeros(node.noise.size)) for name, node in nodes.items() if reading.is_start(name)
    }
    return replace(reading.structure, nodes=nodes | starts) if starts else reading.structure


def _doubtful_blocks(reading: Reading, point: Witness) -> Iterator[tuple[Equations, list[int], flint.fmpq_mat]]:
    """The blocks of Σ at the point, but for those that are positive definite by diagonal dominance."""
    equations = reading.equations(point.fractions, reading.order, edges=False)
    for block in equations.noise_blocks():
        rows = [equations.noise[j] for j in block]
        if not all(2 * row.get(j, 0) > sum(map(abs, row.values())) for j, row in zip(block, rows)):
            spend(len(block) ** 3)
            yield equations, block, flint.fmpq_mat([[row.get(k, 0) for k in block] for row in rows])


def _indefinite(reading: Reading, point: Witness) -> str | None:
    """A node whose noise is not semidefinite. Σ is so exactly when det(Σ + x I) has no negative coefficient."""
    for equations, block, matrix in _doubtful_blocks(reading, point):
        if min((-matrix).charpoly().coeffs()) < 0:
            return equations.coordinates[block[0]][0]
    return None


def _noise_kernel(reading: Reading, point: Witness) -> list[Entries]:
    """Polynomial null vectors of each free block of Σ that is singular at the point."""
    singular = [block for _, block, matrix in _doubtful_blocks(reading, point) if not matrix.det()]
    if not singular:
        return []
    noises = [node.noise for node in reading.structure.order if not reading.is_start(node.name)] + list(
        reading.structure.correlations.values()
    )
    ring, vectors = FlintRing(reading.variables(map(reading.spelt, noises)), [reading]), []
    dual = reading.equations(GradientRing(point.residues, set(reading.labels)), reading.order, edges=False)
    polynomials = reading.equations(ring, reading.order, edges=False)
    for block in singular:
        if any(x.derivatives for j in block for x in dual.noise[j].values()):
            values = [{k: x.value for k, x in dual.noise[j].items()} for j in block]
            vectors += ring.kernel([polynomials.noise[j] for j in block], values, block, point.prime)
    return [polynomials.write_vector(vector, ring.write) for vector in vectors]
