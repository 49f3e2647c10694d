"""The equality constraints that a model puts on its observed moments. The paper has no counterpart of this package.

A constraint is a polynomial in the moments that is zero for all parameter values. Random points modulo a prime find
the constraints, and the checker then proves them exactly. Start with `search.py`.

- `moment_map` numbers the moments, and evaluates them and their Jacobian at random points.
- `minors` finds the determinants that vanish, and the cuts that prove it.
- `interpolation` finds any other polynomial that vanishes, by linear algebra in one multidegree at a time.
- `search` goes through the degrees, and leaves out what is redundant.
- `implied` has the list checked, and `constraint_list` presents it, with the help of `moment_tables`.
"""
