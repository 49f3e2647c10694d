from gbn_sym._numeric.kalman.filter import FilterResults as Filtered  # noqa: F401  # OLD NAME
