from gbn_sym._core.expressions.floats import probe  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.expressions.floats import unremarkable  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
