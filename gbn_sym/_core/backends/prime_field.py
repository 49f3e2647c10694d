from gbn_sym._core.backends.field_backend import PrimeField  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
