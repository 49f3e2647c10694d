from .scalar_model import ScalarModel as Reading  # noqa: F401  # OLD NAME
from .scalar_model import scalar_models as readings_of  # noqa: F401  # OLD NAME
