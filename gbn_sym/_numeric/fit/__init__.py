"""Maximum-likelihood fitting, as in the paper's sections 4.1 and 4.2.

Start reading at `fitting.py`, which takes these steps in order. It prepares the data, chooses a route to the
likelihood, makes start values (`starts`), finds the maximum (`optimiser`), chooses among estimates that give the
same law (`twins`), and computes standard errors and fit statistics (`results`).
"""
