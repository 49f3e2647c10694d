"""The drawing behind `gs.plots`: path diagrams and plots of time series. The paper has no such part.

Start with `diagram.py`. It takes the positions of the nodes from `layers.py`, or from the user, and the curves between
them from `boxes.py`. Lengths are in inches.
"""
