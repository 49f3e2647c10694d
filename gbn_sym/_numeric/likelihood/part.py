from gbn_sym._numeric.likelihood.routes import Observations  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.likelihood.routes import SECONDS_PER_PRODUCT  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.likelihood.routes import ExperimentAtPoint as Evaluation  # noqa: E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood as Part  # noqa: E501, F401, I001, RUF100  # OLD NAME
