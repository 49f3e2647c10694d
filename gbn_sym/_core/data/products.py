from gbn_sym._core.data.columns import factors_of  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
