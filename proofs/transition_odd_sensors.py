"""In the skip model, half of the sensors still identify T locally."""

from pathlib import Path

import gbn_sym as gs

proof = gs.prove_identifiability(gs.models.skip(), observed=["y1", "y3", "y5", "y7"])
assert proof.verdict == "locally identifiable"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
