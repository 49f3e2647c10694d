from gbn_sym._numeric.likelihood.likelihood import RouteData as Long  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.likelihood.likelihood import CompiledModel as Compiled  # noqa: E501, F401, I001, RUF100  # OLD NAME
