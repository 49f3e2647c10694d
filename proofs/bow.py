"""With x -> y and x <-> y, the effect cannot be told from the confounding."""

from pathlib import Path

import gbn_sym as gs

proof = gs.prove_effect(gs.parse_model("dag { x -> y; x <-> y }"), "x", "y")
assert proof.verdict == "not identifiable"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
