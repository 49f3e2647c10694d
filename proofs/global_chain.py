"""All the sensors of the paper's chain model determine T."""

from pathlib import Path

import gbn_sym as gs

proof = gs.prove_identifiability(gs.models.chain(), scope="global")
assert proof.verdict == "globally identifiable"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
