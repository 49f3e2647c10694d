"""The queries in floating point, which autograd can differentiate: what `net.at()` and `net.batch()` return.

This implements the paper's sections 3.1 to 3.4 (block algebra, conditioning, information and sampling), and evaluates
the marginal likelihood of section 4.2. The formulas of the queries are in `_core/inference/law.py`. Start reading at
`dense_law.py`, which supplies their blocks of K, and then `numeric_law.py`, the public class.

`NumericLaw` hands three special cases to other modules:

- `sparse_queries.py` conditions a large network without forming K.
- `block_information.py` computes an information and its gradient in a small graph of large matrices.
- `boundary_derivatives.py` differentiates where a covariance is singular, with the help of `cut_law.py`.

`batch_law.py` answers for many draws of the parameters at once. `plain_law.py` runs the K-recursion itself in floats,
as a check on the rest. `objective.py` calls a user's function of a law.
"""
