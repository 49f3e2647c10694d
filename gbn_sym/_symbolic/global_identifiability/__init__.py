"""Global identifiability: formulas for the parameters, and the other values that give the same law.

A parameter is globally identifiable if the observed moments determine it for almost all parameter values. This package
proves that by deriving a formula for it. Where a formula cannot exist, it looks for the reason. A *symmetry* permutes
parameters and hidden variables and changes their signs, as when a factor is negated. A *twin* is any other admissible
parameter value with the same law. The paper treats only local identifiability (section 5.2), so the method here is our
own. It builds on the K-recursion of section 2.3.

Start with `search.py`, which runs the whole proof, and then `elimination.py`, which works through an example.

- `relations.py` states each step of the recursion as a polynomial equation.
- `coefficients.py` represents functions of the observed moments, and `zero_test.py` proves that one is zero.
- `derivation.py` has the rules that derive new equations, and records each use for the certificate.
- `elimination.py` and `reduction.py` choose which rule to apply next.
- `symmetry.py` and `twins.py` find the other solutions, and `identities.py` states the identities in SymPy.
- `formula_extraction.py` collects the formulas, and `formulas.py` prints and evaluates them.
- `global_proof.py` is the public result. Its methods use `given_moments.py` and `solutions.py`.

The search need not be trusted: `gbn_sym._checker` repeats every recorded step before a verdict is returned.
"""
