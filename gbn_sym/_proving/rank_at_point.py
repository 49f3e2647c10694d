"""The exact rank of the Jacobian at the user's own values."""

from __future__ import annotations

from fractions import Fraction

from .._checker import Exhausted, Inadmissible, InvalidCertificate
from .._errors import ModelError, at, listing
from .._model.expr import Constant, postorder
from .._model.param import ParamValues
from .budget import Budget, Undecided
from .certificate import Evidence, Question
from .certify import theorem_of
from .echelon import null_vectors
from .identifiability_proof import IdentifiabilityProof
from .jacobian import Jacobian
from .observation import labels_in_question, observations_of
from .rank import Rank
from .reading import Reading, readings_of
from .setting import Setting
from .verdicts import UNKNOWN, YES
from .witness import OPAQUE, Witness, primes, unstable


def prove_at(setting: Setting, values: ParamValues, timeout: float) -> IdentifiabilityProof:
    budget, exact, reason = Budget(timeout), _exact_values(setting, values), ""
    try:
        with budget.share():
            readings = readings_of(setting.structures)
            for prime in primes(readings):
                try:
                    return _modulo(setting, readings, Witness(readings, exact, prime), budget)
                except (Exhausted, Inadmissible):
                    raise
                except (InvalidCertificate, ModelError) as error:  # an unlucky prime; the next one will do
                    reason = str(error)
    except Inadmissible as error:
        raise ModelError(f"no Gaussian law exists at these exact values: {error}") from None
    except (Exhausted, Undecided) as error:
        reason = str(error)
    return IdentifiabilityProof(None, reason, setting.members)


def _modulo(setting: Setting, readings: list[Reading], point: Witness, budget: Budget) -> IdentifiabilityProof:
    observations = observations_of(readings, setting.observed, setting.means)
    if not all(observation.is_rational for observation in observations):
        raise Undecided(OPAQUE)
    if unstable(readings, point):
        raise Inadmissible("a start has no stationary law at the point")
    labels, kernel = labels_in_question(readings, setting.means), []
    rank = Rank([Jacobian(observation, point.residues) for observation in observations], labels, point.prime)
    if rank.nullity:
        jacobians = [Jacobian(observation, point.fractions) for observation in observations]
        rows = [jacobians[k].row(moment) for k, moment in rank.moments]
        kernel = [{label: str(x) for label, x in vector.items()} for vector in null_vectors(rows, labels, None)]
    question = Question(kind="rank at a point", observed=setting.observed, means=setting.means, at=point.written)
    evidence = Evidence(modulus=point.prime, minor=rank.minor(labels), kernel=kernel)
    conclusion = {"verdict": UNKNOWN if kernel else YES, "rank": [len(rank.moments)] * 2, "coordinates": len(labels)}
    reason = "a rank that is short at one point does not decide identifiability there" if kernel else ""
    theorem = theorem_of(setting.structures, readings, question, evidence, conclusion, budget)
    return IdentifiabilityProof(theorem, reason, setting.members)


def _exact_values(setting: Setting, values: ParamValues) -> dict[str, Fraction]:
    from .._chart.point import entries, read_values, require_admissible, require_admissible_part

    if not hasattr(values, "keys"):
        raise ModelError(f"at must be a dict of values by parameter, not {type(values).__name__}")
    named, constants = {getattr(key, "name", key): value for key, value in values.items()}, dict[str, Constant]()
    for structure in setting.structures:
        bound, own = structure.bind(
            {k: v for k, v in named.items() if k in structure.params or k not in setting.params}
        )
        if setting.means and bound is not structure:
            extra = listing(name for name in own if name not in structure.params)
            raise ModelError(f"the model has no intercept {extra}; leave it out of at, or pass means=False")
        for name, param in structure.params.items():
            constant = param.constant(own[name]) if name in own else setting.params[name].carried
            if constant is None:
                raise ModelError(f"parameter {name!r} has no value")
            constants[name] = constant
        numbers = {name: constant.data for name, constant in constants.items()}
        with at("no Gaussian law exists at these values"):
            require_admissible_part(structure, numbers)
            if any(step.op == "reciprocal" for step in postorder(structure.expressions.values())):
                require_admissible(structure, entries(structure, read_values(structure, numbers)))
    exact: dict[str, Fraction] = {}
    for name, param in setting.params.items():
        with at(f"the value of parameter {name!r}"):
            parts = constants[name].exact
        exact |= {label: parts[part][i, j] for label, (i, j, part) in zip(param.labels, param.slots.tolist())}
    return exact
