from gbn_sym._numeric.fit.results.fit_record import Optimum  # noqa: E501, F401, I001, RUF100  # OLD NAME
