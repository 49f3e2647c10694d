from gbn_sym._numeric.sparse.precision import PrecisionPosterior  # noqa: F401  # OLD NAME
