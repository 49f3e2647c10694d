"""Random points in exact arithmetic, at which ranks are computed.

A minor that is nonzero at one point is nonzero almost everywhere. For that to say something about the model, the point
must be *admissible*: a Gaussian law must exist there, so every noise is positive semidefinite and every stationary
start is stable. If a noise is singular at the point, polynomial null vectors must show that it is just as singular
nearby. The point then lies in the interior of the admissible set.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import flint
import numpy as np

from gbn_sym._core.errors import GbnError
from gbn_sym._core.expressions.param import Coordinates, params_of
from gbn_sym._core.model.structure import Structure, shared_params, zeros

from ..budget import Undecided, spend
from ..rings.flint_context import as_fmpq
from ..rings.flint_ring import FlintRing
from ..rings.scalars import GradientRing, PointValues, Residues
from .certificate import Entries
from .equations import Equations
from .reasons import UNKNOWN_FUNCTION
from .scalar_model import ScalarModel
from .stability import is_stable, stabilised

# These fit FLINT's machine words, and are so large that a nonzero polynomial hardly ever vanishes at a random point.
_PRIMES = (2**61 - 1, 2**62 - 57, 2**63 - 25)
_LARGEST_STRIDE = 2**44  # between candidate moduli, which leaves some 250,000 candidates below 2**62
_FUNCTIONS = {"exp": (np.exp, np.log), "log": (np.log, np.exp), "sqrt": (np.sqrt, np.square)}  # each with its inverse


class ExactPoint:
    """A fraction for every coordinate of the parameters, together with a prime modulus.

    An angle is given by the tangent of its half, which makes its cosine and its sine fractions. Where `exp(t)`,
    `log(t)` or `sqrt(t)` is substituted for a coordinate, the value is that of the substituted variable. `residues` and
    `fractions` are the rings that evaluate a model here, and `written` is the point as a certificate holds it.
    """

    def __init__(self, models: Sequence[ScalarModel], values: Mapping[str, Fraction], prime: int) -> None:
        self.written, self.prime = {label: str(x) for label, x in values.items()}, prime
        self.exact = dict(values)
        for angle in {angle for model in models for angle in model.angles}:
            t = values[angle]
            self.exact |= {f"cos({angle})": (1 - t**2) / (1 + t**2), f"sin({angle})": 2 * t / (1 + t**2)}
        self.exact |= {name: values[label] for model in models for label, name in model.substitutions.items()}
        self._constants = _transcendental_residues(models, prime)
        self.roots = {name: p for model in models for name, p in model.roots.items()}
        self.residues = Residues(prime, self._representative)
        self.fractions = PointValues(as_fmpq, self._fraction)

    def _representative(self, name: str) -> Fraction:
        """A fraction whose residue is this variable's value. An unknown function takes an arbitrary value."""
        if name in self.roots:  # the modulus is 3 modulo 4, so this power is a square root
            return Fraction(pow(self.roots[name], (self.prime + 1) // 4, self.prime))
        if name in self._constants:
            return Fraction(self._constants[name])
        return self.exact[name] if name in self.exact else Fraction(random.Random(name).randrange(self.prime))

    def _fraction(self, name: str) -> flint.fmpq:
        """A variable's value. An irrational constant is rounded, which the checker accepts if only its sign matters."""
        if name in self.roots:
            return as_fmpq(Fraction(f"{math.sqrt(self.roots[name]):.9g}"))
        if name in self._constants and name.startswith("exp"):
            return as_fmpq(Fraction(f"{math.exp(np.clip(float(Fraction(name[4:-1])), -99, 99)):.9g}"))
        if name not in self.exact:
            raise Undecided(
                UNKNOWN_FUNCTION if name[0] == "#" else f"{UNKNOWN_FUNCTION} in a noise or a stationary start: {name}"
            )
        return as_fmpq(self.exact[name])


def _transcendental_residues(models: Sequence[ScalarModel], prime: int) -> dict[str, int]:
    """Residues for the constants cos(r), sin(r) and exp(r) that satisfy every algebraic relation among them.

    The fractions r are all whole multiples of some h. By the Lindemann-Weierstrass theorem, exp(ih) and exp(h) are
    algebraically independent. So any point of the circle and any nonzero number can represent those two, and the
    constants are their powers.
    """
    angles = {Fraction(x) for model in models for x in model.fixed_angles}
    exponents = {Fraction(x) for model in models for x in model.exponents}
    scale, rng = math.lcm(*(x.denominator for x in angles | exponents)), random.Random(prime)
    base, t = rng.randrange(2, prime), flint.nmod(rng.randrange(prime), prime)
    residues = {f"exp({x})": pow(base, int(x * scale), prime) for x in exponents}
    for x in angles:
        cos, sin = (1 - t * t) / (1 + t * t), (2 if x > 0 else -2) * t / (1 + t * t)
        rotation = flint.nmod_mat([[cos, -sin], [sin, cos]], prime)
        power = rotation**0
        for bit in f"{int(abs(x) * scale):b}":  # repeated squaring, since the exponent may exceed a machine word
            power = power * power
            if bit == "1":
                power = power * rotation
        residues |= {f"cos({x})": int(power[0, 0]), f"sin({x})": int(power[1, 0])}
    return residues


def primes(models: Sequence[ScalarModel]) -> Sequence[int]:
    """Three prime moduli. Each radicand of the models' constants is a square modulo all of them."""
    radicands = sorted({p for model in models for p in model.roots.values()})
    if not radicands:
        return _PRIMES
    # By quadratic reciprocity, a prime q is a square modulo every prime that is -1 modulo 8 q.
    step, found = 8, list[int]()
    for q in radicands:
        if step * q < _LARGEST_STRIDE:  # any further radicand is left to the test below
            step *= q
    candidate = 2**62 // step * step - 1
    while len(found) < len(_PRIMES):
        spend(100)
        if flint.fmpz(candidate).is_prime() and all(pow(q, candidate // 2, candidate) == 1 for q in radicands):
            found.append(candidate)
        candidate -= step
    return found


def random_point(models: Sequence[ScalarModel]) -> ExactPoint:
    """A random point that need not be admissible. It is enough for finding out which polynomials are zero."""
    return ExactPoint(models, _random_values(models, random.Random(0)), primes(models)[-1])


def admissible_points(models: Sequence[ScalarModel]) -> Iterator[tuple[ExactPoint, list[list[Entries]]]]:
    """Up to three admissible points, one for each prime, each with the null vectors of every model's singular noise.

    It raises `Undecided` if none is found.
    """
    failures = []
    for attempt, prime in enumerate(primes(models)):
        rng = random.Random(attempt)
        values = _random_values(models, rng)
        try:
            point = ExactPoint(models, values, prime)
            if any(model.starts for model in models):
                values = _made_stationary(models, values, prime, rng)
                point = ExactPoint(models, values, prime)
            if any(_indefinite_node(model, point) for model in models):
                point = ExactPoint(models, _made_semidefinite(models, values, rng), prime)
                if nodes := [name for model in models if (name := _indefinite_node(model, point))]:
                    failures.append(f"the noise of {nodes[0]!r} is not positive semidefinite")
                    continue
            if has_unstable_start(models, point):
                failures.append("a start has no stationary law")
                continue
            kernels = [_noise_kernel(model, point) for model in models]
        except GbnError as error:
            failures.append(str(error))
            continue
        yield point, kernels
    if len(failures) == len(_PRIMES):
        raise Undecided(f"no exact admissible point was found: {failures[-1]}")


def _random_values(models: Sequence[ScalarModel], rng: random.Random) -> dict[str, Fraction]:
    """Random values that are usually admissible: variances between 1 and 2, small covariances, and the rest below 1."""
    values = {}
    for model in models:
        correlations = model.structure.correlations
        width = model.copies * max(node.dim for node in model.structure.nodes.values())
        # A power of ten above the likely number of correlations in a row of Σ keeps Σ diagonally dominant.
        divisor = 10 ** len(str(1 + width * (1 + min(len(correlations), 50))))
        in_correlations = {param.name for expr in correlations.values() for param in expr.params}
        for param in model.params:
            spend(len(param.labels))
            for label, (i, j, _) in zip(param.labels, param.slots.tolist()):
                value = Fraction(rng.randrange(10**5, 9 * 10**5), 10**6)
                if param.kind != "free" and i == j:
                    value += 1
                elif param.kind != "free":
                    value /= 10 ** len(str(2 * param.rows))
                values[label] = value / divisor if param.name in in_correlations else value
    return values


def is_admissible(models: Sequence[ScalarModel], point: ExactPoint) -> bool:
    """Whether the variances are positive here, the noises semidefinite, and the starts stationary."""
    params = [param for model in models for param in model.params if param.kind != "free"]
    variances = [label for param in params for label, (i, j, _) in zip(param.labels, param.slots.tolist()) if i == j]
    if min((point.exact[label] for label in variances), default=1) <= 0 or has_unstable_start(models, point):
        return False
    return not any(_indefinite_node(model, point) for model in models)


def _transitions(models: Sequence[ScalarModel], point: ExactPoint) -> list[flint.fmpq_mat]:
    """The transition matrices of all the stationary starts at this point."""
    matrices = [rows for model in models for rows in model.transitions(point.fractions)]
    return [flint.fmpq_mat([[row.get(j, 0) for j in range(len(rows))] for row in rows]) for rows in matrices]


def has_unstable_start(models: Sequence[ScalarModel], point: ExactPoint) -> bool:
    """Whether some stationary start has no stationary law at this point."""
    return not all(map(is_stable, _transitions(models, point)))


def _made_stationary(
    models: Sequence[ScalarModel], values: dict[str, Fraction], prime: int, rng: random.Random
) -> dict[str, Fraction]:
    """The values, moved so that the transition matrices become stable. Those of exp(t) and sqrt(t) stay positive."""
    params = {p.name: p for model in models for step in model.starts for p in params_of(step.args[0])}
    positive = {label for model in models for label, name in model.substitutions.items() if name[:3] != "log"}

    def in_domain(at: Mapping[str, Fraction]) -> dict[str, Fraction]:
        return {label: abs(x) if label in positive else x for label, x in at.items()}

    def transitions(at: Mapping[str, Fraction]) -> list[flint.fmpq_mat]:
        return _transitions(models, ExactPoint(models, in_domain(at), prime))

    return in_domain(stabilised(values, [*params.values()], transitions, rng))


def _made_semidefinite(
    models: Sequence[ScalarModel], values: dict[str, Fraction], rng: random.Random
) -> dict[str, Fraction]:
    """The values, moved so that every noise becomes positive semidefinite.

    The move is made in floating point, so the result is only a candidate until it has been tested exactly.
    """
    from gbn_sym._numeric.parametrisation.constraints import AdmissibleSet
    from gbn_sym._numeric.parametrisation.entry_map import EntryMap
    from gbn_sym._numeric.parametrisation.layout import layout_of

    structures = [model.structure for model in models]
    coordinates = Coordinates(shared_params(structures).values())
    parts = [_without_starts(model).real for model in models]
    cone = AdmissibleSet(coordinates, [(layout_of(part), EntryMap(part, coordinates)) for part in parts])
    changes = {
        label: _FUNCTIONS[name.partition("(")[0]] for model in models for label, name in model.substitutions.items()
    }
    maps = [changes.get(label, (float, float)) for label in coordinates.labels]
    theta = np.array([inverse(float(values[label])) for (_, inverse), label in zip(maps, coordinates.labels)])
    with np.errstate(all="ignore"):
        theta = np.array(
            [forward(x) for (forward, _), x in zip(maps, cone.interior_point(theta, np.ones(coordinates.size)))]
        )
    if not np.isfinite(theta).all():
        return values
    # A small random change keeps the point generic, since the projection may make values equal.
    return {label: Fraction(f"{x * (1 + 1e-4 * rng.random()):.9g}") for label, x in zip(coordinates.labels, theta)}


def _without_starts(model: ScalarModel) -> Structure:
    """The network with the noise of each stationary start set to zero. That noise is no constraint of its own, and may
    be singular everywhere.
    """
    nodes = model.structure.nodes
    starts = {name: node._replace(noise=zeros(node.noise.size)) for name, node in nodes.items() if model.is_start(name)}
    return replace(model.structure, nodes=nodes | starts) if starts else model.structure


def _blocks_to_test(model: ScalarModel, point: ExactPoint) -> Iterator[tuple[Equations, list[int], flint.fmpq_mat]]:
    """The blocks of Σ at the point, except those that are positive definite by diagonal dominance."""
    equations = model.equations(point.fractions, model.order, edges=False)
    for block in equations.noise_blocks():
        rows = [equations.noise[j] for j in block]
        if not all(2 * row.get(j, 0) > sum(map(abs, row.values())) for j, row in zip(block, rows)):
            spend(len(block) ** 3)
            yield equations, block, flint.fmpq_mat([[row.get(k, 0) for k in block] for row in rows])


def _indefinite_node(model: ScalarModel, point: ExactPoint) -> str | None:
    """A node whose noise is not positive semidefinite at the point, or None.

    A symmetric Σ is positive semidefinite exactly if det(Σ + x I) has no negative coefficient.
    """
    for equations, block, matrix in _blocks_to_test(model, point):
        if min((-matrix).charpoly().coeffs()) < 0:
            return equations.coordinates[block[0]][0]
    return None


def _noise_kernel(model: ScalarModel, point: ExactPoint) -> list[Entries]:
    """Polynomial null vectors of each block of Σ that depends on parameters and is singular at the point."""
    singular = [block for _, block, matrix in _blocks_to_test(model, point) if not matrix.det()]
    if not singular:
        return []
    noises = [node.noise for node in model.structure.order if not model.is_start(node.name)]
    noises += model.structure.correlations.values()
    ring, vectors = FlintRing(model.variables(map(model.expanded, noises)), [model]), []
    dual = model.equations(GradientRing(point.residues, set(model.labels)), model.order, edges=False)
    polynomials = model.equations(ring, model.order, edges=False)
    for block in singular:
        if any(x.derivatives for j in block for x in dual.noise[j].values()):
            values = [{k: x.value for k, x in dual.noise[j].items()} for j in block]
            vectors += ring.kernel([polynomials.noise[j] for j in block], values, block, point.prime)
    return [polynomials.write_vector(vector, ring.write) for vector in vectors]
