from gbn_sym._numeric.likelihood.routes import LikelihoodAtPoint as State  # noqa: E501, F401, I001, RUF100  # OLD NAME
