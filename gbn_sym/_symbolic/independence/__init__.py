"""Proofs of conditional independence, of dependence, and of the rank of a conditional cross-covariance.

A is independent of B given C exactly if K_AB - K_AC K_CC^-1 K_CB is zero (section 3.3 of the paper). Start with
`independence.py`, which tries the arguments in turn:

- `separation` finds a separation in the graph, which holds for all parameter values.
- `cancellation` finds paths that cancel as products of matrices.
- `covariance_block` computes ranks at a point, and finds the evidence that they are generic.

`independence_proof` is the result. On request, `separation_identities` evaluates the conditional cross-covariance of a
separation in SymPy. `statement` lists what a graph implies, without certificates.
"""
