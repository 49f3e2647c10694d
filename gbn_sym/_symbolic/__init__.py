"""The symbolic side: proofs about a network, and formulas in SymPy.

It runs the K-recursion (section 2.3 of the paper) in exact arithmetic to decide conditional independence (section 3.3)
and identifiability (section 5.2). Each verdict is returned only if `gbn_sym._checker` derives it again.

Start with `independence/independence.py`, the shortest path from a question to a theorem. From the bottom up:

- `budget` limits the time and the size of a search.
- `rings` holds the exact numbers and polynomials on which the recursion runs.
- `matrix_formulas` answers queries with formulas in matrix symbols.
- `coq` exports a certificate as a theorem for Coq.
- `proof` holds what all proofs share: the model as scalar equations, exact points, certificates and results.
- `independence`, `local_identifiability` and `global_identifiability` each decide one kind of question.
- `series` turns a question about a time series into one about a network.
"""
