"""In a -> c <- b, observing the common effect makes independent causes dependent."""

from pathlib import Path

import gbn_sym as gs

net = gs.parse_model("dag { a -> c <- b }")
assert gs.prove_independence(net, "a", "b").verdict == "independent"

proof = gs.prove_independence(net, "a", "b", given="c")
assert proof.verdict == "dependent"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
