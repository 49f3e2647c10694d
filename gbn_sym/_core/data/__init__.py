"""From a user's data to the arrays and sufficient statistics that a likelihood needs.

Start with `moments_of` in experiment.py. It turns a table into an array with columns.py, and the array into counts,
means and scatter matrices with moments.py. These are the data of the likelihoods in sections 4.1 and 4.2 of the paper,
which does not discuss reading them. history.py, clock.py and track.py serve time series.
"""
