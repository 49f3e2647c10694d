from gbn_sym._numeric.parametrisation.covariance import nonzero_entries as triplets  # noqa: F401  # OLD NAME
