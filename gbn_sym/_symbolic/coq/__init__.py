"""Writing proofs for Coq."""
