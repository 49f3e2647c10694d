from gbn_sym._numeric.likelihood.information import Factorisation  # noqa: E501, F401, I001, RUF100  # OLD NAME
