"""Block algebra on the joint covariance: selection, Schur complement, log-determinant, solve."""
