"""Local identifiability: the rank of the Jacobian J of the observed moments, bounded from both sides.

The fields of the evidence are:

- `point`, `modulus` and `noise_kernel`: an interior point and a prime (see `point.py`).
- `minor`: a square part of J that is not zero at the point. Its size is a lower bound on the generic rank.
- `gauges`: polynomial vector fields along which no observed moment changes. Each is a null vector of J, so independent
  ones give an upper bound.
- `cover`: None, or a set of coordinates such that few moments hold any other. That gives an upper bound by counting.

A function of the parameters is not identifiable if a gauge moves it. It is locally identifiable if the gauges span the
null space of J and none moves it. The claim's `repair` lists coordinates whose fixing would identify the rest.
"""

from __future__ import annotations

from .claim import Context
from .echelon import independent
from .evaluation import exact_value
from .model import Model, without_solutions
from .moments import Derivatives, ObservedMoments, labels_of
from .point import Point
from .poly import ZERO, Poly, along
from .stationary import product, read_matrix, transposed
from .strict import Json, Number, fields, rational, require, typed, whole
from .system import System, Vector, plus, require_zero, times, transposed_times

YES, NO, UNKNOWN = "locally identifiable", "not identifiable", "unknown"


def conclude(models: list[Model], question: dict[str, Json], evidence: Json) -> dict[str, Json]:
    """The rank's bounds, a verdict for each coordinate and for the target, and a repair where the bounds meet."""
    evidence = without_solutions(models, evidence)
    observations, labels = _observations_and_labels(models, question)
    names = "point", "modulus", "noise_kernel", "minor", "gauges", "cover"
    values, modulus, kernels, minor, gauges, cover = fields(evidence, "the evidence", *names)
    point = Point(models, values, modulus)
    for model, kernel in zip(models, typed(kernels, list, "the noise kernels"), strict=True):
        point.require_interior(model, kernel)

    # The minor bounds the rank from below. The gauges, the number of moments and the cover bound it from above.
    pivots = require_minor(observations, labels, point, minor)
    vectors = [_read_gauge(observations, labels, point, gauge) for gauge in typed(gauges, list, "the gauges")]
    point.require_independent(vectors, "gauges")
    low, high = len(pivots), min(len(labels) - len(vectors), sum(o.count() for o in observations))
    high = high if cover is None else min(high, _cover_bound(observations, labels, cover))
    if low < high and question.get("rank") != [low, high]:  # a released claim may rest on the plain count
        high = min(high, sum(o.distinct() for o in observations))

    unmoved = YES if low + len(vectors) == len(labels) else UNKNOWN  # the verdict on what no gauge moves
    squares = {name: square for model in models for name, square in model.squares.items()}

    def verdict(top: Poly, bottom: Poly) -> str:
        """A ratio of polynomials is locally identifiable exactly when every gauge annihilates it."""
        top, bottom = _with_roots(top, point), _with_roots(bottom, point)
        require(bottom.reduced(squares), "a denominator is zero")
        if not (top.variables | bottom.variables) <= rational_variables:
            return YES if low == len(labels) else UNKNOWN
        flows = (_flow(models[0], v, point, top.variables | bottom.variables) for v in vectors)
        changes = (along(top, v, point.angles) * bottom - along(bottom, v, point.angles) * top for v in flows)
        return NO if any(point.is_nonzero(change.reduced(squares), models[0]) for change in changes) else unmoved

    # A target may hold `variables`. Its derivative along a gauge is known if it holds only `rational_variables`.
    variables = {*labels, *(f"{f}({a})" for a in point.angles for f in ("cos", "sin")), *point.roots} - point.angles
    variables.update(point.changes[label] for label in labels if label in point.changes)
    rational_variables = variables | point.constants
    for name, denominator in models[0].denominators.items():
        if denominator.variables <= rational_variables:
            rational_variables.add(name)
    moved = {
        label for vector in vectors for label, x in vector.items() if point.is_nonzero(x.reduced(squares), models[0])
    }
    for combination in typed(question["combinations"], list, "the combinations"):
        require(verdict(*_ratio(combination, variables)) == YES, "a listed combination is not proved identifiable")
    if question["target"] is None:
        verdicts = {NO if high < len(labels) else unmoved}
    else:
        verdicts = {verdict(*ratio) for ratio in targets(models[0], question["target"], variables)}
    overall = next((weakest for weakest in (NO, UNKNOWN) if weakest in verdicts), YES)
    return {key: question[key] for key in ("kind", "observed", "means", "target", "combinations")} | {
        "verdict": overall,
        "rank": [low, high],
        "parameters": {label: NO if label in moved else unmoved for label in labels},
        "repair": [label for label in labels if label not in pivots] if low == high else None,
    }


