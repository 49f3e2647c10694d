"""Exact numbers and polynomials on which the K-recursion (section 2.3 of the paper) can run.

The paper has no counterpart of this package, which knows nothing of questions or verdicts. Start with `scalars.py`,
which defines the interface that the rings of the proofs share.

- `scalars`: numbers at one point, residues modulo a prime, and dual numbers for derivatives.
- `flint_ring` and `sympy_ring`: polynomials. FLINT's are fast, and search for evidence. SymPy's then verify it.
- `polynomials`: sparse polynomials in very many variables, for the global elimination.
- `rational_function`: quotients of polynomials.
- `sympy_backend`, with `expression_field` and `atoms`: the public backend that answers queries with SymPy matrices.
- `variables`, `flint_context`, `echelon` and `stationary`: what these share, namely the names of variables, the access
  to FLINT, Gaussian elimination, and the linear equations of a stationary start.
"""
