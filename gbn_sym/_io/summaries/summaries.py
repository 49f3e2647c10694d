from gbn_sym._io.summaries.reader import Summary  # noqa: F401, I001  # OLD NAME
from gbn_sym._io.summaries.reader import read_summary  # noqa: F401  # OLD NAME
