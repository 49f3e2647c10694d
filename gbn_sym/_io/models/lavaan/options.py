from gbn_sym._io.models.lavaan.parameter_table import SyntaxOptions  # noqa: F401  # OLD NAME
