"""Every limit on size and time outside the checker. Each is a maximum, unless its comment says otherwise.

docs/limits.md tells users what happens past each one, and a test keeps its names and values equal to these.
"""

# --- Files

# The size of a model file, or of anything that is read from a pipe.
MODEL_FILE_BYTES = 128 * 2**20
# The size of a workbook or a summary table, which is read into memory whole.
TABLE_FILE_BYTES = 256 * 2**20
# The length of one line of data.
LINE_CHARACTERS = 16 * 2**20
# The first rows in which the header is sought, and the last rows with which a footer's label is compared.
LOOKAHEAD = 200
# The last rows of a table in which a footer is sought.
FOOTER_ROWS = 20
# The depth of braces or brackets. It keeps the parsers within Python's limit on recursion.
NESTING = 100
# The edges and correlations that a text file may expand to.
LINKS = 1_000_000
# The entries in all the distinct expressions of a saved model.
MATRIX_ENTRIES = 50_000_000
# The digits in one number, which is read exactly.
DIGITS = 1000

# --- Models and inference

# The dimension of a node, and the side of a matrix.
NODE_DIMENSION = 4096
# The absolute value of a whole exponent in an expression.
EXPONENT = 64
# The degree of an expression as a polynomial in the parameters.
DEGREE = 10_000
# The symbols in a matrix formula, as it would be printed.
FORMULA_SYMBOLS = 1_000_000
# The default timeout of a symbolic query.
QUERY_SECONDS = 30.0
# The size of one dense matrix.
DENSE_BYTES = 2 * 2**30
# The nonzero entries in a sparse factorisation.
SPARSE_FILL = 200_000_000

# --- Fits and design

# From this many variables on, a fit of a few long rows must use the Kalman filter or sparse matrices.
DENSE_FIT_VARIABLES = 5000
# The free parameters of such a fit. Each costs two passes for the observed information.
SPARSE_PARAMETERS = 3000
# Up to this many parameters, such a fit uses the Kalman filter if the network is long and narrow.
FILTER_PARAMETERS = 1000
# The observed nodes and their ancestors in a fit with `backend=`. autograd records a step for each pair of them.
LITERAL_NODES = 600
# Up to this many real variables, a fit tries to prove which directions are unidentifiable (its gauge).
GAUGE_COORDINATES = 5000
# The time for that proof.
GAUGE_SECONDS = 10.0
# Up to this many real variables, an analysis looks for twins: other parameter values with the same distribution.
TWIN_COORDINATES = 1000
# Up to this many, it also looks for twins that are not changes of sign or swaps.
SECOND_ROOT_COORDINATES = 100
# The time for that search.
TWIN_SECONDS = 3.0
# The constraints in a joint test, and the moments that they hold. It takes a square matrix of each size.
JOINT_CONSTRAINTS = 4000
# The distinct values in a column of groups.
GROUPS = 200
# Up to this many sets of sensors, `select_sensors` tries them all. Above it, the search is greedy.
EXHAUSTIVE_SETS = 3000

# --- Proofs

# The elementary operations in one step of the search for a proof.
SEARCH_STEP = 5_000_000
# The elementary operations in one stage of that search.
SEARCH_WORK = 100_000_000
# The terms of one polynomial. A single operation on a larger one could overrun the timeout.
SEARCH_TERMS = 200_000
# The pairs of terms in one product of polynomials.
SEARCH_PRODUCTS = 40_000_000
# The numerator times the denominator of a fraction whose square root proofs treat exactly.
RADICAND = 10**10
# The largest whole n for which proofs expand exp(n t) as exp(t)^n, and likewise a phase.
FIXED_MULTIPLE = 24
# Up to this many unidentifiable coordinates, a proof seeks identifiable combinations of them.
COMBINED_COORDINATES = 60
# Up to this many candidates, `minimal_sensors` proves that no smaller set will do.
PROVED_SENSORS = 10
# The terms of one polynomial, while the map from one solution to its twin is sought.
TWIN_TERMS = 10_000
# The moments times the parameters, above which the only constraints that are sought are minors.
CONSTRAINT_JACOBIAN = 300_000
# The highest degree of a constraint that is no minor. Even six moments have some 20,000 monomials up to it.
CONSTRAINT_DEGREE = 12
# The monomials that are tried together. This and the next two keep one step of the search to a few seconds.
CONSTRAINT_MONOMIALS = 150_000
# The entries in the matrices of their values.
CONSTRAINT_ENTRIES = 2_000_000
# The operations in trying all minors of one size above 2. Past it, only the graph's independences are tried.
CONSTRAINT_MINORS = 1_000_000
# Up to this many real parameters, a proof by matrix algebra can be exported to Coq.
SIZED_COORDINATES = 200
# The real coordinates in an export to Coq.
COQ_COORDINATES = 400
# The terms of a closed form that such an export writes out.
COQ_TERMS = 5000

# --- The stages of `analyze`. The size of a model is the number of its variables and real parameters.

# Up to this size, only the timeout limits the local proofs.
SMALL_ANALYSIS = 200
# The operations of a larger model's local proof, and of those of its effects together. A million take about a second.
ANALYSIS_LOCAL_WORK = 4_000_000
# The operations of each global proof, and of the search for twins.
ANALYSIS_GLOBAL_WORK = 2_000_000
# The operations of each search for equality constraints, half of which are kept for proving them.
ANALYSIS_CONSTRAINT_WORK = 600_000
# Above this size there is no global proof and no search for twins or constraints, one independence is certified, and no
# certificate is checked twice.
LARGE_ANALYSIS = 1000
# The conditional independences that are listed, times the groups in which they are tested.
LISTED_INDEPENDENCES = 5000
# The edges that the search for them follows. It also bounds the entries of the covariances that their tests factor.
LISTING_WORK = 2_000_000
# How many of them get a certificate.
CERTIFIED_INDEPENDENCES = 5
# The equality constraints that the text writes out.
SHOWN_CONSTRAINTS = 3
# Paths are suggested while the patterns of missing cells times the cube of the variables stay within this.
SUGGESTION_WORK = 10**8
# And while the square of the variables times the parameters, which is the size of their arrays, stays within this.
SUGGESTION_ENTRIES = 10**7

# --- What is shown. These cut the output short, and raise nothing.

# The twins that are listed for one set of values. Ten independent changes of sign give this many.
LISTED_TWINS = 1023
# The nodes in a drawing.
DRAWN_NODES = 120
# Up to this many paths, a drawing labels them with their estimates.
LABELLED_LINKS = 200
# Up to this many real variables, a summary and the JSON include standardised estimates.
STANDARDIZED_COORDINATES = 1500
# The estimates in a figure, unless the user names them.
PLOTTED_ESTIMATES = 40
# The rows of estimates in the text of `analyze`.
LISTED_ESTIMATES = 40
# Up to this many real parameters, a report shows the spectrum of the Fisher information.
REPORTED_COORDINATES = 1000
# The terms in the gauges that --json prints.
LISTED_GAUGE_TERMS = 5000
NESTING_SECONDS = 5  # for the proof that `gs.compare` makes, which the user did not ask for
