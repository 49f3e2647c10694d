"""Every limit on size outside the checker. docs/limits.md lists them."""

from __future__ import annotations

MODEL_FILE_BYTES = 128 * 2**20
TABLE_FILE_BYTES = 256 * 2**20  # workbooks and covariance files, which are read whole
LINE_CHARACTERS = 16 * 2**20
LOOKAHEAD = 200  # rows in which a header is sought, and rows at the end with which a footer is compared
FOOTER_ROWS = 20
DRAWN_NODES = 120
LABELLED_LINKS = 200
PLOTTED_ESTIMATES = 40
LISTED_INDEPENDENCES = 5000  # that an analysis lists and tests
LISTING_WORK = 2_000_000  # their number times the nodes and links of the graph
CERTIFIED_INDEPENDENCES = 5  # of which so many get a certificate
SUGGESTION_WORK = 10**8  # patterns of missing cells times cubed variables, up to which an analysis suggests paths
LISTED_ESTIMATES = 40
REPORTED_COORDINATES = 2000  # up to which a report without data shows the Fisher spectrum
LISTED_GAUGE_TERMS = 5000  # in the gauges that --json prints
NESTING = 100
NODE_DIMENSION = 4096
MATRIX_ENTRIES = 50_000_000  # in all the distinct expressions of a model
LINKS = 1_000_000  # edges and correlations that a text file may expand to
EXPONENT = 64
DEGREE = 10_000
DIGITS = 1000
SPARSE_FILL = 200_000_000  # entries in the factor of a sparse elimination
RADICAND = 10**10  # numerator times denominator of a number whose square root proofs are exact about
FIXED_MULTIPLE = 24  # the largest multiple of a parameter or of a fixed number that proofs expand in exp or a phase
DENSE_BYTES = 2 * 2**30
SEARCH_STEP = 5_000_000  # small operations in one step of a proof's search
SEARCH_WORK = 100_000_000  # and in one stage of it
SEARCH_TERMS = 200_000  # a single operation on a larger polynomial could overrun the time budget
SEARCH_PRODUCTS = 40_000_000
COMBINED_COORDINATES = 60  # unidentifiable coordinates up to which identifiable combinations are sought
TWIN_TERMS = 10_000  # of one polynomial, while the map to a second solution is sought
GROUPS = 200
STANDARDIZED_COORDINATES = 1500  # real variables up to which a summary and the JSON have standardised estimates
FORMULA_SYMBOLS = 1_000_000  # in a matrix formula as it would be printed
QUERY_SECONDS = 30.0  # the default for a symbolic query
LISTED_TWINS = 1023
SIZED_COORDINATES = 200  # of the parameters, up to which a proof by matrix algebra has evidence for Coq too
COQ_COORDINATES = 400
COQ_TERMS = 5000  # of a closed form that an export writes out
PROVED_SENSORS = 10  # candidates up to which `minimal_sensors` tries every smaller set
TWIN_COORDINATES = 1000  # real variables up to which a fit's notes look for twins
SECOND_ROOT_COORDINATES = 100  # and for those that are no signs or swaps
TWIN_SECONDS = 3.0  # for that
GAUGE_COORDINATES = 5000  # real variables up to which a fit seeks a proof of its gauge
GAUGE_SECONDS = 10.0  # for that proof
DENSE_FIT_VARIABLES = 5000  # from which a fit of a few long rows has no dense route to fall back on
SPARSE_PARAMETERS = 3000  # in such a fit; each costs two passes for the observed information
FILTER_PARAMETERS = 1000  # up to which such a network takes the filter, if it is long and narrow
LITERAL_NODES = 600  # behind the observed ones, with `backend=`; autograd records a step for each pair
EXHAUSTIVE_SETS = 3000  # sets of sensors up to which `select_sensors` tries them all


from gbn_sym._core.errors import require_dense  # noqa: E402, E501, F401, I001, RUF100  # OLD NAME
