"""The Kalman filter and smoother, for series and for any other long, narrow network.

The paper has no such part. This package gives the marginal likelihood of its section 4.2, and the conditional laws of
its section 3.2, at a cost that is linear in the length. Read it in this order:

- `stages`: the model as structural equations for each time step. `series_stages` makes them from a `gs.Series`, with
  the help of `delays` and `time_varying`, and `network_stages` from any network.
- `observed_lags`: a shorter state for a series without gaps.
- `equations`: the stages as lists of nonzero terms.
- `loops`: the passes over time, which `compiling` hands to numba.
- `filter`: the log-likelihood and its score, with the starts in `stationary` and `diffuse`.
- `smoother`, `filter_posterior`, `information` and `simulation`: what else is computed from those passes.
- `state_space`: the model as dense matrices, for the few callers that need them.

The symbols are those of Durbin and Koopman (2012, chapter 4):

    y      the p observations of a step         α      the m entries of the state
    F      the variance of one observation, given all the earlier ones
    r, N   the smoother's weighted sum of the later prediction errors, and its covariance
    δ      the d initial values that have a diffuse prior

There are two differences. The letter v means the vector of all the entries of the model's matrices, as everywhere in
`_numeric`, so prediction errors are called e, and they are divided by their standard deviations. And α holds *earlier*
values of the variables, so the filter follows the covariance J of a step's variables together with its state.

References:
    Durbin, J. and Koopman, S. J. (2012). Time Series Analysis by State Space Methods, second edition. Oxford
    University Press.
"""
