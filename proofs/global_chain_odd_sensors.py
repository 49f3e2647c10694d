"""The odd sensors of the paper's chain model determine T up to its sign, and no further."""

from pathlib import Path

import gbn_sym as gs

proof = gs.prove_identifiability(gs.models.chain(), ["y1", "y3", "y5", "y7"], scope="global")
assert proof.verdict == "identifiable up to symmetry"
assert [twin["T"].tolist() for twin in proof.twins({"T": [[1, 2], [3, 4]]})] == [[[-1, -2], [-3, -4]]]

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
