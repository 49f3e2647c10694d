"""Optimal design: choosing which nodes to observe, or choosing the values of some parameters.

The paper has no section on design. Its criteria are the information of section 3.3, and the Cramér-Rao bound from the
Fisher metric of section 5.1. The D, A and E criteria are the log-determinant, the trace and the largest eigenvalue of
that bound.

- The discrete problem is in `sensors.py`, and its result in `selection.py`.
- For the continuous problem, start reading at `optimiser.py`. `goals.py` has what it can minimise, `space.py` its
  variables and power constraints, and `design.py` its result. `kinks.py` searches where the loss is not smooth, and
  `stationarity.py` decides whether a search has converged.
"""
