"""Choosing among twins, which are estimates that give exactly the same law.

A fit returns the twin that people expect: factors with positive loadings (`factor_signs.py`) and invertible moving
averages (`moving_average.py` and `minimum_phase.py`). Start reading at `convention.py`. Nothing here is a proof, so the
likelihood confirms each change. `notes.py` words what a printed fit says of these twins. Twins are the discrete
counterpart of the gauges of the paper's section 5.2.
"""