def conclude_at_point(models: list[Model], question: dict[str, Json], evidence: Json) -> dict[str, Json]:
    """The exact rank of the Jacobian at the claim's own point."""
    observations, labels = _observations_and_labels(models, question)
    modulus, minor, kernel = fields(evidence, "the evidence", "modulus", "minor", "kernel")
    values = typed(question["at"], dict, "the point")
    changes = {label: model.functions[label] for model in models for label in model.changes}
    point = Point(models, values | {a: str(exact_value(f, rational(values[a]))) for a, f in changes.items()}, modulus)
    require(not point.angles, "a phase has no exact value at a point")
    for observation in observations:
        point.require_admissible(observation.model, observation.system)
    rank = len(require_minor(observations, labels, point, minor))
    vectors = [{a: rational(x) for a, x in vector.items()} for vector in typed(kernel, list, "the kernel")]
    require(set().union(*vectors) <= set(labels), "a kernel vector moves an unknown coordinate")
    require(rank + len(vectors) == len(labels) and independent(vectors, 0), "the kernel does not complete the minor")
    if vectors:
        for observation in observations:
            _require_null_vectors(observation, point, vectors)
    claim = {key: question[key] for key in ("kind", "observed", "means", "at")}
    return claim | {"verdict": UNKNOWN if vectors else YES, "rank": [rank, rank], "coordinates": len(labels)}


def _require_null_vectors(observation: ObservedMoments, point: Point, vectors: list[dict[str, Number]]) -> None:
    """Require that the exact Jacobian at the point maps each vector to zero."""
    jacobian = Derivatives(observation.system, point, exact=True)
    for step in map(jacobian.step, vectors):
        for j, rows in observation.columns():
            change = jacobian.at.change(step, j)
            require(not any(change.get(i) for i in rows), "a kernel vector changes an observed moment")


def context(models: list[Model], question: dict[str, Json]) -> Context:
    """What the wording of an identifiability claim needs to know from its models."""
    labels = labels_of(models, question["means"])
    asked, left_out, revealed = set(labels), dict[str, None](), dict[str, None]()
    for model, patterns in zip(models, question["observed"]):
        left_out |= {name: None for name, parameter in model.parameters.items() if asked.isdisjoint(parameter.slots)}
        revealed |= {name: None for nodes in patterns for name, _ in model.select(nodes) if model.nodes[name].hidden}
    declared = [{name for name, node in model.nodes.items() if not node.hidden} for model in models]
    inputs = list(dict.fromkeys(name for model in models for name in model.inputs))
    return Context(labels, list(left_out), declared, list(revealed), inputs)


def _observations_and_labels(models: list[Model], question: dict[str, Json]) -> tuple[list[ObservedMoments], list[str]]:
    means, observed = typed(question["means"], bool, "means"), typed(question["observed"], list, "observed")
    return [ObservedMoments(*pair, means) for pair in zip(models, observed, strict=True)], labels_of(models, means)


def require_minor(observations: list[ObservedMoments], labels: list[str], point: Point, minor: Json) -> set[str]:
    """Require that the minor of J is not zero at the point, and so is a nonzero polynomial. Returns its columns."""
    rows, columns = (typed(side, list, "a side of the minor") for side in fields(minor, "the minor", "rows", "columns"))
    pivots = set(columns)
    require(len(rows) == len(columns) == len(pivots) and pivots <= set(labels), "the minor is not a square of J")
    require(not rows or not any(o.opaque for o in observations), "the minor needs a function that is not polynomial")
    jacobians, matrix = [Derivatives(observation.system, point) for observation in observations] if rows else [], []
    for k, *coordinates in rows:
        row = jacobians[whole(k, 0, len(observations) - 1, "an experiment")].row(observations[k].read(coordinates))
        matrix.append({label: x for label, x in row.items() if label in pivots})
    require(independent(matrix, point.modulus), "the minor is zero")
    return pivots


