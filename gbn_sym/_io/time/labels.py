from gbn_sym._io.time.key_columns import Time  # noqa: F401  # OLD NAME
