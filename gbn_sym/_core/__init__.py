"""The model and the covariance recursion, which the symbolic side and the numeric side share.

Start with recursion.py, the heart of the package. It computes the covariance of any two nodes (section 2.3 of the
paper) with four matrix operations, so the same code runs on floats, fractions and symbols. Then read:

    model/        the network: its nodes, edges and innovations (section 2.2)
    expressions/  the parameters, and the matrix expressions in them that edges are made of
    backends/     the kinds of arithmetic that the recursion runs on
    inference/    marginals, conditioning and information (sections 3.1 to 3.3)
    series/       networks that repeat in time
    data/         from a user's table to sufficient statistics
    utilities/    small tools that know nothing of networks

errors.py holds the exceptions, and limits.py every limit on size.

The paper is T. Wadayama, "A Differentiable Covariance Calculus for Linear Gaussian Bayesian Networks".
"""
