"""Property-based verification: Hypothesis strategies, a cross-check of any model, and a suite for backends."""

from .conformance import check_backend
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
    "check_derivatives",
    "check_global",
    "check_identifiability",
    "check_likelihood",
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
