"""Readers and writers of model formats. Each reader builds the model of section 2.2 of the paper.

Start at `detection.parse`, which chooses the reader. The readers of bnlearn, Tetrad, GML and GraphML only list nodes
and edges, from which `graph_data` builds the network.
"""
