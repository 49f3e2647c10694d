"""Steps that stay in the cone: one round of sequential quadratic programming.

A variance is a linear constraint. A matrix block enters only if the step would break it, and then as one linear
constraint for each eigenvalue. Its boundary is curved, which adds a term to the model, and a step along it has to be
brought back onto it. The step is zero exactly where the first-order (Karush-Kuhn-Tucker) conditions hold.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._chart.cone import Cone
from .curvature import Curvature, Secants
from .face import Face
from .spectrum import Spectrum
from .subproblem import Subproblem


class Step(NamedTuple):
    change: np.ndarray
    is_constrained: bool = False
    blocks: tuple[int, ...] = ()  # those that were in the way
    singular: tuple[int, ...] = ()  # those that stopped it
    normals: np.ndarray | None = None  # as in `Face`, but scaled
    bend: np.ndarray | None = None
    forgone: float = 0.0  # the log-likelihood that the margin costs


class Stepper:
    """A singular block is kept `margin` inside the cone, as a share of its size, so that it has a Cholesky factor."""

    def __init__(self, cone: Cone, margin: float) -> None:
        self.cone = cone
        self._margin = margin
        self._null = max(1e-7, 10 * margin)  # eigenvalues below this have no direction of their own

    def step(
        self,
        theta: np.ndarray,
        gradient: np.ndarray,
        curvature: Curvature,
        secants: Secants,
        damping: float,
        kept: float = 0.0,
    ) -> Step:
        """The model's maximum in the cone, where each variance keeps at least the share `kept` of itself."""
        bounds = self.cone.bounds
        step = Step(curvature.step(gradient, secants, damping))
        if not np.isfinite(step.change).all():
            return step
        if ((1 - kept) * theta[bounds] + step.change[bounds]).min(initial=0) < 0:
            step = self._constrained(theta, gradient, curvature, secants, damping, kept, ())
        while broken := [k for k in self.cone.broken(theta + step.change) if k not in step.blocks]:
            step = self._constrained(theta, gradient, curvature, secants, damping, kept, (*step.blocks, *broken))
        return step

    def _constrained(
        self,
        theta: np.ndarray,
        gradient: np.ndarray,
        curvature: Curvature,
        secants: Secants,
        damping: float,
        kept: float,
        blocks: tuple[int, ...],
    ) -> Step:
        scale = curvature.scale
        gradient = gradient / scale
        bounds = self.cone.bounds_outside(blocks)
        walls = np.zeros((len(bounds), len(theta)))
        walls[np.arange(len(bounds)), bounds] = 1
        room = (1 - kept) * theta[bounds] * scale[bounds]
        spectra = self._spectra(theta, scale, blocks)

        problem = Subproblem(gradient, walls, room, self._margin)
        nulls = [spectrum.values < self._null for spectrum in spectra]
        answer = problem.solve(curvature.matrix(secants, damping), spectra, nulls)
        bend, held = None, nulls
        if any(dual.any() for dual in answer.duals):
            aligned = [s.aligned(null, dual) for s, null, dual in zip(spectra, nulls, answer.duals)]
            spectra = [spectrum for spectrum, _ in aligned]
            # Directions that reach zero together must not couple. One that stays short of it after all may.
            held = [null | (pressure > 0) for null, (_, pressure) in zip(nulls, aligned)]
            while True:
                bend = np.sum([s.bend(pressure, among) for (s, pressure), among in zip(aligned, held)], axis=0)
                answer = problem.solve(curvature.matrix(secants, damping, bend), spectra, held)
                still = [null | (among & (d.diagonal() > 0)) for null, among, d in zip(nulls, held, answer.duals)]
                if all(map(np.array_equal, still, held)):
                    break
                held = still
        x, normals, duals = answer
        if curvature.is_hessian and len(normals):
            # Across the boundary the Hessian may well be indefinite, and making it positive would spoil the rest.
            across = normals / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)[:, None]
            stiff = 100 * across.T @ across
            if abs(across @ x).max() < 1e-3:
                matrix = curvature.matrix(secants, damping, stiff if bend is None else stiff + bend)
                x = problem.solve(matrix, spectra, held).x
        change = x / scale
        landed = bounds[room + x[bounds] <= 1e-10 * room + 1e-13 * abs(gradient).max()]
        change[landed] = (kept - 1) * theta[landed]
        singular = tuple(k for k, dual in zip(blocks, duals) if dual.any())
        return Step(change, True, blocks, singular, normals, bend, self._margin * sum(dual.trace() for dual in duals))

    def _spectra(self, theta: np.ndarray, scale: np.ndarray, blocks: tuple[int, ...]) -> list[Spectrum]:
        spectra = []
        for _, matrix, slope, columns in self.cone.linearised(theta, blocks):
            slope = slope / scale[columns, None, None]
            # A variance that vanishes is measured against its standard error.
            size = np.maximum(abs(matrix.diagonal()), abs(np.einsum("aii->ai", slope)).sum(axis=0))
            size = np.sqrt(np.where(size > 0, size, 1))
            values, vectors = np.linalg.eigh(matrix / size / size[:, None])
            vectors /= size[:, None]
            turned = np.zeros((len(theta), *matrix.shape))
            turned[columns] = vectors.T @ slope @ vectors
            spectra.append(Spectrum(values, turned))
        return spectra

    def restored(self, theta: np.ndarray, scale: np.ndarray, blocks: tuple[int, ...]) -> np.ndarray | None:
        """θ, brought back into the cone by Newton's method on these blocks' negative eigenvalues; or None."""
        bounds = self.cone.bounds
        for _ in range(8):
            broken = self.cone.broken(theta)
            if not broken:
                theta[bounds] = np.maximum(theta[bounds], 0)
                return theta
            if not set(broken) <= set(blocks):
                return None
            rows, shortfalls = [], []
            try:
                spectra = self._spectra(theta, scale, blocks)
            except np.linalg.LinAlgError:
                return None
            for values, slope in spectra:
                i, j = np.nonzero(np.tri(int((values < 2 * self._margin).sum())))
                rows.append(slope[:, i, j].T)
                shortfalls.append((self._margin - values[i]) * (i == j))
            system = np.concatenate(rows)
            outside = self.cone.bounds_outside(blocks)
            system[:, outside[theta[outside] == 0]] = 0
            if not system.size or not np.isfinite(system).all():
                return None
            theta = theta + np.linalg.lstsq(system, np.concatenate(shortfalls), rcond=1e-12)[0] / scale
            theta[outside] = np.maximum(theta[outside], 0)
        return None

    def face(self, theta: np.ndarray, scale: np.ndarray, step: Step) -> Face | None:
        """What holds θ, given the vanishing step from it. None in the interior."""
        bounds = self.cone.bounds
        inside = np.setdiff1d(bounds, self.cone.bounds_outside(step.singular)) if step.singular else bounds[:0]
        zero = np.union1d(bounds[theta[bounds] == 0], inside[theta[inside] * scale[inside] < self._null])
        names = [self.cone.labels[a] for a in zero] + [self.cone.blocks[k].name for k in sorted(step.singular)]
        if not names:
            return None
        normals = np.zeros((0, len(theta))) if step.normals is None else step.normals * scale
        return Face(names, normals, None if step.bend is None else step.bend * scale * scale[:, None])
