"""The exact rank of the Jacobian at the user's own values."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import cast

from gbn_sym._checker import Exhausted, Inadmissible, InvalidCertificate
from gbn_sym._core.errors import ModelError, at, listing
from gbn_sym._core.expressions.expr import Constant, postorder
from gbn_sym._core.expressions.param import ParamValues
from gbn_sym._core.utilities.labelled import as_mapping

from ..budget import Budget, Undecided
from ..proof.certificate import Evidence, Question
from ..proof.certify import theorem_of
from ..proof.jacobian import Jacobian
from ..proof.observation import labels_in_question, observations_of
from ..proof.reading import Reading, readings_of
from ..proof.reasons import opaque_reason
from ..proof.setting import Setting
from ..proof.verdicts import UNKNOWN, YES
from ..proof.witness import Witness, primes, unstable
from ..rings.echelon import null_vectors
from .identifiability_proof import IdentifiabilityProof
from .rank import Rank


def prove_at(setting: Setting, values: ParamValues, timeout: float) -> IdentifiabilityProof:
    budget, exact, reason = Budget(timeout), _exact_values(setting, values), ""
    try:
        with budget.share():
            readings = readings_of(setting.structures)
            changed = exact | {label: _value_of(name, exact[label]) for label, name in setting.changes.items()}
            for prime in primes(readings):
                try:
                    return _modulo(setting, readings, exact, Witness(readings, changed, prime), budget)
                except (Exhausted, Inadmissible):
                    raise
                except (InvalidCertificate, ModelError) as error:  # an unlucky prime; the next one will do
                    reason = str(error)
    except Inadmissible as error:
        raise ModelError(f"no Gaussian law exists at these exact values: {error}") from None
    except (Exhausted, Undecided) as error:
        reason = str(error)
    return IdentifiabilityProof(None, reason, setting.members)


def _value_of(name: str, t: Fraction) -> Fraction:
    """That of the variable exp(t), log(t) or sqrt(t), where it is a fraction and has a derivative."""
    function, root = name.partition("(")[0], Fraction(math.isqrt(abs(t.numerator)), math.isqrt(t.denominator))
    if (function, t) in (("exp", 0), ("log", 1)):
        return 1 - t
    if function == "sqrt" and root * root == t > 0:
        return root
    where = {"exp": "0", "log": "1", "sqrt": "the square of a positive fraction"}[function]
    raise Undecided(f"with at=, {name} is exact only at {where}, and the value is {t}")


def _modulo(
    setting: Setting, readings: list[Reading], values: dict[str, Fraction], point: Witness, budget: Budget
) -> IdentifiabilityProof:
    observations = observations_of(readings, setting.observed, setting.means)
    if not all(observation.is_rational for observation in observations):
        raise Undecided(opaque_reason(readings))
    if unstable(readings, point):
        raise Inadmissible("a start has no stationary law at the point")
    labels, kernel = labels_in_question(readings, setting.means), []
    rank = Rank([Jacobian(observation, point.residues) for observation in observations], labels, point.prime)
    if rank.nullity:
        if constants := sorted(name for reading in readings for name in reading.constants):
            raise Undecided(f"with at=, a rank that is short cannot be shown beside {listing(constants)}")
        jacobians = [Jacobian(observation, point.fractions) for observation in observations]
        rows = [jacobians[k].row(moment) for k, moment in rank.moments]
        kernel = [{label: str(x) for label, x in vector.items()} for vector in null_vectors(rows, labels, None)]
    written = {label: str(x) for label, x in values.items()}
    question = Question(kind="rank at a point", observed=setting.observed, means=setting.means, at=written)
    evidence = Evidence(modulus=point.prime, minor=rank.minor(labels), kernel=kernel)
    conclusion = {"verdict": UNKNOWN if kernel else YES, "rank": [len(rank.moments)] * 2, "coordinates": len(labels)}
    reason = "a rank that is short at one point does not decide identifiability there" if kernel else ""
    theorem = theorem_of(setting.structures, readings, question, evidence, conclusion, budget)
    return IdentifiabilityProof(theorem, reason, setting.members)


def _exact_values(setting: Setting, values: ParamValues) -> dict[str, Fraction]:
    from gbn_sym._numeric.parametrisation.values import (
        entries,
        read_values,
        require_admissible,
        require_admissible_part,
    )

    values = cast(ParamValues, as_mapping(values))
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
