from ..rings.flint_context import as_fmpq  # noqa: F401  # OLD NAME
from .points import ExactPoint as Witness  # noqa: F401  # OLD NAME
from .points import is_admissible  # noqa: F401  # OLD NAME
from .points import random_point as any_point  # noqa: F401  # OLD NAME
