from gbn_sym._core.data.experiment import NO_DEVIATIONS  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.data.experiment import from_covariance  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.data.experiment import as_means  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.data.experiment import has_labels  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.data.experiment import with_means  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.data.experiment import is_correlation  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.data.experiment import is_table  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.data.experiment import moments_of  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
