"""Time series as networks: one time slice with lagged edges, and the ways to repeat it.

Start with `recurrence`, the model behind `gs.Series`, which has no length. `unrolling` makes an ordinary network of any
number of its steps, for the proofs and for the queries that the Kalman filter does not answer. It gets the values
before step 1 from `stationary_start`, and the limit of a flat prior from `diffuse_start`. `dynamic` holds the public
`gs.unroll` and `gs.trajectories`, and `seasons` tells whether a model has a season.

Everything here is an expression in the parameters, because the proofs need that. The state-space model in floating
point is in `_numeric.kalman`. Both take their state from `Recurrence.state_vector`.

The paper has no such part, though its section 6 unrolls a state-space model by hand.
"""
