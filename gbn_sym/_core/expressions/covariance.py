from gbn_sym._core.expressions.param import Covariance  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
