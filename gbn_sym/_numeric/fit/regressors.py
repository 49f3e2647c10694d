from gbn_sym._numeric.fit.prepared import with_outcomes  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.fit.prepared import independent_inputs  # noqa: E501, F401, I001, RUF100  # OLD NAME
