from gbn_sym._numeric.likelihood.literal import LiteralLikelihood as LiteralPart  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.likelihood.literal import require_traceable  # noqa: E501, F401, I001, RUF100  # OLD NAME
