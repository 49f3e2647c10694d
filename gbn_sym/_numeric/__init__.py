"""The numeric side: the K-recursion in floating point, and what is computed from it. It never imports SymPy's side.

`parametrisation` maps parameters to the covariance K (the paper's section 2.3), and `queries` answers questions about
that law (section 3). `likelihood` and `fit` estimate the parameters (section 4). `fisher` gives Cramér-Rao bounds
(section 5), which `design` optimises and `resampling` checks by simulation. `kalman` and `sparse` stand in for the
dense K where a network is too large for it. Start reading at `parametrisation`, and then at `fit/fitting.py`.
"""
