"""What users see: the public functions and classes, the command line, reports and drawings.

These packages check arguments, call the numeric and symbolic sides, and present the results. They implement no part of
the paper themselves. Start with `api/network.py` and `api/fitting.py`.
"""
