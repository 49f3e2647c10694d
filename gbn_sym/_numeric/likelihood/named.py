from gbn_sym._numeric.likelihood.likelihood import ValuesByName as Named  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.likelihood.likelihood import as_values_by_name as named  # noqa: E501, F401, I001, RUF100  # OLD NAME
