from gbn_sym._io.cells.numbers import CellReader as Numbers  # noqa: F401  # OLD NAME
from gbn_sym._io.cells.numbers import MissingCode as Code  # noqa: F401  # OLD NAME
