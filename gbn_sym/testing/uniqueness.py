"""A numerical check of a proof of global identifiability.

A twin is another value of the parameters with the same observed moments. The check evaluates the proof's formulas and
twins, and searches by least squares for a twin that the proof rules out.
"""

from __future__ import annotations

import random
import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.optimize import least_squares

from gbn_sym._core.errors import GbnError, SingularError
from gbn_sym._core.expressions.param import ParamValues
from gbn_sym._core.model.saving import sole_functions_of
from gbn_sym._front.api.check import check
from gbn_sym._front.api.network import Network
from gbn_sym._front.api.prove import prove_identifiability
from gbn_sym._numeric.parametrisation.values import NUMERIC
from gbn_sym._symbolic.proof.verdicts import GLOBAL, SYMMETRIC

from .expectations import agree, expect, without_rounding_warnings
from .reference import moments_of, ordinary_values


@without_rounding_warnings
def check_global(
    net: Network, params: ParamValues | None = None, *, starts: int = 20, seed: int = 0, timeout: float = 10.0
) -> str:
    """Check a proof of global identifiability against the closed form of K.

    Its formulas must give back the values, its twins must have the same moments, and no other solution that a
    search finds may differ in a coordinate that it calls determined. The values must be generic, as random ones are.

    Args:
        net: the model.
        params: values by name. By default they are random, whatever the model carries.
        starts: how many random starts the search takes.
        seed: for those and for the values.
        timeout: the seconds allowed for the proof.

    Returns:
        The verdict.

    >>> import gbn_sym as gs
    >>> gs.testing.check_global(gs.parse_model("f =~ NA*a + b + c; f ~~ 1*f"))
    'identifiable up to symmetry'
    """
    structure, rng = net._structure, random.Random(seed)
    proof = prove_identifiability(net, scope="global", timeout=timeout)
    if proof.certificate is None or proof.caveat:
        return proof.verdict
    expect(check(proof, net)["verdict"] == proof.verdict, "the checker's verdict is another")
    coordinates, all_coordinates = structure.coordinates, structure.select(list(structure.nodes))
    observed = [all_coordinates.index(c) for c in structure.visible()]

    def packed(values: Mapping[str, object]) -> np.ndarray:
        return coordinates.pack({name: NUMERIC.parameter(p, values[name]) for name, p in coordinates.params.items()})

    def moments(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, K = moments_of(structure, coordinates.matrices(theta))
        return K[np.ix_(observed, observed)], mean[observed]

    theta = packed(ordinary_values(net, rng, 12) | structure.bind(params)[1])
    K, mean = moments(theta)
    values = coordinates.unpack(theta)
    twins = [packed(twin) for twin in proof.twins(values)]
    for twin in twins:
        for found, wanted in zip(moments(twin), (K, mean)):
            agree(found, wanted, "a twin's moment", 1e-7)
    verdicts = [proof.parameters.get(label) for label in coordinates.labels]
    phases = [name for name, op in sole_functions_of([structure]).items() if op == "phase"]
    angles = np.isin(np.arange(coordinates.size), coordinates.select(phases))

    def is_among(point: np.ndarray, others: Sequence[np.ndarray], which: np.ndarray) -> bool:
        """Return whether the point equals one of the others in the chosen coordinates, with angles modulo 2π."""
        for other in others:
            distance = np.where(angles, np.sin((point - other) / 2), (point - other) / (1 + abs(other)))
            if abs(distance[which]).max(initial=0) < 1e-4:
                return True
        return False

    unique = np.array([verdict == GLOBAL for verdict in verdicts], dtype=bool)
    finite = np.array([verdict in (GLOBAL, SYMMETRIC) for verdict in verdicts], dtype=bool)
    if proof.formulas:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "the formulas have more than one")  # any twin passes the test below
                solved = proof.solve(K, mean if proof.certificate["claim"]["means"] else None)
        except SingularError as error:
            raise AssertionError(f"the formulas fail at generic values: {error}") from None
        point = np.concatenate(
            [
                p.to_coordinates(np.reshape(solved.get(p.name, values[p.name]), p.size))
                for p in coordinates.params.values()
            ]
        )
        expect(is_among(point, [theta], unique), "a formula does not give back its parameter")
        expect(is_among(point, [theta, *twins], finite), "the formulas give neither the values nor a twin")

    def residuals(point: np.ndarray) -> np.ndarray:
        found = np.concatenate([(x - y).ravel() for x, y in zip(moments(point), (K, mean))]) / (1 + abs(K).max())
        return np.nan_to_num(np.concatenate([found.real, found.imag]), nan=1e6, posinf=1e6, neginf=-1e6)

    if not finite.any():  # the proof rules out no twin, so a search could not contradict it
        return proof.verdict
    for _ in range(starts):
        other = _solution(residuals, theta * np.array([rng.gauss(0, 1.5) for _ in theta]))
        if other is not None and _is_admissible(net, coordinates.unpack(other)):
            expect(is_among(other, [theta], unique), "a search found a twin of a globally identifiable parameter")
            expect(is_among(other, [theta, *twins], finite), "a search found a twin that no symmetry gives")
    return proof.verdict


def _solution(residuals: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray | None:
    """Search from `start` for a point whose residuals vanish to rounding, and return None if none is found.

    A very large point is rejected, since the moments may merely approach their target at infinity.
    """
    with np.errstate(all="ignore"):
        try:
            found = least_squares(residuals, start, xtol=1e-15, ftol=1e-15, gtol=1e-15, max_nfev=60)
        except (np.linalg.LinAlgError, GbnError):
            return None
    return found.x if abs(found.fun).max() < 1e-13 and abs(found.x).max() < 1e3 else None


def _is_admissible(net: Network, values: ParamValues) -> bool:
    try:
        net.at(values)
    except GbnError:
        return False
    return True
