"""The Kalman filter and smoother, for series and for any other long, narrow network.

The paper has no such part. This package gives the marginal likelihood of its section 4.2, and the conditional laws of
its section 3.2, at a cost that is linear in the length. No module takes a Python step for each time point, unless the
arithmetic of a step outweighs that overhead.

Read it in this order:

- `stages`: the model as structural equations for each time step. `series_stages` makes them from a `gs.Series`, with
  the help of `delays` and `time_varying`, and `network_stages` from any network.
- `state_space`: the same equations at given parameter values, solved into a state-space model.
- `filter`: the log-likelihood and its score. The covariances come from `riccati`, and a diffuse start from `diffuse`.
- `smoother`, `filter_posterior`, `information` and `simulation`: what else is computed from those.
- `vectorised`: the loops over time, as array operations.

The symbols are those of Durbin and Koopman (2012, chapter 4):

    y      the p observations of a step         Z, T   the matrices that take the state to y and to the next state
    α      the m entries of the state           a, P   its mean and covariance, given the earlier observations
    F      the covariance of y given the past   K, L   the Kalman gain, and T - K Z
    r, N   the smoother's weighted sum of the later prediction errors, and its covariance
    δ      the d initial values that have a diffuse prior

There are three differences. The letter v means the vector of all the entries of the model's matrices, as everywhere in
`_numeric`, so prediction errors are called e. They are whitened, and are the prediction minus the observation, which
also reverses the sign of r. And α holds *earlier* values of the variables, so the noise in y is correlated with the
noise in the next state. The two are therefore stacked into one *output* of p + m entries, and `ZT` is Z above T.

References:
    Durbin, J. and Koopman, S. J. (2012). Time Series Analysis by State Space Methods, second edition. Oxford
    University Press.
"""
