"""Property tests that users can run on their own models and backends.

Each check computes one quantity in two independent ways, and raises AssertionError if the results differ. Most compare
with the closed form K = (I - A)^-1 Σ (I - A)^-H of the model in section 2.2 of the paper, which is in `reference.py`.
Start with `cross_check` in `properties.py`. `strategies.py` draws random models for Hypothesis, and `conformance.py`
tests a backend.
"""

from .conformance import check_backend
from .constraints import check_constraints, check_nesting
from .equivalence import check_derivatives, check_spellings, check_symbolic
from .likelihoods import check_likelihood
from .properties import check_identifiability, check_query, check_recursion, cross_check
from .reference import closed_form
from .strategies import Case, Query, cases, networks, parameters, queries
from .uniqueness import check_global

__all__ = [
    "Case",
    "Query",
    "cases",
    "check_backend",
    "check_constraints",
    "check_derivatives",
    "check_global",
    "check_identifiability",
    "check_likelihood",
    "check_nesting",
    "check_query",
    "check_recursion",
    "check_spellings",
    "check_symbolic",
    "closed_form",
    "cross_check",
    "networks",
    "parameters",
    "queries",
]
