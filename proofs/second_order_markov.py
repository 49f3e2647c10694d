"""With skip edges, one state no longer separates past and future, but two in a row do."""

from pathlib import Path

import gbn_sym as gs

net, past, future = gs.models.skip(), ["x1", "x2", "x3"], ["x6", "x7", "x8"]
assert gs.prove_independence(net, "x3", "x5", given="x4").verdict == "dependent"

proof = gs.prove_independence(net, past, future, given=["x4", "x5"])
assert proof.verdict == "independent"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
