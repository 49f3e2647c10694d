"""The map from a network's parameters to its covariance K in floating point, with its Jacobian and its domain.

Two vectors appear throughout the numeric side.

- θ holds the free parameters as real numbers. A matrix contributes one number for each of its free entries.
- v holds the entries of the network's edge matrices, noise covariances and offsets, whether they are free, fixed or
  functions of parameters. An expression that the network uses many times appears once. v[0] is always zero, so that the
  position 0 can stand for an absent entry.

For example, let x have variance 1, and let y = 2b x + noise of variance s. Then θ = (b, s) and v = (0, 1, s, 2b), so at
b = 3 and s = 5:

>>> import numpy as np
>>> import gbn_sym as gs
>>> from gbn_sym._numeric.parametrisation.entry_map import EntryMap
>>> net = gs.Network()
>>> net.add_node("x", 1, noise=1)
>>> net.add_node("y", 1, parents={"x": 2 * gs.Param("b")}, noise=gs.Covariance("s"))
>>> coordinates = net._structure.coordinates
>>> theta = coordinates.pack({"b": np.array([[3.0]]), "s": np.array([[5.0]])})
>>> v, jacobian = EntryMap(net._structure, coordinates)(theta)
>>> v.tolist()
[0.0, 1.0, 5.0, 6.0]

The edge matrix A and the innovation covariance Σ are filled from v, and K = (I - A)^-1 Σ (I - A)^-H. That is the model
and the K-recursion of the paper's sections 2.2 and 2.3, applied to whole matrices. Read the files in this order:

- `layout.py` says where each expression is in v, and where each entry of v goes in A, Σ and the offsets.
- `entry_map.py` computes v and dv/dθ from θ, for fits.
- `polynomials.py` writes out small nonlinear expressions for it, so that all their entries are evaluated together.
- `covariance.py` computes K from v.
- `constraints.py` describes the admissible θ, at which every covariance is positive semidefinite.
- `values.py` computes v from values that a user gives by name, and checks them, for queries.
"""
