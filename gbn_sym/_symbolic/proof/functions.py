from ..rings.variables import symbol_of  # noqa: F401  # OLD NAME
from .targets import as_quotient  # noqa: F401  # OLD NAME
