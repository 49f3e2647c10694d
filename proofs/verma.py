"""Verma's graph implies no independence, and yet it constrains the covariances, because a has no edge into d."""

from pathlib import Path

import gbn_sym as gs

(verma,) = found = gs.implied_constraints(gs.parse_model("dag { a -> b -> c -> d; a -> c; b <-> d }"))
assert found.complete and verma.kind != "independence"

proof = found.proof

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
