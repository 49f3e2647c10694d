from gbn_sym._numeric.likelihood.series import SeriesLikelihood as SeriesPart  # noqa: F401  # OLD NAME
