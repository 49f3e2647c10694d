"""Summary tables: a covariance matrix, or correlations with means and standard deviations.

Start at `reader.read_summary`. It uses `layout` to find the variables, and `diagonal` to decide what the diagonal
holds. The paper has no such part.
"""
