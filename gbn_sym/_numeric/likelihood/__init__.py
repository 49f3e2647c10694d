"""The log-likelihood of data under a network, with its score and its information.

This implements sections 4.1 and 4.2 of the paper (full and partial observation), and the Slepian-Bangs information of
section 5.1. There are four ways to compute them, which we call routes. The paper describes the literal route.

Start with `routes.py`, the interface that every route implements, and then read `likelihood.py` and `dense.py`.

- `likelihood.py` adds up the experiments, and `information.py` finds the rank and the inverse of an information matrix.
- `dense.py` is the usual route, and `conditional.py` extends it to inputs. Both rest on `gaussian.py`.
- `filter.py` and `series.py` use the Kalman filter, and `tracks.py` labels its output for the user.
- `sparse.py` uses sparse elimination.
- `literal.py` differentiates the K-recursion with autograd, through `literal_moments.py` and `differentiation.py`.
- `hessian.py` has the observed information, `casewise.py` the score of each row, and `penalty.py` a user's penalty.

Throughout, θ is the vector of the q real coordinates of the parameters, and v holds the entries of the edge matrix A,
the noise covariance Σ and the offsets. K is the covariance of the p observed coordinates. A pattern is a set of cells
that are present together in a row, and W is the inverse of K on a pattern.
"""
