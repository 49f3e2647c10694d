"""Finding the maximum of a likelihood.

The algorithm is Fisher scoring (`scoring.py`), with each step kept to admissible covariances (`constrained_step.py`).
`multistart.py` runs it from the first start values, and `restart_policy.py` decides whether and how often to run it
again from others. Start reading at `multistart.py`. It maximises the likelihood of the paper's section 4.2,
for which the paper itself uses Adam.
"""
