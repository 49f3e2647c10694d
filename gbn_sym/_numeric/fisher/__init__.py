"""The Fisher information of a model at given parameter values, and the Cramér-Rao bound: the paper's section 5.1.

Start with `slepian_bangs`, which computes the information of networks, and `fisher`, which holds the public result with
its rank and its null directions (section 5.2). `traced_fisher` serves values that autograd is differentiating.
`series_fisher` gives the information of a `gs.Series` by the recursion in `innovation_information`, which the paper
does not have.
"""
