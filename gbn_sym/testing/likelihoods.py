"""A check of the fast likelihood against the plain recursion, differentiated by autograd.

A route is a way to compute the likelihood: with dense matrices, a Kalman filter, or a sparse factorisation. The literal
route, which runs the recursion as the paper states it, is the reference for all three.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.data.moments import from_rows
from gbn_sym._core.errors import LimitError, ModelError
from gbn_sym._core.expressions.expr import Constant, substitute
from gbn_sym._core.expressions.param import ParamValues
from gbn_sym._core.model.structure import Coordinate, Structure, is_input
from gbn_sym._core.utilities.parallel import one_blas_thread
from gbn_sym._front.api.network import Network
from gbn_sym._numeric.kalman.network_stages import network_stages
from gbn_sym._numeric.likelihood.likelihood import CompiledModel, Likelihood, RouteData
from gbn_sym._numeric.likelihood.literal_moments import LiteralMoments
from gbn_sym._numeric.likelihood.routes import LikelihoodAtPoint
from gbn_sym._numeric.parametrisation.layout import layout_of
from gbn_sym._numeric.parametrisation.values import entries, read_values, require_admissible

Matrices = Mapping[str, np.ndarray]

# The literal route takes a pass over all pairs of nodes for each coordinate, so these bound its time.
_MAX_NODES = 24
_MAX_VARIABLES = 200
_MAX_COORDINATES = 2000
_MAX_WORK = 15_000  # coordinates times pairs of nodes
_MAX_PASSES = 200

_CONDITION = 1e5  # beyond this condition number, rounding alone could make the routes disagree
_CANCELLATION = 1e7  # the same holds beyond this ratio of a variance's terms to their sum
_ROWS = 12  # six rows for the patterns of missing cells, and six complete ones


class _Magnitudes(Numeric):
    """A backend that multiplies absolute values. Nothing cancels, so it shows how large a variance's terms are."""

    def matmul(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return abs(a) @ abs(b)


def check_likelihood(net: Network, params: ParamValues | None = None) -> list[str]:
    """Compare the log-likelihood, score and information that fits use with `backend=gs.backends.Numeric()`.

    The data are drawn from the model, once complete and once with missing cells. Each route is forced whatever
    the size. A large model is cut down to its first observed nodes and their ancestors, and its information to the
    first parameters. Nothing is compared where the model has no density or no derivative, or is ill-conditioned.

    Args:
        net: the model.
        params: values by name. Other parameters take the values that they carry.

    Returns:
        What was compared: some of "dense", "filter" and "sparse", each also with " information"; "saddle" takes the
        place of "sparse" if an innovation covariance is singular. A disagreement is an AssertionError.

    >>> import gbn_sym as gs
    >>> gs.testing.check_likelihood(gs.models.chain(3))
    ['dense', 'dense information', 'filter', 'filter information', 'sparse', 'sparse information']
    """
    structure, given = net._structure.bind(params)
    values = read_values(structure, given)
    require_admissible(structure, entries(structure, values))
    structure, observed = _small_submodel(structure)
    if not observed or not _is_clearly_definite(structure, observed, values):
        return []
    with one_blas_thread():
        return _compare_on_samples(structure, observed, values)


def _compare_on_samples(structure: Structure, observed: list[Coordinate], values: dict[str, np.ndarray]) -> list[str]:
    """Draw rows from the model, and compare the routes on them with and without missing cells."""
    moments = LiteralMoments(structure, Numeric(), values).observed(observed)
    rng = np.random.default_rng(0)
    rows = moments[:, -1] + rng.standard_normal((_ROWS, len(moments))) @ np.linalg.cholesky(moments[:, :-1]).T
    compared = _compare(structure, observed, values, rows)
    if not structure.has_offsets:  # a fit then gives each observed node an intercept
        structure = structure.with_intercepts(dict.fromkeys(name for name, _ in observed), kept=structure.constants)
        values = {name: np.zeros(param.size) for name, param in structure.params.items()} | values
    return sorted(
        compared | _compare(structure, observed, values, _with_missing_cells(rows, is_input(structure, observed), rng))
    )


def _compare(structure: Structure, observed: list[Coordinate], values: Matrices, rows: np.ndarray) -> set[str]:
    """Compare the score in all the coordinates, and the information in as many as the limits on time allow."""
    fewer = _with_fewer_params(structure, values)
    compared = _compare_routes(fewer, observed, values, rows, with_information=True)
    if fewer is not structure:
        compared |= _compare_routes(structure, observed, values, rows, with_information=False)
    return compared


def _compare_routes(
    structure: Structure, observed: list[Coordinate], values: Matrices, rows: np.ndarray, with_information: bool
) -> set[str]:
    """Compare every route that applies, and return the names of what was compared."""
    with_information = with_information and bool(structure.params)
    try:
        with np.errstate(all="ignore"):
            dense = _compare_dense(structure, observed, values, rows, with_information)
            return dense | _compare_on_rows(structure, observed, values, rows, with_information)
    except ModelError:  # a function that autograd cannot follow this far
        return set()


def _compare_dense(
    structure: Structure, observed: list[Coordinate], values: Matrices, rows: np.ndarray, with_information: bool
) -> set[str]:
    """Compare the dense route, which works on the moments of the rows."""
    data = [from_rows(structure.real_coordinates(observed), rows)]
    fast, literal = (CompiledModel([structure], [observed], backend=backend) for backend in (None, Numeric()))
    user = fast.coordinates.pack(values)
    theta = literal.from_user(user)
    wanted = Likelihood(literal, data).at(theta)
    if wanted is None or not np.isfinite(wanted.gradient).all():
        return set()
    found = Likelihood(fast, data).at(theta)
    if found is None:
        raise AssertionError("the dense route finds no density where the recursion has one")
    _agree(fast.from_user(user), theta, abs(theta).max(initial=0), "the dense route's mean", 1e-8)
    scale = _score_scale(wanted if with_information else found)
    _agree_in_value_and_score(found, wanted, scale, "dense", 1e-7)
    if not with_information:
        return {"dense"}
    _agree(found.expected.matrix, wanted.expected.matrix, np.outer(scale, scale), "the dense Fisher matrix", 1e-7)
    slope = fast.to_user(theta)[1]
    wanted_slope = literal.to_user(theta)[1]
    if slope is not None and wanted_slope is not None:
        _agree(slope, wanted_slope, abs(wanted_slope).max(), "the derivative of the dense route's intercepts", 1e-8)
    return {"dense", "dense information"}


def _compare_on_rows(
    structure: Structure, observed: list[Coordinate], values: Matrices, rows: np.ndarray, with_information: bool
) -> set[str]:
    """Compare the filter and the sparse route, which work on the rows themselves."""
    theta = structure.coordinates.pack(values)
    nullity = _noise_nullity(structure, theta)
    columns = structure.real_coordinates(observed)
    literal = Likelihood(
        CompiledModel([structure], [observed], centre=False, backend=Numeric()), [from_rows(columns, rows)]
    )
    wanted = literal.at(theta)
    if nullity is None or wanted is None or not np.isfinite(wanted.gradient).all():
        return set()
    # These routes get their information from finite differences. That needs admissible points nearby, at which the
    # noise covariance has the same rank.
    nearby = theta + 1e-3 * _parameter_scale(theta) * np.random.default_rng(0).uniform(0.5, 1, len(theta))
    cone = literal.model.admissible_set
    has_room = cone.contains(theta) and cone.contains(nearby) and _noise_nullity(structure, nearby) == nullity
    layout = layout_of(structure.real, columns)
    stages = network_stages(layout, layout.positions(columns), rows, fewest=1)
    routes: dict[str, RouteData] = {"saddle" if nullity else "sparse": rows}
    if stages:
        routes["filter"] = stages
    compared = set()
    for route, route_data in routes.items():
        try:
            fast = Likelihood(CompiledModel([structure], [observed], [route_data], centre=False), [rows])
            found = fast.at(theta)
        except LimitError:
            continue
        if found is None:
            if route == "saddle":  # it does not pivot, so it may decline
                continue
            raise AssertionError(f"the {route} route finds no density where the recursion has one")
        scale = _score_scale(found)
        _agree_in_value_and_score(found, wanted, scale, route, 1e-6)
        compared.add(route)
        if not with_information or not has_room:
            continue
        # The step of a finite difference comes from the information, so coordinates with almost none are left out.
        informative = np.flatnonzero(found.scoring_information.reference_diagonal * _parameter_scale(theta) ** 2 > 1e-3)
        block = np.ix_(informative, informative)
        hessian = literal.observed(wanted)[block]
        if hessian.size and np.isfinite(hessian).all():
            size = np.outer(scale, scale)[block] + abs(hessian)
            _agree(fast.observed(found)[block], hessian, size, f"the {route} observed information", 1e-4)
            compared.add(f"{route} information")
    return compared


def _agree_in_value_and_score(
    found: LikelihoodAtPoint, wanted: LikelihoodAtPoint, scale: np.ndarray, route: str, tolerance: float
) -> None:
    _agree(found.loglik, wanted.loglik, _ROWS + abs(wanted.loglik), f"the {route} log-likelihood", tolerance)
    _agree(found.gradient, wanted.gradient, scale, f"the {route} score", tolerance)


def _agree(
    found: np.ndarray | float, wanted: np.ndarray | float, scale: np.ndarray | float, what: str, tolerance: float
) -> None:
    error = np.abs(found - wanted)
    if not np.all(error <= tolerance * scale):
        raise AssertionError(f"{what} is off by {error.max():.3g}")


def _parameter_scale(theta: np.ndarray) -> np.ndarray:
    return np.maximum(abs(theta), 1)


def _score_scale(state: LikelihoodAtPoint) -> np.ndarray:
    """Return the typical size of each coordinate's score, with a floor for those whose effects cancel."""
    return np.maximum(np.sqrt(state.scoring_information.reference_diagonal), 1e-3 / _parameter_scale(state.theta))


def _correlation_spectrum(covariance: np.ndarray) -> np.ndarray:
    deviation = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    return np.linalg.eigvalsh(covariance / np.outer(deviation, deviation))


def _is_clearly_definite(structure: Structure, observed: list[Coordinate], values: Matrices) -> bool:
    """Return whether K is well conditioned, and none of its variances is mere rounding error from cancelling paths."""
    with np.errstate(all="ignore"):
        K = LiteralMoments(structure, Numeric(), values).observed(observed)[:, :-1]
        terms = LiteralMoments(structure, _Magnitudes(), values).observed(observed).diagonal()
    if not np.isfinite(K).all() or not np.isfinite(terms).all() or not terms.all():
        return False
    if (K.diagonal() < terms / _CANCELLATION).any():
        return False
    return bool(_correlation_spectrum(K)[0] > 1 / _CONDITION)


def _noise_nullity(structure: Structure, theta: np.ndarray) -> int | None:
    """The number of directions without noise, or None if the noise in one is tiny but not zero."""
    every = structure.select(structure.nodes)
    values = structure.coordinates.matrices(theta)
    apart = replace(structure, nodes={name: node._replace(parents={}) for name, node in structure.nodes.items()})
    K, noise = (LiteralMoments(each, Numeric(), values).observed(every)[:, :-1] for each in (structure, apart))
    if not np.isfinite(K).all():
        return None
    own = noise.diagonal()
    spectrum = _correlation_spectrum(noise)
    is_faint = (own > 0) & (own < K.diagonal() / _CONDITION)
    if is_faint.any() or ((spectrum > 1e-14) & (spectrum < 1 / _CONDITION)).any():
        return None
    return int((spectrum <= 1e-14).sum())


def _with_missing_cells(rows: np.ndarray, inputs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Blank some cells of the first six rows, in patterns of one or two rows with few or many cells missing.

    Inputs are blanked only in a row that has no other value left.
    """
    variables = len(inputs)
    gaps = np.zeros((len(rows), variables), dtype=bool)
    for members, share in ((slice(0, 2), 0.2), (slice(2, 4), 0.6), (slice(4, 5), 0.2), (slice(5, 6), 0.6)):
        gaps[members, rng.permutation(variables)[: max(1, round(share * variables))]] = True
    gaps &= ~inputs
    gaps[(gaps | inputs).all(axis=1)] = True  # a row with no outcome is empty
    return np.where(np.tile(gaps, rows.shape[1] // variables), np.nan, rows)  # a complex cell lacks both its parts


def _small_submodel(structure: Structure) -> tuple[Structure, list[Coordinate]]:
    """Cut the model down to its first observed nodes and their ancestors, and return it with those nodes.

    If every observed node has too many ancestors, the first nodes of the model are treated as observed instead.
    """
    constants = structure.constants
    random = [n for n in structure.order if not n.known and any((n.name, k) not in constants for k in range(n.dim))]
    visible = [node.name for node in random if not node.hidden]
    if not visible:
        return structure, []
    chosen = _nodes_within_limits(structure, visible) or _nodes_within_limits(structure, [node.name for node in random])
    part = _restricted(structure, structure.ancestors(chosen))
    return part, part.observed(chosen)


def _nodes_within_limits(structure: Structure, candidates: list[str]) -> list[str]:
    """Choose candidates in order, as long as they and their ancestors stay within the limits of size."""
    chosen: list[str] = []
    for name in candidates[: 2 * _MAX_NODES]:
        names = structure.ancestors([*chosen, name])
        if len(names) <= _MAX_NODES:
            part = _restricted(structure, names)
            variables = len(part.real_coordinates(part.select(part.nodes)))
            if variables <= _MAX_VARIABLES and part.coordinates.size <= _MAX_COORDINATES:
                chosen.append(name)
    return chosen


def _restricted(structure: Structure, names: Iterable[str]) -> Structure:
    nodes = {name: structure.nodes[name] for name in sorted(names, key=structure.index.__getitem__)}
    correlations = {(a, b): expr for (a, b), expr in structure.correlations.items() if a in nodes and b in nodes}
    return Structure(nodes, correlations, structure.complex)


def _with_fewer_params(structure: Structure, values: Matrices) -> Structure:
    """Replace parameters by their values, until the literal route can compute the information quickly."""
    room = min(_MAX_PASSES, _MAX_WORK // len(structure.nodes) ** 2)
    fixed = {}
    for name, param in structure.params.items():
        if len(param.labels) <= room:
            room -= len(param.labels)
        else:
            fixed[param.key] = Constant(param.shaped(values[name]))
    return structure.with_expressions(substitute(structure.expressions.values(), dict(fixed))) if fixed else structure
