"""In a -> c -> b, the ends are independent given the middle."""

from pathlib import Path

import gbn_sym as gs

net = gs.parse_model("dag { a -> c -> b }")

proof = gs.prove_independence(net, "a", "b", given="c")
assert proof.verdict == "independent" and proof.all_dimensions

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
