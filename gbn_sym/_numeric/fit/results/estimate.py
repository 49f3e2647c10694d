from gbn_sym._numeric.fit.results.effects import Estimate  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.fit.results.effects import estimate_effect  # noqa: E501, F401, I001, RUF100  # OLD NAME
