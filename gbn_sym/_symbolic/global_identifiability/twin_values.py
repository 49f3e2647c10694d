from gbn_sym._symbolic.global_identifiability.solutions import ParameterMap as Map  # noqa: F401  # OLD NAME
