"""The exact rank of the Jacobian at values that the user gives.

A minor modulo a prime bounds the rank from below, and null vectors in fractions bound it from above. Full rank proves
local identifiability at the point. A lower rank proves nothing about it, since the point may be special.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import cast

from gbn_sym._checker import Exhausted, Inadmissible, InvalidCertificate
from gbn_sym._core.errors import ModelError, at, listing
from gbn_sym._core.expressions.expr import Constant, postorder
from gbn_sym._core.expressions.param import ParamValues
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.labelled import as_mapping

from ..budget import Budget, Undecided
from ..proof.certificate import Evidence, Question
from ..proof.certify import theorem_of
from ..proof.jacobian import Jacobian
from ..proof.observation import ObservationScheme, labels_in_question, observed_moments
from ..proof.points import ExactPoint, has_unstable_start, primes
from ..proof.reasons import unknown_function_reason
from ..proof.scalar_model import ScalarModel, scalar_models
from ..proof.verdicts import UNKNOWN, YES
from ..rings.echelon import null_vectors
from .identifiability_proof import IdentifiabilityProof
from .rank import JacobianRank


@progress.stage("rank at a point")
def prove_at(scheme: ObservationScheme, values: ParamValues, timeout: float) -> IdentifiabilityProof:
    """Prove the rank at these values. It is an error if no Gaussian law exists there."""
    budget, exact, reason = Budget(timeout), _exact_values(scheme, values), ""
    try:
        with budget.share():
            models = scalar_models(scheme.structures)
            substituted = exact | {label: _value_of(name, exact[label]) for label, name in scheme.substitutions.items()}
            for prime in primes(models):
                try:
                    return _prove_modulo_prime(scheme, models, exact, ExactPoint(models, substituted, prime), budget)
                except (Exhausted, Inadmissible):
                    raise
                except (InvalidCertificate, ModelError) as error:  # this prime divides a minor or a denominator
                    reason = str(error)
    except Inadmissible as error:
        raise ModelError(f"no Gaussian law exists at these exact values: {error}") from None
    except (Exhausted, Undecided) as error:
        reason = str(error)
    return IdentifiabilityProof(None, reason, scheme.members)


def _value_of(name: str, t: Fraction) -> Fraction:
    """The value of the variable exp(t), log(t) or sqrt(t), if it is a fraction and has a derivative at t."""
    function = name.partition("(")[0]
    root = Fraction(math.isqrt(abs(t.numerator)), math.isqrt(t.denominator))
    if function == "exp" and t == 0:
        return Fraction(1)
    if function == "log" and t == 1:
        return Fraction(0)
    if function == "sqrt" and root * root == t > 0:
        return root
    where = {"exp": "0", "log": "1", "sqrt": "the square of a positive fraction"}[function]
    raise Undecided(f"with at=, {name} is exact only at {where}, and the value is {t}")


def _prove_modulo_prime(
    scheme: ObservationScheme, models: list[ScalarModel], values: dict[str, Fraction], point: ExactPoint, budget: Budget
) -> IdentifiabilityProof:
    """One attempt, with the prime of `point`. `values` holds the user's values, before any substitution."""
    observations = observed_moments(models, scheme.observed, scheme.means)
    if not all(observation.is_rational for observation in observations):
        raise Undecided(unknown_function_reason(models))
    if has_unstable_start(models, point):
        raise Inadmissible("a start has no stationary law at the point")
    labels, kernel = labels_in_question(models, scheme.means), []
    rank = JacobianRank([Jacobian(observation, point.residues) for observation in observations], labels, point.prime)
    if rank.nullity:
        if constants := sorted(name for model in models for name in model.constants):
            raise Undecided(f"with at=, a rank that is short cannot be shown beside {listing(constants)}")
        jacobians = [Jacobian(observation, point.fractions) for observation in observations]
        rows = [jacobians[k].row(moment) for k, moment in rank.moments]
        kernel = [{label: str(x) for label, x in vector.items()} for vector in null_vectors(rows, labels, None)]
    written = {label: str(x) for label, x in values.items()}
    question = Question(kind="rank at a point", observed=scheme.observed, means=scheme.means, at=written)
    evidence = Evidence(modulus=point.prime, minor=rank.minor(labels), kernel=kernel)
    conclusion = {"verdict": UNKNOWN if kernel else YES, "rank": [len(rank.moments)] * 2, "coordinates": len(labels)}
    reason = "a rank that is short at one point does not decide identifiability there" if kernel else ""
    theorem = theorem_of(scheme.structures, models, question, evidence, conclusion, budget)
    return IdentifiabilityProof(theorem, reason, scheme.members)


def _exact_values(scheme: ObservationScheme, values: ParamValues) -> dict[str, Fraction]:
    """The user's values as a fraction for each real coordinate, after the checks that a numeric query makes."""
    from gbn_sym._numeric.parametrisation.values import (
        entries,
        read_values,
        require_admissible,
        require_admissible_part,
    )

    values = cast(ParamValues, as_mapping(values))
    if not hasattr(values, "keys"):
        raise ModelError(f"at must be a dict of values by parameter, not {type(values).__name__}")
    named = {getattr(key, "name", key): value for key, value in values.items()}
    constants: dict[str, Constant] = {}
    for structure in scheme.structures:
        bound, bound_values = structure.bind(
            {k: v for k, v in named.items() if k in structure.params or k not in scheme.params}
        )
        if scheme.means and bound is not structure:
            extra = listing(name for name in bound_values if name not in structure.params)
            raise ModelError(f"the model has no intercept {extra}; leave it out of at, or pass means=False")
        for name, param in structure.params.items():
            constant = param.constant(bound_values[name]) if name in bound_values else scheme.params[name].carried
            if constant is None:
                raise ModelError(f"parameter {name!r} has no value")
            constants[name] = constant
        numbers = {name: constant.data for name, constant in constants.items()}
        with at("no Gaussian law exists at these values"):
            require_admissible_part(structure, numbers)
            if any(step.op == "reciprocal" for step in postorder(structure.expressions.values())):
                require_admissible(structure, entries(structure, read_values(structure, numbers)))
    exact: dict[str, Fraction] = {}
    for name, param in scheme.params.items():
        with at(f"the value of parameter {name!r}"):
            parts = constants[name].exact
        exact |= {label: parts[part][i, j] for label, (i, j, part) in zip(param.labels, param.slots.tolist())}
    return exact
