"""Results as strict JSON values."""

from __future__ import annotations

import math
from typing import Any

import numpy as np


def fit_values(fit: Any) -> dict[str, Any]:
    names = "n cells missing_cells empty_rows loglik chisq df pvalue cfi rmsea aic bic converged iterations"
    found = {name: getattr(fit, name) for name in [*names.split(), "information", "boundary", "notes"]}
    return found | {"parameters": [{"name": name, "estimate": x, "se": se} for name, (x, se) in fit._rows.items()]}


def proof_values(proof: Any) -> dict[str, Any]:
    found = {"verdict": proof.verdict, "statement": proof.claim and str(proof.claim), "reason": proof.reason or None}
    names = "argument", "all_dimensions", "rank", "nullity", "rank_bounds", "parameters", "repair"
    found |= {name: getattr(proof, name) for name in names if hasattr(proof, name)}
    if proof.certificate and proof.certificate["evidence"].get("gauges"):
        sizes = [sum(map(len, gauge["vector"].values())) for gauge in proof.certificate["evidence"]["gauges"]]
        found["gauges"] = [{a: str(x) for a, x in g.items()} for g in proof.gauges] if sum(sizes) < 5000 else "too long"
        found["combinations"] = list(map(str, proof.combinations))
    return found


def strict(value: Any) -> Any:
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
