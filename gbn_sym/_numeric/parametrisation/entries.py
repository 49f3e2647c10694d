from gbn_sym._numeric.parametrisation.entry_map import EntryMap as Chart  # noqa: F401  # OLD NAME
from gbn_sym._numeric.parametrisation.entry_map import linearise as linearise  # OLD NAME
