"""The graph and its parameter expressions."""
