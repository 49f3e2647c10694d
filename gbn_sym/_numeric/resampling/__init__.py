"""Fitting one model to many data sets: Monte Carlo studies and the bootstrap.

A Monte Carlo study compares the scatter of the estimates with the Cramér-Rao bound, as the experiments in the paper's
section 6 do. The paper has no bootstrap. Start reading at `resampling.py`; `study.py` holds the result.
"""
