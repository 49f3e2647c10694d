"""Results as strict JSON values."""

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
    """`warned` has what reading the model and the data warned of, which joins the fit's notes."""
    names = "n cells missing_cells empty_rows loglik chisq df pvalue cfi tli rmsea srmr aic bic converged iterations"
    names += " information boundary chisq_corrected pvalue_corrected" + (
        " scaling chisq_scaled pvalue_scaled" if fit.robust else ""
    )
    found = {name: getattr(fit, name) for name in names.split()}
    found |= {"rmsea_interval": fit.rmsea_interval(), "groups": fit.groups}
    found["notes"] = [*fit.notes, *(note for note in warned if note not in fit.notes)]
    std, unknown = fit._standardized, (math.nan, math.nan)
    found["parameters"] = [
        dict(zip(("name", "estimate", "se", "std", "std_se"), (name, *pair, *std.get(name, unknown))))
        for name, pair in fit.estimates().items()
    ]
    found["paths"] = [{"name": row.name, **path_values(row)} for row in fit._shown_paths]
    return found


def proof_values(proof: Proof) -> dict[str, Json]:
    from gbn_sym._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof

    statement = None if proof.claim is None else str(proof.claim)
    found: dict[str, Json] = {"verdict": proof.verdict, "statement": statement, "reason": proof.reason or None}
    names = "argument", "all_dimensions", "rank", "nullity", "rank_bounds", "parameters", "repair", "advice"
    found |= {name: getattr(proof, name) for name in names if hasattr(proof, name)}
    for name in (name for name in ("formulas", "conditions") if hasattr(proof, name)):
        found[name] = {key: str(x) for key, x in getattr(proof, name).items()}
    if hasattr(proof, "symmetries"):
        found["symmetries"] = [{label: str(x) for label, x in each.items()} for each in proof.symmetries]
    gauges = proof.certificate["evidence"].get("gauges") if proof.certificate else None
    if gauges and isinstance(proof, IdentifiabilityProof):
        if sum(len(terms) for gauge in gauges for terms in gauge["vector"].values()) < LISTED_GAUGE_TERMS:
            found["gauges"] = [{label: str(x) for label, x in gauge.items()} for gauge in proof.gauges]
        else:
            found["gauges"] = "too long"
        found["combinations"] = list(map(str, proof.combinations))
    return found


def strict(value: object) -> Json:
    """JSON has no infinity or NaN: they become "inf", "-inf" and null. A complex number becomes {re, im}."""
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
