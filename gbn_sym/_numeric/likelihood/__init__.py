"""The value, score and information of the likelihood."""
