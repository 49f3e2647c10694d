from .observation import ObservationScheme as Setting  # noqa: F401  # OLD NAME
from .observation import in_fixing_order as by_role  # noqa: F401  # OLD NAME
