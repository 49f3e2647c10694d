"""In the paper's chain, the past and the future are independent given the present state."""

from pathlib import Path

import gbn_sym as gs

past, future = ["x1", "x2", "x3"], ["x5", "x6", "x7", "x8"]

proof = gs.prove_independence(gs.models.chain(), past, future, given="x4")
assert proof.verdict == "independent"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
