"""The likelihood, score and Slepian-Bangs information of one experiment, from its dense covariance.

With T = (I - A)^-1, a unit change in one entry of A or Σ changes K_OO by u v^T + v u^T, where u and v are
columns of [T_O, K_O]. So the score and the information are gathered from one Gram matrix.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import SingularError
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.expressions.expr import postorder
from gbn_sym._core.limits import require_dense
from gbn_sym._core.model.structure import Coordinate, Structure

from ..parametrisation.covariance import Assembly
from ..parametrisation.sweeps import FloatMatrix, dense, substitution
from ..parametrisation.triplets import triplets
from .gaussian import Score, precisions, score, whitener
from .information import Information
from .part import SECONDS_PER_PRODUCT, SECONDS_PER_STEP, Evaluation, Misfit, Observations, Part

_ROWS = 1500  # entries whose information is gathered at once
_ILL_CONDITIONED = 1e6
_SECONDS_PER_PATTERN = 3e-5  # measured: the overhead of one pattern of missing cells
# Measured: one operation in a nonlinear entry, which the start values and the constraints evaluate several times too.
_SECONDS_PER_OPERATION = 8e-5


class DensePart(Part):
    def __init__(
        self, structure: Structure, observed: list[Coordinate], coordinates: Coordinates, intercepts: Collection[str]
    ) -> None:
        super().__init__(structure, observed, coordinates, intercepts)
        layout = self.layout
        size = layout.size
        advice = "observe fewer nodes; gs.fit on the rows themselves stays sparse and reports the observed information"
        require_dense(size, size, f"the covariance behind {len(self.columns):,} observed variables", advice)
        self.assembly = Assembly(layout, self.positions)
        edges, noise = layout.edges, layout.innovations
        self.free_edges = self.moving[edges.source]
        free = self.moving[noise.source]
        self.sources = np.concatenate([edges.source[self.free_edges], noise.source[free]])
        u = np.concatenate([edges.rows[self.free_edges], noise.rows[free]])
        v = np.concatenate([size + edges.columns[self.free_edges], noise.columns[free]])
        self.weights = np.where(u == v, 0.5, 1.0)
        self.used, pairs = np.unique(np.concatenate([u, v]), return_inverse=True)
        self.u, self.v = pairs[: len(u)], pairs[len(u) :]
        self.offset_sources = np.zeros(size, dtype=int)
        self.offset_sources[layout.offsets.rows] = layout.offsets.source
        self.saturated = bool(self.centred[self.positions].all())
        self._slopes: tuple[FloatMatrix, FloatMatrix] | None = None

    def slopes(self, jacobian: FloatMatrix) -> tuple[FloatMatrix, FloatMatrix]:
        """The derivatives in θ of the free entries, each with its weight; and their transpose."""
        if self._slopes is None or not self.chart.is_affine:
            rows = jacobian[self.sources] * self.weights[:, None]
            self._slopes = (rows, rows.T) if isinstance(rows, np.ndarray) else (rows.tocsr(), rows.T.tocsr())
        return self._slopes

    @cached_property
    def placement(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Each coordinate's entry and its slope, if none has two entries and no entry has two coordinates."""
        if not self.chart.is_affine or not len(self.sources):
            return None
        size = self.coordinates.size
        entries, columns, values = triplets(self.chart(np.zeros(size))[1], self.sources)
        if np.bincount(entries, minlength=1).max() > 1 or np.bincount(columns, minlength=1).max() > 1:
            return None
        entry, slope = np.zeros(size, dtype=int), np.zeros(size)
        entry[columns] = entries
        slope[columns] = values * self.weights[entries]
        return entry, slope

    def pull_back(self, jacobian: FloatMatrix, by_entry: np.ndarray, squared: bool = False) -> np.ndarray:
        """From the free entries to θ, through the slopes or their squares."""
        if self.placement is not None:
            entry, slope = self.placement
            return by_entry[entry] * (slope**2 if squared else slope)
        transposed = self.slopes(jacobian)[1]
        return (transposed * transposed if squared else transposed) @ by_entry

    def evaluate(self, theta: np.ndarray, data: Observations) -> DenseEvaluation | None:
        assert isinstance(data, Moments)
        point = Implied(self, theta)
        result = score(point.K, point.mean, data) if np.isfinite(point.K).all() else None
        return None if result is None else DenseEvaluation(point, data, result)

    def cost(self, data: Observations) -> float:
        assert isinstance(data, Moments)
        patterns, p = data._masks.shape
        products = self.layout.size**2 * p + patterns * p**3
        seconds = SECONDS_PER_STEP + products * SECONDS_PER_PRODUCT
        if patterns > 1:
            seconds += 2 * SECONDS_PER_STEP + patterns * _SECONDS_PER_PATTERN
        return seconds + _SECONDS_PER_OPERATION * len(list(postorder(self.chart.curved)))

    def means(self, v: np.ndarray, centred: bool = True) -> np.ndarray:
        """The mean of every coordinate, where v holds means in place of intercepts, or else the user's values."""
        a = v[self.layout.edges.source] * ~(self.centred[self.layout.edges.rows] & centred)
        return substitution(self.layout, a)(v[self.offset_sources, None])[:, 0]

    def mean_slopes(self, v: np.ndarray, jacobian: FloatMatrix, weights: np.ndarray) -> np.ndarray:
        """The derivatives in θ of weights^T @ means."""
        edges = self.layout.edges
        live = ~self.centred[edges.rows]
        pull = substitution(self.layout, v[edges.source] * live)(weights, True)
        live = live & self.free_edges
        through_edges = pull[edges.rows[live]] * self.means(v)[edges.columns[live], None]
        return (jacobian[self.offset_sources].T @ pull + jacobian[edges.source[live]].T @ through_edges).T

    def to_intercepts(self, theta: np.ndarray, user: np.ndarray, slope: np.ndarray) -> None:
        edges = self.layout.edges
        into = self.centred[edges.rows]
        if into.any():
            v, jacobian = self.chart(theta)
            rows, columns, source = (x[into] for x in edges)
            children, row = np.unique(rows, return_inverse=True)
            means = self.means(v)
            weights = np.zeros((self.layout.size, len(children)))
            weights[columns, row] = v[source]
            spread = np.zeros((len(source), len(children)))
            spread[np.arange(len(source)), row] = means[columns]
            user[self.mean_of[children]] -= means @ weights
            slope[self.mean_of[children]] -= self.mean_slopes(v, jacobian, weights) + (jacobian[source].T @ spread).T

    def to_means(self, user: np.ndarray, theta: np.ndarray) -> None:
        theta[self.mean_of[self.centred]] = self.means(self.chart(user)[0], centred=False)[self.centred]


