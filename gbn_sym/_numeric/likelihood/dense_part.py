from gbn_sym._numeric.likelihood.dense import DenseLikelihood as DensePart  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.likelihood.dense import ImpliedMoments as Implied  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.likelihood.dense import DenseAtPoint as DenseEvaluation  # noqa: E501, F401, I001, RUF100  # OLD NAME
