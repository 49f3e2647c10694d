"""In the paper's chain, the tied factor T is locally identifiable with the states hidden."""

from pathlib import Path

import gbn_sym as gs

proof = gs.prove_identifiability(gs.models.chain())
assert proof.verdict == "locally identifiable"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
