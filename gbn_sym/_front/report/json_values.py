"""Fits and proofs as the values that `--json` prints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gbn_sym._core.limits import LISTED_GAUGE_TERMS
from gbn_sym._core.utilities.type_aliases import Json
from gbn_sym._numeric.fit.results.tables import path_values

if TYPE_CHECKING:
    from gbn_sym._symbolic.proof.proof import Proof

    from ..api.fit_result import Fit


def fit_values(fit: Fit, warned: Sequence[str] = ()) -> dict[str, Json]:
    """Return a fit as JSON values. The warnings from reading the model and the data, `warned`, join its notes."""
    from ..api.fit_result import FIT_INDICES  # imported here so that commands that fit nothing start faster

    attributes = ["n", "cells", "missing_cells", "empty_rows", "loglik", "chisq", "df", "pvalue", *FIT_INDICES]
    attributes += ["aic", "bic", "converged", "iterations", "information", "boundary"]
    attributes += ["chisq_corrected", "pvalue_corrected"]
    if fit.robust:
        attributes += ["scaling", "chisq_scaled", "pvalue_scaled"]
    values = {name: getattr(fit, name) for name in attributes}
    values["rmsea_interval"] = fit.rmsea_interval()
    values["groups"] = fit.groups
    values["notes"] = [*fit.notes, *(note for note in warned if note not in fit.notes)]
    standardized = fit._standardized
    values["parameters"] = []
    for name, (estimate, se) in fit.estimates().items():
        std, std_se = standardized.get(name, (math.nan, math.nan))
        values["parameters"].append({"name": name, "estimate": estimate, "se": se, "std": std, "std_se": std_se})
    if terms := getattr(fit, "_named_terms", None):  # of a series whose columns have names
        values["parameters"] = [row | {"term": terms.get(row["name"])} for row in values["parameters"]]
    values["paths"] = [{"name": row.name, **path_values(row)} for row in fit._shown_paths]
    return values


def proof_values(proof: Proof) -> dict[str, Json]:
    """Return a proof as JSON values: its verdict, and those details that its kind of proof has."""
    from gbn_sym._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof

    statement = None if proof.claim is None else str(proof.claim)
    values: dict[str, Json] = {"verdict": proof.verdict, "statement": statement, "reason": proof.reason or None}
    names = "argument", "all_dimensions", "rank", "nullity", "rank_bounds", "parameters", "repair", "advice"
    values |= {name: getattr(proof, name) for name in names if hasattr(proof, name)}
    for name in ("formulas", "conditions"):
        if hasattr(proof, name):
            values[name] = {key: str(x) for key, x in getattr(proof, name).items()}
    if hasattr(proof, "symmetries"):
        values["symmetries"] = [{label: str(x) for label, x in symmetry.items()} for symmetry in proof.symmetries]
    gauges = proof.certificate["evidence"].get("gauges") if proof.certificate else None
    if gauges and isinstance(proof, IdentifiabilityProof):
        if sum(len(terms) for gauge in gauges for terms in gauge["vector"].values()) < LISTED_GAUGE_TERMS:
            values["gauges"] = [{label: str(x) for label, x in gauge.items()} for gauge in proof.gauges]
        else:
            values["gauges"] = "too long"
        values["combinations"] = list(map(str, proof.combinations))
    return values


def strict(value: object) -> Json:
    """Convert a value to standard JSON, which has no arrays, infinities, NaN or complex numbers.

    Infinities become "inf" and "-inf", NaN becomes null, and a complex number becomes {re, im}.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(strict, value))
    if isinstance(value, complex):
        return {"re": strict(value.real), "im": strict(value.imag)}
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
