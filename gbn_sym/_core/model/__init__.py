"""The linear Gaussian network of section 2.2 of the paper, and ways to change and save one.

Start with graph.py, which builds a network and checks each step. It hands the rest of the package an immutable
`Structure` (structure.py). interventions.py and groups.py make new networks from old ones, paths.py names a network's
parts as lavaan does, and saving.py writes and reads the saved format.
"""
