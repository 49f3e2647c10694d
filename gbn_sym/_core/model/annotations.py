from gbn_sym._core.model.structure import UNBOUNDED  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.model.structure import Annotations  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
