"""Random exact points that are admissible, with the evidence that they are."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from .._checker.model import Model
from .._checker.strict import Exhausted, InvalidCertificate, spend
from .._checker.system import Point, System
from .._errors import GbnError
from .._model.params import Coordinates
from .._model.structure import Structure, shared_params
from .kernel import Ring, write_vector

_PRIMES = (2**61 - 1, 2**62 - 57, 2**63 - 25)


class Undecided(Exception):
    """The search cannot go on, for the reason given."""


def primes(models: Sequence[Model]) -> Sequence[int]:
    """Three moduli, under each of which the models' square roots have residues."""
    radicands = sorted({prime for model in models for prime in model.roots.values()})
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


def points(structures: Sequence[Structure], models: Sequence[Model]) -> Iterator[tuple[Point, dict[str, Any]]]:
    """One point for each prime, with its part of the evidence. The noise kernels come as a list by model."""
    for attempt, prime in enumerate(primes(models)):
        rng = random.Random(attempt)
        values = _plain_guess(models, rng)
        try:
            try:
                found = _with_evidence(models, values, prime)
            except Exhausted:
                raise
            except InvalidCertificate:
                found = _with_evidence(models, _repaired(structures, values, rng), prime)
        except Exhausted:
            raise
        except (InvalidCertificate, GbnError) as error:
            if attempt + 1 < len(_PRIMES):
                continue
            raise Undecided(f"no exact admissible point was found: {error}") from None
        yield found


def _plain_guess(models: Sequence[Model], rng: random.Random) -> dict[str, Fraction]:
    """Variances between 1 and 2 that dominate their covariances; all else between 0.1 and 0.9."""
    values = {}
    for model in models:
        crowd = 1 + max([model.width(name) for name in model.nodes]) * (1 + min(len(model.correlations), 50))
        small = 10 ** len(str(crowd))
        shared = model.labels_in(model.correlations.values())
        for parameter in model.parameters.values():
            for label, (i, j, _) in parameter.slots.items():
                value = Fraction(rng.randrange(10**5, 9 * 10**5), 10**6)
                if parameter.kind != "free":
                    value = 1 + value if i == j else value / 10 ** len(str(2 * parameter.size[0]))
                values[label] = value / small if label in shared else value
    return values


def _repaired(structures: Sequence[Structure], values: dict[str, Fraction], rng: random.Random) -> dict[str, Fraction]:
    """Move into the cone in floating point. The result is only a candidate until it is checked exactly."""
    from .._chart.chart import Chart
    from .._chart.cone import Cone
    from .._chart.layout import layout_of

    coordinates = Coordinates(shared_params(structures).values())
    cone = Cone(coordinates, [(layout_of(s.real), Chart(s.real, coordinates)) for s in structures])
    theta = cone.enter(np.array([float(values[label]) for label in coordinates.labels]), np.ones(coordinates.size))
    return {label: Fraction(f"{x * (1 + 1e-4 * rng.random()):.9g}") for label, x in zip(coordinates.labels, theta)}


def _with_evidence(models: Sequence[Model], values: dict[str, Fraction], prime: int) -> tuple[Point, dict[str, Any]]:
    written = {label: str(value) for label, value in values.items()}
    point = Point(models, written, prime)
    kernels = [_noise_kernel(point, *point.singular_blocks(model)) for model in models]
    return point, {"point": written, "modulus": prime, "noise_kernel": kernels}


def _noise_kernel(point: Point, system: System, singular: list[tuple[list[int], int]]) -> list[Any]:
    vectors = []
    for block, _ in singular:
        rows = [system.noise[j] for j in block]
        ring = Ring.holding((x for row in rows for x in row.values()), point)
        vectors += ring.kernel([{k: ring.lift(x) for k, x in row.items()} for row in rows], block)
    return [write_vector(system, vector) for vector in vectors]
