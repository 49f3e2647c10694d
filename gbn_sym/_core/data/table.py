from gbn_sym._core.utilities.labelled import DataTable  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.utilities.labelled import as_pandas  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.utilities.labelled import is_pandas  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
