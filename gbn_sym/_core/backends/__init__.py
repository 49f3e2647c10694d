"""The kinds of arithmetic in which the recursion of section 2.3 of the paper can run.

Start with backend.py, the protocol. numeric.py implements it in floating point, batched.py for many parameter values at
once, and field_backend.py exactly. linalg.py holds the Cholesky routines that the numeric side shares.
"""
