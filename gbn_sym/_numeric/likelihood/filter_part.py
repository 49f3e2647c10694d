from gbn_sym._numeric.likelihood.filter import FilterAtPoint as FilterEvaluation  # noqa: F401  # OLD NAME
from gbn_sym._numeric.likelihood.filter import FilterLikelihood as FilterPart  # noqa: F401  # OLD NAME
