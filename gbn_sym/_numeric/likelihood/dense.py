"""The dense route: the likelihood, score and information of one experiment, from its full covariance matrix.

The expected information is given by the Slepian-Bangs formula (section 5.1 of the paper). For one row with the mean m,
the covariance K and W = K^-1, it is

    G_ab = tr(W dK_a W dK_b) / 2 + dm_a^T W dm_b.

We never form the matrices dK_a. Let T = (I - A)^-1, and let O be the observed coordinates. A unit change in the edge
entry A_ij changes K_OO by u v^T + v u^T, where u is column i of T_O and v is column j of K_O. The same holds for a
noise entry Σ_ij, with v column j of T_O and a weight of 1/2 if i = j. So we stack these vectors as the rows of a matrix
Z, and look up every trace in the one Gram matrix Z W Z^T. The chain rule then leads from the entries to θ.

For example, take y = b x + e with unit variances and both observed. For the entry b, u = (0, 1) and v = (1, b). Then
u^T W u = 1, v^T W v = 1 and u^T W v = 0, so G_bb = 1 * 1 + 0^2 = 1, as in a regression.

References:
    Slepian, D. (1954). Estimation of signal parameters in the presence of noise. Transactions of the IRE Professional
        Group on Information Theory 3, 68-89.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import SingularError, require_dense
from gbn_sym._core.expressions.expr import postorder
from gbn_sym._core.expressions.param import Coordinates
from gbn_sym._core.model.structure import Coordinate, Structure

from ..parametrisation.covariance import FloatMatrix, ImpliedCovariance, dense, nonzero_entries, substitution
from .gaussian import Score, precisions, score, whitener
from .information import Information
from .routes import (
    DENSE,
    SECONDS_PER_PRODUCT,
    SECONDS_PER_STEP,
    ExperimentAtPoint,
    ExperimentLikelihood,
    Misfit,
    Observations,
)

_ROWS = 1500  # entries whose information is computed at once, which bounds the memory
_CACHED_FLOATS = 12_000  # a few arrays of this size fit in the processor's cache, where products are far quicker
_ILL_CONDITIONED = 1e6  # the plain score squares this variance inflation factor, and would keep only four digits
_FEW_PATTERNS = 3  # up to so many, the sum over patterns is always the cheaper way to the information
_MAX_KRONECKER_VARIABLES = 70  # W ⊗ W on the upper triangle has about p^4 / 4 entries, which is 50 MB here
_MAX_EXACT_NANOSECONDS = 5e6  # if the exact information takes longer, it would dominate an iteration of scoring
_SECONDS_PER_PATTERN = 3e-5  # measured: the overhead of one pattern of missing cells
# Measured: one operation in a nonlinear entry, which the start values and the constraints evaluate several times too.
_SECONDS_PER_OPERATION = 8e-5


class DenseLikelihood(ExperimentLikelihood):
    """The likelihood of one experiment on the dense route. Its data are sample moments.

    The free entries of A and Σ are those that depend on θ. For each of them, `sources` has its position in the vector
    of all entries, `u` and `v` have the numbers of its two rows of Z, and `weights` has its weight. `saturated` says
    whether every observed mean is a coordinate of θ.
    """

    route = DENSE

    def __init__(
        self, structure: Structure, observed: list[Coordinate], coordinates: Coordinates, intercepts: Collection[str]
    ) -> None:
        super().__init__(structure, observed, coordinates, intercepts)
        layout = self.layout
        size = layout.size
        advice = "observe fewer nodes; gs.fit on the rows themselves stays sparse and reports the observed information"
        require_dense(size, size, f"the covariance behind {len(self.columns):,} observed variables", advice)
        self.assembly = ImpliedCovariance(layout, self.positions)
        edges, noise = layout.edges, layout.innovations
        self.free_edges = self.depends_on_theta[edges.source]
        free = self.depends_on_theta[noise.source]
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
        """The weighted Jacobian of the free entries in θ, and its transpose."""
        if self._slopes is None or not self.entry_map.is_affine:
            rows = jacobian[self.sources] * self.weights[:, None]
            self._slopes = (rows, rows.T) if isinstance(rows, np.ndarray) else (rows.tocsr(), rows.T.tocsr())
        return self._slopes

    @cached_property
    def placement(self) -> tuple[np.ndarray, np.ndarray] | None:
        """For each coordinate of θ, the one free entry that it moves and the weighted slope of that entry.

        Most models have such a one-to-one map, and the chain rule is then mere indexing. For the others it is None.
        """
        if not self.entry_map.is_affine or not len(self.sources):
            return None
        size = self.coordinates.size
        entries, columns, values = nonzero_entries(self.entry_map(np.zeros(size))[1], self.sources)
        if np.bincount(entries, minlength=1).max() > 1 or np.bincount(columns, minlength=1).max() > 1:
            return None
        entry, slope = np.zeros(size, dtype=int), np.zeros(size)
        entry[columns] = entries
        slope[columns] = values * self.weights[entries]
        return entry, slope

    def pull_back(self, jacobian: FloatMatrix, by_entry: np.ndarray, squared: bool = False) -> np.ndarray:
        """Apply the chain rule to take a vector from the free entries to θ. A diagonal needs `squared` slopes."""
        if self.placement is not None:
            entry, slope = self.placement
            return by_entry[entry] * (slope**2 if squared else slope)
        transposed = self.slopes(jacobian)[1]
        return (transposed * transposed if squared else transposed) @ by_entry

    def evaluate(self, theta: np.ndarray, data: Observations) -> DenseAtPoint | None:
        assert isinstance(data, Moments)
        point = ImpliedMoments(self, theta)
        result = score(point.K, point.mean, data) if np.isfinite(point.K).all() else None
        return None if result is None else DenseAtPoint(point, data, result)

    def cost(self, data: Observations) -> float:
        assert isinstance(data, Moments)
        patterns, p = data._masks.shape
        products = self.layout.size**2 * p + patterns * p**3
        seconds = SECONDS_PER_STEP + products * SECONDS_PER_PRODUCT
        if patterns > 1:
            seconds += 2 * SECONDS_PER_STEP + patterns * _SECONDS_PER_PATTERN
        return seconds + _SECONDS_PER_OPERATION * len(list(postorder(self.entry_map.nonlinear)))

    def means(self, v: np.ndarray, centred: bool = True) -> np.ndarray:
        """The mean of every coordinate. With `centred`, v holds the centred nodes' means in place of their
        intercepts.
        """
        a = v[self.layout.edges.source] * ~(self.centred[self.layout.edges.rows] & centred)
        return substitution(self.layout, a)(v[self.offset_sources, None])[:, 0]

    def mean_slopes(self, v: np.ndarray, jacobian: FloatMatrix, weights: np.ndarray) -> np.ndarray:
        """The derivatives in θ of weights^T @ means."""
        edges = self.layout.edges
        uses_edge = ~self.centred[edges.rows]
        adjoint = substitution(self.layout, v[edges.source] * uses_edge)(weights, True)
        uses_edge = uses_edge & self.free_edges
        through_edges = adjoint[edges.rows[uses_edge]] * self.means(v)[edges.columns[uses_edge], None]
        return (jacobian[self.offset_sources].T @ adjoint + jacobian[edges.source[uses_edge]].T @ through_edges).T

    def to_intercepts(self, theta: np.ndarray, user_theta: np.ndarray, slope: np.ndarray) -> None:
        edges = self.layout.edges
        into = self.centred[edges.rows]
        if into.any():
            v, jacobian = self.entry_map(theta)
            rows, columns, source = (x[into] for x in edges)
            children, row = np.unique(rows, return_inverse=True)
            means = self.means(v)
            weights = np.zeros((self.layout.size, len(children)))
            weights[columns, row] = v[source]
            spread = np.zeros((len(source), len(children)))
            spread[np.arange(len(source)), row] = means[columns]
            user_theta[self.mean_of[children]] -= means @ weights
            slope[self.mean_of[children]] -= self.mean_slopes(v, jacobian, weights) + (jacobian[source].T @ spread).T

    def to_means(self, user_theta: np.ndarray, theta: np.ndarray) -> None:
        theta[self.mean_of[self.centred]] = self.means(self.entry_map(user_theta)[0], centred=False)[self.centred]


class ImpliedMoments:
    """The mean and the covariance that the model implies for the observed coordinates at one θ."""

    def __init__(self, experiment: DenseLikelihood, theta: np.ndarray) -> None:
        self.experiment = experiment
        self.theta = theta
        self.v, self.jacobian = experiment.entry_map(theta)
        weights, self.cross, self.K = experiment.assembly(self.v[experiment.layout.edges.source], self.v)
        self.Z = np.concatenate([weights, self.cross])[experiment.used]
        if experiment.saturated:
            self.mean = theta[experiment.mean_of[experiment.positions]]
        elif experiment.structure.has_offsets:
            self.mean = experiment.means(self.v)[experiment.positions]
        else:
            self.mean = np.zeros(len(self.K))

    @cached_property
    def mean_slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions in θ that move the observed means, and the derivatives in those."""
        experiment = self.experiment
        if experiment.saturated:
            return experiment.mean_of[experiment.positions], np.eye(len(self.K))
        if not experiment.structure.has_offsets:
            return np.zeros(0, dtype=int), np.zeros((len(self.K), 0))
        slopes = experiment.mean_slopes(self.v, self.jacobian, experiment.assembly.selection)
        moved = np.flatnonzero(slopes.any(axis=0))
        return moved, slopes[:, moved]

    def information(self, masks: np.ndarray, counts: np.ndarray, whole_root: np.ndarray | None = None) -> Information:
        """The Slepian-Bangs information of rows that have the patterns `masks`, with `counts` rows of each.

        `whole_root` is `whitener(K)`, if the caller has it. It raises LinAlgError if K is singular on a pattern.
        """
        q, p = len(self.theta), len(self.K)
        require_dense(q, q, "the Fisher matrix", "tie or fix parameters")
        matrix = np.zeros((q, q))
        total = np.zeros((p, p))
        by_patterns, by_kronecker = self.costs(len(masks))
        if by_kronecker < by_patterns:
            matrix, total = self._by_kronecker(masks, counts)
            entry_diagonal = self._entry_diagonal(total / counts.sum()) * counts.sum()
        else:
            entry_diagonal = np.zeros(len(self.experiment.u))
            if whole_root is None and masks.all(axis=1).any():
                whole_root = whitener(self.K)
            for mask, n in zip(masks, counts):
                whole = mask.all()
                root = whole_root if whole else whitener(self.K[np.ix_(mask, mask)])
                if root is None:
                    raise np.linalg.LinAlgError
                whitened = (self.Z if whole else self.Z[:, mask]) @ root.T
                entry_diagonal += self._add_pattern(n**0.5 * (whitened @ whitened.T), matrix)
                total[np.s_[:, :] if whole else np.ix_(mask, mask)] += n * (root.T @ root)
        diagonal = self.experiment.pull_back(self.jacobian, entry_diagonal, squared=True)
        moved, slopes = self.mean_slopes
        if len(moved):
            term = total if self.experiment.saturated else slopes.T @ total @ slopes
            matrix[moved[:, None], moved] += term
            diagonal[moved] += term.diagonal()
        return Information(matrix, diagonal)

    def costs(self, patterns: int) -> tuple[float, float]:
        """Roughly the nanoseconds that the information takes, pattern by pattern and through Kronecker products.

        The coefficients are empirical. They only choose between ways to compute the matrix.
        """
        p, q = len(self.K), len(self.theta)
        by_kronecker = (
            p**4 * (patterns / 100 + 5 + q / 20)
            if patterns > _FEW_PATTERNS and p <= _MAX_KRONECKER_VARIABLES
            else np.inf
        )
        return patterns * (15 * len(self.experiment.u) ** 2 + p**3 / 5 + 1e5), by_kronecker

    def _add_pattern(self, gram: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """Add one pattern's information to `matrix`, and return its diagonal over the free entries.

        For the entries a and b it is (u_a' W u_b)(v_a' W v_b) + (u_a' W v_b)(v_a' W u_b).
        """
        u, v = self.experiment.u, self.experiment.v
        entry_diagonal = gram[u, u] * gram[v, v] + gram[u, v] ** 2
        if self.experiment.placement is not None:
            entry, slope = self.experiment.placement
            size = int(np.flatnonzero(slope).max(initial=0)) + 1  # the means come last, and move no such entry
            u, v, slope = u[entry[:size]], v[entry[:size]], slope[:size]
            by_u, by_v = gram.take(u, axis=1) * slope, gram.take(v, axis=1)
            step = 1 + _CACHED_FLOATS // size
            for start in range(0, size, step):
                some = slice(start, min(start + step, size))
                block = by_u[u[some]] * by_v[v[some]]
                block += by_v[u[some]] * by_u[v[some]]
                block *= slope[some, None]
                matrix[some, :size] += block
            return entry_diagonal
        transposed = self.experiment.slopes(self.jacobian)[1]
        by_u, by_v = gram.take(u, axis=1), gram.take(v, axis=1)
        for start in range(0, len(u), _ROWS):
            some = slice(start, start + _ROWS)
            block = by_u[u[some]] * by_v[v[some]]
            block += by_v[u[some]] * by_u[v[some]]
            matrix += transposed @ ((transposed if len(u) <= _ROWS else transposed[:, some]) @ block).T
        return entry_diagonal

    def _entry_diagonal(self, W: np.ndarray) -> np.ndarray:
        """The diagonal of one row's information over the free entries."""
        gram = self.Z @ W @ self.Z.T
        u = self.experiment.u
        v = self.experiment.v
        return gram[u, u] * gram[v, v] + gram[u, v] ** 2

    def _by_kronecker(self, masks: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The information through K, and the sum of W over the rows, when there are many patterns.

        It adds up W ⊗ W over the patterns in one matrix product, and applies the chain rule only once.
        """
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
        U, V = self.Z[self.experiment.u], self.Z[self.experiment.v]
        change = dense(self.experiment.slopes(self.jacobian)[1] @ (U[:, i] * V[:, j] + V[:, i] * U[:, j]))
        change *= np.where(i == j, 0.5, 1)
        return change @ kernel @ change.T, total


class DenseAtPoint(ExperimentAtPoint):
    """The log-likelihood at one θ on the dense route."""

    def __init__(self, point: ImpliedMoments, data: Moments, result: Score) -> None:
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
        experiment = self.point.experiment
        if self.condition < _ILL_CONDITIONED:
            by_entry = 2 * np.einsum("ep,ep->e", (point.Z @ self.score.covariance)[experiment.u], point.Z[experiment.v])
        else:
            by_entry = self._whitened_score()
        gradient = experiment.pull_back(point.jacobian, by_entry)
        if experiment.saturated:
            gradient[experiment.mean_of[experiment.positions]] += self.score.mean
        else:
            moved, slopes = point.mean_slopes
            gradient[moved] += self.score.mean @ slopes
        return gradient

    def _whitened_score(self) -> np.ndarray:
        """The score in the free entries, from whitened rows. The derivative in K would square the condition number."""
        point = self.point
        experiment = self.point.experiment
        data = self.data
        by_entry = np.zeros(len(experiment.u))
        for g, (mask, n) in enumerate(zip(data._masks, data._counts)):
            root = np.linalg.inv(np.linalg.cholesky(point.K[np.ix_(mask, mask)]))
            gap = root @ (data._means[g] - point.mean)[mask]
            whitened = point.Z[:, mask] @ root.T
            excess = n * (np.outer(gap, gap) - np.eye(len(root)))
            if g in data._scatters:
                excess += root @ data._scatters[g][np.ix_(mask, mask)] @ root.T
            by_entry += np.einsum("ep,ep->e", (whitened @ excess)[experiment.u], whitened[experiment.v])
        return by_entry

    def misfit(self) -> Misfit:
        """The score test against the saturated model. Missing cells enter only through the share that is present."""
        try:
            score = self.score
        except SingularError:  # the inputs explain nearly everything
            return Misfit()
        data, K, structure = self.data, self.point.K, self.point.experiment.structure
        present = data._seen.mean() / data.n
        residual = K @ score.covariance
        statistic = 2 * np.vdot(residual, residual.T) / (data.n * present**2)
        statistic += score.mean @ K @ score.mean / (data.n * present)
        moments, of_inputs = (p * ((p + 1) / 2 + structure.has_offsets) for p in (len(K), len(structure.inputs)))
        return Misfit(statistic, moments - of_inputs, data.n * len(K), counts_moments=True)

    @property
    def has_better_information(self) -> bool:
        return len(self.data._counts) > 1

    def expected(self) -> Information:
        return self.point.information(self.data._masks, self.data._counts, self._score.root)

    def scoring_information(self) -> Information:
        patterns = len(self.data._counts)
        K = self.point.K
        if patterns > 1 and min(self.point.costs(patterns)) > _MAX_EXACT_NANOSECONDS and whitener(K) is not None:
            # The information of complete rows is close, and far cheaper than a term for each pattern.
            return self.point.information(np.ones((1, len(K)), dtype=bool), np.array([self.data._seen.mean()]))
        return self.expected()
