"""The numeric side: likelihoods, fits, Fisher information and designs."""
