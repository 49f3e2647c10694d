from gbn_sym._numeric.likelihood.likelihood import observed_of  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.likelihood.likelihood import with_density  # noqa: E501, F401, I001, RUF100  # OLD NAME
