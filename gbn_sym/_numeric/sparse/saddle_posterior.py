from gbn_sym._numeric.sparse.saddle import SaddlePosterior  # noqa: F401  # OLD NAME
