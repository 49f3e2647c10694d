from gbn_sym._numeric.fit.results.build_record import build_record as conclude  # noqa: E501, F401, I001, RUF100  # OLD NAME
