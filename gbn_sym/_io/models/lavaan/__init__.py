"""The model syntax of the R package lavaan. The paper has no such part.

Start at `networks.parse`. `parameter_table` turns the text into a table with one row for each parameter, and `networks`
turns that table into networks.

Reference: Rosseel (2012), lavaan: An R Package for Structural Equation Modeling, Journal of Statistical Software 48(2),
1-36.
"""
