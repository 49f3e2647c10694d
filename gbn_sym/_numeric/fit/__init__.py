"""Finding the maximum of the likelihood, and the result."""
