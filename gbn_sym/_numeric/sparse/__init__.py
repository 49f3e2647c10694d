"""Conditioning a large network on its observations without forming the dense covariance K.

It gives the conditional laws of the paper's section 3.2 and the marginal likelihood of its section 4.2, for networks
that are too large for K and that `kalman` cannot cut into stages. The paper has no such method.

Start with `smoother`, which chooses between two linear systems. `precision` builds the sparse precision matrix of the
unobserved variables from the `density_factors`. `saddle` takes over where a singular noise leaves no precision matrix.
`elimination` factors either system.
"""
