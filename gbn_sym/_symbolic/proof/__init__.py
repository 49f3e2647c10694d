"""The symbolic side. It derives each verdict by the K-recursion, and returns it only if the checker agrees."""
