from gbn_sym._core.utilities.parallel import Seed  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
from gbn_sym._core.utilities.parallel import random_generator  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
