from gbn_sym._numeric.likelihood.sparse import SparseLikelihood as SparsePart  # noqa: F401  # OLD NAME
