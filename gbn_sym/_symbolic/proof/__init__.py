"""What all proofs share. The paper evaluates the recursion symbolically (section 2.3), but has no certificates.

A proof finds *evidence* for a claim, verifies any polynomial identities in it with SymPy, and returns a verdict only
if the checker reaches the same one. Start with `scalar_model.py`. In the order in which a proof uses them:

- `scalar_model`, `sparse_matrices` and `equations` write a network as real scalar equations in any ring.
- `observation` and `targets` say what is observed, and which function or effect is in question.
- `points` and `stability` find exact parameter values at which a law exists, and `jacobian` differentiates there.
- `identities` verifies the evidence in SymPy.
- `certificate` has the types of the evidence, and `certify` hands it to the checker.
- `rounding` warns if the verdict depends on the rounding of floats.
- `proof`, `verdicts` and `reasons` present the result.
"""
