"""An admissible point, as the Coq library takes it."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import product

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from gbn_sym._checker import Exhausted, InvalidCertificate
from gbn_sym._checker.echelon import semidefinite_rank
from gbn_sym._checker.evaluation import Evaluator
from gbn_sym._checker.model import Model
from gbn_sym._checker.poly import ZERO, Poly
from gbn_sym._checker.stationary import Matrix, is_stable
from gbn_sym._checker.strict import Number
from gbn_sym._core.errors import ModelError

from .network_text import NetworkText
from .syntax import assignment, boolean, listed, number

Values = Mapping[str, Number | str]  # as in a certificate: tan(t/2) for an angle t, and u for a t that u replaces
# The number of random points that are tried when the evidence has no point of its own.
_TRIALS = 200


def point_text(nets: Sequence[NetworkText], values: Values, *others: Values, formulas: str = "") -> str:
    """A point as a Coq term. It carries Lyapunov matrices that show each start to be stable there and at `others`.

    `formulas`, if given, is the Coq term to use for the values.
    """
    lyapunov_matrices = []
    for net, each in product(nets, [values, *others]):
        at = _evaluator(net.model, _variable_values(net, each))
        if problem := _why_inadmissible(net, at):
            raise ModelError(f"Coq needs a point where a law exists exactly, and at the proof's point {problem}")

        lyapunov_matrices += [
            _lyapunov([list(map(at.value, row)) for row in s.transition]) for s in net.model.starts.values()
        ]
    is_rational = not any(_constants(net.model) or "log" in net.model.functions.values() for net in nets)
    formulas = formulas or assignment(formulas_at(nets, values).items())
    return f"(Point.Build_point {formulas} {boolean(is_rational)} {listed(dict.fromkeys(lyapunov_matrices))})"


def formulas_at(nets: Sequence[NetworkText], values: Values) -> dict[str, str]:
    """For each of Coq's parameters, its value as a formula."""
    found: dict[str, str] = {}
    for net in nets:
        known = _variable_values(net, values)
        found |= {label: _coordinate(net.model, label, Fraction(values[label])) for label in net.model.labels}
        found |= {name: number(known[variable]) for variable, name in net.unknown_functions.items()}
    return found


def values_at(nets: Sequence[NetworkText], values: Values) -> dict[str, Number] | None:
    """The value of each variable at a point, or None if Coq could not confirm that a law exists there."""
    each = [_variable_values(net, values) for net in nets]
    if any(_why_inadmissible(net, _evaluator(net.model, known)) for net, known in zip(nets, each)):
        return None
    return {name: x for known in each for name, x in known.items()}


def admissible_values(*nets: NetworkText) -> Values:
    """Find an admissible point for evidence that has none. Large variances are tried first, then random ones."""
    labels, generator = list(dict.fromkeys(label for net in nets for label in net.model.labels)), random.Random(0)
    positive = {a for net in nets for a, name in net.model.changes.items() if not name.startswith("log")}
    diagonal = positive.union(*map(_on_diagonal, nets))
    trials: list[Values] = [
        {label: large if label in diagonal else small for label in labels}
        for large in (2, 1000)
        for small in (Fraction(1, 4), Fraction(1, 1000), 0)
    ]
    trials += [{a: Fraction(generator.randint(-20, 40), 20) for a in labels} for _ in range(_TRIALS)]
    problems = []
    for values in trials:
        with suppress(InvalidCertificate, ZeroDivisionError):
            if all(Fraction(values[label]) > 0 for label in positive):
                each = (_why_inadmissible(net, _evaluator(net.model, _variable_values(net, values))) for net in nets)
                problems.append(next(filter(None, each), ""))
                if not problems[-1]:
                    return values
    reason = f": at the first that was tried, {problems[0]}" if problems else ""
    raise ModelError(f"Coq needs a point where a law exists exactly, and none was found{reason}")


def _coordinate(model: Model, label: str, value: Fraction) -> str:
    function = model.functions.get(label)
    if function in (None, "sqrt"):
        return number(value * value if function else value)
    return f"Call { {'phase': 'Angle', 'exp': 'Log', 'log': 'Exp'}[str(function)] } ({number(value)})"


def _constants(model: Model) -> dict[str, float]:
    found = {name: math.sqrt(prime) for name, prime in model.roots.items()}
    found |= {f"exp({x})": math.exp(x) for x in model.fixed["exp"]}
    return found | {f"{f.__name__}({x})": f(x) for x in model.fixed["phase"] for f in (math.cos, math.sin)}


def _on_diagonal(net: NetworkText) -> set[str]:
    entries = [row.get(j, ZERO) for j, row in enumerate(net.system.noise)]
    return {
        name for x in entries + [row[j] for m in net.covariances for j, row in enumerate(m)] for name in x.variables
    }


def _variable_values(net: NetworkText, values: Values) -> dict[str, Number]:
    """A value for each variable. An irrational one is approximated, which predicts what Coq's intervals will show."""
    model, diagonal = net.model, _on_diagonal(net)
    known: dict[str, Number] = {name: Fraction(x) for name, x in _constants(model).items()}
    known |= {name: 2 if name in diagonal else Fraction(1, 8 + k) for k, name in enumerate(net.unknown_functions)}
    for label in model.labels:
        t = known[model.changes.get(label, label)] = Fraction(values[label])
        match model.functions.get(label):
            case "phase":
                known |= {f"cos({label})": (1 - t * t) / (1 + t * t), f"sin({label})": 2 * t / (1 + t * t)}
            case "exp":
                known[label] = t - 1  # it has the sign of log(t), and only the sign of a variance is asked
            case "log" | "sqrt":
                known[label] = 1
    return known


def _evaluator(model: Model, known: dict[str, Number]) -> Evaluator:
    return Evaluator(dict(known), 0, model.definitions, set(), (), {})


def _why_inadmissible(net: NetworkText, at: Evaluator) -> str:
    """Why Coq could not confirm that a law exists at the point, or "" if it can."""
    model, system = net.model, net.system
    try:
        for name in model.denominators:
            at.value(Poly.of(name))
    except Exhausted:
        raise
    except InvalidCertificate:
        return "a denominator is zero"
    if not all(is_stable([list(map(at.value, row)) for row in start.transition]) for start in model.starts.values()):
        return "a start has no stationary law"
    blocks: list[tuple[str, Matrix]] = [("a covariance parameter", matrix) for matrix in net.covariances]
    for block in system.noise_blocks():
        square = [[system.noise[j].get(k, ZERO) for k in block] for j in block]
        blocks.append((f"the noise of {system.coordinates[block[0]][0]!r}", square))
    for name, matrix in blocks:
        rank = semidefinite_rank([list(map(at.value, row)) for row in matrix])
        if rank is None:
            return f"{name} is not positive semidefinite, if only by rounding"
        if rank < len(matrix) and any(x.variables & _constants(model).keys() for row in matrix for x in row):
            return f"{name} is both singular and irrational"
    return ""


def _lyapunov(transition: list[list[Number]]) -> str:
    """A rational P for which P - F P F' is near the identity. If both are positive definite, F is stable."""
    F = np.array(transition, dtype=float)
    P = solve_discrete_lyapunov(F, np.eye(len(F)))
    scale = 2 ** math.ceil(math.log2(64 * len(F) * (1 + np.sum(F * F))))  # so that it stays definite after rounding
    return listed(listed(number(Fraction(round(x * scale), scale)) for x in row) for row in (P + P.T) / 2)
