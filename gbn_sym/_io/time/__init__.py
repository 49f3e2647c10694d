"""The data of time series. A long table has one row for each time step, and a panel has several series in one table.

Start at `histories.read_history`. `step_values` reads the numbers, `key_columns` and `parsing` find and read the times,
and `timeline` orders the rows. The paper has no such part.
"""