class Implied:
    """The moments of the observed coordinates at one θ."""

    def __init__(self, part: DensePart, theta: np.ndarray) -> None:
        self.part = part
        self.theta = theta
        self.v, self.jacobian = part.chart(theta)
        weights, self.cross, self.K = part.assembly(self.v[part.layout.edges.source], self.v)
        self.Z = np.concatenate([weights, self.cross])[part.used]
        if part.saturated:
            self.mean = theta[part.mean_of[part.positions]]
        elif part.structure.has_offsets:
            self.mean = part.means(self.v)[part.positions]
        else:
            self.mean = np.zeros(len(self.K))

    @cached_property
    def mean_slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions in θ that move the observed means, and the derivatives in those."""
        part = self.part
        if part.saturated:
            return part.mean_of[part.positions], np.eye(len(self.K))
        if not part.structure.has_offsets:
            return np.zeros(0, dtype=int), np.zeros((len(self.K), 0))
        slopes = part.mean_slopes(self.v, self.jacobian, part.assembly.picker)
        moved = np.flatnonzero(slopes.any(axis=0))
        return moved, slopes[:, moved]

    def information(self, masks: np.ndarray, counts: np.ndarray) -> Information:
        """The sum over patterns of count * (tr(W dK W dK) / 2 + dm^T W dm). Raises LinAlgError if one is singular."""
        q, p = len(self.theta), len(self.K)
        require_dense(q, q, "the Fisher matrix", "tie or fix parameters")
        matrix = np.zeros((q, q))
        total = np.zeros((p, p))
        by_patterns, by_moments = self.costs(len(masks))
        if by_moments < by_patterns:
            matrix, total = self._through_moments(masks, counts)
            own = self._entry_reach(total / counts.sum()) * counts.sum()
        else:
            own = np.zeros(len(self.part.u))
            for mask, n in zip(masks, counts):
                whole = mask.all()
                root = whitener(self.K if whole else self.K[np.ix_(mask, mask)])
                if root is None:
                    raise np.linalg.LinAlgError
                white = (self.Z if whole else self.Z[:, mask]) @ root.T
                own += self._gather(n**0.5 * (white @ white.T), matrix)
                total[np.s_[:, :] if whole else np.ix_(mask, mask)] += n * (root.T @ root)
        reach = self.part.pull_back(self.jacobian, own, squared=True)
        moved, slopes = self.mean_slopes
        if len(moved):
            term = total if self.part.saturated else slopes.T @ total @ slopes
            matrix[moved[:, None], moved] += term
            reach[moved] += term.diagonal()
        return Information(matrix, reach)

    def costs(self, patterns: int) -> tuple[float, float]:
        """Rough nanoseconds for the information, by gathering for each pattern and through the moments."""
        p, q = len(self.K), len(self.theta)
        by_moments = p**4 * (patterns / 100 + 5 + q / 20) if patterns > 3 and p <= 70 else np.inf
        return patterns * (15 * len(self.part.u) ** 2 + p**3 / 5 + 1e5), by_moments

    def _gather(self, gram: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """Add G_ab = (u_a' W u_b)(v_a' W v_b) + (u_a' W v_b)(v_a' W u_b), pulled back to θ. Returns G_aa."""
        u, v = self.part.u, self.part.v
        own = gram[u, u] * gram[v, v] + gram[u, v] ** 2
        if self.part.placement is not None and len(matrix) <= _ROWS:
            entry, slope = self.part.placement
            u, v = u[entry], v[entry]
            by_u, by_v = gram.take(u, axis=1) * slope, gram.take(v, axis=1)
            block = by_u[u] * by_v[v]
            block += by_v[u] * by_u[v]
            block *= slope[:, None]
            matrix += block
            return own
        transposed = self.part.slopes(self.jacobian)[1]
        by_u, by_v = gram.take(u, axis=1), gram.take(v, axis=1)
        for start in range(0, len(u), _ROWS):
            some = slice(start, start + _ROWS)
            block = by_u[u[some]] * by_v[v[some]]
            block += by_v[u[some]] * by_u[v[some]]
            matrix += transposed @ ((transposed if len(u) <= _ROWS else transposed[:, some]) @ block).T
        return own

    def _entry_reach(self, W: np.ndarray) -> np.ndarray:
        gram = self.Z @ W @ self.Z.T
        u = self.part.u
        v = self.part.v
        return gram[u, u] * gram[v, v] + gram[u, v] ** 2

    def _through_moments(self, masks: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add up W ⊗ W over many patterns in one matrix product, then pull it back once."""
        p = len(self.K)
        i, j = np.triu_indices(p)
        products = np.zeros((len(i), len(i)))
        total = np.zeros((p, p))
        for members, W, _ in precisions(self.K, masks):
            packed = W.reshape(len(W), -1)[:, i * p + j] * np.sqrt(counts[members, None])
            products += packed.T @ packed
            total += np.tensordot(counts[members], W, 1)
        pair = np.zeros((p, p), dtype=int)
        pair[i, j] = pair[j, i] = np.arange(len(i))
        kernel = products[pair[i][:, i], pair[j][:, j]] + products[pair[i][:, j], pair[j][:, i]]
        U, V = self.Z[self.part.u], self.Z[self.part.v]
        change = dense(self.part.slopes(self.jacobian)[1] @ (U[:, i] * V[:, j] + V[:, i] * U[:, j]))
        change *= np.where(i == j, 0.5, 1)
        return change @ kernel @ change.T, total


