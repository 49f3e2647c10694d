from gbn_sym._numeric.likelihood.conditional import ConditionalLikelihood as ConditionalPart  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.likelihood.conditional import ImpliedGivenInputs  # noqa: E501, F401, I001, RUF100  # OLD NAME
