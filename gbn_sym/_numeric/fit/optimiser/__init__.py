"""Finding the maximum of a likelihood.

The algorithm is Fisher scoring (`scoring.py`), with each step kept to admissible covariances (`step.py`).
`multistart.py` runs it from the first start values, and `restart_policy.py` decides whether and how often to run it
again from others. Start reading at `multistart.py`. It maximises the likelihood of the paper's section 4.2,
for which the paper itself uses Adam.

References:
    Boender and Rinnooy Kan (1987). Bayesian stopping rules for multistart global optimization methods. Mathematical
        Programming 37, 59-80.
    Dempster, Laird and Rubin (1977). Maximum likelihood from incomplete data via the EM algorithm. Journal of the Royal
        Statistical Society B 39, 1-38.
    Marquardt (1963). An algorithm for least-squares estimation of nonlinear parameters. Journal of the Society for
        Industrial and Applied Mathematics 11, 431-441.
    Meng and Rubin (1993). Maximum likelihood estimation via the ECM algorithm: a general framework. Biometrika 80,
        267-278.
    Nocedal and Wright (2006). Numerical Optimization, second edition. Springer.
"""
