from gbn_sym._numeric.fit.results.fitted_matrices import FittedMatrices as Fitted  # noqa: E501, F401, I001, RUF100  # OLD NAME
