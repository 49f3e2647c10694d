from gbn_sym._numeric.fit.prepared import keeps_rows  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.fit.prepared import compile_model  # noqa: E501, F401, I001, RUF100  # OLD NAME
