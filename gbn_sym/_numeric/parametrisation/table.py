from gbn_sym._numeric.parametrisation.layout import SparseEntries as Entries  # noqa: F401  # OLD NAME
