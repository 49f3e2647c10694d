"""A moving average of order one has the same law as its mirror."""

from pathlib import Path

import gbn_sym as gs

proof = gs.prove_identifiability(gs.models.arma(0, 1), steps=3, scope="global")
assert proof.verdict == "not globally identifiable"
assert proof.twins({"ma1": 0.5, "sigma2": 4}) == [{"ma1": 2, "sigma2": 1}]

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
