from ..rings.stationary import StationarySystem as StartSystem  # noqa: F401  # OLD NAME
