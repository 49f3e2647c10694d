from gbn_sym._core.data.columns import suspicious_codes  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
