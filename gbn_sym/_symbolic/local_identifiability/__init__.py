"""Proofs of local identifiability, and the gauges of models that lack it (section 5.2 of the paper).

The parameters are locally identifiable at almost all values exactly if the Jacobian of the observed moments has full
column rank. Its null space is that of the Fisher metric of section 5.1. A *gauge* is a polynomial vector field in that
null space: a direction in which the parameters can move without changing the observed law.

Start with `identifiability.py`. It bounds the rank from below with a minor (`rank`), and from above with gauges
(`gauges`, which uses `ansatz`). `invariants` finds what is still identifiable, and `identifiability_proof` is the
result. `rank_at_point` answers for given values, and `sensor_set` searches for the fewest nodes to observe.
"""
