"""Start values for a fit.

They are made in one way. Each hidden variable is replaced by a *proxy*, a combination of observed variables, and each
equation is then estimated on its own, as if nothing were hidden (the paper's section 4.1). That gives a *target* for
each edge, variance and intercept, and the start is the admissible θ whose entries come nearest to the targets. A
restart differs only in its proxies. An ARIMA model and a cycle have methods of their own for their targets. Start
reading at `start_values.py`.
"""