class DenseEvaluation(Evaluation):
    def __init__(self, point: Implied, data: Moments, result: Score) -> None:
        self.point = point
        self.data = data
        self._score = result
        self.loglik = result.loglik
        self.condition = result.condition

    @property
    def score(self) -> Score:
        return self._score

    def gradient(self) -> np.ndarray:
        point = self.point
        part = self.point.part
        if self.condition < _ILL_CONDITIONED:
            by_entry = 2 * np.einsum("ep,ep->e", (point.Z @ self.score.covariance)[part.u], point.Z[part.v])
        else:
            by_entry = self._whitened_score()
        gradient = part.pull_back(point.jacobian, by_entry)
        if part.saturated:
            gradient[part.mean_of[part.positions]] += self.score.mean
        else:
            moved, slopes = point.mean_slopes
            gradient[moved] += self.score.mean @ slopes
        return gradient

    def _whitened_score(self) -> np.ndarray:
        """The same, pattern by pattern. Going through the derivative in K would square the condition number."""
        point = self.point
        part = self.point.part
        data = self.data
        by_entry = np.zeros(len(part.u))
        for g, (mask, n) in enumerate(zip(data._masks, data._counts)):
            root = np.linalg.inv(np.linalg.cholesky(point.K[np.ix_(mask, mask)]))
            gap = root @ (data._means[g] - point.mean)[mask]
            white = point.Z[:, mask] @ root.T
            excess = n * (np.outer(gap, gap) - np.eye(len(root)))
            if g in data._scatters:
                excess += root @ data._scatters[g][np.ix_(mask, mask)] @ root.T
            by_entry += np.einsum("ep,ep->e", (white @ excess)[part.u], white[part.v])
        return by_entry

    def misfit(self) -> Misfit:
        """The score test against the saturated model, with the share of cells that are present in place of patterns."""
        try:
            score = self.score
        except SingularError:  # the inputs explain nearly everything
            return Misfit()
        data, K, structure = self.data, self.point.K, self.point.part.structure
        present = data._seen.mean() / data.n
        residual = K @ score.covariance
        statistic = 2 * np.vdot(residual, residual.T) / (data.n * present**2)
        statistic += score.mean @ K @ score.mean / (data.n * present)
        moments, of_inputs = (p * ((p + 1) / 2 + structure.has_offsets) for p in (len(K), len(structure.inputs)))
        return Misfit(statistic, moments - of_inputs, data.n * len(K))

    @property
    def has_better_information(self) -> bool:
        return len(self.data._counts) > 1

    def expected(self) -> Information:
        return self.point.information(self.data._masks, self.data._counts)

    def metric(self) -> Information:
        patterns = len(self.data._counts)
        K = self.point.K
        if patterns > 1 and min(self.point.costs(patterns)) > 5e6 and whitener(K) is not None:
            # That of complete rows is a close bound, and far cheaper than one term for each pattern.
            return self.point.information(np.ones((1, len(K)), dtype=bool), np.array([self.data._seen.mean()]))
        return self.expected()