def _cover_bound(observations: list[ObservedMoments], labels: list[str], cover: Json) -> int:
    """Bound the rank of J by the size of the cover plus the number of moments that hold another coordinate."""
    others = set(labels) - set(typed(cover, list, "the cover"))
    rank = len(labels) - len(others)
    for observation in observations:
        require(others.isdisjoint(observation.opaque), "the cover must hold what enters a function")
        variables = others | {f"{f}({a})" for a in others & observation.model.angles for f in ("cos", "sin")}
        variables.update(name for label, name in observation.model.changes.items() if label in others)
        for names, relations in observation.model.definitions:
            if any(not variables.isdisjoint(relation.variables) for relation in relations):
                variables.update(names)
        for j, rows in observation.columns():
            column = observation.polynomials(j)
            rank += sum(not variables.isdisjoint(column.get(i, ZERO).variables) for i in rows)
    return rank


def _read_gauge(observations: list[ObservedMoments], labels: list[str], point: Point, gauge: Json) -> dict[str, Poly]:
    """Read a gauge's `vector`, and require that no observed moment changes along it.

    If it has `local` evidence, that is checked. Otherwise the derivative of every moment is expanded.
    """
    has_starts = any(observation.model.stationary for observation in observations)
    entries, local, *more = fields(gauge, "a gauge", "vector", "local", *(["starts"] if has_starts else []))
    vector = {label: Poly.read(x, point.plain) for label, x in typed(entries, dict, "a gauge vector").items()}
    require(vector.keys() <= set(labels), "a gauge moves an unknown coordinate")
    nothing = [None] * len(observations)
    reasons = (nothing if each is None else each for each in (local, more[0] if more else None))
    for observation, reason, starts in zip(observations, *reasons, strict=True):
        require(vector.keys().isdisjoint(observation.opaque), "a gauge moves what enters a function")
        field = _with_starts(observation, point, vector, starts)
        if reason is not None:
            _require_local(observation, point, field, reason)
            continue
        for j, rows in observation.columns():
            column = observation.polynomials(j)
            require_zero(
                (along(column[i], field, point.angles) for i in rows if i in column), observation.model, "a gauge"
            )
    return vector


def _with_derived_rates(model: Model, field: dict[str, Poly], angles: set[str]) -> dict[str, Poly]:
    """Add to a vector field the rates of the variables such as exp(t), and the rate -r² dg of each r = 1 / g."""
    field = field | {name: field[label] for label, name in model.changes.items() if label in field}
    for name, denominator in model.denominators.items():
        field[name] = along(denominator, field, angles) * name * name * -1
    return field


def _with_roots(x: Poly, point: Point) -> Poly:
    """Write sqrt(t)² for t. That is not needed for exp(t) or log(t), which are algebraically independent of t."""
    roots = {label: [name] * 2 for label, name in point.changes.items() if name.startswith("sqrt")}
    if roots.keys().isdisjoint(x.variables):
        return x
    terms = ({tuple(sorted(u for t in m for u in roots.get(t, [t]))): c} for m, c in x.terms.items())
    return sum(map(Poly, terms), ZERO)


def _flow(model: Model, vector: dict[str, Poly], point: Point, variables: set[str]) -> dict[str, Poly]:
    """A multiple of a gauge, for a function that may hold t too: dt is du / u for u = exp(t), and t du for log(t)."""
    flow = _with_derived_rates(model, vector, point.angles) | {
        point.changes[a]: vector[a] for a in vector if a in point.changes
    }
    for label in sorted(variables & vector.keys() & point.changes.keys()):
        if (name := point.changes[label]).startswith("log"):
            flow[label] *= label
        else:
            flow = {key: x if key == label else x * name for key, x in flow.items()}
    return flow


