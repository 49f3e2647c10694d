from gbn_sym._numeric.fit.results.build_record import on_the_sample_size  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.fit.results.build_record import on_the_signs  # noqa: E501, F401, I001, RUF100  # OLD NAME
