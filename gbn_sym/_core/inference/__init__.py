"""The queries on the joint Gaussian of a network, written once for every kind of arithmetic.

A query, such as a conditional covariance or a mutual information, is built from four operations on blocks of K:
selection, the Schur complement, the log-determinant and a linear solve. This implements the paper's sections 3.1 to
3.3. Start reading at `law.py`.

- `law.py` has `Law`, with the queries and the block operations that a subclass may replace.
- `arguments.py` turns what a user passes to a query into lists of variables.
- `block_operations.py` says what the block operations need from a backend.
- `backend_law.py` runs the queries on any backend, and `pruned_law.py` on one where inverses are slow.
- `conditioning_sets.py` finds from the graph which of the given nodes can be left out.

The law in floating point is in `_numeric/queries`, and the law in matrix symbols in `_symbolic/matrix_formulas`.
"""