def _with_starts(observation: ObservedMoments, point: Point, vector: dict[str, Poly], starts: Json) -> dict[str, Poly]:
    """The gauge with the rate of every defined variable. The evidence gives those of a start U, with a matrix X.

    The gap R in U's equation must move as dR = X R + R X' (for a mean, X R). It then stays zero, and as the equation
    has one solution, those rates are U's derivatives.
    """
    model, names = observation.model, point.modular.variables
    rates, multipliers = ({}, None) if starts is None else fields(starts, "a gauge's starts", "rates", "X")
    own = {name for definition in model.definitions for name in definition.names} - model.denominators.keys()
    require(typed(rates, dict, "the rates").keys() <= own, "a rate is not that of a start")
    field = _with_derived_rates(model, vector | {name: Poly.read(x, names) for name, x in rates.items()}, point.angles)
    multipliers = [[]] * len(model.stationary) if starts is None else multipliers
    for k, entries in zip(model.stationary, multipliers, strict=True):
        start = model.starts[k]
        X = read_matrix(entries, len(start.transition), len(start.transition), names)
        if k in observation.starts and k not in model.solutions:
            residual = start.residual(start.unknown)
            change = product(X, residual)
            if start.noise is not None:
                change = [[x + y for x, y in zip(*rows)] for rows in zip(change, transposed(change))]
            rest = (along(x, field, point.angles) - y for rows in zip(residual, change) for x, y in zip(*rows))
            require_zero(rest, model, "the rates of a start")
    return field


def _require_local(observation: ObservedMoments, point: Point, field: dict[str, Poly], reason: Json) -> None:
    """Check a gauge entry by entry, at a cost that is linear in the graph.

    The evidence gives X, Y^T and z, which are zero in the observed rows. It must hold that dA = XA - AX, that dΣ = M +
    M^T with M = XΣ + (I - A)Y^T, and that dc = Xc + (I - A)z. With T = (I - A)^-1, it follows that dK = XK + KX^T + TY
    + (TY)^T and dm = Xm + z, and these vanish on what is observed.
    """
    system, seen = observation.system, set(observation.observed)
    *matrices, shift = fields(reason, "a local gauge", "X", "Yt", "z")
    X: list[Vector[Poly]] = [{} for _ in system.A]
    Yt: list[Vector[Poly]] = [{} for _ in system.A]
    for matrix, rows in zip((X, Yt), matrices):
        for row, entries in typed(rows, list, "a matrix"):
            require(system.read(row) not in seen, "X and Y^T must be zero in the observed rows")
            matrix[system.read(row)] = point.read_vector(entries, system)
    z = point.read_vector(shift, system)
    require(seen.isdisjoint(z), "z must be zero in the observed rows")
    step = system.map(lambda x: along(x, field, point.angles))
    M = [
        plus(transposed_times(system.noise, X[j]), Yt[j], _negated(transposed_times(Yt, row)))
        for j, row in enumerate(system.A)
    ]
    residuals = [plus(_negated(row), own) for row, own in zip(step.noise, M)]
    for j, row in enumerate(M):
        for k, x in row.items():
            residuals[k][j] = residuals[k].get(j, ZERO) + x
    for j, row in enumerate(system.A):
        residuals.append(plus(step.A[j], transposed_times(X, row), _negated(transposed_times(system.A, X[j]))))
    residuals.append(plus(step.offset, times(system.A, z), _negated(plus(times(X, system.offset), z))))
    require_zero((x for residual in residuals for x in residual.values()), system.model, "a local gauge")


def _negated(vector: Vector[Poly]) -> Vector[Poly]:
    return {i: x * -1 for i, x in vector.items()}


def _ratio(function: Json, variables: set[str]) -> list[Poly]:
    return [Poly.read(x, variables) for x in fields(function, "a function", "numerator", "denominator")]


def targets(model: Model, target: Json, variables: set[str]) -> list[list[Poly]]:
    """The numerator and denominator of the target function, or of each entry of an effect in the first model."""
    if "cause" not in typed(target, dict, "the target"):
        return [_ratio(target, variables)]
    cause, outcome, direct = fields(target, "an effect", "cause", "outcome", "direct")
    causes, outcomes = model.select(cause), model.select(outcome)
    require(causes and outcomes, "an effect needs a cause and an outcome")
    system = System(model, (name for name, _ in causes + outcomes), ["edge"])
    cut = system.places(causes)
    if typed(direct, bool, "direct"):
        return [[system.A[j].get(i, ZERO), system.one] for i in cut for j in system.places(outcomes) if j not in cut]
    effects = [system.forward({i: system.one}, cut) for i in cut]
    return [[effect.get(j, ZERO), system.one] for effect in effects for j in system.places(outcomes)]
