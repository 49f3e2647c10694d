"""Path diagrams. Lengths are in inches."""
