"""Parameters, and the matrix expressions in them that make up edges, innovation covariances and offsets.

Start with expr.py, the expression tree, then read param.py for its leaves and evaluate.py for its value in any
arithmetic. Expressions are how the package ties, fixes and structures the parameters of the model in section 2.2 of the
paper; the tree itself is not in the paper.
"""
